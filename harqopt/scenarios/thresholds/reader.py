"""A user's thresholds: the least SNR of each rate index, in one table or several."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import MAX_INDEX, MAX_LINK_DB, RATE_FIELDS, Field, Kind, WorkOrder
from harqopt.scenarios.result_columns import RESULT_COLUMN
from harqopt.scenarios.tables.find_header import also_known
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.reader import read_table
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import listed, shown
from harqopt.scenarios.thresholds import columns
from harqopt.scenarios.traces.trace import read_groups

if TYPE_CHECKING:
    import pandas as pd

_INDEX = Field(
    "index", "a rate's number, or -1 for none", WorkOrder.LIMIT, -1, MAX_INDEX, kind=Kind.INTEGER
)
# Far above any real file; it keeps a log that was given by mistake from being assessed.
_MAX_ROWS = 100_000
# The options that a column can give a table.
_OPTIONS = ("rate_set", "modem", "fading")


@dataclass(frozen=True, eq=False)
class Thresholds:
    """One table, in the order of its rows. A disabled row has a NaN or a huge threshold.

    Attributes:
        rows: their positions in the file's table.
        labels: by header, the cells that tell this table from the others of its file.
    """

    rows: IntArray
    index: IntArray
    min_snr_db: FloatArray
    labels: dict[str, object]

    @property
    def enabled(self) -> BoolArray:
        return self.min_snr_db <= MAX_LINK_DB

    @property
    def in_steps(self) -> bool:
        """Whether the thresholds ascend from row to row, so that each holds up to the next."""
        snr_db = self.min_snr_db[self.enabled]
        return bool((snr_db[1:] > snr_db[:-1]).all())

    @property
    def repeats(self) -> bool:
        return len(set(self.index.tolist())) < len(self.index)

    @property
    def is_one_table(self) -> bool:
        return self.in_steps or not self.repeats

    @property
    def ends_db(self) -> FloatArray:
        """Where each row gives way to another; NaN for one that is never chosen.

        Unless the rows are in steps, the highest index whose threshold is met wins, as in a stack.

        >>> Thresholds(np.arange(4), np.arange(4), np.array([0.0, 5, 3, 3]), {}).ends_db.tolist()
        [3.0, nan, nan, inf]
        """
        rows = np.flatnonzero(self.enabled)
        rows = rows[np.argsort((self.min_snr_db if self.in_steps else self.index)[rows])]
        ends = np.minimum.accumulate(np.r_[self.min_snr_db[rows], np.inf][::-1])[::-1][1:]
        found = np.full(len(self.index), np.nan)
        found[rows] = np.where(self.min_snr_db[rows] < ends, ends, np.nan)
        return found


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
    source: str | os.PathLike[str] | pd.DataFrame,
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
    table = read_table(source, options, known=also_known(columns.known, index_column))
    table = replace(table, name=name or table.name)
    if len(table) > _MAX_ROWS:
        raise InputError(f"{table.name}: more than {_MAX_ROWS:,} thresholds, which is the limit.")
    index_header, snr_header = columns.find_headers(table, index_column)
    index = table.parse({index_header: _INDEX})[index_header]
    min_snr_db, notes = columns.read_decibels(table, snr_header)
    for row in np.flatnonzero(np.isnan(index) & ~np.isnan(min_snr_db)).tolist():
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
    notes += [note for one in tables for note in _remarks(table.name, one)]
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
    table: Table, whole: Thresholds, others: list[str], index: str
) -> tuple[Thresholds, ...]:
    if not whole.repeats:
        return (whole,)
    others = [header for header in others if not RESULT_COLUMN.fullmatch(header)]
    coded = {header: read_groups(table, header) for header in others}
    codes = {header: found[0][whole.rows] for header, found in coded.items()}
    varying = [header for header in others if np.ptp(codes[header])]
    fields = [header for header in varying if field_of_label(header) or choice_of_label(header)]
    # A column with a value for most rows is a result or a comment, and names no tables.
    names = [h for h in varying if h not in fields and 2 * len(set(codes[h])) <= len(whole.rows)]
    keys = [fields, *([name, *fields] for name in names)]
    if "allowance_db" in others:
        # A policy's export gives the size of each row's packet, which seldom tells tables apart.
        keys.insert(0, [header for header in fields if header != "block_bits"])
    for by in filter(None, keys):
        groups: dict[tuple[int, ...], list[int]] = {}
        for at, key in enumerate(zip(*(codes[header].tolist() for header in by), strict=True)):
            groups.setdefault(key, []).append(at)
        tables = tuple(
            Thresholds(
                whole.rows[own],
                whole.index[own],
                whole.min_snr_db[own],
                {header: coded[header][1][code] for header, code in zip(by, key, strict=True)},
            )
            for key, own in groups.items()
        )
        if _are_tables(tables, whole):
            return tables
    if whole.in_steps:
        return (whole,)
    again = int(np.setdiff1d(range(len(whole.rows)), np.unique(whole.index, True)[1])[0])
    raise InputError(
        f"{table.place(whole.rows[again], index)}: index {whole.index[again]} comes again, and the "
        "thresholds do not ascend. Give each index once, or sort the rows by their thresholds. If "
        "these are several tables, add a column that names each row's table."
    )


def _are_tables(parts: tuple[Thresholds, ...], whole: Thresholds) -> bool:
    """Rows that make sense as one table are parted only if that explains why indices come again."""
    if not whole.in_steps:
        return all(one.is_one_table for one in parts)
    in_blocks = np.array_equal(np.concatenate([one.rows for one in parts]), whole.rows)
    shared = sum(len(set(one.index.tolist())) for one in parts) > len(set(whole.index.tolist()))
    return in_blocks and shared


def _remarks(name: str, one: Thresholds) -> Iterator[Note]:
    name = ", ".join([name, *(f"{shown(key)} {shown(cell)}" for key, cell in one.labels.items())])
    if not one.enabled.all():
        yield Note.unused(
            f"{name}: index {listed(one.index[~one.enabled].tolist())} is disabled, by a threshold "
            f"that is missing or above {MAX_LINK_DB:g} dB."
        )
    if one.in_steps and (np.diff(one.index[one.enabled]) < 0).any():
        yield Note.reading(
            f"{name}: the index falls in places. Each row is taken to hold up to the next."
        )
    if (hidden := one.enabled & np.isnan(one.ends_db)).any():
        by_index = one.min_snr_db[one.enabled][np.argsort(one.index[one.enabled])]
        note = (
            f"{name}: index {listed(one.index[hidden].tolist())} is never chosen, as the highest "
            "index whose threshold is met wins."
        )
        if (np.diff(by_index) < 0).any():
            yield Note.unused(
                f"{note} The thresholds do not ascend, so a binary search, as in srsRAN, "
                "may differ.",
                warns=True,
            )
        else:
            yield Note.unused(note)
