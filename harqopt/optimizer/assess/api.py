"""`harqopt.assess`: whether a user's own thresholds keep the limits.

`assess` is the Python interface. It and `harqopt assess` both make an `AssessmentPlan` from the
user's input, and give it to `assess_table`, which joins the rows of all its cases into one result.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from harqopt._arrow import as_table
from harqopt._notes import Note
from harqopt._progress import progress_bar
from harqopt.optimizer.assess.average import average_columns, average_findings
from harqopt.optimizer.assess.notes import assumed_of, findings, on_accuracy
from harqopt.optimizer.assess.plan import AssessmentPlan
from harqopt.optimizer.assess.rows import columns_of
from harqopt.optimizer.parallel.processes import one_blas_thread
from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.results.assumptions import assumptions, with_routine_notes
from harqopt.results.columns import Status
from harqopt.results.command_result import CommandResult
from harqopt.results.policy import Policy
from harqopt.results.policy.exports.rows import value_column
from harqopt.scenarios import RateSet
from harqopt.scenarios.keywords import FieldsAndReading
from harqopt.scenarios.link.options import Choices, Named
from harqopt.scenarios.result_tables import ASSESS_CHANNEL, spare_name
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    from harqopt.scenarios import Source

# Progress is reported in this many steps for each case.
STEPS_PER_CASE = 100
# The tables of a file often share their scenarios, so the outages of about this many are kept.
KEPT_SCENARIOS = 32


def assess(
    thresholds: TableSource | Policy,
    source: Source = None,
    *,
    rate_set: Named | RateSet = None,
    modem: Named = None,
    fading: str | None = None,
    cover: str | Sequence[str] = (),
    margin_db: float | None = None,
    index_column: str | None = None,
    progress: bool = False,
    **fields: Unpack[FieldsAndReading],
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
        progress: show a progress bar, in a terminal or a notebook.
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
    given = dict(fields)
    reading = ReadOptions.taken_from(given)
    choices = Choices(modem, fading, rate_set)
    plan = AssessmentPlan.of(
        thresholds,
        source,
        given,
        reading,
        choices,
        cover=cover,
        index_column=index_column,
        margin_db=margin_db,
    )
    with progress_bar("Assessing", progress, percent=True) as report:
        result = assess_table(plan, report)
    return result.frame()


def assess_table(
    plan: AssessmentPlan, report: Callable[[int, int], None] = lambda done, total: None
) -> CommandResult:
    """Assess every case, and tell `report` of the progress.

    The result has a row for each threshold of each case. It has passed if every row keeps the
    limits, and none is inaccurate.
    """
    limit_names = _limit_names(plan)
    with one_blas_thread():
        parts = _columns_by_case(plan, limit_names, report)
    values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if not any(case.margin_db for case in plan.cases):
        del values["margin_db"]
    if all(one.propagation.is_single_path for case in plan.cases for one in case.scenarios):
        del values[ASSESS_CHANNEL]

    # The labels come first. One that has the name of a value takes another name, unless it is a
    # limit, whose values then take its place.
    columns: dict[str, Any] = {}
    sizes = [len(case.thresholds.index) for case in plan.cases]
    labels = _labels(plan)
    for name, cells in labels.items():
        header = name
        if name in values and name not in limit_names:
            header = spare_name(name, labels)
        columns[header] = np.repeat(_label_column(cells), sizes)
    columns |= values

    notes = list(plan.notes)
    for case in plan.cases:
        notes += assumed_of(case)
    on_average = np.array([case.on_average for case in plan.cases])
    of_each = ~np.repeat(on_average, sizes)
    notes += on_accuracy(columns)
    if of_each.any():
        notes += findings({name: column[of_each] for name, column in columns.items()})
    if on_average.any():
        chosen = np.flatnonzero(on_average)
        notes += average_findings([plan.cases[at] for at in chosen], [parts[at] for at in chosen])
    accurate = Status.INACCURATE.value not in columns["status"]
    passed = bool(columns["meets_limits"].all() and accurate)
    distinct = tuple(dict.fromkeys(notes))
    return CommandResult(as_table(columns), distinct, _about(plan, distinct), passed)


def _columns_by_case(
    plan: AssessmentPlan, limit_names: list[str], report: Callable[[int, int], None]
) -> list[dict[str, Any]]:
    """The columns of each case. Cases with the same scenarios and rate set share their outages."""

    def advance(done: int, share: float) -> None:
        report(int(STEPS_PER_CASE * (done + share)), STEPS_PER_CASE * len(plan.cases))

    has_averages = any(case.on_average for case in plan.cases)
    parts = []
    covers: dict[str, Cover] = {}
    for done, case in enumerate(plan.cases):
        advance(done, 0.0)
        key = repr((case.scenarios, case.rate_set.describe(orders=True)))
        if key not in covers:
            if sum(len(cover) for cover in covers.values()) >= KEPT_SCENARIOS:
                covers.clear()
            covers[key] = Cover(case.scenarios, case.rate_set)
        covers[key].progress = Progress(partial(advance, done))
        parts.append(columns_of(case, TableEvaluator(covers[key], case.margin_db), limit_names))
        if has_averages:
            parts[-1] |= average_columns(case)
    return parts


def _labels(plan: AssessmentPlan) -> dict[str, list[Any]]:
    """By name, what tells the cases apart: their own labels, and any option that differs."""
    names = dict.fromkeys(name for case in plan.cases for name in case.labels)
    labels: dict[str, list[Any]] = {}
    for name in names:
        labels[name] = [case.labels.get(name) for case in plan.cases]
    taken = {header_key(name) for name in names}
    for option in plan.cases[0].options:
        words = [case.options[option] for case in plan.cases]
        if len(set(words)) > 1 and header_key(option) not in taken:
            labels[option] = words
    return labels


def _about(plan: AssessmentPlan, notes: tuple[Note, ...]) -> dict[str, object]:
    """The assumptions of all the cases, and their rate set if they have the same."""
    sentences: list[str] = []
    for case in plan.cases:
        first = case.scenarios[0]
        model = first.propagation
        fields = {*first.given, case.axis}
        sentences += assumptions(model.modem, model.fading, fields)
    assumed = with_routine_notes(sentences, notes)
    if len({case.rate_set.name for case in plan.cases}) > 1:
        return {"assumptions": assumed}
    return {"rate_set": plan.cases[0].rate_set.describe(), "assumptions": assumed}


def _limit_names(plan: AssessmentPlan) -> list[str]:
    """The names of the limits that any case has."""
    scenarios = (one for case in plan.cases for one in case.scenarios)
    return list(dict.fromkeys(name for one in scenarios for name in one.limits))


def _label_column(cells: list[Any]) -> np.ndarray[Any, Any]:
    """A label's column. Any cell that is neither a number, a boolean nor empty becomes text."""
    plain = (bool, int, float, type(None))
    return value_column([cell if isinstance(cell, plain) else str(cell) for cell in cells])
