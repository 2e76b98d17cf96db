"""The cells of a rate set as standards print them: 16QAM, 3/4, 240/q and reserved."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from harqopt._arrow import texts
from harqopt._notes import Note
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.text.cells import is_empty, is_missing, tidy
from harqopt.scenarios.text.problems import listed

_UNUSED = re.compile(r"\(?(reserved|out of range|not used|unused|rfu|spare)\)?")
_NAMED_BITS = {"bpsk": "1", "qpsk": "2"}
_VARIANT = re.compile(r"^(?:(?:pi|π)/[24]d?|[do](?=[bq]psk))|(?<=psk)l$")
_POINTS = re.compile(r"([0-9]{1,5})(?:a?psk|qam)|(?:a?psk|qam)([0-9]{1,5})")
_QUOTIENT = re.compile(r"([0-9]{1,6}(?:[.,]5)?) ?[/⁄] ?([1-9][0-9]{0,5}|q)")
# TS 38.214 has q = 1 with π/2-BPSK, and otherwise this. The rate is the same for both.
_Q = "2"


def is_unused(cell: object) -> bool:
    """Whether a cell says that its index has no rate."""
    return bool(_UNUSED.fullmatch(tidy(str(cell))))


def may_be_short(cells: Sequence[str]) -> bool:
    """Whether a row stops early since it has no rate, as `26,reserved` does."""
    *before, last = [cell for cell in cells if cell.strip()]
    return is_unused(last) or is_missing(last) or (not before and last.strip().isdecimal())


def without_unused(table: Table, headers: Mapping[str, str]) -> Table:
    """Without the rows that are marked as reserved, or that have an index and no rate."""

    def has_no_rate(row: dict[str, object]) -> bool:
        given = {
            name for name, h in headers.items() if not (is_empty(row[h]) or is_missing(row[h]))
        }
        return "index" in given and not given & {"rate", "code_rate", "code_rate_x1024"}

    rows = table.cells.select(list(headers.values())).to_pylist()
    unused = np.array([any(map(is_unused, row.values())) or has_no_rate(row) for row in rows])
    if unused.all() or not unused.any():
        return table
    numbers = table.row_numbers if table.frame is None else table.frame.index
    note = f"skipped as reserved or without a rate: row {listed(numbers[unused].tolist())}."
    return replace(
        table,
        cells=table.cells.filter(~unused),
        row_numbers=table.row_numbers[~unused],
        frame=None if table.frame is None else table.frame[~unused],
        notes=(*table.notes, Note.unused(f"{table.name}: {note}")),
    )


def spelt_out(table: Table, headers: Mapping[str, str]) -> Table:
    """With plain numbers in the columns `headers`, and empty cells for N/A and the like."""
    cells, notes = table.cells, table.notes
    columns = {n: cells[h].to_pylist() for n, h in headers.items() if is_text(cells[h])}
    printed = columns.get("modulation_order") or [None] * len(table)
    coded = [name for name in ("code_rate", "code_rate_x1024") if name in headers]
    orders = [text and bits_per_symbol(text) for text in printed]
    for row, order in enumerate(orders):
        rates = [columns[name][row] if name in columns else "0" for name in coded]
        if order and tidy(order) == "q" and all(not r or tidy(r)[-1:] == "q" for r in rates):
            orders[row] = _Q
            notes = (
                *table.notes,
                Note.reading(f"{table.name}: q is taken as {_Q}; it cancels in the rate."),
            )
    for name, column in columns.items():
        spelt = orders if name == "modulation_order" else column
        if name in coded:
            spelt = [text and _quotient(text, q) for text, q in zip(column, orders, strict=True)]
        if name != "awgn_snr_db":  # a rate must not lose its calibration without a word
            spelt = [None if is_missing(text) else text for text in spelt]
        spelt = [None if is_unused(text) else text for text in spelt]
        cells = cells.set_column(table.headers.index(headers[name]), headers[name], texts(spelt))
    return replace(table, cells=cells, notes=notes)


def bits_per_symbol(text: str) -> str:
    """The order of a modulation given by its name; any other text as it is.

    >>> [bits_per_symbol(name) for name in ("π/2-BPSK", "8-PSK", "32APSK", "QAM 256", "6")]
    ['1', '3', '5', '8', '6']
    """
    name = _VARIANT.sub("", re.sub("[ _*`-]", "", tidy(text)))
    if (match := _POINTS.fullmatch(name)) and (points := int(match[1] or match[2])) > 1:
        bits = math.log2(points)
        return str(int(bits)) if bits.is_integer() else _number(bits)
    return _NAMED_BITS.get(name, text)


def _quotient(text: str, order: str | None) -> str:
    if not (match := _QUOTIENT.fullmatch(tidy(text))):
        return text
    divisor = match[2] if match[2] != "q" else "1" if tidy(order or "") == "1" else _Q
    return _number(float(match[1].replace(",", ".")) / int(divisor))


def _number(value: float) -> str:
    """Without a decimal mark, which the table may write either way."""
    return f"{round(value * 10**18)}e-18"
