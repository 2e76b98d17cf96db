"""Decoding every packet of a flat channel as every candidate, with few calls of the modem.

No modem decodes less when an SNR rises. So after k rounds, a packet is undecoded no more often than
if all k had the least of their SNRs, and no less often than if all had the most. A table of such
steady channels thus bounds the packet's failed rounds from both sides. The modem is asked only
where the bounds differ, and only about the rounds in doubt. The result is that of asking it always.
"""

import math
from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import compiled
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
_CHUNK_PACKETS = 2**15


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
        by_candidate = _decode(link, candidates, steady, snr, packets.decode_draw[chunk])
        failed_rounds[chunk, candidates] = by_candidate.T
        progress(chunk.stop / len(packets))
    return replace(episode, packets=replace(packets, failed_rounds=failed_rounds))


def _steady_table(link: PacketLink, candidates: IntArray) -> FloatArray:
    """The probability (steps + 2, rounds, candidates) of no decoding, if all rounds have one SNR.

    The first row is 1 and the last is 0. They bound the SNRs below and above the steps.
    """
    steps = round((_HIGHEST_DB - _LOWEST_DB) / _STEP_DB) + 1
    snr = 10 ** ((_LOWEST_DB + _STEP_DB * np.arange(steps)) / 10)
    table = np.zeros((steps + 2, link.rounds, len(candidates)))
    table[0] = 1
    for column, candidate in enumerate(candidates.tolist()):
        table[1:-1, :, column] = link.undecoded(candidate, np.tile(snr, (link.rounds, 1))).T
    return table


def _decode(
    link: PacketLink, candidates: IntArray, steady: FloatArray, snr: FloatArray, draw: FloatArray
) -> Integers:
    """The failed rounds (candidates, packets) of packets with the SNRs (rounds, packets)."""
    with np.errstate(divide="ignore"):
        position = (np.log(snr) * (10 / math.log(10)) - _LOWEST_DB) / _STEP_DB + 1
    row_below = position.clip(0, len(steady) - 2).astype(np.int32)
    failed, rounds_in_doubt = np.empty((2, len(candidates), len(draw)), np.uint8)
    _bound(steady, row_below, draw, failed, rounds_in_doubt)

    for column, candidate in enumerate(candidates.tolist()):
        for rounds in range(1, link.rounds + 1):
            asked = np.flatnonzero(rounds_in_doubt[column] == rounds)
            if len(asked):
                undecoded = link.undecoded(candidate, snr[:rounds].take(asked, axis=1))
                failed[column, asked] = (undecoded > draw[asked]).sum(axis=0, dtype=np.uint8)
    return np.asarray(failed)


@compiled
def _bound(
    steady: FloatArray,
    row_below: Integers,
    draw: FloatArray,
    failed: Integers,
    rounds_in_doubt: Integers,
) -> None:
    """Fill in the most rounds that may have `failed`, in the shape (candidates, packets).

    `rounds_in_doubt` gets the same number, or 0 where no fewer may have failed. `row_below`
    (rounds, packets) is the row of `steady` just below each SNR.
    """
    _, rounds, candidates = steady.shape
    fewest, most = np.empty(candidates, np.int64), np.empty(candidates, np.int64)
    for packet in range(len(draw)):
        fewest[:] = 0
        most[:] = 0
        weakest = strongest = row_below[0, packet]
        packet_draw = draw[packet]
        for k in range(rounds):
            weakest = min(weakest, row_below[k, packet])
            strongest = max(strongest, row_below[k, packet])
            below, above = np.uintp(weakest), np.uintp(strongest + 1)
            # A round fails only if all before it did. So the first sure success ends the count.
            for column in range(candidates):
                surely_fails = steady[above, k, column] > packet_draw
                fewest[column] = k + 1 if surely_fails else fewest[column]
                may_fail = steady[below, k, column] > packet_draw
                most[column] += may_fail & (most[column] == k)
        for column in range(candidates):
            failed[column, packet] = most[column]
            rounds_in_doubt[column, packet] = most[column] if fewest[column] < most[column] else 0
