"""Finding the separator of a text table from its first lines.

Each possible separator splits the lines, and the header is looked for under it. The separator wins
whose header names the most known columns and fits the rows below it. Spaces come last, as they also
occur within cells. `delimited` then reads the whole file with the winner.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from harqopt.scenarios.tables.find_header import (
    Header,
    Request,
    TextRow,
    find_header,
    is_numeric,
    is_rule,
    leading,
)
from harqopt.scenarios.tables.formats.records import records_until_broken, spaced_record
from harqopt.scenarios.tables.row_filter import without_blank_extras
from harqopt.scenarios.tables.rows import is_assignment

# These are in order of preference, for where they read a file equally well.
_SEPARATORS_BUT_SPACE = (",", ";", "\t", "|")
_SEPARATORS = (*_SEPARATORS_BUT_SPACE, " ")
# A header fits if more than this share of the rows has its length. A few bad rows must not change
# the separator, so that they are reported as what they are.
_FITTING_SHARE = 0.5
# This matches a line that is a comment in the style of C. The group is its text.
_C_COMMENT = re.compile(r"\s*/\*+(.*?)\*+/\s*")


class Dialect(NamedTuple):
    """How a file parts its cells, and what its first lines then give.

    Attributes:
        separator: the character between cells.
        padded: see `records.split_records`.
        header: the header, if there is one.
        rows: the cells of the first rows below it.
    """

    separator: str
    padded: bool
    header: Header | None = None
    rows: Sequence[list[str]] = ()

    @property
    def fits(self) -> bool:
        """Whether most of the rows have the header's length."""
        if self.header is None:
            return False
        return _share_fitting(len(self.header.names), self.rows) > _FITTING_SHARE


class _Split(NamedTuple):
    """The first rows under one separator, and the header among them.

    `units_apart` is true if the separator is a space, and units are cells of their own.
    """

    records: list[TextRow]
    header: Header | None
    units_apart: bool = False


class _Rank(NamedTuple):
    """How well a separator reads a file. The attributes count in their order, and more is better.

    Attributes:
        convincing: whether it is not a space, and gives a header that fits and has a known name.
        recognised: the number of known names in the header.
        fits: whether the header has several names, and fits the rows below it.
        share_fitting: the share of those rows that have the header's length.
        height: minus the header's row number. Decimal commas part rows as evenly as their
            semicolons do, but not the header above them.
    """

    convincing: bool
    recognised: int
    fits: bool
    share_fitting: float
    height: float


_LOWEST_RANK = _Rank(False, 0, False, 0.0, -math.inf)


def find_dialect(lines: list[str], request: Request, asked: str | None) -> Dialect:
    """The dialect under which the header makes the most sense. `asked` fixes the separator."""
    separators = (asked,) if asked else _SEPARATORS
    records_by_separator = {}
    ranked = []
    for separator in separators:
        records, header, units_apart = _split(lines, separator, request)
        records_by_separator[separator] = records
        if header is None:
            continue
        is_guess_of_spaces = separator == " " and not asked
        if is_guess_of_spaces and _spaces_cut_cells(header, records_by_separator, units_apart):
            continue
        rank = _rank(header, records, separator, request.options.decimal)
        padded = units_apart or _is_padded(_cells_of_row(header.number, records))
        rows = _rows_below(header.number, records)
        ranked.append((rank, Dialect(separator, padded, header, rows)))
        if rank.convincing and rank.recognised > 1 and rank.share_fitting == 1:
            # The match is so good that the other separators need not be tried.
            break
    if not ranked:
        return Dialect(asked or ",", padded=False)
    _, best = max(ranked, key=lambda entry: entry[0])
    return best


def with_header_as_rows(lines: list[str], dialect: Dialect, request: Request) -> list[str] | None:
    """The lines with a header that is parted as its rows are, if it was parted in another way.

    A header is often a comment with commas, above rows with spaces or tabs. The result is None if
    no other separator gives most rows the header's length.
    """
    header = dialect.header
    if header is None or header.numbered or len(header.names) < 2 or not header.recognised:
        return None
    # The rows must be whole under the header's separator, or that one parts them too.
    if 2 * sum(len(cells) == 1 for cells in dialect.rows) <= len(dialect.rows):
        return None
    names = header.names
    if _C_COMMENT.fullmatch(lines[header.number - 1]):
        names = [name.strip("/* ") for name in names]
    for separator in _SEPARATORS:
        records = leading(records_until_broken(lines, separator), request.options)
        rows = [
            cells
            for cells in _rows_below(header.number, records)
            if any(map(is_numeric, cells)) and not is_assignment(cells, separator)
        ]
        if rows and _share_fitting(len(names), rows) > _FITTING_SHARE:
            line = separator.join('"' + name.replace('"', '""') + '"' for name in names)
            return [*lines[: header.number - 1], line + "\n", *lines[header.number :]]
    return None


def _split(lines: list[str], separator: str, request: Request) -> _Split:
    """Split the lines at `separator`, and look for the header."""
    records = leading(records_until_broken(lines, separator), request.options)
    header = find_header(records, request)
    if separator == " " and header is not None and not _fits(header, records):
        # A word such as (%) may be the name of a column, and not the unit of the name before it.
        words = leading(records_until_broken(lines, separator, padded=True), request.options)
        header_of_words = find_header(words, request)
        if header_of_words is None:
            return _Split(records, header)
        # In a log, other lines may outnumber the rows.
        fits_better = request.is_log and _share(header_of_words, words) > _share(header, records)
        if fits_better or _fits(header_of_words, words):
            return _Split(words, header_of_words, units_apart=True)
    return _Split(records, header)


def _rank(header: Header, records: list[TextRow], separator: str, decimal: str | None) -> _Rank:
    if header.numbered and separator == decimal:
        # The separator would only be cutting numbers at their decimal mark.
        return _LOWEST_RANK
    width = len(header.names)
    share = _share_fitting(width, _rows_below(header.number, records))
    fits = width > 1 and share > _FITTING_SHARE
    if separator == " ":
        # Headers hold spaces for other reasons, so any other separator that works comes first.
        return _Rank(False, header.recognised, fits, share, height=-math.inf)
    convincing = fits and header.recognised > 0
    return _Rank(convincing, header.recognised, fits, share, height=-header.number)


def _is_padded(names: list[str]) -> bool:
    """Whether a header has a space after every separator, as in "site, snr_db"."""
    later = names[1:]
    return any(later) and all(name.startswith(" ") for name in later if name)


def _spaces_cut_cells(
    header: Header, records_by_separator: Mapping[str, list[TextRow]], units_apart: bool
) -> bool:
    """Whether spaces, under which `header` was found, would cut what belongs together."""
    rows = _rows_below(header.number, records_by_separator[" "])
    if rows and len(header.names) > 1 and all(len(cells) == 1 for cells in rows):
        # The table has one column, with spaces in its name.
        return True
    if header.numbered:
        return False
    return any(
        _parts_columns(separator, records_by_separator[separator], header.number, units_apart)
        for separator in _SEPARATORS_BUT_SPACE
    )


def _parts_columns(
    separator: str, records: list[TextRow], header_row: int, units_apart: bool
) -> bool:
    """Whether `separator` parts single columns, so that any spaces lie within cells."""
    names = _cells_of_row(header_row, records)
    rows = _rows_below(header_row, records)
    filled = sum(bool(name.strip()) for name in names)
    if filled < 2 or _share_fitting(len(names), rows) <= _FITTING_SHARE:
        return False
    if separator in ",;":
        return True
    # Consoles part groups of columns by bars or tabs, and the columns in a group by spaces. Most
    # rows then have as many words in each group as the header has.
    in_header = _words_per_group(names, units_apart)
    alike = sum(_words_per_group(cells, units_apart) == in_header for cells in rows)
    return 2 * alike < len(rows)


def _words_per_group(groups: list[str], units_apart: bool) -> list[int]:
    return [len(spaced_record(0, group, units_apart).cells) for group in groups]


def _fits(header: Header, records: list[TextRow]) -> bool:
    """Whether most rows below the header have its length."""
    return _share(header, records) > _FITTING_SHARE


def _share(header: Header, records: list[TextRow]) -> float:
    return _share_fitting(len(header.names), _rows_below(header.number, records))


def _share_fitting(width: int, rows: Sequence[list[str]]) -> float:
    """The share of the rows that have `width` cells, not counting blank ones beyond that."""
    fitting = sum(
        (len(cells) >= width and not any(cells[width:]))
        or without_blank_extras(cells, width) is not None
        for cells in rows
    )
    return fitting / len(rows) if rows else 1.0


def _cells_of_row(number: int, records: list[TextRow]) -> list[str]:
    return next((record.cells for record in records if record.number == number), [])


def _rows_below(number: int, records: list[TextRow]) -> list[list[str]]:
    """The cells of the rows below the row `number`, but for comments and ruled lines."""
    return [
        record.cells
        for record in records
        if record.number > number and not record.marked and not is_rule(record.cells)
    ]
