"""Closed forms and rough scales of a channel, which tell the evaluator how finely to sample.

x is what a receiver must accumulate: R·ln 2 with incremental redundancy, 2^R - 1 with Chase.
A *feature* is a stretch of x over which some term rises, about one standard deviation wide. The
more features fit into a band, the more samples its contour needs, and the more steps its scan.
"""

import math

import numpy as np
from scipy import special

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.exact.contour import BANDS_PER_PERIOD, SIZES, TAPER_WIDTH
from harqopt.analytics.exact.transforms.spectra import Transforms

# Rates are clipped from below to this, where every link's outage is below 1e-69.
MIN_RATE = 1e-250
# They are clipped from above to these, where every link's outage is within 1e-69 of 1.
MAX_IR_RATE = 2000.0
MAX_CHASE_RATE = 200.0
# No single round carries this many nats. Clipping x to it keeps exp(x) from overflowing.
MAX_ROUND_NATS = 200
# An x that needs more than this multiple of the rounds is out of reach, so every term is 1.
OUT_OF_REACH_FACTOR = 4
# A contour has this many samples for each feature in its period. Too few cost a second pass.
SAMPLES_PER_FEATURE = 0.7
# A scan has at least this many steps for each feature, rounded up to one of `STEPS`.
STEPS_PER_FEATURE = 1.5
STEPS = np.array([n << k for k in range(8) for n in (24, 32)])
# A coarse scan may have as few steps as this, since it does not have to locate a rate closely.
COARSE_STEPS = 11


class Scales:
    """The scales of the channels behind some transforms; `rows` select among those channels."""

    def __init__(self, transforms: Transforms) -> None:
        self._chase = transforms.chase
        self._rounds = transforms.layout.rounds
        self._links = transforms.links
        self._roles = transforms.roles
        m = self._links.m
        scale = self._links.noise + self._links.gain
        self._first_scale = scale[:, 0]
        # For each grid of x, this keeps which links are known, and their `first_round`.
        self._on_grids: dict[bytes, tuple[BoolArray, FloatArray, BoolArray]] = {}
        largest_scale = scale.max(axis=1)
        # A link's SNR exceeds this with a probability below 1e-2.
        high_snr = (m + np.sqrt(m) * 3 + 1) * largest_scale
        # It exceeds this with a probability below 1e-12.
        top_snr = (m + np.sqrt(m) * 8 + 28) * largest_scale
        # Each channel takes the largest values among its links. The shape is (3, roles, channels).
        by_role = np.array([m, np.log1p(high_snr), top_snr]).take(self._roles.T, axis=1)
        self._max_m, self._high_information, self._top_snr = by_role.max(axis=1)

    def forget(self) -> None:
        """Drop the values that `first_rounds` has cached."""
        self._on_grids.clear()

    def threshold(self, rate: FloatArray) -> FloatArray:
        """The x of each rate."""
        nats = np.clip(rate, MIN_RATE, MAX_CHASE_RATE if self._chase else MAX_IR_RATE)
        nats *= math.log(2)
        return np.expm1(nats) if self._chase else nats

    def rate(self, x: FloatArray) -> FloatArray:
        """The rate of each x."""
        return (np.log1p(x) if self._chase else x) / math.log(2)

    def ceiling(self, rows: IntArray) -> FloatArray:
        """An x that is as good as never reached."""
        snr = self._top_snr[rows]
        return np.asarray(self._rounds * (snr if self._chase else np.log1p(snr)))

    def link(self, rows: IntArray, role: int) -> IntArray:
        """Which distinct link each channel has in the role `SD`, `SR` or `RD`."""
        return np.asarray(self._roles[rows, role])

    def first_round(self, links: IntArray, x: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Some links' outage on their first round at x (links, points), as `value` and `upper`.

        It is the regularised incomplete gamma function P(m, m·γ / Ω), at the SNR γ that carries x.
        Well above the mean, `upper` is set and the value is the probability minus 1, as in `Terms`.
        """
        snr = x if self._chase else np.expm1(np.minimum(x, MAX_ROUND_NATS))
        level = snr / self._first_scale[links, None]
        m = self._links.m[links, None].repeat(x.shape[1], axis=1)
        # The level has a Gamma(m, 1) law, so this is over two standard deviations above its mean.
        upper = level > m + 2 * np.sqrt(m) + 1
        value = np.empty_like(level)
        value[~upper] = special.gammainc(m[~upper], level[~upper])
        value[upper] = -special.gammaincc(m[upper], level[upper])
        return value, upper

    def first_rounds(
        self, rows: IntArray, roles: IntArray, x: FloatArray
    ) -> tuple[FloatArray, BoolArray, IntArray]:
        """`first_round` on a common grid x (1, points), for some roles of the channels `rows`.

        Each link is computed once on a grid, until `forget` is called.

        Returns:
            `value` and `upper` (distinct links, points), and which link each (role, row) has.
        """
        links, which = np.unique(self._roles.take(rows, axis=0).T[roles], return_inverse=True)
        grid = x.tobytes()
        if grid not in self._on_grids:
            shape = len(self._first_scale), x.shape[1]
            self._on_grids[grid] = np.full(shape[0], False), np.empty(shape), np.empty(shape, bool)
        known, value, upper = self._on_grids[grid]
        new_links = links[~known[links]]
        if len(new_links):
            value[new_links], upper[new_links] = self.first_round(new_links, x)
            known[new_links] = True
        return value.take(links, axis=0), upper.take(links, axis=0), which

    def size(self, rows: IntArray, band: IntArray) -> IntArray:
        """The size of the contour to try first."""
        # Only terms of two rounds or more are inverted.
        features = self._features(rows, band, min_rounds=2)
        wanted = TAPER_WIDTH + SAMPLES_PER_FEATURE * BANDS_PER_PERIOD * features
        return np.asarray(SIZES.take(SIZES.searchsorted(wanted), mode="clip"))

    def steps(self, rows: IntArray, band: IntArray, coarse: bool) -> IntArray:
        """The number of steps in which a scan of the band misses no feature."""
        wanted = STEPS_PER_FEATURE * self._features(rows, band, min_rounds=1)
        steps = STEPS.take(STEPS.searchsorted(wanted), mode="clip")
        return np.where(coarse & (wanted <= COARSE_STEPS), COARSE_STEPS, steps)

    def _features(self, rows: IntArray, band: IntArray, min_rounds: int) -> FloatArray:
        """The band's width over the least standard deviation of any term that changes within it.

        K equal rounds that add up to x deviate by about √(K / (m + 1)) · (1 - exp(-x / K)). That
        is tried for the fewest rounds that can reach x, and for all rounds. A sum of SNRs, as with
        Chase combining, deviates by about x / √(Km).
        """
        x = np.ldexp(1.0, band)
        m = self._max_m[rows]
        max_rounds = self._rounds
        if self._chase:
            return np.asarray(np.sqrt(max_rounds * m))
        rounds_needed = np.maximum(x / self._high_information[rows], min_rounds)
        # The first row holds the rounds needed, and the second all rounds.
        rounds = np.maximum(np.minimum(rounds_needed, max_rounds), [[0], [max_rounds]])
        deviation = (np.sqrt(rounds / (m + 1)) * -np.expm1(-x / rounds)).min(axis=0)
        # Far beyond what the rounds can carry, every term is 1 and has no features.
        return np.where(rounds_needed > OUT_OF_REACH_FACTOR * max_rounds, 0, x / deviation)
