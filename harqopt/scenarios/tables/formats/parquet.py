"""Parquet files. A few kilobytes can stand for gigabytes, so their size is found out first."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from harqopt.errors import InputError
from harqopt.scenarios.tables.columns import (
    LONGEST_CELL,
    MAX_UNPACKED_BYTES,
    check_size,
    check_unpacked,
    named_table,
)
from harqopt.scenarios.tables.files import MEGABYTE, is_device_fault
from harqopt.scenarios.tables.find_header import Request
from harqopt.scenarios.tables.formats.frames import decoded
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import shown

# What a number, the offset of a text or a row's number takes in memory.
_VALUE_BYTES = 8
# Text is decoded in pieces of at most this size, where it has to be measured.
_PIECE_BYTES = 64 * MEGABYTE


def read_parquet(file: BinaryIO, request: Request) -> Table:
    try:
        parquet = pq.ParquetFile(file)
        check_size(request.name, parquet.metadata.num_rows, parquet.metadata.num_columns)
        _check_unpacked(file, parquet, request.name)
        stored = parquet.read(use_threads=False)
        stored.validate(full=True)
        columns = list(map(decoded, stored.columns))
        return named_table(stored.column_names, columns, np.arange(1, len(stored) + 1), request)
    except MemoryError:  # Arrow's own is an ArrowException too, but no sign of damage
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if is_device_fault(error):
            raise
        raise InputError(f"{request.name}: a damaged Parquet file ({shown(error)}).") from None


def _check_unpacked(file: BinaryIO, parquet: pq.ParquetFile, name: str) -> None:
    """The sizes that a file records are those of its pages, in which a repeat takes no room."""
    about = parquet.metadata
    groups = [about.row_group(number) for number in range(about.num_row_groups)]
    check_unpacked(name, sum(group.total_byte_size for group in groups))
    size, texts = _VALUE_BYTES * about.num_rows, []
    for number, group in enumerate(groups):
        for position in range(about.num_columns):
            chunk, width = group.column(position), about.schema.column(position).length
            size += chunk.num_values * max(_VALUE_BYTES, width)
            if chunk.physical_type == "BYTE_ARRAY":
                texts.append((number, chunk))
    check_unpacked(name, size)
    # No text is longer than the pages that hold it.
    if size + sum(c.num_values * c.total_uncompressed_size for _, c in texts) <= MAX_UNPACKED_BYTES:
        return
    paths = list({chunk.path_in_schema for _, chunk in texts})
    coded = pq.ParquetFile(file, metadata=about, read_dictionary=paths)
    longest = [_longest_repeat(coded, number, chunk) for number, chunk in texts]
    pairs = list(zip(texts, longest, strict=True))
    most = sum(c.total_uncompressed_size + c.num_values * length for (_, c), length in pairs)
    if size + most > MAX_UNPACKED_BYTES:
        for (number, chunk), length in pairs:
            for piece in _piece_sizes(parquet, number, chunk, length):
                check_unpacked(name, size := size + piece)


def _longest_repeat(coded: pq.ParquetFile, group: int, chunk: Any) -> int:
    """A bound on the bytes that one row of a column of text can add to the size of its pages."""
    unknown = int(chunk.total_uncompressed_size)
    if any("DELTA" in encoding for encoding in chunk.encodings):
        return unknown
    if not chunk.has_dictionary_page or not chunk.num_values:
        return 0
    # The first row brings the whole dictionary with it.
    rows = coded.iter_batches(1, [group], [chunk.path_in_schema], use_threads=False)
    first = next((column for batch in rows for column in batch.columns), None)
    if first is None or not pa.types.is_dictionary(first.type) or not len(first.dictionary):
        return unknown
    return int(pc.max(pc.binary_length(first.dictionary)).as_py())


def _piece_sizes(parquet: pq.ParquetFile, group: int, chunk: Any, longest: int) -> Iterator[int]:
    rows = _PIECE_BYTES // min(max(longest, 1024), 4 * LONGEST_CELL)
    for batch in parquet.iter_batches(rows, [group], [chunk.path_in_schema], use_threads=False):
        yield sum(decoded(column).nbytes for column in batch.columns)
