"""Sweeps on a real `dask scheduler` and `dask worker` processes, all on the loopback address."""

import json
import select
import socket
import sys

import pytest

from harqopt.optimizer.parallel import cluster

distributed = pytest.importorskip("distributed")

LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
QUIET = {"DASK_LOGGING__DISTRIBUTED": "critical"}


def start_scheduler(bench):
    file = bench.folder / "scheduler.json"
    command = ("-m", "dask", "scheduler", *LOCAL, "--port", "0", "--scheduler-file", str(file))
    process = bench.spawn(sys.executable, *command, **QUIET)
    bench.wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    return process, json.loads(file.read_text())["address"]


def start_workers(bench, address, count):
    """Each in an empty folder of its own, as they need no shared file system."""
    workers = []
    for number in range(count):
        (home := bench.folder / f"node{number}").mkdir(exist_ok=True)
        command = (sys.executable, "-m", "dask", "worker", address, *LOCAL, "--no-nanny")
        options = ("--nthreads", "1", "--local-directory", str(home))
        workers.append(bench.spawn("env", "-C", str(home), *command, *options, **QUIET))
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(count, timeout=120)
    return workers


def test_a_cluster_that_loses_a_worker(bench):
    _, address = start_scheduler(bench)
    workers = start_workers(bench, address, 2)
    process = bench.start_and_get_going("--scheduler", address)
    workers[0].kill()
    bench.hold("")
    assert bench.finish(process)[0] == 0
    bench.assert_complete()
    assert not list(bench.folder.glob("node*/**/*.parquet"))


def test_a_cluster_that_loses_every_worker_says_so_and_waits(bench):
    _, address = start_scheduler(bench)
    (worker,) = start_workers(bench, address, 1)
    process = bench.start_and_get_going("--scheduler", address)
    worker.kill()
    said = bytearray()

    def warned():
        if select.select([process.stderr], [], [], 0.1)[0]:
            said.extend(process.stderr.buffer.raw.read(4096))
        return b"has no workers; waiting" in said

    bench.wait_until(warned)
    bench.hold("")
    start_workers(bench, address, 1)
    assert bench.finish(process)[0] == 0
    bench.assert_complete()


def test_another_version_is_refused_and_a_lost_scheduler_reported(bench, cli, monkeypatch):
    scheduler, address = start_scheduler(bench)
    start_workers(bench, address, 1)
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "__version__", "99.0")
        refused = cli(*bench.arguments, "--scheduler", address)
    assert refused.status == 1
    assert "Install harqopt==99.0 on every worker" in refused.err
    assert not list(bench.folder.glob("out*"))

    process = bench.start_and_get_going("--scheduler", address)
    scheduler.kill()
    status, err = bench.finish(process)
    assert status == 1
    assert f"scheduler at {address} was lost" in err
    assert "Resuming" in cli(*bench.arguments, "--jobs", 1).err
    bench.assert_complete()


ONE = ("outage", "--snr-db", 0, "--rounds", 1, "--rate", 1, "--scheduler")


def test_an_unreachable_scheduler(cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unheard:  # bound, so that the port is ours, but not listening
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        result = cli(*ONE, address)
    assert result.status == 1
    assert f"No Dask scheduler answered at {address}" in result.err


def test_tls_without_certificates_is_an_error_and_no_more(cli_process):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        result = cli_process(*ONE, f"tls://127.0.0.1:{unheard.getsockname()[1]}")
    assert result.status == 1
    assert result.err.endswith("Dask's certificates.\n")


def test_without_dask_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = cli(*ONE, "never-used")
    assert result.status == 1
    assert "pip install 'harqopt[cluster]'" in result.err
