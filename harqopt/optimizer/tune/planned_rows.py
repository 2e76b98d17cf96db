"""The rows that `tune` will fill, whether their packets are simulated or come from a trace."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harqopt._arrays import IntArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.tune.episodes import EpisodeSource
from harqopt.results.policy.scenario import Value
from harqopt.scenarios import RateSet


@dataclass(frozen=True, eq=False, kw_only=True)
class PlannedRows:
    """Each row belongs to a case, which is the work of one search. Equal rows share theirs.

    Attributes:
        sources: for each case, the scenarios that its setting must serve.
        fields: for each case, those that all its scenarios share.
        case_of_row: (rows,), positions in those two.
        labels: the columns that start the table, with a cell for each row.
        notes: on the input, to be said before any work.
        paths: the files that the modem and the rate set were read from.
        fingerprint: a text that changes with any of the scenarios.
    """

    rate_set: RateSet
    sources: Sequence[Sequence[EpisodeSource]]
    fields: Sequence[Mapping[str, Value]]
    case_of_row: IntArray
    labels: Mapping[str, Any]
    notes: tuple[Note, ...]
    paths: Mapping[str, Path]
    fingerprint: str


def loop_times(given: Mapping[str, Value], place: str) -> tuple[float, float]:
    """`rtt_ms`, and the age of a report, which is one round by default.

    Raises:
        InputError: starting with `place`, if the fields `given` have no `rtt_ms`.
    """
    rtt_ms, age_ms = given.get("rtt_ms"), given.get("report_age_ms")
    if rtt_ms is None:
        raise InputError(
            f"{place}: a loop needs the time from a round to its feedback. Give it, as in "
            "--rtt-ms 4."
        )
    return float(rtt_ms), float(rtt_ms if age_ms is None else age_ms)
