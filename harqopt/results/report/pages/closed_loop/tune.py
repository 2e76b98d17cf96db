"""The page of `harqopt tune`: the scores over the loop's settings, with the best and the default.

It is drawn from the table alone. The plots over the settings show its first row, and flags select
another. With several rows, one more plot sets each beside its default.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from harqopt._arrays import FloatArray, IntArray
from harqopt.results.loop_gain import gain_text
from harqopt.results.loop_verdict import LoopVerdict
from harqopt.results.report import style
from harqopt.results.report.marks import in_force, index_axis, limit_lines, panels
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.record import Record
from harqopt.results.report.rows import MAX_ROWS, Rows
from harqopt.results.report.style import COLOURS, INK, Chart, clipped, curve
from harqopt.results.report.wording import (
    MODEMS,
    conditions_text,
    extent,
    limits_text,
    percent,
)
from harqopt.results.tune_cells import (
    POINT_COLUMNS,
    TuneCurve,
    curves_from,
    setting_columns,
    thresholds_from,
)
from harqopt.scenarios.limits import MEASURED_LIMITS
from harqopt.scenarios.result_tables import TUNE, TUNE_CURVES, TUNE_DIRECTION, TUNE_THRESHOLDS

# The page lists these columns, after the setting.
_LISTED = (
    *("ltat", "throughput_mbps", "outage", "outage_1"),
    *("mean_rounds", "verdict", "default_ltat", "default_outage", "default_verdict"),
)
# Each score has this label on a panel, where there is room for only a few words.
_PANEL_LABELS = {
    "ltat": "Throughput\n(bit/s/Hz)",
    "outage": "Residual BLER",
    "outage_1": "First-round BLER",
    "mean_rounds": "Mean rounds",
}
# The axis of targets has a tick at each of these that it reaches.
_TARGET_TICKS = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.3, 0.6, 0.9, 0.98)
# A chart of two panels is taller than usual.
_TWO_PANELS_INCHES = 4.6
# A longer text of the table's is clipped where a sentence quotes it.
_MAX_TEXT_LENGTH = 200
# Each setting has a prefix of its columns, a name in a legend, and a marker.
_SETTINGS = (("", "tuned", "*", 13), ("default_", "default", "o", 8))
_VERDICT_PHRASES = {
    LoopVerdict.MET: "keeps the limits",
    LoopVerdict.BROKEN: "breaks a limit",
    LoopVerdict.NOT_RESOLVED: "is not shown to keep the limits",
}
_GAIN = "A gain is the fall per NACK plus the rise per ACK."
_WIDTH = "The targets are p ± width · min(p, 1 − p), around their middle p."
_OF_SRSRAN = "The loop is srsRAN's own, which starts with no offset and hears of every round."


class _LoopWords(NamedTuple):
    """How the page speaks of one kind of loop."""

    second_setting: Callable[[float], str]
    curve: Callable[[float], str]
    caption: str
    target_axis: str
    assumption: str


# Each kind of loop is known by the second of its `setting_columns`.
_LOOP_WORDS = {
    "loop_step_db": _LoopWords(
        "with a step of {:g} dB".format,
        "gain {:g} dB".format,
        _GAIN,
        "The loop's target for the first-round BLER",
        "The loop always sends, starts with no offset, and hears only of first rounds. Its gain is "
        "its fall per NACK plus its rise per ACK.",
    ),
    "loop_rise_db": _LoopWords(
        "with a rise of {:g} dB".format,
        "gain {:g} dB".format,
        _GAIN,
        "The loop's target for the BLER of all rounds",
        _OF_SRSRAN,
    ),
    "loop_rise_cqi": _LoopWords(
        "with a rise of {:g} CQIs".format,
        "gain {:g} CQIs".format,
        _GAIN,
        "The loop's target for the BLER of all rounds",
        f"{_OF_SRSRAN} A CQI of 0 sends nothing, and cancels the rounds that are yet to be sent.",
    ),
    "loop_target_upper": _LoopWords(
        lambda upper: f"to {percent(upper)}",
        "width {:g}".format,
        _WIDTH,
        "The middle of the loop's targets for the first-round BLER",
        "The loop is OAI's own, which moves the MCS by one every 100 ms while the smoothed "
        "first-round BLER is outside its two targets.",
    ),
}
_ASSUMPTIONS = (
    "A setting keeps the limits if the upper 95% limits of its scores do.",
    "The curves are those of the search. A simulation measures the tuned and the default setting "
    "again, on more packets that the search did not see, so they need not lie on a curve.",
    "Over a cover, the throughput is the scenarios' mean, and each other score is the worst.",
)


def tune_report(rows: Rows, path: Path) -> Report:
    """The page of the table in `rows`, which was read from `path`."""
    setting = setting_columns(rows.table.headers)
    rows.require(TUNE, (*setting, *(f"default_{name}" for name in setting)))
    record = Record.of(path)
    first = rows.take(np.zeros(1, dtype=np.int64))
    modem_cell = first.texts("tune_modem")[0]
    modem = MODEMS.get(modem_cell, clipped(modem_cell, _MAX_TEXT_LENGTH))
    channel = clipped(first.texts("tune_channel")[0], _MAX_TEXT_LENGTH)
    stack = clipped(first.texts("outer_loop")[0], _MAX_TEXT_LENGTH)
    facts = {name: column.summary() for name, column in rows.fields.items()}
    facts |= {"modem": modem, "channel": channel, "outer loop": stack}
    if rows.has(TUNE_DIRECTION):
        facts["direction"] = clipped(first.texts(TUNE_DIRECTION)[0], _MAX_TEXT_LENGTH)
    facts["packets"] = extent(rows.numbers("packets"))
    listings = [rows.listing("Settings", (*setting, *_LISTED))]
    charts = _charts_of_row(first, len(rows))
    if len(rows) > 1:
        charts.append(_rows_chart(rows))
    if rows.has(TUNE_THRESHOLDS):
        place = rows.table.place(first.index[0], TUNE_THRESHOLDS)
        index, from_db = thresholds_from(first.texts(TUNE_THRESHOLDS)[0], place)
        draw = partial(_draw_thresholds, index, from_db, rows.index_name)
        charts.append(Chart("thresholds", "The tuned thresholds", draw, scope=charts[0].scope))
        lines = [(str(one), f"{snr_db:g}") for one, snr_db in zip(index, from_db, strict=True)]
        listings.append(
            Listing("Thresholds", ("rate_index", "min_report_snr_db"), lines, "", rows.index_name)
        )
    return Report(
        title="Tuning of an outer loop",
        summary="The settings of an outer loop with the most throughput under the limits.",
        finding=_row_findings(first) if len(rows) == 1 else [_rows_finding(rows)],
        notes=[message for message in rows.words("message").levels[:MAX_ROWS] if message],
        conditions=conditions_text(
            limits_text(first.limits), record.rate_set, modem, f"{stack}'s loop", channel
        ),
        scenario=facts | record.facts(),
        charts=charts,
        listings=listings,
        assumptions=(_words_of(rows).assumption, *_ASSUMPTIONS),
    )


def _words_of(rows: Rows) -> _LoopWords:
    return _LOOP_WORDS[setting_columns(rows.table.headers)[1]]


def _row_findings(row: Rows) -> list[str]:
    """What the tuned setting carries and loses, and how that differs from the default."""

    def number(name: str) -> float:
        return float(row.numbers(name)[0])

    def setting(prefix: str) -> str:
        verdict = _VERDICT_PHRASES.get(row.texts(f"{prefix}verdict")[0], "has no verdict")
        target, second = (number(prefix + name) for name in setting_columns(row.table.headers))
        return (
            f"aims at a BLER of {percent(target)} {_words_of(row).second_setting(second)}. "
            f"It carries {row.throughput_text(0, prefix)} at a residual BLER of "
            f"{percent(number(f'{prefix}outage'))}, and {verdict}."
        )

    findings = [f"The tuned loop {setting('')}", f"The default {setting('default_')}"]
    if number("default_ltat") > 0:
        tuned, default = (
            {name: number(p + name) for name in POINT_COLUMNS} for p in ("", "default_")
        )
        findings.append(f"The tuned loop carries {gain_text(tuned, default, 'the default')}.")
    return findings


def _rows_finding(rows: Rows) -> str:
    met, default_met = (
        np.count_nonzero(rows.texts(name) == LoopVerdict.MET)
        for name in ("verdict", "default_verdict")
    )
    every = np.arange(len(rows))
    return (
        f"Of {len(rows):,} rows, the tuned loop keeps the limits in {met:,} and the default in "
        f"{default_met:,}. The tuned loop aims at a BLER of "
        f"{extent(100 * rows.numbers('loop_target'))}%, and carries {rows.throughput_text(every)} "
        f"in {extent(rows.numbers('mean_rounds'))} rounds a packet. The default carries "
        f"{rows.throughput_text(every, 'default_')} in "
        f"{extent(rows.numbers('default_mean_rounds'))} rounds."
    )


def _charts_of_row(row: Rows, row_count: int) -> list[Chart]:
    curves = curves_from(row.texts(TUNE_CURVES)[0], row.table.place(row.index[0], TUNE_CURVES))
    scope = ""
    if row_count > 1:
        scope = f"Shows the first of {row_count:,} rows; flags for fields select another."
    titles = {
        "settings": ("Throughput and residual BLER over the settings", ("ltat", "outage")),
        "rounds": ("First-round BLER and rounds over the settings", ("outage_1", "mean_rounds")),
    }
    return [
        Chart(
            name,
            title,
            partial(_draw_settings, row, curves, columns),
            scope=scope,
            caption=f"{_words_of(row).caption} A residual BLER of 0 is not drawn.",
            height=_TWO_PANELS_INCHES,
        )
        for name, (title, columns) in titles.items()
    ]


def _rows_chart(rows: Rows) -> Chart:
    return Chart(
        "rows",
        "Each row beside its default",
        partial(_draw_rows, rows),
        caption="A residual BLER of 0 is not drawn.",
        height=_TWO_PANELS_INCHES,
    )


def _draw_settings(
    row: Rows, curves: Sequence[TuneCurve], columns: Sequence[str], axes: Axes
) -> None:
    """A panel for each of two scores over the target, with the tuned and the default setting."""
    parts, words = panels(axes, [1, 1]), _words_of(row)
    for panel, column in zip(parts, columns, strict=True):
        for number, each in enumerate(curves[: len(COLOURS)]):
            label = "tuned thresholds" if each.is_shaped else words.curve(each.gain_db)
            scores = _shown(column, each.points[:, 1 + POINT_COLUMNS.index(column)])
            curve(panel, each.points[:, 0], scores, number, label=label, linewidth=1, markersize=2)
        for prefix, name, marker, size in _SETTINGS:
            scores = _shown(column, row.numbers(prefix + column))
            _mark(panel, row.numbers(f"{prefix}loop_target"), scores, name, marker, size)
        _finish_panel(panel, row, column)

    parts[-1].set(xscale="logit", xlabel=words.target_axis)
    least, most = parts[-1].get_xlim()
    parts[-1].set_xticks([tick for tick in _TARGET_TICKS if least <= tick <= most])
    parts[-1].xaxis.set_minor_locator(NullLocator())
    parts[-1].xaxis.set_major_formatter(FuncFormatter(lambda x, _: _target_text(x)))


def _target_text(target: float) -> str:
    return percent(target) if target >= 0.01 else style.power_text(target)


def _draw_rows(rows: Rows, axes: Axes) -> None:
    """The LTAT and the loss of each row, over the one field that varies or else its number."""
    x, x_label = rows.index.astype(np.float64) + 1, "Row"
    if len(rows.varying) == 1 and rows.varying[0].levels.ndim == 1:
        x, x_label = rows.numbers(rows.varying[0].name), style.label(rows.varying[0].name)
    parts = panels(axes, [1, 1])
    for panel, column in zip(parts, ("ltat", "outage"), strict=True):
        for number, (prefix, label, _, _) in enumerate(_SETTINGS):
            scores = _shown(column, rows.numbers(prefix + column))
            style.dots(panel, x, scores, label=label, color=COLOURS[number])
        _finish_panel(panel, rows, column)
    parts[-1].set_xlabel(x_label)


def _shown(column: str, scores: FloatArray) -> FloatArray:
    """The scores that a panel can show: the axis of the loss has no zero."""
    return np.where(scores > 0, scores, np.nan) if column == "outage" else scores


def _mark(panel: Axes, x: FloatArray, y: FloatArray, label: str, marker: str, size: int) -> None:
    panel.plot(x, y, marker, label=label, ms=size, mfc="white", mec=INK, mew=1.4, zorder=4)


def _finish_panel(panel: Axes, rows: Rows, column: str) -> None:
    """Label a panel, and draw the limit on its score if there is one."""
    for name, limit in MEASURED_LIMITS.items():
        if limit.column == column:
            limit_lines(panel, in_force(name, rows.limits.get(name, ())), "limit")
    if column == "outage":
        style.log_y(panel)
    panel.set_ylabel(_PANEL_LABELS[column])


def _draw_thresholds(index: IntArray, from_db: FloatArray, index_name: str, axes: Axes) -> None:
    index_axis(axes, index.astype(float), index_name)
    curve(axes, from_db, index.astype(float), 0, drawstyle="steps-post")
    axes.set_xlabel("Report plus the loop's offset (dB)")
