"""Which columns of a log a lookup reads, and what the others give reason to doubt."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.results.policy.lookup.rows import Request
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import plain_value
from harqopt.results.policy.selection import candidates, narrow, numbers_of
from harqopt.scenarios import FIELDS, Table
from harqopt.scenarios.fields import RATE_FIELDS, Field
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.roles import FieldNames, columns_named
from harqopt.scenarios.text.problems import Problems, listed, quoted, shown
from harqopt.scenarios.traces.measurements import find_snr_column

_REPORT, _MEAN = FIELDS["report_snr_db"], FIELDS["snr_db"]
# Searched in a header's key.
_A_MEAN, _A_SAMPLE = "mean|average|avg|dbused", "instant"
_A_TERMINAL = "(c?rnti|imsi|imei|ue|terminal|user|device)(id|index)?"


def snr_header(policy: PolicyRecord, log: Table, *, averaged: bool) -> tuple[str, list[Note]]:
    """The column to look up, and notes on its kind of SNR. `averaged`: it gets a trailing mean.

    Raises:
        InputError: if there is none, or it holds the kind that the policy does not take.
    """
    if log.options.snr_column is not None:
        header = find_snr_column(log)
    elif policy.on_reports:
        if (report := _header(log, _REPORT.name)) is None:
            raise policy.wrong_snr(
                f"{log.name} has no column report_snr_db. Name the one with instantaneous SNRs by "
                f"--snr-column; the columns are {listed(log.headers)}."
            )
        header = report
    elif (report := _header(log, _REPORT.name)) and not any(
        SCENARIO_COLUMNS.field_of(header) is _MEAN for header in log.headers
    ):
        header = report
    else:
        header = find_snr_column(log)

    place, key = f"{log.name}, column {shown(header)}", header_key(header)
    if policy.on_reports:
        if re.search(_A_MEAN, key):
            return header, [
                Note.suspect(
                    f"{place}: this seems to be a mean, but is taken as a report.", warns=True
                )
            ]
        return header, [Note.reading(f"{place}: taken as reports of the instantaneous SNR.")]
    remedy = "Average it with --window-s or --window-rows, or build a policy on reports."
    if not averaged and SCENARIO_COLUMNS.field_of(header) is _REPORT:
        raise policy.wrong_snr(f"{place} holds reports. {remedy}")
    if not averaged and re.search(_A_SAMPLE, key):
        return header, [
            Note.suspect(f"{place}: this policy takes the mean SNR. {remedy}", warns=True)
        ]
    return header, []


def selecting_headers(
    policy: PolicyRecord, log: Table, request: Request, snr_header: str
) -> dict[str, str]:
    """The column of each field that tells the tables apart, and that no flag gives."""
    names = [name for name in policy.selectors if name not in request.fixed]
    headers = {name: _header(log, name, but=snr_header) for name in names}
    return {name: header for name, header in headers.items() if header is not None}


def contradictions(
    policy: PolicyRecord, log: Table, read: Collection[str], safer: bool
) -> Iterator[Note]:
    """A warning for each field in the log that selects nothing, yet differs from the policy's."""
    unread, given = [*read, *log.kept(), "M"], policy.tables[0].scenarios[0].given
    for header in log.headers:
        field = None if header in unread else SCENARIO_COLUMNS.field_of(header)
        if field is None or field.name in RATE_FIELDS:
            continue
        if (field.optional or field is _MEAN) and field.name not in given:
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
                yield Note.unused(
                    f"{log.name}, column {header}: this gain is not applied. A policy "
                    "takes the SNR as received, so add the gain to a transmit SNR first.",
                    warns=True,
                )
            continue
        in_range = values.ndim == 1 and (safer or (field is _MEAN and field.name in policy.cover))
        try:
            if in_range:
                yield from _between_covered_values(
                    policy, field, values, f"{log.name}, column {header}"
                )
            else:
                for value in values:
                    narrow(policy.tables, {field.name: plain_value(field, value)})
        except InputError as error:
            yield Note.unused(
                f"{log.name}, column {header}: {error} The column is ignored, so the "
                "policy's promise may not hold in such rows.",
                warns=True,
            )


def _between_covered_values(
    policy: PolicyRecord, field: Field, values: FloatArray, place: str
) -> Iterator[Note]:
    """A warning if only neighbours serve for some values, and an InputError if nothing does."""
    held = numbers_of(policy.tables, field)
    # Values that lie between the same two of the policy's fare alike, so the first stands for all.
    stretch = np.searchsorted(held, values, "left") + np.searchsorted(held, values, "right")
    firsts = values[np.unique(stretch, return_index=True)[1]]
    found = [candidates(policy.tables, {field.name: plain_value(field, one)}) for one in firsts]
    if not all(one.proved for one in found):
        yield Note.caveat(
            f"{place}: some values lie between those that the policy was built for, where "
            "its promise is not proved. Build it for values that lie close together.",
            warns=True,
        )


def mixed_terminals(log: Table) -> Iterator[Note]:
    """A warning if one mean or hysteresis seems to run over several terminals."""
    for header in log.headers:
        cells = log.cells[header]
        is_name = re.fullmatch(_A_TERMINAL, header_key(header)) and not cells.type.num_fields
        if is_name and header not in log.kept() and len(cells.drop_null().unique()) > 1:
            yield Note.suspect(
                f"{log.name}, column {shown(header)}: the rows seem to be of several "
                f"terminals, but are taken as one's. Give --by {quoted(header)}.",
                warns=True,
            )
            return


def _header(log: Table, name: str, but: str | None = None) -> str | None:
    """The column that holds a field, if any."""
    named = columns_named(log, FieldNames(FIELDS[name]))
    found = [header for header in named if header not in (but, "M")]
    if len(found) > 1:
        raise InputError(
            f"{log.name}: {' and '.join(map(quoted, found))} both mean {name}. Pass all but one "
            "through with --keep."
        )
    if not found and name in ("m", "rounds") and "M" in log.not_kept():
        raise InputError(
            f"{log.name}: the column M may mean rounds or the fading order. Call it rounds or m, "
            f"or select the table with {FIELDS[name].flag}."
        )
    return found[0] if found else None
