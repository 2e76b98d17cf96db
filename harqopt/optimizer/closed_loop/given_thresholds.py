"""A user's thresholds, as the one table that a closed loop plays.

They are read as `assess` reads them, together with the fields and options that their file states.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.assess.subjects import Request, Subject, ThresholdSource, subjects_of
from harqopt.optimizer.packet_link import link_of
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.table import NO_RATE, Interval, PolicyTable
from harqopt.scenarios.grids import parse_axes
from harqopt.scenarios.link.options import CHOICES, Choices
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.text.problems import listed, shown
from harqopt.scenarios.thresholds.checks import check_against, notes_against

# These words say which SNR the thresholds are on, and how to choose the other.
_AXES = {
    "report_snr_db": "on the report. If they are on the mean, call their column min_mean_snr_db",
    "snr_db": "on the mean SNR. If they are on the report, call their column min_report_snr_db",
}


class Steps(NamedTuple):
    """A step function of the SNR. Below its first threshold there is no rate.

    Attributes:
        thresholds_db: strictly ascending.
        rate_index: what is sent from each threshold up to the next, or `NO_RATE`.
    """

    thresholds_db: FloatArray
    rate_index: IntArray


@dataclass(frozen=True, eq=False)
class GivenThresholds:
    """One table of thresholds, and what it is for.

    Attributes:
        fields: the user's, and those that the table states and the user leaves open.
    """

    subject: Subject
    fields: Mapping[str, object]
    index_named: bool

    @classmethod
    def read(
        cls,
        source: ThresholdSource,
        fields: Mapping[str, object],
        choices: Choices,
        reading: ReadOptions,
        *,
        index_column: str | None = None,
        as_flags: bool = False,
    ) -> Self:
        """Read the table that `fields` select.

        Raises:
            InputError: for a bad file, or if they leave several tables.
        """
        axes = parse_axes(fields, as_flags=as_flags)
        given = {*axes, *(name for name in CHOICES if getattr(choices, name) is not None)}
        request = Request(given, fields, choices, reading, index_column, as_flags, choices.fading)
        subject, *others = subjects_of(source, request)
        if others:
            raise InputError(
                f"{subject.file.table.name} holds {1 + len(others):,} tables, told apart by "
                f"{listed(list(subject.labels))}, and a loop plays one. Select it with the flag "
                "of that field, or give it a file of its own."
            )
        return cls(subject, {**subject.variants[0], **fields}, index_column is not None)

    @property
    def name(self) -> str:
        """What messages call the file."""
        return self.subject.file.table.name

    @property
    def choices(self) -> Choices:
        """The modem, the fading and the rate set: the user's, or else those that it states."""
        return self.subject.choices

    @property
    def notes(self) -> tuple[Note, ...]:
        """On how the file was read."""
        return self.subject.notes

    def notes_against(self, rate_set: RateSet) -> list[Note]:
        """A warning if the file's own rates or modulations are not those of `rate_set`."""
        return list(notes_against(self.subject.file, self.subject.thresholds, rate_set))

    def axis(self) -> str:
        """The SNR that they are on: as the file says, or else the report if that has an age.

        Raises:
            InputError: if the file says that they are on the report, and that has no age.
        """
        file = self.subject.file
        has_age = "report_age_ms" in self.fields
        if file.axis == "report_snr_db" and not has_age:
            raise InputError(
                f"{self.name}, column {shown(file.snr_header)}: these thresholds are on the "
                "report. Give its age with --report-age-ms."
            )
        return file.axis or ("report_snr_db" if has_age else "snr_db")

    def steps(self, rate_set: RateSet) -> Steps:
        """The rows that some SNR chooses.

        Raises:
            InputError: if the table belongs to another rate set, or has no rate at any SNR.
        """
        thresholds = self.subject.thresholds
        check_against(self.subject.file, thresholds, rate_set, index_named=self.index_named)
        rows = np.flatnonzero(~np.isnan(thresholds.ends_db))
        rows = rows[np.argsort(thresholds.min_snr_db[rows])]
        index = thresholds.index[rows]
        # CQI 0 is in no rate set, and says that there is no rate.
        index = np.where(rate_set.candidate_of(index) < 0, NO_RATE, index)
        if (index == NO_RATE).all():
            raise InputError(
                f"{self.name}: no index is enabled, so there is nothing to play. Give at least one "
                "rate of the rate set a threshold."
            )
        return Steps(thresholds.min_snr_db[rows], index)

    def table(self, scenario: PolicyScenario, rate_set: RateSet) -> tuple[PolicyTable, list[Note]]:
        """The steps as a table for `scenario`, and notes on which SNR they take and on the caps.

        As in a stack, an index that the caps or the carrier rule out gives way to the allowed one
        with the nearest rate.
        """
        thresholds_db, index = self.steps(rate_set)
        notes = [Note.guess(f"{self.name}: the thresholds are taken as {_AXES[self.axis()]}.")]
        notes += self.notes_against(rate_set)
        allowed = link_of([scenario], rate_set).allowed
        candidate = rate_set.candidate_of(index)
        is_ruled_out = (candidate >= 0) & ~np.isin(candidate, allowed)
        if is_ruled_out.any():
            distance = np.abs(rate_set.rate[candidate, None] - rate_set.rate[allowed])
            ruled_out = ", ".join(map(str, np.unique(index[is_ruled_out])))
            text = (
                f"max_rate, max_rate_index or the carrier rule out the indices {ruled_out}. The "
                "allowed one with the nearest rate is sent instead."
            )
            notes.append(Note.caveat(text, warns=True).at(self.name))
            index = np.where(is_ruled_out, rate_set.index[allowed[distance.argmin(axis=1)]], index)

        rows = tuple(map(Interval, thresholds_db.tolist(), index.tolist()))
        span_db = rows[0].min_snr_db, rows[-1].min_snr_db
        return PolicyTable({}, (scenario,), span_db, rows), notes
