"""The link that all rules share: the policy's modem, gaps, powers and combining."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Combining
from harqopt.analytics.closed_loop.kernels import (
    BITS,
    LOST,
    MEGABITS,
    ROUNDS,
    SENT,
    STARTS,
    TOTALS,
    Integers,
    add_ideal_outcomes,
    add_outcomes,
    sort_packets,
)
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.optimizer.channels import mcs_of, model_of
from harqopt.optimizer.closed_loop.packets import Packets
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.results.policy.carrier import eligibility_in, least_mbps_per_ltat

# Packets that are played at a time: they fit in the cache, and outweigh the cost of a call.
_CHUNK = 50_000
# The SNRs among which a first round's needs are sought, and halvings that find them to 1e-7 dB.
_MIN_DB, _MAX_DB, _HALVINGS = -100.0, 150.0, 32


@dataclass(frozen=True, eq=False)
class ReplayedLink:
    """`gains` (members, rounds, 1) turns the trace's SNR into that which the modem hears."""

    modem: Modem
    combining: Combining
    schemes: tuple[TransportFormat, ...]
    gains: FloatArray
    allowed: IntArray  # the members within the caps on the rate and the index, and the carrier
    mbps_per_ltat: FloatArray | None  # of each member on the narrowest carrier, if there is one

    @classmethod
    def of(cls, conditions: ReplaySetup) -> Self:
        model, rates = conditions.scenario.propagation, conditions.policy.rate_set
        mcs = mcs_of(model.setup(), rates, np.arange(len(rates)))
        gains = 10 ** ((np.array(model.source_power_db) - mcs.gap_db[:, None])[..., None] / 10)
        is_allowed = np.ones(len(rates), dtype=bool)
        for table in conditions.tables:
            for scenario in table.scenarios:
                is_allowed &= eligibility_in(scenario, rates).allowed
        factors = [list(least_mbps_per_ltat(table, rates).values()) for table in conditions.tables]
        mbps = np.min(factors, axis=0) if all(factors) else None
        modem, schemes = model_of(model.setup(), rates).modem, tuple(mcs.schemes())
        return cls(modem, model.combining, schemes, gains, np.flatnonzero(is_allowed), mbps)

    def undecoded(self, candidate: int, snr: FloatArray) -> FloatArray:
        """As `Modem.undecoded`, from the trace's SNRs in the first few rounds or in all."""
        heard = snr * self.gains[candidate, : len(snr)]
        return self.modem.undecoded(heard, self.schemes[candidate], self.combining)

    def needed_db(self, candidate: int, bler: FloatArray) -> FloatArray:
        """The least SNR at which a first round fails no more often than each `bler`, or inf.

        Bisection finds it, since one round without fading fails less often at a higher SNR: an
        ideal code has one threshold, the nr model rises with the mutual information, and a user's
        curves are made monotone when they are read.
        """
        low, high = np.full(len(bler), _MIN_DB), np.full(len(bler), _MAX_DB)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            fails = self.undecoded(candidate, np.exp(middle[None] * (math.log(10) / 10)))[0] > bler
            low, high = np.where(fails, middle, low), np.where(fails, high, middle)
        return np.where(high < _MAX_DB, high, np.inf)

    def ladder(self, bler: float) -> tuple[IntArray, FloatArray]:
        """An inner loop's members and their thresholds: the highest rate within `bler` at each SNR.

        Both ascend. The first member also serves below its threshold, as in a stack.
        """
        needs = [(float(self.needed_db(m, np.array([bler]))[0]), m) for m in self.allowed.tolist()]
        rungs: list[tuple[float, int]] = []
        for need, candidate in sorted(
            needs, key=lambda pair: (pair[0], -self.schemes[pair[1]].rate)
        ):
            higher = not rungs or self.schemes[candidate].rate > self.schemes[rungs[-1][1]].rate
            if not rungs or (higher and math.isfinite(need)):
                rungs.append((min(need, _MAX_DB), candidate))
        thresholds_db, candidates = zip(*rungs, strict=True)
        return np.array(candidates), np.array(thresholds_db)

    def play(
        self,
        packets: Packets,
        candidate: Integers,
        blocks: IntArray,
        advance: Callable[[float], None] = lambda share: None,
    ) -> FloatArray:
        """The totals (blocks, TOTALS) when each packet is sent as `candidate`; -1 sends nothing.

        Block b has the packets from `blocks[b]` up to `blocks[b + 1]`. `advance` hears what share
        of them is done.
        """
        totals, candidates = np.zeros((len(blocks) - 1, TOTALS)), np.arange(len(self.schemes))
        spans = np.column_stack([candidates + 1, candidates + 2])
        for block, (begin, end) in enumerate(pairwise(blocks.tolist())):
            sent = self.tally(packets, begin, candidate[begin:end] + 1, candidates, spans)
            totals[block] = sent.sum(axis=(0, 1))
            totals[block, [STARTS, ROUNDS]] += end - begin - totals[block, SENT]
            advance(end / len(packets))
        return totals

    def tally(
        self, packets: Packets, first: int, key: Integers, candidates: IntArray, spans: IntArray
    ) -> FloatArray:
        """The totals (rungs, keys, TOTALS) of the packets from `first` on, which have a `key` each.

        Rung r sends as `candidates[r]` those with keys from `spans[r, 0]` up to `spans[r, 1]`. Both
        ends ascend, and the last lies above every key.
        """
        key, totals = key.astype(np.int32, copy=False), np.zeros((len(spans), spans[-1, 1], TOTALS))
        rates = np.array([self.schemes[candidate].rate for candidate in candidates.tolist()])
        if isinstance(self.modem, IdealModem):  # for which sorting takes longer than decoding
            keys = np.arange(spans[-1, 1])
            rungs = np.column_stack([ends.searchsorted(keys, "right") for ends in spans.T[::-1]])
            gains, needed = self.gains[candidates, :, 0], np.expm1(rates * math.log(2))
            chase = self.combining is Combining.CHASE
            add_ideal_outcomes(
                key, first, packets.snr, packets.misheard, rungs, gains, needed, chase, totals
            )
        else:
            for at in range(0, len(key), _CHUNK):
                self._add(packets, first + at, key[at : at + _CHUNK], candidates, spans, totals)
        totals[..., STARTS] = totals[..., SENT]
        totals[..., BITS] = rates[:, None] * (totals[..., SENT] - totals[..., LOST])
        if self.mbps_per_ltat is not None:
            totals[..., MEGABITS] = self.mbps_per_ltat[candidates, None] * totals[..., BITS]
        return totals

    def _add(
        self,
        packets: Packets,
        first: int,
        key: Integers,
        candidates: IntArray,
        spans: IntArray,
        totals: FloatArray,
    ) -> None:
        """Sort the packets by key, so that the modem gets all those of a rung at once."""
        snr, luck = np.empty((len(packets.snr), len(key))), np.empty(len(key))
        misheard = np.empty(len(key), packets.misheard.dtype)
        unsorted = packets.snr, packets.luck, packets.misheard
        edges = sort_packets(key, totals.shape[1], first, *unsorted, snr, luck, misheard)
        for candidate, (low, high), sums in zip(
            candidates.tolist(), spans.tolist(), totals, strict=True
        ):
            if (begin := edges[low]) < (end := edges[high]):
                undecoded = self.undecoded(candidate, snr[:, begin:end])
                groups = edges[low : high + 1] - begin
                add_outcomes(undecoded, luck[begin:end], misheard[begin:end], groups, sums[low:])
