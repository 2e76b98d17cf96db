"""Tables for people to read, which a command prints when it has no output file.

`show_table` turns each column into aligned text, states the constant ones above the table, and fits
the others to the terminal. No value is ever cut short. `scenarios.result_columns` gives the digits
of each column.
"""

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
_NO_BREAK_SPACE = "\xa0"
# With four decimals, a number below this would keep one digit at most. It gets an exponent instead.
_MIN_FIXED_POINT = 1e-3


@dataclass(frozen=True)
class _Column:
    """A column that is ready to print. Its `lines` are its name and its cells, `width` wide."""

    name: str
    lines: list[str]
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
    columns = []
    constants = []
    for name, values in _cells_by_column(table).items():
        cells = cell_texts(name, values)
        if name in context and len(set(cells)) == 1:
            if cells[0] != _EMPTY:
                constants.append(f"{printable(name)} = {cells[0]}")
        else:
            holds_text = any(isinstance(value, str) for value in values)
            columns.append(_aligned(name, cells, left=holds_text))

    if constants:
        _print_caption(constants, width)
    columns = _drop_until_fitting(columns, optional, width)
    panels = _panels(columns, width) if sys.stdout.isatty() else [columns]
    for number, panel in enumerate(panels):
        if number > 0:
            print()
        for row in zip(*(column.lines for column in panel), strict=True):
            print(_GAP.join(row).rstrip())


def cell_texts(name: str, values: list[object]) -> list[str]:
    """The values of the column `name` as a table shows them."""
    style = result_column(name).printed
    return [_cell_text(value, style) for value in values]


def _cell_text(value: object, style: str | None) -> str:
    """One value as text. A float gets the format `style`, or all its digits if there is none."""
    if value is None or value == "":
        return _EMPTY
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return printable(str(value))
    if style is None:
        return repr(value).removesuffix(".0")
    if style == ".4f" and 0 < abs(value) < _MIN_FIXED_POINT:
        return format(value, ".3e")
    return format(value, style)


def _cells_by_column(table: Any) -> dict[str, list[Any]]:
    """Each column as a list of Python values, with None for an empty cell."""
    # Plain arrays are converted directly, which spares a small job the loading of Arrow.
    if isinstance(table, dict) and all(map(_is_plain_array, table.values())):
        return {name: _nan_as_none(values.tolist()) for name, values in table.items()}
    from harqopt._arrow import as_table

    return dict(as_table(table).to_pydict())


def _is_plain_array(values: object) -> bool:
    """Whether `values` is a NumPy array of booleans, numbers, texts or Python objects."""
    import numpy as np

    return isinstance(values, np.ndarray) and values.dtype.kind in "biufUO"


def _nan_as_none(values: list[Any]) -> list[Any]:
    # Only NaN differs from itself.
    return [value if value == value else None for value in values]


def _print_caption(constants: list[str], width: int) -> None:
    """Print the `name = value` pairs and a blank line. A line breaks only between two pairs."""
    caption = ", ".join(pair.replace(" ", _NO_BREAK_SPACE) for pair in constants)
    lines = textwrap.wrap(caption, width, break_long_words=False, break_on_hyphens=False)
    print("\n".join(lines).replace(_NO_BREAK_SPACE, " "), end="\n\n")


def _aligned(name: str, cells: list[str], *, left: bool) -> _Column:
    """The name and the cells, padded to one width and aligned to the left or to the right."""
    lines = [printable(name), *cells]
    widths = [len(line) if line.isascii() else _screen_width(line) for line in lines]
    width = max(widths)
    padded = []
    for line, used in zip(lines, widths, strict=True):
        padding = " " * (width - used)
        padded.append(line + padding if left else padding + line)
    return _Column(name, padded, width)


def _screen_width(text: str) -> int:
    """The width of `text` on a terminal, where a character may take two places or none."""
    from rich.cells import cell_len

    return cell_len(text)


def _total_width(columns: Collection[_Column]) -> int:
    """The width of the columns side by side, with the gaps between them."""
    return sum(column.width + len(_GAP) for column in columns) - len(_GAP)


def _drop_until_fitting(
    columns: list[_Column], optional: Sequence[str], width: int
) -> list[_Column]:
    """Drop the `optional` columns, from the last to the first, until the rest fit in `width`."""
    for name in reversed(optional):
        if _total_width(columns) > width:
            columns = [column for column in columns if column.name != name]
    return columns


def _panels(columns: list[_Column], width: int) -> list[list[_Column]]:
    """The columns in groups that each fit in `width`, to be printed one below the other.

    Each group repeats the first column, so that its rows can be told apart, unless that column
    would take a third of the width.
    """
    repeated = []
    if columns and columns[0].width < width // 3:
        repeated.append(columns[0])
    panels = [columns[:1]]
    for column in columns[1:]:
        if _total_width([*panels[-1], column]) > width:
            panels.append(list(repeated))
        panels[-1].append(column)
    return panels
