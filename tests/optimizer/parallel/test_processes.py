import joblib
import pytest

from harqopt.optimizer.parallel.workers import Workers


@pytest.mark.parametrize(
    ("granted", "cores"), [("1", 1), ("4", 4), ("99", 64), ("", 64), ("0", 64)]
)
def test_a_slurm_job_uses_the_cores_that_it_was_granted(monkeypatch, granted, cores):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", granted)
    assert (Workers().cores, Workers(7).cores) == (cores, 7)
