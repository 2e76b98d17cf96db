"""The C and C++ compilers that the tests of the headers need."""

import os
import shutil

import pytest


def require(compiler: str) -> None:
    """Skip the test without `compiler`. In CI, fail it: there the headers must be checked."""
    if shutil.which(compiler) is not None:
        return
    if os.environ.get("CI"):
        pytest.fail(f"{compiler} is not installed, and CI must compile the headers")
    pytest.skip(f"{compiler} is not installed")
