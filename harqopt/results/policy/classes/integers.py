"""The classes in whole units, as a C header compares them.

Every edge is a whole number of units, so the integer n selects in C what n / scale does in Python.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from harqopt.errors import InputError
from harqopt.results.policy.terms.value_class import SIGNIFICANT_DIGITS, ValueClass

# A field that takes fractions is counted in tenths, as an SNR is, unless an edge needs more.
_MIN_DECIMALS = 1
_INT32_MAX = 2**31 - 1
# The scale is itself a constant in the header, and this is the largest that 64 bits hold.
_MAX_DECIMALS = 18


class IntegerClasses(NamedTuple):
    """Classes in units of 1 / `scale`, with the first and the last whole number of each."""

    scale: int
    ranges: list[tuple[int, int]]

    @property
    def c_type(self) -> str:
        largest = max(abs(end) for ends in self.ranges for end in ends)
        return "int32_t" if largest <= _INT32_MAX else "int64_t"


def in_integers(classes: Sequence[ValueClass]) -> IntegerClasses:
    """The classes at the coarsest power of ten that holds all their edges.

    Raises:
        InputError: if no unit holds them in the digits by which values are told apart.

    >>> from harqopt.results.policy.terms.value_class import classes_between
    >>> in_integers(classes_between("rho", [0.0, 0.25, 0.9]))
    IntegerClasses(scale=100, ranges=[(0, 24), (25, 90)])
    """
    edges = {edge: Decimal(repr(edge)) for one in classes for edge in (one.low, one.high)}
    decimals = max(-int(edge.normalize().as_tuple().exponent) for edge in edges.values())
    decimals = max(decimals, 0 if classes[0].is_whole else _MIN_DECIMALS)
    units = {edge: int(exact.scaleb(decimals)) for edge, exact in edges.items()}
    if decimals > _MAX_DECIMALS or max(map(abs, units.values())) >= 10**SIGNIFICANT_DIGITS:
        raise InputError(
            f"classes: the edges of {classes[0].field} need {decimals} decimals, and as whole "
            f"numbers they would have over {SIGNIFICANT_DIGITS} digits. Round them."
        )
    ranges = []
    for one in classes:
        last = units[one.high] if one.includes_high else units[one.high] - 1
        ranges.append((units[one.low], last))
    return IntegerClasses(10**decimals, ranges)
