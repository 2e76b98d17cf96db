"""The result tables of `harqopt lookup`: SNRs from flags or from a log, with their rates.

The command calls `look_up_values` or `look_up_log`, which hand the rows to `rows.look_up`, and then
`write_rates`. The result of a log repeats all its columns, and adds the rates after them. A long
log is read twice for that: first for the numbers, and then block by block while it is written.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from harqopt._arrays import FloatArray
from harqopt._arrow import as_table, release_freed_memory, to_arrow
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.results.overwriting import check_replaceable
from harqopt.results.policy.lookup import antennas, log_columns
from harqopt.results.policy.lookup.history import History, Smoothing
from harqopt.results.policy.lookup.rows import Rates, Request, look_up
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import plain_value
from harqopt.results.writers.tables import check_cells, check_table_output, write_blocks
from harqopt.scenarios import FIELDS, ReadOptions, Table, read_table
from harqopt.scenarios.axes import parse_axis
from harqopt.scenarios.fields import Kind
from harqopt.scenarios.link.options import LinkOptions
from harqopt.scenarios.result_tables import LOOKUP, LOOKUP_COLUMNS, ends_in_lookup, spare_name
from harqopt.scenarios.sites.option_columns import contradicting_columns, names_an_option
from harqopt.scenarios.tables.find_header import Known, also_known
from harqopt.scenarios.tables.header_parser import parse_header
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.reader import read_blocks
from harqopt.scenarios.tables.table import is_text
from harqopt.scenarios.text.cells import is_empty, is_missing
from harqopt.scenarios.text.problems import Problems, shown
from harqopt.scenarios.traces.links import Groups, mixed_links
from harqopt.scenarios.traces.long_logs import ReadLog, read_log
from harqopt.scenarios.traces.measurements import SAMPLE_NAMES, Scale, read_samples, scale_of
from harqopt.scenarios.traces.slots import names_a_counter, read_times
from harqopt.scenarios.traces.times import TIME

# A range of more SNRs than this is refused, since its step is most likely a typing error.
MAX_VALUES = 10_000_000
# Progress is reported after this many rows, which take about two seconds to write to a workbook.
BLOCK_ROWS = 32_768
# Parsing a log's columns and looking them up each take about as long.
_STEPS = 2
# An earlier lookup's rate may differ by this share, since a spreadsheet keeps only 15 digits.
_RATE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Found:
    """The result of the command.

    Attributes:
        columns: the table to print or write.
        notes: what goes to standard error.
        snr_header: the header of the column that was looked up.
        blocks: reads a long log again, for the columns that are `_Unread`.
    """

    columns: dict[str, Any]
    notes: tuple[Note, ...]
    snr_header: str
    blocks: Callable[[], Iterator[Table]] | None = None


@dataclass(frozen=True)
class _Unread:
    """This stands for a column of a long log, whose cells are not held."""

    header: str


@dataclass(frozen=True)
class Log:
    """A table of SNRs: its file, how to read it, and which columns order its rows."""

    path: Path
    reading: ReadOptions
    time_column: str | None = None
    time_unit: str | None = None
    step_ms: object = None
    snr_unit: str | None = None
    by: tuple[str, ...] = ()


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
    report_reading: Callable[[int, int], None] = lambda done, total: None,
) -> Found:
    """A log's columns, then the rates. It is first checked that `output` can take them.

    `report` is called with the number of steps that are done, and their total, and
    `report_reading` likewise with the bytes of the log.
    """
    time_options = (source.time_column, source.time_unit, source.step_ms)
    timed = any(option is not None for option in (request.smoothing.window_s, *time_options))
    known = partial(_is_known, timed=timed)
    read = _read_log(source, known, output, report_reading)
    log = read.table

    report(0, _STEPS)
    if output is not None:
        check_replaceable(output, source.path, log)
        check_table_output(output, len(log))
        check_cells(output, log.cells, log.place)
    snr_header, notes_on_kind = log_columns.snr_header(
        policy, log, averaged=request.smoothing.averages
    )
    snr_db, notes_on_snrs = read_samples(log, snr_header, source.snr_unit)
    headers = log_columns.selecting_headers(policy, log, request, snr_header)
    field_columns = _field_columns(log, headers)
    history, time_headers, notes_on_order = _history(
        log, source, snr_db, request.smoothing, timed=timed
    )
    as_text = output is not None and output.suffix.lower() == ".csv"
    is_in_db = scale_of(log, snr_header, source.snr_unit) is Scale.DB
    is_text_in_db = is_in_db and (read.is_narrowed or is_text(log.cells[snr_header]))
    as_numbers = is_text_in_db and _better_as_numbers(log, snr_header, snr_db, as_text=as_text)
    read = read.without_cells([snr_header, *time_headers])
    log = read.table
    release_freed_memory()

    report(1, _STEPS)
    request = replace(request, columns=field_columns, place=log.place)
    rates = look_up(policy, history, request)

    notes = [*log.notes, *notes_on_snrs, *notes_on_kind]
    notes += antennas.on_the_name(policy, snr_header, f"{log.name}, column {shown(snr_header)}")
    notes += log_columns.contradictions(policy, log, [snr_header, *headers.values()], request.safer)
    link_options = LinkOptions(policy.modem, policy.fading, policy.rate_set)
    notes += contradicting_columns(log, link_options, "the policy")
    notes += notes_on_order

    columns = dict(zip(log.headers, log.cells.columns, strict=True))
    blocks = None
    if read.is_narrowed:
        columns = {header: _Unread(header) for header in log.headers}
        known_to_read = also_known(known, source.time_column, *source.by)
        blocks = partial(read_blocks, source.path, source.reading, known=known_to_read)
    if as_numbers:
        columns[snr_header] = snr_db
    added = _added(rates)
    columns = _without_clashes(policy, log, columns, added, notes)
    return Found(columns | added, (*notes, *rates.notes), snr_header, blocks)


def write_rates(
    path: Path, found: Found, about: Mapping[str, object], report: Callable[[int, int], None]
) -> None:
    """Write the result of a lookup. `report` is called with the rows written and their total."""
    rows = len(found.columns["rate"])
    check_table_output(path, rows)
    tables: Iterable[pa.Table]
    if found.blocks is None:
        tables = [as_table(found.columns)]
    else:
        tables = _with_unread_columns(found.columns, found.blocks())

    def blocks() -> Iterator[pa.Table]:
        written = 0
        for table in tables:
            for start in range(0, len(table), BLOCK_ROWS):
                if written:
                    report(written, rows)
                block = table.slice(start, BLOCK_ROWS)
                written += len(block)
                yield block

    write_blocks(path, blocks(), about)


def _with_unread_columns(columns: dict[str, Any], blocks: Iterator[Table]) -> Iterator[pa.Table]:
    """The result for each block of a long log. Rows that the log has gained since are left out.

    Raises:
        InputError: if the log has lost rows since it was first read.
    """
    start, rows = 0, len(columns["rate"])
    for block in blocks:
        cells = block.cells.slice(0, rows - start)
        part = slice(start, start + len(cells))
        yield as_table(
            {
                name: cells[column.header] if isinstance(column, _Unread) else column[part]
                for name, column in columns.items()
            }
        )
        start = part.stop
        if start == rows:
            return
    raise InputError("The log became shorter while it was read. Look up a copy of it.")


def _is_known(header: str, *, timed: bool) -> bool:
    """Whether a header names a column that the lookup can use."""
    is_time = timed and (TIME.recognises(header) or names_a_counter(header))
    is_sample = SAMPLE_NAMES.accepts(parse_header(header))
    return is_time or is_sample or SCENARIO_COLUMNS.recognises(header)


def _read_log(
    source: Log, known: Known, output: Path | None, report: Callable[[int, int], None]
) -> ReadLog:
    """The log's table, which is narrowed only if its rows can be streamed to `output`."""
    # A pipe cannot be read twice, and a workbook's cells are all checked before it is written.
    if output is None or output.suffix.lower() == ".xlsx" or not source.path.is_file():
        known = also_known(known, source.time_column, *source.by)
        return ReadLog(
            read_table(source.path, source.reading, known=known, is_log=True, on_progress=report)
        )
    return read_log(
        source.path,
        source.reading,
        known=known,
        numbers=[source.time_column],
        labels=source.by,
        is_label=names_an_option,
        on_progress=report,
    )


def _history(
    log: Table, source: Log, snr_db: FloatArray, smoothing: Smoothing, *, timed: bool
) -> tuple[History, Sequence[str], list[Note]]:
    """The SNRs with the times and links that the lookup needs; the times' headers; and notes."""
    if not smoothing.looks_back:
        return History(snr_db), (), []
    time_s = None
    headers: Sequence[str] = ()
    notes: list[Note] = []
    if timed:
        times = read_times(log, source.time_column, source.time_unit, source.step_ms)
        time_s, headers = times.seconds, times.headers
        notes += times.notes
    groups = Groups.of(log, source.by)
    mixed = list(mixed_links(log, groups, ~np.isnan(snr_db), time_s))
    if not mixed and not source.by:
        # A mean should not run on from one terminal to the next, even if they do not alternate.
        mixed = list(log_columns.mixed_terminals(log))
    return History(snr_db, time_s, groups.of_row if source.by else None), headers, notes + mixed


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
        for name in reversed((*policy.searched_fields, *LOOKUP_COLUMNS)):
            if list(columns)[-1] == name and name != log.options.snr_column:
                del columns[name]
    clashing = [name for name in added if name in columns]
    for header in columns:
        # Under any spelling, a searched field of the log's own would be read in place of the row's.
        field = SCENARIO_COLUMNS.field_of(header) if policy.search else None
        if field and field.name in policy.searched_fields and header not in clashing:
            clashing.append(header)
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
