"""A short cut for long text tables in which every line is an ordinary row: Arrow reads them.

`delimited` reads the opening of a long file line by line, and then tries this. Arrow knows nothing
of comments, ruled lines or repeated headers. So wherever one of them is possible, the short cut is
given up, and the result is always that of reading line by line.
"""

from dataclasses import replace
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrow import text, to_arrow
from harqopt.scenarios.tables.columns import check_size
from harqopt.scenarios.tables.files import MEGABYTE
from harqopt.scenarios.tables.find_header import RULE_EDGES, RULE_MARKS
from harqopt.scenarios.tables.formulas import unescape_formulas
from harqopt.scenarios.tables.table import Table

# A row whose first cell matches this may be blank, a comment, a ruled line or a fence.
_IRREGULAR_START = rf"^[\pZ\pC{RULE_EDGES}]*(?:$|[#/%`~]|[{RULE_MARKS}]{{2}})"


def read_regular(file: BinaryIO, opening: Table, heading: str) -> Table | None:
    """All of a UTF-8 file, or None if anything in it needs the line-by-line reader.

    Args:
        file: the whole file.
        opening: the table that its first lines give, read line by line.
        heading: the first cell of the header, above which there may be comments.
    """
    if not len(opening) or opening.notes:
        return None
    lines_above = int(opening.row_numbers[0]) - 1
    has_gaps = np.ptp(opening.row_numbers) != len(opening) - 1
    if lines_above == 0 or has_gaps:
        return None
    lines = _count_lines(file)
    if lines is None:
        return None
    rows = lines - lines_above
    check_size(opening.name, rows, len(opening.headers))

    cells = _read_with_arrow(file, opening, lines_above)
    if cells is None or len(cells) != rows or _may_be_irregular(cells, heading):
        return None
    cells = pa.Table.from_arrays(list(map(unescape_formulas, cells.columns)), opening.headers)
    # Both readers must agree on the rows that both have read.
    if not cells[: len(opening)].equals(opening.cells):
        return None
    return replace(opening, cells=cells, row_numbers=np.arange(lines_above + 1, lines + 1))


def _read_with_arrow(file: BinaryIO, opening: Table, lines_above: int) -> pa.Table | None:
    """The cells as text under the headers of `opening`, or None if Arrow refuses the file."""
    from pyarrow import csv

    headers = opening.headers
    file.seek(0)
    try:
        return csv.read_csv(
            file,
            csv.ReadOptions(use_threads=False, skip_rows=lines_above, column_names=headers),
            csv.ParseOptions(delimiter=opening.separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(headers, pa.large_string()),
                # The search for the encoding has checked the bytes already.
                check_utf8=False,
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except ValueError:
        # A row has another length, or the separator is beyond ASCII.
        return None


def _may_be_irregular(cells: pa.Table, heading: str) -> bool:
    """Whether any row may be something other than data."""
    first, last = cells.columns[0], cells.columns[-1]
    if first.null_count or any(map(_has_irregular_start, first.chunks)):
        return True
    may_repeat_header = pc.any(pc.equal(first, text(heading))).as_py()
    # A quote that never closed takes the last line feed into the last cell.
    has_open_quote = "\n" in (last[-1].as_py() or "")
    return bool(may_repeat_header) or has_open_quote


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


def _count_lines(file: BinaryIO) -> int | None:
    """The number of lines, or None if Arrow might read them in another way.

    Below the first line, each must end in LF or CRLF, and hold no Ctrl-Z or byte-order mark.
    """
    file.seek(0)
    file.readline(MEGABYTE)
    lines = 1
    # Each block is read on to the end of its last line.
    while block := file.read(MEGABYTE) + file.readline(MEGABYTE):
        has_stray_mark = b"\x1a" in block or (not block.isascii() and "\ufeff".encode() in block)
        if has_stray_mark or not block.endswith(b"\n"):
            return None
        codes = np.frombuffer(block, np.uint8)
        is_line_feed = codes == ord("\n")
        if b"\r" in block:
            is_lone_return = (codes[:-1] == ord("\r")) & ~is_line_feed[1:]
            if is_lone_return.any():
                return None
        lines += int(np.count_nonzero(is_line_feed))
    return lines
