"""The best candidate of a finite rate set: the feasible one with the most LTAT.

Sweeps and searches call `best_candidate` when they are given a rate set. `ranking` evaluates the
candidates, and this module picks the winner.
"""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import IntArray
from harqopt.optimizer.channels import Group
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.choice import Choice
from harqopt.optimizer.rates.goal import Goal, MostThroughput
from harqopt.optimizer.rates.ranking import RateRanking


@dataclass(frozen=True, eq=False)
class CandidateChoice(Choice):
    """A `Choice` from a set. `binding` says that a limit ruled out a better candidate.

    Attributes:
        candidate: the position in the group's `candidates`; -1 where none meets the limits.
    """

    candidate: IntArray


def best_candidate(
    group: Group, limits: Limits | None = None, goal: Goal | None = None
) -> CandidateChoice:
    """In each scenario, the candidate with the most LTAT that surely meets the limits.

    Of equally good candidates, the first is chosen, which has the fewest layers. A search gives
    its own `limits` and `goal`.

    >>> from harqopt.optimizer.channels import groups
    >>> from harqopt.scenarios import load_scenarios
    >>> from harqopt.scenarios.link.options import Choices
    >>> fields = dict(snr_db=[-30, 10], rho=0.5, outage_target=0.01)
    >>> scenarios = load_scenarios(None, fields, choices=Choices(rate_set="lte-cqi"))
    >>> best_candidate(next(groups(scenarios.batch()))).candidate.tolist()
    [-1, 11]
    """
    limits = limits or group.limits
    ranking = RateRanking(group.model, group.channel, limits, goal or MostThroughput(limits))
    verdicts = ranking.judge_contenders(group.mcs, group.eligibility.allowed)

    has_feasible = verdicts.feasible.any(axis=1)
    candidate = np.where(has_feasible, verdicts.feasible_score.argmax(axis=1), -1)
    binding = np.asarray(verdicts.beats_best_feasible.any(axis=1))
    rows = np.flatnonzero(has_feasible)
    choice = ranking.choice(rows, group.mcs(rows, candidate[rows]), binding, verdicts.certain)
    return CandidateChoice(**vars(choice), candidate=candidate)
