"""Running the audit with another value of one of the controller's constants.

Kernels hold their constants from when they were compiled, and some constants follow from others. So
the audit runs in a copy of the source, with that one line changed.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from tools.accuracy.harness import ROOT
from tools.accuracy.truth import CACHE

CONTROLLER = Path("harqopt/analytics/closed_loop/controller")
FILES = ("tuning.py", "design.py", "tables.py")


def changed(name: str, value: str) -> tuple[Path, str]:
    """The file that defines a constant, and its text with `value`, a Python expression.

    Raises:
        ValueError: if none of `FILES` defines it.
    """
    line = re.compile(rf"^{re.escape(name)} = .*$", re.MULTILINE)
    for file in FILES:
        text, count = line.subn(
            lambda _: f"{name} = {value}", (ROOT / CONTROLLER / file).read_text()
        )
        if count:
            return CONTROLLER / file, text
    raise ValueError(f"{name} is no constant of {', '.join(FILES)} in {CONTROLLER}")


def audit_with(name: str, value: str, arguments: Sequence[str]) -> int:
    """Run the audit with `arguments`, and return its exit status. It shares this one's cache."""
    file, text = changed(name, value)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for package in ("harqopt", "tools"):
            shutil.copytree(ROOT / package, copy / package)
        (copy / file).write_text(text)
        CACHE.mkdir(exist_ok=True)
        (copy / CACHE.relative_to(ROOT)).symlink_to(CACHE)
        command = [sys.executable, "-m", "tools.accuracy.controller", *arguments]
        return subprocess.run(command, cwd=copy, env=os.environ | {"PYTHONPATH": folder}).returncode
