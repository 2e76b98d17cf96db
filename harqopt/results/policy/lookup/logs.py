"""The result tables of `harqopt lookup`: SNRs from flags or from a log, with their rates.

The command calls `look_up_values` or `look_up_log`, which hand the rows to `rows.look_up`, and then
`write_rates`. The result of a log repeats all its columns, and adds the rates after them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from harqopt._arrays import FloatArray
from harqopt._arrow import as_table, to_arrow
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.results.overwriting import check_replaceable
from harqopt.results.policy.lookup import antennas, log_columns
from harqopt.results.policy.lookup.history import History
from harqopt.results.policy.lookup.rows import Rates, Request, look_up
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import plain_value
from harqopt.results.writers.tables import check_cells, check_table_output, write_blocks
from harqopt.scenarios import FIELDS, ReadOptions, Table, read_table
from harqopt.scenarios.axes import parse_axis
from harqopt.scenarios.fields import Kind
from harqopt.scenarios.link.options import LinkOptions
from harqopt.scenarios.result_tables import LOOKUP, LOOKUP_COLUMNS, ends_in_lookup, spare_name
from harqopt.scenarios.sites.option_columns import contradicting_columns
from harqopt.scenarios.tables.find_header import also_known
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.roles import find_column
from harqopt.scenarios.tables.table import is_text
from harqopt.scenarios.text.cells import is_empty, is_missing
from harqopt.scenarios.text.problems import Problems, shown
from harqopt.scenarios.traces.measurements import is_linear, read_snrs
from harqopt.scenarios.traces.times import TIME, read_seconds
from harqopt.scenarios.traces.trace import read_groups

# A range of more SNRs than this is refused, since its step is most likely a typing error.
MAX_VALUES = 10_000_000
# Progress is reported after this many rows, which take about two seconds to write to a workbook.
BLOCK_ROWS = 32_768
# Reading a log, parsing its columns and looking them up each take about as long.
_STEPS = 3
# An earlier lookup's rate may differ by this share, since a spreadsheet keeps only 15 digits.
_RATE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Found:
    """The result of the command.

    Attributes:
        columns: the table to print or write.
        notes: what goes to standard error.
        snr_header: the header of the column that was looked up.
    """

    columns: dict[str, Any]
    notes: tuple[Note, ...]
    snr_header: str


@dataclass(frozen=True)
class Log:
    """A table of SNRs: its file, how to read it, and which columns order its rows."""

    path: Path
    reading: ReadOptions
    time_column: str | None = None
    time_unit: str | None = None
    by: str | None = None


def look_up_values(policy: PolicyRecord, flags: Sequence[str], request: Request) -> Found:
    """The SNRs that one or more flags of the policy's axis give, then their rates."""
    field = FIELDS[policy.axis]
    axes = [parse_axis(field, text, field.flag) for text in flags]
    count = sum(map(len, axes))
    if count > MAX_VALUES:
        raise InputError(
            f"{field.flag}: {count:,} SNRs are more than {MAX_VALUES:,}. Take wider steps."
        )
    snr_db = np.concatenate([axis.values for axis in axes])
    rates = look_up(policy, History(snr_db), request)
    return Found({field.name: snr_db} | _added(rates), rates.notes, field.name)


def look_up_log(
    policy: PolicyRecord,
    source: Log,
    request: Request,
    output: Path | None,
    report: Callable[[int, int], None],
) -> Found:
    """A log's columns, then the rates. It is first checked that `output` can take them.

    `report` is called with the number of steps that are done, and their total.
    """
    timed = request.smoothing.window_s is not None or bool(source.time_column or source.time_unit)
    report(0, _STEPS)
    log = _read_log(source, timed=timed)

    report(1, _STEPS)
    if output is not None:
        check_replaceable(output, source.path, log)
        check_table_output(output, len(log))
        check_cells(output, log.cells, log.place)
    snr_header, notes_on_kind = log_columns.snr_header(
        policy, log, averaged=request.smoothing.averages
    )
    snr_db, notes_on_snrs = read_snrs(log, snr_header)
    headers = log_columns.selecting_headers(policy, log, request, snr_header)
    request = replace(request, columns=_field_columns(log, headers), place=log.place)
    history = _history(log, source, snr_db, timed=timed)

    report(2, _STEPS)
    rates = look_up(policy, history, request)

    notes = [*log.notes, *notes_on_snrs, *notes_on_kind]
    notes += antennas.on_the_name(policy, snr_header, f"{log.name}, column {shown(snr_header)}")
    notes += log_columns.contradictions(policy, log, [snr_header, *headers.values()], request.safer)
    link_options = LinkOptions(policy.modem, policy.fading, policy.rate_set)
    notes += contradicting_columns(log, link_options, "the policy")
    if request.smoothing.looks_back and source.by is None:
        notes += log_columns.mixed_terminals(log)

    columns = dict(zip(log.headers, log.cells.columns, strict=True))
    as_text = output is not None and output.suffix.lower() == ".csv"
    if _better_as_numbers(log, snr_header, snr_db, as_text=as_text):
        columns[snr_header] = snr_db
    added = _added(rates)
    columns = _without_clashes(policy, log, columns, added, notes)
    return Found(columns | added, (*notes, *rates.notes), snr_header)


def write_rates(
    path: Path,
    columns: dict[str, Any],
    about: Mapping[str, object],
    report: Callable[[int, int], None],
) -> None:
    """Write the result of a lookup. `report` is called with the rows written and their total."""
    table = as_table(columns)
    check_table_output(path, len(table))

    def blocks() -> Iterator[pa.Table]:
        for start in range(0, len(table), BLOCK_ROWS):
            if start:
                report(start, len(table))
            yield table.slice(start, BLOCK_ROWS)

    write_blocks(path, blocks(), about)


def _read_log(source: Log, *, timed: bool) -> Table:
    """The log's table. Its header is the row that names columns which the lookup can use."""

    def known(header: str) -> bool:
        is_time = timed and TIME.recognises(header)
        return is_time or SCENARIO_COLUMNS.recognises(header)

    return read_table(
        source.path, source.reading, known=also_known(known, source.time_column, source.by)
    )


def _history(log: Table, source: Log, snr_db: FloatArray, *, timed: bool) -> History:
    """The SNRs with the log's times and terminals, where the lookup needs those."""
    time_s = terminal = None
    if timed:
        time_header = find_column(log, TIME, source.time_column)
        time_s = read_seconds(log, time_header, source.time_unit)
    if source.by is not None:
        terminal = read_groups(log, log.find(source.by))[0]
    return History(snr_db, time_s, terminal)


def _field_columns(log: Table, headers: dict[str, str]) -> dict[str, Any]:
    """Each row's value of the fields that select a table. `headers` has each field's column."""
    fields = {header: FIELDS[name] for name, header in headers.items()}
    snr_headers = [headers["snr_db"]] if "snr_db" in headers else []
    columns: dict[str, Any] = {}
    for header, column in log.parse(fields, missing=fields, measured=snr_headers).items():
        field = fields[header]
        if field.kind in (Kind.NUMBER, Kind.INTEGER, Kind.BOOLEAN):
            columns[field.name] = column
        else:
            columns[field.name] = [plain_value(field, value) for value in column]
    return columns


def _better_as_numbers(log: Table, header: str, snr_db: FloatArray, *, as_text: bool) -> bool:
    """Whether the parsed SNRs should replace their column of text. They must lose nothing."""
    cells = log.cells[header]
    if not is_text(cells) or is_linear(log, header):
        return False
    # A CSV output can repeat the log's own digits, unless they have a decimal comma.
    if as_text and log.decimal_mark({header: FIELDS["snr_db"]}) == ".":
        return False
    unread = cells.filter(to_arrow(np.isnan(snr_db))).unique().to_pylist()
    return all(is_empty(cell) or is_missing(cell) for cell in unread)


def _without_clashes(
    policy: PolicyRecord,
    log: Table,
    columns: dict[str, Any],
    added: dict[str, Any],
    notes: list[Note],
) -> dict[str, Any]:
    """The log's `columns`, with none that is named like an `added` one. Adds to `notes`.

    The columns of an earlier lookup are dropped, and the user's own are renamed.
    """
    if _ends_in_a_lookup(policy, log):
        notes.append(
            Note.unused(
                f"{log.name}: rate_index and rate are from an earlier lookup, and are replaced."
            )
        )
        for name in reversed(LOOKUP_COLUMNS):
            if list(columns)[-1] == name and name != log.options.snr_column:
                del columns[name]
    clashing = [name for name in added if name in columns]
    for name in clashing:
        new_name = spare_name(name, columns)
        headers = [new_name if header == name else header for header in columns]
        columns = dict(zip(headers, columns.values(), strict=True))
        notes.append(Note.reading(f"{log.name}: its own column {name} is kept as {new_name}."))
    return columns


def _ends_in_a_lookup(policy: PolicyRecord, log: Table) -> bool:
    """Whether the last columns are `rate_index` and `rate`, and agree with the rate set."""
    if not ends_in_lookup(log.headers):
        return False
    fields = {name: FIELDS[name] for name in LOOKUP.signature}
    problems = Problems()
    try:
        index, rate = log.parse(fields, problems).values()
    except InputError:
        return False
    # An index that the rate set lacks is the candidate -1, which picks the appended NaN.
    expected = np.append(policy.rate_set.rate, np.nan)[policy.rate_set.candidate_of(index)]
    # The expected rate must be NaN exactly where the index is negative or missing.
    has_unknown_index = (np.isnan(expected) == (index >= 0)).any()
    if problems.rows or has_unknown_index:
        return False
    return np.allclose(rate, expected, rtol=_RATE_TOLERANCE, atol=0, equal_nan=True)


def _added(rates: Rates) -> dict[str, Any]:
    """The columns that a lookup adds to its input."""
    index = np.ma.array(rates.index, mask=rates.empty)
    return rates.used | {"rate_index": index, "rate": rates.rate}
