"""The outage of every candidate at every level, in each row of a class.

There are thousands of rows, so the modem is not asked about each draw. A draw's gains are split
into a *strength* and a *shape*, and shapes that are alike share the SNR at which half their packets
are decoded. Less the draw's strength, that is the level which the draw needs. The outage is the
distribution of those needs, blurred by the modem's own waterfall.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray, IntArray, Singles
from harqopt._numba.compiled import compiled
from harqopt.analytics.closed_loop.controller.classes import mean_gain_db
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.fading.gaussian import GaussianRounds

# A shape is the cube roots of the gains over the largest of them, in this many steps for one round,
# for two, and so on. Further rounds have one step. More steps take more calls of the modem.
SHAPE_STEPS = (1, 40, 20, 12, 7, 5, 4, 3, 2, 2)
# Each tilt of a row gets this many draws.
DRAWS_PER_TILT = 640
# At a limit of 1e-3, the tilts on all rounds lower their weighted power by about this many of its
# deviations. Those on the rounds that carry the systematic bits take the last number.
TILT_DEVIATIONS = (1.0, 2.5, 5.0, 12.0)
SYSTEMATIC_DEVIATIONS = 4.5
# The needs are counted in bins of this width, up to this far beyond the levels.
BIN_DB = 0.25
BEYOND_LEVELS_DB = 12.0
# A level stands for the means within its step, and is averaged over this many of them.
_MEANS_PER_LEVEL = 4
# A shape's SNR is bisected this often, within this many dB of the levels' middle.
_HALVINGS = 11
_SEARCH_DB = 80.0
# J0 first reaches 0 after this many wavelengths.
_FIRST_ZERO = 0.3827
# This is added to the gains, so that each has a logarithm.
_MIN_GAIN = 1e-30
# A smaller probability counts as 0, since products of such are subnormal and slow.
_NEGLIGIBLE = 1e-18


class RowSampler:
    """The outages of a link's allowed candidates under fading of one order.

    `least_limit` is the smallest probability that matters, and sets how deep the fades are drawn.
    """

    def __init__(
        self, link: PacketLink, order: float, levels_db: FloatArray, least_limit: float
    ) -> None:
        self.rounds, self.order = link.rounds, order
        self._depth = float(np.log(min(least_limit, 0.01)) / np.log(1e-3))
        # The table goes by the mean in dB, and the draws by the mean power.
        powers_db = levels_db - mean_gain_db(order)
        self._lowest_db = float(powers_db[0] - BEYOND_LEVELS_DB)
        needs_db = np.arange(self._lowest_db, powers_db[-1] + BEYOND_LEVELS_DB, BIN_DB) + BIN_DB / 2
        middle_db = float(powers_db.mean())
        self._shapes = [_Shapes(link, k, middle_db) for k in range(1, link.rounds + 1)]
        self._waterfalls = np.array([one.waterfalls(needs_db, powers_db) for one in self._shapes])
        self._directions, self._deviations = _tilt_directions(link.rounds)
        # All rows share these, so that their tables differ by their channels alone.
        size = link.rounds * (link.rounds + 2), len(self._directions), DRAWS_PER_TILT
        self._normals = np.random.default_rng(0).standard_normal(size)

    def outages(self, speed: float, rows: Sequence[tuple[float, float]]) -> FloatArray:
        """P(k) in the shape (rounds, candidates, rows, levels).

        A row is a decorrelation and a reported gain. Many at once take fewer calls of the modem.
        """
        rounds, candidates, bins, _ = self._waterfalls.shape
        gains, weights = zip(*(self._draws(self._law(speed, *row)) for row in rows), strict=True)
        all_gains = np.concatenate(gains, axis=1)
        shares = np.zeros((len(rows), rounds, candidates, bins))
        for k, shapes in enumerate(self._shapes):
            shape, strength_db = (part.reshape(len(rows), -1) for part in shapes.of(all_gains))
            for row in range(len(rows)):
                offsets_db = strength_db[row] + self._lowest_db
                _count(shapes.needed_db, shape[row], offsets_db, weights[row], shares[row, k])
        outages = _singles(shares.transpose(1, 2, 0, 3)) @ self._waterfalls
        return np.minimum.accumulate(np.minimum(outages, 1), axis=0, dtype=np.float64)

    def _law(self, speed: float, decorrelation: float, gain: float) -> GaussianRounds:
        """Jakes fading, given a report that is as old as its decorrelation says."""
        times = speed * np.arange(self.rounds)
        correlation = special.j0(2 * np.pi * np.subtract.outer(times, times))
        to_report = np.zeros(self.rounds)
        if np.isfinite(decorrelation):
            ages = np.linspace(_FIRST_ZERO, 0, 400)
            age = np.interp(np.exp(-decorrelation), special.j0(2 * np.pi * ages) ** 2, ages)
            to_report = special.j0(2 * np.pi * (age + times))
        processes = round(2 * self.order)
        covariance = (correlation - np.outer(to_report, to_report)) / processes
        means = (np.sqrt(gain) * to_report)[None, None]
        return GaussianRounds(processes, covariance, means, np.ones(1))

    def _draws(self, law: GaussianRounds) -> tuple[FloatArray, FloatArray]:
        """Gains (rounds, draws) from a mixture of tilts, and weights that sum to 1."""
        plain = law.tilted(np.zeros((1, self.rounds)))
        directions = self._directions / plain.mean[0]
        spreads = np.sqrt(np.einsum("ti,ij,tj->t", directions, plain.covariance[0], directions))
        tilts = directions * (self._depth * self._deviations / spreads)[:, None]
        tilted = law.tilted(tilts)
        gains = tilted.gains(self._normals[: law.dimensions], np.arange(len(tilts)))
        gains = gains.reshape(self.rounds, -1) + _MIN_GAIN
        log_ratios = np.minimum(-tilts @ gains - tilted.log_normaliser[:, None], 600)
        weights = 1 / np.exp(log_ratios).sum(axis=0)
        return gains, weights / weights.sum()


def _singles(probabilities: FloatArray) -> Singles:
    return np.ascontiguousarray(probabilities * (probabilities > _NEGLIGIBLE), dtype=np.float32)


def _tilt_directions(rounds: int) -> tuple[FloatArray, FloatArray]:
    """The rounds (tilts, rounds) that each tilt fades, and by how many deviations."""
    position = np.arange(rounds) % 4
    # Redundancy version 0 has the systematic bits, and the third and fourth rounds have some.
    systematic = [position == 0, np.isin(position, (0, 2)), np.isin(position, (0, 3))]
    directions = np.vstack([np.ones((1 + len(TILT_DEVIATIONS), rounds)), systematic])
    return directions, np.array([0, *TILT_DEVIATIONS, *[SYSTEMATIC_DEVIATIONS] * len(systematic)])


class _Shapes:
    """The shapes of the first `rounds` that have been drawn, and the SNR that each needs.

    `needed_db` is (shapes, candidates), for gains whose strength is 0 dB.
    """

    def __init__(self, link: PacketLink, rounds: int, middle_db: float) -> None:
        self.link, self.rounds, self._middle_db = link, rounds, middle_db
        self._steps = SHAPE_STEPS[rounds - 1] if rounds <= len(SHAPE_STEPS) else 1
        self._position = np.full((self._steps + 1) ** rounds, -1)
        self.needed_db = np.zeros((0, len(link.allowed)))

    def of(self, gains: FloatArray) -> tuple[IntArray, FloatArray]:
        """Each draw's row in `needed_db`, and its strength. A new shape takes its first draw."""
        roots = np.cbrt(gains[: self.rounds])
        strengths = roots.mean(axis=0) ** 3
        digits = np.rint(roots * (self._steps / roots.max(axis=0)))
        codes = ((self._steps + 1.0) ** np.arange(self.rounds) @ digits).astype(np.int64)
        unknown = np.flatnonzero(self._position[codes] < 0)
        if len(unknown):
            new_codes, first = np.unique(codes[unknown], return_index=True)
            self._position[new_codes] = len(self.needed_db) + np.arange(len(new_codes))
            examples = gains[: self.rounds, unknown[first]] / strengths[unknown[first]]
            self.needed_db = np.vstack([self.needed_db, self._half_decoded_db(examples)])
        return self._position[codes], 10 * np.log10(strengths)

    def waterfalls(self, needs_db: FloatArray, means_db: FloatArray) -> Singles:
        """The outage (candidates, needs, levels) of a draw of each need, by the AWGN waterfall."""
        step_db = means_db[1] - means_db[0]
        within_db = step_db * ((np.arange(_MEANS_PER_LEVEL) + 0.5) / _MEANS_PER_LEVEL - 0.5)
        margins_db = means_db[:, None] + within_db - needs_db[:, None, None]
        grid_db = np.arange(margins_db.min(), margins_db.max() + BIN_DB, BIN_DB / 4)
        steady = np.ones((self.rounds, 1))
        waterfalls = []
        for candidate, half_db in zip(
            self.link.allowed.tolist(), self._half_decoded_db(steady)[0], strict=True
        ):
            outage = self.link.undecoded(candidate, steady * 10 ** ((half_db + grid_db) / 10))[-1]
            waterfalls.append(np.interp(margins_db, grid_db, outage).mean(axis=-1))
        return _singles(np.array(waterfalls))

    def _half_decoded_db(self, gains: FloatArray) -> FloatArray:
        """The mean SNR (draws, candidates) at which half the packets on these gains are decoded."""
        needed_db = []
        for candidate in self.link.allowed.tolist():
            low_db, width_db = np.full(gains.shape[1], self._middle_db - _SEARCH_DB), 2 * _SEARCH_DB
            for _ in range(_HALVINGS):
                width_db /= 2
                outage = self.link.undecoded(candidate, gains * 10 ** ((low_db + width_db) / 10))
                low_db += width_db * (outage[-1] > 0.5)
            needed_db.append(low_db + width_db / 2)
        return np.column_stack(needed_db)


@compiled
def _count(
    needed_db: FloatArray,
    shape: IntArray,
    offsets_db: FloatArray,
    weights: FloatArray,
    shares: FloatArray,
) -> None:
    """Add each draw's weight to the bin of its need, in `shares` (candidates, bins)."""
    last = shares.shape[1] - 1.0
    for draw in range(len(weights)):
        for candidate in range(len(shares)):
            place = (needed_db[shape[draw], candidate] - offsets_db[draw]) / BIN_DB
            shares[candidate, np.uintp(min(max(place, 0.0), last))] += weights[draw]
