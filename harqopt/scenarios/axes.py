"""The values that one field takes in a grid: a single one, a list, or a range in exact steps."""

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

# Days of work on a cluster; anything larger is a slip of the finger.
MAX_SCENARIOS = 10**9
# Integers below this are exact as floats, so that one division rounds a step correctly.
_EXACT_INTEGERS = 2**53


@dataclass(frozen=True, eq=False)
class Listed:
    """Values in their inner form: (k,), or for a per-round field (k, longest), padded with NaN."""

    field: Field
    values: FloatArray

    def __len__(self) -> int:
        return len(self.values)

    def take(self, index: IntArray) -> FloatArray:
        return self.values[index]

    def extremes(self) -> "Listed":
        """The least and the greatest value; of per-round lists, those of each round and length."""
        if len(self) <= 2:
            return self
        keys = self.values.reshape(len(self), -1)
        if self.values.ndim == 2:
            lengths = np.isfinite(keys).sum(axis=1, keepdims=True)
            # A single value holds in every round, and is never of the wrong length.
            keys = np.where(np.isnan(keys), keys[:, :1], keys)
            keys = np.hstack([keys, np.where(lengths == 1, lengths.max(), lengths)])
        return Listed(self.field, self.values[np.union1d(keys.argmin(axis=0), keys.argmax(axis=0))])

    def describe(self) -> object:
        """The values as a study would give them."""
        if self.values.ndim == 2:
            lists = [row[np.isfinite(row)].tolist() for row in self.values]
            return lists if len(lists) > 1 else lists[0] if len(lists[0]) > 1 else lists[0][0]
        values = [self.field.plain(value) for value in self.values]
        return values if len(values) > 1 else values[0]


@dataclass(frozen=True)
class Stepped:
    """start + i·step for i below `count`, each the float nearest to its exact decimal value."""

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
        scale = math.lcm(self.start.denominator, self.step.denominator)
        start, step = int(self.start * scale), int(self.step * scale)
        if max(scale, abs(start) + abs(step) * self.count) < _EXACT_INTEGERS:
            values = (start + step * index) / scale
        else:
            distinct, back = np.unique(index, return_inverse=True)
            values = np.array([(start + step * int(i)) / scale for i in distinct])[back]
        return values[:, None] if self.field.kind is Kind.PER_ROUND else values

    def extremes(self) -> Listed:
        return Listed(self.field, self.take(np.array([0, self.count - 1])))

    def describe(self) -> object:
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
        if hasattr(given, "columns"):  # a DataFrame would hand out its labels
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
    if hasattr(given, "to_numpy") and str(getattr(given, "dtype", "")) in ("float32", "float16"):
        given = given.to_numpy()  # pandas would hand out 0.1 as 0.10000000149
    if isinstance(given, np.ndarray) and field.kind is Kind.NUMBER:
        quick = given.dtype == float and given.ndim == 1 and given.size
        if quick and allowed(field, given).all():
            return Listed(field, np.array(given))
    cells = list(given)
    if field.kind is Kind.PER_ROUND and not any(map(_is_several, cells)):
        return _listed(field, [cells])
    return _listed(field, cells)


def _is_several(cell: object) -> bool:
    if isinstance(cell, str):
        return len(cell.lower().replace("db", "").split()) > 1
    return is_list(cell)


def _from_text(field: Field, text: str) -> Axis:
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
    if set(given) != {"start", "stop", "step"}:
        raise CellError(
            f"a range has the keys start, stop and step, not {quoted(', '.join(map(str, given)))}. "
            "Write { start = 0, stop = 30, step = 0.5 }."
        )
    start, stop, step = (parse_number(field, given[key]) for key in ("start", "stop", "step"))
    if abs(_exact(step)) > abs(_exact(stop) - _exact(start)) > 0:
        raise CellError(f"the step {step:g} is wider than the span from {start:g} to {stop:g}.")
    return _stepped(field, start, stop, step)


def _exact(value: float) -> Fraction:
    """The decimal that the user wrote, rather than the binary fraction nearest to it."""
    return Fraction(repr(value))


def _stepped(field: Field, start: float, stop: float, step: float) -> Stepped:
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
    for index in (0, count - 1, min(1, count - 1)):
        checked(field, parse_number(field, first + index * stride))
    return Stepped(field, first, stride, count)
