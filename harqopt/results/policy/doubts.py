"""Why some rows of a table are inaccurate: one sentence for each reason, which names its rows."""

import re
from collections.abc import Iterable

# The one reason that lies with the evaluator. All others are the modem's.
ROUGH = "the evaluator could not keep its accuracy promise"
_NAMED = re.compile(r" \(index (-?[0-9]{1,9}(?:, -?[0-9]{1,9})*)\)$")


def indices_text(indices: Iterable[int]) -> str:
    return "index " + ", ".join(map(str, sorted(set(indices))))


def doubt_text(reason: str, indices: Iterable[int]) -> str:
    """A doubt as it is stored and shown.

    >>> doubt_text("it was never measured", [14, 13])
    'it was never measured (index 13, 14)'
    """
    return f"{reason} ({indices_text(indices)})"


def indices_named(doubt: str) -> list[int]:
    """The rate indices of a doubt. Before version 0.3.0, a doubt named none.

    >>> indices_named(doubt_text(ROUGH, [-1, 4])), indices_named("it was never measured")
    ([-1, 4], [])
    """
    found = _NAMED.search(doubt)
    return [int(index) for index in found[1].split(",")] if found else []
