"""Why some rows of a table are inaccurate: one sentence for each reason, which names its rows.

A policy's file stores these accuracy warnings under the key `doubts`. It has no other record of
the rows concerned, so their rate indices are read back from the end of the sentence.
"""

import re
from collections.abc import Iterable

# This is the one reason that lies with the evaluator. All others are the modem's.
ROUGH = "the evaluator could not keep its accuracy promise"
# This matches the end of what `doubt_text` writes, and so is part of the stored format.
_INDICES_AT_END = re.compile(r" \(index (-?[0-9]{1,9}(?:, -?[0-9]{1,9})*)\)$")


def indices_text(indices: Iterable[int]) -> str:
    """Rate indices in words, ascending and each once."""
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
    match = _INDICES_AT_END.search(doubt)
    return [int(index) for index in match[1].split(",")] if match else []
