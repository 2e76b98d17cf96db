"""A policy as a table, with a row for each interval.

The CSV, Parquet, xlsx and MATLAB exports and `Policy.to_frame` all have these columns. CSV has no
other place for what a policy is for, so every row repeats it. A column that would be empty or say
nothing is left out. Scripts may rely on the order of the columns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harqopt.results.columns import Status
from harqopt.results.policy.carrier import throughputs_mbps
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.policy.document import interval_keys, interval_values
from harqopt.results.policy.lookup.antennas import SNR_KINDS
from harqopt.results.policy.outdated import outdated_reasons, warning_text
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import Propagation, Value, value_text
from harqopt.results.policy.searched.columns import field_columns
from harqopt.results.policy.table import PolicyTable
from harqopt.results.policy.terms.promise import Promise
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.link.options import FadingKind
from harqopt.scenarios.result_columns import SEARCHED_FIELDS

# These columns give a table's class, in the order of `ValueClass.describe`.
CLASS_COLUMNS = ("class_field", "class_min", "class_max", "class_includes_max")


def interval_columns(policy: PolicyRecord) -> dict[str, Any]:
    """The fields that tell the tables apart, the intervals, and what the policy is for."""
    tables = policy.tables
    rows = [interval_values(interval) for table in tables for interval in table.intervals]

    columns = {}
    for name in tables[0].plain_fields:
        columns[name] = _repeated(tables, [table.fields[name] for table in tables])
    classes = [table.value_class.describe().values() for table in tables if table.value_class]
    for name, cells in zip(CLASS_COLUMNS, zip(*classes, strict=True), strict=False):
        columns[name] = _repeated(tables, list(cells))
    columns[interval_keys(policy.axis)["min_snr_db"]] = _column(rows, "min_snr_db")
    columns["rate_index"] = _column(rows, "rate_index", np.int64)
    if policy.search:
        columns |= field_columns(policy.search, [row for one in tables for row in one.intervals])
    for name in ("rate", "ltat", "outage"):
        columns[name] = _column(rows, name)
    if policy.chooses_layers:
        layers = [layers for table in tables for layers in table.row_layers]
        columns["layers_used"] = np.array(layers, dtype=float)
    if policy.monotone:
        unused = [value_text(table.unused(policy.rate_set.index)) for table in tables]
        columns["unused_indices"] = _repeated(tables, unused)
    if any(table.status is not Status.OK for table in tables):
        statuses = [status.value for table in tables for status in table.row_statuses]
        columns["status"] = value_column(statuses)
    columns["outage_1"] = _column(rows, "outage_1")

    for name, values in _optional_numbers(policy, rows).items():
        # A field that tells the tables apart has its column already.
        if name not in columns and not np.isnan(values).all():
            columns[name] = values

    if policy.search:
        for limit in policy.search.further_limits:
            # A further limit on the rate or the rounds shares its column with the field's.
            tightest = np.fmax if limit.is_floor else np.fmin
            columns[limit.name] = tightest(
                columns.get(limit.name, np.nan), [limit.value] * len(rows)
            )
        columns[SEARCHED_FIELDS] = np.full(len(rows), " ".join(policy.search.fields))
    columns["rate_set"] = np.full(len(rows), policy.rate_set.name)
    columns["modem"] = np.full(len(rows), policy.modem.value)
    if policy.fading is not FadingKind.CONSTANT_RHO:
        columns["fading"] = np.full(len(rows), policy.fading.value)
    if policy.cover:
        columns["cover"] = np.full(len(rows), " ".join(policy.cover))
    if not policy.is_single_path:
        # A field that tells the tables apart has its column already.
        for name, values in _channel_columns(policy).items():
            columns.setdefault(name, values)
    if policy.promise is Promise.AVERAGE:
        columns |= _average_columns(tables, rows)
    messages = [_message(policy, table) for table in tables]
    if any(messages):
        columns["message"] = _repeated(tables, messages)
    return columns


def _column(rows: list[dict[str, Any]], key: str, dtype: type = float) -> Any:
    """One value of each interval. Among floats, a missing one is NaN."""
    return np.array([row.get(key) for row in rows], dtype=dtype)


def _repeated(tables: Sequence[PolicyTable], values: list[Any]) -> Any:
    """A column from one value for each table, which all of its intervals repeat."""
    return np.repeat(value_column(values), [len(table.intervals) for table in tables])


def _optional_numbers(policy: PolicyRecord, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The columns of numbers that only some policies have. In the others they are all NaN."""
    mbps = []
    for table in policy.tables:
        mbps += throughputs_mbps(table, policy.rate_set)
    numbers = {
        "mean_power": _column(rows, "mean_power"),
        "throughput_mbps": np.array(mbps, dtype=float),
        "block_bits": _column(rows, "block_bits"),
        "allowance_db": _column(rows, "allowance_db"),
        # A margin of 0 becomes NaN, so that its column is left out.
        "margin_db": np.full(len(rows), policy.margin_db or np.nan),
    }
    purposes = [_purpose(table) for table in policy.tables]
    for name in purposes[0]:
        numbers[name] = _repeated(policy.tables, [purpose[name] for purpose in purposes])
    return numbers


def _average_columns(tables: Sequence[PolicyTable], rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The promise, each row's share of the reports, and what its table achieves over them all."""
    averages = [table.averages for table in tables if table.averages]
    by_table: dict[str, list[Any]] = {
        "average_ltat": [one.ltat for one in averages],
        "average_outage": [one.outage for one in averages],
        "average_outage_1": [one.outage_1 for one in averages],
        "average_mean_rounds": [one.mean_rounds for one in averages],
    }
    columns = {
        "promise": np.full(len(rows), Promise.AVERAGE.value),
        "share": _column(rows, "share"),
    }
    return columns | {name: _repeated(tables, values) for name, values in by_table.items()}


def _channel_columns(policy: PolicyRecord) -> dict[str, Any]:
    """The fields of the channel and the antennas, then those in words, and which SNR the axis is.

    A field is empty where a table covers several of its values. The words name them all.
    """
    tables = policy.tables
    by_table = [[_channel_fields(one.propagation) for one in table.scenarios] for table in tables]
    columns = {}
    for name in by_table[0][0]:
        distinct = [{fields[name] for fields in scenarios} for scenarios in by_table]
        values = [values.pop() if len(values) == 1 else None for values in distinct]
        if any(value is not None for value in values):
            columns[name] = _repeated(tables, values)
    channels = [" | ".join(channel_texts(table.scenarios)) for table in tables]
    columns["channel"] = _repeated(tables, channels)
    columns["axis_meaning"] = _repeated(tables, [SNR_KINDS[policy.axis]] * len(tables))
    return columns


def _channel_fields(model: Propagation) -> dict[str, Value]:
    """A scenario's fields of the channel and the antennas; None where one has no effect."""
    is_correlated = model.rx_antennas > 1 and model.fading is not FadingKind.NONE
    return {
        "delay_spread_ns": model.band.delay_spread_ns if model.band else None,
        "rx_antennas": model.rx_antennas,
        "antenna_correlation": model.antenna_correlation if is_correlated else None,
        "layers": model.layers if model.max_layers is None else None,
        "max_layers": model.max_layers,
        "report_average": model.report_average if model.averages_its_report else None,
    }


def _message(policy: PolicyRecord, table: PolicyTable) -> str | None:
    """The warning of an outdated table or an unmet limit, which CSV has no other place for."""
    if table.averages and table.averages.unmet:
        return table.averages.unmet_text
    reasons = outdated_reasons(policy, table)
    return warning_text(policy, reasons, "this table") if reasons else None


def value_column(values: list[Any]) -> np.ndarray[Any, Any]:
    """Values of one field as a column: all text if any is, and else numbers with NaN for None."""
    if any(isinstance(value, str) for value in values):
        return np.array([None if value is None else value_text(value) for value in values])
    return np.array(values, dtype=float if None in values else None)


def _purpose(table: PolicyTable) -> dict[str, float]:
    """The limits, and the report's age and noise. Of covered values, the tightest and the most.

    The oldest report need not be the worst, so the column `cover` says that there are others.
    """
    values = {}
    for name in QUANTITY_LIMITS:
        limits = [scenario.limits[name] for scenario in table.scenarios if name in scenario.limits]
        values[name] = min(limits, default=np.nan)
    ages = [scenario.given.get("report_age_ms") for scenario in table.scenarios]
    values["report_age_ms"] = max((float(age) for age in ages if age is not None), default=np.nan)
    # Noise of 0 becomes NaN, so that its column is left out.
    noise_db = max(scenario.propagation.report_noise_db for scenario in table.scenarios)
    values["report_noise_db"] = noise_db or np.nan
    return values
