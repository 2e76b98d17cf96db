"""The best free rate under a model that has no scanner, such as the sampler.

`free_rate.best_rate` hands such models over to this module. `ranking` judges a geometric grid of
rates at each rank, and the grid's best peaks are then refined by bisection.
"""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Channel, Link
from harqopt.analytics.model import Mcs, OutageModel
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.choice import Choice, rounded
from harqopt.optimizer.rates.goal import Goal
from harqopt.optimizer.rates.ranking import RateRanking

# The first grid has these shares of the highest rate worth trying, in steps of 9%.
DENSE_GRID = 2.0 ** (-np.arange(64) / 8)
# Where none of those is feasible, a second grid goes on downward in steps of a factor of 8.
SPARSE_GRID = DENSE_GRID[-1] / 8.0 ** np.arange(48)
# The LTAT has a peak for each number of rounds. This many of the grid's best peaks are refined.
MAX_PEAKS = 4
# Bisection ends at this relative width, which costs at most the same share of the LTAT.
MIN_WIDTH = 1.5e-3
# A rate lies on a limit if one that is higher by this share is not feasible.
BINDING_STEP = 4 * MIN_WIDTH
# On a wideband link each rate has a curve over the SNR, which scenarios share if they try the same
# rates. So those lie on a lattice with this many steps to an octave. A finer one gains only noise.
LATTICE_STEPS = 128
# This replaces BINDING_STEP there, since the curves of neighbouring rates err independently.
WIDEBAND_BINDING_STEP = 2 ** (6 / LATTICE_STEPS) - 1
# The grid ends at a rate that needs every round's gain to be this many times its mean.
HIGH_GAIN = 8.0


def best_of_many_rates(
    model: OutageModel,
    channel: Channel,
    limits: Limits,
    goal: Goal,
    gap_db: FloatArray,
    ranks: tuple[int, ...],
) -> Choice:
    """As `best_rate`, within the model's own promise."""
    channel = channel.weakened(gap_db)
    ranking = RateRanking(model, channel, limits, goal)
    top_rate = np.minimum(_undecodable_rate(channel), limits.rate)
    if channel.sd.is_wideband:
        # The top is raised to a rate of the grid that all scenarios share.
        grid_step = np.log(DENSE_GRID[0] / DENSE_GRID[1])
        top_rate = _rates_to_try(channel, np.exp(grid_step * np.ceil(np.log(top_rate) / grid_step)))
    rate = np.full(len(channel), np.nan)
    layers = np.zeros(len(channel), dtype=np.int64)
    binding = np.zeros(len(channel), dtype=bool)
    certain = np.ones(len(channel), dtype=bool)
    for shares in (DENSE_GRID, SPARSE_GRID):
        unsolved = np.isnan(rate)
        if not unsolved.any():
            break
        grid = np.minimum(_rates_to_try(channel, top_rate[:, None] * shares), limits.rate[:, None])
        # The top is not rounded, so that it can be the limit on the rate itself.
        grid[:, 0] = np.minimum(top_rate * shares[0], limits.rate)

        # The default argument binds the grid of this pass. Each rank has all of its rates.
        def mcs_at(rows: IntArray, columns: IntArray, grid: FloatArray = grid) -> Mcs:
            rank, share = np.divmod(columns, grid.shape[1])
            return Mcs.free(grid[rows, share], layers=np.take(ranks, rank))

        allowed = np.repeat(unsolved[:, None], len(ranks) * len(shares), axis=1)
        verdicts = ranking.judge_contenders(mcs_at, allowed)
        score = verdicts.feasible_score.reshape(len(channel), len(ranks), len(shares))
        step = shares[0] / shares[1]
        for row in np.flatnonzero(verdicts.feasible.any(axis=1)).tolist():
            rank, share = _best_peaks(score[row])
            peaks = Mcs.free(grid[row, share], layers=np.take(ranks, rank))
            rate[row], layers[row] = _refine(ranking, row, peaks, score[row, rank, share], step)
            binding[row] = _is_on_limit(ranking, row, rate[row], layers[row])
        certain &= verdicts.certain
    rows = np.flatnonzero(~np.isnan(rate))
    return ranking.choice(rows, Mcs.free(rate[rows], layers=layers[rows]), binding, certain)


def _refine(
    ranking: RateRanking, row: int, peaks: Mcs, score: FloatArray, step: float
) -> tuple[float, int]:
    """The best rate of one scenario and its layers, near the `peaks` of a grid of the ratio `step`.

    Each pass halves the step in ln R. A peak moves up by that step if that is better, or else down.
    """
    rates, layers = peaks.rate, peaks.layers
    max_rate = ranking.limits.rate[row]
    # The last step on the lattice is half of one that is wider than this.
    min_width = 1.5 * np.log(2) / LATTICE_STEPS if ranking.channel.sd.is_wideband else MIN_WIDTH
    while step > 1 + min_width:
        # The LTAT grows no faster than the rate, so a peak can gain the factor `step` at most.
        may_win = score * step >= score.max()
        rates, layers, score = rates[may_win], layers[may_win], score[may_win]
        step **= 0.5
        centres = rates.copy()
        for factor in (step, 1 / step):
            unmoved = np.flatnonzero(rates == centres)
            if not len(unmoved):
                break
            tried = np.minimum(_rates_to_try(ranking.channel, centres[unmoved] * factor), max_rate)
            mcs = Mcs.free(tried, layers=layers[unmoved])
            verdicts = ranking.judge(np.full(len(unmoved), row), mcs)
            is_better = verdicts.feasible & (verdicts.score > score[unmoved])
            rates[unmoved[is_better]] = tried[is_better]
            score[unmoved[is_better]] = verdicts.score[is_better]
    best = score.argmax()
    return float(rates[best]), int(layers[best])


def _rates_to_try(channel: Channel, rates: FloatArray) -> FloatArray:
    """The nearest rates that can be written down, and on a wideband link are on the lattice."""
    if channel.sd.is_wideband:
        rates = 2.0 ** (np.rint(LATTICE_STEPS * np.log2(rates)) / LATTICE_STEPS)
    return rounded(rates)


def _best_peaks(score: FloatArray) -> tuple[IntArray, IntArray]:
    """The positions of the highest local maxima along each row of `score`, the best first."""
    padded = np.pad(score, ((0, 0), (1, 1)), constant_values=-np.inf)
    rank, share = np.nonzero((score >= padded[:, :-2]) & (score > padded[:, 2:]))
    best = np.argsort(-score[rank, share], kind="stable")[:MAX_PEAKS]
    return rank[best], share[best]


def _is_on_limit(ranking: RateRanking, row: int, rate: float, layers: int) -> bool:
    """Whether a slightly higher rate on as many layers is infeasible in the scenario `row`."""
    higher_rate = np.array([rate * (1 + BINDING_STEP)])
    if ranking.channel.sd.is_wideband:
        higher_rate = _rates_to_try(ranking.channel, np.array([rate * (1 + WIDEBAND_BINDING_STEP)]))
    higher = Mcs.free(higher_rate, layers=layers)
    return not ranking.judge(np.array([row]), higher).feasible[0]


def _undecodable_rate(channel: Channel) -> FloatArray:
    """Σ log₂(1 + HIGH_GAIN · SNR) over the rounds, with each round's highest mean SNR, (n,)."""
    strongest = np.zeros(channel.sd.snr.shape)
    for link in channel.links:
        mean_gains = [_mean_gains(link, row) for row in range(len(link))]
        strongest = np.maximum(strongest, link.snr * mean_gains)
    return rounded(np.log1p(HIGH_GAIN * strongest).sum(axis=1) / np.log(2))


def _mean_gains(link: Link, row: int) -> FloatArray:
    """The mean gain of each round in one scenario. With antennas, no layer has more than this."""
    if not link.is_wideband:
        # Without a tilt, this is the law of the rounds' gains themselves.
        path = link.law(row).marginal(0, link.rounds)
        return np.asarray(path.tilted(np.zeros((1, link.rounds))).mean[0])
    law = link.tdl(row)
    gain = float(law.antennas.receive)
    if law.report is not None:
        gain = max(gain, 10 ** ((law.report.sinr_db - law.report.mean_snr_db) / 10))
    return np.full(link.rounds, gain)
