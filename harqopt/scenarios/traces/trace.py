"""A trace: instantaneous SNRs in order of time, in stretches between the gaps of a log.

`read_trace` makes one from a table, for `fit` and `replay`. A group is the samples of one link,
such as a terminal. A stretch is some of a group's samples without a gap or a restart of the clock.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._arrow import release_freed_memory
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.tables.dicts import TableSource, frame_of_columns
from harqopt.scenarios.tables.header_parser import parse_header
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.roles import columns_named, find_column
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import shown
from harqopt.scenarios.traces.channels import rows_of_data
from harqopt.scenarios.traces.links import Groups, column_names, mixed_links
from harqopt.scenarios.traces.long_logs import only_rows, read_log
from harqopt.scenarios.traces.measurements import (
    SAMPLE_NAMES,
    SNR,
    SNR_NAMES,
    find_sample_column,
    read_samples,
)
from harqopt.scenarios.traces.runs import run_numbers
from harqopt.scenarios.traces.slots import names_a_counter, read_times
from harqopt.scenarios.traces.times import TIME

if TYPE_CHECKING:
    import pandas as pd

# The usual spacing of a group's samples is this quantile of all its spacings.
_USUAL_SHARE = 0.9
# A pause is a gap if it exceeds this many usual spacings. A few lost samples, random arrivals and
# the idle slots of a TDD frame all stay below that.
_GAP_SPACINGS = 8
# From this share of repeated times on, they are no accident of logging.
_MANY_REPEATS_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Trace:
    """The usable samples of a log, group after group. Within a group, times strictly rise.

    Attributes:
        name: what messages call the trace.
        time_s: the time of each sample, (samples,). Where the log's clock starts again, these
            times go on after a gap.
        snr_db: the SNR of each sample, (samples,).
        group_bounds: group k has the samples from `group_bounds[k]` up to `group_bounds[k + 1]`.
        by: the headers of the columns that name the groups.
        labels: each group's values in those columns, in order of first appearance.
        notes: what was assumed or left out, or puts a result in doubt.
        rows: what the user's table calls each sample's row.
        unread: the headers that name a field, and were neither read nor kept.
        report_db: the report that was measured with each sample, or NaN for none, (samples,). It is
            None if the SNRs themselves are the reports.
    """

    name: str
    time_s: FloatArray
    snr_db: FloatArray
    group_bounds: IntArray
    by: tuple[str, ...] = ()
    labels: tuple[tuple[object, ...], ...] = ((),)
    notes: tuple[Note, ...] = ()
    rows: IntArray | pd.Index | None = None
    unread: tuple[str, ...] = ()
    report_db: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.time_s)

    def row_of(self, sample: int) -> str:
        """The row of a sample, for a message. Without `rows`, that is its position."""
        return shown(sample if self.rows is None else self.rows[sample])

    def only(self, kept: BoolArray) -> Trace:
        """The samples that are `kept`, under their own rows."""
        samples = np.flatnonzero(kept)
        return replace(
            self,
            time_s=self.time_s[samples],
            snr_db=self.snr_db[samples],
            report_db=None if self.report_db is None else self.report_db[samples],
            group_bounds=np.searchsorted(samples, self.group_bounds),
            rows=samples if self.rows is None else self.rows[samples],
        )

    @cached_property
    def stretch_bounds(self) -> IntArray:
        """As `group_bounds`, for the stretches: runs of one group's samples without a gap."""
        bounds = [self.group_bounds]
        for start, stop in pairwise(self.group_bounds.tolist()):
            steps = np.diff(self.time_s[start:stop])
            # Evenly spaced samples have no gap, which saves the time of the quantile.
            if not len(steps) or steps.max() <= _GAP_SPACINGS * steps.min():
                continue
            usual = np.quantile(steps, _USUAL_SHARE, method="lower")
            bounds.append(start + 1 + np.flatnonzero(steps > _GAP_SPACINGS * usual))
        return np.unique(np.concatenate(bounds))

    @cached_property
    def step_s(self) -> float:
        """The median time from a sample to the next of its stretch; NaN if none has a next."""
        steps = np.diff(self.time_s)
        # The step before the start of each later stretch crosses a gap, or joins two groups.
        gaps = self.stretch_bounds[1:-1] - 1
        if len(gaps):
            steps = np.delete(steps, gaps)
        return float(np.median(steps, overwrite_input=True)) if len(steps) else math.nan

    def stretches(self) -> list[slice]:
        """The samples of each stretch. No lag, local mean or packet may span two."""
        return [slice(*bounds) for bounds in pairwise(self.stretch_bounds.tolist())]

    def groups(self) -> Iterator[Trace]:
        """A trace for each group, with its one label. The notes stay here."""
        bounds = pairwise(self.group_bounds.tolist())
        for label, (start, stop) in zip(self.labels, bounds, strict=True):
            name = self.name
            for header, value in zip(self.by, label, strict=True):
                name += f", {shown(header)} {shown(value)}"
            yield Trace(
                name,
                self.time_s[start:stop],
                self.snr_db[start:stop],
                group_bounds=np.array([0, stop - start]),
                by=self.by,
                labels=(label,),
                rows=None if self.rows is None else self.rows[start:stop],
                report_db=None if self.report_db is None else self.report_db[start:stop],
            )


def read_trace(
    source: TableSource,
    options: ReadOptions | None = None,
    *,
    time_column: str | None = None,
    time_unit: str | None = None,
    step_ms: object = None,
    snr_unit: str | None = None,
    by: str | Sequence[str] | None = None,
    report_column: str | None = None,
    on_columns: Callable[[Table], Iterable[Note]] = lambda table: (),
    is_noted: Callable[[str], bool] = lambda header: False,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Trace:
    """Read a table of times and instantaneous SNRs.

    Rows are sorted by time, but for runs whose clock starts again. Those without a time or an SNR,
    those of control channels and those that repeat a time are left out; the notes count them. A
    group may thus be empty.

    Args:
        source: a table in any format, or a DataFrame, whose index may hold the times.
        options: how to read the table, and which column has the SNRs.
        time_column: the header of the times, unless it is a usual one.
        time_unit: s, ms, us or ns, if the table does not say.
        step_ms: the spacing of rows without times, or a slot's length beside frames and slots.
        snr_unit: db or linear, if the table does not say.
        by: the headers of the columns that tell links apart.
        report_column: the header of reports that differ from the SNRs. Its cells may be empty.
        on_columns: gives more notes on the table, which the trace then carries.
        is_noted: tells the headers whose cells `on_columns` needs, so that a long log keeps them.
        on_progress: is called with the bytes that have been read, and their total.

    Raises:
        InputError: for a missing column, a bad cell, or a table without a usable row.

    >>> import pandas as pd
    >>> trace = read_trace(pd.DataFrame({"Time (ms)": [0, 2, 1], "SNR (dB)": [7, 9, None]}))
    >>> trace.time_s.tolist(), trace.notes[0].text
    ([0.0, 0.002], 'DataFrame: left out 1 row without a time or an SNR (row 2).')
    """
    table = read_log(
        _with_time_index_named(source),
        options,
        known=_is_known,
        numbers=(time_column, report_column),
        labels=column_names(by),
        is_label=is_noted,
        on_progress=on_progress,
    ).table
    time_header = find_column(table, TIME, time_column) if step_ms is None else None
    report_header = None if report_column is None else table.find(report_column)
    snr_header = _snr_header(table, report_header)
    if time_header == snr_header:
        raise InputError(
            f"{table.name}: the column {shown(time_header)} cannot be both the time and the SNR. "
            "Check --time-column and --snr-column."
        )
    times = read_times(table, time_column, time_unit, step_ms)
    if found := rows_of_data(table, snr_header, column_names(by)):
        is_data, note = found
        table = only_rows(table, is_data)
        times = replace(times, seconds=times.seconds[is_data], notes=(*times.notes, note))
        release_freed_memory()
    snr_db, snr_notes = read_samples(table, snr_header, snr_unit, clipping_is_named=True)
    notes = (*table.notes, *times.notes, *snr_notes, *on_columns(table))
    report_db = None
    if report_header is not None:
        report_db, report_notes = _read_reports(table, report_header, times.headers, snr_unit)
        notes += report_notes

    groups = Groups.of(table, by)
    notes += tuple(mixed_links(table, groups, ~np.isnan(snr_db), times.seconds))
    read = {*times.headers, snr_header, report_header, *groups.headers, *table.kept()}
    unread = [h for h in table.headers if h not in read and SCENARIO_COLUMNS.recognises(h)]
    raw = Trace(
        table.name,
        times.seconds,
        snr_db,
        group_bounds=np.array([0, len(table)]),
        by=groups.headers,
        labels=groups.labels,
        notes=notes,
        rows=table.row_numbers if table.frame is None else table.frame.index,
        unread=tuple(unread),
        report_db=report_db,
    )
    group = groups.narrow
    # A long log's table takes as much memory as the trace, and sorting needs that room.
    del table, groups
    release_freed_memory()
    return _in_order(raw, group)


def _is_known(header: str) -> bool:
    """Whether `header` is a name for the SNRs or the times of a trace."""
    is_snr = SNR.recognises(header) or SAMPLE_NAMES.accepts(parse_header(header))
    return is_snr or TIME.recognises(header) or names_a_counter(header)


def _read_reports(
    table: Table, header: str, time_headers: Sequence[str], unit: str | None
) -> tuple[FloatArray, tuple[Note, ...]]:
    """The reports in dB, with NaN in the rows that have none; and notes on them."""
    place = f"{table.name}, column {shown(header)}"
    if header in time_headers:
        raise InputError(f"{place}: these are the times. Give --report-column the reports.")
    # The option is about the SNRs, and holds for the reports too unless they state a unit.
    if table.unit_of(header):
        unit = None
    report_db, notes = read_samples(table, header, unit, clipping_is_named=True)
    if np.isnan(report_db).all():
        raise InputError(f"{place}: no cell holds a report. Check --report-column.")
    return report_db, notes


def _snr_header(table: Table, report_header: str | None) -> str:
    """The header of the true SNRs, which is never that of the reports."""
    if report_header is not None:
        # The reports may have a usual name for SNRs too, and must not be taken for the true ones.
        kept = (*table.options.keep, report_header)
        table = replace(table, options=replace(table.options, keep=kept))
        others = columns_named(table, SNR_NAMES) + columns_named(table, SAMPLE_NAMES)
        if table.options.snr_column is None and not others:
            raise InputError(
                f"{table.name}: --report-column takes the column {shown(report_header)}, so name "
                "that of the true SNRs by --snr-column. If the SNRs themselves are the reports, "
                "leave --report-column out."
            )
    return find_sample_column(table)


def _with_time_index_named(
    source: TableSource,
) -> TableSource:
    """A DataFrame's index of timestamps or durations counts as its time column, if it has none."""
    if isinstance(source, str | os.PathLike):
        return source
    import pandas as pd

    if isinstance(source, Mapping):
        source = frame_of_columns(source)
    if (
        isinstance(source, pd.DataFrame)
        and isinstance(source.index, pd.DatetimeIndex | pd.TimedeltaIndex)
        and source.index.name is None
        and not any(TIME.recognises(str(header)) for header in source.columns)
    ):
        return source.rename_axis("time")
    return source


def _in_order(raw: Trace, group: IntArray) -> Trace:
    """`raw` sorted by group and time, and without the unusable samples.

    The samples of `raw` are the table's rows, and `group` has the number of each one's group.
    """
    is_missing = np.isnan(raw.time_s) | np.isnan(raw.snr_db)
    if is_missing.all():
        doubts = "".join(f" {note.text}" for note in raw.notes if note.warns)
        raise InputError(f"{raw.name}: no row has both a time and an SNR.{doubts}")
    is_one_whole_group = len(raw.labels) == 1 and not is_missing.any()
    if is_one_whole_group and (raw.time_s[1:] > raw.time_s[:-1]).all():
        return raw

    notes = []
    if is_missing.any():
        notes.append(_note_on_missing(raw, np.flatnonzero(is_missing)))
    rows = np.flatnonzero(~is_missing)
    if len(raw.labels) > 1:
        rows = rows[np.argsort(group[rows], kind="stable")]
    same_group = np.diff(group[rows]) == 0

    runs = run_numbers(raw.time_s[rows], group[rows], raw.snr_db[rows])
    if runs is not None and not _is_logged_twice(raw, rows, group):
        restarts = rows[1:][(np.diff(runs) != 0) & same_group]
        notes.append(_note_on_restarts(raw, restarts))
        raw = replace(raw, time_s=_run_after_run(raw.time_s, rows, runs))

    backwards = rows[1:][(np.diff(raw.time_s[rows]) < 0) & same_group]
    if len(backwards):
        rows = rows[np.lexsort((raw.time_s[rows], group[rows]))]
        notes.append(_note_on_backwards(raw, backwards))

    # Of the rows with one time, the first stays. Their mean would be smoother than the channel.
    repeats = 1 + np.flatnonzero((np.diff(raw.time_s[rows]) == 0) & same_group)
    if len(repeats):
        notes.append(_note_on_repeats(raw, rows[repeats], len(rows)))
    rows = np.delete(rows, repeats)
    return replace(
        raw,
        time_s=raw.time_s[rows],
        snr_db=raw.snr_db[rows],
        report_db=None if raw.report_db is None else raw.report_db[rows],
        rows=rows if raw.rows is None else raw.rows[rows],
        group_bounds=np.searchsorted(group[rows], np.arange(len(raw.labels) + 1)),
        notes=raw.notes + tuple(note.at(raw.name) for note in notes),
    )


def _is_logged_twice(raw: Trace, rows: IntArray, group: IntArray) -> bool:
    """Whether rows that share a time share their SNR too, as copies do and two runs would not."""
    rows = rows[np.lexsort((raw.time_s[rows], group[rows]))]
    has_same_time = (np.diff(raw.time_s[rows]) == 0) & (np.diff(group[rows]) == 0)
    has_same_snr = np.diff(raw.snr_db[rows]) == 0
    are_many = has_same_time.mean() > _MANY_REPEATS_SHARE
    return bool(are_many and has_same_snr[has_same_time].all() and not has_same_snr.all())


def _run_after_run(time_s: FloatArray, rows: IntArray, runs: IntArray) -> FloatArray:
    """The times, with each run moved to a gap after the one before. `runs` goes with `rows`."""
    first, last = np.full(runs.max() + 1, np.inf), np.full(runs.max() + 1, -np.inf)
    np.minimum.at(first, runs, time_s[rows])
    np.maximum.at(last, runs, time_s[rows])
    # No spacing within a run is longer than the run, so this pause is a gap.
    spans_s = last - first
    pause_s = 2 * _GAP_SPACINGS * spans_s.max()
    starts_s = first[0] + np.r_[0, np.cumsum(spans_s + pause_s)[:-1]]
    moved_s = time_s.copy()
    moved_s[rows] += (starts_s - first)[runs]
    return moved_s


def _note_on_restarts(raw: Trace, samples: IntArray) -> Note:
    return Note.guess(
        f"the time starts again in {counted(len(samples), 'place')}{_first_of(raw, samples)}, as "
        "where a counter wraps or a run was appended. A new stretch starts there."
    )


def _note_on_missing(raw: Trace, samples: IntArray) -> Note:
    return Note.unused(
        f"left out {counted(len(samples), 'row')} without a time or an SNR"
        f"{_first_of(raw, samples)}."
    )


def _note_on_backwards(raw: Trace, samples: IntArray) -> Note:
    return Note.guess(
        f"sorted by time, which ran backwards in {counted(len(samples), 'place')}"
        f"{_first_of(raw, samples)}."
    )


def _note_on_repeats(raw: Trace, samples: IntArray, total: int) -> Note:
    if len(samples) > _MANY_REPEATS_SHARE * total:
        return Note.unused(
            f"{len(samples):,} of {total:,} rows repeat an earlier time, and are left "
            f"out{_first_of(raw, samples)}. Either the clock is coarser than the "
            "samples, or the log mixes terminals or runs; if so, take them one by one.",
            warns=True,
        )
    return Note.unused(
        f"left out {counted(len(samples), 'row')} with the time of an earlier one"
        f"{_first_of(raw, samples)}."
    )


def _first_of(raw: Trace, samples: IntArray) -> str:
    """The row of the first of `samples`, in brackets, for the end of a message."""
    row = raw.row_of(int(samples.min()))
    return f" (row {row})" if len(samples) == 1 else f" (the first is row {row})"
