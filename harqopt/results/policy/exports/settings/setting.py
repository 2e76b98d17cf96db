"""One key of a stack's configuration, and the rules that both stacks' keys share."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from harqopt.errors import InputError
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.text.problems import shown

SettingValue: TypeAlias = bool | int | float | str | tuple[int, ...]

# The nr modem's decoder runs this many iterations.
NR_ITERATIONS = 20
# Both stacks give a terminal this many HARQ processes in each direction, by default.
HARQ_PROCESSES = 16


@dataclass(frozen=True)
class Setting:
    """A key, and the value that a promise assumes.

    Attributes:
        section: the names that it lies under, from the outermost.
        default: the stack's own value; None where that depends on the cell.
        reason: a sentence or two, for the comment above the key.
        matters: whether the promise is lost if the default stays in place of another value.
    """

    section: tuple[str, ...]
    key: str
    value: SettingValue
    default: SettingValue | None
    reason: str
    matters: bool = True

    @property
    def default_voids(self) -> bool:
        """Whether the stack's default would void the promise."""
        return self.matters and self.value != self.default

    @property
    def default_text(self) -> str:
        return "unset" if self.default is None else literal(self.default)


def literal(value: SettingValue) -> str:
    """A value as YAML spells it. A float has a point and no exponent, as libconfig needs too.

    >>> literal(1e-5), literal(5.0), literal((0, 2)), literal(False)
    ('0.00001', '5.0', '[0, 2]', 'false')
    """
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return np.format_float_positional(value, trim="0")
    if isinstance(value, tuple):
        return str(list(value))
    return str(value)


def failures_to_outlast(rounds: int) -> int:
    """The most failures in a row that lose no packet: all but the last round, on every process.

    A stack that declares the link failed within that count drops packets that the promise counts
    on. No count outlasts every fade, and a higher one is slower to notice a terminal that has left.
    """
    return HARQ_PROCESSES * (rounds - 1)


def check_rate_set(rate_set: RateSet, known: list[str], what: str) -> None:
    """Refuse a rate set that is not one of the `known` bundled ones, which `what` can be set to."""
    if rate_set.name not in known or rate_set.source != RATE_SETS[rate_set.name]:
        raise InputError(
            f"{what} cannot be set to the rate set {shown(rate_set.name)}. Use --rate-set "
            f"{' or '.join(known)}."
        )
