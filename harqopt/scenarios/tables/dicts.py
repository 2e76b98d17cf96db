"""A dict as a table: each key is a header, and its values are that column, as in a DataFrame.

`read_table` reads a dict through `frame_of_columns`. What pandas would align or take as a single
cell is refused here, wherever the user may have meant something else.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from typing import TYPE_CHECKING, Any, TypeAlias

from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.text.cells import is_list
from harqopt.scenarios.text.problems import listed, quoted, shown

if TYPE_CHECKING:
    import os

    import pandas as pd

# A table is given as its file or, in Python, as a DataFrame or a dict of columns.
TableSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]"

DICT_NAME = "the dict"
GRID_REMEDY = "For every combination of fields, give harqopt.grid(**fields)."


def frame_of_columns(given: Mapping[str, Any]) -> pd.DataFrame:
    """The DataFrame of columns of one length. A single value holds in every row.

    >>> frame_of_columns({"snr_db": [0, 10], "m": 2}).to_dict("list")
    {'snr_db': [0, 10], 'm': [2, 2]}
    """
    import pandas as pd

    if not given:
        raise InputError(f"{DICT_NAME} is empty. Give it a key for each column.")
    for header, values in given.items():
        _check_column(header, values)
    columns = {header: _cells(values) for header, values in given.items() if is_list(values)}
    lengths = {header: len(cells) for header, cells in columns.items()}
    if len(set(lengths.values())) > 1:
        counts = listed([f"{shown(header)} has {length:,}" for header, length in lengths.items()])
        raise InputError(
            f"{DICT_NAME}: its lists are the columns of a table, but differ in length: {counts}. "
            f"Give each a value for every row. {GRID_REMEDY}"
        )

    indexes = [cells.index for cells in columns.values() if isinstance(cells, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise InputError(
            f"{DICT_NAME}: its Series have different indexes, so their rows may not belong "
            "together. Join them in a DataFrame, or pair them by position with .to_numpy()."
        )
    index = indexes[0] if indexes else pd.RangeIndex(max(lengths.values(), default=1))
    return pd.DataFrame({**given, **columns}, index=index)


def _check_column(header: object, values: object) -> None:
    place = f"{DICT_NAME}, key {shown(header)}"
    if isinstance(values, Mapping):
        raise InputError(
            f"{place}: a dict is no column. Give a list or, for a study, put the fields under the "
            'key "scenario".'
        )
    if isinstance(values, Set) or hasattr(values, "columns"):
        raise InputError(f"{place}: a {type(values).__name__} is no column. Give a list.")
    # As a cell, "1,3" could even pass for the number 1.3.
    if header in FIELDS and isinstance(values, str) and ("," in values or ":" in values):
        raise InputError(
            f"{place}: {quoted(values)} is an axis, but a dict holds the columns of a table. "
            f"Give a list with a value for every row. {GRID_REMEDY}"
        )


def _cells(values: Iterable[object]) -> Any:
    """A column as pandas takes it. Each row of a 2-D array is a cell, such as a list of powers."""
    return values if getattr(values, "ndim", None) == 1 else list(values)
