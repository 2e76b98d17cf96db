"""How a search ends on the screen: the best point beside the start, and the gain."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqopt.cli.terminal import cell_texts, show_table
from harqopt.optimizer.search.strategy import GridPointResult
from harqopt.optimizer.search.study import SearchStudy
from harqopt.optimizer.search.table import trial_columns
from harqopt.results.columns import Columns
from harqopt.results.search.trials import Objective, Trial
from harqopt.scenarios.fields import POWER_FIELDS


def show_summary(study: SearchStudy, outcomes: Sequence[GridPointResult], table: Columns) -> None:
    """Print the rows of a grid or a front, and then each grid point's gain over its start."""
    objectives = study.settings.objectives
    if len(table["status"]) > 1:
        _show_rows(study, outcomes, table)
    if len(outcomes) == 1:
        print(end="\n" * (len(table["status"]) > 1))
        _show_beside(study, outcomes[0].start, outcomes[0].comparable_best(objectives))
    elif len(objectives) == 2:
        print()
        _show_gains(study, outcomes)


def _show_rows(study: SearchStudy, outcomes: Sequence[GridPointResult], table: Columns) -> None:
    first, *others = objectives = study.settings.objectives
    varied = [one.field for one in study.settings.varied]
    fixed = [name for name in study.scenarios.axes if name not in varied]
    chosen = dict.fromkeys([*fixed, *varied, "rate", "rate_index", *objectives, *Objective])
    shown = {str(name): table[name] for name in chosen if name in table}
    if not others:
        shown[f"start_{first}"] = np.array(cell_texts(first, _plain(table["search_start"])))
        shown["gain"] = np.array([_gain(first, o.start, o.best[0]) for o in outcomes])
    optional = [str(name) for name in Objective if name not in objectives]
    show_table(shown | {"status": table["status"]}, context=fixed, optional=optional)


def _show_gains(study: SearchStudy, outcomes: Sequence[GridPointResult]) -> None:
    first, second = objectives = study.settings.objectives
    axes = [name for name, axis in study.scenarios.axes.items() if len(axis) > 1]
    pairs = [(outcome.start, outcome.comparable_best(objectives)) for outcome in outcomes]
    print(f"The start, and the best {first} that is no worse in {second}:")
    shown = {name: column for name, column in study.scenarios.columns().items() if name in axes}
    for name, trials in zip((f"start_{first}", first), zip(*pairs, strict=True), strict=True):
        values = [trial.results[first] if trial.feasible else None for trial in trials]
        shown[str(name)] = cell_texts(first, values)
    show_table(shown | {"gain": [_gain(first, *pair) for pair in pairs]})


def _show_beside(study: SearchStudy, start: Trial, best: Trial) -> None:
    first, *others = study.settings.objectives
    columns = trial_columns(study, [0, 0], [start, best])
    varied = [one.field for one in study.settings.varied]
    bounded = [bound.column for bound in study.settings.bounds]
    names = [
        n
        for n in dict.fromkeys([*varied, "rate", "rate_index", *Objective, *bounded])
        if n in columns
    ]
    cells = [cell_texts(name, _plain(columns[name])) for name in names]
    before, after = zip(*cells, columns["status"], strict=True)
    origin = "equal-power start" if set(varied) & set(POWER_FIELDS) else "start"
    title = "best" if best.feasible else "nearest miss"
    if others and best.feasible:
        title = f"best, at no worse {others[0]}"
    show_table({" ": [*map(str, names), "status"], origin: list(before), title: list(after)})
    if not best.feasible:
        print("\nNo feasible point was found.")
    elif not start.feasible:
        print(f"\nGain: the {origin} is infeasible, and the best point is not.")
    else:
        was, now = cell_texts(first, [start.results[first], best.results[first]])
        print(f"\nGain: {first} from {was} to {now}, {_gain(first, start, best)}.")


def _gain(objective: Objective, start: Trial, best: Trial) -> str:
    """The change in the objective.

    >>> _gain(Objective.LTAT, Trial({}, {"ltat": 2.0}), Trial({}, {"ltat": 2.25}))
    '+12.5%'
    >>> _gain(Objective.OUTAGE, Trial({}, {"outage": 1e-3}), Trial({}, {"outage": 2e-6}))
    '500 times lower'
    """
    was, now = start.results[objective], best.results[objective]
    if not (start.feasible and best.feasible and was > 0):
        return ""
    if objective.maximised:
        return f"{now / was - 1:+.1%}"
    return f"{was / now:.3g} times lower" if 0 < now < was / 10 else f"{1 - now / was:.1%} lower"


def _plain(column: NDArray[Any]) -> list[object]:
    return [None if isinstance(x, float) and math.isnan(x) else x for x in column.tolist()]
