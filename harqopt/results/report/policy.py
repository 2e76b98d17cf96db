"""The report of a policy: its staircase, what it gives up, and how near it comes to the target."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from harqopt._arrays import FloatArray
from harqopt._text import counted
from harqopt.results.columns import Status
from harqopt.results.policy import NO_RATE, Policy, PolicyTable
from harqopt.results.policy.document import describe
from harqopt.results.policy.scenario import fields_text, value_text
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.rows import MOST_LISTED
from harqopt.results.report.style import COLOURS, INK, Chart, clipped, curve, label, log_y
from harqopt.scenarios.fields import MOBILITY_FIELDS, POWER_FIELDS

# Each table takes two curves in a plot, so more than these would be a tangle.
MOST_TABLES = 4
# The margin is drawn down to this share of the target; at high SNR the outage falls without end.
DEEPEST_MARGIN = 1e-5
_SNR_LABEL = "Mean SNR received on the direct link (dB)"


@dataclass(frozen=True, eq=False)
class Performance:
    """What a table delivers along SNR, and what a free choice of rate would.

    Over several covered scenarios, `ltat` and `best_ltat` are means and `outage` is the worst.
    """

    table: PolicyTable
    snr_db: FloatArray
    ltat: FloatArray
    outage: FloatArray  # NaN where there is no rate
    best_snr_db: FloatArray
    best_ltat: FloatArray

    @property
    def label(self) -> str | None:
        return fields_text(self.table.fields) or None

    @property
    def target(self) -> float:
        return min(scenario.limits["outage_target"] for scenario in self.table.scenarios)


def policy_report(policy: Policy, shown: Sequence[Performance], path: Path) -> Report:
    record, count = describe(policy, intervals=False), len(policy.tables)
    scope = f"Shows {len(shown)} of {count:,} tables." if len(shown) < count else ""
    if len(shown) == 1 and shown[0].label:
        scope = f"{scope[:-1] or 'Shows the table'}: {shown[0].label}."
    notes = [
        f"{number:,} of {counted(count, 'table')} {status}."
        for status in (Status.INACCURATE, Status.APPROXIMATE)
        if (number := sum(table.status is status for table in policy.tables))
    ]
    if len(shown) < count:
        notes.append(f"{scope} A flag for {' or '.join(policy.selectors)} picks others.")
    if any(one.table.approximate for one in shown):
        scope = f"{scope} Approximate: ρ comes from a speed.".strip()
    title = f"Rate index of {clipped(policy.rate_set.name, 20)}"
    if len({one.target for one in shown}) == 1:
        title += f", for outage ≤ {shown[0].target:g}"
    ltat_caption, margin_caption = _captions(policy)
    return Report(
        title=path.name,
        summary=f"A policy for {policy.rate_set.name}: {counted(count, 'table')}.",
        scenario=_scenario(policy),
        charts=[
            Chart("staircase", title, partial(_staircase, shown), scope),
            Chart(
                "ltat",
                "Throughput against a continuous rate",
                partial(_ltat, shown),
                scope,
                ltat_caption,
            ),
            Chart(
                "margin",
                "Margin to the outage target",
                partial(_margin, shown),
                scope,
                margin_caption,
            ),
        ],
        listings=[_intervals(one) for one in shown],
        notes=notes,
        assumptions=[f"SNR: {record['snr']}", *record["assumptions"]],
    )


def _staircase(shown: Sequence[Performance], axes: Axes) -> None:
    steps = [one.table.lookup(one.snr_db)[0] for one in shown]
    used = np.concatenate(steps)
    lowest = min(used[used != NO_RATE], default=0)
    # "none" stands apart, below the lowest index in use.
    none = lowest - max(1, round((used.max() - lowest) / 8))
    for number, (one, index) in enumerate(zip(shown, steps, strict=True)):
        height = np.where(index == NO_RATE, none, index).astype(float)
        curve(axes, one.snr_db, height, number, drawstyle="steps-post", marker="", label=one.label)
    ticks = MaxNLocator(8, integer=True, steps=[1, 2, 4, 5, 10]).tick_values(
        lowest, max(used.max(), lowest + 1)
    )
    kept = [tick for tick in ticks if lowest <= tick <= used.max()] + [none] * (NO_RATE in used)
    axes.set(xlabel=_SNR_LABEL, ylabel="Rate index", yticks=kept)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: "none" if y == none else f"{y:.0f}"))


def _ltat(shown: Sequence[Performance], axes: Axes) -> None:
    dashed = {"linestyle": "--", "linewidth": 1, "marker": ""}
    for number, one in enumerate(shown):
        curve(axes, one.snr_db, one.ltat, number, marker="", label=one.label or "policy")
        curve(axes, one.best_snr_db, one.best_ltat, number, **dashed)
    colour = INK if len(shown) > 1 else COLOURS[0]
    axes.plot([], [], "--", color=colour, linewidth=1, label="continuous optimum")
    axes.set(xlabel=_SNR_LABEL, ylabel=label("ltat"), ylim=(0, None))


def _margin(shown: Sequence[Performance], axes: Axes) -> None:
    for number, one in enumerate(shown):
        curve(axes, one.snr_db, one.outage, number, marker="", linewidth=1.1, label=one.label)
    for one in shown:
        ends = one.snr_db[[0, -1]]
        axes.plot(ends, [one.target] * 2, "--", color=INK, linewidth=1, label="target")
    log_y(axes)
    bottom, top = axes.get_ylim()
    targets = [one.target for one in shown]
    axes.set_ylim(max(bottom, min(targets) * DEEPEST_MARGIN), max(top, 2 * max(targets)))
    axes.set(xlabel=_SNR_LABEL, ylabel=label("outage"))


def _captions(policy: Policy) -> tuple[str, str]:
    ltat = (
        "The dashed optimum may use any rate, even above the set's highest, under the same limits."
    )
    margin = "The outage of the chosen rate. The margin is its distance below the target."
    margin += f" Below {DEEPEST_MARGIN:g} of the target, a curve leaves the plot."
    if policy.cover:
        ltat += " Both are means over the covered values, each of which has its own optimum."
        margin += " It is the worst over the covered values."
    if policy.margin_db:
        margin += f" The SNR is taken as exact here; the table allows for ±{policy.margin_db:g} dB."
    if not np.isnan(policy.rate_set.gap_db).all():
        ltat += " The optimum has the gap snr_gap_db, and the policy each rate's own."
    return ltat, margin


def _scenario(policy: Policy) -> dict[str, str]:
    """Each field's values over all tables."""
    values: dict[str, dict[str, None]] = {}
    for table in policy.tables:
        values.setdefault("SNR span (dB)", {})["{:g} to {:g}".format(*table.span_db)] = None
        for scenario in table.scenarios:
            described = scenario.describe()
            mobility = {k: v for k, v in described.pop("given").items() if k in MOBILITY_FIELDS}
            for name, value in (described | mobility).items():
                values.setdefault(name, {})[value_text(value)] = None
    facts = {"rate set": f"{policy.rate_set.name} ({policy.rate_set.source})"}
    for name, texts in values.items():
        more = f" and {len(texts) - MOST_LISTED:,} more" if len(texts) > MOST_LISTED else ""
        joint = "; " if name in POWER_FIELDS else ", "
        facts[name] = joint.join(list(texts)[:MOST_LISTED]) + more
    options = {"margin_db": policy.margin_db, "monotone": policy.monotone, "cover": policy.cover}
    return facts | {name: value_text(value) for name, value in options.items() if value}


def _intervals(shown: Performance) -> Listing:
    def rows() -> Iterator[list[str]]:
        for one in shown.table.intervals:
            if one.rate is None or one.outage is None:
                yield [f"{one.min_snr_db:.1f}", "none", "", "0", "", ""]
                continue
            chosen = [f"{one.min_snr_db:.1f}", str(one.rate_index), value_text(one.rate)]
            share = f"{100 * one.outage / shown.target:.3g}%"
            yield [*chosen, f"{one.ltat:.4f}", f"{one.outage:.3e}", share]

    headers = ["min_snr_db", "rate_index", "rate", "ltat", "worst outage", "of the target"]
    title = f"Intervals for {shown.label}" if shown.label else "Intervals"
    return Listing(title, headers, list(rows()), "Below the first there is no rate.")
