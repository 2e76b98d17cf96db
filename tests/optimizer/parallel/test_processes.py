from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import joblib
import pytest

from harqopt.optimizer.parallel import processes
from harqopt.optimizer.parallel.workers import Workers


@pytest.mark.parametrize(
    ("granted", "cores"), [("1", 1), ("4", 4), ("99", 64), ("", 64), ("0", 64)]
)
def test_a_slurm_job_uses_the_cores_that_it_was_granted(monkeypatch, granted, cores):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", granted)
    assert (Workers().cores, Workers(7).cores) == (cores, 7)


def test_the_limit_on_blas_lasts_until_the_last_of_two_calls_has_ended():
    def threads():
        return {pool["num_threads"] for pool in processes._thread_pools().info()}

    first, second = processes.one_blas_thread(), processes.one_blas_thread()
    with processes._thread_pools().limit(limits=2):
        before = threads()
        with ExitStack() as outlasting:
            with first:
                outlasting.enter_context(second)
            assert threads() == {1}
        assert threads() == before


def test_a_failure_in_one_thread_spares_the_workers_of_another():
    def squares():
        found = {}
        processes.run_on_cores(range(40), lambda n: partial(pow, n, 2), found.__setitem__, jobs=2)
        return found

    with ThreadPoolExecutor(2) as threads:
        failing = threads.submit(
            processes.run_on_cores, [0, 1], lambda n: partial(pow, 0, -1), print, 2
        )
        sound = threads.submit(squares)
    assert isinstance(failing.exception(), ZeroDivisionError)
    assert sound.result() == {n: n * n for n in range(40)}
