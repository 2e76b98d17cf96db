"""Which columns of a log a lookup reads, and what the others give reason to doubt.

`logs` asks here for the column of SNRs, and for the columns that select a table. All other columns
pass through to the result. They get a warning if they show that the log does not suit the policy.
"""

import re
from collections.abc import Collection, Iterator

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.results.policy.lookup.rows import Request
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import plain_value
from harqopt.results.policy.selection import narrow, numbers_of, serving_tables
from harqopt.scenarios import FIELDS, Table
from harqopt.scenarios.fields import ANTENNA_FIELDS, RATE_FIELDS, Field
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.roles import FieldNames, columns_named
from harqopt.scenarios.text.problems import Problems, listed, quoted, shown
from harqopt.scenarios.traces.measurements import find_sample_column, find_snr_column

_REPORT_FIELD = FIELDS["report_snr_db"]
_MEAN_FIELD = FIELDS["snr_db"]
# Anywhere in a header's key, these words suggest a mean SNR. The last is from snr_db_used.
_MEAN_PATTERN = "mean|average|avg|dbused"
# Anywhere in a header's key, this word suggests an instantaneous SNR.
_INSTANTANEOUS_PATTERN = "instant"
# A header whose whole key matches this pattern names each row's terminal.
_TERMINAL_PATTERN = "(c?rnti|imsi|imei|ue|terminal|user|device)(id|index)?"


def snr_header(policy: PolicyRecord, log: Table, *, averaged: bool) -> tuple[str, list[Note]]:
    """The column to look up, and notes on its kind of SNR.

    `averaged` says whether the lookup takes a trailing mean of that column.

    Raises:
        InputError: if there is none, or it holds the kind that the policy does not take.
    """
    header = _find_snr_header(policy, log, averaged=averaged)
    place = f"{log.name}, column {shown(header)}"
    key = header_key(header)
    if policy.on_reports:
        if re.search(_MEAN_PATTERN, key):
            text = f"{place}: this seems to be a mean, but is taken as a report."
            return header, [Note.suspect(text, warns=True)]
        return header, [Note.guess(f"{place}: taken as reports of the instantaneous SNR.")]
    if averaged:
        return header, []

    remedy = "Average it with --window-s or --window-rows, or build a policy on reports."
    if SCENARIO_COLUMNS.field_of(header) is _REPORT_FIELD:
        raise policy.wrong_snr(f"{place} holds reports. {remedy}")
    if re.search(_INSTANTANEOUS_PATTERN, key):
        text = f"{place}: this policy takes the mean SNR. {remedy}"
        return header, [Note.suspect(text, warns=True)]
    return header, []


def _find_snr_header(policy: PolicyRecord, log: Table, *, averaged: bool) -> str:
    """The column that the user named, or else the one that best suits the policy's axis."""
    if log.options.snr_column is not None:
        return find_snr_column(log)
    report_header = _header(log, _REPORT_FIELD.name)
    if policy.on_reports:
        if report_header is None:
            raise policy.wrong_snr(
                f"{log.name} has no column report_snr_db. Name the one with instantaneous SNRs by "
                f"--snr-column; the columns are {listed(log.headers)}."
            )
        return report_header
    # Where the log has no mean, a window can make one of its reports.
    if report_header and not _has_a_mean(log):
        return report_header
    return find_sample_column(log) if averaged else find_snr_column(log)


def _has_a_mean(log: Table) -> bool:
    return any(SCENARIO_COLUMNS.field_of(header) is _MEAN_FIELD for header in log.headers)


def selecting_headers(
    policy: PolicyRecord, log: Table, request: Request, snr_header: str
) -> dict[str, str]:
    """The column of each field that tells the tables apart, and that no flag gives."""
    names = [name for name in policy.selectors if name not in request.fixed]
    headers = {name: _header(log, name, excluded=snr_header) for name in names}
    return {name: header for name, header in headers.items() if header is not None}


def contradictions(
    policy: PolicyRecord, log: Table, read: Collection[str], safer: bool
) -> Iterator[Note]:
    """A warning for each field in the log that selects nothing, yet differs from the policy's.

    `read` has the headers of the columns that the lookup has used.
    """
    # The header M may mean the rounds or the fading order, so it is compared with neither.
    skipped = [*read, *log.kept(), "M"]
    stated = _stated_fields(policy)
    for header in log.headers:
        if header in skipped:
            continue
        field = SCENARIO_COLUMNS.field_of(header)
        if field is None or field.name in (*RATE_FIELDS, *policy.searched_fields):
            continue
        if (field.optional or field is _MEAN_FIELD) and field.name not in stated:
            continue
        values = _distinct_values(log, header, field)
        if values is not None:
            yield from _notes_on_values(
                policy, field, values, f"{log.name}, column {header}", safer
            )


def _stated_fields(policy: PolicyRecord) -> set[str]:
    """The fields that the policy was given, and those whose default it relies on.

    Beside a flat link with one antenna, a column such as `layers` is the user's own.
    """
    stated = set(policy.scenarios[0].given)
    if not policy.is_single_path:
        stated |= {name for name in ANTENNA_FIELDS if FIELDS[name].default is not None}
    if any(scenario.propagation.averages_its_report for scenario in policy.scenarios):
        stated.add("report_average")
    if policy.chooses_layers and "layers" not in policy.selectors:
        # The log's layers are then those that were sent, which the lookup chooses anew.
        stated.discard("layers")
    return stated


def _distinct_values(log: Table, header: str, field: Field) -> FloatArray | None:
    """A column's distinct values, (values,) or (values, rounds); None if it cannot be read."""
    try:
        # The column passes through, so its bad cells are no reason to refuse the log.
        column = log.parse({header: field}, Problems(), missing=[header])[header]
    except InputError:
        return None
    numbers_per_row = column[:1].size
    is_missing = np.isnan(column.reshape(len(column), numbers_per_row)).all(axis=1)
    return np.unique(column[~is_missing], axis=0)


def _notes_on_values(
    policy: PolicyRecord, field: Field, values: FloatArray, place: str, safer: bool
) -> Iterator[Note]:
    """A warning if the policy's promise does not extend to all these values of a field."""
    if field.name == "gain_sd_db":
        if values.any():
            yield Note.unused(
                f"{place}: this gain is not applied. A policy takes the SNR as received, so add "
                "the gain to a transmit SNR first.",
                warns=True,
            )
        return
    is_covered_mean = field is _MEAN_FIELD and field.name in policy.cover
    others_may_serve = values.ndim == 1 and (safer or is_covered_mean)
    try:
        if others_may_serve:
            yield from _between_covered_values(policy, field, values, place)
        else:
            for value in values:
                narrow(policy.tables, {field.name: plain_value(field, value)})
    except InputError as error:
        yield Note.unused(
            f"{place}: {error} The column is ignored, so the policy's promise may not hold in "
            "such rows.",
            warns=True,
        )


def _between_covered_values(
    policy: PolicyRecord, field: Field, values: FloatArray, place: str
) -> Iterator[Note]:
    """A warning if only neighbours serve for some values, and an InputError if nothing does."""
    built_for = numbers_of(policy.tables, field)
    # Values that lie between the same two of the policy's get the same tables, so one is tried.
    # The position is odd at one of the policy's values, and even between two.
    position = np.searchsorted(built_for, values, "left")
    position += np.searchsorted(built_for, values, "right")
    _, first_at_position = np.unique(position, return_index=True)
    serving = [
        serving_tables(policy.tables, {field.name: plain_value(field, value)})
        for value in values[first_at_position]
    ]
    if not all(neighbours.proved for neighbours in serving):
        yield Note.caveat(
            f"{place}: some values lie between those that the policy was built for, where "
            "its promise is not proved. Build it for values that lie close together.",
            warns=True,
        )


def mixed_terminals(log: Table) -> Iterator[Note]:
    """A warning if one mean or hysteresis seems to run over several terminals."""
    for header in log.headers:
        cells = log.cells[header]
        is_nested = cells.type.num_fields > 0
        if is_nested or not re.fullmatch(_TERMINAL_PATTERN, header_key(header)):
            continue
        if header not in log.kept() and len(cells.drop_null().unique()) > 1:
            yield Note.suspect(
                f"{log.name}, column {shown(header)}: the rows seem to be of several "
                f"terminals, but are taken as one's. Give --by {quoted(header)}.",
                warns=True,
            )
            return


def _header(log: Table, name: str, excluded: str | None = None) -> str | None:
    """The column that holds the field `name`, if any. The header `excluded` does not count."""
    named = columns_named(log, FieldNames(FIELDS[name]))
    # The header M is ambiguous: it may mean the rounds or the fading order.
    headers = [header for header in named if header not in (excluded, "M")]
    if len(headers) > 1:
        raise InputError(
            f"{log.name}: {' and '.join(map(quoted, headers))} both mean {name}. Pass all but one "
            "through with --keep."
        )
    if not headers and name in ("m", "rounds") and "M" in log.not_kept():
        raise InputError(
            f"{log.name}: the column M may mean rounds or the fading order. Call it rounds or m, "
            f"or select the table with {FIELDS[name].flag}."
        )
    return headers[0] if headers else None
