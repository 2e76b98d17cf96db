"""From a study with a [search] table to the scenarios and the variables of its tables.

`load_table_search` reads the study as `search` does, and refuses what no table can keep throughout
a row. `build.PolicyJob` then plans, runs and resumes the tables as it does any others.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.policy.average.draft import SampleDraft
from harqopt.optimizer.policy.plan import TABLE_LOOP_FIELDS, TablePlan
from harqopt.optimizer.policy.searched.table_space import USUAL_COLUMNS, TableSpace, values_near
from harqopt.optimizer.policy.searched.tables import build_searched_table
from harqopt.optimizer.search.settings import DEFAULT_TRIALS, bounds_table_name
from harqopt.optimizer.search.space import Space
from harqopt.optimizer.search.study import SearchStudy, load_search
from harqopt.optimizer.search.vary import space_at
from harqopt.results.policy import PolicyScenario, PolicyTable
from harqopt.results.policy.terms.row_search import RowSearch, can_be_searched, stored_value
from harqopt.results.search.trials import Objective
from harqopt.scenarios import RateSet, Scenarios, load_scenarios
from harqopt.scenarios.fields import FIELDS, RELAY_FIELDS, Kind
from harqopt.scenarios.grids import Grid
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.tables.options import ReadOptions

# A floor on any other column would be broken at a high enough SNR, or is no use to a table.
_FLOOR_COLUMNS = ("ltat", "rate")


@dataclass(frozen=True, eq=False)
class TableSearch:
    """What all the tables of one study search.

    Attributes:
        name: that of the study, for messages.
        record: what the tables record of it.
        space: the variables, which start at the plain table's values.
    """

    name: str
    record: RowSearch
    space: Space

    def describe(self) -> dict[str, object]:
        """All that the tables depend on, apart from the scenarios, for JSON."""
        variables = [asdict(variable) for variable in self.space.variables]
        return self.record.describe() | {"variables": variables}

    def planned(self, plans: Sequence[TablePlan], cover: Sequence[str]) -> list[TablePlan]:
        """The plans of the study's scenarios, checked, and with stand-ins for those."""
        self._check_rounds_and_relay(plans, cover)
        return [
            replace(plan, scenarios=tuple(map(self.stand_in, plan.scenarios))) for plan in plans
        ]

    def stand_in(self, scenario: PolicyScenario) -> PolicyScenario:
        """A scenario that does not give the searched fields, and has the study's usual limits."""
        search = self.record
        given = {name: one for name, one in scenario.given.items() if name not in search.fields}
        limits = dict(scenario.limits)
        for column, name in USUAL_COLUMNS.items():
            if column in search.limits:
                limits[name] = min(limits.get(name, np.inf), search.limits[column])
        in_order = {name: limits[name] for name in LIMITS if name in limits}
        return replace(scenario, given=given, limits=in_order)

    def build_tables(
        self,
        plans: Sequence[TablePlan],
        rate_set: RateSet,
        margin_db: float,
        monotone: bool,
        advance: Callable[[float], None] | None = None,
        draft: SampleDraft | None = None,
    ) -> list[PolicyTable]:
        """As `policy.tables.build_tables`, for a family of one plan."""
        (plan,) = plans
        table = TableSpace(plan.scenarios, rate_set, self.record, self.space)
        return [build_searched_table(plan, table, margin_db, monotone, advance, draft)]

    def _check_rounds_and_relay(self, plans: Sequence[TablePlan], cover: Sequence[str]) -> None:
        """Refuse tables in whose scenarios a row's fields would not all mean the same."""
        per_round = [name for name in self.record.fields if FIELDS[name].kind is Kind.PER_ROUND]
        if per_round and "rounds" in cover:
            raise InputError(
                f"cover: a row gives {per_round[0]} for one number of rounds. Take rounds out of "
                "the cover or the classes, to get a table for each value; or search the rounds too."
            )
        of_relay = [name for name in self.record.fields if name in RELAY_FIELDS]
        models = [scenario.propagation for plan in plans for scenario in plan.scenarios]
        if of_relay and not all(model.relay for model in models):
            raise InputError(
                f"{self.name}, [search.vary] {of_relay[0]}: every row gives it, but some "
                "scenarios have no relay. Build the tables with and without one separately."
            )


def load_table_search(
    source: Any,
    overrides: Mapping[str, object],
    reading: ReadOptions,
    choices: Choices,
    *,
    as_flags: bool = False,
) -> tuple[Scenarios, TableSearch]:
    """A study's scenarios, which have one value for each varied field, and its search."""
    option = "--search" if as_flags else "search=True"
    if source is None:
        raise InputError(
            f"{option} needs a study with a [search] table as the input. "
            "`harqopt example power-per-round` prints one."
        )
    study = load_search(
        source, overrides, choices, reading, as_flags=as_flags, loop_fields=TABLE_LOOP_FIELDS
    )
    search = _row_search(study, option)
    if study.choices.rate_set is None:
        raise InputError(
            f"{study.scenarios.name}: a policy needs {'--rate-set' if as_flags else 'a rate_set'}, "
            f"and no rate in the study. Give a file, or one of {', '.join(RATE_SETS)}."
        )
    space = _space_of(study)
    return _stand_ins(study, space, reading), TableSearch(study.scenarios.name, search, space)


def _row_search(study: SearchStudy, option: str) -> RowSearch:
    """What the tables record of the study. What they cannot keep is an `InputError`."""
    name, settings = study.scenarios.name, study.settings
    if settings.objectives != (Objective.LTAT,):
        raise InputError(
            f"{name}, [search] objective: each row of a table has the most ltat, so {option} "
            f'cannot take {" and ".join(settings.objectives)}. Write objective = "ltat", and hold '
            "the power or the rounds down under [search.limits]."
        )
    for varied in settings.varied:
        if varied.field in LIMITS or not can_be_searched(varied.field):
            raise InputError(
                f"{name}, [search.vary] {varied.field}: a row cannot choose its own limits or its "
                "own SNR. Give it in [scenario] instead."
            )
    if not settings.varied:
        raise InputError(
            f"{name}: [search.vary] has no field for the rows to carry. Add one, such as "
            f"source_power_db = {{ low = -10, high = 10 }}, or leave {option} out."
        )
    for bound in settings.bounds:
        can_be_kept = bound.column not in ("ltat", "energy_efficiency")
        if bound.floor:
            can_be_kept = bound.column in _FLOOR_COLUMNS
        if not can_be_kept:
            raise InputError(
                f"{name}, {bounds_table_name(bound.floor)} {bound.column}: a table cannot keep "
                "this at every SNR of a row. It takes limits on mean_power, mean_rounds, rate and "
                "the outages, and floors on ltat and rate. Drop it, or use search at single SNRs."
            )
    return RowSearch(
        fields=tuple(varied.field for varied in settings.varied),
        limits={b.column: float(b.value) for b in settings.bounds if not b.floor},
        floors={b.column: float(b.value) for b in settings.bounds if b.floor},
    )


def _space_of(study: SearchStudy) -> Space:
    """The variables for the most rounds. Each starts as near the plain table as a row can."""
    scenario = study.scenarios.batch(np.zeros(1, dtype=np.int64))
    plain = dict(scenario.given)
    scenario = scenario.replace(relay=1.0)
    if "rounds" in plain and len(study.scenarios.axes["rounds"]) > 1:
        scenario = scenario.replace(rounds=float(study.scenarios.most_rounds))

    variables = []
    for variable in space_at(study.settings.varied, scenario).variables:
        start = variable.start
        if variable.round and variable.field in plain:
            # A search starts from equal powers, but the plain table has those of [scenario].
            powers_db = plain[variable.field][0]
            start = variable.nearest(float(powers_db[min(variable.round, len(powers_db)) - 1]))
        if not variable.choices and stored_value(variable.field, start) != start:
            (start,) = values_near(variable, start, 1)
        variables.append(replace(variable, start=start))
    return Space(tuple(variables))


def _stand_ins(study: SearchStudy, space: Space, reading: ReadOptions) -> Scenarios:
    """The study's scenarios, with one value for each varied field: the most rounds, or a start."""
    axes = study.scenarios.axes
    stand_ins: dict[str, object] = {}
    for varied in study.settings.varied:
        starts = (v.start for v in space.variables if v.field == varied.field)
        stand_ins[varied.field] = varied.high if varied.field == "rounds" else next(starts)
    if "outage_target" not in axes:
        # The study then limits the outage under [search.limits], or by its first round.
        stand_ins["outage_target"] = 1.0
    scenarios = load_scenarios(
        Grid(axes, study.scenarios.name),
        stand_ins,
        options=reading,
        choices=study.choices,
        loop_fields=TABLE_LOOP_FIELDS,
    )
    return replace(scenarios, notes=(*study.notes, *_unused_settings(study)))


def _unused_settings(study: SearchStudy) -> list[Note]:
    settings = study.settings
    if (settings.trials, settings.seed) == (DEFAULT_TRIALS, 0):
        return []
    text = "trials and seed have no effect on a table, whose rows are searched from each other."
    return [Note.unused(f"{study.scenarios.name}: {text}")]
