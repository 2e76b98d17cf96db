"""Applying a policy to many SNRs at once. `series` and `logs` bring them from Python and files."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._text import WARNING, counted
from harqopt.errors import InputError
from harqopt.results.policy.document import APPROXIMATE
from harqopt.results.policy.history import History, Smoothing
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.row_groups import Rows, alike_rows
from harqopt.results.policy.selection import NoTableError, narrow, neighbours, select
from harqopt.results.policy.table import NO_RATE, PolicyTable
from harqopt.scenarios.problems import Problems
from harqopt.scenarios.radio import ModemKind

# Rows, and the tables of which they take the safest rate.
_Group: TypeAlias = tuple[Rows, list[PolicyTable]]
_SAFER = (
    "To take the safer of the neighbouring tables, give --safer, which is safer=True in Python."
)


@dataclass(frozen=True, eq=False)
class Request:
    """How the SNRs of a lookup find their tables, and what they owe to earlier ones.

    Attributes:
        fixed: the fields with one value for all rows.
        columns: those with a value for each row.
        safer: whether a value without a table takes the lowest rate of its neighbours.
        place: names a row in messages.
    """

    fixed: Mapping[str, object]
    columns: Mapping[str, Any] = field(default_factory=dict)
    safer: bool = False
    smoothing: Smoothing = field(default_factory=Smoothing)
    place: Callable[[int], str] = "Position {}".format


@dataclass(frozen=True, eq=False)
class Rates:
    """The result for each row. `mean_db` is the trailing mean, if one was asked for."""

    index: IntArray
    rate: FloatArray
    empty: BoolArray
    mean_db: FloatArray | None
    notes: tuple[str, ...]


def look_up(policy: PolicyRecord, history: History, request: Request) -> Rates:
    """The index and the rate at each SNR of `history`. A row without an SNR needs no table.

    Raises:
        InputError: if the fields select no one table, or a window does not suit the policy.
    """
    snr_db, mean_db, smoothing, notes = history.snr_db, None, request.smoothing, history.notes()
    if count := np.count_nonzero(np.isnan(snr_db)):
        notes.append(
            f"The SNR is missing in {counted(int(count), 'row')}, where the result is empty."
        )
    if history.time_s is not None:
        snr_db = np.where(np.isfinite(history.time_s), snr_db, np.nan)
    if smoothing.averages:
        mean_db, said = history.mean(smoothing)
        notes += said
        if policy.on_reports:
            request = _selecting_by_mean(policy, request, mean_db)
        else:
            snr_db = mean_db
    groups, empty = _groups(policy, request, snr_db, notes)
    index, rate = _rates(policy, groups, snr_db)
    notes += _outside_the_tables(groups, snr_db, index)
    if smoothing.hysteresis_db:
        held, held_rate = _rates(policy, groups, history.lagging(snr_db, smoothing.hysteresis_db))
        delayed = needed_snr(policy, held) < needed_snr(policy, index)
        index, rate = np.where(delayed, held, index), np.where(delayed, held_rate, rate)
        notes.append(f"The hysteresis delays a step up in {counted(int(delayed.sum()), 'row')}.")
        if any(one.propagation.relay for table in policy.tables for one in table.scenarios):
            notes.append(
                f"{WARNING}With a relay, a rate that is held beyond its row may break the limits."
            )
    return Rates(index, rate, empty, mean_db, (*notes, *[APPROXIMATE] * policy.approximate))


def tables_for(
    policy: PolicyRecord, wanted: Mapping[str, object], *, safer: bool
) -> list[PolicyTable]:
    """The one table that `wanted` selects or, with `safer`, all those that may apply."""
    if safer:
        return neighbours(policy.tables, wanted)
    try:
        return [policy.tables[select(policy.tables, wanted)]]
    except NoTableError as error:
        raise _with_remedy(error, policy, wanted) from None


def needed_snr(policy: PolicyRecord, index: IntArray) -> FloatArray:
    """A measure that orders indices by the SNR that they need. No rate needs the least."""
    rates = policy.rate_set
    if rates.is_nr and policy.modem is not ModemKind.IDEAL:
        # Where the modulation changes, a higher index may have a lower rate and yet need more.
        return index.astype(float)
    gap_db = policy.tables[0].scenarios[0].propagation.snr_gap_db
    needed_db = 10 * np.log10(np.expm1(np.log(2) * rates.rate))
    needed_db += rates.gap_of(np.arange(len(rates)), gap_db)
    return np.append(needed_db, -np.inf)[rates.member_of(index)]


def _with_remedy(
    error: NoTableError, policy: PolicyRecord, wanted: Mapping[str, object]
) -> NoTableError:
    try:
        neighbours(policy.tables, wanted)
    except InputError:
        return NoTableError(f"{error} Build the policy for that value too.")
    return NoTableError(f"{error} {_SAFER}")


def _selecting_by_mean(policy: PolicyRecord, request: Request, mean_db: FloatArray) -> Request:
    if "snr_db" not in policy.selectors or "snr_db" in {*request.fixed, *request.columns}:
        raise policy.wrong_snr(
            "Leave out the window: a trailing mean serves it only to select among tables for "
            "several values of snr_db, where no other snr_db is given."
        )
    return replace(request, columns={**request.columns, "snr_db": mean_db})


def _groups(
    policy: PolicyRecord, request: Request, snr_db: FloatArray, notes: list[str]
) -> tuple[list[_Group], BoolArray]:
    """The tables of each group of rows, and the rows that have none. Adds to `notes`."""
    groups: list[_Group] = []
    empty, beyond, problems = np.isnan(snr_db), [], Problems()
    if not request.columns:
        groups.append((slice(None), tables_for(policy, request.fixed, safer=request.safer)))
        between = int(np.count_nonzero(~empty)) * _is_between(policy, request, {})
    else:
        try:
            (neighbours if request.safer else narrow)(policy.tables, request.fixed)
        except NoTableError as error:
            raise (error if request.safer else _with_remedy(error, policy, request.fixed)) from None
        between = 0
    for rows, values in alike_rows(policy.tables, request.columns, ~empty):
        try:
            tables = tables_for(policy, {**request.fixed, **values}, safer=request.safer)
        except InputError as error:
            message = f"{request.place(rows[0])}: {error}"
            if request.safer and isinstance(error, NoTableError):
                empty[rows] = True
                beyond.append((rows[0], len(rows), message))
            else:
                problems.add(rows[:1], {rows[0]: message}.__getitem__)
        else:
            groups.append((rows, tables))
            between += len(rows) * _is_between(policy, request, values)
    problems.refuse()
    if between:
        notes.append(
            f"Took the safest rate of the neighbouring tables in {counted(between, 'row')}. The "
            "promise was checked only at the tables' own values."
        )
    if beyond:
        count = counted(sum(rows for _, rows, _ in beyond), "row")
        notes.append(f"{WARNING}The result is empty in {count}. The first: {min(beyond)[2]}")
    return groups, empty


def _is_between(policy: PolicyRecord, request: Request, values: Mapping[str, object]) -> bool:
    if not request.safer:
        return False
    try:
        select(policy.tables, {**request.fixed, **values})
    except InputError:
        return True
    return None in values.values()


def _rates(
    policy: PolicyRecord, groups: Sequence[_Group], snr_db: FloatArray
) -> tuple[IntArray, FloatArray]:
    def lowest(tables: list[PolicyTable], snr_db: FloatArray) -> tuple[IntArray, FloatArray]:
        index, rate = tables[0].lookup(snr_db)
        for other, other_rate in (table.lookup(snr_db) for table in tables[1:]):
            lower = needed_snr(policy, other) < needed_snr(policy, index)
            index[lower], rate[lower] = other[lower], other_rate[lower]
        return index, rate

    if len(groups) == 1 and isinstance(groups[0][0], slice):
        return lowest(groups[0][1], snr_db)
    index, rate = np.full(len(snr_db), NO_RATE), np.full(len(snr_db), np.nan)
    for rows, tables in groups:
        index[rows], rate[rows] = lowest(tables, snr_db[rows])
    return index, rate


def _outside_the_tables(
    groups: Sequence[_Group], snr_db: FloatArray, index: IntArray
) -> Iterator[str]:
    """Count the SNRs without a rate, and apart from them those that the span leaves out."""
    below, above, unsafe = Counter[float](), Counter[float](), 0
    for rows, tables in groups:
        own_db = snr_db[rows]
        start_db = max(table.intervals[0].min_snr_db for table in tables)
        end_db = min(table.span_db[1] for table in tables)
        below[start_db] += int(np.count_nonzero(own_db < start_db))
        above[end_db] += int(np.count_nonzero(own_db > end_db))
        unsafe += int(np.count_nonzero((index[rows] == NO_RATE) & (own_db >= start_db)))

    def at(ends: Counter[float]) -> str:
        least, most = min(+ends), max(+ends)
        return f"{least:g} dB" if least == most else f"{least:g} to {most:g} dB, by table"

    if unsafe:
        yield f"The policy has no rate for {counted(unsafe, 'SNR')}: the index is {NO_RATE}."
    if below.total():
        yield (
            f"The index is {NO_RATE} for {counted(below.total(), 'SNR')} below the span, which "
            f"starts at {at(below)}. Rates may be safe there: build the policy from a lower SNR."
        )
    if above.total():
        yield (
            f"{WARNING}{counted(above.total(), 'SNR')} above the span, which ends at {at(above)}. "
            "The limits hold there, but a policy built to a higher SNR may have better rates."
        )
