"""What to tell the user about an assessment: what it assumed, and what it found.

`api.assess_table` puts these notes after those from reading the input, and drops any repeats.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from harqopt._arrays import BoolArray
from harqopt._notes import Note
from harqopt.optimizer.assess.plan import Case
from harqopt.optimizer.assess.rows import TOO_LARGE
from harqopt.optimizer.policy.remarks import beyond_the_allowance, is_optimistic_for_nr
from harqopt.results.columns import Status
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.text.problems import MAX_REPORTED, listed


def assumed_of(case: Case) -> Iterator[Note]:
    """What is assumed in one case."""
    if case.axis == "snr_db":
        yield Note.guess(
            "The thresholds are taken to be on the mean SNR. If a scheduler applies them to a "
            "recent report, as stacks do, give --report-age-ms and the mean, --snr-db."
        )
    else:
        yield Note.assumption(
            "The thresholds are taken to be on the report, with no outer loop's offset."
        )
    if not case.on_average:
        yield Note.assumption(
            "Below the lowest threshold no rate is assumed, although a stack still sends there."
        )
    if is_optimistic_for_nr(case.rate_set, case.scenarios):
        yield Note.caveat("This is optimistic: it assumes an ideal code. Add --modem nr.")
    if case.axis == "snr_db" and any(one.given.get("gain_sd_db") for one in case.scenarios):
        yield Note.reading("The thresholds are on the SNR as received, snr_db + gain_sd_db.")
    if case.margin_db:
        yield Note.advice(
            f"With margin_db = {case.margin_db:g}, a row is judged with the SNR off by so much "
            "either way. Give --margin-db 0 for an exact SNR."
        )
    yield from beyond_the_allowance(case.scenarios)


def on_accuracy(columns: dict[str, Any]) -> Iterator[Note]:
    """What the values of all the cases allow for, and where they may miss their accuracy."""
    allowance_db = np.nan_to_num(columns["allowance_db"]).max()
    if allowance_db:
        yield Note.assumption(
            "All values include the allowance for the modem model's error, up to "
            f"{allowance_db:.2g} dB either way, as those of a policy do."
        )
    yield from _inaccurate_rows(columns)


def findings(columns: dict[str, Any]) -> Iterator[Note]:
    """What the rows that must each keep the limits show. The verdict comes last."""
    used = ~np.isnan(columns["outage"])
    broken = ~columns["meets_limits"]
    if not broken.any():
        yield Note.finding(f"The limits hold in every row that has a rate, {used.sum():,} in all.")
        return
    yield from _causes_not_shown(columns, broken)
    yield Note.violation(
        f"A limit is broken in {broken.sum():,} of {used.sum():,} rows.{_remedy(columns, broken)}",
        warns=True,
    )


def _inaccurate_rows(columns: dict[str, Any]) -> Iterator[Note]:
    """A warning for each of the first few reasons why rows may be inaccurate."""
    inaccurate = columns["status"] == Status.INACCURATE.value
    reasons = list(dict.fromkeys(columns["message"][inaccurate]))
    for why in reasons[:MAX_REPORTED]:
        rows = inaccurate & (columns["message"] == why)
        yield Note.caveat(f"Index {_indices(columns, rows)} may be inaccurate: {why}.", warns=True)


def _causes_not_shown(columns: dict[str, Any], broken: BoolArray) -> Iterator[Note]:
    """Why rows break a limit although the outages in their columns may seem to keep it."""
    too_large = columns["message"] == TOO_LARGE
    if too_large.any():
        yield Note.finding(
            f"A round of index {_indices(columns, too_large)} does not fit the carrier. Give a "
            "smaller packet or a wider carrier."
        )
    # The first round's target is NaN in a case that has none, and NaN is never exceeded.
    first_too_high = columns["outage_1"] > columns.get("first_outage_target", 1)
    seems_to_hold = (columns["outage"] <= columns["outage_target"]) & ~first_too_high
    unexplained = broken & seems_to_hold & ~too_large
    if unexplained.any():
        other_limits = (LIMITS.keys() - {"outage_target", "first_outage_target"}) & columns.keys()
        why = "is within the computed error of a limit"
        if other_limits:
            why = f"breaks {' or '.join(sorted(other_limits))}, or {why}"
        yield Note.finding(f"Index {_indices(columns, unexplained)} {why}.")


def _remedy(columns: dict[str, Any], broken: BoolArray) -> str:
    """What to do about the `broken` rows, in sentences that each start with a space."""
    remedy = ""
    shortfall_db = (columns["safe_snr_db"] - columns["min_snr_db"])[broken]
    shortfall_db = shortfall_db[np.isfinite(shortfall_db)]
    if len(shortfall_db):
        remedy += f" Raise them to safe_snr_db, by up to {shortfall_db.max():.3g} dB."
    never_safe = broken & np.isnan(columns["safe_snr_db"])
    if never_safe.any():
        remedy += f" No threshold makes index {_indices(columns, never_safe)} safe."
    return remedy


def _indices(columns: dict[str, Any], rows: BoolArray) -> str:
    """The distinct rate indices of some rows, as a list in words."""
    return listed(np.unique(columns["rate_index"][rows]).tolist())
