"""The user's own rate set, from a table."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.rates.headers import (
    MAX_OVERHEAD,
    RATE_COLUMNS,
    RATE_TOLERANCE,
    find_columns,
    is_known,
)
from harqopt.scenarios.rates.printed import may_be_short, spelt_out, without_unused
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.tables.files import file_name
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.reader import read_table
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import Problems, listed

if TYPE_CHECKING:
    import pandas as pd

# Every member is evaluated for every scenario; real tables have about 30.
MAX_MEMBERS = 4096
# Lets an SNR that was rounded to a tenth of a dB lie on capacity.
_CAPACITY_TOLERANCE_DB = 0.05


def read_rate_set(source: str | os.PathLike[str] | pd.DataFrame, options: ReadOptions) -> RateSet:
    """Read and check a rate set. Its notes name every row and column that was not read.

    Raises:
        InputError: for a missing column, a bad cell, or cells that contradict each other.
    """
    problems, options = Problems(), replace(options, snr_column=None)
    table = read_table(
        source, options, known=is_known, problems=problems, may_be_short=may_be_short
    )
    if len(table) > MAX_MEMBERS:
        raise InputError(f"{table.name}: more than {MAX_MEMBERS:,} rates, which is the limit.")
    headers, notes = find_columns(table)
    table = spelt_out(without_unused(table, headers), headers)
    parsed = table.parse({h: RATE_COLUMNS.fields[name] for name, h in headers.items()}, problems)
    empty = np.full(len(table), np.nan)
    given = {
        name: parsed[headers[name]] if name in headers else empty for name in RATE_COLUMNS.fields
    }
    rate = _rates(table, headers, given, problems)
    problems.refuse()
    order, bits = np.argsort(given["index"]), given["modulation_order"]
    name = file_name(Path(source).name) if isinstance(source, str | os.PathLike) else table.name
    rates = RateSet(
        name,
        "the user's table",
        given["index"][order].astype(np.int64),
        rate[order],
        given["awgn_snr_db"][order],
        modulation_order=np.where(bits % 1 == 0, bits, 0).astype(np.int64)[order],
    )
    return replace(
        rates, notes=(*table.notes, *notes, *_on_rates(rates, table), *_check_gaps(rates, table))
    )


def _rates(
    table: Table, headers: dict[str, str], given: dict[str, FloatArray], problems: Problems
) -> FloatArray:
    index, stated, bits = given["index"], given["rate"], given["modulation_order"]
    code_rate = np.where(
        np.isnan(given["code_rate_x1024"]), given["code_rate"], given["code_rate_x1024"] / 1024
    )
    product = bits * code_rate
    rate = np.where(np.isnan(stated), product, stated)
    readable = ~np.isin(table.row_numbers, problems.rows)

    def refuse(rows: BoolArray, name: str, why: str) -> None:
        problems.add(
            np.flatnonzero(rows & readable).tolist(),
            lambda row: (
                f"{table.place(row, headers.get(name))}: "
                + why.format(
                    index=index[row], stated=stated[row], product=product[row], bits=bits[row]
                )
            ),
            table.row_numbers,
        )

    repeated = ~np.isin(np.arange(len(index)), np.unique(index, return_index=True)[1])
    refuse(np.isnan(index), "index", "the cell is empty, and every rate needs an index.")
    refuse(repeated & ~np.isnan(index), "index", "a duplicate of index {index:g}. Give each once.")
    refuse(np.isnan(rate), "rate", "no rate. Give rate, or the modulation order and the code rate.")
    beyond, rounding = stated > bits + RATE_TOLERANCE, RATE_TOLERANCE * np.maximum(product, 1)
    refuse(
        beyond,
        "rate",
        "{stated:g} exceeds the modulation order, {bits:g}, which no rate in bit/s/Hz can. If it "
        "is in Mbit/s, divide it by the symbol rate in MBd, and by the layers.",
    )
    refuse(
        ~beyond
        & ((stated > product + rounding) | (stated < (1 - MAX_OVERHEAD) * product - rounding)),
        "rate",
        "{stated:g} is not the modulation order times the code rate, {product:g}, nor up to a "
        "fifth below it for framing. Correct one.",
    )
    refuse(
        np.abs(given["code_rate"] - code_rate) > RATE_TOLERANCE,
        "code_rate",
        "the two code rates differ. Correct one.",
    )
    return rate


def _on_rates(rates: RateSet, table: Table) -> tuple[Note, ...]:
    if (high := rates.rate > RATE_COLUMNS.fields["modulation_order"].most).any():
        return (
            Note.suspect(
                f"{table.name}: the rate of index {listed(rates.index[high].tolist())} "
                "exceeds any modulation order. It is read as bit/s/Hz; is it in Mbit/s?",
                warns=True,
            ),
        )
    return ()


def _check_gaps(rates: RateSet, table: Table) -> tuple[Note, ...]:
    most = FIELDS["snr_gap_db"].most
    if (far := np.abs(rates.gap_db) > most).any():
        raise InputError(
            f"{table.name}: awgn_snr_db of index {listed(rates.index[far].tolist())} is more than "
            f"{most:g} dB from capacity. It is the SNR per symbol at which the rate decodes."
        )
    if (beyond := rates.gap_db < -_CAPACITY_TOLERANCE_DB).any():
        return (
            Note.suspect(
                f"{table.name}: awgn_snr_db of index {listed(rates.index[beyond].tolist())} "
                "beats capacity, which no modem can. Is it Eb/N0 rather than the SNR per symbol?",
                warns=True,
            ),
        )
    return ()
