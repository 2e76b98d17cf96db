"""`harqopt.assess`: whether a user's own thresholds keep the limits."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from harqopt._arrow import as_table
from harqopt._text import WARNING
from harqopt.errors import warn_of
from harqopt.optimizer.parallel.processes import one_blas_thread
from harqopt.optimizer.policy.assess_plan import AssessmentPlan, Case
from harqopt.optimizer.policy.audit import Auditor
from harqopt.results.assumptions import assumptions
from harqopt.results.columns import Status
from harqopt.results.policy import Policy
from harqopt.results.policy.exports.rows import value_column
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios import RateSet
from harqopt.scenarios.fields import LEAST_LINK_DB
from harqopt.scenarios.problems import listed
from harqopt.scenarios.radio import Choices, ModemKind, Named
from harqopt.scenarios.readers.options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    from harqopt.scenarios import Source

# The columns that hold the assessment. Those before them tell cases apart.
MAIN_COLUMNS = (
    *("min_snr_db", "rate_index", "outage", "outage_1"),
    *("ltat", "best_ltat", "meets_limits", "safe_snr_db"),
)


@dataclass(frozen=True)
class Assessment:
    """A row for each threshold of each case, and sentences for standard error."""

    table: pa.Table
    notes: tuple[str, ...]
    about: dict[str, object]  # for the formats that record it
    passed: bool  # whether every row keeps the limits, and none is inaccurate


def assess(
    thresholds: str | os.PathLike[str] | pd.DataFrame | Policy,
    source: Source = None,
    *,
    rate_set: Named | RateSet = None,
    modem: Named = None,
    fading: str | None = None,
    cover: str | Sequence[str] = (),
    index_column: str | None = None,
    **fields: Any,
) -> pd.DataFrame:
    """For each threshold of a table: its worst loss, the LTAT that it leaves, and a safe value.

    The thresholds are on the report if `report_age_ms` is given, and else on the mean SNR.

    Args:
        thresholds: a table of rate indices and their least SNRs in any format, or a policy.
            Its columns of fields and options apply, unless those are given here.
        source: scenarios, as in `optimize`. The thresholds are assessed in each.
        rate_set, modem, fading: as in `optimize`.
        cover: judge each row by the worst of all the given values of these fields.
        index_column: the header of the indices, unless it is a usual one.
        fields: scenario fields, and the options for reading `thresholds`.

    Returns:
        A row for each threshold and scenario; `meets_limits` is the verdict. `attrs["notes"]` says
        what was assumed, and its warnings are also a `HarqoptWarning`.

    Raises:
        InputError: for bad input, before any work.

    >>> import pandas as pd
    >>> mine = pd.DataFrame({"CQI": [4, 7], "Min SNR (dB)": [0.25, 4.5]})
    >>> found = assess(mine, rate_set="lte-cqi", rho=0.5, outage_target=0.01)
    >>> found[["min_snr_db", "rate_index", "meets_limits", "safe_snr_db"]]
       min_snr_db  rate_index  meets_limits  safe_snr_db
    0        0.25           4          True         -0.1
    1        4.50           7          True          4.3
    """
    reading, choices = ReadOptions.taken_from(fields), Choices(modem, fading, rate_set)
    plan = AssessmentPlan.of(
        thresholds, source, fields, reading, choices, cover=cover, index_column=index_column
    )
    found = assess_table(plan)
    warn_of(found.notes)
    frame: pd.DataFrame = found.table.to_pandas()
    frame.attrs["notes"] = list(found.notes)
    return frame


def assess_table(
    plan: AssessmentPlan, report: Callable[[int, int], None] = lambda done, total: None
) -> Assessment:
    """Assess every case, and tell `report` of the progress."""
    parts: list[dict[str, Any]] = []
    # The tables of a file often share their scenarios, and so their evaluations.
    auditors: dict[str, Auditor] = {}
    with one_blas_thread():
        for case in plan.cases:
            report(len(parts), len(plan.cases))
            if (key := repr(case.scenarios)) not in auditors:
                auditors = dict(list(auditors.items())[-7:])
                auditors[key] = Auditor.of(case.scenarios, plan.rate_set)
            parts.append(_columns(case, auditors[key], plan))
    sizes = [len(case.thresholds.index) for case in plan.cases]
    columns = {
        f"{name}_input" if name in parts[0] and name not in _limit_names(plan) else name: np.repeat(
            _label_column([case.labels.get(name) for case in plan.cases]), sizes
        )
        for name in dict.fromkeys(name for case in plan.cases for name in case.labels)
    }
    columns |= {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    first = plan.cases[0].scenarios[0]
    model = first.propagation
    assumed = assumptions(model.modem, model.fading, {*first.given, plan.axis})
    return Assessment(
        as_table(columns),
        (*plan.notes, *_assumed(plan), *_findings(columns)),
        {"rate_set": plan.rate_set.describe(), "assumptions": assumed},
        bool(columns["meets_limits"].all() and Status.INACCURATE.value not in columns["status"]),
    )


def _limit_names(plan: AssessmentPlan) -> list[str]:
    """The names of the limits that any case has."""
    scenarios = (one for case in plan.cases for one in case.scenarios)
    return list(dict.fromkeys(name for one in scenarios for name in one.limits))


def _label_column(cells: list[Any]) -> np.ndarray[Any, Any]:
    plain = (bool, int, float, type(None))
    return value_column([cell if isinstance(cell, plain) else str(cell) for cell in cells])


def _columns(case: Case, auditor: Auditor, plan: AssessmentPlan) -> dict[str, Any]:
    given, rates, ends_db = case.thresholds, plan.rate_set, case.thresholds.ends_db
    count, member = len(given.index), rates.member_of(given.index)
    low_db = np.maximum(given.min_snr_db, LEAST_LINK_DB)
    chosen = ends_db > low_db
    sent, known = np.flatnonzero(chosen & (member >= 0)), np.flatnonzero(member >= 0)
    outage, first, ltat, best_ltat, safe_db, allowance_db = np.full((6, count), np.nan)
    meets, best = np.ones(count, dtype=bool), np.full(count, -1)
    message = np.where(chosen, "", np.where(given.enabled, "never chosen", "disabled")).astype(
        object
    )
    rough = any(one.approximate or one.propagation.beyond_the_paper for one in case.scenarios)
    status = np.full(count, (Status.APPROXIMATE if rough else Status.OK).value, dtype=object)

    ltat[chosen] = 0.0
    best[chosen], best_ltat[chosen] = auditor.best(low_db[chosen])
    if len(known):
        safe_db[known] = auditor.safe_db(member[known])
        allowance_db[known] = auditor.allowance_db(member[known]).round(3)
    if len(sent):
        stretches = low_db[sent], ends_db[sent], member[sent]
        meets[sent], ltat[sent] = (
            auditor.holds(*stretches),
            auditor.ltat(low_db[sent], member[sent]),
        )
        outage[sent], first[sent] = auditor.worst(*stretches)
        message[sent] = auditor.doubts(low_db[sent], member[sent])
        status[sent[message[sent] != ""]] = Status.INACCURATE.value
        # A safe threshold just below the next multiple of 0.1 dB needs no change.
        near = sent[np.abs(safe_db[sent] - low_db[sent] - 0.5 / STEPS_PER_DB) < 0.5 / STEPS_PER_DB]
        if len(near):
            near = near[auditor.holds(low_db[near], safe_db[near], member[near])]
            safe_db[near] = low_db[near]
    main = (given.min_snr_db, given.index, outage, first, ltat, best_ltat, meets, safe_db)
    limits = {
        name: np.full(count, min(one.limits.get(name, np.inf) for one in case.scenarios))
        for name in _limit_names(plan)
    }
    return dict(zip(MAIN_COLUMNS, main, strict=True)) | {
        "max_snr_db": np.where(np.isfinite(ends_db), ends_db, np.nan),
        "best_rate_index": np.append(rates.index, -1)[best],
        "allowance_db": allowance_db,
        **{name: np.where(np.isinf(limit), np.nan, limit) for name, limit in limits.items()},
        "assess_axis": np.full(count, plan.axis),
        "assess_modem": np.full(count, case.scenarios[0].propagation.modem.value),
        "status": status,
        "message": message,
    }


def _assumed(plan: AssessmentPlan) -> Iterator[str]:
    if plan.axis == "snr_db":
        yield (
            "The thresholds are taken to be on the mean SNR. If a scheduler applies them to a "
            "recent report, as stacks do, give --report-age-ms and the mean, --snr-db."
        )
    else:
        yield "The thresholds are taken to be on the report, with no outer loop's offset."
    yield "Below the lowest threshold no rate is assumed, although a stack still sends there."
    scenarios = [one for case in plan.cases for one in case.scenarios]
    gapped = plan.rate_set.calibrated or all(s.propagation.snr_gap_db > 0 for s in scenarios)
    if scenarios[0].propagation.modem is ModemKind.IDEAL and plan.rate_set.is_nr and not gapped:
        yield "This is optimistic: it assumes an ideal code. Add --modem nr."
    if plan.axis == "snr_db" and any(one.given.get("gain_sd_db") for one in scenarios):
        yield "The thresholds are on the SNR as received, snr_db + gain_sd_db."


def _findings(columns: dict[str, Any]) -> Iterator[str]:
    def indices(rows: np.ndarray[Any, Any]) -> str:
        return listed(np.unique(columns["rate_index"][rows]).tolist())

    if allowance_db := np.nan_to_num(columns["allowance_db"]).max():
        yield (
            "All values include the allowance for the modem model's error, up to "
            f"{allowance_db:.2g} dB, as those of a policy do."
        )
    if (doubtful := columns["status"] == Status.INACCURATE.value).any():
        why = columns["message"][doubtful][0]
        yield f"{WARNING}Index {indices(doubtful)} may be inaccurate: {why}."
    used, broken = ~np.isnan(columns["outage"]), ~columns["meets_limits"]
    if not broken.any():
        yield f"The limits hold in every row that has a rate, {used.sum():,} in all."
        return
    others = {"max_mean_rounds", "max_rate", "max_rate_index"} & {*columns}
    close = (columns["outage"] <= columns["outage_target"]) & ~(
        columns["outage_1"] > columns.get("first_outage_target", 1)
    )
    if (broken & close).any():
        why = f"breaks {' or '.join(sorted(others))}, or " if others else ""
        yield f"Index {indices(broken & close)} {why}is within the computed error of a limit."
    short_db = (columns["safe_snr_db"] - columns["min_snr_db"])[broken]
    remedy = ""
    if len(finite_db := short_db[np.isfinite(short_db)]):
        remedy += f" Raise them to safe_snr_db, by up to {finite_db.max():.3g} dB."
    if (never := broken & np.isnan(columns["safe_snr_db"])).any():
        remedy += f" No threshold makes index {indices(never)} safe."
    yield f"{WARNING}A limit is broken in {broken.sum():,} of {used.sum():,} rows.{remedy}"
