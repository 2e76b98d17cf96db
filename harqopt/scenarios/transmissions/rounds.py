"""Which rows of a log are first transmissions.

A later round is decoded together with the earlier ones, so it succeeds at SINRs at which a first
one fails. Counting it makes a receiver look better than it is. The RV alone need not tell, since
srsRAN's uplink sends RV 0 in every round.

The surest sign that the log has is used: a count of rounds, a sign of new data, or the history of
each HARQ process. No sign looks at a row's own outcome, so what is kept is a fair sample.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._arrow import release_freed_memory
from harqopt._distinct import narrowed
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.tables.header_parser import parse_header
from harqopt.scenarios.tables.roles import columns_named
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import shown
from harqopt.scenarios.traces.links import Groups, links_in
from harqopt.scenarios.traces.runs import run_numbers
from harqopt.scenarios.traces.slots import read_times
from harqopt.scenarios.traces.times import TIME
from harqopt.scenarios.transmissions import cells, columns
from harqopt.scenarios.transmissions.cells import ABSENT, read_column
from harqopt.scenarios.transmissions.columns import find_optional
from harqopt.scenarios.transmissions.options import TransmissionColumns
from harqopt.scenarios.transmissions.totals import PacketTotals, doubts_about_rounds, packet_totals

# Nearly every failure brings a retransmission. The RV tells them if it marks this share of them;
# the rest may be failures of the last round.
_MARKED_SHARE = 0.8
# A sign of new data is believed if it marks no more than this many retransmissions for a failure,
# and `_LOST_LINES` besides. A toggling NDI that is read as a flag marks far more.
_MOST_PER_FAILURE = 1.2
# A log starts amid some packets, and may lose lines.
_LOST_LINES = 16


class Rows(NamedTuple):
    """What is already known of a table's rows. Each array is (rows,)."""

    failed: BoolArray
    sinr_db: FloatArray
    tbs: IntArray
    prbs: IntArray


@dataclass(frozen=True, eq=False)
class Rounds:
    """Which rows are first transmissions.

    Attributes:
        is_first: those rows, (rows,).
        is_copy: the rows that repeat another, as where two pieces of a log overlap, (rows,).
        source: the words for what told them.
        totals: what became of the packets, if the log lets them be followed.
        notes: warnings, if the log does not tell.
    """

    is_first: BoolArray
    is_copy: BoolArray
    source: str
    totals: PacketTotals | None
    notes: list[Note]


class _Sign(NamedTuple):
    is_first: BoolArray
    source: str


@dataclass(frozen=True, eq=False)
class _History:
    """The rows of each link's HARQ processes.

    Attributes:
        header: that of the processes' numbers.
        order: the rows by process, and within each by time. Copies of rows are not among them.
        before: for each row, the one before it in its process, or `ABSENT`, (rows,).
    """

    header: str
    order: IntArray
    before: IntArray

    def earlier(self, values: IntArray) -> IntArray:
        """The value of each row's predecessor, or `ABSENT`."""
        return np.where(self.before == ABSENT, ABSENT, values[self.before])


def find_rounds(table: Table, named: TransmissionColumns, rows: Rows, rounds: int | None) -> Rounds:
    """The first transmissions of `table`. `rounds` is the most that a packet has, if known."""
    rv_header = find_optional(table, columns.RV)
    is_rv_0 = read_column(table, rv_header, cells.whole_number) <= 0
    history = _history(table, rows.sinr_db)
    notes: list[Note] = []
    is_copy = np.full(len(table), history is not None)
    sign = _by_round(table, named) or _by_new_data(table, named, rows.failed, history, notes)

    if history is not None:
        is_by_history = sign is None
        sign = sign or _by_history(history, rows.failed, rows.tbs)
        is_first = sign.is_first & is_rv_0
        order = history.order
        is_copy[order] = False
        totals = packet_totals(
            history.before[order] == ABSENT,
            is_first[order],
            rows.failed[order],
            rows.tbs[order],
            rows.prbs[order],
            rounds=rounds,
            is_by_history=is_by_history,
        )
        if rounds is not None and is_by_history:
            in_order = is_first[order], rows.failed[order], is_rv_0[order], rows.tbs[order]
            notes += doubts_about_rounds(history.before[order] == ABSENT, *in_order, rounds=rounds)
        return Rounds(is_first, is_copy, sign.source, totals, notes)

    is_by_rv = sign is None
    sign = sign or _Sign(is_rv_0, shown(rv_header))
    is_first = sign.is_first & is_rv_0
    if rounds == 1 and is_first.all():
        # Each row is then a packet of its own.
        totals = packet_totals(
            is_first, is_first, rows.failed, rows.tbs, rows.prbs, rounds=1, is_by_history=False
        )
        return Rounds(is_first, is_copy, sign.source, totals, notes)
    failures, marked = int(rows.failed.sum()), int((~is_rv_0).sum())
    if is_by_rv and marked < _MARKED_SHARE * failures:
        notes.append(_nothing_tells(rv_header, failures, marked))
    return Rounds(is_first, is_copy, sign.source, None, notes)


def _by_round(table: Table, named: TransmissionColumns) -> _Sign | None:
    if named.new_data_column is not None:
        return None
    header = find_optional(table, columns.ROUND, named.round_column)
    if header is None:
        return None
    rounds = read_column(table, header, cells.count_or_truth)
    from_0 = (rounds == 0).any() or columns.RETRANSMISSIONS.accepts(parse_header(header))
    return _Sign(rounds == (0 if from_0 else 1), shown(header))


def _by_new_data(
    table: Table,
    named: TransmissionColumns,
    failed: BoolArray,
    history: _History | None,
    notes: list[Note],
) -> _Sign | None:
    """By a column that is 1 for new data or, as the NDI of a grant does, toggles for it."""
    header = find_optional(table, columns.NEW_DATA, named.new_data_column)
    if header is None:
        return None
    values = read_column(table, header, cells.truth)
    is_first = values == 1
    if history is not None:
        toggles = (values != history.earlier(values)) & (values != ABSENT)
        follows_ack = history.earlier(failed.astype(np.int8)) == 0
        if toggles[follows_ack].sum() > is_first[follows_ack].sum():
            is_first = toggles
    later, failures = int((~is_first).sum()), int(failed.sum())
    if later <= _MOST_PER_FAILURE * failures + _LOST_LINES:
        return _Sign(is_first, shown(header))
    notes.append(
        Note.unused(
            f"{shown(header)} is not read, as it would mark {counted(later, 'retransmission')} "
            f"after {counted(failures, 'failure')}. An NDI that toggles needs a column harq_id.",
            warns=named.new_data_column is not None,
        )
    )
    return None


def _by_history(history: _History, failed: BoolArray, tbs: IntArray) -> _Sign:
    """A process sends new data after a success, or when its TBS changes.

    New data of the same TBS after the last round of a lost packet looks like one more round, and
    is left out with those.
    """
    follows_failure = history.earlier(failed.astype(np.int8)) == 1
    earlier_tbs = history.earlier(tbs)
    has_new_tbs = (tbs > 0) & (earlier_tbs > 0) & (tbs != earlier_tbs)
    return _Sign(~follows_failure | has_new_tbs, f"the history of each {shown(history.header)}")


def _history(table: Table, sinr_db: FloatArray) -> _History | None:
    header = find_optional(table, columns.PROCESS)
    if header is None:
        return None
    links = [name for name in table.not_kept() if links_in(table, name)]
    process = Groups.of(table, [*links, header]).narrow
    rows = _in_order(table, process, sinr_db)
    before = np.full(len(table), ABSENT, rows.dtype)
    before[rows[1:]] = np.where(np.diff(process[rows]) == 0, rows[:-1], ABSENT)
    return _History(header, rows, before)


def _in_order(table: Table, process: IntArray, sinr_db: FloatArray) -> IntArray:
    """The rows by process, and within each by time. Without times, the file's order counts.

    A row that was logged twice comes once, since its copy would look like its next round.
    """
    time_s = _times(table)
    release_freed_memory()
    rows = narrowed(np.argsort(process, kind="stable"))
    if time_s is None or np.isnan(time_s).any() or _rise(time_s[rows], process[rows]):
        return rows
    sinr_db = np.nan_to_num(sinr_db)
    by_time = narrowed(np.lexsort((time_s, process)))
    is_tied = (np.diff(time_s[by_time]) == 0) & (np.diff(process[by_time]) == 0)
    has_same_sinr = np.diff(sinr_db[by_time]) == 0
    # Under a coarse clock, rows of one time have different SINRs, unless the link is steady.
    if is_tied.any() and has_same_sinr[is_tied].all() and not has_same_sinr[~is_tied].all():
        return by_time[np.r_[True, ~is_tied]]
    # Where the clock starts again, the rows are as they were logged.
    return by_time if run_numbers(time_s[rows], process[rows], sinr_db[rows]) is None else rows


def _rise(time_s: FloatArray, process: IntArray) -> bool:
    """Whether each process's rows are in order of time already, so that none needs sorting."""
    return bool(((time_s[1:] > time_s[:-1]) | (process[1:] != process[:-1])).all())


def _times(table: Table) -> FloatArray | None:
    """The times in any unit, if the table has a column of them that can be read."""
    if not any(columns_named(table, names) for names in TIME.names):
        return None
    for unit in (None, "s"):
        try:
            return read_times(table, None, unit, None).seconds
        except InputError:
            continue
    return None


def _nothing_tells(rv_header: str | None, failures: int, marked: int) -> Note:
    reason = "no column tells first transmissions from retransmissions"
    if rv_header is not None:
        reason = (
            f"{shown(rv_header)} marks {counted(marked, 'retransmission')} after "
            f"{counted(failures, 'failure')}, so others may have RV 0, as in srsRAN's uplink"
        )
    return Note.caveat(
        f"{reason}. Any that count as first ones make the receiver look better than it is. Log "
        "harq_id with the rnti, or name a column by --round-column or --new-data-column. If all "
        "are first transmissions, give --rounds 1.",
        warns=True,
    )
