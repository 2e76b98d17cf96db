"""The model's error, as the SNR that it needs for the link's outage, and in the LTAT."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from harqopt.analytics.sampling.bit_level.taps.measure import MeasuredOutage
from tools.accuracy.wideband.cases import at_outage, family_of, placed
from tools.accuracy.wideband.link import Fields, transport_format_of
from tools.accuracy.wideband.shifts import LEAST_OUTAGE, modelled, shift_to_outage

# The promise: in dB at most and in the median, and as a share of the LTAT.
MAX_DB, MAX_MEDIAN_DB, MAX_LTAT_ERROR = 0.4, 0.15, 0.05
# Rows may decline the promise, but fewer than this share of them.
MAX_FLAGGED = 0.1
# The link is measured to this standard error, and a case has the benefit of so many of them.
PRECISION_DB, BENEFIT = 0.05, 2
# However noisy the link's reading is, the benefit is at most this share of the promise.
MAX_BENEFIT_SHARE = 0.5
# The link's relative standard error is aimed within these bounds.
PRECISIONS = (1 / 64, 1 / 8)
# The model's slope is taken between this many dB below a case and the case itself.
SLOPE_DB = 0.5
# A case that errs by more than this share of a promise is measured again, with so many times the
# packets. That reading stands, whatever it says.
DOUBTFUL_SHARE, SECOND_EFFORT = 0.75, 9
# Where a channel hardly fades, the noise alone fails a packet, and the link cannot be led to rare
# failures. A case whose reading has a larger relative error than this is moved to this outage.
MAX_LINK_ERROR, COUNTABLE_OUTAGE = 0.5, 0.03


def compared(measure: Callable[..., MeasuredOutage], seed: int, number: int) -> dict[str, object]:
    """One seeded case, on the link and in the model."""
    fields = placed(seed, number)
    here, below = (max(modelled(fields, db).outage, LEAST_OUTAGE) for db in (0, -SLOPE_DB))
    slope = np.log(below / here) / SLOPE_DB
    # The precision is a power of two, so that a slightly changed model finds the link in the cache.
    precision = float(2 ** np.round(np.log2(np.clip(PRECISION_DB * slope, *PRECISIONS))))
    link = measure(fields, precision)
    is_moved = not link.error[-1] < MAX_LINK_ERROR * link.outage[-1]
    if is_moved:
        fields = at_outage(fields, COUNTABLE_OUTAGE)
        link = measure(fields, precision)
    errors = _errors_beside(link, fields)
    shares = errors["error_db"] / MAX_DB, errors["ltat_error"] / MAX_LTAT_ERROR
    if np.abs(shares).max() > DOUBTFUL_SHARE:
        finer = precision / SECOND_EFFORT**0.5
        errors = _errors_beside(measure(fields, finer, SECOND_EFFORT), fields)
    labels = {"case": f"case {number}, {fields}", "family": family_of(number), "moved": is_moved}
    return errors | labels


def _errors_beside(link: MeasuredOutage, fields: Fields) -> dict[str, Any]:
    transport_format = transport_format_of(fields)
    mean_rounds = 1 + link.outage[:-1].sum()
    ltat = transport_format.rate * transport_format.layers * (1 - link.outage[-1]) / mean_rounds
    ltat_noise = np.hypot(np.linalg.norm(link.error[:-1]) / mean_rounds, link.error[-1])
    return errors_of(fields, link.outage[-1], link.error[-1], ltat, ltat_noise)


def errors_of(
    fields: Fields, outage: float, outage_error: float, ltat: float, ltat_noise: float
) -> dict[str, object]:
    """The model against a true outage and LTAT. A positive `error_db` is pessimistic.

    `outage_error` is a standard error, and `ltat_noise` a relative one.
    """
    row = modelled(fields)
    outage = max(outage, LEAST_OUTAGE)
    error_db, slope = shift_to_outage(fields, outage)
    return {
        **fields,
        "flagged": row.status == "inaccurate",
        "link": outage,
        "model": row.outage,
        "error_db": error_db,
        "noise_db": outage_error / outage / slope if slope else 0.0,
        "ltat_error": row.ltat / ltat - 1,
        "ltat_noise": ltat_noise,
    }


def faults(rows: pd.DataFrame) -> Iterator[str]:
    claimed = rows[~rows.flagged]
    for row in claimed.itertuples():
        if not _is_within(row.error_db, row.noise_db, MAX_DB):
            yield f"the model is {_told(row)}"
        if not _is_within(row.ltat_error, row.ltat_noise, MAX_LTAT_ERROR):
            yield f"the LTAT is off by {row.ltat_error:+.1%} ± {row.ltat_noise:.1%}: {row.case}"
    median = claimed.error_db.abs().median()
    if median > MAX_MEDIAN_DB:
        yield f"the model's median error is {median:.2f} dB"
    if rows.flagged.mean() >= MAX_FLAGGED:
        yield f"{rows.flagged.mean():.0%} of the rows are flagged as inaccurate"


def kinds_of(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The seeded cases, by what makes them hard."""
    claimed = rows[~rows.flagged]
    return {
        "all but the flagged": claimed,
        **{name: some for name, some in claimed.groupby("family") if name != "any"},
        "line of sight": claimed[claimed.fading.isin(["tdl-d", "tdl-e", "tdld30"])],
        "1 to 3 PRBs": claimed[claimed.prbs <= 3],
        "over 100 PRBs": claimed[claimed.prbs > 100],
        "over 4 rounds": claimed[claimed.rounds > 4],
        "outage under 1e-4": claimed[claimed.link < 1e-4],
        f"moved to {COUNTABLE_OUTAGE:g}": claimed[claimed.moved],
        "flagged inaccurate": rows[rows.flagged],
    }


def summary(title: str, kinds: dict[str, pd.DataFrame]) -> str:
    """A line for each kind of case, and the worst cases of the first kind."""
    figures = [
        {
            "cases": len(some),
            "median size": some.error_db.abs().median(),
            "least": some.error_db.min(),
            "most": some.error_db.max(),
            "median noise": some.noise_db.median(),
            "worst LTAT, %": 100 * some.ltat_error.abs().max(),
        }
        for some in kinds.values()
    ]
    table = pd.DataFrame(figures, list(kinds)).to_string(float_format="{:.2f}".format)
    rows = next(iter(kinds.values()))
    worst = rows.iloc[np.argsort(-rows.error_db.abs().to_numpy())[:3]].itertuples()
    lines = [
        f"{title}: the model's error in dB; below 0 it is optimistic.",
        table,
        "At worst it is",
    ]
    return "\n".join([*lines, *(f"  {_told(row)}" for row in worst)])


def _is_within(error: float, noise: float, most: float) -> bool:
    return abs(error) <= most + min(BENEFIT * noise, MAX_BENEFIT_SHARE * most)


def _told(row: Any) -> str:
    return (
        f"off by {row.error_db:+.2f} ± {row.noise_db:.2f} dB ({row.model:.3g} for {row.link:.3g}): "
        f"{row.case}"
    )
