"""A text file in blocks of rows: a table of `delimited`, or a log of `key_value` or `oai_tracer`.

Each reads its file in parts of a few megabytes. This module chooses among them, and joins their
parts to blocks of the size that the caller can hold.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice, pairwise
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.tables.columns import LONGEST_CELL, check_size
from harqopt.scenarios.tables.files import find_encoding
from harqopt.scenarios.tables.find_header import (
    HEADER_SEARCH,
    Request,
    TextRow,
    also_known,
    is_numeric,
)
from harqopt.scenarios.tables.formats.delimited import DelimitedText, read_opening
from harqopt.scenarios.tables.formats.dialect import Dialect
from harqopt.scenarios.tables.formats.key_value import KeyValueLog, find_snr_key
from harqopt.scenarios.tables.formats.lines import Lines
from harqopt.scenarios.tables.formats.oai_tracer import TracerLog, is_tracer_log
from harqopt.scenarios.tables.formats.records import records_until_broken
from harqopt.scenarios.tables.options import LAST_HEADER_ROW
from harqopt.scenarios.tables.rows import Part
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import listed, quoted, shown

# This many late lines are tried as the header. Each trial reads the file's opening again.
_TRIED_HEADERS = 5
# This matches a number that stands by itself, which a header does not have.
_NUMBER = re.compile(r"(?:^|[\s,;|=])[-+]?[0-9][0-9.]*(?:[\s,;|]|$)")
_AN_SNR = re.compile("si?nr", re.IGNORECASE)
# This matches an SNR within a sentence, such as "SNR 21.5 dB".
_SNR_IN_PROSE = re.compile(r"\bsi?nr:? +[-+]?[0-9][0-9.]*(?: ?dB)?", re.IGNORECASE)
# This matches a line of the statistics that OAI's gNB prints.
_OAI_STATISTICS = re.compile(r"UE [0-9a-f]{4}: ulsch_rounds +[0-9]+/")
# The table on the console of srsRAN's gNB has these columns.
_SRSRAN_CONSOLE = frozenset({"rnti", "brate", "pusch"})
# This matches the start of a program's message: a time of day, and then its source in brackets.
_MESSAGE = re.compile(r"\S*[0-9]:[0-9]{2}:[0-9.]+ +\[")


def read_text_blocks(file: BinaryIO, request: Request, block_bytes: float) -> Iterator[Table]:
    """The rows of a text file, in tables of about `block_bytes` each, and at least one table.

    Only the last has all the notes. A column that is empty in a block may be missing from it.
    """
    encoding, notes_on_encoding = find_encoding(file, request.name, request.options.encoding)
    notes = list(notes_on_encoding)
    with io.TextIOWrapper(file, encoding, newline="") as stream:
        with _cell_limit():
            text = _open(Lines(stream, request.name), request, notes)
        parts = text.parts()
        held: list[Part] = []
        rows = size = 0
        while part := _next_part(parts):
            if rows and size >= block_bytes and len(part.row_numbers):
                yield text.table(_joined(held))
                held, rows, size = [], 0, 0
            held.append(part)
            rows += len(part.row_numbers)
            size += part.cells.nbytes
            check_size(request.name, rows, part.cells.num_columns)
            request.report_progress()
        table = text.table(_joined(held))
    yield replace(table, notes=(*notes, *table.notes))


def _open(
    lines: Lines, request: Request, notes: list[Note]
) -> DelimitedText | KeyValueLog | TracerLog:
    """The reader of a text, which is a table if a known header stands above numbers.

    A note on a late header is added to `notes`.
    """
    start, dialect = read_opening(lines, request)
    options = request.options
    may_be_log = request.is_log or options.snr_column is not None
    if may_be_log and options.header_row is None and not _heads_numbers(dialect, request):
        if is_tracer_log(lines):
            return TracerLog(lines, request)
        # Above plain numbers, a line such as "# snr=10" is a remark and no row.
        key = None if _has_plain_numbers(dialect) else find_snr_key(lines, options.snr_column)
        if key is not None:
            return KeyValueLog(lines, key, request)
        if request.is_log and (row := _late_header(lines, request)):
            notes.append(
                Note.unused(
                    f"{request.name}: took row {row} as the header, and skipped the rows above it."
                )
            )
            request = replace(request, options=replace(options, header_row=row))
        elif request.is_log:
            _refuse_oai_statistics(lines, request)
            _check_is_table(start, dialect, request)
        lines.rewind()
        start, dialect = read_opening(lines, request)
    return DelimitedText(start, dialect, lines, request)


def _heads_numbers(dialect: Dialect, request: Request) -> bool:
    """Whether a known column has a number below it.

    A sentence may hold a known word by chance. So unless most lines fit the header, that column
    must be the SNRs'.
    """
    if dialect.header is None:
        return False
    names = dialect.header.names
    # A message may hold a known word, as in "snr=19.6 dB", and have a number below that by chance.
    if _MESSAGE.match(" ".join(names)):
        return False
    read = [position for position, name in enumerate(names) if request.known(name)]
    # Every line fits a header of one name.
    if not dialect.fits or len(names) == 1:
        is_snr = also_known(lambda name: bool(_AN_SNR.search(name)), request.options.snr_column)
        read = [position for position in read if is_snr(names[position])]
    return any(
        is_numeric(cells[position])
        for cells in dialect.rows
        for position in read
        if position < len(cells) and (dialect.separator != " " or len(cells) == len(names))
    )


def _has_plain_numbers(dialect: Dialect) -> bool:
    """Whether the first rows are those of a table of numbers, with no pair among them."""
    rows = dialect.rows
    has_pairs = any("=" in cell for cells in rows for cell in cells)
    return dialect.fits and bool(rows) and not has_pairs and all(map(_is_mostly_numeric, rows))


def _late_header(lines: Lines, request: Request) -> int | None:
    """The row of a header that names the SNRs, if a long run of messages stands above it."""
    name = re.escape(request.options.snr_column or "") or _AN_SNR.pattern
    names_snrs = re.compile(name, re.IGNORECASE)
    lines.rewind()
    candidates = [
        number
        for number, line in enumerate(islice(lines, LAST_HEADER_ROW), 1)
        if number > HEADER_SEARCH and names_snrs.search(line) and not _NUMBER.search(line)
    ]
    for number in candidates[:_TRIED_HEADERS]:
        trial = replace(request, options=replace(request.options, header_row=number))
        lines.rewind()
        if _heads_numbers(read_opening(lines, trial)[1], trial):
            return number
    return None


def _refuse_oai_statistics(lines: Lines, request: Request) -> None:
    """Refuse the console of OAI's gNB, however long its start-up messages are."""
    lines.rewind()
    if any("ulsch_rounds" in run and _OAI_STATISTICS.search(run) for run in lines.runs()):
        raise InputError(
            f"{request.name}: these are the statistics of OAI's gNB. Their SNR is a slow average, "
            "printed about once a second, which shows neither the fading nor what a packet met. "
            "Record each PUSCH with OAI's T tracer: the event GNB_MAC_PUSCH_POWER_CONTROL has its "
            "SNR, and the tracer's csv tool writes it as a table."
        )


def _check_is_table(start: list[str], dialect: Dialect, request: Request) -> None:
    """Refuse a log in which no SNRs were found, unless its faults are best told row by row."""
    header = dialect.header
    if header is None:
        return
    if 2 * sum(bool(_MESSAGE.match(line)) for line in start) > len(start):
        raise InputError(_without_snrs(start, request))
    has_columns = len(header.names) > 1
    if has_columns and dialect.separator != " " and (dialect.fits or header.recognised):
        return
    console = _console_header(start)
    if console is not None and not (console.number == header.number and dialect.fits):
        raise InputError(_without_snr_column(console, request))
    if dialect.fits and (has_columns or header.recognised):
        return
    if 2 * sum(map(_is_mostly_numeric, dialect.rows)) < len(dialect.rows):
        raise InputError(_without_snrs(start, request))


def _console_header(start: list[str]) -> TextRow | None:
    """The first line of names between spaces that has a row of as many numbers below it."""
    records = [record for record in records_until_broken(start, " ", padded=True) if record.cells]
    for names, row in pairwise(records):
        is_row = len(row.cells) == len(names.cells) > 1 and _is_mostly_numeric(row.cells)
        if is_row and not any(map(is_numeric, names.cells)):
            return names
    return None


def _without_snr_column(console: TextRow, request: Request) -> str:
    """The message for a console's table in which no column is named as the SNRs'."""
    message = (
        f"{request.name}, row {console.number}: name the column with the SNRs by --snr-column; "
        f"the columns are {listed(console.cells)}."
    )
    if _SRSRAN_CONSOLE.issubset(console.cells):
        message += (
            " On srsRAN's console that is pusch, an average over about a second, which shows no "
            "fading. With phy_level: info, the gNB's log file has the SINR of each PUSCH."
        )
    return message


def _is_mostly_numeric(cells: list[str]) -> bool:
    return 2 * sum(map(is_numeric, cells)) >= len(cells)


def _without_snrs(start: list[str], request: Request) -> str:
    """The message for a log that has neither a column of SNRs nor their key."""
    name = request.options.snr_column
    keys = f"{shown(name)}=" if name else "sinr= or snr="
    message = f"{request.name}: no line has {keys}, and no header of a column of SNRs was found."
    for number, line in enumerate(start, 1):
        if match := _SNR_IN_PROSE.search(line):
            return (
                f"{message} Row {number} has {quoted(match[0])} within a sentence, which is not "
                "read. Write each SNR as snr=VALUE, or in a column."
            )
    return (
        f"{message} Name the key or the column by --snr-column, or the header by --header-row. "
        "srsRAN logs the SINR of each PUSCH with phy_level: info, once a terminal sends."
    )


def _next_part(parts: Iterator[Part]) -> Part | None:
    with _cell_limit():
        return next(parts, None)


def _joined(parts: list[Part]) -> Part:
    """The parts as one. A column that some lack is empty there."""
    cells = pa.concat_tables([part.cells for part in parts], promote_options="default")
    return Part(cells, np.concatenate([part.row_numbers for part in parts]))


@contextmanager
def _cell_limit() -> Iterator[None]:
    """Let the csv module read the longest cell, with the apostrophe that may escape it.

    That module's limit holds for the whole process, so it is restored afterwards.
    """
    before = csv.field_size_limit(LONGEST_CELL + 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)
