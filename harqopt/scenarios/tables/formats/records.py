"""From lines of text to rows of cells, under a given separator.

The csv module splits at a character such as a comma. Spaces need rules of their own, since a run of
them is one separator, and `SNR (dB)` is one cell. `dialect` finds the separator, and
`rows.TableBuilder` takes the rows from here.
"""

import csv
import re
from collections.abc import Iterable, Iterator

from harqopt.errors import InputError
from harqopt.scenarios.tables.columns import LONGEST_CELL
from harqopt.scenarios.tables.find_header import COMMENT_MARKS, MAX_COLUMNS, TextRow
from harqopt.scenarios.tables.units import unit_in_cell

# A word between spaces is either text in quotes, which is the first group, or bare.
_SPACED_WORD = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_UNIT_OF_A_NAME = re.compile(r"[(\[][^\d()\[\]]+[)\]]|dB|%")
# Consoles draw these between columns.
_BARS = ("|", "||", "│")
# Joined files keep their byte-order marks, and old ones end in Ctrl-Z.
STRAY_MARKS = "\ufeff\x1a"


def split_records(
    lines: Iterable[str], separator: str, name: str, padded: bool, rows_above: int = 0
) -> Iterator[TextRow]:
    """The rows of the file `name` that follow `rows_above`, numbered as a spreadsheet would.

    With `padded`, spaces after a separator are dropped. Between spaces it means that every word is
    a cell, even `(%)`, which otherwise is the unit of the one before.
    """
    if separator == " ":
        numbered = enumerate(lines, rows_above + 1)
        return (spaced_record(number, line, padded) for number, line in numbered)
    return _csv_records(lines, separator, name, padded, rows_above)


def records_until_broken(
    lines: list[str], separator: str, padded: bool = False
) -> Iterator[TextRow]:
    """The records up to any broken one, which the real reading then reports."""
    try:
        yield from split_records(lines, separator, "", padded)
    except InputError:
        return


def _csv_records(
    lines: Iterable[str], separator: str, name: str, padded: bool, rows_above: int
) -> Iterator[TextRow]:
    number = rows_above
    # These are the lines of the row that the csv module is reading. A quoted cell may span several.
    row_lines: list[str] = []

    def feed() -> Iterator[str]:
        for line in lines:
            if not row_lines:
                line = line.lstrip(STRAY_MARKS)
                if line.startswith("# "):
                    # A stray quote in a comment must not swallow the rows below it.
                    line = line.replace('"', "")
            row_lines.append(line)
            yield line
        # If the reader is still inside a row, its quote never closed. The extra line makes that row
        # count as one of several lines, which the strict reader below then refuses.
        row_lines.append("")

    try:
        for cells in csv.reader(feed(), delimiter=separator, skipinitialspace=padded):
            if len(row_lines) > 1:
                # Only a properly quoted cell may span lines, or rows could vanish into it. The
                # strict reader raises an error for any other.
                next(
                    csv.reader(row_lines, delimiter=separator, skipinitialspace=padded, strict=True)
                )
            first_line = row_lines[0]
            marked = first_line.lstrip(" ").startswith(COMMENT_MARKS)
            # A spreadsheet saves a comment that holds the separator in quotes.
            is_quoted_comment = first_line.startswith('"# ') and not any(cells[1:])
            number += 1
            row_lines.clear()
            yield TextRow(number, cells, marked or is_quoted_comment)
    except csv.Error as error:
        if "field limit" in str(error):
            raise InputError(
                f"{name}, row {number + 1}: a cell has more than the limit of {LONGEST_CELL:,} "
                "characters. Shorten it or, if a quote was left open, close that."
            ) from None
        raise InputError(
            f"{name}, row {number + 1}: broken quoting ({error}). Close the quote, and double "
            "any quote inside quoted text."
        ) from None


def spaced_record(number: int, line: str, units_apart: bool) -> TextRow:
    """A line split at spaces. A unit joins the word before it, unless `units_apart`.

    >>> spaced_record(1, '# site "mean gain" | SNR (dB)', units_apart=False).cells
    ['# site', 'mean gain', 'SNR (dB)']
    """
    line = line.lstrip(STRAY_MARKS)
    words = [(quoted, bare) for quoted, bare in _SPACED_WORD.findall(line) if bare not in _BARS]
    cells = [bare or quoted.replace('""', '"') for quoted, bare in words]
    may_have_units = _UNIT_OF_A_NAME.search(line) is not None
    is_units_row = may_have_units and _are_units(words)
    if may_have_units and not units_apart and not is_units_row:
        cells = _with_units_joined(cells, words)

    marked = line.lstrip().startswith(COMMENT_MARKS)
    if marked and len(cells) > 1 and cells[0] in COMMENT_MARKS:
        # A comment mark is no cell of its own, but in a row of units a % is the first unit.
        is_percent_unit = is_units_row and cells[0] == "%"
        if not is_percent_unit:
            cells[:2] = [" ".join(cells[:2])]
    return TextRow(number, cells, marked)


def _are_units(words: list[tuple[str, str]]) -> bool:
    """Whether every word could stand in a row of units."""
    if len(words) > MAX_COLUMNS:
        return False
    return all(unit_in_cell(quoted or bare) is not None for quoted, bare in words)


def _with_units_joined(cells: list[str], words: list[tuple[str, str]]) -> list[str]:
    """The cells, with each unit that is not in quotes joined to the name or number before it."""
    groups: list[list[str]] = []
    for cell, (_, bare) in zip(cells, words, strict=True):
        if groups and _UNIT_OF_A_NAME.fullmatch(bare):
            groups[-1].append(cell)
        else:
            groups.append([cell])
    return [" ".join(group) for group in groups]
