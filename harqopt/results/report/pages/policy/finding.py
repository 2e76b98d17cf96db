"""What a policy's page opens with: which link it is for, what it carries, and what holds it back.

A table on reports knows how often each report occurs, so its finding gives the long run. A table on
the mean SNR does not know how often each mean occurs, and its finding says so.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from harqopt._text import counted
from harqopt.results.policy import NO_RATE, Interval, Policy, PolicyScenario, PolicyTable, Promise
from harqopt.results.policy.carrier import least_mbps_per_ltat
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.policy.document import interval_values
from harqopt.results.policy.searched.scenarios import row_as_table, sent_scenarios
from harqopt.results.report import wording
from harqopt.results.report.pages.policy.plots import Performance
from harqopt.results.report.pages.policy.searched import fields_finding, gain_finding
from harqopt.results.report.wording import (
    AXIS_NAMES,
    extent,
    percent,
    three_digits,
    throughput_text,
)
from harqopt.scenarios.limits import LIMITS, MEASURED_LIMITS
from harqopt.scenarios.link.options import FadingKind

# A result above this share of its limit is near it. Thresholds come in steps of 0.1 dB, so even a
# limit that sets them is not reached exactly.
_NEAR_LIMIT_SHARE = 0.7
# The law of the reports leaves out its far tails, so a smaller share is given only as a bound.
_LEAST_SHARE = 1e-3
_ON_THE_MEAN = (
    "A throughput here is an average over the fading at one mean SNR. The overall "
    "throughput and the share of time with nothing sent depend on how the mean SNR varies, which a "
    "policy does not know: harqopt replay measures both on a trace."
)


def policy_finding(policy: Policy, shown: Sequence[Performance]) -> list[str]:
    """The paragraphs on the tables `shown`. A page stresses the first."""
    tables = [one.table for one in shown]
    link = _link(policy, tables)
    if policy.promise is Promise.AVERAGE:
        return [*_with_link(list(map(_averages, shown)), link), *_on_the_cover(tables)]
    choice = wording.index_name(policy.rate_set.name)
    sending = [one for one in shown if _rows_with_rate(one.table)]
    if not sending:
        return [f"No {choice} meets the limits ({limits_of(tables)}) at any SNR.", link]
    if policy.on_reports:
        finding = _with_link([_long_run(one, choice) for one in shown], link)
        finding.append(_throughput_range(policy, sending))
    else:
        silent = [one.label for one in shown if one not in sending]
        lacking = [f"For {label}, no {choice} meets the limits." for label in silent]
        finding = [_throughput_range(policy, sending), *lacking, link, _ON_THE_MEAN]
    if policy.chooses_layers:
        finding.append(_layers_used(sending))
    if policy.search:
        searched = [one.table for one in sending]
        sentences = [fields_finding(policy.search, searched), gain_finding(searched)]
        finding.append(wording.sentences(sentences))
    return [*finding, _nearest_limit(sending, choice)]


def _with_link(answers: list[str], link: str) -> list[str]:
    """A single table's answer comes first. Several follow what they have in common."""
    return [*answers, link] if len(answers) == 1 else [link, *answers]


def limits_of(tables: Sequence[PolicyTable]) -> str:
    """Each limit of these tables, with the range of its values."""
    scenarios = [scenario for table in tables for scenario in table.scenarios]
    values = {}
    for name in LIMITS:
        values[name] = [scenario.limits.get(name, np.nan) for scenario in scenarios]
    further = tables[0].search.further_limits if tables[0].search else []
    return ", ".join(filter(None, [wording.limits_text(values), *map(str, further)]))


def given_range(tables: Sequence[PolicyTable], name: str) -> str:
    """The range of the values that the user gave for a field."""
    return _given([one for table in tables for one in sent_scenarios(table)], name)


def _given(scenarios: Sequence[PolicyScenario], name: str) -> str:
    return extent(np.array([one.given.get(name) for one in scenarios], dtype=float), digits=5)


def _subject(count: int, one: str, many: str) -> str:
    """The tables as the subject of a sentence, with the form of the verb that agrees."""
    return f"The table {one}" if count == 1 else f"These {count} tables {many}"


def _link(policy: Policy, tables: Sequence[PolicyTable]) -> str:
    """The speed, the channel and the protocol that the tables are for."""
    scenarios = [scenario for table in tables for scenario in sent_scenarios(table)]
    rounds = extent([one.propagation.rounds for one in scenarios])
    protocol = "no retransmission" if rounds == "1" else f"at most {rounds} HARQ rounds"
    if any(one.propagation.relayed for one in scenarios):
        protocol += " and a relay"
    link = " ".join(filter(None, ["a link", _motion(scenarios), f"with {protocol}"]))
    text = f"{_subject(len(tables), 'is', 'are')} for {link}. {_channel(policy, scenarios)}."
    if policy.on_reports:
        means_db = np.array([one.propagation.snr_db for one in scenarios], dtype=float)
        text += (
            f" The mean SNR is {extent(means_db, digits=5)} dB, and reports are "
            f"{_given(scenarios, 'report_age_ms')} ms old."
        )
    if policy.classes:
        text += f" Each table holds throughout its class of {policy.classes}."
    if policy.cover:
        text += f" One table covers every given {wording.named(policy.cover)}."
    return text


def _motion(scenarios: Sequence[PolicyScenario]) -> str:
    """The terminal's speed or Doppler shift, if either was given."""
    parts = []
    if speed := _given(scenarios, "speed_kmh"):
        carrier = _given(scenarios, "carrier_ghz")
        parts.append(f"at {speed} km/h and {carrier} GHz" if carrier else f"at {speed} km/h")
    if doppler := _given(scenarios, "doppler_hz"):
        parts.append(f"at a Doppler shift of {doppler} Hz")
    return " or ".join(parts)


def _channel(policy: Policy, scenarios: Sequence[PolicyScenario]) -> str:
    """A sentence, without its stop, on the direct link's fading, antennas and layers."""
    texts = channel_texts(scenarios)
    channels = wording.channels_text(texts)
    if policy.fading.is_tdl:
        return f"The channel is {channels}" if len(texts) == 1 else f"There are {channels}"
    antennas = "" if policy.is_single_path else f" ({channels})"
    if policy.fading is FadingKind.NONE:
        return f"The channel does not fade{antennas}"

    direct = [one.propagation.links[0] for one in scenarios]
    m = extent([link.m for link in direct])
    text = "Rayleigh fading" if m == "1" else f"Nakagami fading of m = {m}"
    if k_factor := _given(scenarios, "rice_k_db"):
        text = f"Rician fading of K = {k_factor} dB"
    rho = [
        link.rho
        for link, one in zip(direct, scenarios, strict=True)
        if link.doppler_delay is None and one.propagation.rounds > 1
    ]
    if rho:
        text += f", and its rounds correlate by ρ = {extent(rho, digits=5)}"
    return f"The channel has {text}{antennas}"


def _opening(shown: Performance) -> str:
    return f"For {shown.label}, the table" if shown.label else "The table"


def _long_run(shown: Performance, choice: str) -> str:
    """A sentence on the mean throughput over the reports, and on those that get no MCS."""
    if not _rows_with_rate(shown.table):
        return f"{_opening(shown)} has no {choice} that meets the limits, and sends nothing."
    runs = shown.long_runs
    carried = throughput_text([run.ltat for run in runs], [run.mbps for run in runs])
    shares = [run.share_without_rate for run in runs]
    ends = (
        f"under {percent(_LEAST_SHARE)}" if share < _LEAST_SHARE else percent(share)
        for share in (min(shares), max(shares))
    )
    text = (
        f"{_opening(shown)} carries about {carried} on average, and sends nothing for "
        f"{' to '.join(dict.fromkeys(ends))} of the time."
    )
    if len(runs) > 1:
        text += f" These figures span the {len(runs):,} scenarios that it was checked in."
    return text


def _averages(shown: Performance) -> str:
    """What a table on average achieves, and whether that keeps its limits."""
    averages, runs = shown.table.averages, shown.long_runs
    assert averages is not None
    if unmet := averages.unmet_text:
        return f"For {shown.label}: {unmet}" if shown.label else unmet
    # The stored throughput is the more exact, so the curves only say what it is in Mbit/s.
    ltat, mbps = np.mean([[run.ltat, run.mbps] for run in runs], axis=0)
    carried = throughput_text(averages.ltat, averages.ltat * mbps / ltat if ltat else np.nan)
    return (
        f"{_opening(shown)} always sends, and carries {carried} on average. Over all the reports "
        f"it keeps its limits ({limits_of([shown.table])}), with a residual BLER of "
        f"{three_digits(averages.outage)}, a first-round BLER of {three_digits(averages.outage_1)} "
        f"and {averages.mean_rounds:.2f} rounds a packet."
    )


def _on_the_cover(tables: Sequence[PolicyTable]) -> Iterator[str]:
    if any(len(table.scenarios) > 1 for table in tables):
        yield "The throughput is the mean over a table's scenarios, and the others are the worst."


def _layers_used(shown: Sequence[Performance]) -> str:
    """A sentence on the SNR at which each number of layers is first sent."""
    starts_db: dict[int, list[float]] = {}
    for one in shown:
        row_layers = one.table.row_layers
        for layers in filter(None, set(row_layers)):
            first_row = one.table.intervals[row_layers.index(layers)]
            starts_db.setdefault(layers, []).append(first_row.min_snr_db)
    parts = [
        f"{counted(layers, 'layer')} at {extent(starts_db[layers], digits=5)} dB"
        for layers in sorted(starts_db)
    ]
    return f"The link first sends {', '.join(parts)}."


def _throughput_range(policy: Policy, shown: Sequence[Performance]) -> str:
    """A sentence on what the tables carry at their first threshold, and at the end of the span."""
    first_rows = [_rows_with_rate(one.table)[0] for one in shown]
    starts_db = [row.min_snr_db for row in first_rows]
    # The tables are compared where the first span ends, but not before all have a rate.
    top_db = max(min(one.table.span_db[1] for one in shown), *starts_db)

    def carried(snrs_db: Sequence[float], ltats: Sequence[float]) -> str:
        pairs = zip(shown, snrs_db, strict=True)
        factors = [_mbps_per_ltat(policy, one.table, snr_db) for one, snr_db in pairs]
        return throughput_text(ltats, np.multiply(ltats, factors))

    text = (
        f"{_subject(len(shown), 'sends', 'send')} from a {AXIS_NAMES[policy.axis]} of "
        f"{extent(starts_db, digits=5)} dB, where the link carries "
        f"{carried(starts_db, [row.ltat for row in first_rows])}."
    )
    if top_db == min(starts_db):
        return text
    top_ltats = [float(np.interp(top_db, one.snr_db, one.ltat)) for one in shown]
    return f"{text} At {top_db:g} dB it carries {carried([top_db] * len(shown), top_ltats)}."


def _rows_with_rate(table: PolicyTable) -> list[Interval]:
    return [row for row in table.intervals if row.rate]


def _mbps_per_ltat(policy: Policy, table: PolicyTable, snr_db: float) -> float:
    """The factor from LTAT to Mbit/s at this SNR, or NaN without a rate or a carrier."""
    indices, _ = table.lookup(np.array([snr_db]))
    index = int(indices[0])
    layers = int(table.layers_at(np.array([snr_db]))[0]) if table.chooses_layers else None
    if table.search and index != NO_RATE:
        table = row_as_table(table, table.intervals[(table.thresholds_db <= snr_db).sum() - 1])
    return least_mbps_per_ltat(table, policy.rate_set, layers).get(index, np.nan)


def _nearest_limit(shown: Sequence[Performance], choice: str) -> str:
    """A sentence on which limits hold the tables back, and one on each result's worst value."""
    near, worst_values = [], []
    for name, limit in MEASURED_LIMITS.items():
        label = wording.limit_label(name)
        pairs = [(_worst(one, limit.column), one.limit(name)) for one in shown]
        # The table that is nearest to its bound counts or, without bounds, the one that is worst.
        worst, bound = max(pairs, key=lambda pair: (np.nan_to_num(pair[0] / pair[1]), pair[0]))
        # Nearness is measured from the least possible value, such as one round.
        floor = limit.floor if bound > limit.floor else 0.0
        # Without a limit, `bound` is NaN and this test is false.
        if (worst - floor) / (bound - floor) > _NEAR_LIMIT_SHARE:
            near.append(f"the {label}")
        # The outages are worth telling even without a limit.
        if limit.column.startswith("outage") or not np.isnan(bound):
            value = shown[0].outage_text(worst)
            against = "no limit" if np.isnan(bound) else f"limit {bound:g}"
            worst_values.append(f"{label} {value} ({against})")
    opening = f"The {choice} is held back by {wording.named(near)}" if near else "No limit is near"
    return f"{opening}. The worst values in any row are {wording.named(worst_values)}."


def _worst(shown: Performance, name: str) -> float:
    """A table's worst `name`: as recorded, which allows for the margin, or as computed."""
    rows = _rows_with_rate(shown.table)
    recorded = np.array([interval_values(row).get(name) for row in rows], dtype=float)
    values = shown.worst[name] if np.isnan(recorded).any() else recorded
    return float(np.nanmax(values))
