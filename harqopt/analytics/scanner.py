"""A model's fast way to find a free rate: outage curves across octaves of the rate.

A model that has a `RateScanner` lets `optimizer.rates.free_rate` see whole curves at once. Without
one, each rate is evaluated by itself.

The curves run over the threshold x, which a receiver must accumulate in order to decode: nats under
incremental redundancy, and SNR under Chase combining. A *band* is the octave of x from 2**band.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.metrics import Outage

# A tolerance takes some of the rows asked for and their outage so far, and gives the error that is
# allowed in each entry.
Tolerance: TypeAlias = Callable[[IntArray, Outage], FloatArray]

# A grid has this many points beyond each end of its band, so that interpolation is always centred.
GRID_MARGIN = 2
INNER = slice(GRID_MARGIN, -GRID_MARGIN)
# Most tolerances allow this share of an outage as its error: see `RateScanner.scan`.
AMPLE_SHARE = 1.8e-6


def band_of(x: FloatArray) -> IntArray:
    """The band that each threshold lies in."""
    # `frexp` gives the e for which 2**(e - 1) <= x < 2**e.
    return np.frexp(x)[1].astype(np.int64) - 1


@dataclass(frozen=True, eq=False)
class Scan:
    """Outage curves across one band, for some of the rows asked for.

    Attributes:
        which: the positions of those rows, (entries,).
        place: the curve of each entry. Entries with equal channels share one.
        x: evenly spaced thresholds, (points,), with `GRID_MARGIN` beyond each end of the band.
        outage: in the shape (curves, points, rounds).
        least_above: a lower bound on the outage in all higher bands, (entries, rounds).
        overrun: each entry's largest ratio of an error to its tolerance, where that is above 1.
    """

    which: IntArray
    place: IntArray
    x: FloatArray
    outage: Outage
    least_above: FloatArray
    overrun: FloatArray


class RateScanner(Protocol):
    """The curves of a batch of channels, among which `rows` select. It may keep work for reuse."""

    @property
    def rank(self) -> IntArray:
        """A number for each channel, which only equal ones share."""

    def threshold(self, rate: FloatArray) -> FloatArray:
        """The x of each rate."""

    def rate(self, x: FloatArray) -> FloatArray:
        """The rate of each x."""

    def ceiling(self, rows: IntArray) -> FloatArray:
        """For each row, an x so high that a receiver almost never accumulates it."""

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
