"""The cases. The controller's constants were chosen on the known and the field cases."""

from typing import Any

import numpy as np
import pandas as pd

from harqopt.analytics.closed_loop.controller.spec import ControllerRanges
from harqopt.analytics.closed_loop.simulated.conditions import Bursts, Conditions, Phase
from harqopt.scenarios import load_rate_set
from tools.accuracy.controller.case import PACKETS, Case
from tools.accuracy.harness import log_uniform

HELD_OUT = 20
# One held-out case in this many is wideband. Its packets take long to decode, so it has fewer.
WIDEBAND_EVERY = 3
WIDEBAND_PACKETS = 200_000
# Wideband cases share these two links, since each link needs a controller of its own.
WIDEBAND_LINKS = ({"prbs": 24, "layers": 1}, {"prbs": 12, "layers": 2})
REPORT_AVERAGES = ("linear", "harmonic", "log")

SPARSE = {"report_period_ms": 20, "report_step_db": 2}
SHORT = {"connection_packets": 200}


def known() -> list[Case]:
    """Twenty flat channels from a stroll to a motorway, eight with an impairment."""
    cases = [
        Case(f"Rayleigh, {snr_db} dB, {speed} km/h", {"snr_db": snr_db, "speed_kmh": speed})
        for snr_db in (10, 20)
        for speed in (3, 10, 30, 120)
    ]
    cases += [
        Case(f"m = {m}, {speed} km/h", {"snr_db": 12, "m": m, "speed_kmh": speed})
        for m in (2, 4)
        for speed in (3, 30)
    ]
    impairments = {
        "receiver loss": Conditions(receiver_loss_db=4),
        "report noise": Conditions(report_noise_db=2),
        "shadowing": Conditions(shadowing_db=5, shadowing_time_s=2),
        "interference": Conditions(
            interference_db=8, interference_share=0.2, reports_see_interference=False
        ),
    }
    cases += [
        Case(f"{name}, {speed} km/h", {"snr_db": 15, "m": 2, "speed_kmh": speed}, conditions)
        for name, conditions in impairments.items()
        for speed in (3, 30)
    ]
    return cases


def held_out(seed: int) -> list[Case]:
    """Twenty channels at random. Take a new seed once the controller was changed to suit them."""
    return [_drawn(seed, number) for number in range(HELD_OUT)]


def _drawn(seed: int, number: int) -> Case:
    rng = np.random.default_rng([seed, number])
    given: dict[str, Any] = {"speed_kmh": log_uniform(rng, 1.5, 150)}
    turn, place = divmod(number, WIDEBAND_EVERY)
    if place == 0:
        given |= _wideband_channel(rng, turn)
        packets = WIDEBAND_PACKETS
    else:
        given |= _flat_channel(rng)
        packets = PACKETS
    return Case(f"seed {seed}, case {number}", given, _impairments(rng), packets)


def _flat_channel(rng: np.random.Generator) -> dict[str, Any]:
    channel = {"snr_db": _uniform(rng, 8, 26)}
    if rng.random() < 0.35:
        return channel | {"rice_k_db": _uniform(rng, 0, 13)}
    return channel | {"m": float(rng.choice([1, 1, 1.5, 2, 3, 4, 8]))}


def _wideband_channel(rng: np.random.Generator, turn: int) -> dict[str, Any]:
    """The links and the averages take turns, so that six cases have every pair of them."""
    link = WIDEBAND_LINKS[turn % len(WIDEBAND_LINKS)]
    return link | {
        "snr_db": _uniform(rng, 4, 20),
        "fading": f"tdl-{rng.choice(list('abcde'))}",
        "delay_spread_ns": log_uniform(rng, 30, 600),
        "scs_khz": 30,
        "rx_antennas": link["layers"] * int(rng.choice([1, 2])),
        "report_average": REPORT_AVERAGES[turn % len(REPORT_AVERAGES)],
    }


def _impairments(rng: np.random.Generator) -> Conditions:
    drawn: dict[str, Any] = {}
    if rng.random() < 0.4:
        drawn["receiver_loss_db"] = _uniform(rng, -2, 5)
    if rng.random() < 0.5:
        drawn["report_noise_db"] = _uniform(rng, 0.3, 2.5)
    if rng.random() < 0.35:
        drawn["shadowing_db"] = _uniform(rng, 2, 6)
        drawn["shadowing_time_s"] = log_uniform(rng, 0.5, 5)
    if rng.random() < 0.35:
        drawn["interference_db"] = _uniform(rng, 4, 10)
        drawn["interference_share"] = log_uniform(rng, 0.05, 0.3)
        drawn["interference_burst_ms"] = float(rng.choice([0, 0, 12, 40]))
        drawn["reports_see_interference"] = bool(rng.random() < 0.5)
    if rng.random() < 0.25:
        drawn["packet_interval_ms"] = 1
    return Conditions(**drawn)


def _uniform(rng: np.random.Generator, least: float, most: float) -> float:
    return round(float(rng.uniform(least, most)), 1)


def field() -> list[Case]:
    """What a cell does to a controller, under the ideal code with Rayleigh fading at 12 dB."""

    def case(name: str, speed: int, conditions: Conditions, **more: Any) -> Case:
        given = {"modem": "ideal", "snr_db": 12, "speed_kmh": speed} | more.pop("given", {})
        return Case(f"{name}, {speed} km/h", given, conditions, **more)

    bursts = Conditions(bursts=Bursts(packets=(1, 40), pause_s=(0.1, 2)))
    turns = Conditions(phases=(Phase(10), Phase(10, speed_factor=20)))
    drop = Conditions(phases=(Phase(60, mean_offset_db=10), Phase(60)))
    outage = Conditions(phases=(Phase(2, mean_offset_db=-40), Phase(120)))
    edge = Conditions(phases=(Phase(60, mean_offset_db=-17), Phase(120)))
    low_target = {"snr_db": 18, "outage_target": 1e-4}
    first_bler = {"first_outage_target": 0.1}
    return [
        *(case("sparse reports", speed, Conditions(**SPARSE)) for speed in (3, 30)),
        case("bursts", 3, bursts),
        case("bursts with stale reports", 3, bursts, measures_on_packets=True),
        *(case("short connections", speed, Conditions(**SHORT)) for speed in (3, 10, 30)),
        *(case("short and sparse", speed, Conditions(**SHORT, **SPARSE)) for speed in (3, 30)),
        case("after a drop of 10 dB", 10, drop, scored_phase=1, packets=2 * PACKETS),
        case("shadowing of 6 dB", 30, Conditions(shadowing_db=6), packets=2 * PACKETS),
        case("by turns with 60 km/h", 3, turns),
        case("after an outage", 3, outage, scored_phase=1),
        case("after the cell's edge", 10, edge, scored_phase=1),
        case("a target of 1e-4", 10, Conditions(), given=low_target, packets=4 * PACKETS),
        *(case("first BLER of 10%", speed, Conditions(), given=first_bler) for speed in (3, 30)),
    ]


def unpromised() -> list[Case]:
    """A receiver's unknown loss, on connections that end before the controller has found it."""
    given = {"modem": "ideal", "snr_db": 12, "speed_kmh": 10}
    return [
        Case(f"short, with a loss of {loss} dB", given, Conditions(**SHORT, receiver_loss_db=loss))
        for loss in (2, 4)
    ]


def links() -> list[Case]:
    """Other rate sets, modems, protocols and limits. Narrowed controllers are quick to build."""
    channel = {"snr_db": 16, "m": 2, "speed_kmh": 10}
    ranges = ControllerRanges(snr_db=(14, 18), m=(2, 2), doppler_hz=(25, 40))
    changes = {
        "one round": {"rounds": 1, "outage_target": 1e-2},
        "two rounds": {"rounds": 2},
        "eight rounds": {"rounds": 8},
        "Chase combining": {"combining": "chase"},
        "lte-cqi": {"rate_set": "lte-cqi"},
        "a user's curves": {"rate_set": "nr-mcs-64qam", "modem": _curves("nr-mcs-64qam")},
        "a target of 1e-2": {"outage_target": 1e-2},
        "1.2 rounds on average": {"max_mean_rounds": 1.2},
        "lost NACKs": {"nack_error": 2e-3},
    }
    low_target = channel | {"outage_target": 1e-5}
    return [
        *(Case(name, channel | change, ranges=ranges) for name, change in changes.items()),
        Case("a target of 1e-5", low_target, packets=8 * PACKETS, ranges=ranges),
        Case("CQI reports", channel, ranges=ranges, cqi_table="nr-cqi-256qam"),
    ]


def _curves(rate_set: str) -> pd.DataFrame:
    """A poor receiver's: half its packets fail 3 dB above capacity, and a tenth as many each dB."""
    rates = load_rate_set(rate_set)
    above_db = np.arange(-3, 6.5, 0.5)
    curves = [
        pd.DataFrame(
            {
                "index": index,
                "snr_db": 10 * np.log10(2**rate - 1) + 3 + above_db,
                "bler": 1 / (1 + 10**above_db),
            }
        )
        for index, rate in zip(rates.index, rates.rate, strict=True)
    ]
    return pd.concat(curves, ignore_index=True)
