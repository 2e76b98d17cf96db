"""Vectors of eight single-precision numbers, for rows of a table that are too short for `f32x16`.

Vectors have `+` and `*`, and a plain number stands for itself in every lane. The index of `load`
and `store` counts numbers from the start of a contiguous array, whatever its shape.
"""

import operator
from typing import Any, TypeAlias

from harqopt._numba.library import ir
from harqopt._numba.vectors import VectorType

F32x8: TypeAlias = Any

WIDTH = 8

_F32X8 = VectorType(__name__, WIDTH, bits=32)
_F32X8.define_operator(operator.add, ir.IRBuilder.fadd)
_F32X8.define_operator(operator.mul, ir.IRBuilder.fmul)

load = _F32X8.loader()
store = _F32X8.storer()
# `fma(a, b, c)` is a * b + c, rounded only once on a CPU that can do so.
fma = _F32X8.operation(_F32X8.builtin("fmuladd"))
maximum = _F32X8.operation(
    lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
)
