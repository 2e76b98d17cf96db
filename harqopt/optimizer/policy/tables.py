"""From a plan to its table: choose the candidates, merge them, and record what they achieve.

`build_tables` is the work of one task of `build.PolicyJob`, and may run in a worker process.
`choose` gives it a candidate for each cell. Equal neighbours become one row, and `TableEvaluator`
finds each row's LTAT and its worst outage.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.optimizer.policy.choose import Chooser, chosen_ltat, evaluate_together
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.feasibility import PASS_SHARE, FeasibilityMap, Knowledge
from harqopt.optimizer.policy.plan import TablePlan
from harqopt.optimizer.policy.snr_grid import DECIMALS, SnrGrid, runs
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.results.policy import NO_RATE, Interval, MonotoneLoss, PolicyTable
from harqopt.results.policy.doubts import ROUGH, Choice, doubt_text
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios import RateSet
from harqopt.scenarios.link.options import ModemKind

# Recorded values have this many significant digits. That is beyond the promised accuracy, but too
# few to show a machine's rounding.
DIGITS = 7
# A recorded allowance, in dB, has this many decimals.
ALLOWANCE_DECIMALS = 3
# For the progress bar, the search for the worst values takes about this share of the work left.
WORST_SHARE = 0.6
# On a wideband link the rows' LTATs take this share, since their outages are sampled for them.
WIDEBAND_LTAT_SHARE = 0.5


class Draft(Protocol):
    """Where unfinished tables keep what is known of them, in case the run is stopped."""

    def load(self) -> list[Knowledge] | None:
        """What an earlier run knew of each table, if any run kept it."""

    def save(self, knowledge: Sequence[Knowledge]) -> None:
        """Keep what is known of each table so far."""


def build_tables(
    plans: Sequence[TablePlan],
    rate_set: RateSet,
    margin_db: float,
    monotone: bool,
    advance: Callable[[float], None] | None = None,
    draft: Draft | None = None,
) -> list[PolicyTable]:
    """The tables of plans that differ only in their limits.

    `advance` is told what share of the work is done.
    """
    grid = SnrGrid.over(plans[0].span_db, margin_db)
    progress = Progress(advance)
    shared_curves: dict[Hashable, OutageCache] = {}
    covers = [Cover(plan.scenarios, rate_set, progress, shared_curves) for plan in plans]
    earlier = draft.load() if draft else None
    # The maps change these arrays in place, so the list is always up to date.
    knowledge: list[Knowledge] = []

    def save_draft() -> None:
        if draft:
            draft.save(knowledge)

    choosers = []
    for number, cover in enumerate(covers):
        feasibility = FeasibilityMap(cover, grid, earlier[number] if earlier else None, save_draft)
        knowledge.append(feasibility.knowledge)
        choosers.append(Chooser(feasibility))
    evaluate_together(choosers)
    return [_table(plan, chooser, monotone) for plan, chooser in zip(plans, choosers, strict=True)]


def _table(plan: TablePlan, chooser: Chooser, monotone: bool) -> PolicyTable:
    choice = chooser.choose(monotone=False)
    passed_over = chooser.hidden_by_error(choice)
    given_up = None
    if monotone:
        free_choice = choice
        choice = chooser.choose(monotone=True)
        given_up = _monotone_loss(chooser, free_choice, choice)

    # The evaluator needs no margin, since the windows of the grid already have it in them.
    evaluator = TableEvaluator(chooser.cover)
    intervals, unresolved = _intervals(evaluator, chooser.grid, choice)
    # The last cell of a choice stands for all above it.
    rough = np.r_[unresolved, choice[np.minimum(passed_over, len(choice) - 1)]]
    warnings = accuracy_warnings(evaluator, np.unique(choice[choice != NO_RATE]), rough)
    accurate = not warnings
    return PolicyTable(
        plan.fields, plan.scenarios, plan.span_db, intervals, given_up, accurate, warnings
    )


def _monotone_loss(chooser: Chooser, free: IntArray, ascending: IntArray) -> MonotoneLoss:
    """The most LTAT that the `ascending` choice gives up in any cell of the span."""
    grid = chooser.grid
    ltat = chooser.ltat(grid.span)
    best = chosen_ltat(ltat, free[: grid.span])
    loss = best - chosen_ltat(ltat, ascending[: grid.span])
    cell = loss.argmax()
    snr_db = float(grid.knots_db[grid.start[cell]])
    return MonotoneLoss(rounded(loss[cell]), rounded(best[cell]), snr_db)


class Doubts:
    """Gathers the reasons why some rows may miss their accuracy, with the choices of each."""

    def __init__(self) -> None:
        self._by_reason: dict[str, set[Choice]] = {}
        self._rough: set[Choice] = set()

    def add(self, evaluator: TableEvaluator, used: IntArray, rough: IntArray) -> None:
        """Add the modem's warnings of the `used` candidates, and the `rough` candidates."""
        for candidate, reason in evaluator.modem_warnings(used):
            self._by_reason.setdefault(reason, set()).add(_choice_of(evaluator.cover, candidate))
        self._rough |= {_choice_of(evaluator.cover, one) for one in rough.tolist()}

    def texts(self) -> tuple[str, ...]:
        """A text for each of the modem's warnings, and then one for the rough choices."""
        by_reason = dict(self._by_reason)
        if self._rough:
            by_reason[ROUGH] = self._rough
        return tuple(doubt_text(reason, choices) for reason, choices in by_reason.items())


def accuracy_warnings(
    evaluator: TableEvaluator, used: IntArray, rough: IntArray
) -> tuple[str, ...]:
    """The modem's warnings of the `used` candidates, and then one of the `rough` ones."""
    doubts = Doubts()
    doubts.add(evaluator, used, rough)
    return doubts.texts()


def _choice_of(cover: Cover, candidate: int) -> Choice:
    """The index and the layers that a row with this candidate stores."""
    if candidate == NO_RATE:
        return NO_RATE, None
    index = int(cover.candidates.index[candidate])
    if cover.scenarios[0].propagation.max_layers is None:
        return index, None
    return index, int(cover.candidates.layers[candidate])


def _intervals(
    evaluator: TableEvaluator, grid: SnrGrid, choice: IntArray
) -> tuple[tuple[Interval, ...], IntArray]:
    """A row for each run of equal cells, and the candidates whose values miss their accuracy."""
    first, last = runs(choice)
    bottom_step = round(grid.knots_db[grid.start[0]] * STEPS_PER_DB)
    start_db = (bottom_step + first) / STEPS_PER_DB
    # Every row starts without a rate, and those that have one are replaced below.
    intervals = [Interval(snr_db) for snr_db in start_db.tolist()]
    used = np.flatnonzero(choice[first] != NO_RATE)
    if not len(used):
        return tuple(intervals), np.zeros(0, dtype=np.int64)

    candidate = choice[first[used]]
    low_db = grid.knots_db[grid.low[first[used]]]
    is_last_row = used == len(first) - 1
    high_db = np.where(is_last_row, np.inf, grid.knots_db[grid.high[last[used]]])
    sending, rough = sending_intervals(evaluator, start_db[used], low_db, high_db, candidate)
    for row, interval in zip(used, sending, strict=True):
        intervals[row] = interval
    return tuple(intervals), rough


def sending_intervals(
    evaluator: TableEvaluator,
    start_db: FloatArray,
    low_db: FloatArray,
    high_db: FloatArray,
    candidate: IntArray,
) -> tuple[list[Interval], IntArray]:
    """Rows that have a rate, and the candidates whose values miss their accuracy.

    Each starts at `start_db`, and serves the true SNRs from `low_db` to `high_db`.
    """
    candidates = evaluator.cover.candidates
    ltat_share = WIDEBAND_LTAT_SHARE if evaluator.cover.wideband else PASS_SHARE
    ltat, accurate = evaluator.throughput(start_db, candidate, ltat_share)
    worst = evaluator.worst(low_db, high_db, candidate, WORST_SHARE)
    chooses_layers = evaluator.cover.scenarios[0].propagation.max_layers is not None
    intervals = [
        Interval(
            float(start_db[row]),
            int(candidates.index[own]),
            float(candidates.rate[own]),
            rounded(ltat[row]),
            rounded(worst.outage[row]),
            round(float(worst.snr_db[row]), DECIMALS),
            rounded(worst.first_outage[row]),
            layers=int(candidates.layers[own]) if chooses_layers else None,
        )
        for row, own in enumerate(candidate.tolist())
    ]
    rough = candidate[~(accurate & worst.accurate)]
    return with_modem_values(evaluator, intervals, candidate), rough


def with_modem_values(
    evaluator: TableEvaluator, intervals: list[Interval], candidate: IntArray
) -> list[Interval]:
    """Rows that have a rate, with the size of their packets and their allowance if there is any."""
    if evaluator.cover.scenarios[0].propagation.modem is ModemKind.IDEAL:
        return intervals
    block_bits = evaluator.block_bits(candidate).tolist()
    allowances_db = evaluator.allowance_db(candidate).tolist()
    return [
        replace(row, block_bits=int(bits), allowance_db=round(allowance_db, ALLOWANCE_DECIMALS))
        for row, bits, allowance_db in zip(intervals, block_bits, allowances_db, strict=True)
    ]


def rounded(value: float) -> float:
    """A value with the digits that a policy records."""
    return float(f"{value:.{DIGITS}g}")
