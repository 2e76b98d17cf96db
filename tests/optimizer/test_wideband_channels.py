"""The channels that TDL fading and antennas resolve to."""

import math

import numpy as np
import pytest

import harqopt
from harqopt.analytics.fading.tdl.antennas import CORRELATIONS, Antennas
from harqopt.analytics.fading.tdl.law import Band, SinrReport, Tdl
from harqopt.analytics.fading.tdl.profiles import flat_profile, tdl_profile
from harqopt.analytics.receivers.report_average import ReportAverage
from harqopt.optimizer.channels import channel_of, groups, in_motion
from harqopt.results.modem import mcs_of
from harqopt.scenarios import load_scenarios
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import ANTENNA_CORRELATIONS, REPORT_AVERAGES
from harqopt.scenarios.link.options import Choices, FadingKind, LinkOptions, ModemKind

MOTION = {"doppler_hz": 50, "rtt_ms": 4}
REPORT = {"report_snr_db": 8.1, "report_age_ms": 2}


def batch_of(choices, **fields):
    fields = {"snr_db": 5.3, "rounds": 2, "outage_target": 0.1} | fields
    return load_scenarios(None, fields, choices=choices).batch()


def test_the_fields_and_the_numerics_have_the_same_names():
    assert tuple(CORRELATIONS) == ANTENNA_CORRELATIONS
    assert tuple(ReportAverage) == REPORT_AVERAGES


@pytest.mark.parametrize("fading", [kind for kind in FadingKind if kind.is_tdl])
def test_each_profile_has_the_delay_spread_that_is_checked(fading):
    spread = {"delay_spread_ns": 200} if fading.takes_delay_spread else {}
    batch = batch_of(Choices(fading=fading), prbs=4, scs_khz=15, **MOTION, **spread)
    profile = channel_of(batch.setup()).sd.tdl(0).profile
    delays = np.array(profile.delays_ns)
    variance = np.dot(profile.powers, delays**2) - np.dot(profile.powers, delays) ** 2
    assert math.sqrt(variance) == pytest.approx(batch.delay_spread_ns[0], rel=0.1)


def test_the_law_of_a_cell_with_a_report():
    fields = {"delay_spread_ns": 100, "bandwidth_mhz": 20, "scs_khz": 30, "rx_antennas": 4}
    fields |= {"antenna_correlation": "medium", "report_average": "log", "gain_sd_db": 1}
    batch = batch_of(Choices(fading="tdl-b"), source_power_db=3, **fields, **MOTION, **REPORT)
    link = channel_of(batch.setup()).sd
    report = SinrReport(8.1, 6.3, 0.1, ReportAverage.LOG)
    profile, antennas = tdl_profile("tdl-b", 100), Antennas(4, "medium")
    assert link.tdl(0) == Tdl(profile, Band(612, 30), antennas, 2, 0.2, report=report)
    assert link.snr == pytest.approx(10**0.93)


@pytest.mark.parametrize(("modem", "symbols"), [("nr", 51 * 144), ("ideal", 0)])
def test_a_packet_without_prbs_fills_its_carrier(modem, symbols):
    choices = Choices(modem, "tdla30", "nr-mcs-64qam-lowse")
    batch = batch_of(choices, bandwidth_mhz=20, scs_khz=30, **MOTION)
    mcs = mcs_of(batch.setup(), batch.link_options.rate_set, np.array([0]))
    assert (mcs.subcarriers.item(), mcs.symbols.item()) == (612, symbols)
    assert next(groups(batch)).eligibility.fitting.all()


def test_layers_on_a_flat_channel_keep_its_correlation_and_line_of_sight():
    batch = batch_of(Choices(), rx_antennas=2, layers=2, rho=0.25, rice_k_db=10)
    channel = channel_of(batch.setup())
    assert channel.sd.tdl(0) == Tdl(flat_profile(10), Band(), Antennas(2), 2, rho=0.25)
    moving = in_motion(channel, [np.array([0.2])]).sd.tdl(0)
    assert (moving.rho, moving.doppler) == (None, 0.2)


@pytest.mark.parametrize(
    "link", [{"rho": 0.5}, {"fading": "jakes"} | MOTION, MOTION | REPORT], ids=str
)
def test_independent_antennas_multiply_the_order_and_the_snr(link):
    fields = {"rounds": 2, "rate": 4, "jobs": 1} | link
    found = harqopt.outage(snr_db=3, m=1.5, rx_antennas=4, **fields)
    expected = harqopt.outage(snr_db=3 + 10 * math.log10(4), m=6, **fields)
    assert found.outage.item() == pytest.approx(expected.outage.item(), rel=0.02, abs=0)


def test_the_combined_link_is_that_of_the_antennas_drawn_one_by_one():
    law = Tdl(flat_profile(), Band(), Antennas(3), rounds=2, rho=0.5)
    sinr = law.draw_sinr(np.ones(2), 1, 50_000, np.random.default_rng(0))
    drawn = (np.log2(1 + sinr).sum(axis=0) < 3).mean()
    found = harqopt.outage(snr_db=0, rx_antennas=3, rho=0.5, rounds=2, rate=3, jobs=1)
    assert found.outage.item() == pytest.approx(drawn, rel=0.04, abs=0)


def test_antennas_without_fading_only_add_their_snrs():
    link = channel_of(batch_of(Choices(fading="none"), snr_db=0, rx_antennas=8).setup()).sd
    assert link.snr == pytest.approx(8)


def test_only_the_rows_with_a_line_of_sight_need_the_antennas_paths():
    given = {"snr_db": [5.0], "rho": [0.5], "rx_antennas": [2.0], "rice_k_db": [np.nan, 6.0]}
    link_options = LinkOptions(ModemKind.NR)
    batch = Batch(2, {name: np.array(values) for name, values in given.items()}, link_options)
    links = [channel_of(batch.take(rows).setup()).sd for rows in batch.alike_rows()]
    assert [(link.is_wideband, link.m.item()) for link in links] == [(False, 2), (True, 1)]
