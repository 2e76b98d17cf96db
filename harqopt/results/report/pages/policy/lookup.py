"""The page of `harqopt lookup`: which rates a log gets, and how steadily.

The table is the user's own log with the rates added. So this module first finds its SNRs, times and
terminals again: by the file's record if it has one, and otherwise as `lookup` itself would.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from harqopt._arrays import FloatArray, IntArray
from harqopt._arrow import as_table
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.results.policy.lookup.log_columns import mixed_terminals
from harqopt.results.policy.terms.row_search import can_be_searched
from harqopt.results.report.column import Column, values_text
from harqopt.results.report.marks import BAD, GOOD, index_axis, layers_axis, panels
from harqopt.results.report.page import Report
from harqopt.results.report.pages.sweep.ranking import Names
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import COLOURS, FAINT, INK, Chart, clipped, dots, label
from harqopt.results.report.wording import (
    AXIS_NAMES,
    MODEMS,
    channels_text,
    conditions_text,
    extent,
    limits_text,
    percent,
    sentences,
    three_digits,
)
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.result_tables import LOOKUP, LOOKUP_COLUMNS
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.traces.measurements import find_sample_column, read_snrs
from harqopt.scenarios.traces.runs import run_numbers
from harqopt.scenarios.traces.slots import read_times
from harqopt.scenarios.traces.times import TIME

# A log of over twice this many rows is drawn as this many spans of time, each as a band from its
# least to its greatest value.
MAX_SPANS = 500
# The page advises hysteresis if the index changes in more than this share of the rows.
_MAX_SHARE_CHANGED = 0.1
# Points closer than this share of the SNR's range are drawn as one.
_RESOLUTION = 1 / 1000
# A line with fewer points than this marks each of them.
_FEW_POINTS = 30
# A bin's number times this, plus a rate index, is unique for the pair: indices span less than this.
_INDEX_RADIX = 2**16
# The chart over time is taller than usual, since it has two panels.
_TIME_CHART_INCHES = 4.2
# Each number of layers has one of these colours. That of a row without a rate is not among them.
_LAYER_COLOURS = (GOOD, *COLOURS[2:5])


@dataclass(frozen=True, eq=False)
class _Log:
    """A log that has been looked up.

    Attributes:
        snr_header: the column of the SNRs, or None if it was not found.
        snr_db: each row's SNR, or NaN if it is unknown.
        time_s: each row's time, or None unless all rows have one.
        terminal: which terminal each row is of. Without `--by` all are of one, and its name is "".
        order: the rows that have a result, by terminal and then by time.
    """

    rows: Rows
    snr_header: str | None
    snr_db: FloatArray
    time_s: FloatArray | None
    terminal: Column
    order: IntArray

    @classmethod
    def of(cls, rows: Rows, record: Record) -> Self:
        snr_header = _snr_header(rows, record)
        snr_db = np.full(len(rows), np.nan)
        if snr_header:
            all_snrs_db, _ = read_snrs(
                rows.table, snr_header, record.get("lookup.snr_unit") or None
            )
            snr_db = all_snrs_db[rows.index]
        time_s = _times(rows, record, snr_db)
        terminal = _terminals(rows, record)
        # The last key of `lexsort` counts most.
        # Without times, each terminal's rows keep their order.
        order = np.lexsort((terminal.codes,) if time_s is None else (time_s, terminal.codes))
        order = order[~np.isnan(rows.numbers("rate_index")[order])]
        return cls(rows, snr_header, snr_db, time_s, terminal, order)

    @property
    def index(self) -> FloatArray:
        """The rate index of each row of `order`. It is negative where there is no rate."""
        return self.rows.numbers("rate_index")[self.order]

    @property
    def layers(self) -> FloatArray:
        """The layers of each row of `order`: 1 without a column, and NaN if unknown."""
        # A column of that name anywhere else is the log's own.
        if self.rows.table.headers[-3:] != ["layers_used", *LOOKUP.signature]:
            return np.ones(len(self.order))
        return self.rows.numbers("layers_used")[self.order]

    @property
    def ranks(self) -> list[int]:
        """The numbers of layers that occur, ascending."""
        layers = self.layers
        return [int(count) for count in np.unique(layers[layers > 0])]

    @property
    def share_changed(self) -> float:
        """The share of the rows whose index or layers differ from their terminal's last."""
        same_terminal = np.diff(self.terminal.codes[self.order]) == 0
        differs = (np.diff(self.index) != 0) | (np.abs(np.diff(self.layers)) > 0)
        changed = differs[same_terminal]
        return float(changed.sum() / max(len(changed), 1))

    @property
    def rows_of_longest_terminal(self) -> IntArray:
        """The rows of the terminal that has the most."""
        codes = self.terminal.codes[self.order]
        return np.asarray(self.order[codes == np.argmax(np.bincount(codes))])

    def draw_over_time(self, axes: Axes) -> None:
        """The index along the longest terminal's log, with any SNR above it and layers below it."""
        rows, at = self.rows, self.rows_of_longest_terminal
        if self.time_s is None:
            x = rows.table.row_numbers[rows.index[at]].astype(float)
        else:
            x = self.time_s[at] - self.time_s.min()
        heights = {"snr": 1.0, "index": 1.2, "layers": 0.5}
        if not self.snr_header:
            del heights["snr"]
        if len(self.ranks) < 2:
            del heights["layers"]
        parts = panels(axes, list(heights.values())) if len(heights) > 1 else [axes]
        panel = dict(zip(heights, parts, strict=True))
        if self.snr_header:
            snr_panel = panel["snr"]
            if rows.has("snr_db_used"):
                _draw_series(snr_panel, x, self.snr_db[at], FAINT, clipped(self.snr_header, 30))
                _draw_series(
                    snr_panel, x, rows.numbers("snr_db_used")[at], COLOURS[2], "trailing mean"
                )
            else:
                _draw_series(snr_panel, x, self.snr_db[at], INK)
            snr_panel.set_ylabel("SNR (dB)")
        height = _index_heights(panel["index"], rows.numbers("rate_index")[at], rows.index_name)
        _draw_series(panel["index"], x, height, GOOD, steps=True)
        if "layers" in panel:
            _draw_series(panel["layers"], x, rows.numbers("layers_used")[at], GOOD, steps=True)
            layers_axis(panel["layers"], self.ranks[-1])
        axes = parts[-1]
        if self.time_s is None:
            axes.set_xlabel("Row")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        else:
            axes.set_xlabel("Time from the start (s)")

    def draw_shares(self, axes: Axes) -> None:
        """A bar for the share of the rows that get each index, divided by their layers."""
        used, position = np.unique(self.index, return_inverse=True)
        heights = _index_heights(axes, used, self.rows.index_name)
        left = np.zeros(len(used))
        for which, colour, text in self._by_layers():
            shares = np.bincount(position[which], minlength=len(used)) / len(position)
            has_rows = shares > 0
            colours = np.where(used < 0, BAD, colour)[has_rows]
            axes.barh(heights[has_rows], shares[has_rows], left=left[has_rows], color=colours)
            if text:
                # This empty line is the legend's entry, which bars would not get.
                axes.plot([], [], "s", color=colour, label=text)
            left += shares
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set_xlabel("Share of the rows with an SNR")

    def draw_staircase(self, axes: Axes) -> None:
        """The index of each row against its SNR."""
        snr_db, index = self.snr_db[self.order], self.index
        # One dot stands for all rows with the same index in the same narrow bin of SNR.
        bin_width = float(_RESOLUTION * (np.nanmax(snr_db) - np.nanmin(snr_db)))
        if bin_width == 0:
            bin_width = 1
        bins = np.nan_to_num(snr_db / bin_width).round()
        # The bin and the index are packed into one number, which `unique` can sort quickly.
        keys = bins * _INDEX_RADIX + index
        height = _index_heights(axes, index, self.rows.index_name)
        for which, colour, text in self._by_layers():
            drawn = which[np.unique(keys[which], return_index=True)[1]]
            dots(axes, snr_db[drawn], height[drawn], color=colour, label=text)
        if self.snr_header == "report_snr_db":
            axes.set_xlabel(label(self.snr_header))
        else:
            axes.set_xlabel(f"SNR (dB), column {clipped(self.snr_header or '', 30)}")

    def _by_layers(self) -> Iterator[tuple[IntArray, str, str | None]]:
        """Positions in `order` with their colour and their legend, for each number of layers."""
        if len(self.ranks) < 2:
            yield np.arange(len(self.order)), GOOD, None
            return
        layers = self.layers
        for count, colour in zip(self.ranks, cycle(_LAYER_COLOURS)):
            yield np.flatnonzero(layers == count), colour, counted(count, "layer")
        if len(without_rate := np.flatnonzero(~(layers > 0))):
            yield without_rate, BAD, None


def lookup_report(rows: Rows, path: Path) -> Report:
    """The page of the table in `rows`, which was read from `path`."""
    record = Record.of(path)
    log = _Log.of(rows, record)
    # Rows of several terminals that are not told apart have no common order in time.
    mixed = not log.terminal.name and any(mixed_terminals(rows.table))
    in_time = not mixed and _is_time_series(log)

    settings = {name: clipped(text, 60) for name, text in record.under("lookup").items()}
    listed = [*rows.table.headers[:3], log.snr_header or "", "snr_db_used", "layers_used"]
    listed += LOOKUP.signature
    if record.channels:
        settings["channel"] = clipped(channels_text(record.channels), 200)
    assumptions = list(record.assumptions)
    if record.get("axis") in AXIS_NAMES:
        assumptions.insert(0, f"SNR: {record.get('snr')}")
    return Report(
        title=f"{rows.index_name} lookup",
        summary=f"A policy's rates for {counted(len(rows), 'row')}.",
        finding=list(_finding(log, in_time=in_time)),
        notes=list(_cautions(log, record, in_time=in_time, mixed=mixed)),
        conditions=_conditions(log, record),
        scenario=record.facts() | settings,
        charts=list(_charts(log, in_time=in_time)),
        listings=[rows.excerpt("Rows", dict.fromkeys(listed))],
        assumptions=assumptions,
    )


def _recorded_header(table: Table, record: Record, option: str) -> str | None:
    """The column that an option of `lookup` named, if it is recorded and still in the table."""
    given = record.get(f"lookup.{option}")
    if not given:
        return None
    try:
        return table.find(given)
    except InputError:
        return None


def _terminals(rows: Rows, record: Record) -> Column:
    """Each row's terminal, by the recorded columns of `--by` that are still in the table."""
    headers = []
    for name in record.lines.get("lookup.by", ()):
        with suppress(InputError):
            headers.append(rows.table.find(name))
    if not headers:
        return Column.of("", np.zeros(len(rows)))
    if len(headers) == 1:
        return rows.words(headers[0])
    labels = [", ".join(cells) for cells in zip(*map(rows.texts, headers), strict=True)]
    name = ", ".join(headers)
    joined = replace(rows.table, cells=as_table({name: labels}))
    return replace(rows, table=joined, index=np.arange(len(rows))).words(name)


def _snr_header(rows: Rows, record: Record) -> str | None:
    """The column of the SNRs: as `--snr-column` names it, as recorded, or else by its header."""
    table = rows.table
    if table.options.snr_column is not None:
        return find_sample_column(table)
    if recorded := _recorded_header(table, record, "snr_column"):
        return recorded
    if rows.has("report_snr_db"):
        return "report_snr_db"
    try:
        return find_sample_column(table)
    except InputError:
        return None


def _times(rows: Rows, record: Record, snr_db: FloatArray) -> FloatArray | None:
    """Each row's time in seconds, or None unless all rows have one on the same clock."""
    table = rows.table
    try:
        column = _recorded_header(table, record, "time_column")
        unit, step_ms = (record.get(f"lookup.{name}") or None for name in ("time_unit", "step_ms"))
        time_s = read_times(table, column, unit, step_ms).seconds[rows.index]
    except InputError:
        return None
    if np.isnan(time_s).any():
        return None
    # Where the clock starts again, an axis of time would draw the runs over each other.
    codes = _terminals(rows, record).codes
    order = np.argsort(codes, kind="stable")
    # The lookup has told a restart from overlapping blocks by the SNRs, and the page must agree.
    has_snr = ~np.isnan(snr_db[order])
    if has_snr.any():
        order = order[has_snr]
    runs = run_numbers(time_s[order], codes[order], snr_db[order] if has_snr.any() else None)
    return time_s if runs is None else None


def _is_time_series(log: _Log) -> bool:
    """Whether the rows follow each other in time. SNRs from a flag do not, and nor do sites."""
    headers = log.rows.table.headers
    # SNRs from a flag such as --snr-db give a table with one column of input, in rising order. The
    # trailing mean counts as input here, since only a log in time can have one.
    added = set(LOOKUP_COLUMNS) - {"snr_db_used"}
    # A searched policy adds its fields behind the SNRs.
    added |= set(filter(can_be_searched, headers[1:]))
    is_from_a_flag = len(set(headers) - added) <= 1 and not (np.diff(log.snr_db) < 0).any()
    if is_from_a_flag or len(log.order) <= 1:
        return False
    return any(map(TIME.recognises, headers)) or not Names.of(log.rows).are_sites


def _conditions(log: _Log, record: Record) -> str:
    """What every plot must state when it is saved alone."""
    parts = []
    total = counted(len(log.rows), "row")
    lacking = {"rate": int((log.index < 0).sum()), "SNR": len(log.rows) - len(log.order)}
    for what, count in lacking.items():
        if count:
            parts.append(f"{count:,} of {total} {'has' if count == 1 else 'have'} no {what}.")

    limits = limits_text({name: record.numbers(f"limits.{name}") for name in LIMITS})
    facts = [record.rate_set]
    if record.modem:
        facts.append(MODEMS[record.modem])
    facts.append(clipped(channels_text(record.channels), 200))
    if axis := AXIS_NAMES.get(record.get("axis")):
        facts.append(f"a policy on the {axis}")
    parts.append(conditions_text(limits, *facts))
    if not record.get("lookup.snr_column"):
        parts.append("The file does not record the policy's limits.")
    return sentences(parts)


def _finding(log: _Log, *, in_time: bool) -> Iterator[str]:
    """A sentence on how many rows get a rate, and one on the most common index."""
    index = log.index
    sent = index >= 0
    if not sent.any():
        yield "No row gets a rate." if len(index) else "No row has an SNR."
        return
    rate, layers = log.rows.numbers("rate")[log.order][sent], log.layers[sent]
    name = log.rows.index_name
    chosen = f"{name} {extent(index[sent])}"
    if np.isnan(layers).any():
        carried = f"{three_digits(rate.mean())} bit/s/Hz for each layer"
    else:
        carried = f"{three_digits((rate * layers).mean())} bit/s/Hz"
        if layers.max() > 1:
            chosen += f" on {extent(layers)} layers"
    yield (
        f"The policy has a rate for {percent(sent.mean())} of {counted(len(index), 'SNR')}. "
        f"Those get {chosen}, and {carried} on average. That is the rate sent, and the throughput "
        "is lower by the retransmissions: harqopt replay measures it."
    )
    used, counts = np.unique(index[sent], return_counts=True)
    share = percent(counts.max() / len(index))
    text = f"{name} {used[counts.argmax()]:.0f} is the most common ({share})"
    if in_time:
        choice = f"{name} or the rank" if len(log.ranks) > 1 else name
        text += f", and the {choice} changes in {percent(log.share_changed)} of the rows"
    yield f"{text}."


def _cautions(log: _Log, record: Record, *, in_time: bool, mixed: bool) -> Iterator[str]:
    """What a reader should beware of, the gravest first."""
    lacks_rate = log.index < 0
    if lacks_rate.any():
        which = counted(int(lacks_rate.sum()), "SNR")
        if snr_range := extent(log.snr_db[log.order][lacks_rate]):
            which += f", at {snr_range} dB"
        yield (
            f"There is no rate for {which}: none is safe there, or the policy's span starts higher."
        )
    # In a short log, a single change would exceed the share.
    is_long_enough = len(log.order) > 1 / _MAX_SHARE_CHANGED
    if in_time and log.share_changed > _MAX_SHARE_CHANGED and is_long_enough:
        advice = "If the index is too restless, --hysteresis-db steadies it"
        if record.get("axis") != "report_snr_db" and not log.rows.has("snr_db_used"):
            advice += ", and a policy on the mean needs a mean, which --window-s makes"
        yield f"{advice}."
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
        at, terminal = log.rows_of_longest_terminal, log.terminal
        scope = caption = ""
        if len(terminal) > 1:
            scope = f"Shows {values_text([terminal], at[0])}, the longest of {len(terminal):,}."
        if len(at) > 2 * MAX_SPANS:
            caption = "Bands reach from the least to the greatest value."
        title = f"SNR and {log.rows.index_name} along the log"
        yield Chart("time", title, log.draw_over_time, scope, caption, height=_TIME_CHART_INCHES)
    if not np.isnan(log.snr_db[log.order]).all():
        yield Chart("staircase", f"{log.rows.index_name} by SNR", log.draw_staircase)
    yield Chart("shares", f"How often each {log.rows.index_name} is chosen", log.draw_shares)


def _index_heights(axes: Axes, index: FloatArray, index_name: str) -> FloatArray:
    """Lay out y for these rate indices, and return the height of each."""
    no_rate_height = index_axis(axes, index, index_name)
    return np.where(index < 0, no_rate_height, index)


def _draw_series(
    axes: Axes, x: FloatArray, y: FloatArray, colour: str, text: str = "", *, steps: bool = False
) -> None:
    """A line or, for more points than can be told apart, the band that they fill."""
    # This empty line is the legend's entry, which a band would not get.
    axes.plot([], [], color=colour, label=text or None)
    if len(x) <= 2 * MAX_SPANS:
        style = "steps-post" if steps else "default"
        marker = "o" if len(x) < _FEW_POINTS else ""
        axes.plot(x, y, color=colour, linewidth=1, drawstyle=style, marker=marker)
        return
    edges = np.linspace(x[0], x[-1], MAX_SPANS + 1)
    starts = np.searchsorted(x, edges[:-1])
    empty = np.diff(starts, append=len(x)) == 0
    low = np.where(empty, np.nan, np.fmin.reduceat(y, starts))
    high = np.where(empty, np.nan, np.fmax.reduceat(y, starts))
    # Each span is level between its two edges.
    corners_x = np.repeat(edges, 2)[1:-1]
    axes.fill_between(corners_x, np.repeat(low, 2), np.repeat(high, 2), color=colour, linewidth=0.7)
