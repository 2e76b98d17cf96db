"""From a user's fields to the one scenario that a closed loop is played in.

The fields are checked as `policy` checks them. Beside a trace they need describe only the link,
since the trace takes the place of the channel.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.policy.plan import plan_tables
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.round_trips import at_round_trip, round_trip_warnings
from harqopt.results.policy.scenario import Value, plain_value
from harqopt.scenarios import RateSet, load_scenarios
from harqopt.scenarios.fields import FIELDS, LAW_PARAMETERS
from harqopt.scenarios.grids import parse_axes
from harqopt.scenarios.link.options import Choices, FadingKind
from harqopt.scenarios.rates.load import RATE_SETS

# These fields describe the channel, and so have no effect beside a trace.
CHANNEL_FIELDS = {
    *(name for name, field in FIELDS.items() if field.of_fading),
    *LAW_PARAMETERS,
    *("snr_db", "gain_sd_db", "carrier_ghz", "delay_spread_ns"),
}
# No scenario loads without a channel. Beside a trace this one serves, and is never played.
_ANY_CHANNEL: dict[str, Value] = {"snr_db": 0.0, "gain_sd_db": 0.0, "m": 1.0, "rho": 0.0}
# These fields time the loop. Without a channel, no scenario takes them.
TIMING_FIELDS = ("rtt_ms", "report_age_ms", "harq_processes")


@dataclass(frozen=True, eq=False)
class OneScenario:
    """A scenario with its rate set.

    Attributes:
        notes: on the fields, such as the defaults that were applied.
        paths: the files that the modem and the rate set were read from.
    """

    scenario: PolicyScenario
    rate_set: RateSet
    notes: tuple[Note, ...]
    paths: Mapping[str, Path]

    @classmethod
    def of(cls, fields: Mapping[str, object], choices: Choices, *, as_flags: bool = False) -> Self:
        """Load `fields`. With `report_snr_db`, of any value, the scenario is one on reports.

        Raises:
            InputError: for bad or missing fields, several values of one, or no rate set.
        """
        single_values(fields, as_flags=as_flags)
        scenarios = load_scenarios(None, fields, choices=choices, as_flags=as_flags)
        rate_set = scenarios.link_options.rate_set
        if rate_set is None:
            raise InputError(
                f"The indices need their --rate-set: a file, or one of {', '.join(RATE_SETS)}."
            )
        (plan,) = plan_tables(scenarios, cover=())
        return cls(plan.scenarios[0], rate_set, scenarios.notes, scenarios.link_options.paths)

    @classmethod
    def beside_trace(
        cls, fields: Mapping[str, object], choices: Choices, *, as_flags: bool = False
    ) -> Self:
        """The link and the limits of `fields`. The scenario's `given` has any times among them."""
        values = single_values(fields, as_flags=as_flags)
        idle = [name for name in values if name in CHANNEL_FIELDS]
        times = {name: values[name] for name in TIMING_FIELDS if name in values}
        of_link = {name: value for name, value in values.items() if name not in (*idle, *times)}
        flat = replace(choices, fading=FadingKind.CONSTANT_RHO)
        loaded = cls.of(of_link | _ANY_CHANNEL, flat, as_flags=as_flags)

        notes = list(loaded.notes)
        if idle:
            notes.append(Note.unused(f"The trace takes the place of {', '.join(idle)}."))
        scenario = replace(loaded.scenario, given=of_link | times)
        if isinstance(rtt_ms := times.get("rtt_ms"), float):
            scenario = at_round_trip(scenario, rtt_ms)
            notes += round_trip_warnings([scenario])
        return replace(loaded, scenario=scenario, notes=tuple(notes))


def single_values(fields: Mapping[str, object], *, as_flags: bool = False) -> dict[str, Value]:
    """The one value of each field, parsed, and under the field's own name.

    Raises:
        InputError: for a bad value, or for several.

    >>> single_values({"outage_target": "1%", "rounds": 2})
    {'outage_target': 0.01, 'rounds': 2}
    """
    values = {}
    for name, axis in parse_axes(fields, as_flags=as_flags).items():
        if len(axis) > 1:
            raise InputError(
                f"{axis.field.flag if as_flags else name}: there are {len(axis):,} values, and a "
                "loop is played under one. Run it once for each."
            )
        values[name] = plain_value(axis.field, axis.values[0])
    return values
