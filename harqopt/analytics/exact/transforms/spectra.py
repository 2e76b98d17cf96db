"""The distinct links of a batch of channels, and the transforms of their terms.

Links are independent, so a term's transform is the product of those of its runs: one from the
source, and perhaps one from the relay. The channels of a sweep have most links in common.
`Transforms` therefore computes and keeps the runs of each distinct link, and describes a term by
the indices of its two runs.
"""

from dataclasses import dataclass, replace

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray, IntArray
from harqopt.analytics.channel import Channel, Combining
from harqopt.analytics.distinct import distinct_rows, runs_of_equals
from harqopt.analytics.exact.contour import PANEL, Contour
from harqopt.analytics.exact.links import LinkBatch, Runs, chase_runs
from harqopt.analytics.exact.terms import RD, layout_of
from harqopt.analytics.exact.transforms.information import information_runs

# Transforms are kept for reuse up to this size. More saves work only where links recur far apart.
CACHE_BYTES = 128 << 20
# Each entry in the cache of moments counts for this many bytes beyond its values.
ENTRY_BYTES = 512
# A mean SNR loses this many bits, so that sums of decibels which differ by rounding are one link.
ROUNDING_BITS = 10


@dataclass(frozen=True, eq=False)
class TermSpectra:
    """The runs behind some channels' terms. A term is the run `first` times the run `second`.

    Run 0 has no rounds, so its transform is 1. It is the `second` of a term that has only one run.
    """

    spectrum: ComplexArray  # (runs, N)
    run_log_moment: FloatArray  # (runs,)
    first: IntArray  # (rows, terms)
    second: IntArray

    @property
    def log_moment(self) -> FloatArray:
        return np.asarray(self.run_log_moment[self.first] + self.run_log_moment[self.second])

    def panels(self, rows: slice) -> ComplexArray:
        """The spectra of some rows' terms, in the shape (k // PANEL, terms, rows, k % PANEL)."""
        count = self.spectrum.shape[1] // PANEL
        panels = self.spectrum.reshape(-1, PANEL)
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
        # Each term's two indices are packed into one integer.
        pairs = (self.first << 32 | self.second).T.ravel()
        # Most equal terms are neighbours, and dropping those first leaves less to sort.
        is_first, run = runs_of_equals([pairs])
        distinct, which = np.unique(pairs[is_first], return_inverse=True)
        first, second = np.divmod(distinct[:, None], 1 << 32)
        return replace(self, first=first, second=second), which[run].reshape(self.first.T.shape)


class _Store:
    """The runs of the links computed so far, end to end after a run of no rounds."""

    def __init__(self, links: int, samples: int) -> None:
        # This is the index of each link's first run, or 0 if the link is not yet computed.
        self.start = np.zeros(links, dtype=np.int64)
        self.spectrum = np.ones((1, samples), dtype=complex)
        self.log_moment = np.zeros(1)
        self._used = 1

    @property
    def nbytes(self) -> int:
        return self.start.nbytes + self.spectrum.nbytes

    def reserve(self, runs: int) -> None:
        """Make room for `runs` further runs. The arrays grow by half at least, to copy seldom."""
        needed = self._used + runs
        if needed <= len(self.spectrum):
            return
        capacity = max(needed, len(self.spectrum) * 3 // 2)
        filled = slice(self._used)
        spectrum, log_moment = self.spectrum[filled], self.log_moment[filled]
        self.spectrum = np.empty((capacity, spectrum.shape[1]), dtype=complex)
        self.log_moment = np.empty(capacity)
        self.spectrum[filled] = spectrum
        self.log_moment[filled] = log_moment

    def add(self, links: IntArray, runs: Runs) -> None:
        count = runs.log_moment.size
        self.reserve(count)
        new = slice(self._used, self._used + count)
        self.start[links] = np.arange(new.start, new.stop, count // len(links))
        self.spectrum[new] = runs.spectrum.reshape(count, -1)
        self.log_moment[new] = runs.log_moment.ravel()
        self._used += count


class Transforms:
    """Computes each distinct link's runs once for each contour, and keeps them up to a size.

    Attributes:
        layout: The order of the terms.
        chase: Whether the receiver adds SNRs, and not information.
        links: The distinct links.
        roles: (channels, roles), which of them each channel has as `SD`, `SR` and `RD`. Without a
            relay there is only the first role.
    """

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

    def fit_in_cache(self, rows: IntArray, samples: float) -> bool:
        """Whether the channels `rows`, with so many samples a run, fill at most half the cache."""
        used = np.zeros(len(self.links.m), dtype=bool)
        used[self.roles.take(rows, axis=0)] = True
        rounds = self.layout.rounds
        with_every_start = np.count_nonzero(used & self.links.every_start)
        runs = rounds * (np.count_nonzero(used) + (rounds - 2) * with_every_start)
        # A complex sample takes 16 bytes.
        return bool(16 * runs * samples <= CACHE_BYTES / 2)

    def prepare(self, rows: IntArray, contour: Contour) -> _Store:
        """Transform the links of the channels `rows`. The more at once, the more they share."""
        self._make_room()
        store = self._stores.get(contour)
        before = store.nbytes if store else 0
        if store is None:
            store = _Store(len(self.links.m), contour.samples)
            self._stores[contour] = store
        links = self.roles.take(rows, axis=0)
        missing = links[store.start[links] == 0]
        if len(missing):
            # This finds the distinct indices without sorting.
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
        # `dict.fromkeys` drops repeated keys and keeps their order.
        missing = [key for key in dict.fromkeys(keys) if key not in self._moments]
        if missing:
            links = self.links.take(np.array([link for link, _ in missing]))
            for which, runs in self._compute(links, [contour for _, contour in missing]):
                computed_keys = [missing[index] for index in which.tolist()]
                self._moments.update(zip(computed_keys, runs.log_moment, strict=True))
                self._bytes += runs.log_moment.nbytes + ENTRY_BYTES * len(computed_keys)
        # The runs are laid end to end after a run of no rounds, as in a `_Store`.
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
        # A term with no rounds from the relay gets run 0.
        return first, second * (layout.second[terms] > 0)

    def _make_room(self) -> None:
        if self._bytes > CACHE_BYTES:
            self.forget()


def _distinct_links(channel: Channel, relay: bool) -> tuple[LinkBatch, IntArray]:
    """The distinct links, and which of them plays each role in each channel."""
    rounds = channel.rounds
    # A round that is never used repeats its neighbour, so that equal links match in any role.
    # The relay does not listen in the last round, and does not send in the first.
    index = np.arange(rounds)
    used = (index, np.minimum(index, rounds - 2), np.minimum(index + 1, rounds - 1))
    links = channel.links if relay else channel.links[:1]
    # The rounds lie along the first axis here, where NumPy compares them fastest.
    m = np.concatenate([link.m for link in links])
    snr = np.hstack([link.snr.T[order] for link, order in zip(links, used, strict=False)])
    lam = np.hstack([link.lam.T[order] for link, order in zip(links, used, strict=False)])
    # This rounds the last bits of each SNR away, in place.
    bits = snr.view(np.int64)
    bits += 1 << (ROUNDING_BITS - 1)
    bits &= -1 << ROUNDING_BITS
    uneven = ((snr != snr[0]) | (lam != lam[0])).any(axis=0)
    from_relay = np.arange(len(m)) >= RD * len(channel)
    every_start = uneven & from_relay
    columns = rounds if uneven.any() else 1
    chosen, which = distinct_rows([*snr[:columns], *lam[:columns], m, every_start])
    m, lam = m[chosen], lam.T[chosen]
    scale = snr.T[chosen] / m[:, None]
    noise = scale * (1 - lam) * (1 + lam)
    gain = scale * lam**2
    distinct = LinkBatch(m, noise, gain, every_start[chosen])
    return distinct, which.reshape(len(links), -1).T.copy()
