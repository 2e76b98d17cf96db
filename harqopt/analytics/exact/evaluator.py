"""Outage curves of a batch of channels, at single rates or across a band, to a given tolerance."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.distinct import distinct_rows, runs_of_equals
from harqopt.analytics.exact.contour import USUAL_RUNG, Contour
from harqopt.analytics.exact.inversion.invert import Points, invert
from harqopt.analytics.exact.inversion.refine import USUAL_ALIAS, refine
from harqopt.analytics.exact.scales import Scales
from harqopt.analytics.exact.terms import RD, SD, SR, SharedTerms, Terms
from harqopt.analytics.exact.transforms.spectra import Transforms
from harqopt.analytics.metrics import Outage
from harqopt.analytics.scanner import AMPLE_SHARE, GRID_MARGIN, INNER, Scan, Tolerance, band_of

# The relative error of the incomplete gamma function, with that of its argument.
CLOSED_FORM_ERROR = 1e-10
# The absolute error allowed in the relay's outage, on which the mean power depends.
RELAY_ERROR = 2e-6
# A block holds at most so many values of terms, and so many values of distinct links' spectra.
TERMS_PER_BLOCK, SPECTRA_PER_BLOCK = 1 << 20, 1 << 22
# Rows times rounds in a batch; and at most so many of its rows say how long its spectra are.
ROUNDS_PER_BATCH, SAMPLE = 1 << 19, 64
# More than any size, or any difference of bands.
KIND_BASE = 10_000


class Evaluator:
    """Evaluates the channels of one batch, sharing the transforms of equal links between calls.

    A row's contours follow from that row alone, so its neighbours cannot change its result.
    """

    def __init__(self, channel: Channel) -> None:
        self._transforms = Transforms(channel)
        self.layout = self._transforms.layout
        self.scales = Scales(self._transforms)
        # Equal channels have one rank, and neighbours in rank share the destination's links.
        roles = self._transforms.roles
        _, self.rank = distinct_rows(
            [roles[:, role] for role in ((SR, RD, SD) if self.layout.relay else (SD,))]
        )

    def batches(self, rows: IntArray) -> Iterator[IntArray]:
        """Split rows so that the transforms of each batch's links tend to stay in the cache."""
        if len(rows) > SAMPLE and not self._fit(rows):
            for half in np.array_split(rows, 2):
                yield from self.batches(half)
        elif len(rows):
            yield rows
            self._transforms.forget()
            self.scales.forget()

    def outage_at(self, rows: IntArray, x: FloatArray, tolerance: Tolerance) -> Outage:
        """The outage of the channels `rows` at one x each, in the shape (rows, 1, rounds)."""
        result = Outage(*np.empty((4, self.layout.rounds, len(rows), 1)).transpose(0, 2, 3, 1))
        for which, points, contour in self._blocks_at(rows, x):
            terms = self._terms_at(points, contour)
            outage = terms.outage()
            missed = (outage.error > tolerance(which, outage)).any(axis=(1, 2))
            missed |= (terms.error[self.layout.listening] > RELAY_ERROR).any(axis=(0, 2))
            if len(short := np.flatnonzero(missed)):
                redone = terms.take(short)
                self._improve(which[short], points.take(short), contour, redone, tolerance)
                outage.put(short, redone.outage())
            result.put(which, outage)
        return result

    def terms_at(
        self, rows: IntArray, x: FloatArray, blame: Callable[[Terms], FloatArray]
    ) -> Iterator[tuple[IntArray, Terms]]:
        """The terms themselves, block by block, refined until none has a `blame` above 1."""
        for which, points, contour in self._blocks_at(rows, x):
            terms = self._terms_at(points, contour)
            short = np.flatnonzero((blame(terms) > 1).any(axis=(0, 2)))
            if len(short):
                redone = terms.take(short)
                refine(self._transforms, points.take(short), contour, redone, _over_one(blame))
                terms.put(short, redone)
            yield which, terms

    def scan(
        self,
        rows: IntArray,
        band: IntArray,
        tolerance: Tolerance,
        ample: FloatArray,
        *,
        with_terms: bool,
    ) -> Iterator[Scan]:
        """The outage of the channels `rows` across one band each, block by block."""
        for which, place, points, contour in self._blocks_across(rows, band, 0):
            terms = self._terms_across(points, contour)
            outage, least = terms.outage(with_terms), terms.least_above(-1 - GRID_MARGIN)[place]
            short = _misses(which, place, outage, tolerance, ample[which])
            overrun = np.zeros(len(which))
            if len(short):
                redone = terms.take(place[short])
                self._improve(which[short], points.take(place[short]), contour, redone, tolerance)
                better, least[short] = redone.outage(), redone.least_above(-1 - GRID_MARGIN)
                shares = better.error / tolerance(which[short], better)
                overrun[short] = shares[:, INNER].max(axis=(1, 2))
                place[short] = len(points.rows) + np.arange(len(short))
                outage = outage.followed_by(better)
            yield Scan(which, place, points.x[0], outage, least, overrun)

    def coarse_scan(
        self, rows: IntArray, band: IntArray
    ) -> Iterator[tuple[IntArray, IntArray, FloatArray, Outage]]:
        """A rough scan from the transforms of the band above, which cost nothing once known."""
        for which, place, points, contour in self._blocks_across(rows, band, 1):
            yield (
                which,
                place,
                points.x[0],
                self._terms_across(points, contour).outage(with_terms=False),
            )

    def _fit(self, rows: IntArray) -> bool:
        some = rows[:: len(rows) // SAMPLE]
        terms = self.scales.size(some, band_of(self.scales.ceiling(some)) - 1).mean()
        few = len(rows) * self.layout.rounds <= ROUNDS_PER_BATCH
        return few and self._transforms.fit_in_cache(rows, terms)

    def _improve(
        self, which: IntArray, points: Points, contour: Contour, terms: Terms, tolerance: Tolerance
    ) -> None:
        """Refine the terms of the entries `which` until their outage is within the tolerance."""
        listening, inner = self.layout.listening, INNER if points.steps else slice(None)

        def blame(active: IntArray, terms: Terms) -> FloatArray:
            outage = terms.outage()
            allowed = tolerance(which[active], outage)
            matters = np.zeros(allowed.shape, dtype=bool)
            matters[:, inner] = (outage.error > allowed)[:, inner]
            shares = terms.blame(np.where(matters, allowed, np.inf))
            if not points.steps:
                relay = terms.error[listening] / RELAY_ERROR
                shares[listening] = np.maximum(shares[listening], relay * (relay > 1))
            return shares

        refine(self._transforms, points, contour, terms, blame)

    def _terms_at(self, points: Points, contour: Contour) -> Terms:
        layout = self.layout
        shape = (len(layout.link), len(points.rows), 1)
        value, upper, error = np.empty(shape), np.zeros(shape, dtype=bool), np.empty(shape)
        if len(layout.spectral):
            inverted = invert(self._transforms, points, contour)
            value[layout.spectral] = inverted.value.reshape(-1, *shape[1:])
            error[layout.spectral] = inverted.error.reshape(-1, *shape[1:]) + USUAL_ALIAS
        for term in layout.closed:
            links = self.scales.link(points.rows, layout.link[term])
            value[term], upper[term] = self.scales.first_round(links, points.x)
            error[term] = CLOSED_FORM_ERROR * np.abs(value[term])
        return Terms(layout, value, upper, error)

    def _terms_across(self, points: Points, contour: Contour) -> SharedTerms:
        layout = self.layout
        which = np.empty((len(layout.link), len(points.rows)), dtype=np.int64)
        value, upper, which[layout.closed] = self.scales.first_rounds(
            points.rows, layout.link[layout.closed], points.x
        )
        error = CLOSED_FORM_ERROR * np.abs(value)
        if len(layout.spectral):
            inverted = invert(self._transforms, points, contour)
            which[layout.spectral] = len(value) + inverted.which
            value = np.concatenate([value, inverted.value])
            upper = np.concatenate([upper, np.zeros(inverted.value.shape, dtype=bool)])
            error = np.concatenate([error, inverted.error + USUAL_ALIAS])
        return SharedTerms(layout, value, upper, error, which)

    def _blocks_at(
        self, rows: IntArray, x: FloatArray
    ) -> Iterator[tuple[IntArray, Points, Contour]]:
        band = band_of(x)
        size = self.scales.size(rows, band)
        for which, key in self._blocks(rows, band, size, np.ones_like(band)):
            yield which, Points(rows[which], x[which, None]), Contour(key[0], USUAL_RUNG, key[1])

    def _blocks_across(
        self, rows: IntArray, band: IntArray, above: int
    ) -> Iterator[tuple[IntArray, IntArray, Points, Contour]]:
        """Blocks of entries, each one's place among its block's distinct channels, and those."""
        size, steps = self.scales.size(rows, band + above), self.scales.steps(rows, band, above > 0)
        for which, key in self._blocks(rows, band + above, size, steps):
            fresh, place = runs_of_equals([self.rank[rows[which]]])
            points = Points.across(rows[which[fresh]], key[0] - above, key[2])
            yield which, place, points, Contour(key[0], USUAL_RUNG, key[1])

    def _blocks(
        self, rows: IntArray, band: IntArray, size: IntArray, points: IntArray
    ) -> Iterator[tuple[IntArray, list[int]]]:
        """Entries that share a band, size and number of points, in blocks of bounded memory."""
        rank = self.rank[rows]
        kind = (points * KIND_BASE + size) * KIND_BASE + band
        order = np.argsort(kind * len(self.rank) + rank, kind="stable")
        kind, rank = kind[order], rank[order]
        changes = (kind[1:] != kind[:-1]).nonzero()[0] + 1
        for start, stop in pairwise([0, *changes.tolist(), len(order)] if len(order) else []):
            key = [int(column[order[start]]) for column in (band, size, points)]
            most = min(TERMS_PER_BLOCK // key[2], SPECTRA_PER_BLOCK // key[1])
            step = max(1, most // len(self.layout.link))
            cuts = [start]
            if stop - start > step:
                alike = rows[order[start:stop]]
                if len(self.layout.spectral) and self._transforms.fit_in_cache(alike, key[1]):
                    self._transforms.prepare(alike, Contour(key[0], USUAL_RUNG, key[1]))
                # Counted in distinct channels: rows that differ only in their limits cost little.
                firsts = np.flatnonzero(np.diff(rank[start:stop], prepend=-1))
                cuts = (
                    start + np.union1d(firsts[::step], range(0, stop - start, 8 * step))
                ).tolist()
            for first, last in pairwise([*cuts, stop]):
                yield order[first:last], key


def _misses(
    which: IntArray, place: IntArray, curves: Outage, tolerance: Tolerance, ample: FloatArray
) -> IntArray:
    """Those of the entries `which` whose curve, the one at their `place`, misses the tolerance."""
    worst = (curves.error - AMPLE_SHARE * curves.probability).max(axis=2)
    doubtful = np.flatnonzero(worst[:, INNER].max(axis=1)[place] > ample)
    if not len(doubtful):
        return doubtful
    outage = curves.take(place[doubtful])
    over = outage.error > tolerance(which[doubtful], outage)
    return doubtful[np.flatnonzero(over[:, INNER].any(axis=(1, 2)))]


def _over_one(blame: Callable[[Terms], FloatArray]) -> Callable[[IntArray, Terms], FloatArray]:
    def shares(_: IntArray, terms: Terms) -> FloatArray:
        share = blame(terms)
        return np.where(share > 1, share, 0)

    return shares
