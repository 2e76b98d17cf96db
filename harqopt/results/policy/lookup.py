"""Applying a policy to many SNRs at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray, IntArray
from harqopt.errors import InputError
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.selection import select
from harqopt.scenarios.cells import is_list
from harqopt.scenarios.fields import POWER_FIELDS
from harqopt.scenarios.problems import Problems

if TYPE_CHECKING:
    import pandas as pd


def lookup_frame(
    policy: PolicyRecord, snr_db: ArrayLike, fields: Mapping[str, Any]
) -> pd.DataFrame:
    """See `Policy.lookup`."""
    import pandas as pd

    values = _snrs(snr_db)
    columns = {name: value for name, value in fields.items() if _is_column(name, value)}
    fixed = {name: value for name, value in fields.items() if name not in columns}
    if columns and np.ndim(snr_db) == 0:
        values = np.repeat(values, max(map(len, columns.values())))
    index, rate = apply(policy, values, fixed, columns, "Position {}".format)
    result = {
        "rate_index": pd.arrays.IntegerArray(index, np.isnan(values)),
        "rate": rate,
    }
    return pd.DataFrame(result, snr_db.index if isinstance(snr_db, pd.Series) else None, copy=False)


def apply(
    policy: PolicyRecord,
    snr_db: FloatArray,
    fixed: Mapping[str, object],
    columns: Mapping[str, Any],
    place: Callable[[int], str],
) -> tuple[IntArray, FloatArray]:
    """The index and rate at each SNR, from the table that `fixed` and its row of `columns` select.

    `place` names a row in messages. A row without an SNR needs no table.
    """
    if not columns:
        return policy.tables[select(policy.tables, fixed)].lookup(snr_db)

    kind = np.zeros(len(snr_db), dtype=np.int64)
    coded = {name: _coded(name, column, len(snr_db)) for name, column in columns.items()}
    for codes, distinct in coded.values():
        kind = _coded("", kind * len(distinct) + codes, len(snr_db))[0]
    measured = np.flatnonzero(~np.isnan(snr_db))
    measured = measured[np.argsort(kind[measured], kind="stable")]
    groups = np.split(measured, np.flatnonzero(np.diff(kind[measured])) + 1)

    index, rate = policy.tables[0].lookup(np.full(len(snr_db), np.nan))
    problems = Problems()
    for rows in filter(len, groups):
        wanted = {name: distinct[codes[rows[0]]] for name, (codes, distinct) in coded.items()}
        try:
            table = policy.tables[select(policy.tables, {**fixed, **wanted})]
        except InputError as error:
            problems.add(rows[:1], {rows[0]: f"{place(rows[0])}: {error}"}.__getitem__)
        else:
            index[rows], rate[rows] = table.lookup(snr_db[rows])
    problems.refuse()
    return index, rate


def _snrs(snr_db: Any) -> FloatArray:
    import pandas as pd

    try:
        given = np.atleast_1d(np.asarray(snr_db))
        if given.dtype == object:
            given = np.where(pd.isna(given), np.nan, given)
        if given.dtype.kind not in "iufOU":
            raise TypeError(f"they are of the type {given.dtype}")
        values = given.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"snr_db: give numbers in dB, or NaN where missing ({error}).") from None
    if values.ndim > 1:
        raise InputError(f"snr_db has the shape {values.shape}. Give one dimension: use ravel().")
    if isinstance(snr_db, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(snr_db), np.nan, values)
    return values


def _is_column(name: str, value: Any) -> bool:
    """As in a grid, a flat list of numbers is one value of a per-round field."""
    if name in POWER_FIELDS and isinstance(value, list | tuple):
        return any(isinstance(item, str) or is_list(item) for item in value)
    return is_list(value)


def _coded(name: str, column: Any, rows: int) -> tuple[IntArray, list[object]]:
    """A column as codes into its distinct values, among which None stands for missing."""
    import pandas as pd

    if len(column) != rows:
        raise InputError(
            f"{name} has {len(column):,} values for {rows:,} SNRs. Give one, or one for each."
        )
    if name in POWER_FIELDS:
        column = [tuple(cell) if is_list(cell) else cell for cell in column]
    codes, distinct = pd.factorize(pd.Series(column))
    # Taken one by one, a float32 keeps its type, by which 0.1 is still read as 0.1.
    return codes + 1, [None, *distinct.to_numpy()]
