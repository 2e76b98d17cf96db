"""Finding the header among titles, comments, ruled lines and empty rows."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, takewhile, zip_longest
from typing import Any, NamedTuple

from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.text.cells import is_unmeasured
from harqopt.scenarios.text.problems import Problems

MAX_COLUMNS = 4096
# Rows with content among which the header is looked for.
HEADER_SEARCH = 200
COMMENT_MARKS = ("#", "//", "%")
# What lines are ruled with, and what stands where they meet a column's edge.
RULE_MARKS, RULE_EDGES = "-=─━═", " \t|+:│┼├┤┌┐└┘┬┴"
# The line "" is how a table of one column writes a missing value, unlike an empty line.
ONE_EMPTY_CELL = [""]
_NUMERIC = re.compile(r"\s*[-+−]?[.,]?[0-9]")
# A number, a date or a time of day. Names such as 2G only start as one does.
_VALUE = re.compile(r"[-+−]?[.,]?[0-9][-+0-9.,:/eETZ]*(?: [0-9]+:[-+0-9.:Z]+| ?dB| ?%)?")
_RULED = re.compile(rf"[{RULE_MARKS}]{{3}}|[{RULE_MARKS}{RULE_EDGES}]+$")
_FENCE = re.compile(r"(```|~~~)\w*")

Known = Callable[[str], bool]


class TextRow(NamedTuple):
    """A row of a file, by the number that the user sees. An empty cell is the empty string."""

    number: int
    cells: list[Any]
    marked: bool = False  # whether it starts as a comment does


@dataclass(frozen=True)
class Header:
    number: int
    names: list[str]
    recognised: int
    numbered: bool = False  # the file has no header, and its data start in the next row


@dataclass(frozen=True)
class Request:
    """What a caller asks of the reader. Rows of the wrong length are added to `problems`."""

    name: str
    options: ReadOptions
    known: Known
    problems: Problems
    may_be_short: Callable[[Sequence[str]], bool] = lambda _: False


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
    # The first cell nearly always decides, and this runs for every row.
    if cells and str(cells[0]).strip():
        return False
    return not "".join(map(str, cells)).strip()


def is_numeric(cell: object) -> bool:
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
    """The row that names the most known columns or, if none names any, the first wide one."""
    if (asked := request.options.header_row) is not None:
        named = (_as_header(r, request.known) for r in records if r.number == asked)
        return next((header for header in named if header.names), None)
    records = [record for record in records if not is_rule(record.cells)]
    headers = [_as_header(record, request.known) for record in records]
    ranked = []
    for at, (record, header) in enumerate(zip(records, headers, strict=True)):
        if not header.recognised:
            continue
        numeric = sum(map(is_numeric, record.cells))
        filled = sum(map(bool, header.names))
        # "SNR, 10" above a table is a remark, and a site called "m" is data.
        if header.recognised > numeric or 2 * numeric < filled:
            width = max(len(r.cells) for r in records[at : at + 2])
            if at and records[at - 1].number == record.number - 1:
                header = _completed(header, records[at - 1], width, request.known)
            ranked.append(((not record.marked, header.recognised, filled), header))
    if ranked:
        return max(ranked, key=lambda pair: pair[0])[1]
    headers = [h for h, record in zip(headers, records, strict=True) if not record.marked]
    widest = max((sum(map(bool, header.names)) for header in headers), default=0)
    wide = [header for header in headers if 2 * sum(map(bool, header.names)) > widest]
    if wide and _holds_values(wide[0], wide[1:2]):
        cells = next(record.cells for record in records if record.number == wide[0].number)
        names = [str(position + 1) for position in range(min(len(cells), MAX_COLUMNS + 1))]
        # Rows above it may be data too, with most of their cells empty.
        above = [r for r in records if r.number < wide[0].number and not r.marked]
        sparse = takewhile(
            lambda r: len(r.cells) == len(cells) and all(is_numeric(c) for c in r.cells if c),
            above[::-1],
        )
        start = min((record.number for record in sparse), default=wide[0].number)
        return Header(start - 1, names, sum(map(request.known, names)), numbered=True)
    return wide[0] if wide else None


def _as_header(record: TextRow, known: Known) -> Header:
    names = [str(cell).strip().strip("\ufeff\u200b") for cell in record.cells[: MAX_COLUMNS + 1]]
    if record.marked:
        bare = names[0].lstrip("#/% ")
        # numpy.savetxt writes "# snr_db rho", while a lone # may also head a column of numbers.
        names[0] = bare if bare and (known(bare) or names[0][1:2].isspace()) else names[0]
    while names and not names[-1]:
        names.pop()
    return Header(record.number, names, sum(known(name) for name in names if name))


def _completed(header: Header, above: TextRow, width: int, known: Known) -> Header:
    """A header over two rows: a column without a name in the lower takes that in the upper."""
    upper = _as_header(above, known).names
    if above.marked or sum(map(bool, upper)) < 2 or any(map(is_numeric, upper)):
        return header  # a title or a remark
    pairs = list(zip_longest(header.names, upper, fillvalue=""))
    if len(upper) > width or not any(name and not over for name, over in pairs):
        return header  # the words of a title: no name spans several columns
    names = [name or over for name, over in pairs]
    return replace(header, names=names, recognised=sum(known(name) for name in names if name))


def _holds_values(first: Header, second: Sequence[Header]) -> bool:
    """Whether the first row is data: values alone, or values and words where the next has them."""
    if first.names[:2] == ["", "0"] and first.names[1:] == list(
        map(str, range(len(first.names) - 1))
    ):
        return False  # pandas numbers the columns that have no names
    values = [bool(_VALUE.fullmatch(name)) for name in first.names]
    words = [name for name, value in zip(first.names, values, strict=True) if not value]
    if all(not word or is_unmeasured(word) for word in words):
        return any(values)
    alike = [[bool(_VALUE.fullmatch(name)) for name in row.names] for row in second] == [values]
    return (
        any(values) and alike and not first.recognised and not re.search(r"[;|\s]", "".join(words))
    )
