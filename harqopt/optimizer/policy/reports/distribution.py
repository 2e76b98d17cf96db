"""How often each report occurs in a scenario, in cells of 0.1 dB.

A scheduler sees the true report plus a steady bias and Gaussian noise, all in dB. On a flat link
the true report has a gamma or a noncentral chi-square law. On a wideband link it is sampled.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import chndtr, gammainc, ndtr, softmax

from harqopt._arrays import FloatArray
from harqopt.analytics.fading.jakes import Jakes
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.optimizer.channels import channel_of
from harqopt.optimizer.models import sampled_reports
from harqopt.results.policy import PolicyScenario, Propagation
from harqopt.results.policy.table import STEPS_PER_DB

# The reports that are left out at either end are this share of the tightest limit. They count as
# lost, so a larger share would cost throughput, and a smaller one more samples.
TAIL_SHARE = 1e-3
# They are never more than this share of all reports, for the sake of the throughput.
MAX_TAIL = 1e-5
# A flat link's reports are sought from this far below their mean to this far above it.
FLAT_RANGE_DB = (-320, 25)
# A wideband link's reports come from this many independent runs, whose spread gives the error.
RUNS = 12
STANDARD_ERRORS = 3.0
# Below its cells, the density falls as it does between these multiples of the first cell's.
_SLOPE_BETWEEN = (10, 1000)
# Given a noisy report, true ones more than this many deviations below it are ignored.
_MAX_DEVIATIONS = 6


@dataclass(frozen=True, eq=False)
class ReportDistribution:
    """The true reports of one scenario, and the noise with which they are seen.

    Attributes:
        first_step: where the first cell starts, in tenths of a dB.
        runs: the probability of each cell, (runs, cells). An exact law has one run.
        beyond: the probability of the reports that are in no cell.
    """

    first_step: int
    runs: FloatArray
    beyond: float
    noise_db: float

    @cached_property
    def probability(self) -> FloatArray:
        return np.asarray(self.runs.mean(axis=0))

    @cached_property
    def centres_db(self) -> FloatArray:
        return (self.first_step + 0.5 + np.arange(self.runs.shape[1])) / STEPS_PER_DB

    def seen_in_rows(self, thresholds_db: FloatArray, bias_db: float = 0.0) -> FloatArray:
        """The probability (rows, cells) that each cell's report is seen in each row of a table.

        `thresholds_db` are those of all rows but the first. The end rows have no outer ends.
        """
        distance_db = thresholds_db[:, None] - (self.centres_db + bias_db)
        if self.noise_db:
            below = ndtr(distance_db / self.noise_db)
        else:
            below = np.clip(distance_db * STEPS_PER_DB + 0.5, 0, 1)
        return np.asarray(np.diff(below, axis=0, prepend=0, append=1))

    def error_of_mean(self, values: FloatArray) -> FloatArray:
        """The error (k,) that sampling the reports puts in the mean of `values`, (cells, k)."""
        if len(self.runs) == 1:
            return np.zeros(values.shape[1])
        spread = (self.runs @ values).std(axis=0, ddof=1)
        return np.asarray(STANDARD_ERRORS * spread / math.sqrt(len(self.runs)))

    def given_seen(self, seen_db: float) -> tuple[FloatArray, FloatArray]:
        """The centres of the cells that a noisy report may come from, and their probabilities.

        A report can be seen anywhere, so the density is continued below its cells, along its slope.
        Above them it is cut off, which takes a very high report for a lower true one.
        """
        reach_db = self.centres_db[0] - seen_db + _MAX_DEVIATIONS * self.noise_db
        steps = np.arange(-max(math.ceil(reach_db * STEPS_PER_DB), 0), 0)
        centres_db = np.r_[self.centres_db[0] + steps / STEPS_PER_DB, self.centres_db]
        with np.errstate(divide="ignore"):
            log_density = np.log(self.probability)
        log_density = np.r_[log_density[0] + self._lower_slope * steps, log_density]
        # A cell is as wide as a noise of this variance, which keeps a tiny noise from vanishing.
        variance = self.noise_db**2 + 1 / (12 * STEPS_PER_DB**2)
        return centres_db, softmax(log_density - (centres_db - seen_db) ** 2 / (2 * variance))

    @cached_property
    def _lower_slope(self) -> float:
        """By how much the logarithm of the density rises over one of the lowest cells."""
        cumulative = self.probability.cumsum()
        low, high = np.searchsorted(cumulative, cumulative[0] * np.array(_SLOPE_BETWEEN))
        high = min(max(high, low + 1), len(cumulative) - 1)
        return float(np.log(cumulative[high] / cumulative[low]) / (high - low))


def distribution_of(scenario: PolicyScenario) -> ReportDistribution:
    """The reports of a scenario, as far into their tails as its limits need."""
    limits = scenario.limits
    tightest = min(limits["outage_target"], limits.get("first_outage_target", 1))
    return _distribution(scenario.propagation, min(TAIL_SHARE * tightest, MAX_TAIL))


def _distribution(model: Propagation, tail: float) -> ReportDistribution:
    link = channel_of(model.setup(0.0)).sd
    if link.is_wideband:
        first_step, runs = _sampled(_at_the_report(link.tdl(0)), model.layers, tail)
    else:
        law = link.law(0)
        assert isinstance(law, Jakes)
        first_step, runs = _exact(law)
    probability = runs.mean(axis=0)
    is_kept = (probability.cumsum() > tail) & (probability[::-1].cumsum()[::-1] > tail)
    start, last = np.flatnonzero(is_kept)[[0, -1]]
    beyond = float(probability[~is_kept].sum())
    kept = runs[:, start : last + 1]
    return ReportDistribution(first_step + int(start), kept, beyond, model.report_noise_db)


def _exact(law: Jakes) -> tuple[int, FloatArray]:
    """The first step and the one run of a flat link, from its law given a report of 0 dB."""
    assert law.report is not None
    mean_db = -10 * math.log10(law.report.gain)
    first_step, last_step = (round((mean_db + end_db) * STEPS_PER_DB) for end_db in FLAT_RANGE_DB)
    edges_db = np.arange(first_step, last_step + 1) / STEPS_PER_DB
    gain, k = 10 ** ((edges_db - mean_db) / 10), law.k_factor
    below = chndtr(2 * (1 + k) * gain, 2, 2 * k) if k else gammainc(law.m, law.m * gain)
    return first_step, np.maximum(np.diff(below), 0)[None]


def _at_the_report(law: Tdl) -> Tdl:
    """The law without what has no effect on the report, so that more scenarios share its draws."""
    assert law.report is not None
    return replace(law, rounds=1, doppler=0.0, report=law.report._replace(delay=0.0))


@lru_cache(maxsize=64)
def _sampled(law: Tdl, layers: int, tail: float) -> tuple[int, FloatArray]:
    """The first step and the runs of a wideband link."""
    draws = [sampled_reports(law, layers, tail, np.random.default_rng(run)) for run in range(RUNS)]
    reports_db, weights = np.array(draws).transpose(1, 0, 2)
    steps = np.floor(reports_db * STEPS_PER_DB).astype(np.int64)
    cells = steps - steps.min()
    runs = [np.bincount(*run, cells.max() + 1) for run in zip(cells, weights, strict=True)]
    return int(steps.min()), np.array(runs)
