"""A user's thresholds: the least SNR of each rate index, in one table or several.

`assess` starts with `read_thresholds`. A table is read in one of two ways. If its thresholds ascend
from row to row, each row holds up to the next, and an index may come again. Otherwise each index
comes once, and the highest whose threshold is met wins.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import MAX_INDEX, MAX_LINK_DB, RATE_FIELDS, Field, Kind, WorkOrder
from harqopt.scenarios.result_columns import RESULT_COLUMN, SEARCHED_FIELDS
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.find_header import also_known
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.reader import read_table
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import listed, shown
from harqopt.scenarios.thresholds import columns
from harqopt.scenarios.traces.links import names_a_kind_of_link, read_groups

if TYPE_CHECKING:
    pass

_INDEX = Field(
    "index", "a rate's number, or -1 for none", WorkOrder.LIMIT, -1, MAX_INDEX, kind=Kind.INTEGER
)
# This limit is far above any real file. It keeps a log given by mistake from being assessed.
_MAX_ROWS = 100_000
# A column can give a table these options.
_OPTIONS = ("rate_set", "modem", "fading")


@dataclass(frozen=True, eq=False)
class Thresholds:
    """One table, in the order of its rows. A disabled row has a NaN or a huge threshold.

    Attributes:
        rows: their positions in the file's table.
        index: the rate index of each row, or -1 for no rate.
        min_snr_db: the threshold of each row.
        labels: by header, the cells that tell this table from the others of its file.
    """

    rows: IntArray
    index: IntArray
    min_snr_db: FloatArray
    labels: dict[str, object]

    @property
    def enabled(self) -> BoolArray:
        """Which rows have a threshold that a link can reach."""
        return self.min_snr_db <= MAX_LINK_DB

    @property
    def in_steps(self) -> bool:
        """Whether the thresholds ascend from row to row, so that each holds up to the next."""
        snr_db = self.min_snr_db[self.enabled]
        return bool((snr_db[1:] > snr_db[:-1]).all())

    @property
    def repeats(self) -> bool:
        """Whether any index comes more than once."""
        return len(set(self.index.tolist())) < len(self.index)

    @property
    def is_one_table(self) -> bool:
        """Whether the rows can be read as one table, in either of the two ways."""
        return self.in_steps or not self.repeats

    @property
    def ends_db(self) -> FloatArray:
        """The SNR at which another row takes over from each; NaN for one that is never chosen.

        Unless the rows are in steps, the highest index whose threshold is met wins, as in a stack.

        >>> Thresholds(np.arange(4), np.arange(4), np.array([0.0, 5, 3, 3]), {}).ends_db.tolist()
        [3.0, nan, nan, inf]
        """
        rows = np.flatnonzero(self.enabled)
        priority = self.min_snr_db if self.in_steps else self.index
        rows = rows[np.argsort(priority[rows])]
        # A row ends at the lowest threshold of all the rows with a higher priority.
        next_thresholds = np.append(self.min_snr_db[rows], np.inf)[1:]
        sorted_ends = np.minimum.accumulate(next_thresholds[::-1])[::-1]
        end_by_row = np.full(len(self.index), np.nan)
        end_by_row[rows] = np.where(self.min_snr_db[rows] < sorted_ends, sorted_ends, np.nan)
        return end_by_row


@dataclass(frozen=True, eq=False)
class ThresholdFile:
    """The tables of a file, and what its headers say of them.

    Attributes:
        axis: `snr_db` or `report_snr_db` if the file says which SNR it is on, and else None.
    """

    table: Table
    tables: tuple[Thresholds, ...]
    index_header: str
    snr_header: str
    axis: str | None
    notes: tuple[Note, ...]


def read_thresholds(
    source: TableSource,
    options: ReadOptions | None = None,
    *,
    index_column: str | None = None,
    name: str | None = None,
) -> ThresholdFile:
    """Read a table with a column of rate indices and one of their least SNRs.

    Where indices repeat, the file may hold several tables. They are told apart by its columns of
    scenario fields and options, by one other column, or by both. Messages call the source `name`,
    if given.

    Raises:
        InputError: for a missing column, a bad cell, or tables that cannot be told apart.

    >>> import pandas as pd
    >>> frame = pd.DataFrame({"MCS": [0, 1], "SINR threshold (0.1 dB)": [-10, 25]})
    >>> read_thresholds(frame).tables[0].min_snr_db.tolist()
    [-1.0, 2.5]
    """
    table = read_table(source, options, known=also_known(columns.is_known, index_column))
    table = replace(table, name=name or table.name)
    if len(table) > _MAX_ROWS:
        raise InputError(f"{table.name}: more than {_MAX_ROWS:,} thresholds, which is the limit.")
    if SEARCHED_FIELDS in table.headers:
        raise InputError(
            f"{table.name}, column {SEARCHED_FIELDS}: this is the export of a searched policy. "
            "Each row's MCS keeps the limits only with that row's own fields, but thresholds are "
            "read without them. Check the policy's .json with harqopt verify, or build the policy "
            "without --search."
        )
    index_header, snr_header = columns.find_headers(table, index_column)
    index = table.parse({index_header: _INDEX})[index_header]
    min_snr_db, notes = columns.read_decibels(table, snr_header)
    lacks_index = np.isnan(index) & ~np.isnan(min_snr_db)
    if lacks_index.any():
        row = int(lacks_index.argmax())
        raise InputError(
            f"{table.place(row, index_header)}: the cell is empty. Give the threshold's index, or "
            "-1 for no rate."
        )
    rows = np.flatnonzero(~np.isnan(index))
    whole = Thresholds(rows, index[rows].astype(np.int64), min_snr_db[rows], {})
    if not whole.enabled.any():
        raise InputError(
            f"{table.name}, column {shown(snr_header)}: no threshold is a number up to "
            f"{MAX_LINK_DB:g} dB. Check the column and its unit."
        )
    others = [header for header in table.headers if header not in (index_header, snr_header)]
    tables = _split(table, whole, others, index_header)
    for part in tables:
        notes += _notes_on_rows(table.name, part)
        notes += _notes_on_links(table, part)
    axis = columns.stated_axis(table, snr_header)
    return ThresholdFile(table, tables, index_header, snr_header, axis, (*table.notes, *notes))


def field_of_label(header: str) -> Field | None:
    """The scenario field that a column of labels gives, if any."""
    field = SCENARIO_COLUMNS.field_of(header)
    return field if field and field.name not in RATE_FIELDS else None


def choice_of_label(header: str) -> str | None:
    """The option that a column gives, if any."""
    return next((name for name in _OPTIONS if header_key(name) == header_key(header)), None)


def _split(
    table: Table, whole: Thresholds, others: list[str], index_header: str
) -> tuple[Thresholds, ...]:
    """The tables in `whole`, as told apart by the first choice of the `others` that makes sense."""
    if not whole.repeats:
        return (whole,)
    others = [header for header in others if not RESULT_COLUMN.fullmatch(header)]
    # For each column, `codes` numbers the different cells, and `labels` has the cell of each code.
    codes = {}
    labels = {}
    for header in others:
        all_codes, labels[header] = read_groups(table, header)
        codes[header] = all_codes[whole.rows]

    for headers in _possible_keys(codes):
        tables = _grouped(whole, headers, codes, labels)
        if _are_tables(tables, whole):
            return tables
    if whole.in_steps:
        return (whole,)

    _, first_places = np.unique(whole.index, return_index=True)
    first_repeat = int(np.setdiff1d(range(len(whole.rows)), first_places)[0])
    raise InputError(
        f"{table.place(whole.rows[first_repeat], index_header)}: index {whole.index[first_repeat]} "
        "comes again, and the thresholds do not ascend. Give each index once, or sort the rows by "
        "their thresholds. If these are several tables, add a column that names each row's table."
    )


def _possible_keys(codes: dict[str, IntArray]) -> list[list[str]]:
    """The choices of columns that may tell tables apart, with the likeliest first."""
    varying = [header for header in codes if np.ptp(codes[header])]
    fields = [header for header in varying if field_of_label(header) or choice_of_label(header)]
    keys = []
    # Only a policy's export has this column.
    if "allowance_db" in codes:
        # A policy's export gives the size of each row's packet, which seldom tells tables apart.
        keys.append([header for header in fields if header != "block_bits"])
    keys.append(fields)
    for header in varying:
        # A column with a new value in most rows is a result or a comment, and names no tables.
        if header not in fields and 2 * len(set(codes[header])) <= len(codes[header]):
            keys.append([header, *fields])
    return [headers for headers in keys if headers]


def _grouped(
    whole: Thresholds,
    headers: list[str],
    codes: dict[str, IntArray],
    labels: dict[str, tuple[object, ...]],
) -> tuple[Thresholds, ...]:
    """A table for each combination of cells in the columns `headers`, in order of appearance."""
    key_columns = [codes[header].tolist() for header in headers]
    positions_by_key: dict[tuple[int, ...], list[int]] = {}
    for position, key in enumerate(zip(*key_columns, strict=True)):
        positions_by_key.setdefault(key, []).append(position)

    tables = []
    for key, positions in positions_by_key.items():
        cells = {header: labels[header][code] for header, code in zip(headers, key, strict=True)}
        tables.append(
            Thresholds(
                whole.rows[positions], whole.index[positions], whole.min_snr_db[positions], cells
            )
        )
    return tuple(tables)


def _are_tables(parts: tuple[Thresholds, ...], whole: Thresholds) -> bool:
    """Rows that make sense as one table are split only if that explains why indices come again."""
    if not whole.in_steps:
        return all(part.is_one_table for part in parts)
    in_blocks = np.array_equal(np.concatenate([part.rows for part in parts]), whole.rows)
    indices_of_parts = sum(len(set(part.index.tolist())) for part in parts)
    share_an_index = indices_of_parts > len(set(whole.index.tolist()))
    return in_blocks and share_an_index


def _notes_on_links(table: Table, part: Thresholds) -> Iterator[Note]:
    """A warning for each column by which the rows of one table are of several links."""
    rows = part.rows[part.enabled & (part.index >= 0)]
    for header in table.not_kept():
        # `settings` speaks of the columns that give a field or an option.
        if not names_a_kind_of_link(header) or field_of_label(header) or choice_of_label(header):
            continue
        codes, cells = read_groups(table, header)
        links = [cells[code] for code in np.unique(codes[rows]) if cells[code] is not None]
        if len(links) > 1:
            yield Note.suspect(
                f"{table.name}, column {shown(header)}: the thresholds of {listed(links)} are "
                "taken as one table. Keep the rows of one link, or give each a file of its own.",
                warns=True,
            )


def _notes_on_rows(name: str, part: Thresholds) -> Iterator[Note]:
    """Notes on the rows of `part` that are disabled, out of order, or never chosen."""
    for header, cell in part.labels.items():
        name += f", {shown(header)} {shown(cell)}"
    if not part.enabled.all():
        yield Note.unused(
            f"{name}: index {listed(part.index[~part.enabled].tolist())} is disabled, by a "
            f"threshold that is missing or above {MAX_LINK_DB:g} dB."
        )
    if part.in_steps and (np.diff(part.index[part.enabled]) < 0).any():
        yield Note.guess(
            f"{name}: the index falls in places. Each row is taken to hold up to the next."
        )
    never_chosen = part.enabled & np.isnan(part.ends_db)
    if never_chosen.any():
        by_index = part.min_snr_db[part.enabled][np.argsort(part.index[part.enabled])]
        note = (
            f"{name}: index {listed(part.index[never_chosen].tolist())} is never chosen, as the "
            "highest index whose threshold is met wins."
        )
        # Neighbours are compared and not subtracted, since two thresholds may both be -inf.
        if (by_index[1:] < by_index[:-1]).any():
            yield Note.unused(
                f"{note} The thresholds do not ascend, so a binary search, as in srsRAN, "
                "may differ.",
                warns=True,
            )
        else:
            yield Note.unused(note)
