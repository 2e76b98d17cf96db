"""Tables of the model on the link: they keep their target, and do not pay much for it."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

import harqopt
from harqopt.analytics.sampling.bit_level.experiment import Reading
from harqopt.results.policy.table import Interval
from tools.accuracy.nr.link import OPTIONS, Fields

TABLES: tuple[Fields, ...] = (
    {"rate_set": "nr-mcs-256qam", "outage_target": 1e-3, "rho": 0.5},
    {
        "rate_set": "nr-mcs-64qam-lowse",
        "outage_target": 1e-5,
        "m": 2,
        "rho": 0.2,
        "block_bits": 256,
    },
    {
        "rate_set": "nr-cqi-1024qam",
        "outage_target": 1e-2,
        "rho": 0.8,
        "rounds": 2,
        "block_bits": 4000,
    }
    | {"gain_sr_db": 6, "gain_rd_db": 3},
    {"rate_set": "nr-cqi-256qam", "outage_target": 1e-3, "doppler_hz": 30, "rtt_ms": 4}
    | {"report_age_ms": 8, "snr_db": 14},
    {"rate_set": "nr-cqi-64qam", "outage_target": 1e-4, "m": 3, "rho": 0.3, "rounds": 3}
    | {"combining": "chase", "block_bits": 100},
    {"rate_set": "nr-mcs-64qam-lowse", "outage_target": 1e-3, "rho": 0.5, "prbs": 1},
    {"rate_set": "nr-mcs-256qam", "outage_target": 1e-3, "rho": 0.5, "rounds": 5}
    | {"combining": "chase", "prbs": 4},
    {"rate_set": "nr-cqi-256qam", "outage_target": 1e-4, "m": 2, "rho": 0.8, "rounds": 8},
)
SPAN_DB = (-10, 30)
# These fields say how a table chooses, and are no part of a scenario that is played.
TABLE_ONLY = ("outage_target", "max_layers")
# The target has set a threshold if the row's outage is at least this share of it.
BINDING = 0.7
# Thresholds tried in each table, and by how much one may be higher than it need be.
THRESHOLDS, MAX_EXCESS_DB = 8, 1.0
PRECISION, BENEFIT = 0.03, 3


def examine(
    measure: Callable[..., Reading], fields: Fields, most: int = THRESHOLDS
) -> list[dict[str, object]]:
    """The link's outage over the target, at thresholds that the target sets and 1 dB below them."""
    axis = "report_snr_db" if "report_age_ms" in fields else "snr_db"
    table = harqopt.build_policy(**OPTIONS | fields, **{axis: list(SPAN_DB)}, jobs=1).table()
    target = fields["outage_target"]
    scenario = {name: value for name, value in fields.items() if name not in TABLE_ONLY}
    binding = [
        row
        for below, row in pairwise(table.intervals)
        if (row.outage or 0) >= BINDING * target and _total_rate(below) < _total_rate(row)
    ]
    rows = []
    for at in np.unique(np.linspace(0, len(binding) - 1, most).round().astype(int)):
        row = binding[at]
        given = scenario | {"rate_index": row.rate_index, axis: row.min_snr_db}
        if row.layers:
            given["layers"] = row.layers
        # The mean falls with the report: an old report alone may hardly move the outage.
        weaker = {name: round(given[name] - MAX_EXCESS_DB, 1) for name in ("snr_db", axis)}
        here = measure(given, PRECISION)
        lower = measure(given | weaker, PRECISION)
        # The log outage is taken to be linear in the SNR between the two points.
        excess_db = MAX_EXCESS_DB * np.log(target / here.value) / np.log(lower.value / here.value)
        rows.append(
            {
                "table": _title(fields),
                "case": f"index {row.rate_index} at {row.min_snr_db:g} dB of {fields}",
                "loss": here.value / target,
                "sure_loss": (here.value - BENEFIT * here.deviation) / target,
                "lower_loss": (lower.value + BENEFIT * lower.deviation) / target,
                "excess_db": excess_db,
            }
        )
    return rows


def _total_rate(row: Interval) -> float:
    return (row.rate or 0) * (row.layers or 1)


def _title(fields: Fields) -> str:
    telling = [name for name in ("fading", "prbs", "rounds", "combining") if name in fields]
    title = f"{fields['rate_set']} at {fields['outage_target']:g}"
    return ", ".join([title, *(f"{name} {fields[name]}" for name in telling)])


def faults(rows: pd.DataFrame) -> Iterator[str]:
    for row in rows.itertuples():
        if row.sure_loss > 1:
            yield f"the link loses {row.loss:.2f} times the target: {row.case}"
        if row.lower_loss < 1:
            yield f"a threshold is {row.excess_db:.1f} dB higher than it need be: {row.case}"


def summary(rows: pd.DataFrame) -> str:
    figures = rows.groupby("table", sort=False)[["loss", "excess_db"]].agg(["min", "median", "max"])
    return (
        f"At {len(rows)} thresholds that the target sets, the link's outage over the target, and "
        f"the dB to spare:\n{figures.to_string(float_format='{:.2f}'.format)}"
    )
