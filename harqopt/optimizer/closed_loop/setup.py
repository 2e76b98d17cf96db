"""What a replay takes from a policy and the user's fields: tables, timing and limits.

A policy may hold many tables, and each may cover many scenarios. A replay needs one link and one
timing, so the fields must select among those that differ in them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop import wideband
from harqopt.results.policy import Policy, PolicyScenario, PolicyTable
from harqopt.results.policy.lookup.antennas import report_gain_db
from harqopt.results.policy.selection import narrow, select
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.text.cells import parse_option

# The fields of a replay's timing, and what each means there.
_TIMES = {
    "rtt_ms": "the time from one round to the next",
    "report_age_ms": "the age of the report that the outer loop and the best offset go by",
}
# Decoding depends on these fields. The others describe fading, which the trace replaces.
_LINK_FIELDS = (
    *("rounds", "source_power_db", "snr_gap_db", "combining"),
    *("block_bits", "prbs", "data_res", "nack_error"),
    *("rx_antennas", "layers", "max_layers", "report_average"),
)
# A trailing mean over fewer wavelengths follows the fades, and over more it lags the shadowing.
_WINDOW_WAVELENGTHS = 40
# The span of the trailing mean for a policy without a speed.
_WINDOW_WITHOUT_SPEED_S = 2.0


@dataclass(frozen=True, eq=False)
class ReplaySetup:
    """The part of a policy that is replayed, and under what timing.

    Attributes:
        tables: one table or, for a policy on reports, one for each mean SNR, ascending.
        limits: the strictest value of each limit among the tables' scenarios.
        notes: on a time that was assumed, or that differs from the policy's; and on which SNR the
            trace is, with a band or several antennas.
    """

    policy: Policy
    tables: tuple[PolicyTable, ...]
    limits: dict[str, float]
    rtt_ms: float
    report_age_ms: float
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, policy: Policy, fields: Mapping[str, object]) -> Self:
        """Select by `fields`. A time that the policy lacks, or has only one of, is set by them.

        Raises:
            InputError: if they leave no table, several links, a link that a trace cannot stand
                for, or no `rtt_ms`.
        """
        wanted = {find_field(name).name: value for name, value in fields.items()}
        if policy.axis in wanted:
            raise InputError(f"{policy.axis} comes from the trace. Leave it out.")
        given_times = _take_times(policy, wanted)
        tables = _select_tables(policy, wanted)
        scenarios = _scenarios_of(tables)
        _refuse_unplayable(scenarios)
        wideband.refuse_unplayable(tables)
        times, notes = _complete_times(given_times, scenarios[0])
        notes += wideband.notes_on_the_trace(scenarios)

        limits: dict[str, float] = {}
        for scenario in scenarios:
            for name, value in scenario.limits.items():
                limits[name] = min(limits.get(name, math.inf), value)
        return cls(policy, tables, limits, times["rtt_ms"], times["report_age_ms"], tuple(notes))

    @property
    def scenarios(self) -> list[PolicyScenario]:
        """The scenarios of all the tables."""
        return _scenarios_of(self.tables)

    @property
    def scenario(self) -> PolicyScenario:
        """A scenario that stands for all, as far as the link goes."""
        return self.tables[0].scenarios[0]

    @property
    def needs_mean(self) -> bool:
        """Whether the policy goes by a trailing mean, and not by the report alone."""
        return self.policy.axis == "snr_db" or len(self.tables) > 1

    @property
    def report_gain_db(self) -> float | None:
        """By how much the trace's mean exceeds the mean SNR of the tables, if that is known."""
        return report_gain_db(self.scenario.propagation)

    @property
    def default_window_s(self) -> float:
        """The time for `_WINDOW_WAVELENGTHS` at the policy's least speed, to two digits.

        That averages out the fading at every speed. It is not the safest window, since a long one
        lags the shadowing, and the replay counts what that costs.
        """
        dopplers_hz = []
        for scenario in self.scenarios:
            doppler_times_rtt = scenario.propagation.links[0].doppler_delay
            rtt_ms = scenario.given.get("rtt_ms")
            if doppler_times_rtt and isinstance(rtt_ms, int | float):
                dopplers_hz.append(1e3 * doppler_times_rtt / rtt_ms)
        if not dopplers_hz:
            return _WINDOW_WITHOUT_SPEED_S
        return float(f"{_WINDOW_WAVELENGTHS / min(dopplers_hz):.2g}")


def mean_of(table: PolicyTable) -> float:
    """The mean SNR that a table on reports was built for; the least, if it covers several."""
    return min(scenario.propagation.snr_db or 0.0 for scenario in table.scenarios)


def _scenarios_of(tables: Sequence[PolicyTable]) -> list[PolicyScenario]:
    return [scenario for table in tables for scenario in table.scenarios]


def _take_times(policy: Policy, wanted: dict[str, object]) -> dict[str, float]:
    """Remove from `wanted`, and parse, the times that set a value rather than select a table."""
    scenarios = _scenarios_of(policy.tables)
    times = {}
    for name, meaning in _TIMES.items():
        built_for = {scenario.given.get(name) for scenario in scenarios}
        if len(built_for) > 1:
            continue
        value = wanted.pop(name, None)
        if value is not None:
            times[name] = parse_option(replace(FIELDS[name], meaning=meaning), value)
    return times


def _complete_times(
    given: Mapping[str, float], scenario: PolicyScenario
) -> tuple[dict[str, float], list[Note]]:
    """Both times, and notes. Each is the user's, or else the policy's.

    Without either, a report is one round old.
    """
    times = dict(given)
    notes = []
    for name, meaning in _TIMES.items():
        built_for = scenario.given.get(name)
        if isinstance(built_for, int | float):
            times.setdefault(name, float(built_for))
            if times[name] != built_for:
                text = (
                    f"The policy was built for {name} = {built_for:g}, and is replayed at "
                    f"{times[name]:g}, for which it promises nothing."
                )
                notes.append(Note.caveat(text, warns=True))
        elif name in times:
            continue
        elif name == "report_age_ms":
            times[name] = times["rtt_ms"]
            text = (
                "The outer loop and the best offset go by reports that are one round, "
                f"{times[name]:g} ms, old. For another age, give --report-age-ms."
            )
            notes.append(Note.assumption(text))
        else:
            raise InputError(
                f"The policy does not record {name}, {meaning}. Give it, as in "
                f"{FIELDS[name].flag} 4."
            )
    return times, notes


def _select_tables(policy: Policy, wanted: Mapping[str, object]) -> tuple[PolicyTable, ...]:
    """For each mean SNR, the one table that `wanted` selects, and of it those scenarios."""
    matching = [policy.tables[at] for at in narrow(policy.tables, wanted)]
    tables = []
    # `dict.fromkeys` gives each mean SNR once, in order.
    for mean_db in dict.fromkeys(table.fields.get("snr_db") for table in matching):
        of_this_mean = [table for table in matching if table.fields.get("snr_db") == mean_db]
        # `select` refuses several tables, and names the fields that tell them apart.
        table = of_this_mean[select(of_this_mean, {})]
        # `narrow` takes tables, so each scenario is given one of its own.
        one_each = [replace(table, scenarios=(scenario,)) for scenario in table.scenarios]
        selected = tuple(table.scenarios[at] for at in narrow(one_each, wanted))
        tables.append(replace(table, scenarios=selected))
    return tuple(sorted(tables, key=mean_of))


def _refuse_unplayable(scenarios: Sequence[PolicyScenario]) -> None:
    """Refuse a relay, and scenarios that differ in their link or their timing."""
    if any(scenario.propagation.relay for scenario in scenarios):
        raise InputError(
            "The policy has a relay, whose two links a trace does not hold. Replay a policy for "
            "the direct link, or check this one with harqopt verify."
        )
    described = [scenario.describe() | dict(scenario.given) for scenario in scenarios]
    for name in (*_LINK_FIELDS, *_TIMES):
        values = {str(fields.get(name)) for fields in described}
        if len(values) > 1:
            raise InputError(
                f"The policy has several values of {name}, and a replay needs one. Select it with "
                f"{FIELDS[name].flag}."
            )
