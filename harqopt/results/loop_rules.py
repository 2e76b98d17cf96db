"""The rules of a replay or a stress test: the names of their rows, and what the first may be."""

from enum import StrEnum

# This is the row of the rule that the user gives, of whatever kind that is.
POLICY = "policy"
# This is the row of that rule with the outer loop on top.
WITH_LOOP = "policy+loop"
OUTER_LOOP = "outer-loop"
ALWAYS_SENDS = "Where the table has no rate, the lowest MCS is sent, as in a stack."


class RuleKind(StrEnum):
    """What the user gives as the rule. It is the cell of the column `replay_rule`."""

    POLICY = "policy"
    THRESHOLDS = "thresholds"
    ADAPTIVE = "adaptive"

    @property
    def noun(self) -> str:
        """What a sentence calls such a rule."""
        return "table" if self is RuleKind.THRESHOLDS else "policy"
