"""Policies for the tests of lookups and exports."""

import pytest

import harqopt


@pytest.fixture(scope="session")
def by_rho():
    """Two tables on the mean, from 0 to 15 dB."""
    study = {"snr_db": [0, 15], "m": 2, "rho": [0.2, 0.8], "outage_target": 0.01}
    return harqopt.build_policy(rate_set="nr-mcs-64qam", jobs=1, **study)


@pytest.fixture(scope="session")
def on_reports():
    """Two monotone tables on reports, under the NR modem and with a carrier."""
    return harqopt.build_policy(
        snr_db=[5, 15],
        report_snr_db=[-6, 14],
        report_age_ms=8,
        doppler_hz=10,
        rtt_ms=4,
        rounds=2,
        outage_target=0.05,
        max_rate_index=12,
        prbs=4,
        scs_khz=30,
        rate_set="nr-mcs-64qam",
        modem="nr",
        monotone=True,
        jobs=1,
    )


@pytest.fixture
def saved(tmp_path, by_rho):
    """two.json, and p.json with its table for a rho of 0.2."""
    by_rho.save(tmp_path / "two.json")
    by_rho.save(tmp_path / "p.json", rho=0.2)
