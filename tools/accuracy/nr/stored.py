"""The link beside nr_link.csv, which another implementation of it gave."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.stats import chi2

from harqopt.analytics.sampling.bit_level.experiment import Reading
from tools.accuracy.harness import ROOT
from tools.accuracy.nr.link import scenario_of

PRECISION = 0.025
# The stored LTAT comes from so many packets.
STORED_PACKETS = 1024
# The most standard errors between two values, and the probability of failing a link that agrees.
MAX_DEVIATIONS, FALSE_ALARM = 4.0, 1e-3


def stored_rows() -> list[dict[str, object]]:
    table = pd.read_csv(ROOT / "tests/data/nr_link.csv").rename(columns={"family": "rate_set"})
    return [row.dropna().to_dict() for _, row in table.drop(columns="modem").iterrows()]


def compared(measure: Callable[..., Reading], stored: dict[str, object]) -> dict[str, object]:
    """How many standard errors the outage and the LTAT lie from the stored ones."""
    fields = {name: value for name, value in stored.items() if not name.startswith("ref_")}
    lost = measure(fields, PRECISION)
    error = np.hypot(lost.deviation, stored["ref_outage_error"])
    row = {"case": fields, "ratio": lost.value / stored["ref_outage"], "LTAT": np.nan}
    row["outage"] = (lost.value - stored["ref_outage"]) / error
    if "ref_ltat" in stored:
        later = fields["rounds"] - 1
        more = Reading(0, 0, 0, 0, 0)
        if later:
            more = measure(fields, 4 * PRECISION, rounds_used=True)
        ltat = scenario_of(fields)[1].rate * (1 - lost.value) / (1 + more.value)
        # The stored value's variance is at most that of packets that take one round, or all.
        variance = more.value * (later - more.value) / STORED_PACKETS + more.deviation**2
        relative = np.sqrt(
            variance / (1 + more.value) ** 2 + lost.value / STORED_PACKETS + 0.002**2
        )
        row["LTAT"] = (ltat / stored["ref_ltat"] - 1) / relative
    return row


def faults(rows: pd.DataFrame) -> Iterator[str]:
    for name in ("outage", "LTAT"):
        for _, row in rows[rows[name].abs() > MAX_DEVIATIONS].iterrows():
            yield f"the link's {name} is {row[name]:+.1f} standard errors off: {row.case}"
    if chi2.sf((rows.outage**2).sum(), len(rows)) < FALSE_ALARM:
        yield "the link's outages scatter about the stored ones by more than their errors"


def summary(rows: pd.DataFrame) -> str:
    return (
        f"nr_link.csv, {len(rows)} rows: the link's outage is {rows.ratio.median():.3f} times the "
        f"stored one in the median. It lies {np.sqrt((rows.outage**2).mean()):.2f} standard errors "
        f"away (RMS), at most {rows.outage.abs().max():.1f}; the LTAT at most "
        f"{rows.LTAT.abs().max():.1f}."
    )
