"""Parquet files. A few kilobytes can stand for gigabytes, so their size is found out first.

A file has row groups, and each group has one chunk for each column. The sizes that it records are
those of the chunks' pages, in which a repeated value takes no room. So the size in memory has to be
bounded in other ways, which is what most of this module does.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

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

# A number, the offset of a text and a row's number each take this many bytes in memory.
_VALUE_BYTES = 8
# Text is decoded in pieces of at most this size, where it has to be measured.
_PIECE_BYTES = 64 * MEGABYTE
# A row of such a piece is taken to have at least this many bytes, which limits the rows of a piece.
_MIN_ROW_BYTES = 1024
# It is taken to have at most those of the longest cell in UTF-8, so that pieces are never tiny.
_MAX_ROW_BYTES = 4 * LONGEST_CELL


class _TextChunk(NamedTuple):
    """One column of text in one row group."""

    group: int
    metadata: Any


def read_parquet(file: BinaryIO, request: Request) -> Table:
    """The table in a Parquet file. Its columns keep their types."""
    try:
        parquet = pq.ParquetFile(file)
        check_size(request.name, parquet.metadata.num_rows, parquet.metadata.num_columns)
        _check_unpacked(file, parquet, request.name)
        stored = parquet.read(use_threads=False)
        stored.validate(full=True)
        columns = list(map(decoded, stored.columns))
        return named_table(stored.column_names, columns, np.arange(1, len(stored) + 1), request)
    except MemoryError:
        # Arrow's own MemoryError is an ArrowException too, but it is no sign of damage.
        raise
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if is_device_fault(error):
            raise
        raise InputError(f"{request.name}: a damaged Parquet file ({shown(error)}).") from None


def _check_unpacked(file: BinaryIO, parquet: pq.ParquetFile, name: str) -> None:
    """Refuse a file that would take too much memory.

    Values of a fixed size are just counted. Text gets two ever tighter bounds, and is decoded and
    measured only if neither is within the limit.
    """
    metadata = parquet.metadata
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    check_unpacked(name, sum(group.total_byte_size for group in groups))

    size = _VALUE_BYTES * metadata.num_rows
    texts = []
    for number, group in enumerate(groups):
        for position in range(metadata.num_columns):
            chunk = group.column(position)
            width = metadata.schema.column(position).length
            size += chunk.num_values * max(_VALUE_BYTES, width)
            if chunk.physical_type == "BYTE_ARRAY":
                texts.append(_TextChunk(number, chunk))
    check_unpacked(name, size)

    # The first bound is that no text is longer than the pages that hold it.
    bound = sum(text.metadata.num_values * text.metadata.total_uncompressed_size for text in texts)
    if size + bound <= MAX_UNPACKED_BYTES:
        return

    # The second bound is the pages, and for each row the longest text that it can repeat.
    paths = list({text.metadata.path_in_schema for text in texts})
    with_dictionaries = pq.ParquetFile(file, metadata=metadata, read_dictionary=paths)
    repeats = [_longest_repeat(with_dictionaries, text) for text in texts]
    bound = 0
    for text, longest in zip(texts, repeats, strict=True):
        bound += text.metadata.total_uncompressed_size + text.metadata.num_values * longest
    if size + bound <= MAX_UNPACKED_BYTES:
        return

    for text, longest in zip(texts, repeats, strict=True):
        for piece_size in _piece_sizes(parquet, text, longest):
            size += piece_size
            check_unpacked(name, size)


def _longest_repeat(with_dictionaries: pq.ParquetFile, text: _TextChunk) -> int:
    """A bound on the bytes that one row of a column of text can add to the size of its pages."""
    chunk = text.metadata
    all_pages = int(chunk.total_uncompressed_size)
    if any("DELTA" in encoding for encoding in chunk.encodings):
        # Each text may repeat any length of the one before.
        return all_pages
    if not chunk.has_dictionary_page or not chunk.num_values:
        return 0
    # The first row brings the whole dictionary with it.
    rows = with_dictionaries.iter_batches(
        1, [text.group], [chunk.path_in_schema], use_threads=False
    )
    first = next((column for batch in rows for column in batch.columns), None)
    if first is None or not pa.types.is_dictionary(first.type) or not len(first.dictionary):
        return all_pages
    return int(pc.max(pc.binary_length(first.dictionary)).as_py())


def _piece_sizes(parquet: pq.ParquetFile, text: _TextChunk, longest: int) -> Iterator[int]:
    """The bytes of each decoded piece of a chunk whose rows repeat at most `longest` bytes."""
    row_bytes = min(max(longest, _MIN_ROW_BYTES), _MAX_ROW_BYTES)
    batches = parquet.iter_batches(
        _PIECE_BYTES // row_bytes, [text.group], [text.metadata.path_in_schema], use_threads=False
    )
    for batch in batches:
        yield sum(decoded(column).nbytes for column in batch.columns)
