"""Workers reuse their work arrays whatever glibc was told; a caller's process is left alone."""

import os
import platform
import subprocess
import sys

import pytest

# Prints the pages that a second evaluation faults in.
SCRIPT = """
import resource
import numpy as np
from harqopt.analytics import Channel, Link, exact_outage
from harqopt.optimizer.parallel.cluster import _on_worker

channel = Channel(Link.from_db(np.linspace(0, 20, 300), m=2, rho=0.7, rounds=4))
{run}(lambda: exact_outage(channel, 4.0))
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
exact_outage(channel, 4.0)
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is told")


def faults(run):
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}  # as Dask sets it
    command = [sys.executable, "-c", SCRIPT.format(run=run)]
    return int(subprocess.check_output(command, env=environment))


def test_only_a_worker_changes_how_its_process_keeps_memory():
    assert faults("_on_worker") < 2000 < faults("(lambda task: task())")
