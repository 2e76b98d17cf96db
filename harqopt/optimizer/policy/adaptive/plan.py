"""From the user's input to what a controller is built for.

A controller serves one link, so each field of the link has one value. It learns the channel, so
the channel's fields are optional: their values give the ranges that it must span. Any other field
or option would be ignored, and is refused.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.controller.spec import ControllerRanges
from harqopt.errors import InputError
from harqopt.optimizer.policy.adaptive.scenario import scenario_of
from harqopt.results.policy import Promise
from harqopt.results.policy.adaptive.link import (
    LINK_FIELDS,
    RECORDED_FIELDS,
    TIMING_FIELDS,
    AdaptiveLink,
)
from harqopt.results.policy.lookup.antennas import report_gain_db
from harqopt.results.policy.scenario import Propagation, Value, plain_value
from harqopt.scenarios import Scenarios
from harqopt.scenarios.fields import FIELDS, RELAY_FIELDS, Kind
from harqopt.scenarios.link.options import FadingKind
from harqopt.scenarios.mobility import doppler_hz
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.text.problems import listed, quoted

# The values of these fields narrow the channels that a controller spans.
_RANGE_FIELDS = ("snr_db", "m", "doppler_hz", "speed_kmh", "carrier_ghz")
_NO_RELAY = "a controller hears one link, and no relay. For a relay, build a table"
_NO_RHO = "a controller learns the correlation. To narrow it, give doppler_hz or speed_kmh"
# Each of these fields has the reason why a controller cannot take it, and what to do instead.
_REFUSED_FIELDS = {
    **dict.fromkeys(RELAY_FIELDS, _NO_RELAY),
    **dict.fromkeys(("rho", "rho_sd"), _NO_RHO),
    "path_loss_exponent": _NO_RELAY,
    "m_sd": "a controller has one link, whose range is that of m",
    "gain_sd_db": "a controller learns the mean SNR. To narrow it, give snr_db with the gain in it",
    "rice_k_db": "a controller learns how deep the fades are. To narrow that, give m",
    "report_snr_db": "a controller takes any report. To narrow its mean, give snr_db",
    "max_layers": "a controller chooses the MCS only. Give layers, and build one for each rank",
}
_NO_EFFECT = "a controller learns its channel, so this would have no effect"
# Each of these options of tables has the reason why a controller cannot take it.
_REFUSED_OPTIONS = {
    "monotone": "a controller has no thresholds that could ascend",
    "margin_db": (
        "a controller finds the error of its reports from the ACKs. For a known loss of the "
        "receiver, give snr_gap_db"
    ),
    "cover": "a controller always covers all the values of snr_db, m and the speed",
    "classes": "a controller learns its channel, and needs no table for each range of it",
    "promise": "a controller makes one promise, on the share of all its packets that are lost",
}
_EXAMPLES = {"rtt_ms": "4", "report_age_ms": "8"}
_MEANINGS = {
    "rtt_ms": "the time from one round to the next",
    "report_age_ms": "the least time from measuring a report to a first round that uses it",
}


def refuse_table_options(options: Mapping[str, object], *, as_flags: bool) -> None:
    """Refuse any of `_REFUSED_OPTIONS` that `options` set to other than its default."""
    for name, reason in _REFUSED_OPTIONS.items():
        if options.get(name) and options[name] != Promise.EACH:
            option = f"--{name.replace('_', '-')}" if as_flags else name
            raise InputError(f"{option} is for tables: {reason}. Leave it out.")


def plan_controller(given: Scenarios, fading: object) -> tuple[AdaptiveLink, list[Note]]:
    """The link of the unchecked scenarios `given`, and notes on the input.

    `fading` is the option as the user gave it, or None.

    Raises:
        InputError: for fields that are missing, do not fit together, or would be ignored.
    """
    options = given.link_options
    faults = [*_fading_faults(given, fading), *_field_faults(given)]
    if options.rate_set is None:
        faults.append(f"A policy needs --rate-set: a file, or one of {', '.join(RATE_SETS)}.")
    if faults:
        prefix = f"{given.name}: " if given.name else ""
        raise InputError("\n".join(prefix + fault for fault in faults))

    assert options.rate_set is not None
    fields = {name: _only_value(given, name) for name in LINK_FIELDS if _has(given, name)}
    unnarrowed = ControllerRanges(None, None, None)
    link = AdaptiveLink(
        options.rate_set, options.modem, options.fading.with_report, fields, unnarrowed
    )
    notes = [*given.notes, *link.scenarios().notes, *_on_recorded_fields(link)]
    propagation = scenario_of(link).propagation
    ranges = ControllerRanges(
        snr_db=_mean_range(given, propagation),
        m=_order_range(given, propagation),
        doppler_hz=_doppler_range(given),
    )
    return replace(link, fields=fields | _defaults(propagation, fields), ranges=ranges), notes


def _has(given: Scenarios, name: str) -> bool:
    """Whether a field has a value in any row."""
    return name in given.fields and len(given.values_of(name)) > 0


def _fading_faults(given: Scenarios, fading: object) -> Iterator[str]:
    kind = given.link_options.fading
    is_chosen = fading is not None or kind is not FadingKind.CONSTANT_RHO
    if is_chosen and not kind.follows_jakes:
        yield (
            f"--fading {kind} would be ignored, as a controller learns the fading from its "
            "reports. Leave it out. For a channel that hardly fades, give a high m."
        )


def _field_faults(given: Scenarios) -> Iterator[str]:
    """The fields that are missing, and those that a controller would ignore."""
    for name in given.fields:
        if name == "relay":
            if given.values_of(name).any():
                yield _refusal(given, name, _NO_RELAY)
        elif name not in (*LINK_FIELDS, *_RANGE_FIELDS):
            yield _refusal(given, name, _REFUSED_FIELDS.get(name, _NO_EFFECT))
    for name in TIMING_FIELDS:
        if given.sites and name in given.sites.output and name not in given.fields:
            yield f"the column {name} is not read here. Give it as {FIELDS[name].flag} instead."
        elif not _has(given, name):
            yield (
                f"{name} is missing ({_MEANINGS[name]}). Give it as a flag, a keyword or a key of "
                f"the study, such as {FIELDS[name].flag} {_EXAMPLES[name]}."
            )
    if _has(given, "speed_kmh") != _has(given, "carrier_ghz"):
        yield (
            "speed_kmh and carrier_ghz go together, and narrow the Doppler shift. Give both, or "
            "doppler_hz instead, or none of them."
        )
    if _has(given, "speed_kmh") and _has(given, "doppler_hz"):
        yield "speed_kmh and doppler_hz both narrow the Doppler shift. Drop one."


def _refusal(given: Scenarios, name: str, reason: str) -> str:
    if given.sites and name not in given.axes:
        header = quoted(given.sites.headers[name])
        return f"column {header}: {reason}. Pass the column by with --keep {header}."
    return f"{name}: {reason}. Drop {name}."


def _only_value(given: Scenarios, name: str) -> Value:
    """The one value of a field of the link."""
    field = FIELDS[name]
    if name in given.axes:
        rows = given.axes[name].extremes().values
    else:
        assert given.sites is not None
        rows = np.unique(given.sites.values[name], axis=0)
    values = list(dict.fromkeys(plain_value(field, row) for row in rows))
    if len(values) == 1:
        return values[0]
    remedy = "Give one, and build a controller for each."
    if field.kind is Kind.PER_ROUND:
        remedy += ' For a value in each round, write them with spaces, as in "0 0 3 3".'
    raise InputError(
        f"{name} has several values, such as {listed(values[:2])}, but a controller is built for "
        f"one. {remedy}"
    )


def _defaults(propagation: Propagation, fields: Mapping[str, Value]) -> dict[str, Value]:
    """The defaults that a policy records, so that its files state the protocol and the packet."""
    used: dict[str, Value] = {
        "rounds": propagation.rounds,
        "combining": propagation.combining.value,
        "block_bits": propagation.block_bits,
    }
    return {name: value for name, value in used.items() if value is not None and name not in fields}


def _on_recorded_fields(link: AdaptiveLink) -> Iterator[Note]:
    recorded = [name for name in RECORDED_FIELDS if name in link.fields]
    if link.fading.is_tdl:
        recorded.insert(0, f"--fading {link.fading}")
    if recorded:
        yield Note.unused(
            "The controller learns its channel from the reports and the ACKs, so its tables are "
            f"not built for {listed(recorded)}. The policy records that for harqopt stress."
        )


def _span(values: FloatArray) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _mean_range(given: Scenarios, propagation: Propagation) -> tuple[float, float] | None:
    """The range of the reports' mean, which has the antennas' gain."""
    if not _has(given, "snr_db"):
        return None
    gain_db = report_gain_db(propagation)
    if gain_db is None:
        raise InputError(
            "snr_db is the mean at one antenna. With several layers, or a report_average other "
            "than linear, it does not tell the mean of the reports, which a controller goes by. "
            "Drop snr_db."
        )
    return _span(given.values_of("snr_db") + gain_db)


def _order_range(given: Scenarios, propagation: Propagation) -> tuple[float, float] | None:
    """The range of the reports' Nakagami order. Independent antennas add theirs."""
    if not _has(given, "m"):
        return None
    if propagation.needs_wideband:
        raise InputError(
            "m does not describe the reports of a link with TDL fading, several layers or "
            "correlated antennas. Drop m; the controller learns how deep the fades are."
        )
    return _span(given.values_of("m") * propagation.rx_antennas)


def _doppler_range(given: Scenarios) -> tuple[float, float] | None:
    if _has(given, "doppler_hz"):
        return _span(given.values_of("doppler_hz"))
    if not _has(given, "speed_kmh"):
        return None
    speeds_kmh = np.array(_span(given.values_of("speed_kmh")))
    carriers_ghz = np.array(_span(given.values_of("carrier_ghz")))
    return _span(doppler_hz(speeds_kmh, carriers_ghz))
