"""Seeded scenarios over the whole range of the accuracy promise, weighted toward its corners."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from tools.accuracy.reference.optimum import Bounds
from tools.accuracy.reference.protocol import Hop, System

MIN_DB, MAX_DB = -40.0, 60.0


class Corner(StrEnum):
    """What a scenario is pushed toward. It may be several of these at once."""

    SHARP = "high SNR with high rho or m"
    SLOW = "rho just under 1"
    SMALL_M = "m = 0.3"
    LONG = "16 rounds"
    LOPSIDED = "lopsided links"
    WEAK_RELAY = "weak relay link"
    UNEVEN = "uneven power"
    STRICT = "target 1e-12"
    LIMITED = "further limits"
    CHASE = "Chase combining"


PROBABILITIES = dict.fromkeys(Corner, 0.18) | {Corner.LONG: 0.06, Corner.LIMITED: 0.3}


@dataclass(frozen=True)
class Scenario:
    number: int
    corners: tuple[Corner, ...]
    system: System
    bounds: Bounds

    def __str__(self) -> str:
        lines = [
            f"scenario {self.number}: {', '.join(self.corners) or 'plain'}",
            f"rounds={self.system.rounds} chase={self.system.chase} {self.bounds}",
        ]
        for name, hop in zip(("sd", "sr", "rd"), self.system.hops, strict=False):
            snr_db = hop.snr_db[0] if len(set(hop.snr_db)) == 1 else list(hop.snr_db)
            lines.append(f"{name}: snr_db={snr_db} m={hop.m} rho={hop.rho}")
        return "\n    ".join(lines)


def draw(seed: int, number: int) -> Scenario:
    """Scenario `number` of a seed; it does not depend on how many others are drawn."""
    rng = np.random.default_rng([seed, number])
    corners = tuple(corner for corner in Corner if rng.random() < PROBABILITIES[corner])
    rounds = 16
    if Corner.LONG not in corners:
        rounds = int(rng.choice([1, 2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 4, 5, 6, 8, rng.integers(7, 16)]))
    levels = _levels(rng, corners)
    powers = np.zeros((2, rounds))
    if Corner.UNEVEN in corners:
        powers = rng.uniform(-1, 1, (2, rounds)) * rng.choice([3, 10, 20])
        # Uneven relay power makes M²/2 distinct runs, so it is rarer with many rounds.
        if rng.random() >= 4 / rounds:
            powers[1] *= 0
    shared = _fading(rng, corners) if rng.random() < 0.5 else None
    hops = []
    for level, power in zip(levels, powers[[0, 0, 1]], strict=False):
        snr_db = np.clip(level + power, MIN_DB, MAX_DB).round(1)
        m, rho = shared or _fading(rng, corners)
        hops.append(Hop(tuple(snr_db.tolist()), m, rho))
    system = System(tuple(hops), Corner.CHASE in corners)
    return Scenario(number, corners, system, _bounds(rng, corners, system))


def _levels(rng: np.random.Generator, corners: tuple[Corner, ...]) -> np.ndarray:
    """The mean SNR of each link, in dB."""
    direct = rng.uniform(35, 65) if Corner.SHARP in corners else rng.uniform(-45, 60)
    if Corner.WEAK_RELAY in corners:
        # The source falls silent for a relay that cannot deliver: outage is not monotone in rate.
        return direct + np.array([0, rng.uniform(-15, 10), rng.uniform(-60, -10)])
    if Corner.LOPSIDED in corners:
        offsets = rng.permutation([0, 60, rng.uniform(0, 60)])
        return rng.uniform(MIN_DB, MAX_DB - 60) + offsets
    if rng.random() < 0.25:
        return np.array([direct])
    return direct + np.r_[0, rng.uniform(-5, 15, 2)]


def _fading(rng: np.random.Generator, corners: tuple[Corner, ...]) -> tuple[float, float]:
    """m and ρ."""
    m = rng.choice(
        [_log_uniform(rng, 0.3, 50), _log_uniform(rng, 0.5, 8), 1, 50], p=[0.5, 0.3, 0.15, 0.05]
    )
    slow = 1 - rng.choice([_log_uniform(rng, 1e-5, 1e-2), 1e-5], p=[0.7, 0.3])
    rho = rng.choice(
        [0, _log_uniform(rng, 1e-8, 0.1), round(rng.uniform(0, 0.99), 2), slow, 1],
        p=[0.15, 0.1, 0.6, 0.05, 0.1],
    )
    if Corner.SHARP in corners:
        # A draw of 0 raises only ρ, one of 1 only m, and one of 2 both.
        which = rng.integers(3)
        if which != 0:
            m = rng.choice([_log_uniform(rng, 10, 50), 50])
        if which != 1:
            rho = 1 - _log_uniform(rng, 1e-4, 0.1)
    if Corner.SLOW in corners:
        rho = slow
    if Corner.SMALL_M in corners and rng.random() < 0.8:
        m = 0.3
    return float(m), round(float(rho), 10)


def _bounds(rng: np.random.Generator, corners: tuple[Corner, ...], system: System) -> Bounds:
    loose = rng.choice(
        [_log_uniform(rng, 1e-12, 1), _log_uniform(rng, 1e-3, 1), 1], p=[0.5, 0.45, 0.05]
    )
    limits = {"outage": 1e-12 if Corner.STRICT in corners else float(loose)}
    if Corner.LIMITED in corners:
        capacity = math.log2(1 + 10 ** (system.hops[0].snr_db[0] / 10))
        further = {
            "first_outage": _log_uniform(rng, rng.choice([1e-12, 0.01]), 0.99),
            "mean_rounds": round(1 + _log_uniform(rng, 0.01, max(system.rounds - 1, 0.1)), 4),
            "rate": _log_uniform(rng, 0.2 * capacity, system.rounds * capacity),
        }
        limits |= {name: limit for name, limit in further.items() if rng.random() < 0.5}
    return Bounds(**limits)


def _log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    """With three significant digits, so that a scenario can be typed in again."""
    return float(f"{math.exp(rng.uniform(math.log(least), math.log(most))):.3g}")
