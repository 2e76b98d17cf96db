"""The page of `harqopt verify`: each simulated value, with its interval, beside its limit.

The table has a row for each check, which is one limit at one SNR of one table of the policy, or on
average over its reports. The finding counts their verdicts, and describes the worst check.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from harqopt._arrays import BoolArray, FloatArray
from harqopt._text import counted
from harqopt.results.policy import Promise
from harqopt.results.report.cells import result_cell
from harqopt.results.report.marks import (
    BAD,
    GOOD,
    UNCERTAIN,
    in_force,
    limit_lines,
    panels,
    segments,
)
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.pages.policy.plots import AXIS_LABELS, WIDEBAND_AXIS_LABELS
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import Chart, clipped, dots, log_y
from harqopt.results.report.wording import (
    AXIS_NAMES,
    MODEMS,
    channels_text,
    conditions_text,
    extent,
    limit_label,
    limits_text,
    three_digits,
)
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.result_columns import LAYERS_USED
from harqopt.scenarios.result_tables import VERIFY, VERIFY_CHANNEL, VERIFY_MEASURED

# The page lists these columns, after the verdict and the place of a check.
_LISTED = (
    "rate_index",
    LAYERS_USED,
    "where",
    "limit",
    "promised",
    "recorded",
    "simulated",
    "low",
    "high",
)
# These are the verdicts from the worst to the best, each with its colour and its marker.
_VERDICTS = {"violation": (BAD, "X"), "not resolved": (UNCERTAIN, "s"), "passed": (GOOD, "o")}
# The plot of the outage reaches down to this share of the limit.
_LOWEST_SHARE_OF_LIMIT = 1e-3
# A limit of 0 counts as this in a division, so that its checks can still be ranked.
_MIN_DIVISOR = 1e-300
# Of a searched policy's further limits, at most this many are drawn. All are listed.
_MAX_FURTHER_PANELS = 4
# Each panel adds this to the height of the chart.
_PANEL_INCHES = 1.5
# The chart is this much taller than that sum.
_BASE_INCHES = 1.7
_ON_THE_SLACK = (
    "That check passes although its interval reaches past the limit. Good rows lie right at their "
    "limit, so a simulation can only rule out a clear excess."
)


def verify_report(rows: Rows, path: Path) -> Report:
    """The page of the table in `rows`, which was read from `path`."""
    axis = "report_snr_db" if rows.has("report_snr_db") or _is_on_average(rows) else "snr_db"
    if _is_on_average(rows):
        rows.require(replace(VERIFY, filled=("promised", "simulated", "low", "high")))
    else:
        rows.require(VERIFY, also_filled=[axis])
    record = Record.of(path)
    verdict = rows.texts("verdict")
    broken = int((verdict == "violation").sum())
    unresolved = int((verdict == "not resolved").sum())
    ranked = _worst_first(rows)

    limit, promised = rows.texts("limit"), rows.numbers("promised")
    limits = {name: promised[limit == name] for name in LIMITS if name in limit}
    drawn = [name for name in limits if len(in_force(name, limits[name]))]
    further = [name for name in dict.fromkeys(limit) if name not in LIMITS]
    drawn += further[:_MAX_FURTHER_PANELS]
    charts = []
    if drawn:
        draw = partial(_draw_checks, rows, axis, drawn)
        caption = "Lines are confidence intervals. One without a dot saw too few losses to show."
        height = _BASE_INCHES + _PANEL_INCHES * len(drawn)
        charts.append(Chart("checks", "Simulated beside promised", draw, "", caption, height))

    # The columns before the index select a table of the policy.
    headers = rows.table.headers
    selectors = headers[: headers.index("promise" if _is_on_average(rows) else "rate_index")]
    link = _link_text(rows, record)
    facts = {name: rows.words(name).summary() for name in selectors} | {"link": link}
    facts["promise"] = (Promise.AVERAGE if _is_on_average(rows) else Promise.EACH).text
    facts |= {name: record.get(name) for name in ("packets", "seed") if record.get(name)}
    channel = _channel_text(rows)
    if channel:
        facts["channel"] = channel
    listed = dict.fromkeys(["verdict", *selectors, axis, *_LISTED])
    return Report(
        title="Verification of a policy",
        summary=f"A policy on the {AXIS_NAMES[axis]}, checked by simulation.",
        finding=[_verdict(broken, unresolved, len(rows)), _worst(ranked, axis)],
        notes=_notes(rows, record, unresolved),
        conditions=conditions_text(limits_text(limits), record.rate_set, link, channel),
        scenario=facts | record.facts(),
        charts=charts,
        listings=[_listing(ranked, listed)],
        assumptions=record.assumptions,
    )


def _listing(ranked: Rows, names: Iterable[str]) -> Listing:
    """The worst checks. The numbers of each are in the format of the result that it is about."""
    listing = ranked.excerpt("Checks, the worst first", names)
    lines = []
    for at, (line, limit) in enumerate(zip(listing.rows, ranked.texts("limit"), strict=False)):
        result = LIMITS[limit].column if limit in LIMITS else re.sub("^(max|min)_", "", limit)
        cells = dict(zip(listing.headers, line, strict=True))
        for name in ("promised", *VERIFY_MEASURED):
            cells[name] = result_cell(result, ranked.numbers(name)[at])
        lines.append(list(cells.values()))
    return replace(listing, rows=lines)


def _worst_first(rows: Rows) -> Rows:
    """The checks in the order of their verdicts, and then of their share of the limit.

    A violation counts by the low end of its interval, so that the surest comes first.
    """
    verdict = rows.texts("verdict")
    value = np.where(verdict == "violation", rows.numbers("low"), rows.numbers("simulated"))
    share_of_limit = value / np.fmax(rows.numbers("promised"), _MIN_DIVISOR)
    # Under a floor the lowest value is the worst, and the high end makes a violation sure.
    is_floor = np.array([name.startswith("min_") for name in rows.texts("limit")], dtype=bool)
    value = np.where(verdict == "violation", rows.numbers("high"), rows.numbers("simulated"))
    share_of_limit[is_floor] = (rows.numbers("promised") / np.fmax(value, _MIN_DIVISOR))[is_floor]
    rank = np.select([verdict == name for name in _VERDICTS], range(len(_VERDICTS)))
    # The last key of `lexsort` counts most.
    return rows.take(np.lexsort((-share_of_limit, rank)))


def _is_on_average(rows: Rows) -> bool:
    """Whether each check is of a whole table's average, and so has no row and no SNR."""
    return rows.has("promise") and not rows.has("rate_index")


def _places(rows: Rows, axis: str) -> FloatArray:
    """Where each check is drawn: at its SNR or, on average, by its number among its limit's."""
    if not _is_on_average(rows):
        return rows.numbers(axis)
    limit = rows.texts("limit")
    places = np.zeros(len(rows))
    for name in set(limit):
        places[limit == name] = 1 + np.arange(np.count_nonzero(limit == name))
    return places


def _is_bit_level(rows: Rows) -> bool:
    """Whether real packets were sent. Only then does the table count them."""
    return rows.has("packets")


def _link_text(rows: Rows, record: Record) -> str:
    """What the packets were simulated with."""
    if not _is_bit_level(rows):
        return MODEMS[record.modem] if record.modem else "the policy's own modem"
    text = "the bit-level NR LDPC link"
    if rows.has("block_bits"):
        text += f", packets of {extent(rows.numbers('block_bits'))} bits"
    return text


def _channel_text(rows: Rows) -> str:
    """The channel, the antennas and the layers. It is empty for a flat link with one antenna."""
    if not rows.has(VERIFY_CHANNEL):
        return ""
    return clipped(channels_text(list(dict.fromkeys(rows.texts(VERIFY_CHANNEL)))), 200)


def _notes(rows: Rows, record: Record, unresolved: int) -> list[str]:
    """What the checks leave open."""
    notes = []
    if unresolved:
        checks = counted(unresolved, "check")
        notes.append(f"{checks} had too few packets to tell: raise --packets.")
    if record.modem is ModemKind.SRSRAN:
        notes.append("This checks the policy on the srsran model, and not that model itself.")
    elif not _is_bit_level(rows):
        notes.append("This checks the policy on its own modem; --bit-level sends real packets.")
    notes.append(
        "The fading is simulated as the policy assumes it; harqopt replay takes a measured one."
    )
    return notes


def _verdict(broken: int, unresolved: int, count: int) -> str:
    checks = counted(count, "check")
    if broken:
        return f"The policy breaks its promise in {broken:,} of {checks}."
    if unresolved == count:
        return (
            f"This run showed nothing: it resolved 0 of {checks}, so the policy may or may not "
            "keep its promise."
        )
    if unresolved:
        return (
            f"This run confirmed only a part of the policy: it passed {count - unresolved:,} of "
            f"{checks}, and left {unresolved:,} not resolved. It found no violation."
        )
    return f"The policy keeps its promise in every check, {count:,} in all."


def _worst(ranked: Rows, axis: str) -> str:
    """A sentence on the first check of `ranked`."""
    first = ranked.take(np.arange(1))

    def number(name: str) -> float:
        return float(first.numbers(name)[0])

    value, low, high = number("simulated"), number("low"), number("high")
    promised, recorded = number("promised"), number("recorded")
    limit, verdict = first.texts("limit")[0], first.texts("verdict")[0]
    against = f"a limit of {promised:g}"
    if limit.startswith("min_"):
        against = f"a floor of {promised:g}"
    elif verdict == "violation" and low <= promised:
        # The limit may hold, so this check contradicts the value that the policy records.
        against = f"the recorded {three_digits(recorded)}"
    elif verdict == "passed" and value > promised:
        against += ", which is within its sampling error"
    if _is_on_average(first):
        subject = f"the {clipped(first.texts('where')[0], 40)}"
    else:
        subject = f"{first.index_name} {number('rate_index'):.0f}"
        if first.has(LAYERS_USED):
            subject += f" on {counted(int(number(LAYERS_USED)), 'layer')}"
        subject += f" at a {AXIS_NAMES[axis]} of {number(axis):.4g} dB"
    opening = {"violation": "The worst", "passed": "Nearest to a limit"}.get(verdict, "In doubt")
    sentence = (
        f"{opening} is {subject}: "
        f"{_label(limit)} {three_digits(value)} (confidence interval {extent([low, high])}), "
        f"against {against}."
    )
    is_beyond = low < promised if limit.startswith("min_") else high > promised
    return f"{sentence} {_ON_THE_SLACK}" if verdict == "passed" and is_beyond else sentence


def _draw_checks(rows: Rows, axis: str, limits: list[str], axes: Axes) -> None:
    """A panel for each of `limits`, one above the other."""
    limit_panels = panels(axes, [1] * len(limits))
    for panel, limit in zip(limit_panels, limits, strict=True):
        _draw_limit(panel, rows, axis, limit)
    labels = WIDEBAND_AXIS_LABELS if rows.has(VERIFY_CHANNEL) else AXIS_LABELS
    limit_panels[-1].set_xlabel(labels[axis])
    if _is_on_average(rows):
        limit_panels[-1].set_xlabel("Average over the reports, by scenario and bias")
        limit_panels[-1].set_xlim(0.5, _places(rows, axis).max() + 0.5)
        limit_panels[-1].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_limit(panel: Axes, rows: Rows, axis: str, limit: str) -> None:
    """The checks of one limit against the SNR. The worst verdicts are drawn last, on top."""
    of_limit = rows.texts("limit") == limit
    promised = rows.numbers("promised")[of_limit]
    logarithmic = limit == "outage_target"
    floor = 0.0
    if logarithmic:
        # If all intervals lie far below the limit, the plot reaches two decades below the highest.
        highest = rows.numbers("high")[of_limit].max()
        floor = _LOWEST_SHARE_OF_LIMIT * min(promised.min(), 10 * highest if highest else 1)

    verdicts = rows.texts("verdict")
    for verdict in reversed(_VERDICTS):
        which = of_limit & (verdicts == verdict)
        if which.any():
            _draw_intervals(panel, rows, axis, which, verdict, floor)
    limit_lines(panel, promised, "limit")
    words = _label(limit)
    panel.set_ylabel(words[0].upper() + words[1:])
    if logarithmic:
        log_y(panel)
        panel.set_ylim(bottom=max(panel.get_ylim()[0], floor))


def _draw_intervals(
    panel: Axes, rows: Rows, axis: str, which: BoolArray, verdict: str, floor: float
) -> None:
    """A line for each interval, cut off at `floor`, and a dot for each value that is not below."""
    colour, marker = _VERDICTS[verdict]
    snr_db = _places(rows, axis)[which]
    low = np.maximum(rows.numbers("low")[which], floor)
    high = np.maximum(rows.numbers("high")[which], floor)
    segments(panel, (snr_db, snr_db), (low, high), color=colour, linewidth=0.8, alpha=0.6)
    value = rows.numbers("simulated")[which]
    visible = np.where(value >= floor, value, np.nan)
    dots(panel, snr_db, visible, color=colour, marker=marker, label=verdict)


def _label(limit: str) -> str:
    """What a limit bounds. A searched policy's further limit is named after its result."""
    if limit in LIMITS:
        return limit_label(limit)
    return clipped(limit.removeprefix("max_").removeprefix("min_").replace("_", " ") or "limit", 30)
