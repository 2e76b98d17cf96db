"""A user's script, which `mypy` checks with the package and `test_types` runs.

Strict mypy reports an ignore that is not needed, so each line of `MISTAKES` must be refused.
"""

from collections.abc import Callable
from pathlib import Path
from typing import assert_type

import numpy as np
import pandas as pd

import harqopt


def grids() -> list[int]:
    """The sizes of grids that give fields in every documented way."""
    speeds = pd.Series([3.0, 30.0])
    shared: harqopt.Fields = {"rho": [0.2, 0.8], "outage_target": "1%"}
    combining: str = "ir,chase"
    return [
        len(harqopt.grid(snr_db=3, m=np.float32(1.5), rounds=np.int64(2), relay=True, rho=None)),
        len(harqopt.grid(snr_db="0:30:5", m="1,2,3", outage_target=["1%", 1e-3])),
        len(harqopt.grid(snr_db=range(3), rho=np.linspace(0, 1, 5), m=(1, 2.5))),
        len(harqopt.grid(speed_kmh=speeds, rho={"start": 0, "stop": 0.9, "step": 0.1})),
        len(harqopt.grid(combining=combining, report_average="log", relay=[False, True])),
        len(harqopt.grid(source_power_db=[0, 1.5], relay_power_db=[[0, 3], [0, 6], 2, "0 1"])),
        len(harqopt.grid(source_power_db=np.zeros((3, 4)), relay_power_db="0 1 2 3")),
        len(harqopt.grid(**shared | {"snr_db": [0, 5]})),
    ]


def from_sites_to_page(folder: Path) -> None:
    """This is only checked, since other tests run each of its calls."""
    link: harqopt.Fields = {"rho": 0.5, "outage_target": 1e-3}
    rates = harqopt.optimize({"snr_db": [0, 5]}, keep=["note"], progress=True, **link)
    assert_type(rates, pd.DataFrame)
    policy = harqopt.build_policy(rates, harqopt.rate_set("lte-cqi"), monotone=True, m=[1, 3])
    assert_type(policy, harqopt.Policy)
    assert_type(harqopt.build_policy(adaptive=True, rtt_ms=4), harqopt.AdaptivePolicy)
    policy.lookup(rates.snr_db, m=rates.m)
    harqopt.report(policy, folder / "policy.html", m=3)


TRACE = {"time_ms": [0, 1], "snr_db": [3, 4]}
MISTAKES: list[Callable[[], object]] = [
    lambda: harqopt.optimize(outage_targte=1e-3),  # type: ignore[call-arg]
    lambda: harqopt.optimize(rho="high"),  # type: ignore[arg-type]
    lambda: harqopt.outage(rho_sr=["low", "high"]),  # type: ignore[list-item]
    lambda: harqopt.grid(snr=3),  # type: ignore[call-arg]
    lambda: harqopt.grid(m=object()),  # type: ignore[arg-type]
    lambda: harqopt.grid(combining=1.5),  # type: ignore[arg-type]
    lambda: harqopt.build_policy(outage_targte=1e-3),  # type: ignore[call-overload]
    lambda: harqopt.build_policy(rho="high"),  # type: ignore[arg-type]
    lambda: harqopt.fit(TRACE, rtt_ms=4, seperator=";"),  # type: ignore[call-arg]
]
