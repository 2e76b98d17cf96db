"""Telling a slip of the finger from another word.

This decides whether a table is refused, so it is stricter than the suggestions of `difflib`.
"""

import re
from collections.abc import Iterable

# Names this long may be two slips off. For shorter ones, that would take in ordinary words.
_LONG_NAME = 11
# Up to this length, another first letter makes another word: date, delay, sounds.
_SHORT_NAME = 6
# Up to this length, almost any other letter does.
_TINY_NAME = 3
# Not inside words such as scrambler.
_BLER = re.compile(r"BLER|Bler|(?<![mbu])(?<!na)bler|(?i:block.?error)")


def bler_hint(name: str, as_flag: bool = False) -> str:
    """For a name with BLER in it, a sentence on the field that a scheduler means by that.

    >>> bler_hint("iBLER"), bler_hint("scrambler")
    (' Did you mean first_outage_target? BLER means the first round.', '')
    """
    if not _BLER.search(name):
        return ""
    first, last = (
        ("--first-outage-target", "--outage-target")
        if as_flag
        else ("first_outage_target", "outage_target")
    )
    is_residual = re.search("resid|final|post|^-*r_?bler", name.lower())
    after = f"; what is left after the last round is {last}" * bool(is_residual)
    return f" Did you mean {first}? BLER means the first round{after}."


def nearly(word: str, names: Iterable[str]) -> str | None:
    """The name that `word` is a slip for, if any. Of several, one with the same letters wins.

    >>> [nearly(word, ["rate", "relay"]) for word in ("realy", "rte", "date", "delay")]
    ['relay', 'rate', None, None]
    """
    close = [name for name in names if _is_slip(word, name)]
    return min(
        close,
        key=lambda name: (_edit_distance(word, name), sorted(word) != sorted(name)),
        default=None,
    )


def _is_slip(word: str, name: str) -> bool:
    allowance = 2 if len(name) >= _LONG_NAME else 1
    if abs(len(word) - len(name)) > allowance or len(set(word) - set(name)) > allowance:
        return False
    if len(name) <= _SHORT_NAME and word[0] != name[0] and word[1:] == name[1:]:
        return False
    if len(name) <= _TINY_NAME and sorted(word) != sorted(name) and word[:2] != name[:2]:
        return False
    return _edit_distance(word, name) <= allowance


def _edit_distance(one: str, other: str) -> int:
    """Letters to add, drop or change, or neighbours to swap, to turn `one` into `other`."""
    rows = [list(range(len(other) + 1))]
    for i, a in enumerate(one, 1):
        row = [i]
        for j, b in enumerate(other, 1):
            cost = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (a != b))
            if i > 1 and j > 1 and (a, b) == (other[j - 2], one[i - 2]):
                cost = min(cost, rows[-2][j - 2] + 1)
            row.append(cost)
        rows.append(row)
    return rows[-1][-1]
