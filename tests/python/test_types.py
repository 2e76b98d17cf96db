"""The types agree with what runs. `mypy` checks the other half, on the same `user_script`."""

import pytest

import harqopt
from tests.python import user_script


def test_what_type_checks_runs():
    assert user_script.grids() == [1, 42, 30, 20, 4, 4, 3, 4]


@pytest.mark.parametrize("mistake", user_script.MISTAKES)
def test_what_mypy_refuses_is_refused_at_run_time_too(mistake):
    with pytest.raises(harqopt.InputError):
        mistake()
