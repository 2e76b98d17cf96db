"""`Policy.lookup`: lists, arrays and Series as the rows of a lookup.

This module pairs the arguments row by row, checks them, and hands them to `rows.look_up`. `logs`
does the same for the command line.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note, as_lines, warn_of
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.results.policy.lookup import antennas
from harqopt.results.policy.lookup.history import History, Smoothing
from harqopt.results.policy.lookup.row_groups import check_length
from harqopt.results.policy.lookup.rows import Request, look_up
from harqopt.results.policy.record import PolicyRecord
from harqopt.scenarios import read_table
from harqopt.scenarios.fields import FIELDS, POWER_FIELDS
from harqopt.scenarios.text.cells import is_list
from harqopt.scenarios.text.problems import quoted
from harqopt.scenarios.traces.measurements import check_snr_column

# A value beyond this many dB either way is no SNR, and counts as missing.
_MAX_DB = FIELDS["snr_db"].most
# These arguments order the rows, and select no table.
_HISTORY_ARGUMENTS = frozenset({"time_s", "by"})


def lookup_frame(
    policy: PolicyRecord, given: Mapping[str, Any], safer: bool, smoothing: Smoothing
) -> pd.DataFrame:
    """See `Policy.lookup`. `given` holds the SNRs, the fields, and any `time_s` and `by`."""
    given = dict(given)
    _check_arguments(policy, given, smoothing)
    snrs = given.pop(policy.axis)
    columns = {name: value for name, value in given.items() if _is_column(name, value)}
    fixed = {name: value for name, value in given.items() if name not in columns}
    labels = _first_index(snrs, *columns.values())
    columns = {name: _aligned(name, column, labels) for name, column in columns.items()}

    snr_db, notes = _snr_of_each_row(policy.axis, snrs, columns)
    if isinstance(snrs, pd.Series) and isinstance(snrs.name, str):
        notes += antennas.on_the_name(policy, snrs.name, f"The Series {quoted(snrs.name)}")
    history = _history(snr_db, columns, fixed, labels, smoothing)
    fields = {name: column for name, column in columns.items() if name not in _HISTORY_ARGUMENTS}
    rates = look_up(policy, history, Request(fixed, fields, safer, smoothing))

    # Scripts unpack this frame by position, so only a search, a window and layers add a column.
    result: dict[str, Any] = {}
    for name in policy.searched_fields:
        column = rates.used[name]
        if np.ma.isMaskedArray(column):
            column = pd.arrays.IntegerArray(column.data, np.ma.getmaskarray(column))
        result[name] = column
    if "snr_db_used" in rates.used:
        result["snr_db_used"] = rates.used["snr_db_used"]
    if "layers_used" in rates.used:
        layers = rates.used["layers_used"]
        result["layers_used"] = pd.arrays.IntegerArray(layers.data, np.ma.getmaskarray(layers))
    result["rate_index"] = pd.arrays.IntegerArray(rates.index, rates.empty)
    result["rate"] = rates.rate
    frame = pd.DataFrame(result, labels, copy=False)
    notes += rates.notes
    frame.attrs["notes"] = as_lines(notes)
    # This stack level attributes the warnings to the line that called `Policy.lookup`.
    warn_of(notes, stacklevel=4)
    return frame


def _first_index(*arguments: Any) -> Any:
    """The index of the first argument that is a Series, if any is. It labels the result."""
    for argument in arguments:
        if isinstance(argument, pd.Series):
            return argument.index
    return None


def _snr_of_each_row(
    axis: str, snrs: Any, columns: Mapping[str, Any]
) -> tuple[FloatArray, list[Note]]:
    """The SNRs as (rows,), and notes on them. A single SNR is repeated for the other `columns`.

    A row gets NaN if its SNR is impossible, or any of its values is masked.
    """
    snr_db = _numbers(axis, snrs)
    notes = list(_notes_on_the_name(snrs))
    if columns and np.ndim(snrs) == 0:
        snr_db = np.repeat(snr_db, max(map(len, columns.values())))
    for name, column in columns.items():
        check_length(name, column, len(snr_db))
        if np.ma.is_masked(column):
            snr_db = np.where(np.ma.getmaskarray(column), np.nan, snr_db)
    is_impossible = np.abs(snr_db) > _MAX_DB
    if count := int(np.count_nonzero(is_impossible)):
        snr_db = np.where(is_impossible, np.nan, snr_db)
        notes.append(
            Note.unused(
                f"{axis}: took {counted(count, 'value')} beyond ±{_MAX_DB:g} dB as missing, "
                "since no SNR is so far out.",
                warns=True,
            )
        )
    return snr_db, notes


def _check_arguments(policy: PolicyRecord, given: Mapping[str, Any], smoothing: Smoothing) -> None:
    """Refuse the wrong kind of SNR, no SNR at all, and times or terminals that nothing uses."""
    if policy.on_reports and "report_snr_db" not in given:
        raise policy.wrong_snr("Give report_snr_db=...; snr_db then only selects a table.")
    if not policy.on_reports and "report_snr_db" in given:
        raise policy.wrong_snr(
            "Give snr_db, with window_s or window_rows if it has yet to be averaged, or build a "
            "policy with report_snr_db and report_age_ms."
        )
    if policy.axis not in given:
        raise InputError("Give the SNRs to look up, as in lookup(snr_db=[3, 7.5]).")
    for_history = _HISTORY_ARGUMENTS.intersection(given)
    if for_history and not smoothing.looks_back:
        raise InputError(f"{min(for_history)} needs window_s, window_rows or hysteresis_db.")


def _history(
    snr_db: FloatArray,
    columns: Mapping[str, Any],
    fixed: Mapping[str, Any],
    labels: Any,
    smoothing: Smoothing,
) -> History:
    """The SNRs with their times and terminals. For `window_s`, an index of times may serve."""
    if single := _HISTORY_ARGUMENTS.intersection(fixed):
        raise InputError(f"{min(single)}: give a value for each SNR, such as a column of the log.")
    times = columns.get("time_s")
    labels_are_times = isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex)
    if times is None and labels_are_times and smoothing.window_s is not None:
        times = labels
    time_s = None if times is None else _seconds(times)
    terminal = _terminals(columns["by"]) if "by" in columns else None
    return History(snr_db, time_s, terminal)


def _terminals(by: Any) -> IntArray:
    """The number of each row's terminal. The columns of a DataFrame combine."""
    if isinstance(by, pd.DataFrame):
        return np.asarray(by.groupby(list(by.columns), dropna=False, observed=True).ngroup())
    return np.asarray(pd.factorize(pd.Series(by))[0])


def _seconds(times: Any) -> FloatArray:
    """Times in seconds. Timestamps and durations count from the earliest."""
    stamps = pd.Series(times)
    # NumPy's kind "m" is a duration, and "M" a timestamp.
    if stamps.dtype.kind in "mM":
        times = (stamps - stamps.min()).dt.total_seconds()
    return _numbers("time_s", times, "seconds")


def _aligned(name: str, column: Any, labels: Any) -> Any:
    """A Series in the order of `labels`, as pandas would pair them."""
    if not isinstance(column, pd.Series | pd.DataFrame) or labels is None:
        return column
    if column.index.equals(labels):
        return column
    remedy = "Give both the same index, or pair them by position with to_numpy()."
    if not column.index.is_unique:
        raise InputError(f"{name}: its labels repeat, and are not those of the SNRs. {remedy}")
    absent = ~labels.isin(column.index)
    if absent.any():
        raise InputError(f"{name} has no value for the label {quoted(labels[absent][0])}. {remedy}")
    return column.reindex(labels)


def _numbers(name: str, given: Any, unit: str = "dB") -> FloatArray:
    """The argument `name` as floats in one dimension, with NaN for what is missing or masked."""
    try:
        cells = _cells(given)
        # Integers, floats, objects and text may all be numbers. Booleans and times are not.
        if cells.dtype.kind not in "iufOU":
            raise TypeError(f"they are of the type {cells.dtype}")
        values: FloatArray = cells.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name}: give numbers in {unit}, or NaN where missing ({error})."
        ) from None
    if values.ndim > 1:
        raise InputError(f"{name} has the shape {values.shape}. Give one dimension: use ravel().")

    # The nullable types of pandas and Arrow name the NumPy type that they hold.
    given_dtype = getattr(given, "dtype", None)
    dtype = getattr(given_dtype, "numpy_dtype", cells.dtype)
    if dtype.kind == "f" and dtype.itemsize < values.itemsize:
        # A float32 of 1.3 lies below the threshold 1.3, but it stands for it.
        tenths = values.round(1)
        values = np.where(tenths.astype(dtype) == values.astype(dtype), tenths, values)
    if isinstance(given, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(given), np.nan, values)
    return values


def _cells(given: Any) -> Any:
    """An argument as an array. Among objects, a missing value becomes NaN and a float32 its text.

    By way of its text, a float32 of 1.3 is read as 1.3.
    """
    if isinstance(given, list | tuple) and any(type(cell) is np.float32 for cell in given):
        given = np.array(given, dtype=object)
    cells = np.atleast_1d(np.asarray(given))
    if cells.dtype != object:
        return cells
    spelt = [str(cell) if isinstance(cell, np.float32) else cell for cell in cells.ravel()]
    return np.where(pd.isna(cells), np.nan, np.array(spelt, object).reshape(cells.shape))


def _notes_on_the_name(snrs: Any) -> Iterator[Note]:
    """A warning if a Series has a name that, as a log's header, would not pass for an SNR in dB.

    A Series keeps its name through arithmetic, so the name is no reason to refuse or convert it.
    """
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
    """Whether an argument has a value for each row.

    As in a grid, a flat list of numbers is one value of a per-round field.
    """
    if name in POWER_FIELDS and isinstance(value, list | tuple):
        return any(isinstance(item, str) or is_list(item) for item in value)
    return is_list(value)
