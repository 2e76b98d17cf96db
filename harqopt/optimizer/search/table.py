"""The result table of a search: its best trials, evaluated again just as `outage` would."""

from collections.abc import Iterator, Sequence

import numpy as np

from harqopt._arrays import IntArray
from harqopt.optimizer.search.objective import Bound
from harqopt.optimizer.search.strategy import GridPointResult
from harqopt.optimizer.search.study import SearchStudy
from harqopt.optimizer.sweep.solve import SweepRequest, solve
from harqopt.results.columns import Columns, Status
from harqopt.results.search.reading import progress_text
from harqopt.results.search.trials import Trial
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import FIELDS, Purpose
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.rates.eligibility import Eligibility
from harqopt.scenarios.result_columns import metric_names
from harqopt.scenarios.scenarios import field_column


def result_table(study: SearchStudy, outcomes: Sequence[GridPointResult]) -> Columns:
    """A row for each best trial: the study's fields, the chosen values, results, then `search_`."""
    numbers = [number for number, outcome in enumerate(outcomes) for _ in outcome.best]
    trials = [trial for outcome in outcomes for trial in outcome.best]
    columns = trial_columns(study, numbers, trials)
    missed = np.array([not trial.feasible for trial in trials])
    for name in metric_names(most_rounds(study)):
        columns[name][missed] = 0.0 if name == "ltat" else np.nan
    if "throughput_mbps" in columns:
        columns["throughput_mbps"][missed] = 0.0
    if not study.fixes_rate:
        columns["rate"][missed] = np.nan
    if "rate_index" in columns:
        columns["rate_index"][missed] = -1
    columns["binding"][missed] = False

    objectives = study.settings.objectives
    starts = [o.start.results[objectives[0]] if o.start.feasible else np.nan for o in outcomes]
    progress = np.array([progress_text(o.progress) for o in outcomes], dtype=object)[numbers]
    progress[np.diff(numbers, prepend=-1) == 0] = ""
    return columns | {
        "search_point": np.array(numbers),
        "search_objective": np.full(len(trials), " ".join(objectives), dtype=object),
        "search_start": np.array(starts)[numbers],
        "search_progress": progress,
    }


def trial_columns(study: SearchStudy, numbers: Sequence[int], trials: Sequence[Trial]) -> Columns:
    """The fields and result columns of `trials` at the grid points `numbers`, feasible or not."""
    batch = _batch(study, numbers, trials)
    columns = {
        name: field_column(FIELDS[name], values, batch.rounds)
        for name, values in batch.given.items()
    }
    if study.rate_set is not None:
        columns["rate_index"] = study.rate_set.index[_candidates(trials)]
        batch = batch.replace(rate_index=columns["rate_index"])
    results = solve(
        batch, SweepRequest(Purpose.OUTAGE, most_rounds(study), radio=batch.radio)
    ).columns
    results.pop("snr_gap_db_used", None)  # snr_gap_db holds it
    status, message = results.pop("status"), results.pop("message")
    columns |= results | {"binding": np.array([trial.binding for trial in trials])}
    for row, trial in enumerate(trials):
        if status[row] == Status.FAILED:
            continue
        broken = " and ".join(_broken(study, batch, columns, row))
        if not trial.feasible:
            status[row] = Status.INFEASIBLE.value
            message[row] = (
                f"No feasible point was found. The nearest miss, at rate {trial.rate:.7g}, "
                + (f"has {broken}." if broken else "is too near a limit to be sure of it.")
            )
        elif broken:
            status[row], message[row] = (
                Status.INACCURATE.value,
                f"Evaluated again, it has {broken}.",
            )
    return columns | {"status": status, "message": message}


def most_rounds(study: SearchStudy) -> int:
    varied = (int(one.high) for one in study.settings.varied if one.field == "rounds")
    return next(varied, study.scenarios.most_rounds)


def _candidates(trials: Sequence[Trial]) -> IntArray:
    return np.array([trial.candidate for trial in trials if trial.candidate is not None])


def _batch(study: SearchStudy, numbers: Sequence[int], trials: Sequence[Trial]) -> Batch:
    """The trials as scenarios. A variable without effect is left empty, or 0 dB if a power."""
    chosen = {}
    for one in study.settings.varied:
        if one.per_round:
            names = [f"{one.field}_{k + 1}" for k in range(most_rounds(study))]
            chosen[one.field] = np.array([[t.point.get(n, 0.0) for n in names] for t in trials])
        else:
            chosen[one.field] = np.array([t.point.get(one.field, np.nan) for t in trials])
    batch = study.scenarios.batch(np.array(numbers)).replace(**chosen)
    if study.rate_set is not None and study.rate_set.calibrated:
        batch = batch.replace(
            snr_gap_db=study.rate_set.gap_of(_candidates(trials), batch.snr_gap_db)
        )
    return batch.replace(rate=[trial.rate for trial in trials])


def _broken(study: SearchStudy, batch: Batch, columns: Columns, row: int) -> Iterator[str]:
    """Words for each constraint that a row of the table does not meet."""
    rates = study.rate_set
    if rates is not None and batch.radio.real:
        candidate = rates.candidate_of(columns["rate_index"])[row]
        if not Eligibility.of(rates, batch.value, real_modem=True).fitting[row, candidate]:
            yield "rounds that do not fit the carrier"
    values = batch.limits
    own = (Bound(limit.column, values[name][row]) for name, limit in QUANTITY_LIMITS.items())
    for bound in (*own, *study.settings.bounds):
        value = columns[bound.column][row]
        if np.isnan(value):  # the outage after a round that this row does not have
            value = columns["outage"][row]
        if value < bound.value if bound.floor else value > bound.value:
            side = "below the floor" if bound.floor else "above the limit"
            yield f"{bound.column} {value:.6g}, {side} of {bound.value:g}"
