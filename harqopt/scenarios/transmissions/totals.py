"""What became of a log's packets over all their rounds, which tells whether a change has worked."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, IntArray
from harqopt._distinct import narrowed
from harqopt._notes import Note
from harqopt._text import counted

# `--rounds` is doubted only on this many packets or more. Fewer may be due to lost lines.
_LEAST_DOUBTFUL = 5
# Every retransmission keeps its TBS, but a stack may give a few packets up early.
_NEARLY_ALL = 0.9
# New packets are not believed to have kept their TBS if the chance of that is below this.
_LEAST_CHANCE = 1e-3


@dataclass(frozen=True)
class PacketTotals:
    """Sums over the packets that ended within a log.

    Attributes:
        packets: how many there are.
        first_failures: those whose first round failed.
        lost: those that no round decoded.
        may_hide_losses: whether a lost packet and the next of its process may count as one.
        transmissions: all their rounds.
        delivered_tbs: the TBS of the decoded ones, in the log's unit, or 0 if it is not logged.
        prbs: the resource blocks of all their rounds, or 0 likewise.
    """

    packets: int
    first_failures: int
    lost: int
    may_hide_losses: bool
    transmissions: int
    delivered_tbs: int
    prbs: int


def packet_totals(
    starts_process: BoolArray,
    is_first: BoolArray,
    failed: BoolArray,
    tbs: IntArray,
    prbs: IntArray,
    *,
    rounds: int | None,
    is_by_history: bool,
) -> PacketTotals:
    """The totals of rows that are in order of HARQ process, and within each of time.

    Args:
        starts_process: whether a row is the first of its process, (rows,).
        is_first: the rows that surely start a packet.
        failed: those that were not decoded.
        tbs: each row's transport block size.
        prbs: its resource blocks.
        rounds: the most transmissions that a packet has, if that is known.
        is_by_history: whether `is_first` misses a packet of the same TBS as a lost one before it.
    """
    starts = is_first | starts_process
    if is_by_history and rounds is not None:
        is_first = is_first | ((_rows_since(starts) % rounds == 0) & ~starts)
        starts |= is_first
    first = narrowed(np.flatnonzero(starts))
    last = narrowed(np.flatnonzero(np.r_[starts[1:], True]))
    lengths = (last - first).astype(np.int32) + 1
    # A packet that failed has ended if its process went on with another, or its rounds are used up.
    has_successor = np.r_[~starts_process[first[1:]], False]
    is_whole = is_first[first] & (~failed[last] | has_successor | (lengths == rounds))
    is_counted = np.repeat(is_whole, lengths)
    first, last = first[is_whole], last[is_whole]
    has_sizes = (tbs > 0).all() and (prbs > 0).all()
    return PacketTotals(
        packets=len(first),
        first_failures=int(failed[first].sum()),
        lost=int(failed[last].sum()),
        may_hide_losses=is_by_history and rounds is None,
        transmissions=int(is_counted.sum()),
        delivered_tbs=int(tbs[last[~failed[last]]].sum()) if has_sizes else 0,
        prbs=int(prbs[is_counted].sum()) if has_sizes else 0,
    )


def doubts_about_rounds(
    starts_process: BoolArray,
    is_first: BoolArray,
    failed: BoolArray,
    is_rv_0: BoolArray,
    tbs: IntArray,
    *,
    rounds: int,
) -> Iterator[Note]:
    """A note if the history of the processes does not bear out that a packet has `rounds`.

    The arrays are as in `packet_totals`. After a packet's true last round comes new data, with RV 0
    and often with another TBS. After an earlier round, the TBS always stays.
    """
    starts = is_first | starts_process
    # From here on, each array is about a row and the next one.
    has_successor = ~starts_process[1:]
    fails, goes_on = failed[:-1] & has_successor, ~starts[1:]
    round_number = _rows_since(starts)[:-1] + 1

    fails_last = fails & (round_number == rounds)
    overruns = fails_last & goes_on
    count = int(overruns.sum())
    if count >= max(_LEAST_DOUBTFUL, _NEARLY_ALL * fails_last.sum()):
        follows_ack = ~failed[:-1] & has_successor
        keeps_tbs = follows_ack & (tbs[1:] == tbs[:-1])
        kept_share = (keeps_tbs.sum() + 1) / (follows_ack.sum() + 1)
        has_later_rvs = 2 * (overruns & ~is_rv_0[1:]).sum() > count
        text = (
            f"after {count:,} of {counted(int(fails_last.sum()), 'failure')} in round {rounds}, "
            "the HARQ process goes on as with a retransmission"
        )
        remedy = "In srsRAN, --rounds is one more than max_nof_harq_retxs."
        if has_later_rvs or kept_share**count < _LEAST_CHANCE:
            text += f", so --rounds {rounds} seems too few, and the counted loss too high."
            yield Note.suspect(f"{text} {remedy}", warns=True)
        else:
            text += f". They count as lost by --rounds {rounds}, which this log cannot confirm."
            yield Note.caveat(f"{text} {remedy}")

    given_up_after = round_number[fails & ~goes_on]
    packets = np.bincount(given_up_after, minlength=1)
    usual = int(packets.argmax())
    if usual < rounds and packets[usual] >= max(_LEAST_DOUBTFUL, len(given_up_after) / 2):
        yield Note.suspect(
            f"{packets[usual]:,} packets were given up after {counted(usual, 'round')}, so "
            f"--rounds {rounds} seems too many, which can hide losses. Give the cell's own.",
            warns=True,
        )


def _rows_since(starts: BoolArray) -> IntArray:
    """How many rows each lies after the last of `starts`."""
    rows = narrowed(np.arange(len(starts) + 1))[:-1]
    since: IntArray = rows - np.maximum.accumulate(np.where(starts, rows, 0))
    return since
