"""What to assess: each table of a user's file, in each scenario that it must serve.

`subjects` reads the tables and what they state. This module joins that with the user's own fields,
loads the scenarios as `policy` would, and checks all the input before `api` computes anything.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.assess.classes import throughout
from harqopt.optimizer.assess.subjects import Request, Subject, ThresholdSource, subjects_of
from harqopt.optimizer.policy.plan import (
    TABLE_LOOP_FIELDS,
    axis_of,
    checked_margin,
    covered_fields,
    plan_tables,
)
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.selection import identity
from harqopt.scenarios import RateSet, Scenarios, load_scenarios
from harqopt.scenarios.checks.notes import summary_batch
from harqopt.scenarios.checks.round_trips import notes_on_round_trips
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.grids import Grid, parse_axes
from harqopt.scenarios.link.options import CHOICES, Choices
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.study import study_in
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.reader import read_table
from harqopt.scenarios.text.problems import Problems, shown
from harqopt.scenarios.thresholds.checks import check_against, notes_against
from harqopt.scenarios.thresholds.reader import ThresholdFile, Thresholds, field_of_label
from harqopt.scenarios.thresholds.settings import notes_on_unapplied_options

if TYPE_CHECKING:
    from harqopt.scenarios import Source

# A result has at most this many rows, since all are held in memory.
MAX_ROWS = 1_000_000
# There are at most this many scenarios behind them, for the same reason.
MAX_SCENARIOS_IN_ALL = 250_000


@dataclass(frozen=True, eq=False)
class Case:
    """A table, all that it is judged by, and what tells it from other cases.

    It must serve its `scenarios` at once. They agree in their axis, modem and kind of fading. If it
    is `on_average`, its limits are judged over all reports together.
    """

    thresholds: Thresholds
    scenarios: tuple[PolicyScenario, ...]
    labels: dict[str, object]
    rate_set: RateSet
    margin_db: float
    on_average: bool = False

    @property
    def axis(self) -> str:
        """The SNR that the thresholds are on."""
        return "report_snr_db" if self.scenarios[0].propagation.on_reports else "snr_db"

    @property
    def options(self) -> dict[str, str]:
        """The options of the case in words. One that differs between cases becomes a column."""
        model = self.scenarios[0].propagation
        return {
            "rate_set": self.rate_set.name,
            "modem": model.modem.value,
            "fading": model.fading.value,
        }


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
        study = study_in(source)
        of_study = study.choices if study else {}
        fading = of_study.get("fading") if choices.fading is None else choices.fading
        rate_set = of_study.get("rate_set") if choices.rate_set is None else None
        request = Request(given, fields, choices, reading, index_column, as_flags, fading, rate_set)
        cases: list[Case] = []
        paths: dict[str, Path] = {}
        # A dictionary keeps the notes in order, and without repeats.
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
        subject = _with_stated_noise(subject, request)
        file, thresholds = subject.file, subject.thresholds
        margin_db = checked_margin(subject.margin_db)
        # A dictionary keeps the notes in order, and without repeats.
        notes = dict.fromkeys(subject.notes)
        scenario_count = 0
        # Plans with equal fields make one case, whichever variant they come from.
        labels: dict[object, dict[str, object]] = {}
        served: dict[object, list[PolicyScenario]] = {}
        for scenarios in _scenarios(subject, source, request):
            notes |= dict.fromkeys(scenarios.notes)
            for plan in plan_tables(scenarios, covered_fields(cover, scenarios)):
                key = identity(plan.fields)
                labels[key] = {**subject.labels, **plan.fields}
                served.setdefault(key, []).extend(plan.scenarios)
                scenario_count += len(plan.scenarios)
            _refuse_too_many(len(served) * len(thresholds.index), scenario_count)
        if value_class := subject.value_class:
            served = {key: list(throughout(own, value_class)) for key, own in served.items()}

        # The variants agree in their rate set and their axis, so the last one stands for all.
        rate_set = scenarios.link_options.rate_set
        if rate_set is None:
            raise InputError(
                f"The indices need their --rate-set: a file, or one of {', '.join(RATE_SETS)}."
            )
        check_against(file, thresholds, rate_set, index_named=request.index_column is not None)
        notes |= dict.fromkeys(notes_against(file, thresholds, rate_set))
        notes |= dict.fromkeys(
            notes_on_unapplied_options(file, thresholds, scenarios, request.given)
        )
        axis = axis_of(scenarios)
        if axis in request.fields:
            notes[Note.unused(f"{axis} has no effect: the thresholds give the SNRs.")] = None
        on_average = subject.on_average and axis == "report_snr_db"
        cases = [
            Case(thresholds, tuple(served[key]), labels[key], rate_set, margin_db, on_average)
            for key in served
        ]
        return cls(tuple(cases), scenarios.link_options.paths, tuple(notes))


def _with_stated_noise(subject: Subject, request: Request) -> Subject:
    """The subject with the most noise that its column states, as a policy's export does."""
    name, table = "report_noise_db", subject.file.table
    if name in request.given or name not in table.not_kept():
        return subject
    by_row = table.parse({name: FIELDS[name]})[name][subject.thresholds.rows]
    noise_db = float(np.nan_to_num(by_row).max())
    if not noise_db:
        return subject
    variants = tuple({**variant, name: noise_db} for variant in subject.variants)
    note = Note.reading(f"From {table.name}: {name} = {noise_db:g}.")
    return replace(subject, variants=variants, notes=(*subject.notes, note))


def _scenarios(subject: Subject, source: Source, request: Request) -> Iterator[Scenarios]:
    """For each variant of a table, its fields joined with the user's."""
    for stated in subject.variants:
        axis = _axis(subject.file, {*request.given, *stated})
        # A field that has selected this table is among the stated ones, with the table's value.
        # The axis needs a value to load, but any will do, since the thresholds give the SNRs.
        overrides = {**request.fields, **stated, axis: 0.0}
        scenarios = load_scenarios(
            source,
            overrides,
            choices=subject.choices,
            as_flags=request.as_flags,
            loop_fields=TABLE_LOOP_FIELDS,
        )
        if axis_of(scenarios) != axis:
            raise InputError(
                f"{scenarios.name} has reports. For thresholds on the report, give "
                "--report-age-ms; for those on the mean, remove report_snr_db."
            )
        if "max_layers" in scenarios.fields:
            raise InputError(
                "max_layers lets a policy choose the layers, and thresholds are assessed at a "
                "fixed number. Give --layers instead, or a column layers that tells the tables "
                "apart. For a table that harqopt policy built, assess its .json."
            )
        # An assessment gives no Mbit/s, so what is said of those does not apply.
        of_mbps = list(notes_on_round_trips(summary_batch(scenarios)))
        yield replace(scenarios, notes=tuple(one for one in scenarios.notes if one not in of_mbps))


def _refuse_too_many(rows: int, scenarios: int) -> None:
    if rows > MAX_ROWS or scenarios > MAX_SCENARIOS_IN_ALL:
        raise InputError(
            f"The tables times the scenarios give at least {rows:,} rows and {scenarios:,} "
            f"scenarios, and an assessment holds {MAX_ROWS:,} and {MAX_SCENARIOS_IN_ALL:,}. "
            "Give fewer values, or assess the tables in parts."
        )


def _named_by(source: Source) -> set[str]:
    """The fields and options that a source names, whether or not they would be read."""
    if source is None:
        return set()
    if isinstance(source, Grid):
        return set(source.axes)
    if study := study_in(source):
        return {*study.tables.get("scenario", ()), *study.choices}
    table = read_table(source, problems=Problems())
    return {field.name for field in map(field_of_label, table.headers) if field}


def _axis(file: ThresholdFile, given: set[str]) -> str:
    """The SNR that the thresholds are on. A report's age says so, and the file must agree."""
    place = f"{file.table.name}, column {shown(file.snr_header)}"
    has_report_age = "report_age_ms" in given
    if file.axis == "report_snr_db" and not has_report_age:
        raise InputError(
            f"{place}: these thresholds are on the report. Give its age with --report-age-ms, the "
            "mean SNR with --snr-db, and the terminal's motion."
        )
    if file.axis == "snr_db" and has_report_age:
        raise InputError(
            f"{place}: these thresholds are on the mean SNR, but report_age_ms is given. Drop it; "
            "or, to see what they do on reports, call the column min_report_snr_db."
        )
    return "report_snr_db" if has_report_age else "snr_db"
