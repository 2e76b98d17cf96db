"""A better SNR, report or receiver is not taken to be safer, and a row records its true worst."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.analytics.channel import Combining
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.optimizer import models
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.explain import explain
from harqopt.optimizer.policy.performance import performance
from harqopt.optimizer.policy.plan import plan_tables
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.results.modem import mcs_of
from harqopt.scenarios import Batch, load_rate_set, load_scenarios
from harqopt.scenarios.link.options import Choices, LinkOptions, ModemKind

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
ONE_RATE = pd.DataFrame({"index": [1], "rate": [2.0], "modulation_order": [4]})
# With the ideal code, the loss dips near 5 dB and peaks near 7 dB, once the relay starts to decode.
WEAK_RELAY = {"rate_set": ONE_RATE, "rounds": 2, "m": 10, "gain_sr_db": -5, "gain_rd_db": -20}
MOVING = {"doppler_hz": 60, "rtt_ms": 4}
ALLOWANCE_DB = 0.4


@dataclass(frozen=True)
class IdealWithAllowance(IdealModem):
    def allowance_db(self, transport_format, rounds):
        return ALLOWANCE_DB


@pytest.fixture
def with_allowance(monkeypatch):
    """`modem="nr"` becomes the ideal code with an allowance, whose true outage is known."""
    monkeypatch.setattr(models, "modem_for", lambda *arguments: IdealWithAllowance())


def outage(**fields):
    return harqopt.outage(jobs=1, **{"rate_index": 1} | fields)


def one_row(snr_db):
    return pd.DataFrame({"rate_index": [1], "snr": [snr_db]})


@pytest.fixture(scope="module")
def exact_curve():
    """Two rounds of Jakes fading have a constant rho, so this is their true outage too."""
    curve = outage(snr_db=np.arange(0, 140) / 10, **WEAK_RELAY, **MOVING)
    curve = curve.set_index("snr_db")["outage"]
    dip_db = curve[curve.diff(-1) < 0].index[0]
    assert curve[dip_db:].max() > 1.5 * curve[dip_db]
    return curve, dip_db


def test_the_allowance_is_kept_above_the_snr_as_well_as_below(with_allowance, exact_curve):
    curve, dip_db = exact_curve
    target = 0.93 * curve[dip_db:].max()
    fields = WEAK_RELAY | MOVING | {"modem": "nr", "outage_target": target}
    policy = harqopt.build_policy(snr_db=[1, 11], **fields)
    rows = policy.table().intervals
    assert [row.rate_index for row in rows] == [-1, 1, -1, 1]
    window = curve[rows[1].min_snr_db - ALLOWANCE_DB - 0.01 : rows[2].min_snr_db + ALLOWANCE_DB]
    assert 0.85 * target < window.max() <= target
    assert rows[1].outage == pytest.approx(window.max(), rel=0.1)

    # Here the receivers of the model keep the target, and better ones break it.
    snr_db = curve[dip_db:][curve[dip_db:] > target].index[0] - 0.2
    mine = pd.DataFrame({"rate_index": [1, -1], "snr": [snr_db - 0.1, snr_db]})
    found = harqopt.assess(mine, **fields).iloc[0]
    assert (found.meets_limits, found.best_rate_index) == (False, -1)
    assert found.outage == pytest.approx(np.interp(snr_db + 0.4, curve.index, curve), rel=0.05)
    assert explain(policy, policy.table(), snr_db).reasons == ["breaks outage_target"]
    drawn = performance(policy, policy.table())
    last = np.flatnonzero(drawn.snr_db < rows[2].min_snr_db)[-1]
    assert drawn.worst["outage"][last] == pytest.approx(window.iloc[-1], rel=0.07)


def test_on_reports_the_allowance_moves_the_relays_links_too(with_allowance):
    fields = WEAK_RELAY | {"snr_db": 8, "doppler_hz": 90, "rtt_ms": 4, "report_age_ms": 2}
    worse, better = outage(report_snr_db=3, snr_gap_db=[0.4, -0.4], **fields)["outage"]
    assert better > 1.3 * worse
    fields |= {"outage_target": (worse * better) ** 0.5}
    choices = Choices("nr", rate_set=fields.pop("rate_set"))
    scenarios = load_scenarios(None, fields | {"report_snr_db": 3}, choices=choices)
    evaluator = TableEvaluator(
        Cover(plan_tables(scenarios, ())[0].scenarios, scenarios.link_options.rate_set)
    )
    stretch = np.array([3.0]), np.array([3.1]), np.array([0])
    assert not evaluator.holds(*stretch)[0]
    assert evaluator.worst(*stretch).outage[0] == pytest.approx(better, rel=0.1)


def test_an_nr_table_with_a_weak_relay_records_its_worst():
    fields = {"modem": "nr", "rounds": 2, "rho": 0.5, "m": 10, "gain_sr_db": -5, "gain_rd_db": -15}
    fields["rate_set"] = ONE_RATE.assign(rate=2.40625)
    (row,) = harqopt.build_policy(snr_db=[9, 11], outage_target=0.01, **fields).table().intervals
    truth = outage(snr_db="9:12:0.5", **fields)["outage"]
    assert truth.max() > 2 * truth[0]
    assert row.outage == pytest.approx(truth.max(), rel=0.15)


@pytest.mark.parametrize("nack_error", [0, 1e-5])
def test_a_peak_far_below_the_target_is_recorded(nack_error):
    fields = WEAK_RELAY | MOVING | {"m": 25, "nack_error": nack_error, "outage_target": 0.1}
    exact, sampled = (
        harqopt.build_policy(snr_db=[5.5, 6], fading=fading, **fields).table().intervals
        for fading in ("constant-rho", "jakes")
    )
    assert (len(sampled), exact[0].worst_snr_db > 6) == (1, True)
    assert sampled[0].outage == pytest.approx(exact[0].outage, rel=0.07)
    assert sampled[0].worst_snr_db == pytest.approx(exact[0].worst_snr_db, abs=0.3)


@pytest.mark.parametrize(("rice_k_db", "target"), [(6, 0.1), (14, 0.5)])
def test_a_high_report_beside_a_line_of_sight_can_be_the_worst(rice_k_db, target):
    """After 8 ms the correlation is negative, so a strong report foretells a cancelled line."""
    fields = {"rate_set": ONE_RATE, "snr_db": 12, "rice_k_db": rice_k_db, "rounds": 2}
    fields |= {"doppler_hz": 76, "report_age_ms": 8, "rtt_ms": 4}
    policy = harqopt.build_policy(report_snr_db=[5, 6], outage_target=target, **fields)
    (row,) = policy.table().intervals
    truth = outage(report_snr_db="5:22:0.5", **fields)
    for name in ("outage", "outage_1"):
        assert truth[name].max() > 3 * truth[name][0]
        assert getattr(row, name) == pytest.approx(truth[name].max(), rel=0.08)


def test_without_fading_a_loss_between_two_steps_is_found():
    """The relay decodes from 4.72 dB, but the destination can do without it only from 4.77 dB."""
    fields = {"rate_set": ONE_RATE, "fading": "none", "rounds": 2}
    fields |= {"gain_sr_db": 0.05, "gain_rd_db": -40}
    assert outage(snr_db=[4.7, 4.75, 4.8], **fields)["outage"].tolist() == [0, 1, 0]
    table = harqopt.build_policy(snr_db=[2, 6], outage_target=0.01, **fields).table()
    steps = [(row.min_snr_db, row.rate_index) for row in table.intervals]
    assert steps == [(2, 1), (4.7, -1), (4.8, 1)]
    found = harqopt.assess(one_row(2), outage_target=0.01, **fields).iloc[0]
    assert (found.meets_limits, found.outage, found.safe_snr_db) == (False, 1, 4.8)
    assert (table.status, found.status) == ("ok", "ok")


def test_without_fading_a_row_just_within_its_target_passes_its_own_assessment():
    """Its window starts between two samples, where interpolating would add more than is spare."""
    fields = {"rate_set": ONE_RATE, "modem": "nr", "fading": "none", "rounds": 2, "snr_db": [0, 4]}
    fields |= {"gain_sr_db": 0.05, "gain_rd_db": -40, "margin_db": 0.25}
    loose = harqopt.build_policy(outage_target=0.02, **fields).table().intervals[1]
    policy = harqopt.build_policy(outage_target=1.002 * loose.outage, **fields)
    assert policy.table().intervals[1].min_snr_db == loose.min_snr_db
    assert harqopt.assess(policy).meets_limits.all()
    assert "meets the limits" in explain(policy, policy.table(), loose.min_snr_db).summary


@pytest.mark.parametrize("combining", list(Combining))
def test_the_nr_modem_never_fails_more_often_on_a_better_signal(combining):
    """All that the provers take to be monotone rests on this."""
    rates, rng = load_rate_set("nr-mcs-256qam"), np.random.default_rng(0)
    modem, candidates = models.modem_for(ModemKind.NR, rates), np.arange(0, 28, 3)
    gains = 10 ** (np.arange(-100, 350) / 100)
    given = {"snr_db": np.zeros(1), "block_bits": rng.choice([100.0, 1000, 9000], 10)}
    setup = Batch(10, given, LinkOptions(ModemKind.NR)).setup()
    for transport_format in mcs_of(setup, rates, candidates, np.arange(10)).transport_formats():
        snr = rng.exponential(size=(5, 8, 1)) * gains
        probability = modem.undecoded(snr.reshape(5, -1), transport_format, combining).reshape(
            snr.shape
        )
        least_so_far = np.minimum.accumulate(probability, axis=-1)
        assert (probability <= 1.01 * least_so_far + 1e-13).all()
