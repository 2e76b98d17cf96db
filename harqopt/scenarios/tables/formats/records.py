"""From lines of text to rows of cells, and finding the separator that parts them."""

import csv
import math
import re
from collections.abc import Iterable, Iterator

from harqopt.errors import InputError
from harqopt.scenarios.tables.columns import LONGEST_CELL
from harqopt.scenarios.tables.find_header import (
    COMMENT_MARKS,
    MAX_COLUMNS,
    Header,
    Request,
    TextRow,
    find_header,
    is_rule,
    leading,
)
from harqopt.scenarios.tables.units import unit_in_cell

# In order of preference where they read a file equally well.
_SEPARATORS = (",", ";", "\t", "|", " ")
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')
_UNIT_OF_A_NAME = re.compile(r"[(\[][^\d()\[\]]+[)\]]|dB|%")
_BARS = ("|", "||", "│")
# Joined files keep their byte-order marks, and old ones end in Ctrl-Z.
STRAY_MARKS = "\ufeff\x1a"


def split_records(
    lines: Iterable[str], separator: str, name: str, padded: bool
) -> Iterator[TextRow]:
    """Rows as a spreadsheet numbers them.

    With `padded`, spaces after a separator are dropped. Between spaces it means that every word is
    a cell, even `(%)`, which otherwise is the unit of the one before.
    """
    if separator == " ":
        yield from (_spaced_record(number, line, padded) for number, line in enumerate(lines, 1))
        return
    number, row_lines = 0, list[str]()

    def feed() -> Iterator[str]:
        for line in lines:
            # A stray quote in a comment must not swallow the rows below it.
            text = line if row_lines else line.lstrip(STRAY_MARKS)
            is_remark = not row_lines and text.startswith("# ")
            row_lines.append(text.replace('"', "") if is_remark else text)
            yield row_lines[-1]
        row_lines.append("")  # if the reader is still inside a row, its quote never closed

    try:
        for cells in csv.reader(feed(), delimiter=separator, skipinitialspace=padded):
            if len(row_lines) > 1:
                # Only a properly quoted cell may span lines, lest rows vanish into it.
                next(
                    csv.reader(row_lines, delimiter=separator, skipinitialspace=padded, strict=True)
                )
            marked = row_lines[0].lstrip(" ").startswith(COMMENT_MARKS)
            # A spreadsheet saves a comment that holds the separator in quotes.
            marked = marked or (row_lines[0].startswith('"# ') and not any(cells[1:]))
            number += 1
            row_lines.clear()
            yield TextRow(number, cells, marked)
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


def _spaced_record(number: int, line: str, apart: bool) -> TextRow:
    line = line.lstrip(STRAY_MARKS)
    found = [cell for cell in _SPACED_CELL.findall(line) if cell[1] not in _BARS]
    cells = [bare or quoted.replace('""', '"') for quoted, bare in found]
    marked = line.lstrip().startswith(COMMENT_MARKS)
    may_have_units = _UNIT_OF_A_NAME.search(line) is not None
    are_units = may_have_units and _are_units(found)
    if may_have_units and not (apart or are_units):
        # A unit belongs to the name or the number before it.
        groups: list[list[str]] = []
        for cell, (_, bare) in zip(cells, found, strict=True):
            if groups and _UNIT_OF_A_NAME.fullmatch(bare):
                groups[-1].append(cell)
            else:
                groups.append([cell])
        cells = list(map(" ".join, groups))
    if (
        marked
        and len(cells) > 1
        and cells[0] in COMMENT_MARKS
        and not (are_units and cells[0] == "%")
    ):
        cells[:2] = [" ".join(cells[:2])]
    return TextRow(number, cells, marked)


def _are_units(found: list[tuple[str, str]]) -> bool:
    return len(found) <= MAX_COLUMNS and all(unit_in_cell(a or b) is not None for a, b in found)


def find_dialect(lines: list[str], request: Request, asked: str | None) -> tuple[str, bool]:
    """The separator under which the header makes the most sense, and whether spaces follow it."""
    ranked, tried = [], {}
    for separator in [asked] if asked else _SEPARATORS:
        records = tried[separator] = leading(sample(lines, separator), request.options)
        header = find_header(records, request)
        apart = separator == " " and header is not None and not _fits(header, records)
        if apart:
            words = leading(sample(lines, separator, padded=True), request.options)
            if apart := (other := find_header(words, request)) is not None and _fits(other, words):
                header, records = other, words
                tried[separator] = words
        if header is None or (separator == " " and not asked and _cuts_cells(header, tried, apart)):
            continue
        rank = _rank(header, records, separator, request.options.decimal)
        cells = next((r.cells for r in records if r.number == header.number), [])
        padded = len(cells) > 1 and all(cell[:1] in ("", " ") for cell in cells[1:])
        ranked.append((rank, separator, apart or (padded and any(cells[1:]))))
        if rank[0] and header.recognised > 1 and rank[3] == 1:
            break
    return max(ranked, key=lambda entry: entry[0])[1:] if ranked else (asked or ",", False)


def sample(lines: list[str], separator: str, padded: bool = False) -> Iterator[TextRow]:
    """The records up to any broken one, which the real reading then reports."""
    try:
        yield from split_records(lines, separator, "", padded)
    except InputError:
        return


def _below(number: int, records: list[TextRow]) -> list[list[str]]:
    return [r.cells for r in records if r.number > number and not (r.marked or is_rule(r.cells))]


def _share_fitting(width: int, rows: list[list[str]]) -> float:
    fitting = sum(len(cells) >= width and not any(cells[width:]) for cells in rows)
    return fitting / len(rows) if rows else 1.0


def _fits(header: Header, records: list[TextRow]) -> bool:
    return _share_fitting(len(header.names), _below(header.number, records)) > 0.5


def _rank(
    header: Header, records: list[TextRow], separator: str, decimal: str | None
) -> tuple[bool, int, bool, float, float]:
    width = len(header.names)
    share = _share_fitting(width, _below(header.number, records))
    fits = width > 1 and share > 0.5
    if header.numbered and separator == decimal:
        return False, 0, False, 0.0, -math.inf
    # Headers hold spaces for other reasons, so any other separator that works comes first.
    is_mark = separator != " "
    # Decimal commas part rows as evenly as their semicolons do, but not the header above them.
    height = -header.number if is_mark else -math.inf
    return is_mark and fits and header.recognised > 0, header.recognised, fits, share, height


def _cuts_cells(header: Header, tried: dict[str, list[TextRow]], apart: bool) -> bool:
    """Whether spaces, under which `header` was found, would cut what belongs together."""
    rows = _below(header.number, tried[" "])
    if rows and len(header.names) > 1 and all(len(cells) == 1 for cells in rows):
        return True
    for separator in () if header.numbered else _SEPARATORS[:-1]:
        records = tried[separator]
        names = next((r.cells for r in records if r.number == header.number), [])
        rows = _below(header.number, records)
        if sum(bool(name.strip()) for name in names) < 2 or _share_fitting(len(names), rows) <= 0.5:
            continue
        # Consoles part groups of columns by bars or tabs, and the columns in them by spaces.
        counts = _counts(names, apart)
        if separator in ",;" or 2 * sum(_counts(r, apart) == counts for r in rows) < len(rows):
            return True
    return False


def _counts(groups: list[str], apart: bool) -> list[int]:
    return [len(_spaced_record(0, group, apart).cells) for group in groups]
