"""Trailing means against their definition."""

import numpy as np
import pytest

from harqopt.analytics.traces import trailing
from harqopt.analytics.traces.trailing import starts_by_rows, starts_by_time, trailing_mean_db


@pytest.mark.parametrize("window_s", [0.001, 0.7, 13, 1e6])
def test_it_is_the_mean_power_of_a_runs_recent_samples(window_s):
    rng, bounds = np.random.default_rng(0), np.array([0, 120, 120, 121, 300])
    run = np.repeat(np.arange(4), np.diff(bounds))
    time_s = np.cumsum(rng.exponential(0.2, 300)) - 20 * run
    snr_db = rng.normal(5, 8, 300)
    found = trailing_mean_db(snr_db, starts_by_time(time_s, window_s, bounds))
    age = time_s[:, None] - time_s
    inside = (run[:, None] == run) & (age >= 0) & (age < window_s)
    np.testing.assert_allclose(found, 10 * np.log10(inside @ 10 ** (snr_db / 10) / inside.sum(1)))


def test_a_strong_sample_drowns_no_later_one_and_a_steady_snr_stays_exact():
    snr_db = np.array([255, np.nan, np.nan, np.nan, *[1.3] * 50])
    found = trailing_mean_db(snr_db, starts_by_rows(3, np.array([0, 54])))
    np.testing.assert_array_equal(found, [255, 255, 255, np.nan, *[1.3] * 50])


@pytest.mark.parametrize("window_s", [0.7, 13])
def test_a_long_log_gives_the_same_in_pieces(monkeypatch, window_s):
    rng, bounds = np.random.default_rng(0), np.array([0, 7, 119, 120, 300])
    time_s, snr_db = np.cumsum(rng.exponential(0.2, 300)), rng.normal(5, 2, 300)

    def results():
        starts = starts_by_time(time_s, window_s, bounds)
        return starts, trailing_mean_db(snr_db, starts), trailing.lagging_db(snr_db, 3, bounds)

    whole = results()
    monkeypatch.setattr(trailing, "_PIECE_SAMPLES", 7)
    np.testing.assert_allclose(results(), whole, rtol=0, atol=1e-9)
