"""Reading a log that is too long to hold as text.

The log is read block by block, and only the columns that the caller needs are kept: as numbers or
timestamps where their cells allow it. The result is an ordinary `Table`, so a long log passes the
same checks as a short one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from harqopt._arrays import BoolArray
from harqopt._arrow import release_freed_memory, to_arrow
from harqopt.errors import InputError
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.find_header import Known, also_known
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.reader import read_blocks
from harqopt.scenarios.tables.roles import columns_named
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.traces.links import links_in
from harqopt.scenarios.traces.times import TIME

if TYPE_CHECKING:
    pass

_ANY_NUMBER = Field("a number", "", WorkOrder.LEVEL, -math.inf)


@dataclass(frozen=True, eq=False)
class ReadLog:
    """A log's table, and whether it was narrowed.

    A narrowed table has all the headers, but only nulls in the columns that were not needed.
    """

    table: Table
    is_narrowed: bool = False

    def without_cells(self, headers: Collection[str]) -> ReadLog:
        """The log with nulls in those columns too, if it was narrowed."""
        if not self.is_narrowed:
            return self
        table = self.table
        columns = {
            header: pa.nulls(len(table)) if header in headers else table.cells[header]
            for header in table.headers
        }
        return replace(self, table=replace(table, cells=pa.table(columns)))


def read_log(
    source: TableSource,
    options: ReadOptions | None,
    *,
    known: Known,
    numbers: Iterable[str | None],
    labels: Iterable[str],
    is_label: Known,
    on_progress: Callable[[int, int], None],
) -> ReadLog:
    """All of a short log, or the needed columns of a long one.

    Args:
        source: a table in any format, or a DataFrame.
        options: how to read it.
        known: tells the headers of the numbers and times that the caller looks for.
        numbers: the names that the user gave to more such columns.
        labels: the names that the user gave to columns whose text matters, as by `--by`.
        is_label: tells more such columns. Those that name links are always kept.
        on_progress: is called with the bytes that have been read, and their total.
    """
    numbers, labels = list(numbers), list(labels)
    sought = also_known(known, *numbers, *labels)
    blocks = read_blocks(source, options, known=sought, on_progress=on_progress)
    first = next(blocks)
    second = next(blocks, None)
    if second is None:
        return ReadLog(first)

    as_labels = _found(first, labels)
    as_labels |= {header for header in first.headers if is_label(header) or links_in(first, header)}
    as_numbers = _found(first, [*numbers, first.options.snr_column])
    as_numbers |= (
        {header for header in first.headers if known(header)} - as_labels - _other_times(first)
    )
    pieces: dict[str, list[pa.ChunkedArray]] = {header: [] for header in as_labels | as_numbers}
    row_numbers = []
    for block in chain([first, second], blocks):
        # No file that is read has enough lines to overflow this type. The copy is in Arrow's
        # memory, which can be given back, whereas many small NumPy arrays would leave holes.
        row_numbers.append(to_arrow(block.row_numbers).cast(pa.int32()))
        for header, kept in pieces.items():
            if header in as_numbers:
                kept.append(_parsed(block, header))
            else:
                kept += _with_least_codes([block.cells[header].dictionary_encode()])

    rows = np.concatenate([np.asarray(np.from_dlpack(piece)) for piece in row_numbers])
    del row_numbers
    columns = {
        header: _joined(pieces.pop(header)) if header in pieces else pa.nulls(len(rows))
        for header in first.headers
    }
    # The last block has the notes on the whole file.
    table = replace(first, cells=pa.table(columns), row_numbers=rows, notes=block.notes)
    release_freed_memory()
    return ReadLog(table, is_narrowed=True)


def only_rows(table: Table, kept: BoolArray) -> Table:
    """The rows that are `kept`, under their own numbers."""
    if kept.all():
        return table
    return replace(
        table,
        cells=table.cells.filter(to_arrow(kept)),
        row_numbers=table.row_numbers[kept],
        frame=None if table.frame is None else table.frame[kept],
    )


def _other_times(table: Table) -> set[str]:
    """The columns that a better name for the time outranks, as srsRAN's stamp does its `t`."""
    ranks = [found for names in TIME.names if (found := columns_named(table, names))]
    return {header for headers in ranks[1:] for header in headers}


def _with_least_codes(pieces: list[pa.ChunkedArray]) -> list[pa.ChunkedArray]:
    """Pieces of a column of labels, with the shortest codes that tell all its labels apart."""
    kind = pieces[0].type.value_type
    labels = [chunk.dictionary for piece in pieces for chunk in piece.chunks]
    count = len(pa.chunked_array(labels, kind).unique())
    codes = pa.from_numpy_dtype(np.min_scalar_type(-count - 1))
    return [piece.cast(pa.dictionary(codes, kind)) for piece in pieces]


def _found(table: Table, names: Iterable[str | None]) -> set[str]:
    """The headers that the user means by `names`. The caller refuses a name that is not there."""
    headers = set()
    for name in filter(None, names):
        with suppress(InputError):
            headers.add(table.find(name))
    return headers


def _parsed(block: Table, header: str) -> pa.ChunkedArray:
    """A column as floats or timestamps if all its cells plainly are such, and else as it is."""
    cells = block.cells[header]
    # Beside decimal commas, a point may part thousands.
    if not is_text(cells) or block.decimal_mark({header: _ANY_NUMBER}) != ".":
        return cells
    for kind in (pa.float64(), pa.timestamp("ns")):
        with suppress(pa.ArrowInvalid):
            # A cast goes through all cells before it fails, so one cell is tried first.
            cells[:1].cast(kind)
            return cells.cast(kind)
    return cells


def _joined(pieces: list[pa.ChunkedArray]) -> pa.ChunkedArray:
    """One column from those of the blocks. If their types differ, it is text again."""
    are_labels = all(pa.types.is_dictionary(piece.type) for piece in pieces)
    if are_labels and len({piece.type.value_type for piece in pieces}) == 1:
        pieces = _with_least_codes(pieces)
    if len({piece.type for piece in pieces}) > 1:
        pieces = [piece.cast(pa.large_string()) for piece in pieces]
    return pa.chunked_array([chunk for piece in pieces for chunk in piece.chunks], pieces[0].type)
