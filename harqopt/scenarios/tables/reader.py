"""The one reader of users' tables: site lists, rate sets, thresholds and SNR logs.

`read_table` tells the format from the content, and hands the file to a module of `formats`. Text
tables and workbooks then go through `find_header`, `units_row` and `rows`. Every format ends in
`columns.named_table`, which gives the `Table`. `read_blocks` does the same for a log that may be
too long to hold as text.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import pyarrow as pa

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.tables.columns import check_cells
from harqopt.scenarios.tables.dicts import DICT_NAME, TableSource, frame_of_columns
from harqopt.scenarios.tables.files import MEGABYTE, check_length, file_name, opened
from harqopt.scenarios.tables.find_header import Known, Request, also_known
from harqopt.scenarios.tables.formats.binary import refuse_foreign, unpacked
from harqopt.scenarios.tables.formats.frames import from_frame
from harqopt.scenarios.tables.formats.json_tables import read_json
from harqopt.scenarios.tables.formats.text_files import read_text_blocks
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import Problems, listed

if TYPE_CHECKING:
    pass

# A file of this size holds some 40 million rows of a site list.
MAX_TABLE_BYTES = 2048 * MEGABYTE
# The format is told from this many bytes at the start of a file.
_SNIFFED_BYTES = 512
# A block's cells take about this much memory. Smaller blocks cost more calls.
_BLOCK_BYTES = 16 * MEGABYTE
_ZIP_START = b"PK\x03\x04"
_PARQUET_START = b"PAR1\x15"
_JSON_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)?\{\s*"')


def read_table(
    source: TableSource,
    options: ReadOptions | None = None,
    *,
    known: Known = SCENARIO_COLUMNS.recognises,
    problems: Problems | None = None,
    may_be_short: Callable[[Sequence[str]], bool] = lambda _: False,
    is_log: bool = False,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Table:
    """Read CSV, TSV, space-separated text, xlsx, Parquet, JSON, a DataFrame or a dict of columns.

    `known` tells the headers that the caller looks for, which is how the header row, the separator
    and the sheet are found. Rows of the wrong length are refused or, given `problems`, left out
    and added to it for the caller to refuse; `may_be_short` excuses one by its cells.

    Text may be packed by gzip. If it `is_log`, the other lines among its rows are skipped, and it
    may be a log of `key=value` pairs. `on_progress` is called with the bytes read, and their total.
    `Table.parse` then turns columns into numbers:

    >>> import pandas as pd
    >>> from harqopt.scenarios import FIELDS
    >>> table = read_table(pd.DataFrame({"SINR (dB)": ["3 dB", "n/a"]}))
    >>> header = table.find("sinr_db")
    >>> table.parse({header: FIELDS["snr_db"]}, missing=[header])[header].tolist()
    [3.0, nan]
    """
    request = _request(source, options, known, problems or Problems(), is_log)
    request = replace(request, may_be_short=may_be_short)
    (table,) = _tables(source, request, on_progress, block_bytes=math.inf)
    if problems is None or not len(table):
        request.problems.refuse()
    _check_has_rows(table)
    return table


def read_blocks(
    source: TableSource,
    options: ReadOptions | None = None,
    *,
    known: Known = SCENARIO_COLUMNS.recognises,
    is_log: bool = True,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Iterator[Table]:
    """The rows of `read_table` in blocks, so that a text of any length takes bounded memory.

    No block is empty, and all have the columns of the first. The last has the notes on the whole
    file. Formats other than text come as one block.
    """
    request = _request(source, options, known, Problems(), is_log)
    headers: list[str] = []
    late: list[str] = []
    for table in _tables(source, request, on_progress, _BLOCK_BYTES):
        request.problems.refuse()
        _check_has_rows(table)
        headers = headers or table.headers
        late += [name for name in table.headers if name not in headers + late]
        if late:
            note = Note.unused(f"left out the columns that the first rows lack: {listed(late)}.")
            table = replace(table, notes=(*table.notes, note.at(table.name)))
        yield _with_headers(table, headers)


def name_of(source: TableSource) -> str:
    """What messages call a table."""
    if isinstance(source, str | os.PathLike):
        return file_name(source)
    return DICT_NAME if isinstance(source, Mapping) else "DataFrame"


def _request(
    source: TableSource,
    options: ReadOptions | None,
    known: Known,
    problems: Problems,
    is_log: bool,
) -> Request:
    options = options or ReadOptions()
    known = cache(also_known(known, options.snr_column))
    return Request(name_of(source), options, known, problems, is_log=is_log)


def _tables(
    source: TableSource,
    request: Request,
    on_progress: Callable[[int, int], None],
    block_bytes: float,
) -> Iterator[Table]:
    """The table of any source. That of a text comes in blocks of about `block_bytes`."""
    if not isinstance(source, str | os.PathLike):
        import pandas as pd

        if isinstance(source, Mapping):
            source = frame_of_columns(source)
        if not isinstance(source, pd.DataFrame):
            raise InputError(
                f"The input is a {type(source).__name__}; give a path, a DataFrame, a dict of "
                "columns or, for scenarios, a grid(...)."
            )
        yield from_frame(source, request)
        return
    suffix = Path(Path(source).name.lower().removesuffix(".gz")).suffix
    with opened(source, MAX_TABLE_BYTES) as stored:
        size = check_length(stored, request.name, MAX_TABLE_BYTES)
        on_progress(0, size)
        request = replace(request, report_progress=lambda: on_progress(stored.tell(), size))
        with unpacked(stored, request.name, MAX_TABLE_BYTES) as file:
            read = _choose_reader(file, suffix, request.name)
            tables = [read(file, request)] if read else read_text_blocks(file, request, block_bytes)
            for table in tables:
                check_cells(table)
                yield table


def _check_has_rows(table: Table) -> None:
    if not len(table):
        raise InputError(f"{table.name}: there are no rows below the header.")


def _with_headers(table: Table, headers: list[str]) -> Table:
    """A block with just these columns. Those that it lacks are empty."""
    if table.headers == headers:
        return table
    empty = pa.nulls(len(table), pa.large_string())
    columns = [table.cells[name] if name in table.headers else empty for name in headers]
    return replace(table, cells=pa.Table.from_arrays(columns, headers))


def _choose_reader(
    file: BinaryIO, suffix: str, name: str
) -> Callable[[BinaryIO, Request], Table] | None:
    """The reader of a file's format, or None for text, which is read in blocks.

    The content counts, and not just the suffix, since tools put .xls on text and .txt on anything.
    The readers of workbooks and Parquet are imported on use, as their libraries load slowly.
    """
    start = file.read(_SNIFFED_BYTES)
    file.seek(0)
    refuse_foreign(start, name)
    if start.startswith(_ZIP_START) or suffix in (".xlsx", ".xlsm"):
        from harqopt.scenarios.tables.formats.workbook import read_xlsx

        return read_xlsx
    if start.startswith(_PARQUET_START) or suffix in (".parquet", ".pq"):
        from harqopt.scenarios.tables.formats.parquet import read_parquet

        return read_parquet
    if _JSON_START.match(start) or suffix in (".json", ".jsonl", ".ndjson"):
        return read_json
    if re.search(rb"^\[scenario\]\s*$", start, re.MULTILINE):
        raise InputError(f"{name}: this looks like a study. Give it the suffix .toml.")
    return None
