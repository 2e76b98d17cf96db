"""From the fields as given to each link's numbers."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from harqopt.scenarios import load_scenarios
from harqopt.scenarios.mobility import equivalent_rho


def batch(**fields):
    return load_scenarios(None, {"snr_db": 10, "outage_target": 0.1} | fields).batch()


def test_defaults():
    scenarios = load_scenarios(None, {"snr_db": 10, "rho": 0.5, "outage_target": 0.1})
    one = scenarios.batch()
    assert (one.rounds[0], one.relay[0], one.chase[0], one.m[0, 0]) == (4, False, False, 1)
    assert [limit[0] for limit in one.limits.values()] == [0.1, np.inf, np.inf, np.inf, np.inf]
    assert one.used == {}
    assert tuple(map(str, scenarios.notes)) == (
        "Defaults applied: gain_sd_db = 0, m = 1, rounds = 4, combining = ir, "
        "source_power_db = 0, snr_gap_db = 0, relay = false.",
    )


def test_a_links_own_value_goes_first_and_turns_the_relay_on():
    one = batch(m=2, m_sr=3, rho=0.5, rho_sd=0.1, gain_sd_db=-3)
    assert one.relay.tolist() == [True]
    assert (one.m.tolist(), one.rho.tolist()) == ([[2, 3, 2]], [[0.1, 0.5, 0.5]])
    assert one.link_snr_db.tolist() == [[7, 10, 10]]


def test_each_row_decides_on_its_own_relay():
    cells = {"gain_sr_db": [3, None, 3, None], "relay": [None, None, False, True]}
    assert load_scenarios(
        pd.DataFrame(cells), {"snr_db": 0, "rho": 0, "outage_target": 0.1}
    ).batch().relay.tolist() == [True, False, False, True]


def test_powers_fill_the_rounds():
    some = batch(rho=0, rounds=3, source_power_db=[[2], [0, 1, 3]], relay_power_db=[9, -1, -2])
    assert some.source_power_db.tolist() == [[2, 2, 2], [0, 1, 3]]
    assert some.relay_power_db[:, 1:].tolist() == [[-1, -2], [-1, -2]]


def test_geometry():
    some = batch(rho=0, gain_sd_db=-6, relay_position=0.1, path_loss_exponent=[2, 4])
    assert_allclose(some.used["gain_sr_db_used"], [14, 34])
    assert_allclose(some.used["gain_rd_db_used"], [-5.08485, -4.16970], rtol=1e-5)
    assert_allclose(batch(rho=0, relay_position=0.5).link_snr_db, [[10, 19.0309, 19.0309]])


def test_speed_serves_the_links_without_their_own_rho():
    some = batch(speed_kmh=30, carrier_ghz=2, rtt_ms=8, rounds=[2, 1], rho_sr=0.2)
    cycles = 30 / 3.6 * 2e9 / 299_792_458 * 8e-3
    rho = float(mpmath.besselj(0, 2 * mpmath.pi * cycles) ** 2)
    assert_allclose(some.doppler_delay, cycles)
    assert_allclose(some.rho, [[rho, 0.2, rho], [0, 0.2, 0]], rtol=1e-12)
    assert_allclose(some.used["rho_used"], [rho, 0], rtol=1e-12)
    assert some.mobile[0].tolist() == [True, False, True]
    assert some.approximate.all()
    assert not batch(speed_kmh=30, carrier_ghz=2, rtt_ms=8, rho_sd=0.2).approximate.any()


@pytest.mark.parametrize("rounds", [2, 3, 4, 8, 16])
@pytest.mark.parametrize("cycles", [1e-4, 0.015, 0.1, 0.25, 0.3827, 0.4999, 0.5, 3.7, 400])
def test_rho_has_the_determinant_of_the_jakes_matrix(rounds, cycles):
    with mpmath.workdps(150):
        j0 = [mpmath.besselj(0, 2 * mpmath.pi * cycles * lag) for lag in range(rounds)]
        rows = [[j0[abs(k - j)] for k in range(rounds)] for j in range(rounds)]
        determinant, low, high = mpmath.det(rows), mpmath.mpf(0), mpmath.mpf(1)
        for _ in range(70):
            a = (low + high) / 2
            above = (1 - a) ** (rounds - 1) * (1 + (rounds - 1) * a) > determinant
            low, high = (a, high) if above else (low, a)
    rho, expected = equivalent_rho(np.array([cycles]), np.array([rounds]))[0], float(high**2)
    assert abs(rho - expected) <= 1e-8 * min(expected, 1 - expected) + 1e-15


def test_standing_still_is_full_correlation():
    assert batch(speed_kmh=[0, 1e-300], carrier_ghz=2, rtt_ms=8).rho[:, 0].tolist() == [1, 1]


def test_only_what_varies_is_pickled():
    some = batch(snr_db=np.linspace(0, 30, 1000), rho=0.5, source_power_db=[0, 1, 2, 3], relay=True)
    expected, data = some.link_snr_db, pickle.dumps(some)
    assert len(data) < 10_000
    assert (pickle.loads(data).take(np.array([999, 0])).link_snr_db == expected[[999, 0]]).all()


def test_a_report_has_its_own_age_and_jakes_fading_rounds_m_down():
    fields = {"snr_db": 10, "m": 1.9, "doppler_hz": 50, "rtt_ms": 4, "outage_target": 0.1}
    batch = load_scenarios(None, fields | {"report_snr_db": 5, "report_age_ms": 10}).batch()
    assert_allclose([batch.doppler_delay, batch.report_delay], [[0.2], [0.5]])
    assert batch.m[0, 0] == batch.used["m_used"][0] == 1.5
