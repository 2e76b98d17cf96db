"""What `stacks` asks of a stack's module, and what it gets back."""

from __future__ import annotations

from dataclasses import dataclass

from harqopt._notes import Note
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.link.direction import Direction
from harqopt.scenarios.tables.dicts import TableSource


@dataclass(frozen=True, eq=False)
class ArrayRequest:
    """The one table of a policy, which ascends, and which of a stack's arrays to make of it.

    Attributes:
        direction: None for all the arrays that the table can fill.
        cqi_thresholds: the user's own, for a downlink that looks up a CQI.
    """

    policy: PolicyRecord
    table: PolicyTable
    direction: Direction | None = None
    cqi_thresholds: TableSource | None = None


@dataclass(frozen=True)
class Arrays:
    """The source of some arrays.

    Attributes:
        notes: on their use. The header opens with them.
        further_notes: those that the user gets beside the header. One without a direction keeps
            the text that it was released with, so that exporting it again changes no build.
    """

    source: str
    notes: tuple[Note, ...]
    further_notes: tuple[Note, ...] = ()
