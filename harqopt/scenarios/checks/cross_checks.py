"""Check that every scenario has the fields that it needs, and that they fit together.

The rules themselves are in `wideband_rules` and `row_rules`. This module applies them to a grid
without expanding it, and reports the first rule that each row of a table breaks.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from harqopt.errors import InputError
from harqopt.scenarios.axes import Axis, Listed
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.checks import wideband_rules
from harqopt.scenarios.checks.row_rules import NO_CARRIER, Breach, breaches, needed_fields
from harqopt.scenarios.fields import (
    ANTENNA_FIELDS,
    FIELDS,
    MOBILITY_FIELDS,
    POWER_FIELDS,
    RATE_FIELDS,
    Purpose,
)
from harqopt.scenarios.link.options import FadingKind
from harqopt.scenarios.scenarios import Scenarios
from harqopt.scenarios.text.other_words import name_meant_by
from harqopt.scenarios.text.problems import Problems, listed, quoted

# One pass checks this many rows, whose arrays take a few megabytes.
_ROWS_PER_PASS = 65_536
# The values of these fields enter a rule, whereas of most others only the presence does.
_VALUE_MATTERS = {"snr_db", "rounds", "relay", "relay_position", "path_loss_exponent"}
_VALUE_MATTERS |= {*POWER_FIELDS, "gain_sd_db", "gain_sr_db", "gain_rd_db"}
# These values enter a rule only beside an optional field, a real modem or another fading. Each
# would double the corners of any other grid.
_VALUE_MAY_MATTER = {"m", "m_sd", "m_sr", "m_rd", "speed_kmh", "carrier_ghz", "doppler_hz"}
_VALUE_MAY_MATTER |= {*ANTENNA_FIELDS}
# The rules of TDL fading are not monotone in these, so each of their values is checked.
_EACH_VALUE_MATTERS = {"scs_khz", "bandwidth_mhz"}
# With any of these fields, rho is not reported as missing.
_GIVES_CORRELATION = {"rho", "rho_sd", "speed_kmh", "doppler_hz", "report_snr_db"}
# The message on a missing field suggests these values.
_EXAMPLES = {"snr_db": "10", "outage_target": "1e-3", "rate": "2", "rate_index": "10", "rho": "0.5"}


def check(scenarios: Scenarios, purpose: Purpose, problems: Problems) -> None:
    """Refuse `scenarios` if any breaks a rule, together with the `problems` found so far.

    Every rule is monotone in each axis, so the corners of a grid stand for all of it.
    """
    _check_presence(scenarios, purpose)

    def rules(batch: Batch) -> Iterable[Breach]:
        return chain(wideband_rules.breaches(batch), breaches(scenarios, batch, purpose))

    _apply(rules, scenarios, problems)
    problems.refuse()


def first_antenna_fault(scenarios: Scenarios) -> str | None:
    """The message on the first row of flat `scenarios` whose antennas or layers break a rule."""
    problems = Problems()
    _apply(wideband_rules.breaches, scenarios, problems)
    try:
        problems.refuse()
    except InputError as error:
        return str(error).partition("\n")[0]
    return None


def _apply(
    rules: Callable[[Batch], Iterable[Breach]], scenarios: Scenarios, problems: Problems
) -> None:
    """Add to `problems` the first of the `rules` that each row breaks."""
    corners = _corners(scenarios)
    sites = scenarios.sites
    # Each row of a table gets one message at most. A grid counts as a table of one row.
    reported = sites.unreadable.copy() if sites else np.zeros(1, dtype=bool)
    for start in range(0, len(corners), _ROWS_PER_PASS):
        rows = np.arange(start, min(start + _ROWS_PER_PASS, len(corners)))
        batch = corners.batch(rows)
        site = corners.site_of(rows)
        for breach in rules(batch):
            broken = breach.rows & ~reported[site]
            if sites and breach.field in RATE_FIELDS:
                broken &= ~sites.without_rate[site]
            if broken.any():
                bad_sites, first_of_site = np.unique(site[broken], return_index=True)
                first_rows = np.flatnonzero(broken)[first_of_site]
                _report(scenarios, breach, dict(zip(bad_sites, first_rows, strict=True)), problems)
                reported[bad_sites] = True


def _report(scenarios: Scenarios, breach: Breach, rows: dict[int, int], problems: Problems) -> None:
    """Add a breach to `problems`.

    `rows` maps a position in the table to the first row of the batch that shows the breach.
    """

    def message(site: int) -> str:
        if scenarios.sites:
            place = scenarios.sites.place(site, breach.field)
        elif scenarios.name:
            place = f"{scenarios.name}, {breach.field}"
        else:
            place = breach.field
        return f"{place}: {breach.why(rows[site])}"

    problems.add(rows, message, scenarios.sites.table.row_numbers if scenarios.sites else None)


def _corners(scenarios: Scenarios) -> Scenarios:
    """The scenarios with each axis cut to its extremes, or to one value if no rule reads it."""
    has_optional = any(FIELDS[name].optional for name in scenarios.fields)
    value_matters = _VALUE_MATTERS
    # The description is empty under the default modem and fading.
    if has_optional or scenarios.link_options.describe():
        value_matters = _VALUE_MATTERS | _VALUE_MAY_MATTER
    is_tdl = scenarios.link_options.fading.is_tdl
    axes: dict[str, Axis] = {}
    for name, axis in scenarios.axes.items():
        if is_tdl and name in _EACH_VALUE_MATTERS:
            axes[name] = axis
        elif name == "delay_spread_ns" and axis.values.any():
            # A delay spread of 0 breaks no rule, whereas the least above it may.
            axes[name] = Listed(axis.field, axis.values[axis.values > 0]).extremes()
        elif name in value_matters or (is_tdl and name == "prbs"):
            axes[name] = axis.extremes()
        elif len(axis) == 1:
            axes[name] = axis
        else:
            axes[name] = Listed(axis.field, axis.take(np.zeros(1, dtype=np.int64)))
    return replace(scenarios, axes=axes)


def _check_presence(scenarios: Scenarios, purpose: Purpose) -> None:
    """Refuse the lack of fields that no row has, with one message and not one in every row."""
    missing = _missing_fields(scenarios, purpose)
    how = "a column or a flag" if scenarios.sites else "a flag, a keyword or a key of the study"
    lines = []
    for name in missing:
        line = (
            f"{name} is missing ({FIELDS[name].meaning}). Give it as {how}, "
            f"such as {FIELDS[name].flag} {_EXAMPLES[name]}."
        )
        if name == "rho":
            line += " Or give speed_kmh, carrier_ghz and rtt_ms."
        lines.append(line)
    lines += _incomplete_mobility(scenarios)
    if lines and scenarios.sites:
        lines += _columns_that_may_serve(scenarios, missing)
    if purpose is Purpose.BUDGET and _all_demands_lack_the_carrier(scenarios):
        lines.append(f"min_throughput_mbps: {NO_CARRIER}")
    if missing and scenarios.sites:
        lines.append(f"the columns found are {listed(scenarios.sites.table.headers)}.")
    if lines:
        prefix = f"{scenarios.name}: " if scenarios.name else ""
        raise InputError("\n".join(prefix + line for line in lines))


def _columns_that_may_serve(scenarios: Scenarios, missing: list[str]) -> Iterator[str]:
    """A line on each column whose header is an engineer's word for a field that is lacking."""
    assert scenarios.sites is not None
    lacking = set(missing)
    if "rho" in missing or any(_incomplete_mobility(scenarios)):
        lacking |= {*MOBILITY_FIELDS} - {*scenarios.fields}
    for header in scenarios.sites.table.headers:
        name = name_meant_by(header, lacking)
        if name == "snr_db":
            yield f"if {quoted(header)} holds the mean SNR, give --snr-column {quoted(header)}."
        elif name:
            field = FIELDS[name]
            unit = f", with its values in {field.unit}" if field.unit else ""
            yield f"if {quoted(header)} is meant, call the column {name}{unit}."


def _missing_fields(scenarios: Scenarios, purpose: Purpose) -> list[str]:
    """The fields that are needed, and that no row has."""
    given = set(scenarios.fields)
    missing = [names[0] for names in needed_fields(scenarios, purpose) if given.isdisjoint(names)]
    needs_correlation = (
        scenarios.most_rounds > 1 and scenarios.link_options.fading != FadingKind.NONE
    )
    if needs_correlation and given.isdisjoint(_GIVES_CORRELATION):
        missing.append("rho")
    return missing


def _all_demands_lack_the_carrier(scenarios: Scenarios) -> bool:
    """Whether every demand is in Mbit/s, and no row has the carrier that this needs."""
    given = set(scenarios.fields)
    has_carrier = "scs_khz" in given and not given.isdisjoint({"prbs", "bandwidth_mhz"})
    return "min_throughput_mbps" in given and "min_ltat" not in given and not has_carrier


def _times_only_slots(scenarios: Scenarios) -> bool:
    """Whether rtt_ms is there for throughput_mbps, and so needs no speed."""
    has_slots = "scs_khz" in scenarios.fields or "harq_processes" in scenarios.fields
    return has_slots and "carrier_ghz" not in scenarios.axes


def _incomplete_mobility(scenarios: Scenarios) -> Iterator[str]:
    """A message if only some of speed_kmh, carrier_ghz and rtt_ms are given.

    A single round has no time between rounds, and so needs no rtt_ms.
    """
    given = scenarios.fields
    needed = [name for name in MOBILITY_FIELDS if name != "rtt_ms" or scenarios.most_rounds > 1]
    absent = [name for name in needed if name not in given]
    # Only an axis shows intent: a site list may name its carrier without meaning it as a field.
    is_meant = scenarios.axes.keys() & MOBILITY_FIELDS and "doppler_hz" not in given
    if is_meant and scenarios.has_unread_doppler and absent == ["speed_kmh", "carrier_ghz"]:
        yield (
            "--rtt-ms would not change rho, which holds for one time between rounds. Add --fading "
            "jakes, which goes by doppler_hz; or fit the trace again with this --rtt-ms."
        )
    elif absent and ("speed_kmh" in given or (is_meant and not _times_only_slots(scenarios))):
        together = "speed_kmh, carrier_ghz and rtt_ms"
        if "rtt_ms" not in (*needed, *given):
            together = "speed_kmh and carrier_ghz"
        yield f"{together} go together; add {' and '.join(absent)}."
