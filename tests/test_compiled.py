"""The cache of compiled kernels. Each run is a fresh process, as a user's is."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import harqopt

CALLEE = """
from harqopt._compiled import compiled

@compiled(inline=True)
def scaled(x):
    return {factor} * x
"""
CALLER = """
import logging, sys
from harqopt._compiled import compiled
from toy.callee import scaled

@compiled
def kernel(x):
    return scaled(x) + 1

logging.basicConfig(level=logging.INFO, stream=sys.stdout, format="%(message)s")
print(kernel(10))
"""


@pytest.fixture
def toy(tmp_path):
    folder = tmp_path / "toy"
    folder.mkdir()
    (folder / "callee.py").write_text(CALLEE.format(factor=2))
    (folder / "caller.py").write_text(CALLER)
    return folder


def start(toy):
    env = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    env |= {
        "PYTHONPATH": str(Path(harqopt.__file__).parents[1]),
        "PYTHONDONTWRITEBYTECODE": "1",
        "HOME": str(toy.parent / "home"),
        "XDG_CACHE_HOME": str(toy.parent / "home"),
    }
    command = [sys.executable, "-m", "toy.caller"]
    return subprocess.Popen(command, cwd=toy.parent, env=env, stdout=subprocess.PIPE, text=True)


def lines(process):
    return process.communicate()[0].splitlines()


def test_workers_share_a_cache_that_follows_other_files_and_survives_damage(toy):
    for process in [start(toy), start(toy)]:
        assert lines(process)[-1] == "21"
    assert lines(start(toy)) == ["21"]

    (toy / "callee.py").write_text(CALLEE.format(factor=30))
    next(toy.glob("__pycache__/callee*.nbi")).write_bytes(b"damaged")
    message, result = lines(start(toy))
    assert message.startswith("Compiling")
    assert result == "301"


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is Linux's")
def test_a_read_only_install_uses_the_users_folder_or_no_cache(toy):
    # A file in the place of a folder stops root too, which permissions do not.
    (toy / "__pycache__").touch()
    home = toy.parent / "home"
    home.touch()
    message, result = lines(start(toy))
    assert "NUMBA_CACHE_DIR" in message
    assert result == "21"

    home.unlink()
    assert lines(start(toy))[-1] == "21"
    assert list(home.rglob("caller*.nbc"))
