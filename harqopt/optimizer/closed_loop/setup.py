"""What `replay` and `stress` take from a policy and the user's fields: tables, timing and limits.

A policy may hold many tables, and each may cover many scenarios. A replay needs one link and one
timing, so the fields must select among those that differ in them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop.given_thresholds import GivenThresholds
from harqopt.optimizer.closed_loop.one_scenario import CHANNEL_FIELDS, OneScenario
from harqopt.optimizer.policy.adaptive.scenario import scenario_of
from harqopt.results.loop_rules import RuleKind
from harqopt.results.policy import AdaptivePolicy, Policy, PolicyScenario, PolicyTable
from harqopt.results.policy.adaptive.document import json_text
from harqopt.results.policy.classes.scenarios import table_at
from harqopt.results.policy.lookup.antennas import report_gain_db
from harqopt.results.policy.round_trips import at_round_trip, round_trip_warnings
from harqopt.results.policy.scenario import value_text
from harqopt.results.policy.selection import identity, narrow, select, value_in
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.text.cells import parse_option

# The fields of a replay's timing, and what each means there.
_TIMES = {
    "rtt_ms": "the time from one round to the next",
    "report_age_ms": "the age of the report that the rules go by",
}
_NOISE = FIELDS["report_noise_db"]
_PROCESSES = FIELDS["harq_processes"]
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
    """The part of a policy that is played, and under what timing.

    Attributes:
        policy: a user's thresholds are held as a policy of one table, which promises nothing.
        axis: the SNR that the tables are looked up by.
        tables: one table or, for a policy on reports, one for each mean SNR, ascending. An adaptive
            policy has none.
        scenarios: those of all the tables. They agree in their link.
        report_noise_db: the deviation that the user gives the reports, if any.
        notes: on the input, and on a time that was assumed or differs from the policy's.
        paths: the files that a modem and a rate set were read from.
    """

    kind: RuleKind
    policy: Policy | AdaptivePolicy
    axis: str
    tables: tuple[PolicyTable, ...]
    scenarios: Sequence[PolicyScenario]
    rtt_ms: float
    report_age_ms: float
    report_noise_db: float | None
    notes: tuple[Note, ...]
    paths: Mapping[str, Path] = field(default_factory=dict)

    @classmethod
    def of(cls, policy: Policy | AdaptivePolicy, fields: Mapping[str, object]) -> Self:
        """Select by `fields`. A time that the policy lacks, or has only one of, is set by them.

        Raises:
            InputError: if they leave no table, several links, a relay, or no `rtt_ms`.
        """
        wanted = {find_field(name).name: value for name, value in fields.items()}
        if isinstance(policy, AdaptivePolicy):
            return cls._of_adaptive(policy, wanted)
        if policy.axis in wanted:
            raise InputError(f"{policy.axis} comes from the trace. Leave it out.")
        noise_db = _take_noise(policy.scenarios, wanted)
        given_times = _take_times(policy.scenarios, wanted)
        processes = _take_processes(policy.scenarios, wanted)
        tables = _select_tables(policy, wanted)
        scenarios = _scenarios_of(tables)
        _refuse_unplayable(scenarios)
        times, notes = _complete_times(given_times, scenarios[0], RuleKind.POLICY)
        return cls(
            kind=RuleKind.POLICY,
            policy=policy,
            axis=policy.axis,
            tables=tables,
            scenarios=scenarios,
            rtt_ms=times["rtt_ms"],
            report_age_ms=times["report_age_ms"],
            report_noise_db=noise_db,
            notes=tuple(notes),
        )._with_processes(processes)

    @classmethod
    def _of_adaptive(cls, policy: AdaptivePolicy, wanted: dict[str, object]) -> Self:
        """A controller has one link, so the fields other than the times must agree with that."""
        scenario = scenario_of(policy)
        noise_db = _take_noise([scenario], wanted)
        processes = _take_processes([scenario], wanted)
        times, notes = _complete_times(_take_times([scenario], wanted), scenario, RuleKind.ADAPTIVE)
        for name, value in wanted.items():
            built_for = value_in(scenario, FIELDS[name])
            if name in CHANNEL_FIELDS:
                notes.append(Note.unused(f"{name} has no effect: a controller learns its channel."))
            elif value is not None and identity({name: value}) != identity({name: built_for}):
                raise InputError(
                    f"{name} = {value_text(value)}, but the adaptive policy was built for "
                    f"{value_text(built_for)}. Leave it out, or build the policy again."
                )
        return cls(
            kind=RuleKind.ADAPTIVE,
            policy=policy,
            axis="report_snr_db",
            tables=(),
            scenarios=[scenario],
            rtt_ms=times["rtt_ms"],
            report_age_ms=times["report_age_ms"],
            report_noise_db=noise_db,
            notes=tuple(notes),
        )._with_processes(processes)

    @classmethod
    def of_thresholds(
        cls, thresholds: GivenThresholds, loaded: OneScenario, report_noise_db: float | None
    ) -> Self:
        """The thresholds in the scenario that was `loaded` from their fields.

        Raises:
            InputError: for thresholds of another rate set, a relay, or no `rtt_ms`.
        """
        scenario, axis = loaded.scenario, thresholds.axis()
        _refuse_unplayable([scenario])
        times, time_notes = _complete_times({}, scenario, RuleKind.THRESHOLDS)
        table, table_notes = thresholds.table(scenario, loaded.rate_set)
        return cls(
            kind=RuleKind.THRESHOLDS,
            policy=Policy(loaded.rate_set, (table,)),
            axis=axis,
            tables=(table,),
            scenarios=[scenario],
            rtt_ms=times["rtt_ms"],
            report_age_ms=times["report_age_ms"],
            report_noise_db=report_noise_db,
            notes=(*thresholds.notes, *loaded.notes, *table_notes, *time_notes),
            paths=loaded.paths,
        )._with_processes(None)

    def _with_processes(self, processes: int | None) -> Self:
        """With Mbit/s for the round trip that is played, and `processes` or the policy's own."""
        scenarios, notes = list(self.scenarios), list(self.notes)
        if processes is not None:
            given = {_PROCESSES.name: processes}
            scenarios = [replace(one, given={**one.given, **given}) for one in scenarios]
            if not all(scenario.megasymbols for scenario in scenarios):
                text = "harq_processes has no effect, as the policy has no carrier to give Mbit/s."
                notes.append(Note.unused(text))
        scenarios = [at_round_trip(scenario, self.rtt_ms) for scenario in scenarios]
        notes += [note for note in round_trip_warnings(scenarios, self.rtt_ms) if note not in notes]
        return replace(self, scenarios=scenarios, notes=tuple(notes))

    def describe(self) -> tuple[object, ...]:
        """All that the rule and its link depend on, as values with a complete `repr`."""
        controller = json_text(self.policy) if isinstance(self.policy, AdaptivePolicy) else None
        rate_set = self.policy.rate_set.describe(orders=True)
        return self.axis, self.tables, controller, rate_set, self.rtt_ms, self.report_age_ms

    @property
    def limits(self) -> dict[str, float]:
        """The strictest value of each limit among the scenarios."""
        limits: dict[str, float] = {}
        for scenario in self.scenarios:
            for name, value in scenario.limits.items():
                limits[name] = min(limits.get(name, math.inf), value)
        return limits

    @property
    def scenario(self) -> PolicyScenario:
        """A scenario that stands for all, as far as the link goes."""
        return self.scenarios[0]

    @property
    def planned_noise_db(self) -> float:
        """The largest error of the reports that any of the scenarios was built for."""
        return max(scenario.propagation.report_noise_db for scenario in self.scenarios)

    @property
    def needs_mean(self) -> bool:
        """Whether the policy goes by a trailing mean, and not by the report alone."""
        return self.axis == "snr_db" or len(self.tables) > 1 or self.has_classes_of_means

    @property
    def has_classes_of_means(self) -> bool:
        """Whether the trailing mean selects among classes of the mean SNR."""
        return any(one.value_class and one.value_class.field == "snr_db" for one in self.tables)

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


def _take_noise(scenarios: Sequence[PolicyScenario], wanted: dict[str, object]) -> float | None:
    """The reports' noise among `wanted`. It stays there only if it selects among several values."""
    value = wanted.get(_NOISE.name)
    if len({scenario.propagation.report_noise_db for scenario in scenarios}) == 1:
        wanted.pop(_NOISE.name, None)
    return None if value is None else parse_option(_NOISE, value)


def _take_processes(scenarios: Sequence[PolicyScenario], wanted: dict[str, object]) -> int | None:
    """Remove the HARQ processes from `wanted`, unless they select among several values."""
    if len({scenario.given.get(_PROCESSES.name) for scenario in scenarios}) > 1:
        return None
    value = wanted.pop(_PROCESSES.name, None)
    return None if value is None else int(parse_option(_PROCESSES, value))


def _take_times(scenarios: Sequence[PolicyScenario], wanted: dict[str, object]) -> dict[str, float]:
    """Remove from `wanted`, and parse, the times that set a value rather than select a table."""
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
    given: Mapping[str, float], scenario: PolicyScenario, kind: RuleKind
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
                f"The rules go by reports that are one round, {times[name]:g} ms, old. For another "
                "age, give --report-age-ms."
            )
            notes.append(Note.advice(text))
        else:
            raise InputError(
                f"The {kind.noun} does not record {name}, {meaning}. Give it, as in "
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
        table = table_at(of_this_mean[select(of_this_mean, {})], wanted)
        # `narrow` takes tables, so each scenario is given one of its own.
        one_each = [replace(table, scenarios=(scenario,)) for scenario in table.scenarios]
        selected = tuple(table.scenarios[at] for at in narrow(one_each, wanted))
        tables.append(replace(table, scenarios=selected))
    return tuple(sorted(tables, key=mean_of))


def _refuse_unplayable(scenarios: Sequence[PolicyScenario]) -> None:
    """Refuse a relay, and scenarios that differ in their link or their timing."""
    if any(scenario.propagation.relay for scenario in scenarios):
        raise InputError(
            "The policy has a relay, and a closed loop is played on one link. Use a policy for the "
            "direct link, or check this one with harqopt verify."
        )
    described = [scenario.describe() | dict(scenario.given) for scenario in scenarios]
    for name in (*_LINK_FIELDS, *_TIMES):
        values = {str(fields.get(name)) for fields in described}
        if len(values) > 1:
            raise InputError(
                f"The policy has several values of {name}, and a loop needs one. Select it with "
                f"{FIELDS[name].flag}."
            )
