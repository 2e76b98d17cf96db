"""The report of a policy: what it carries, which limit it comes nearest to, and its rows."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from harqopt._notes import Note, NoteKind
from harqopt._text import counted
from harqopt.results.policy import Interval, Policy, PolicyTable
from harqopt.results.policy.carrier import least_mbps_per_ltat, mbps_per_ltat, throughputs_mbps
from harqopt.results.policy.document import describe, interval_values
from harqopt.results.policy.outdated import outdated_warning
from harqopt.results.policy.scenario import value_text
from harqopt.results.report import wording
from harqopt.results.report.column import MAX_LISTED
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.pages.policy_plots import Performance, PolicyPlots
from harqopt.results.report.style import Chart, clipped
from harqopt.results.report.wording import AXIS_NAMES, extent, figure, probability
from harqopt.scenarios.fields import POWER_FIELDS
from harqopt.scenarios.limits import LIMITS, MEASURED_LIMITS

# Each table takes two curves in a plot, so more than these would be a tangle.
MAX_TABLES = 4
# A result above this share of its limit is near it: thresholds are 0.1 dB apart.
_NEAR = 0.7
_MAX_REMARKS = 8
# Of a scenario's record, these are products that mean little to a reader.
_INTERNAL = ("doppler_delay", "report_delay", "megasymbols")


def policy_report(
    policy: Policy, shown: Sequence[Performance], path: Path, remarks: Sequence[Note] = ()
) -> Report:
    """`remarks` are what building the policy had to say, the gravest first."""
    record, count = describe(policy, intervals=False), len(policy.tables)
    tables = [one.table for one in shown]
    scope = f"Shows {len(shown)} of {count:,} tables." if len(shown) < count else ""
    if len(shown) == 1 and shown[0].label:
        scope = f"{scope[:-1] or 'Shows the table'}: {shown[0].label}."
    notes = [remark.text for remark in remarks[:_MAX_REMARKS]]
    # How to look the policy up comes after the remarks that put its promise in doubt.
    grave = [remark for remark in remarks if remark.warns or remark.kind is NoteKind.CAVEAT]
    notes.insert(len(grave), _feed(policy))
    if len(shown) < count:
        notes.append(f"{scope} A flag for {' or '.join(policy.selectors)} picks others.")
    return Report(
        title=path.name,
        summary=f"A policy for {policy.rate_set.name} on the {AXIS_NAMES[policy.axis]}: "
        f"{counted(count, 'table')}.",
        finding=_finding(policy, shown),
        notes=notes,
        conditions=_conditions(policy, tables),
        scenario=_scenario(policy),
        charts=list(_charts(policy, shown, scope)),
        listings=[_intervals(policy, one) for one in shown],
        assumptions=[f"SNR: {record['snr']}", *record["assumptions"]],
        outdated=outdated_warning(policy) or "",
    )


def _limits(tables: Sequence[PolicyTable]) -> str:
    limits = [scenario.limits for table in tables for scenario in table.scenarios]
    return wording.limits_text({n: [one.get(n, np.nan) for one in limits] for n in LIMITS})


def _finding(policy: Policy, shown: Sequence[Performance]) -> list[str]:
    sending = [one for one in shown if one.ltat.any()]
    if not sending:
        return [f"No rate meets the limits ({_limits([one.table for one in shown])}) at any SNR."]
    firsts = [next(row for row in one.table.intervals if row.rate) for one in sending]
    top_db = min(one.table.span_db[1] for one in sending)
    top_db = max(top_db, *(row.min_snr_db for row in firsts))
    tops = np.array([np.interp(top_db, one.snr_db, one.ltat) for one in sending])
    carriers = np.array([_mbps_per_ltat(policy, one.table, top_db) for one in sending])
    mbps = f" ({text} Mbit/s)" if (text := extent(tops * carriers)) else ""
    subject = "The table has" if len(sending) == 1 else f"The {len(sending)} tables shown have"
    carried = (
        f"{subject} a rate from a {AXIS_NAMES[policy.axis]} of "
        f"{extent([row.min_snr_db for row in firsts], 5)} dB, where the link carries "
        f"{extent([row.ltat for row in firsts])} bit/s/Hz; at {top_db:g} dB it carries "
        f"{extent(tops)}{mbps}."
    )
    return [carried, _nearest_limit(sending)]


def _mbps_per_ltat(policy: Policy, table: PolicyTable, snr_db: float) -> float:
    """That of the rate which a table has at this SNR; NaN without a rate or a carrier."""
    index = int(table.lookup(np.array([snr_db]))[0][0])
    return least_mbps_per_ltat(table, policy.rate_set).get(index, np.nan)


def _common_mbps_per_ltat(policy: Policy, shown: Sequence[Performance]) -> float | None:
    """The factor that all rates and scenarios share, if any: only then can an axis show Mbit/s."""
    factors = set()
    for scenario in (scenario for one in shown for scenario in one.table.scenarios):
        if (own := mbps_per_ltat(scenario, policy.rate_set)) is None:
            return None
        factors.update(own.tolist())
    return factors.pop() if len(factors) == 1 else None


def _nearest_limit(shown: Sequence[Performance]) -> str:
    shares, told = {}, {}
    for name, limit in MEASURED_LIMITS.items():
        pairs = [(_worst(one, limit.column), one.limit(name)) for one in shown]
        worst, bound = max(pairs, key=lambda pair: (np.nan_to_num(pair[0] / pair[1]), pair[0]))
        floor = limit.floor if bound > limit.floor else 0.0
        shares[name] = np.nan_to_num((worst - floor) / (bound - floor))
        against = "no limit" if np.isnan(bound) else f"limit {bound:g}"
        # The outages are worth telling even without a limit.
        if limit.column.startswith("outage") or not np.isnan(bound):
            value = probability(worst, sampled=shown[0].table.estimated)
            told[name] = f"{limit.label} {value} ({against})"
    near = [f"the {LIMITS[name].label}" for name, share in shares.items() if share > _NEAR]
    opening = f"It is held back by {wording.named(near)}" if near else "It is near no limit"
    return f"{opening}: at worst, {wording.named(list(told.values()))}."


def _worst(shown: Performance, name: str) -> float:
    """As recorded, which allows for the margin, or else as computed."""
    rows = [row for row in shown.table.intervals if row.rate]
    recorded = np.array([interval_values(row).get(name) for row in rows], dtype=float)
    return float(np.nanmax(shown.worst[name] if np.isnan(recorded).any() else recorded))


def _feed(policy: Policy) -> str:
    if not policy.on_reports:
        return "Look it up by the SNR averaged over the fading, never by a single report."
    ages = _given(policy.tables, "report_age_ms")
    return f"Look it up by a report of the instantaneous SNR, {ages} ms old, never by the mean."


def _given(tables: Sequence[PolicyTable], name: str) -> str:
    values = [scenario.given.get(name) for table in tables for scenario in table.scenarios]
    return extent(np.array(values, dtype=float))


def _modem(policy: Policy, tables: Sequence[PolicyTable]) -> str:
    rows = [row for table in tables for row in table.intervals]
    bits = extent([row.block_bits for row in rows if row.block_bits])
    allowance = extent([row.allowance_db for row in rows if row.allowance_db], 2)
    gaps = (scenario.propagation.snr_gap_db for table in tables for scenario in table.scenarios)
    return (
        wording.MODEMS[policy.modem]
        + ", less a gap" * (any(gaps) or policy.rate_set.calibrated)
        + f", packets of {bits} bits" * bool(bits)
        + f", an allowance of {allowance} dB" * bool(allowance)
    )


def _conditions(policy: Policy, tables: Sequence[PolicyTable]) -> str:
    facts = [clipped(policy.rate_set.name, 60), _modem(policy, tables)]
    if policy.on_reports:
        age, mean = _given(tables, "report_age_ms"), _given(tables, "snr_db")
        facts.append(f"reports {age} ms old, at a mean SNR of {mean} dB")
    facts += [f"a margin of {policy.margin_db:g} dB"] * bool(policy.margin_db)
    facts += [f"every given {', '.join(policy.cover)} covered"] * bool(policy.cover)
    doubts = {
        "Inaccurate.": any(table.doubts or not table.accurate for table in tables),
        "Approximate: ρ comes from a speed.": any(table.approximate for table in tables),
    }
    said = [text for text, holds in doubts.items() if holds]
    return wording.sentences([*said, wording.conditions_text(_limits(tables), *facts)])


def _charts(policy: Policy, shown: Sequence[Performance], scope: str) -> Iterator[Chart]:
    plots = PolicyPlots(shown, policy.axis, _common_mbps_per_ltat(policy, shown))
    title = f"Rate index by {AXIS_NAMES[policy.axis]}"
    yield Chart(
        "staircase", title, plots.staircase, scope, "Below the first step there is no rate."
    )

    title, caption = "Throughput", ["It is the mean over the covered values."] * bool(policy.cover)
    if any(one.has_optimum for one in shown):
        title += " against a continuous rate"
        caption.append("The optimum may use any rate, even above the set's, under the same limits.")
        if policy.cover:
            caption.append("Each covered value has its own.")
        if not np.isnan(policy.rate_set.gap_db).all():
            caption.append("It has the gap snr_gap_db, and the policy each rate's own.")
    yield Chart("ltat", title, plots.ltat, scope, wording.sentences(caption))

    caption = ["It is the worst over the covered values."] * bool(policy.cover)
    if policy.margin_db:
        caption.append(f"The SNR is exact here; the table allows for ±{policy.margin_db:g} dB.")
    for name, title, limit in (
        ("margin", "Outage after the last round", "outage_target"),
        ("bler", "First-round BLER", "first_outage_target"),
    ):
        draw = partial(plots.against_limit, limit)
        deep = ["Far below the target, a curve leaves the plot."] * (name == "margin")
        yield Chart(name, title, draw, scope, wording.sentences([*caption, *deep]))


def _scenario(policy: Policy) -> dict[str, str]:
    """Each field's values over all tables."""
    values: dict[str, dict[str, None]] = {}
    span = f"span of the {AXIS_NAMES[policy.axis]} (dB)"
    for table in policy.tables:
        values.setdefault(span, {})["{:g} to {:g}".format(*table.span_db)] = None
        for scenario in table.scenarios:
            described = scenario.describe()
            given = {k: v for k, v in described.pop("given").items() if v is not None}
            moving = [f"rho_{name[-2:]}" for name in described if name.startswith(_INTERNAL[0])]
            hidden = (*_INTERNAL, *(() if scenario.approximate else moving))
            for name, value in (given | described).items():
                if not name.startswith(hidden):
                    values.setdefault(name, {})[value_text(value)] = None
    facts = {"rate set": f"{policy.rate_set.name} ({policy.rate_set.source})"}
    facts |= {"modem": _modem(policy, policy.tables), "fading": policy.fading.value}
    for name, texts in values.items():
        more = f" and {len(texts) - MAX_LISTED:,} more" if len(texts) > MAX_LISTED else ""
        joint = "; " if name in POWER_FIELDS else ", "
        facts[name] = joint.join(list(texts)[:MAX_LISTED]) + more
    options = {"margin_db": policy.margin_db, "monotone": policy.monotone, "cover": policy.cover}
    return facts | {name: value_text(value) for name, value in options.items() if value}


def _intervals(policy: Policy, shown: Performance) -> Listing:
    table = shown.table

    def cells(row: Interval, end_db: float, mbps: float | None) -> dict[str, str]:
        found = {f"min_{policy.axis}": f"{row.min_snr_db:.1f}", "rate_index": "none"}
        if row.rate is None or row.outage is None:
            return found
        within = (shown.snr_db >= row.min_snr_db) & (shown.snr_db < end_db)
        first = shown.worst["outage_1"][within].max() if row.outage_1 is None else row.outage_1
        return found | {
            "rate_index": str(row.rate_index),
            "rate": value_text(row.rate),
            "ltat": f"{row.ltat:.4f}",
            **({} if mbps is None else {"Mbit/s": figure(mbps)}),
            "worst outage": probability(row.outage, sampled=table.estimated),
            "worst first-round BLER": probability(first, sampled=table.estimated),
            **({"block_bits": str(row.block_bits)} if row.block_bits else {}),
            **({"allowance_db": figure(row.allowance_db)} if row.allowance_db else {}),
        }

    ends_db = [*table.thresholds_db[1:], np.inf]
    rows = list(map(cells, table.intervals, ends_db, throughputs_mbps(table, policy.rate_set)))
    headers = list(dict.fromkeys(name for row in rows for name in row))
    title = f"Intervals for {shown.label}" if shown.label else "Intervals"
    lines = [[row.get(name, "") for name in headers] for row in rows]
    return Listing(title, headers, lines, "Below the first there is no rate.")
