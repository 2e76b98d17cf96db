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
from harqopt.analytics.model import Modem, Scheme
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.optimizer.channels import mcs_along, model_of
from harqopt.optimizer.closed_loop.packets import Packets
from harqopt.optimizer.closed_loop.setup import Conditions
from harqopt.results.policy.carrier import fitting_members, least_mbps_per_ltat

# Packets that are played at a time: they fit in the cache, and outweigh the cost of a call.
_CHUNK = 50_000
# The SNRs among which a first round's needs are sought, and halvings that find them to 1e-7 dB.
_LEAST_DB, _MOST_DB, _HALVINGS = -100.0, 150.0, 32


@dataclass(frozen=True, eq=False)
class ReplayedLink:
    """`gains` (members, rounds, 1) turns the trace's SNR into that which the modem hears."""

    modem: Modem
    combining: Combining
    schemes: tuple[Scheme, ...]
    gains: FloatArray
    allowed: IntArray  # the members within the caps on the rate and the index, and the carrier
    mbps_per_ltat: FloatArray | None  # of each member on the narrowest carrier, if there is one

    @classmethod
    def of(cls, conditions: Conditions) -> Self:
        model, rates = conditions.scenario.propagation, conditions.policy.rate_set
        mcs = mcs_along(model, rates, np.arange(len(rates)))
        gains = 10 ** ((np.array(model.source_power_db) - mcs.gap_db[:, None])[..., None] / 10)
        most_rate = conditions.limits.get("max_rate", math.inf)
        most_index = conditions.limits.get("max_rate_index", math.inf)
        is_allowed = (rates.rate <= most_rate) & (rates.index <= most_index)
        for table in conditions.tables:
            for scenario in table.scenarios:
                is_allowed &= fitting_members(scenario, rates)
        factors = [list(least_mbps_per_ltat(table, rates).values()) for table in conditions.tables]
        mbps = np.min(factors, axis=0) if all(factors) else None
        modem, schemes = model_of(model, rates).modem, tuple(mcs.schemes())
        return cls(modem, model.combining, schemes, gains, np.flatnonzero(is_allowed), mbps)

    def undecoded(self, member: int, snr: FloatArray) -> FloatArray:
        """As `Modem.undecoded`, from the trace's SNRs in the first few rounds or in all."""
        heard = snr * self.gains[member, : len(snr)]
        return self.modem.undecoded(heard, self.schemes[member], self.combining)

    def needed_db(self, member: int, bler: FloatArray) -> FloatArray:
        """The least SNR at which a first round fails no more often than each `bler`, or inf.

        Bisection finds it, since one round without fading fails less often at a higher SNR: an
        ideal code has one threshold, the nr model rises with the mutual information, and a user's
        curves are made monotone when they are read.
        """
        low, high = np.full(len(bler), _LEAST_DB), np.full(len(bler), _MOST_DB)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            fails = self.undecoded(member, np.exp(middle[None] * (math.log(10) / 10)))[0] > bler
            low, high = np.where(fails, middle, low), np.where(fails, high, middle)
        return np.where(high < _MOST_DB, high, np.inf)

    def ladder(self, bler: float) -> tuple[IntArray, FloatArray]:
        """An inner loop's members and their thresholds: the highest rate within `bler` at each SNR.

        Both ascend. The first member also serves below its threshold, as in a stack.
        """
        needs = [(float(self.needed_db(m, np.array([bler]))[0]), m) for m in self.allowed.tolist()]
        rungs: list[tuple[float, int]] = []
        for need, member in sorted(needs, key=lambda pair: (pair[0], -self.schemes[pair[1]].rate)):
            higher = not rungs or self.schemes[member].rate > self.schemes[rungs[-1][1]].rate
            if not rungs or (higher and math.isfinite(need)):
                rungs.append((min(need, _MOST_DB), member))
        thresholds_db, members = zip(*rungs, strict=True)
        return np.array(members), np.array(thresholds_db)

    def play(
        self,
        packets: Packets,
        member: Integers,
        blocks: IntArray,
        advance: Callable[[float], None] = lambda share: None,
    ) -> FloatArray:
        """The totals (blocks, TOTALS) when each packet is sent as `member`, or not at all for -1.

        Block b has the packets from `blocks[b]` up to `blocks[b + 1]`. `advance` hears what share
        of them is done.
        """
        totals, members = np.zeros((len(blocks) - 1, TOTALS)), np.arange(len(self.schemes))
        spans = np.column_stack([members + 1, members + 2])
        for block, (begin, end) in enumerate(pairwise(blocks.tolist())):
            sent = self.tally(packets, begin, member[begin:end] + 1, members, spans)
            totals[block] = sent.sum(axis=(0, 1))
            totals[block, [STARTS, ROUNDS]] += end - begin - totals[block, SENT]
            advance(end / len(packets))
        return totals

    def tally(
        self, packets: Packets, first: int, key: Integers, members: IntArray, spans: IntArray
    ) -> FloatArray:
        """The totals (rungs, keys, TOTALS) of the packets from `first` on, which have a `key` each.

        Rung r sends as `members[r]` those with keys from `spans[r, 0]` up to `spans[r, 1]`. Both
        ends ascend, and the last lies above every key.
        """
        key, totals = key.astype(np.int32, copy=False), np.zeros((len(spans), spans[-1, 1], TOTALS))
        rates = np.array([self.schemes[member].rate for member in members.tolist()])
        if isinstance(self.modem, IdealModem):  # for which sorting takes longer than decoding
            keys = np.arange(spans[-1, 1])
            rungs = np.column_stack([ends.searchsorted(keys, "right") for ends in spans.T[::-1]])
            gains, needed = self.gains[members, :, 0], np.expm1(rates * math.log(2))
            chase = self.combining is Combining.CHASE
            add_ideal_outcomes(
                key, first, packets.snr, packets.misheard, rungs, gains, needed, chase, totals
            )
        else:
            for at in range(0, len(key), _CHUNK):
                self._add(packets, first + at, key[at : at + _CHUNK], members, spans, totals)
        totals[..., STARTS] = totals[..., SENT]
        totals[..., BITS] = rates[:, None] * (totals[..., SENT] - totals[..., LOST])
        if self.mbps_per_ltat is not None:
            totals[..., MEGABITS] = self.mbps_per_ltat[members, None] * totals[..., BITS]
        return totals

    def _add(
        self,
        packets: Packets,
        first: int,
        key: Integers,
        members: IntArray,
        spans: IntArray,
        totals: FloatArray,
    ) -> None:
        """Sort the packets by key, so that the modem gets all those of a rung at once."""
        snr, luck = np.empty((len(packets.snr), len(key))), np.empty(len(key))
        misheard = np.empty(len(key), packets.misheard.dtype)
        unsorted = packets.snr, packets.luck, packets.misheard
        edges = sort_packets(key, totals.shape[1], first, *unsorted, snr, luck, misheard)
        for member, (low, high), sums in zip(members.tolist(), spans.tolist(), totals, strict=True):
            if (begin := edges[low]) < (end := edges[high]):
                undecoded = self.undecoded(member, snr[:, begin:end])
                groups = edges[low : high + 1] - begin
                add_outcomes(undecoded, luck[begin:end], misheard[begin:end], groups, sums[low:])
