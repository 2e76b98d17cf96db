"""A policy as a table, with a row for each interval."""

from collections.abc import Callable
from typing import Any

import numpy as np

from harqopt.results.columns import Status
from harqopt.results.policy.carrier import throughputs_mbps
from harqopt.results.policy.document import interval_keys, interval_values
from harqopt.results.policy.outdated import reasons_for_doubt, warning_text
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import value_text
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.radio import FadingKind


def interval_columns(policy: PolicyRecord) -> dict[str, Any]:
    """The fields that tell the tables apart, the intervals, and what the policy is for."""
    rows = [(table, interval) for table in policy.tables for interval in table.intervals]
    stored = [interval_values(interval) for _, interval in rows]
    counts = [len(table.intervals) for table in policy.tables]

    def by_table(value: Callable[[PolicyTable], Any]) -> Any:
        return np.repeat(value_column([value(table) for table in policy.tables]), counts)

    def by_row(name: str, kind: type = float) -> Any:
        return np.array([values.get(name) for values in stored], dtype=kind)

    columns = {
        name: value_column([table.fields[name] for table, _ in rows]) for name in policy.selectors
    }
    columns[interval_keys(policy.axis)["min_snr_db"]] = by_row("min_snr_db")
    columns["rate_index"] = by_row("rate_index", np.int64)
    columns |= {name: by_row(name) for name in ("rate", "ltat", "outage")}
    if policy.monotone:
        columns["unused_indices"] = by_table(lambda t: value_text(t.unused(policy.rate_set.index)))
    if any(table.status is not Status.OK for table in policy.tables):
        statuses = [status.value for table in policy.tables for status in table.row_statuses]
        columns["status"] = value_column(statuses)
    columns["outage_1"] = by_row("outage_1")

    mbps = [one for table in policy.tables for one in throughputs_mbps(table, policy.rate_set)]
    numbers = {
        "throughput_mbps": np.array(mbps, dtype=float),
        "block_bits": by_row("block_bits"),
        "allowance_db": by_row("allowance_db"),
        "margin_db": np.full(len(rows), policy.margin_db or np.nan),
    }
    purposes = [_purpose(table) for table in policy.tables]
    for name in purposes[0]:
        numbers[name] = np.repeat([purpose[name] for purpose in purposes], counts)
    for name, values in numbers.items():
        if not np.isnan(values).all():
            columns.setdefault(name, values)
    columns["rate_set"] = np.full(len(rows), policy.rate_set.name)
    columns["modem"] = np.full(len(rows), policy.modem.value)
    if policy.fading is not FadingKind.CONSTANT_RHO:
        columns["fading"] = np.full(len(rows), policy.fading.value)
    if policy.cover:
        columns["cover"] = np.full(len(rows), " ".join(policy.cover))
    messages = [_message(policy, table) for table in policy.tables]
    if any(messages):
        columns["message"] = np.repeat(value_column(messages), counts)
    return columns


def _message(policy: PolicyRecord, table: PolicyTable) -> str | None:
    """The warning of an outdated table, which CSV has no other place for."""
    reasons = reasons_for_doubt(policy, table)
    return warning_text(policy, reasons, "this table") if reasons else None


def value_column(values: list[Any]) -> np.ndarray[Any, Any]:
    """Values of one field as a column of one type."""
    if any(isinstance(value, str) for value in values):
        return np.array([None if value is None else value_text(value) for value in values])
    return np.array(values, dtype=float if None in values else None)


def _purpose(table: PolicyTable) -> dict[str, float]:
    """The limits, and the age of the report. Of covered values, the tightest and the oldest.

    The oldest report need not be the worst, so the column `cover` says that there are others.
    """
    found = {
        name: min((s.limits[name] for s in table.scenarios if name in s.limits), default=np.nan)
        for name in QUANTITY_LIMITS
    }
    ages = [scenario.given.get("report_age_ms") for scenario in table.scenarios]
    found["report_age_ms"] = max((float(age) for age in ages if age is not None), default=np.nan)
    return found
