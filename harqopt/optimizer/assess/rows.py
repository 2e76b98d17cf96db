"""The rows of an assessment: what each threshold of one case achieves, and what would be safe.

`api.assess_table` calls `columns_of` for each case, and joins the results. The values come from the
`TableEvaluator` that also records the rows of a policy, so a policy passes its own assessment.
"""

from typing import Any

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.optimizer.assess.plan import Case
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.results.columns import Status
from harqopt.results.policy import NO_RATE, PolicyTable
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.policy.doubts import ROUGH
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MIN_LINK_DB
from harqopt.scenarios.result_tables import ASSESS_AXIS, ASSESS_CHANNEL

# These columns hold the assessment. Those before them tell cases apart.
MAIN_COLUMNS = (
    "min_snr_db",
    "rate_index",
    "outage",
    "outage_1",
    "ltat",
    "best_ltat",
    "meets_limits",
    "safe_snr_db",
)
# This is the message of a row whose MCS cannot be sent at all.
TOO_LARGE = "its round does not fit the carrier"


def columns_of(case: Case, evaluator: TableEvaluator, limit_names: list[str]) -> dict[str, Any]:
    """The columns of one case by name, each with a value for each of its thresholds.

    A row is reachable if a lookup can end in it, and it sends if it also has a rate. A value that
    does not apply to a row is NaN.
    """
    thresholds = case.thresholds
    count = len(thresholds.index)
    candidate = case.rate_set.candidate_of(thresholds.index)
    low_db = np.maximum(thresholds.min_snr_db, MIN_LINK_DB)
    high_db = thresholds.ends_db
    reachable = high_db > low_db
    has_rate = candidate >= 0

    outage, first_outage, ltat, best_ltat, safe_db, allowance_db = np.full((6, count), np.nan)
    meets = np.ones(count, dtype=bool)
    best = np.full(count, NO_RATE)
    status = np.full(count, _usual_status(case).value, dtype=object)
    why_unreachable = np.where(thresholds.enabled, "never chosen", "disabled")
    message = np.where(reachable, "", why_unreachable).astype(object)

    ltat[reachable] = 0.0
    best[reachable], best_ltat[reachable] = evaluator.best(low_db[reachable])
    if has_rate.any():
        safe_db[has_rate] = evaluator.safe_db(candidate[has_rate])
        allowance_db[has_rate] = evaluator.allowance_db(candidate[has_rate]).round(3)

    sends = np.flatnonzero(reachable & has_rate)
    if len(sends):
        sent, start_db, end_db = candidate[sends], low_db[sends], high_db[sends]
        meets[sends] = evaluator.holds(start_db, end_db, sent)
        ltat[sends], accurate = evaluator.throughput(start_db, sent)
        worst = evaluator.worst(start_db, end_db, sent)
        outage[sends] = worst.outage
        first_outage[sends] = worst.first_outage
        message[sends] = _accuracy_warnings(evaluator, sent, accurate & worst.accurate)
        status[sends[message[sends] != ""]] = Status.INACCURATE.value
        message[sends[~evaluator.fits(sent)]] = TOO_LARGE
        safe_db[sends] = _own_if_safe(evaluator, start_db, safe_db[sends], sent)

    main_values = (
        thresholds.min_snr_db,
        thresholds.index,
        outage,
        first_outage,
        ltat,
        best_ltat,
        meets,
        safe_db,
    )
    return {
        **dict(zip(MAIN_COLUMNS, main_values, strict=True)),
        "max_snr_db": np.where(np.isfinite(high_db), high_db, np.nan),
        # No rate is the candidate -1, which picks the appended entry.
        "best_rate_index": np.append(case.rate_set.index, NO_RATE)[best],
        "allowance_db": allowance_db,
        "margin_db": np.full(count, case.margin_db),
        **{name: np.full(count, _strictest(case, name)) for name in limit_names},
        ASSESS_AXIS: np.full(count, case.axis),
        "assess_modem": np.full(count, case.scenarios[0].propagation.modem.value),
        ASSESS_CHANNEL: np.full(count, " | ".join(channel_texts(case.scenarios))),
        "status": status,
        "message": message,
    }


def _usual_status(case: Case) -> Status:
    """The status of an accurate row, which is that of any table for these scenarios."""
    return PolicyTable(fields={}, scenarios=case.scenarios, span_db=(0, 0), intervals=()).status


def _strictest(case: Case, name: str) -> float:
    """The least value of a limit in the case's scenarios, or NaN if none has it."""
    limit = min(scenario.limits.get(name, np.inf) for scenario in case.scenarios)
    return float(limit) if np.isfinite(limit) else np.nan


def _own_if_safe(
    evaluator: TableEvaluator, given_db: FloatArray, safe_db: FloatArray, candidate: IntArray
) -> FloatArray:
    """`safe_db`, but with the user's own threshold where that is just below it and safe too.

    `safe_db` is a multiple of 0.1 dB. A safe threshold between two multiples needs no change.
    """
    half_step_db = 0.5 / STEPS_PER_DB
    # This selects the rows where 0 < safe_db - given_db < 0.1 dB.
    just_below = np.flatnonzero(np.abs(safe_db - given_db - half_step_db) < half_step_db)
    if not len(just_below):
        return safe_db
    holds = evaluator.holds(given_db[just_below], safe_db[just_below], candidate[just_below])
    rows = just_below[holds]
    safe_db = safe_db.copy()
    safe_db[rows] = given_db[rows]
    return safe_db


def _accuracy_warnings(
    evaluator: TableEvaluator, candidate: IntArray, accurate: BoolArray
) -> list[str]:
    """For each row, the first reason why its values may miss their accuracy, or nothing."""
    of_the_modem: dict[int, str] = {}
    for one, reason in evaluator.modem_warnings(candidate):
        of_the_modem.setdefault(one, reason)
    return [
        of_the_modem.get(one, "" if is_accurate else ROUGH)
        for one, is_accurate in zip(candidate.tolist(), accurate, strict=True)
    ]
