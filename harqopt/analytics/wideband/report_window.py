"""Channels whose own report lies near a given one, by sequential Monte Carlo.

No draw meets a report exactly. So draws are held near it by a Gaussian *window* on their own report
in dB. A wide window walks from the usual reports to the one that is wanted, and is then narrowed.
At each step the draws are weighted, resampled and moved. So they take on whatever shape makes that
report likely: a weak channel, a notch, or a nearly singular one.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from harqopt._arrays import FloatArray, Singles
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.receivers.report_average import ReportAverage
from harqopt.analytics.wideband.eigenmodes import eigenmodes_of
from harqopt.analytics.wideband.equaliser import sinr_of
from harqopt.analytics.wideband.gaussian import TiltedGaussian
from harqopt.analytics.wideband.memory import RECENT_ARRAYS
from harqopt.analytics.wideband.metropolis import FIRST_STEP, Population, Scores, resampled
from harqopt.analytics.wideband.resolution import points_for_reports

# This many channels are drawn. It is an odd number of vectors, which suits the CPU's cache.
CHANNELS = 4080
# The last window has at most this deviation, in dB, and at most this share of the reports' own. A
# wider one allows longer moves, but holds draws that are further from the report.
MAX_WINDOW_DB = 0.3
MAX_WINDOW_SHARE = 0.5
# A step of the walk moves the mean report by this many of the population's deviations, and one of
# the narrowing divides the window by this. Larger steps leave fewer distinct draws.
STRIDE = 0.7
NARROWING = 2.5
MOVES = 3
# The walk ends where reports are e^-MAX_RARITY times as likely as the usual ones.
MAX_RARITY = 40.0

# A window is placed by this many steps of Newton's method.
_PLACING_STEPS = 6
# A linear report is held above this, so that it has a logarithm.
_MIN_REPORT = 1e-30


@dataclass(frozen=True)
class Reporter:
    """What turns channels into reports. `law` has one round, which is the report's instant."""

    law: Tdl
    layers: int
    mean_snr_db: float
    average: ReportAverage

    def report_db(self, amplitudes: Singles, gain_db: float = 0.0) -> FloatArray:
        """The report of each draw's first instant, if that were stronger by `gain_db`."""
        points = points_for_reports(self.law, self.layers, self.average)
        modes = eigenmodes_of(self.law, self.layers, points)
        snr = np.array([10 ** ((self.mean_snr_db + gain_db) / 10)])
        sinr = sinr_of(modes, amplitudes[:1], snr, range(amplitudes.shape[-1]))
        return 10 * np.log10(np.maximum(self.average.of(sinr[0]), _MIN_REPORT))


class Window(NamedTuple):
    """A Gaussian weight on the report."""

    centre_db: float
    deviation_db: float

    def log_weight(self, report_db: FloatArray) -> FloatArray:
        return -0.5 * ((report_db - self.centre_db) / self.deviation_db) ** 2


@dataclass(frozen=True, eq=False)
class Held:
    """Channels in a window, with their reports. `rarity` is -ln of how likely those are."""

    population: Population
    window: Window
    report_db: FloatArray
    rarity: float = 0.0

    @property
    def mean_db(self) -> float:
        return float(self.report_db.mean())


def held_at(reporter: Reporter, wanted_db: float) -> Held:
    """Channels in a narrow window around `wanted_db`, or as near to it as `MAX_RARITY` allows."""
    held = _walked(reporter, 0)
    usual_deviation_db = held.window.deviation_db
    direction = 1 if wanted_db > held.mean_db else -1
    steps = 0
    while direction * (wanted_db - held.mean_db) > STRIDE * held.report_db.std():
        if held.rarity > MAX_RARITY:
            wanted_db = held.mean_db
            break
        steps += direction
        held = _walked(reporter, steps)

    rng = np.random.default_rng(0)
    held = _next(reporter, held, wanted_db, held.window.deviation_db, rng)
    last_db = min(MAX_WINDOW_DB, MAX_WINDOW_SHARE * usual_deviation_db)
    while held.window.deviation_db > last_db:
        held = _next(
            reporter, held, wanted_db, max(held.window.deviation_db / NARROWING, last_db), rng
        )
    return held


def _walked(reporter: Reporter, steps: int) -> Held:
    """The wide window after some steps up, or down if negative. All reports share these."""
    held: Held | None = RECENT_ARRAYS.get((reporter, steps))
    if held is not None:
        return held
    rng = np.random.default_rng([1, abs(steps)])
    if steps:
        direction = 1 if steps > 0 else -1
        before = _walked(reporter, steps - direction)
        mean_db = before.mean_db + direction * STRIDE * float(before.report_db.std())
        held = _next(reporter, before, mean_db, before.window.deviation_db, rng)
    else:
        modes = eigenmodes_of(reporter.law, reporter.layers, points=1)
        gaussian = TiltedGaussian.of(reporter.law, modes, instants=1)
        amplitudes = gaussian.draw(CHANNELS, rng)
        report_db = reporter.report_db(amplitudes)
        scores = Scores(np.zeros(CHANNELS), np.ones(CHANNELS))
        population = Population.of(amplitudes, scores, gaussian, report_step=FIRST_STEP)
        plain = Held(population, Window(0.0, math.inf), report_db)
        held = _next(reporter, plain, plain.mean_db, float(report_db.std()), rng)
    RECENT_ARRAYS.put((reporter, steps), held, held.population.amplitudes.nbytes)
    return held


def _next(
    reporter: Reporter, held: Held, mean_db: float, deviation_db: float, rng: np.random.Generator
) -> Held:
    """The channels in a window of `deviation_db`, which is placed to give the mean `mean_db`."""
    # Where the reports' density has the log slope g, a window's centre lies g σ² below the mean.
    log_slope = (held.mean_db - held.window.centre_db) / held.window.deviation_db**2
    rarity = held.rarity - log_slope * (mean_db - held.mean_db)
    before = held.window.log_weight(held.report_db)
    for _ in range(_PLACING_STEPS):
        window = Window(mean_db - log_slope * deviation_db**2, deviation_db)
        weights = softmax(window.log_weight(held.report_db) - before)
        reached_db = float(weights @ held.report_db)
        log_slope += (reached_db - mean_db) / float(weights @ (held.report_db - reached_db) ** 2)

    scores = Scores(window.log_weight(held.report_db), np.ones(CHANNELS))
    population = replace(held.population, scores=scores).take(resampled(weights, CHANNELS, rng))
    population = population.moved(partial(_scores, reporter, window), MOVES, rng)
    return Held(population, window, reporter.report_db(population.amplitudes), float(rarity))


def _scores(reporter: Reporter, window: Window, amplitudes: Singles) -> Scores:
    log_weight = window.log_weight(reporter.report_db(amplitudes))
    return Scores(log_weight, np.ones_like(log_weight))
