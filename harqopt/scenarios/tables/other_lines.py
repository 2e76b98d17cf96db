"""Telling the rows of a log from the other lines that its program printed among them.

The first rows show which columns hold values. A line with words in their place is another line, and
`row_filter` skips it. A row with one bad cell is still a row, so that the cell is reported.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pyarrow as pa

from harqopt.scenarios.tables.find_header import is_numeric
from harqopt.scenarios.text.cells import is_unmeasured

# A value may have a unit such as dB or k, but no run of this many letters.
_LETTERS = re.compile(r"[^\W\d_]{3}")


def is_word(cell: str) -> bool:
    """Whether a cell is text, and neither a value nor the lack of one.

    >>> [is_word(cell) for cell in ("up", "12:00 radio is up", "17k", "3 dB", "n/a", "")]
    [True, True, False, False, False, False]
    """
    if is_numeric(cell) and not _LETTERS.search(cell):
        return False
    return bool(cell.strip()) and not is_unmeasured(cell)


@dataclass(frozen=True)
class RowShape:
    """Where the rows of a log have their values.

    Attributes:
        width: the number of columns.
        values: the positions of the columns that mostly hold values.
        read: those of `values` that the caller reads.
        spaced: whether spaces part the cells, so that any sentence falls into cells too.
    """

    width: int
    values: list[int]
    read: list[int]
    spaced: bool

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], is_read: Sequence[bool], separator: str) -> Self:
        """The shape of those `rows` that are full, and have a number in a column that is read."""
        width = len(is_read)
        read = [position for position in range(width) if is_read[position]]
        # Without a known column the rows are still told, so that the caller can list the columns.
        read = read or list(range(width))
        full = [
            cells
            for cells in rows
            if len(cells) >= width and any(is_numeric(cells[position]) for position in read)
        ]
        values = [
            position
            for position in range(width)
            if 2 * sum(is_numeric(cells[position]) for cells in full) > len(full)
        ]
        return cls(width, values, [p for p in read if p in values], separator == " ")

    def is_other_line(self, cells: Sequence[str]) -> bool:
        """Whether a line that has enough cells for a row is none."""
        if not self.read or self.width == 1:
            return False
        if self.spaced:
            # Nearly every row passes this quick test.
            if is_numeric(cells[self.values[0]]) and is_numeric(cells[self.values[-1]]):
                return False
        elif not all(is_word(cells[position]) for position in self.read if position < len(cells)):
            return False
        words, present = self._count_words(cells)
        return 2 * words > present and (words > 1 or len(cells) < self.width)

    def is_damaged_row(self, cells: Sequence[str]) -> bool:
        """Whether a line of the wrong length has values where a row has, from either end."""
        if not self.read:
            return True
        words, present = self._count_words(cells)
        if 2 * words < present:
            return True
        return len(cells) > self.width and self._count_words(cells[-self.width :])[0] == 0

    def may_hold_other_lines(self, cells: pa.Table) -> bool:
        """Whether `is_other_line` could hold for any row of a table that is not `spaced`."""
        if not self.read or self.width == 1:
            return False
        columns = [cells.column(position) for position in self.read]
        if any(map(_are_numbers, columns)):
            return False
        return all(any(map(is_word, c.drop_null().unique().to_pylist())) for c in columns)

    def _count_words(self, cells: Sequence[str]) -> tuple[int, int]:
        """How many of the columns of values hold a word, and how many of them the line reaches."""
        present = [cells[position] for position in self.values if position < len(cells)]
        return sum(map(is_word, present)), len(present)


def _are_numbers(column: pa.ChunkedArray) -> bool:
    try:
        column.cast(pa.float64())
    except pa.ArrowInvalid:
        return False
    return True
