"""One rule's throughput against another's, in the words of both the terminal and the pages.

Most of a gain comes from retransmitting more. So no gain is stated without the first-round BLER and
the rounds of both rules.
"""

from collections.abc import Mapping


def gain_text(own: Mapping[str, float], other: Mapping[str, float], other_name: str) -> str:
    """The end of a sentence such as "The policy carries …", from the scores of two rows.

    >>> own = {"ltat": 1.5, "outage_1": 0.29, "mean_rounds": 1.4}
    >>> loop = {"ltat": 1.2, "outage_1": 0.1, "mean_rounds": 1.12}
    >>> print(gain_text(own, loop, "the outer loop"))  # doctest: +NORMALIZE_WHITESPACE
    25.0% more than the outer loop, at a first-round BLER of 29.0% against 10.0% and 1.40 rounds a
    packet against 1.12
    """
    gain = own["ltat"] / other["ltat"] - 1
    direction = "more" if gain >= 0 else "less"
    return (
        f"{abs(gain):.1%} {direction} than {other_name}, at a first-round BLER of "
        f"{own['outage_1']:.1%} against {other['outage_1']:.1%} and {own['mean_rounds']:.2f} "
        f"rounds a packet against {other['mean_rounds']:.2f}"
    )
