"""The page of a policy: what it carries, which limit it comes nearest to, and its rows.

`optimizer.report` chooses a few of the policy's tables, and computes their `Performance`. This
module makes the page from those and from what the policy records. `finding` words its opening, and
`plots` draws the charts.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from harqopt._notes import Note, NoteKind
from harqopt._text import counted
from harqopt.results.policy import Interval, Policy, PolicyTable, Promise
from harqopt.results.policy.carrier import mbps_per_ltat, throughputs_mbps
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.policy.document import describe
from harqopt.results.policy.lookup.antennas import SNR_KINDS
from harqopt.results.policy.lookup.ranks import has_several_layers
from harqopt.results.policy.outdated import outdated_warning
from harqopt.results.policy.round_trips import BUILD_AGAIN, round_trip_warnings
from harqopt.results.policy.scenario import PolicyScenario, value_text
from harqopt.results.policy.searched.scenarios import sent_scenarios, stand_in_keys
from harqopt.results.report import wording
from harqopt.results.report.cells import result_cell
from harqopt.results.report.column import MAX_LISTED
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.pages.policy.finding import given_range, limits_of, policy_finding
from harqopt.results.report.pages.policy.plots import (
    AXIS_LABELS,
    WIDEBAND_AXIS_LABELS,
    Performance,
    PolicyPlots,
)
from harqopt.results.report.pages.policy.searched import field_charts
from harqopt.results.report.style import Chart, clipped
from harqopt.results.report.wording import AXIS_NAMES, extent
from harqopt.scenarios.fields import POWER_FIELDS

# Each table takes two curves in a plot, so more than these would be hard to read.
MAX_TABLES = 4
# A page repeats at most this many of the remarks on a policy.
_MAX_REMARKS = 8
# A scenario's recorded values with these prefixes are derived, and mean little to a reader.
_HIDDEN_PREFIXES = ("doppler_delay", "report_delay", "megasymbols")


def policy_report(
    policy: Policy, shown: Sequence[Performance], remarks: Sequence[Note] = ()
) -> Report:
    """The page of `policy`, which was read from `path`, with plots of the tables `shown`.

    `remarks` are what building the policy had to say, the gravest first.
    """
    record = describe(policy, intervals=False)
    count = len(policy.tables)
    tables = [one.table for one in shown]
    scope = _scope(shown, count)
    notes = [remark.text for remark in remarks[:_MAX_REMARKS]]
    # How to look the policy up comes after the remarks that put its promise in doubt.
    doubting_remarks = [
        remark for remark in remarks if remark.warns or remark.kind is NoteKind.CAVEAT
    ]
    notes.insert(len(doubting_remarks), _lookup_advice(policy))
    scenarios = [scenario for table in tables for scenario in table.scenarios]
    notes += [warning.text for warning in round_trip_warnings(scenarios, remedy=BUILD_AGAIN)]
    if len(shown) < count:
        notes.append(f"{scope} A flag for {' or '.join(policy.selectors)} picks others.")
    return Report(
        title=f"{wording.index_name(policy.rate_set.name)} table by {AXIS_NAMES[policy.axis]}",
        summary=f"A policy for {policy.rate_set.name} on the {AXIS_NAMES[policy.axis]}: "
        f"{counted(count, 'table')}.",
        finding=policy_finding(policy, shown),
        notes=notes,
        routine=[remark.text for remark in remarks if remark.is_routine],
        conditions=_conditions(policy, tables),
        scenario=_scenario(policy),
        charts=list(_charts(policy, shown, scope)),
        listings=[_intervals(policy, one) for one in shown],
        assumptions=[f"SNR: {record['snr']}", *record["assumptions"]],
        outdated=outdated_warning(policy) or "",
    )


def _scope(shown: Sequence[Performance], count: int) -> str:
    """A sentence on which of a policy's `count` tables are shown, unless that is plain."""
    is_part = len(shown) < count
    opening = f"Shows {len(shown)} of {count:,} tables" if is_part else "Shows the table"
    if len(shown) == 1 and shown[0].label:
        return f"{opening}: {shown[0].label}."
    return f"{opening}." if is_part else ""


def _scenarios(tables: Sequence[PolicyTable]) -> list[PolicyScenario]:
    return [scenario for table in tables for scenario in table.scenarios]


def _common_mbps_per_ltat(policy: Policy, shown: Sequence[Performance]) -> float | None:
    """The factor that all rates and scenarios share, if any: only then can an axis show Mbit/s."""
    factors = set()
    for scenario in (scenario for one in shown for scenario in sent_scenarios(one.table)):
        for layers in scenario.propagation.ranks:
            by_rate = mbps_per_ltat(scenario, policy.rate_set, layers)
            if by_rate is None:
                return None
            factors.update(by_rate.tolist())
    return factors.pop() if len(factors) == 1 else None


def _lookup_advice(policy: Policy) -> str:
    if policy.on_reports:
        ages = given_range(policy.tables, "report_age_ms")
        advice = (
            f"Look it up by a report of the instantaneous SNR, {ages} ms old, never by the mean."
        )
    else:
        advice = "Look it up by the SNR averaged over the fading, never by a single report."
    return advice if policy.is_single_path else f"{advice} That is {SNR_KINDS[policy.axis]}."


def _modem(policy: Policy, tables: Sequence[PolicyTable]) -> str:
    """The modem, with its gap, its packets and its allowance."""
    parts = [wording.MODEMS[policy.modem]]
    has_gap = any(scenario.propagation.snr_gap_db for scenario in _scenarios(tables))
    if has_gap or policy.rate_set.calibrated:
        parts.append("less a gap")
    rows = [row for table in tables for row in table.intervals]
    if bits := extent([row.block_bits for row in rows if row.block_bits]):
        parts.append(f"packets of {bits} bits")
    if allowance := extent([row.allowance_db for row in rows if row.allowance_db], digits=2):
        parts.append(f"an allowance of {allowance} dB")
    return ", ".join(parts)


def _conditions(policy: Policy, tables: Sequence[PolicyTable]) -> str:
    """What every plot must state when it is saved alone."""
    facts = [clipped(policy.rate_set.name, 60), _modem(policy, tables)]
    if not policy.is_single_path:
        facts.append(wording.channels_text(channel_texts(_scenarios(tables))))
    if policy.on_reports:
        age, mean = given_range(tables, "report_age_ms"), given_range(tables, "snr_db")
        facts.append(f"reports {age} ms old, at a mean SNR of {mean} dB")
    if any(scenario.propagation.report_noise_db for scenario in _scenarios(tables)):
        facts.append(f"report noise of {given_range(tables, 'report_noise_db')} dB")
    if policy.promise is Promise.AVERAGE:
        facts.append("limits on average over the reports")
    if policy.margin_db:
        facts.append(f"a margin of {policy.margin_db:g} dB")
    if policy.classes:
        facts.append(f"throughout each class of {policy.classes}")
    if policy.cover:
        facts.append(f"every given {', '.join(policy.cover)} covered")

    warnings = []
    if any(table.averages and table.averages.unmet for table in tables):
        warnings.append("The limits are not met.")
    if any(table.doubts or not table.accurate for table in tables):
        warnings.append("Inaccurate.")
    if any(table.approximate for table in tables):
        warnings.append("Approximate: ρ comes from a speed.")
    return wording.sentences([*warnings, wording.conditions_text(limits_of(tables), *facts)])


def _charts(policy: Policy, shown: Sequence[Performance], scope: str) -> Iterator[Chart]:
    labels = AXIS_LABELS if policy.is_single_path else WIDEBAND_AXIS_LABELS
    index_name = wording.index_name(policy.rate_set.name)
    plots = PolicyPlots(
        shown, labels[policy.axis], index_name, _common_mbps_per_ltat(policy, shown)
    )
    chosen = f"{index_name} and layers" if policy.chooses_layers else index_name
    title = f"{chosen} by {AXIS_NAMES[policy.axis]}"
    caption = "Below the first step there is no rate."
    if policy.promise is Promise.AVERAGE:
        caption = "Reports beyond either end take the end row."
    yield Chart("staircase", title, plots.staircase, scope, caption)
    if policy.search:
        yield from field_charts(policy.search, shown, plots.axis_label)

    has_optimum = any(one.has_optimum for one in shown)
    title = "Throughput against a continuous rate" if has_optimum else "Throughput"
    yield Chart("ltat", title, plots.ltat, scope, _ltat_caption(policy, has_optimum=has_optimum))

    draw = partial(plots.against_limit, "outage_target")
    caption = wording.sentences(
        [_loss_caption(policy), "Far below the target, a curve leaves the plot."]
    )
    yield Chart("margin", "Residual BLER", draw, scope, caption)

    draw = partial(plots.against_limit, "first_outage_target")
    yield Chart("bler", "First-round BLER", draw, scope, _loss_caption(policy))


def _ltat_caption(policy: Policy, *, has_optimum: bool) -> str:
    caption = []
    if has_several_layers(policy):
        caption.append("It counts all layers.")
    if policy.cover or policy.classes:
        caption.append("It is the mean over the covered values.")
    if has_optimum:
        caption.append("The optimum may use any rate, even above the set's, under the same limits.")
        if policy.cover or policy.classes:
            caption.append("Each covered value has its own.")
        if not np.isnan(policy.rate_set.gap_db).all():
            caption.append("It has the gap snr_gap_db, and the policy each rate's own.")
    return wording.sentences(caption)


def _loss_caption(policy: Policy) -> str:
    caption = []
    if policy.promise is Promise.AVERAGE:
        caption.append("Only the average of this curve over the reports is held to a limit.")
    if policy.cover or policy.classes:
        caption.append("It is the worst over the covered values.")
    if policy.margin_db:
        caption.append(f"The SNR is exact here; the table allows for ±{policy.margin_db:g} dB.")
    return wording.sentences(caption)


def _scenario(policy: Policy) -> dict[str, str]:
    """The page's section on the scenario: each field's values over all tables, and the options."""
    facts = {
        "rate set": f"{policy.rate_set.name} ({policy.rate_set.source})",
        "modem": _modem(policy, policy.tables),
        "fading": policy.fading.value,
        "promise": f"{policy.promise}. {policy.promise.text}",
    }
    if not policy.is_single_path:
        facts["channel"] = wording.channels_text(channel_texts(policy.scenarios))
    stand_ins = {key for table in policy.tables for key in stand_in_keys(table)}
    if policy.search:
        facts["searched"] = f"{', '.join(policy.search.fields)}, for {policy.search.objective}"
        facts |= {limit.name: f"{limit.value:g}" for limit in policy.search.further_limits}
    for name, texts in _distinct_values(policy).items():
        if name in stand_ins:
            continue
        separator = "; " if name in POWER_FIELDS else ", "
        facts[name] = separator.join(texts[:MAX_LISTED])
        if len(texts) > MAX_LISTED:
            facts[name] += f" and {len(texts) - MAX_LISTED:,} more"
    if policy.classes:
        classes = dict.fromkeys(str(table.fields[policy.classes]) for table in policy.tables)
        facts[f"classes of {policy.classes}"] = "; ".join(classes)
    options = {"margin_db": policy.margin_db, "monotone": policy.monotone, "cover": policy.cover}
    return facts | {name: value_text(value) for name, value in options.items() if value}


def _distinct_values(policy: Policy) -> dict[str, list[str]]:
    """The spans of the tables, and the values of each field, as texts in their first order."""
    span_name = f"span of the {AXIS_NAMES[policy.axis]} (dB)"
    values = {span_name: ["{:g} to {:g}".format(*table.span_db) for table in policy.tables]}
    for scenario in _scenarios(policy.tables):
        for name, text in _stated_values(scenario).items():
            values.setdefault(name, []).append(text)
    return {name: list(dict.fromkeys(texts)) for name, texts in values.items()}


def _stated_values(scenario: PolicyScenario) -> dict[str, str]:
    """Those of a scenario's recorded values that the page states, as texts."""
    described = scenario.describe()
    given = {name: value for name, value in described.pop("given").items() if value is not None}
    hidden = list(_HIDDEN_PREFIXES)
    if scenario.propagation.band:
        # A TDL profile has no Nakagami order.
        hidden += ["m_sd", "band_prbs"]
    if not scenario.approximate:
        # The constant ρ of a moving link is stated only where it stands in for the Doppler.
        doppler_names = [name for name in described if name.startswith("doppler_delay")]
        hidden += [name.replace("doppler_delay", "rho") for name in doppler_names]
    return {
        name: value_text(value)
        for name, value in (given | described).items()
        if not name.startswith(tuple(hidden))
    }


def _intervals(policy: Policy, shown: Performance) -> Listing:
    """A table's rows. A column is left out if no row has a value for it."""
    table = shown.table
    ends_db = [*table.thresholds_db[1:], np.inf]
    throughputs = throughputs_mbps(table, policy.rate_set)
    rows = [
        _interval_cells(policy.axis, shown, row, end_db, mbps)
        for row, end_db, mbps in zip(table.intervals, ends_db, throughputs, strict=True)
    ]
    headers = list(dict.fromkeys(name for row in rows for name in row))
    lines = [[row.get(name, "") for name in headers] for row in rows]
    title = f"Intervals for {shown.label}" if shown.label else "Intervals"
    caption = "Below the first there is no rate."
    if table.averages:
        caption = "Each row's values are averages over its reports. The first has no lower end."
    if has_several_layers(policy):
        caption += " The rate is that of one layer, and the throughputs count all layers."
    return Listing(title, headers, lines, caption, wording.index_name(policy.rate_set.name))


def _interval_cells(
    axis: str, shown: Performance, row: Interval, end_db: float, mbps: float | None
) -> dict[str, str]:
    """The cells of the interval `row`, which ends at `end_db`, by their headers."""
    cells = {f"min_{axis}": f"{row.min_snr_db:.1f}"}
    if row.rate is None or row.outage is None:
        return cells | {"rate_index": "none"}
    bler = row.outage_1
    if bler is None:
        # The policy does not record it, so it is read off the computed curve.
        within = (shown.snr_db >= row.min_snr_db) & (shown.snr_db < end_db)
        bler = shown.worst["outage_1"][within].max()

    cells["rate_index"] = str(row.rate_index)
    if row.layers is not None:
        cells["layers"] = str(row.layers)
    cells |= {name: value_text(value) for name, value in row.fields.items()}
    cells["rate"] = value_text(row.rate)
    cells["ltat"] = result_cell("ltat", np.nan if row.ltat is None else row.ltat)
    if mbps is not None:
        cells["throughput_mbps"] = result_cell("throughput_mbps", mbps)
    if row.share is not None:
        cells["share of reports"] = f"{row.share:.2%}"
    which = "worst" if row.share is None else "mean"
    resolved = shown.resolved if shown.table.estimated else 0.0
    cells[f"{which} residual BLER"] = result_cell("outage", row.outage, resolved)
    cells[f"{which} first-round BLER"] = result_cell("outage_1", bler, resolved)
    if row.mean_power is not None:
        cells["worst mean power"] = result_cell("mean_power", row.mean_power)
    if row.block_bits:
        cells["block_bits"] = str(row.block_bits)
    if row.allowance_db:
        cells["allowance_db"] = f"{row.allowance_db:.3f}"
    return cells
