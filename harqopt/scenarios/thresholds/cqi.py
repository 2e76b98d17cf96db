"""A user's own CQI thresholds: the least SNR at which their terminals report each CQI.

They take the place of the modem's in the export of a stack's downlink.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import MAX_LINK_DB, Field, Kind, WorkOrder
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.reader import read_table
from harqopt.scenarios.tables.roles import Role, Terms, find_column
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import listed
from harqopt.scenarios.thresholds import columns

# A CQI has four bits, and 0 says that the terminal is out of range.
MAX_CQI = 15

_CQI = Field("cqi", "a channel quality indicator", WorkOrder.LIMIT, 0, MAX_CQI, kind=Kind.INTEGER)
_CQI_COLUMN = Role(
    names=[Terms(required=[{"cqi"}], allowed={"cqi", "index", "idx", "value", "wideband", "dl"})],
    if_missing="no column holds the CQIs. Call one cqi. The columns are {columns}.",
    if_ambiguous="{found} may each hold the CQIs. Keep one, and call it cqi.",
)
_SNR_COLUMN = replace(
    columns.THRESHOLD,
    if_missing="no column holds the thresholds. Call one min_snr_db. The columns are {columns}.",
    if_ambiguous="{found} may each hold the thresholds. Keep one, and call it min_snr_db.",
)


def read_cqi_thresholds(source: TableSource) -> tuple[FloatArray, list[Note]]:
    """The least SNR in dB of each CQI from 1 to 15, and notes on the reading.

    Raises:
        InputError: unless each of these CQIs has one threshold, and those do not fall.

    >>> import pandas as pd
    >>> frame = pd.DataFrame({"CQI": range(15, 0, -1), "SINR (dB)": range(22, -8, -2)})
    >>> read_cqi_thresholds(frame)[0][:3].tolist()
    [-6.0, -4.0, -2.0]
    """
    table = read_table(source, known=columns.is_known)
    cqi_header = find_column(table, _CQI_COLUMN)
    snr_header = find_column(table, _SNR_COLUMN)
    rows = _row_of_each_cqi(table, cqi_header)
    snr_db, notes = columns.read_decibels(table, snr_header)
    before_db = -np.inf
    for cqi, row in enumerate(rows, start=1):
        place = table.place(row, snr_header)
        if not abs(snr_db[row]) <= MAX_LINK_DB:
            raise InputError(
                f"{place}: CQI {cqi} has no threshold from -{MAX_LINK_DB:g} to {MAX_LINK_DB:g} dB. "
                "Give the least SNR at which it is reported."
            )
        if snr_db[row] < before_db:
            raise InputError(
                f"{place}: CQI {cqi} starts at {snr_db[row]:g} dB, below the {before_db:g} dB of "
                f"CQI {cqi - 1}. A higher CQI needs a higher SNR: correct one of the two."
            )
        before_db = snr_db[row]
    return snr_db[rows], [*table.notes, *notes]


def _row_of_each_cqi(table: Table, header: str) -> list[int]:
    """The positions of CQI 1 to 15 in the table. It may have CQI 0 too, which has no threshold."""
    row_by_cqi: dict[int, int] = {}
    for row, cqi in enumerate(table.parse({header: _CQI})[header].tolist()):
        if np.isnan(cqi):
            raise InputError(f"{table.place(row, header)}: the cell is empty. Give the CQI.")
        if cqi in row_by_cqi:
            raise InputError(
                f"{table.place(row, header)}: CQI {cqi:g} comes again. Keep the thresholds of one "
                "CQI table and one terminal, with a row for each CQI."
            )
        row_by_cqi[int(cqi)] = row
    cqis = range(1, MAX_CQI + 1)
    if missing := [cqi for cqi in cqis if cqi not in row_by_cqi]:
        raise InputError(
            f"{table.name}: there is no row for CQI {listed(missing)}. Give the least SNR of each "
            f"CQI from 1 to {MAX_CQI}."
        )
    return [row_by_cqi[cqi] for cqi in cqis]
