"""Outages of a batch of channels, at single rates or across a band, to a given tolerance.

`Evaluator` runs the steps of docs/method.md. It groups the rows asked for into blocks that share
a contour, inverts each block's terms on the usual contour, and assembles the outage. The rows
whose error then exceeds the tolerance go to `inversion.refine`.

`rows` are indices of channels, and may repeat. An *entry* is a position in `rows`, and `which`
holds a block's entries. In a scan, `place` gives the index of each entry's curve.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.distinct import distinct_rows, runs_of_equals
from harqopt.analytics.exact.contour import USUAL_TILT_INDEX, Contour
from harqopt.analytics.exact.inversion.invert import Points, invert
from harqopt.analytics.exact.inversion.refine import USUAL_ALIAS, refine
from harqopt.analytics.exact.scales import Scales
from harqopt.analytics.exact.terms import RD, SD, SR, SharedTerms, Terms
from harqopt.analytics.exact.transforms.spectra import Transforms
from harqopt.analytics.metrics import Outage
from harqopt.analytics.scanner import AMPLE_SHARE, GRID_MARGIN, INNER, Scan, Tolerance, band_of

# This is the relative error of the incomplete gamma function, including that of its argument.
CLOSED_FORM_ERROR = 1e-10
# The relay's outage may have this absolute error. The mean power depends on that outage.
RELAY_ERROR = 2e-6
# A block holds at most this many values of terms. Larger blocks spend less time in Python, and take
# more memory.
TERMS_PER_BLOCK = 1 << 20
# A block holds at most this many values of distinct links' spectra, for the same reasons.
SPECTRA_PER_BLOCK = 1 << 22
# The limit on a block's entries is this multiple of the limit on its distinct channels.
ENTRIES_PER_CHANNEL = 8
# A batch's rows times its rounds are at most this many, which bounds its memory.
ROUNDS_PER_BATCH = 1 << 19
# The length of a batch's spectra is estimated from about this many rows. Fewer are never split.
PROBED_ROWS = 64
# Bands, sizes and numbers of points are packed into one sort key, as digits to this base. It
# exceeds any size, and any difference of bands.
KEY_BASE = 10_000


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
        used_roles = (SR, RD, SD) if self.layout.relay else (SD,)
        _, self.rank = distinct_rows([roles[:, role] for role in used_roles])

    def batches(self, rows: IntArray) -> Iterator[IntArray]:
        """Split rows so that the transforms of each batch's links tend to stay in the cache."""
        if len(rows) > PROBED_ROWS and not self._fits_one_batch(rows):
            for half in np.array_split(rows, 2):
                yield from self.batches(half)
        elif len(rows):
            yield rows
            # The caller has now finished this batch, so its cached values are dropped.
            self._transforms.forget()
            self.scales.forget()

    def outage_at(self, rows: IntArray, x: FloatArray, tolerance: Tolerance) -> Outage:
        """The outage of the channels `rows` at one x each, in the shape (rows, 1, rounds)."""
        # These are the four arrays of an `Outage`. The rounds lie outermost in memory, as they do
        # in each block's outage.
        arrays = np.empty((4, self.layout.rounds, len(rows), 1))
        result = Outage(*arrays.transpose(0, 2, 3, 1))
        for which, _, outage in self.blocks_to_tolerance(rows, x, tolerance):
            result.put(which, outage)
        return result

    def blocks_to_tolerance(
        self, rows: IntArray, x: FloatArray, tolerance: Tolerance
    ) -> Iterator[tuple[IntArray, Terms, Outage]]:
        """As `outage_at`, block by block: each block's entries, their terms and their outage."""
        for which, points, contour in self._blocks_at(rows, x):
            terms = self._terms_at(points, contour)
            outage = terms.outage()
            inaccurate = (outage.error > tolerance(which, outage)).any(axis=(1, 2))
            inaccurate |= (terms.error[self.layout.relay_terms] > RELAY_ERROR).any(axis=(0, 2))
            to_refine = np.flatnonzero(inaccurate)
            if len(to_refine):
                refined = terms.take(to_refine)
                self._refine_to_tolerance(
                    which[to_refine], points.take(to_refine), contour, refined, tolerance
                )
                terms.put(to_refine, refined)
                outage.put(to_refine, refined.outage())
            yield which, terms, outage

    def terms_at(
        self, rows: IntArray, x: FloatArray, error_shares: Callable[[Terms], FloatArray]
    ) -> Iterator[tuple[IntArray, Terms]]:
        """The terms of the channels `rows` at one x each: a block's entries, and their terms.

        `error_shares` gives each term's error over what is allowed. Terms above 1 are refined.
        """
        for which, points, contour in self._blocks_at(rows, x):
            terms = self._terms_at(points, contour)
            to_refine = np.flatnonzero((error_shares(terms) > 1).any(axis=(0, 2)))
            if len(to_refine):
                refined = terms.take(to_refine)
                refine(
                    self._transforms,
                    points.take(to_refine),
                    contour,
                    refined,
                    _shares_above_one(error_shares),
                )
                terms.put(to_refine, refined)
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
        """The outage of the channels `rows` across one band each: see `RateScanner.scan`."""
        # This is the index of the band's upper end on the grid.
        band_end = -1 - GRID_MARGIN
        for which, place, points, contour in self._blocks_across(rows, band, above=0):
            terms = self._terms_across(points, contour)
            outage = terms.outage(with_terms)
            least_above = terms.least_above(band_end)[place]
            to_refine = _entries_over_tolerance(which, place, outage, tolerance, ample[which])
            overrun = np.zeros(len(which))
            if len(to_refine):
                refined = terms.take(place[to_refine])
                self._refine_to_tolerance(
                    which[to_refine], points.take(place[to_refine]), contour, refined, tolerance
                )
                refined_outage = refined.outage()
                least_above[to_refine] = refined.least_above(band_end)
                shares = refined_outage.error / tolerance(which[to_refine], refined_outage)
                overrun[to_refine] = shares[:, INNER].max(axis=(1, 2))
                # Each refined entry gets a curve of its own, after the shared ones.
                place[to_refine] = len(points.rows) + np.arange(len(to_refine))
                outage = outage.followed_by(refined_outage)
            yield Scan(which, place, points.x[0], outage, least_above, overrun)

    def coarse_scan(
        self, rows: IntArray, band: IntArray
    ) -> Iterator[tuple[IntArray, IntArray, FloatArray, Outage]]:
        """A rough scan from the transforms of the band above, which cost nothing once known."""
        for which, place, points, contour in self._blocks_across(rows, band, above=1):
            outage = self._terms_across(points, contour).outage(with_terms=False)
            yield which, place, points.x[0], outage

    def _fits_one_batch(self, rows: IntArray) -> bool:
        """Whether these rows are few enough for one batch, and their transforms fit the cache."""
        probed = rows[:: len(rows) // PROBED_ROWS]
        # The band below the ceiling stands in for the bands that will be scanned.
        high_band = band_of(self.scales.ceiling(probed)) - 1
        samples = self.scales.size(probed, high_band).mean()
        is_small_enough = len(rows) * self.layout.rounds <= ROUNDS_PER_BATCH
        return is_small_enough and self._transforms.fit_in_cache(rows, samples)

    def _refine_to_tolerance(
        self, which: IntArray, points: Points, contour: Contour, terms: Terms, tolerance: Tolerance
    ) -> None:
        """Refine the terms of the entries `which` until their outage is within the tolerance."""
        relay_terms = self.layout.relay_terms
        # A grid's margins serve only for interpolation, and need not meet the tolerance.
        inner = INNER if points.steps else slice(None)

        def error_shares(active: IntArray, terms: Terms) -> FloatArray:
            outage = terms.outage()
            allowed = tolerance(which[active], outage)
            exceeded = np.zeros(allowed.shape, dtype=bool)
            exceeded[:, inner] = (outage.error > allowed)[:, inner]
            shares = terms.error_shares(np.where(exceeded, allowed, np.inf))
            # At a single x, the relay's terms must also be within RELAY_ERROR.
            if not points.steps:
                relay_shares = terms.error[relay_terms] / RELAY_ERROR
                relay_shares[relay_shares <= 1] = 0
                shares[relay_terms] = np.maximum(shares[relay_terms], relay_shares)
            return shares

        refine(self._transforms, points, contour, terms, error_shares)

    def _terms_at(self, points: Points, contour: Contour) -> Terms:
        """A block's terms at one x for each row, from closed forms and from one contour."""
        layout = self.layout
        shape = (len(layout.link), len(points.rows), 1)
        value, error = np.empty(shape), np.empty(shape)
        upper = np.zeros(shape, dtype=bool)
        if len(layout.spectral):
            inverted = invert(self._transforms, points, contour)
            value[layout.spectral] = inverted.value.reshape(-1, *shape[1:])
            error[layout.spectral] = inverted.error.reshape(-1, *shape[1:]) + USUAL_ALIAS
        for term in layout.closed_form:
            links = self.scales.link(points.rows, layout.link[term])
            value[term], upper[term] = self.scales.first_round(links, points.x)
            error[term] = CLOSED_FORM_ERROR * np.abs(value[term])
        return Terms(layout, value, upper, error)

    def _terms_across(self, points: Points, contour: Contour) -> SharedTerms:
        """A block's distinct terms on a grid: first those in closed form, then the inverted."""
        layout = self.layout
        # For each term and row, this is the index of its distinct term.
        which = np.empty((len(layout.link), len(points.rows)), dtype=np.int64)
        value, upper, which[layout.closed_form] = self.scales.first_rounds(
            points.rows, layout.link[layout.closed_form], points.x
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
        """Blocks for one x per row: each block's entries, their points, and its usual contour."""
        bands = band_of(x)
        sizes = self.scales.size(rows, bands)
        for which, (band, size, _) in self._blocks(rows, bands, sizes, np.ones_like(bands)):
            yield which, Points(rows[which], x[which, None]), Contour(band, USUAL_TILT_INDEX, size)

    def _blocks_across(
        self, rows: IntArray, bands: IntArray, above: int
    ) -> Iterator[tuple[IntArray, IntArray, Points, Contour]]:
        """Blocks for a scan of `bands`, on the contours of the bands `above` octaves higher.

        Yields:
            A block's entries, which of its distinct channels each has, the grid of those
            channels, and the contour.
        """
        sizes = self.scales.size(rows, bands + above)
        step_counts = self.scales.steps(rows, bands, coarse=above > 0)
        for which, (band, size, steps) in self._blocks(rows, bands + above, sizes, step_counts):
            is_first, place = runs_of_equals([self.rank[rows[which]]])
            points = Points.across(rows[which[is_first]], band - above, steps)
            yield which, place, points, Contour(band, USUAL_TILT_INDEX, size)

    def _blocks(
        self, rows: IntArray, bands: IntArray, sizes: IntArray, point_counts: IntArray
    ) -> Iterator[tuple[IntArray, tuple[int, int, int]]]:
        """Blocks of bounded memory, each with the band, size and number of points that it shares.

        Within a block the entries are sorted by rank, so equal channels are neighbours.
        """
        if not len(rows):
            return
        rank = self.rank[rows]
        key = (point_counts * KEY_BASE + sizes) * KEY_BASE + bands
        # The entries are sorted by key, and within a key by rank.
        order = np.argsort(key * len(self.rank) + rank, kind="stable")
        key, rank = key[order], rank[order]
        key_changes = (key[1:] != key[:-1]).nonzero()[0] + 1
        for start, stop in pairwise([0, *key_changes.tolist(), len(order)]):
            entry = order[start]
            band, size, points = int(bands[entry]), int(sizes[entry]), int(point_counts[entry])
            max_terms = min(TERMS_PER_BLOCK // points, SPECTRA_PER_BLOCK // size)
            max_channels = max(1, max_terms // len(self.layout.link))
            cuts = [start]
            if stop - start > max_channels:
                # Transforming the whole group's links at once is quicker than block by block.
                group = rows[order[start:stop]]
                if len(self.layout.spectral) and self._transforms.fit_in_cache(group, size):
                    self._transforms.prepare(group, Contour(band, USUAL_TILT_INDEX, size))
                # The limit on distinct channels is the tighter one, since further entries of the
                # same channel cost little.
                channel_starts = np.flatnonzero(np.diff(rank[start:stop], prepend=-1))
                by_channels = channel_starts[::max_channels]
                by_entries = range(0, stop - start, ENTRIES_PER_CHANNEL * max_channels)
                cuts = (start + np.union1d(by_channels, by_entries)).tolist()
            for first, last in pairwise([*cuts, stop]):
                yield order[first:last], (band, size, points)


def _entries_over_tolerance(
    which: IntArray, place: IntArray, curves: Outage, tolerance: Tolerance, ample: FloatArray
) -> IntArray:
    """The positions in `which` of the entries whose curve misses the tolerance.

    An entry's curve is the one at its `place`. The tolerance is slow to ask, so it is asked only
    about the entries whose errors exceed `ample`, as `RateScanner.scan` describes.
    """
    excess_error = (curves.error - AMPLE_SHARE * curves.probability).max(axis=2)
    to_check = np.flatnonzero(excess_error[:, INNER].max(axis=1)[place] > ample)
    if not len(to_check):
        return to_check
    outage = curves.take(place[to_check])
    exceeded = outage.error > tolerance(which[to_check], outage)
    return to_check[np.flatnonzero(exceeded[:, INNER].any(axis=(1, 2)))]


def _shares_above_one(
    error_shares: Callable[[Terms], FloatArray],
) -> Callable[[IntArray, Terms], FloatArray]:
    """`error_shares` as `refine` takes it, with 0 for the terms that are accurate enough."""

    def shares(_: IntArray, terms: Terms) -> FloatArray:
        share = error_shares(terms)
        return np.where(share > 1, share, 0)

    return shares
