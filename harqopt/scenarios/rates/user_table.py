"""The user's own rate set, from a table."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt._arrow import texts
from harqopt.errors import InputError
from harqopt.scenarios.cells import tidy
from harqopt.scenarios.fields import FIELDS, Field, Kind, WorkOrder
from harqopt.scenarios.problems import Problems, listed
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.readers.files import file_name
from harqopt.scenarios.readers.headers import Vocabulary, header_key
from harqopt.scenarios.readers.options import ReadOptions
from harqopt.scenarios.readers.reader import read_table
from harqopt.scenarios.readers.table import Table, is_text

if TYPE_CHECKING:
    import pandas as pd

# Every member is evaluated for every scenario; real tables have about 30.
MOST_MEMBERS = 4096
# Printed tables round the spectral efficiency, some to two decimals.
_RATE_TOLERANCE = 0.01
# Lets an SNR that was rounded to a tenth of a dB lie on capacity.
_CAPACITY_TOLERANCE_DB = 0.05
_MODULATIONS = {"bpsk": 1, "pi/2bpsk": 1, "qpsk": 2, "8psk": 3}
_MODULATIONS |= {form.format(2**n): n for n in range(2, 15) for form in ("{}qam", "qam{}")}
_UNUSED = {"reserved", "out of range"}

_FIELDS = [
    # Exported tables hold an index in 16 bits, and -1 means that no rate is feasible.
    Field(
        "index",
        "the number that a scheduler knows a rate by",
        WorkOrder.LIMIT,
        0,
        32767,
        kind=Kind.INTEGER,
    ),
    replace(FIELDS["rate"], most=1000, meaning="the bits per channel use"),
    Field(
        "modulation_order",
        "the bits per symbol, so 4 for 16QAM",
        WorkOrder.LIMIT,
        1,
        15,
        symbol="Qm",
    ),
    Field(
        "code_rate",
        "a fraction; for 3GPP's 120/1024, call it code_rate_x1024",
        WorkOrder.LIMIT,
        1e-6,
        1,
        symbol="R",
        fraction=True,
    ),
    Field("code_rate_x1024", "1024 times the code rate", WorkOrder.LIMIT, 1, 1024),
    Field(
        "awgn_snr_db",
        "the SNR that decodes the rate without fading",
        WorkOrder.LIMIT,
        -60,
        300,
        unit="dB",
    ),
]
RATE_COLUMNS = Vocabulary(
    {field.name: field for field in _FIELDS},
    aliases={
        **dict.fromkeys(("mcs", "mcsindex", "mcsindeximcs", "imcs", "cqi", "cqiindex"), "index"),
        **dict.fromkeys(("spectralefficiency", "efficiency"), "rate"),
        **dict.fromkeys(("modulation", "modulationorderqm", "qm"), "modulation_order"),
        **dict.fromkeys(
            ("targetcoderaterx1024", "targetcoderatex1024", "coderate1024"), "code_rate_x1024"
        ),
        "rateindex": "index",
    },
    hints=dict.fromkeys(("snr", "snrdb", "awgn", "awgndb", "requiredsnrdb"), "awgn_snr_db"),
)


def read_rate_set(source: str | os.PathLike[str] | pd.DataFrame, options: ReadOptions) -> RateSet:
    problems = Problems()
    table = read_table(source, options, known=RATE_COLUMNS.recognises, problems=problems)
    if len(table) > MOST_MEMBERS:
        raise InputError(f"{table.name}: more than {MOST_MEMBERS:,} rates, which is the limit.")
    headers = _find_columns(table)
    table = _spelt_out(_without_unused(table, headers), headers)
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
    return replace(rates, notes=table.notes + _check_gaps(rates, table))


def _find_columns(table: Table) -> dict[str, str]:
    # A column under a field's own name goes before one under another name for it.
    aliased = {h: RATE_COLUMNS.aliases.get(header_key(h)) for h in table.headers}
    own = [RATE_COLUMNS.field_of(header) for header, alias in aliased.items() if not alias]
    doubles = [h for h, alias in aliased.items() if alias and RATE_COLUMNS.fields[alias] in own]
    headers = RATE_COLUMNS.match(table.headers, table.name, [*table.options.keep, *doubles])
    coded = "modulation_order" in headers and headers.keys() & {"code_rate", "code_rate_x1024"}
    if "index" not in headers or not ("rate" in headers or coded):
        raise InputError(
            f"{table.name}: a rate set needs the column index, and either rate or modulation_order "
            f"with code_rate (or code_rate_x1024). The columns are {listed(table.headers)}."
        )
    return headers


def _without_unused(table: Table, headers: dict[str, str]) -> Table:
    """Tables copied from a standard mark some indices as reserved."""
    rows = table.cells.select(list(headers.values())).to_pylist()
    unused = np.array([any(tidy(str(cell)) in _UNUSED for cell in row.values()) for row in rows])
    if unused.all() or not unused.any():
        return table
    note = f"{table.name}: skipped as reserved: row {listed(table.row_numbers[unused].tolist())}."
    return replace(
        table,
        cells=table.cells.filter(~unused),
        row_numbers=table.row_numbers[~unused],
        frame=None if table.frame is None else table.frame[~unused],
        notes=(*table.notes, note),
    )


def _spelt_out(table: Table, headers: dict[str, str]) -> Table:
    """With 16QAM as 4, and a code rate of 3/4 as its value."""
    cells = table.cells
    for name, convert in (("modulation_order", _bits_per_symbol), ("code_rate", _quotient)):
        if name in headers and is_text(column := cells[headers[name]]):
            spelt = texts(text and convert(text) for text in column.to_pylist())
            cells = cells.set_column(table.headers.index(headers[name]), headers[name], spelt)
    return replace(table, cells=cells)


def _bits_per_symbol(text: str) -> str:
    return str(_MODULATIONS.get(re.sub("[ _-]", "", tidy(text)), text))


def _quotient(text: str) -> str:
    match = re.fullmatch(r"([0-9]{1,6}(?:\.5)?) ?[/⁄] ?([1-9][0-9]{0,5})", tidy(text))
    # Without a decimal mark, which the table may write either way.
    return f"{round(float(match[1]) / int(match[2]) * 10**18)}e-18" if match else text


def _rates(
    table: Table, headers: dict[str, str], given: dict[str, FloatArray], problems: Problems
) -> FloatArray:
    index, stated = given["index"], given["rate"]
    code_rate = np.where(
        np.isnan(given["code_rate_x1024"]), given["code_rate"], given["code_rate_x1024"] / 1024
    )
    product = given["modulation_order"] * code_rate
    rate = np.where(np.isnan(stated), product, stated)
    readable = ~np.isin(table.row_numbers, problems.rows)

    def refuse(rows: BoolArray, name: str, why: str) -> None:
        problems.add(
            np.flatnonzero(rows & readable).tolist(),
            lambda row: (
                f"{table.place(row, headers.get(name))}: "
                + why.format(index=index[row], stated=stated[row], product=product[row])
            ),
            table.row_numbers,
        )

    repeated = ~np.isin(np.arange(len(index)), np.unique(index, return_index=True)[1])
    refuse(np.isnan(index), "index", "the cell is empty, and every rate needs an index.")
    refuse(repeated & ~np.isnan(index), "index", "a duplicate of index {index:g}. Give each once.")
    refuse(np.isnan(rate), "rate", "no rate. Give rate, or the modulation order and the code rate.")
    refuse(
        np.abs(stated - product) > _RATE_TOLERANCE * np.maximum(product, 1),
        "rate",
        "{stated:g} is not the modulation order times the code rate, {product:g}. Correct one.",
    )
    refuse(
        np.abs(given["code_rate"] - code_rate) > _RATE_TOLERANCE,
        "code_rate",
        "the two code rates differ. Correct one.",
    )
    return rate


def _check_gaps(rates: RateSet, table: Table) -> tuple[str, ...]:
    most = FIELDS["snr_gap_db"].most
    if (far := np.abs(rates.gap_db) > most).any():
        raise InputError(
            f"{table.name}: awgn_snr_db of index {listed(rates.index[far].tolist())} is more than "
            f"{most:g} dB from capacity. It is the SNR per symbol at which the rate decodes."
        )
    if (beyond := rates.gap_db < -_CAPACITY_TOLERANCE_DB).any():
        return (
            f"{table.name}: awgn_snr_db of index {listed(rates.index[beyond].tolist())} beats "
            "capacity, which no modem can. Is it Eb/N0 rather than the SNR per symbol?",
        )
    return ()
