"""Vectors of eight double-precision numbers, for the kernels of the exact evaluator.

Vectors have `+`, `-` and `*`, and a plain number stands for itself in every lane. Eight complex
numbers are held as a pair of vectors: the real parts, and the imaginary parts.

The index of `load` and `store` counts doubles from the start of a contiguous array, whatever its
shape. Everything here runs only inside a kernel.
"""

import operator
from typing import Any, TypeAlias

from harqopt._numba.compiled import compiled
from harqopt._numba.library import extending, ir, types
from harqopt._numba.vectors import VectorType

F64x8: TypeAlias = Any

WIDTH = 8

_F64X8 = VectorType(__name__, WIDTH, bits=64)
_INTEGERS = _F64X8.integers

_F64X8.define_operator(operator.add, ir.IRBuilder.fadd)
_F64X8.define_operator(operator.sub, ir.IRBuilder.fsub)
_F64X8.define_operator(operator.mul, ir.IRBuilder.fmul)

load = _F64X8.loader()
store = _F64X8.storer()
# `broadcast(x)` is a vector with the number x in every lane.
broadcast = _F64X8.operation(lambda builder, x: x)
# `fma(a, b, c)` is a * b + c, rounded only once on a CPU that can do so.
fma = _F64X8.elementwise(_F64X8.builtin("fmuladd"))
absolute = _F64X8.elementwise(_F64X8.builtin("fabs"))
sqrt = _F64X8.elementwise(_F64X8.builtin("sqrt"))


def _sum_lanes(_: Any, vector: Any) -> Any:
    """`sum_lanes(vector)` adds up the eight lanes: neighbours first, then pairs, then halves."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for distance in (1, 2, 4):
            partners = _INTEGERS([lane ^ distance for lane in range(WIDTH)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_F64X8), lower


def _extract_lane(_: Any, vector: Any, lane: Any) -> Any:
    """`_lane(vector, lane)` is the number in one lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(_F64X8, types.intp), lower


sum_lanes = extending.intrinsic(_sum_lanes)
_lane = extending.intrinsic(_extract_lane)


def _shuffle(*lanes: int) -> Any:
    """An operation that picks these lanes of two vectors, whose lanes are numbered 0 to 15."""
    return _F64X8.operation(
        lambda builder, a, b: builder.shuffle_vector(a, b, _INTEGERS(list(lanes)))
    )


# NumPy stores real and imaginary parts in turn. These shuffles separate and interleave them.
_evens = _shuffle(*range(0, 16, 2))
_odds = _shuffle(*range(1, 16, 2))
_low_pairs = _shuffle(0, 8, 1, 9, 2, 10, 3, 11)
_high_pairs = _shuffle(4, 12, 5, 13, 6, 14, 7, 15)


@compiled(inline=True)
def store_first(array: Any, index: int, vector: F64x8, count: int) -> None:
    """Store the first `count` lanes of a vector, or all of them if `count` is 8 or more."""
    if count >= WIDTH:
        store(array, index, vector)
    else:
        for lane in range(count):
            array.flat[index + lane] = _lane(vector, lane)


@compiled(inline=True)
def load_complex(array: Any, index: int) -> tuple[F64x8, F64x8]:
    """Load eight complex numbers. Here `index` counts complex numbers, not doubles."""
    low, high = load(array, 2 * index), load(array, 2 * index + WIDTH)
    return _evens(low, high), _odds(low, high)


@compiled(inline=True)
def store_complex(array: Any, index: int, z: tuple[F64x8, F64x8]) -> None:
    """Store eight complex numbers. Here `index` counts complex numbers, not doubles."""
    store(array, 2 * index, _low_pairs(z[0], z[1]))
    store(array, 2 * index + WIDTH, _high_pairs(z[0], z[1]))


@compiled(inline=True)
def complex_product(a: tuple[F64x8, F64x8], b: tuple[F64x8, F64x8]) -> tuple[F64x8, F64x8]:
    """a · b, where each is a pair of real and imaginary parts: vectors or plain numbers."""
    return fma(a[0], b[0], -1.0 * (a[1] * b[1])), fma(a[0], b[1], a[1] * b[0])


@compiled(inline=True)
def add_scaled(sums: tuple[F64x8, F64x8], by: float, z: tuple[F64x8, F64x8]) -> tuple[F64x8, F64x8]:
    """sums + by · z, for a real factor."""
    return fma(by, z[0], sums[0]), fma(by, z[1], sums[1])
