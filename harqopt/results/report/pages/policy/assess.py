"""The page of `harqopt assess`: a user's thresholds beside the safe ones.

The table has a row for each threshold in each case, and a case is one combination of the fields.
The finding is about all cases. The plots and the listing show the worst one. A safe table that
chooses the layers has a case for each rank, and of those the one with the most rows is shown.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from harqopt._arrays import BoolArray
from harqopt._text import counted
from harqopt.analytics.metrics import MIN_WIDEBAND
from harqopt.results.columns import Status
from harqopt.results.policy.channel_text import states_wideband
from harqopt.results.policy.lookup.antennas import SNR_KINDS
from harqopt.results.report.column import Column, combined, values_text
from harqopt.results.report.marks import (
    BAD,
    GOOD,
    in_force,
    index_axis,
    limit_lines,
    panels,
    segments,
)
from harqopt.results.report.page import Report
from harqopt.results.report.pages.policy.plots import AXIS_LABELS, WIDEBAND_AXIS_LABELS
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import FAINT, INK, Chart, clipped, curve, dots, label, log_y
from harqopt.results.report.wording import (
    AXIS_NAMES,
    MODEMS,
    conditions_text,
    extent,
    limit_label,
    limits_text,
    named,
    percent,
    sentences,
    three_digits,
)
from harqopt.scenarios.limits import LIMITS, QUANTITY_LIMITS
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.result_tables import ASSESS, ASSESS_AXIS, ASSESS_CHANNEL, ASSESS_FINDINGS

# The page lists at most this many rows, which is enough for a whole MCS table.
_MAX_LISTED = 64
# A smaller share of the throughput than this is not worth naming as unused.
_NEGLIGIBLE_SHARE = 0.005
# The plots are taller than usual, since they show a row for each index or have two panels.
_HEIGHT_INCHES = 4


def assess_report(rows: Rows, path: Path) -> Report:
    """The page of the table in `rows`, which was read from `path`."""
    rows.require(ASSESS)
    rows = replace(rows, sampled=Status.APPROXIMATE in set(rows.words("status").levels))
    if _is_wideband(rows):
        rows = replace(rows, resolved=MIN_WIDEBAND)
    record = Record.of(path)
    case_columns = _case_columns(rows)
    case_of_row = combined(case_columns, len(rows))
    case_count = int(case_of_row.max()) + 1
    if _breaks_a_limit(rows).any():
        worst_row, worst_text = _worst_breach(rows)
        shown_row = worst_row
    else:
        worst_row, worst_text = _most_unused_throughput(rows)
        shown_row = _in_the_fullest_rank(rows, case_columns, worst_row)
    shown = rows.take(np.flatnonzero(case_of_row == case_of_row[shown_row]))
    scope = ""
    if case_count > 1:
        varying = [column for column in case_columns if len(column) > 1]
        which = "the worst" if shown_row == worst_row else "the rank with the most rows,"
        scope = f"Shows {which} of {case_count:,} cases: {values_text(varying, shown_row)}."

    axis = shown.texts(ASSESS_AXIS)[0]
    if axis not in AXIS_NAMES:
        axis = "snr_db"
    modems = _modems_text(rows)
    channel = clipped(shown.texts(ASSESS_CHANNEL)[0], 200) if shown.has(ASSESS_CHANNEL) else ""
    conditions = conditions_text(limits_text(rows.limits), record.rate_set, modems, channel)
    notes = list(
        _cautions(shown.texts("assess_modem")[0], axis, always_sends=bool(_on_average(shown)))
    )
    if channel:
        notes.append(f"The SNR of the thresholds is {SNR_KINDS[axis]}.")
    if inaccurate := int(rows.words("status").holds(Status.INACCURATE).sum()):
        notes.insert(0, f"{counted(inaccurate, 'row')} may be inaccurate: see the messages.")
        conditions = sentences([f"{counted(inaccurate, 'row')} inaccurate.", conditions])
    if scope:
        notes.append(f"{scope} A field's flag picks another.")

    on_axes = _axes_text(rows) or AXIS_NAMES[axis]
    scenario = {column.name: column.summary() for column in case_columns}
    if channel:
        scenario["channel shown"] = channel
    axis_label = (WIDEBAND_AXIS_LABELS if channel else AXIS_LABELS)[axis]
    listing_title = sentences(["Rows.", scope]).rstrip(".")
    return Report(
        title="Assessment of SNR thresholds",
        summary=f"Thresholds on the {on_axes}, assessed in {counted(case_count, 'case')}.",
        finding=_on_average(shown) or [_verdict(rows), worst_text],
        notes=notes,
        conditions=conditions,
        scenario=scenario | {"modem": modems} | record.facts(),
        charts=_charts(shown, axis_label, scope),
        listings=[shown.excerpt(listing_title, ASSESS_FINDINGS, _MAX_LISTED)],
        assumptions=record.assumptions,
    )


def _is_wideband(rows: Rows) -> bool:
    """Whether any row comes from the wideband sampler. A cover states several channels."""
    if not rows.has(ASSESS_CHANNEL):
        return False
    channels = " | ".join(rows.words(ASSESS_CHANNEL).levels).split(" | ")
    return any(map(states_wideband, channels))


def _case_columns(rows: Rows) -> list[Column]:
    """The columns that describe a case, which are those before the threshold."""
    headers = rows.table.headers
    return [rows.words(header) for header in headers[: headers.index("min_snr_db")]]


def _in_the_fullest_rank(rows: Rows, case_columns: list[Column], row: int) -> int:
    """`row`, or one of a case that differs from its own only in the layers, and uses more rows."""
    others = [column for column in case_columns if column.name != "layers"]
    table_of_row, case_of_row = combined(others, len(rows)), combined(case_columns, len(rows))
    is_counted = _is_ever_chosen(rows) & (table_of_row == table_of_row[row])
    rows_in_case = np.bincount(case_of_row, weights=is_counted)[case_of_row]
    return row if rows_in_case[row] == rows_in_case.max() else int(rows_in_case.argmax())


def _modems_text(rows: Rows) -> str:
    names = [MODEMS.get(name, "an unknown modem") for name in rows.words("assess_modem").levels]
    return " and ".join(dict.fromkeys(names))


def _axes_text(rows: Rows) -> str:
    """Which SNRs the thresholds are on. Tables that were joined may have both."""
    stated = rows.words(ASSESS_AXIS).levels
    return " or the ".join(text for name, text in AXIS_NAMES.items() if name in stated)


def _breaks_a_limit(rows: Rows) -> BoolArray:
    return ~rows.truths("meets_limits")


def _is_ever_chosen(rows: Rows) -> BoolArray:
    return ~np.isnan(rows.numbers("outage"))


def _on_average(shown: Rows) -> list[str]:
    """The finding for a case that promises its limits on average; empty for any other."""
    if not shown.has("average_outage") or np.isnan(shown.numbers("average_outage")[0]):
        return []
    names = ("ltat", "outage", "outage_1", "mean_rounds")
    ltat, outage, outage_1, rounds = (shown.numbers(f"average_{name}")[0] for name in names)
    verdict = "is not shown to keep" if _breaks_a_limit(shown).any() else "keeps"
    return [
        f"On average over the reports the table {verdict} its limits "
        f"({limits_text(shown.limits)}). It carries {three_digits(ltat)} bit/s/Hz, with a residual "
        f"BLER of {three_digits(outage)}, a first-round BLER of {three_digits(outage_1)} and "
        f"{rounds:.2f} rounds a packet.",
        "No single row is held to a limit, so its worst values and safe_snr_db are only a guide.",
    ]


def _verdict(rows: Rows) -> str:
    """A sentence on whether the table is safe and, if not, on what would make it so."""
    used, broken = _is_ever_chosen(rows), _breaks_a_limit(rows)
    if not used.any():
        return "No row of the table is ever chosen."
    if not broken.any():
        limits = limits_text(rows.limits)
        return f"The table is safe: it keeps the limits ({limits}) in {counted(used.sum(), 'row')}."

    def indices_of(which: BoolArray) -> str:
        indices = [f"{index:.0f}" for index in np.unique(rows.numbers("rate_index")[which])]
        return f"{rows.index_name} {named(indices)}"

    parts = [
        f"The table is not safe: it breaks a limit in {broken.sum():,} of {used.sum():,} rows, "
        f"with {indices_of(broken)}."
    ]
    safe_db = rows.numbers("safe_snr_db")
    shortfall_db = (safe_db - rows.numbers("min_snr_db"))[broken]
    shortfall_db = shortfall_db[np.isfinite(shortfall_db) & (shortfall_db > 0)]
    if len(shortfall_db):
        parts.append(f"Raise their thresholds by {extent(shortfall_db.round(2))} dB.")
    never_safe = broken & np.isnan(safe_db)
    if never_safe.any():
        parts.append(f"No threshold makes {indices_of(never_safe)} safe.")
    return sentences(parts)


def _worst_breach(rows: Rows) -> tuple[int, str]:
    """The row whose result is the greatest multiple of its limit, and a sentence on it.

    If no result in the table is above its limit, it is the first row that breaks another.
    """
    index = rows.numbers("rate_index")
    breaches = []
    for limit in QUANTITY_LIMITS.values():
        if rows.has(limit.name) and rows.has(limit.column):
            values, bounds = rows.numbers(limit.column), rows.numbers(limit.name)
            ratios = np.nan_to_num(values / bounds)
            at = int(np.argmax(ratios))
            result = limit_label(limit.name)
            text = f"{result} reaches {three_digits(values[at])} against {bounds[at]:g}"
            breaches.append((ratios[at], at, text))
    ratio, at, text = max(breaches, default=(0, 0, ""))
    if ratio > 1:
        return at, f"The worst is {rows.index_name} {index[at]:.0f}, whose {text}."
    at = int(np.argmax(_breaks_a_limit(rows)))
    from_db = rows.numbers("min_snr_db")[at]
    return at, f"The first is {rows.index_name} {index[at]:.0f}, from {from_db:g} dB."


def _most_unused_throughput(rows: Rows) -> tuple[int, str]:
    """The row that leaves the largest share of the safe throughput unused, and a sentence on it."""
    ltat, best = rows.numbers("ltat"), rows.numbers("best_ltat")
    unused = np.nan_to_num(1 - ltat / np.where(best > 0, best, np.nan))
    at = int(np.argmax(unused))
    if unused[at] < _NEGLIGIBLE_SHARE:
        negligible = percent(_NEGLIGIBLE_SHARE)
        return at, f"At its thresholds it leaves under {negligible} of the throughput unused."
    return at, (
        f"At its thresholds it leaves up to {percent(unused[at])} of the throughput unused: at "
        f"{rows.numbers('min_snr_db')[at]:g} dB it carries {three_digits(ltat[at])} bit/s/Hz, "
        f"where {three_digits(best[at])} is safe."
    )


def _cautions(modem: str, axis: str, *, always_sends: bool) -> Iterator[str]:
    """What the assessment assumes that a real stack may not do."""
    if modem == ModemKind.IDEAL:
        yield "This assumes an ideal code, less any given gap. For a real one, give --modem nr."
    if axis == "snr_db":
        yield "The thresholds are taken to be on the mean SNR, but most stacks look up a report."
    else:
        yield "The thresholds are taken to be on the report, with no outer loop's offset."
    if not always_sends:
        yield "Below the lowest threshold no rate is assumed, although a stack still sends there."


def _charts(rows: Rows, axis_label: str, scope: str) -> list[Chart]:
    chart = partial(Chart, scope=scope, height=_HEIGHT_INCHES)
    return [
        chart(
            "thresholds", "Thresholds, given and safe", partial(_draw_thresholds, rows, axis_label)
        ),
        chart(
            "outage",
            "Worst BLERs of each row",
            partial(_draw_losses, rows),
            caption="Up to the next threshold.",
        ),
        chart("ltat", "Throughput at each threshold", partial(_draw_throughput, rows, axis_label)),
    ]


def _draw_thresholds(rows: Rows, axis_label: str, axes: Axes) -> None:
    """For each index, a line from its given threshold to the safe one."""
    rows = rows.take(np.flatnonzero(_is_ever_chosen(rows)))
    index = rows.numbers("rate_index")
    given, safe = rows.numbers("min_snr_db"), rows.numbers("safe_snr_db")
    broken = _breaks_a_limit(rows)
    for which, colour, marker, text in (
        (~broken, GOOD, "o", "given, keeps the limits"),
        (broken, BAD, "X", "given, breaks a limit"),
    ):
        if which.any():
            x, y = given[which], index[which]
            segments(axes, (x, safe[which]), (y, y), color=colour, linewidth=1)
            dots(axes, x, y, color=colour, marker=marker, markersize=6, label=text)
    axes.plot(safe, index, "|", color="black", markersize=8, label="safe from here")
    index_axis(axes, index, rows.index_name)
    axes.set_xlabel(axis_label)


def _draw_losses(rows: Rows, axes: Axes) -> None:
    """Two panels over the index: the outage, and below it the first-round BLER."""
    outage_panel, bler_panel = panels(axes, [1, 1])
    _draw_against_limit(outage_panel, rows, "outage_target")
    _draw_against_limit(bler_panel, rows, "first_outage_target")
    log_y(outage_panel)
    bler_panel.set(xlabel=rows.index_name, ylim=(0, None))
    bler_panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_against_limit(panel: Axes, rows: Rows, limit: str) -> None:
    """The result that `limit` bounds, with a cross for each row that exceeds it."""
    column = LIMITS[limit].column
    index, values = rows.numbers("rate_index"), rows.numbers(column)
    # A limit that the table lacks counts as a target of 1, which limits nothing.
    bounds = rows.limits.get(limit, np.ones(1))
    over = _breaks_a_limit(rows) & (values > bounds.min())
    dots(panel, index[~over], values[~over], color=GOOD)
    if over.any():
        cross = {"marker": "X", "markersize": 6}
        dots(panel, index[over], values[over], color=BAD, label="over the limit", **cross)
    limit_lines(panel, in_force(limit, bounds), "limit")
    panel.set_ylabel(label(column))


def _draw_throughput(rows: Rows, axis_label: str, axes: Axes) -> None:
    """At each threshold, the table's throughput and that of the best safe rate."""
    given = rows.numbers("min_snr_db")
    ltat, best = rows.numbers("ltat"), rows.numbers("best_ltat")
    # Rows without a threshold sort last, and are left out.
    order = np.argsort(given)[: np.isfinite(given).sum()]
    segments(axes, (given, given), (ltat, best), color=FAINT, linewidth=1)
    curve(axes, given[order], ltat[order], 0, linestyle="none", label="the table")
    axes.plot(given[order], best[order], "_", color=INK, markersize=9, label="the best safe rate")
    axes.set(xlabel=axis_label, ylabel=label("ltat"), ylim=(0, None))
