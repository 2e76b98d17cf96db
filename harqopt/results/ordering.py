"""Putting rows that were computed in any order back into the input's, in bounded memory.

A sweep computes similar scenarios together, so its chunks do not follow the input. It passes them
through `in_input_order` on their way to the writer.
"""

import os
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa

from harqopt._arrays import IntArray
from harqopt._arrow import to_arrow

# This column holds each row's position in the input, from 0.
ROW = "row"
# This many rows are yielded at a time. More make fewer, longer writes, and take more memory.
BLOCK_ROWS = 131_072
# This many blocks' worth of rows are sorted at once. More take memory, and spare the disk.
BLOCKS_PER_RUN = 2


def row_numbers(table: pa.Table) -> IntArray:
    """The `ROW` column as an array. Arrow's `to_numpy` is avoided, since it imports pandas."""
    return np.asarray(np.from_dlpack(table[ROW].combine_chunks()), dtype=np.int64)


def in_input_order(
    tables: Iterable[pa.Table], scratch: Path, block_rows: int = BLOCK_ROWS
) -> Iterator[pa.Table]:
    """The rows of `tables`, whose `ROW` columns together hold 0 … n-1, as ordered blocks.

    This is a distribution sort. Runs of rows are sorted in memory; a block that a run holds whole
    is yielded once all earlier ones are, and all else waits in a nameless file in the folder
    `scratch`. Each row is written and read at most once, so the time is linear in n.

    >>> parts = [pa.table({ROW: [3, 0]}), pa.table({ROW: [1, 2]})]
    >>> [block[ROW].to_pylist() for block in in_input_order(parts, Path(), block_rows=3)]
    [[0, 1, 2], [3]]
    """
    next_block = 0
    rows_seen: dict[int, int] = defaultdict(int)
    with tempfile.TemporaryFile(dir=scratch) as file:
        waiting = _WaitingPieces(file)
        for run, is_last in _runs(tables, BLOCKS_PER_RUN * block_rows):
            for block, piece in _pieces_by_block(run, block_rows):
                rows_seen[block] += len(piece)
                # In the last run, the blocks before this one can gain no more rows.
                while is_last and next_block < block:
                    yield waiting.take(next_block)
                    next_block += 1
                is_complete = is_last or rows_seen[block] == block_rows
                if block == next_block and is_complete:
                    yield waiting.take(block, piece)
                    next_block += 1
                else:
                    waiting.add(block, piece)
            while rows_seen[next_block] == block_rows:
                yield waiting.take(next_block)
                next_block += 1
        for block in waiting.blocks():
            yield waiting.take(block)


class _WaitingPieces:
    """The pieces of blocks that cannot be yielded yet, kept in a file as Arrow streams."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        # For each block, these are the offset and the size of each of its pieces in the file.
        self._extents: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def blocks(self) -> list[int]:
        return sorted(self._extents)

    def add(self, block: int, piece: pa.Table) -> None:
        offset = self._file.seek(0, os.SEEK_END)
        with pa.ipc.new_stream(pa.PythonFile(self._file, "w"), piece.schema) as stream:
            stream.write_table(piece)
        self._extents[block].append((offset, self._file.tell() - offset))

    def take(self, block: int, last_piece: pa.Table | None = None) -> pa.Table:
        """The whole block in order, from its waiting pieces and any last one from memory."""
        pieces = []
        for offset, size in self._extents.pop(block, []):
            self._file.seek(offset)
            pieces.append(pa.ipc.open_stream(self._file.read(size)).read_all())
        if last_piece is not None:
            if not pieces:
                return last_piece
            pieces.append(last_piece)
        return _sorted(pieces)


def _runs(tables: Iterable[pa.Table], min_rows: int) -> Iterator[tuple[pa.Table, bool]]:
    """Sorted runs, each with whether it is the last. Only the last may lack `min_rows` rows."""
    unsorted: list[pa.Table] = []
    rows = 0
    for table in tables:
        if rows >= min_rows:
            run = _sorted(unsorted)
            unsorted = []
            rows = 0
            yield run, False
        unsorted.append(table)
        rows += len(table)
    yield _sorted(unsorted), True


def _pieces_by_block(run: pa.Table, block_rows: int) -> Iterator[tuple[int, pa.Table]]:
    """The number of each block that a sorted run has rows of, with those rows."""
    blocks = row_numbers(run) // block_rows
    starts = np.flatnonzero(np.diff(blocks, prepend=-1)).tolist()
    for start, stop in zip(starts, [*starts[1:], len(run)], strict=True):
        yield int(blocks[start]), run.slice(start, stop - start)


def _sorted(tables: list[pa.Table]) -> pa.Table:
    table = pa.concat_tables(tables)
    return table.take(to_arrow(np.argsort(row_numbers(table), kind="stable")))
