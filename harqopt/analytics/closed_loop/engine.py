"""Playing any rule on an episode: the rule chooses, and the engine counts the results.

A rule that goes by the reports alone chooses for all packets at once. One that also learns from
ACKs and NACKs makes its choices in the loop of `events.py`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.decoding import tally, tally_known
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.packets import Integers
from harqopt.analytics.closed_loop.totals import ROUNDS, SENT, STARTS, TOTALS

# A function that is told what share of some work is done, from 0 to 1.
Progress: TypeAlias = Callable[[float], None]

# The candidate of a packet that a rule does not send.
NOT_SENT = -1
# The totals are kept by blocks, whose scatter gives the interval of the loss. More blocks measure
# the scatter better, but their losses are independent only if each is many bursts long.
_MIN_BLOCKS = 4
_MAX_BLOCKS = 32
# Within those bounds, a block is at least this many bursts long.
_BURSTS_PER_BLOCK = 20
# Choosing is shown as this share of a play's progress, and decoding as the rest.
_CHOOSING_SHARE = 0.75


def no_progress(share: float) -> None:
    """The `Progress` of a caller that shows none."""


def part_of(progress: Progress, begin: float, end: float) -> Progress:
    """The progress of a part of the work, which takes the whole from `begin` to `end`."""
    return lambda share: progress(begin + share * (end - begin))


@dataclass(frozen=True, eq=False)
class Choices:
    """What a rule did in an episode.

    Attributes:
        candidate: (packets,), what each packet is sent as, or `NOT_SENT`.
        offset_db: the mean offset that the rule added to the reports, if it adds one.
        notes: the rule's assumptions and warnings, for the user.
    """

    candidate: Integers
    offset_db: float = math.nan
    notes: tuple[Note, ...] = ()


class Rule(Protocol):
    """A way to choose rates. It keeps no state between episodes, so it can be played on many."""

    def choose(self, episode: Episode, progress: Progress) -> Choices:
        """Choose for every packet. A rule that takes long should call `progress` as it goes."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A rule's choices, and the totals (blocks, TOTALS) of each block of scored packets."""

    choices: Choices
    block_totals: FloatArray


def play(episode: Episode, rule: Rule, progress: Progress = no_progress) -> Outcome:
    """Let `rule` choose, and decode each packet under its choice."""
    choices = rule.choose(episode, part_of(progress, 0, _CHOOSING_SHARE))
    block_totals = _block_totals(episode, choices.candidate, part_of(progress, _CHOOSING_SHARE, 1))
    return Outcome(choices, block_totals)


def blocks_of(packets: int, burst: float) -> IntArray:
    """The bounds of blocks of consecutive packets, whose losses are nearly independent.

    >>> blocks_of(1000, burst=10).tolist()
    [0, 200, 400, 600, 800, 1000]
    """
    count = np.clip(packets // (_BURSTS_PER_BLOCK * burst), _MIN_BLOCKS, _MAX_BLOCKS)
    return np.linspace(0, packets, int(count) + 1).round().astype(np.int64)


def _block_totals(episode: Episode, candidate: Integers, progress: Progress) -> FloatArray:
    """The totals (blocks, TOTALS) when each packet is sent as its `candidate`."""
    bounds = episode.first_scored + blocks_of(episode.scored_packets, episode.burst)
    if episode.packets.failed_rounds is None:
        totals = _decode_blocks(episode, candidate, bounds, progress)
    else:
        totals = tally_known(episode.link, episode.packets, candidate, bounds)
        progress(1)
    # A packet that is not sent still counts as a start, and takes one round.
    not_sent = np.diff(bounds) - totals[:, SENT]
    totals[:, STARTS] += not_sent
    totals[:, ROUNDS] += not_sent
    return totals


def _decode_blocks(
    episode: Episode, candidate: Integers, bounds: IntArray, progress: Progress
) -> FloatArray:
    """The totals (blocks, TOTALS) of the packets that are sent, which the modem decodes."""
    link, packets = episode.link, episode.packets
    # The packets of candidate c form the group c + 1. Group 0 is in no span, and is not sent.
    candidates = np.arange(len(link.formats))
    spans = np.column_stack([candidates + 1, candidates + 2])

    totals = np.zeros((len(bounds) - 1, TOTALS))
    for block, (begin, end) in enumerate(pairwise(bounds.tolist())):
        group = candidate[begin:end] + 1
        totals[block] = tally(link, packets, begin, group, candidates, spans).sum(axis=(0, 1))
        progress(end / len(packets))
    return totals
