"""Eight doubles as one value in a kernel, which LLVM keeps in the machine's vector registers.

Octets have `+`, `-` and `*`, and a plain number stands for itself in all eight places. An
index counts doubles from the start of a contiguous array, whatever its shape or type.
"""

import operator
from typing import Any, TypeAlias

from harqopt._numba.compiled import compiled
from harqopt._numba.library import extending, types
from harqopt._numba.vectors import VectorType, ir

F64x8: TypeAlias = Any

WIDTH = 8

_OCTET = VectorType(__name__, WIDTH, bits=64)
_VECTOR, _PLACES = _OCTET.floats, _OCTET.integers

_OCTET.define_operator(operator.add, ir.IRBuilder.fadd)
_OCTET.define_operator(operator.sub, ir.IRBuilder.fsub)
_OCTET.define_operator(operator.mul, ir.IRBuilder.fmul)

spread = _OCTET.operation(lambda builder, x: x)
fma = _OCTET.elementwise(_OCTET.builtin("fmuladd"))  # a * b + c, rounded once where it can be
magnitude = _OCTET.elementwise(_OCTET.builtin("fabs"))
root = _OCTET.elementwise(_OCTET.builtin("sqrt"))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    first = builder.gep(builder.bitcast(data, ir.DoubleType().as_pointer()), [values[1]])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_VECTOR)

    return (_OCTET(array, types.intp), lower) if array.layout == "C" else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return (types.void(array, types.intp, _OCTET), lower) if array.layout == "C" else None


def _total(_: Any, octet: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for distance in (1, 2, 4):
            partners = _PLACES([place ^ distance for place in range(WIDTH)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_OCTET), lower


@extending.intrinsic  # type: ignore[untyped-decorator]
def _pick(_: Any, octet: Any, place: Any) -> Any:
    return types.float64(
        _OCTET, types.intp
    ), lambda _, builder, __, values: builder.extract_element(*values)


def _shuffle(*places: int) -> Any:
    return _OCTET.operation(
        lambda builder, a, b: builder.shuffle_vector(a, b, _PLACES(list(places)))
    )


load = extending.intrinsic(_load)  # (array, index)
store = extending.intrinsic(_store)  # (array, index, octet)
total = extending.intrinsic(_total)  # of all eight, pair by pair
_evens, _odds = _shuffle(*range(0, 16, 2)), _shuffle(*range(1, 16, 2))
_low_pairs, _high_pairs = _shuffle(0, 8, 1, 9, 2, 10, 3, 11), _shuffle(4, 12, 5, 13, 6, 14, 7, 15)


@compiled(inline=True)
def store_some(array: Any, index: int, octet: F64x8, count: int) -> None:
    """The first `count` places of an octet, or all."""
    if count >= WIDTH:
        store(array, index, octet)
    else:
        for place in range(count):
            array.flat[index + place] = _pick(octet, place)


@compiled(inline=True)
def load_complex(array: Any, index: int) -> tuple[F64x8, F64x8]:
    """The real and the imaginary parts of eight complex numbers, counted as such."""
    low, high = load(array, 2 * index), load(array, 2 * index + WIDTH)
    return _evens(low, high), _odds(low, high)


@compiled(inline=True)
def store_complex(array: Any, index: int, z: tuple[F64x8, F64x8]) -> None:
    store(array, 2 * index, _low_pairs(z[0], z[1]))
    store(array, 2 * index + WIDTH, _high_pairs(z[0], z[1]))


@compiled(inline=True)
def times(a: tuple[F64x8, F64x8], b: tuple[F64x8, F64x8]) -> tuple[F64x8, F64x8]:
    """The product of complex octets or numbers, as pairs of their parts."""
    return fma(a[0], b[0], -1.0 * (a[1] * b[1])), fma(a[0], b[1], a[1] * b[0])


@compiled(inline=True)
def add_scaled(sums: tuple[F64x8, F64x8], by: float, z: tuple[F64x8, F64x8]) -> tuple[F64x8, F64x8]:
    """sums + by · z, for a real factor."""
    return fma(by, z[0], sums[0]), fma(by, z[1], sums[1])
