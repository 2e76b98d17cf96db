"""Where a searched row keeps its promise beyond its own interval, or in other conditions.

A lookup's hysteresis and --safer ask here. `safe_sides` argues from each outage P_k falling. That
says nothing of the further limits: the mean power rises as P_k falls, wherever round k + 1 is
weaker than the mean. Nor does it order two rows, since a lower MCS may come with less power.
"""

from harqopt.results.policy.safe_sides import Side, safe_side
from harqopt.results.policy.scenario import PolicyScenario
from harqopt.results.policy.searched.scenarios import row_scenarios, sent_scenarios
from harqopt.results.policy.table import Interval, PolicyTable
from harqopt.scenarios.limits import LIMITS

# Falling outages never lower these results, so a floor under them is kept.
_NEVER_FALLING = frozenset({"ltat", "rate"})
# A power may exceed a limit by this share, which allows for the rounding of 10^(x/10).
_ROUNDING = 1e-12


def searched_side(table: PolicyTable, name: str) -> Side:
    """The values of a field at which a table's rows are proved to keep all their limits."""
    assert table.search is not None
    if name not in LIMITS and table.search.further_limits:
        return Side.NEITHER
    side = Side.BOTH
    for scenario in sent_scenarios(table):
        side &= safe_side(scenario, name)
    return side


def may_be_held(table: PolicyTable, row: Interval) -> bool:
    """Whether a row, with its own fields, is proved to keep every limit at all higher SNRs.

    On the mean and without a relay, every P_k falls as the SNR rises.
    """
    assert table.search is not None
    if row.rate is None:
        return True
    scenarios = row_scenarios(table, row)
    if any(one.propagation.relayed or one.propagation.on_reports for one in scenarios):
        return False
    limits, floors = table.search.limits, table.search.floors
    if floors.keys() - _NEVER_FALLING or limits.keys() & {"ltat", "energy_efficiency"}:
        return False
    if "mean_power" not in limits:
        return True
    return all(_keeps_its_power(scenario, limits["mean_power"]) for scenario in scenarios)


def _keeps_its_power(scenario: PolicyScenario, limit: float) -> bool:
    """Whether a mean power that is within `limit` stays so when any outages fall.

    With the linear powers p_k and the weights w_k > 0 of `Harq`, the limit L is met where

        (p_1 - L) + Σ_k w_k P_k (p_{k+1} - L) ≤ 0.

    That stays true if no term is positive, or if no term of the sum is negative.
    """
    first, *later = (10 ** (power_db / 10) for power_db in scenario.propagation.source_power_db)
    if max([first, *later]) <= limit * (1 + _ROUNDING):
        return True
    return all(power >= limit * (1 - _ROUNDING) for power in later)
