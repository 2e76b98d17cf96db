"""The cells of a rate set as standards print them: 16QAM, 3/4, 240/q and reserved.

A table may be pasted straight from a standard. Before `user_table` parses it, `without_unused`
drops the reserved rows, and `spelt_out` turns the other cells into plain numbers.
"""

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
# This matches what marks a variant with the same order, as in π/2-BPSK, DQPSK, OQPSK and 8APSK-L.
_VARIANT = re.compile(r"^(?:(?:pi|π)/[24]d?|[do](?=[bq]psk))|(?<=psk)l$")
# This matches a name with the number of constellation points, such as 16qam or qam16.
_POINTS = re.compile(r"([0-9]{1,5})(?:a?psk|qam)|(?:a?psk|qam)([0-9]{1,5})")
# This matches a code rate such as 3/4, 682.5/1024 or 240/q.
_QUOTIENT = re.compile(r"([0-9]{1,6}(?:[.,]5)?) ?[/⁄] ?([1-9][0-9]{0,5}|q)")
# TS 38.214 has q = 1 with π/2-BPSK, and otherwise this. The rate is the same for both.
_Q = "2"
# These fields of a rate set hold a code rate.
CODE_RATES = ("code_rate", "code_rate_x1024")


def is_unused(cell: object) -> bool:
    """Whether a cell says that its index has no rate."""
    return bool(_UNUSED.fullmatch(tidy(str(cell))))


def may_be_short(cells: Sequence[str]) -> bool:
    """Whether a row stops early since it has no rate, as `26,reserved` does."""
    *before, last = [cell for cell in cells if cell.strip()]
    is_index_alone = not before and last.strip().isdecimal()
    return is_unused(last) or is_missing(last) or is_index_alone


def without_unused(table: Table, headers: Mapping[str, str]) -> Table:
    """`table` without the rows that are marked as reserved, or that have an index and no rate."""

    def is_unused_row(row: dict[str, object]) -> bool:
        if any(is_unused(cell) for cell in row.values()):
            return True
        given = set()
        for name, header in headers.items():
            if not (is_empty(row[header]) or is_missing(row[header])):
                given.add(name)
        return "index" in given and given.isdisjoint(("rate", *CODE_RATES))

    rows = table.cells.select(list(headers.values())).to_pylist()
    unused = np.array([is_unused_row(row) for row in rows])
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
    """`table` with plain numbers for printed cells, and empty cells for N/A and the like.

    `headers` has the header of each field. Only those of their columns that hold text change.
    """
    cells, notes = table.cells, table.notes
    columns = {
        name: cells[header].to_pylist()
        for name, header in headers.items()
        if is_text(cells[header])
    }
    printed_orders = columns.get("modulation_order") or [None] * len(table)
    orders = [bits_per_symbol(text) if text else text for text in printed_orders]

    code_rates = [columns.get(name) for name in CODE_RATES if name in headers]
    rows_with_q = [row for row, order in enumerate(orders) if _q_cancels(order, code_rates, row)]
    for row in rows_with_q:
        orders[row] = _Q
    if rows_with_q:
        notes += (Note.reading(f"{table.name}: q is taken as {_Q}; it cancels in the rate."),)

    for name, column in columns.items():
        if name == "modulation_order":
            spelt = orders
        elif name in CODE_RATES:
            spelt = [_quotient(text, order) for text, order in zip(column, orders, strict=True)]
        else:
            spelt = column
        # N/A stays an error in awgn_snr_db, so that no rate loses its calibration without a word.
        if name != "awgn_snr_db":
            spelt = [None if is_missing(text) else text for text in spelt]
        spelt = [None if is_unused(text) else text for text in spelt]
        cells = cells.set_column(table.headers.index(headers[name]), headers[name], texts(spelt))
    return replace(table, cells=cells, notes=notes)


def _q_cancels(order: str | None, code_rates: list[list[str | None] | None], row: int) -> bool:
    """Whether the order of `row` is q, and each of its code rates is divided by q.

    `code_rates` has the cells of each column of code rates, or None for a column of plain numbers.
    """
    if not order or tidy(order) != "q":
        return False
    for column in code_rates:
        if column is None:
            return False
        text = column[row]
        if text and not tidy(text).endswith("q"):
            return False
    return True


def bits_per_symbol(text: str) -> str:
    """The order of a modulation given by its name; any other text as it is.

    >>> [bits_per_symbol(name) for name in ("π/2-BPSK", "8-PSK", "32APSK", "QAM 256", "6")]
    ['1', '3', '5', '8', '6']
    """
    name = _VARIANT.sub("", re.sub("[ _*`-]", "", tidy(text)))
    match = _POINTS.fullmatch(name)
    if not match:
        return _NAMED_BITS.get(name, text)
    points = int(match[1] or match[2])
    if points <= 1:
        return text
    bits = math.log2(points)
    return str(int(bits)) if bits.is_integer() else _number_text(bits)


def _quotient(text: str | None, order: str | None) -> str | None:
    """A code rate such as 3/4 or 240/q as a number; any other cell as it is."""
    match = _QUOTIENT.fullmatch(tidy(text or ""))
    if not match:
        return text
    dividend, divisor = match.groups()
    if divisor == "q":
        divisor = "1" if tidy(order or "") == "1" else _Q
    return _number_text(float(dividend.replace(",", ".")) / int(divisor))


def _number_text(value: float) -> str:
    """`value` as text without a decimal mark, which the table may write either way."""
    # Eighteen decimals keep all the digits that a code rate or an order has.
    return f"{round(value * 10**18)}e-18"
