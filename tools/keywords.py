"""Write the typed keywords of the public functions from the declarations of fields and options.

A type checker reads no declaration that is made at run time, so `Unpack` needs them spelt out.
Run this after any change to `FIELDS`, `OPTION_HELP` or `COLUMN_HELP`:

python -m tools.keywords
"""

import textwrap
from collections.abc import Iterable
from pathlib import Path

import harqopt
from harqopt.scenarios.fields import FIELDS, Field, Kind
from harqopt.scenarios.tables.options import OPTION_HELP
from harqopt.scenarios.transmissions.options import COLUMN_HELP

TARGET = Path(harqopt.__file__).parent / "scenarios" / "keywords.py"
# A docstring's text is wrapped so that, with its indent and its quotes, it fits Ruff's line.
_TEXT_WIDTH = 90
# `Policy.lookup` has parameters of these names, which its other keywords must not repeat.
_SNR_FIELDS = ("snr_db", "report_snr_db")
# Any other option is text.
_OPTION_TYPES = {
    "keep": "str | Iterable[str]",
    "sheet": "str | int | None",
    "header_row": "int | None",
    "snr_column": "str | int | None",
}

_OPENING = '''\
"""The keywords that the public functions take beside their own, for editors and type checkers.

`python -m tools.keywords` writes this file from `fields` and the options for reading tables. Change
those, and not this file. At run time the types check nothing: `grids.parse_axes` does.
"""

from collections.abc import Iterable, Mapping
from typing import Literal, SupportsFloat, TypeAlias, TypedDict

# This is a number, any list, range, array or Series of them, or a study's start, stop and step.
Numbers: TypeAlias = SupportsFloat | Iterable[SupportsFloat] | Mapping[str, float] | None
# This adds text in the syntax of flags, such as "0:30:5" or "1%".
Values: TypeAlias = Numbers | str | Iterable[SupportsFloat | str]
# This adds an axis of lists, each with a value for every round.
PerRound: TypeAlias = Values | Iterable[Iterable[SupportsFloat] | SupportsFloat | str]
'''


def module_text() -> str:
    """The whole of `scenarios/keywords.py`."""
    snrs = [FIELDS[name] for name in _SNR_FIELDS]
    others = [field for field in FIELDS.values() if field not in snrs]
    classes = [
        _class("FieldsBesideSnr", "TypedDict", "All fields but the SNRs.", map(_field, others)),
        _class("Fields", "FieldsBesideSnr", "The fields of a scenario.", map(_field, snrs)),
        _class("Reading", "TypedDict", "How to read a table.", map(_option, OPTION_HELP.items())),
        _class("LogReading", "Reading", "How to read a log.", map(_option, COLUMN_HELP.items())),
        _class("FieldsAndReading", "Fields, Reading", "What most public functions take.", []),
    ]
    return "\n\n".join([_OPENING, *classes])


def _class(name: str, bases: str, summary: str, entries: Iterable[str]) -> str:
    text = f'class {name}({bases}, total=False):\n    """{summary}"""\n'
    if body := "".join(entries):
        text += "\n" + textwrap.indent(body, "    ")
    return text


def _field(field: Field) -> str:
    unit = f" [{field.unit}]" if field.unit else ""
    meaning = f"{field.meaning}{unit}. Range: {field.range_text}. Default: {field.default_text}."
    return _entry(field.name, _type_of(field), meaning)


def _type_of(field: Field) -> str:
    if field.kind is Kind.CHOICE:
        # An editor offers the words. Any text is an Iterable[str], so "ir,chase" passes too.
        words = ", ".join(f'"{word}"' for word in field.choices)
        return f"Literal[{words}] | Iterable[str] | None"
    if field.kind is Kind.PER_ROUND:
        return "PerRound"
    # No type tells "0:1:0.1" from "high". A correlation is the one number that people name by such
    # a word, as 3GPP does for antennas, so it alone is typed without text.
    if field.name.partition("_")[0] == "rho":
        return "Numbers"
    return "Values"


def _option(declared: tuple[str, str]) -> str:
    name, meaning = declared
    return _entry(name, _OPTION_TYPES.get(name, "str | None"), meaning)


def _entry(name: str, annotation: str, meaning: str) -> str:
    """A key with the docstring that an editor shows for it."""
    return f'{name}: {annotation}\n"""{textwrap.fill(meaning, _TEXT_WIDTH)}"""\n'


if __name__ == "__main__":
    TARGET.write_text(module_text(), "utf-8")
