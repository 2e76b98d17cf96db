"""The columns of a site list that are, or are nearly, an optional field.

`site_columns` reads the basic fields first, and hands the other headers to `OptionalColumns`. A
table may hold a column such as `PRBs` for reasons of its own. So such a column is read only where
its field has an effect (see `link.effects`), and it stops a run only if it is plainly meant.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import ANTENNA_FIELDS, FIELDS, RATE_FIELDS, Field, Purpose
from harqopt.scenarios.link import effects
from harqopt.scenarios.link.options import LinkOptions
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.headers import Vocabulary
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.tables.units import takes_unit, unit_rule
from harqopt.scenarios.text.other_words import ack_error_hint
from harqopt.scenarios.text.problems import Problems, quoted, shown

# Each of these two fields needs the other.
_REPORT_FIELDS = {"report_snr_db", "report_age_ms"}
# Site lists often hold these for reasons of their own, even under the field's very name.
_OFTEN_UNRELATED = {"prbs", "scs_khz", "bandwidth_mhz", "layers", "max_layers"}
# A column for one of these stops a run only if the run asks for antennas.
_OF_ANTENNAS = {*ANTENNA_FIELDS, "report_average"}


class _NearMiss(NamedTuple):
    """A header that may mean the field `name`, but is misspelt, in a wrong unit or a second one."""

    name: str
    header: str


@dataclass
class OptionalColumns:
    """Sorts out the `headers` of a table that are no other field.

    Attributes:
        vocabulary: the optional fields that this run knows.
        basic: the other fields that are read, by header.
        flags: the fields that flags give.
        correlated: whether the rounds have their correlation without a Doppler shift, or need none.
        rayleigh: whether the direct link has m = 1 throughout, as a line of sight needs.
        found: the header of each field that is read or replaced; set by `read`, as are the rest.
        values: of each field that is read.
        notes: on the columns that are not read, although they might seem to be.
    """

    table: Table
    vocabulary: Vocabulary
    basic: Mapping[str, Field]
    flags: Collection[str]
    link_options: LinkOptions
    purpose: Purpose
    correlated: bool
    rayleigh: bool
    found: dict[str, str] = field(default_factory=dict)
    values: dict[str, FloatArray] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def read(self, headers: Collection[str], problems: Problems) -> None:
        """Read the columns that have an effect. Their bad cells go to `problems`."""
        named, near_misses = self._classify(headers)
        self._drop_faulty(named)
        self._select_effective(named, near_misses)
        self._report_near_misses(named, near_misses)
        self._parse(problems)

    def _classify(self, headers: Collection[str]) -> tuple[dict[str, str], list[_NearMiss]]:
        """The header of each optional field that a column names, and the near misses."""
        named: dict[str, str] = {}
        near_misses = []
        # A field's very name comes first, so that it wins over any other spelling.
        for header in sorted(headers, key=lambda header: header not in FIELDS):
            unit = self.table.units.get(header, "")
            exact = self.vocabulary.field_of(header)
            if exact is None and unit:
                exact = self.vocabulary.field_of(f"{header} ({unit})")
            if exact and exact.name not in named and (not unit or takes_unit(exact, unit)):
                named[exact.name] = header
                continue
            meant = exact or self.vocabulary.meant_by(header)[0]
            if meant:
                near_misses.append(_NearMiss(meant.name, header))
        return named, near_misses

    def _drop_faulty(self, named: dict[str, str]) -> None:
        """Remove from `named` the columns that have a bad cell and may not be meant as fields."""
        for name, header in list(named.items()):
            if not self._may_be_unmeant(name, header) or self._missing_prerequisite(name, named):
                continue
            if fault := self._first_fault(name, header):
                text = f"{fault} So the column is not read, and passes through."
                self.notes.append(Note.unused(text, warns=not self._is_incidental(name)))
                del named[name]

    def _select_effective(self, named: Mapping[str, str], near_misses: list[_NearMiss]) -> None:
        """Add to `found` the columns that have an effect or that a flag replaces."""
        has_misnamed_report = any(miss.name in _REPORT_FIELDS for miss in near_misses)
        for name, header in named.items():
            need = None if name in self.flags else self._missing_prerequisite(name, named)
            if not need:
                self.found[name] = header
                continue
            # If the other half of a report is misnamed, the note on that one explains this too.
            is_explained = name in _REPORT_FIELDS and has_misnamed_report
            if self._seems_applied(name, header) and not is_explained:
                text = f"{self._place(header)}: not read, as it has no effect without {need}."
                self.notes.append(Note.unused(text, warns=self._is_contradicted(name, header)))

    def _is_contradicted(self, name: str, header: str) -> bool:
        """Whether a column without effect describes another link than that of a TDL run."""
        fading = self.link_options.fading
        if name == "delay_spread_ns" and fading.is_tdl:
            spreads = self.table.parse({header: FIELDS[name]}, Problems(), beside=self.basic)[
                header
            ]
            return bool((spreads[~np.isnan(spreads)] != fading.own_delay_spread_ns).any())
        return fading.is_tdl and name in ("rice_k_db", "block_bits", "max_layers")

    def _report_near_misses(self, named: Mapping[str, str], near_misses: list[_NearMiss]) -> None:
        """Tell of the near misses that would have had an effect, had they been read."""
        misnamed_report = [miss.name for miss in near_misses if miss.name in _REPORT_FIELDS]
        for name, header in near_misses:
            other_fields = list(named)
            # Both halves of a report may be misnamed, and each then counts for the other.
            if name in _REPORT_FIELDS:
                other_fields += misnamed_report
            if name in self.flags or self._missing_prerequisite(name, other_fields):
                continue
            if name == "rx_antennas" and not self._may_mean_rx_antennas(header):
                continue
            if hint := ack_error_hint(header):
                self.notes.append(
                    Note.unused(f"{self._place(header)}: not read.{hint}", warns=True)
                )
            elif name not in named:
                self._report_misnamed(name, header)
            elif self.vocabulary.recognises(header):
                why = f"{quoted(named[name])} is {name} already"
                text = f"{self._place(header)}: not read, as {why}."
                self.notes.append(Note.unused(text, warns=True))

    def _may_mean_rx_antennas(self, header: str) -> bool:
        """A header such as `Antennas` may count anything, unless the run asks for antennas."""
        is_asked = effects.asks_for_antennas(self.flags, self.link_options)
        return is_asked or header_key(header).startswith("rx")

    def _parse(self, problems: Problems) -> None:
        """Read the cells of the columns in `found`, but for those that a flag replaces."""
        read = {name: header for name, header in self.found.items() if name not in self.flags}
        fields = {header: FIELDS[name] for name, header in read.items()}
        rate_headers = [read[name] for name in RATE_FIELDS if name in read]
        parsed = self.table.parse(fields, problems, missing=rate_headers, beside=self.basic)
        self.values = {name: parsed[header] for name, header in read.items()}

    def _missing_prerequisite(self, name: str, other_fields: Collection[str]) -> str | None:
        """What `name` lacks to have an effect, if the optional `other_fields` are read too."""
        basic = [basic_field.name for basic_field in self.basic.values()]
        given = {*basic, *self.flags, *other_fields, name}
        # A correlation that needs no Doppler shift is as good as rho.
        if self.correlated:
            given.add("rho")
        else:
            given -= {"rho", "speed_kmh"}
        return effects.missing_prerequisite(name, given, self.link_options, self.purpose)

    def _seems_applied(self, name: str, header: str) -> bool:
        """Whether a column that is not read could be taken for the field `name`."""
        # An index that is not read only labels the rate beside it.
        if name == "rate_index":
            return False
        if header == name and name not in _OFTEN_UNRELATED:
            return True
        is_filled = self.table.cells[header].null_count < len(self.table)
        return is_filled and self._first_fault(name, header) is None

    def _is_incidental(self, name: str) -> bool:
        """Whether the field only adds throughput_mbps, and no flag asks for it."""
        return name not in self.flags and effects.is_incidental(name, self.link_options)

    def _may_be_unmeant(self, name: str, header: str) -> bool:
        """Whether a bad cell is to leave its column unread, rather than stop a run that worked."""
        is_very_name = header == name and name not in _OF_ANTENNAS
        return self._is_incidental(name) or not (is_very_name or self._run_wants(name))

    def _run_wants(self, name: str) -> bool:
        """Whether the run shows that a column for the optional field `name` is meant as that.

        For most fields it does if it names a modem, a fading or an optional field, or lacks a
        correlation.
        """
        if name in _OF_ANTENNAS:
            return effects.asks_for_antennas(self.flags, self.link_options)
        flagged = any(FIELDS[flag].optional for flag in self.flags)
        return bool(self.link_options.describe()) or flagged or not self.correlated

    def _first_fault(self, name: str, header: str) -> str | None:
        """The first reason why the column cannot be read as the field `name`, if there is one."""
        try:
            self.table.parse({header: FIELDS[name]}, beside=self.basic)
        except InputError as error:
            return str(error).partition("\n")[0]
        law = FIELDS[name].law
        is_full = not self.table.cells[header].null_count
        if law and law.needs_rayleigh and not self.rayleigh and is_full:
            return f"{self._place(header)}: {law.noun} needs m = 1 on the direct link."
        return None

    def _report_misnamed(self, name: str, header: str) -> None:
        """Note or refuse a column that seems to be the field `name`, but for its header or unit."""
        meant = FIELDS[name]
        unit = self.table.units.get(header) or self.vocabulary.meant_by(header)[1]
        wrong_unit = bool(unit) and not takes_unit(meant, unit)
        if wrong_unit:
            why = f"{unit_rule(meant)}, not {quoted(unit)}. Convert the column and call it {name}"
        else:
            why = f"not a field. Did you mean {name}? Rename it"
        remedy = f"{why}, or pass it through with --keep {quoted(header)}."
        # A run is stopped only if it cannot work without the column, or plainly asks for it.
        is_needed = name == "doppler_hz" and not self.correlated
        if is_needed or (wrong_unit and self._run_wants(name) and not self._is_incidental(name)):
            raise InputError(f"{self._place(header)}: {remedy}")
        warns = not self._is_incidental(name)
        self.notes.append(Note.unused(f"{self._place(header)} is not read: {remedy}", warns=warns))

    def _place(self, header: str) -> str:
        return f"{self.table.name}, column {shown(header)}"
