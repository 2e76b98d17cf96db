"""Closed forms and rough scales of a channel, which tell the evaluator how finely to look.

x is what a receiver must accumulate: R·ln 2 with incremental redundancy, 2^R - 1 with Chase.
"""

import math

import numpy as np
from scipy import special

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.exact.contour import SIZES, TAPER_WIDTH
from harqopt.analytics.exact.transforms.spectra import Transforms

# Beyond these rates, every outage is below 1e-69 or within that of 1 for any link.
MIN_RATE, MAX_IR_RATE, MAX_CHASE_RATE = 1e-250, 2000.0, 200.0
# Terms of the inversion per (period / narrowest feature). Too few cost a second pass.
TERMS_PER_FEATURE = 0.7
# Steps of a scan per narrowest feature, and the numbers of steps on offer.
STEPS_PER_FEATURE = 1.5
STEPS = np.array([n << k for k in range(8) for n in (24, 32)])
# The fewest of those place a rate closely. A coarse scan places none, and may do with fewer.
COARSE_STEPS = 11


class Scales:
    """The scales of the channels behind some transforms; `rows` select among those channels."""

    def __init__(self, transforms: Transforms) -> None:
        self._chase, self._rounds = transforms.chase, transforms.layout.rounds
        self._links, self._roles = transforms.links, transforms.roles
        m, scale = self._links.m, self._links.noise + self._links.gain
        self._first_scale = scale[:, 0]
        self._on_grids: dict[bytes, tuple[BoolArray, FloatArray, BoolArray]] = {}
        # A gamma variable exceeds these with probabilities below 1e-2 and 1e-12.
        high, top = (m + np.sqrt(m) * [[3], [8]] + [[1], [28]]) * scale.max(axis=1)
        by_role = np.array([m, np.log1p(high), top]).take(self._roles.T, axis=1)
        self._most_m, self._high_information, self._top_snr = by_role.max(axis=1)

    def forget(self) -> None:
        self._on_grids.clear()

    def threshold(self, rate: FloatArray) -> FloatArray:
        nats = np.clip(rate, MIN_RATE, MAX_CHASE_RATE if self._chase else MAX_IR_RATE)
        nats *= math.log(2)
        return np.expm1(nats) if self._chase else nats

    def rate(self, x: FloatArray) -> FloatArray:
        return (np.log1p(x) if self._chase else x) / math.log(2)

    def ceiling(self, rows: IntArray) -> FloatArray:
        """An x that is as good as never reached."""
        snr = self._top_snr[rows]
        return np.asarray(self._rounds * (snr if self._chase else np.log1p(snr)))

    def link(self, rows: IntArray, role: int) -> IntArray:
        return np.asarray(self._roles[rows, role])

    def first_round(self, links: IntArray, x: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Some links' outage on their first round at x (links, points), in the form of `Terms`."""
        snr = x if self._chase else np.expm1(np.minimum(x, 200))
        level = snr / self._first_scale[links, None]
        m = self._links.m[links, None].repeat(x.shape[1], axis=1)
        upper = level > m + 2 * np.sqrt(m) + 1
        value = np.empty_like(level)
        value[~upper] = special.gammainc(m[~upper], level[~upper])
        value[upper] = -special.gammaincc(m[upper], level[upper])
        return value, upper

    def first_rounds(
        self, rows: IntArray, roles: IntArray, x: FloatArray
    ) -> tuple[FloatArray, BoolArray, IntArray]:
        """The same at a common x (1, points), for distinct links; and which each (role, row) is.

        On a grid, each link is computed once until `forget`.
        """
        links, which = np.unique(self._roles.take(rows, axis=0).T[roles], return_inverse=True)
        if (key := x.tobytes()) not in self._on_grids:
            shape = len(self._first_scale), x.shape[1]
            self._on_grids[key] = np.full(shape[0], False), np.empty(shape), np.empty(shape, bool)
        known, value, upper = self._on_grids[key]
        if len(new := links[~known[links]]):
            known[new], (value[new], upper[new]) = True, self.first_round(new, x)
        return value.take(links, axis=0), upper.take(links, axis=0), which

    def size(self, rows: IntArray, band: IntArray) -> IntArray:
        """The number of terms to try first."""
        wanted = TAPER_WIDTH + TERMS_PER_FEATURE * 4 * self._features(rows, band, 2)
        return np.asarray(SIZES.take(SIZES.searchsorted(wanted), mode="clip"))

    def steps(self, rows: IntArray, band: IntArray, coarse: bool) -> IntArray:
        """The number of steps in which a scan of the band misses no feature."""
        wanted = STEPS_PER_FEATURE * self._features(rows, band, 1)
        steps = STEPS.take(STEPS.searchsorted(wanted), mode="clip")
        return np.where(coarse & (wanted <= COARSE_STEPS), COARSE_STEPS, steps)

    def _features(self, rows: IntArray, band: IntArray, fewest: int) -> FloatArray:
        """The band's width over the least deviation of any term that changes within it.

        K equal rounds that add up to x deviate by about √(K / m) · (1 - exp(-x / K)).
        """
        x, m, most = np.ldexp(1.0, band), self._most_m[rows], self._rounds
        if self._chase:
            return np.asarray(np.sqrt(most * m))
        needed = np.maximum(x / self._high_information[rows], fewest)
        rounds = np.maximum(np.minimum(needed, most), [[0], [most]])
        deviation = (np.sqrt(rounds / (m + 1)) * -np.expm1(-x / rounds)).min(axis=0)
        return np.where(needed > 4 * most, 0, x / deviation)
