"""The distinct links of a batch of channels, and the transforms of their terms."""

from dataclasses import dataclass, replace

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray, IntArray
from harqopt.analytics.channel import Channel, Combining
from harqopt.analytics.distinct import distinct_rows, runs_of_equals
from harqopt.analytics.exact.contour import PANEL, Contour
from harqopt.analytics.exact.links import LinkBatch, Runs, chase_runs
from harqopt.analytics.exact.terms import RD, layout_of
from harqopt.analytics.exact.transforms.information import information_runs

# Transforms kept for reuse. More saves work only where links recur far apart.
CACHE_BYTES = 128 << 20
# Bits dropped from a mean SNR, so that sums of decibels that differ by rounding are one link.
ROUNDING_BITS = 10


@dataclass(frozen=True, eq=False)
class TermSpectra:
    """The runs behind some channels' terms: term = run `first` times run `second`."""

    spectrum: ComplexArray  # (runs, N)
    run_log_moment: FloatArray  # (runs,)
    first: IntArray  # (rows, terms)
    second: IntArray

    @property
    def log_moment(self) -> FloatArray:
        return np.asarray(self.run_log_moment[self.first] + self.run_log_moment[self.second])

    def panels(self, rows: slice) -> ComplexArray:
        """The spectra of some rows' terms, in the shape (k // PANEL, terms, rows, k % PANEL)."""
        count, panels = self.spectrum.shape[1] // PANEL, self.spectrum.reshape(-1, PANEL)
        panel = np.arange(count)[:, None, None]
        spectra: ComplexArray = panels.take(count * self.first[rows].T + panel, axis=0)
        if self.second[rows].any():
            spectra *= panels.take(count * self.second[rows].T + panel, axis=0)
        return spectra

    def distinct(self) -> tuple["TermSpectra", IntArray]:
        """A table with one row for each distinct term, and which that is for each (term, row)."""
        if len(self.first) == 1:
            which = np.arange(self.first.size)[:, None]
            return replace(self, first=self.first.T, second=self.second.T), which
        pairs = (self.first << 32 | self.second).T.ravel()
        fresh, run = runs_of_equals([pairs])  # most equals are neighbours, which need no sorting
        distinct, which = np.unique(pairs[fresh], return_inverse=True)
        first, second = np.divmod(distinct[:, None], 1 << 32)
        return replace(self, first=first, second=second), which[run].reshape(self.first.T.shape)


class _Store:
    """The runs of the links computed so far, end to end after a run of no rounds."""

    def __init__(self, links: int, terms: int) -> None:
        self.start = np.zeros(links, dtype=np.int64)  # 0 for a link that is missing
        self.spectrum, self.log_moment = np.ones((1, terms), dtype=complex), np.zeros(1)
        self._used = 1

    @property
    def nbytes(self) -> int:
        return self.start.nbytes + self.spectrum.nbytes

    def reserve(self, runs: int) -> None:
        if (needed := self._used + runs) > len(self.spectrum):
            room, kept = max(needed, len(self.spectrum) * 3 // 2), slice(self._used)
            spectrum, log_moment = self.spectrum[kept], self.log_moment[kept]
            self.spectrum = np.empty((room, spectrum.shape[1]), dtype=complex)
            self.log_moment = np.empty(room)
            self.spectrum[kept], self.log_moment[kept] = spectrum, log_moment

    def add(self, links: IntArray, runs: Runs) -> None:
        self.reserve(count := runs.log_moment.size)
        new = slice(self._used, self._used + count)
        self.start[links] = np.arange(new.start, new.stop, count // len(links))
        self.spectrum[new] = runs.spectrum.reshape(count, -1)
        self.log_moment[new] = runs.log_moment.ravel()
        self._used += count


class Transforms:
    """Computes each distinct link's runs once per contour."""

    def __init__(self, channel: Channel) -> None:
        rounds = channel.rounds
        self.layout = layout_of(rounds, channel.sr is not None and rounds > 1)
        self.chase = channel.combining is Combining.CHASE
        self.links, self.roles = _distinct_links(channel, self.layout.relay)
        self._compute = chase_runs if self.chase else information_runs
        self._stores: dict[Contour, _Store] = {}
        self._moments: dict[tuple[int, Contour], FloatArray] = {}
        self._bytes = 0

    def forget(self) -> None:
        self._stores, self._moments, self._bytes = {}, {}, 0

    def fit_in_cache(self, rows: IntArray, terms: float) -> bool:
        """Whether the links of the channels `rows`, with so many terms, take up at most half."""
        used = np.zeros(len(self.links.m), dtype=bool)
        used[self.roles.take(rows, axis=0)] = True
        rounds, uneven = self.layout.rounds, np.count_nonzero(used & self.links.every_start)
        runs = rounds * (np.count_nonzero(used) + (rounds - 2) * uneven)
        return bool(16 * runs * terms <= CACHE_BYTES / 2)

    def prepare(self, rows: IntArray, contour: Contour) -> _Store:
        """Transform the links of the channels `rows`. The more at once, the more they share."""
        self._make_room()
        store = self._stores.get(contour)
        before = store.nbytes if store else 0
        store = self._stores[contour] = store or _Store(len(self.links.m), contour.terms)
        links = self.roles.take(rows, axis=0)
        if len(missing := links[store.start[links] == 0]):
            missing = np.bincount(missing).nonzero()[0]
            store.reserve(len(missing) * self.layout.rounds)
            for which, runs in self._compute(self.links.take(missing), [contour]):
                store.add(missing[which], runs)
        self._bytes += store.nbytes - before
        return store

    def table(self, rows: IntArray, contour: Contour) -> TermSpectra:
        """The transforms of the spectral terms of the channels `rows`."""
        store = self.prepare(rows, contour)
        first, second = self._places(rows, store.start[self.roles.take(rows, axis=0)])
        return TermSpectra(store.spectrum, store.log_moment, first, second)

    def log_moments(self, row: int, contours: list[Contour]) -> FloatArray:
        """ln α(A / L) of one channel's spectral terms, in the shape (contours, terms)."""
        self._make_room()
        keys = [(link, contour) for contour in contours for link in self.roles[row].tolist()]
        if missing := [key for key in dict.fromkeys(keys) if key not in self._moments]:
            links = self.links.take(np.array([link for link, _ in missing]))
            for which, runs in self._compute(links, [contour for _, contour in missing]):
                found = [missing[index] for index in which.tolist()]
                self._moments.update(zip(found, runs.log_moment, strict=True))
                self._bytes += runs.log_moment.nbytes + 512 * len(found)
        parts = [np.zeros(1), *(self._moments[key] for key in keys)]
        starts = np.cumsum([len(part) for part in parts[:-1]]).reshape(len(contours), -1)
        first, second = self._places(np.full(len(contours), row), starts)
        log_moment = np.concatenate(parts)
        return np.asarray(log_moment[first] + log_moment[second])

    def _places(self, rows: IntArray, starts: IntArray) -> tuple[IntArray, IntArray]:
        """Where each term's two runs lie, given where those of each link (rows, roles) start."""
        layout, terms = self.layout, self.layout.spectral
        first = starts.take(layout.link[terms], axis=1) + (layout.first[terms] - 1)
        if not layout.relay:
            return first, np.zeros_like(first)
        second = starts[:, RD, None] + (layout.second[terms] - 1)
        if self.links.every_start.any():
            every_start = self.links.every_start[self.roles[rows, RD]]
            second[every_start] += layout.rounds * (layout.first[terms] - 1)
        return first, second * (layout.second[terms] > 0)

    def _make_room(self) -> None:
        if self._bytes > CACHE_BYTES:
            self.forget()


def _distinct_links(channel: Channel, relay: bool) -> tuple[LinkBatch, IntArray]:
    """The distinct links, and which of them plays each role in each channel."""
    rounds = channel.rounds
    # A round that is never used repeats its neighbour, so that equal links match in any role.
    count = np.arange(rounds)
    used = (count, np.minimum(count, rounds - 2), np.minimum(count + 1, rounds - 1))
    links = channel.links if relay else channel.links[:1]
    # The rounds lie along the first axis here, where NumPy compares them fastest.
    m = np.concatenate([link.m for link in links])
    snr = np.hstack([link.snr.T[order] for link, order in zip(links, used, strict=False)])
    lam = np.hstack([link.lam.T[order] for link, order in zip(links, used, strict=False)])
    bits = snr.view(np.int64)
    bits += 1 << ROUNDING_BITS - 1
    bits &= -1 << ROUNDING_BITS
    uneven = ((snr != snr[0]) | (lam != lam[0])).any(axis=0)
    every_start = uneven & (np.arange(len(m)) >= RD * len(channel))
    columns = rounds if uneven.any() else 1
    chosen, which = distinct_rows([*snr[:columns], *lam[:columns], m, every_start])
    m, lam = m[chosen], lam.T[chosen]
    scale = snr.T[chosen] / m[:, None]
    fading = LinkBatch(m, scale * (1 - lam) * (1 + lam), scale * lam**2, every_start[chosen])
    return fading, which.reshape(len(links), -1).T.copy()
