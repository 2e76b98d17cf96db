"""Resuming from a journal, and refusing one that is not this search's."""

import itertools
import signal
import subprocess
import sys
import time
from pathlib import Path

import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

import harqopt
from harqopt.analytics.exact.model import ExactModel
from harqopt.errors import MachineError
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.study import load_search
from harqopt.results.search.journal import Journal
from harqopt.results.search.reading import read_search
from harqopt.results.search.studies import About
from harqopt.results.search.trials import Objective

# Enough for TPE to take over from the random trials.
TRIALS = 56


def records(path):
    storage = JournalStorage(JournalFileBackend(str(path)))
    (name,) = optuna.get_all_study_names(storage)
    trials = optuna.load_study(study_name=name, storage=storage).trials
    return [(trial.state, trial.params, trial.values) for trial in trials]


def test_a_killed_search_resumes_to_the_same_result(study, tmp_path):
    path, whole, killed = study(), tmp_path / "whole", tmp_path / "killed"
    expected = harqopt.search(path, trials=TRIALS, seed=3, journal=whole)
    assert len({str(params) for _, params, _ in records(whole)}) == len(records(whole)) > TRIALS

    command = ["search", path, "--trials", TRIALS, "--seed", 3, "--journal", killed]
    with subprocess.Popen([sys.executable, "-m", "harqopt", *map(str, command)]) as process:
        while process.poll() is None and not (killed.exists() and killed.stat().st_size > 5000):
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL

    # And cut in the middle of a line and of a batch, after TPE has begun.
    torn = tmp_path / "torn"
    torn.write_bytes(b"".join(whole.read_bytes().splitlines(keepends=True)[:53])[:-40])
    for journal in (killed, torn):
        resumed = harqopt.search(path, trials=TRIALS, seed=3, journal=journal)
        pd.testing.assert_frame_equal(resumed, expected, check_exact=True)
        assert records(journal) == records(whole)
    assert not list(tmp_path.glob(".*"))


def test_more_trials_reuse_the_earlier_ones(study, tmp_path, monkeypatch):
    journal, solved, solve = tmp_path / "journal", [], Problem.solve
    harqopt.search(study(), trials=8, journal=journal)
    before = [params for _, params, _ in records(journal)]

    def spy(problem, points, aims):
        solved.extend(points)
        return solve(problem, points, aims)

    monkeypatch.setattr(Problem, "solve", spy)
    harqopt.search(study(), trials=16, journal=journal)
    assert len(solved) >= 8 and not any(point in before[:8] for point in solved)


def test_the_seed_decides_the_trials(study, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        harqopt.search(study(), trials=2, seed=seed, journal=tmp_path / name)
    assert records(tmp_path / "a") == records(tmp_path / "b") != records(tmp_path / "c")


def test_a_front_resumes_too(study, tmp_path):
    path = study('objective = ["ltat", "outage"]\nfront_points = 3\nvary.m = { low = 1, high = 2 }')
    journal = tmp_path / "journal"
    expected, trials = harqopt.search(path, trials=8, journal=journal), records(journal)
    journal.write_bytes(journal.read_bytes()[: journal.stat().st_size * 2 // 3])
    resumed = harqopt.search(path, trials=8, journal=journal)
    pd.testing.assert_frame_equal(resumed, expected, check_exact=True)
    assert records(journal) == trials


def test_what_is_not_this_searchs_journal_is_refused_and_kept(cli, study, tmp_path):
    journal = tmp_path / "journal"
    cli("search", study(), "--trials", 1, "--journal", journal)
    ours = journal.read_bytes()
    foreign = JournalStorage(JournalFileBackend(str(tmp_path / "foreign")))
    optuna.create_study(study_name="tuning", storage=foreign)
    for content, arguments, words in [
        (ours, ["--snr-db", 11], "journal of another study"),
        (ours, ["--seed", 1], "journal of another study"),
        (ours, ["--rate-set", "lte-cqi"], "journal of another study"),
        ((tmp_path / "foreign").read_bytes(), [], "harqopt did not write"),
        (ours.replace(b"harqopt/1/", b"harqopt/2/"), [], "journal format 2"),
        (ours.replace(b"\n", b"\n}{\n", 1), [], "is damaged"),
        (ours.replace(b'"ltat":', b'"other":'), [], "is damaged"),
        (b"my notes, without a line end", [], "not a search journal"),
    ]:
        journal.write_bytes(content)
        ended = cli("search", study(), "--journal", journal, *arguments)
        assert (ended.status, journal.read_bytes()) == (2, content)
        assert words in ended.err
    assert cli("search", study(), "--journal", "missing/journal").status == 2
    assert cli("search", study(), "--journal", tmp_path).status == 2


def test_two_searches_do_not_share_a_journal(cli, study, tmp_path):
    with Journal(tmp_path / "journal", load_search(study()).fingerprint).claim():
        ended = cli("search", study(), "--journal", "journal")
    assert ended.status == 1 and "Another search is using" in ended.err


def test_the_stored_sample_opens(data):
    found = read_search(data / "formats" / "search-1.journal")
    (best,) = found.best.itertuples()
    assert found.objectives == ("ltat",) and found.trials.feasible.iloc[0]
    assert found.progress.ltat.iloc[-1] == best.ltat > found.trials.ltat.iloc[0]
    assert harqopt.outage(found.best).ltat.item() == pytest.approx(best.ltat, rel=1e-5)


def test_what_a_user_added_with_optuna_is_passed_over(cli, study, tmp_path):
    journal = tmp_path / "journal"
    expected = harqopt.search(study(), trials=2, journal=journal)
    ours = len(read_search(journal).trials)
    storage = JournalStorage(JournalFileBackend(str(journal)))
    mine = optuna.load_study(study_name=None, storage=storage)
    copy = mine.trials[0]
    copy.user_attrs["results"]["ltat"] = 99.0
    mine.add_trial(copy)
    mine.add_trial(optuna.trial.create_trial(value=99.0, user_attrs={"step": 1}))
    mine.optimize(lambda trial: trial.suggest_float("x", 98, 99), n_trials=1)
    mine.ask()
    mine.enqueue_trial({"source_power_db_1": 3.0})
    optuna.create_study(study_name="tuning", storage=storage)

    resumed = harqopt.search(study(), trials=2, journal=journal)
    pd.testing.assert_frame_equal(resumed, expected, check_exact=True)
    assert "passing over 5 trials" in resumed.attrs["notes"][-1]
    assert len(read_search(journal).trials) == ours
    assert "not made by harqopt: 5 trials" in cli("report", journal, "-o", "page.html").err


@pytest.mark.parametrize(
    ("sample", "modem", "calibration", "index"),
    [
        ("search-1-nr.journal", "nr", {}, 2),
        ("search-1-twins.journal", None, {"awgn_snr_db": [0, 5, 6]}, 1),
    ],
)
def test_trials_from_before_a_correction_are_kept_but_not_used(
    study, data, tmp_path, sample, modem, calibration, index
):
    rates = {"index": [0, 1, 2], "modulation_order": [2, 2, 4], "code_rate": [0.25, 0.9, 0.45]}
    choices = {"rate_set": pd.DataFrame(rates | calibration), "modem": modem, "fading": "none"}
    path = study('objective = "ltat"', snr_db=6.7, rounds=1, m=None, rho=None, outage_target=0.01)
    journal, old = tmp_path / "journal", (data / "formats" / sample).read_bytes()
    journal.write_bytes(old)
    assert "written by harqopt 0.2.0 or earlier" in str(read_search(journal).notes[0])

    for _ in range(2):
        with pytest.warns(harqopt.HarqoptWarning, match="1 trial of harqopt 0.2.0.*uses none"):
            found = harqopt.search(path, journal=journal, **choices)
        assert found.rate_index.item() == index
    assert any(note.startswith("Resuming") for note in found.attrs["notes"])
    assert journal.read_bytes().startswith(old)
    read = read_search(journal)
    assert read.trials.rate_index.tolist() == [index]
    assert list(map(str, read.notes)) == [
        "Left out, as outdated: 1 trial of harqopt 0.2.0 or earlier."
    ]


def test_earlier_trials_of_the_ideal_code_still_hold(study, data, tmp_path):
    journal = tmp_path / "journal"
    journal.write_bytes((data / "formats" / "search-1-members.journal").read_bytes())
    path = study('objective = "ltat"\nvary.source_power_db = { low = -3, high = 0 }')
    before = records(journal)
    found = harqopt.search(path, trials=3, rate_set="lte-cqi", journal=journal)
    assert found.attrs["notes"][-1].startswith("Resuming")
    assert records(journal) == before
    assert read_search(journal).notes == ()
    assert read_search(journal).best.rate_index.item() == found.rate_index.item()


@pytest.mark.parametrize("fault", [MemoryError, MachineError])
@pytest.mark.parametrize("sound_calls", [0, 6])
def test_a_fault_of_the_machine_stops_the_search_and_is_no_trial(
    study, tmp_path, monkeypatch, fault, sound_calls
):
    path, whole, stopped = study(rate=1.5), tmp_path / "whole", tmp_path / "stopped"
    expected = harqopt.search(path, trials=2, journal=whole)
    outage, calls = ExactModel.outage, itertools.count()

    def failing(*arguments):
        if next(calls) >= sound_calls:
            raise fault("The machine failed.")
        return outage(*arguments)

    with monkeypatch.context() as patch, pytest.raises(fault):
        patch.setattr(ExactModel, "outage", failing)
        harqopt.search(path, trials=2, journal=stopped)
    kept = records(stopped)
    assert bool(kept) == bool(sound_calls) and kept == records(whole)[: len(kept)]
    pd.testing.assert_frame_equal(harqopt.search(path, trials=2, journal=stopped), expected)


def test_a_worker_in_another_folder_writes_to_the_same_journal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    journal = Journal(Path("trials"), "abc")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    journal.open_study(0, About([Objective.LTAT], {}, []))
    assert records(tmp_path / "trials") == []
    assert not Path("trials").exists()
