"""From a column of cells to numbers, for `Table.parse`.

A column may have millions of cells, so Arrow converts the plain numbers all at once. Only the other
cells, such as `10 dB` or `yes`, go through `text.cells` in Python, and each distinct one only once.
"""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._arrow import texts, to_arrow, to_floats
from harqopt.scenarios.fields import Field, Kind
from harqopt.scenarios.text.cells import CellError, Notation, is_empty, parse_value, stack
from harqopt.scenarios.text.problems import quoted

# This many rows are converted at a time, so that no copy of a long column is made.
_PIECE_ROWS = 65_536
_PLAIN_NUMBER = r"^-?[0-9]{1,30}(\.[0-9]{1,30})?([eE][-+]?[0-9]{1,2})?$"
# A mark followed by other than three digits, or after a lone zero, cannot be parting thousands.
_DECIMAL_USE = r"[0-9]{0}(?:[0-9]{{1,2}}|[0-9]{{4,}})(?:[^0-9]|$)|(?:^|[^0-9])0{0}[0-9]"
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

# Such a function tells whether a cell counts as empty.
Absent = Callable[[object], bool]


def is_text(column: pa.ChunkedArray) -> bool:
    """Whether a column has one of Arrow's types for text."""
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def has_mark(column: pa.ChunkedArray, mark: str, *, as_decimal: bool = False) -> bool:
    """Whether any text holds the point or comma `mark`; or holds it where it must mark decimals."""
    pattern = _DECIMAL_USE.format(f"[{mark}]") if as_decimal else f"[{mark}]"
    return any(
        _may_hold(chunk, mark) and pc.any(pc.match_substring_regex(chunk, pattern)).as_py()
        for chunk in column.chunks
    )


def has_decimal_number(column: pa.ChunkedArray, mark: str) -> bool:
    """Whether any text is a number and nothing else, in which `mark` must mark decimals."""
    is_number = pc.match_substring_regex(column, rf"^\s*-?[0-9]+[{mark}][0-9]+\s*$")
    return has_mark(column.filter(is_number), mark, as_decimal=True)


def _may_hold(texts: pa.Array, mark: str) -> bool:
    """Whether `mark` is among the bytes of `texts`.

    The bytes are searched far quicker than the cells, but may be those of other rows too.
    """
    data = texts.buffers()[2]
    return bool(data) and bool((np.frombuffer(data, np.uint8) == ord(mark)).any())


def plain_numbers(column: pa.ChunkedArray, field: Field, notation: Notation) -> FloatArray:
    """The plain numbers of a column, and NaN for every other cell, (rows,)."""
    numbers = np.full(len(column), np.nan)
    if notation.percent or field.kind in (Kind.BOOLEAN, Kind.CHOICE):
        return numbers
    is_numeric = pa.types.is_float64(column.type) or pa.types.is_integer(column.type)
    if not (is_numeric or is_text(column)):
        return numbers
    has_decimal_commas = is_text(column) and notation.decimal == ","
    if has_decimal_commas and has_mark(column, "."):
        # The points may be parting thousands, so each cell has to be looked at.
        return numbers
    for start in range(0, len(column), _PIECE_ROWS):
        piece = column.slice(start, _PIECE_ROWS)
        if has_decimal_commas:
            piece = pc.replace_substring(piece, ",", ".")
        numbers[start : start + _PIECE_ROWS] = _floats(piece)
    return numbers


def _floats(cells: pa.ChunkedArray) -> FloatArray | float:
    """The cells as floats, with NaN for those that Arrow cannot convert."""
    try:
        return to_floats(cells)
    except pa.ArrowInvalid:
        if not is_text(cells):
            return np.nan
    # A few odd cells must not send all the others through Python.
    cells = pc.ascii_trim_whitespace(cells)
    plain = pc.match_substring_regex(cells, _PLAIN_NUMBER)
    return to_floats(pc.if_else(plain, cells, pa.nulls(1, cells.type)[0]))


def distinct_cells(column: pa.ChunkedArray, rows: BoolArray) -> tuple[list[object], IntArray]:
    """The different cells among `rows`, and which of them each row has."""
    chosen = column.filter(to_arrow(rows)).combine_chunks()
    if pa.types.is_duration(chosen.type):
        # A duration becomes text with a unit, as its bare count would be taken in the field's unit.
        counts = chosen.cast(pa.int64()).to_pylist()
        per_second = _PER_SECOND[chosen.type.unit]
        chosen = texts([f"{count * 1000 / per_second!r} ms" for count in counts])
    elif pa.types.is_temporal(chosen.type) or pa.types.is_float16(chosen.type):
        chosen = chosen.cast(pa.string())
    try:
        encoded = chosen.dictionary_encode()
    except pa.ArrowNotImplementedError:
        # Arrow cannot compare cells of some types, such as lists, so each counts as distinct.
        return chosen.to_pylist(), np.arange(len(chosen))
    return encoded.dictionary.to_pylist(), to_floats(encoded.indices).astype(np.int64)


def parse_cells(
    cells: list[object], field: Field, notation: Notation, absent: Absent
) -> tuple[FloatArray, dict[int, str]]:
    """The values of `cells`, and what is wrong with each bad one, by its position."""
    values: list[tuple[float, ...]] = [()] * len(cells)
    errors = {}
    for code, cell in enumerate(cells):
        if is_empty(cell) or absent(cell):
            continue
        try:
            values[code] = parse_value(field, cell, notation)
        except CellError as error:
            errors[code] = str(error)
            if isinstance(cell, str) and cell.startswith("="):
                errors[code] = (
                    f"the formula {quoted(cell)} has no stored value. Open the file in a "
                    "spreadsheet and save it again."
                )
    return stack(field, values), errors
