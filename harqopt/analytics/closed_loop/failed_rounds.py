"""Decoding every packet of a flat channel as every candidate, with few calls of the modem.

No modem decodes less when an SNR rises. So after k rounds, a packet is undecoded no more often than
if all k had the least of their SNRs, and no less often than if all had the most. A table of such
steady channels thus bounds the packet's failed rounds from both sides. The modem is asked only
where the bounds differ. The result is that of asking it always.
"""

import math
from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray, IntArray, Singles
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x16 import WIDTH, broadcast, if_less, load, padded, store
from harqopt.analytics.closed_loop.engine import Progress, no_progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.packets import UNKNOWN, Integers

# The steady channels span these SNRs. A packet beyond them is bounded from one side only.
_LOWEST_DB = -40.0
_HIGHEST_DB = 60.0
# They lie this far apart. A finer table settles more packets, but no longer fits in the cache.
_STEP_DB = 0.1
# This many packets are decoded at a time. They fit in the cache, and outweigh the cost of a call.
_CHUNK_PACKETS = 50_000
# The table has single precision, so a draw this near a bound, relatively, is left in doubt.
_ROUNDING = 1e-5


def decoded(
    episode: Episode, progress: Progress = no_progress, candidates: IntArray | None = None
) -> Episode:
    """The episode with its packets' `failed_rounds`, which take a byte for each candidate.

    Only `candidates` may then be sent; by default they are those that the link allows. An episode
    that has its `failed_rounds` is returned as it is.
    """
    link, packets = episode.link, episode.packets
    if packets.failed_rounds is not None:
        return episode
    if candidates is None:
        candidates = link.allowed

    steady = _steady_table(link, candidates)
    failed_rounds = np.full((len(packets), len(link.formats)), UNKNOWN, np.uint8)
    for first in range(0, len(packets), _CHUNK_PACKETS):
        chunk = slice(first, min(first + _CHUNK_PACKETS, len(packets)))
        snr = np.ascontiguousarray(packets.snr[:, chunk])
        failed = _decode(link, candidates, steady, snr, packets.decode_draw[chunk])
        if np.array_equal(candidates, np.arange(len(link.formats))):
            # This copy is several times quicker than one by columns.
            failed_rounds[chunk] = failed
        else:
            failed_rounds[chunk, candidates] = failed
        progress(chunk.stop / len(packets))
    return replace(episode, packets=replace(packets, failed_rounds=failed_rounds))


def _steady_table(link: PacketLink, candidates: IntArray) -> Singles:
    """The probability (steps + 2, rounds, candidates) of no decoding, if all rounds have one SNR.

    The first row is 1 and the last is 0. They bound the SNRs below and above the steps. The last
    axis is padded to whole vectors.
    """
    steps = round((_HIGHEST_DB - _LOWEST_DB) / _STEP_DB) + 1
    snr = 10 ** ((_LOWEST_DB + _STEP_DB * np.arange(steps)) / 10)
    table = np.zeros((steps + 2, link.rounds, padded(len(candidates))), np.float32)
    table[0] = 1
    for column, candidate in enumerate(candidates.tolist()):
        table[1:-1, :, column] = link.undecoded(candidate, np.tile(snr, (link.rounds, 1))).T
    return table


def _decode(
    link: PacketLink, candidates: IntArray, steady: Singles, snr: FloatArray, draw: FloatArray
) -> Integers:
    """The failed rounds (packets, candidates) of packets with the SNRs (rounds, packets)."""
    with np.errstate(divide="ignore"):
        position = (np.log(snr) * (10 / math.log(10)) - _LOWEST_DB) / _STEP_DB + 1
    row_below = position.clip(0, len(steady) - 2).astype(np.int32)
    failed = np.empty((len(draw), len(candidates)), np.uint8)
    in_doubt = np.empty((len(candidates), len(draw) + 1), np.int32)
    doubts = _bound(steady, row_below, draw, failed, in_doubt)

    for column, candidate in enumerate(candidates.tolist()):
        asked = in_doubt[column, : doubts[column]].astype(np.int64)
        if len(asked):
            most = failed[asked, column]
            # The modem decodes neighbours together, and stops once all of them have succeeded.
            asked = asked[most.argsort(kind="stable")]
            undecoded = link.undecoded(candidate, snr[: most.max()].take(asked, axis=1))
            failed[asked, column] = (undecoded > draw[asked]).sum(axis=0, dtype=np.uint8)
    return failed


@compiled
def _bound(
    steady: Singles, row_below: Integers, draw: FloatArray, failed: Integers, in_doubt: Integers
) -> IntArray:
    """Fill in the most rounds that may have `failed`, in the shape (packets, candidates).

    Each candidate's row of `in_doubt` gets the packets of which fewer rounds may have failed, and
    their numbers are returned. `row_below` (rounds, packets) is the row of `steady` below each SNR.
    """
    _, rounds, width = steady.shape
    fewest, most = np.empty(width, np.float32), np.empty(width, np.float32)
    doubts = np.zeros(failed.shape[1], np.int64)
    for packet in range(len(draw)):
        low_draw, high_draw = draw[packet] * (1 - _ROUNDING), draw[packet] * (1 + _ROUNDING)
        for first in range(0, width, WIDTH):
            weakest = strongest = row_below[0, packet]
            surely_failed = maybe_failed = broadcast(0.0)
            # A round fails only if all before it did. So the first sure success ends the count.
            may_fail = broadcast(1.0)
            for k in range(rounds):
                weakest = min(weakest, row_below[k, packet])
                strongest = max(strongest, row_below[k, packet])
                if_strongest = load(steady, ((strongest + 1) * rounds + k) * width + first)
                if_weakest = load(steady, (weakest * rounds + k) * width + first)
                surely_failed = if_less(high_draw, if_strongest, k + 1.0, surely_failed)
                may_fail = if_less(low_draw, if_weakest, may_fail, 0.0)
                maybe_failed = maybe_failed + may_fail
            store(fewest, first, surely_failed)
            store(most, first, maybe_failed)
        for column in range(np.uintp(len(doubts))):
            failed[np.uintp(packet), column] = np.uint8(most[column])
            # The packet is written in any case, since an unpredictable branch is slow.
            in_doubt[column, np.uintp(doubts[column])] = packet
            doubts[column] += fewest[column] < most[column]
    return doubts
