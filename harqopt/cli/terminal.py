"""Tables for people to read: aligned plain text, whole values, one line per row when piped."""

import shutil
import sys
import textwrap
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from harqopt._text import printable
from harqopt.scenarios.result_columns import result_column

_GAP = "  "
_EMPTY = "-"


@dataclass(frozen=True)
class _Column:
    name: str
    lines: list[str]  # the name, then the cells, all of one width
    width: int


def show_table(table: Any, *, context: Collection[str] = (), optional: Sequence[str] = ()) -> None:
    """Print an Arrow table, a DataFrame or a mapping of columns.

    Of the columns in `context`, those with one value throughout are stated once, above the table.
    Those in `optional` are shown as far as they fit, in that order of preference. A table that is
    still wider than the terminal continues below; piped, it keeps one line per row.

    >>> show_table({"m": [1, 1], "snr_db": [0.0, 7.5], "ltat": [0.3, None]}, context=["m"])
    m = 1
    <BLANKLINE>
    snr_db    ltat
         0  0.3000
       7.5       -
    """
    width = shutil.get_terminal_size().columns
    columns, constants = [], []
    for name, values in _cells_by_column(table).items():
        cells = cell_texts(name, values)
        if name in context and len(set(cells)) == 1:
            if cells[0] != _EMPTY:
                constants.append(f"{printable(name)} = {cells[0]}")
        else:
            columns.append(_aligned(name, cells, left=any(isinstance(v, str) for v in values)))

    if constants:
        # Joined by no-break spaces while wrapping, so that a name stays beside its value.
        caption = ", ".join(pair.replace(" ", "\xa0") for pair in constants)
        lines = textwrap.wrap(caption, width, break_long_words=False, break_on_hyphens=False)
        print("\n".join(lines).replace("\xa0", " "), end="\n\n")
    columns = _fitting(columns, optional, width)
    for number, panel in enumerate(_panels(columns, width) if sys.stdout.isatty() else [columns]):
        if number:
            print()
        for line in zip(*(column.lines for column in panel), strict=True):
            print(_GAP.join(line).rstrip())


def cell_texts(name: str, values: list[object]) -> list[str]:
    """The values of the column `name` as a table shows them."""
    style = result_column(name).printed

    def cell(value: object) -> str:
        if value is None or value == "":
            return _EMPTY
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, float):
            if style is None:
                return repr(value).removesuffix(".0")
            return format(value, ".3e" if style == ".4f" and 0 < abs(value) < 1e-3 else style)
        return printable(str(value))

    return [cell(value) for value in values]


def _cells_by_column(table: Any) -> dict[str, list[Any]]:
    """With None for an empty cell. Plain arrays spare a small job loading Arrow."""
    import numpy as np

    if isinstance(table, dict) and all(
        isinstance(values, np.ndarray) and values.dtype.kind in "biufUO"
        for values in table.values()
    ):
        return {name: [v if v == v else None for v in table[name].tolist()] for name in table}
    from harqopt._arrow import as_table

    return dict(as_table(table).to_pydict())


def _aligned(name: str, cells: list[str], *, left: bool) -> _Column:
    lines = [printable(name), *cells]
    widths = [len(line) if line.isascii() else _screen_width(line) for line in lines]
    width = max(widths)
    padding = (" " * (width - used) for used in widths)
    pairs = zip(lines, padding, strict=True)
    return _Column(name, [line + pad if left else pad + line for line, pad in pairs], width)


def _screen_width(text: str) -> int:
    from rich.cells import cell_len

    return cell_len(text)


def _span(columns: Collection[_Column]) -> int:
    return sum(column.width + len(_GAP) for column in columns) - len(_GAP)


def _fitting(columns: list[_Column], optional: Sequence[str], width: int) -> list[_Column]:
    for name in reversed(optional):
        if _span(columns) > width:
            columns = [column for column in columns if column.name != name]
    return columns


def _panels(columns: list[_Column], width: int) -> list[list[_Column]]:
    """The columns in groups that fit, each led by the first so that its rows can be told apart."""
    lead = columns[:1] if columns and columns[0].width < width // 3 else []
    panels = [columns[:1]]
    for column in columns[1:]:
        if _span([*panels[-1], column]) > width:
            panels.append([*lead])
        panels[-1].append(column)
    return panels
