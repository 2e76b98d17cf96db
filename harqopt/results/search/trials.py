"""What a search optimises, the record of a trial, and the summaries of a list of trials.

The search and the reader of its journal share these, so both find the same best trials and the
same progress.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from harqopt.scenarios.result_columns import LAYERS_USED


class Objective(StrEnum):
    """A result column that a search can make largest or smallest."""

    LTAT = "ltat"
    MEAN_ROUNDS = "mean_rounds"
    OUTAGE = "outage"
    MEAN_POWER = "mean_power"
    ENERGY_EFFICIENCY = "energy_efficiency"

    @property
    def maximised(self) -> bool:
        return self in (Objective.LTAT, Objective.ENERGY_EFFICIENCY)

    @property
    def sign(self) -> int:
        """The factor with which more is better."""
        return 1 if self.maximised else -1

    @property
    def direction(self) -> Literal["maximize", "minimize"]:
        """As Optuna calls it."""
        return "maximize" if self.maximised else "minimize"

    @property
    def phrase(self) -> str:
        """The objective in words. Journals store them in the names of steps.

        >>> Objective.OUTAGE.phrase
        'least outage'
        """
        return f"{'most' if self.maximised else 'least'} {self}"

    def better(self, one: float, other: float) -> float:
        """The better of two values of this objective."""
        return max(one, other) if self.maximised else min(one, other)


@dataclass(frozen=True)
class Trial:
    """One point at one rate.

    Attributes:
        point: the value of each variable that has an effect.
        results: `rate` and the numeric result columns.
        miss: the largest ln(value / limit) or ln(floor / value) in the study; 0 if all are met.
        candidate: with a rate set, the place of the rate and its layers among the `Candidates`.
        binding: whether a limit holds the rate back.
    """

    point: Mapping[str, float]
    results: Mapping[str, float]
    miss: float = 0.0
    candidate: int | None = None
    binding: bool = False

    @property
    def rate(self) -> float:
        return self.results["rate"]

    @property
    def layers(self) -> int | None:
        """The layers that the rate is sent on, if the search chooses them."""
        return int(self.results[LAYERS_USED]) if LAYERS_USED in self.results else None

    @property
    def feasible(self) -> bool:
        return self.miss <= 0

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for trials of the same point, with the same rate, candidate and layers."""
        return (*sorted(self.point.items()), self.rate, self.candidate, self.layers)


def best_trials(trials: Sequence[Trial], objectives: Sequence[Objective]) -> list[Trial]:
    """The feasible trials that no other beats, from the best in the first objective down.

    That is at most one trial for one objective, and the Pareto front for two.

    >>> pairs = [(2.0, 0.1), (1.0, 0.2), (0.5, 0.01)]
    >>> trials = [Trial({}, {"ltat": ltat, "outage": outage}) for ltat, outage in pairs]
    >>> [t.results["ltat"] for t in best_trials(trials, [Objective.LTAT, Objective.OUTAGE])]
    [2.0, 0.5]
    """

    def costs(trial: Trial) -> list[float]:
        return [-objective.sign * trial.results[objective] for objective in objectives]

    feasible = [trial for trial in trials if trial.feasible]
    front: list[Trial] = []
    # In this order, a trial is unbeaten only if it is the best so far in the last objective.
    for trial in sorted(feasible, key=costs):
        if not front or costs(trial)[-1] < costs(front[-1])[-1]:
            front.append(trial)
    return front


def progress_of(
    trials: Sequence[Trial], objectives: Sequence[Objective]
) -> tuple[tuple[int, list[float]], ...]:
    """The best feasible value of each objective so far, after each trial that improved one.

    Trials count from 1, and the last is always listed once any is feasible.

    >>> progress_of([Trial({}, {"ltat": x}) for x in (1.0, 0.5, 2.0, 1.5)], [Objective.LTAT])
    ((1, [1.0]), (3, [2.0]), (4, [2.0]))
    """
    steps: list[tuple[int, list[float]]] = []
    for number, trial in enumerate(trials, 1):
        if not trial.feasible:
            continue
        best = [trial.results[objective] for objective in objectives]
        if steps:
            _, before = steps[-1]
            best = list(map(Objective.better, objectives, best, before))
            if best == before:
                continue
        steps.append((number, best))
    if steps and steps[-1][0] < len(trials):
        steps.append((len(trials), steps[-1][1]))
    return tuple(steps)
