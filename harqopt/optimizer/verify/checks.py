"""Where a policy is checked, and how each check is judged.

A check is one limit in one scenario, at one SNR or on average over the reports. `plain`, `played`
or `over_reports` gives it a value and a confidence interval, from which its verdict follows.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

import numpy as np

from harqopt.analytics.channel import Channel
from harqopt.analytics.model import Mcs
from harqopt.optimizer.channels import channel_of, in_motion
from harqopt.optimizer.policy.snr_grid import DECIMALS
from harqopt.results.modem import mcs_of
from harqopt.results.policy import Interval, PolicyScenario, PolicyTable, Propagation
from harqopt.results.policy.searched.scenarios import scenario_at
from harqopt.results.policy.terms.row_search import FurtherLimit
from harqopt.scenarios import RateSet
from harqopt.scenarios.limits import CAPS, LIMITS, MEASURED_LIMITS

# All the intervals of a run hold at once with this probability. They share the risk equally.
CONFIDENCE = 0.999
# A check is resolved once its interval ends below the limit plus this share of it. A good table
# has rows right at the limit, so no number of packets could resolve them without some slack.
RESOLUTION = 0.5
# The last interval has no end, so it is also checked this far above its start.
BEYOND_DB = (1, 2, 4, 8, 16)
# The recorded worst outage is right to this share.
RECORDED_ERROR = 1e-3
# To resolve a row that lies on its limit, this many lost packets must be expected there.
LOSSES_TO_RESOLVE = 300


class Verdict(StrEnum):
    """From best to worst."""

    PASSED = "passed"
    NOT_RESOLVED = "not resolved"
    VIOLATION = "violation"


@dataclass(frozen=True)
class _InScenario:
    """A table in one of its scenarios."""

    table: PolicyTable
    scenario: PolicyScenario

    @property
    def limits(self) -> list[str]:
        """The scenario's limits that take packets to check."""
        return [limit for limit in MEASURED_LIMITS if limit in self.scenario.limits]

    @property
    def further_limits(self) -> list[FurtherLimit]:
        """Those of a searched table."""
        return self.table.search.further_limits if self.table.search else []

    @property
    def is_wideband(self) -> bool:
        return self.scenario.propagation.needs_wideband


@dataclass(frozen=True)
class CheckedSnr(_InScenario):
    """An SNR of the policy's axis at which an interval's rate must meet a scenario's limits."""

    interval: Interval
    where: str
    snr_db: float

    def mcs(self, rate_set: RateSet, sized: Propagation | None = None) -> Mcs:
        """How the interval's packets are sent. `sized` gives them another size than their own."""
        candidate = np.flatnonzero(rate_set.index == self.interval.rate_index)
        layers = np.array([self.interval.layers_in(self.scenario)])
        setup = (sized or self.scenario.propagation).setup()
        return mcs_of(setup, rate_set, candidate, layers=layers)

    def channel(self) -> Channel:
        """With the true motion of its links, where that can be drawn."""
        model = self.scenario.propagation
        # A link without a speed has None, which becomes NaN.
        delays = np.array([link.doppler_delay for link in model.links], dtype=float)
        return in_motion(channel_of(model.setup(self.snr_db)), list(delays[:, None]))


@dataclass(frozen=True)
class CheckedAverage(_InScenario):
    """All the reports of a scenario, seen too high by `bias_db`. The limits must hold over them."""

    bias_db: float

    @property
    def where(self) -> str:
        return f"average, reports {self.bias_db:+g} dB" if self.bias_db else "average"

    @property
    def rows(self) -> list[CheckedSnr]:
        """A point at the start of each row, which says how that row's packets are sent."""
        return [
            CheckedSnr(self.table, self.scenario, row, "lower edge", row.min_snr_db)
            for row in self.table.intervals
        ]


Point: TypeAlias = CheckedSnr | CheckedAverage


@dataclass(frozen=True)
class Check:
    """One limit at one point: the simulated value and its confidence interval.

    If it stops once it is resolved, it also has the `packets` that were played. On the bit-level
    link it has their `block_bits` too.
    """

    point: Point
    limit: str
    simulated: float
    low: float
    high: float
    packets: int | None = None
    block_bits: int | None = None

    @property
    def promised(self) -> float:
        return self.point.scenario.limits[self.limit]

    @property
    def is_floor(self) -> bool:
        """Whether the value must stay above what is promised, and not below."""
        return False

    @property
    def recorded(self) -> float | None:
        """The worst value that the table's row records, where that is shown beside the check."""
        if isinstance(self.point, CheckedAverage):
            return getattr(self.point.table.averages, LIMITS[self.limit].column, None)
        if self.limit == "first_outage_target" and (self.block_bits or self.point.table.estimated):
            return self.point.interval.outage_1
        return self.point.interval.outage if self.limit == "outage_target" else None

    @property
    def verdict(self) -> Verdict:
        """A violation lies surely above the limit, or above an exact recorded value."""
        # Where the recorded outage is only an estimate, the limit is the promise. A check on the
        # bit-level link, which alone has `block_bits`, is such a case.
        estimated = self.point.scenario.approximate or self.point.table.estimated or self.block_bits
        # A class records the worst of the values that its build tried, and so is such a case too.
        recorded = None if estimated or self.point.table.value_class else self.recorded
        max_recorded = math.inf if recorded is None else recorded * (1 + RECORDED_ERROR)
        if self.low > min(self.promised, max_recorded):
            return Verdict.VIOLATION
        averages = self.point.table.averages
        # A limit that the table itself records as unmet gets no slack.
        slack = 0.0 if averages and self.limit in averages.unmet else RESOLUTION * self.headroom
        resolved = self.high <= self.promised + slack
        return Verdict.PASSED if resolved else Verdict.NOT_RESOLVED

    @property
    def headroom(self) -> float:
        """How far the limit lies above the least value possible: no loss, or one round."""
        return self.promised - LIMITS[self.limit].floor


def points_of(table: PolicyTable, margin_db: float) -> Iterator[Point]:
    """The edges and the worst point of every interval, in each of the table's scenarios.

    A searched interval is checked at its own fields.
    A table on average is checked as a whole instead, without a bias and at both ends of its margin.
    """
    if table.averages:
        for scenario in table.scenarios:
            for bias_db in sorted({0.0, margin_db, -margin_db}):
                yield CheckedAverage(table, scenario, bias_db)
        return
    ends = [*(interval.min_snr_db for interval in table.intervals[1:]), math.inf]
    for interval, end_db in zip(table.intervals, ends, strict=True):
        if interval.worst_snr_db is None:
            continue
        low_db, high_db = interval.min_snr_db - margin_db, end_db + margin_db
        named = [("lower edge", low_db)]
        if low_db < interval.worst_snr_db < high_db:
            named.append(("worst point", interval.worst_snr_db))
        if math.isfinite(high_db):
            named.append(("upper edge", high_db))
        else:
            named += [("above", low_db + step) for step in BEYOND_DB]
            if table.span_db[1] > low_db:
                named.append(("top of span", table.span_db[1]))
        # Where two points coincide, the first name is kept: in reverse, it is written last.
        distinct = {round(snr_db, DECIMALS): where for where, snr_db in reversed(named)}
        for scenario in table.scenarios:
            own = scenario_at(scenario, interval.fields)
            for snr_db in sorted(distinct):
                yield CheckedSnr(table, own, interval, distinct[snr_db], snr_db)


def broken_caps(point: Point) -> Iterator[Check]:
    """The caps that an interval exceeds, as in an edited table. They take no packets to check."""
    if point.where not in ("lower edge", "average"):
        return
    intervals = point.table.intervals if isinstance(point, CheckedAverage) else [point.interval]
    for name, cap in CAPS.items():
        value = max(getattr(interval, cap.column) or 0 for interval in intervals)
        if value > point.scenario.limits.get(name, math.inf):
            yield Check(point, name, float(value), float(value), float(value))
