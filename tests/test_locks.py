"""Sweeps and searches on file systems that refuse `flock`."""

import errno
import os
import socket
import threading
import time
from pathlib import Path

import pyarrow as pa
import pytest

from harqopt import HarqoptError, HarqoptWarning, _locks
from harqopt.results.checkpoint import Checkpoint

fcntl = pytest.importorskip("fcntl")

SWEEP = ("outage", "--snr-db", "0:3:1", "--rounds", 1, "--rate", 1, "-o", "t.csv")
SEARCH = """
[scenario]
snr_db = 5
rho = 0.5
outage_target = 0.1
[search]
objective = "ltat"
[search.vary]
rounds = [1, 2]
"""


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, 524], autouse=True)
def no_flock(request, monkeypatch):
    def refuse(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(_locks, "ABANDONED_SECONDS", 0.1)


def test_shards_and_their_merge_go_on_with_a_warning(cli):
    for more in (("--shard", "0/2"), ("--shard", "1/2"), ()):
        result = cli(*SWEEP, *more)
        assert result.status == 0
        assert "t.csv has no file locks" in result.err
    assert [path.name for path in Path().iterdir()] == ["t.csv"]


def test_a_search_keeps_its_journal(cli):
    Path("s.toml").write_text(SEARCH)
    for _ in range(2):
        result = cli("search", "s.toml", "--journal", "j", "--jobs", 1)
        assert result.status == 0
        assert "j has no file locks" in result.err
    assert sorted(path.name for path in Path().iterdir()) == ["j", "s.toml"]


def test_what_a_killed_command_left_on_another_host_keeps_nobody_out(tmp_path, monkeypatch):
    checkpoint = Checkpoint(tmp_path / "t.csv", "f", 1)
    with pytest.warns(HarqoptWarning), checkpoint.claim({}):
        checkpoint.save(0, pa.table({"x": [1]}))
        left = (checkpoint.folder / "sweep.lock").read_bytes()
    (checkpoint.folder / "sweep.lock").write_bytes(left)
    (checkpoint.folder / "gate.lock.turn").touch()
    monkeypatch.setattr(socket, "gethostname", lambda: "another")
    with pytest.warns(HarqoptWarning), checkpoint.claim({}):
        assert checkpoint.valid_parts([0]) == ({0}, 0)


def test_a_second_command_on_this_host_is_still_refused(tmp_path):
    first, second = (Checkpoint(tmp_path / "t.csv", "f", 1) for _ in range(2))
    with (
        pytest.warns(HarqoptWarning),
        first.claim({}),
        pytest.raises(HarqoptError, match="already running"),
        second.claim({}),
    ):
        pass


def test_turns_do_not_overlap(tmp_path, monkeypatch):
    monkeypatch.setattr(_locks, "ABANDONED_SECONDS", 60)
    events = []

    def take():
        with _locks.Turn(tmp_path / "lock"):
            events.append("in")
            time.sleep(0.02)
            events.append("out")

    threads = [threading.Thread(target=take) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert events == ["in", "out"] * 3
