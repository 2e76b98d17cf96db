"""The result table of a search: its best trials, evaluated again just as `outage` would.

So a row's outage and throughput do not rest on the search's own evaluations, and a row that breaks
a constraint the second time says so. Only `binding` and the `search_` columns come from the trials
themselves. `results.search.reading` reads the table back.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.optimizer.search.objective import Bound
from harqopt.optimizer.search.settings import Settings
from harqopt.optimizer.search.study import SearchStudy
from harqopt.optimizer.sweep.solve import SweepRequest, solve
from harqopt.results.columns import Columns, Status
from harqopt.results.search.reading import progress_text
from harqopt.results.search.trials import Trial
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import FIELDS, Purpose
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.rates.candidates import Candidates
from harqopt.scenarios.rates.eligibility import Eligibility
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.result_columns import LAYERS_USED, metric_names
from harqopt.scenarios.scenarios import field_column

if TYPE_CHECKING:
    from harqopt.optimizer.search.strategy.course import GridPointResult


def result_table(study: SearchStudy, outcomes: Sequence[GridPointResult]) -> Columns:
    """A row for each best trial: the study's fields, the chosen values, results, then `search_`."""
    numbers = [number for number, outcome in enumerate(outcomes) for _ in outcome.best]
    trials = [trial for outcome in outcomes for trial in outcome.best]
    columns = answer_columns(study, numbers, trials)

    objectives = study.settings.objectives
    starts = [o.start.results[objectives[0]] if o.start.feasible else np.nan for o in outcomes]
    progress = np.array([progress_text(o.progress) for o in outcomes], dtype=object)[numbers]
    # Only a grid point's first row holds its progress.
    is_later_row = np.diff(numbers, prepend=-1) == 0
    progress[is_later_row] = ""
    labels = search_labels(study.settings, len(trials))
    return columns | {
        "search_point": np.array(numbers),
        "search_objective": labels["search_objective"],
        "search_start": np.array(starts)[numbers],
        "search_progress": progress,
        "search_varied": labels["search_varied"],
    }


def search_labels(settings: Settings, rows: int) -> Columns:
    """The columns that name the objectives and the varied fields, as a CSV file must."""
    varied = " ".join(one.field for one in settings.varied)
    return {
        "search_objective": np.full(rows, " ".join(settings.objectives), dtype=object),
        "search_varied": np.full(rows, varied, dtype=object),
    }


def answer_columns(study: SearchStudy, numbers: Sequence[int], trials: Sequence[Trial]) -> Columns:
    """As `trial_columns`, but a nearest miss has neither a rate nor results."""
    columns = trial_columns(study, numbers, trials)
    TrialTable(study.settings, study.most_rounds).blank_misses(columns, trials, study.fixes_rate)
    return columns


def trial_columns(study: SearchStudy, numbers: Sequence[int], trials: Sequence[Trial]) -> Columns:
    """The fields and result columns of `trials` at the grid points `numbers`, feasible or not."""
    table = TrialTable(study.settings, study.most_rounds)
    batch = table.batch(study.scenarios.batch(np.array(numbers)), trials)
    results = table.results(batch, trials, np.zeros(len(trials)))
    # The column snr_gap_db holds the gap already.
    results.pop("snr_gap_db_used", None)
    return _field_columns(batch, list(batch.given)) | results


@dataclass(frozen=True)
class TrialTable:
    """Turns trials into rows, which have columns for up to `most_rounds` rounds.

    In the methods, each trial has its own row of `scenarios`, and its own floor on the LTAT in
    `floors`, which is 0 where it has none.
    """

    settings: Settings
    most_rounds: int

    def answers(self, scenarios: Batch, trials: Sequence[Trial], floors: FloatArray) -> Columns:
        """The varied fields and the results. A nearest miss has neither a rate nor results."""
        batch = self.batch(scenarios, trials)
        columns = _field_columns(batch, [*(one.field for one in self.settings.varied), "rate"])
        columns |= self.results(batch, trials, floors)
        self.blank_misses(columns, trials, fixes_rate="rate" in scenarios.given)
        return columns

    def batch(self, scenarios: Batch, trials: Sequence[Trial]) -> Batch:
        """The trials as scenarios. A variable without effect is left empty, or 0 dB if a power."""
        chosen = {}
        for one in self.settings.varied:
            if one.per_round:
                names = [f"{one.field}_{k + 1}" for k in range(self.most_rounds)]
                by_round = [_values(trials, name, missing=0.0) for name in names]
                chosen[one.field] = np.column_stack(by_round)
            else:
                chosen[one.field] = _values(trials, one.field, missing=np.nan)
        batch = scenarios.replace(**chosen)
        rate_set = batch.link_options.rate_set
        if rate_set is not None and rate_set.calibrated:
            gap_db = rate_set.gap_of(_rows(rate_set, trials), batch.snr_gap_db)
            batch = batch.replace(snr_gap_db=gap_db)
        return batch.replace(rate=[trial.rate for trial in trials])

    def results(self, batch: Batch, trials: Sequence[Trial], floors: FloatArray) -> Columns:
        """The result columns of the trials in their own `batch`, feasible or not."""
        columns: Columns = {}
        rate_set = batch.link_options.rate_set
        if rate_set is not None:
            columns["rate_index"] = rate_set.index[_rows(rate_set, trials)]
            batch = batch.replace(rate_index=columns["rate_index"])
        if "max_layers" in batch.given:
            columns[LAYERS_USED] = np.array([trial.layers for trial in trials])
            batch = batch.replace(layers=columns[LAYERS_USED], max_layers=np.nan)
        request = SweepRequest(Purpose.OUTAGE, self.most_rounds, link_options=batch.link_options)
        # The limits are judged below, so `outage` is to say nothing about them.
        unlimited = batch.replace(**dict.fromkeys(QUANTITY_LIMITS, np.nan))
        columns |= solve(unlimited, request).columns
        status = columns.pop("status")
        message = columns.pop("message")
        columns["binding"] = np.array([trial.binding for trial in trials])

        for row, trial in enumerate(trials):
            if status[row] == Status.FAILED:
                continue
            bounds = (*self.settings.bounds, Bound("ltat", floors[row], floor=True))
            violations = " and ".join(_violations(bounds, batch, columns, row))
            if not trial.feasible:
                how = f"has {violations}" if violations else "is too near a limit to be sure of it"
                status[row] = Status.INFEASIBLE.value
                message[row] = (
                    f"No feasible point was found. The nearest miss, at rate {trial.rate:.7g}, "
                    f"{how}."
                )
            elif violations:
                status[row] = Status.INACCURATE.value
                message[row] = f"Evaluated again, it has {violations}."
        return columns | {"status": status, "message": message}

    def blank_misses(self, columns: Columns, trials: Sequence[Trial], fixes_rate: bool) -> None:
        """Clear the rate and the results of each nearest miss, lest it be taken for an answer."""
        blanks = dict.fromkeys([*metric_names(self.most_rounds), "snr_gap_db_used"], np.nan)
        blanks |= {"ltat": 0, "throughput_mbps": 0, "rate_index": -1, LAYERS_USED: 0}
        blanks["binding"] = False
        if not fixes_rate:
            blanks["rate"] = np.nan
        infeasible = np.array([not trial.feasible for trial in trials])
        for name in blanks.keys() & columns.keys():
            columns[name][infeasible] = blanks[name]


def _field_columns(batch: Batch, names: Sequence[str]) -> Columns:
    """The fields `names`. Text is held as objects, so that a longer one can take a cell's place."""
    columns = {name: field_column(FIELDS[name], batch.given[name], batch.rounds) for name in names}
    return {name: v.astype(object) if v.dtype.kind == "U" else v for name, v in columns.items()}


def _rows(rate_set: RateSet, trials: Sequence[Trial]) -> IntArray:
    """The row of the set that each trial sends. `Candidates` repeats the rows for each rank."""
    candidates = np.array([trial.candidate for trial in trials if trial.candidate is not None])
    return np.asarray(candidates % len(rate_set))


def _values(trials: Sequence[Trial], variable: str, missing: float) -> FloatArray:
    return np.array([trial.point.get(variable, missing) for trial in trials])


def _violations(
    further: Sequence[Bound], batch: Batch, columns: Columns, row: int
) -> Iterator[str]:
    """Words for each of its own limits, and of the `further` bounds, that a row does not meet."""
    rates = batch.link_options.rate_set
    if rates is not None and batch.link_options.real:
        candidate = rates.candidate_of(columns["rate_index"])[row]
        candidates = Candidates(rates, ranks=(int(batch.value("layers")[row]),))
        eligibility = Eligibility.of(candidates, batch.value, real_modem=True)
        if not eligibility.fitting[row, candidate]:
            yield "rounds that do not fit the carrier"
    scenario_limits = batch.limits
    bounds = [
        Bound(limit.column, scenario_limits[name][row]) for name, limit in QUANTITY_LIMITS.items()
    ]
    for bound in (*bounds, *further):
        value = batch.rate[row] if bound.column == "rate" else columns[bound.column][row]
        if np.isnan(value):
            # This is the outage after a round that the row does not have, so the final one counts.
            value = columns["outage"][row]
        if bound.floor and value < bound.value:
            yield f"{bound.column} {value:.6g}, below the floor of {bound.value:g}"
        elif not bound.floor and value > bound.value:
            yield f"{bound.column} {value:.6g}, above the limit of {bound.value:g}"
