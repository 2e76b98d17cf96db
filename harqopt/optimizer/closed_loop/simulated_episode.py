"""From a scenario to an episode on its own channel, which `tune` and `stress` play rules on."""

import math
from dataclasses import replace

import numpy as np

from harqopt._notes import Note
from harqopt.analytics.channel import Link
from harqopt.analytics.closed_loop.engine import Progress, no_progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.simulated.amplitudes import ConstantRho, Motion
from harqopt.analytics.closed_loop.simulated.conditions import Conditions
from harqopt.analytics.closed_loop.simulated.flat import FlatFading
from harqopt.analytics.closed_loop.simulated.heard import Fading
from harqopt.analytics.closed_loop.simulated.simulate import SimulatedChannel, simulate
from harqopt.analytics.fading.jakes import has_jakes_form
from harqopt.analytics.receivers.report_average import ReportAverage
from harqopt.errors import InputError
from harqopt.optimizer.channels import channel_of
from harqopt.optimizer.packet_link import modem_doubts
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.scenario import Propagation
from harqopt.scenarios import mobility
from harqopt.scenarios.fields import LOOP_FIELDS
from harqopt.scenarios.link.options import FadingKind

# The commands' default numbers of packets meet enough shadows if packets are this far apart.
_USUAL_INTERVAL_MS = 4.0
# A terminal that moves fewer wavelengths than this in a block meets its fades mostly by the jumps
# between the blocks, and not by its motion.
_LEAST_BLOCK_WAVELENGTHS = 1.0


def conditions_of(scenario: PolicyScenario) -> Conditions:
    """The conditions that a scenario's own fields give. Each has the name of its field."""
    given = {name: _number(scenario, name) for name in LOOP_FIELDS}
    return Conditions(
        report_noise_db=given["report_noise_db"] or 0.0,
        shadowing_db=given["shadowing_db"] or 0.0,
        interference_db=given["interference_db"] or 0.0,
        interference_share=given["interference_share"] or 0.0,
        packet_interval_ms=given["packet_interval_ms"],
    )


def denser_packets_factor(conditions: Conditions, rtt_ms: float) -> float:
    """How many times the usual packets are needed to meet the usual number of shadows.

    >>> denser_packets_factor(Conditions(shadowing_db=6, packet_interval_ms=0.5), rtt_ms=4)
    8.0
    """
    if not conditions.shadowing_db:
        return 1.0
    return max(_USUAL_INTERVAL_MS / (conditions.packet_interval_ms or rtt_ms), 1.0)


def doppler_hz_of(scenario: PolicyScenario) -> float | None:
    """The Doppler shift of the direct link; None if it has a constant ρ, or does not fade."""
    propagation = scenario.propagation
    if propagation.links[0].doppler_delay is None or propagation.fading is FadingKind.NONE:
        return None
    speed_kmh, carrier_ghz = _number(scenario, "speed_kmh"), _number(scenario, "carrier_ghz")
    if speed_kmh is None or carrier_ghz is None:
        return _number(scenario, "doppler_hz")
    return float(mobility.doppler_hz(np.array(speed_kmh), np.array(carrier_ghz)))


def simulated_episode(
    scenario: PolicyScenario,
    link: PacketLink,
    conditions: Conditions,
    packets: int,
    rng: np.random.Generator,
    *,
    rtt_ms: float,
    report_age_ms: float,
    snr_db: float | None = None,
    progress: Progress = no_progress,
) -> tuple[Episode, list[Note]]:
    """An episode of so many packets on the scenario's channel, and notes on how that is played.

    Args:
        conditions: all that are to hold. `conditions_of` gives those of the scenario's own fields.
        snr_db: the direct link's mean SNR at one antenna, with its gain. By default it is the
            scenario's, which only one on reports has.

    Raises:
        InputError: for a relay, a choice of layers, or a moving link with an m below 0.5.
    """
    propagation = scenario.propagation
    _refuse_unplayable(propagation)
    if snr_db is None:
        snr_db = propagation.snr_db
    if snr_db is None:
        raise ValueError("a scenario on the mean needs its snr_db")

    doppler_hz = doppler_hz_of(scenario)
    # At 0 dB and without power offsets, the mean SNR is the gain of any combined antennas.
    plain = replace(
        propagation, snr_db=None, report_delay=None, source_power_db=(0.0,) * propagation.rounds
    )
    at_0_db = channel_of(plain.setup(0.0))
    gain_db = 10 * math.log10(at_0_db.sd.snr[0, 0])
    fading, notes = _fading_of(propagation, at_0_db.sd, moves=doppler_hz is not None)
    notes += modem_doubts(link, at_0_db)
    correlation: Motion | ConstantRho
    if doppler_hz is None:
        correlation = ConstantRho(propagation.links[0].rho)
        if fading.fades:
            text = (
                f"Without a speed, a report and the rounds that go by it correlate by rho = "
                f"{correlation.rho:g}, whatever their times, and other packets are independent. "
                "For a channel that moves through time, give --speed-kmh or --doppler-hz."
            )
            notes.append(Note.caveat(text))
    else:
        correlation = Motion(doppler_hz)
        notes += _on_standing_still(fading, link, conditions, doppler_hz, rtt_ms)
        if scenario.approximate:
            text = "The simulated channel follows Jakes' correlation, and not a constant rho."
            notes.append(Note.assumption(text))

    channel = SimulatedChannel(
        snr_db + gain_db, fading, correlation, rtt_ms, report_age_ms, scenario.harq
    )
    return simulate(channel, link, conditions, packets, rng, progress), notes


def _on_standing_still(
    fading: Fading, link: PacketLink, conditions: Conditions, doppler_hz: float, rtt_ms: float
) -> list[Note]:
    """A warning if true fades would outlast the blocks, in each of which they are drawn anew."""
    packets = fading.block_packets(link.rounds)
    block_s = packets * (conditions.packet_interval_ms or rtt_ms) / 1e3
    doppler_hz *= conditions.speed_factor
    if not fading.fades or doppler_hz * block_s >= _LEAST_BLOCK_WAVELENGTHS:
        return []
    text = (
        f"At a Doppler shift of {doppler_hz:.3g} Hz the channel hardly moves, but the simulation "
        f"draws its fading anew every {packets:,} packets. So the scores are averages over many "
        "places, and a terminal that stays in a fade does worse. For one place, give --fading none "
        "and the SNR there."
    )
    return [Note.caveat(text, warns=True)]


def _refuse_unplayable(propagation: Propagation) -> None:
    if propagation.relay:
        raise InputError(
            "A closed loop is simulated on the direct link alone, and this scenario has a relay. "
            "Leave the relay's fields out."
        )
    if len(propagation.ranks) > 1:
        raise InputError(
            "max_layers: a closed loop chooses the MCS, but not the layers. Give --layers instead."
        )


def _fading_of(propagation: Propagation, direct: Link, *, moves: bool) -> tuple[Fading, list[Note]]:
    """The fading of the `direct` link, and a warning if its m is rounded."""
    if direct.is_wideband:
        from harqopt.analytics.closed_loop.simulated.wideband import WidebandFading

        average = ReportAverage(propagation.report_average)
        return WidebandFading(direct.tdl(0), propagation.ranks[0], average), []
    if propagation.fading is FadingKind.NONE:
        return FlatFading(m=math.inf), []

    m, notes = float(direct.m[0]), []
    if moves and not has_jakes_form(m):
        lower = math.floor(2 * m) / 2
        if not lower:
            raise InputError(f"m is {m:g}, but a moving link needs at least 0.5. Give rho instead.")
        text = (
            f"Jakes fading needs 2m to be whole, so the simulated channel has m = {lower:g} for "
            f"{m:g}. That mostly overstates the loss."
        )
        m, notes = lower, [Note.caveat(text, warns=True)]
    rice_k_db = dict(propagation.law_parameters).get("rice_k_db", -math.inf)
    return FlatFading(m, 10 ** (rice_k_db / 10)), notes


def _number(scenario: PolicyScenario, name: str) -> float | None:
    value = scenario.given.get(name)
    return None if value is None else float(value)
