"""What to assess: each table of a user's file, in each scenario that it must serve."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from harqopt.errors import InputError
from harqopt.optimizer.policy.build import PolicyJob
from harqopt.optimizer.policy.plan import axis_of
from harqopt.results.policy import Policy, PolicyScenario, load_policy
from harqopt.results.policy.scenario import fields_text, plain_value, value_text
from harqopt.results.policy.selection import identity
from harqopt.scenarios import RateSet, load_scenarios
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.grids import Grid, parse_axes
from harqopt.scenarios.problems import Problems, shown
from harqopt.scenarios.radio import CHOICES, Choices, FadingKind, Radio
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.rates.threshold_checks import check_against
from harqopt.scenarios.readers.files import file_name
from harqopt.scenarios.readers.headers import SCENARIO_COLUMNS
from harqopt.scenarios.readers.options import ReadOptions
from harqopt.scenarios.readers.reader import read_table
from harqopt.scenarios.readers.thresholds import (
    ThresholdFile,
    Thresholds,
    field_of_label,
    read_thresholds,
)
from harqopt.scenarios.study import read_study
from harqopt.scenarios.threshold_purpose import StatedPurpose

if TYPE_CHECKING:
    import pandas as pd

    from harqopt.scenarios import Source


@dataclass(frozen=True, eq=False)
class Case:
    """A table, the scenarios that it must serve at once, and what tells it from other cases."""

    thresholds: Thresholds
    scenarios: tuple[PolicyScenario, ...]
    labels: dict[str, object]


@dataclass(frozen=True, eq=False)
class AssessmentPlan:
    cases: tuple[Case, ...]
    rate_set: RateSet
    radio: Radio
    axis: str
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        thresholds: str | os.PathLike[str] | pd.DataFrame | Policy,
        source: Source,
        fields: Mapping[str, object],
        reading: ReadOptions,
        choices: Choices,
        *,
        cover: str | Sequence[str],
        index_column: str | None,
        as_flags: bool = False,
    ) -> Self:
        """Read and check everything. The options for `reading` are those of the thresholds."""
        named = _named_by(source)
        table, name = _as_table(thresholds, {*fields, *named})
        file = read_thresholds(table, reading, index_column=index_column, name=name)
        cases: list[Case] = []
        radios: list[Radio] = []
        notes = list(file.notes)
        named |= {name for name in CHOICES if getattr(choices, name) is not None}
        for one, labels, own in _selected(file, fields, as_flags):
            purpose = StatedPurpose.of(file, one, {*fields, *own, *named})
            stated = {name: plain_value(FIELDS[name], v) for name, v in purpose.values.items()}
            axis = _axis(file, {*fields, *own, *named, *stated})
            stated.pop(axis, None)
            if said := stated | {**purpose.choices}:
                notes.append(f"From {file.table.name}: {fields_text(said)}.")
            if axis in fields:
                notes.append(f"{axis} has no effect: the thresholds give the SNRs.")
            overrides = {**stated, **fields, **own, axis: 0.0}
            chosen = replace(choices, **purpose.choices)
            scenarios = load_scenarios(source, overrides, choices=chosen, as_flags=as_flags)
            if axis_of(scenarios) != axis:
                raise InputError(
                    f"{scenarios.name} has reports. For thresholds on the report, give "
                    "--report-age-ms; for those on the mean, remove report_snr_db."
                )
            if scenarios.radio.rate_set is None:
                raise InputError(
                    f"The indices need their --rate-set: a file, or one of {', '.join(RATE_SETS)}."
                )
            job = PolicyJob.of(scenarios, monotone=False, margin_db=0.0, cover=cover)
            check_against(file, one, job.rate_set, index_named=index_column is not None)
            cases += [Case(one, plan.scenarios, {**labels, **plan.fields}) for plan in job.plans]
            notes += [*purpose.notes, *scenarios.notes]
            radios.append(scenarios.radio)
        if not cases:
            raise InputError(
                f"{file.table.name}: none of its tables has the given "
                f"{' and '.join(filter(field_of_label, file.tables[0].labels))}. Leave that out to "
                "assess each table at its own."
            )
        if len({(radio.modem, radio.fading) for radio in radios}) > 1:
            raise InputError(
                f"{file.table.name}: its tables are for several modems or kinds of fading. Give "
                "--modem and --fading to assess all under one, or assess them one by one."
            )
        return cls(tuple(cases), job.rate_set, radios[0], axis, tuple(dict.fromkeys(notes)))


def _as_table(
    thresholds: str | os.PathLike[str] | pd.DataFrame | Policy, given: Collection[str]
) -> tuple[str | os.PathLike[str] | pd.DataFrame, str | None]:
    """A policy, or its master file, stands for its export and what it was given; and its name."""
    name = "the policy"
    if isinstance(thresholds, str | os.PathLike) and Path(thresholds).suffix.lower() == ".json":
        with suppress(InputError):
            name, thresholds = file_name(thresholds), load_policy(thresholds)
    if not isinstance(thresholds, Policy):
        return thresholds, None
    frame = thresholds.to_frame()
    first, *others = (one.given for table in thresholds.tables for one in table.scenarios)
    for field, value in first.items():
        if field not in frame and all(given.get(field) == value for given in others):
            frame[field] = value_text(value)
    for field in {*thresholds.cover} - {*given, *frame}:
        raise InputError(
            f"{name} covers several values of {field}. Give those to assess with "
            f"{FIELDS[field].flag}, and --cover {field} to judge each row by the worst."
        )
    if "prbs" in frame:
        frame = frame.drop(columns="block_bits", errors="ignore")
    if thresholds.fading is not FadingKind.CONSTANT_RHO:
        frame["fading"] = thresholds.fading.value
    return frame, name


def _selected(
    file: ThresholdFile, fields: Mapping[str, object], as_flags: bool
) -> Iterator[tuple[Thresholds, dict[str, object], dict[str, object]]]:
    """Each table that `fields` leave in, its labels, and those of them that are fields."""
    labels = [h for h in file.tables[0].labels if field_of_label(h)]
    headers = SCENARIO_COLUMNS.match(labels, file.table.name, file.table.kept())
    named = {header: FIELDS[name] for name, header in headers.items()}
    columns = file.table.parse(named)
    asked = {
        name: {identity({name: plain_value(axis.field, value)}) for value in axis.values}
        for name, axis in parse_axes(fields, as_flags=as_flags).items()
        if axis.field in named.values()
    }
    for one in file.tables:
        own = {f.name: plain_value(f, columns[h][one.rows[0]]) for h, f in named.items()}
        if all(identity({name: own[name]}) in values for name, values in asked.items()):
            others = {header: cell for header, cell in one.labels.items() if header not in named}
            yield one, others | own, {name: v for name, v in own.items() if v is not None}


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
