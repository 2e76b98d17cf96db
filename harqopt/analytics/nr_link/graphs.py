"""The two LDPC base graphs of TS 38.212 §5.3.2, and their lifting sizes."""

import functools
from dataclasses import dataclass
from importlib import resources

import numpy as np

from harqopt._arrays import IntArray

# The first two columns are never sent, and the first four rows share four parity columns.
# Each later row has a parity column of its own.
PUNCTURED_COLUMNS = 2
CORE_ROWS = 4

# Each lifting size, with the set of shifts that it uses (Table 5.3.2-1).
SHIFT_SETS = {
    odd << doublings: index
    for index, odd in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if odd << doublings <= 384
}


@dataclass(frozen=True)
class BaseGraph:
    """The shape of a base graph. A column stands for Z bits of a code block.

    Attributes:
        number: 1 or 2.
        columns: All columns.
        information_columns: The leading columns, which hold the block's bits and the filler.
        version_starts: Where redundancy versions 0 to 3 start in the circular buffer, in columns.
    """

    number: int
    columns: int
    information_columns: int
    version_starts: tuple[int, int, int, int]

    @property
    def core_columns(self) -> int:
        """The columns that take part in more than one check."""
        return self.information_columns + CORE_ROWS

    @property
    def largest_block(self) -> int:
        """The most bits that one code block holds."""
        return self.information_columns * max(SHIFT_SETS)

    def edges(self, lifting: int) -> tuple[IntArray, IntArray, IntArray]:
        """The row, the column and the cyclic shift of each edge, sorted by row."""
        table = _edge_table()
        table = table[table[:, 0] == self.number]
        return table[:, 1], table[:, 2], table[:, 3 + SHIFT_SETS[lifting]] % lifting


GRAPH_1 = BaseGraph(1, columns=68, information_columns=22, version_starts=(0, 17, 33, 56))
GRAPH_2 = BaseGraph(2, columns=52, information_columns=10, version_starts=(0, 13, 25, 43))


@functools.cache
def _edge_table() -> IntArray:
    lines = (resources.files(__package__) / "base_graphs.csv").read_text("ascii").splitlines()
    return np.loadtxt(lines, dtype=np.int64, delimiter=",", skiprows=1)
