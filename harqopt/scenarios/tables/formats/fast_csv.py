"""A short cut for the parts of a text table in which every line is a row: Arrow reads them.

`delimited` reads the opening of a file line by line, and tries this on each later part. Arrow knows
nothing of comments, ruled lines or repeated headers. So wherever one of them is possible, the short
cut is given up for that part, and the result is always that of reading line by line.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrow import texts, to_arrow
from harqopt.scenarios.tables.find_header import RULE_EDGES, RULE_MARKS
from harqopt.scenarios.tables.formats.records import STRAY_MARKS
from harqopt.scenarios.tables.formulas import unescape_formulas
from harqopt.scenarios.tables.row_filter import RowFilter
from harqopt.scenarios.tables.rows import positions

# A row whose first cell matches this may be blank, a comment, a ruled line or a fence.
_IRREGULAR_START = rf"^[\pZ\pC{RULE_EDGES}]*(?:$|[#/%`~]|[{RULE_MARKS}]{{2}})"


def read_regular(text: str, separator: str, width: int, rows: RowFilter) -> pa.Table | None:
    """The cells of some whole lines, or None if anything in them needs the line-by-line reader.

    `rows` is the filter that those lines would otherwise pass.
    """
    if not text.endswith("\n") or any(mark in text for mark in STRAY_MARKS):
        return None
    data = text.encode()
    lines = _count_lines(data)
    cells = None if lines is None else _read_with_arrow(data, separator, width)
    if cells is None or len(cells) != lines or _may_be_irregular(cells, rows):
        return None
    return pa.Table.from_arrays(list(map(unescape_formulas, cells.columns)), cells.column_names)


def _read_with_arrow(data: bytes, separator: str, width: int) -> pa.Table | None:
    """The cells as text, or None if Arrow refuses the lines."""
    from pyarrow import csv

    names = positions(width)
    try:
        return csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, column_names=names),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()),
                check_utf8=False,
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except ValueError:
        # A row has another length, or the separator is beyond ASCII.
        return None


def _may_be_irregular(cells: pa.Table, rows: RowFilter) -> bool:
    """Whether any row may be something other than data."""
    first, last = cells.columns[0], cells.columns[-1]
    if first.null_count or any(map(_has_irregular_start, first.chunks)):
        return True
    heading_starts = texts(rows.heading_starts).cast(first.type)
    may_repeat_header = pc.any(pc.is_in(first, heading_starts)).as_py()
    # A quote that never closed takes the last line feed into the last cell.
    has_open_quote = "\n" in (last[-1].as_py() or "")
    if may_repeat_header or has_open_quote:
        return True
    return rows.shape is not None and rows.shape.may_hold_other_lines(cells)


def _has_irregular_start(cells: pa.Array) -> bool:
    """Whether any cell matches `_IRREGULAR_START`. The cells are large strings, and none is empty.

    The pattern is slow, so the cells that start with a digit are left out first.
    """
    if not len(cells):
        return False
    # Arrow keeps all the text in one buffer, and where each cell starts in another.
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int64, count=cells.offset + len(cells))[cells.offset :]
    first_bytes = np.frombuffer(data, np.uint8)[starts]
    others = cells.filter(to_arrow((first_bytes < ord("0")) | (first_bytes > ord("9"))))
    return bool(pc.any(pc.match_substring_regex(others, _IRREGULAR_START)).as_py())


def _count_lines(data: bytes) -> int | None:
    """The number of lines, or None unless each ends in LF or CRLF."""
    codes = np.frombuffer(data, np.uint8)
    is_line_feed = codes == ord("\n")
    if b"\r" in data:
        is_lone_return = (codes[:-1] == ord("\r")) & ~is_line_feed[1:]
        if is_lone_return.any():
            return None
    return int(np.count_nonzero(is_line_feed))
