"""The sampler against closed forms, the flat sampler, and plain draws from the taps."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.analytics.fading.jakes import Jakes, Report
from harqopt.analytics.fading.tdl.antennas import Antennas
from harqopt.analytics.fading.tdl.law import Band, SinrReport, Tdl
from harqopt.analytics.fading.tdl.profiles import flat_profile, tdl_profile
from harqopt.analytics.model import Accuracy, Mcs, TransportFormat
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.modems.nr.modem import NrModem
from harqopt.analytics.receivers.mmse import mmse_sinr
from harqopt.analytics.receivers.report_average import ReportAverage
from harqopt.analytics.sampling.model import IDEAL_PROMISE, SampledModel
from harqopt.analytics.wideband import memory, model, packet
from harqopt.analytics.wideband.curve import FIRST_TAIL_EFFORT, Curve, curve_of
from harqopt.analytics.wideband.model import WIDEBAND_PROMISE, WidebandModel
from harqopt.analytics.wideband.resolution import points_for_packets

IDEAL = WidebandModel(IdealModem())
FOUR_ANTENNAS = Tdl(flat_profile(), Band(), Antennas(4), rounds=1)


def channel_of(law, snr_db, m=1, power_db=0.0):
    link = Link.from_db(snr_db, m, 0.5, law.rounds, power_db)
    return Channel(link.under([law] * len(link)))


def free(rate, rows=1, layers=1, gap_db=0.0):
    return replace(Mcs.free([rate] * rows, gap_db), layers=np.full(rows, layers))


def forget(monkeypatch):
    curve_of.cache_clear()
    monkeypatch.setattr(memory.RECENT_ARRAYS, "_entries", type(memory.RECENT_ARRAYS._entries)())


def test_a_whole_curve_is_that_of_maximum_ratio_combining():
    snr_db = np.array([-4.0, -1.3, 2.1, 7.7, 13.0, 17.2])
    outage = IDEAL.outage(channel_of(FOUR_ANTENNAS, snr_db + 1), free(2, 6, gap_db=1), Accuracy())
    truth = stats.gamma.cdf(3 / 10 ** (snr_db / 10), 4)
    assert truth[-1] < 1e-6
    assert (np.abs(outage.probability[:, 0] - truth) < 1.3 * outage.error[:, 0]).all()
    assert (outage.error[:, 0] < 0.16 * truth).all()
    assert WIDEBAND_PROMISE.is_kept_by(outage).all()


@pytest.mark.parametrize("outage_at_0_db", [0.045, 0.06, 0.955])
def test_a_steep_curve_is_not_smeared_toward_an_snr_where_all_draws_agree(outage_at_0_db):
    k_factor, antennas = 300, 8
    law = Tdl(flat_profile(k_factor), Band(), Antennas(antennas), rounds=1)
    gain = stats.ncx2(2 * antennas, 2 * antennas * k_factor, scale=0.5 / (k_factor + 1))
    needed, snr_db = gain.ppf(outage_at_0_db), np.linspace(-0.6, 0.6, 13)
    near_a_target = Accuracy(None, lambda _, found: np.abs(found.probability - 0.01) / 2 + 8e-4)
    mcs = free(np.log2(1 + needed), len(snr_db))
    for accuracy in (near_a_target, Accuracy()):
        outage = IDEAL.outage(channel_of(law, snr_db), mcs, accuracy)
        truth = gain.cdf(needed / 10 ** (snr_db / 10))
        assert (np.abs(outage.probability[:, 0] - truth) < 1.3 * outage.error[:, 0]).all()


def test_an_outage_beyond_the_promise_is_zero_with_a_bound():
    outage = IDEAL.outage(channel_of(FOUR_ANTENNAS, 60), free(2), Accuracy())
    assert outage.probability[0, 0] == 0
    assert 0 < outage.error[0, 0] <= WIDEBAND_PROMISE.absolute


def test_a_tolerance_is_followed_below_the_promise():
    accuracy = Accuracy(None, lambda _, found: np.full_like(found.error, 1e-13))
    outage = IDEAL.outage(channel_of(FOUR_ANTENNAS, 28), free(2), accuracy)
    truth = stats.gamma.cdf(3 / 10**2.8, 4)
    assert outage.probability[0, 0] == pytest.approx(truth, rel=0.2, abs=0)


def test_a_result_depends_neither_on_earlier_requests_nor_on_the_cache(monkeypatch):
    def at(snr_db):
        return IDEAL.outage(channel_of(FOUR_ANTENNAS, snr_db), free(1), Accuracy()).probability

    forget(monkeypatch)
    first = at(6.0)
    forget(monkeypatch)
    monkeypatch.setattr(memory.RECENT_ARRAYS, "_max_bytes", 1)
    at(2.0), at(9.0)
    assert at(6.0) == first


def test_a_row_that_misses_its_aim_is_inaccurate(monkeypatch):
    monkeypatch.setattr(model, "MAX_RUNS", 1)
    law = replace(FOUR_ANTENNAS, antennas=Antennas(1))
    outage = IDEAL.outage(channel_of(law, 60), free(1), Accuracy())
    assert not WIDEBAND_PROMISE.is_kept_by(outage).any()


@pytest.mark.parametrize(
    ("antennas", "k_factor", "report_db", "snr_db"), [(2, 0, None, 9), (1, 5, -6, 12), (2, 0, 2, 3)]
)
def test_flat_channels_agree_with_the_flat_sampler(antennas, k_factor, report_db, snr_db):
    gain_db, power_db = 10 * np.log10(antennas), np.array([0, 2.0])
    report = flat_report = None
    if report_db is not None:
        report = SinrReport(snr_db + gain_db + report_db, snr_db, delay=0.1)
        flat_report = Report(10 ** (report_db / 10), 0.1)
    law = Tdl(flat_profile(k_factor), Band(), Antennas(antennas), 2, 0.1, report=report)
    flat_law = Jakes(antennas, 0.1, 2, k_factor, flat_report)
    flat_channel = channel_of(flat_law, snr_db + gain_db, antennas, power_db)

    found = IDEAL.outage(channel_of(law, snr_db, power_db=power_db), free(1.5), Accuracy())
    flat = SampledModel(IdealModem(), IDEAL_PROMISE).outage(flat_channel, free(1.5), Accuracy())
    assert 1e-7 < flat.probability[0, -1] < 1e-2
    assert (abs(found.probability - flat.probability) < 1.3 * (found.error + flat.error)).all()


@pytest.mark.parametrize(
    ("average", "layers"),
    [(ReportAverage.HARMONIC, 1), (ReportAverage.LOG, 2), (ReportAverage.LINEAR, 2)],
)
def test_a_low_report_has_the_shapes_that_rejection_finds(average, layers):
    law = Tdl(tdl_profile("tdla30"), Band(12, 480), Antennas(layers), 1)
    law = replace(law, report=SinrReport(0.0, 15, 0.03, average))
    taps = law.draw_taps(layers, 60_000 // layers, np.random.default_rng(0))
    sinr = mmse_sinr(law.response(taps), 10**1.5)
    report_db = 10 * np.log10(average.of(sinr[0]))
    wanted_db = np.quantile(report_db, 0.06)
    near = np.argsort(np.abs(report_db - wanted_db))[:800]
    information = np.log2(1 + sinr[1][..., near]).mean(axis=(0, 1))

    law = replace(law, report=law.report._replace(sinr_db=wanted_db))
    for share in (0.2, 0.8):
        rate = np.quantile(information, share)
        found = IDEAL.outage(channel_of(law, 15), free(rate, layers=layers), Accuracy())
        assert found.probability[0, 0] == pytest.approx(share, abs=0.06)


@pytest.mark.parametrize("report_db", [-60, 80])
def test_a_report_that_never_occurs_is_still_met(report_db):
    report = SinrReport(report_db, 10, delay=0.0)
    law = Tdl(tdl_profile("tdl-c", 300), Band(48, 30), Antennas(2), 1, report=report)
    rate = np.log2(1 + 10 ** (report_db / 10))
    outage = IDEAL.outage(channel_of(law, [8.0, 13.0]), free(rate, 2), Accuracy(None))
    assert outage.probability[:, 0].tolist() == pytest.approx([1, 0], abs=0.01)


@dataclass(frozen=True)
class WithFloor(IdealModem):
    def undecoded_over_band(self, sinr, transport_format, combining):
        return np.maximum(super().undecoded_over_band(sinr, transport_format, combining), 1e-6)


def test_an_error_floor_is_found_although_it_needs_no_fade():
    outage = WidebandModel(WithFloor()).outage(channel_of(FOUR_ANTENNAS, 30), free(2), Accuracy())
    assert outage.probability[0, 0] == pytest.approx(1e-6, rel=0.1)


def on_24_prbs(rate):
    return TransportFormat(rate, 0, 8, round(3456 * rate), 3456, 1, 288)


def test_the_chosen_points_give_the_outage_of_all_subcarriers(monkeypatch):
    law = Tdl(tdl_profile("tdl-a", 100), Band(288, 30), Antennas(1), 1)

    def outage_at(points):
        monkeypatch.setattr(packet, "points_for_packets", lambda *_: points)
        curve = Curve(packet.Packet(law, NrModem(), on_24_prbs(7.4), Combining.IR, (0.0,)))
        return curve.estimate(1, 44.0, FIRST_TAIL_EFFORT + 2, negligible=0.0).value

    chosen, of_all = points_for_packets(law, on_24_prbs(7.4)), outage_at(288)
    assert chosen < 288
    assert outage_at(chosen) == pytest.approx(of_all, rel=0.3, abs=0)
    assert outage_at(8) > 2 * of_all


def test_narrow_notches_get_more_points():
    def points(receive, rate):
        law = Tdl(tdl_profile("tdl-a", 30), Band(288, 30), Antennas(receive), 1)
        return points_for_packets(law, on_24_prbs(rate))

    assert points(1, 7.4) > 96 > points(1, 5.0) > points(2, 5.0)


def test_a_flat_sampler_cannot_take_taps_for_one_snr():
    with pytest.raises(TypeError, match="no single SNR"):
        SampledModel(IdealModem(), IDEAL_PROMISE).outage(
            channel_of(FOUR_ANTENNAS, 0), free(1), Accuracy()
        )
