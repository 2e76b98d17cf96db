"""The distinct links of a batch of channels, and the transforms of their terms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, ComplexArray, FloatArray, IntArray
from harqopt.analytics.channel import Channel, Combining
from harqopt.analytics.exact.contour import Contour
from harqopt.analytics.exact.links import LinkBatch, Runs, chase_runs
from harqopt.analytics.exact.terms import RD, layout_of
from harqopt.analytics.exact.transforms.information import information_runs

# Transforms kept for reuse. More saves work only where links recur far apart.
CACHE_BYTES = 128 << 20
# Links whose nodes are placed together: enough to hide Python's overhead, few enough for the cache.
LINKS_AT_ONCE = 256
# Spectra formed at once, in complex numbers: what fits a core's own cache.
SPECTRA_AT_ONCE = 1 << 15
# Bits dropped from a mean SNR, so that sums of decibels that differ by rounding are one link.
ROUNDING_BITS = 10


@dataclass(frozen=True, eq=False)
class TermSpectra:
    """The runs behind some channels' terms: term = run `first` times run `second`."""

    spectrum: ComplexArray  # (runs, N)
    first: IntArray  # (rows, terms)
    second: IntArray
    log_moment: FloatArray  # (rows, terms)

    def spectra(self) -> Iterator[tuple[slice, ComplexArray]]:
        """The terms' spectra (rows, terms, N), a few rows at a time."""
        step = max(1, SPECTRA_AT_ONCE // (self.first.shape[1] * self.spectrum.shape[1]))
        for start in range(0, len(self.first), step):
            rows = slice(start, start + step)
            spectra = self.spectrum.take(self.first[rows], axis=0)
            spectra *= self.spectrum.take(self.second[rows], axis=0)
            yield rows, spectra

    def distinct(self) -> tuple["TermSpectra", IntArray]:
        """A table with one row for each distinct term, and which that is for each (term, row)."""
        pairs = (self.first * len(self.spectrum) + self.second).T
        _, at, which = np.unique(pairs, return_index=True, return_inverse=True)
        chosen = np.unravel_index(at[:, None], pairs.shape)[::-1]
        table = TermSpectra(
            self.spectrum, self.first[chosen], self.second[chosen], self.log_moment[chosen]
        )
        return table, which.reshape(pairs.shape)


class Transforms:
    """Computes each distinct link's runs once per contour."""

    def __init__(self, channel: Channel) -> None:
        rounds = channel.rounds
        self.layout = layout_of(rounds, channel.sr is not None and rounds > 1)
        self.chase = channel.combining is Combining.CHASE
        self.links, self.roles = _distinct_links(channel, self.layout.relay)
        self._cache: dict[tuple[int, Contour], Runs] = {}
        self._cached_bytes = 0

    def table(self, rows: IntArray, contour: Contour) -> TermSpectra:
        """The transforms of the spectral terms of the channels `rows`."""
        links, places = np.unique(self.roles[rows], return_inverse=True)
        runs = self._runs([(link, contour) for link in links.tolist()])
        nothing = Runs(np.ones((1, contour.terms), dtype=complex), np.zeros(1))
        spectra, log_moments = zip(nothing, *runs, strict=True)
        first, second = self._places(rows, runs, places.reshape(len(rows), -1))
        log_moment = np.concatenate(log_moments)
        return TermSpectra(
            np.concatenate(spectra), first, second, log_moment[first] + log_moment[second]
        )

    def log_moments(self, row: int, contours: list[Contour]) -> FloatArray:
        """ln α(A / L) of one channel's spectral terms, in the shape (contours, terms)."""
        links = self.roles[row].tolist()
        runs = self._runs([(link, contour) for contour in contours for link in links])
        places = np.arange(len(runs)).reshape(len(contours), -1)
        first, second = self._places(np.full(len(contours), row), runs, places)
        log_moment = np.concatenate([[0.0], *(one.log_moment for one in runs)])
        return np.asarray(log_moment[first] + log_moment[second])

    def _places(
        self, rows: IntArray, runs: list[Runs], places: IntArray
    ) -> tuple[IntArray, IntArray]:
        """Where each term's two runs lie when `runs` follow a run of no rounds."""
        layout, terms = self.layout, self.layout.spectral
        starts = np.cumsum([1] + [len(one.log_moment) for one in runs])[places]
        first = starts[:, layout.link[terms]] + layout.first[terms] - 1
        if not layout.relay:
            return first, np.zeros_like(first)
        stride = self.links.every_start[self.roles[rows, RD], None] * layout.rounds
        second = starts[:, RD, None] + stride * (layout.first[terms] - 1) + layout.second[terms] - 1
        return first, second * (layout.second[terms] > 0)

    def _runs(self, keys: list[tuple[int, Contour]]) -> list[Runs]:
        if self._cached_bytes > CACHE_BYTES:
            self._cache.clear()
            self._cached_bytes = 0
        missing = [key for key in dict.fromkeys(keys) if key not in self._cache]
        compute = chase_runs if self.chase else information_runs
        for start in range(0, len(missing), LINKS_AT_ONCE):
            batch = missing[start : start + LINKS_AT_ONCE]
            links = self.links.take(np.array([link for link, _ in batch]))
            for key, runs in zip(batch, compute(links, [c for _, c in batch]), strict=True):
                self._cache[key] = runs
                self._cached_bytes += runs.spectrum.nbytes + 512
        return [self._cache[key] for key in keys]


def distinct_rows(table: FloatArray | IntArray) -> tuple[IntArray, IntArray]:
    """One index of each distinct row, in sorted order, and for every row which of those it is."""
    varying = table[:, (table != table[:1]).any(axis=0)]
    order = np.lexsort(varying.T) if varying.size else np.arange(len(table))
    which = np.empty(len(table), dtype=np.int64)
    fresh, which[order] = runs_of_equals(varying[order])
    return order[fresh], which


def runs_of_equals(ordered: FloatArray | IntArray) -> tuple[BoolArray, IntArray]:
    """Which rows differ from the one before, and the number of each row's run of equal ones."""
    differs = ordered[1:] != ordered[:-1]
    fresh = np.ones(len(ordered), dtype=bool)
    fresh[1:] = differs.any(axis=1) if ordered.ndim > 1 else differs
    return fresh, fresh.cumsum() - 1


def _distinct_links(channel: Channel, relay: bool) -> tuple[LinkBatch, IntArray]:
    """The distinct links, and which of them plays each role in each channel."""
    rounds = channel.rounds
    # A round that is never used repeats its neighbour, so that equal links match in any role.
    count = np.arange(rounds)
    used = (count, np.minimum(count, rounds - 2), np.minimum(count + 1, rounds - 1))
    links = channel.links if relay else channel.links[:1]
    m = np.concatenate([link.m for link in links])
    snr = np.concatenate([link.snr[:, order] for link, order in zip(links, used, strict=False)])
    lam = np.concatenate([link.lam[:, order] for link, order in zip(links, used, strict=False)])
    bits = np.ascontiguousarray(snr).view(np.int64) + (1 << ROUNDING_BITS - 1)
    snr = (bits >> ROUNDING_BITS << ROUNDING_BITS).view(float)
    uneven = ((snr != snr[:, :1]) | (lam != lam[:, :1])).any(axis=1)
    every_start = uneven & (np.arange(len(m)) >= RD * len(channel))
    columns = rounds if uneven.any() else 1
    chosen, which = distinct_rows(
        np.column_stack([snr[:, :columns], lam[:, :columns], m, every_start])
    )
    m, lam = m[chosen], lam[chosen]
    scale = snr[chosen] / m[:, None]
    fading = LinkBatch(m, scale * (1 - lam) * (1 + lam), scale * lam**2, every_start[chosen])
    return fading, which.reshape(len(links), -1).T.copy()
