"""The links that a log holds: the groups that `--by` names, and the columns that it should name.

Samples of several terminals, cells, directions or channels look like one link whose fading is
much quicker than any of theirs. Nothing in the SNRs shows that for sure, but a column often does.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._arrow import to_arrow
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.text.problems import listed, quoted, shown

# A header whose whole key has one of these names, between `_PREFIX` and `_SUFFIX`, tells links
# apart. The names are listed by what they tell apart.
_NAMES = {
    "terminals": ".*rnti|imsi|imei|supi|ue|terminal|user|device|node|station|sta|link",
    "cells": "cell|pci|nci|eci|sector|site|beam|gnb|enb|gnodeb|enodeb|cc|carrier|bwp",
    "directions": "direction|dir|dlul|uldl|linkdirection",
    "channels": "channel|chan|ch",
}
_PREFIX = "(serving|serv|physical|phys?|nr|lte|ue|du|ran|rx|tx|component)*"
_SUFFIX = "(id|identity|index|idx|no|num|number|name|type)?"
# This key names what a link is made of: its fading, its receiver or its antennas.
_OF_A_SETUP = re.compile(
    r"(chan(nel)?|fading|propagation|modem|receiver|decoder|equali[sz]er|link|scenario|waveform)"
    r"(model|type|profile|name)?|mimo|(n|num)?([rt]x)?antennas|n[rt]x|mcstable"
)
SHARED_CHANNELS = {"pusch", "pdsch"}
CONTROL_CHANNELS = {"pucch", "pdcch", "prach", "srs"}
# A column of only these words tells links apart, whatever its header.
_WORDS = {
    "directions": {"dl", "ul", "downlink", "uplink"},
    "channels": SHARED_CHANNELS | CONTROL_CHANNELS,
}
# This many cells are inspected for those words. More cost time for every column.
_INSPECTED_CELLS = 100
# A column alternates if it changes at least once in this many rows. Handovers are rarer.
_ROWS_PER_CHANGE = 1000


@dataclass(frozen=True, eq=False)
class Groups:
    """The rows of a table, divided by the values of some columns.

    Attributes:
        headers: those columns. Without any, all rows are one group.
        of_row: the number of each row's group, (rows,).
        labels: each group's value in each of the columns.
    """

    headers: tuple[str, ...]
    of_row: IntArray
    labels: tuple[tuple[object, ...], ...]

    @classmethod
    def of(cls, table: Table, by: str | Sequence[str] | None) -> Self:
        """The groups of the columns `by`, in order of first appearance."""
        headers = tuple(dict.fromkeys(map(table.find, column_names(by))))
        of_row = np.zeros(len(table), np.int64)
        labels: list[tuple[object, ...]] = [()]
        for header in headers:
            codes, values = _encoded(table, header)
            of_row *= len(values)
            of_row += codes
            pairs = to_arrow(of_row).dictionary_encode()
            of_row[:] = np.from_dlpack(pairs.indices)
            parts = (divmod(pair, len(values)) for pair in pairs.dictionary.to_pylist())
            labels = [(*labels[group], values[code]) for group, code in parts]
        return cls(headers, of_row, tuple(labels))

    @cached_property
    def narrow(self) -> IntArray:
        """`of_row` in the least type that holds it, for sorting and comparing a long log."""
        return self.of_row.astype(np.min_scalar_type(len(self.labels)))


def column_names(by: str | Sequence[str] | None) -> tuple[str, ...]:
    """The names in the argument `by`, which may be one name, several or None."""
    if by is None:
        return ()
    if isinstance(by, str) or not isinstance(by, Sequence):
        return (str(by),)
    return tuple(map(str, by))


def read_groups(table: Table, header: str) -> tuple[IntArray, tuple[object, ...]]:
    """The number of each row's group, and the groups' labels. An empty cell is a label too."""
    codes, labels = _encoded(table, header)
    return codes.astype(np.int64), labels


def _encoded(table: Table, header: str) -> tuple[NDArray[np.int32], tuple[object, ...]]:
    """As `read_groups`, in half the memory. The groups are in order of first appearance."""
    cells = table.cells[header]
    try:
        whole = cells.combine_chunks()
        # A column that has a dictionary already is not spelt out, as a long log's would not fit.
        has_dictionary = pa.types.is_dictionary(cells.type)
        values = whole.indices if has_dictionary else whole
        encoded = values.dictionary_encode(null_encoding="encode")
    except pa.ArrowNotImplementedError:
        raise InputError(
            f"{table.name}, column {shown(header)}: these cells cannot name groups. Give --by a "
            "column of names or numbers."
        ) from None
    labels = whole.dictionary.take(encoded.dictionary) if has_dictionary else encoded.dictionary
    return np.asarray(np.from_dlpack(encoded.indices), np.int32), tuple(labels.to_pylist())


def links_named_by(header: str) -> str | None:
    """What a column tells apart, going by its header.

    >>> [links_named_by(header) for header in ("C-RNTI", "servingCellId", "DL/UL", "mcs")]
    ['terminals', 'cells', 'directions', None]
    """
    key = header_key(header)
    for links, names in _NAMES.items():
        if re.fullmatch(f"{_PREFIX}({names}){_SUFFIX}", key):
            return links
    return None


def names_a_kind_of_link(header: str) -> bool:
    """Whether a column tells apart links that need curves or thresholds of their own.

    Those of two directions or receivers do, whereas two terminals or cells may share theirs.

    >>> [names_a_kind_of_link(header) for header in ("Channel model", "DL/UL", "rnti", "BER")]
    [True, True, False, False]
    """
    is_of_setup = bool(_OF_A_SETUP.fullmatch(header_key(header)))
    return is_of_setup or links_named_by(header) in ("directions", "channels")


def links_in(table: Table, header: str) -> str | None:
    """What a column tells apart, going by its header or else by its first cells."""
    if links := links_named_by(header):
        return links
    column = table.cells[header]
    if not (is_text(column) or pa.types.is_dictionary(column.type)):
        return None
    cells = column[:_INSPECTED_CELLS].to_pylist()
    found = {str(cell).strip().lower() for cell in cells if cell is not None}
    return next((links for links, words in _WORDS.items() if found and found <= words), None)


def mixed_links(
    table: Table, groups: Groups, is_used: BoolArray, time_s: FloatArray | None
) -> Iterator[Note]:
    """A warning if a column shows that a group holds several links at once.

    Args:
        table: a log. Columns that `--keep` names are passed over.
        groups: the groups that the user has asked for.
        is_used: which rows have a measurement, (rows,).
        time_s: each row's time, if the log has times.
    """
    candidates = [
        header
        for header in table.not_kept()
        if links_in(table, header)
        and header not in groups.headers
        and not table.cells[header].type.num_fields
        and len(table.cells[header].unique()) > 1
    ]
    if not candidates:
        return
    rows = np.flatnonzero(is_used)
    rows = rows[np.argsort(groups.narrow[rows], kind="stable")]
    mixed = [header for header in candidates if _alternates(table, header, groups, rows, time_s)]
    if not mixed:
        return
    links = " and ".join(dict.fromkeys(str(links_in(table, header)) for header in mixed))
    remedy = "Give " + " ".join(f"--by {quoted(name)}" for name in (*groups.headers, *mixed))
    place = f"{table.name}, {'column' if len(mixed) == 1 else 'columns'} {listed(mixed)}"
    yield Note.suspect(
        f"{place}: the rows seem to be of several {links}, but are taken as one link's. "
        f"{remedy}. If they are one link's, give --keep {quoted(mixed[0])}.",
        warns=True,
    )


def _alternates(
    table: Table, header: str, groups: Groups, rows: IntArray, time_s: FloatArray | None
) -> bool:
    """Whether a column's values take turns within a group, in the file or in time.

    `rows` are in order of group. A value that follows another for good is a handover.
    """
    codes, values = _encoded(table, header)
    if None in values:
        rows = rows[codes[rows] != values.index(None)]
    codes, group = codes[rows], groups.narrow[rows]
    is_change = (codes[1:] != codes[:-1]) & (group[1:] == group[:-1])
    changes = int(np.count_nonzero(is_change))
    if not changes:
        return False
    # A log that lists one link after the other goes back in time at nearly every change.
    if time_s is not None and np.mean(_falls(time_s[rows])[is_change]) > 0.5:
        return True
    # Without a return to an earlier value, each change brings a new pair of group and value.
    pairs = len(to_arrow(group.astype(np.int64) * len(values) + codes).unique())
    has_returns = changes > pairs - len(np.unique(group))
    return has_returns and changes * _ROWS_PER_CHANGE >= len(rows)


def _falls(values: FloatArray) -> BoolArray:
    """Whether each value but the first is below the one before."""
    return values[1:] < values[:-1]
