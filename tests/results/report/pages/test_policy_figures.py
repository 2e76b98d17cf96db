"""The figures on the page of a policy, and of a lookup, are those of the file."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import j0

import harqopt
from harqopt.results.policy.terms.search_gain import SearchGain
from harqopt.results.report.pages.policy.searched import gain_finding
from harqopt.results.report.wording import probability


@pytest.fixture(scope="module")
def covering():
    """One table for two targets, on a carrier of 1.44 million symbols a second."""
    study = {"snr_db": [2, 6], "rho": 0.5, "rounds": 2, "prbs": 10, "scs_khz": 15}
    return harqopt.build_policy(
        outage_target=[0.05, 0.1], cover="outage_target", rate_set="lte-cqi", jobs=1, **study
    )


@pytest.fixture
def report(tmp_path, covering, built):
    covering.save(tmp_path / "p.json")
    return built(tmp_path / "p.json")


def test_the_listing_has_each_rows_losses_and_throughput(covering, report):
    listed = pd.DataFrame(report.listings[0].rows, columns=report.listings[0].headers)
    rows = covering.to_frame()
    assert listed["worst residual BLER"].tolist() == [f"{x:.3e}" for x in rows.outage]
    assert listed["throughput_mbps"].tolist() == [f"{1.44 * ltat:.3f}" for ltat in rows.ltat]


def test_the_finding_has_the_worst_loss_beside_the_strictest_limit(covering, report):
    worst = probability(covering.to_frame().outage.max(), sampled=False)
    assert f"{worst} (limit 0.05)" in report.finding[-1]


def test_the_finding_has_the_throughput_in_mbit(report):
    mbps, _, ltat = report.finding[0].rpartition("carries ")[2].split()[:3]
    assert float(mbps) == pytest.approx(1.44 * float(ltat.lstrip("(")), rel=0.01)


def test_the_page_repeats_what_building_had_to_say(report):
    assert any("The span cuts off safe rates" in note for note in report.notes)


def test_an_inaccurate_table_is_marked_on_every_image(tmp_path, covering, built):
    tables = (replace(covering.table(), accurate=False),)
    replace(covering, tables=tables).save(tmp_path / "p.json")
    assert built(tmp_path / "p.json").conditions.startswith("Inaccurate.")


def test_a_lookups_finding_has_the_mean_rate(tmp_path, built):
    index = np.array([1, 3, 1, 1, 1])
    log = pd.DataFrame({"time_s": range(5), "snr_db": index, "rate_index": index, "rate": index})
    log.to_csv(tmp_path / "rates.csv", index=False)
    assert "1.4 bit/s/Hz on average" in built(tmp_path / "rates.csv").finding[0]


ON_REPORTS = {
    **{"snr_db": 8, "report_age_ms": 4, "rtt_ms": 4, "speed_kmh": 10, "carrier_ghz": 2},
    **{"rounds": 2, "prbs": 10, "scs_khz": 15, "rate_set": "lte-cqi", "jobs": 1},
}


def simulated(policy, noise_db=0.0, packets=400_000):
    """The throughput and the share without an MCS, from plain draws of `ON_REPORTS`."""
    rng = np.random.default_rng(0)
    doppler_hz, times_s = 10 / 3.6 * 2e9 / 299_792_458, np.array([-4e-3, 0, 4e-3])
    correlation = j0(2 * np.pi * doppler_hz * (times_s[:, None] - times_s))
    fades = rng.multivariate_normal(np.zeros(3), correlation / 2, (2, packets))
    report, first, second = 10**0.8 * (fades**2).sum(axis=0).T
    seen_db = 10 * np.log10(report) + rng.normal(0, noise_db, packets)
    rate = np.nan_to_num(policy.table().lookup(seen_db)[1])
    slots = 1 + (np.log2(1 + first) < rate)
    bits = rate * (np.log2((1 + first) * (1 + second)) >= rate)
    return bits.sum() / slots.sum(), np.mean(rate == 0)


@pytest.mark.parametrize("noise_db", [0, 2])
def test_a_table_on_reports_states_its_long_run(tmp_path, built, noise_db):
    # A fifth of the reports lie above this span, and must count too.
    policy = harqopt.build_policy(
        report_snr_db=[0, 10], outage_target=0.05, report_noise_db=noise_db, **ON_REPORTS
    )
    policy.save(tmp_path / "p.json")
    long_run, link, *_ = built(tmp_path / "p.json").finding
    assert "at 10 km/h and 2 GHz with at most 2 HARQ rounds. The channel has Rayleigh" in link
    assert "The mean SNR is 8 dB, and reports are 4 ms old." in link
    mbps, ltat, unsent = map(float, re.findall(r"\d[\d.]*", long_run))
    expected_ltat, expected_unsent = simulated(policy, noise_db)
    assert (ltat, mbps) == pytest.approx((expected_ltat, 1.44 * expected_ltat), rel=0.015)
    assert unsent / 100 == pytest.approx(expected_unsent, rel=0.015)


def test_a_table_on_average_states_its_throughput_in_mbit(tmp_path, built):
    policy = harqopt.build_policy(
        report_snr_db=[0, 10], outage_target=0.1, promise="average", **ON_REPORTS
    )
    policy.save(tmp_path / "p.json")
    carried = re.search(
        r"always sends, and carries (\S+) Mbit/s", built(tmp_path / "p.json").finding[0]
    )
    assert float(carried[1]) == pytest.approx(1.44 * simulated(policy)[0], rel=0.015)


def test_a_table_on_the_mean_says_what_it_cannot_know(report):
    _, link, unknown, _ = report.finding
    assert "has Rayleigh fading, and its rounds correlate by ρ = 0.5" in link
    assert "depend on how the mean SNR varies" in unknown


def test_a_searched_table_states_its_gain(covering):
    gain = SearchGain(0.8016, 0.7592, {}, plain_keeps_limits=False)
    sentence = gain_finding([replace(covering.table(), gain=gain)])
    assert "0.8016 bit/s/Hz, against 0.7592 with the same values in every row, which" in sentence
