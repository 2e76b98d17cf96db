"""The built wheel holds all that the commands need."""

import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[2]


def test_the_wheel_works_away_from_the_sources(tmp_path):
    site = tmp_path / "site"
    with zipfile.ZipFile(next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path)))) as wheel:
        wheel.extractall(site)
    assert (site / "harqopt" / "py.typed").exists()
    assert "harqopt = harqopt.cli:main" in next(site.glob("*/entry_points.txt")).read_text()
    (tmp_path / "results.py").write_text("raise SystemExit('shadowed by a script')")

    def run(*arguments: str) -> str:
        # Without `site`, the dependencies are found but an editable install of the sources is not.
        path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
        command = [sys.executable, "-S", "-m", "harqopt", *arguments]
        environment = os.environ | {"PYTHONPATH": path}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    (tmp_path / "paper.toml").write_text(run("example", "paper"))
    table = run("optimize", "paper.toml", "--snr-db", "10", "--rate-set", "nr-mcs-256qam")
    assert "7.40625" in table
