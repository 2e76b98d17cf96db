"""The part of the seam that finds a free rate fast: outage curves across octaves of the rate.

x is what a receiver must accumulate, and a band is the octave of x from 2**band.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.metrics import Outage

# For some of the rows asked for, and their outage so far: the error allowed in each entry.
Tolerance: TypeAlias = Callable[[IntArray, Outage], FloatArray]

# Points of a grid beyond each end of its band, so that interpolation is always centred.
GRID_MARGIN = 2
INNER = slice(GRID_MARGIN, -GRID_MARGIN)
# A share of an outage that most tolerances allow as its error: see `RateScanner.scan`.
AMPLE_SHARE = 1.8e-6


def band_of(x: FloatArray) -> IntArray:
    return np.frexp(x)[1].astype(np.int64) - 1


@dataclass(frozen=True, eq=False)
class Scan:
    """Outage curves across one band, for the entries `which` of the rows asked for."""

    which: IntArray
    place: IntArray  # which curve each entry has; those of equal channels share one
    x: FloatArray  # (points,), evenly spaced, with GRID_MARGIN points beyond each end
    outage: Outage  # (curves, points, rounds)
    least_above: FloatArray  # (entries, rounds): no higher band has a smaller outage
    overrun: FloatArray  # (entries,): the most error over its tolerance, where that is above 1


class RateScanner(Protocol):
    """The curves of a batch of channels, among which `rows` select. It may keep work for reuse."""

    @property
    def rank(self) -> IntArray:
        """A number for each channel, which only equal ones share."""

    def threshold(self, rate: FloatArray) -> FloatArray:
        """The x of each rate."""

    def rate(self, x: FloatArray) -> FloatArray: ...

    def ceiling(self, rows: IntArray) -> FloatArray:
        """An x that is as good as never reached."""

    def first_outage(self, rows: IntArray, x: FloatArray) -> FloatArray:
        """P(1) at x (rows, points)."""

    def batches(self, rows: IntArray) -> Iterator[IntArray]:
        """`rows` in batches that are best finished one after the other."""

    def scan(
        self,
        rows: IntArray,
        band: IntArray,
        tolerance: Tolerance,
        ample: FloatArray,
        *,
        with_terms: bool,
    ) -> Iterator[Scan]:
        """The outage across one band each, block by block.

        The tolerance need not be asked about a row whose errors are all within its `ample` plus
        AMPLE_SHARE of their outage. An `ample` of -inf says that it must be. Only
        `with_terms` are the outage's `direct` and `relay` filled in, which the mean power needs.
        """

    def coarse_scan(
        self, rows: IntArray, band: IntArray
    ) -> Iterator[tuple[IntArray, IntArray, FloatArray, Outage]]:
        """A rough scan that is cheap once the band above was scanned.

        Yields entries of `rows`, which of the block's curves each has, x, and those curves.
        """

    def outage_at(self, rows: IntArray, x: FloatArray, tolerance: Tolerance) -> Outage:
        """The outage (rows, 1, rounds) at one x each."""

    def promised_outage(self, rows: IntArray, rate: FloatArray, tolerance: Tolerance) -> Outage:
        """As `outage_at`, at one rate each, and also within the model's promise."""
