"""The report of `harqopt assess`: a user's thresholds beside the safe ones."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from harqopt._text import counted
from harqopt.results.columns import Status
from harqopt.results.report.column import combined, values_text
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
from harqopt.results.report.pages.policy_plots import AXIS_LABELS
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import FAINT, INK, Chart, curve, dots, label, log_y
from harqopt.results.report.wording import (
    AXIS_NAMES,
    MODEMS,
    conditions_text,
    extent,
    figure,
    limits_text,
    named,
    percent,
    sentences,
)
from harqopt.scenarios.limits import LIMITS, QUANTITY_LIMITS
from harqopt.scenarios.radio import ModemKind
from harqopt.scenarios.result_tables import ASSESS, ASSESS_AXIS, ASSESS_FINDINGS

_MAX_LISTED = 64
# A smaller share of the throughput is not worth naming.
_LITTLE = 0.005


def assess_report(rows: Rows, path: Path) -> Report:
    rows.require(ASSESS)
    rows = replace(rows, sampled=Status.APPROXIMATE in set(rows.words("status").levels))
    record, headers = Record.of(path), rows.table.headers
    labels = [rows.words(header) for header in headers[: headers.index("min_snr_db")]]
    case, (worst, cost) = combined(labels, len(rows)), _cost(rows)
    shown, scope = rows.take(np.flatnonzero(case == case[worst])), ""
    if (count := int(case.max()) + 1) > 1:
        parting = [column for column in labels if len(column) > 1]
        scope = f"Shows the worst of {count:,} cases: {values_text(parting, worst)}."
    modem, axis = (shown.texts(name)[0] for name in ("assess_modem", ASSESS_AXIS))
    axis = axis if axis in AXIS_NAMES else "snr_db"
    models = (MODEMS.get(name, "an unknown modem") for name in rows.words("assess_modem").levels)
    model = " and ".join(dict.fromkeys(models))
    axes = [AXIS_NAMES[name] for name in AXIS_NAMES if name in rows.words(ASSESS_AXIS).levels]
    on = " or the ".join(axes) or AXIS_NAMES[axis]
    doubtful = int((rows.texts("status") == Status.INACCURATE.value).sum())
    conditions = conditions_text(limits_text(rows.limits), record.rate_set, model)
    return Report(
        title=path.name,
        summary=f"Thresholds on the {on}, assessed in {counted(count, 'case')}.",
        finding=[_verdict(rows), cost],
        notes=[
            *[f"{counted(doubtful, 'row')} may be inaccurate: see the messages."] * (doubtful > 0),
            *_cautions(modem, axis),
            *[f"{scope} A field's flag picks another."] * bool(scope),
        ],
        conditions=sentences(
            [f"{counted(doubtful, 'row')} inaccurate." * (doubtful > 0), conditions]
        ),
        scenario={c.name: c.summary() for c in labels} | {"modem": model} | record.facts(),
        charts=[
            Chart(name, title, partial(draw, shown, axis), scope, caption, 4)
            for name, title, draw, caption in (
                ("thresholds", "Thresholds, given and safe", _thresholds, ""),
                ("outage", "Worst loss of each row", _losses, "Up to the next threshold."),
                ("ltat", "Throughput at each threshold", _unused, ""),
            )
        ],
        listings=[
            shown.excerpt(sentences(["Rows.", scope]).rstrip("."), ASSESS_FINDINGS, _MAX_LISTED)
        ],
        assumptions=record.assumptions,
    )


def _verdict(rows: Rows) -> str:
    used, broken = ~np.isnan(rows.numbers("outage")), ~rows.truths("meets_limits")
    limits = limits_text(rows.limits)
    if not used.any():
        return "No row of the table is ever chosen."
    if not broken.any():
        return f"The table is safe: it keeps the limits ({limits}) in {counted(used.sum(), 'row')}."
    short_db = (rows.numbers("safe_snr_db") - rows.numbers("min_snr_db"))[broken]
    remedies = []
    if len(raised_db := short_db[np.isfinite(short_db) & (short_db > 0)]):
        remedies.append(f"raise their thresholds by {extent(raised_db.round(2))} dB")
    if (never := broken & np.isnan(rows.numbers("safe_snr_db"))).any():
        indices = [f"{index:.0f}" for index in np.unique(rows.numbers("rate_index")[never])]
        remedies.append(f"no threshold makes index {named(indices)} safe")
    verdict = f"The table is not safe: a limit is broken in {broken.sum():,} of {used.sum():,} rows"
    return "; ".join([verdict, *remedies]) + "."


def _cost(rows: Rows) -> tuple[int, str]:
    """The row with the worst breach or, without one, the most throughput unused; and its words."""
    index, given_db = rows.numbers("rate_index"), rows.numbers("min_snr_db")
    if (broken := ~rows.truths("meets_limits")).any():
        breaches = []
        for limit in QUANTITY_LIMITS.values():
            if rows.has(limit.name) and rows.has(limit.column):
                values, most = rows.numbers(limit.column), rows.numbers(limit.name)
                at = int(np.argmax(ratio := np.nan_to_num(values / most)))
                text = f"{limit.label} reaches {figure(values[at])} against {most[at]:g}"
                breaches.append((ratio[at], at, text))
        excess, at, text = max(breaches, default=(0, 0, ""))
        if excess > 1:
            return at, f"The worst is index {index[at]:.0f}, whose {text}."
        at = int(np.argmax(broken))
        return at, f"The first is index {index[at]:.0f}, from {given_db[at]:g} dB."
    ltat, best = rows.numbers("ltat"), rows.numbers("best_ltat")
    unused = np.nan_to_num(1 - ltat / np.where(best > 0, best, np.nan))
    if unused[at := int(np.argmax(unused))] < _LITTLE:
        return at, f"At its thresholds it leaves under {percent(_LITTLE)} of the throughput unused."
    return at, (
        f"At its thresholds it leaves up to {percent(unused[at])} of the throughput unused: at "
        f"{given_db[at]:g} dB it carries {figure(ltat[at])} bit/s/Hz, where "
        f"{figure(best[at])} is safe."
    )


def _cautions(modem: str, axis: str) -> Iterator[str]:
    if modem == ModemKind.IDEAL:
        yield "This assumes an ideal code, but for any given gap; --modem nr is a real one."
    if axis == "snr_db":
        yield "The thresholds are taken to be on the mean SNR, but most stacks look up a report."
    else:
        yield "The thresholds are taken to be on the report, with no outer loop's offset."
    yield "Below the lowest threshold no rate is assumed, although a stack still sends there."


def _thresholds(rows: Rows, axis: str, axes: Axes) -> None:
    rows = rows.take(np.flatnonzero(~np.isnan(rows.numbers("outage"))))
    index, given, safe = (
        rows.numbers(name) for name in ("rate_index", "min_snr_db", "safe_snr_db")
    )
    broken = ~rows.truths("meets_limits")
    for which, colour, marker, text in (
        (~broken, GOOD, "o", "given, keeps the limits"),
        (broken, BAD, "X", "given, breaks a limit"),
    ):
        if which.any():
            ends = given[which], safe[which]
            segments(axes, ends, (index[which],) * 2, color=colour, linewidth=1)
            dots(
                axes,
                given[which],
                index[which],
                color=colour,
                marker=marker,
                markersize=6,
                label=text,
            )
    axes.plot(safe, index, "|", color="black", markersize=8, label="safe from here")
    index_axis(axes, index)
    axes.set_xlabel(AXIS_LABELS[axis])


def _losses(rows: Rows, axis: str, axes: Axes) -> None:
    index, broken = rows.numbers("rate_index"), ~rows.truths("meets_limits")
    for part, limit in zip(
        panels(axes, [1, 1]), ("outage_target", "first_outage_target"), strict=True
    ):
        values, most = rows.numbers(LIMITS[limit].column), rows.limits.get(limit, np.ones(1))
        over = broken & (values > most.min())
        dots(part, index[~over], values[~over], color=GOOD)
        if over.any():
            dots(
                part,
                index[over],
                values[over],
                color=BAD,
                marker="X",
                markersize=6,
                label="over the limit",
            )
        limit_lines(part, in_force(limit, most), "limit")
        part.set_ylabel(label(LIMITS[limit].column))
    log_y(axes)
    part.set(xlabel=label("rate_index"), ylim=(0, None))
    part.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _unused(rows: Rows, axis: str, axes: Axes) -> None:
    given, ltat, best = (rows.numbers(name) for name in ("min_snr_db", "ltat", "best_ltat"))
    order = np.argsort(given)[: np.isfinite(given).sum()]
    segments(axes, (given, given), (ltat, best), color=FAINT, linewidth=1)
    curve(axes, given[order], ltat[order], 0, linestyle="none", label="the table")
    axes.plot(given[order], best[order], "_", color=INK, markersize=9, label="the best safe rate")
    axes.set(xlabel=AXIS_LABELS[axis], ylabel=label("ltat"), ylim=(0, None))
