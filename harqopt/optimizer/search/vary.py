"""The [search.vary] table: which fields are free, and over what.

`settings` has each entry parsed into a `Varied`, which holds for the whole study. `space_at` turns
those into the variables of one grid point, where the rounds, the relay and the start are known.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harqopt.errors import InputError
from harqopt.optimizer.search.space import Space, Variable
from harqopt.scenarios.axes import parse_axis
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import FIELDS, RELAY_FIELDS, Field, Kind
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.text.cells import CellError, checked, errors_at, number_text, parse_number
from harqopt.scenarios.text.problems import quoted

# A field has at most this many choices. More are as good as a range, which is searched faster.
MAX_CHOICES = 1000
# A range is at least this wide relative to its upper end, for the sake of finite differences.
MIN_RELATIVE_WIDTH = 1e-6
# A range that ends at or near 0 is at least this wide.
MIN_WIDTH = MIN_RELATIVE_WIDTH**3
# These fields span decades, so their ranges are logarithmic unless the study says otherwise.
OUTAGE_TARGETS = frozenset({"outage_target", "first_outage_target"})

_FORMS = (
    "Write a range { low = 0, high = 3 }, a list of choices [0, 1.5, 3], or choices in steps "
    "{ start = 0, stop = 3, step = 0.5 }."
)


@dataclass(frozen=True)
class Varied:
    """A field over a range from `low` to `high`, or over ascending `choices`."""

    field: str
    low: float
    high: float
    choices: tuple[float, ...] = ()
    log: bool = False

    @property
    def per_round(self) -> bool:
        return FIELDS[self.field].kind is Kind.PER_ROUND

    @property
    def is_position_range(self) -> bool:
        return self.field == "relay_position" and not self.choices

    @property
    def nearest_midway(self) -> float:
        """Of a range of positions, the one at which the relay's stronger link is weakest."""
        return min(max(0.5, self.low), self.high)

    def describe(self) -> dict[str, Any]:
        """For JSON. A search's fingerprint is made from these keys, so they must not change."""
        return {
            "field": self.field,
            "low": self.low,
            "high": self.high,
            "choices": self.choices,
            "log": self.log,
        }

    def variable(self, wanted: float, round: int | None = None) -> Variable:
        """A variable that starts as near `wanted` as it can, or in the middle if that is NaN."""
        free = Variable(self.field, self.low, self.high, self.low, self.choices, self.log, round)
        start = free.from_unit(0.5) if np.isnan(wanted) else free.nearest(wanted)
        return replace(free, start=start)


def parse_varied(name: str, given: object, prefix: str) -> Varied:
    """One entry of [search.vary]; messages start with `prefix`.

    >>> parse_varied("rounds", {"low": 2, "high": 4}, "").choices
    (2.0, 3.0, 4.0)
    """
    field = find_field(name, prefix)
    place = prefix + name
    _check_can_vary(field, name, place)
    if isinstance(given, Mapping) and given.keys() == {"choices"}:
        given = given["choices"]
    with errors_at(place):
        if isinstance(given, list):
            return _choices(field, [_number(field, cell) for cell in given])
        if not isinstance(given, Mapping):
            raise CellError(f"{quoted(given)} is neither a range nor a list. {_FORMS}")
        if given.keys() == {"low", "high", "step"}:
            given = {"start": given["low"], "stop": given["high"], "step": given["step"]}
        if given.keys() == {"start", "stop", "step"}:
            axis = parse_axis(field, given, place)
            # One value beyond the limit is enough to refuse an axis of any length.
            positions = np.arange(min(len(axis), MAX_CHOICES + 1))
            return _choices(field, axis.take(positions).ravel().tolist())
        return _range(field, given)


def _check_can_vary(field: Field, name: str, place: str) -> None:
    if name == "snr_db":
        raise InputError(
            f"{place}: snr_db cannot be a variable, since mean_power is relative to it. Vary "
            "source_power_db, or make snr_db an axis of [scenario] to search at each SNR."
        )
    if not field.searchable:
        raise InputError(
            f"{place}: {name} cannot be a variable. Make it an axis of [scenario] to search with "
            "each value."
        )
    if field.kind in (Kind.BOOLEAN, Kind.CHOICE):
        raise InputError(
            f"{place}: only numeric fields can be variables. Make {name} an axis of [scenario] to "
            "search with each value."
        )


def _number(field: Field, cell: object) -> float:
    if isinstance(cell, list):
        raise CellError(f"{quoted(cell)} is not one choice; each round chooses by itself. {_FORMS}")
    return checked(field, parse_number(field, cell))


def _choices(field: Field, values: list[float]) -> Varied:
    choices = tuple(sorted(set(values)))
    if not choices:
        raise CellError(f"the list is empty. {_FORMS}")
    if len(choices) > MAX_CHOICES:
        raise CellError(f"more than {MAX_CHOICES:,} choices. Give a range with low and high.")
    return Varied(field.name, choices[0], choices[-1], choices)


def _range(field: Field, given: Mapping[str, Any]) -> Varied:
    """The range from low to high. One of whole numbers, or of a single value, becomes choices."""
    if given.keys() - {"log"} != {"low", "high"}:
        raise CellError(f"the keys {quoted(', '.join(given))} do not make a range. {_FORMS}")
    low = _number(field, given["low"])
    high = _number(field, given["high"])
    log = given.get("log", field.name in OUTAGE_TARGETS)
    if low > high:
        raise CellError(f"low, {number_text(low)}, is above high, {number_text(high)}. Swap them.")
    if not isinstance(log, bool):
        raise CellError(f"log is {quoted(log)}; write true or false.")
    if log and low <= 0:
        raise CellError(f"log = true needs a low above 0, not {number_text(low)}.")
    if field.kind is Kind.INTEGER:
        return _choices(field, np.arange(low, high + 1).tolist())
    if low == high:
        return _choices(field, [low])
    if high - low < max(MIN_RELATIVE_WIDTH * abs(high), MIN_WIDTH):
        raise CellError("low and high are too close to search between. Give the one value as [x].")
    return Varied(field.name, low, high, log=log)


def space_at(varied: tuple[Varied, ...], scenario: Batch) -> Space:
    """The variables for one scenario: one for each field, or for each round that can be sent.

    Powers start equal, at 0 dB. Another field starts at the scenario's value or its default.
    """
    rounds = next((v.high for v in varied if v.field == "rounds"), scenario.rounds[0])
    has_relay = scenario.value("relay", 1.0)[0]
    variables = []
    for one in varied:
        if one.field in RELAY_FIELDS and not has_relay:
            continue
        if one.per_round:
            # The relay has nothing to send in the first round.
            first = 2 if one.field == "relay_power_db" else 1
            variables += [one.variable(0.0, round) for round in range(first, int(rounds) + 1)]
        else:
            variables.append(one.variable(_scenario_value(one.field, scenario)))
    return Space(tuple(variables))


def at_highest(varied: tuple[Varied, ...], scenarios: Batch) -> Batch:
    """`scenarios` with each varied field at its highest, which shows their relay and model."""
    return scenarios.replace(**{one.field: one.high for one in varied})


def _scenario_value(field: str, scenario: Batch) -> float:
    """What `field` is in the scenario, where m_sd follows m and so on; NaN if it has no value."""
    followed = FIELDS[field].otherwise
    fallback = scenario.value(followed) if followed in FIELDS else None
    return float(scenario.value(field, fallback)[0])
