"""The user's own rate set, from a table.

`load` calls this for any set that is not bundled. `headers` finds the columns, and `printed` makes
their cells numbers. This module then works out each rate, and checks that the cells agree.
"""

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
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.files import file_name
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.reader import read_table
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import Problems, listed

if TYPE_CHECKING:
    pass

# The size of a set is limited, since every candidate is evaluated for every scenario. Real tables
# have about 30.
MAX_CANDIDATES = 4096
# An SNR may beat capacity by this much without a warning, as it may be rounded to a tenth of a dB.
_CAPACITY_TOLERANCE_DB = 0.05


def read_rate_set(source: TableSource, options: ReadOptions) -> RateSet:
    """Read and check a rate set. Its notes name every row and column that was not read.

    Raises:
        InputError: for a missing column, a bad cell, or cells that contradict each other.
    """
    problems = Problems()
    options = replace(options, snr_column=None)
    table = read_table(
        source, options, known=is_known, problems=problems, may_be_short=may_be_short
    )
    if len(table) > MAX_CANDIDATES:
        raise InputError(f"{table.name}: more than {MAX_CANDIDATES:,} rates, which is the limit.")
    headers, notes = find_columns(table)
    table = spelt_out(without_unused(table, headers), headers)
    fields = {header: RATE_COLUMNS.fields[name] for name, header in headers.items()}
    parsed = table.parse(fields, problems)
    # A field without a column is NaN in every row.
    given = dict.fromkeys(RATE_COLUMNS.fields, np.full(len(table), np.nan))
    given |= {name: parsed[header] for name, header in headers.items()}
    rate = _checked_rates(table, headers, given, problems)
    problems.refuse()

    by_index = np.argsort(given["index"])
    # An order that is no whole number of bits counts as not given.
    bits = given["modulation_order"]
    orders = np.where(bits % 1 == 0, bits, 0).astype(np.int64)
    name = file_name(Path(source).name) if isinstance(source, str | os.PathLike) else table.name
    rates = RateSet(
        name,
        "the user's table",
        given["index"][by_index].astype(np.int64),
        rate[by_index],
        given["awgn_snr_db"][by_index],
        modulation_order=orders[by_index],
    )
    return replace(
        rates,
        notes=(
            *table.notes,
            *notes,
            *_notes_on_high_rates(rates, table),
            *_check_gaps(rates, table),
        ),
    )


def _checked_rates(
    table: Table, headers: dict[str, str], given: dict[str, FloatArray], problems: Problems
) -> FloatArray:
    """The rate of each row: as stated, or else the modulation order times the code rate.

    Rows with a missing cell, or with cells that contradict each other, are added to `problems`.
    """
    index, stated, bits = given["index"], given["rate"], given["modulation_order"]
    code_rate = np.where(
        np.isnan(given["code_rate_x1024"]), given["code_rate"], given["code_rate_x1024"] / 1024
    )
    product = bits * code_rate
    rate = np.where(np.isnan(stated), product, stated)
    # A row with a cell that could not be parsed has been reported already.
    readable = ~np.isin(table.row_numbers, problems.rows)

    def refuse(rows: BoolArray, name: str, why: str) -> None:
        """Report `rows` at the column of the field `name`. `why` may name the row's values."""

        def message(row: int) -> str:
            text = why.format(
                index=index[row], stated=stated[row], product=product[row], bits=bits[row]
            )
            return f"{table.place(row, headers.get(name))}: {text}"

        problems.add(np.flatnonzero(rows & readable).tolist(), message, table.row_numbers)

    _, first_rows = np.unique(index, return_index=True)
    repeated = ~np.isin(np.arange(len(index)), first_rows)
    refuse(np.isnan(index), "index", "the cell is empty, and every rate needs an index.")
    refuse(repeated & ~np.isnan(index), "index", "a duplicate of index {index:g}. Give each once.")
    refuse(np.isnan(rate), "rate", "no rate. Give rate, or the modulation order and the code rate.")

    exceeds_order = stated > bits + RATE_TOLERANCE
    rounding = RATE_TOLERANCE * np.maximum(product, 1)
    too_high = stated > product + rounding
    too_low = stated < (1 - MAX_OVERHEAD) * product - rounding
    refuse(
        exceeds_order,
        "rate",
        "{stated:g} exceeds the modulation order, {bits:g}, which no rate in bit/s/Hz can. If it "
        "is in Mbit/s, divide it by the symbol rate in MBd, and by the layers.",
    )
    refuse(
        ~exceeds_order & (too_high | too_low),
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


def _notes_on_high_rates(rates: RateSet, table: Table) -> tuple[Note, ...]:
    """A warning of rates that no modulation order can carry."""
    high = rates.rate > RATE_COLUMNS.fields["modulation_order"].most
    if high.any():
        return (
            Note.suspect(
                f"{table.name}: the rate of index {listed(rates.index[high].tolist())} "
                "exceeds any modulation order. It is read as bit/s/Hz; is it in Mbit/s?",
                warns=True,
            ),
        )
    return ()


def _check_gaps(rates: RateSet, table: Table) -> tuple[Note, ...]:
    """Refuse an `awgn_snr_db` that is far from capacity, and warn of one that beats it."""
    max_gap_db = FIELDS["snr_gap_db"].most
    far = np.abs(rates.gap_db) > max_gap_db
    if far.any():
        raise InputError(
            f"{table.name}: awgn_snr_db of index {listed(rates.index[far].tolist())} is more than "
            f"{max_gap_db:g} dB from capacity. It is the SNR per symbol at which the rate decodes."
        )
    too_low = rates.gap_db < -_CAPACITY_TOLERANCE_DB
    if too_low.any():
        return (
            Note.suspect(
                f"{table.name}: awgn_snr_db of index {listed(rates.index[too_low].tolist())} "
                "beats capacity, which no modem can. Is it Eb/N0 rather than the SNR per symbol?",
                warns=True,
            ),
        )
    return ()
