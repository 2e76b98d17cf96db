"""The columns of a site list that are, or are nearly, an optional field.

None of them may stop a table that ran before there was such a field: see `effects`.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS, RATE_FIELDS, Field, Purpose
from harqopt.scenarios.link import effects
from harqopt.scenarios.radio import LinkOptions
from harqopt.scenarios.tables.headers import OPTIONAL_COLUMNS
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.tables.units import takes_unit, unit_rule
from harqopt.scenarios.text.problems import Problems, quoted, shown

_REPORT = {"report_snr_db", "report_age_ms"}
# Site lists often hold these for reasons of their own, even under the field's very name.
_ORDINARY = {"prbs", "scs_khz", "bandwidth_mhz"}


@dataclass
class OptionalColumns:
    """Sorts out the `headers` of a table that are no other field.

    Attributes:
        basic: the other fields that are read, by header.
        flags: the fields that flags give.
        correlated: whether the rounds have their correlation without a Doppler shift, or need none.
        rayleigh: whether the direct link has m = 1 throughout, as a line of sight needs.
        found: the header of each field that is read or replaced; set by `read`, as are the rest.
        values: of each field that is read.
        notes: on the columns that are not read, although they might seem to be.
    """

    table: Table
    basic: Mapping[str, Field]
    flags: Collection[str]
    radio: LinkOptions
    purpose: Purpose
    correlated: bool
    rayleigh: bool
    found: dict[str, str] = field(default_factory=dict)
    values: dict[str, FloatArray] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def read(self, headers: Collection[str], problems: Problems) -> None:
        """Read the columns that have an effect. Their bad cells go to `problems`."""
        named, doubts = self._sorted(headers)
        for name in [name for name in named if self._may_be_unmeant(name, named[name])]:
            if not self._lacking(name, named) and (fault := self._first_fault(name, named[name])):
                warns = not self._is_incidental(name)
                self.notes.append(
                    Note.unused(
                        f"{fault} So the column is not read, and passes through.", warns=warns
                    )
                )
                del named[name]
        for name, header in named.items():
            if name in self.flags or not (need := self._lacking(name, named)):
                self.found[name] = header
            elif self._seems_applied(name, header) and not any(
                other in _REPORT and name in _REPORT for other, _ in doubts
            ):
                self.notes.append(
                    Note.unused(
                        f"{self._place(header)}: not read, as it has no effect without {need}."
                    )
                )
        for name, header in doubts:
            pair = [other for other, _ in doubts if {name, other} <= _REPORT]
            if name not in self.flags and not self._lacking(name, [*named, *pair]):
                self._doubt(name, header, named.get(name))
        read = {name: header for name, header in self.found.items() if name not in self.flags}
        missing = [read[name] for name in RATE_FIELDS if name in read]
        parsed = self.table.parse(
            {h: FIELDS[n] for n, h in read.items()}, problems, missing=missing, beside=self.basic
        )
        self.values = {name: parsed[header] for name, header in read.items()}

    def _sorted(self, headers: Collection[str]) -> tuple[dict[str, str], list[tuple[str, str]]]:
        """The header of each field, and the pairs of a field and a header that may mean it."""
        named: dict[str, str] = {}
        doubts = []
        for header in sorted(headers, key=lambda header: header not in FIELDS):
            unit = self.table.units.get(header, "")
            exact = OPTIONAL_COLUMNS.field_of(header) or (
                OPTIONAL_COLUMNS.field_of(f"{header} ({unit})") if unit else None
            )
            if exact and exact.name not in named and (not unit or takes_unit(exact, unit)):
                named[exact.name] = header
            elif meant := exact or OPTIONAL_COLUMNS.meant_by(header)[0]:
                doubts.append((meant.name, header))
        return named, doubts

    def _lacking(self, name: str, beside: Collection[str]) -> str | None:
        given = {*(found.name for found in self.basic.values()), *self.flags, *beside, name}
        # A correlation that needs no Doppler shift is as good as rho.
        given |= {"rho"} if self.correlated else set()
        return effects.missing_prerequisite(name, given, self.radio, self.purpose)

    def _seems_applied(self, name: str, header: str) -> bool:
        """Whether a column that is not read could be taken for the field `name`."""
        if name == "rate_index":  # it only labels the rate beside it
            return False
        if header == name and name not in _ORDINARY:
            return True
        is_filled = self.table.cells[header].null_count < len(self.table)
        return is_filled and self._first_fault(name, header) is None

    def _is_incidental(self, name: str) -> bool:
        return name not in self.flags and effects.is_incidental(name, self.radio)

    def _may_be_unmeant(self, name: str, header: str) -> bool:
        """Whether a bad cell is to leave its column unread, rather than stop a run that worked."""
        return self._is_incidental(name) or not (header == name or self._is_asked)

    @property
    def _is_asked(self) -> bool:
        """Whether the run names a modem, a fading or an optional field, or lacks a correlation."""
        flagged = any(FIELDS[flag].optional for flag in self.flags)
        return bool(self.radio.describe()) or flagged or not self.correlated

    def _first_fault(self, name: str, header: str) -> str | None:
        try:
            self.table.parse({header: FIELDS[name]}, beside=self.basic)
        except InputError as error:
            return str(error).partition("\n")[0]
        law = FIELDS[name].law
        is_full = not self.table.cells[header].null_count
        if law and law.needs_rayleigh and not self.rayleigh and is_full:
            return f"{self._place(header)}: {law.noun} needs m = 1 on the direct link."
        return None

    def _doubt(self, name: str, header: str, read_as: str | None) -> None:
        """Tell of a column that would have had an effect, had it been read."""
        meant = FIELDS[name]
        unit = self.table.units.get(header) or OPTIONAL_COLUMNS.meant_by(header)[1]
        wrong_unit = bool(unit) and not takes_unit(meant, unit)
        if read_as is not None:
            if OPTIONAL_COLUMNS.recognises(header):
                why = f"{quoted(read_as)} is {name} already"
                self.notes.append(
                    Note.unused(f"{self._place(header)}: not read, as {why}.", warns=True)
                )
            return
        why = (
            f"{unit_rule(meant)}, not {quoted(unit)}. Convert the column and call it {name}"
            if wrong_unit
            else f"not a field. Did you mean {name}? Rename it"
        )
        remedy = f"{why}, or pass it through with --keep {quoted(header)}."
        # Only a run that could not have worked before is stopped.
        is_lost = name == "doppler_hz" and not self.correlated
        if is_lost or (wrong_unit and self._is_asked and not self._is_incidental(name)):
            raise InputError(f"{self._place(header)}: {remedy}")
        warns = not self._is_incidental(name)
        self.notes.append(Note.unused(f"{self._place(header)} is not read: {remedy}", warns=warns))

    def _place(self, header: str) -> str:
        return f"{self.table.name}, column {shown(header)}"
