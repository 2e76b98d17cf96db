"""A search tells of its progress within a grid point, wherever that runs."""

from contextlib import contextmanager

import pytest

from harqopt.optimizer.search import run
from harqopt.optimizer.search.study import load_search


@pytest.mark.parametrize("jobs", [1, 2])
def test_progress_rises_before_a_grid_point_ends(study, monkeypatch, jobs):
    """The workers are played here in turn, so that no timing decides what is heard."""
    watched, heard = [], []

    @contextmanager
    def watching(hear):
        watched.append(hear)
        yield lambda number: lambda share: hear(number, share)

    def in_turn(numbers, tasks, deliver, jobs):
        for number in numbers:
            deliver(number, tasks(number)())
            for hear in watched:
                hear(number, 0.5)  # A worker's file may be read after its outcome has come.

    monkeypatch.setattr(run, "watching_workers", watching)
    monkeypatch.setattr(run, "run_on_cores", in_turn)
    loaded = load_search(study(snr_db=[10, 12]), trials=8)
    run.run_search(loaded, jobs=jobs, report=lambda done, total: heard.append(done / total))
    assert len(watched) == jobs - 1
    assert heard == sorted(heard)
    assert (heard[0], heard[-1]) == (0, 1)
    assert len({share for share in heard if 0 < share < 0.5}) >= 3
