"""What a table of thresholds says that it is for, in columns with one value throughout."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

from harqopt._arrays import FloatArray
from harqopt._text import WARNING
from harqopt.scenarios.cells import tidy
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.problems import shown
from harqopt.scenarios.radio import FadingKind, ModemKind
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.readers.headers import SCENARIO_COLUMNS, header_key
from harqopt.scenarios.readers.thresholds import ThresholdFile, Thresholds, field_of_label

# Fields that say the same in different ways. One that the user gives displaces the others.
_RIVALS = ({"rho", "speed_kmh", "doppler_hz"}, {"block_bits", "prbs"})
_MOTION = {"speed_kmh", "doppler_hz"}
_CHOICES: dict[str, Collection[str]] = {
    "rate_set": RATE_SETS,
    "modem": [kind.value for kind in ModemKind],
    "fading": [kind.value for kind in FadingKind],
}


@dataclass(frozen=True, eq=False)
class StatedPurpose:
    """The fields and choices of one table, but for those that the user gives.

    Attributes:
        values: by field, its value as in `Batch.given`.
        choices: by option, a name that it takes.
        notes: on the columns that seem to apply, and do not.
    """

    values: Mapping[str, FloatArray]
    choices: Mapping[str, str]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, file: ThresholdFile, one: Thresholds, given: Collection[str]) -> Self:
        """Read the columns of `one` that name none of the fields and options `given`."""
        table, sent = file.table, one.rows[one.index >= 0]
        settled = {*given}.union(*(rivals for rivals in _RIVALS if rivals & {*given}))
        taken = (file.index_header, file.snr_header, *one.labels, *table.kept())
        cells = {h: table.cells[h].take(sent).unique() for h in table.headers if h not in taken}
        single = {h: own[0].as_py() for h, own in cells.items() if len(own) == 1}
        stated = [h for h in single if single[h] is not None and field_of_label(h)]
        headers = SCENARIO_COLUMNS.match(stated, table.name)
        if not _MOTION & {*given, *(headers.keys() - settled)}:
            settled |= {"carrier_ghz", "rtt_ms"}  # they have no effect then
        read = {name: header for name, header in headers.items() if name not in settled}
        parsed = table.parse({header: FIELDS[name] for name, header in read.items()})
        choices = {
            name: word
            for name, words in _CHOICES.items()
            for header, cell in single.items()
            if header_key(header) == header_key(name) and (word := tidy(str(cell))) in words
            if name not in given
        }
        notes = list(_on_varying(table.name, [h for h in cells if h not in single], settled))
        if choices.get("modem") == ModemKind.CURVES:
            del choices["modem"]
            notes.append(f"{WARNING}{table.name} was built on BLER curves. Give them as --modem.")
        values = {name: parsed[header][sent[0]] for name, header in read.items()}
        return cls(values, choices, tuple(notes))


def _on_varying(name: str, headers: list[str], settled: Collection[str]) -> Iterator[str]:
    for header in headers:
        field = field_of_label(header)
        if field and field.name not in (*settled, "snr_db") and header != "M":  # as in M-QAM
            remedy = "--prbs" if field.name == "block_bits" else field.flag
            yield (
                f"{WARNING}{name}, column {shown(header)}: not read, as it changes within a table. "
                f"Give {remedy}."
            )
