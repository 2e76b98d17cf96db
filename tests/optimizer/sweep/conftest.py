"""A sweep that can be held and struck, and real processes to run it in."""

import os
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
import psutil
import pytest

import harqopt

# Enough links to be given workers, yet quick; and the work order is far from the input's.
FIELDS = {"rate": "2,3", "snr_db": "0:20:0.01", "m": "1,2,3,4", "rounds": "1"}
# Generous, as the machine may be busy; a test that passes never waits this long.
PATIENCE_SECONDS = 120


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)


class Bench:
    """Runs the sweep in a folder, and compares its table with an undisturbed run's."""

    wait_until = staticmethod(wait_until)

    def __init__(self, folder: Path, expected: pd.DataFrame) -> None:
        self.folder, self.expected, self.output = folder, expected, folder / "out.parquet"
        self.started: list[subprocess.Popen[str]] = []
        self.hold("solve")

    def hold(self, function: str) -> None:
        """Make the processes wait at this function, or at none: see held/sitecustomize.py."""
        (self.folder / "hold").write_text(function)

    @property
    def arguments(self) -> list[str]:
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in FIELDS.items()]
        return ["outage", *flags, "-o", self.output.name]

    @property
    def parts(self) -> list[Path]:
        return sorted(self.folder.glob(f"{self.output.name}.parts/*.parquet"))

    def spawn(self, *command: str, largest_file: int | None = None, **environment: str):
        def prepare() -> None:
            if largest_file is not None:
                resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))

        path = filter(None, [str(Path(__file__).parent / "held"), os.environ.get("PYTHONPATH")])
        held = {"PYTHONPATH": os.pathsep.join(path), "HOLD": f"{self.folder}/hold"}
        process = subprocess.Popen(
            command,
            cwd=self.folder,
            env=os.environ | held | environment,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=prepare,
        )
        self.started.append(process)
        return process

    def start(self, *more: str, **settings):
        return self.spawn(sys.executable, "-m", "harqopt", *self.arguments, *more, **settings)

    def start_and_get_going(self, *more: str):
        process = self.start(*more)
        wait_until(lambda: self.parts or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()
        return process

    def finish(self, process) -> tuple[int, str]:
        _, err = process.communicate(timeout=PATIENCE_SECONDS)
        assert "Traceback" not in err, err
        return process.returncode, err

    def workers(self, process) -> list[psutil.Process]:
        children = psutil.Process(process.pid).children()
        return [child for child in children if "LokyProcess" in " ".join(child.cmdline())]

    def assert_complete(self) -> None:
        """The table is that of an undisturbed run, and nothing else is left."""
        if self.output.suffix == ".csv":
            table = pd.read_csv(self.output, keep_default_na=False, engine="pyarrow")
        else:
            table = pd.read_parquet(self.output)
        pd.testing.assert_frame_equal(table, self.expected, check_exact=True, check_dtype=False)
        assert [path.name for path in self.folder.glob("*out*")] == [self.output.name]


@pytest.fixture(scope="session")
def undisturbed() -> pd.DataFrame:
    return harqopt.outage(jobs=1, **FIELDS)


@pytest.fixture
def bench(tmp_path: Path, undisturbed: pd.DataFrame) -> Iterator[Bench]:
    bench = Bench(tmp_path, undisturbed)
    yield bench
    for process in bench.started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        process.stderr.close()
