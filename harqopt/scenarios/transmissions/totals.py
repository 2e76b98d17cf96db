"""What became of a log's packets over all their rounds, which tells whether a change has worked."""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, IntArray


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
    rows = np.arange(len(failed))
    starts = is_first | starts_process
    if is_by_history and rounds is not None:
        since_start = rows - np.maximum.accumulate(np.where(starts, rows, 0))
        is_first = is_first | ((since_start % rounds == 0) & ~starts)
        starts |= is_first
    first = np.flatnonzero(starts)
    last = np.r_[first[1:], len(rows)] - 1
    lengths = last - first + 1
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
