"""Vectors of sixteen single-precision numbers, for the kernels of the NR link and the `nr` modem.

LLVM maps them to the vector registers that the machine has. Every lane goes through the same
operations, so a result never depends on its place in an array. Vectors have `+`, `-`, `*` and `/`,
and a plain number stands for itself in every lane.

The index of `load`, `store` and `gather` counts numbers from the start of a contiguous array,
whatever its shape. Only `aligned` and `padded` run outside a kernel.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from harqopt._arrays import Singles as Singles
from harqopt._numba.compiled import compiled
from harqopt._numba.library import extending, ir, types
from harqopt._numba.vectors import VectorType

F32x16: TypeAlias = Any

WIDTH = 16
LN2 = math.log(2)
# `exp` limits its argument to this size, which keeps it clear of overflow and subnormal numbers.
LARGEST_EXPONENT = 80.0

# A single-precision number has 23 bits of mantissa. Above them lies its exponent, plus a bias.
_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127

_F32X16 = VectorType(__name__, WIDTH, bits=32)
_FLOATS, _INTEGERS = _F32X16.floats, _F32X16.integers


def padded(size: int) -> int:
    """A size rounded up to a whole number of vectors."""
    return -(-size // WIDTH) * WIDTH


def aligned(*shape: int) -> Singles:
    """An array of zeros that starts on a cache line, where vectors are quickest to load."""
    size = math.prod(shape)
    buffer = np.zeros(size + WIDTH, np.float32)
    start = -buffer.ctypes.data // buffer.itemsize % WIDTH
    return buffer[start : start + size].reshape(shape)


_F32X16.define_operator(operator.add, ir.IRBuilder.fadd)
_F32X16.define_operator(operator.sub, ir.IRBuilder.fsub)
_F32X16.define_operator(operator.mul, ir.IRBuilder.fmul)
_F32X16.define_operator(operator.truediv, ir.IRBuilder.fdiv)


def _if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _any_less(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


load = _F32X16.loader()
store = _F32X16.storer()
# `broadcast(x)` is a vector with the number x in every lane.
broadcast = _F32X16.operation(lambda builder, x: x)
# `fma(a, b, c)` is a * b + c, rounded only once on a CPU that can do so.
fma = _F32X16.operation(_F32X16.builtin("fmuladd"))
sqrt = _F32X16.operation(_F32X16.builtin("sqrt"))
# `if_less(a, b, c, d)` is c in the lanes where a < b, and d in the others.
if_less = _F32X16.operation(_if_less)
# `any_less(a, b)` tells whether a < b in any lane.
any_less = _F32X16.operation(_any_less, types.boolean)
minimum = _F32X16.operation(lambda builder, a, b: _if_less(builder, a, b, a, b))
maximum = _F32X16.operation(lambda builder, a, b: _if_less(builder, b, a, a, b))
truncate = _F32X16.operation(
    lambda builder, x: builder.sitofp(builder.fptosi(x, _INTEGERS), _FLOATS)
)


def _on_bits(emit: Callable[..., Any]) -> Any:
    """An operation in which `emit(builder, bits)` sees each lane's bits as an integer."""

    def on_floats(builder: Any, x: Any) -> Any:
        bits = builder.bitcast(x, _INTEGERS)
        return builder.bitcast(emit(builder, bits), _FLOATS)

    return _F32X16.operation(on_floats)


def _in_every_lane(number: int) -> Any:
    return _INTEGERS([number] * WIDTH)


def _rough_reciprocal(builder: Any, bits: Any) -> Any:
    """Negate the exponent, by subtracting the bits from twice those of 1.0."""
    return builder.sub(_in_every_lane(2 * _EXPONENT_BIAS << _MANTISSA_BITS), bits)


def _mantissa(builder: Any, bits: Any) -> Any:
    """Keep the bits of the mantissa, under the exponent of 1.0."""
    fraction = builder.and_(bits, _in_every_lane((1 << _MANTISSA_BITS) - 1))
    return builder.or_(fraction, _in_every_lane(_EXPONENT_BIAS << _MANTISSA_BITS))


def _exponent(builder: Any, bits: Any) -> Any:
    biased = builder.lshr(bits, _in_every_lane(_MANTISSA_BITS))
    return builder.sitofp(builder.sub(biased, _in_every_lane(_EXPONENT_BIAS)), _FLOATS)


# For positive x this is within 13% of 1 / x, at a tenth of the cost of a division.
rough_reciprocal = _on_bits(_rough_reciprocal)
# These split a positive x into mantissa * 2**exponent, with the mantissa in [1, 2).
mantissa = _on_bits(_mantissa)
exponent = _on_bits(_exponent)
# Adding this rounds to a whole number k, and leaves the biased exponent of 2**k in the last bits.
# `_power_of_two` shifts those bits into place, which gives 2**k.
_ROUNDER = 1.5 * 2**_MANTISSA_BITS + _EXPONENT_BIAS
_power_of_two = _on_bits(lambda builder, bits: builder.shl(bits, _in_every_lane(_MANTISSA_BITS)))


def _gather(_: Any, array: Any, index: Any, offsets: Any) -> Any:
    """`gather(array, index, offsets)` loads each lane from `index` plus its own whole offset."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _F32X16.address(context, builder, signature, values)
        whole = builder.fptosi(values[2], _INTEGERS)
        result = _FLOATS(None)
        for lane in map(ir.IntType(32), range(WIDTH)):
            item = builder.load(builder.gep(address, [builder.extract_element(whole, lane)]))
            result = builder.insert_element(result, item, lane)
        return result

    if not _F32X16.can_address(array):
        return None
    return _F32X16(array, types.intp, _F32X16), lower


gather = extending.intrinsic(_gather)


@compiled(inline=True)
def exp(x: F32x16) -> F32x16:
    """The exponential, to 1e-5, of x held within ±`LARGEST_EXPONENT`.

    With x = k ln 2 + r and a whole k, e^x = 2^k e^r. A Taylor polynomial of degree 5 gives e^r.
    """
    x = minimum(maximum(x, -LARGEST_EXPONENT), LARGEST_EXPONENT)
    rounded = fma(x, 1 / LN2, _ROUNDER)
    r = fma(rounded - _ROUNDER, -LN2, x)
    series = fma(fma(fma(fma(fma(r, 1 / 120, 1 / 24), r, 1 / 6), r, 1 / 2), r, 1.0), r, 1.0)
    return series * _power_of_two(rounded)


@compiled(inline=True)
def log(x: F32x16) -> F32x16:
    """The natural logarithm, to 1e-5, of positive x.

    With x = m · 2^e and t = (m - 1) / (m + 1), ln x = e ln 2 + 2 (t + t³/3 + … + t⁹/9).
    """
    m = mantissa(x)
    t = (m - 1.0) / (m + 1.0)
    u = t * t
    series = fma(fma(fma(fma(u, 2 / 9, 2 / 7), u, 2 / 5), u, 2 / 3), u, 2.0)
    return fma(exponent(x), LN2, series * t)
