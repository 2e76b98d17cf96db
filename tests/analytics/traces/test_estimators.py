"""The estimators' approximations, against simulation."""

import numpy as np
import pytest
from scipy.special import j0

from harqopt.analytics.fading.jakes import Jakes
from harqopt.analytics.fading.nakagami import Nakagami
from harqopt.analytics.traces.estimators.rounds import optimism
from harqopt.analytics.traces.estimators.samples import Samples, resolution_of
from harqopt.scenarios.mobility import equivalent_rho


def test_the_optimism_of_a_constant_rho_is_that_of_simulated_packets():
    rng, amplitudes = np.random.default_rng(0), j0(2 * np.pi * 0.2 * np.arange(1, 4))
    planned = Nakagami(1, (amplitudes[0] ** 0.5,) * 4).draw(400_000, rng).sum(axis=0)
    true = Jakes(1, 0.2, 4).draw(400_000, rng).sum(axis=0)
    factor = np.mean(true < np.quantile(planned, 3e-3)) / 3e-3
    assert factor > 1.4
    assert optimism(amplitudes, amplitudes[0] ** 2, 1, 3e-3) == pytest.approx(factor, rel=0.1)


@pytest.mark.parametrize("m", [0.3, 1, 4, 50])
def test_the_safe_rho_is_safe_at_any_speed_and_any_small_target(m):
    for cycles in np.geomspace(0.002, 3, 40):
        amplitudes = j0(2 * np.pi * cycles * np.arange(1, 4))
        safe = max(equivalent_rho(np.array([cycles]), np.array([4]))[0], *amplitudes**2)
        assert max(optimism(amplitudes, safe, m, target) for target in (0.25, 1e-2, 1e-6)) < 1.02


@pytest.mark.parametrize("stray_db", [None, 3.37, -99.9])
@pytest.mark.parametrize("step_db", [0, 0.5, 2])
def test_a_stray_value_does_not_hide_the_rounding(step_db, stray_db):
    snr_db = np.random.default_rng(0).normal(0, 5, 1000)
    if step_db:
        snr_db = step_db * np.round(snr_db / step_db)
    if stray_db:
        snr_db[0] = stray_db
    assert resolution_of(snr_db) == step_db


@pytest.mark.parametrize("window_s", [3, 1000])
def test_no_local_mean_reaches_across_a_gap(window_s):
    power = np.repeat([1.0, 100.0], 50)
    samples = Samples(np.r_[0:50, 60:110] * 1.0, power, np.array([0, 50, 100]))
    assert samples.local_mean(window_s) == pytest.approx(power)
