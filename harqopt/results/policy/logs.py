"""The result tables of `harqopt lookup`: SNRs from flags or from a log, with their rates."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.results.policy.document import APPROXIMATE
from harqopt.results.policy.lookup import apply
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import plain_value
from harqopt.results.policy.selection import narrow
from harqopt.results.policy.table import NO_RATE
from harqopt.scenarios import FIELDS, ReadOptions, Table, read_table
from harqopt.scenarios.axes import parse_axis
from harqopt.scenarios.fields import Kind
from harqopt.scenarios.problems import Problems, listed, quoted
from harqopt.scenarios.readers.headers import SCENARIO_COLUMNS, header_key
from harqopt.scenarios.readers.table import is_text

# A range of more SNRs than this is a slip of the step.
MOST_VALUES = 10_000_000
ADDED = ("rate_index", "rate")


@dataclass(frozen=True)
class Found:
    columns: dict[str, Any]
    notes: tuple[str, ...]  # for standard error


def look_up_values(
    policy: PolicyRecord, flags: Sequence[str], wanted: Mapping[str, object]
) -> Found:
    """The SNRs of one or more --snr-db flags."""
    axes = [parse_axis(FIELDS["snr_db"], text, "--snr-db") for text in flags]
    if (count := sum(map(len, axes))) > MOST_VALUES:
        raise InputError(
            f"--snr-db: {count:,} SNRs are more than {MOST_VALUES:,}. Take wider steps."
        )
    snr_db = np.concatenate([axis.values for axis in axes])
    return _found(policy, {"snr_db": snr_db}, snr_db, *policy.table(**wanted).lookup(snr_db))


def look_up_log(
    policy: PolicyRecord,
    path: Path,
    snr_column: str | None,
    wanted: Mapping[str, object],
    reading: ReadOptions,
    *,
    as_typed: bool,
) -> Found:
    """A log's columns, then the rates. With `as_typed`, its SNRs stay the text that they were."""
    key = header_key(snr_column or "snr_db")
    log = read_table(
        path,
        reading,
        known=lambda name: header_key(name) == key or SCENARIO_COLUMNS.recognises(name),
    )
    snr_header = log.find(snr_column) if snr_column is not None else _header(log, "snr_db")
    if snr_header is None:
        raise InputError(
            f"{log.name}: there is no column snr_db. Name the one with the SNRs by --snr-column; "
            f"the columns are {listed(log.headers)}."
        )
    headers = {name: _header(log, name) for name in policy.selectors if name not in wanted}
    fields = {header: FIELDS[name] for name, header in headers.items() if header is not None}
    fields[snr_header] = FIELDS["snr_db"]
    values = log.parse(fields, missing=fields)
    snr_db = values.pop(snr_header)
    selecting = {
        fields[header].name: column
        if fields[header].kind in (Kind.NUMBER, Kind.INTEGER, Kind.BOOLEAN)
        else [plain_value(fields[header], value) for value in column]
        for header, column in values.items()
    }
    index, rate = apply(policy, snr_db, wanted, selecting, log.place)

    columns, notes = dict(zip(log.headers, log.cells.columns, strict=True)), list(log.notes)
    notes += _contradictions(policy, log, read=fields)
    if is_text(columns[snr_header]) and not (as_typed and log.decimal_mark(fields) == "."):
        columns[snr_header] = snr_db
    if log.headers[-len(ADDED) :] == list(ADDED):
        notes.append(
            f"{log.name}: rate_index and rate are from an earlier lookup, and are replaced."
        )
    else:
        for name in filter(columns.__contains__, ADDED):
            kept = f"{name}_input"
            while kept in columns:
                kept += "_input"
            columns = {kept if header == name else header: v for header, v in columns.items()}
            notes.append(f"{log.name}: its own column {name} is kept as {kept}.")
    return _found(policy, columns, snr_db, index, rate, notes)


def _contradictions(policy: PolicyRecord, log: Table, read: Collection[str]) -> Iterator[str]:
    """A warning for each field in the log that selects nothing, yet differs from the policy's."""
    unread = [*read, *map(log.find, log.options.keep), "M"]
    for header in log.headers:
        field = None if header in unread else SCENARIO_COLUMNS.field_of(header)
        if field is None or field.name in ("snr_db", "rate"):
            continue
        try:
            # The column passes through, so its bad cells are no reason to refuse the log.
            column = log.parse({header: field}, Problems(), missing=[header])[header]
        except InputError:
            continue
        cells = column.reshape(len(column), column[:1].size)
        values = np.unique(column[~np.isnan(cells).all(axis=1)], axis=0)
        if field.name == "gain_sd_db":
            if values.any():
                yield (
                    f"Warning: {log.name}, column {header}: this gain is not applied. A policy "
                    "takes the SNR as received, so add the gain to a transmit SNR first."
                )
            continue
        try:
            for value in values:
                narrow(policy.tables, {field.name: plain_value(field, value)})
        except InputError as error:
            yield (
                f"Warning: {log.name}, column {header}: {error} The column is ignored, so the "
                "policy's promise may not hold in such rows."
            )


def _header(log: Table, name: str) -> str | None:
    """The column that holds a field, if any."""
    kept = [log.find(header) for header in log.options.keep]
    found = [
        header
        for header in log.headers
        if header not in (*kept, "M") and SCENARIO_COLUMNS.field_of(header) is FIELDS[name]
    ]
    if len(found) > 1:
        raise InputError(
            f"{log.name}: {' and '.join(map(quoted, found))} both mean {name}. Pass all but one "
            "through with --keep."
        )
    if not found and name in ("m", "rounds") and "M" in log.headers and "M" not in kept:
        raise InputError(
            f"{log.name}: the column M may mean rounds or the fading order. Call it rounds or m, "
            f"or select the table with {FIELDS[name].flag}."
        )
    return found[0] if found else None


def _found(
    policy: PolicyRecord,
    columns: dict[str, Any],
    snr_db: FloatArray,
    index: IntArray,
    rate: FloatArray,
    notes: Sequence[str] = (),
) -> Found:
    missing, notes = np.isnan(snr_db), list(notes)
    if count := int(missing.sum()):
        notes.append(f"The SNR is missing in {counted(count, 'row')}, where the result is empty.")
    if count := int(((index == NO_RATE) & ~missing).sum()):
        notes.append(f"The policy has no rate for {counted(count, 'SNR')}: the index is {NO_RATE}.")
    if policy.approximate:
        notes.append(APPROXIMATE)
    return Found(
        columns | {"rate_index": np.ma.array(index, mask=missing), "rate": rate}, tuple(notes)
    )
