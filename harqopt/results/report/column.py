"""A column of a table by its distinct values, and the combinations of several columns.

`rows` gives a table's inputs in this form. Grouping a million rows into curves or cases is then
arithmetic on integer codes, and only the few distinct values are ever turned into text.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from harqopt._arrays import BoolArray, IntArray
from harqopt.results.report.style import clipped
from harqopt.scenarios.fields import FIELDS, Kind
from harqopt.scenarios.text.cells import number_text

# Up to this many values of a field are listed. Of more, a page gives their number and range.
MAX_LISTED = 8
# The codes of combinations stay below this, so that they fit into 64 bits.
_MAX_CODE = 2**62
# A value that is text is clipped to this many characters.
_MAX_VALUE_LENGTH = 40
# A column's name is clipped to this many characters where it stands before a value.
_MAX_NAME_LENGTH = 30


@dataclass(frozen=True, eq=False)
class Column:
    """A column's distinct values, and which of them each row has: `levels[codes]` is the column.

    Attributes:
        levels: the distinct values, (levels,), or (levels, rounds) for a field with a value for
            each round. Numbers ascend, with NaN last. Texts are in the order of the table.
        codes: for each row, the index of its level, (rows,).
    """

    name: str
    levels: np.ndarray[Any, Any]
    codes: IntArray

    @classmethod
    def of(cls, name: str, values: np.ndarray[Any, Any]) -> Self:
        """The column with these `values`, in the shape (rows,) or (rows, rounds)."""
        if values.ndim == 2 and values.shape[1] > 1:
            by_round = [cls.of(name, column) for column in values.T]
            codes = combined(by_round, len(values))
            _, first_rows = np.unique(codes, return_index=True)
            return cls(name, values[first_rows], codes)
        is_numeric = values.dtype != object
        codes, levels = pd.factorize(values.ravel(), sort=is_numeric, use_na_sentinel=False)
        return cls(name, levels, codes)

    def __len__(self) -> int:
        """The number of distinct values, not of rows."""
        return len(self.levels)

    @property
    def is_scale(self) -> bool:
        """Whether the values are numbers that have a place on an axis."""
        if self._is_choice or self.levels.dtype == object or self.levels.ndim != 1:
            return False
        return bool(np.isfinite(self.levels).all())

    @property
    def _is_choice(self) -> bool:
        """Whether this is a field whose numbers stand for words, such as true or chase."""
        return self.name in FIELDS and FIELDS[self.name].kind in (Kind.BOOLEAN, Kind.CHOICE)

    def holds(self, text: str) -> BoolArray:
        """Whether each row has this text."""
        return np.asarray((self.levels == str(text))[self.codes])

    def take(self, rows: IntArray) -> Self:
        """The column in `rows`, with only the levels that they have."""
        codes, present_levels = pd.factorize(self.codes[rows], sort=True)
        return type(self)(self.name, self.levels[present_levels], codes)

    def text(self, code: int) -> str:
        """The level `code` in words."""
        level = self.levels[code]
        if isinstance(level, str):
            return clipped(level, _MAX_VALUE_LENGTH)
        numbers = [value for value in np.atleast_1d(level) if not np.isnan(value)]
        if self._is_choice:
            words = [str(FIELDS[self.name].plain(number)).lower() for number in numbers]
        else:
            words = [number_text(float(f"{number:.7g}")) for number in numbers]
        return " ".join(words) or "empty"

    def summary(self) -> str:
        """The values in a few words."""
        is_per_round = self.levels.ndim == 2
        if len(self) <= MAX_LISTED:
            separator = "; " if is_per_round else ", "
            return separator.join(self.text(code) for code in range(len(self)))
        if self.levels.dtype == object or is_per_round:
            return f"{len(self):,} values"
        finite_count = int(np.isfinite(self.levels).sum())
        range_text = f"{finite_count:,} values from {self.text(0)} to {self.text(finite_count - 1)}"
        if finite_count < len(self):
            return f"{range_text}, or empty"
        return range_text


def combined(columns: Iterable[Column], row_count: int) -> IntArray:
    """For each row, the rank of its combination of the columns' values, (rows,).

    The ranks run from 0 without a gap, so the greatest is one less than the number of combinations.
    Each column's code is one digit of a mixed-radix number, and those numbers are then ranked.
    """
    codes = np.zeros(row_count, dtype=np.int64)
    code_count = 1
    for column in columns:
        if code_count * len(column) > _MAX_CODE:
            # Ranking the codes so far makes them small enough to take another digit.
            codes, distinct = pd.factorize(codes, sort=True)
            code_count = len(distinct)
        codes = codes * len(column) + column.codes
        code_count *= len(column)
    return np.asarray(pd.factorize(codes, sort=True)[0])


def values_text(columns: Iterable[Column], row: int) -> str:
    """The values of one row, as in `m = 2, rho = 0.5`."""
    return ", ".join(
        f"{clipped(column.name, _MAX_NAME_LENGTH)} = {column.text(column.codes[row])}"
        for column in columns
    )
