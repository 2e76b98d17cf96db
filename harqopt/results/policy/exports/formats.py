"""Writing a policy in the format that a suffix names."""

from pathlib import Path
from typing import Any

import numpy as np

from harqopt.errors import InputError
from harqopt.results.atomic import check_output, write_text
from harqopt.results.columns import Status
from harqopt.results.policy.document import describe, interval_keys, json_text
from harqopt.results.policy.exports.c_header import header_text, identifier
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import fields_text, value_text
from harqopt.results.writers.tables import write_table

POLICY_SUFFIXES = (".json", ".csv", ".parquet", ".xlsx", ".h")


def check_export(path: Path, name: str | None = None) -> None:
    """Refuse, before any work, what `export` would."""
    check_output(path, POLICY_SUFFIXES)
    if name is not None and path.suffix.lower() != ".h":
        raise InputError(f"{path}: only a C header takes a name. Write .h, or leave the name out.")
    identifier(path, name)


def export(policy: PolicyRecord, path: Path, name: str | None = None) -> None:
    check_export(path, name)
    match path.suffix.lower():
        case ".json":
            write_text(path, json_text(policy))
        case ".h":
            write_text(path, header_text(policy, identifier(path, name)))
        case ".xlsx":
            write_table(path, interval_columns(policy), _for_reading(policy))
        case _:
            write_table(path, interval_columns(policy), describe(policy, intervals=False))


def interval_columns(policy: PolicyRecord) -> dict[str, Any]:
    """A row for each interval, led by the fields that tell the tables apart."""
    rows = [(table, interval) for table in policy.tables for interval in table.intervals]
    columns = {
        name: value_column([table.fields[name] for table, _ in rows]) for name in policy.selectors
    }
    keys = interval_keys(policy.axis)
    for name in ("min_snr_db", "rate_index", "rate", "ltat", "outage"):
        kind = np.int64 if name == "rate_index" else np.float64
        columns[keys[name]] = np.array(
            [getattr(interval, name) for _, interval in rows], dtype=kind
        )
    counts = [len(table.intervals) for table in policy.tables]
    if policy.monotone:
        unused = [value_text(table.unused(policy.rate_set.index)) for table in policy.tables]
        columns["unused_indices"] = np.repeat(unused, counts)
    if any(table.status is not Status.OK for table in policy.tables):
        columns["status"] = np.repeat([table.status.value for table in policy.tables], counts)
    columns["outage_1"] = np.array([interval.outage_1 for _, interval in rows], dtype=float)
    return columns


def value_column(values: list[Any]) -> np.ndarray[Any, Any]:
    """Values of one field as a column of one type."""
    if any(isinstance(value, str) for value in values):
        return np.array([None if value is None else value_text(value) for value in values])
    return np.array(values, dtype=float if None in values else None)


def _for_reading(policy: PolicyRecord) -> dict[str, Any]:
    """The record with a name for every list item, so that a sheet shows one value to a line."""
    record = describe(policy, intervals=False)
    members = record["rate_set"].pop("members")
    record["rate_set"]["index"] = {member.pop("index"): fields_text(member) for member in members}
    for table in record["tables"]:
        table["scenario"] = dict(enumerate(table.pop("scenarios")))
    record["table"] = dict(enumerate(record.pop("tables")))
    return record
