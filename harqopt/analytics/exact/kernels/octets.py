"""Eight doubles as one value in a kernel, which LLVM keeps in the machine's vector registers.

Octets have `+`, `-` and `*`, and a plain number stands for itself in all eight places. An
index counts doubles from the start of a contiguous array, whatever its shape or type.
"""

import importlib
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from numba import extending, types
from numba.core import cgutils

from harqopt._compiled import compiled

Octet: TypeAlias = Any

WIDTH = 8

_numba: Any = extending
_types: Any = types
ir: Any = importlib.import_module("llvmlite.ir")  # comes with Numba, and has no types
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PLACES = ir.VectorType(ir.IntType(32), WIDTH)


class _OctetType(_types.Type):  # type: ignore[misc]
    pass


_OCTET = _OctetType("Octet")
_numba.register_model(_OctetType)(
    lambda manager, kind: _numba.models.PrimitiveModel(manager, kind, _VECTOR)
)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's form of `emit(builder, *values)`, with the values in the type of the result."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def converted(kind: Any, value: Any) -> Any:
            if kind == _OCTET:
                return value
            number = context.cast(builder, value, kind, _types.float64)
            if signature.return_type != _OCTET:
                return number
            first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, _PLACES(None))

        return emit(builder, *map(converted, signature.args, values))

    return lower


def _operation(emit: Callable[..., Any], plain: Any = types.float64) -> Any:
    """A function for kernels. Without an octet among its arguments, its result is `plain`."""

    def function(*_: Octet) -> Octet:
        raise TypeError("octets exist only in compiled kernels")

    def typer(a: Any, b: Any = None, c: Any = None) -> Any:
        return _OCTET if _OCTET in (a, b, c) else plain

    _numba.type_callable(function)(lambda _: typer)
    _numba.lower_builtin(function, _types.VarArg(_types.Any))(_lowering(emit))
    return function


def _builtin(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        full = f"llvm.{name}.v{WIDTH}f64" if kind == _VECTOR else f"llvm.{name}.f64"
        shape = ir.FunctionType(kind, [kind] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, full), values)

    return emit


for _function, _name in {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul"}.items():
    _numba.type_callable(_function)(lambda _: lambda a, b: _OCTET if _OCTET in (a, b) else None)
    for _kinds in ((_OCTET, _OCTET), (_OCTET, _types.Number), (_types.Number, _OCTET)):
        _numba.lower_builtin(_function, *_kinds)(_lowering(getattr(ir.IRBuilder, _name)))

spread = _operation(lambda builder, x: x, _OCTET)
fma = _operation(_builtin("fmuladd"))  # a * b + c, rounded once where the machine can
magnitude, root = _operation(_builtin("fabs")), _operation(_builtin("sqrt"))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    first = builder.gep(builder.bitcast(data, ir.DoubleType().as_pointer()), [values[1]])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_VECTOR)

    return (_OCTET(array, _types.intp), lower) if array.layout == "C" else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return (_types.void(array, _types.intp, _OCTET), lower) if array.layout == "C" else None


def _total(_: Any, octet: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for distance in (1, 2, 4):
            partners = _PLACES([place ^ distance for place in range(WIDTH)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return _types.float64(_OCTET), lower


@_numba.intrinsic  # type: ignore[untyped-decorator]
def _pick(_: Any, octet: Any, place: Any) -> Any:
    return _types.float64(
        _OCTET, _types.intp
    ), lambda _, builder, __, values: builder.extract_element(*values)


def _shuffle(*places: int) -> Any:
    return _operation(lambda builder, a, b: builder.shuffle_vector(a, b, _PLACES(list(places))))


load = _numba.intrinsic(_load)  # (array, index)
store = _numba.intrinsic(_store)  # (array, index, octet)
total = _numba.intrinsic(_total)  # of all eight, pair by pair
_evens, _odds = _shuffle(*range(0, 16, 2)), _shuffle(*range(1, 16, 2))
_low_pairs, _high_pairs = _shuffle(0, 8, 1, 9, 2, 10, 3, 11), _shuffle(4, 12, 5, 13, 6, 14, 7, 15)


@compiled(inline=True)
def store_some(array: Any, index: int, octet: Octet, count: int) -> None:
    """The first `count` places of an octet, or all."""
    if count >= WIDTH:
        store(array, index, octet)
    else:
        for place in range(count):
            array.flat[index + place] = _pick(octet, place)


@compiled(inline=True)
def load_complex(array: Any, index: int) -> tuple[Octet, Octet]:
    """The real and the imaginary parts of eight complex numbers, counted as such."""
    low, high = load(array, 2 * index), load(array, 2 * index + WIDTH)
    return _evens(low, high), _odds(low, high)


@compiled(inline=True)
def store_complex(array: Any, index: int, z: tuple[Octet, Octet]) -> None:
    store(array, 2 * index, _low_pairs(z[0], z[1]))
    store(array, 2 * index + WIDTH, _high_pairs(z[0], z[1]))


@compiled(inline=True)
def times(a: tuple[Octet, Octet], b: tuple[Octet, Octet]) -> tuple[Octet, Octet]:
    """The product of complex octets or numbers, as pairs of their parts."""
    return fma(a[0], b[0], -1.0 * (a[1] * b[1])), fma(a[0], b[1], a[1] * b[0])


@compiled(inline=True)
def add_scaled(sums: tuple[Octet, Octet], by: float, z: tuple[Octet, Octet]) -> tuple[Octet, Octet]:
    """sums + by · z, for a real factor."""
    return fma(by, z[0], sums[0]), fma(by, z[1], sums[1])
