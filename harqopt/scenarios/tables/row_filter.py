"""Which rows below a header hold data, among comments, ruled lines and repeated headers.

`rows.TableBuilder` passes all rows through one `RowFilter`, in as many parts as it likes. The
filter counts what it skips or mends, and gives notes on that at the end.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.scenarios.tables.find_header import (
    ONE_EMPTY_CELL,
    RULE_MARKS,
    Header,
    Request,
    TextRow,
    is_blank,
    is_numeric,
    is_rule,
)
from harqopt.scenarios.tables.other_lines import RowShape
from harqopt.scenarios.text.cells import is_unmeasured
from harqopt.scenarios.text.problems import MAX_REPORTED, listed, quoted

# A ruled line or a code fence has one of these as its second character.
_RULE_STARTS = frozenset(RULE_MARKS + "`~ :")
# A log may lose this share of its rows to lines that were cut off or ran together. More than that
# is a fault of the layout, and leaving them out could bias a result.
_DAMAGED_SHARE = 0.01
# The reading of a log that will be refused stops at this many damaged rows, to bound the memory.
_MAX_DAMAGED = 100_000


@dataclass
class Tally:
    """A count of rows, with the numbers of as many as a note lists."""

    count: int = 0
    first: list[int] = field(default_factory=list)

    def add(self, number: int) -> None:
        self.count += 1
        if len(self.first) <= MAX_REPORTED:
            self.first.append(number)


class RowFilter:
    """Keeps the rows that hold data.

    Args:
        header: the table's header.
        heading: the cells of the rows above the data, which joined files and consoles repeat.
        below: the first rows below the header.
        request: what the caller asks for.
        separator: that of a text file, whose rows must then be as long as the header.
    """

    def __init__(
        self,
        header: Header,
        heading: list[list[Any]],
        below: Sequence[TextRow],
        request: Request,
        separator: str,
    ) -> None:
        self._request = request
        self._separator = separator
        self._heading = heading
        self._names = [name.strip().lower() for name in header.names]
        self._is_read = [request.known(name) for name in header.names]
        self._min_cells = _min_cells(self._is_read, separator)
        self.heading_starts = {cells[0] for cells in heading}
        # Only the rows of a log in text have a shape, by which other lines are told.
        self.shape = None
        if request.is_log and separator:
            rows = [record.cells for record in below if not record.marked]
            self.shape = RowShape.of(rows, self._is_read, separator)
        self.ruled = Tally()
        self.other = Tally()
        self._comments = Tally()
        self._repeated = Tally()
        self._changed_headers = Tally()
        self._short = Tally()
        self._padded = Tally()
        # This has the number of cells in each row of the wrong length, by the row's number.
        self._wrong_lengths: dict[int, int] = {}

    def data_rows(self, records: Iterable[TextRow]) -> Iterator[TextRow]:
        """Those of `records` that hold data, with no more cells than the header in a text file."""
        is_read, shape = self._is_read, self.shape
        width = len(is_read)
        for record in records:
            number, cells, marked = record
            first = cells[0] if cells else ""
            if marked and _is_comment(cells, is_read):
                self._comments.add(number)
                continue
            if first in self.heading_starts and self._repeats_heading(cells):
                self._repeated.add(number)
                continue
            # Nearly every row passes this quick test, so it is neither blank nor ruled.
            text = str(first)
            if not (len(cells) == width and text.strip() and text[1:2] not in _RULE_STARTS):
                mended = self._mended(record)
                if mended is None:
                    continue
                record = mended
            if shape is not None and shape.is_other_line(record.cells):
                is_header = self._is_changed_header(record.cells)
                (self._changed_headers if is_header else self.other).add(number)
                continue
            if self._separator and self._min_cells <= len(record.cells) < width:
                self._short.add(number)
            yield record

    def finish(self, rows: int) -> list[Note]:
        """Notes on what was skipped or mended, once all the `rows` of data have been taken.

        Rows of the wrong length go to the request's problems, unless they are a few of a log's.
        """
        skipped = {
            "comment": self._comments,
            "repeated header": self._repeated,
            "ruled line": self.ruled,
            "other line": self.other,
        }
        notes = [
            Note.unused(f"skipped {counted(tally.count, noun)}: row {listed(tally.first)}.")
            for noun, tally in skipped.items()
            if tally.count
        ]
        if self._changed_headers.count:
            notes.append(
                Note.suspect(
                    f"another header stands in row {listed(self._changed_headers.first)}, but the "
                    "rows below it are read by the first, so the columns may be mixed up. Split "
                    "the file there.",
                    warns=True,
                )
            )
        if self._short.count:
            where = listed(self._short.first)
            notes.append(Note.guess(f"took the missing last cells as empty in row {where}."))
        if self._padded.count:
            notes.append(
                Note.guess(
                    f"dropped the blank cells that made {counted(self._padded.count, 'row')} "
                    f"longer than the header: row {listed(self._padded.first)}.",
                    # The extra cell could also come from a decimal comma.
                    warns=self._separator == ",",
                )
            )
        damaged = list(self._wrong_lengths)
        if self.shape is None or not rows or len(damaged) > max(1, _DAMAGED_SHARE * rows):
            self._request.problems.add(damaged, self._fault)
        elif damaged:
            notes.append(
                Note.unused(
                    f"left out {counted(len(damaged), 'row')} without the header's "
                    f"{counted(len(self._is_read), 'cell')}, as if cut off or run together: row "
                    f"{listed(damaged)}.",
                    warns=True,
                )
            )
        return notes

    def _repeats_heading(self, cells: list[Any]) -> bool:
        return cells in self._heading and not _has_values(cells, self._is_read)

    def _is_changed_header(self, cells: list[str]) -> bool:
        """Whether a line that is no row is a header with another name for a column that is read."""
        names = [cell.strip().lower() for cell in cells]
        if 2 * sum(name in self._names for name in names) < len(names):
            return False
        return list(compress(names, self._is_read)) != list(compress(self._names, self._is_read))

    def _mended(self, record: TextRow) -> TextRow | None:
        """A row that failed the quick test, without its blank extra cells; None if it is no row."""
        number, cells, _ = record
        width = len(self._is_read)
        is_missing_value = width == 1 and cells == ONE_EMPTY_CELL
        if not is_missing_value and is_blank(cells):
            return None
        if is_rule(cells) and not _is_data(cells, self._is_read, self._separator):
            self.ruled.add(number)
            return None
        if len(cells) == width or not self._separator:
            return record
        is_long_enough = len(cells) >= self._min_cells or self._request.may_be_short(cells)
        if is_long_enough and is_blank(cells[width:]):
            return TextRow(number, cells[:width])
        if self._request.is_log or self._separator != ",":
            kept = without_blank_extras(cells, width)
            if kept is not None:
                self._padded.add(number)
                return TextRow(number, kept)
        if self.shape is not None and not self.shape.is_damaged_row(cells):
            self.other.add(number)
            return None
        self._wrong_lengths[number] = len(cells)
        if self.shape is not None and len(self._wrong_lengths) >= _MAX_DAMAGED:
            self._request.problems.add(self._wrong_lengths, self._fault)
            self._request.problems.refuse()
        return None

    def _fault(self, number: int) -> str:
        fault = _length_fault(self._wrong_lengths[number], len(self._is_read), self._separator)
        return f"{self._request.name}, row {number}: {fault}"


def without_blank_extras(cells: list[str], width: int) -> list[str] | None:
    """A long row cut to `width` by dropping blank cells, or None if it is unclear which to drop.

    >>> without_blank_extras(["a", "", " ", "1"], 3), without_blank_extras(["", "a", "", "1"], 3)
    (['a', '', '1'], None)
    """
    if len(cells) <= width:
        return None
    without_spaces = [cell for cell in cells if not cell.isspace()]
    filled = [cell for cell in without_spaces if cell]
    return next((kept for kept in (without_spaces, filled) if len(kept) == width), None)


def _min_cells(is_read: Sequence[bool], separator: str) -> int:
    """The cells that a row needs. It may stop after the last column that is read."""
    if separator == " ":
        # Between spaces there is no telling which cell is missing.
        return len(is_read)
    return max((position + 1 for position, read in enumerate(is_read) if read), default=0)


def _has_values(cells: Sequence[Any], is_read: Sequence[bool]) -> bool:
    """Whether a row is a full one with a number in every column that is read."""
    if len(cells) != len(is_read) or not any(is_read):
        return False
    return all(map(is_numeric, compress(cells, is_read)))


def _is_data(cells: Sequence[Any], is_read: Sequence[bool], separator: str) -> bool:
    """Whether a row that starts as a ruled line does is data; `---` may stand for no value."""
    if separator == " ":
        # Spaces split a caption such as "=== run 2 ===" into cells, of which one is a number.
        starts_as_caption = len(cells[0]) > len("---") or any(map(str.isalpha, cells))
        is_caption = starts_as_caption and cells[-1].endswith(tuple(RULE_MARKS))
        if is_caption or len(cells) != len(is_read):
            return False
    return any(map(is_numeric, compress(cells, is_read)))


def _is_comment(cells: Sequence[Any], is_read: Sequence[bool]) -> bool:
    """Whether a row that starts with a comment mark is one; a site may be called #12."""
    first = cells[0].strip()
    if first.strip("#") and is_unmeasured(first):
        # The cell is a spreadsheet's error, such as #N/A.
        return False
    has_space_after_mark = first.lstrip("#/%")[:1].isspace()
    if is_read[0] or len(cells) < len(is_read) or has_space_after_mark:
        return True
    return not any(is_numeric(cell) or is_unmeasured(cell) for cell in cells[1:])


def _length_fault(length: int, width: int, separator: str) -> str:
    """The message for a row of `length` cells under a header of `width`."""
    if length < width:
        remedy = "Complete the row; an empty cell still needs its separator."
    else:
        remedy = f"Put quotes around text that holds {quoted(separator)}."
        if separator == ",":
            remedy += " Decimal commas need semicolons between the cells."
    return f"{counted(length, 'cell')} under a header of {width}. {remedy}"
