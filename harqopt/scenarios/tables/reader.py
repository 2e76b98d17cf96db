"""The one reader of users' tables: site lists, rate sets, thresholds and SNR logs.

`read_table` tells the format from the content, and hands the file to a module of `formats`. Text
files and workbooks then go through `find_header`, `units_row` and `rows`. Every format ends in
`columns.named_table`, which gives the `Table`.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from harqopt.errors import InputError
from harqopt.scenarios.tables.columns import check_cells
from harqopt.scenarios.tables.files import MEGABYTE, file_name, opened
from harqopt.scenarios.tables.find_header import Known, Request, also_known
from harqopt.scenarios.tables.formats.delimited import read_delimited
from harqopt.scenarios.tables.formats.frames import from_frame
from harqopt.scenarios.tables.formats.json_tables import read_json
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import Problems

if TYPE_CHECKING:
    import pandas as pd

# A file of this size holds some 40 million rows of a site list.
MAX_TABLE_BYTES = 2048 * MEGABYTE
# The format is told from this many bytes at the start of a file.
_SNIFFED_BYTES = 256
_ZIP_START = b"PK\x03\x04"
_PARQUET_START = b"PAR1\x15"
# These formats are not read. Each is known by its first bytes, and has its own advice.
_FOREIGN_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"%PDF-": "a PDF. Save the table as CSV or xlsx",
    b"MATLAB 5.0": "a MATLAB file. Save the table with writetable",
}
_JSON_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)?\{\s*"')


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    options: ReadOptions | None = None,
    *,
    known: Known = SCENARIO_COLUMNS.recognises,
    problems: Problems | None = None,
    may_be_short: Callable[[Sequence[str]], bool] = lambda _: False,
) -> Table:
    """Read CSV, TSV, space-separated text, xlsx, Parquet, JSON or a DataFrame, with at least a row.

    `known` tells the headers that the caller looks for, which is how the header row, the separator
    and the sheet are found. Rows of the wrong length are refused or, given `problems`, left out
    and added to it for the caller to refuse; `may_be_short` excuses one by its cells.
    `Table.parse` then turns columns into numbers:

    >>> import pandas as pd
    >>> from harqopt.scenarios import FIELDS
    >>> table = read_table(pd.DataFrame({"SINR (dB)": ["3 dB", "n/a"]}))
    >>> header = table.find("sinr_db")
    >>> table.parse({header: FIELDS["snr_db"]}, missing=[header])[header].tolist()
    [3.0, nan]
    """
    found = problems or Problems()
    options = options or ReadOptions()
    known = also_known(known, options.snr_column)
    if isinstance(source, str | os.PathLike):
        request = Request(file_name(source), options, cache(known), found, may_be_short)
        with opened(source, MAX_TABLE_BYTES) as file:
            read = _choose_reader(file, Path(source).suffix.lower(), request.name)
            table = read(file, request)
        check_cells(table)
    else:
        import pandas as pd

        if not isinstance(source, pd.DataFrame):
            raise InputError(
                f"The input is a {type(source).__name__}; give a path, a DataFrame or a grid(...)."
            )
        table = from_frame(source, Request("DataFrame", options, known, found))
    if problems is None or not len(table):
        found.refuse()
    if not len(table):
        raise InputError(f"{table.name}: there are no rows below the header.")
    return table


def _choose_reader(file: BinaryIO, suffix: str, name: str) -> Callable[[BinaryIO, Request], Table]:
    """The reader of a file's format.

    The content counts, and not just the suffix, since tools put .xls on text and .txt on anything.
    The readers of workbooks and Parquet are imported on use, as their libraries load slowly.
    """
    start = file.read(_SNIFFED_BYTES)
    file.seek(0)
    for magic, what in _FOREIGN_FORMATS.items():
        if start.startswith(magic):
            raise InputError(f"{name}: this is {what}.")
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
    return read_delimited
