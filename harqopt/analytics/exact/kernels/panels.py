"""Matrix products for the other kernels, on matrices that are stored as panels.

A panel is a strip of 16 columns, stored row after row in a flat array. A row is then two vectors,
which is the width that a core multiplies fastest. It holds either 16 real numbers, or the real
parts of 8 complex numbers followed by their imaginary parts.
"""

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f64x8 import (
    WIDTH,
    F64x8,
    add_scaled,
    broadcast,
    complex_product,
    load,
    store,
)

# A row of a panel holds this many doubles.
ROW = 2 * WIDTH
# `multiply` keeps the sums of this many rows in registers, and is written out for this number.
ROWS_AT_ONCE = 4


@compiled
def empty_panel(rows: int) -> FloatArray:
    """An empty panel that starts on a cache line, with the spare rows that `multiply` needs."""
    buffer = np.empty(ROW * (rows + ROWS_AT_ONCE))
    address_in_doubles = np.int64(buffer.ctypes.data) // 8
    return buffer[-address_in_doubles % WIDTH :]


@compiled
def as_panels(matrix: FloatArray) -> FloatArray:
    """The panels of a matrix, one after the other. Its width must be a multiple of `ROW`."""
    rows, columns = matrix.shape
    panels = empty_panel(matrix.size // ROW)
    for row in range(rows):
        for panel in range(columns // ROW):
            store_row(panels, panel * rows + row, load_row(matrix, row * columns // ROW + panel))
    return panels


@compiled(inline=True)
def load_row(panel: FloatArray, row: int) -> tuple[F64x8, F64x8]:
    return load(panel, ROW * row), load(panel, ROW * row + WIDTH)


@compiled(inline=True)
def store_row(panel: FloatArray, row: int, values: tuple[F64x8, F64x8]) -> None:
    store(panel, ROW * row, values[0])
    store(panel, ROW * row + WIDTH, values[1])


@compiled
def multiply(
    matrix: FloatArray, rows: int, columns: range, panel: FloatArray, out: FloatArray
) -> None:
    """out = matrix[:rows, columns] @ panel, where the panel has a row for each of the `columns`.

    Rows are computed four at a time, so up to three spare rows of `out` are overwritten.
    """
    last, start = rows - 1, columns.start
    for row in range(0, rows, ROWS_AT_ONCE):
        second, third, fourth = min(row + 1, last), min(row + 2, last), min(row + 3, last)
        a = b = c = d = broadcast(0.0), broadcast(0.0)
        for column in columns:
            factor = load_row(panel, column - start)
            # An unsigned index spares Numba's check for a negative one.
            at = np.uint64(column)
            a = add_scaled(a, matrix[row, at], factor)
            b = add_scaled(b, matrix[second, at], factor)
            c = add_scaled(c, matrix[third, at], factor)
            d = add_scaled(d, matrix[fourth, at], factor)
        store_row(out, row, a)
        store_row(out, row + 1, b)
        store_row(out, row + 2, c)
        store_row(out, row + 3, d)


@compiled
def store_powers(
    out: FloatArray, row: int, stride: int, panels: int, z: complex, first: float
) -> None:
    """Write first · z^k for k < 8 · `panels`, by repeated doubling as `contour.powers_of` does.

    Each eight powers fill the given `row` of one panel. The panels are `stride` rows apart.
    """
    # In both loops, `step` is z to the number of powers that are known so far.
    step = (z.real, z.imag)
    at = ROW * row
    out[at], out[at + WIDTH] = first, 0.0
    for done in (1, 2, 4):
        for k in range(at, at + done):
            out[k + done], out[k + done + WIDTH] = complex_product((out[k], out[k + WIDTH]), step)
        step = complex_product(step, step)
    done = 1
    while done < panels:
        for panel in range(min(done, panels - done)):
            known = load_row(out, row + panel * stride)
            store_row(out, row + (panel + done) * stride, complex_product(known, step))
        step = complex_product(step, step)
        done *= 2
