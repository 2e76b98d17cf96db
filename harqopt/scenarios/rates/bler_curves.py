"""Measured points of AWGN BLER curves, from tables of any layout, OAI's among them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._arrow import texts
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS, Field, WorkOrder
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
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".parquet", ".json")

BLER = Field("a BLER", "the share of blocks that fail", WorkOrder.LIMIT, most=1, fraction=True)
INDEX = replace(FIELDS["max_rate_index"], name="index", meaning="the MCS that a curve is for")
SIZE = replace(FIELDS["block_bits"], name="the block size", least=1, default=None)
_COUNT = Field("a count", "a number of blocks", WorkOrder.LIMIT)
# The names of each role that a column may have.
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
# A wide table's column for one index, such as `MCS 5`; and a file's name, such as `mcs5_awgn`.
_OF_INDEX = re.compile(r"(?:bler|per|fer)?(?:i?mcs|cqi|index|modcod)?([0-9]{1,5})(?:bler|per|fer)?")
_NAMED_INDEX = re.compile(r"(?:mcs|cqi|index|modcod)[ _-]?([0-9]{1,5})", re.IGNORECASE)
_OF_SNR = re.compile(r"(?:snr ?[=_]? ?)?([-+]?[0-9]+(?:[.,][0-9]+)?) ?(?:db)?")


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
    # What the table says of its rate set: the headers that hold indices, and any names of sets.
    labels: tuple[str, ...] = ()


def _seems_applied(header: str) -> bool:
    return SCENARIO_COLUMNS.recognises(header) or header_key(header) in ("modem", "fading")


def files_in(folder: Path) -> list[Path]:
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$"))]
    if not (tables := [path for path in files if path.suffix.lower() in TABLE_SUFFIXES]):
        raise InputError(
            f"--modem: the folder {file_name(folder)} has no table of BLER curves. Name the folder "
            f"that holds them, as {listed(TABLE_SUFFIXES)}."
        )
    return tables


def read_points(source: str | os.PathLike[str] | pd.DataFrame, options: ReadOptions) -> Points:
    """A long table, with a row for each point; or a wide one, by index or by SNR."""
    table = read_table(source, options, known=_is_known)
    found = _find_roles(table)
    notes, used = list(table.notes), set(found.values())
    numbers = {"index": INDEX, "size": SIZE}
    parsed = table.parse({found[role]: numbers[role] for role in found.keys() & numbers})
    unknown = np.full(len(table), np.nan)
    index, size = (parsed[found[role]] if role in found else unknown for role in numbers)
    snr_db = unknown
    if "snr" in found:
        snr_db, said = read_snrs(table, found["snr"])
        notes += said

    if "snr" in found and found.keys() & {"bler", "errors"}:
        if "index" not in found:
            index = np.full(len(table), _index_by_name(table, source))
        parts = [(index, size, snr_db, *_measured(table, found))]
    else:
        wide = dict(_wide_columns(table, found))
        used |= wide.keys()
        blers = table.parse(dict.fromkeys(wide, BLER), missing=wide)
        parts = [
            (np.full(len(table), at), size, snr_db, blers[header], unknown)
            if "snr" in found
            else (index, size, np.full(len(table), at), blers[header], unknown)
            for header, at in wide.items()
        ]
    if not parts:
        raise InputError(
            f"{table.name}: these are no BLER curves. Give the columns index, snr_db and bler; or "
            f"snr_db and a column for each index, such as MCS 5. It has {listed(table.headers)}."
        )
    unread = [header for header in table.headers if header not in used]
    if "errors" in found:  # a simulator's other statistics are no surprise
        unread = [header for header in unread if _seems_applied(header)]
    if unread:
        notes.append(Note.unused(f"{table.name}: these columns are not read: {listed(unread)}."))
    columns = np.hstack(parts)
    lacking = np.isnan(columns[[0, 2]]).any(axis=0) & ~np.isnan(columns[3])
    if lacking.any():
        place = table.place(int(lacking.argmax()) % len(table))
        raise InputError(f"{place}: a BLER needs its index and its SNR. Fill them in.")
    index, size, snr_db, bler, trials = columns[:, ~np.isnan(columns[3])]
    labels = [header for header in table.headers if header in used]
    for header in (h for h in table.headers if header_key(h) == "rateset"):
        labels += map(str, table.cells[header].unique().to_pylist())
    return Points(table.name, index, size, snr_db, bler, trials, tuple(notes), tuple(labels))


def _is_known(header: str) -> bool:
    return role_of(header, _NAMES) is not None


def _find_roles(table: Table) -> dict[str, str]:
    """The header of each role that `table` has a column for.

    Raises:
        InputError: for two columns with one role. With `--snr-column`, the first is read instead.
    """
    snr_column = table.options.snr_column
    found = {"snr": table.find(snr_column)} if snr_column else {}
    for header in table.not_kept():
        role = role_of(header, _NAMES)
        if role is None or header in found.values():
            continue
        if role not in found:
            found[role] = header
        elif not snr_column:
            raise InputError(
                f"{table.name}: the columns {found[role]} and {header} seem to hold the same. "
                "Remove one, or leave it out with --keep."
            )
    return found


def _index_by_name(table: Table, source: object) -> int:
    named = isinstance(source, str | os.PathLike) and _NAMED_INDEX.search(Path(source).stem)
    if not named:
        raise InputError(
            f"{table.name}: nothing says which MCS this curve is for. Add a column index, or name "
            "the file as in mcs5.csv."
        )
    return int(named[1])


def _measured(table: Table, found: dict[str, str]) -> tuple[FloatArray, FloatArray]:
    """Each row's BLER and trials: from counts, also in cells such as 12/1000, or as given."""
    errors, trials = found.get("errors"), found.get("trials")
    if errors and not trials and is_text(cells := table.cells[errors]):
        halves = [(cell or "").partition("/") for cell in cells.to_pylist()]
        if any(slash for _, slash, _ in halves):
            trials = f"{errors}, after the slash"
            split = table.cells.drop_columns([errors])
            for header, side in ((errors, 0), (trials, 2)):
                split = split.append_column(header, texts(one[side] or None for one in halves))
            table = replace(table, cells=split)
    if not (errors and trials):
        if "bler" not in found:
            raise InputError(f"{table.name}: the column {errors} needs the trials. Add trials.")
        bler = table.parse({found["bler"]: BLER}, missing=[found["bler"]])[found["bler"]]
        return bler, np.full(len(table), np.nan)
    failed, sent = table.parse({errors: _COUNT, trials: _COUNT}).values()
    if (over := failed > sent).any():
        place = table.place(int(over.argmax()), errors)
        raise InputError(f"{place}: there are more errors than trials. Correct one.")
    return failed / np.where(sent > 0, sent, np.nan), sent


def _wide_columns(table: Table, found: dict[str, str]) -> Iterator[tuple[str, float]]:
    """The columns of BLERs, each with the index or else the SNR that its header names."""
    has_columns_by_index = "snr" in found and "index" not in found
    has_columns_by_snr = found.keys() - {"size"} == {"index"}
    for header in table.not_kept():
        if header in found.values():
            continue
        named = None
        if has_columns_by_index:
            named = _OF_INDEX.fullmatch(parse_header(header).stem_key)
        elif has_columns_by_snr:
            named = _OF_SNR.fullmatch(tidy(header))
        if named:
            yield header, float(named[1].replace(",", "."))
