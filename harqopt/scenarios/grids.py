"""Grids: every combination of the values given for each field.

A grid comes from the public function `grid`, from a study or from flags. It holds one axis for each
field (see `axes`), and `load_scenarios` turns it into checked scenarios.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from harqopt._arrays import IntArray
from harqopt._notes import warn_of
from harqopt.errors import InputError
from harqopt.scenarios.axes import MAX_SCENARIOS, Axis, parse_axis
from harqopt.scenarios.checks.crossed_arrays import crossed_with_each_other
from harqopt.scenarios.fields import FIELDS, MAX_ROUNDS, Field
from harqopt.scenarios.keywords import Fields
from harqopt.scenarios.scenarios import Scenarios, field_column
from harqopt.scenarios.text.other_words import word_hint
from harqopt.scenarios.text.problems import Problems, shown, suggestion

if TYPE_CHECKING:
    import pandas as pd

# Iteration expands this many scenarios at a time. More are a little faster, and take more memory.
_ITERATED_ROWS = 4096
# These options could be taken for fields. A study may name the first three, but a grid cannot.
_OPTIONS = (
    "rate_set",
    "modem",
    "fading",
    "method",
    "degree",
    "nmse",
    "packets",
    "seed",
    "details",
    "margin_db",
    "adaptive",
    "monotone",
    "promise",
    "cover",
    "trials",
    "jobs",
    "scheduler",
    "progress",
)


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """Axes by field name, unexpanded; the last varies fastest. A fixed field has one value."""

    axes: Mapping[str, Axis]
    # Messages call the grid by this name, which is that of the study that it came from.
    name: str = ""

    def __post_init__(self) -> None:
        refuse_too_many({name: len(axis) for name, axis in self.axes.items()})

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Each scenario's fields by name. So `pd.DataFrame(grid)` is `to_frame`, though slower."""
        for start in range(0, len(self), _ITERATED_ROWS):
            rows = np.arange(start, min(start + _ITERATED_ROWS, len(self)))
            columns = {name: values.tolist() for name, values in self._columns(rows).items()}
            for at in range(len(rows)):
                yield {name: values[at] for name, values in columns.items()}

    def to_frame(self) -> pd.DataFrame:
        """The scenarios, expanded. As a source, the DataFrame gives the same rows as the grid.

        Returns:
            A row for each scenario and a column for each field. Powers for each round are text.

        >>> grid(snr_db=[0, 10], combining="ir", source_power_db=[0, 3]).to_frame()
           snr_db combining source_power_db
        0     0.0        ir             0 3
        1    10.0        ir             0 3
        """
        import pandas as pd

        return pd.DataFrame(self._columns(np.arange(len(self))))

    def _columns(self, rows: IntArray) -> dict[str, Any]:
        batch = Scenarios(self.axes).batch(rows)
        # Where the rounds vary, each row keeps the powers of its own rounds. Otherwise a list stays
        # whole, since the rounds may yet be given beside the grid.
        rounds_vary = len(self.axes.get("rounds", ())) > 1
        rounds = batch.rounds if rounds_vary else np.full(len(rows), MAX_ROUNDS)
        return {name: field_column(FIELDS[name], batch.given[name], rounds) for name in self.axes}

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={axis.describe()!r}" for name, axis in self.axes.items())
        return f"grid({fields})"


def grid(**fields: Unpack[Fields]) -> Grid:
    """Every combination of the given scenario fields; the last axis varies fastest.

    A list, an array, a `range` or text in the syntax of flags (`"0:30:0.5"`) makes a field an
    axis. For a per-round field a flat list is one value, and a list of lists is an axis. None
    leaves a field out.

    Args:
        **fields: the value or the axis of each field, by its name.

    Returns:
        A source of scenarios for `optimize`, `outage` or `build_policy`. It has a `len`, and
        `to_frame()` expands it.

    Raises:
        InputError: for an unknown field, a bad value or too many scenarios.

    >>> len(grid(snr_db=range(31), m=[1, 3], rho=0.5, source_power_db=[0, 0, 3, 3]))
    62
    """
    axes = parse_axes(fields)
    warn_of(crossed_with_each_other(fields, axes, only_series=True))
    return Grid(axes)


def parse_axes(
    fields: Mapping[str, object], prefix: str = "", *, as_flags: bool = False
) -> dict[str, Axis]:
    """The axis of each field that is not None, or one error for all that are bad.

    A message calls a field by its flag if `as_flags`, and otherwise by `prefix` and its name.
    """
    axes = {}
    errors = []
    for name, given in fields.items():
        try:
            field = find_field(name, prefix)
            if given is not None:
                place = field.flag if as_flags else prefix + name
                axes[name] = parse_axis(field, given, place)
        except InputError as error:
            errors.append(str(error))
    # `Problems` takes positions, and a function that gives the message for each.
    problems = Problems()
    problems.add(range(len(errors)), errors.__getitem__)
    problems.refuse()
    return axes


def find_field(name: str, prefix: str = "") -> Field:
    """The field called `name`, or an error with a suggestion."""
    if name in FIELDS:
        return FIELDS[name]
    if name == "M":
        hint = " Write rounds for the most transmissions, or m for the fading order."
    elif name in _OPTIONS:
        hint = (
            f" It is an option: give --{name.replace('_', '-')}, or the keyword {name}, to a "
            "command or a function that takes it."
        )
    else:
        hint = (
            word_hint(name, (*FIELDS, *_OPTIONS))
            or suggestion(name, FIELDS)
            or suggestion(name, _OPTIONS)
            or f" The fields are {', '.join(FIELDS)}."
        )
    raise InputError(f"{prefix}{shown(name)}: there is no such field.{hint}")


def refuse_too_many(lengths: Mapping[str, int]) -> None:
    """Refuse axes of these `lengths`, by name, if they make more than `MAX_SCENARIOS`."""
    count = math.prod(lengths.values())
    if count > MAX_SCENARIOS:
        factors = " × ".join(f"{size:,} {name}" for name, size in lengths.items() if size > 1)
        raise InputError(
            f"{count:,} scenarios ({factors}) are more than the limit of {MAX_SCENARIOS:,}. "
            "Take wider steps, or split the study."
        )
