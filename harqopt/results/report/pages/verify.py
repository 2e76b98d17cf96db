"""The report of `harqopt verify`: each simulated value, with its interval, beside its limit."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from harqopt._text import counted
from harqopt.results.report.marks import (
    BAD,
    DOUBTFUL,
    GOOD,
    in_force,
    limit_lines,
    panels,
    segments,
)
from harqopt.results.report.page import Report
from harqopt.results.report.pages.policy_plots import AXIS_LABELS
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import Chart, clipped, dots, log_y
from harqopt.results.report.wording import (
    AXIS_NAMES,
    MODEMS,
    conditions_text,
    extent,
    figure,
    limits_text,
)
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.result_tables import VERIFY

_LISTED = ("rate_index", "where", "limit", "promised", "recorded", "simulated", "low", "high")
# From the worst to the best, with their marks.
_VERDICTS = {"violation": (BAD, "X"), "not resolved": (DOUBTFUL, "s"), "passed": (GOOD, "o")}
# The plot of the outage reaches down to this share of the limit.
_DEEPEST = 1e-3


def verify_report(rows: Rows, path: Path) -> Report:
    axis = "report_snr_db" if rows.has("report_snr_db") else "snr_db"
    rows.require(VERIFY, also_filled=[axis])
    record, verdict, limit = Record.of(path), rows.texts("verdict"), rows.texts("limit")
    promised, headers = rows.numbers("promised"), rows.table.headers
    # Violations by how sure they are, and the others by how near they come.
    broken = verdict == "violation"
    nearness = np.where(broken, rows.numbers("low"), rows.numbers("simulated")) / np.fmax(
        promised, 1e-300
    )
    rank = np.select([verdict == name for name in _VERDICTS], range(len(_VERDICTS)))
    ranked = rows.take(np.lexsort((-nearness, rank)))
    limits = {name: promised[limit == name] for name in LIMITS if name in limit}
    drawn = [name for name in limits if len(in_force(name, limits[name]))]

    model = MODEMS[record.modem] if record.modem else "the policy's own modem"
    if bit_level := rows.has("packets"):
        model = "the bit-level NR LDPC link"
        if rows.has("block_bits"):
            model += f", packets of {extent(rows.numbers('block_bits'))} bits"
    selectors = headers[: headers.index("rate_index")]
    facts = {name: rows.words(name).summary() for name in selectors} | {"link": model}
    facts |= {name: record.get(name) for name in ("packets", "seed") if record.get(name)}
    unresolved = int((verdict == "not resolved").sum())
    notes = [f"{counted(unresolved, 'check')} had too few packets to tell: raise --packets."]
    notes *= bool(unresolved)
    notes += ["This checks the policy on its own modem; --bit-level sends real packets."] * (
        not bit_level
    )
    notes += [
        "The fading is simulated as the policy assumes it; harqopt replay takes a measured one."
    ]
    caption = "Lines are confidence intervals. One without a dot saw too few losses to show."
    draw, height = partial(_checks, rows, axis, drawn), 1.7 + 1.5 * len(drawn)
    return Report(
        title=path.name,
        summary=f"A policy on the {AXIS_NAMES[axis]}, checked by simulation.",
        finding=[_verdict(int(broken.sum()), unresolved, len(rows)), _worst(ranked, axis)],
        notes=notes,
        conditions=conditions_text(limits_text(limits), record.rate_set, model),
        scenario=facts | record.facts(),
        charts=[Chart("checks", "Simulated beside promised", draw, "", caption, height)]
        * bool(drawn),
        listings=[
            ranked.excerpt(
                "Checks, the worst first", dict.fromkeys(["verdict", *selectors, axis, *_LISTED])
            )
        ],
        assumptions=record.assumptions,
    )


def _verdict(broken: int, unresolved: int, count: int) -> str:
    checks = counted(count, "check")
    if broken:
        return f"The policy breaks its promise in {broken:,} of {checks}."
    if unresolved:
        return f"No violation was found, but {unresolved:,} of {checks} are not resolved."
    return f"The policy keeps its promise in every check, {count:,} in all."


def _worst(ranked: Rows, axis: str) -> str:
    first = ranked.take(np.arange(1))
    names = ("rate_index", axis, "simulated", "low", "high", "promised", "recorded")
    index, snr_db, value, low, high, promised, recorded = (first.numbers(n)[0] for n in names)
    limit, verdict = first.texts("limit")[0], first.texts("verdict")[0]
    against = f"a limit of {promised:g}"
    if verdict == "violation" and low <= promised:
        against = f"the recorded {figure(recorded)}"
    elif verdict == "passed" and value > promised:
        against += ", which is within its sampling error"
    opening = {"violation": "The worst", "passed": "Nearest to a limit"}.get(verdict, "In doubt")
    return (
        f"{opening} is index {index:.0f} at a {AXIS_NAMES[axis]} of {snr_db:.4g} dB: "
        f"{_label(limit)} {figure(value)} ({extent([low, high])}), "
        f"against {against}."
    )


def _checks(rows: Rows, axis: str, limits: list[str], axes: Axes) -> None:
    limit, verdict = rows.texts("limit"), rows.texts("verdict")
    snr_db, value, low, high, promised = map(
        rows.numbers, (axis, "simulated", "low", "high", "promised")
    )
    for part, name in zip(panels(axes, [1] * len(limits)), limits, strict=True):
        own, logarithmic = limit == name, name == "outage_target"
        floor = _DEEPEST * min(promised[own].min(), 10 * high[own].max() or 1) * logarithmic
        for text, (colour, marker) in reversed(_VERDICTS.items()):
            if (at := own & (verdict == text)).any():
                ends = np.maximum(low[at], floor), np.maximum(high[at], floor)
                segments(part, (snr_db[at],) * 2, ends, color=colour, linewidth=0.8, alpha=0.6)
                seen = np.where(value[at] >= floor, value[at], np.nan)
                dots(part, snr_db[at], seen, color=colour, marker=marker, label=text)
        limit_lines(part, promised[own], "limit")
        words = _label(name)
        part.set_ylabel(words[0].upper() + words[1:])
        if logarithmic:
            log_y(part)
            part.set_ylim(bottom=max(part.get_ylim()[0], floor))
    part.set_xlabel(AXIS_LABELS[axis])


def _label(limit: str) -> str:
    """What a limit bounds. An edited file may name a limit that does not exist."""
    return LIMITS[limit].label if limit in LIMITS else clipped(limit, 30)
