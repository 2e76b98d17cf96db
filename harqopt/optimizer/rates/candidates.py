"""The best member of a finite rate set: the feasible one with the most LTAT."""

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
    """A `Choice` from a set. `binding` says that a limit ruled out a better member.

    Attributes:
        member: the position in the set; -1 where no member meets the limits.
    """

    candidate: IntArray


def best_candidate(
    group: Group, limits: Limits | None = None, goal: Goal | None = None
) -> CandidateChoice:
    """In each scenario the member with the most LTAT that surely meets the limits; or the first.

    >>> from harqopt.optimizer.channels import groups
    >>> from harqopt.scenarios import load_scenarios
    >>> from harqopt.scenarios.radio import Choices
    >>> fields = dict(snr_db=[-30, 10], rho=0.5, outage_target=0.01)
    >>> scenarios = load_scenarios(None, fields, choices=Choices(rate_set="lte-cqi"))
    >>> best_candidate(next(groups(scenarios.batch()))).candidate.tolist()
    [-1, 11]
    """
    rate_set = group.batch.radio.rate_set
    assert rate_set is not None
    limits = limits or group.limits
    contest = RateRanking(group.model, group.channel, limits, goal or MostThroughput(limits))
    allowed = group.eligibility.allowed
    score, feasible, doubtful = contest.screen(len(rate_set), group.mcs, allowed)
    merit = np.where(feasible, score, -np.inf)
    candidate = np.where(feasible.any(axis=1), merit.argmax(axis=1), -1)
    better, rows = score > merit.max(axis=1, keepdims=True), np.flatnonzero(candidate >= 0)
    certain = ~(better & doubtful).any(axis=1)
    choice = contest.choice(rows, group.mcs(rows, candidate[rows]), better.any(axis=1), certain)
    return CandidateChoice(**vars(choice), candidate=candidate)
