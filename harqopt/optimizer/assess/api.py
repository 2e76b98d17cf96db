"""`harqopt.assess`: whether a user's own thresholds keep the limits."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from harqopt._arrays import BoolArray, IntArray
from harqopt._arrow import as_table
from harqopt._notes import Note
from harqopt.optimizer.assess.plan import AssessmentPlan, Case
from harqopt.optimizer.parallel.processes import one_blas_thread
from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.remarks import weak_corner
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.results.assumptions import assumptions
from harqopt.results.columns import Status
from harqopt.results.command_result import CommandResult
from harqopt.results.policy import Policy, PolicyTable
from harqopt.results.policy.doubts import ROUGH
from harqopt.results.policy.exports.rows import value_column
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios import RateSet
from harqopt.scenarios.fields import MIN_LINK_DB
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.radio import Choices, ModemKind, Named
from harqopt.scenarios.result_tables import ASSESS_AXIS, spare_name
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.text.problems import MAX_REPORTED, listed

if TYPE_CHECKING:
    import pandas as pd

    from harqopt.scenarios import Source

# The columns that hold the assessment. Those before them tell cases apart.
MAIN_COLUMNS = (
    *("min_snr_db", "rate_index", "outage", "outage_1"),
    *("ltat", "best_ltat", "meets_limits", "safe_snr_db"),
)
# Progress is reported in so many steps for each case.
STEPS_PER_CASE = 100
# The tables of a file often share their scenarios, so the outages of about so many are kept.
KEPT_SCENARIOS = 32
_TOO_LARGE = "its round does not fit the carrier"


def assess(
    thresholds: str | os.PathLike[str] | pd.DataFrame | Policy,
    source: Source = None,
    *,
    rate_set: Named | RateSet = None,
    modem: Named = None,
    fading: str | None = None,
    cover: str | Sequence[str] = (),
    margin_db: float | None = None,
    index_column: str | None = None,
    **fields: Any,
) -> pd.DataFrame:
    """For each threshold of a table: its worst loss, the LTAT that it leaves, and a safe value.

    The thresholds are on the report if `report_age_ms` is given, and else on the mean SNR.

    Args:
        thresholds: a table of rate indices and their least SNRs in any format, or a policy.
            A table's columns of fields and options apply to it, unless those are given here.
            Likewise a policy brings all that it was built for, and every value that it covers.
        source: scenarios, as in `optimize`. The thresholds are assessed in each.
        rate_set, modem, fading: as in `optimize`.
        cover: judge each row by the worst of all the given values of these fields.
        margin_db: the limits must hold when the SNR is off by this much either way. By default it
            is the margin that the thresholds state, or 0.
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
        thresholds,
        source,
        fields,
        reading,
        choices,
        cover=cover,
        index_column=index_column,
        margin_db=margin_db,
    )
    return assess_table(plan).frame()


def assess_table(
    plan: AssessmentPlan, report: Callable[[int, int], None] = lambda done, total: None
) -> CommandResult:
    """Assess every case, and tell `report` of the progress.

    The result has a row for each threshold of each case. It has passed if every row keeps the
    limits, and none is inaccurate.
    """
    parts: list[dict[str, Any]] = []
    covers: dict[str, Cover] = {}
    limit_names = _limit_names(plan)

    def advance(done: int, share: float) -> None:
        report(int(STEPS_PER_CASE * (done + share)), STEPS_PER_CASE * len(plan.cases))

    with one_blas_thread():
        for done, case in enumerate(plan.cases):
            advance(done, 0.0)
            if (key := repr((case.scenarios, case.rate_set.describe(orders=True)))) not in covers:
                if sum(map(len, covers.values())) >= KEPT_SCENARIOS:
                    covers.clear()
                covers[key] = Cover(case.scenarios, case.rate_set)
            covers[key].progress = Progress(partial(advance, done))
            parts.append(_columns(case, TableEvaluator(covers[key], case.margin_db), limit_names))
    if not any(case.margin_db for case in plan.cases):
        for part in parts:
            del part["margin_db"]
    columns: dict[str, Any] = {}
    sizes = [len(case.thresholds.index) for case in plan.cases]
    labels = _labels(plan)
    for name, cells in labels.items():
        header = name
        if name in parts[0] and name not in limit_names:
            header = spare_name(name, labels)
        columns[header] = np.repeat(_label_column(cells), sizes)
    columns |= {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return CommandResult(
        as_table(columns),
        tuple(dict.fromkeys([*plan.notes, *_assumed(plan), *_findings(columns)])),
        _about(plan),
        bool(columns["meets_limits"].all() and Status.INACCURATE.value not in columns["status"]),
    )


def _labels(plan: AssessmentPlan) -> dict[str, list[Any]]:
    """By name, what tells the cases apart: their own labels, and any option that differs."""
    names = dict.fromkeys(name for case in plan.cases for name in case.labels)
    labels: dict[str, list[Any]] = {n: [case.labels.get(n) for case in plan.cases] for n in names}
    for option in plan.cases[0].options:
        words = [case.options[option] for case in plan.cases]
        if len(set(words)) > 1 and header_key(option) not in map(header_key, names):
            labels[option] = words
    return labels


def _about(plan: AssessmentPlan) -> dict[str, object]:
    """The assumptions of all the cases, and their rate set if they have the same."""
    assumed: dict[str, None] = {}
    for case in plan.cases:
        first = case.scenarios[0]
        model, fields = first.propagation, {*first.given, case.axis}
        assumed |= dict.fromkeys(assumptions(model.modem, model.fading, fields))
    if len({case.rate_set.name for case in plan.cases}) > 1:
        return {"assumptions": tuple(assumed)}
    return {"rate_set": plan.cases[0].rate_set.describe(), "assumptions": tuple(assumed)}


def _limit_names(plan: AssessmentPlan) -> list[str]:
    """The names of the limits that any case has."""
    scenarios = (one for case in plan.cases for one in case.scenarios)
    return list(dict.fromkeys(name for one in scenarios for name in one.limits))


def _label_column(cells: list[Any]) -> np.ndarray[Any, Any]:
    plain = (bool, int, float, type(None))
    return value_column([cell if isinstance(cell, plain) else str(cell) for cell in cells])


def _columns(case: Case, evaluator: TableEvaluator, limit_names: list[str]) -> dict[str, Any]:
    given, rates, ends_db = case.thresholds, case.rate_set, case.thresholds.ends_db
    count, candidate = len(given.index), rates.candidate_of(given.index)
    low_db = np.maximum(given.min_snr_db, MIN_LINK_DB)
    chosen = ends_db > low_db
    sent, known = np.flatnonzero(chosen & (candidate >= 0)), np.flatnonzero(candidate >= 0)
    outage, first, ltat, best_ltat, safe_db, allowance_db = np.full((6, count), np.nan)
    meets, best = np.ones(count, dtype=bool), np.full(count, -1)
    message = np.where(chosen, "", np.where(given.enabled, "never chosen", "disabled")).astype(
        object
    )
    # Unless a row is inaccurate, it has the status of any table for these scenarios.
    usual = PolicyTable(fields={}, scenarios=case.scenarios, span_db=(0, 0), intervals=()).status
    status = np.full(count, usual.value, dtype=object)

    ltat[chosen] = 0.0
    best[chosen], best_ltat[chosen] = evaluator.best(low_db[chosen])
    if len(known):
        safe_db[known] = evaluator.safe_db(candidate[known])
        allowance_db[known] = evaluator.allowance_db(candidate[known]).round(3)
    if len(sent):
        stretches = low_db[sent], ends_db[sent], candidate[sent]
        meets[sent] = evaluator.holds(*stretches)
        ltat[sent], accurate = evaluator.throughput(low_db[sent], candidate[sent])
        worst = evaluator.worst(*stretches)
        outage[sent], first[sent] = worst.outage, worst.first_outage
        message[sent] = _accuracy_warnings(evaluator, candidate[sent], accurate & worst.accurate)
        status[sent[message[sent] != ""]] = Status.INACCURATE.value
        message[sent[~evaluator.fits(candidate[sent])]] = _TOO_LARGE
        # A safe threshold just below the next multiple of 0.1 dB needs no change.
        near = sent[np.abs(safe_db[sent] - low_db[sent] - 0.5 / STEPS_PER_DB) < 0.5 / STEPS_PER_DB]
        if len(near):
            near = near[evaluator.holds(low_db[near], safe_db[near], candidate[near])]
            safe_db[near] = low_db[near]
    main = (given.min_snr_db, given.index, outage, first, ltat, best_ltat, meets, safe_db)
    limits = {
        name: np.full(count, min(one.limits.get(name, np.inf) for one in case.scenarios))
        for name in limit_names
    }
    return dict(zip(MAIN_COLUMNS, main, strict=True)) | {
        "max_snr_db": np.where(np.isfinite(ends_db), ends_db, np.nan),
        "best_rate_index": np.append(rates.index, -1)[best],
        "allowance_db": allowance_db,
        "margin_db": np.full(count, case.margin_db),
        **{name: np.where(np.isinf(limit), np.nan, limit) for name, limit in limits.items()},
        ASSESS_AXIS: np.full(count, case.axis),
        "assess_modem": np.full(count, case.scenarios[0].propagation.modem.value),
        "status": status,
        "message": message,
    }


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


def _assumed(plan: AssessmentPlan) -> Iterator[Note]:
    """What is assumed of any case. A sentence comes once for each case that it is true of."""
    for case in plan.cases:
        if case.axis == "snr_db":
            yield Note.assumption(
                "The thresholds are taken to be on the mean SNR. If a scheduler applies them to a "
                "recent report, as stacks do, give --report-age-ms and the mean, --snr-db."
            )
        else:
            yield Note.assumption(
                "The thresholds are taken to be on the report, with no outer loop's offset."
            )
        yield Note.assumption(
            "Below the lowest threshold no rate is assumed, although a stack still sends there."
        )
        rates, models = case.rate_set, [one.propagation for one in case.scenarios]
        gapped = rates.calibrated or all(model.snr_gap_db > 0 for model in models)
        if models[0].modem is ModemKind.IDEAL and rates.is_nr and not gapped:
            yield Note.caveat("This is optimistic: it assumes an ideal code. Add --modem nr.")
        if case.axis == "snr_db" and any(one.given.get("gain_sd_db") for one in case.scenarios):
            yield Note.reading("The thresholds are on the SNR as received, snr_db + gain_sd_db.")
        if case.margin_db:
            yield Note.reading(
                f"With margin_db = {case.margin_db:g}, a row is judged with the SNR off by so much "
                "either way. Give --margin-db 0 for an exact SNR."
            )
        yield from weak_corner(case.scenarios)


def _findings(columns: dict[str, Any]) -> Iterator[Note]:
    def indices(rows: np.ndarray[Any, Any]) -> str:
        return listed(np.unique(columns["rate_index"][rows]).tolist())

    if allowance_db := np.nan_to_num(columns["allowance_db"]).max():
        yield Note.assumption(
            "All values include the allowance for the modem model's error, up to "
            f"{allowance_db:.2g} dB either way, as those of a policy do."
        )
    doubtful = columns["status"] == Status.INACCURATE.value
    for why in list(dict.fromkeys(columns["message"][doubtful]))[:MAX_REPORTED]:
        rows = doubtful & (columns["message"] == why)
        yield Note.caveat(f"Index {indices(rows)} may be inaccurate: {why}.", warns=True)
    used, broken = ~np.isnan(columns["outage"]), ~columns["meets_limits"]
    if not broken.any():
        yield Note.finding(f"The limits hold in every row that has a rate, {used.sum():,} in all.")
        return
    others = (LIMITS.keys() - {"outage_target", "first_outage_target"}) & {*columns}
    close = (columns["outage"] <= columns["outage_target"]) & ~(
        columns["outage_1"] > columns.get("first_outage_target", 1)
    )
    if (too_large := columns["message"] == _TOO_LARGE).any():
        yield Note.finding(
            f"A round of index {indices(too_large)} does not fit the carrier. Give a smaller "
            "packet or a wider carrier."
        )
    close &= ~too_large
    if (broken & close).any():
        why = f"breaks {' or '.join(sorted(others))}, or " if others else ""
        yield Note.finding(
            f"Index {indices(broken & close)} {why}is within the computed error of a limit."
        )
    short_db = (columns["safe_snr_db"] - columns["min_snr_db"])[broken]
    remedy = ""
    if len(finite_db := short_db[np.isfinite(short_db)]):
        remedy += f" Raise them to safe_snr_db, by up to {finite_db.max():.3g} dB."
    if (never := broken & np.isnan(columns["safe_snr_db"])).any():
        remedy += f" No threshold makes index {indices(never)} safe."
    yield Note.violation(
        f"A limit is broken in {broken.sum():,} of {used.sum():,} rows.{remedy}", warns=True
    )
