"""What each row of a planner's table asks for: a least throughput, in either of two units."""

from dataclasses import dataclass

import numpy as np

from harqopt.results.report.rows import Rows
from harqopt.results.report.wording import extent


@dataclass(frozen=True)
class Throughput:
    """A measure of throughput: its result column, the field that demands it, and its unit."""

    column: str
    demand: str
    unit: str


MBPS = Throughput("throughput_mbps", "min_throughput_mbps", "Mbit/s")
LTAT = Throughput("ltat", "min_ltat", "bit/s/Hz")


def demanded(rows: Rows) -> list[Throughput]:
    """The measures in which any row has a demand."""
    given = [measure for measure in (MBPS, LTAT) if measure.demand in rows.fields]
    return [measure for measure in given if np.isfinite(rows.fields[measure.demand].levels).any()]


def demand_text(rows: Rows, row: int | None = None) -> str:
    """The demand of one row, or the range of all, as in "5 to 50 Mbit/s". It is empty if none."""
    parts = []
    for measure in demanded(rows):
        column = rows.fields[measure.demand]
        values = column.levels if row is None else column.levels[[column.codes[row]]]
        if text := extent(values, 4):
            parts.append(f"{text} {measure.unit}")
    return " and ".join(parts)
