"""The options that settle what a table leaves ambiguous. No numpy here: `--help` uses them."""

import codecs
from dataclasses import dataclass
from typing import Any, Self

from harqopt.errors import InputError
from harqopt.scenarios.text.problems import quoted

SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
# Far below any real preamble; the lines above the header are held in memory.
_LAST_HEADER_ROW = 100_000

# The help of each option's flag, which is its name with dashes.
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
        """The options among a function's `keywords`, which lose them."""
        return cls(**{name: keywords.pop(name) for name in OPTION_HELP if name in keywords})

    def __post_init__(self) -> None:
        keep: object = self.keep
        object.__setattr__(self, "keep", (keep,) if isinstance(keep, str) else tuple(self.keep))
        if self.snr_column is not None:  # a column without a name goes by its number
            object.__setattr__(self, "snr_column", str(self.snr_column))
        if self.separator is not None:
            separator = SEPARATOR_NAMES.get(self.separator.lower(), self.separator)
            if len(separator) != 1 or separator in '"\r\n\0':
                raise InputError(
                    f"--separator: {quoted(separator)} is not comma, semicolon, tab, space or "
                    "another single character."
                )
            object.__setattr__(self, "separator", separator)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal: {quoted(self.decimal)} is not '.' or ','.")
        if self.header_row is not None and not 1 <= self.header_row <= _LAST_HEADER_ROW:
            raise InputError(
                f"--header-row: {self.header_row} is outside 1 to {_LAST_HEADER_ROW:,}."
            )
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding: {quoted(self.encoding)} is not a text encoding. Common ones are "
                    "utf-8, utf-16, cp1252 (Western Windows), cp1250, cp1251, gbk and shift_jis."
                ) from None
