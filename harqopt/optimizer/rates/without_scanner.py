"""The best free rate under a model that has no scanner: a grid of rates, and bisection on it."""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.model import Mcs, OutageModel
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.choice import Choice, rounded
from harqopt.optimizer.rates.goal import Goal
from harqopt.optimizer.rates.ranking import RateRanking

# Shares of a rate that nothing decodes: steps of 9%, and if none is feasible, steps of a factor 8.
DENSE = 2.0 ** (-np.arange(64) / 8)
SPARSE = DENSE[-1] / 8.0 ** np.arange(48)
# The LTAT has a peak for each number of rounds. So many of the grid's best are refined.
PEAKS = 4
# Bisection ends at this relative width, which costs at most as much of the LTAT.
NARROWEST = 1.5e-3
# A link is as good as never this many times stronger than its mean under its law.
HIGH_GAIN = 8.0


def best_of_many_rates(
    model: OutageModel, channel: Channel, limits: Limits, goal: Goal, gap_db: FloatArray
) -> Choice:
    """As `best_rate`, within the model's own promise."""
    channel = channel.weakened(gap_db)
    contest = RateRanking(model, channel, limits, goal)
    top = np.minimum(_hopeless_rate(channel), limits.rate)
    rate = np.full(len(channel), np.nan)
    binding, certain = np.zeros(len(rate), dtype=bool), np.ones(len(rate), dtype=bool)
    for shares in (DENSE, SPARSE):
        if not (left := np.isnan(rate)).any():
            break
        grid = np.minimum(rounded(top[:, None] * shares), limits.rate[:, None])
        grid[:, 0] = top * shares[0]

        def mcs_at(rows: IntArray, columns: IntArray, grid: FloatArray = grid) -> Mcs:
            return Mcs.free(grid[rows, columns])

        allowed = np.repeat(left[:, None], len(shares), axis=1)
        score, feasible, doubtful = contest.screen(len(shares), mcs_at, allowed)
        for row in np.flatnonzero(feasible.any(axis=1)).tolist():
            merit = np.where(feasible[row], score[row], -np.inf)
            rate[row], binding[row] = _refine(contest, row, grid[row], merit, shares[0] / shares[1])
        best = np.where(feasible, score, -np.inf).max(axis=1, keepdims=True)
        certain &= ~(doubtful & (score > best)).any(axis=1)
    rows = np.flatnonzero(~np.isnan(rate))
    return contest.choice(rows, Mcs.free(rate[rows]), binding, certain)


def _refine(
    contest: RateRanking, row: int, rates: FloatArray, merit: FloatArray, step: float
) -> tuple[float, bool]:
    """The best rate near the peaks of `merit` on a grid, and whether it lies on a limit."""
    beside = np.pad(merit, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((merit >= beside[:-2]) & (merit > beside[2:]))
    peaks = peaks[np.argsort(-merit[peaks], kind="stable")[:PEAKS]]
    rates, merit, most = rates[peaks], merit[peaks], contest.limits.rate[row]
    while step > 1 + NARROWEST:
        # The LTAT grows no faster than the rate.
        rates, merit = (values[merit * step >= merit.max()] for values in (rates, merit))
        step **= 0.5
        centres = rates.copy()
        for factor in (step, 1 / step):
            at = np.flatnonzero(rates == centres)
            if not len(at):
                break
            tried = np.minimum(rounded(centres[at] * factor), most)
            score, feasible, _ = contest.judge(np.full(len(at), row), Mcs.free(tried))
            won = feasible & (score > merit[at])
            rates[at[won]], merit[at[won]] = tried[won], score[won]
    best = float(rates[merit.argmax()])
    above = np.array([best * (1 + 4 * NARROWEST)])
    return best, not contest.judge(np.array([row]), Mcs.free(above))[1][0]


def _hopeless_rate(channel: Channel) -> FloatArray:
    strongest = np.zeros(channel.sd.snr.shape)
    for link in channel.links:
        laws = (link.law(row).marginal(0, link.rounds) for row in range(len(link)))
        gains = [law.tilted(np.zeros((1, link.rounds))).mean[0] for law in laws]
        strongest = np.maximum(strongest, link.snr * gains)
    return rounded(np.log1p(HIGH_GAIN * strongest).sum(axis=1) / np.log(2))
