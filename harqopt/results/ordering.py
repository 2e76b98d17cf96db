"""Putting rows that were computed in any order back into the input's, in bounded memory."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from harqopt._arrays import IntArray
from harqopt._arrow import to_arrow

# The column that holds each row's position in the input, from 0.
ROW = "row"
# Rows handed on at a time. More make fewer, longer writes; fewer take less memory.
BLOCK_ROWS = 131_072
# Blocks' worth of rows that are sorted in memory at once.
BLOCKS_PER_RUN = 2


def row_numbers(table: pa.Table) -> IntArray:
    # `to_numpy` would import pandas.
    return np.asarray(np.from_dlpack(table[ROW].combine_chunks()), dtype=np.int64)


def in_input_order(
    tables: Iterable[pa.Table], scratch: Path, block_rows: int = BLOCK_ROWS
) -> Iterator[pa.Table]:
    """The rows of `tables`, whose `ROW` columns together hold 0 … n-1, as ordered blocks.

    This is a distribution sort. Runs of rows are sorted in memory; a block that a run holds whole
    is handed on when its turn has come, and all else waits in a nameless file in the folder
    `scratch`. Each row is written and read at most once, so the time is linear in n.

    >>> parts = [pa.table({ROW: [3, 0]}), pa.table({ROW: [1, 2]})]
    >>> [block[ROW].to_pylist() for block in in_input_order(parts, Path(), block_rows=3)]
    [[0, 1, 2], [3]]
    """
    waiting: dict[int, list[tuple[int, int]]] = defaultdict(list)  # (offset, size) by block
    due = 0
    with tempfile.TemporaryFile(dir=scratch) as file:

        def completed(block: int, *pieces: pa.Table) -> pa.Table:
            stored = []
            for offset, size in waiting.pop(block, []):
                file.seek(offset)
                stored.append(pa.ipc.open_stream(file.read(size)).read_all())
            return _sorted([*stored, *pieces]) if stored else pieces[0]

        rows_seen: dict[int, int] = defaultdict(int)
        for run, is_last in _runs(tables, BLOCKS_PER_RUN * block_rows):
            for block, piece in _cut(run, block_rows):
                rows_seen[block] += len(piece)
                while is_last and due < block:
                    yield completed(due)
                    due += 1
                if block == due and (is_last or rows_seen[block] == block_rows):
                    yield completed(block, piece)
                    due += 1
                else:
                    offset = file.seek(0, 2)
                    with pa.ipc.new_stream(pa.PythonFile(file, "w"), piece.schema) as stream:
                        stream.write_table(piece)
                    waiting[block].append((offset, file.tell() - offset))
            while rows_seen[due] == block_rows:
                yield completed(due)
                due += 1
        for block in sorted(waiting):
            yield completed(block)


def _runs(tables: Iterable[pa.Table], least_rows: int) -> Iterator[tuple[pa.Table, bool]]:
    """Sorted runs, each with whether it is the last."""
    held: list[pa.Table] = []
    rows = 0
    for table in tables:
        if rows >= least_rows:
            run, held, rows = _sorted(held), [], 0
            yield run, False
        held.append(table)
        rows += len(table)
    yield _sorted(held), True


def _cut(run: pa.Table, block_rows: int) -> Iterator[tuple[int, pa.Table]]:
    blocks = row_numbers(run) // block_rows
    starts = np.flatnonzero(np.diff(blocks, prepend=-1)).tolist()
    for start, stop in zip(starts, [*starts[1:], len(run)], strict=True):
        yield int(blocks[start]), run.slice(start, stop - start)


def _sorted(tables: list[pa.Table]) -> pa.Table:
    table = pa.concat_tables(tables)
    return table.take(to_arrow(np.argsort(row_numbers(table), kind="stable")))
