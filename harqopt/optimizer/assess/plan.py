"""What to assess: each table of a user's file, in each scenario that it must serve."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.assess.subjects import Request, Subject, ThresholdSource, subjects_of
from harqopt.optimizer.policy.plan import axis_of, checked_margin, covered_fields, plan_tables
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.selection import identity
from harqopt.scenarios import RateSet, Scenarios, load_scenarios
from harqopt.scenarios.grids import Grid, parse_axes
from harqopt.scenarios.radio import CHOICES, Choices
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.study import read_study
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.reader import read_table
from harqopt.scenarios.text.problems import Problems, shown
from harqopt.scenarios.thresholds.checks import check_against
from harqopt.scenarios.thresholds.reader import ThresholdFile, Thresholds, field_of_label
from harqopt.scenarios.thresholds.settings import on_unapplied_options

if TYPE_CHECKING:
    from harqopt.scenarios import Source

# The most rows of a result, and the most scenarios behind them. All are held in memory.
MAX_ROWS, MAX_SCENARIOS_IN_ALL = 1_000_000, 250_000


@dataclass(frozen=True, eq=False)
class Case:
    """A table, all that it is judged by, and what tells it from other cases.

    It must serve its `scenarios` at once. They agree in their axis, modem and kind of fading.
    """

    thresholds: Thresholds
    scenarios: tuple[PolicyScenario, ...]
    labels: dict[str, object]
    rate_set: RateSet
    margin_db: float

    @property
    def axis(self) -> str:
        return "report_snr_db" if self.scenarios[0].propagation.on_reports else "snr_db"

    @property
    def options(self) -> dict[str, str]:
        model = self.scenarios[0].propagation
        modem, fading = model.modem.value, model.fading.value
        return {"rate_set": self.rate_set.name, "modem": modem, "fading": fading}


@dataclass(frozen=True, eq=False)
class AssessmentPlan:
    """The cases, the files that options name, and sentences for standard error."""

    cases: tuple[Case, ...]
    paths: Mapping[str, Path]
    notes: tuple[Note, ...]

    @classmethod
    def of(
        cls,
        thresholds: ThresholdSource,
        source: Source,
        fields: Mapping[str, object],
        reading: ReadOptions,
        choices: Choices,
        *,
        cover: str | Sequence[str],
        index_column: str | None,
        margin_db: float | None = None,
        as_flags: bool = False,
    ) -> Self:
        """Read and check everything. The options for `reading` are those of the thresholds."""
        given = {*parse_axes(fields, as_flags=as_flags), *_named_by(source)}
        given |= {name for name in CHOICES if getattr(choices, name) is not None}
        if margin_db is not None:
            given.add("margin_db")
        request = Request(given, fields, choices, reading, index_column, as_flags)
        cases: list[Case] = []
        paths: dict[str, Path] = {}
        notes: dict[Note, None] = {}
        rows = scenarios = 0
        for subject in subjects_of(thresholds, request):
            if margin_db is not None:
                subject = replace(subject, margin_db=margin_db)
            part = cls._of_subject(subject, source, request, cover)
            cases += part.cases
            paths |= part.paths
            notes |= dict.fromkeys(part.notes)
            rows += len(part.cases) * len(subject.thresholds.index)
            scenarios += sum(len(case.scenarios) for case in part.cases)
            _refuse_too_many(rows, scenarios)
        return cls(tuple(cases), paths, tuple(notes))

    @classmethod
    def _of_subject(
        cls, subject: Subject, source: Source, request: Request, cover: str | Sequence[str]
    ) -> Self:
        """A case for each scenario that the user gives, which serves all the subject's variants."""
        file, one, margin_db = subject.file, subject.thresholds, checked_margin(subject.margin_db)
        notes, count = dict.fromkeys(subject.notes), 0
        labels: dict[object, dict[str, object]] = {}
        served: dict[object, list[PolicyScenario]] = {}
        for scenarios in _scenarios(subject, source, request):
            notes |= dict.fromkeys(scenarios.notes)
            for plan in plan_tables(scenarios, covered_fields(cover, scenarios)):
                labels[identity(plan.fields)] = {**subject.labels, **plan.fields}
                served.setdefault(identity(plan.fields), []).extend(plan.scenarios)
                count += len(plan.scenarios)
            _refuse_too_many(len(served) * len(one.index), count)

        if (rate_set := scenarios.radio.rate_set) is None:
            raise InputError(
                f"The indices need their --rate-set: a file, or one of {', '.join(RATE_SETS)}."
            )
        check_against(file, one, rate_set, index_named=request.index_column is not None)
        notes |= dict.fromkeys(on_unapplied_options(file, one, scenarios, request.given))
        if (axis := axis_of(scenarios)) in request.fields:
            notes[Note.unused(f"{axis} has no effect: the thresholds give the SNRs.")] = None
        cases = [Case(one, tuple(served[key]), labels[key], rate_set, margin_db) for key in served]
        return cls(tuple(cases), scenarios.radio.paths, tuple(notes))


def _scenarios(subject: Subject, source: Source, request: Request) -> Iterator[Scenarios]:
    """For each variant of a table, its fields joined with the user's."""
    for stated in subject.variants:
        axis = _axis(subject.file, {*request.given, *stated})
        # A field that has selected this table is among the stated ones, with the table's value.
        overrides = {**request.fields, **stated, axis: 0.0}
        scenarios = load_scenarios(
            source, overrides, choices=subject.choices, as_flags=request.as_flags
        )
        if axis_of(scenarios) != axis:
            raise InputError(
                f"{scenarios.name} has reports. For thresholds on the report, give "
                "--report-age-ms; for those on the mean, remove report_snr_db."
            )
        yield scenarios


def _refuse_too_many(rows: int, scenarios: int) -> None:
    if rows > MAX_ROWS or scenarios > MAX_SCENARIOS_IN_ALL:
        raise InputError(
            f"The tables times the scenarios give at least {rows:,} rows and {scenarios:,} "
            f"scenarios, and an assessment holds {MAX_ROWS:,} and {MAX_SCENARIOS_IN_ALL:,}. "
            "Give fewer values, or assess the tables in parts."
        )


def _named_by(source: Source) -> set[str]:
    """The fields and options that a source names, whether or not they would be read."""
    if source is None or isinstance(source, Grid):
        return set(source.axes) if source else set()
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml":
        study = read_study(source)
        return {*study.tables.get("scenario", ()), *study.choices}
    table = read_table(source, problems=Problems())
    return {field.name for field in map(field_of_label, table.headers) if field}


def _axis(file: ThresholdFile, given: set[str]) -> str:
    """The SNR that the thresholds are on. A report's age says so, and the file must agree."""
    place, aged = f"{file.table.name}, column {shown(file.snr_header)}", "report_age_ms" in given
    if file.axis == "report_snr_db" and not aged:
        raise InputError(
            f"{place}: these thresholds are on the report. Give its age with --report-age-ms, the "
            "mean SNR with --snr-db, and the terminal's motion."
        )
    if file.axis == "snr_db" and aged:
        raise InputError(
            f"{place}: these thresholds are on the mean SNR, but report_age_ms is given. Drop it; "
            "or, to see what they do on reports, call the column min_report_snr_db."
        )
    return "report_snr_db" if aged else "snr_db"
