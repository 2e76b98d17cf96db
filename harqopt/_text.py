"""Small pieces of wording that messages share."""

import re

# This matches control characters, line separators, the marks that reorder text on a screen, and
# the surrogates that stand for undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    r"""`text` on one line, with whatever would steer a terminal spelt out.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def counted(count: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "row"), counted(1200, "row")
    ('1 row', '1,200 rows')
    """
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def duration_text(seconds: float) -> str:
    """A time in words.

    >>> duration_text(0.04), duration_text(200), duration_text(1e6)
    ('0.04 s', '3.3 min', '12 days')
    """
    return _in_units(seconds, {"s": 1, "min": 60, "h": 3600, "days": 86_400})


def bytes_text(size: float) -> str:
    """A number of bytes in words."""
    return _in_units(size, {"B": 1, "kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12})


def _in_units(value: float, units: dict[str, float]) -> str:
    """`value` to two digits, in the largest of the ascending `units` that makes it 2 or more."""
    unit, *larger_units = units
    for larger in larger_units:
        if value >= 2 * units[larger]:
            unit = larger
    rounded = float(f"{value / units[unit]:.2g}")
    return f"{rounded:,g} {unit}"
