"""The evaluator's work arrays are reused, even where the environment tells glibc otherwise."""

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

channel = Channel(Link.from_db(np.linspace(0, 20, 300), m=2, rho=0.7, rounds=4))
exact_outage(channel, 4.0)
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
exact_outage(channel, 4.0)
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators are left alone")
def test_a_dask_workers_setting_does_not_make_the_evaluator_fault_its_arrays_in_again():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True
    )
    assert int(done.stdout) < 2000
