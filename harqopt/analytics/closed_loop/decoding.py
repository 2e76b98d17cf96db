"""Decoding many packets of an episode at once, each under one candidate or several.

A packet that fails its first f rounds, and may use at most n, is lost if f ≥ n, and uses
min(f + 1, n) rounds. Here n is the link's number of rounds, or the round of the packet's lost NACK
if that comes sooner.
"""

import math

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt.analytics.channel import Combining
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.packets import UNKNOWN, Integers, Packets, SampledSnrs
from harqopt.analytics.closed_loop.totals import (
    BITS,
    FIRST_FAILED,
    LOST,
    MEGABITS,
    ROUNDS,
    SENT,
    STARTS,
    TOTALS,
)
from harqopt.analytics.modems.ideal import IdealModem

# This many packets are sorted at a time. They fit in the cache, and outweigh the cost of a call.
_CHUNK_PACKETS = 50_000


def tally(
    link: PacketLink,
    packets: Packets,
    first: int,
    group: Integers,
    candidates: IntArray,
    spans: IntArray,
) -> FloatArray:
    """The totals (candidates, groups, TOTALS) of consecutive packets, which come in groups.

    Args:
        first: the first of those packets.
        group: for each of them, the number of its group, such as that of its report.
        candidates: what the packets are sent as. Row r of the result belongs to `candidates[r]`.
        spans: (candidates, 2). Row r takes the groups from `spans[r, 0]` up to `spans[r, 1]`.
            Spans may overlap. Both ends ascend, and the last lies above every group.
    """
    group = group.astype(np.int32, copy=False)
    formats = [link.formats[candidate] for candidate in candidates.tolist()]
    # All layers have the same SNR, so the rate of one decides whether an ideal code is decoded.
    rates = np.array([transport_format.rate for transport_format in formats])
    groups = spans[-1, 1]
    totals = np.zeros((len(spans), groups, TOTALS))

    # Group g lies in the spans of the rows from `first_row[g]` up to `end_row[g]`.
    first_row = spans[:, 1].searchsorted(np.arange(groups), "right")
    end_row = spans[:, 0].searchsorted(np.arange(groups), "right")
    rows = np.column_stack([first_row, end_row])

    if packets.failed_rounds is None and isinstance(packets.snr, SampledSnrs):
        packets, first = packets.part(slice(first, first + len(group))), 0

    if packets.failed_rounds is not None:
        failed_rounds, lost_nack_round = packets.failed_rounds, packets.lost_nack_round
        _add_known_outcomes(
            group, first, failed_rounds, lost_nack_round, rows, candidates, link.rounds, totals
        )
        _refuse_unknown(failed_rounds, candidates, totals)
    elif isinstance(link.modem, IdealModem):
        assert isinstance(packets.snr, np.ndarray)
        # An ideal code is decoded in place, since sorting its packets would take longer.
        _add_ideal_outcomes(
            group,
            first,
            packets.snr,
            packets.lost_nack_round,
            rows,
            link.gains[candidates, :, 0],
            np.expm1(rates * math.log(2)),
            link.combining is Combining.CHASE,
            totals,
        )
    else:
        for offset in range(0, len(group), _CHUNK_PACKETS):
            chunk = group[offset : offset + _CHUNK_PACKETS]
            _add_modem_outcomes(link, packets, first + offset, chunk, candidates, spans, totals)
    return _completed(link, candidates, totals)


def tally_known(
    link: PacketLink, packets: Packets, candidate: Integers, bounds: IntArray
) -> FloatArray:
    """The totals (blocks, TOTALS) of packets that have their `failed_rounds`.

    Block b has the packets from `bounds[b]` up to `bounds[b + 1]`. Each is sent as its `candidate`,
    or left out if that is negative. This is `tally` at several times its speed, for one rule.
    """
    assert packets.failed_rounds is not None
    candidates = np.arange(len(link.formats))
    # This counts the packets by candidate, block, most rounds allowed and failed rounds.
    counts = np.zeros((len(candidates), len(bounds) - 1, link.rounds, link.rounds + 1), np.int64)
    _count_known(candidate, bounds, packets.failed_rounds, packets.lost_nack_round, counts)

    allowed, failed = np.ogrid[1 : link.rounds + 1, : link.rounds + 1]
    of_one = np.zeros((*counts.shape[2:], TOTALS))
    of_one[..., SENT] = 1
    of_one[..., LOST] = failed >= allowed
    of_one[..., FIRST_FAILED] = failed > 0
    of_one[..., ROUNDS] = np.minimum(failed + 1, allowed)
    totals = np.tensordot(counts, of_one, 2)
    _refuse_unknown(packets.failed_rounds, candidates, totals)
    return np.asarray(_completed(link, candidates, totals).sum(axis=0))


def _refuse_unknown(failed_rounds: Integers, candidates: IntArray, totals: FloatArray) -> None:
    if totals[failed_rounds[0, candidates] == UNKNOWN].any():
        raise ValueError("a packet was sent as a candidate that the episode has left out")


def _completed(link: PacketLink, candidates: IntArray, totals: FloatArray) -> FloatArray:
    """Fill in the starts and the bits of totals (candidates, groups, TOTALS), and return those."""
    formats = [link.formats[candidate] for candidate in candidates.tolist()]
    total_rates = np.array([one.rate * one.layers for one in formats])
    totals[..., STARTS] = totals[..., SENT]
    totals[..., BITS] = total_rates[:, None] * (totals[..., SENT] - totals[..., LOST])
    if link.mbps_per_ltat is not None:
        totals[..., MEGABITS] = link.mbps_per_ltat[candidates, None] * totals[..., BITS]
    return totals


def _add_modem_outcomes(
    link: PacketLink,
    packets: Packets,
    first: int,
    group: Integers,
    candidates: IntArray,
    spans: IntArray,
    totals: FloatArray,
) -> None:
    """Add to the `totals` of `tally`. Sorted by group, a candidate's packets take one call."""
    assert isinstance(packets.snr, np.ndarray)
    snr = np.empty((len(packets.snr), len(group)))
    decode_draw = np.empty(len(group))
    lost_nack_round = np.empty(len(group), packets.lost_nack_round.dtype)
    bounds = _sort_by_group(
        group,
        totals.shape[1],
        first,
        packets.snr,
        packets.decode_draw,
        packets.lost_nack_round,
        snr,
        decode_draw,
        lost_nack_round,
    )
    for row, (low, high) in enumerate(spans.tolist()):
        begin, end = bounds[low], bounds[high]
        if begin == end:
            continue
        _add_outcomes(
            link.undecoded(int(candidates[row]), snr[:, begin:end]),
            decode_draw[begin:end],
            lost_nack_round[begin:end],
            bounds[low : high + 1] - begin,
            totals[row, low:],
        )


# The kernels below index by `np.uintp` in their inner loops, which spares Numba's test for a
# negative index. They add booleans to counts, since an unpredictable branch is slow.


@compiled
def _sort_by_group(
    group: Integers,
    groups: int,
    first: int,
    snr: FloatArray,
    decode_draw: FloatArray,
    lost_nack_round: Integers,
    sorted_snr: FloatArray,
    sorted_decode_draw: FloatArray,
    sorted_lost_nack_round: Integers,
) -> IntArray:
    """Fill in the sorted arrays by a counting sort, and return the bounds (groups + 1,) in them.

    The arrays are arguments, since a kernel that returned several would turn a Ctrl-C into a
    SystemError.
    """
    sizes = np.zeros(groups + 1, np.int64)
    for packet_group in group:
        sizes[packet_group + 1] += 1
    bounds = np.cumsum(sizes)

    next_free = bounds.copy()
    order = np.empty(len(group), np.uintp)
    for offset, packet_group in enumerate(group):
        order[next_free[packet_group]] = first + offset
        next_free[packet_group] += 1

    for k in range(len(snr)):
        for place, packet in enumerate(order):
            sorted_snr[k, place] = snr[k, packet]
    for place, packet in enumerate(order):
        sorted_decode_draw[place] = decode_draw[packet]
        sorted_lost_nack_round[place] = lost_nack_round[packet]
    return bounds


@compiled
def _add_outcomes(
    undecoded: FloatArray,
    decode_draw: FloatArray,
    lost_nack_round: Integers,
    bounds: IntArray,
    totals: FloatArray,
) -> None:
    """Add the packets from `bounds[g]` up to `bounds[g + 1]` to `totals[g]`, for each group g.

    A round fails if `undecoded` (rounds, packets) is above the packet's draw. That probability
    never rises from round to round, so the failed rounds are the first ones.
    """
    rounds, packets = undecoded.shape
    failed_rounds = np.zeros(packets, np.uint8)
    for k in range(rounds):
        for packet in range(packets):
            failed_rounds[packet] += undecoded[k, packet] > decode_draw[packet]

    for group in range(len(bounds) - 1):
        lost = first_failed = used_rounds = 0
        for packet in range(np.uintp(bounds[group]), np.uintp(bounds[group + 1])):
            failed = np.int64(failed_rounds[packet])
            max_rounds = np.minimum(lost_nack_round[packet], rounds)
            lost += int(failed >= max_rounds)
            first_failed += int(failed > 0)
            used_rounds += int(min(failed + 1, max_rounds))
        totals[group, SENT] += bounds[group + 1] - bounds[group]
        totals[group, LOST] += lost
        totals[group, FIRST_FAILED] += first_failed
        totals[group, ROUNDS] += used_rounds


@compiled
def _count_known(
    candidate: Integers,
    bounds: IntArray,
    failed_rounds: Integers,
    lost_nack_round: Integers,
    counts: IntArray,
) -> None:
    """Fill in the `counts` of `tally_known`."""
    rounds = counts.shape[2]
    for block in range(len(bounds) - 1):
        for packet in range(np.uintp(bounds[block]), np.uintp(bounds[block + 1])):
            if candidate[packet] >= 0:
                sent = np.uintp(candidate[packet])
                allowed = min(np.int64(lost_nack_round[packet]), rounds)
                failed = min(np.int64(failed_rounds[packet, sent]), rounds)
                counts[sent, block, np.uintp(allowed - 1), np.uintp(failed)] += 1


@compiled
def _add_known_outcomes(
    group: Integers,
    first: int,
    failed_rounds: Integers,
    lost_nack_round: Integers,
    rows: IntArray,
    candidates: IntArray,
    rounds: int,
    totals: FloatArray,
) -> None:
    """Add the packets from `first` on to the `totals` of `tally`, from their `failed_rounds`.

    A packet of group g counts in each row from `rows[g, 0]` up to `rows[g, 1]`.
    """
    for offset in range(len(group)):
        packet = np.uintp(first + offset)
        packet_group = np.uintp(group[offset])
        max_rounds = np.minimum(lost_nack_round[packet], rounds)
        for row in range(np.uintp(rows[packet_group, 0]), np.uintp(rows[packet_group, 1])):
            failed = np.int64(failed_rounds[packet, np.uintp(candidates[row])])
            totals[row, packet_group, SENT] += 1
            totals[row, packet_group, LOST] += failed >= max_rounds
            totals[row, packet_group, FIRST_FAILED] += failed > 0
            totals[row, packet_group, ROUNDS] += min(failed + 1, max_rounds)


@compiled
def _add_ideal_outcomes(
    group: Integers,
    first: int,
    snr: FloatArray,
    lost_nack_round: Integers,
    rows: IntArray,
    gains: FloatArray,
    needed: FloatArray,
    chase: bool,
    totals: FloatArray,
) -> None:
    """Add the packets from `first` on to the `totals` of `tally`, as `IdealModem` decodes them.

    A packet of group g counts in each row from `rows[g, 0]` up to `rows[g, 1]`. With the SNRs γ
    that the modem hears, it is decoded once Π(1 + γ) − 1, or Σγ with Chase combining, reaches
    `needed[row]`, which is 2^rate − 1. That form takes no logarithm.
    """
    rounds = len(snr)
    for offset in range(len(group)):
        packet = np.uintp(first + offset)
        packet_group = np.uintp(group[offset])
        max_rounds = np.minimum(lost_nack_round[packet], rounds)
        for row in range(np.uintp(rows[packet_group, 0]), np.uintp(rows[packet_group, 1])):
            totals[row, packet_group, SENT] += 1
            combined = snr[0, packet] * gains[row, 0]
            used_rounds = 1
            if combined < needed[row]:
                while combined < needed[row] and used_rounds < max_rounds:
                    heard = snr[used_rounds, packet] * gains[row, used_rounds]
                    combined += heard if chase else heard * (1 + combined)
                    used_rounds += 1
                totals[row, packet_group, FIRST_FAILED] += 1
                totals[row, packet_group, LOST] += combined < needed[row]
            totals[row, packet_group, ROUNDS] += used_rounds
