"""Seeded scenarios, each at a rate that gives a wanted outage, with what is true of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import jn_zeros

from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.analytics.exact.model import ExactModel
from harqopt.analytics.model import Accuracy, Mcs
from tools.accuracy import scenarios
from tools.accuracy.harness import log_uniform
from tools.accuracy.sampler import truths
from tools.accuracy.sampler.truths import Fields

# The kinds of case, in the proportions in which they are drawn, and what knows the truth of each.
EXACT = ("whole range", "whole range", "whole range", "at rest", "two rounds", "faint sight")
INVERTED = ("chase jakes", "chase report", "chase report", "chase sight", "chase sight report")
SIMULATED = ("jakes", "report", "report", "sight", "sight report")
FAMILIES = EXACT + INVERTED + SIMULATED
MIN_OUTAGE, MIN_SIMULATED, MAX_OUTAGE = 1e-7, 3e-3, 0.8
# A simulation goes on to so many lost packets, a standard error of 0.7%.
LOSSES, BLOCK = 20_000, 50_000


@dataclass(frozen=True)
class Case:
    """`scenario` is fields, or a `System` of the whole range. `packets` is 0 for exact values."""

    family: str
    scenario: Fields | scenarios.System
    rate: float
    outage: np.ndarray
    packets: int = 0


def case(seed: int, number: int) -> Case:
    """It does not depend on how many others are drawn."""
    rng = np.random.default_rng([seed, number, 1])
    family = FAMILIES[number % len(FAMILIES)]
    wanted = log_uniform(rng, MIN_SIMULATED if family in SIMULATED else MIN_OUTAGE, MAX_OUTAGE)
    if family == "whole range":
        system = scenarios.draw(seed + 1000, number).system
        return Case(family, system, *_exactly(channel_of(system), wanted))
    fields = draw_fields(family, rng)
    if family in EXACT:
        rho = fields.get("rho", truths.correlation(fields)[0, -1] ** 2)
        gains_db = [0, *(fields[name] for name in ("gain_sr_db", "gain_rd_db") if name in fields)]
        levels = [(fields["snr_db"] + gain_db,) * fields["rounds"] for gain_db in gains_db]
        hops = tuple(scenarios.Hop(level, fields["m"], rho) for level in levels)
        system = scenarios.System(hops, fields["combining"] == "chase")
        return Case(family, fields, *_exactly(channel_of(system), wanted))
    if family in INVERTED:

        def after(rounds: int, rate: float) -> float:
            return truths.chase_outage(fields, np.array([rate]), rounds)[0]

        rate = _rate_for(lambda rate: after(fields["rounds"], rate), wanted)
        outage = np.array([after(k + 1, rate) for k in range(fields["rounds"])])
        return Case(family, fields, rate, outage)
    pilot = truths.draw(fields, 10_000, rng)
    rate = _rate_for(lambda rate: truths.played(pilot, truths.needed(fields, rate))[-1], wanted)
    need = truths.needed(fields, rate)
    blocks = int(np.ceil(LOSSES / wanted / BLOCK))
    shares = [truths.played(truths.draw(fields, BLOCK, rng), need) for _ in range(blocks)]
    return Case(family, fields, rate, np.mean(shares, axis=0), blocks * BLOCK)


def draw_fields(family: str, rng: np.random.Generator) -> Fields:
    def one_of(*values: object) -> object:
        return values[rng.integers(len(values))]

    slow = family in SIMULATED
    fields: Fields = {
        "snr_db": round(rng.uniform(-15, 40), 1),
        "m": 1 if "sight" in family else one_of(0.5, 1, 1, 1.5, 2, 3, 4 if slow else 12),
        "rounds": one_of(1, 2, 2, 3, 4, 4, 4, 5, 6, 8, 8 if slow else 16),
        "combining": "chase" if "chase" in family or rng.random() < 0.15 else "ir",
        "speed_kmh": one_of(
            0 if "report" not in family else 0.1, 500, *[log_uniform(rng, 0.5, 500)] * 8
        ),
        "carrier_ghz": one_of(0.8, 2, 3.5, 3.5, 28),
        "rtt_ms": one_of(0.5, 1, 4, 8),
    }
    if family == "at rest":
        fields["speed_kmh"] = 0
    if family in ("at rest", "jakes", "chase jakes"):
        fields["rounds"] = max(fields["rounds"], 2)
    if family == "two rounds":
        fields["rounds"] = 2
    if "sight" in family:
        fields["rice_k_db"] = -40 if family == "faint sight" else round(rng.uniform(-10, 25), 1)
        if family == "faint sight" or ("report" not in family and rng.random() < 0.4):
            del fields["speed_kmh"], fields["carrier_ghz"], fields["rtt_ms"]
            fields["rho"] = one_of(0, 1, 0.999, *[round(rng.random(), 2)] * 4)
    if "report" in family:
        offset_db = one_of(rng.uniform(-35, -10), rng.uniform(8, 25), *[rng.uniform(-10, 8)] * 2)
        turns = 2 * np.pi * fields["speed_kmh"] / 3.6 * fields["carrier_ghz"] / 299.792458
        at_zero = min(one_of(*jn_zeros(0, 3)) * rng.uniform(0.98, 1.02) / turns, 5000)
        fields["report_snr_db"] = round(fields["snr_db"] + offset_db, 1)
        fields["report_age_ms"] = one_of(round(at_zero, 4), 2, 4, 8, 20)
    if family not in INVERTED and rng.random() < 0.35:
        fields |= {f"gain_{name}_db": round(rng.uniform(-8, 15), 1) for name in ("sr", "rd")}
    if rng.random() < 0.2:
        fields["nack_error"] = log_uniform(rng, 1e-4, 0.1)
    return fields


def channel_of(system: scenarios.System) -> Channel:
    links = [Link(10 ** (np.array(hop.snr_db) / 10), hop.m, hop.rho**0.25) for hop in system.hops]
    return Channel(*links, combining=Combining.CHASE if system.chase else Combining.IR)


def _exactly(channel: Channel, wanted: float) -> tuple[float, np.ndarray]:
    def outage(rate: float, accuracy: Accuracy) -> np.ndarray:
        return ExactModel().outage(channel, Mcs.free(rate), accuracy).probability[0]

    rate = _rate_for(lambda rate: outage(rate, Accuracy(1e-9))[-1], wanted)
    return rate, outage(rate, Accuracy(1e-12))


def _rate_for(outage: Callable[[float], float], wanted: float) -> float:
    """By bisection, to within a factor of 1.3 if the outage is not too steep."""
    low, high = 1e-12, 300.0
    for _ in range(24):
        rate = float(f"{np.sqrt(low * high):.7g}")
        found = outage(rate)
        if wanted / 1.3 < found < min(wanted * 1.3, 0.9):
            break
        if found < wanted:
            low = rate
        else:
            high = rate
    return rate
