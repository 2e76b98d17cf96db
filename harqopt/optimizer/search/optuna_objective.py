"""`harqopt.objective`: a study as a function for the user's own Optuna study and sampler.

Optuna then does what `explore` and `local` do in a search. Each trial still gets its best rate from
`problem`, and its result columns from `table`.
"""

import math
import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Unpack

import numpy as np
import optuna
from optuna.trial import BaseTrial

from harqopt._notes import warn_of
from harqopt.errors import HarqoptError, HarqoptWarning, InputError
from harqopt.optimizer.parallel.processes import one_blas_thread
from harqopt.optimizer.search.objective import BoundedObjective
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.run import problem_at
from harqopt.optimizer.search.space import Point, Space, Variable
from harqopt.optimizer.search.study import SearchStudy, load_search
from harqopt.optimizer.search.table import answer_columns
from harqopt.results.columns import Status
from harqopt.results.search.studies import MISS_CONSTRAINT
from harqopt.results.search.trials import Objective
from harqopt.scenarios.keywords import FieldsAndReading
from harqopt.scenarios.link.options import Choices, Named
from harqopt.scenarios.study import GivenStudy
from harqopt.scenarios.tables.options import ReadOptions

# Optuna's `n_jobs` runs trials in threads, and they would share one problem's model.
_ONE_TRIAL_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class ObjectiveFunction:
    """What `objective` returns. It can be pickled, and so be sent to other processes."""

    _study: SearchStudy = field(repr=False)
    _problem: Problem = field(repr=False)

    @property
    def directions(self) -> list[Literal["maximize", "minimize"]]:
        """What `optuna.create_study` takes as `directions`."""
        return [objective.direction for objective in self._objectives]

    @property
    def metric_names(self) -> list[str]:
        """What `optuna.Study.set_metric_names` takes."""
        return list(map(str, self._objectives))

    def __call__(self, trial: BaseTrial) -> float | Sequence[float]:
        """The objective, or both, at the values that the trial's sampler suggests."""
        self._warn_of_other_directions(trial)
        point = _suggest_point(trial, self._problem.space)
        with _ONE_TRIAL_AT_A_TIME, one_blas_thread():
            (solved,) = self._problem.solve([point], [self._aim])
            columns = answer_columns(self._study, [0], [solved])
        row = {name: _for_json(cells[0]) for name, cells in columns.items()}
        if row["status"] == Status.FAILED:
            raise HarqoptError(f"Trial {trial.number} failed: {row['message']}")
        if row["status"] == Status.INACCURATE:
            warnings.warn(f"A trial is inaccurate. {row['message']}", HarqoptWarning, stacklevel=2)

        for name, value in row.items():
            trial.set_user_attr(name, value)
        if MISS_CONSTRAINT not in trial.constraints:
            trial.set_constraint(MISS_CONSTRAINT, solved.miss)
        if solved.feasible:
            values = [float(columns[objective][0]) for objective in self._objectives]
        else:
            # So a sampler that knows no constraints does not take it for a good trial either.
            values = [0.0 if objective.maximised else math.inf for objective in self._objectives]
        return values[0] if len(values) == 1 else tuple(values)

    @property
    def _objectives(self) -> tuple[Objective, ...]:
        return self._study.settings.objectives

    @property
    def _aim(self) -> BoundedObjective:
        """What the rate is chosen for. A minimised objective alone could make it vanish."""
        maximised = [objective for objective in self._objectives if objective.maximised]
        return BoundedObjective((maximised or self._objectives)[0])

    def _warn_of_other_directions(self, trial: BaseTrial) -> None:
        """Optuna minimises by default, and would then report the worst point as the best."""
        if not isinstance(trial, optuna.Trial):
            return
        theirs = [direction.name.lower() for direction in trial.study.directions]
        if theirs != self.directions:
            asked = " and ".join(objective.phrase for objective in self._objectives)
            warnings.warn(
                f"The Optuna study has the directions {theirs}, but the objective is {asked}. "
                "Unless your own function changes the values, create the study with "
                f"directions={self.directions}.",
                HarqoptWarning,
                stacklevel=3,
            )


def objective(
    study: GivenStudy,
    *,
    rate_set: Named = None,
    modem: Named = None,
    fading: str | None = None,
    **fields: Unpack[FieldsAndReading],
) -> ObjectiveFunction:
    """A function for `optuna.Study.optimize`, so that your own sampler leads the search.

    It suggests the variables of [search.vary], solves for the best rate, and returns the
    objective, or a tuple of both. The columns of the result become the trial's `user_attrs`.

    A trial without a feasible rate has the constraint "miss" above 0, so Optuna never takes it as
    the best. Its value is 0, or infinity for an objective that is minimised.

    Args:
        study: a .toml file with [scenario] and [search], or a dict of that shape. It must hold one
            scenario.
        rate_set, modem, fading, fields: as in `search`. They replace those of the study.

    Returns:
        The function. Its `directions` and `metric_names` are those that the Optuna study needs.

    Raises:
        InputError: for a bad or degenerate study.

    >>> function = objective({
    ...     "scenario": {"snr_db": 0, "rho": 0.5, "outage_target": 1e-3},
    ...     "search": {"objective": "ltat", "vary": {"relay_position": {"low": 0.1, "high": 0.9}}},
    ... })
    >>> trial = optuna.trial.FixedTrial({"relay_position": 0.5})
    >>> function.directions, function(trial) == trial.user_attrs["ltat"]
    (['maximize'], True)
    """
    given = dict(fields)
    reading = ReadOptions.taken_from(given)
    loaded = load_search(study, given, Choices(modem, fading, rate_set), reading)
    scenarios = loaded.scenarios
    if len(scenarios) > 1:
        first_axis = next(name for name, axis in scenarios.axes.items() if len(axis) > 1)
        raise InputError(
            f"{scenarios.name}: [scenario] has {len(scenarios):,} points, and an Optuna study "
            f"optimises one. Choose it with a keyword such as {first_axis}=, or use harqopt.search."
        )
    warn_of(loaded.notes)
    return ObjectiveFunction(loaded, problem_at(loaded, 0))


def _suggest_point(trial: BaseTrial, space: Space) -> Point:
    """Ask for the rounds first, and then only for the variables of rounds that are sent."""
    values = {v.name: _suggest(trial, v) for v in space.variables if v.field == "rounds"}
    in_effect = space.point(values)
    for variable in space.variables:
        if variable.name in in_effect and variable.name not in values:
            values[variable.name] = _suggest(trial, variable)
    return space.point(values)


def _suggest(trial: BaseTrial, variable: Variable) -> float:
    """A variable's value, in the field's own unit."""
    name, low, high = variable.name, variable.low, variable.high
    if not variable.choices:
        return trial.suggest_float(name, low, high, log=variable.log)
    is_whole = all(float(choice).is_integer() for choice in variable.choices)
    if is_whole and len(variable.choices) == high - low + 1:
        return float(trial.suggest_int(name, int(low), int(high)))
    return trial.suggest_categorical(name, variable.choices)


def _for_json(cell: object) -> object:
    """A cell as every Optuna storage can hold it. An empty one becomes None."""
    if isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, float) and not math.isfinite(cell):
        return None
    return cell
