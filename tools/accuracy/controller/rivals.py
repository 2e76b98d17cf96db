"""The controller's rivals. All always send, and the best are chosen on the very packets scored."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.optimizer.closed_loop.loop_options import PRESETS
from harqopt.optimizer.closed_loop.verdicts import LowestMcs
from tools.accuracy.controller.scoring import Score, Scorer, by_column

DEFAULT_LOOP = PRESETS["sionna"]
# The loop is played with each of these steps and targets. More would take longer.
STEPS_DB = (0.02, 0.07, 0.25, 1.0)
TARGETS = (0.001, 0.003, 0.01, 0.03, 0.06, 0.099, 0.15, 0.2, 0.27, 0.35, 0.45, 0.6, 0.75, 0.9, 0.97)
# Then the gaps on both sides of each step's best target are halved this often.
HALVINGS = 3
# A table's bins are a share of the reports' deviation wide, up to a width. Narrower ones would let
# it dodge single losses, which no real table can.
BIN_SHARE = 0.2
MAX_BIN_DB = 1.0
# The place of each score's numerator among the sums.
_SUM_OF = {"outage": 2, "outage_1": 3, "mean_rounds": 4}


class Rivals(NamedTuple):
    """The tuned loop and the table are None if none keeps the limits."""

    default_loop: Score
    tuned_loop: Score | None
    table: Score | None
    lowest_mcs: Score


def rivals_on(scorer: Scorer, limits: Mapping[str, float]) -> Rivals:
    return Rivals(
        default_loop=scorer.score(DEFAULT_LOOP),
        tuned_loop=tuned_loop(scorer, limits),
        table=best_table(scorer, limits),
        lowest_mcs=scorer.score(LowestMcs()),
    )


def tuned_loop(scorer: Scorer, limits: Mapping[str, float]) -> Score | None:
    """The outer loop with the most throughput that keeps the limits."""
    best = [_best_target(scorer, limits, step_db) for step_db in STEPS_DB]
    return max(filter(None, best), default=None)


def _best_target(scorer: Scorer, limits: Mapping[str, float], step_db: float) -> Score | None:
    thresholds = Thresholds.for_bler(scorer.episode.link, DEFAULT_LOOP.target)
    scores: dict[float, Score] = {}
    targets, best = list(TARGETS), None
    for _ in range(HALVINGS + 1):
        for target in targets:
            loop = replace(DEFAULT_LOOP, target=target, step_db=step_db, thresholds=thresholds)
            scores[target] = scorer.score(loop)
        safe = [target for target, score in scores.items() if score.load(limits) <= 1]
        if not safe:
            return None
        best = max(safe, key=scores.get)
        played = sorted(scores)
        place = played.index(best)
        neighbours = played[max(place - 1, 0) : place] + played[place + 1 : place + 2]
        targets = [(best + neighbour) / 2 for neighbour in neighbours]
    return scores[best]


def best_table(scorer: Scorer, limits: Mapping[str, float]) -> Score | None:
    """The table on the latest report with the most throughput that keeps the limits on average.

    Bin b sends the share x[b, c] of its packets as candidate c. With y = t · x, where t makes the
    rounds sum to 1, the most bits per round is a linear programme in y and t. Since it may mix
    candidates within a bin, no table with these bins carries more.
    """
    episode = scorer.episode
    report_db = episode.report_db[episode.packets.report[scorer.scored]]
    bin_db = min(BIN_SHARE * report_db.std(), MAX_BIN_DB)
    _, group = np.unique(np.floor(report_db / bin_db), return_inverse=True)
    by_bin = np.stack([scorer.sums_as(one, group) for one in episode.link.allowed.tolist()], axis=1)
    bins, candidates, _ = by_bin.shape
    sums = by_bin.reshape(bins * candidates, -1).T / len(group)

    # The last unknown is t.
    shares_sum_to_t = np.column_stack([np.eye(bins).repeat(candidates, axis=1), -np.ones(bins)])
    loads = [np.r_[sums[_SUM_OF[name]] / most, -1] for name, most in by_column(limits).items()]
    solved = linprog(
        -np.r_[sums[1], 0],
        A_ub=loads,
        b_ub=np.zeros(len(loads)),
        A_eq=np.vstack([shares_sum_to_t, np.r_[sums[_SUM_OF["mean_rounds"]], 0]]),
        b_eq=np.r_[np.zeros(bins), 1],
    )
    return Score.of(sums @ solved.x[:-1]) if solved.success else None
