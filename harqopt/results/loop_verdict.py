"""What a finite run of a closed loop shows about a rule's limits, and how that is worded.

`replay`, `stress` and `tune` store a verdict in each row. Their notes and their pages read it.
"""

from enum import StrEnum


class LoopVerdict(StrEnum):
    """The cell of a `verdict` column. Each rests on the 95% limits of the measured scores."""

    # Every score's interval lies within its limit.
    MET = "met"
    # Some score's interval lies wholly beyond its limit.
    BROKEN = "broken"
    # Some limit lies within its score's interval, so the packets are too few to tell.
    NOT_RESOLVED = "not resolved"


def out_of_reach_text(target: float, least_outage: float) -> str:
    """The sentence for a channel on which even the lowest MCS breaks the target.

    >>> print(out_of_reach_text(1e-3, 0.002345))  # doctest: +NORMALIZE_WHITESPACE
    No rule that always sends can keep the outage_target of 0.001: the least loss is 0.00234,
    with the lowest MCS for every packet.
    """
    return (
        f"No rule that always sends can keep the outage_target of {target:g}: the least loss is "
        f"{least_outage:.3g}, with the lowest MCS for every packet."
    )
