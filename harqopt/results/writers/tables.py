"""Writing a table as CSV, Parquet, xlsx or JSON, block by block and atomically.

Before its work, a command calls `check_table_output`, and `check_cells` if it repeats an input.
Afterwards it calls `write_table`, or `write_blocks` if the table may be too large for the memory.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pyarrow as pa

from harqopt._arrow import as_table, texts
from harqopt._version import __version__
from harqopt.errors import InputError
from harqopt.results.assumptions import assumptions
from harqopt.results.atomic import atomic_path, check_output
from harqopt.results.writers import plain_text, workbook
from harqopt.scenarios.text.problems import shown

TABLE_SUFFIXES = (".csv", ".parquet", ".xlsx", ".json")
# This version of result tables rises when a column or a recorded key changes its meaning.
FORMAT_VERSION = 1
# This key of a Parquet file's metadata holds, as JSON, what the table is about.
METADATA_KEY = "harqopt"

# A file records these assumptions unless its command states others.
MODEL_ASSUMPTIONS = assumptions()

# This many rows show whether a column of floats repeats its values. More take longer to count.
_SAMPLE_ROWS = 4096
# The column repeats if those rows hold at most this many distinct values. With more, Parquet's
# dictionary encoding gains little.
_MAX_DISTINCT = _SAMPLE_ROWS // 4


def check_table_output(path: Path, rows: int = 0) -> None:
    """Refuse, before any work, an output that cannot take a table of `rows` rows."""
    check_output(path, TABLE_SUFFIXES)
    if path.suffix.lower() == ".xlsx" and rows > workbook.MAX_ROWS:
        raise InputError(
            f"{path}: {rows:,} rows are more than the {workbook.MAX_ROWS:,} that an xlsx sheet "
            "holds. Write .parquet or .csv instead."
        )


def check_cells(path: Path, cells: pa.Table, place: Callable[[int, str], str]) -> None:
    """Refuse, before any work, `cells` that the format of `path` cannot hold.

    `place(row, header)` gives the text that tells the user where a cell comes from.
    """
    if path.suffix.lower() != ".xlsx":
        return
    if long_text := workbook.first_long_text(texts(cells.column_names)):
        position, length = long_text
        raise InputError(f"The header of column {position + 1} is {workbook.too_long(length)}")
    for header, column in zip(cells.column_names, cells.columns, strict=True):
        if long_text := workbook.first_long_text(column):
            row, length = long_text
            raise InputError(f"{place(row, header)}: {workbook.too_long(length)}")


def scratch_bytes(path: Path) -> int:
    """The temporary disk space that writing the table `path` took, besides the file itself."""
    return workbook.scratch_bytes(path) if path.suffix.lower() == ".xlsx" else 0


def write_table(path: Path, table: Any, about: Mapping[str, object] | None = None) -> None:
    """Write an Arrow table, a DataFrame or a mapping of columns, in the format of the suffix."""
    table = as_table(table)
    check_table_output(path, len(table))
    # Rows count from 1 in a sheet, and the first is the header.
    check_cells(path, table, lambda row, header: f"{path}, row {row + 2}, column {shown(header)}")
    write_blocks(path, [table], about)


def write_blocks(
    path: Path,
    blocks: Iterable[pa.Table],
    about: Mapping[str, object] | None = None,
    *,
    threads: int = 1,
) -> None:
    """Write one table from one or more blocks with the same columns, holding one at a time.

    Parquet and xlsx record `about`, which must suit JSON, with the versions and the assumptions.
    """
    record = {
        "format_version": FORMAT_VERSION,
        "harqopt_version": __version__,
        "assumptions": MODEL_ASSUMPTIONS,
        **(about or {}),
    }
    with atomic_path(path) as draft:
        match path.suffix.lower():
            case ".csv":
                plain_text.write_csv(draft, blocks, threads)
            case ".json":
                plain_text.write_json(draft, blocks, threads)
            case ".xlsx":
                workbook.write_xlsx(draft, blocks, record)
            case _:
                _write_parquet(draft, iter(blocks), record, threads)


def _write_parquet(
    path: Path, blocks: Iterator[pa.Table], record: Mapping[str, object], threads: int
) -> None:
    """Write each block in a second thread. With `threads` above 1, the next is made meanwhile."""
    import pyarrow.parquet as pq

    first = next(blocks)
    schema = first.schema.with_metadata({METADATA_KEY: json.dumps(record)})
    # Dictionary encoding shrinks columns that repeat, such as inputs. Elsewhere it only costs time.
    repeating = [field.name for field in schema if _repeats(first[field.name])]
    with (
        path.open("wb") as file,
        pq.ParquetWriter(file, schema, use_dictionary=repeating) as writer,
        ThreadPoolExecutor(1) as pool,
    ):
        pending_write = pool.submit(writer.write_table, first)
        while True:
            # `next` computes a block. With one thread, that must not overlap the writing.
            if threads == 1:
                pending_write.result()
            block = next(blocks, None)
            pending_write.result()
            if block is None:
                return
            pending_write = pool.submit(writer.write_table, block)


def _repeats(column: pa.ChunkedArray) -> bool:
    """Whether a column is likely to repeat its values. Only floats are taken to vary."""
    if not pa.types.is_floating(column.type):
        return True
    return len(column[:_SAMPLE_ROWS].unique()) <= _MAX_DISTINCT
