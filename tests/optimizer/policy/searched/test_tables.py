"""Searched tables, judged by `outage` with each row's own fields."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.policy.build import PolicyJob
from harqopt.optimizer.policy.searched import proposals
from harqopt.optimizer.policy.searched.study import load_table_search
from harqopt.results.policy.scenario import value_text
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.options import ReadOptions

LINK = {"m": 2, "rho": 0.6, "rounds": 2, "outage_target": 1e-3, "rate_set": "lte-cqi"}
POWERS = {"source_power_db": {"low": -10, "high": 10}}
MEAN_POWER = {"mean_power": 1.0}


def study(span_db, scenario=LINK, vary=POWERS, **search):
    search = {"objective": "ltat", "vary": vary, "limits": MEAN_POWER} | search
    return {"scenario": {**scenario, "snr_db": span_db}, "search": search}


def along(table, scenario, snr_db, offset_db=0.0):
    """The results of `outage` for the row that each SNR looks up, `offset_db` away from it."""
    position = np.searchsorted(table.thresholds_db, snr_db, side="right") - 1
    rows = [table.intervals[at] for at in position]
    columns = {name: [value_text(row.fields[name]) for row in rows] for name in rows[0].fields}
    columns |= {"snr_db": snr_db + offset_db, "rate_index": [row.rate_index for row in rows]}
    return harqopt.outage(pd.DataFrame(columns), **scenario, jobs=1)


def dense(low_db, high_db):
    return np.r_[np.linspace(low_db, high_db + 0.5, 101), high_db + np.array([1, 2, 4, 10, 40])]


@pytest.fixture(scope="module")
def powers():
    return harqopt.build_policy(study([6, 7]), search=True, jobs=1)


def test_every_limit_holds_throughout_each_row(powers):
    table = powers.table()
    results = along(table, LINK, dense(6, 7))
    assert 0.5e-3 < results["outage"].max() <= 1e-3
    assert 0.98 < results["mean_power"].max() <= 1
    recorded = max(row.mean_power for row in table.intervals)
    assert recorded == pytest.approx(results["mean_power"].max(), rel=1e-3)


def test_rows_are_few_and_hold_whole_tenths_of_a_db(powers):
    rows = powers.table().intervals
    assert len(rows) <= 3
    tenths = 10 * np.array([row.fields["source_power_db"] for row in rows])
    np.testing.assert_allclose(tenths, tenths.round(), atol=1e-9)


def test_it_beats_the_plain_table_by_what_its_note_says(powers, tmp_path):
    snr_db = np.arange(60, 71) / 10
    ltat = along(powers.table(), LINK, snr_db)["ltat"]
    plain = harqopt.optimize(snr_db=snr_db, **LINK, jobs=1)["ltat"]
    assert (ltat >= plain * (1 - 1e-5)).all()
    gain = ltat.mean() / plain.mean() - 1
    assert gain > 0.15
    assert any(f"{gain:.1%} more than the plain table" in note for note in powers.notes)
    powers.save(tmp_path / "powers.json")
    assert harqopt.load_policy(tmp_path / "powers.json").tables == powers.tables


def test_a_strong_first_round_keeps_the_mean_power_to_the_end_of_its_row_and_the_margin():
    link = LINK | {"m": 6, "outage_target": 0.1, "max_rate_index": 10}
    table = harqopt.build_policy(study([8, 8.2], link), search=True, margin_db=0.3, jobs=1).table()
    first_db = [row.fields["source_power_db"][0] for row in table.intervals]
    assert first_db[0] > 0 >= first_db[-1]
    assert along(table, link, dense(8, 8.2), offset_db=0.3)["mean_power"].max() <= 1


def test_one_table_covers_several_channels_with_the_study_s_own_limits():
    link = {"m": [1, 3], "rho": 0.6, "outage_target": 0.01, "rate_set": "lte-cqi"}
    limits = {"mean_rounds": 1.3, "outage_2": 0.02}
    searched = study([5, 6], link, {"rounds": [1, 3]}, limits=limits)
    table = harqopt.build_policy(searched, search=True, cover="m", monotone=True, jobs=1).table()
    assert {row.fields["rounds"] for row in table.intervals} == {3}
    assert np.all(np.diff([row.rate_index for row in table.intervals]) >= 0)
    results = along(table, link, dense(5, 6))
    assert 0.015 < results["outage_2"].max() <= 0.02
    assert results["mean_rounds"].max() <= 1.3


def test_a_limit_on_the_mean_rounds_binds():
    searched = study(
        [6, 6], LINK | {"outage_target": 0.1}, {"rounds": [2]}, limits={"mean_rounds": 1.05}
    )
    table = harqopt.build_policy(searched, search=True, jobs=1).table()
    assert 1.02 < along(table, LINK, dense(6, 6))["mean_rounds"].max() <= 1.05


def test_a_table_goes_on_above_its_span_until_a_floor_is_met():
    searched = study([5, 5.2], vary={"rounds": [2]}, limits={}, floors={"ltat": 0.8})
    table = harqopt.build_policy(searched, search=True, jobs=1).table()
    no_rate, sending = table.intervals
    assert no_rate.rate is None
    assert along(table, LINK, dense(sending.min_snr_db, 12))["ltat"].min() >= 0.8


def test_no_row_is_worse_than_the_plain_table_however_bad_the_proposals(monkeypatch):
    def slower(self, first, stop, rate, progress):
        # Among rates that carry nearly the same, a slightly weaker option would save a row.
        point = {"source_power_db_1": -0.1, "source_power_db_2": 0.9}
        return [proposals.Proposal(first, candidate, point) for candidate in range(15)]

    monkeypatch.setattr(proposals.Proposer, "propose", slower)
    link = LINK | {"outage_target": 0.5}
    table = harqopt.build_policy(study([4, 9], link, limits={}), search=True, jobs=1).table()
    snr_db = np.arange(40, 91) / 10
    plain = harqopt.optimize(snr_db=snr_db, **link, jobs=1)["ltat"]
    assert (along(table, link, snr_db)["ltat"] >= plain * (1 - 1e-5)).all()


def test_an_unfinished_table_resumes_from_its_draft(monkeypatch):
    class Draft:
        columns = None

        def load_columns(self):
            return self.columns

        def save_columns(self, columns):
            self.columns = columns()

    scenarios, search = load_table_search(study([6, 6]), {}, ReadOptions(), Choices())
    job = PolicyJob.of(scenarios, monotone=False, margin_db=0, cover=(), search=search)
    draft, shares = Draft(), []
    first = job.run(Workers(1), lambda done, _: shares.append(done), draft_of=lambda _: draft)
    assert len(shares) > 5
    monkeypatch.delattr(proposals.RowProblem, "solve")
    assert job.run(Workers(1), draft_of=lambda _: draft).tables == first.tables
    other = replace(search, record=replace(search.record, limits={"mean_power": 2.0}))
    assert replace(job, search=other).describe() != job.describe()


@pytest.mark.parametrize(
    ("searched", "options", "message"),
    [
        (None, {}, "needs a study"),
        (study([6], objective="energy_efficiency"), {}, "cannot take energy_efficiency"),
        (study([6], vary={}), {}, "no field for the rows"),
        (study([6], vary={"gain_sd_db": [0, 1]}), {}, "gain_sd_db: a row cannot choose"),
        (study([6], vary={"max_rate": [1, 2]}), {}, "max_rate: a row cannot choose"),
        (study([6], floors={"mean_power": 0.5}), {}, r"floors\] mean_power: a table cannot"),
        (study([6], limits={"ltat": 2}), {}, r"limits\] ltat: a table cannot"),
        (study([6], LINK | {"rounds": [2, 3]}), {"cover": "rounds"}, "one number of rounds"),
        (study([6], vary={"relay_position": [0.5]}), {"relay": [False, True]}, "have no relay"),
        (study([6], {"rho": 0, "outage_target": 0.1}), {}, "needs a rate_set"),
        (study([6]), {"adaptive": True}, "no rows to search"),
    ],
)
def test_what_a_table_cannot_keep_is_refused_by_name(searched, options, message):
    with pytest.raises(harqopt.InputError, match=message):
        harqopt.build_policy(searched, search=True, **options)
