"""`tune` on a spread of channels, judged on fresh packets."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

import harqopt
from tools.accuracy.tune.fresh import FreshChannel

# The choice must be within this share of the best, and its predicted LTAT within as much.
TOLERANCE = 0.03
# The fresh packets are noisy too. A loss beyond the target by this many of their deviations fails.
_DEVIATIONS = 2.5
# Losses come in bursts, so their count has up to about this many times the variance of Poisson's.
_BURSTINESS = 3

LINK = {"modem": "nr", "rate_set": "nr-mcs-256qam", "outage_target": 1e-3, "rtt_ms": 4}
LINK |= {"report_age_ms": 8}
_INTERFERENCE = {"interference_db": 8, "interference_share": 0.2}
CHANNELS = {
    "Rayleigh, 30 km/h": {"snr_db": 12, "speed_kmh": 30},
    "Rayleigh, 3 km/h": {"snr_db": 12, "speed_kmh": 3},
    "Rayleigh, 10 km/h": {"snr_db": 20, "speed_kmh": 10},
    "Rayleigh, 120 km/h": {"snr_db": 10, "speed_kmh": 120},
    "m = 4, 3 km/h": {"snr_db": 12, "m": 4, "speed_kmh": 3},
    "m = 4, 30 km/h": {"snr_db": 12, "m": 4, "speed_kmh": 30},
    "shadowing, 3 km/h": {"snr_db": 15, "m": 2, "speed_kmh": 3, "shadowing_db": 5},
    "shadowing, 30 km/h": {"snr_db": 15, "m": 2, "speed_kmh": 30, "shadowing_db": 5},
    "interference, 3 km/h": {"snr_db": 15, "m": 2, "speed_kmh": 3, **_INTERFERENCE},
    "interference, 30 km/h": {"snr_db": 15, "m": 2, "speed_kmh": 30, **_INTERFERENCE},
    "srsRAN's loop, 10 km/h": {"snr_db": 15, "m": 2, "speed_kmh": 10, "outer_loop": "srsran"},
    "first BLER, 30 km/h": {"snr_db": 12, "speed_kmh": 30, "first_outage_target": 0.1},
}


def arguments_of(channel: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `harqopt.tune` for one of the `CHANNELS`."""
    return {**LINK, "carrier_ghz": 3.5, **channel}


def judged(name: str, fresh: FreshChannel, trace_samples: int, **options: Any) -> list[dict]:
    """A row for the choice on the scenario, and one for that on a trace of its channel."""
    episode = fresh.episode(10**6, trace_samples)
    trace = pd.DataFrame({"time_s": episode.time_s, "snr_db": episode.snr_db})
    on_link = {*LINK, "outer_loop", "first_outage_target"}
    link = {key: value for key, value in fresh.arguments.items() if key in on_link}
    tuned = {
        "scenario": harqopt.tune(**fresh.arguments, **options, seed=fresh.seed, jobs=1).iloc[0],
        "trace": harqopt.tune(trace=trace, **link, seed=fresh.seed).iloc[0],
    }
    chosen = [fresh.loop(row.loop_target, row.loop_step_db) for row in tuned.values()]
    loops = [*chosen, *fresh.dense_grid()]
    found = fresh.scores(loops)
    best = found.ltat[found.excess <= 1].idxmax()
    rows = []
    for at, (source, row) in enumerate(tuned.items()):
        losses = fresh.packets * fresh.arguments["outage_target"]
        rows.append(
            {
                "channel": name,
                "tuned on": source,
                "target": row.loop_target,
                "step_db": row.loop_step_db,
                "best target": loops[best].target,
                "best step_db": loops[best].step_db,
                "verdict": row.verdict,
                "warned": "seems to keep" in row.message,
                "excess": found.excess[at],
                "allowed excess": 1 + _DEVIATIONS * (_BURSTINESS / losses) ** 0.5,
                "of best": found.ltat[at] / found.ltat[best],
                "predicted": row.ltat / found.ltat[at],
                "of default": row.ltat / row.default_ltat,
            }
        )
    return rows


def faults(rows: pd.DataFrame) -> Iterator[str]:
    """What breaks a promise. A choice that warns of its margin may be further from the best."""
    for row in rows.to_dict("records"):
        place = f"{row['channel']}, on the {row['tuned on']}"
        if row["verdict"] != "met":
            yield f"{place}: the verdict is {row['verdict']}."
        if row["excess"] > row["allowed excess"]:
            yield f"{place}: a score is {row['excess']:.3f} times its limit."
        if row["of best"] < 1 - TOLERANCE and not row["warned"]:
            yield f"{place}: it carries {row['of best']:.1%} of the best."
        if abs(row["predicted"] - 1) > TOLERANCE:
            yield f"{place}: the predicted LTAT is {row['predicted']:.1%} of the true one."
