"""The searched fields of some rows as columns, written as the input of any command takes them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.results.policy.scenario import value_text
from harqopt.results.policy.table import Interval
from harqopt.results.policy.terms.row_search import RowSearch
from harqopt.scenarios.fields import FIELDS, Kind


def field_columns(search: RowSearch, rows: Sequence[Interval]) -> dict[str, Any]:
    """A column for each field. A per-round list is text, and a row without a rate is empty."""
    columns: dict[str, Any] = {}
    for name in search.fields:
        values = [row.fields.get(name) for row in rows]
        if FIELDS[name].kind is Kind.PER_ROUND:
            texts = [None if value is None else value_text(value) for value in values]
            columns[name] = np.array(texts, dtype=object)
        else:
            columns[name] = np.array(values, dtype=float)
    return columns


def field_matrix(name: str, rows: Sequence[Interval]) -> FloatArray:
    """One field as (rows, most rounds), or (rows, 1). It is NaN where nothing is sent.

    >>> rows = [Interval(0), Interval(1, fields={"source_power_db": (-1.0, 2.5)})]
    >>> field_matrix("source_power_db", rows).tolist()
    [[nan, nan], [-1.0, 2.5]]
    """
    values = [np.atleast_1d(row.fields.get(name, np.nan)) for row in rows]
    matrix = np.full((len(rows), max(map(len, values))), np.nan)
    for line, numbers in zip(matrix, values, strict=True):
        line[: len(numbers)] = numbers
    return matrix
