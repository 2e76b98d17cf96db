"""Optuna as its users know it: a study as a dict, their own sampler, and their own storage."""

import copy
import math
import pickle
import sqlite3

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import FixedTrial

import harqopt
from harqopt.optimizer.search.strategy import explore

LINK = {"snr_db": 10, "m": 2, "rho": 0.5, "rounds": 2, "outage_target": 1e-3}
POWER = {"source_power_db": {"low": -10, "high": 10}}
GAPS = 'objective = "ltat"\nvary.snr_gap_db = [0, 1, 2]'
URL = "sqlite:///trials.db"


def as_dict(vary, objective="ltat", **search):
    return {"scenario": LINK, "search": {"objective": objective, "vary": vary, **search}}


def test_a_dict_gives_what_its_file_gives_and_is_not_changed(study):
    given = as_dict({"rounds": range(1, 3), "snr_gap_db": np.array([0.0, 1.0])}, ("ltat",))
    before = copy.deepcopy(given)
    from_file = harqopt.search(study(GAPS.replace(", 2]", "]") + "\nvary.rounds = [1, 2]"))
    results = ["rounds", "snr_gap_db", "rate", "ltat"]
    pd.testing.assert_frame_equal(harqopt.search(given)[results], from_file[results])
    assert str(given) == str(before)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (LINK, "the study: snr_db stands outside a table"),
        ({"scenario": LINK, "serach": {}}, "Did you mean search"),
        (as_dict({"rho": {"low": 0, "high": 2}}), r"the study, \[search.vary\] rho: 2 is outside"),
        ([LINK], "a list: a search takes a study"),
    ],
)
def test_a_bad_dict_is_refused(given, words):
    with pytest.raises(harqopt.InputError, match=words):
        harqopt.objective(given)


def test_each_trial_of_a_users_study_has_the_rate_that_optimize_gives():
    objective = pickle.loads(pickle.dumps(harqopt.objective(as_dict(POWER | {"rounds": [1, 2]}))))
    sampler = optuna.samplers.RandomSampler(seed=2)
    own = optuna.create_study(directions=objective.directions, sampler=sampler)
    own.optimize(objective, n_trials=4)

    assert {trial.params["rounds"] for trial in own.trials} == {1, 2}
    for trial in own.trials:
        rounds = trial.params["rounds"]
        assert len(trial.params) == 1 + rounds
        powers = [trial.params[f"source_power_db_{k + 1}"] for k in range(rounds)]
        expected = harqopt.optimize(**LINK | {"rounds": rounds}, source_power_db=[powers]).iloc[0]
        assert trial.value == trial.user_attrs["ltat"] == pytest.approx(expected.ltat, rel=1e-5)
        assert trial.user_attrs["rate"] == pytest.approx(expected.rate, rel=1e-5)
        assert trial.user_attrs["status"] == "ok"


def test_a_trial_that_misses_a_limit_is_never_the_best():
    objective = harqopt.objective(as_dict(POWER, limits={"mean_power": 1}))
    own = optuna.create_study(direction="maximize")
    for power in (6.0, -1.0):
        own.enqueue_trial({"source_power_db_1": power, "source_power_db_2": power})
    own.optimize(objective, n_trials=2)
    missed, met = own.trials
    assert (missed.value, missed.user_attrs["rate"]) == (0, None)
    assert missed.user_attrs["status"] == "infeasible"
    assert missed.constraints["miss"] == pytest.approx(math.log(10**0.6))
    assert own.best_trial.number == met.number


def test_two_objectives_come_in_the_studys_order_at_a_rate_that_does_not_vanish():
    objective = harqopt.objective(as_dict({"snr_gap_db": [0, 1.5]}, ["mean_rounds", "ltat"]))
    expected = harqopt.optimize(**LINK, snr_gap_db=1.5).iloc[0]
    assert objective.metric_names == ["mean_rounds", "ltat"]
    assert objective.directions == ["minimize", "maximize"]
    values = objective(FixedTrial({"snr_gap_db": 1.5}))
    assert values == pytest.approx((expected.mean_rounds, expected.ltat), rel=1e-5)


def test_optunas_default_direction_gets_a_warning():
    with pytest.warns(harqopt.HarqoptWarning, match=r"directions=\['maximize'\]"):
        optuna.create_study().optimize(harqopt.objective(as_dict(POWER)), n_trials=1)


def test_an_objective_takes_one_scenario_of_a_grid(study):
    path = study(GAPS, snr_db=[0, 10])
    with pytest.raises(harqopt.InputError, match=r"has 2 points.*snr_db="):
        harqopt.objective(path)
    trial = FixedTrial({"snr_gap_db": 1})
    harqopt.objective(path, snr_db=0)(trial)
    assert trial.user_attrs["snr_db"] == 0


def test_a_storage_shows_the_trials_and_resumes_beside_other_studies(cli, study, monkeypatch):
    optuna.create_study(study_name="mine", storage=URL)
    path = study(GAPS, snr_db=[0, 10])
    first = cli("search", path, "--storage", URL, "-o", "first.csv", "--jobs", 1)
    names = optuna.get_all_study_names(URL)
    assert (first.status, len(names), names[0]) == (0, 3, "mine")
    assert f"as the study {names[1]} and one more" in first.err

    stored = optuna.load_study(study_name=names[2], storage=URL)
    shown = stored.trials_dataframe()
    best = pd.read_csv("first.csv").iloc[1]
    assert stored.best_params == {"snr_gap_db": 0}
    assert shown["value_ltat"].max() == pytest.approx(best.ltat, rel=1e-5)
    assert shown["user_attrs_rate"].max() == pytest.approx(best.rate)

    with monkeypatch.context() as patch:
        patch.setattr(explore._Sampler, "ask", lambda *_: pytest.fail("A point was drawn again."))
        again = cli("search", path, "--storage", URL, "-o", "again.csv", "--jobs", 1)
    assert "which has 6 trials" in again.err
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), pd.read_csv("first.csv"))

    other = cli("search", study(GAPS, snr_db=5), "--storage", URL)
    assert "Resuming" not in other.err
    assert len(optuna.get_all_study_names(URL)) == 4


def test_a_storage_object_gets_the_trials_of_every_grid_point(study):
    storage = optuna.storages.InMemoryStorage()
    harqopt.search(study(GAPS, snr_db=[0, 10]), storage=storage, jobs=2)
    assert [one.n_trials for one in optuna.get_all_study_summaries(storage)] == [3, 3]


def test_a_journal_names_its_metrics(study, tmp_path):
    harqopt.search(study(GAPS), journal=tmp_path / "journal")
    storage = JournalStorage(JournalFileBackend(str(tmp_path / "journal")))
    assert optuna.load_study(study_name=None, storage=storage).metric_names == ["ltat"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--storage", "trials.db"], "write sqlite:///trials.db"),
        (["--storage", "sqlite://trials.db"], "names no file"),
        (["--storage", "sqlite:///absent/trials.db"], "there is no folder"),
        (["--storage", "sqlite:///study.toml"], "file is not a database"),
        (["--storage", "unknown://me:secret@127.0.0.1/db"], "unknown://me:***@127.0.0.1/db cannot"),
        (["--storage", "sqlite:///best.csv", "-o", "best.csv"], "both the output and the storage"),
        (["--storage", URL, "--journal", "journal"], "Keep only one"),
        (["--journal", URL], "Give a URL as --storage"),
    ],
)
def test_a_storage_that_will_not_do_is_refused(cli, study, options, words):
    ended = cli("search", study(GAPS), *options)
    assert ended.status == 2
    assert words in ended.err
    assert "secret" not in ended.err


def test_a_storage_that_fails_midway_stops_the_search_with_a_message(cli, study):
    optuna.create_study(storage=URL)
    connection = sqlite3.connect("trials.db")
    connection.execute(
        "CREATE TRIGGER full BEFORE INSERT ON trials BEGIN SELECT RAISE(FAIL, 'no room'); END"
    )
    connection.close()
    ended = cli("search", study(GAPS), "--storage", URL)
    assert ended.status == 1
    assert "trials.db failed: no room. Its trials are kept" in ended.err
