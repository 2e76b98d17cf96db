"""Holds a sweep at a known point, so that a test can strike there without a race or real work.

Python loads this in every process that has this folder on its PYTHONPATH, workers included. While
the file named by HOLD says `solve`, each process stops after its first chunk; while it says
`with_inputs`, the merge stops with its output half written. A process that waits makes the file
`waiting` beside that one.
"""

import itertools
import os
import sys
import time
from importlib.machinery import PathFinder
from pathlib import Path

# By module: the function to hold, and how many of its calls go through first.
HELD = {
    "harqopt.optimizer.sweep.solve": ("solve", 1),
    "harqopt.optimizer.sweep.resumable": ("with_inputs", 0),
}


def hold(module, name, free_calls):
    original, calls, file = getattr(module, name), itertools.count(), Path(os.environ["HOLD"])

    def held(*arguments):
        if next(calls) >= free_calls:
            while file.read_text() == name:
                file.with_name("waiting").touch()
                time.sleep(0.02)
        return original(*arguments)

    setattr(module, name, held)


class Finder:
    def find_spec(self, name, path=None, target=None):
        if name not in HELD:
            return None
        spec = PathFinder.find_spec(name, path)
        load = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (load(module), hold(module, *HELD[name]))
        return spec


if "HOLD" in os.environ:
    sys.meta_path.insert(0, Finder())
