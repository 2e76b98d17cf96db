"""A machine's fault stops the work or is worked round, and never becomes a result."""

import errno
import os
import signal
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import harqopt
from harqopt.analytics.exact.model import ExactModel
from harqopt.errors import MachineError
from harqopt.optimizer.parallel import cluster
from harqopt.optimizer.sweep import chunks

NR = ("--modem", "nr", "--rate-set", "nr-mcs-64qam", "--snr-db", 12, "--rho", 0.5)
EXACT = ("outage", "--snr-db", "0,10", "--rounds", 1, "--rate", 1, "--jobs", 1, "-o", "out.csv")
# Makes a sweep of any length worth compiled kernels.
LONG_SWEEPS = "from harqopt.optimizer.sweep import chunks\nchunks.WORTH_KERNELS_SECONDS = 0\n"


@pytest.fixture(params=["refused", "disabled"])
def broken_numba(request, tmp_path):
    """The environment of a process whose Numba does not work, and what the user must be told."""
    (folder := tmp_path / "site").mkdir()
    (folder / "sitecustomize.py").write_text(LONG_SWEEPS)
    environment = {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}
    if request.param == "disabled":
        return environment | {"NUMBA_DISABLE_JIT": "1"}, "NUMBA_DISABLE_JIT is set"
    (folder / "numba.py").write_text("raise ImportError('Numba needs NumPy 2.1 or less.')")
    return environment, "Numba needs NumPy 2.1 or less"


def test_without_numba_a_real_modem_stops_with_one_message(cli_process, broken_numba, tmp_path):
    environment, reason = broken_numba
    result = cli_process("outage", *NR, "--rate-index", 15, "-o", "out.csv", **environment)
    assert result.status == 1
    assert (result.err.count(reason), "Traceback" in result.err) == (1, False)
    assert not [*tmp_path.rglob("*.parquet"), *tmp_path.glob("out.csv")]


def test_without_numba_an_exact_sweep_uses_numpy(cli_process, broken_numba, tmp_path):
    environment, reason = broken_numba
    flags = ("--snr-db", "0,10", "--rho", 0.5, "--outage-target", 0.01, "-o", "out.csv")
    result = cli_process("optimize", *flags, **environment)
    assert result.status == 0
    assert (result.err.count(reason), "NumPy alone" in result.err) == (1, True)
    expected = harqopt.optimize(snr_db=[0, 10], rho=0.5, outage_target=0.01)
    columns = ["rate", "outage", "status"]
    found = pd.read_csv(tmp_path / "out.csv")[columns]
    pd.testing.assert_frame_equal(found, expected[columns], check_dtype=False, rtol=1e-6, atol=0)


def test_with_numba_a_long_exact_sweep_uses_kernels(kernels_run, monkeypatch):
    fields = {"snr_db": [0, 10], "rho": 0.5, "outage_target": 0.01, "jobs": 1}
    harqopt.optimize(**fields)
    assert not kernels_run
    monkeypatch.setattr(chunks, "WORTH_KERNELS_SECONDS", 0)
    harqopt.optimize(**fields)
    assert {"on_grid", "screen_rows"} <= kernels_run


def before_each_outage(monkeypatch, action):
    evaluate = ExactModel.outage

    def disturbed(model, channel, *arguments):
        action(channel)
        return evaluate(model, channel, *arguments)

    monkeypatch.setattr(ExactModel, "outage", disturbed)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (MemoryError(), "out of memory"),
        (OSError(errno.EIO, "Input/output error"), "Input/output error"),
        (ImportError("libm.so is missing"), "libm.so is missing"),
        (SystemError("returned NULL"), "returned NULL"),
        (MachineError("Numba is broken."), "Numba is broken."),
    ],
)
def test_a_fault_stops_a_sweep_and_is_not_kept(cli, monkeypatch, fault, said):
    def strike(channel):
        raise fault

    with monkeypatch.context() as faulty:
        before_each_outage(faulty, strike)
        result = cli(*EXACT)
    assert (result.status, said in result.err, "to resume" in result.err) == (1, True, True)
    assert not list(Path().rglob("*.parquet"))
    assert cli(*EXACT).status == 0


def test_rows_that_do_not_fit_in_memory_together_are_computed_apart(cli, monkeypatch):
    def one_at_most(channel):
        if len(channel) > 1:
            raise MemoryError

    before_each_outage(monkeypatch, one_at_most)
    assert cli(*EXACT).status == 0
    assert pd.read_csv("out.csv")["status"].tolist() == ["ok", "ok"]


def test_a_dask_workers_disk_is_not_taken_for_a_lost_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "keep_freed_memory", lambda: None)
    with pytest.raises(MachineError, match="absent"), cluster._cluster_faults("the scheduler"):
        cluster._on_worker((tmp_path / "absent").read_bytes)


class SignalsWhenDestroyed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)


def test_a_signal_that_python_drops_still_stops_the_work(cli, monkeypatch):
    def work_on(channel):
        SignalsWhenDestroyed()
        for _ in range(6000):  # a minute, which the signal cuts short
            time.sleep(0.01)

    before_each_outage(monkeypatch, work_on)
    assert cli(*EXACT).status == 128 + signal.SIGTERM
    assert not Path("out.csv").exists()


@pytest.mark.parametrize("instead", [None, SystemError("returned a result with an exception set")])
def test_a_signal_that_a_library_swallows_still_sets_the_exit_status(cli, monkeypatch, instead):
    def swallow(channel):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if instead:
                raise instead from None

    before_each_outage(monkeypatch, swallow)
    result = cli(*EXACT)
    assert (result.status, "Stopped." in result.err) == (128 + signal.SIGINT, True)
    assert ("to resume" in result.err) == (instead is not None)
