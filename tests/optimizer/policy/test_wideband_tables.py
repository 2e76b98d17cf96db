"""Tables on wideband links keep their promise, by plain draws from the taps."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.analytics.metrics import Outage
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.wideband.model import WIDEBAND_PROMISE
from harqopt.optimizer import channels, models
from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.explain import explain
from harqopt.optimizer.policy.table_evaluator import TableEvaluator
from harqopt.optimizer.policy.ties import WIDEBAND_LTAT_TIE, with_few_rows
from harqopt.results.policy.carrier import candidates_at
from harqopt.results.policy.doubts import ROUGH, doubt_text

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

TARGET = 0.02
RATES = pd.DataFrame({"index": [1, 2, 3], "rate": [0.5, 1.5, 4.0]})
CELL = {
    **{"fading": "tdl-a", "delay_spread_ns": 100, "prbs": 4, "scs_khz": 30, "rx_antennas": 2},
    **{"doppler_hz": 20, "rtt_ms": 4, "rounds": 2, "rate_set": RATES, "jobs": 1},
}
REPORTS = {"snr_db": 10, "report_age_ms": 4}
DRAWS = 10_000


def built(**fields):
    return harqopt.build_policy(**CELL | {"outage_target": TARGET} | fields)


@pytest.fixture(scope="module")
def ranked():
    return built(snr_db=[-8, 22], max_layers=2)


def drawn(scenario, snr_db, rate, layers):
    """The ideal code's outage after each round, without the sampler or the modems."""
    link = channels.channel_of(scenario.propagation.setup(snr_db)).sd
    sinr = link.tdl(0).draw_sinr(link.snr[0], layers, DRAWS, np.random.default_rng(1), points=6)
    information = np.log2(1 + sinr).mean(axis=(1, 2)).cumsum(axis=0)
    return (information < rate).mean(axis=1)


def test_a_rank_table_is_safe_and_tight_and_counts_all_layers(ranked):
    table = ranked.table()
    (scenario,) = table.scenarios
    rows = [row for row in table.intervals if row.rate]
    assert table.status == "approximate"
    assert (rows[0].layers, rows[-1].layers, rows[-1].rate_index) == (1, 2, 3)
    for row in rows:
        first, last = drawn(scenario, row.min_snr_db, row.rate, row.layers)
        assert last <= 1.1 * TARGET
        assert row.outage_1 == pytest.approx(first, abs=0.04)
        ltat = row.layers * row.rate * (1 - last) / (1 + first)
        assert row.ltat == pytest.approx(ltat, rel=0.03)
    limited = [row for row in rows if row.outage > TARGET / 2]
    assert len(limited) >= 3
    for row in limited:
        assert drawn(scenario, row.min_snr_db - 0.6, row.rate, row.layers)[-1] > TARGET


def test_no_safe_candidate_is_much_better_than_the_chosen(ranked):
    for snr_db in (3.0, 8.0, 13.0, 18.0):
        explained = explain(ranked, ranked.table(), snr_db)
        assert explained.layers.tolist() == [1, 1, 1, 2, 2, 2]
        best = explained.ltat[explained.outage < 0.6 * TARGET].max()
        assert explained.ltat[explained.reasons.index("chosen")] >= 0.97 * best


def test_a_rank_table_opens_whole_and_passes_its_assessment(ranked, tmp_path):
    ranked.save(tmp_path / "p.json")
    assert harqopt.load_policy(tmp_path / "p.json").tables == ranked.tables
    found = harqopt.assess(tmp_path / "p.json").dropna(subset="outage")
    rows = sorted((row for row in ranked.table().intervals if row.rate), key=lambda row: row.layers)
    assert found.layers.tolist() == [row.layers for row in rows]
    np.testing.assert_allclose(found.ltat, [row.ltat for row in rows], rtol=1e-6)
    assert found.meets_limits.all()
    assert (found.safe_snr_db <= found.min_snr_db).all()
    assert not harqopt.assess(ranked, antenna_correlation="high").meets_limits.all()


def test_a_monotone_table_never_takes_fewer_layers_or_a_lower_total_rate(ranked):
    free = [row for row in ranked.table().intervals if row.rate]
    assert (np.diff([row.layers for row in free]) < 0).any()
    table = built(snr_db=[-8, 22], max_layers=2, monotone=True).table()
    rows = [row for row in table.intervals if row.rate]
    assert (np.diff([row.layers for row in rows]) >= 0).all()
    assert (np.diff([row.layers * row.rate for row in rows]) >= 0).all()
    assert (rows[0].layers, rows[-1].layers) == (1, 2)
    assert table.given_up.ltat > 0


def test_a_cover_with_a_margin_keeps_every_limit_in_each_scenario():
    policy = built(
        snr_db=[0, 18],
        delay_spread_ns=[30, 300],
        cover="delay_spread_ns",
        margin_db=1,
        first_outage_target=0.1,
        source_power_db="0 -3",
    )
    table = policy.table()
    for row in table.intervals[1:]:
        outages = np.array([drawn(one, row.min_snr_db - 1, row.rate, 1) for one in table.scenarios])
        assert 0.06 < outages[:, 0].max() <= 0.105
        assert outages[:, 1].max() <= 1.1 * TARGET
    assert len(table.intervals) == 4


def test_one_table_on_reports_serves_each_number_of_layers():
    fields = REPORTS | {"rounds": 1, "rate_set": RATES.head(2), "layers": [1, 2]}
    table = built(report_snr_db=[0, 16], cover="layers", **fields).table()
    rows = [row for row in table.intervals if row.rate]
    assert [row.rate_index for row in rows] == [1, 2]
    assert table.status == "approximate"
    at = {"report_snr_db": rows[1].min_snr_db + np.array([-1.0, 0.0]), "rate_index": 2}
    worst = harqopt.outage(**CELL | fields | at).groupby("report_snr_db").outage.max()
    assert worst.iloc[1] <= 1.1 * TARGET < worst.iloc[0]
    # The LTAT is the mean over one layer and two.
    assert rows[1].ltat == pytest.approx(1.5 * rows[1].rate, rel=0.03)


@dataclass
class MadeUpModel:
    """A sampler whose outage is a function of the policy's axis and the rate."""

    outage_at: object
    relative_error: float = 0.1
    modem, promise, sampled = IdealModem(), WIDEBAND_PROMISE, True

    def outage(self, channel, mcs, accuracy):
        axis_db = 10 * np.log10(channel.sd.snr[:, 0])
        for row, law in enumerate(channel.sd.laws):
            if law.report:
                axis_db[row] = law.report.sinr_db
        value = self.outage_at(axis_db, mcs.rate)[:, None]
        return Outage(value, self.relative_error * value, value, np.ones_like(value))


def made_up_table(monkeypatch, model, **fields):
    monkeypatch.setattr(models, "model_for", lambda *arguments, **keywords: model)
    return built(**{"rounds": 1, "rate_set": RATES.head(1)} | fields).table()


@pytest.mark.parametrize(("height", "indices"), [(0.01, [1]), (0.1, [1, -1, 1])])
def test_a_higher_report_is_not_taken_to_be_safer(monkeypatch, height, indices):
    model = MadeUpModel(lambda db, _: 1e-4 + height * np.exp(-(((db - 21) / 3) ** 2)))
    table = made_up_table(monkeypatch, model, report_snr_db=[0, 10], **REPORTS)
    assert [row.rate_index for row in table.intervals] == indices
    assert table.intervals[0].outage_1 == pytest.approx(min(height, TARGET / 1.1), rel=0.3)


@pytest.mark.parametrize(("relative_error", "status"), [(1.4, "approximate"), (3.0, "inaccurate")])
def test_the_error_is_added_and_is_doubted_only_beyond_the_promise(
    monkeypatch, relative_error, status
):
    model = MadeUpModel(lambda db, _: np.minimum(10.0**-db, 1), relative_error)
    table = made_up_table(monkeypatch, model, snr_db=[0, 5])
    needed_db = np.log10((1 + relative_error) / TARGET)
    assert table.intervals[1].min_snr_db == np.ceil(10 * needed_db) / 10
    assert table.row_statuses == [status, status]


def test_a_rate_is_not_dropped_where_the_sampler_stopped_sooner(monkeypatch):
    class Uneven(MadeUpModel):
        def outage(self, channel, mcs, accuracy):
            found = super().outage(channel, mcs, accuracy)
            is_rough = np.isclose(10 * np.log10(channel.sd.snr), 2.2)
            return replace(found, error=np.where(is_rough, 5, 1) * found.error)

    model = Uneven(lambda db, _: TARGET * 10 ** (-(db - 1.55) / 10))
    table = made_up_table(monkeypatch, model, snr_db=[0, 5])
    assert [(row.min_snr_db, row.rate_index) for row in table.intervals] == [(0, -1), (2, 1)]
    assert table.status == "approximate"


def test_an_unresolved_outage_is_given_as_0_and_explained(monkeypatch):
    model = MadeUpModel(lambda db, _: 10.0 ** (-3 - 4 * db))
    monkeypatch.setattr(models, "model_for", lambda *arguments, **keywords: model)
    for start_db, outage in ((1, 1e-7), (2, 0)):
        policy = built(rounds=1, rate_set=RATES.head(1), snr_db=[start_db, 3])
        explained = explain(policy, policy.table(), start_db)
        outages = [policy.table().intervals[0].outage, *explained.outage]
        np.testing.assert_allclose(outages, outage, rtol=1e-5)
        assert policy.table().status == "approximate"
        for text in (explained.summary, " ".join(policy.notes)):
            assert ("0 means below 1e-8" in text) == (outage == 0)


def test_a_doubt_concerns_an_index_at_one_rank_only(monkeypatch, tmp_path):
    class RoughOnTwoLayers(MadeUpModel):
        def outage(self, channel, mcs, accuracy):
            layers = np.array([one.layers for one in mcs.transport_formats()])[:, None]
            value = np.minimum(10.0 ** (4 * (layers - 1) - 10 * np.log10(channel.sd.snr)), 1)
            return Outage(value, np.where(layers == 2, 3, 0.1) * value, value, np.ones_like(value))

    model = RoughOnTwoLayers(None)
    monkeypatch.setattr(models, "model_for", lambda *arguments, **keywords: model)
    built(rounds=1, rate_set=RATES.head(1), snr_db=[3, 9], max_layers=2).save(tmp_path / "p.json")
    policy = harqopt.load_policy(tmp_path / "p.json")
    table = policy.table()
    assert [(row.rate_index, row.layers) for row in table.intervals] == [(1, 1), (1, 2)]
    # The row on one layer is doubted too, since only the error keeps two layers from its top.
    assert table.doubts[0].endswith("(index 1 on 1 layer; index 1 on 2 layers)")
    assert table.row_statuses == ["inaccurate", "inaccurate"]

    table = replace(table, doubts=(doubt_text(ROUGH, [(1, 2)]),))
    assert table.row_statuses == ["approximate", "inaccurate"]
    with pytest.warns(harqopt.HarqoptWarning, match="inaccurate for index 1, the result in 1 row"):
        replace(policy, tables=(table,)).lookup([3.0, 4.0, 8.0])


def test_each_row_moves_the_progress_bar_while_its_values_are_sampled(ranked):
    table, shares = ranked.table(), []
    evaluator = TableEvaluator(Cover(table.scenarios * 2, ranked.rate_set, Progress(shares.append)))
    snr_db = table.thresholds_db[-3:]
    candidate = candidates_at(table, ranked.rate_set, snr_db)
    ltat = evaluator.throughput(snr_db, candidate, share=0.6).ltat
    assert shares == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    assert ltat == pytest.approx([row.ltat for row in table.intervals[-3:]], rel=1e-6)


def test_a_table_under_chase_counts_the_nacks_that_are_misread():
    table = built(snr_db=[-4, 12], combining="chase", nack_error=0.1).table()
    (scenario,) = table.scenarios

    def lost(snr_db, rate):
        link = channels.channel_of(scenario.propagation.setup(snr_db)).sd
        sinr = link.tdl(0).draw_sinr(link.snr[0], 1, DRAWS, np.random.default_rng(1), points=6)
        first, last = (np.log2(1 + sinr.cumsum(axis=0)).mean(axis=(1, 2)) < rate).mean(axis=1)
        return 0.1 * first + 0.9 * last

    assert [row.rate_index for row in table.intervals] == [-1, 1, 2]
    for row in table.intervals[1:]:
        assert row.outage == pytest.approx(lost(row.min_snr_db, row.rate), rel=0.25)
        assert lost(row.min_snr_db, row.rate) <= 1.1 * TARGET < lost(row.min_snr_db - 0.8, row.rate)


def test_a_table_follows_a_users_curves(tmp_path):
    def thresholds_db(shift_db):
        path = tmp_path / f"curves{shift_db}.csv"
        snr_db = np.array([-1, 0, 1, 2]) + shift_db
        pd.DataFrame({"snr_db": snr_db, "MCS 5": [1, 0.3, 2e-3, 1e-6]}).to_csv(path, index=False)
        table = built(snr_db=[-4, 14], rounds=1, rate_set="nr-mcs-64qam", modem=path).table()
        assert [row.rate_index for row in table.intervals] == [-1, 5]
        return table.thresholds_db[1]

    assert thresholds_db(2) - thresholds_db(0) == pytest.approx(2, abs=0.4)


def test_a_rough_round_that_hardly_counts_raises_no_doubt(ranked):
    scenario = replace(ranked.table().scenarios[0], nack_error=0.01)
    (prover,) = Cover([scenario], ranked.rate_set).provers()
    value, error = np.array([[[0.01, 0.96 * TARGET]], [[0.02, 0.04 * TARGET]]])
    outage, candidate = Outage(value, error, value, value), np.array([0])
    assert not prover.met(candidate, outage)[0]
    assert not prover.hidden_by_error(candidate, outage)[0]


def test_a_table_has_no_rows_for_gains_within_the_noise(monkeypatch):
    model = MadeUpModel(lambda db, rate: (rate > 1) * 0.005 * (1 + np.sin(3 * db)))
    rates = pd.DataFrame({"index": [1, 2], "rate": [1.0, 1.005]})
    assert len(made_up_table(monkeypatch, model, snr_db=[0, 10], rate_set=rates).intervals) == 1


def test_the_best_ltat_of_an_assessment_counts_all_layers(monkeypatch):
    model = MadeUpModel(lambda db, rate: (rate > 1) * 0.4)
    monkeypatch.setattr(models, "model_for", lambda *arguments, **keywords: model)
    fields = CELL | {"rounds": 1, "rate_set": pd.DataFrame({"index": [1, 2], "rate": [1.0, 1.2]})}
    del fields["jobs"]
    mine = pd.DataFrame({"rate_index": [2], "min_snr_db": [5.0]})
    found = harqopt.assess(mine, layers=2, outage_target=0.5, **fields)
    assert [*found.ltat, *found.best_ltat] == pytest.approx([1.44, 2.0])


def test_near_equal_candidates_do_not_flicker():
    rng = np.random.default_rng(0)
    trend = np.linspace(-0.1, 0.1, 200)
    ltat = (1 + np.column_stack([0 * trend, trend, trend])) * rng.normal(1, 0.002, (200, 3))
    ltat[150, 1:] = -np.inf
    choice = with_few_rows(ltat)
    assert np.count_nonzero(np.diff(ltat.argmax(axis=1))) > 20
    assert np.count_nonzero(np.diff(choice)) == 3
    assert (ltat[np.arange(200), choice] >= (1 - WIDEBAND_LTAT_TIE) * ltat.max(axis=1)).all()
