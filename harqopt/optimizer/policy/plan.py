"""From validated scenarios to the tables that a policy will have."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from harqopt.analytics.channel import Combining
from harqopt.errors import InputError
from harqopt.optimizer.policy.outage_cache import OutageCache
from harqopt.optimizer.policy.snr_grid import DECIMALS
from harqopt.results.policy.scenario import (
    LinkRecord,
    PolicyScenario,
    Propagation,
    Value,
    plain_value,
)
from harqopt.results.policy.selection import identity
from harqopt.scenarios import Batch, Scenarios
from harqopt.scenarios.fields import FIELDS, LIMITS, Field
from harqopt.scenarios.grids import find_field

# Scenarios apart from the SNR: minutes of work, and a file of some tens of megabytes.
MOST_SCENARIOS = 10_000
# So many tables share their evaluations. More would save little, and all are held in memory.
FAMILY = 8


@dataclass(frozen=True)
class TablePlan:
    """A table before it is built; the attributes are those of `PolicyTable`."""

    fields: dict[str, Value]
    scenarios: tuple[PolicyScenario, ...]
    span_db: tuple[float, float]


def covered_fields(cover: str | Sequence[str], scenarios: Scenarios) -> tuple[str, ...]:
    """The fields to cover, from their names or from one text with commas, in the usual order."""
    listed = cover.split(",") if isinstance(cover, str) else cover
    names = {find_field(str(name).strip(), "cover: ").name for name in listed}
    if "snr_db" in names:
        raise InputError(
            "cover: snr_db is the table's own axis. For an uncertain SNR, give a margin."
        )
    if missing := sorted(names.difference(scenarios.fields)):
        raise InputError(
            f"cover: no values of {missing[0]} are given. List those that the table must be safe "
            f"for, in the input or with {FIELDS[missing[0]].flag}."
        )
    return tuple(name for name in FIELDS if name in names)


def plan_tables(scenarios: Scenarios, cover: tuple[str, ...]) -> list[TablePlan]:
    """A plan for each combination of the fields but `snr_db` and `cover`, in input order."""
    batch, (least_db, most_db) = _without_snr(scenarios)
    names = [name for name in scenarios.fields if name != "snr_db"]
    groups: dict[object, dict[object, tuple[PolicyScenario, float]]] = {}
    for row, scenario in enumerate(_scenarios(batch, names)):
        apart = {name: value for name, value in scenario.given.items() if name not in cover}
        group = groups.setdefault(identity(apart), {})
        group.setdefault(identity(scenario.given), (scenario, float(batch.gain_db[row, 0])))

    firsts = [next(iter(group.values()))[0].given for group in groups.values()]
    selectors = [
        name
        for name in names
        if name not in cover and len({identity({name: given[name]}) for given in firsts}) > 1
    ]
    plans = []
    for given, group in zip(firsts, groups.values(), strict=True):
        members, gains_db = zip(*group.values(), strict=True)
        span_db = _tidy(least_db + min(gains_db)), _tidy(most_db + max(gains_db))
        plans.append(TablePlan({name: given[name] for name in selectors}, members, span_db))
    return plans


def families_of(plans: Sequence[TablePlan]) -> list[list[int]]:
    """The positions of the plans, in groups that differ only in their limits."""
    groups: dict[object, list[int]] = {}
    for number, plan in enumerate(plans):
        models = tuple(map(OutageCache.key, plan.scenarios))
        groups.setdefault((plan.span_db, models), []).append(number)
    return [
        group[start : start + FAMILY]
        for group in groups.values()
        for start in range(0, len(group), FAMILY)
    ]


def _without_snr(scenarios: Scenarios) -> tuple[Batch, tuple[float, float]]:
    """The distinct scenarios once `snr_db` is left out, and the least and the most `snr_db`."""
    axes = dict(scenarios.axes)
    if "snr_db" in axes:
        snr_db = axes.pop("snr_db").extremes().values
    else:
        assert scenarios.sites is not None
        snr_db = scenarios.sites.values["snr_db"]

    sites = np.zeros(1, dtype=np.int64)
    if scenarios.sites:
        columns = [v for name, v in scenarios.sites.values.items() if name != "snr_db"]
        cells = np.column_stack([np.zeros(len(scenarios.sites)), *columns])
        sites = np.sort(np.unique(np.nan_to_num(cells, nan=np.inf), axis=0, return_index=True)[1])
    rest = Scenarios(axes, scenarios.sites)
    per_site = len(rest) // (len(scenarios.sites) if scenarios.sites else 1)
    if (count := len(sites) * per_site) > MOST_SCENARIOS:
        raise InputError(
            f"The fields other than snr_db have {count:,} combinations, and a policy holds "
            f"{MOST_SCENARIOS:,}. Give fewer values, or use optimize with a rate set."
        )
    rows = (sites[:, None] * per_site + np.arange(per_site)).ravel()
    return rest.batch(rows), (float(snr_db.min()), float(snr_db.max()))


def _scenarios(batch: Batch, names: list[str]) -> Iterator[PolicyScenario]:
    limits = np.column_stack(list(batch.limits.values()))
    for row in range(len(batch)):
        rounds, relay = batch.rounds[row], batch.relay[row]
        links = tuple(
            LinkRecord(
                _tidy(batch.gain_db[row, link] - batch.gain_db[row, 0]),
                float(batch.m[row, link]),
                float(batch.rho[row, link]),
                float(batch.doppler_delay[row]) if batch.mobile[row, link] else None,
            )
            for link in range(3 if relay else 1)
        )
        propagation = Propagation(
            links,
            tuple(batch.source_power_db[row, :rounds].tolist()),
            tuple(batch.relay_power_db[row, :rounds].tolist()) if relay else (),
            float(batch.snr_gap_db[row]),
            Combining.CHASE if batch.chase[row] else Combining.IR,
        )
        yield PolicyScenario(
            {name: _given(batch, FIELDS[name], row) for name in names},
            propagation,
            {name: float(v) for name, v in zip(LIMITS, limits[row], strict=True) if np.isfinite(v)},
        )


def _given(batch: Batch, field: Field, row: int) -> Value:
    """A field as the user gave it. An empty cell has the default, if there is one."""
    column = batch.given[field.name]
    if (value := plain_value(field, column[row if len(column) > 1 else 0])) is not None:
        return value
    if field.name == "relay":
        return bool(batch.relay[row])
    return None if field.default is None else field.plain(field.default)


def _tidy(decibels: float) -> float:
    return round(float(decibels), DECIMALS) + 0.0
