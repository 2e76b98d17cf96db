"""Matrices in panels two octets wide, which is what a core multiplies fastest."""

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

# Doubles in a row of a panel. Complex numbers have their real parts in its first half.
ROW = 2 * WIDTH
# Rows of a product whose sums are carried along together, in registers.
ROWS_AT_ONCE = 4


@compiled
def room_for(rows: int) -> FloatArray:
    """An empty panel that starts on a cache line, with the spare rows that `multiply` needs."""
    room = np.empty(ROW * (rows + ROWS_AT_ONCE))
    return room[-(np.int64(room.ctypes.data) // 8) % WIDTH :]


@compiled
def as_panels(matrix: FloatArray) -> FloatArray:
    """The panels of a matrix, one after the other."""
    rows, columns = matrix.shape
    panels = room_for(matrix.size // ROW)
    for row in range(rows):
        for panel in range(columns // ROW):
            put(panels, panel * rows + row, get(matrix, row * columns // ROW + panel))
    return panels


@compiled(inline=True)
def get(panel: FloatArray, row: int) -> tuple[F64x8, F64x8]:
    return load(panel, ROW * row), load(panel, ROW * row + WIDTH)


@compiled(inline=True)
def put(panel: FloatArray, row: int, values: tuple[F64x8, F64x8]) -> None:
    store(panel, ROW * row, values[0])
    store(panel, ROW * row + WIDTH, values[1])


@compiled
def multiply(
    matrix: FloatArray, rows: int, columns: range, panel: FloatArray, out: FloatArray
) -> None:
    """Some columns of the first rows of a matrix, times a panel."""
    last, start = rows - 1, columns.start
    for row in range(0, rows, ROWS_AT_ONCE):
        second, third, fourth = min(row + 1, last), min(row + 2, last), min(row + 3, last)
        a = b = c = d = broadcast(0.0), broadcast(0.0)
        for column in columns:
            factor, at = get(panel, column - start), np.uint64(column)
            a = add_scaled(a, matrix[row, at], factor)
            b = add_scaled(b, matrix[second, at], factor)
            c = add_scaled(c, matrix[third, at], factor)
            d = add_scaled(d, matrix[fourth, at], factor)
        put(out, row, a)
        put(out, row + 1, b)
        put(out, row + 2, c)
        put(out, row + 3, d)


@compiled
def put_powers(
    out: FloatArray, row: int, stride: int, panels: int, z: complex, first: float
) -> None:
    """`powers_of`: first · z^k, into a row of each of some panels that are `stride` rows apart."""
    step, at = (z.real, z.imag), ROW * row
    out[at], out[at + WIDTH] = first, 0.0
    for done in (1, 2, 4):
        for k in range(at, at + done):
            out[k + done], out[k + done + WIDTH] = complex_product((out[k], out[k + WIDTH]), step)
        step = complex_product(step, step)
    done = 1
    while done < panels:
        for panel in range(min(done, panels - done)):
            put(
                out,
                row + (panel + done) * stride,
                complex_product(get(out, row + panel * stride), step),
            )
        step, done = complex_product(step, step), 2 * done
