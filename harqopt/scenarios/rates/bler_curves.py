"""Measured points of AWGN BLER curves, from tables of any layout, OAI's among them.

A long table has a row for each point. A wide one has a row for each SNR and a column for each
index, or the other way round. `read_points` gives the same `Points` for all three, and `curves`
then joins those into curves.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._arrow import texts
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS, Field, WorkOrder
from harqopt.scenarios.result_columns import EXTRAPOLATED, TRUSTED
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.files import file_name
from harqopt.scenarios.tables.header_parser import header_key, parse_header
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.reader import read_table
from harqopt.scenarios.tables.roles import KeyPattern, role_of
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.text.cells import tidy
from harqopt.scenarios.text.problems import listed
from harqopt.scenarios.traces.measurements import read_snrs

if TYPE_CHECKING:
    pass

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".parquet", ".json")

BLER = Field("a BLER", "the share of blocks that fail", WorkOrder.LIMIT, most=1, fraction=True)
INDEX = replace(FIELDS["max_rate_index"], name="index", meaning="the MCS that a curve is for")
SIZE = replace(FIELDS["block_bits"], name="the block size", least=1, default=None)
_COUNT = Field("a count", "a number of blocks", WorkOrder.LIMIT)
# A column may have one of these roles, and is known by the names of that role.
_NAMES = {
    "snr": KeyPattern(r"(awgn)?(si?nr|cinr|esn[0o]|ebn[0o]|cn)(db|lin|linear)?"),
    "index": KeyPattern(r"(i?mcs|cqi|modcod|rate)?(index|idx)|i?mcs|cqi|modcod|mcsindeximcs"),
    "bler": KeyPattern(
        r"(awgn|first)?(bler|tbler|fer|per|blockerrorrate|packeterrorrate)[01]?|outage1?"
    ),
    "size": KeyPattern(r"tbs|cbs|(code|transport)?block(bits|size|length)"),
    "errors": KeyPattern(r"n?err(or)?s?0?|blockerrors"),
    "trials": KeyPattern(r"n?(trials|blocks|frames)0?"),
}
# This matches the key of a wide table's column for one index, such as `MCS 5`.
_INDEX_HEADER = re.compile(
    r"(?:bler|per|fer)?(?:i?mcs|cqi|index|modcod)?([0-9]{1,5})(?:bler|per|fer)?"
)
# This matches the header of a wide table's column for one SNR, such as `-2.5 dB`.
_SNR_HEADER = re.compile(r"(?:snr ?[=_]? ?)?([-+]?[0-9]+(?:[.,][0-9]+)?) ?(?:db)?")
# Any other cell marks its row as extrapolated.
_UNMARKED = ("", "0", "0.0", "no", "false", "falsch", "faux", "falso")
# Only these cells mark a row as trusted, so that a word of another language errs to the safe side.
_AFFIRMED = ("1", "1.0", "yes", "true", "wahr", "vrai", "vero", "verdadero")
# The loss against the nr modem is in this column of what calibrate writes.
_LOSS_COLUMN = "loss_db"
_LOSS = Field("a loss", "the dB behind the nr modem", WorkOrder.LIMIT, least=-np.inf)
# This finds the index in a file's name, such as `mcs5_awgn`.
_NAMED_INDEX = re.compile(r"(?:mcs|cqi|index|modcod)[ _-]?([0-9]{1,5})", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Points:
    """Arrays with an entry for each point. A size or a count of trials is NaN if not known."""

    name: str
    index: FloatArray
    size: FloatArray
    snr_db: FloatArray
    bler: FloatArray
    trials: FloatArray
    notes: tuple[Note, ...] = ()
    # These may show which rate set is meant: the headers that were read, and any names of sets.
    labels: tuple[str, ...] = ()
    # Points from one table keep it, with the row of each point and the headers that were not read.
    table: Table | None = None
    rows: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    unread: tuple[str, ...] = ()
    # This says which points are marked as extrapolated, if there is a column for that.
    extrapolated: BoolArray | None = None
    # This is the largest loss against the nr modem that calibrate measured, if it made the table.
    logged_loss_db: float = 0.0

    @property
    def is_extrapolated(self) -> BoolArray:
        return np.zeros(len(self.bler), bool) if self.extrapolated is None else self.extrapolated


def _looks_like_a_setting(header: str) -> bool:
    """Whether a user may expect the column `header` to have an effect."""
    return SCENARIO_COLUMNS.recognises(header) or header_key(header) in ("modem", "fading")


def _format_suffix(path: Path) -> str:
    """The suffix that tells a file's format, in lower case: that before `.gz`, if it is packed."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def files_in(folder: Path) -> list[Path]:
    """The tables in `folder` by name, without hidden files and Excel's lock files."""
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$"))]
    tables = [path for path in files if _format_suffix(path) in TABLE_SUFFIXES]
    if not tables:
        raise InputError(
            f"--modem: the folder {file_name(folder)} has no table of BLER curves. Name the folder "
            f"that holds them, as {listed(TABLE_SUFFIXES)}."
        )
    return tables


def read_points(source: TableSource, options: ReadOptions) -> Points:
    """The points of a long or a wide table. Cells without a BLER are passed over.

    Raises:
        InputError: for a table of another layout, a bad cell, or a BLER without its index or SNR.
    """
    table = read_table(source, options, known=_is_known)
    header_of = _find_roles(table)
    notes = list(table.notes)
    used = set(header_of.values())

    fields = {"index": INDEX, "size": SIZE}
    field_by_header = {header_of[role]: fields[role] for role in fields if role in header_of}
    parsed = table.parse(field_by_header)
    unknown = np.full(len(table), np.nan)
    index = parsed[header_of["index"]] if "index" in header_of else unknown
    size = parsed[header_of["size"]] if "size" in header_of else unknown
    snr_db = unknown
    if "snr" in header_of:
        snr_db, snr_notes = read_snrs(table, header_of["snr"])
        notes += snr_notes

    # Each column of BLERs adds five arrays to `parts`: those of `Points`, with an entry per row.
    parts = []
    is_long = "snr" in header_of and ("bler" in header_of or "errors" in header_of)
    if is_long:
        if "index" not in header_of:
            index = np.full(len(table), _index_by_name(table, source))
        bler, trials = _bler_and_trials(table, header_of)
        parts.append((index, size, snr_db, bler, trials))
    else:
        wide = dict(_wide_columns(table, header_of))
        used |= wide.keys()
        blers = table.parse(dict.fromkeys(wide, BLER), missing=wide)
        for header, number in wide.items():
            if "snr" in header_of:
                index = np.full(len(table), number)
            else:
                snr_db = np.full(len(table), number)
            parts.append((index, size, snr_db, blers[header], unknown))
    if not parts:
        raise InputError(
            f"{table.name}: these are no BLER curves. Give the columns index, snr_db and bler; or "
            f"snr_db and a column for each index, such as MCS 5. It has {listed(table.headers)}."
        )

    extrapolated = np.zeros(len(table), bool)
    if EXTRAPOLATED in table.headers:
        used.add(EXTRAPOLATED)
        extrapolated = ~np.isin(_words(table, EXTRAPOLATED), _UNMARKED)
    logged_loss_db = 0.0
    if {EXTRAPOLATED, _LOSS_COLUMN} <= set(table.headers):
        loss_db = table.parse({_LOSS_COLUMN: _LOSS}, missing=[_LOSS_COLUMN])[_LOSS_COLUMN]
        logged_loss_db = float(np.nanmax(loss_db[~extrapolated], initial=0))
    if TRUSTED in table.headers:
        extrapolated &= ~np.isin(_words(table, TRUSTED), _AFFIRMED)

    has_statistics = "errors" in header_of or EXTRAPOLATED in used
    notes += _notes_on_unread(table, used, has_statistics=has_statistics)
    points = np.hstack(parts)
    with_bler = _points_with_bler(table, points)
    index, size, snr_db, bler, trials = points[:, with_bler]
    return Points(
        table.name,
        index,
        size,
        snr_db,
        bler,
        trials,
        tuple(notes),
        _labels(table, used),
        table,
        rows=with_bler % len(table),
        unread=tuple(header for header in table.not_kept() if header not in used),
        extrapolated=extrapolated[with_bler % len(table)],
        logged_loss_db=logged_loss_db,
    )


def _words(table: Table, header: str) -> list[str]:
    """A column of marks as words. A spreadsheet may have translated true and false."""
    return [str(cell or "").strip().lower() for cell in table.cells[header].to_pylist()]


def _notes_on_unread(table: Table, used: set[str], *, has_statistics: bool) -> Iterator[Note]:
    unread = [header for header in table.headers if header not in used]
    if has_statistics:
        # A simulator, or calibrate, writes other statistics that nobody expects to be read.
        unread = [header for header in unread if _looks_like_a_setting(header)]
    if unread:
        yield Note.unused(f"{table.name}: these columns are not read: {listed(unread)}.")


def _points_with_bler(table: Table, points: FloatArray) -> IntArray:
    """Where the points with a BLER are. `points` holds the five arrays of `Points`, (5, points).

    Raises:
        InputError: for a BLER without its index or its SNR.
    """
    index, _, snr_db, bler, _ = points
    has_bler = ~np.isnan(bler)
    is_incomplete = has_bler & (np.isnan(index) | np.isnan(snr_db))
    if is_incomplete.any():
        # The points run through the table's rows once for each column of BLERs.
        place = table.place(int(is_incomplete.argmax()) % len(table))
        raise InputError(f"{place}: a BLER needs its index and its SNR. Fill them in.")
    return np.flatnonzero(has_bler)


def _labels(table: Table, used: set[str]) -> tuple[str, ...]:
    labels = [header for header in table.headers if header in used]
    for header in table.headers:
        if header_key(header) == "rateset":
            labels += map(str, table.cells[header].unique().to_pylist())
    return tuple(labels)


def _is_known(header: str) -> bool:
    return role_of(header, _NAMES) is not None


def _find_roles(table: Table) -> dict[str, str]:
    """The header of each role that `table` has a column for.

    Raises:
        InputError: for two columns with one role, unless `--snr-column` is given. Then the first
            column of each role is read.
    """
    snr_column = table.options.snr_column
    header_of = {"snr": table.find(snr_column)} if snr_column else {}
    for header in table.not_kept():
        role = role_of(header, _NAMES)
        if role is None or header in header_of.values():
            continue
        if role not in header_of:
            header_of[role] = header
        elif not snr_column:
            raise InputError(
                f"{table.name}: the columns {header_of[role]} and {header} seem to hold the same. "
                "Remove one, or leave it out with --keep."
            )
    return header_of


def _index_by_name(table: Table, source: object) -> int:
    """The index in the name of the file `source`."""
    if isinstance(source, str | os.PathLike):
        match = _NAMED_INDEX.search(Path(source).stem)
        if match:
            return int(match[1])
    raise InputError(
        f"{table.name}: nothing says which MCS this curve is for. Add a column index, or name "
        "the file as in mcs5.csv."
    )


def _bler_and_trials(table: Table, header_of: dict[str, str]) -> tuple[FloatArray, FloatArray]:
    """Each row's BLER and trials: from counts, also in cells such as 12/1000, or as given."""
    errors, trials = header_of.get("errors"), header_of.get("trials")
    if errors and not trials:
        table, trials = _split_at_slash(table, errors)
    if not (errors and trials):
        if "bler" not in header_of:
            raise InputError(f"{table.name}: the column {errors} needs the trials. Add trials.")
        header = header_of["bler"]
        bler = table.parse({header: BLER}, missing=[header])[header]
        return bler, np.full(len(table), np.nan)
    failed, sent = table.parse({errors: _COUNT, trials: _COUNT}).values()
    too_many = failed > sent
    if too_many.any():
        place = table.place(int(too_many.argmax()), errors)
        raise InputError(f"{place}: there are more errors than trials. Correct one.")
    # A row without trials gets no BLER.
    return failed / np.where(sent > 0, sent, np.nan), sent


def _split_at_slash(table: Table, header: str) -> tuple[Table, str | None]:
    """`table` with cells such as 12/1000 split into two columns, and the header of the second.

    If the column `header` has no such cell, the table stays as it is, and the header is None.
    """
    cells = table.cells[header]
    if not is_text(cells):
        return table, None
    parts = [(cell or "").partition("/") for cell in cells.to_pylist()]
    if not any(slash for _, slash, _ in parts):
        return table, None
    second_header = f"{header}, after the slash"
    split = table.cells.drop_columns([header])
    split = split.append_column(header, texts(before or None for before, _, _ in parts))
    split = split.append_column(second_header, texts(after or None for _, _, after in parts))
    return replace(table, cells=split), second_header


def _wide_columns(table: Table, header_of: dict[str, str]) -> Iterator[tuple[str, float]]:
    """The columns of BLERs, each with the index or else the SNR that its header names."""
    has_columns_by_index = "snr" in header_of and "index" not in header_of
    has_columns_by_snr = header_of.keys() - {"size"} == {"index"}
    for header in table.not_kept():
        if header in header_of.values():
            continue
        match = None
        if has_columns_by_index:
            match = _INDEX_HEADER.fullmatch(parse_header(header).stem_key)
        elif has_columns_by_snr:
            match = _SNR_HEADER.fullmatch(tidy(header))
        if match:
            yield header, float(match[1].replace(",", "."))
