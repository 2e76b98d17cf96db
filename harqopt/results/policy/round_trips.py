"""A stored scenario's Mbit/s under a round trip and a number of HARQ processes.

A closed loop may be played under other values than its policy was built for. Exports and pages
repeat the warning that a policy got when it was built.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from harqopt._notes import Note
from harqopt.results.policy.scenario import PolicyScenario
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.checks.round_trips import GIVE_PROCESSES, long_round_trip
from harqopt.scenarios.fields import CARRIER_FIELDS

# This is the remedy of a command that only reads a policy.
BUILD_AGAIN = "Build the policy with --harq-processes"


def at_round_trip(scenario: PolicyScenario, rtt_ms: float) -> PolicyScenario:
    """The scenario with the symbols that its `harq_processes` can send under this round trip."""
    if not scenario.megasymbols or scenario.given.get("harq_processes") is None:
        return scenario
    return replace(scenario, megasymbols=float(_carriers([scenario], rtt_ms).megasymbols[0]))


def round_trip_warnings(
    scenarios: Iterable[PolicyScenario], rtt_ms: float | None = None, remedy: str = GIVE_PROCESSES
) -> list[Note]:
    """A warning if Mbit/s counts slots that cannot be filled, at `rtt_ms` or the scenarios' own."""
    with_mbps = [scenario for scenario in scenarios if scenario.megasymbols]
    return list(long_round_trip(_carriers(with_mbps, rtt_ms), remedy))


def _carriers(scenarios: list[PolicyScenario], rtt_ms: float | None) -> Batch:
    """The carrier and the round trip of each scenario. `rtt_ms` replaces their own."""
    given = {
        name: np.array([scenario.given.get(name) for scenario in scenarios], dtype=float)
        for name in (*CARRIER_FIELDS, "rtt_ms")
    }
    batch = Batch(len(scenarios), given)
    return batch if rtt_ms is None else batch.replace(rtt_ms=rtt_ms)
