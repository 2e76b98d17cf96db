"""From validated scenarios to the tables that a policy will have.

One field is the axis, the SNR that a table is looked up by. Each combination of the other fields
gets a table, except that one table serves all the values of the fields that it covers. `build`
hands the plans to `tables`, and `assess` plans the scenarios of a user's thresholds here too.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from harqopt.errors import InputError
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.optimizer.policy.cover import MAX_HELD
from harqopt.results.policy import Promise
from harqopt.results.policy.carrier import eligibility_in
from harqopt.results.policy.from_batch import policy_scenarios, rounded_db
from harqopt.results.policy.scenario import (
    PolicyScenario,
    Value,
)
from harqopt.results.policy.selection import identity
from harqopt.results.policy.terms.value_class import ValueClass
from harqopt.scenarios import Batch, RateSet, Scenarios
from harqopt.scenarios.fields import CARRIER_FIELDS, FIELDS
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.link.effects import is_incidental
from harqopt.scenarios.rates.candidates import Candidates
from harqopt.scenarios.rates.eligibility import Eligibility
from harqopt.scenarios.text.problems import quoted, shown

# A policy holds at most this many scenarios, apart from the SNR. That many take minutes of work,
# and make a file of some tens of megabytes.
MAX_SCENARIOS = 10_000
# At most this many tables share their evaluations. More would save little, and all are in memory.
MAX_FAMILY_SIZE = 8
# This margin is far above any estimator's error, and leaves no SNR too extreme to evaluate.
MAX_MARGIN_DB = 40.0

# Of the fields of a closed loop, a table takes these.
TABLE_LOOP_FIELDS = ("report_noise_db",)


@dataclass(frozen=True)
class TablePlan:
    """A table before it is built; the attributes are those of `PolicyTable`."""

    fields: dict[str, Value]
    scenarios: tuple[PolicyScenario, ...]
    span_db: tuple[float, float]
    value_class: ValueClass | None = None


def axis_of(scenarios: Scenarios) -> str:
    """The SNR that the tables are looked up by: a report if there is one, and else the mean."""
    return "report_snr_db" if "report_snr_db" in scenarios.fields else "snr_db"


def checked_margin(margin_db: float) -> float:
    """The margin as a float, and never -0.0. One that is out of range is an `InputError`."""
    if not (isinstance(margin_db, Real) and 0 <= margin_db <= MAX_MARGIN_DB):
        raise InputError(
            f"The margin is {shown(margin_db)} dB, outside 0 to {MAX_MARGIN_DB:g}. Give the "
            "most by which the SNR estimate may be off, either way."
        )
    return float(margin_db) + 0.0


def checked_promise(promise: str, scenarios: Scenarios) -> Promise:
    """The promise of that name. One that the axis does not allow is an `InputError`."""
    name = str(promise).strip().lower()
    if name not in list(Promise):
        raise InputError(
            f"promise: {quoted(promise)} is unknown. Give each, for limits that hold at each SNR, "
            "or average, for limits that hold on average over the reports."
        )
    if name == Promise.AVERAGE and axis_of(scenarios) != "report_snr_db":
        raise InputError(
            "promise: average is an average over the reports, but this table is on the mean SNR, "
            "whose rows are averages over the fading already. Give the span of the reports with "
            "--report-snr-db, with --report-age-ms and a speed; or leave the promise out."
        )
    return Promise(name)


def refuse_tables_that_cannot_send(plans: Sequence[TablePlan], rate_set: RateSet) -> None:
    """Raise an `InputError` if a table that must always send has no MCS to send."""
    for plan in plans:
        allowed = [eligibility_in(scenario, rate_set).allowed for scenario in plan.scenarios]
        if not np.all(allowed, axis=0).any():
            raise InputError(
                f"promise: a table on average always sends, but no MCS of {shown(rate_set.name)} "
                "is within max_rate and max_rate_index and fits the carrier. Raise those, or give "
                "a smaller packet."
            )


def covered_fields(cover: str | Sequence[str], scenarios: Scenarios) -> tuple[str, ...]:
    """The fields to cover, from their names or from one text with commas, in the usual order."""
    listed = cover.split(",") if isinstance(cover, str) else cover
    names = {find_field(str(name).strip(), "cover: ").name for name in listed}
    axis = axis_of(scenarios)
    if axis in names:
        raise InputError(
            f"cover: {axis} is the table's own axis. For an uncertain SNR, give a margin."
        )
    missing = sorted(names.difference(scenarios.fields))
    if missing:
        raise InputError(
            f"cover: no values of {missing[0]} are given. List those that the table must be safe "
            f"for, in the input or with {FIELDS[missing[0]].flag}."
        )
    if "max_layers" in names:
        raise InputError(
            "cover: a table that may use more layers cannot serve a terminal that has fewer. Take "
            "max_layers out of the cover, to get a table for each value."
        )
    if "layers" in names and axis == "snr_db":
        raise InputError(
            "cover: each number of layers needs another mean SNR, so a table for all would waste "
            "the lower ranks. Take layers out of the cover, to get a table for each value; or give "
            "max_layers instead, to let a policy choose them."
        )
    return tuple(name for name in FIELDS if name in names)


def plan_tables(scenarios: Scenarios, cover: tuple[str, ...]) -> list[TablePlan]:
    """A plan for each combination of the fields but the axis and `cover`, in input order."""
    scenarios = _without_incidental_columns(scenarios)
    axis = axis_of(scenarios)
    batch, (min_db, max_db) = _without_axis(scenarios, axis)
    names = [name for name in scenarios.fields if name != axis]

    # Each table has its distinct scenarios, and with each the gain that is folded into the axis.
    groups: dict[object, dict[object, tuple[PolicyScenario, float]]] = {}
    for row, scenario in enumerate(policy_scenarios(batch, names)):
        uncovered = {name: value for name, value in scenario.given.items() if name not in cover}
        group = groups.setdefault(identity(uncovered), {})
        folded_db = float(batch.gain_db[row, 0]) if axis == "snr_db" else 0.0
        group.setdefault(identity(scenario.given), (scenario, folded_db))

    plans = []
    for group in groups.values():
        served, gains_db = zip(*group.values(), strict=True)
        fields = {name: served[0].given[name] for name in names if name not in cover}
        span_db = rounded_db(min_db + min(gains_db)), rounded_db(max_db + max(gains_db))
        plans.append(TablePlan(fields, served, span_db))
    return _with_selectors_only(plans)


def _without_incidental_columns(scenarios: Scenarios) -> Scenarios:
    """Drop the columns that only add throughput_mbps, so that they tell no tables apart."""
    sites = scenarios.sites
    if not sites or not _all_fit(scenarios):
        return scenarios
    relevant_columns = {
        name: column
        for name, column in sites.values.items()
        if not is_incidental(name, scenarios.link_options)
    }
    # Where Mbit/s is still given, it would be too high without the processes.
    left = {*scenarios.axes, *relevant_columns}
    if "harq_processes" in sites.values and "scs_khz" in left:
        relevant_columns["harq_processes"] = sites.values["harq_processes"]
    return replace(scenarios, sites=replace(sites, values=relevant_columns))


def _with_selectors_only(plans: list[TablePlan]) -> list[TablePlan]:
    """The plans, with only those of their fields that differ between them."""
    selectors = []
    for name in plans[0].fields:
        values = {identity({name: plan.fields[name]}) for plan in plans}
        if len(values) > 1:
            selectors.append(name)
    return [replace(plan, fields={name: plan.fields[name] for name in selectors}) for plan in plans]


def families_of(plans: Sequence[TablePlan]) -> list[list[int]]:
    """The positions of the plans, in groups that differ only in their limits."""
    groups: dict[object, list[int]] = {}
    for number, plan in enumerate(plans):
        models = tuple(map(OutageCache.key, plan.scenarios))
        # A cover that is too large to keep its outages has none to share.
        # Nor has a class, whose scenarios change while it is built.
        can_share = len(models) <= MAX_HELD and plan.value_class is None
        key = (plan.span_db, models) if can_share else number
        groups.setdefault(key, []).append(number)
    families = []
    for group in groups.values():
        for start in range(0, len(group), MAX_FAMILY_SIZE):
            families.append(group[start : start + MAX_FAMILY_SIZE])
    return families


def _all_fit(scenarios: Scenarios) -> bool:
    """Whether every MCS fits the carrier of every site, so that no table depends on it."""
    link_options = scenarios.link_options
    sizes = (*CARRIER_FIELDS, "block_bits")
    if (
        not link_options.real
        or link_options.rate_set is None
        or "bandwidth_mhz" not in scenarios.fields
    ):
        return True
    axes = {name: axis for name, axis in scenarios.axes.items() if name in sizes}
    batch = _distinct(replace(scenarios, axes=axes), sizes)
    # What fits on one layer fits on several.
    candidates = Candidates(link_options.rate_set)
    return bool(Eligibility.of(candidates, batch.value, real_modem=True).fitting.all())


def _without_axis(scenarios: Scenarios, axis: str) -> tuple[Batch, tuple[float, float]]:
    """The distinct scenarios once the `axis` is left out, and its lowest and highest SNR."""
    axes = dict(scenarios.axes)
    if axis in axes:
        snr_db = axes.pop(axis).extremes().values
    else:
        assert scenarios.sites is not None
        snr_db = scenarios.sites.values[axis]
        empty = np.isnan(snr_db)
        if empty.any():
            raise InputError(
                f"{scenarios.sites.place(int(empty.argmax()), axis)}: the cell is empty, but a "
                "policy is on reports in all its tables or in none. Fill it, or split the table."
            )

    batch = _distinct(replace(scenarios, axes=axes), FIELDS.keys() - {axis})
    return batch.replace(**{axis: snr_db[0]}), (float(snr_db.min()), float(snr_db.max()))


def _distinct(scenarios: Scenarios, names: Collection[str]) -> Batch:
    """The scenarios, with only the first of the sites that agree in the fields `names`."""
    sites = np.zeros(1, dtype=np.int64)
    per_site = len(scenarios)
    if scenarios.sites:
        columns = [column for name, column in scenarios.sites.values.items() if name in names]
        # The zeros give each site a row even if no column is named.
        cells = np.column_stack([np.zeros(len(scenarios.sites)), *columns])
        # Empty cells become inf, since NaN is not equal to itself.
        _, first_of_each = np.unique(np.nan_to_num(cells, nan=np.inf), axis=0, return_index=True)
        sites = np.sort(first_of_each)
        per_site //= len(scenarios.sites)
    count = len(sites) * per_site
    if count > MAX_SCENARIOS:
        raise InputError(
            f"The fields other than the table's axis have {count:,} combinations, and a policy "
            f"holds {MAX_SCENARIOS:,}. Give fewer values, or use optimize with a rate set."
        )
    rows = sites[:, None] * per_site + np.arange(per_site)
    return scenarios.batch(rows.ravel())
