"""Applying a policy to many SNRs at once. `series` and `logs` bring them from Python and files."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.results.policy.document import APPROXIMATE
from harqopt.results.policy.doubts import indices_text
from harqopt.results.policy.lookup.history import History, Smoothing
from harqopt.results.policy.lookup.row_groups import Rows, alike_rows
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.safe_sides import holds_at_higher_snrs
from harqopt.results.policy.selection import (
    Neighbours,
    NoTableError,
    candidates,
    narrow,
    neighbours,
    select,
)
from harqopt.results.policy.table import NO_RATE, PolicyTable
from harqopt.scenarios.fields import MAX_LINK_DB
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.radio import ModemKind
from harqopt.scenarios.text.problems import Problems

_SAFER = (
    "To take the safer of the neighbouring tables, give --safer, which is safer=True in Python."
)


class _Group(NamedTuple):
    """Rows, and the tables of which they take the lowest rate."""

    rows: Rows
    tables: list[PolicyTable]


@dataclass(frozen=True, eq=False)
class Request:
    """How the SNRs of a lookup find their tables, and what they owe to earlier ones.

    Attributes:
        fixed: the fields with one value for all rows.
        columns: those with a value for each row.
        safer: whether a value without a table takes its rate from `selection.neighbours`.
        place: names a row in messages.
    """

    fixed: Mapping[str, object]
    columns: Mapping[str, Any] = field(default_factory=dict)
    safer: bool = False
    smoothing: Smoothing = field(default_factory=Smoothing)
    place: Callable[[int], str] = "Position {}".format


@dataclass(frozen=True, eq=False)
class Rates:
    """The result for each row.

    Attributes:
        used: the columns that say what a rate is for, by name; see `_used_columns`.
    """

    index: IntArray
    rate: FloatArray
    empty: BoolArray
    used: dict[str, Any]
    notes: tuple[Note, ...]


def look_up(policy: PolicyRecord, history: History, request: Request) -> Rates:
    """The index and the rate at each SNR of `history`. A row without an SNR needs no table.

    Raises:
        InputError: if the fields select no one table, or a window does not suit the policy.
    """
    snr_db, mean_db, smoothing, notes = history.snr_db, None, request.smoothing, history.notes()
    if count := np.count_nonzero(np.isnan(snr_db)):
        notes.append(
            Note.unused(
                f"The SNR is missing in {counted(int(count), 'row')}, where the result is empty."
            )
        )
    if history.time_s is not None:
        snr_db = np.where(np.isfinite(history.time_s), snr_db, np.nan)
    if smoothing.averages:
        mean_db, said = history.mean(smoothing)
        notes += said
    notes += _on_the_gain(policy, request)
    if mean_db is not None and policy.on_reports:
        policy, request = _selecting_by_mean(policy, request, mean_db)
    elif mean_db is not None:
        snr_db = mean_db
    groups, empty = _groups(policy, request, snr_db, notes)
    index, rate = _rates(policy, groups, snr_db)
    notes += _outside_the_tables(groups, snr_db, index)
    if smoothing.hysteresis_db:
        lagging_db = history.lagging(snr_db, smoothing.hysteresis_db)
        index, rate = _held_back(policy, groups, lagging_db, index, rate, notes)
    notes += _inaccurate_rates(groups, index)
    if policy.approximate:
        notes.append(Note.caveat(APPROXIMATE))
    return Rates(index, rate, empty, _used_columns(policy, groups, index, mean_db), tuple(notes))


def tables_for(policy: PolicyRecord, wanted: Mapping[str, object], *, safer: bool) -> Neighbours:
    """The one table that `wanted` selects or, with `safer`, those that serve for it."""
    if safer:
        return neighbours(policy.tables, wanted)
    try:
        return Neighbours([policy.tables[select(policy.tables, wanted)]], proved=True)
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
    return np.append(needed_db, -np.inf)[rates.candidate_of(index)]


def _with_remedy(
    error: NoTableError, policy: PolicyRecord, wanted: Mapping[str, object]
) -> NoTableError:
    try:
        candidates(policy.tables, wanted)
    except InputError:
        return NoTableError(f"{error} Build the policy for that value too.")
    return NoTableError(f"{error} {_SAFER}")


def _selecting_by_mean(
    policy: PolicyRecord, request: Request, mean_db: FloatArray
) -> tuple[PolicyRecord, Request]:
    """A policy on reports whose `snr_db` is the mean as received, and a request for `mean_db`."""
    if "snr_db" not in policy.selectors or "snr_db" in {*request.fixed, *request.columns}:
        raise policy.wrong_snr(
            "Leave out the window: a trailing mean serves it only to select among tables for "
            "several values of snr_db, where no other snr_db is given."
        )
    tables = []
    for table in policy.tables:
        scenarios = tuple(
            replace(one, given={**one.given, "snr_db": one.propagation.snr_db})
            for one in table.scenarios
        )
        fields = {**table.fields, "snr_db": scenarios[0].propagation.snr_db}
        tables.append(replace(table, fields=fields, scenarios=scenarios))
    columns = {**request.columns, "snr_db": mean_db}
    return replace(policy, tables=tuple(tables)), replace(request, columns=columns)


def _on_the_gain(policy: PolicyRecord, request: Request) -> Iterator[Note]:
    """A warning where an SNR could be meant before `gain_sd_db`, or after it."""
    if not any(one.given.get("gain_sd_db") for table in policy.tables for one in table.scenarios):
        return
    given = {find_field(name).name for name in (*request.fixed, *request.columns)}
    if not policy.on_reports and "gain_sd_db" in given:
        yield Note.unused(
            "gain_sd_db only selects a table, and is not applied. A policy takes the SNR "
            "as received, so add the gain to a transmit SNR first.",
            warns=True,
        )
    if policy.on_reports and "snr_db" in given and "gain_sd_db" not in given:
        yield Note.suspect(
            "snr_db selects a table as it was built, before the policy's gain_sd_db. "
            "Take that gain off a received mean first. If snr_db is meant so, give gain_sd_db too.",
            warns=True,
        )


def _groups(
    policy: PolicyRecord, request: Request, snr_db: FloatArray, notes: list[Note]
) -> tuple[list[_Group], BoolArray]:
    """The tables of each group of rows, and the rows that have none. Adds to `notes`."""
    groups: list[_Group] = []
    empty, without_table, problems = np.isnan(snr_db), [], Problems()
    from_others = Counter[bool]()  # rows without a table of their own, by whether that is proved

    def add(rows: Rows, count: int, wanted: Mapping[str, object]) -> None:
        found = tables_for(policy, wanted, safer=request.safer)
        groups.append(_Group(rows, found.tables))
        if not found.proved or (request.safer and not _has_a_table(policy, wanted)):
            from_others[found.proved] += count

    if request.columns:
        _check_fixed(policy, request)
    else:
        add(slice(None), int(np.count_nonzero(~empty)), request.fixed)
    for rows, values in alike_rows(policy.tables, request.columns, ~empty):
        try:
            add(rows, len(rows), {**request.fixed, **values})
        except InputError as error:
            message = f"{request.place(rows[0])}: {error}"
            if request.safer and isinstance(error, NoTableError):
                empty[rows] = True
                without_table.append((rows[0], len(rows), message))
            else:
                problems.add(rows[:1], {rows[0]: message}.__getitem__)
    problems.refuse()
    if proved := from_others[True]:
        notes.append(
            Note.finding(
                f"Took the rate of a table for harsher values in {counted(proved, 'row')}."
            )
        )
    if unproved := from_others[False]:
        check = "harqopt replay" if policy.on_reports else "harqopt outage"
        notes.append(
            Note.caveat(
                f"Took the lowest rate of the neighbouring tables in {counted(unproved, 'row')}. "
                "The loss between tables can be higher than in either: build them close together, "
                f"and check the result with {check}.",
                warns=True,
            )
        )
    if without_table:
        count = counted(sum(rows for _, rows, _ in without_table), "row")
        first = min(without_table)[2]
        notes.append(Note.unused(f"The result is empty in {count}. The first: {first}", warns=True))
    return groups, empty


def _check_fixed(policy: PolicyRecord, request: Request) -> None:
    """Refuse values for all rows that no table can serve, whatever a row's own values are."""
    if request.safer:
        candidates(policy.tables, request.fixed)
        return
    try:
        narrow(policy.tables, request.fixed)
    except NoTableError as error:
        raise _with_remedy(error, policy, request.fixed) from None


def _has_a_table(policy: PolicyRecord, wanted: Mapping[str, object]) -> bool:
    try:
        select(policy.tables, wanted)
    except InputError:
        return False
    return True


def _rates(
    policy: PolicyRecord, groups: Sequence[_Group], snr_db: FloatArray
) -> tuple[IntArray, FloatArray]:
    def lowest(tables: list[PolicyTable], snr_db: FloatArray) -> tuple[IntArray, FloatArray]:
        index, rate = tables[0].lookup(snr_db)
        for other, other_rate in (table.lookup(snr_db) for table in tables[1:]):
            lower = needed_snr(policy, other) < needed_snr(policy, index)
            index[lower], rate[lower] = other[lower], other_rate[lower]
        return index, rate

    if len(groups) == 1 and isinstance(groups[0].rows, slice):
        return lowest(groups[0].tables, snr_db)
    index, rate = np.full(len(snr_db), NO_RATE), np.full(len(snr_db), np.nan)
    for rows, tables in groups:
        index[rows], rate[rows] = lowest(tables, snr_db[rows])
    return index, rate


def _held_back(
    policy: PolicyRecord,
    groups: Sequence[_Group],
    lagging_db: FloatArray,
    index: IntArray,
    rate: FloatArray,
    notes: list[Note],
) -> tuple[IntArray, FloatArray]:
    """The index and the rate, or those at the lagging SNR where they are lower. Adds to `notes`."""
    held, held_rate = _rates(policy, groups, lagging_db)
    delayed = needed_snr(policy, held) < needed_snr(policy, index)
    relayed = unproved = 0
    for rows, tables in groups:
        # To send nothing for a while longer breaks no limit.
        sending = delayed[rows] & (held[rows] != NO_RATE)
        scenarios = (scenario for table in tables for scenario in table.scenarios)
        if any(table.relayed for table in tables):
            relayed += int(np.count_nonzero(sending))
            delayed[rows] &= ~sending
        elif not all(holds_at_higher_snrs(one, policy.rate_set) for one in scenarios):
            unproved += int(np.count_nonzero(sending))
    notes.append(
        Note.finding(f"The hysteresis delays a step up in {counted(int(delayed.sum()), 'row')}.")
    )
    if relayed:
        notes.append(
            Note.unused(
                "With a relay, a rate that is held beyond its row can break the limits, so the "
                f"hysteresis is not applied in {counted(relayed, 'row')}. A wider window steadies "
                "the index too.",
                warns=True,
            )
        )
    if unproved:
        notes.append(
            Note.caveat(
                f"In {counted(unproved, 'row')} the hysteresis holds a lower MCS at a higher "
                "report, which is not proved to be safe for this modem. Check it with harqopt "
                "outage.",
                warns=True,
            )
        )
    return np.where(delayed, held, index), np.where(delayed, held_rate, rate)


def _inaccurate_rates(groups: Sequence[_Group], index: IntArray) -> Iterator[Note]:
    """A warning if any rate that was found comes from a row with the status inaccurate."""
    doubtful = np.zeros(len(index), dtype=bool)
    for rows, tables in groups:
        if indices := {one for table in tables for one in table.inaccurate_indices} - {NO_RATE}:
            doubtful[rows] = np.isin(index[rows], list(indices))
    if count := int(np.count_nonzero(doubtful)):
        yield Note.caveat(
            "The policy has the status inaccurate for "
            f"{indices_text(np.unique(index[doubtful]).tolist())}, the result in "
            f"{counted(count, 'row')}. Check it with harqopt verify.",
            warns=True,
        )


def _used_columns(
    policy: PolicyRecord, groups: Sequence[_Group], index: IntArray, mean_db: FloatArray | None
) -> dict[str, Any]:
    """The trailing mean, a calibrated rate's gap and a real modem's size, where they apply.

    `outage` reads these, so that it does not evaluate the rates on an ideal code without a word.
    """
    columns: dict[str, Any] = {} if mean_db is None else {"snr_db_used": mean_db}
    rates = policy.rate_set
    if rates.calibrated:
        gaps = {one.propagation.snr_gap_db for table in policy.tables for one in table.scenarios}
        candidate = rates.candidate_of(index)
        gap_db = rates.gap_of(candidate, gaps.pop() if len(gaps) == 1 else np.nan)
        columns["snr_gap_db_used"] = np.where(candidate < 0, np.nan, gap_db)
    if policy.modem is not ModemKind.IDEAL:
        bits = np.zeros(len(index), dtype=np.int64)
        for rows, tables in groups:
            # The last place stands for no rate.
            by_candidate = np.zeros(len(rates) + 1, dtype=np.int64)
            for row in (row for table in tables for row in table.intervals):
                by_candidate[rates.candidate_of(np.array(row.rate_index))] = row.block_bits or 0
            bits[rows] = by_candidate[rates.candidate_of(index[rows])]
        columns["block_bits_used"] = np.ma.masked_equal(bits, 0)
    return columns


def _outside_the_tables(
    groups: Sequence[_Group], snr_db: FloatArray, index: IntArray
) -> Iterator[Note]:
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
        yield Note.finding(
            f"The policy has no rate for {counted(unsafe, 'SNR')}: the index is {NO_RATE}."
        )
    if below.total():
        yield Note.finding(
            f"The index is {NO_RATE} for {counted(below.total(), 'SNR')} below the span, which "
            f"starts at {at(below)}. Rates may be safe there: build the policy from a lower SNR."
        )
    if above.total():
        sampled = any(table.estimated for group in groups for table in group.tables)
        holding = f"were checked up to {MAX_LINK_DB:g} dB" if sampled else "hold there"
        yield Note.finding(
            f"{counted(above.total(), 'SNR')} above the span, which ends at {at(above)}. "
            f"The limits {holding}, but a policy built to a higher SNR may have better rates.",
            warns=True,
        )
