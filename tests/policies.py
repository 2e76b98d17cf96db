"""Small policies that several tests read, as fixtures."""

import pytest

import harqopt


@pytest.fixture(scope="session")
def several():
    """Four tables; the weak relay makes their indices fall as well as rise."""
    return harqopt.build_policy(
        snr_db=[8, 13],
        m=[2, 6],
        rho=0.3,
        gain_sr_db=2,
        gain_rd_db=-20,
        outage_target=[0.05, 0.01],
        rate_set="lte-cqi",
    )


@pytest.fixture(scope="session")
def single():
    """One monotone table, which starts without a rate."""
    return harqopt.build_policy(
        snr_db=[-12, 12], m=2, rho=0.5, outage_target=0.02, rate_set="nr-mcs-64qam", monotone=True
    )


@pytest.fixture
def files(tmp_path, several, single):
    several.save(tmp_path / "several.json")
    single.save(tmp_path / "single.json")


@pytest.fixture(scope="session")
def controller():
    """A narrow adaptive policy, with every kind of limit, and indices that start at 1."""
    return harqopt.build_policy(
        rate_set="lte-cqi",
        adaptive=True,
        rtt_ms=4,
        report_age_ms=8,
        rounds=3,
        outage_target=0.01,
        first_outage_target=0.4,
        max_mean_rounds=1.5,
        max_rate_index=12,
        nack_error=0.002,
        snr_db=[8, 16],
        m=[1, 1.5],
        doppler_hz=[10, 50],
        jobs=1,
    )
