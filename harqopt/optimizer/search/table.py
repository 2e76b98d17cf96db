"""The result table of a search: its best trials, evaluated again just as `outage` would.

So a row's outage and throughput do not rest on the search's own evaluations, and a row that breaks
a constraint the second time says so. Only `binding` and the `search_` columns come from the trials
themselves. `results.search.reading` reads the table back.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.optimizer.search.objective import Bound
from harqopt.optimizer.search.strategy.course import GridPointResult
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
    return columns | {
        "search_point": np.array(numbers),
        "search_objective": np.full(len(trials), " ".join(objectives), dtype=object),
        "search_start": np.array(starts)[numbers],
        "search_progress": progress,
    }


def answer_columns(study: SearchStudy, numbers: Sequence[int], trials: Sequence[Trial]) -> Columns:
    """As `trial_columns`, but a nearest miss has neither a rate nor results."""
    columns = trial_columns(study, numbers, trials)
    _blank_infeasible(study, columns, trials)
    return columns


def trial_columns(study: SearchStudy, numbers: Sequence[int], trials: Sequence[Trial]) -> Columns:
    """The fields and result columns of `trials` at the grid points `numbers`, feasible or not."""
    batch = _batch(study, numbers, trials)
    columns = {
        name: field_column(FIELDS[name], values, batch.rounds)
        for name, values in batch.given.items()
    }
    if study.rate_set is not None:
        columns["rate_index"] = study.rate_set.index[_rows(study.rate_set, trials)]
        batch = batch.replace(rate_index=columns["rate_index"])
    if "max_layers" in batch.given:
        columns[LAYERS_USED] = np.array([trial.layers for trial in trials])
        batch = batch.replace(layers=columns[LAYERS_USED], max_layers=np.nan)
    request = SweepRequest(Purpose.OUTAGE, _max_rounds(study), link_options=batch.link_options)
    results = solve(batch, request).columns
    # The column snr_gap_db holds the gap already.
    results.pop("snr_gap_db_used", None)
    status = results.pop("status")
    message = results.pop("message")
    columns |= results
    columns["binding"] = np.array([trial.binding for trial in trials])

    for row, trial in enumerate(trials):
        if status[row] == Status.FAILED:
            continue
        violations = " and ".join(_violations(study, batch, columns, row))
        if not trial.feasible:
            how = f"has {violations}" if violations else "is too near a limit to be sure of it"
            status[row] = Status.INFEASIBLE.value
            message[row] = (
                f"No feasible point was found. The nearest miss, at rate {trial.rate:.7g}, {how}."
            )
        elif violations:
            status[row] = Status.INACCURATE.value
            message[row] = f"Evaluated again, it has {violations}."
    return columns | {"status": status, "message": message}


def _blank_infeasible(study: SearchStudy, columns: Columns, trials: Sequence[Trial]) -> None:
    """Clear the rate and the results of each nearest miss, so that none is taken for an answer."""
    infeasible = np.array([not trial.feasible for trial in trials])
    for name in metric_names(_max_rounds(study)):
        columns[name][infeasible] = 0.0 if name == "ltat" else np.nan
    if "throughput_mbps" in columns:
        columns["throughput_mbps"][infeasible] = 0.0
    if not study.fixes_rate:
        columns["rate"][infeasible] = np.nan
    if "rate_index" in columns:
        columns["rate_index"][infeasible] = -1
    if LAYERS_USED in columns:
        columns[LAYERS_USED][infeasible] = 0
    columns["binding"][infeasible] = False


def _max_rounds(study: SearchStudy) -> int:
    """The most rounds that any row can have."""
    for one in study.settings.varied:
        if one.field == "rounds":
            return int(one.high)
    return study.scenarios.most_rounds


def _rows(rate_set: RateSet, trials: Sequence[Trial]) -> IntArray:
    """The row of the set that each trial sends. `Candidates` repeats the rows for each rank."""
    candidates = np.array([trial.candidate for trial in trials if trial.candidate is not None])
    return np.asarray(candidates % len(rate_set))


def _batch(study: SearchStudy, numbers: Sequence[int], trials: Sequence[Trial]) -> Batch:
    """The trials as scenarios. A variable without effect is left empty, or 0 dB if a power."""
    chosen = {}
    for one in study.settings.varied:
        if one.per_round:
            names = [f"{one.field}_{k + 1}" for k in range(_max_rounds(study))]
            by_round = [_values(trials, name, missing=0.0) for name in names]
            chosen[one.field] = np.column_stack(by_round)
        else:
            chosen[one.field] = _values(trials, one.field, missing=np.nan)
    batch = study.scenarios.batch(np.array(numbers)).replace(**chosen)
    if study.rate_set is not None and study.rate_set.calibrated:
        gap_db = study.rate_set.gap_of(_rows(study.rate_set, trials), batch.snr_gap_db)
        batch = batch.replace(snr_gap_db=gap_db)
    return batch.replace(rate=[trial.rate for trial in trials])


def _values(trials: Sequence[Trial], variable: str, missing: float) -> FloatArray:
    return np.array([trial.point.get(variable, missing) for trial in trials])


def _violations(study: SearchStudy, batch: Batch, columns: Columns, row: int) -> Iterator[str]:
    """Words for each constraint that a row of the table does not meet."""
    rates = study.rate_set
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
    for bound in (*bounds, *study.settings.bounds):
        value = columns[bound.column][row]
        if np.isnan(value):
            # This is the outage after a round that the row does not have, so the final one counts.
            value = columns["outage"][row]
        if bound.floor and value < bound.value:
            yield f"{bound.column} {value:.6g}, below the floor of {bound.value:g}"
        elif not bound.floor and value > bound.value:
            yield f"{bound.column} {value:.6g}, above the limit of {bound.value:g}"
