"""The report of `harqopt lookup`: which rates a log gets, and how steadily."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from harqopt._arrays import FloatArray, IntArray
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.results.policy.lookup.log_columns import mixed_terminals
from harqopt.results.report.column import Column, values_text
from harqopt.results.report.marks import BAD, GOOD, index_axis, panels
from harqopt.results.report.page import Report
from harqopt.results.report.pages.ranking import Names
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import COLOURS, FAINT, INK, Chart, clipped, dots, label
from harqopt.results.report.wording import (
    AXIS_NAMES,
    MODEMS,
    conditions_text,
    extent,
    figure,
    limits_text,
    percent,
    sentences,
)
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.result_tables import LOOKUP, LOOKUP_COLUMNS
from harqopt.scenarios.tables.roles import find_column
from harqopt.scenarios.traces.measurements import find_snr_column, read_snrs
from harqopt.scenarios.traces.times import TIME, read_seconds

# A longer log is drawn as so many spans, each from its least to its greatest value.
MAX_SPANS = 500
# An index that changes in more than this share of the rows is restless.
_RESTLESS = 0.1
# Points closer than this share of the SNR's range are drawn as one.
_RESOLUTION = 1 / 1000


@dataclass(frozen=True, eq=False)
class _Log:
    """`order` has the rows with a result, by terminal and then by time."""

    rows: Rows
    snr_header: str | None
    snr_db: FloatArray
    time_s: FloatArray | None
    terminal: Column
    order: IntArray

    @classmethod
    def of(cls, rows: Rows, record: Record) -> Self:
        table, time_s, snr_db = rows.table, None, np.full(len(rows), np.nan)

        def recorded(name: str) -> str | None:
            with suppress(InputError):
                return table.find(given) if (given := record.get(f"lookup.{name}")) else None
            return None

        if table.options.snr_column is not None:
            header: str | None = find_snr_column(table)
        elif not (
            header := recorded("snr_column") or "report_snr_db" * rows.has("report_snr_db") or None
        ):
            with suppress(InputError):
                header = find_snr_column(table)
        if header:
            snr_db = read_snrs(table, header)[0][rows.index]
        with suppress(InputError):  # without times, the rows keep their order
            times = find_column(table, TIME, recorded("time_column"))
            time_s = read_seconds(table, times, record.get("lookup.time_unit") or None)[rows.index]
        if time_s is not None and np.isnan(time_s).any():
            time_s = None
        by = recorded("by")
        terminal = rows.words(by) if by else Column.of("", np.zeros(len(rows)))
        order = np.lexsort((terminal.codes,) if time_s is None else (time_s, terminal.codes))
        order = order[~np.isnan(rows.numbers("rate_index")[order])]
        return cls(rows, header, snr_db, time_s, terminal, order)

    @property
    def index(self) -> FloatArray:
        return self.rows.numbers("rate_index")[self.order]

    @property
    def changes(self) -> float:
        """The share of the rows whose index differs from their terminal's last."""
        follows = np.diff(self.terminal.codes[self.order]) == 0
        return float((np.diff(self.index)[follows] != 0).sum() / max(follows.sum(), 1))

    @property
    def longest(self) -> IntArray:
        """The rows of the terminal that has the most."""
        codes = self.terminal.codes[self.order]
        return np.asarray(self.order[codes == np.argmax(np.bincount(codes))])

    def over_time(self, axes: Axes) -> None:
        at, rows = self.longest, self.rows
        x = rows.table.row_numbers[rows.index[at]].astype(float)
        if self.time_s is not None:
            x = self.time_s[at] - self.time_s.min()
        if self.snr_header:
            above, axes = panels(axes, [1, 1.2])
            averaged = rows.has("snr_db_used")
            text = clipped(self.snr_header, 30)
            _trace(above, x, self.snr_db[at], FAINT if averaged else INK, text * averaged)
            if averaged:
                _trace(above, x, rows.numbers("snr_db_used")[at], COLOURS[2], "trailing mean")
            above.set_ylabel("SNR (dB)")
        index = rows.numbers("rate_index")[at]
        _trace(axes, x, np.where(index < 0, index_axis(axes, index), index), GOOD, steps=True)
        axes.set_xlabel("Row" if self.time_s is None else "Time from the start (s)")
        if self.time_s is None:
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))

    def shares(self, axes: Axes) -> None:
        used, counts = np.unique(self.index, return_counts=True)
        none = index_axis(axes, used)
        colours = np.where(used < 0, BAD, GOOD)
        axes.barh(np.where(used < 0, none, used), counts / counts.sum(), color=colours)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set_xlabel("Share of the rows with an SNR")

    def staircase(self, axes: Axes) -> None:
        snr_db, index = self.snr_db[self.order], self.index
        step = _RESOLUTION * (np.nanmax(snr_db) - np.nanmin(snr_db)) or 1
        drawn = np.unique(np.nan_to_num(snr_db / step).round() * 2**16 + index, return_index=True)[
            1
        ]
        height = np.where(index < 0, index_axis(axes, index), index)
        dots(axes, snr_db[drawn], height[drawn], color=GOOD)
        axes.set_xlabel(
            label(self.snr_header)
            if self.snr_header == "report_snr_db"
            else f"SNR (dB), column {clipped(self.snr_header or '', 30)}"
        )


def lookup_report(rows: Rows, path: Path) -> Report:
    record = Record.of(path)
    log = _Log.of(rows, record)
    # SNRs from a flag have no order in time, nor have sites, or the rows of several terminals.
    # A trailing mean shows that the rows have one.
    added = set(LOOKUP_COLUMNS) - {"snr_db_used"}
    in_time = len(set(rows.table.headers) - added) > 1
    in_time |= bool((np.diff(log.snr_db) < 0).any())
    in_time &= any(map(TIME.recognises, rows.table.headers)) or not Names.of(rows).are_sites
    mixed = not log.terminal.name and any(mixed_terminals(rows.table))
    in_time &= len(log.order) > 1 and not mixed
    unsent, unknown = int((log.index < 0).sum()), len(rows) - len(log.order)
    lacks = [
        f"{count:,} of {counted(len(rows), 'row')} {'has' if count == 1 else 'have'} no {what}."
        for count, what in ((unsent, "rate"), (unknown, "SNR"))
        if count
    ]
    stated = limits_text({name: record.numbers(f"limits.{name}") for name in LIMITS})
    axis = AXIS_NAMES.get(record.get("axis"))
    facts = [record.rate_set, MODEMS[record.modem] if record.modem else ""]
    settings = {name: clipped(text, 60) for name, text in record.under("lookup").items()}
    columns = [*rows.table.headers[:3], log.snr_header or "", "snr_db_used", *LOOKUP.signature]
    return Report(
        title=path.name,
        summary=f"A policy's rates for {counted(len(rows), 'row')}.",
        finding=list(_finding(log, in_time=in_time)),
        notes=list(_cautions(log, record, in_time=in_time, mixed=mixed)),
        conditions=sentences(
            [
                *lacks,
                conditions_text(stated, *facts, f"a policy on the {axis}" if axis else ""),
                "The file does not record the policy's limits."
                * (not record.get("lookup.snr_column")),
            ]
        ),
        scenario=record.facts() | settings,
        charts=list(_charts(log, in_time=in_time)),
        listings=[rows.excerpt("Rows", dict.fromkeys(columns))],
        assumptions=[*[f"SNR: {record.get('snr')}"] * bool(axis), *record.assumptions],
    )


def _finding(log: _Log, *, in_time: bool) -> Iterator[str]:
    index = log.index
    if not (sent := index >= 0).any():
        yield "No row gets a rate." if len(index) else "No row has an SNR."
        return
    rate = float(log.rows.numbers("rate")[log.order][sent].mean())
    yield (
        f"The policy has a rate for {percent(sent.mean())} of {counted(len(index), 'SNR')}: index "
        f"{extent(index[sent])}, and {figure(rate)} bit/s/Hz on average, before retransmissions."
    )
    used, counts = np.unique(index[sent], return_counts=True)
    usual = f"Index {used[counts.argmax()]:.0f} is the most common"
    changes = f", and the index changes in {percent(log.changes)} of the rows" * in_time
    yield f"{usual} ({percent(counts.max() / len(index))}){changes}."


def _cautions(log: _Log, record: Record, *, in_time: bool, mixed: bool) -> Iterator[str]:
    if unsent := int((log.index < 0).sum()):
        span = extent(log.snr_db[log.order][log.index < 0])
        yield (
            f"There is no rate for {counted(unsent, 'SNR')}{f', at {span} dB' * bool(span)}: none "
            "is safe there, or the policy's span starts higher."
        )
    if in_time and log.changes > _RESTLESS and len(log.order) > 1 / _RESTLESS:
        mean = ", and a policy on the mean needs a mean, which --window-s makes"
        unaveraged = record.get("axis") != "report_snr_db" and not log.rows.has("snr_db_used")
        yield f"If the index is too restless, --hysteresis-db steadies it{mean * unaveraged}."
    if mixed:
        yield (
            "The rows seem to be of several terminals. To follow one in time, look them up with "
            "--by, into .parquet or .xlsx."
        )
    yield "The rates keep their limits only on a channel like the one that the policy is built for."
    if not log.snr_header:
        yield "To draw the SNRs too, name their column by --snr-column."
    elif not (record.get("lookup.snr_column") or log.rows.table.options.snr_column):
        yield f"The SNRs drawn are those of {clipped(log.snr_header, 40)}; see --snr-column."


def _charts(log: _Log, *, in_time: bool) -> Iterator[Chart]:
    if not len(log.order):
        return
    if in_time:
        at, terminal, scope = log.longest, log.terminal, ""
        if len(terminal) > 1:
            scope = f"Shows {values_text([terminal], at[0])}, the longest of {len(terminal):,}."
        caption = "Bands reach from the least to the greatest value." * (len(at) > 2 * MAX_SPANS)
        yield Chart("time", "SNR and rate along the log", log.over_time, scope, caption, 4.2)
    if not np.isnan(log.snr_db[log.order]).all():
        yield Chart("staircase", "Rate index by SNR", log.staircase)
    yield Chart("shares", "How often each index is chosen", log.shares)


def _trace(
    axes: Axes, x: FloatArray, y: FloatArray, colour: str, text: str = "", *, steps: bool = False
) -> None:
    """A line or, for more points than can be told apart, the band that they fill."""
    axes.plot([], [], color=colour, label=text or None)
    if len(x) <= 2 * MAX_SPANS:
        style = "steps-post" if steps else "default"
        axes.plot(x, y, color=colour, linewidth=1, drawstyle=style, marker="o" * (len(x) < 30))
        return
    edges = np.linspace(x[0], x[-1], MAX_SPANS + 1)
    starts = np.searchsorted(x, edges[:-1])
    empty = np.diff(starts, append=len(x)) == 0
    low, high = (np.where(empty, np.nan, end.reduceat(y, starts)) for end in (np.fmin, np.fmax))
    across = np.repeat(edges, 2)[1:-1]
    axes.fill_between(across, np.repeat(low, 2), np.repeat(high, 2), color=colour, linewidth=0.7)
