"""The model's error on the link, for setups and fades that were not fitted.

The error is the mean SNR that the model needs for the link's outage, less the link's: a negative
one is optimistic. Fades are drawn by importance. The link plays those on which it is likeliest to
differ from the model, and the weighted differences correct the model's outage without bias.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from harqopt._arrays import FloatArray
from harqopt.analytics.modems.nr_calibration import Calibration
from harqopt.analytics.modems.nr_model import undecoded
from harqopt.analytics.nr_link import play
from tools.calibration.setups import Setup, draw_setup, log_uniform

DRAWS = 8192
SCALES = 12  # of the faded rounds' mean, from 1 down to the deepest fade that matters
FADED_SHARES = np.array([1.0, 0.5])  # each round of a draw is faded with one of these chances
# A draw is played the more often, the more the model's chance changes within so many dB of it.
BANDS_DB = {0.4: 1.0, 1.5: 0.3, 6.0: 0.03}
BLIND_SHARE = 0.1  # of the packets are chosen without the model
TRIAL_BITS = 8e6  # sent in one trial, within the next two limits
LEAST_PACKETS, MOST_PACKETS = 200, 3000
UNFADED_SHARE, SEGMENTED_SHARE, TWO_LEVEL_SHARE = 0.12, 0.08, 0.25
UNFADED_LOSSES = 30  # that a trial without fading expects
SNR_RANGE_DB = (-45.0, 160.0)


@dataclass(frozen=True)
class Trial:
    """One comparison. `m` is infinite without fading; `noise_db` is the error's standard error."""

    setup: Setup
    m: float
    target: float
    snr_db: float
    error_db: float
    noise_db: float


def run_trial(seed: int, calibration: Calibration) -> Trial:
    """Draw a setup, a channel and a target, and play the link where the model meets the target."""
    rng = np.random.default_rng([2, seed])
    setup = draw_setup(rng, segmented=rng.random() < SEGMENTED_SHARE)
    transport = setup.transport
    affordable = TRIAL_BITS / (setup.rounds * (200 + setup.block_bits / setup.code_rate))
    packets = int(np.clip(affordable, LEAST_PACKETS, MOST_PACKETS))
    if rng.random() < UNFADED_SHARE:
        m, target = math.inf, log_uniform(rng, min(UNFADED_LOSSES / (8 * affordable), 0.2), 0.2)
        gain, weight, packets = np.ones((setup.rounds, 1)), np.ones(1), int(UNFADED_LOSSES / target)
    else:
        m = log_uniform(rng, 0.5, 50 if rng.random() < 0.4 else 4)
        target = log_uniform(rng, 1e-6, 0.2)
        gain, weight = _fades(m, setup.rounds, target, rng)
        if setup.rounds > 1 and rng.random() < TWO_LEVEL_SHARE:  # a relay takes over
            gain[rng.integers(1, setup.rounds) :] *= 10 ** rng.uniform(-0.5, 2)

    def chance(snr_db: float) -> FloatArray:
        snr = gain * 10 ** (snr_db / 10)
        return np.asarray(undecoded(transport, snr, chase=setup.chase, calibration=calibration)[-1])

    def needed_db(outage: float) -> float:
        return _crossing(lambda snr_db: float(weight @ chance(snr_db)), outage)

    snr_db = needed_db(target)
    doubt = sum(
        share * (chance(snr_db - db) - chance(snr_db + db)) for db, share in BANDS_DB.items()
    )
    guided, blind = weight * np.sqrt(np.abs(doubt) * np.minimum(np.abs(doubt) * 30, 1)), weight**0.5
    choice = (1 - BLIND_SHARE) * guided / guided.sum() + BLIND_SHARE * blind / blind.sum()
    chosen = rng.choice(len(weight), packets, p=choice)
    lost = play(transport, gain[:, chosen] * 10 ** (snr_db / 10), rng, chase=setup.chase)
    differences = (
        ((lost == setup.rounds) - chance(snr_db)[chosen]) * weight[chosen] / choice[chosen]
    )
    outage = max(target + differences.mean(), target / packets)
    noise = max(differences.std(), target) / math.sqrt(packets)
    matched_db = needed_db(outage)
    noise_db = matched_db - needed_db(outage + noise)
    return Trial(setup, m, target, snr_db, matched_db - snr_db, noise_db)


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


def _crossing(outage_at: Callable[[float], float], outage: float) -> float:
    """The SNR at which a falling outage has a value, or the end of the range."""

    def excess(snr_db: float) -> float:
        return math.log(max(outage_at(snr_db), 1e-300) / outage)

    low, high = SNR_RANGE_DB
    if excess(low) <= 0:
        return low
    return high if excess(high) >= 0 else float(optimize.brentq(excess, low, high, xtol=1e-3))
