"""The table of `tune`, and its notes."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from harqopt._arrow import as_table
from harqopt._notes import Note, as_lines, warnings_last
from harqopt._text import counted
from harqopt.optimizer.tune.job import Tuned
from harqopt.optimizer.tune.outputs.remarks import remarks_on
from harqopt.optimizer.tune.outputs.saved_thresholds import chosen_thresholds
from harqopt.optimizer.tune.plan import TuningPlan
from harqopt.optimizer.tune.settings import Setting
from harqopt.optimizer.tune.stacks.loop import StackLoop
from harqopt.optimizer.tune.stacks.srsran import Srsran
from harqopt.results.command_result import CommandResult
from harqopt.results.loop_verdict import LoopVerdict
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.tune_cells import POINT_COLUMNS, TuneCurve, curves_text, thresholds_text
from harqopt.scenarios.result_tables import TUNE_CURVES, TUNE_DIRECTION, TUNE_THRESHOLDS, spare_name

# A row has these scores of the chosen setting, in this order.
_SCORES = (
    *("ltat", "throughput_mbps", "outage", "outage_low", "outage_high"),
    *("outage_1", "mean_rounds"),
)
# It has these of the default setting too.
_DEFAULT_SCORES = ("ltat", "throughput_mbps", "outage", "outage_1", "mean_rounds")
# A tuning of another loop may have had these columns.
_OF_ANY_LOOP = re.compile(
    r"(default_)?loop_(target_(lower|upper)|(step|rise|bound)_(db|cqi))|offset_(db|cqi)"
    rf"|{TUNE_DIRECTION}"
)
# The remarks of this many rows are said in full. Every row has its own in the column message.
_MAX_REMARKED_ROWS = 3


def result_of(plan: TuningPlan, found: Sequence[Tuned]) -> CommandResult:
    """A row for each of the plan's, behind the columns that tell it from the others."""
    remarks = [list(remarks_on(tuned, plan)) for tuned in found]
    by_case = [_row(plan, *pair) for pair in zip(found, remarks, strict=True)]
    results = {
        name: np.array([row[name] for row in by_case])[plan.rows.case_of_row] for name in by_case[0]
    }
    if not any(case.link.mbps_per_ltat is not None for case in plan.cases):
        del results["throughput_mbps"], results["default_throughput_mbps"]
    given = dict(plan.rows.labels)
    if TUNE_CURVES in given:
        # The input is an earlier tuning, whose results the new ones replace.
        earlier = {*results, TUNE_THRESHOLDS, "default_throughput_mbps"}
        earlier |= set(filter(_OF_ANY_LOOP.fullmatch, given))
        given = {name: column for name, column in given.items() if name not in earlier}
    taken = [*given, *results]
    labels = {
        spare_name(name, taken) if name in results else name: column
        for name, column in given.items()
    }
    notes = (*plan.assumptions(), *warnings_last(_summary(plan, remarks)))
    about = {
        "rate_set": plan.rows.rate_set.describe(),
        "assumptions": as_lines((*plan.notes, *plan.assumptions())),
        "seed": int(plan.request.seed),
    }
    return CommandResult(as_table(labels | results), notes, about)


def _row(plan: TuningPlan, tuned: Tuned, remarks: Sequence[Note]) -> dict[str, Any]:
    measured, best, default = tuned.measured, tuned.best, tuned.default
    setting, scores, verdicts = tuned.settings[best], measured.columns(), measured.verdicts
    scenarios = [source.scenario for source in tuned.case.sources]
    if tuned.case.link.mbps_per_ltat is None:
        scores["throughput_mbps"] = np.full(len(measured.ltat), np.nan)
    first, later, of_default = _loop_columns(plan, setting, measured.offset_db[best])
    row = {
        **first,
        **{name: scores[name][best] for name in _SCORES},
        "verdict": verdicts[best].value,
        **{f"default_{name}": scores[name][default] for name in _DEFAULT_SCORES},
        "default_verdict": verdicts[default].value,
        "meets_limits": verdicts[best] is LoopVerdict.MET,
        **later,
        "least_outage": measured.outage[-1],
        "packets": int(measured.packets[best]),
        "outer_loop": plan.stack,
        **{f"default_{name}": value for name, value in of_default.items()},
        "tune_modem": scenarios[0].propagation.modem.value,
        "tune_channel": " | ".join(channel_texts(scenarios))
        if plan.request.trace is None
        else "a trace",
        TUNE_CURVES: curves_text(_curves(tuned)),
    }
    if plan.request.shape:
        thresholds = chosen_thresholds(plan, tuned)
        index = plan.rows.rate_set.index[thresholds.candidates]
        row[TUNE_THRESHOLDS] = thresholds_text(index, thresholds.from_db)
    row["message"] = " ".join(note.text for note in remarks)
    return row


class _LoopColumns(NamedTuple):
    """The columns on the loop: those that start a row, later ones, and those of the default."""

    first: dict[str, float]
    later: dict[str, Any]
    of_default: dict[str, float]


def _loop_columns(plan: TuningPlan, setting: Setting, mean_offset: float) -> _LoopColumns:
    loop, offset = plan.loop, round(mean_offset, 2)
    if isinstance(loop, StackLoop):
        later: dict[str, Any] = {TUNE_DIRECTION: loop.direction.value}
        if isinstance(loop, Srsran):
            later[f"offset_{loop.unit}"] = offset
        return _LoopColumns(loop.columns(setting), later, loop.columns(loop.default))
    return _LoopColumns(
        first={"loop_target": setting.target, "loop_step_db": setting.step_db},
        later={
            "loop_rise_db": float(f"{setting.rise_db:.4g}"),
            "loop_bound_db": loop.bound_db,
            "offset_db": offset,
        },
        of_default={"loop_target": loop.target, "loop_step_db": loop.step_db},
    )


def _curves(tuned: Tuned) -> list[TuneCurve]:
    """The curves of the first pass, and the one on the chosen thresholds if they are new."""
    shape = tuned.settings[tuned.best].shape
    plain = [curve for curve in tuned.curves if curve.series.shape is None]
    shaped = [curve for curve in tuned.curves if shape and curve.series.shape == shape]
    gain_db = tuned.settings[tuned.best].gain_db
    shaped.sort(key=lambda curve: abs(curve.series.gain_db - gain_db))
    shown = []
    for series, measured in (*plain, *shaped[:1]):
        targets = [setting.target for setting in series.settings]
        points = np.column_stack([targets, *(getattr(measured, name) for name in POINT_COLUMNS)])
        shown.append(TuneCurve(series.gain_db, series.shape is not None, points))
    return shown


def _summary(plan: TuningPlan, remarks: Sequence[Sequence[Note]]) -> Iterator[Note]:
    """The remarks on the first few rows that have any, those that warn first; and a count."""
    if len(plan.rows.case_of_row) == 1:
        yield from remarks[0]
        return
    by_row = [remarks[case] for case in plan.rows.case_of_row.tolist()]
    remarked = [row for row, notes in enumerate(by_row) if notes]
    remarked.sort(key=lambda row: not by_row[row][0].warns)
    for row in remarked[:_MAX_REMARKED_ROWS]:
        yield from (note.at(f"Row {row + 1:,} of the result") for note in by_row[row])
    if others := remarked[_MAX_REMARKED_ROWS:]:
        yield Note.caveat(
            f"The column message of -o has remarks on {counted(len(others), 'more row')}.",
            warns=by_row[others[0]][0].warns,
        )
