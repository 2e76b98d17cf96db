"""The weighted channels of wideband checks, against closed forms and plain draws from the taps."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from harqopt.analytics.channel import Combining
from harqopt.analytics.fading.tdl.antennas import Antennas
from harqopt.analytics.fading.tdl.law import Band, SinrReport, Tdl
from harqopt.analytics.fading.tdl.profiles import flat_profile, tdl_profile
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.receivers.mmse import mmse_sinr
from harqopt.analytics.receivers.report_average import ReportAverage
from harqopt.analytics.sampling.bit_level.experiment import Experiment
from harqopt.analytics.sampling.bit_level.surrogate import Surrogate
from harqopt.analytics.sampling.bit_level.taps.channels import Channels
from harqopt.analytics.sampling.bit_level.taps.measure import (
    WidebandCase,
    outage_on_the_link,
    wideband_readings,
)
from harqopt.analytics.sampling.bit_level.taps.quick_mmse import quick_sinr
from harqopt.analytics.sampling.bit_level.taps.reports import ReportedChannels
from harqopt.analytics.sampling.bit_level.taps.splitting import SplitChannels
from harqopt.analytics.sampling.bit_level.taps.walk import standard_walk

RISK = 1e-3


def ideal_reading(case, packets=400, negligible=0.0, seed=0):
    last, rng = np.eye(case.law.rounds)[-1], np.random.default_rng(seed)
    return next(wideband_readings(case, IdealModem(), last, negligible, [packets], rng))


def assert_measures(reading, truth, within=0.15):
    low, high = reading.interval(RISK)
    assert low < truth < high
    assert reading.deviation < within * truth


def diversity_case(snr, antennas=4):
    """Under Chase, two independent rounds add up to a gamma variable of twice the antennas."""
    law = Tdl(flat_profile(), Band(), Antennas(antennas), 2, rho=0.0)
    case = WidebandCase(law, np.full(2, snr), TransportFormat(1.0), Combining.CHASE)
    return case, special.gammainc(2 * antennas, 1 / snr)


@pytest.mark.parametrize("layers", [1, 2, 3, 4])
def test_the_quick_equaliser_inverts_as_linear_algebra_does(layers):
    rng = np.random.default_rng(0)
    channel = rng.standard_normal((3, 4, layers, 14), np.float32).view(np.complex64)
    snr = np.geomspace(0.1, 1e3, 7)
    h = np.moveaxis(channel, -1, 1).astype(complex)
    inverse = np.linalg.inv(
        np.eye(layers) + snr[:, None, None] / layers * h.conj().swapaxes(2, 3) @ h
    )
    expected = 1 / np.einsum("pnjj->pjn", inverse).real - 1
    np.testing.assert_allclose(quick_sinr(channel, snr), expected, rtol=1e-4)
    np.testing.assert_allclose(mmse_sinr(channel, snr), expected, rtol=1e-4)


def test_the_coordinates_give_the_sinrs_that_the_taps_give():
    law = Tdl(tdl_profile("tdl-d", 1000), Band(12, 120), Antennas(3, "medium"), 2, doppler=0.1)
    channels, rng, snr = Channels(law, 2), np.random.default_rng(0), np.array([30.0, 10.0])
    own = channels.sinr(standard_walk(channels.dimensions).draw(3000, rng), snr, in_full=True)
    plain = law.draw_sinr(snr, 2, 3000, rng)
    for feature in (
        lambda sinr: sinr[1, 3, 1],
        lambda sinr: sinr[0, 5, 0] / sinr[1, 5, 0],
        lambda sinr: sinr[0, 0, 0] / sinr[0, 2, 0],
        lambda sinr: sinr[0, 0, 0] / sinr[0, 0, 1],
    ):
        assert stats.ks_2samp(feature(own), feature(plain)).pvalue > RISK


@pytest.mark.parametrize("snr", [0.3, 1.3])
def test_a_rare_outage_is_found(snr):
    case, truth = diversity_case(snr)
    assert 1e-6 < truth < 0.1
    assert_measures(ideal_reading(case), truth)


def test_the_errors_are_as_large_as_the_scatter():
    case, truth = diversity_case(4.0, antennas=2)
    readings = [ideal_reading(case, 64, seed=seed) for seed in range(16)]
    values = np.array([reading.value for reading in readings])
    claimed = np.sqrt(np.mean([reading.deviation**2 for reading in readings]))
    assert 0.6 < values.std(ddof=1) / claimed < 1.5
    assert abs(values.mean() - truth) < 3.5 * claimed / np.sqrt(len(values))


def test_a_negligible_outage_is_bounded_and_not_taken_for_none():
    case, truth = diversity_case(30.0)
    _, high = ideal_reading(case, negligible=1e-3).interval(RISK)
    assert truth < 1e-8 < high < 1e-4


def test_a_surrogate_that_is_blind_to_a_layer_biases_nothing():
    law = Tdl(flat_profile(), Band(), Antennas(2, "medium-a"), 1)
    case = WidebandCase(law, np.array([100.0]), TransportFormat(2.0, layers=2))
    rng, ideal = np.random.default_rng(0), IdealModem()
    truth = case.undecoded(ideal, law.draw_sinr(case.snr, 2, 100_000, rng)).mean()
    blind = Surrogate(lambda sinr: case.undecoded(ideal, sinr[:, :, [0, 0]]))
    source = SplitChannels(Channels(law, 2), case.snr, np.ones(1), 0.0, rng)
    experiment = Experiment([source], partial(case.played_by, ideal), np.ones(1), rng)
    assert_measures(next(experiment.readings(blind, [2000])), truth)


@pytest.mark.parametrize(("k_factor", "report_db"), [(0.0, 0.0), (0.0, 25.0), (5.0, 9.0)])
def test_an_outage_given_a_flat_report_is_noncentral_chi_square(k_factor, report_db):
    """With one antenna and a line of sight the phase of the report matters, and is integrated."""
    report = SinrReport(report_db, mean_snr_db=10.0, delay=0.04)
    law = Tdl(flat_profile(k_factor), Band(), Antennas(1), 1, report=report)
    kept, scattered = special.j0(2 * np.pi * report.delay), 1 / (1 + k_factor)
    reported = 10 ** (report_db / 20 - 0.5) * np.exp(2j * np.pi * np.arange(400) / 400)
    sight = np.sqrt(1 - scattered)
    chance = special.softmax(-(np.abs(reported - sight) ** 2) / scattered)
    half_variance = scattered * (1 - kept**2) / 2
    mean = np.abs(sight + kept * (reported - sight))
    needed = (chance @ mean - 2.3 * np.sqrt(half_variance) * (1 if report_db else 0.5)) ** 2
    truth = chance @ stats.ncx2.cdf(needed / half_variance, 2, mean**2 / half_variance)
    case = WidebandCase(law, np.array([5.0]), TransportFormat(np.log2(1 + 5 * needed)))
    assert_measures(ideal_reading(case), truth)


@pytest.mark.parametrize("average", ReportAverage)
def test_channels_given_a_report_are_those_that_rejection_keeps(average):
    plain = Tdl(tdl_profile("tdl-a", 300), Band(6, 240), Antennas(2, "medium-a"), 1)
    rng, snr = np.random.default_rng(0), np.array([10.0])
    drawn = plain.draw_sinr(snr, 2, 20_000, rng)[0]
    reports_db = 10 * np.log10(average.of(drawn))
    report_db = np.quantile(reports_db, 0.85)
    kept = drawn[..., np.abs(reports_db - report_db) < 0.2]

    channels = Channels(replace(plain, report=SinrReport(report_db, 10.0, 0.0, average)), 2)
    reported = ReportedChannels(channels, rng)
    sinr = channels.sinr(reported.scaled(reported.draw(4000)[0])[0], snr, in_full=True)[0]
    np.testing.assert_allclose(10 * np.log10(average.of(sinr)), report_db, atol=0.01)
    own, expected = (np.log(each).std(axis=(0, 1)) for each in (sinr, kept))
    assert own.mean() == pytest.approx(expected.mean(), rel=0.035)


def test_a_low_report_also_comes_from_layers_that_interfere():
    """Nearly singular channels give a low report at ordinary power. A tilt alone misses them."""
    plain, rng = Tdl(flat_profile(), Band(), Antennas(2), 1), np.random.default_rng(0)
    drawn = plain.response(plain.draw_taps(2, 400_000, rng))[0]
    reports_db = 10 * np.log10(ReportAverage.HARMONIC.of(mmse_sinr(drawn, 10.0)))
    kept = drawn[..., np.abs(reports_db) < 0.2]

    report = SinrReport(0.0, 10.0, 0.0, ReportAverage.HARMONIC)
    reported = ReportedChannels(Channels(replace(plain, report=report), 2), rng)
    own = reported.channels.response(reported.scaled(reported.draw(60_000)[0])[0], 1)
    powers = [np.median((np.abs(each) ** 2).mean(axis=(0, 1, 2))) for each in (own, kept)]
    assert powers[0] == pytest.approx(powers[1], rel=0.1)
    # The report rises faster with the power of a lopsided channel, which makes that one rarer.
    lopsided = [np.mean(np.ptp(np.log(mmse_sinr(each, 10.0)), axis=1) > 2) for each in (own, kept)]
    assert lopsided[0] == pytest.approx(lopsided[1], rel=0.2)


@pytest.mark.parametrize(
    ("profile", "correlation", "snr_db", "share_below"),
    [("tdl-e", "medium", 20.0, 0.8), ("tdl-c", "high", 20.0, 0.9)],
)
def test_a_high_report_of_correlated_layers_is_drawn_without_a_runaway_tilt(
    profile, correlation, snr_db, share_below
):
    """More of a line of sight, or of the strongest components alone, does not raise the report."""
    plain = Tdl(tdl_profile(profile, 246), Band(12, 720), Antennas(4, correlation), 1)
    rng, snr, average = np.random.default_rng(0), np.array([10 ** (snr_db / 10)]), ReportAverage.LOG
    drawn = plain.draw_sinr(snr, 3, 6000, rng, 12)[0]
    reports_db = 10 * np.log10(average.of(drawn))
    report_db = float(np.quantile(reports_db, share_below))
    kept = drawn[..., np.abs(reports_db - report_db) < 0.15]

    channels = Channels(replace(plain, report=SinrReport(report_db, snr_db, 0.0, average)), 3)
    reported = ReportedChannels(channels, rng)
    y, family = reported.draw(1000)
    assert len(set(family)) > 30
    sinr = channels.sinr(reported.scaled(y)[0], snr, in_full=True)[0]
    own, expected = (np.log(each).std(axis=(0, 1)).mean() for each in (sinr, kept))
    assert own == pytest.approx(expected, rel=0.08)


def test_a_report_that_only_the_weakest_paths_can_give_is_met_at_a_bounded_power():
    """This report is 8 dB above the highest of 500, and the strongest components saturate below."""
    report = SinrReport(8.3, 20.0, 0.0, ReportAverage.HARMONIC)
    law = Tdl(tdl_profile("tdl-c", 246), Band(12, 720), Antennas(4, "high"), 1, report=report)
    reported = ReportedChannels(Channels(law, 3), np.random.default_rng(0))
    scaled, _ = reported.scaled(reported.draw(200)[0])
    sinr = reported.channels.sinr(scaled, np.array([100.0]), in_full=True)[0]
    np.testing.assert_allclose(10 * np.log10(report.average.of(sinr)), 8.3, atol=0.05)
    assert (np.abs(scaled) ** 2).mean() < 1e4


def test_related_draws_widen_the_interval_of_a_report_that_is_hard_to_draw():
    law = Tdl(tdl_profile("tdl-a", 300), Band(6, 240), Antennas(2, "medium"), 1)
    law = replace(law, report=SinrReport(25.0, 10.0, 0.1, ReportAverage.LOG))
    case = WidebandCase(law, np.array([10.0]), TransportFormat(7.0, layers=2))
    _, high = ideal_reading(case, 96, negligible=1e-3).interval(RISK)
    assert 1e-5 < high < 1e-2
    reading = ideal_reading(replace(case, transport_format=TransportFormat(8.2, layers=2)), 96)
    assert reading.deviation > 0.3 * reading.value > 0


def test_the_link_agrees_with_an_independent_one():
    """That link measured these outages for index 4 of nr-mcs-64qam, within 4%."""
    law = Tdl(tdl_profile("tdl-b", 100), Band(192, 30), Antennas(2), 2, doppler=0.8)
    transport_format = TransportFormat(2 * 308 / 1024, 4, 2, 1432, 16 * 144, 1, 192)
    case = WidebandCase(law, np.full(2, 10**-0.08), transport_format)
    outage, error, packets = outage_on_the_link(case, np.random.default_rng(0))
    expected = np.array([0.106, 1.03e-4])
    assert (np.abs(outage - expected) < 3.5 * np.hypot(error, 0.04 * expected)).all()
    assert (error < [0.2, 0.1] * outage).all()
    assert packets < 2000
