"""The table of one class: build it, search the class for a value at which it fails, and repeat.

A table that covers a value keeps its limits there, so each repeat settles at least one value for
good. The search ends only when a whole pass over the class finds no failure.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.classes.check import Check, Reading, model_key
from harqopt.optimizer.policy.classes.values import (
    checked_values,
    every_value,
    is_proved,
    max_step,
    rounded_within,
)
from harqopt.optimizer.policy.plan import TablePlan
from harqopt.results.policy import PolicyScenario, PolicyTable
from harqopt.results.policy.classes.scenarios import at_value, one_for_each_cover, value_of
from harqopt.results.policy.terms.value_class import ValueClass
from harqopt.scenarios import RateSet

# The steps beside a peak are halved at most this often. Sampled values would soon differ only by
# their noise, whereas exact ones are cheap.
EXACT_HALVINGS = 8
SAMPLED_HALVINGS = 3
# A peak that can rise by less than this, as a logarithm, is resolved. The first is far below the
# exact model's promise, and the second is about the sampler's error at a limit.
EXACT_RISE = 1e-5
SAMPLED_RISE = 0.02
# A peak is taken to rise between two values by at most this, as a logarithm. More would search
# around outages that are far below their limit.
MAX_RISE = 1.0
# In this many passes only the worst value of each row is added, since a larger cover is slower to
# build. Later passes add all that fail, so that there are few of them.
SPARING_PASSES = 2
# For the progress bar, a build and a search each take about this share of the work that is left.
BUILD_SHARE = 0.25
SEARCH_SHARE = 0.6


def build_class_tables(
    build: Callable[..., list[PolicyTable]],
    check: Check,
    plans: Sequence[TablePlan],
    rate_set: RateSet,
    margin_db: float,
    monotone: bool,
    advance: Callable[[float], None] | None = None,
    draft: object = None,
) -> list[PolicyTable]:
    """The table of a family's one plan. All but the first two arguments are those of `build`.

    A draft is of one set of scenarios, so only the first build has it.
    """
    (plan,) = plans
    value_class = plan.value_class
    assert value_class is not None
    bases = one_for_each_cover(plan.scenarios, value_class.field)
    searched = check.search is not None
    searches = [
        _Search(scenario, value_class, check)
        for scenario in bases
        if not is_proved(scenario, value_class, searched=searched)
    ]
    progress = Progress(advance)

    for passes in count():
        reach = progress.part(BUILD_SHARE).reach
        (table,) = build([plan], rate_set, margin_db, monotone, reach, None if passes else draft)
        table = replace(table, value_class=value_class)
        if not searches or not _promises_anything(table):
            break
        failing: list[PolicyScenario] = []
        of_this_pass = progress.part(SEARCH_SHARE)
        for number, search in enumerate(searches):
            search.run(table, of_this_pass.part(1 / (len(searches) - number)))
            failing += search.failing(table, only_the_worst=passes < SPARING_PASSES)
        if not failing:
            scenarios, worst = zip(*(pair for one in searches for pair in one.worst()), strict=True)
            table = check.with_worst(table, scenarios, np.array(worst))
            break
        served = [*plan.scenarios, *failing]
        served.sort(key=partial(value_of, field=value_class.field))
        plan = replace(plan, scenarios=tuple(served))
    return [table]


def _promises_anything(table: PolicyTable) -> bool:
    """False for a table without a rate, and for one on average that says that it fails."""
    if table.averages:
        return not table.averages.unmet
    return any(row.rate is not None for row in table.intervals)


class _Search:
    """The values of a class that have been tried, beside one combination of the covered fields."""

    def __init__(self, scenario: PolicyScenario, value_class: ValueClass, check: Check) -> None:
        self._scenario, self._class, self._check = scenario, value_class, check
        self._has_gaps = every_value(scenario, value_class) is None
        self._max_step = max_step(scenario, value_class)
        self._scenarios: dict[float, PolicyScenario] = {}
        self._add(checked_values(scenario, value_class, searched=check.search is not None))
        self._readings: dict[float, Reading] = {}

    def _add(self, values: Sequence[float]) -> None:
        for value in values:
            self._scenarios[value] = at_value(self._scenario, self._class.field, value)

    def run(self, table: PolicyTable, progress: Progress) -> None:
        """Read `table` at every value so far, and then ever closer around each high peak."""
        is_sampled = self._scenario.propagation.needs_sampling
        halvings = SAMPLED_HALVINGS if is_sampled else EXACT_HALVINGS
        least_rise = SAMPLED_RISE if is_sampled else EXACT_RISE
        by_model: dict[Hashable, Reading] = {}
        self._readings = {}
        for halving in range(halvings + 1 if self._has_gaps else 1):
            if halving:
                self._add(list(self._beside_peaks(least_rise)))
            unread = [value for value in self._scenarios if value not in self._readings]
            if not unread:
                break
            for number in progress.steps(len(unread), SEARCH_SHARE):
                scenario = self._scenarios[unread[number]]
                key = model_key(scenario)
                if key not in by_model:
                    by_model[key] = self._check.read(table, scenario)
                self._readings[unread[number]] = by_model[key]

    def _beside_peaks(self, least_rise: float) -> Iterator[float]:
        """A value on either side of each peak that may reach a limit between its neighbours.

        A peak whose flanks are straight, or bend down, rises above its highest value by at most
        half of the fall from that to the lower neighbour, if the steps are equal.
        """
        values = sorted(self._readings)
        excess = np.array([self._readings[value].excess for value in values])
        # Each edge is its own outer neighbour.
        padded = np.pad(excess, ((1, 1), (0, 0)), mode="edge")
        before, after = padded[:-2], padded[2:]
        rise = np.minimum((excess - np.minimum(before, after)) / 2, MAX_RISE)
        is_peak = (excess >= before) & (excess >= after)
        may_fail = is_peak & (rise > least_rise) & (excess + rise > 0)
        for at in np.flatnonzero(may_fail.any(axis=1)).tolist():
            for neighbour in values[max(at - 1, 0) : at + 2]:
                step = float(np.clip((neighbour - values[at]) / 2, -self._max_step, self._max_step))
                if step:
                    yield rounded_within(self._class, values[at] + step, abs(step))

    def failing(self, table: PolicyTable, *, only_the_worst: bool) -> list[PolicyScenario]:
        """The scenarios that `table` does not cover, and in which it breaks a limit."""
        covered = set(map(model_key, table.scenarios))
        values = [
            value
            for value, reading in self._readings.items()
            if not reading.holds.all() and model_key(self._scenarios[value]) not in covered
        ]
        if values and only_the_worst:
            readings = [self._readings[value] for value in values]
            excess = np.array([np.where(one.holds, -np.inf, one.excess) for one in readings])
            worst = excess.argmax(axis=0)[np.isfinite(excess.max(axis=0))]
            values = [values[at] for at in np.unique(worst).tolist()]
        return list({model_key(self._scenarios[x]): self._scenarios[x] for x in values}.values())

    def worst(self) -> Iterator[tuple[PolicyScenario, FloatArray]]:
        """Each scenario that was read, and the `worst` of its reading."""
        for value, reading in self._readings.items():
            yield self._scenarios[value], reading.worst
