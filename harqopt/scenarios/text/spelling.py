"""Telling a slip of the finger from another word.

`tables.headers` refuses a table whose header is a slip for a field. So `nearly` is stricter than
the suggestions of `difflib`, which only add to a message.
"""

from collections.abc import Iterable

# Names this long may be two slips off. For shorter ones, that would take in ordinary words.
_LONG_NAME = 11
# Up to this length, another first letter makes another word: date, delay, sounds.
_SHORT_NAME = 6
# Up to this length, almost any other letter makes another word.
_TINY_NAME = 3


def nearly(word: str, names: Iterable[str]) -> str | None:
    """The name that `word` is a slip for, if any. Of several, one with the same letters wins.

    >>> [nearly(word, ["rate", "relay"]) for word in ("realy", "rte", "date", "delay")]
    ['relay', 'rate', None, None]
    """

    def remoteness(name: str) -> tuple[int, bool]:
        has_other_letters = sorted(word) != sorted(name)
        return _edit_distance(word, name), has_other_letters

    close = [name for name in names if _is_slip(word, name)]
    return min(close, key=remoteness, default=None)


def _is_slip(word: str, name: str) -> bool:
    """Whether `word` is within one edit of `name`, or within two of a long name."""
    allowance = 2 if len(name) >= _LONG_NAME else 1
    # The lengths and the letters rule out most words far quicker than the distance does.
    if abs(len(word) - len(name)) > allowance or len(set(word) - set(name)) > allowance:
        return False
    if len(name) <= _SHORT_NAME and word[0] != name[0] and word[1:] == name[1:]:
        return False
    if len(name) <= _TINY_NAME and sorted(word) != sorted(name) and word[:2] != name[:2]:
        return False
    return _edit_distance(word, name) <= allowance


def _edit_distance(one: str, other: str) -> int:
    """The letters to add, drop or change, or neighbours to swap, to turn `one` into `other`.

    `distance[i][j]` is that between the first i letters of `one` and the first j of `other`.

    >>> _edit_distance("realy", "relay"), _edit_distance("rho", "rounds")
    (1, 5)
    """
    distance = [list(range(len(other) + 1))]
    for i, letter in enumerate(one, 1):
        distance.append([i])
        for j, other_letter in enumerate(other, 1):
            dropped = distance[i - 1][j] + 1
            added = distance[i][j - 1] + 1
            changed = distance[i - 1][j - 1] + (letter != other_letter)
            cost = min(dropped, added, changed)
            if i > 1 and j > 1 and letter == other[j - 2] and other_letter == one[i - 2]:
                swapped = distance[i - 2][j - 2] + 1
                cost = min(cost, swapped)
            distance[i].append(cost)
    return distance[-1][-1]
