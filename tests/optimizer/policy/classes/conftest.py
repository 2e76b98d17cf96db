"""Policies with classes that several tests read."""

import warnings

import pytest

import harqopt


@pytest.fixture(scope="session")
def build():
    """`build_policy` for a target of 2% and a short span, without its warnings."""

    def build(source=None, **fields):
        usual = {"rate_set": "lte-cqi", "outage_target": 0.02, "jobs": 1}
        if source is None and "report_snr_db" not in fields:
            usual["snr_db"] = [5, 10]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", harqopt.HarqoptWarning)
            return harqopt.build_policy(source, **(usual | fields))

    return build


@pytest.fixture(scope="session")
def by_rho(build):
    """Two classes for each of two orders, whose rates at 9 dB tell the classes apart."""
    return build(m=[1, 2], rho=[0.1, 0.35, 0.9], rounds=2, classes="rho", monotone=True)
