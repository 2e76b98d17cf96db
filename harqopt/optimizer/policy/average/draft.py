"""Keeping an unfinished table's samples, in case the run is stopped.

The samples are nearly all of the work. A run that resumes starts its search afresh with them, so it
ends with the very table of a run that was never stopped.
"""

from collections.abc import Callable
from itertools import groupby
from typing import Any, Protocol, TypeAlias

import numpy as np

from harqopt.optimizer.policy.average.conditions import Conditions
from harqopt.optimizer.policy.bounds.interpolation import Interpolation

Columns: TypeAlias = dict[str, Any]
# A draft has a row for each number of a sample. These columns say which sample that is.
_KEY_COLUMNS = ("curve", "place", "member")


class SampleDraft(Protocol):
    """Where the samples are kept, as the columns of a table."""

    def load_columns(self) -> Columns | None:
        """What an earlier run kept, if any run did."""

    def save_columns(self, columns: Callable[[], Columns]) -> None:
        """Keep the columns, unless that was done a moment ago."""


def keeper_of(conditions: Conditions, draft: SampleDraft | None) -> Callable[[], None]:
    """Give `conditions` the samples of an earlier run, and return the call that keeps theirs."""
    if draft is None:
        return lambda: None
    curves = [one for condition in conditions.all for one in condition.curves.interpolations]
    if earlier := draft.load_columns():
        _restore(curves, earlier)
    return lambda: draft.save_columns(lambda: _columns_of(curves))


def _columns_of(curves: list[Interpolation]) -> Columns:
    keys = [(number, *key) for number, curve in enumerate(curves) for key in curve.samples]
    values = [sample.ravel() for curve in curves for sample in curve.samples.values()]
    repeated = np.repeat(keys, [len(numbers) for numbers in values], axis=0)
    return dict(zip(_KEY_COLUMNS, repeated.T, strict=True)) | {"value": np.concatenate(values)}


def _restore(curves: list[Interpolation], columns: Columns) -> None:
    keys = zip(*(columns[name].tolist() for name in _KEY_COLUMNS), strict=True)
    start = 0
    for (number, place, candidate), rows in groupby(keys):
        stop = start + len(list(rows))
        # An outage has four arrays.
        curves[number].samples[place, candidate] = columns["value"][start:stop].reshape(4, -1)
        start = stop
