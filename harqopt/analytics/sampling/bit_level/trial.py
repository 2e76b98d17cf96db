"""One receiver's outage on a link whose packets are costly. `experiment` joins several of these.

Many fades are drawn, which is cheap, and a few of them are played. With w a fade's importance
weight, p the surrogate's probability of losing it, y what the link did, and π the probability that
it was picked, relative to an even choice, the difference estimator is

    outage = mean of w·p over the fades + mean of w·(y - p)/π over the packets played.

No π is 0, so this is unbiased under any surrogate. A good surrogate only makes it precise.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.fading.gamma import MAX_SCORE
from harqopt.analytics.sampling.bit_level.surrogate import Played, Surrogate
from harqopt.analytics.sampling.first_mixture import first_mixture
from harqopt.analytics.sampling.mixture import Mixture
from harqopt.analytics.sampling.points import SLOTS
from harqopt.analytics.sampling.receiver import RARE, Receiver

# A link takes SNRs (rounds, packets), and gives the number of rounds that each packet failed.
Play: TypeAlias = Callable[[FloatArray, np.random.Generator], IntArray]

# This is the share of packets aimed at each assumed error of the model, in multiples of its
# uncertainty. At a positive error the link is worse than the surrogate.
SHARE_BY_MODEL_ERROR = {0: 0.3, 1: 0.22, -1: 0.16, 3: 0.1, 6: 0.06}
# The other packets guard against any error at all. These shares go to the fades that the surrogate
# loses, to all fades drawn alike, and to the fades as the untilted channel has them.
DEFENSIVE_SHARES = (0.08, 0.05, 0.03)
# Each adaptation of the mixture draws this many fades.
ADAPTATION_FADES = 2048
# The mixture is adapted at most this many times.
MAX_ADAPTATIONS = 6
# Adaptation ends once the weighted losses of each round are as good as this many plain ones.
ENOUGH_EFFECTIVE_LOSSES = 60
# This share of the fades starts untilted, for the rounds that fail often.
UNTILTED_SHARE = 0.25


class CandidateFades(NamedTuple):
    """Fades to pick packets from, for estimating one weighted sum of the rounds' outages.

    Attributes:
        snr: their SNRs, (rounds, fades).
        probability: the surrogate's p, in the same shape.
        weight: w, (fades,).
        pick: π, scaled to a sum of 1.
        deviation: that of one packet's term in the estimator, if the surrogate is nearly right.
        mismatch_terms: the typical term of a packet that is lost although the surrogate decodes
            it, and that of one that is decoded although the surrogate loses it.
        worst_case: the whole sum if the link had the largest error that is assumed. It is
            infinite unless the surrogate is validated.
    """

    snr: FloatArray
    probability: FloatArray
    weight: FloatArray
    pick: FloatArray
    deviation: float
    mismatch_terms: FloatArray
    worst_case: float


class Uncertainty(NamedTuple):
    """An estimate's variance, and how far one more unforeseen packet would move it either way."""

    variance: float
    up: float
    down: float


class Trial:
    """The packets that one receiver has been sent. Only the rounds marked in `needed` matter."""

    def __init__(self, receiver: Receiver, needed: BoolArray, rng: np.random.Generator) -> None:
        self.receiver, self.needed, self.rng = receiver, needed, rng
        self.rounds = int(np.flatnonzero(needed)[-1]) + 1
        self.packets = 0
        # These are the terms w·(y - p)/π of each batch, (rounds, packets).
        self._corrections: list[FloatArray] = []
        # Each batch adds to the next three in proportion to its packets.
        self._predicted = np.zeros(self.rounds)
        self._predicted_covariance = np.zeros((self.rounds, self.rounds))
        self._mismatch_terms = np.zeros(2)
        self._worst_case = 0.0

    def fit_mixture(self, surrogate: Surrogate) -> FloatArray:
        """Tilt the fades toward those that `surrogate` loses, and give its rough outages."""
        path, snr = self.receiver.path, self.receiver.snr
        self._mixture = Mixture(path, np.zeros((1, path.rounds)), np.ones(1), np.ones(1))
        plain_snr, _ = self._draw_fades(ADAPTATION_FADES)
        plain_outage = surrogate(plain_snr).mean(axis=1)
        rare = np.zeros(path.rounds, dtype=bool)
        rare[: self.rounds] = self.needed[: self.rounds] & (plain_outage < RARE)
        if not (path.dimensions and rare.any()):
            return np.asarray(plain_outage)

        first = first_mixture(path, snr, self.receiver.min_snr_to_decode, surrogate, rare)
        share = np.r_[UNTILTED_SHARE, (1 - UNTILTED_SHARE) * first.share[1:]]
        self._mixture = Mixture(path, first.tilt, share, share)
        for adaptations in range(MAX_ADAPTATIONS):
            gains, density_ratios = self._mixture.draw(self._normals(ADAPTATION_FADES))
            heard, weight = snr[:, None] * gains, 1 / density_ratios.sum(axis=0)
            # The mixture must also draw the losses of a link that is somewhat worse.
            lost = weight * surrogate(heard)
            lost_if_worse = weight * surrogate(heard, surrogate.uncertainty_db)
            parts = np.vstack([lost[self.needed], lost_if_worse[self.needed]])
            parts /= np.maximum(parts.sum(axis=1, keepdims=True), 1e-100)
            # One over the sum of the squared parts is the effective number of losses.
            if adaptations and (parts**2).sum(axis=1).max() < 1 / ENOUGH_EFFECTIVE_LOSSES:
                break
            contribution = parts.sum(axis=0)
            elite = np.argsort(-contribution, kind="stable")[: ADAPTATION_FADES // 4]
            self._mixture = self._mixture.adapted(gains[:, elite], contribution[elite], blocks=1)
        return np.asarray(lost[: self.rounds].mean(axis=1))

    def candidate_fades(
        self, surrogate: Surrogate, slope: FloatArray, count: int
    ) -> CandidateFades:
        """Fresh fades, for a result that moves by `slope` with the outage of each round.

        The variance is least if π goes as w·√E(y - p)². That expectation depends on how wrong the
        surrogate is, so π is a mixture over several assumed errors.
        """
        snr, weight = self._draw_fades(count)
        lost_by_error = {
            error: surrogate(snr, error * surrogate.uncertainty_db)
            for error in SHARE_BY_MODEL_ERROR
        }
        predicted, size = lost_by_error[0], np.abs(slope)
        deviations = {}
        for error, lost in lost_by_error.items():
            mean_square = lost * (1 - predicted) ** 2 + (1 - lost) * predicted**2
            deviations[error] = weight * np.sqrt(size**2 @ mean_square)

        designs = [*deviations.values(), weight * (size @ predicted), np.ones_like(weight), weight]
        shares = [*SHARE_BY_MODEL_ERROR.values(), *DEFENSIVE_SHARES]
        pick = np.zeros_like(weight)
        for share, design in zip(shares, designs, strict=True):
            if design.any():
                pick += share * (design / design.sum())
        pick /= pick.sum()

        def mismatch_term(probability: FloatArray, difference: FloatArray) -> float:
            """The mean term of packets with this |y - p|, which arise with this probability."""
            step = size[:, None] * difference
            mass = weight * step * probability
            if not mass.any():
                mass = weight * np.ones_like(step)
            return float((mass / mass.sum() * (weight / (pick * len(pick))) * step).sum())

        unforeseen_loss = mismatch_term(lost_by_error[1], 1 - predicted)
        unforeseen_success = mismatch_term(1 - lost_by_error[-1], predicted)
        worst_case = np.inf
        if surrogate.validated:
            worst_case = float((weight * (size @ lost_by_error[max(lost_by_error)])).mean())
        return CandidateFades(
            snr,
            predicted,
            weight,
            pick,
            deviation=float((deviations[1] + deviations[-1]).mean() / 2),
            mismatch_terms=np.array([unforeseen_loss, unforeseen_success]),
            worst_case=worst_case,
        )

    def picked(self, fades: CandidateFades, packets: int) -> IntArray:
        """The positions of some fades, drawn by π."""
        return self.rng.choice(len(fades.pick), packets, p=fades.pick)

    def send(self, play: Play, fades: CandidateFades, packets: int, rounds: int) -> Played:
        """Play some of the fades, and give the outcome of their first `rounds` rounds."""
        picked, count = self.picked(fades, packets), len(fades.pick)
        snr = fades.snr[:, picked]
        lost = play(snr, self.rng) > np.arange(self.rounds)[:, None]
        scale = fades.weight[picked] / (fades.pick[picked] * count)
        self._corrections.append((lost - fades.probability[:, picked]) * scale)

        predicted = fades.probability * fades.weight
        self._predicted += packets * predicted.mean(axis=1)
        self._predicted_covariance += packets**2 * np.cov(predicted) / count
        self._mismatch_terms += packets * fades.mismatch_terms
        self._worst_case = fades.worst_case
        self.packets += packets
        return Played(snr[:rounds], lost[rounds - 1])

    def outage(self) -> FloatArray:
        """The estimate after each round. Cutting it to the range from 0 to 1 would bias it."""
        corrections = np.hstack(self._corrections).sum(axis=1)
        return np.asarray((self._predicted + corrections) / self.packets)

    def uncertainty(self, slope: FloatArray) -> Uncertainty:
        """That of `slope @ outage()`."""
        terms = slope @ np.hstack(self._corrections) / self.packets
        variance = terms @ terms + slope @ self._predicted_covariance @ slope / self.packets**2
        up, down = self._mismatch_terms / self.packets**2
        # Far above the waterfall that the pilot found, more packets would show nothing new.
        up = min(up, self._worst_case)
        if (slope < 0).any():  # A loss can then move the result either way.
            up = down = max(up, down)
        return Uncertainty(
            float(variance), float(max(up, terms.max())), float(max(down, -terms.min()))
        )

    def _draw_fades(self, count: int) -> tuple[FloatArray, FloatArray]:
        """SNRs (rounds, about `count`), and their weights."""
        path, snr = self.receiver.path, self.receiver.snr[: self.rounds, None]
        if not path.dimensions:  # A steady link has one state, but a covariance needs two.
            return (snr * path.plain.mean.T[: self.rounds]).repeat(2, axis=1), np.ones(2)
        gains, density_ratios = self._mixture.draw(self._normals(count))
        return snr * gains[: self.rounds], 1 / density_ratios.sum(axis=0)

    def _normals(self, count: int) -> FloatArray:
        shape = self.receiver.path.dimensions, SLOTS, count // SLOTS
        return self.rng.standard_normal(shape).clip(0.01 - MAX_SCORE, MAX_SCORE - 0.01)
