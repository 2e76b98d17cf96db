"""The best member of a finite rate set: the feasible one with the most LTAT."""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.metrics import Outage, long_term_throughput
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.analytics.scanner import band_of
from harqopt.optimizer.channels import Group, mcs_of
from harqopt.optimizer.rates.choice import Choice
from harqopt.scenarios.rates.rate_set import RateSet


@dataclass(frozen=True, eq=False)
class MemberChoice(Choice):
    """A `Choice` from a set. `binding` says that a limit ruled out a better member.

    Attributes:
        member: the position in the set; -1 where no member meets the limits.
        index: that member's own index; -1 likewise.
    """

    member: IntArray
    index: IntArray


def best_member(group: Group, rate_set: RateSet) -> MemberChoice:
    """In each scenario the member with the most LTAT that surely meets the limits; or the first.

    >>> from harqopt.optimizer.channels import groups
    >>> from harqopt.scenarios import load_rate_set, load_scenarios
    >>> scenarios = load_scenarios(None, dict(snr_db=[-30, 10], rho=0.5, outage_target=0.01))
    >>> best_member(next(groups(scenarios.batch())), load_rate_set("lte-cqi")).index.tolist()
    [-1, 12]
    """
    channel, limits, model, count = group.channel, group.limits, group.model, len(group.channel)

    def pairs(rows: IntArray, members: IntArray) -> tuple[Channel, Mcs]:
        return channel.take(rows), mcs_of(rate_set, members, group.batch.snr_gap_db[rows])

    ceiling = np.empty((count, len(rate_set)))
    for column, rate in enumerate(rate_set.rate):
        mcs = mcs_of(rate_set, np.full(count, column), group.batch.snr_gap_db)
        ceiling[:, column] = long_term_throughput(rate, model.least_outage(channel, mcs))
    score = np.full(ceiling.shape, -np.inf)
    feasible, doubtful = np.zeros((2, *ceiling.shape), dtype=bool)

    # The evaluator works by octaves of rate. Going down, the best so far rules out the lower ones.
    octave = band_of(rate_set.rate * np.log(2))
    for current in np.unique(octave)[::-1]:
        best = np.where(feasible, score, 0).max(axis=1, initial=0)
        rows, members = np.nonzero((octave == current) & (ceiling >= best[:, None]))
        if len(rows):
            rate, own = rate_set.rate[members], limits.take(rows)
            outage = model.outage(*pairs(rows, members), Accuracy(None, own.needs(model.promise)))
            # Less its error, the LTAT of a hopeless member is not noise that could win.
            ltat = long_term_throughput(rate, outage.probability) - rate * outage.error[:, -1]
            score[rows, members] = ltat
            feasible[rows, members] = own.met(rate, outage)
            doubtful[rows, members] = own.hidden_by_error(rate, outage, model.promise)

    member = np.where(feasible.any(axis=1), np.where(feasible, score, -np.inf).argmax(axis=1), -1)
    rows = np.flatnonzero(member >= 0)
    better = score > np.where(feasible, score, -np.inf).max(axis=1, keepdims=True)
    certain = ~(better & doubtful).any(axis=1)
    rate = np.where(member >= 0, rate_set.rate[member], np.nan)
    outage = Outage(*np.full((4, count, channel.rounds), np.nan))
    if len(rows):  # once more, to resolve what was negligible for the choice
        chosen = model.outage(*pairs(rows, member[rows]), Accuracy())
        outage.put(rows, chosen)
        certain[rows] &= model.promise.kept(chosen)
    index = np.where(member >= 0, rate_set.index[member], -1)
    return MemberChoice(rate, outage, better.any(axis=1) & (member >= 0), certain, member, index)
