"""The options that settle what a table leaves ambiguous, such as its separator or its sheet.

Every command that reads a table has them as flags, and the Python functions as keywords. `--help`
imports this module, so it must not import NumPy.
"""

import codecs
from dataclasses import dataclass
from typing import Any, Self

from harqopt.errors import InputError
from harqopt.scenarios.text.problems import quoted

SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
# The lines above the header are held in memory. No real preamble comes near this many.
LAST_HEADER_ROW = 100_000

# This is the help of each option. Its flag is its name with dashes.
OPTION_HELP = {
    "snr_column": "The column that holds the SNRs, if it is not called snr_db.",
    "keep": "Pass this column through although its name is, or is close to, a field. Repeatable.",
    "encoding": "The text encoding of a table, such as cp1252 or shift_jis.",
    "separator": "What parts the columns: comma, semicolon, tab, space or a character.",
    "decimal": "The decimal mark of a table: '.' or ','.",
    "sheet": "The sheet of a workbook, by name or by number from 1.",
    "header_row": "The row that holds the column names, from 1.",
}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a table. Whatever is None is found from the file.

    >>> ReadOptions(keep=("rho_ds",), separator="tab").separator
    '\\t'
    """

    keep: tuple[str, ...] = ()
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    snr_column: str | None = None

    @classmethod
    def taken_from(cls, keywords: dict[str, Any]) -> Self:
        """Remove the options from a function's `keywords`, and return them."""
        return cls(**{name: keywords.pop(name) for name in OPTION_HELP if name in keywords})

    def __post_init__(self) -> None:
        # The class is frozen, so values get their inner form through `object.__setattr__`.
        keep: object = self.keep
        object.__setattr__(self, "keep", (keep,) if isinstance(keep, str) else tuple(self.keep))
        if self.snr_column is not None:
            # A column without a name goes by its number, which a caller may give as an int.
            object.__setattr__(self, "snr_column", str(self.snr_column))
        if self.separator is not None:
            object.__setattr__(self, "separator", _separator_character(self.separator))
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal: {quoted(self.decimal)} is not '.' or ','.")
        if self.header_row is not None and not 1 <= self.header_row <= LAST_HEADER_ROW:
            raise InputError(
                f"--header-row: {self.header_row} is outside 1 to {LAST_HEADER_ROW:,}."
            )
        if self.encoding is not None:
            _check_encoding(self.encoding)


def _separator_character(given: str) -> str:
    """The character that the user means by a name such as "tab", or by the character itself."""
    separator = SEPARATOR_NAMES.get(given.lower(), given)
    if len(separator) != 1 or separator in '"\r\n\0':
        raise InputError(
            f"--separator: {quoted(separator)} is not comma, semicolon, tab, space or "
            "another single character."
        )
    return separator


def _check_encoding(encoding: str) -> None:
    try:
        # The look-up also finds codecs that are not for text, such as base64. Encoding with one
        # of those fails.
        "".encode(codecs.lookup(encoding).name)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding: {quoted(encoding)} is not a text encoding. Common ones are "
            "utf-8, utf-16, cp1252 (Western Windows), cp1250, cp1251, gbk and shift_jis."
        ) from None
