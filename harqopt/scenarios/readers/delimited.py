"""CSV, TSV and space-separated text, in whatever dialect and encoding it was saved."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrow import text, texts
from harqopt.errors import InputError
from harqopt.scenarios.problems import Problems
from harqopt.scenarios.readers.fast_csv import read_regular
from harqopt.scenarios.readers.files import MEGABYTE, find_encoding
from harqopt.scenarios.readers.find_header import (
    COMMENT_MARKS,
    HEADER_SEARCH,
    Header,
    Record,
    Request,
    build_table,
    find_header,
    leading,
)
from harqopt.scenarios.readers.formulas import unescape_formulas
from harqopt.scenarios.readers.table import Table

# In order of preference where they read a file equally well.
_SEPARATORS = (",", ";", "\t", "|", " ")
_LONGEST_LINE = MEGABYTE
# From this size on, the short cut for regular files is worth trying.
_LONG_FILE = MEGABYTE // 2
# Lines read to find the separator.
_SNIFFED_LINES = 5 * HEADER_SEARCH
_DECLARATION = re.compile(r'"?sep=([,;\t|])"?[,;\t|]*\s*', re.IGNORECASE)
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|(\S+)')


def read_delimited(file: BinaryIO, request: Request) -> Table:
    encoding, notes = find_encoding(file, request.name, request.options.encoding)
    with io.TextIOWrapper(file, encoding, newline="") as stream:
        lines = _lines(stream, request.name)
        start = list(islice(lines, _SNIFFED_LINES + (request.options.header_row or 0)))
        separator = request.options.separator
        # Excel's way to declare the separator.
        if start and (declared := _DECLARATION.fullmatch(start[0])):
            separator, start[0] = separator or declared[1], "\n"
        separator, padded = _find_dialect(start, request, separator)
        table = None
        if encoding.startswith("utf-8") and separator != " " and not padded:
            table = _try_regular(file, start, separator, request)
        if table is None:
            records = _records(chain(start, lines), separator, request.name, padded)
            table = build_table(records, request, _text_column, separator=separator)
    headers = unescape_formulas(texts(table.headers)).to_pylist()
    cells = (
        table.cells.rename_columns(headers) if len(set(headers)) == len(headers) else table.cells
    )
    return replace(table, cells=cells, notes=notes + table.notes)


def _try_regular(
    file: BinaryIO, start: list[str], separator: str, request: Request
) -> Table | None:
    """The table by the short cut, if it is long and can take it. `file` keeps its position."""
    position = file.tell()
    try:
        if file.seek(0, io.SEEK_END) < _LONG_FILE:
            return None
        records, trial = _sample(start, separator), replace(request, problems=Problems())
        return read_regular(file, build_table(records, trial, _text_column, separator=separator))
    except InputError:  # the reading line by line reports it
        return None
    finally:
        file.seek(position)


def _lines(stream: io.TextIOWrapper, name: str) -> Iterator[str]:
    while line := stream.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise InputError(f"{name}: a line is longer than the limit of 1 MB. Is this a table?")
        # Joined files keep their byte-order marks, and old ones end in Ctrl-Z.
        yield line.strip("\ufeff\x1a")


def _text_column(cells: Sequence[str]) -> pa.Array:
    if not cells:
        return pa.nulls(0, pa.large_string())
    # One string that Arrow splits is far quicker than many. The text is known to hold no NUL.
    column = pc.split_pattern(texts(["\0".join(cells)]), "\0").flatten()
    if "" in cells:
        column = pc.if_else(pc.equal(column, text("")), pa.nulls(len(cells), column.type), column)
    # Large strings, as a whole column may pass 2 GB.
    return unescape_formulas(column).cast(pa.large_string())


def _records(lines: Iterable[str], separator: str, name: str, padded: bool) -> Iterator[Record]:
    """Rows as a spreadsheet numbers them. With `padded`, spaces after a separator are dropped."""
    if separator == " ":
        yield from (_spaced_record(number, line) for number, line in enumerate(lines, 1))
        return
    number, row_lines = 0, list[str]()

    def feed() -> Iterator[str]:
        for line in lines:
            # A stray quote in a comment must not swallow the rows below it.
            is_remark = not row_lines and line.startswith("# ")
            row_lines.append(line.replace('"', "") if is_remark else line)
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
            yield Record(number, cells, marked)
    except csv.Error as error:
        raise InputError(
            f"{name}, row {number + 1}: broken quoting ({error}). Close the quote, and double "
            "any quote inside quoted text."
        ) from None


def _spaced_record(number: int, line: str) -> Record:
    cells: list[str] = []
    for quoted, bare in _SPACED_CELL.findall(line):
        # A unit in brackets belongs to the name before it.
        if cells and re.fullmatch(r"[(\[][^\d()\[\]]+[)\]]|dB|%", bare):
            cells[-1] += " " + bare
        else:
            cells.append(bare or quoted.replace('""', '"'))
    marked = line.lstrip().startswith(COMMENT_MARKS)
    if marked and len(cells) > 1 and cells[0] in COMMENT_MARKS:
        cells[:2] = [" ".join(cells[:2])]
    return Record(number, cells, marked)


def _find_dialect(lines: list[str], request: Request, asked: str | None) -> tuple[str, bool]:
    """The separator under which the header makes the most sense, and whether spaces follow it."""
    ranked = []
    for separator in [asked] if asked else _SEPARATORS:
        records = leading(_sample(lines, separator), request.options)
        if header := find_header(records, request):
            rank = _rank(header, records, separator)
            cells = next(r.cells for r in records if r.number == header.number)
            padded = len(cells) > 1 and all(cell[:1] in ("", " ") for cell in cells[1:])
            ranked.append((rank, separator, padded and any(cells[1:])))
            if rank[0] and header.recognised > 1 and rank[3] == 1:
                break
    return max(ranked, key=lambda entry: entry[0])[1:] if ranked else (asked or ",", False)


def _sample(lines: list[str], separator: str) -> Iterator[Record]:
    """The records up to any broken one, which the real reading then reports."""
    try:
        yield from _records(lines, separator, "", padded=False)
    except InputError:
        return


def _rank(header: Header, records: list[Record], separator: str) -> tuple[bool, int, bool, float]:
    width = len(header.names)
    below = [r.cells for r in records if r.number > header.number and not r.marked]
    fitting = sum(len(cells) >= width and not any(cells[width:]) for cells in below)
    share = fitting / len(below) if below else 1.0
    # Headers hold spaces for other reasons, so any other separator that works comes first.
    works = separator != " " and width > 1 and header.recognised > 0 and share > 0.5
    return works, header.recognised, width > 1 and share > 0.5, share
