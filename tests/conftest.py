"""Fixtures that the tests of every part share."""

import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers
from typer.testing import CliRunner

pytest_plugins = ["tests.policies", "tests.searched_policies"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# Hypothesis also draws the literals of whichever of our modules are imported, so its examples would
# depend on the tests that ran before. It has no setting against that.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@dataclass(frozen=True)
class Outcome:
    """How a command ended."""

    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def data() -> Path:
    """The folder of reference values and stored samples."""
    return Path(__file__).parent / "data"


@pytest.fixture
def kernels_run(monkeypatch: pytest.MonkeyPatch) -> set[str]:
    """The names of the kernels that have run in the place of a NumPy step, in this process."""
    names: set[str] = set()

    def watch(module: str, name: str) -> None:
        home = import_module(f"harqopt.{module}")
        kernel = getattr(home, name)

        def watched(*arguments: object, **keywords: object) -> object:
            names.add(name)
            return kernel(*arguments, **keywords)

        monkeypatch.setattr(home, name, watched)

    watch("analytics.exact.kernels.assembly", "assemble")
    watch("analytics.exact.kernels.equal_rounds", "sum_powers")
    watch("analytics.exact.kernels.inversion", "at_points")
    watch("analytics.exact.kernels.inversion", "on_grid")
    watch("optimizer.rates.screening_kernel", "screen_rows")
    return names


@pytest.fixture
def cli(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Callable[..., Outcome]:
    """Run `harqopt ARGUMENTS` in this process, in `tmp_path`. A traceback fails the test.

    A command gets `--verbose`, so that a note which a test does not find was not made at all. With
    `verbose=False`, it prints what a user sees by default.
    """
    from harqopt.cli import COMMANDS, app

    names = {command.__name__ for command in COMMANDS}

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def run(*arguments: object, verbose: bool = True) -> Outcome:
        words = [str(argument) for argument in arguments]
        if verbose and words and words[0] in names:
            words.insert(1, "--verbose")
        result = CliRunner().invoke(app, words, prog_name="harqopt", catch_exceptions=False)
        return Outcome(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture
def cli_process(tmp_path: Path) -> Callable[..., Outcome]:
    """Run `python -m harqopt ARGUMENTS` as a process of its own, in `tmp_path`."""

    def run(*arguments: object, **environment: str) -> Outcome:
        command = [sys.executable, "-m", "harqopt", *map(str, arguments)]
        done = subprocess.run(
            command,
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=300,
        )
        return Outcome(done.returncode, done.stdout, done.stderr)

    return run
