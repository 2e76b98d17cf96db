"""Sixteen single-precision numbers as one value in a kernel.

LLVM maps them to the vector registers that the machine has. Every lane goes through the same
operations, so a result never depends on its place in an array. Lanes have `+`, `-`, `*` and `/`,
and a plain number stands for itself in every lane. Only `aligned` and `padded` run in Python.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqopt._numba.compiled import compiled
from harqopt._numba.library import extending, ir, types
from harqopt._numba.vectors import VectorType

F32x16: TypeAlias = Any
Singles: TypeAlias = NDArray[np.float32]

WIDTH = 16
LN2 = math.log(2)
LARGEST_EXPONENT = 80.0  # of `exp`, which then stays clear of overflow and of subnormal numbers

_LANES = VectorType(__name__, WIDTH, bits=32)
_FLOATS, _INTEGERS = _LANES.floats, _LANES.integers


def padded(size: int) -> int:
    """A size rounded up to whole lanes."""
    return -(-size // WIDTH) * WIDTH


def aligned(*shape: int) -> Singles:
    """An array of zeros that starts on a cache line, where lanes are quickest to reach."""
    size = math.prod(shape)
    room = np.zeros(size + WIDTH, np.float32)
    start = -room.ctypes.data // room.itemsize % WIDTH
    return room[start : start + size].reshape(shape)


_LANES.define_operator(operator.add, ir.IRBuilder.fadd)
_LANES.define_operator(operator.sub, ir.IRBuilder.fsub)
_LANES.define_operator(operator.mul, ir.IRBuilder.fmul)
_LANES.define_operator(operator.truediv, ir.IRBuilder.fdiv)


def _if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _any_less(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


spread = _LANES.operation(lambda builder, x: x)
fma = _LANES.operation(_LANES.builtin("fmuladd"))  # a * b + c
if_less = _LANES.operation(_if_less)  # c where a < b, else d
any_less = _LANES.operation(_any_less, types.boolean)
minimum = _LANES.operation(lambda builder, a, b: _if_less(builder, a, b, a, b))
maximum = _LANES.operation(lambda builder, a, b: _if_less(builder, b, a, a, b))
truncate = _LANES.operation(
    lambda builder, x: builder.sitofp(builder.fptosi(x, _INTEGERS), _FLOATS)
)


def _on_bits(emit: Callable[..., Any]) -> Any:
    return _LANES.operation(lambda b, x: b.bitcast(emit(b, b.bitcast(x, _INTEGERS)), _FLOATS))


def _each(number: int) -> Any:
    return _INTEGERS([number] * WIDTH)


# Within 13% of 1 / x, for positive x, at a tenth of the cost of a division.
rough_reciprocal = _on_bits(lambda b, bits: b.sub(_each(254 << 23), bits))
# For positive x = mantissa * 2**exponent, with the mantissa in [1, 2).
mantissa = _on_bits(lambda b, bits: b.or_(b.and_(bits, _each((1 << 23) - 1)), _each(127 << 23)))
exponent = _on_bits(lambda b, bits: b.sitofp(b.sub(b.lshr(bits, _each(23)), _each(127)), _FLOATS))
# Adding this rounds to a whole number k, and leaves the exponent field of 2**k in the last bits.
_ROUNDER = 1.5 * 2**23 + 127
_power_of_two = _on_bits(lambda b, bits: b.shl(bits, _each(23)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


def _is_singles(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _load(_: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, _FLOATS.as_pointer()), align=4, typ=_FLOATS)

    return (_LANES(array, types.intp), lower) if _is_singles(array) else None


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    return (types.void(array, types.intp, _LANES), lower) if _is_singles(array) else None


def _gather(_: Any, array: Any, index: Any, offsets: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        whole, result = builder.fptosi(values[2], _INTEGERS), _FLOATS(None)
        for lane in map(ir.IntType(32), range(WIDTH)):
            item = builder.load(builder.gep(address, [builder.extract_element(whole, lane)]))
            result = builder.insert_element(result, item, lane)
        return result

    return (_LANES(array, types.intp, _LANES), lower) if _is_singles(array) else None


# An index counts items from the start of an array, whatever its shape.
load = extending.intrinsic(_load)  # (array, index)
store = extending.intrinsic(_store)  # (array, index, lanes)
gather = extending.intrinsic(_gather)  # (array, index, lanes of whole offsets from there)


@compiled(inline=True)
def exp(x: F32x16) -> F32x16:
    """The exponential, to 1e-5, of x held within ±`LARGEST_EXPONENT`."""
    x = minimum(maximum(x, -LARGEST_EXPONENT), LARGEST_EXPONENT)
    rounded = fma(x, 1 / LN2, _ROUNDER)
    r = fma(rounded - _ROUNDER, -LN2, x)
    series = fma(fma(fma(fma(fma(r, 1 / 120, 1 / 24), r, 1 / 6), r, 1 / 2), r, 1.0), r, 1.0)
    return series * _power_of_two(rounded)


@compiled(inline=True)
def log(x: F32x16) -> F32x16:
    """The natural logarithm, to 1e-5, of positive x."""
    m = mantissa(x)
    t = (m - 1.0) / (m + 1.0)
    u = t * t
    series = fma(fma(fma(fma(u, 2 / 9, 2 / 7), u, 2 / 5), u, 2 / 3), u, 2.0)
    return fma(exponent(x), LN2, series * t)
