"""Checks of a searched policy's further limits, such as one on the mean power.

The outages that such a result depends on are each measured with an interval, and `ResultRatio`
turns those into an interval of the result. With a relay, the power also depends on who sends a
round. The links fade independently, so the source sends it with the probability d_k q_k, where d_k
is the outage of the direct link alone, and q_k that of the link to the relay.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.analytics.simulation import Counts, binomial_interval
from harqopt.optimizer.policy.stored_rows.ratios import ResultRatio, terms_of
from harqopt.optimizer.verify.checks import RESOLUTION, Check, CheckedSnr, Verdict
from harqopt.results.policy.terms.row_search import FurtherLimit

# A power, a throughput or an efficiency is resolved within this share of its limit, which is 0.4
# dB. A smaller share would take far more packets on the bit-level link.
MEAN_RESOLUTION = 0.1
# On a wideband link, outages that together move a result by under this share of its slack are only
# bounded. Less would cost more time.
NEGLIGIBLE_SHARE = 0.4

# A reading is a value, the two ends of its interval, and the packets so far.
Reading: TypeAlias = tuple[float, float, float, int]
# This gives ever better readings of a weighted sum of the outages at a point. Its arguments are the
# point, the weights, the risk, and the value below which a bound will do.
Measure: TypeAlias = Callable[[CheckedSnr, FloatArray, float, float], Iterator[Reading]]


@dataclass(frozen=True, kw_only=True)
class FurtherCheck(Check):
    """One further limit at one point."""

    bound: FurtherLimit

    @property
    def promised(self) -> float:
        return self.bound.value

    @property
    def recorded(self) -> float | None:
        assert isinstance(self.point, CheckedSnr)
        return self.point.interval.mean_power if self.limit == "max_mean_power" else None

    @property
    def is_floor(self) -> bool:
        return self.bound.is_floor

    @property
    def headroom(self) -> float:
        return _slack(self.bound) / RESOLUTION

    @property
    def verdict(self) -> Verdict:
        """A violation lies surely beyond the limit."""
        best, worst = (self.high, self.low) if self.is_floor else (self.low, self.high)
        if not self.bound.is_met(best):
            return Verdict.VIOLATION
        is_near = abs(worst - self.promised) <= _slack(self.bound)
        return Verdict.PASSED if self.bound.is_met(worst) or is_near else Verdict.NOT_RESOLVED


def _slack(bound: FurtherLimit) -> float:
    """How far beyond its limit the interval of a resolved check may reach."""
    if bound.column.startswith("outage"):
        return RESOLUTION * bound.value
    if bound.column == "mean_rounds":
        return RESOLUTION * (bound.value - 1)
    return MEAN_RESOLUTION * bound.value


def counted_checks(point: CheckedSnr, counts: Counts, risk: float) -> list[Check]:
    """A check for each further limit, from the counts of a plain simulation."""
    if not point.further_limits:
        return []
    undecoded = np.concatenate([counts.undecoded, counts.direct, counts.relay])
    ratios = _ratios(point)
    measured = max(int(_needed(ratios).sum()), 1)
    low, high = binomial_interval(undecoded, counts.packets, 1 - risk / measured)
    return _checks(point, ratios, np.array([undecoded / counts.packets, low, high]))


def played_further_checks(
    point: CheckedSnr, measure: Measure, risk: float, block_bits: int | None
) -> list[Check]:
    """Likewise from costly packets, of which no more are played once every check is resolved."""
    if not point.further_limits:
        return []
    ratios = _ratios(point)
    needed = [(int(link), int(at)) for link, at in np.argwhere(_needed(ratios))]
    rounds = point.scenario.propagation.rounds
    negligible = _negligible(point, ratios) / max(len(needed), 1)
    series = [
        measure(_on_link(point, link), np.eye(rounds)[at], risk / len(needed), negligible)
        for link, at in needed
    ]
    # Until it is measured, an outage may be anything from 0 to 1.
    outages = np.zeros((3, 3, rounds))
    outages[2] = 1
    played = [0] * len(needed)
    while True:
        is_refined = False
        for number, ((link, at), readings) in enumerate(zip(needed, series, strict=True)):
            if reading := next(readings, None):
                outages[:, link, at] = np.clip(reading[:3], 0, 1)
                played[number], is_refined = reading[3], True
        checks = _checks(point, ratios, outages)
        if not is_refined or all(check.verdict is not Verdict.NOT_RESOLVED for check in checks):
            return [replace(one, packets=sum(played), block_bits=block_bits) for one in checks]


def _ratios(point: CheckedSnr) -> list[ResultRatio]:
    """The result that each further limit bounds."""
    row, scenario = point.interval, point.scenario
    assert row.rate is not None
    return [
        ResultRatio.of(limit.column, scenario, row.rate, row.layers_in(scenario), point.snr_db)
        for limit in point.further_limits
    ]


def _needed(ratios: list[ResultRatio]) -> BoolArray:
    """Which of P_k, d_k and q_k must be measured, (3, rounds)."""
    outage, by_source, by_relay = np.any([ratio.used for ratio in ratios], axis=0)
    return np.array([outage | by_relay, by_source | by_relay, by_source | by_relay])


def _negligible(point: CheckedSnr, ratios: list[ResultRatio]) -> float:
    """An error of one outage that moves no result by more than `NEGLIGIBLE_SHARE` of its slack."""
    errors = [1.0]
    for limit, ratio in zip(point.further_limits, ratios, strict=True):
        slopes = np.abs(ratio.numerator - limit.value * ratio.denominator)[1:]
        if slopes.any():
            errors.append(_slack(limit) * ratio.denominator[0] / slopes.max())
    return NEGLIGIBLE_SHARE * min(errors)


def _on_link(point: CheckedSnr, link: int) -> CheckedSnr:
    """The point whose outage is P_k, d_k or q_k, as `link` is 0, 1 or 2."""
    model = point.scenario.propagation
    if link == 1:
        model = replace(model, links=model.links[:1], relay_power_db=())
    elif link == 2:
        # A report and a line of sight are the direct link's alone.
        model = replace(
            model,
            links=model.links[1:2],
            relay_power_db=(),
            law_parameters=(),
            report_delay=None,
            report_noise_db=0.0,
        )
    return replace(point, scenario=replace(point.scenario, propagation=model))


def _checks(point: CheckedSnr, ratios: list[ResultRatio], outages: FloatArray) -> list[Check]:
    """The checks from `outages`, (3, 3, rounds): the value and the two ends of P_k, d_k and q_k."""
    outage = outages[:, 0]
    by_source = np.minimum(outages[:, 1] * outages[:, 2], outage)
    # The relay's part is lowest where the source's is highest.
    by_relay = np.maximum(outage - by_source[[0, 2, 1]], 0)
    value, low, high = map(terms_of, outage, by_source, by_relay)
    return [
        FurtherCheck(point, limit.name, ratio.at(value), *ratio.range(low, high), bound=limit)
        for limit, ratio in zip(point.further_limits, ratios, strict=True)
    ]
