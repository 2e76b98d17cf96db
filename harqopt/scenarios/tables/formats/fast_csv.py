"""A short cut for long text tables in which every line is an ordinary row: Arrow reads them."""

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

# A first cell with which a row may be blank, a comment, a ruled line or a fence.
_DOUBTFUL_START = rf"^[\pZ\pC{RULE_EDGES}]*(?:$|[#/%`~]|[{RULE_MARKS}]{{2}})"


def read_regular(file: BinaryIO, opening: Table, heading: str) -> Table | None:
    """All of a UTF-8 file whose first rows, read line by line, are `opening`.

    `heading` is the first cell of the header, above which there may be comments.

    None if anything in the file needs a judgement, which is then left to the line-by-line reader.
    """
    from pyarrow import csv

    above = int(opening.row_numbers[0]) - 1 if len(opening) else 0
    if not above or opening.notes or np.ptp(opening.row_numbers) != len(opening) - 1:
        return None
    if (lines := _count_lines(file)) is None:
        return None
    headers = opening.headers
    check_size(opening.name, lines - above, len(headers))
    file.seek(0)
    try:
        cells = csv.read_csv(
            file,
            csv.ReadOptions(use_threads=False, skip_rows=above, column_names=headers),
            csv.ParseOptions(delimiter=opening.separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(headers, pa.large_string()),
                check_utf8=False,  # finding the encoding has done that
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except ValueError:  # rows of another length, or a separator beyond ASCII
        return None
    first, last = cells.columns[0], cells.columns[-1]
    if (
        len(cells) != lines - above
        or first.null_count
        or any(map(_starts_doubtfully, first.chunks))
        or pc.any(pc.equal(first, text(heading))).as_py()  # the header may come again
        or "\n" in (last[-1].as_py() or "")  # a quote that never closed
    ):
        return None
    cells = pa.Table.from_arrays(list(map(unescape_formulas, cells.columns)), headers)
    if not cells[: len(opening)].equals(opening.cells):
        return None
    return replace(opening, cells=cells, row_numbers=np.arange(above + 1, lines + 1))


def _starts_doubtfully(cells: pa.Array) -> bool:
    """Of large strings, none empty. The pattern is slow, so it skips those led by a digit."""
    if not len(cells):
        return False
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int64, len(cells), 8 * cells.offset)
    leading = np.frombuffer(data, np.uint8)[starts]
    others = cells.filter(to_arrow((leading < ord("0")) | (leading > ord("9"))))
    return bool(pc.any(pc.match_substring_regex(others, _DOUBTFUL_START)).as_py())


def _count_lines(file: BinaryIO) -> int | None:
    """None unless every line ends in LF or CRLF, and none below the first has a stray mark."""
    file.seek(0)
    file.readline(MEGABYTE)
    lines = 1
    while block := file.read(MEGABYTE) + file.readline(MEGABYTE):
        stray = b"\x1a" in block or (not block.isascii() and "\ufeff".encode() in block)
        if stray or not block.endswith(b"\n"):
            return None
        codes = np.frombuffer(block, np.uint8)
        ends = codes == ord("\n")
        if b"\r" in block and ((codes[:-1] == ord("\r")) & ~ends[1:]).any():
            return None
        lines += int(np.count_nonzero(ends))
    return lines
