"""The estimators' approximations, against simulation."""

import numpy as np
import pytest
from scipy.special import j0

from harqopt.analytics.fading.estimators.rounds import optimism
from harqopt.analytics.fading.estimators.samples import Samples
from harqopt.analytics.fading.jakes import Jakes
from harqopt.analytics.fading.nakagami import Nakagami


def test_the_optimism_of_a_constant_rho_is_that_of_simulated_packets():
    rng, amplitudes = np.random.default_rng(0), j0(2 * np.pi * 0.2 * np.arange(1, 4))
    planned = Nakagami(1, (amplitudes[0] ** 0.5,) * 4).draw(400_000, rng).sum(axis=0)
    true = Jakes(1, 0.2, 4).draw(400_000, rng).sum(axis=0)
    factor = np.mean(true < np.quantile(planned, 3e-3)) / 3e-3
    assert factor > 1.4
    assert optimism(amplitudes, amplitudes[0] ** 2, 1, 3e-3) == pytest.approx(factor, rel=0.1)


@pytest.mark.parametrize("window_s", [3, 1000])
def test_no_local_mean_reaches_across_a_gap(window_s):
    power = np.repeat([1.0, 100.0], 50)
    samples = Samples(np.r_[0:50, 60:110] * 1.0, power, np.array([0, 50, 100]))
    assert samples.local_mean(window_s) == pytest.approx(power)
