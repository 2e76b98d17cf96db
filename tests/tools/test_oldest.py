import pytest

from tools.oldest import pins, users_requirements


def test_each_floor_becomes_a_pin():
    assert pins(["numpy>=2.0", "dask[distributed]>=2025.1"]) == ["numpy==2.0", "dask==2025.1"]
    assert {"numba", "dask"} <= {pin.partition("==")[0] for pin in pins(users_requirements())}


def test_a_requirement_without_a_floor_is_refused():
    with pytest.raises(ValueError, match="numpy has no floor"):
        pins(["numpy"])
