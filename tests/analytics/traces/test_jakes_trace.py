"""Simulated traces have the law that they claim."""

import numpy as np
import pytest
from scipy.special import j0

from harqopt import InputError
from harqopt.analytics.traces.jakes_trace import jakes_trace


@pytest.mark.parametrize(("doppler", "m"), [(0.05, 1), (0.3, 1.5), (0.6, 1), (2.3, 0.5)])
def test_power_order_and_correlation_hold_also_where_the_spectrum_folds(doppler, m):
    gain = jakes_trace(200_000, doppler, m, np.random.default_rng(0))
    assert gain.mean() == pytest.approx(1, rel=0.03)
    assert gain.mean() ** 2 / gain.var() == pytest.approx(m, rel=0.05)
    for lag in (1, 2, 5):
        measured = np.corrcoef(gain[:-lag], gain[lag:])[0, 1]
        assert measured == pytest.approx(j0(2 * np.pi * doppler * lag) ** 2, abs=0.02)


@pytest.mark.parametrize(("doppler", "m"), [(0, 1), (0.1, 0.7)])
def test_what_has_no_jakes_form_is_refused(doppler, m):
    with pytest.raises(InputError, match="A Jakes trace needs"):
        jakes_trace(10, doppler, m, np.random.default_rng(0))
