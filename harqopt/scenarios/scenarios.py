"""A validated set of scenarios: the rows of a table, if any, times the axes of a grid.

`load_scenarios` makes it. A sweep then asks it for the next rows to work on (`work_rows`), for
their values (`batch`), and for the input's columns to put before the results (`columns`).
"""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt.scenarios.axes import Axis
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import CURVE_FIELDS, FIELDS, POWER_FIELDS, Field, Kind, WorkOrder
from harqopt.scenarios.link.options import LinkOptions
from harqopt.scenarios.text.cells import number_text

if TYPE_CHECKING:
    import pandas as pd

    from harqopt.scenarios.sites.sites import SiteList

# In the work order, a table's rows vary faster than the axes of fading and slower than all others.
_SITE_ORDER = WorkOrder.FADING + 0.5


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Scenarios numbered from 0 in the input's order. Nothing is expanded until rows are asked for.

    A study or flags give `axes` alone, where a fixed field is an axis of one value. A table gives
    `sites`, and any flags are axes that each of its rows runs through. Methods that take `rows`
    take any array of row numbers, or None for all.

    Attributes:
        name: the input file, for messages.
        notes: what to tell the user, such as the defaults that were applied.
        snr_fastest: whether rows that differ only in snr_db are neighbours in the work order.

    >>> from harqopt.scenarios import load_scenarios
    >>> scenarios = load_scenarios(None, dict(snr_db=[0, 5], m=[1, 2], rho=0, outage_target=0.1))
    >>> scenarios.columns()["m"].tolist(), scenarios.work_rows(0, 4).tolist()
    ([1.0, 2.0, 1.0, 2.0], [0, 2, 1, 3])
    """

    axes: Mapping[str, Axis]
    sites: SiteList | None = None
    name: str = ""
    notes: tuple[Note, ...] = ()
    link_options: LinkOptions = field(default_factory=LinkOptions)
    snr_fastest: bool = False

    def __len__(self) -> int:
        return math.prod(self._shape)

    @property
    def fields(self) -> tuple[str, ...]:
        """The fields that are given, in any row."""
        return (*self._site_values, *self.axes)

    @cached_property
    def most_rounds(self) -> int:
        """The largest value of `rounds` in any scenario."""
        if "rounds" in self.axes:
            return int(self.axes["rounds"].values.max())
        batch = Batch(len(self.sites), self.sites.values) if self.sites else Batch(1, {})
        return int(batch.rounds.max())

    @property
    def has_unread_doppler(self) -> bool:
        """Whether a column doppler_hz only passes through, as it does beside the rho of a fit."""
        has_column = self.sites is not None and "doppler_hz" in self.sites.output
        return has_column and "doppler_hz" not in self.fields

    def values_of(self, name: str) -> FloatArray:
        """Every value that a field is given, in any row."""
        if name in self.axes:
            return self.axes[name].values
        values = self._site_values.get(name, np.empty(0))
        return np.asarray(values[~np.isnan(values)])

    def batch(self, rows: IntArray | None = None) -> Batch:
        """The scenarios `rows` as arrays, which can be sent to a worker."""
        site, *indices = self._split(rows)
        given = {name: values[site] for name, values in self._site_values.items()}
        for (name, axis), index in zip(self.axes.items(), indices, strict=True):
            if len(axis) > 1:
                given[name] = axis.take(index)
            else:
                # A fixed field is held once, and stands for all rows.
                given[name] = axis.take(np.zeros(1, dtype=np.int64))
        return Batch(len(site), given, self.link_options)

    def site_of(self, rows: IntArray) -> IntArray:
        """The position in the table of each of `rows`."""
        return rows // math.prod(self._shape[1:])

    def columns(self, rows: IntArray | None = None, *, verbatim: bool = False) -> dict[str, Any]:
        """The input's columns, which start a result table; `Batch.used` and the results follow.

        A grid's are numpy arrays and a table's are pyarrow arrays, so `pyarrow.table` takes the
        dict, with one schema for any rows. Headers and passed-through cells are the user's own;
        result columns found in the input are left out. Fields that were read from text come as
        numbers or, with `verbatim` (for CSV), as they were typed.
        """
        batch = self.batch(rows)
        columns = self.sites.columns(self._split(rows)[0], verbatim) if self.sites else {}
        return columns | self._axis_columns(batch)

    def frame(self, rows: IntArray | None = None) -> pd.DataFrame:
        """`columns` as a DataFrame. If the input was one, this keeps its index and its dtypes."""
        import pandas as pd

        if self.sites is None:
            return pd.DataFrame(self.columns(rows))
        frame = self.sites.frame(self._split(rows)[0])
        for header, values in self._axis_columns(self.batch(rows)).items():
            frame[header] = values
        return frame

    def work_rows(self, start: int, stop: int) -> IntArray:
        """The rows at positions `start` up to `stop` of the work order.

        In that order, scenarios that share links are neighbours, whatever the order of the axes.
        """
        positions = np.arange(start, min(stop, len(self)))
        # A position counts through the dimensions from slow to fast, with a digit for each.
        digits = np.unravel_index(positions, [self._shape[i] for i in self._slow_to_fast])
        # A row number has the same digits, in the input's order of the dimensions.
        site, *indices = (digits[self._slow_to_fast.index(i)] for i in range(len(digits)))
        if self.sites:
            site = self._sorted_sites[site]
        return np.asarray(np.ravel_multi_index((site, *indices), self._shape))

    def describe(self) -> dict[str, Any]:
        """For JSON: `scenario` as a study would give it, and `table` if there is one."""
        described: dict[str, Any] = {
            "scenarios": len(self),
            "scenario": {name: axis.describe() for name, axis in self.axes.items()},
            **self.link_options.describe(),
        }
        if self.sites:
            described["table"] = self.sites.describe()
        return described

    @cached_property
    def fingerprint(self) -> str:
        """A hash of every row's fields and their order. Results can be reused while it holds.

        File names and passed-through columns do not count, as no result depends on them.
        """
        axes = [(name, axis.describe()) for name, axis in self.axes.items()]
        digest = hashlib.sha256(json.dumps([self._shape, axes]).encode())
        for name, values in self._site_values.items():
            digest.update(f"{name}{values.shape}".encode())
            digest.update(np.nan_to_num(values, nan=np.inf).astype("<f8").tobytes())
        if chosen := self.link_options.describe():
            digest.update(json.dumps(chosen).encode())
        return digest.hexdigest()

    @property
    def _site_values(self) -> Mapping[str, FloatArray]:
        """The fields that the table gives, if there is one."""
        return self.sites.values if self.sites else {}

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        """The table's rows (1 without a table), and then the length of each axis."""
        return (len(self.sites) if self.sites else 1, *map(len, self.axes.values()))

    @cached_property
    def _slow_to_fast(self) -> list[int]:
        """The dimensions of `_shape` in the work order. A table sorts its own rows."""
        orders = [_SITE_ORDER, *(self._work_orders[name] for name in self.axes)]
        return sorted(range(len(orders)), key=orders.__getitem__)

    @cached_property
    def _sorted_sites(self) -> IntArray:
        """The table's rows in the work order."""
        assert self.sites is not None
        return self.sites.sorted_rows(self._work_orders)

    @cached_property
    def _work_orders(self) -> dict[str, WorkOrder]:
        """How fast each field varies in the work order."""
        orders = {name: field.work_order for name, field in FIELDS.items()}
        has_paths = not {"layers", "max_layers", "antenna_correlation"}.isdisjoint(self.fields)
        if self.link_options.fading.is_tdl or has_paths:
            orders |= dict.fromkeys(CURVE_FIELDS, WorkOrder.CURVE)
        if self.snr_fastest:
            orders["snr_db"] = WorkOrder.MARGIN
        return orders

    def _split(self, rows: IntArray | None) -> list[IntArray]:
        """The position of each of `rows` in the table, and then its position on each axis."""
        rows = np.arange(len(self)) if rows is None else np.asarray(rows, dtype=np.int64)
        return list(np.unravel_index(rows, self._shape))

    def _axis_columns(self, batch: Batch) -> dict[str, Any]:
        """The columns that flags and studies add to a table, or replace in it."""
        names = list(self.axes)
        # Where the rounds vary, the table's lists of powers are cut to each row's own rounds.
        if self.sites and len(self.axes.get("rounds", ())) > 1:
            names += [name for name in POWER_FIELDS if name in self.sites.values]
        headers = self.sites.headers if self.sites else {}
        return {
            headers.get(name, name): field_column(FIELDS[name], batch.given[name], batch.rounds)
            for name in names
        }


def field_column(field: Field, values: FloatArray, rounds: IntArray) -> np.ndarray[Any, Any]:
    """A field's floats as a column with a row for each of `rounds`, fit to be read back.

    A per-round list becomes text, cut to the row's own rounds.

    >>> field_column(FIELDS["source_power_db"], np.array([[0, 1.5, 3]]), np.array([2, 3])).tolist()
    ['0 1.5', '0 1.5 3']
    """
    values = np.broadcast_to(values, (len(rounds), *values.shape[1:]))
    if field.kind is Kind.CHOICE:
        return np.array(field.choices)[values.astype(np.int64)]
    if field.kind is Kind.PER_ROUND and values.shape[1] > 1:
        return _lists_as_text(values, rounds)
    dtypes = {Kind.INTEGER: np.int64, Kind.BOOLEAN: np.bool_}
    return values.reshape(len(rounds)).astype(dtypes.get(field.kind, np.float64))


def _lists_as_text(values: FloatArray, rounds: IntArray) -> np.ndarray[Any, Any]:
    """Each row of `values`, (n, width), as text. Equal rows are formatted only once."""
    sent = np.where(np.arange(values.shape[1]) < rounds[:, None], values, np.nan)
    # Rows as opaque bytes are sorted many times faster than with axis=0.
    keys = np.ascontiguousarray(sent).view(f"V{sent.itemsize * sent.shape[1]}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    texts = [" ".join(map(number_text, row[~np.isnan(row)])) for row in sent[first]]
    return np.array(texts, dtype=str)[inverse]
