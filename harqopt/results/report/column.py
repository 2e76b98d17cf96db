"""A column of a table by its distinct values, and the combinations of several."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from harqopt._arrays import BoolArray, IntArray
from harqopt.results.report.style import clipped
from harqopt.scenarios.fields import FIELDS, Kind
from harqopt.scenarios.text.cells import number_text

# A field's values are listed up to so many.
MAX_LISTED = 8


@dataclass(frozen=True, eq=False)
class Column:
    """An input: its distinct values, ascending, and which of them each row has.

    A level is a float, a row of floats for a per-round field, or text.
    """

    name: str
    levels: np.ndarray[Any, Any]
    codes: IntArray

    @classmethod
    def of(cls, name: str, values: np.ndarray[Any, Any]) -> Self:
        if values.ndim == 2 and values.shape[1] > 1:
            codes = combined([cls.of(name, column) for column in values.T], len(values))
            return cls(name, values[np.unique(codes, return_index=True)[1]], codes)
        numbers = values.dtype != object
        codes, levels = pd.factorize(values.ravel(), sort=numbers, use_na_sentinel=False)
        return cls(name, levels, codes)

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def is_scale(self) -> bool:
        """Whether the values are numbers that have a place on an axis."""
        wordy = self.name in FIELDS and FIELDS[self.name].kind in (Kind.BOOLEAN, Kind.CHOICE)
        numbers = self.levels.dtype != object and self.levels.ndim == 1
        return numbers and not wordy and bool(np.isfinite(self.levels).all())

    def holds(self, text: str) -> BoolArray:
        """Whether each row has this text."""
        return np.asarray((self.levels == str(text))[self.codes])

    def take(self, rows: IntArray) -> Self:
        """The column in `rows`, with only the levels that they have."""
        codes, kept = pd.factorize(self.codes[rows], sort=True)
        return type(self)(self.name, self.levels[kept], codes)

    def text(self, code: int) -> str:
        level = self.levels[code]
        if isinstance(level, str):
            return clipped(level, 40)
        numbers = [value for value in np.atleast_1d(level) if not np.isnan(value)]
        if self.name in FIELDS and FIELDS[self.name].kind in (Kind.BOOLEAN, Kind.CHOICE):
            return " ".join(str(FIELDS[self.name].plain(n)).lower() for n in numbers) or "empty"
        return " ".join(number_text(float(f"{n:.7g}")) for n in numbers) or "empty"

    def summary(self) -> str:
        """The values in a few words."""
        if len(self) <= MAX_LISTED:
            return ("; " if self.levels.ndim == 2 else ", ").join(map(self.text, range(len(self))))
        if self.levels.dtype == object or self.levels.ndim == 2:
            return f"{len(self):,} values"
        given = int(np.isfinite(self.levels).sum())
        span = f"{given:,} values from {self.text(0)} to {self.text(given - 1)}"
        return span + ", or empty" * (given < len(self))


def combined(columns: Iterable[Column], count: int) -> IntArray:
    """For each row, the rank of its combination of the columns' values."""
    codes, size = np.zeros(count, dtype=np.int64), 1
    for column in columns:
        if size * len(column) > 2**62:
            codes, distinct = pd.factorize(codes, sort=True)
            size = len(distinct)
        codes, size = codes * len(column) + column.codes, size * len(column)
    return np.asarray(pd.factorize(codes, sort=True)[0])


def values_text(columns: Iterable[Column], row: int) -> str:
    return ", ".join(f"{clipped(c.name, 30)} = {c.text(c.codes[row])}" for c in columns)
