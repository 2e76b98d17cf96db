"""How `harqopt search` ends on the screen: what it found, and the gain over the start.

A result of several rows is printed as a table. A single grid point then has its best point printed
beside the start, and a grid of Pareto fronts gets a table of their gains.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harqopt.cli.terminal import cell_texts, show_table
from harqopt.optimizer.search.strategy.course import GridPointResult
from harqopt.optimizer.search.study import SearchStudy
from harqopt.optimizer.search.table import trial_columns
from harqopt.results.columns import Columns
from harqopt.results.search.trials import Objective, Trial
from harqopt.scenarios.fields import POWER_FIELDS
from harqopt.scenarios.result_columns import LAYERS_USED

# These columns say what is sent.
_SENT = ("rate", "rate_index", LAYERS_USED)


def show_summary(study: SearchStudy, outcomes: Sequence[GridPointResult], table: Columns) -> None:
    """Print the rows of a grid or a front, and then each grid point's gain over its start."""
    objectives = study.settings.objectives
    has_several_rows = len(table["status"]) > 1
    if has_several_rows:
        _show_rows(study, outcomes, table)
    if len(outcomes) == 1:
        if has_several_rows:
            print()
        _show_beside_start(study, outcomes[0].start, outcomes[0].comparable_best(objectives))
    elif len(objectives) == 2:
        print()
        _show_gains_of_fronts(study, outcomes)


def _show_rows(study: SearchStudy, outcomes: Sequence[GridPointResult], table: Columns) -> None:
    """Print the main columns of the result. With one objective, each row has its gain too."""
    objectives = study.settings.objectives
    varied = [variable.field for variable in study.settings.varied]
    fixed = [name for name in study.scenarios.axes if name not in varied]
    names = _present([*fixed, *varied, *_SENT, *objectives, *Objective], table)
    shown = {name: table[name] for name in names}
    if len(objectives) == 1:
        (objective,) = objectives
        starts = cell_texts(objective, _cells(table["search_start"]))
        shown[f"start_{objective}"] = np.array(starts)
        shown["gain"] = np.array([_gain(objective, o.start, o.best[0]) for o in outcomes])
    optional = [str(name) for name in Objective if name not in objectives]
    show_table(shown | {"status": table["status"]}, context=fixed, optional=optional)


def _show_gains_of_fronts(study: SearchStudy, outcomes: Sequence[GridPointResult]) -> None:
    """Print a row for each grid point, with what its front gains over its start."""
    objectives = study.settings.objectives
    first, second = objectives
    starts = [outcome.start for outcome in outcomes]
    bests = [outcome.comparable_best(objectives) for outcome in outcomes]
    gains = [_gain(first, start, best) for start, best in zip(starts, bests, strict=True)]

    def texts(trials: Sequence[Trial]) -> list[str]:
        return cell_texts(first, [t.results[first] if t.feasible else None for t in trials])

    swept = [name for name, axis in study.scenarios.axes.items() if len(axis) > 1]
    grid = {name: column for name, column in study.scenarios.columns().items() if name in swept}
    print(f"The start, and the best {first} that is no worse in {second}:")
    show_table({**grid, f"start_{first}": texts(starts), str(first): texts(bests), "gain": gains})


def _show_beside_start(study: SearchStudy, start: Trial, best: Trial) -> None:
    """Print a column for the start and one for the best trial, and then the gain."""
    first, *others = study.settings.objectives
    # Both trials belong to the only grid point, whose number is 0.
    columns = trial_columns(study, [0, 0], [start, best])
    varied = [variable.field for variable in study.settings.varied]
    bounded = [bound.column for bound in study.settings.bounds]
    names = _present([*varied, *_SENT, *Objective, *bounded], columns)
    rows = [cell_texts(name, _cells(columns[name])) for name in names]
    # Each row is a pair of texts. Transposing them gives the start's column and the best's.
    before, after = zip(*rows, columns["status"], strict=True)

    start_title = "equal-power start" if set(varied) & set(POWER_FIELDS) else "start"
    if not best.feasible:
        best_title = "nearest miss"
    elif others:
        best_title = f"best, at no worse {others[0]}"
    else:
        best_title = "best"
    show_table({" ": [*names, "status"], start_title: list(before), best_title: list(after)})

    if not best.feasible:
        print("\nNo feasible point was found.")
    elif not start.feasible:
        print(f"\nGain: the {start_title} is infeasible, and the best point is not.")
    else:
        was, now = cell_texts(first, [start.results[first], best.results[first]])
        print(f"\nGain: {first} from {was} to {now}, {_gain(first, start, best)}.")


def _present(names: Sequence[str], columns: Columns) -> list[str]:
    """Those of `names` that are among the `columns`, each once."""
    return [str(name) for name in dict.fromkeys(names) if name in columns]


def _gain(objective: Objective, start: Trial, best: Trial) -> str:
    """The change in the objective; empty unless both trials are feasible.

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
    if 0 < now < was / 10:
        return f"{was / now:.3g} times lower"
    return f"{1 - now / was:.1%} lower"


def _cells(column: NDArray[Any]) -> list[object]:
    """A column as Python values, with None for each NaN."""
    return [None if isinstance(x, float) and math.isnan(x) else x for x in column.tolist()]
