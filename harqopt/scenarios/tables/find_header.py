"""Finding the header among titles, comments, ruled lines and empty rows.

Text files and workbooks both arrive here as `TextRow`s. The header is the row that names the most
columns that the caller knows. `formats.dialect` tries this search under each separator, and
`rows.TableBuilder` then gathers the data below the header.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from typing import Any, NamedTuple

from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.text.cells import is_unmeasured
from harqopt.scenarios.text.problems import Problems

# A wider table is refused. No real one comes near, and every column costs time.
MAX_COLUMNS = 4096
# The header is looked for among this many rows with content. More cost time for every file.
HEADER_SEARCH = 200
COMMENT_MARKS = ("#", "//", "%")
# Lines are ruled with these characters.
RULE_MARKS = "-=─━═"
# These characters stand where a ruled line meets the edge of a column.
RULE_EDGES = " \t|+:│┼├┤┌┐└┘┬┴"
# The line "" is how a table of one column writes a missing value, unlike an empty line.
ONE_EMPTY_CELL = [""]
_NUMERIC = re.compile(r"\s*[-+−]?[.,]?[0-9]")
# This matches all of a number, a date or a time of day. A name such as 2G only starts like one.
_VALUE = re.compile(r"[-+−]?[.,]?[0-9][-+0-9.,:/eETZ]*(?: [0-9]+:[-+0-9.:Z]+| ?dB| ?%)?")
_RULED = re.compile(rf"[{RULE_MARKS}]{{3}}|[{RULE_MARKS}{RULE_EDGES}]+$")
# Markdown puts such a line above and below a block of code.
_FENCE = re.compile(r"(```|~~~)\w*")

# Such a function tells whether a header is one of those that the caller looks for.
Known = Callable[[str], bool]


class TextRow(NamedTuple):
    """A row of a text file or of a sheet.

    Attributes:
        number: the row's number as the user sees it, from 1.
        cells: its cells. An empty one is the empty string.
        marked: whether it starts with a comment mark. It may still be a header or data.
    """

    number: int
    cells: list[Any]
    marked: bool = False


@dataclass(frozen=True)
class Header:
    """The names of a table's columns. The data start below the row `number`.

    Attributes:
        number: the number of the header's row.
        names: the name of each column, which may be empty.
        recognised: how many of the names the caller knows.
        numbered: whether the file has no header, so that the names are "1", "2" and so on.
    """

    number: int
    names: list[str]
    recognised: int
    numbered: bool = False


@dataclass(frozen=True)
class Request:
    """What a caller asks of the reader.

    Attributes:
        name: what messages call the input.
        options: the user's options.
        known: tells the headers that the caller looks for.
        problems: collects the rows of the wrong length.
        may_be_short: tells, by its cells, a row that may have fewer than the header.
        is_log: whether a program may have written other lines among the rows.
        report_progress: is called after each part of a long text.
    """

    name: str
    options: ReadOptions
    known: Known
    problems: Problems
    may_be_short: Callable[[Sequence[str]], bool] = lambda _: False
    is_log: bool = False
    report_progress: Callable[[], None] = lambda: None


def also_known(known: Known, *names: str | None) -> Known:
    """Extend `known` by the columns that the user names in options, such as `--snr-column`.

    A name of punctuation alone has the same empty key as a dash in the data, so it must match as
    it is written.

    >>> known = also_known(str.isdigit, "dl_sinr", "#", None)
    >>> [known(header) for header in ("5", "DL SINR", "#", "-")]
    [True, True, True, False]
    """
    given = {name for name in names if name}
    if not given:
        return known
    keys = {header_key(name) for name in given} - {""}
    return lambda header: header in given or header_key(header) in keys or known(header)


def is_blank(cells: Sequence[object]) -> bool:
    """Whether a row holds nothing but white space."""
    # The first cell nearly always decides, and this runs for every row.
    if cells and str(cells[0]).strip():
        return False
    return not "".join(map(str, cells)).strip()


def is_numeric(cell: object) -> bool:
    """Whether a cell starts as a number does. Any cell that is not text counts as one."""
    return bool(_NUMERIC.match(cell)) if isinstance(cell, str) else True


def is_rule(cells: Sequence[object]) -> bool:
    """Whether a row is a line of dashes or equals signs, with or without captions; or a fence.

    >>> [is_rule(cells) for cells in (["", ":---", "--:"], ["===DL==="], ["--", "--"], ["-3"])]
    [True, True, False, False]
    """
    text = " ".join(map(str, cells)).strip(RULE_EDGES)
    if _RULED.match(text):
        return any(mark * 3 in text for mark in RULE_MARKS)
    return bool(_FENCE.fullmatch(text))


def leading(records: Iterator[TextRow], options: ReadOptions) -> list[TextRow]:
    """The first records with content, starting at the header if the user named its row."""
    first = options.header_row or 1
    filled = (r for r in records if r.cells == ONE_EMPTY_CELL or not is_blank(r.cells))
    found = (record for record in filled if record.number >= first)
    return list(islice(found, HEADER_SEARCH))


def find_header(records: Sequence[TextRow], request: Request) -> Header | None:
    """The row that names the most known columns or, if none names any, the first wide one.

    A row that the user names by `--header-row` is taken without a search.
    """
    asked = request.options.header_row
    if asked is not None:
        named = (_as_header(record, request.known) for record in records if record.number == asked)
        return next((header for header in named if header.names), None)
    records = [record for record in records if not is_rule(record.cells)]
    headers = [_as_header(record, request.known) for record in records]
    best = _most_recognised(records, headers, request.known)
    return best or _first_wide(records, headers, request.known)


def _most_recognised(
    records: Sequence[TextRow], headers: Sequence[Header], known: Known
) -> Header | None:
    """The best of the rows that name a known column. `headers` has each record as a header.

    A row without a comment mark wins, then the one with more known names, then the one with more
    names, and then the first.
    """
    ranked = []
    for position, (record, header) in enumerate(zip(records, headers, strict=True)):
        if not header.recognised:
            continue
        numbers = sum(map(is_numeric, record.cells))
        filled = _count_filled(header.names)
        # "SNR, 10" above a table is a remark, and a site called "m" is data.
        if numbers >= header.recognised and 2 * numbers >= filled:
            continue
        if position > 0 and records[position - 1].number == record.number - 1:
            width = max(len(row.cells) for row in records[position : position + 2])
            header = _completed(header, records[position - 1], width, known)
        rank = (not record.marked, header.recognised, filled)
        ranked.append((rank, header))
    if not ranked:
        return None
    _, best = max(ranked, key=lambda entry: entry[0])
    return best


def _first_wide(
    records: Sequence[TextRow], headers: Sequence[Header], known: Known
) -> Header | None:
    """The first row that is more than half as wide as the widest, as titles are narrow.

    If that row holds values, the table has no header, and its columns get numbers.
    """
    unmarked = [
        header for header, record in zip(headers, records, strict=True) if not record.marked
    ]
    widest = max((_count_filled(header.names) for header in unmarked), default=0)
    wide = [header for header in unmarked if 2 * _count_filled(header.names) > widest]
    if not wide:
        return None
    second = wide[1] if len(wide) > 1 else None
    if _holds_values(wide[0], second):
        return _numbered_header(records, wide[0].number, known)
    return wide[0]


def _numbered_header(records: Sequence[TextRow], first_wide: int, known: Known) -> Header:
    """Numbers as the names of a table whose first wide row, at `first_wide`, is data already."""
    width = next(len(record.cells) for record in records if record.number == first_wide)
    names = [str(position + 1) for position in range(min(width, MAX_COLUMNS + 1))]

    # The rows just above it may be data too, with most of their cells empty.
    start = first_wide
    above = [record for record in records if record.number < first_wide and not record.marked]
    for record in reversed(above):
        if len(record.cells) != width or not all(is_numeric(cell) for cell in record.cells if cell):
            break
        start = record.number
    return Header(start - 1, names, _count_known(names, known), numbered=True)


def _count_filled(names: Sequence[str]) -> int:
    return sum(map(bool, names))


def _count_known(names: Sequence[str], known: Known) -> int:
    return sum(known(name) for name in names if name)


def _as_header(record: TextRow, known: Known) -> Header:
    """What a row would say if it were the header."""
    names = [str(cell).strip().strip("\ufeff\u200b") for cell in record.cells[: MAX_COLUMNS + 1]]
    if record.marked:
        bare = names[0].lstrip("#/% ")
        # numpy.savetxt writes "# snr_db rho", while a lone # may also head a column of numbers.
        if bare and (known(bare) or names[0][1:2].isspace()):
            names[0] = bare
    while names and not names[-1]:
        names.pop()
    return Header(record.number, names, _count_known(names, known))


def _completed(header: Header, above: TextRow, width: int, known: Known) -> Header:
    """A header over two rows: a column without a name in the lower takes that in the upper.

    `header` is returned as it is if the row `above` is a title or a remark.
    """
    upper = _as_header(above, known).names
    if above.marked or _count_filled(upper) < 2 or any(map(is_numeric, upper)):
        return header
    pairs = list(zip_longest(header.names, upper, fillvalue=""))
    # The upper row of a real header has gaps, where one name spans several columns.
    has_gap = any(name and not over for name, over in pairs)
    if len(upper) > width or not has_gap:
        return header
    names = [name or over for name, over in pairs]
    return replace(header, names=names, recognised=_count_known(names, known))


def _holds_values(first: Header, second: Header | None) -> bool:
    """Whether the first row is data: values alone, or values and words where the next has them."""
    if _is_numbered_by_pandas(first.names):
        return False
    is_value = _where_values(first.names)
    if not any(is_value):
        return False
    words = [name for name, value in zip(first.names, is_value, strict=True) if not value]
    if all(not word or is_unmeasured(word) for word in words):
        return True
    if second is None or _where_values(second.names) != is_value:
        return False
    # A word that holds a separator is a sign that the row was split at the wrong one.
    holds_separator = re.search(r"[;|\s]", "".join(words))
    return not first.recognised and not holds_separator


def _where_values(cells: Sequence[str]) -> list[bool]:
    return [bool(_VALUE.fullmatch(cell)) for cell in cells]


def _is_numbered_by_pandas(names: Sequence[str]) -> bool:
    """Whether a row is ",0,1,2", which pandas writes above columns that have no names."""
    numbers = [str(number) for number in range(len(names) - 1)]
    return len(names) > 1 and list(names) == ["", *numbers]
