from collections.abc import Callable
from pathlib import Path

import pytest

# Two rounds without a relay: quick to evaluate, and small enough to check by brute force.
SCENARIO = {"snr_db": 10, "m": 2, "rho": 0.5, "rounds": 2, "outage_target": 1e-3}
POWER = """
objective = "ltat"
vary.source_power_db = { low = -10, high = 10 }
limits.mean_power = 1
"""


@pytest.fixture
def study(tmp_path: Path) -> Callable[..., Path]:
    """Write study.toml with this [search] table. Keywords replace fields, and None drops one."""

    def write(search: str = POWER, **fields: object) -> Path:
        given = {name: value for name, value in (SCENARIO | fields).items() if value is not None}
        lines = [f"{name} = {str(value).lower()}" for name, value in given.items()]
        path = tmp_path / "study.toml"
        path.write_text("\n".join(["[scenario]", *lines, "[search]", search]))
        return path

    return write
