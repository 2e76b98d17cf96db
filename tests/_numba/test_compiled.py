"""The cache of compiled kernels, and what can befall a compilation."""

import ctypes
import os
import signal
import subprocess
import sys
import types
from pathlib import Path

import numba
import pytest
from numba.core import event

import harqopt
from harqopt._numba.compiled import compiled
from harqopt.errors import MachineError

CALLEE = """
from harqopt._numba.compiled import compiled

@compiled(inline=True)
def scaled(x):
    return {factor} * x
"""
CALLER = """
import logging, sys
from harqopt._numba.compiled import compiled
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
    next(toy.glob("__pycache__/callee*.nbc")).write_bytes(b"damaged")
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


def toy_kernel(tmp_path, monkeypatch, body="return 2 * x"):
    """A function that gives the kernel anew at each call, as a new process would find it."""
    (source := tmp_path / "toy_kernel.py").write_text(f"def kernel(x):\n    {body}\n")
    module = types.ModuleType(source.stem)
    module.__file__ = str(source)
    monkeypatch.setitem(sys.modules, source.stem, module)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    exec(compile(source.read_text(), source, "exec"), vars(module))
    return lambda: compiled(module.kernel)


def was_loaded(kernel):
    assert kernel(10) == 20
    return bool(kernel.stats.cache_hits)


def test_numba_reads_and_writes_through_our_files_and_any_damage_is_noticed(tmp_path, monkeypatch):
    kernel = toy_kernel(tmp_path, monkeypatch)
    assert [was_loaded(kernel()), was_loaded(kernel())] == [False, True]
    (file,) = (tmp_path / "__pycache__").iterdir()  # Numba's own cache would add an index
    whole = file.read_bytes()
    for damaged in (whole[:4096] + bytes(4096) + whole[8192:], whole[:-1], b""):
        file.write_bytes(damaged)
        assert [was_loaded(kernel()), was_loaded(kernel())] == [False, True]


def test_a_file_of_another_signature_or_version_is_not_loaded(tmp_path, monkeypatch):
    kernel = toy_kernel(tmp_path, monkeypatch)
    kernel()(0.5)
    (for_floats,) = (tmp_path / "__pycache__").iterdir()
    kernel()(10)
    (for_integers,) = set((tmp_path / "__pycache__").iterdir()) - {for_floats}
    for_floats.replace(for_integers)
    assert not was_loaded(kernel())
    monkeypatch.setattr(numba, "__version__", "another")
    assert not was_loaded(kernel())


def test_an_upgrade_on_a_full_disk_never_brings_the_old_kernel_back(tmp_path, monkeypatch):
    assert toy_kernel(tmp_path, monkeypatch, "return 3 * x")()(10) == 30
    upgraded = toy_kernel(tmp_path, monkeypatch)
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        on_the_full_disk = upgraded()(10)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert on_the_full_disk == 20
    assert not list(tmp_path.rglob("*.draft"))
    assert [was_loaded(upgraded()), was_loaded(upgraded())] == [False, True]


def test_a_kernel_that_does_not_compile_is_a_fault_of_the_machine(tmp_path, monkeypatch):
    with pytest.raises(MachineError, match="could not compile kernel"):
        toy_kernel(tmp_path, monkeypatch, "return open(x)")()(1)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_inside_a_callback_of_the_compiler_is_not_lost(tmp_path, monkeypatch, number):
    class Signaller(event.Listener):
        def on_start(self, _):
            ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(number))()

        def on_end(self, _):
            pass

    kernel = toy_kernel(tmp_path, monkeypatch)()
    before = signal.signal(number, signal.default_int_handler)
    try:
        with event.install_listener("numba:compile", Signaller()), pytest.raises(KeyboardInterrupt):
            kernel(10)
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, before)
    assert kernel(10) == 20
