"""Messages about bad input: quoting users' text safely, and reporting many rows at once."""

import difflib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from harqopt.errors import InputError

# Enough to see the pattern, few enough to fit a screen.
MOST_REPORTED = 20
# Characters of a user's value that a message repeats.
_LONGEST_QUOTE = 60


def shown(value: object) -> str:
    r"""A user's value for a message: short, and with control characters spelt out.

    >>> print(shown("red\x1b[31m"))
    red\x1b[31m
    """
    if isinstance(value, int) and value.bit_length() > 4 * _LONGEST_QUOTE:
        return "a huge integer"
    text = str(value)
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - 3] + "..."
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(value: object) -> str:
    return f"'{shown(value)}'"


def suggestion(name: str, choices: Iterable[str]) -> str:
    """' Did you mean x?' for the closest of `choices`, or nothing if none is close."""
    close = difflib.get_close_matches(name[:_LONGEST_QUOTE].lower(), list(choices), n=1)
    return f" Did you mean {shown(close[0])}?" if close else ""


@dataclass
class Problems:
    """Collects what is wrong with the rows of an input, to refuse them all in one error."""

    _first: list[tuple[int, str]] = field(default_factory=list)
    _count: int = 0

    def add(self, rows: Iterable[int], message: Callable[[int], str]) -> None:
        """Record a problem in each of `rows`, ascending. Only those shown get a message."""
        rows = list(rows)
        self._first += [(int(row), message(int(row))) for row in rows[:MOST_REPORTED]]
        self._count += len(rows)

    def refuse(self) -> None:
        """Raise an InputError that lists the first problems by row, if there are any."""
        lines = [text for _, text in sorted(self._first, key=lambda problem: problem[0])]
        if self._count > MOST_REPORTED:
            lines[MOST_REPORTED:] = [f"... and {self._count - MOST_REPORTED:,} more."]
        if lines:
            raise InputError("\n".join(lines))
