"""`Policy.lookup`: lists, arrays and Series as the rows of a lookup."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harqopt._arrays import FloatArray
from harqopt._notes import Note, as_lines, warn_of
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.results.policy.lookup.history import History, Smoothing
from harqopt.results.policy.lookup.row_groups import check_length
from harqopt.results.policy.lookup.rows import Request, look_up
from harqopt.results.policy.record import PolicyRecord
from harqopt.scenarios import read_table
from harqopt.scenarios.fields import FIELDS, POWER_FIELDS
from harqopt.scenarios.text.cells import is_list
from harqopt.scenarios.text.problems import quoted
from harqopt.scenarios.traces.measurements import check_snr_column

_MAX_DB = FIELDS["snr_db"].most


def lookup_frame(
    policy: PolicyRecord, given: Mapping[str, Any], safer: bool, smoothing: Smoothing
) -> pd.DataFrame:
    """See `Policy.lookup`. `given` holds the SNRs, the fields, and any `time_s` and `by`."""
    given = dict(given)
    _check_kind(policy, given, smoothing)
    snrs = given.pop(policy.axis)
    lists = {name: value for name, value in given.items() if _is_column(name, value)}
    labels = next((v.index for v in (snrs, *lists.values()) if isinstance(v, pd.Series)), None)
    lists = {name: _aligned(name, value, labels) for name, value in lists.items()}
    snr_db, notes = _numbers(policy.axis, snrs), list(_doubts(snrs))
    if lists and np.ndim(snrs) == 0:
        snr_db = np.repeat(snr_db, max(map(len, lists.values())))
    for name, column in lists.items():
        check_length(name, column, len(snr_db))
        if np.ma.is_masked(column):
            snr_db = np.where(np.ma.getmaskarray(column), np.nan, snr_db)
    if count := np.count_nonzero(odd := np.abs(snr_db) > _MAX_DB):
        snr_db = np.where(odd, np.nan, snr_db)
        notes.append(
            Note.unused(
                f"{policy.axis}: took {counted(int(count), 'value')} beyond ±{_MAX_DB:g} dB "
                "as missing, since no SNR is so far out.",
                warns=True,
            )
        )
    fixed = {name: value for name, value in given.items() if name not in lists}
    history = _history(snr_db, lists, fixed, labels, smoothing)
    found = look_up(policy, history, Request(fixed, lists, safer, smoothing))

    # Scripts unpack this frame by position, so only a window, which they ask for, adds a column.
    result = {name: column for name, column in found.used.items() if name == "snr_db_used"}
    result |= {"rate_index": pd.arrays.IntegerArray(found.index, found.empty), "rate": found.rate}
    frame = pd.DataFrame(result, labels, copy=False)
    notes += found.notes
    frame.attrs["notes"] = as_lines(notes)
    warn_of(notes, stacklevel=4)
    return frame


def _check_kind(policy: PolicyRecord, given: Mapping[str, Any], smoothing: Smoothing) -> None:
    if policy.on_reports and "report_snr_db" not in given:
        raise policy.wrong_snr("Give report_snr_db=...; snr_db then only selects a table.")
    if not policy.on_reports and "report_snr_db" in given:
        raise policy.wrong_snr(
            "Give snr_db, with window_s or window_rows if it has yet to be averaged, or build a "
            "policy with report_snr_db and report_age_ms."
        )
    if policy.axis not in given:
        raise InputError("Give the SNRs to look up, as in lookup(snr_db=[3, 7.5]).")
    if (idle := {"time_s", "by"} & {*given}) and not smoothing.looks_back:
        raise InputError(f"{min(idle)} needs window_s, window_rows or hysteresis_db.")


def _history(
    snr_db: FloatArray,
    lists: dict[str, Any],
    fixed: Mapping[str, Any],
    labels: Any,
    smoothing: Smoothing,
) -> History:
    """`lists` loses `time_s` and `by`."""
    if single := {"time_s", "by"} & {*fixed}:
        name = min(single)
        raise InputError(f"{name}: give a value for each SNR, such as a column of the log.")
    history, times = History(snr_db), lists.pop("time_s", None)
    timed = isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex)
    if times is None and timed and smoothing.window_s is not None:
        times = labels
    if times is not None:
        if (stamps := pd.Series(times)).dtype.kind in "mM":
            times = (stamps - stamps.min()).dt.total_seconds()
        history = replace(history, time_s=_numbers("time_s", times, "seconds"))
    if "by" in lists:
        history = replace(history, terminal=pd.factorize(pd.Series(lists.pop("by")))[0])
    return history


def _aligned(name: str, column: Any, labels: Any) -> Any:
    """A Series in the order of `labels`, as pandas would pair them."""
    if not isinstance(column, pd.Series) or column.index.equals(labels):
        return column
    remedy = "Give both the same index, or pair them by position with to_numpy()."
    if not column.index.is_unique:
        raise InputError(f"{name}: its labels repeat, and are not those of the SNRs. {remedy}")
    if (absent := ~labels.isin(column.index)).any():
        raise InputError(f"{name} has no value for the label {quoted(labels[absent][0])}. {remedy}")
    return column.reindex(labels)


def _numbers(name: str, given: Any, unit: str = "dB") -> FloatArray:
    try:
        if isinstance(given, list | tuple) and any(type(x) is np.float32 for x in given):
            given = np.array(given, dtype=object)
        cells = np.atleast_1d(np.asarray(given))
        if cells.dtype == object:
            plain = [str(x) if isinstance(x, np.float32) else x for x in cells.ravel()]
            cells = np.where(pd.isna(cells), np.nan, np.array(plain, object).reshape(cells.shape))
        if cells.dtype.kind not in "iufOU":
            raise TypeError(f"they are of the type {cells.dtype}")
        values = cells.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name}: give numbers in {unit}, or NaN where missing ({error})."
        ) from None
    if values.ndim > 1:
        raise InputError(f"{name} has the shape {values.shape}. Give one dimension: use ravel().")
    kind = getattr(getattr(given, "dtype", None), "numpy_dtype", cells.dtype)
    if kind.kind == "f" and kind.itemsize < values.itemsize:
        # A float32 of 1.3 lies below the threshold 1.3, but it stands for it.
        tenths = values.round(1)
        values = np.where(tenths.astype(kind) == values.astype(kind), tenths, values)
    if isinstance(given, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(given), np.nan, values)
    return values


def _doubts(snrs: Any) -> Iterator[Note]:
    """A name outlives arithmetic on a Series, so it is no reason to refuse or convert one."""
    if not (isinstance(snrs, pd.Series) and isinstance(snrs.name, str) and snrs.name.strip()):
        return
    try:
        table = read_table(pd.DataFrame({snrs.name: [0.0]}))
        doubtful = bool(check_snr_column(table, table.headers[0]))
    except InputError:
        doubtful = True
    if doubtful:
        yield Note.suspect(
            f"The Series is called {quoted(snrs.name)}, which does not seem to be an SNR "
            "in dB, but it is taken as one. If it is one, rename it.",
            warns=True,
        )


def _is_column(name: str, value: Any) -> bool:
    """As in a grid, a flat list of numbers is one value of a per-round field."""
    if name in POWER_FIELDS and isinstance(value, list | tuple):
        return any(isinstance(item, str) or is_list(item) for item in value)
    return is_list(value)
