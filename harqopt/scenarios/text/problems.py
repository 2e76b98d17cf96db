"""Messages about bad input: quoting users' text safely, and reporting many rows at once.

Whatever a message repeats from the input goes through `shown`, `quoted` or `listed`, so that it can
neither flood nor control a terminal. Readers collect bad rows in `Problems`, so that a user can
correct many of them after one run.
"""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from harqopt._text import printable
from harqopt.errors import InputError

if TYPE_CHECKING:
    from harqopt._arrays import IntArray

# A message lists this many problems or values. They show the pattern, and still fit a screen.
MAX_REPORTED = 20
# A message repeats this many characters of a user's value.
_LONGEST_QUOTE = 60


def shown(value: object) -> str:
    r"""A user's value for a message: short, and with control characters spelt out.

    >>> print(shown("red\x1b[31m"))
    red\x1b[31m
    """
    # Python refuses to print a very long integer. A digit takes fewer than 4 bits.
    if isinstance(value, int) and value.bit_length() > 4 * _LONGEST_QUOTE:
        return "a huge integer"
    text = str(value)
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - 3] + "..."
    return printable(text)


def quoted(value: object) -> str:
    """A user's value as `shown` gives it, in single quotes."""
    return f"'{shown(value)}'"


def listed(values: Sequence[object]) -> str:
    """Values separated by commas, up to as many as a message reports."""
    parts = [shown(value) for value in values[:MAX_REPORTED]]
    if len(values) > MAX_REPORTED:
        parts.append("...")
    return ", ".join(parts)


def as_ranges(indices: Iterable[float]) -> str:
    """Ascending whole numbers for a message, with each run of three or more as a span.

    >>> as_ranges([0, 1, 2, 7, 9, 10])
    '0 to 2, 7, 9, 10'
    """
    runs: list[list[int]] = []
    for index in map(int, indices):
        if runs and index == runs[-1][-1] + 1:
            runs[-1].append(index)
        else:
            runs.append([index])
    return listed([f"{run[0]} to {run[-1]}" if len(run) > 2 else listed(run) for run in runs])


def suggestion(name: str, choices: Iterable[str]) -> str:
    """' Did you mean x?' for the closest of `choices`, or nothing if none is close."""
    close = difflib.get_close_matches(name[:_LONGEST_QUOTE].lower(), list(choices), n=1)
    return f" Did you mean {shown(close[0])}?" if close else ""


@dataclass
class Problems:
    """Collects what is wrong with the rows of an input, to refuse them all in one error."""

    # This has the row number of every problem.
    rows: list[int] = field(default_factory=list)
    # This has the row number and the message of the first problems of each call of `add`.
    _first: list[tuple[int, str]] = field(default_factory=list)

    def add(
        self, rows: Iterable[int], message: Callable[[int], str], numbers: IntArray | None = None
    ) -> None:
        """Record a problem in each of `rows`, ascending. Only those shown get a message.

        `numbers` turns positions in a table into the row numbers that the user sees.
        """
        positions = list(rows)
        row_numbers = positions if numbers is None else numbers[positions].tolist()
        for position, number in zip(positions[:MAX_REPORTED], row_numbers, strict=False):
            self._first.append((number, message(int(position))))
        self.rows += row_numbers

    def refuse(self) -> None:
        """Raise an InputError that lists the first problems by row, if there are any."""
        lines = [text for _, text in sorted(self._first, key=lambda problem: problem[0])]
        if len(self.rows) > MAX_REPORTED:
            lines[MAX_REPORTED:] = [f"... and {len(self.rows) - MAX_REPORTED:,} more."]
        if lines:
            raise InputError("\n".join(lines))
