"""A cover shows its progress, needs bounded memory, and resumes; so does the work of a release."""

import gc
import json
import shutil
import threading

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.optimizer.assess import plan as assess_plan
from harqopt.optimizer.assess.api import assess_table
from harqopt.optimizer.parallel import progress
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.policy import build, cover, resumable
from harqopt.optimizer.policy.bounds.exact_prover import ExactProver
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.scenarios import load_scenarios
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
FIELDS = {"snr_db": [3, 6], "rho": "0:0.9:0.1", "rounds": 2, "outage_target": 0.05}
RELEASED = (
    "policy --snr-db 5,8 --rounds 1,2,3 --fading jakes --doppler-hz 50 --rtt-ms 4 --rate-set "
    "lte-cqi --jobs 1 --outage-target"
)


def job_of(**fields):
    scenarios = load_scenarios(None, FIELDS | fields, choices=Choices(rate_set="lte-cqi"))
    return build.PolicyJob.of(scenarios, monotone=False, margin_db=0, cover="rho")


def assert_steady(shares):
    assert (np.diff(shares) >= 0).all()
    assert np.diff([0, *shares, 1]).max() < 0.3


def test_one_cover_tells_of_its_progress():
    heard = []
    job_of().run(Workers(1), lambda done, total: heard.append(done / total))
    assert_steady(heard)


def test_covers_in_worker_processes_tell_of_their_progress(monkeypatch):
    """Each task is made as for a worker, and is held back until its steps have been heard."""
    heard, stirred = [], threading.Event()

    def report(done, total):
        heard.append(done / total)
        if done:
            stirred.set()

    def run_on_cores(numbers, tasks, deliver, jobs):
        results = [tasks(number)() for number in numbers]
        assert stirred.wait(60)
        for number, result in zip(numbers, results, strict=True):
            deliver(number, result)

    monkeypatch.setattr(progress, "UPDATE_SECONDS", 0.001)
    monkeypatch.setattr(build, "run_on_cores", run_on_cores)
    job_of(m=[1, 2], rho=[0, 0.5]).run(Workers(2), report)
    assert (0 < heard[1] < 1, heard[-1]) == (True, 1)


def test_one_assessment_tells_of_its_progress():
    mine, heard = pd.DataFrame({"cqi": [4, 7], "snr": [3, 9]}), []
    fields, choices = FIELDS | {"rho": [0, 0.5]}, Choices(rate_set="lte-cqi")
    plan = assess_plan.AssessmentPlan.of(
        mine, None, fields, ReadOptions(), choices, cover="rho", index_column=None
    )
    assess_table(plan, lambda done, total: heard.append(done / total))
    assert_steady(heard)


def test_an_assessment_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(assess_plan, "MAX_ROWS", 19)
    with pytest.raises(harqopt.InputError, match="at least 20 rows"):
        harqopt.assess(pd.DataFrame({"cqi": [4, 7], "snr": [3, 9]}), rate_set="lte-cqi", **FIELDS)


def test_a_large_cover_holds_few_scenarios_at_a_time_and_gives_the_same_table(monkeypatch):
    whole = job_of().run(Workers(1)).to_frame()
    counts, alive, create = [], set(), OutageCache.__init__

    def counted(self, *arguments):
        create(self, *arguments)
        alive.add(id(self))
        counts.append(len(alive))

    monkeypatch.setattr(cover, "MAX_HELD", 2)
    monkeypatch.setattr(OutageCache, "__init__", counted)
    monkeypatch.setattr(OutageCache, "__del__", lambda self: alive.discard(id(self)), raising=False)
    gc.disable()  # What is no longer needed must go at once.
    try:
        streamed = job_of().run(Workers(1)).to_frame()
    finally:
        gc.enable()
    assert max(counts) <= 5 < len(counts) / 10
    pd.testing.assert_frame_equal(streamed, whole, rtol=1e-5, atol=0)


def test_a_stopped_cover_goes_on_where_it_was(cli, monkeypatch, tmp_path):
    command = "policy --snr-db 3,6 --rho 0,0.5 --cover rho --rounds 2 --outage-target 0.05,0.1"
    command = [*command.split(), "--rate-set", "lte-cqi", "-o"]
    pairs, compute = [], OutageCache._compute_outage

    def counted(self, snr_db, *arguments):
        pairs.append(len(snr_db))
        return compute(self, snr_db, *arguments)

    def stop(*arguments):
        raise MemoryError

    monkeypatch.setattr(build, "FEW_SCENARIOS", 1)
    monkeypatch.setattr(resumable, "DRAFT_SECONDS", 0)
    monkeypatch.setattr(OutageCache, "_compute_outage", counted)
    cli(*command, "whole.csv")
    from_scratch = sum(pairs)
    with monkeypatch.context() as stopping:
        stopping.setattr(ExactProver, "holds_by_bound", stop)
        assert "run the same command to resume" in cli(*command, "p.csv").err
    assert len(list((tmp_path / "p.csv.parts").glob("part-*"))) == 1
    pairs.clear()
    assert "going on with 2 unfinished tables" in cli(*command, "p.csv").err
    assert sum(pairs) < 0.75 * from_scratch
    resumed, whole = (pd.read_csv(name) for name in ("p.csv", "whole.csv"))
    pd.testing.assert_frame_equal(resumed, whole, rtol=1e-5, atol=0)
    assert not (tmp_path / "p.csv.parts").exists()


def test_of_a_build_that_0_2_0_began_only_the_exact_tables_are_reused(cli, data, tmp_path):
    shutil.copytree(data / "half-done-policy", tmp_path, dirs_exist_ok=True)
    other = cli(*RELEASED.split(), 0.2, "-o", "p.json")
    assert (other.status, "--restart" in other.err) == (2, True)
    resumed = cli(*RELEASED.split(), 0.1, "-o", "p.json")
    assert "held 1 sampled table of harqopt 0.2.0" in resumed.err
    assert "reused 1 of 3 tables" in resumed.err
    cli(*RELEASED.split(), 0.1, "-o", "fresh.json")
    found, fresh = (harqopt.load_policy(name).to_frame() for name in ("p.json", "fresh.json"))
    pd.testing.assert_frame_equal(found, fresh, rtol=1e-5, atol=0)
    assert json.loads((tmp_path / "p.json").read_text())["harqopt_version"] == harqopt.__version__
