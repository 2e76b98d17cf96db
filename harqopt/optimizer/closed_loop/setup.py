"""What a replay takes from a policy: its tables, its link, its timing and its limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.results.policy import Policy, PolicyScenario, PolicyTable
from harqopt.results.policy.selection import narrow, select
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.text.cells import parse_option

_TIMES = {
    "rtt_ms": "the time from one round to the next",
    "report_age_ms": "the age of the report that the outer loop and the best offset go by",
}
# What the packets' fate depends on. The other fields describe fading, which the trace replaces.
_OF_THE_LINK = (
    *("rounds", "source_power_db", "snr_gap_db", "combining"),
    *("block_bits", "prbs", "data_res", "nack_error"),
)
# A trailing mean over fewer wavelengths follows the fades, and over more it lags the shadowing.
WAVELENGTHS, USUAL_WINDOW_S = 40, 2.0


@dataclass(frozen=True, eq=False)
class ReplaySetup:
    """`tables` is one table or, for a policy on reports, one for each mean SNR, ascending."""

    policy: Policy
    tables: tuple[PolicyTable, ...]
    limits: dict[str, float]
    rtt_ms: float
    report_age_ms: float
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, policy: Policy, fields: Mapping[str, object]) -> Self:
        """Select by `fields`. A time that the policy lacks, or has only one of, is set by them."""
        wanted = {find_field(name).name: value for name, value in fields.items()}
        if policy.axis in wanted:
            raise InputError(f"{policy.axis} comes from the trace. Leave it out.")
        given = [one.given for table in policy.tables for one in table.scenarios]
        times = {
            name: parse_option(replace(FIELDS[name], meaning=meaning), value)
            for name, meaning in _TIMES.items()
            if len({one.get(name) for one in given}) == 1
            and (value := wanted.pop(name, None)) is not None
        }
        tables = _tables(policy, wanted)
        scenarios = [one for table in tables for one in table.scenarios]
        _refuse_unplayable(scenarios)
        notes = []
        for name, meaning in _TIMES.items():
            own = scenarios[0].given.get(name)
            if own is None and name == "report_age_ms" and name not in times:
                times[name] = times["rtt_ms"]
                notes.append(
                    Note.assumption(
                        "The outer loop and the best offset go by reports that are one round, "
                        f"{times[name]:g} ms, old. For another age, give --report-age-ms."
                    )
                )
            if own is None and name not in times:
                raise InputError(
                    f"The policy does not record {name}, {meaning}. Give it, as in "
                    f"{FIELDS[name].flag} 4."
                )
            if isinstance(own, int | float) and times.setdefault(name, float(own)) != own:
                notes.append(
                    Note.caveat(
                        f"The policy was built for {name} = {own:g}, and is replayed at "
                        f"{times[name]:g}, for which it promises nothing.",
                        warns=True,
                    )
                )
        limits = {
            name: min(one.limits.get(name, math.inf) for one in scenarios)
            for name in dict.fromkeys(name for one in scenarios for name in one.limits)
        }
        return cls(policy, tables, limits, times["rtt_ms"], times["report_age_ms"], tuple(notes))

    @property
    def scenario(self) -> PolicyScenario:
        """One that stands for all, as far as the link goes."""
        return self.tables[0].scenarios[0]

    @property
    def needs_mean(self) -> bool:
        return self.policy.axis == "snr_db" or len(self.tables) > 1

    @property
    def usual_window_s(self) -> float:
        """So many wavelengths at the policy's least speed, if it has one.

        That averages out the fading at every speed. It is not the safest window, since a long one
        lags the shadowing, and the replay counts what that costs.
        """
        shifts_hz = []
        for one in (one for table in self.tables for one in table.scenarios):
            product, rtt_ms = one.propagation.links[0].doppler_delay, one.given.get("rtt_ms")
            if product and isinstance(rtt_ms, int | float):
                shifts_hz.append(1e3 * product / rtt_ms)
        return float(f"{WAVELENGTHS / min(shifts_hz):.2g}") if shifts_hz else USUAL_WINDOW_S


def mean_of(table: PolicyTable) -> float:
    """The mean SNR that a table on reports was built for; the least, if it covers several."""
    return min(one.propagation.snr_db or 0.0 for one in table.scenarios)


def _tables(policy: Policy, wanted: Mapping[str, object]) -> tuple[PolicyTable, ...]:
    """The tables that `wanted` selects, each with those of its scenarios that it selects."""
    matching = [policy.tables[at] for at in narrow(policy.tables, wanted)]
    tables = []
    for mean in dict.fromkeys(table.fields.get("snr_db") for table in matching):
        rivals = [table for table in matching if table.fields.get("snr_db") == mean]
        table = rivals[select(rivals, {})]
        apart = [replace(table, scenarios=(one,)) for one in table.scenarios]
        kept = tuple(table.scenarios[at] for at in narrow(apart, wanted))
        tables.append(replace(table, scenarios=kept))
    return tuple(sorted(tables, key=mean_of))


def _refuse_unplayable(scenarios: list[PolicyScenario]) -> None:
    if any(one.propagation.relay for one in scenarios):
        raise InputError(
            "The policy has a relay, whose two links a trace does not hold. Replay a policy for "
            "the direct link, or check this one with harqopt verify."
        )
    described = [one.describe() | dict(one.given) for one in scenarios]
    for name in (*_OF_THE_LINK, *_TIMES):
        if len({str(one.get(name)) for one in described}) > 1:
            raise InputError(
                f"The policy has several values of {name}, and a replay needs one. Select it with "
                f"{FIELDS[name].flag}."
            )
