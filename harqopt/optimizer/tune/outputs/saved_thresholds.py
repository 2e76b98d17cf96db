"""The thresholds that the chosen settings were played on, as a table that `assess` reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from harqopt._arrow import as_table
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.optimizer.tune.episodes import EpisodeSource
from harqopt.optimizer.tune.job import Tuned
from harqopt.optimizer.tune.plan import TuningPlan
from harqopt.results.policy.exports.rows import value_column
from harqopt.results.policy.scenario import Value

if TYPE_CHECKING:
    import pyarrow as pa


class _Played(NamedTuple):
    """The fields of one scenario, and its thresholds."""

    given: Mapping[str, Value]
    thresholds: Thresholds

    def values_of(self, names: Sequence[str]) -> tuple[Value, ...]:
        return tuple(self.given[name] for name in names)


def chosen_thresholds(
    plan: TuningPlan, tuned: Tuned, source: EpisodeSource | None = None
) -> Thresholds:
    """Those of one scenario; or without a `source`, those of the first under the widest caps."""
    case = tuned.case
    capped = case.capped_links[source] if source else case.link
    loop = plan.loop_of(case, tuned.settings[tuned.best], capped)
    return loop.thresholds or Thresholds.for_bler(source.link() if source else capped, loop.target)


def thresholds_table(plan: TuningPlan, found: Sequence[Tuned]) -> pa.Table:
    """A table for each case, or several if its cover changes the gap, the packet or the caps.

    The fields that vary between the cases tell the tables apart, with such covered ones.
    """
    played = [
        _Played(source.scenario.given, chosen_thresholds(plan, tuned, source))
        for tuned in found
        for source in tuned.case.sources
    ]
    shared = plan.cases[0].fields
    names = [name for name in played[0].given if len({one.given[name] for one in played}) > 1]
    for covered in [name for name in names if name not in shared]:
        others = [name for name in names if name != covered]
        if _tell_apart(others, played):
            names = others

    tables = list({one.values_of(names): one for one in played}.values())
    of_rows = [one for one in tables for _ in one.thresholds.candidates]
    columns: dict[str, Any] = {
        name: value_column([one.given[name] for one in of_rows]) for name in names
    }
    candidates = np.concatenate([one.thresholds.candidates for one in tables])
    columns["rate_index"] = plan.rows.rate_set.index[candidates]
    columns["min_report_snr_db"] = np.concatenate([one.thresholds.from_db for one in tables])
    return as_table(columns)


def _tell_apart(names: Sequence[str], played: Sequence[_Played]) -> bool:
    """Whether all scenarios that agree in the fields `names` have the same thresholds."""
    seen: dict[tuple[Value, ...], object] = {}
    for one in played:
        rows = one.thresholds.candidates.tolist(), one.thresholds.from_db.tolist()
        if seen.setdefault(one.values_of(names), rows) != rows:
            return False
    return True
