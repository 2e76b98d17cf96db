"""The values that one field takes in a grid: a single one, a list, or a range in exact steps.

`parse_axis` turns what a flag, a study or a keyword gives into an `Axis`, and `grids` combines the
axes. Both kinds of axis have a length, and `take` gives the values at some positions, so a long
range need never be expanded.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.scenarios.fields import Field, Kind
from harqopt.scenarios.text.cells import (
    CellError,
    allowed,
    checked,
    errors_at,
    is_list,
    number_text,
    parse_number,
    parse_value,
    stack,
)
from harqopt.scenarios.text.problems import quoted

# This many scenarios take days on a cluster, so a larger number is refused as a typing error.
MAX_SCENARIOS = 10**9
# Integers below this are exact as floats, so that one division rounds a step correctly.
_EXACT_INTEGERS = 2**53


@dataclass(frozen=True, eq=False)
class Listed:
    """An axis whose values are given one by one.

    Attributes:
        values: the k values as floats (see `Kind`), in the shape (k,). A per-round field has the
            shape (k, longest list), and its shorter lists are padded with NaN.
    """

    field: Field
    values: FloatArray

    def __len__(self) -> int:
        return len(self.values)

    def take(self, index: IntArray) -> FloatArray:
        """The values at the positions `index`."""
        return self.values[index]

    def extremes(self) -> "Listed":
        """The least and the greatest value; of per-round lists, those of each round and length."""
        if len(self) <= 2:
            return self
        # Each column of `keys` is one quantity whose least and greatest value are kept.
        keys = self.values.reshape(len(self), -1)
        if self.values.ndim == 2:
            lengths = np.isfinite(keys).sum(axis=1, keepdims=True)
            # A single value holds in every round, so it fills the padding.
            keys = np.where(np.isnan(keys), keys[:, :1], keys)
            # A single value is never of the wrong length, so it does not count as the shortest.
            lengths = np.where(lengths == 1, lengths.max(), lengths)
            keys = np.hstack([keys, lengths])
        extreme_rows = np.union1d(keys.argmin(axis=0), keys.argmax(axis=0))
        return Listed(self.field, self.values[extreme_rows])

    def describe(self) -> object:
        """The values as a study would give them, where a single one needs no list around it."""
        if self.values.ndim == 2:
            lists = [row[np.isfinite(row)].tolist() for row in self.values]
            if len(lists) > 1:
                return lists
            values = lists[0]
        else:
            values = [self.field.plain(value) for value in self.values]
        return values if len(values) > 1 else values[0]


@dataclass(frozen=True)
class Stepped:
    """An axis of the values start + i·step, for i below `count`.

    Each is the float nearest to its exact decimal value, so three steps of 0.1 give 0.3.
    """

    field: Field
    start: Fraction
    step: Fraction
    count: int

    def __len__(self) -> int:
        return self.count

    @property
    def values(self) -> FloatArray:
        return self.take(np.arange(self.count))

    def take(self, index: IntArray) -> FloatArray:
        """The values at the positions `index`, shaped as in `Listed`."""
        # Over a common denominator the sums are whole numbers, and only the division rounds.
        scale = math.lcm(self.start.denominator, self.step.denominator)
        start, step = int(self.start * scale), int(self.step * scale)
        if max(scale, abs(start) + abs(step) * self.count) < _EXACT_INTEGERS:
            values = (start + step * index) / scale
        else:
            # Python's integers are exact at any size, but slow, so each value is computed once.
            distinct, inverse = np.unique(index, return_inverse=True)
            values = np.array([(start + step * int(i)) / scale for i in distinct])[inverse]
        return values[:, None] if self.field.kind is Kind.PER_ROUND else values

    def extremes(self) -> Listed:
        """The first and the last value."""
        return Listed(self.field, self.take(np.array([0, self.count - 1])))

    def describe(self) -> object:
        """The range as a study would give it."""
        stop = self.start + self.step * (self.count - 1)
        return {"start": float(self.start), "stop": float(stop), "step": float(self.step)}


Axis: TypeAlias = Listed | Stepped


def parse_axis(field: Field, given: object, place: str) -> Axis:
    """The validated axis for what a flag, a study or a Python keyword gives; errors name `place`.

    Text is in the syntax of flags: `6`, `1,3,6` or `start:stop:step`, with the stop included.

    >>> from harqopt.scenarios.fields import FIELDS
    >>> parse_axis(FIELDS["rho"], "0:0.3:0.1", "--rho").values.tolist()
    [0.0, 0.1, 0.2, 0.3]
    """
    with errors_at(place):
        if isinstance(given, np.ndarray) and np.any(getattr(given, "mask", False)):
            raise CellError(
                "the array has masked values. Leave them out with .compressed(), or give a "
                "DataFrame, in which they are empty cells."
            )
        # Iterating over a DataFrame would give its labels.
        if hasattr(given, "columns"):
            raise CellError(
                "this is a table. Give one of its columns, or give the table as the source."
            )
        if isinstance(given, str):
            return _from_text(field, given)
        if isinstance(given, Mapping):
            return _from_keys(field, given)
        if isinstance(given, range) and given and field.kind not in (Kind.BOOLEAN, Kind.CHOICE):
            return _stepped(field, given[0], given[-1], given.step)
        if isinstance(given, Iterable) and is_list(given):
            return _from_list(field, given)
        return _listed(field, [given])


def _listed(field: Field, cells: Iterable[object]) -> Listed:
    values = [parse_value(field, cell) for cell in cells]
    if not values:
        raise CellError("the list is empty; give at least one value.")
    return Listed(field, stack(field, values))


def _from_list(field: Field, given: Iterable[object]) -> Listed:
    """The axis for a list, an array or a Series."""
    # Iterating over a Series of short floats would turn 0.1 into 0.10000000149.
    if hasattr(given, "to_numpy") and str(getattr(given, "dtype", "")) in ("float32", "float16"):
        given = given.to_numpy()
    # An array of valid floats is taken whole, which is much faster than parsing each value.
    if isinstance(given, np.ndarray) and field.kind is Kind.NUMBER:
        is_float_vector = given.dtype == float and given.ndim == 1 and given.size > 0
        if is_float_vector and allowed(field, given).all():
            return Listed(field, np.array(given))
    cells = list(given)
    # For a per-round field, a flat list is one value with an entry for each round.
    if field.kind is Kind.PER_ROUND and not any(map(_holds_several_numbers, cells)):
        return _listed(field, [cells])
    return _listed(field, cells)


def _holds_several_numbers(cell: object) -> bool:
    """Whether an item holds several numbers itself, as a list or as text such as "0 3 dB"."""
    if isinstance(cell, str):
        return len(cell.lower().replace("db", "").split()) > 1
    return is_list(cell)


def _from_text(field: Field, text: str) -> Axis:
    """The axis for text in the syntax of flags."""
    if ":" not in text:
        return _listed(field, text.split(","))
    parts = text.split(":")
    if len(parts) != 3 or "," in text:
        raise CellError(f"{quoted(text)} is not a range. Write start:stop:step, as in 0:30:0.5.")
    start, stop, step = (parse_number(field, part) for part in parts)
    if abs(_exact(step)) > abs(_exact(stop) - _exact(start)):
        swapped = ":".join(map(number_text, (start, step, stop)))
        raise CellError(
            f"in {quoted(text)} the step is wider than the span. The order is start:stop:step, "
            f"unlike MATLAB's; did you mean {swapped}?"
        )
    return _stepped(field, start, stop, step)


def _from_keys(field: Field, given: Mapping[object, object]) -> Axis:
    """The axis for a study's range, such as { start = 0, stop = 30, step = 0.5 }."""
    if set(given) != {"start", "stop", "step"}:
        raise CellError(
            f"a range has the keys start, stop and step, not {quoted(', '.join(map(str, given)))}. "
            "Write { start = 0, stop = 30, step = 0.5 }."
        )
    start, stop, step = (parse_number(field, given[key]) for key in ("start", "stop", "step"))
    # A range whose start is its stop has one value, whatever the step.
    if abs(_exact(step)) > abs(_exact(stop) - _exact(start)) > 0:
        raise CellError(f"the step {step:g} is wider than the span from {start:g} to {stop:g}.")
    return _stepped(field, start, stop, step)


def _exact(value: float) -> Fraction:
    """The decimal that the user wrote, rather than the binary fraction nearest to it."""
    return Fraction(repr(value))


def _stepped(field: Field, start: float, stop: float, step: float) -> Stepped:
    """The validated range. It includes `stop` if a step lands on it."""
    if field.kind in (Kind.BOOLEAN, Kind.CHOICE):
        raise CellError(f"a range makes no sense here; give {field.range_text}, or list both.")
    first, last, stride = _exact(start), _exact(stop), _exact(step)
    if stride == 0 or (last - first) / stride < 0:
        raise CellError(f"a step of {step:g} never leads from {start:g} to {stop:g}.")
    count = (last - first) // stride + 1
    if count > MAX_SCENARIOS:
        raise CellError(
            f"the range has more than {MAX_SCENARIOS:,} values, the limit on scenarios. "
            "Take a wider step."
        )
    # The two ends show that all values are in range, and the first two that all are whole.
    for index in (0, count - 1, min(1, count - 1)):
        checked(field, parse_number(field, first + index * stride))
    return Stepped(field, first, stride, count)
