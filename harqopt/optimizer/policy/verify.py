"""Checking a policy by playing the protocol packet by packet, without the evaluator."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from harqopt.analytics.channel import Channel
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.simulation import Counts, simulate, simulate_modem
from harqopt.optimizer.channels import channel_along, in_motion, mcs_along, model_of
from harqopt.optimizer.policy.snr_grid import DECIMALS
from harqopt.results.policy import Interval, Policy, PolicyScenario, PolicyTable

# The chance that all the intervals of a run hold at once. It is shared out among them equally.
CONFIDENCE = 0.999
# A check is resolved once its interval ends below the limit plus this share of it. A good table
# has rows right at the limit, so no number of packets could resolve them without some slack.
RESOLUTION = 0.5
# The last interval has no end, so it is also checked this far above its start.
BEYOND_DB = (1, 2, 4, 8, 16)
# The recorded worst outage is right to this share.
RECORDED_ERROR = 1e-3
# Lost packets that must be expected at the limit to resolve a row that lies on it.
LOSSES_TO_RESOLVE = 300


class Verdict(StrEnum):
    """From best to worst."""

    PASSED = "passed"
    NOT_RESOLVED = "not resolved"
    VIOLATION = "violation"


@dataclass(frozen=True)
class CheckedSnr:
    """A true SNR at which an interval's rate must meet the limits of a scenario."""

    table: PolicyTable
    scenario: PolicyScenario
    interval: Interval
    where: str
    snr_db: float


@dataclass(frozen=True)
class Check:
    """One limit at one point: the simulated value and its confidence interval."""

    point: CheckedSnr
    limit: str
    simulated: float
    low: float
    high: float

    @property
    def promised(self) -> float:
        return self.point.scenario.limits[self.limit]

    @property
    def recorded(self) -> float | None:
        return self.point.interval.outage if self.limit == "outage_target" else None

    @property
    def verdict(self) -> Verdict:
        # Under Jakes fading the recorded outage is only an estimate, and the limit is the promise.
        recorded = (
            None if self.point.scenario.approximate or self.point.table.sampled else self.recorded
        )
        most = math.inf if recorded is None else recorded * (1 + RECORDED_ERROR)
        if self.low > min(self.promised, most):
            return Verdict.VIOLATION
        resolved = self.high <= self.promised + RESOLUTION * self.allowance
        return Verdict.PASSED if resolved else Verdict.NOT_RESOLVED

    @property
    def allowance(self) -> float:
        """How far the limit lies above the least value possible: no loss, or one round."""
        return self.promised - (self.limit == "max_mean_rounds")


def verify(
    policy: Policy,
    tables: Sequence[PolicyTable],
    packets: int,
    seed: int,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> list[Check]:
    """Simulate `packets` packets at the edges and the worst point of every interval of `tables`."""
    points = [point for table in tables for point in _points(table, policy.margin_db)]
    count = sum(
        len(point.scenario.limits.keys() - {"max_rate", "max_rate_index"}) for point in points
    )
    rng = np.random.default_rng(seed)
    checks: list[Check] = []
    for done, point in enumerate(points, start=1):
        model = point.scenario.propagation
        member = np.flatnonzero(policy.rate_set.index == point.interval.rate_index)
        channel, mcs = channel_along(model, point.snr_db), mcs_along(model, policy.rate_set, member)
        channel, modem = (
            as_simulated(channel, point.scenario).weakened(mcs.gap_db),
            model_of(model, policy.rate_set).modem,
        )
        if isinstance(modem, IdealModem):
            counts = simulate(channel, mcs.rate, packets, rng)
        else:
            counts = simulate_modem(channel, modem, mcs.schemes()[0], packets, rng)
        checks += _checks(point, counts, risk=(1 - CONFIDENCE) / count)
        report(done, len(points))
    return checks


def as_simulated(channel: Channel, scenario: PolicyScenario) -> Channel:
    """One `channel` of a scenario, with the true motion of its links where that can be drawn."""
    delays = [link.doppler_delay for link in scenario.propagation.links]
    return in_motion(channel, list(np.array(delays, dtype=float)[:, None]))


def _points(table: PolicyTable, margin_db: float) -> Iterator[CheckedSnr]:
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
            named += [("top of span", table.span_db[1])] * (table.span_db[1] > low_db)
        distinct = {round(snr_db, DECIMALS): where for where, snr_db in reversed(named)}
        for scenario in table.scenarios:
            for snr_db in sorted(distinct):
                yield CheckedSnr(table, scenario, interval, distinct[snr_db], snr_db)


def _checks(point: CheckedSnr, counts: Counts, risk: float) -> Iterator[Check]:
    lost, (low, high) = counts.undecoded[0] / counts.packets, counts.interval(1 - risk)
    for limit, after in (("outage_target", -1), ("first_outage_target", 0)):
        if limit in point.scenario.limits:
            yield Check(point, limit, *(float(value[after]) for value in (lost, low[0], high[0])))
    if "max_mean_rounds" in point.scenario.limits:
        yield Check(point, "max_mean_rounds", *_mean_rounds(counts, risk))


def _mean_rounds(counts: Counts, risk: float) -> tuple[float, float, float]:
    """The mean rounds and its empirical Bernstein interval, which holds for any sample size."""
    repeated = counts.undecoded[0, :-1] / counts.packets
    mean = repeated.sum()
    degrees = max(counts.packets - 1, 1)
    spread = (repeated @ (2 * np.arange(len(repeated)) + 1) - mean**2) * counts.packets / degrees
    weight = math.log(4 / risk)
    reach = math.sqrt(2 * max(spread, 0) * weight / counts.packets)
    reach += 7 * len(repeated) * weight / (3 * degrees)
    return 1 + mean, 1 + max(mean - reach, 0), 1 + min(mean + reach, len(repeated))
