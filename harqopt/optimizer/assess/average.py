"""The verdict on a table that promises its limits on average over the reports.

Its rows keep the values that any row has, but none of them is held to a limit. So the whole table
gets one verdict, from the `Conditions` that also build such a table.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.assess.plan import Case
from harqopt.optimizer.policy.average.conditions import Conditions, Rows
from harqopt.optimizer.policy.tables import rounded
from harqopt.results.policy import Averages, Promise
from harqopt.results.policy.scenario import fields_text

# The averages of at most this many cases are stated in notes. The columns have those of all.
MAX_STATED = 4


def average_columns(case: Case) -> dict[str, Any]:
    """The columns that replace or join those of `rows.columns_of`."""
    thresholds = case.thresholds
    count = len(thresholds.index)
    averages, meets = Averages(np.nan, np.nan, np.nan, np.nan), None
    if case.on_average:
        averages, meets = _judged(case)
    columns: dict[str, Any] = {
        "promise": np.full(count, (Promise.AVERAGE if case.on_average else Promise.EACH).value),
        "average_ltat": np.full(count, averages.ltat),
        "average_outage": np.full(count, averages.outage),
        "average_outage_1": np.full(count, averages.outage_1),
        "average_mean_rounds": np.full(count, averages.mean_rounds),
    }
    if case.on_average:
        columns["meets_limits"] = np.full(count, meets)
    return columns


def _judged(case: Case) -> tuple[Averages, bool]:
    """A table's averages, and whether it keeps every limit and cap."""
    thresholds = case.thresholds
    reachable = np.flatnonzero(thresholds.ends_db > thresholds.min_snr_db)
    reachable = reachable[np.argsort(thresholds.min_snr_db[reachable])]
    candidate = case.rate_set.candidate_of(thresholds.index[reachable])
    if not len(candidate) or candidate.min() < 0:
        raise InputError(
            "promise: a table on average has an MCS in every row, but this one does not. Give each "
            "row an index, or remove the column promise."
        )
    rows = Rows(thresholds.min_snr_db[reachable[1:]], candidate)
    # The scenarios are taken one at a time, so that a cover of any size fits in memory.
    by_scenario, is_allowed = [], True
    for scenario in case.scenarios:
        conditions = Conditions([scenario], case.rate_set, case.margin_db)
        by_scenario.append(conditions.averages(rows))
        is_allowed &= bool(conditions.allowed[candidate].all())
    averages = Averages(
        ltat=rounded(float(np.mean([one.ltat for one in by_scenario]))),
        outage=max(one.outage for one in by_scenario),
        outage_1=max(one.outage_1 for one in by_scenario),
        mean_rounds=max(one.mean_rounds for one in by_scenario),
    )
    return averages, is_allowed and not any(one.unmet for one in by_scenario)


def average_findings(cases: list[Case], parts: list[dict[str, Any]]) -> Iterator[Note]:
    """The promise and the averages of the cases on average, each with its columns in `parts`."""
    yield Note.reading(
        f"The promise is average. {Promise.AVERAGE.text} So meets_limits is the whole table's "
        "verdict. A row's worst values may exceed the limits, and its best_ltat and safe_snr_db "
        "are for limits that hold at each report."
    )
    for case, part in zip(cases[:MAX_STATED], parts, strict=False):
        names = ("ltat", "outage", "outage_1", "mean_rounds")
        ltat, outage, outage_1, mean_rounds = (part[f"average_{name}"][0] for name in names)
        opening = f"For {fields_text(case.labels)}, on" if case.labels else "On"
        yield Note.finding(
            f"{opening} average: {Averages(ltat, outage, outage_1, mean_rounds).text}."
        )
    if broken := sum(not part["meets_limits"][0] for part in parts):
        yield Note.violation(
            f"A limit is broken, or within the computed error, in {broken:,} of {len(parts):,} "
            "cases on average. Build the table for these scenarios with policy --promise average.",
            warns=True,
        )
    else:
        yield Note.finding("The limits hold on average.")
