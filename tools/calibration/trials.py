"""The model's error on the link, for setups and fades that were not fitted.

The error is the mean SNR that the model needs for the link's outage, less the link's: a negative
one is optimistic. Fades are drawn by importance. The link plays those on which it is likeliest to
differ from the model, and the weighted differences correct the model's outage without bias.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.modems.nr.calibration import Calibration
from harqopt.analytics.modems.nr.model import undecoded
from harqopt.analytics.nr_link import play
from tools.calibration.setups import (
    Setup,
    draw_allocated_setup,
    draw_repeating_setup,
    draw_setup,
    log_uniform,
)

DRAWS = 8192
SCALES = 12  # of the faded rounds' mean, from 1 down to the deepest fade that matters
# Each round of a draw is faded with one of these probabilities.
FADED_SHARES = np.array([1.0, 0.5])
# These shares of the packets go to the draws whose probability of a loss changes within so many dB,
# and the blind share goes to any draw.
BANDS_DB, BLIND_SHARE = {0.3: 0.5, 1.0: 0.3, 4.0: 0.15}, 0.05
TRIAL_BITS = 8e6  # sent in one trial
MIN_PACKETS = 150
# Too few losses measure nothing, and would hide a pessimistic model: then the SNR is lowered.
MIN_LOSSES, RETREATS_DB = 8, (0.0, 0.3, 0.7, 1.5, 3.0)
UNFADED_SHARE, SEGMENTED_SHARE, TWO_LEVEL_SHARE = 0.12, 0.08, 0.25
REPEATING_SHARE, ALLOCATED_SHARE = 0.18, 0.15  # of the trials, beside those that are so by chance
UNFADED_LOSSES = 30  # that a trial without fading expects
UNFADED_BOOST = 25  # it may send so many times the bits of another
SNR_RANGE_DB = (-45.0, 160.0)


@dataclass(frozen=True)
class Trial:
    """One comparison. `m` is infinite without fading; `noise_db` is the error's standard error."""

    setup: Setup
    m: float
    target: float
    error_db: float
    noise_db: float


@dataclass(frozen=True)
class Case:
    """A setup, a target, and a channel given as weighted draws of the rounds' gains."""

    setup: Setup
    m: float
    target: float
    gain: FloatArray
    weight: FloatArray

    def probability(self, snr_db: float, calibration: Calibration) -> FloatArray:
        """The model's probability that each draw is lost."""
        setup = self.setup
        snr = self.gain * 10 ** (snr_db / 10)
        probability = undecoded(setup.transport, snr, chase=setup.chase, calibration=calibration)
        return np.asarray(probability[-1])

    def needed_db(self, outage: float, calibration: Calibration) -> float:
        """The mean SNR at which the model has an outage, or the end of the range."""

        def excess(snr_db: float) -> float:
            modelled = float(self.weight @ self.probability(snr_db, calibration))
            return math.log(max(modelled, 1e-300) / outage)

        low, high = SNR_RANGE_DB
        if excess(low) <= 0:
            return low
        if excess(high) >= 0:
            return high
        return float(optimize.brentq(excess, low, high, xtol=1e-3))


@dataclass(frozen=True)
class Evidence:
    """What the link did at a mean SNR: the draws played, their weights, and which were lost."""

    case: Case
    snr_db: float
    draws: IntArray
    weight: FloatArray
    is_lost: BoolArray

    def judge(self, calibration: Calibration) -> Trial:
        """The error of a model."""
        case = self.case
        packets = len(self.draws)
        probability = case.probability(self.snr_db, calibration)
        differences = (self.is_lost - probability[self.draws]) * self.weight
        outage = max(case.weight @ probability + differences.mean(), case.target / 100)
        noise = max(differences.std() / math.sqrt(packets), outage / packets)
        matched_db = case.needed_db(outage, calibration)
        noise_db = matched_db - case.needed_db(outage + noise, calibration)
        return Trial(case.setup, case.m, case.target, matched_db - self.snr_db, noise_db)


def gather_evidence(seed: int, calibration: Calibration) -> Evidence:
    """Draw a case, and play the link at the SNR where the model meets the target."""
    rng = np.random.default_rng([2, seed])
    setup = _draw_any_setup(rng)
    sent_bits = setup.block_bits / setup.transport.code_rate
    affordable = TRIAL_BITS / (setup.rounds * (200 + sent_bits))
    if rng.random() < UNFADED_SHARE:
        target = log_uniform(rng, min(UNFADED_LOSSES / (UNFADED_BOOST * affordable), 0.2), 0.2)
        case = Case(setup, math.inf, target, np.ones((setup.rounds, 1)), np.ones(1))
        packets = int(UNFADED_LOSSES / target)
    else:
        m = log_uniform(rng, 0.5, 50 if rng.random() < 0.4 else 4)
        target = log_uniform(rng, 1e-6, 0.2)
        gain, weight = _fades(m, setup.rounds, target, rng)
        if setup.rounds > 1 and rng.random() < TWO_LEVEL_SHARE:  # a relay takes over
            gain[rng.integers(1, setup.rounds) :] *= 10 ** rng.uniform(-0.5, 2)
        case = Case(setup, m, target, gain, weight)
        packets = max(int(affordable), MIN_PACKETS // setup.transport.code_blocks, 60)

    snr_db = case.needed_db(target, calibration)
    for retreat_db in RETREATS_DB:
        evidence = _play(case, snr_db - retreat_db, packets, calibration, rng)
        if evidence.is_lost.sum() >= MIN_LOSSES:
            break
    return evidence


def _draw_any_setup(rng: np.random.Generator) -> Setup:
    kind = rng.random()
    if kind < REPEATING_SHARE:
        return draw_repeating_setup(rng)
    if kind < REPEATING_SHARE + ALLOCATED_SHARE:
        return draw_allocated_setup(rng)
    return draw_setup(rng, segmented=rng.random() < SEGMENTED_SHARE)


def _play(
    case: Case, snr_db: float, packets: int, calibration: Calibration, rng: np.random.Generator
) -> Evidence:
    setup = case.setup
    choice = BLIND_SHARE * np.sqrt(case.weight) / np.sqrt(case.weight).sum()
    for band_db, share in BANDS_DB.items():
        below, above = (case.probability(snr_db + db, calibration) for db in (-band_db, band_db))
        worth = case.weight * np.sqrt(np.abs(below - above)) + 1e-300
        choice += share * worth / worth.sum()
    draws = rng.choice(len(choice), packets, p=choice)
    snr = case.gain[:, draws] * 10 ** (snr_db / 10)
    is_lost = play(setup.transport, snr, rng, chase=setup.chase) == setup.rounds
    return Evidence(case, snr_db, draws, case.weight[draws] / choice[draws], is_lost)


def _fades(
    m: float, rounds: int, target: float, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Independent Nakagami gains (rounds, DRAWS) from a mixture of deep fades, and weights."""
    scales = np.geomspace(1, special.gammaincinv(m, target / 3) / m, SCALES)
    is_faded = rng.random((rounds, DRAWS)) < rng.choice(FADED_SHARES, DRAWS)
    gain = rng.gamma(m, 1 / m, (rounds, DRAWS)) * np.where(is_faded, rng.choice(scales, DRAWS), 1)
    density = np.zeros(DRAWS)  # of the mixture, over that of the channel
    for scale in scales:
        ratio = np.exp(np.clip(m * (gain * (1 - 1 / scale) - math.log(scale)), -40, 40))
        density += sum((share * ratio + 1 - share).prod(axis=0) for share in FADED_SHARES)
    return gain, SCALES * len(FADED_SHARES) / (DRAWS * density)
