"""Check `fit` on simulated traces of known fading; exit with 1 unless its promises hold.

The 95% limits of m and ρ must cover the truth about that often, 65,000 samples must give m within
10% and the Doppler shift within 15%, and a receiver's averaging must not pass unremarked. Sound
traces must hardly ever have a row named as odd.
"""

import argparse
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import j0
from scipy.stats import binom

from harqopt.analytics.traces.jakes_trace import jakes_trace
from harqopt.optimizer.fit.channel_fit import fit_channel
from harqopt.scenarios.traces.trace import Trace
from tools.accuracy.harness import conclude

STEP_S, RTT_S, LONG = 1e-3, 4e-3, 65_000
ORDERS, DOPPLERS_HZ, LENGTHS = (0.5, 1, 2, 4), (10, 40, 150), (3000, 15_000, LONG)
FLAWS = ("none", "uneven", "gaps", "shadowing", "whole dB", "all four")
# Uneven times are drawn from a grid this much finer.
FINER = 4
# The coverage that counts as about 95%, and the probability of failing a method that has it.
MIN_COVERAGE, FALSE_ALARM = 0.92, 1e-3
# The share of long traces that must give m and the Doppler shift within these errors.
MAX_M_ERROR, MAX_DOPPLER_ERROR, MIN_ACCURATE = 0.10, 0.15, 0.95
# Averaging over so many wavelengths must be noticed. Less may not be.
NOTICED_WAVELENGTHS = 1.0
# The share of sound traces in which no row may be named as odd.
MIN_UNNAMED = 0.995


@dataclass(frozen=True)
class Case:
    m: float
    doppler_hz: float
    samples: int
    flaw: str = "none"
    averaged_wavelengths: float = 0.0
    recursive: bool = False  # an exponential filter on the dB values, not a moving mean of power

    def has(self, flaw: str) -> bool:
        return self.flaw in (flaw, "all four")

    def simulate(self, rng: np.random.Generator) -> Trace:
        finer = FINER if self.has("uneven") else 1
        size = self.samples * finer
        gain = jakes_trace(size, self.doppler_hz * STEP_S / finer, self.m, rng)
        time_s = np.arange(size) * STEP_S / finer
        span = max(round(self.averaged_wavelengths / self.doppler_hz / STEP_S), 1)
        if self.recursive:
            snr_db = lfilter([2 / (span + 1)], [1, 2 / (span + 1) - 1], 10 * np.log10(gain))
        else:
            snr_db = 10 * np.log10(np.convolve(gain, np.ones(span) / span, "same"))
        if self.has("shadowing"):  # 6 dB, decorrelating over some 300 wavelengths
            rates = rng.normal(0, self.doppler_hz / 300, (16, 1))
            knots = np.linspace(0, time_s[-1], 2000)
            waves = np.cos(rates * knots + rng.uniform(0, 2 * np.pi, (16, 1))).sum(axis=0)
            snr_db += np.interp(time_s, knots, 6 * waves / np.sqrt(8))
        if self.has("gaps"):  # five runs, each at a level of its own
            run = np.arange(size) * 5 // size
            time_s, snr_db = time_s + run, snr_db + rng.normal(0, 3, 5)[run]
        if self.has("whole dB"):
            snr_db = np.round(snr_db + rng.random())
        kept = np.sort(rng.choice(size, self.samples, replace=False))
        return Trace("simulated", time_s[kept], snr_db[kept], np.array([0, self.samples]))


def outcome(case: Case, rng: np.random.Generator) -> dict[str, object]:
    found = fit_channel(case.simulate(rng), RTT_S)
    rho = j0(2 * np.pi * case.doppler_hz * RTT_S) ** 2
    return vars(case) | {
        "refused": bool(found.refusal),
        "called averaged": "averaged" in " ".join([found.refusal, *found.warnings]),
        "tail warning": "in the tail" in " ".join(found.warnings),
        "row named": any(re.search(r" in rows? [0-9]", text) for text in found.warnings),
        "m covered": found.m.low <= case.m <= found.m.high,
        "rho covered": found.rho.low <= rho <= found.rho.high,
        "m error": found.m.value / case.m - 1,
        "Doppler error": found.doppler_hz / case.doppler_hz - 1,
    }


def outcomes(cases: list[Case], repeats: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    return pd.DataFrame([outcome(case, rng) for case in cases for _ in range(repeats)])


def faults(plain: pd.DataFrame, averaged: pd.DataFrame) -> Iterator[str]:
    """Each broken promise. A refused trace counts as not covered."""

    def rarely(held: pd.Series, least: float) -> bool:
        return bool(binom.cdf(held.sum(), len(held), least) < FALSE_ALARM)

    for key, column in product(
        ("flaw", "m", "doppler_hz", "samples"), ("m covered", "rho covered")
    ):
        for value, held in plain.groupby(key)[column]:
            if rarely(held, MIN_COVERAGE):
                yield f"{key} {value}: {column} in only {held.mean():.0%}"
    long = plain[plain.samples == LONG]
    for column, most in (("m error", MAX_M_ERROR), ("Doppler error", MAX_DOPPLER_ERROR)):
        held = long[column].abs() <= most
        if rarely(held, MIN_ACCURATE):
            yield f"{column} within {most:.0%} in only {held.mean():.0%} of the long traces"
    held = ~plain["called averaged"]
    if rarely(held, MIN_ACCURATE):
        yield f"{1 - held.mean():.0%} of the unfiltered traces were called averaged"
    held = ~plain["row named"]
    if rarely(held, MIN_UNNAMED):
        yield f"{1 - held.mean():.1%} of the sound traces had a row named as odd"
    heavy = averaged[averaged.averaged_wavelengths >= NOTICED_WAVELENGTHS]
    held = heavy["called averaged"]
    if rarely(held, MIN_ACCURATE):
        yield f"averaging was noticed in only {held.mean():.0%}"


def summary(table: pd.DataFrame, *keys: str) -> str:
    shares = ["m covered", "rho covered", "refused", "called averaged", "tail warning", "row named"]
    groups = table.groupby(list(keys), sort=False)
    means = groups[[*shares, "m error", "Doppler error"]].mean()
    return means.assign(traces=groups.size()).to_string(float_format="{:.1%}".format)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.accuracy.traces", description=__doc__)
    parser.add_argument("--repeats", type=int, default=10, help="traces of each kind (default: 10)")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")

    cases = [Case(*values) for values in product(ORDERS, DOPPLERS_HZ, LENGTHS, FLAWS)]
    plain = outcomes(cases, options.repeats, options.seed)
    filters = product((0.1, 0.25, 0.5, 1, 2, 5), (False, True), (10, 40))
    cases = [Case(1, hz, LONG, "none", span, recursive) for span, recursive, hz in filters]
    averaged = outcomes(cases, options.repeats, options.seed)

    for key in ("flaw", "m", "doppler_hz", "samples"):
        print(summary(plain, key), end="\n\n")
    print(summary(averaged, "averaged_wavelengths", "recursive"), end="\n\n")
    print(
        f"Of {len(plain):,} traces:",
        *(f"{name} in {plain[name].mean():.1%}." for name in ("m covered", "rho covered")),
    )
    long = plain[plain.samples == LONG].set_index("doppler_hz")
    errors = long[["m error", "Doppler error"]].abs()
    print(f"Errors that 95% of the traces of {LONG:,} samples keep within:")
    print(errors.groupby(level=0).quantile(0.95).to_string(float_format="{:.1%}".format))
    return conclude(faults(plain, averaged))


if __name__ == "__main__":
    sys.exit(main())
