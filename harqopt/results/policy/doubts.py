"""Why some rows of a table are inaccurate: one sentence for each reason, which names its rows.

A policy's file stores these accuracy warnings under the key `doubts`. It has no other record of
the rows concerned, so their rate indices and layers are read back from the end of the sentence.
"""

import re
from collections.abc import Collection, Iterable
from typing import TypeAlias

from harqopt._text import counted

# This is a row's rate index and its layers, which are None unless its table chooses them.
Choice: TypeAlias = tuple[int, int | None]

# This is the one reason that lies with the evaluator. All others are the modem's.
ROUGH = "the evaluator could not keep its accuracy promise"
# These match the end of what `doubt_text` writes, and so are part of the stored format.
_AT_ONE_RANK = r"index (-?[0-9]{1,9}(?:, -?[0-9]{1,9})*)(?: on ([0-9]) layers?)?"
_CHOICES_AT_END = re.compile(rf" \({_AT_ONE_RANK}(?:; {_AT_ONE_RANK})*\)$")


def indices_text(indices: Iterable[int]) -> str:
    """Rate indices in words, ascending and each once."""
    return "index " + ", ".join(map(str, sorted(set(indices))))


def choices_text(choices: Collection[Choice]) -> str:
    """Choices in words, rank by rank.

    >>> choices_text([(7, 2), (4, 1), (3, 1)])
    'index 3, 4 on 1 layer; index 7 on 2 layers'
    """
    parts = []
    for rank in sorted({layers for _, layers in choices}, key=lambda layers: layers or 0):
        indices = indices_text(index for index, layers in choices if layers == rank)
        parts.append(indices if rank is None else f"{indices} on {counted(rank, 'layer')}")
    return "; ".join(parts)


def doubt_text(reason: str, choices: Collection[Choice]) -> str:
    """A doubt as it is stored and shown.

    >>> doubt_text("it was never measured", [(14, None), (13, None)])
    'it was never measured (index 13, 14)'
    """
    return f"{reason} ({choices_text(choices)})"


def choices_named(doubt: str) -> list[Choice]:
    """The choices that a doubt concerns. Before version 0.3.0, a doubt named none.

    >>> choices_named(doubt_text(ROUGH, [(-1, None), (4, 2), (5, 2)]))
    [(-1, None), (4, 2), (5, 2)]
    >>> choices_named("it was never measured")
    []
    """
    match = _CHOICES_AT_END.search(doubt)
    if not match:
        return []
    return [
        (int(index), int(layers) if layers else None)
        for indices, layers in re.findall(_AT_ONE_RANK, match[0])
        for index in indices.split(",")
    ]
