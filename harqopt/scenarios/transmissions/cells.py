"""The cells of a log of transmissions, as whole numbers.

A log has millions of rows, but few different cells in any column but the SINR's. So each distinct
cell is parsed once. An empty cell becomes `ABSENT`.
"""

import re
from collections.abc import Callable
from enum import IntEnum

import numpy as np

from harqopt._arrays import IntArray
from harqopt._distinct import narrowed
from harqopt.errors import InputError
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.cells import CellError, is_empty, is_missing, tidy
from harqopt.scenarios.text.problems import Problems, quoted, shown
from harqopt.scenarios.traces.links import read_groups

ABSENT = -1


class Outcome(IntEnum):
    """What became of a transmission. At a DTX, the receiver found none."""

    NACK = 0
    ACK = 1
    DTX = 2


_OUTCOMES = {
    **dict.fromkeys(("ok", "ack", "pass", "passed", "success"), Outcome.ACK),
    **dict.fromkeys(("ko", "nok", "nack", "nak", "fail", "failed", "error"), Outcome.NACK),
    "dtx": Outcome.DTX,
}
_TRUTHS = {"true": 1, "yes": 1, "y": 1, "false": 0, "no": 0, "n": 0}
_ORDERS = {"pi/2-bpsk": 1, "bpsk": 1, "qpsk": 2}
# A spreadsheet may show a whole number with decimals. No count here has more than nine digits.
_WHOLE = re.compile(r"\+?([0-9]{1,9})(?:[.,]0{1,2})?")
_QAM = re.compile(r"(?:qam)?[ -]?(16|64|256|1024)[ -]?(?:qam)?")
# srsRAN writes [first, end), and srsRAN 4G (first,last). Amarisoft writes first:count.
_RANGE = re.compile(r"([\[(]) ?([0-9]{1,4}) ?(?:,|;|\.\.) ?([0-9]{1,4}) ?([\])])")
_FIRST_AND_COUNT = re.compile(r"[0-9]{1,4}:([0-9]{1,4})")


def read_column(table: Table, header: str | None, parse: Callable[[str], int]) -> IntArray:
    """What `parse` makes of each cell's text, (rows,). Without a `header`, all are `ABSENT`.

    Raises:
        InputError: for the cells at which `parse` raises a `CellError`, or a repeated header.
    """
    if header is None:
        return np.broadcast_to(np.int16(ABSENT), len(table))
    if others := [name for name in table.repeats.get(header, ()) if name not in table.kept()]:
        raise InputError(
            f"{table.name}, column {shown(header)}: a duplicate header. Rename or remove one, or "
            f"pass the later one through with --keep {quoted(others[0])}."
        )
    codes, cells = read_groups(table, header)
    values = np.full(len(cells), ABSENT, np.int64)
    errors = {}
    for code, cell in enumerate(cells):
        if is_empty(cell) or is_missing(cell):
            continue
        try:
            values[code] = parse(tidy(str(cell)))
        except CellError as error:
            errors[code] = f"{quoted(cell)} {error}"
    if errors:
        problems = Problems()
        problems.add(
            np.flatnonzero(np.isin(codes, list(errors))).tolist(),
            lambda row: f"{table.place(row, header)}: {errors[int(codes[row])]}",
            table.row_numbers,
        )
        problems.refuse()
    return narrowed(values)[codes]


def whole_number(text: str) -> int:
    """A count or an index."""
    if found := _WHOLE.fullmatch(text):
        return int(found[1])
    raise CellError(
        "is not a whole number from 0. Write it without a thousands separator, and give a row for "
        "each transmission rather than averages."
    )


def count_or_truth(text: str) -> int:
    """A count, where true is 1 and false 0."""
    return _TRUTHS[text] if text in _TRUTHS else whole_number(text)


def truth(text: str) -> int:
    """1 or 0, however it is spelt."""
    if text in _TRUTHS:
        return _TRUTHS[text]
    if (found := _WHOLE.fullmatch(text)) and int(found[1]) <= 1:
        return int(found[1])
    raise CellError("is not true, false, 1 or 0.")


def is_outcome_word(cell: object) -> bool:
    """Whether a cell tells its outcome whatever the column is called, as OK and NACK do."""
    return tidy(str(cell)) in _OUTCOMES


def outcome(text: str, *, one_is_ack: bool) -> int:
    """An `Outcome`, from a word or a truth value.

    >>> [int(outcome(text, one_is_ack=False)) for text in ("ok", "ko", "1", "dtx")]
    [1, 0, 0, 2]
    """
    if text in _OUTCOMES:
        return _OUTCOMES[text]
    try:
        return Outcome.ACK if bool(truth(text)) == one_is_ack else Outcome.NACK
    except CellError:
        raise CellError("is not OK, KO, ACK, NACK, DTX, true, false, 1 or 0.") from None


def width(text: str) -> int:
    """How many PRBs or symbols a number or a range stands for.

    >>> [width(text) for text in ("25", "[3, 28)", "[3..28)", "(3,27)", "3:25")]
    [25, 25, 25, 25, 25]
    """
    count = 0
    if found := _WHOLE.fullmatch(text) or _FIRST_AND_COUNT.fullmatch(text):
        count = int(found[1])
    elif found := _RANGE.fullmatch(text):
        opening, first, last, closing = found.groups()
        count = int(last) - int(first) + (0 if opening + closing == "[)" else 1)
    if count < 1:
        raise CellError(
            "is no number from 1, and no range such as [3, 28). Correct it, or pass the column "
            "through with --keep."
        )
    return count


def modulation_order(text: str) -> int:
    """The bits in a symbol, from a modulation's name or from that number.

    >>> [modulation_order(text) for text in ("qpsk", "64qam", "qam256", "4")]
    [2, 6, 8, 4]
    """
    if text in _ORDERS:
        return _ORDERS[text]
    if found := _QAM.fullmatch(text):
        return int(found[1]).bit_length() - 1
    if (found := _WHOLE.fullmatch(text)) and 1 <= int(found[1]) <= 10:
        return int(found[1])
    raise CellError(
        "is no modulation such as QPSK or 64QAM, and no number of bits in a symbol. Correct it, or "
        "pass the column through with --keep."
    )
