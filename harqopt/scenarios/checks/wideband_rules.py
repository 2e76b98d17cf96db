"""The rules on TDL fading, antennas and layers.

`option_checks` applies those on a run as a whole, the `faults`. `cross_checks` applies those on
single rows, the `breaches`, before the ones of `row_rules`.
"""

from collections.abc import Iterator

import numpy as np

from harqopt._text import counted
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.checks.row_rules import ROUNDING_DB, Breach, power_offsets
from harqopt.scenarios.fields import (
    FIELDS,
    MAX_LINK_DB,
    MOTION_FIELDS,
    RATE_FIELDS,
    RELAY_FIELDS,
    Purpose,
)
from harqopt.scenarios.link.options import FadingKind
from harqopt.scenarios.numerology import SPACINGS_KHZ, cyclic_prefix_ns
from harqopt.scenarios.scenarios import Scenarios
from harqopt.scenarios.text.problems import listed, quoted, shown

# A delay spread below this, but above 0, was given in seconds: light takes it for 3 mm.
MIN_DELAY_SPREAD_NS = 0.01
_NS_PER_SECOND = 1e9
# TDL fading would ignore these fields, each for the reason beside it.
IGNORED_BY_TDL = {
    **dict.fromkeys(("m", "m_sd"), "its taps set the depth of the fades"),
    **dict.fromkeys(
        ("rho", "rho_sd"), "its taps follow the motion, from doppler_hz or speed_kmh, and rtt_ms"
    ),
    "rice_k_db": "a line of sight comes with the profile, as in tdl-d, tdl-e and tdld30",
    "block_bits": "a packet fills its allocation, so prbs or bandwidth_mhz sizes it",
}
_NO_ALLOCATION = (
    "TDL fading needs the allocation, whose width says how many fades a packet meets. Give prbs, "
    "such as --prbs 51, or bandwidth_mhz for a whole NR carrier."
)
_NO_SPACING = "TDL fading needs the subcarrier spacing. Give scs_khz, such as --scs-khz 30."
_NO_MOTION = (
    "with several rounds or a report, TDL fading needs the terminal's motion. Give doppler_hz, "
    "such as --doppler-hz 10, or speed_kmh and carrier_ghz; with several rounds, give rtt_ms too."
)


def _no_delay_spread(fading: FadingKind) -> str:
    return (
        f"--fading {fading} needs the RMS delay spread that scales its taps. Give "
        "delay_spread_ns, such as --delay-spread-ns 100."
    )


def faults(scenarios: Scenarios, purpose: Purpose) -> Iterator[str]:
    """What is wrong with the run, whatever the row."""
    fading = scenarios.link_options.fading
    if fading.is_tdl:
        yield from _ignored_by_tdl(scenarios)
        yield from _missing_for_tdl(scenarios)
    if not fading.takes_delay_spread:
        yield from _unscaled(scenarios)
    has_given_rate = purpose.needs_rate or not scenarios.axes.keys().isdisjoint(RATE_FIELDS)
    if "max_layers" in scenarios.axes and has_given_rate:
        yield (
            "max_layers lets the layers be chosen with the rate, but here the rate is given. Give "
            "layers instead, or use optimize."
        )


def _ignored_by_tdl(scenarios: Scenarios) -> Iterator[str]:
    for name, reason in IGNORED_BY_TDL.items():
        values = scenarios.values_of(name)
        if not len(values):
            continue
        place, remedy = name, "Drop it"
        if scenarios.sites and name not in scenarios.axes:
            header = scenarios.sites.headers[name]
            place, remedy = f"column {shown(header)}", f"Give --keep {quoted(header)}"
        yield (
            f"{place}: --fading {scenarios.link_options.fading} would ignore {values[0]:g}, as "
            f"{reason}. {remedy}, or choose a flat fading."
        )


def _missing_for_tdl(scenarios: Scenarios) -> Iterator[str]:
    """The fields that TDL fading needs, and that no row has."""
    given = set(scenarios.fields)
    fading = scenarios.link_options.fading
    if fading.takes_delay_spread and "delay_spread_ns" not in given:
        yield _no_delay_spread(fading)
    if given.isdisjoint(("prbs", "bandwidth_mhz")):
        yield _NO_ALLOCATION
    if "scs_khz" not in given:
        yield _NO_SPACING
    if (scenarios.most_rounds > 1 or "report_snr_db" in given) and given.isdisjoint(MOTION_FIELDS):
        yield _NO_MOTION


def _unscaled(scenarios: Scenarios) -> Iterator[str]:
    """A delay spread that the fading cannot take. A conformance profile may be given its own."""
    fading = scenarios.link_options.fading
    spreads = scenarios.values_of("delay_spread_ns")
    others = spreads[spreads != fading.own_delay_spread_ns]
    if not len(others):
        return
    if fading.is_tdl:
        yield (
            f"delay_spread_ns: {others[0]:g} cannot scale {fading}, whose delays are fixed at "
            f"{fading.own_delay_spread_ns:g} ns RMS. Drop it, or give --fading tdl-{fading[3]}."
        )
    else:
        yield (
            f"delay_spread_ns: {others[0]:g} needs taps to scale, and --fading {fading} is flat. "
            "Give one of --fading tdl-a to tdl-e, or drop it."
        )


def breaches(batch: Batch) -> Iterator[Breach]:
    """Every rule of this module on the rows of `batch`."""
    fading = batch.link_options.fading
    if not fading.is_tdl and batch.given.keys().isdisjoint(("rx_antennas", "layers", "max_layers")):
        return
    yield from _relay(batch)
    yield from _layers(batch)
    if fading.is_tdl:
        yield from _allocation(batch)
        yield from _delay_spread(batch)
        needs_motion = (batch.rounds > 1) | batch.has("report_snr_db")
        motion = "speed_kmh" if "speed_kmh" in batch.given else "doppler_hz"
        yield Breach.alike(needs_motion & ~batch.moving, motion, _NO_MOTION)
    else:
        yield from _flat_orders(batch)
        yield _combined_snr(batch)


def _relay(batch: Batch) -> Iterator[Breach]:
    """A relay is offered only on flat links with one antenna."""
    fading = batch.link_options.fading
    if fading.is_tdl:
        rows = batch.relay
        rule = f"--fading {fading}"
        other_remedy = "choose a flat fading"
    else:
        rows = batch.relay & (batch.value("rx_antennas") > 1)
        rule = "several rx_antennas"
        other_remedy = (
            "drop rx_antennas and, for N antennas, give a link N times its m and 10·log10(N) dB "
            "more gain"
        )
    for name in ("relay", *RELAY_FIELDS):
        why = f"a relay is not offered with {rule} yet. Give --relay false, or {other_remedy}."
        yield Breach.alike(rows & batch.has(name), name, why)


def _layers(batch: Batch) -> Iterator[Breach]:
    """The layers are given or chosen, and the receiver must be able to tell them apart."""
    why = "layers fixes the rank, and max_layers lets it be chosen. Drop one."
    yield Breach.alike(batch.has("layers") & batch.has("max_layers"), "max_layers", why)
    for name in ("layers", "max_layers"):
        yield _more_than_antennas(batch, name)
        if batch.link_options.fading is FadingKind.NONE:
            why = (
                "with --fading none all paths are alike, so no receiver can tell several layers "
                f"apart. Choose a fading, or drop {name}."
            )
            yield Breach.alike(batch.value(name) > 1, name, why)
    why = (
        "a report is measured at one rank, so the layers cannot be chosen from it. Give layers "
        "instead of max_layers, with the rank of the report."
    )
    yield Breach.alike(batch.has("max_layers") & batch.has("report_snr_db"), "max_layers", why)


def _more_than_antennas(batch: Batch, name: str) -> Breach:
    layers, antennas = batch.value(name), batch.value("rx_antennas")
    return Breach(
        layers > antennas,
        name,
        lambda row: (
            f"{layers[row]:g} layers are more than {counted(int(antennas[row]), 'antenna')} can "
            f"receive. Give rx_antennas of at least {layers[row]:g}, or lower {name}."
        ),
    )


def _allocation(batch: Batch) -> Iterator[Breach]:
    """The band must be known, and lie within any carrier."""
    scs_khz, bandwidth_mhz = batch.value("scs_khz"), batch.value("bandwidth_mhz")
    prbs = batch.value("prbs")
    yield Breach.alike(~batch.has("scs_khz"), "scs_khz", _NO_SPACING)
    yield Breach(
        ~np.isin(scs_khz, SPACINGS_KHZ),
        "scs_khz",
        lambda row: f"{scs_khz[row]:g} is not a spacing of NR. Give one of {listed(SPACINGS_KHZ)}.",
    )
    yield Breach.alike(np.isnan(prbs) & np.isnan(bandwidth_mhz), "prbs", _NO_ALLOCATION)
    yield Breach(
        np.isnan(prbs),
        "bandwidth_mhz",
        lambda row: (
            f"NR has no carrier of {bandwidth_mhz[row]:g} MHz at {scs_khz[row]:g} kHz. Give prbs "
            "instead."
        ),
    )
    yield Breach(
        prbs > batch.carrier_prbs,
        "prbs",
        lambda row: (
            f"{prbs[row]:g} PRBs do not fit the {batch.carrier_prbs[row]:g} of "
            f"{bandwidth_mhz[row]:g} MHz at {scs_khz[row]:g} kHz. Give fewer, or drop "
            "bandwidth_mhz."
        ),
    )


def _delay_spread(batch: Batch) -> Iterator[Breach]:
    """The delay spread must be in nanoseconds, and no longer than the cyclic prefix."""
    fading = batch.link_options.fading
    spread_ns, scs_khz = batch.delay_spread_ns, batch.value("scs_khz")
    prefix_ns = cyclic_prefix_ns(scs_khz)
    yield Breach.alike(np.isnan(spread_ns), "delay_spread_ns", _no_delay_spread(fading))
    yield Breach(
        (spread_ns > 0) & (spread_ns < MIN_DELAY_SPREAD_NS),
        "delay_spread_ns",
        lambda row: (
            f"{spread_ns[row]:g} looks like seconds, but delay_spread_ns is in nanoseconds. For "
            f"{spread_ns[row]:g} s, give {_NS_PER_SECOND * spread_ns[row]:.6g}; for a flat "
            "channel, 0."
        ),
    )
    yield Breach(
        spread_ns > prefix_ns,
        "delay_spread_ns" if fading.takes_delay_spread else "scs_khz",
        lambda row: (
            f"an RMS delay spread of {spread_ns[row]:g} ns is longer than the cyclic prefix, "
            f"{prefix_ns[row]:.0f} ns at {scs_khz[row]:g} kHz. Symbols would run into each other, "
            "which is not modelled. Give a lower scs_khz, or a shorter delay spread."
        ),
    )


def _flat_orders(batch: Batch) -> Iterator[Breach]:
    """The m that a flat channel with several antennas can have."""
    if batch.link_options.fading is FadingKind.NONE:
        return
    m, antennas = batch.given_m[:, 0], batch.value("rx_antennas")
    name = "m_sd" if "m_sd" in batch.given else "m"
    most = FIELDS["m"].most
    # Beside rice_k_db, `row_rules` has a message of its own.
    yield Breach(
        batch.needs_wideband & (m != 1) & ~batch.has("rice_k_db"),
        name,
        lambda row: (
            f"several layers or correlated antennas need m = 1, not {m[row]:g}, as Nakagami "
            f"fading does not give the paths' phases. Drop {name}; for a line of sight, give "
            "rice_k_db."
        ),
    )
    yield Breach(
        m * antennas > most,
        name,
        lambda row: (
            f"m = {m[row]:g} at {antennas[row]:g} antennas comes to the order "
            f"{m[row] * antennas[row]:g}, above {most:g}. Lower {name}; for a channel that hardly "
            "fades, give --fading none."
        ),
    )


def _combined_snr(batch: Batch) -> Breach:
    """Where the antennas' SNRs are added, their sum must be in range too."""
    antennas = batch.value("rx_antennas")
    highest_offset_db = power_offsets(batch, "sd").max(axis=1, initial=0.0)
    snr_db = batch.link_snr_db[:, 0] + highest_offset_db + 10 * np.log10(antennas)
    return Breach(
        (snr_db > MAX_LINK_DB + ROUNDING_DB) & (antennas > 1) & ~batch.needs_wideband,
        "snr_db",
        lambda row: (
            f"the mean SNR of {antennas[row]:g} antennas together is {snr_db[row]:.4g} dB, above "
            f"{MAX_LINK_DB:g} dB. Lower snr_db, which is that at one antenna."
        ),
    )
