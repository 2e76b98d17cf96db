"""Applying a policy to many SNRs at once. `series` and `logs` bring them from Python and files.

`look_up` takes any trailing mean, finds the tables of each group of rows, reads the rates from
them, and applies any hysteresis. A row has several tables only with --safer, and then takes the
rate that needs the lowest SNR. Tables that choose the layers are first joined by `ranks`.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.results.policy.classes.scenarios import class_of_received_means
from harqopt.results.policy.document import APPROXIMATE
from harqopt.results.policy.lookup import antennas, ranks, remarks, searched
from harqopt.results.policy.lookup.history import History, Smoothing
from harqopt.results.policy.lookup.row_groups import RowGroup, Rows, alike_rows
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.safe_sides import holds_at_higher_snrs, lower_rates_lose_less
from harqopt.results.policy.searched.scenarios import sent_scenarios
from harqopt.results.policy.selection import (
    Neighbours,
    NoTableError,
    OutsideClassesError,
    narrow,
    neighbours,
    select,
    serving_tables,
)
from harqopt.results.policy.table import NO_RATE, PolicyTable
from harqopt.results.policy.terms.promise import Promise
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.text.problems import Problems

# The indices of this many rows are compared at once. More take memory.
_PIECE_ROWS = 2**16
_SAFER = (
    "To take the safer of the neighbouring tables, give --safer, which is safer=True in Python."
)


@dataclass(frozen=True, eq=False)
class Request:
    """How the SNRs of a lookup find their tables, and how they are smoothed.

    Attributes:
        fixed: the fields with one value for all rows.
        columns: the fields with a value for each row.
        safer: whether a value without a table takes its rate from `selection.neighbours`.
        smoothing: the trailing mean and the hysteresis, if any.
        place: names a row in messages.
    """

    fixed: Mapping[str, object]
    columns: Mapping[str, Any] = field(default_factory=dict)
    safer: bool = False
    smoothing: Smoothing = field(default_factory=Smoothing)
    place: Callable[[int], str] = "Position {}".format


@dataclass(frozen=True, eq=False)
class Rates:
    """The result of a lookup. Each array is (rows,).

    Attributes:
        index: the rate index, or `NO_RATE`.
        rate: its rate, or NaN.
        empty: the rows that have no result, for want of an SNR, a time or a table.
        used: the columns that say what a rate is for, by name; see `_used_columns`.
        notes: what to tell the user.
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
    smoothing = request.smoothing
    snr_db = history.snr_db
    notes = [*history.notes(), *remarks.on_missing_snrs(snr_db)]
    if history.time_s is not None and not np.isfinite(history.time_s).all():
        snr_db = np.where(np.isfinite(history.time_s), snr_db, np.nan)

    mean_db = None
    if smoothing.averages:
        mean_db, notes_on_mean = history.mean(smoothing)
        notes += notes_on_mean
    notes += remarks.on_the_gain(policy, [*request.fixed, *request.columns])
    # The mean is what a policy on the mean looks up. In a policy on reports it selects the table.
    if mean_db is not None and policy.on_reports:
        policy, request = _selecting_by_mean(policy, request, mean_db)
    elif mean_db is not None:
        snr_db = mean_db

    groups, empty = _groups(policy, request, snr_db, notes)
    notes += antennas.on_the_channel(policy, (table for _, tables in groups for table in tables))
    deciding = _deciding_groups(policy, groups)
    index, rate = _rates(policy, deciding, snr_db)
    if policy.promise is Promise.AVERAGE:
        notes += remarks.on_the_average(groups, snr_db)
    else:
        notes += remarks.on_snrs_outside_the_tables(groups, snr_db, index)
    if smoothing.hysteresis_db and policy.search:
        lagging_db = history.lagging(snr_db, smoothing.hysteresis_db)
        is_delayed = searched.delayed_rows(groups, snr_db, lagging_db, notes)
        snr_db = np.where(is_delayed, lagging_db, snr_db)
        index, rate = _rates(policy, deciding, snr_db)
    elif smoothing.hysteresis_db:
        # The arrays of a long log are large, so each is dropped or reused as soon as it can be.
        del rate
        index = index.astype(np.int32)
        lagging_db = history.lagging(snr_db, smoothing.hysteresis_db)
        held_index = _rates(policy, deciding, lagging_db)[0]
        is_step_up = _needs_less(policy, held_index, index)
        if policy.chooses_layers:
            # Other layers at a higher SNR are a step up, although the index often falls there.
            layers, held_layers = (ranks.layers_of(deciding, at) for at in (snr_db, lagging_db))
            is_step_up |= (layers != held_layers) & (index != NO_RATE)
        is_delayed = _delayed_rows(policy, groups, is_step_up, held_index, notes)
        np.copyto(lagging_db, snr_db, where=~is_delayed)
        snr_db = lagging_db
        del index, held_index
        index, rate = _rates(policy, deciding, snr_db)

    chosen_layers = ranks.layers_of(deciding, snr_db) if policy.chooses_layers else None
    notes += remarks.on_inaccurate_rates(groups, index, chosen_layers)
    if policy.approximate:
        notes.append(Note.caveat(APPROXIMATE))
    used = _used_columns(policy, deciding, snr_db, index, mean_db)
    return Rates(index, rate, empty, used, tuple(notes))


def tables_for(policy: PolicyRecord, wanted: Mapping[str, object], *, safer: bool) -> Neighbours:
    """The one table that `wanted` selects or, with `safer`, those that serve for it."""
    if safer:
        return neighbours(policy.tables, wanted)
    try:
        return Neighbours([policy.tables[select(policy.tables, wanted)]], proved=True)
    except NoTableError as error:
        raise _with_remedy(error, policy, wanted) from None


def needed_snr(policy: PolicyRecord, index: IntArray) -> FloatArray:
    """A measure that orders indices by the SNR that they need. `NO_RATE` needs the least.

    For the rate R it is 10 log10(2^R - 1) plus the gap to capacity. Under a real modem with NR's
    MCSs it is the index itself.
    """
    rates = policy.rate_set
    if rates.is_nr and policy.modem is not ModemKind.IDEAL:
        # Where the modulation changes, a higher index may have a lower rate and yet need more.
        return index.astype(float)
    gap_db = policy.tables[0].scenarios[0].propagation.snr_gap_db
    needed_db = 10 * np.log10(np.expm1(np.log(2) * rates.rate))
    needed_db += rates.gap_of(np.arange(len(rates)), gap_db)
    # No rate is the candidate -1, which picks the appended -inf.
    return np.append(needed_db, -np.inf)[rates.candidate_of(index)]


def _needs_less(policy: PolicyRecord, index: IntArray, other_index: IntArray) -> BoolArray:
    """In which rows `index` needs a lower SNR than `other_index`."""
    needs_less = np.empty(len(index), bool)
    for first in range(0, len(index), _PIECE_ROWS):
        piece = slice(first, first + _PIECE_ROWS)
        needs_less[piece] = needed_snr(policy, index[piece]) < needed_snr(
            policy, other_index[piece]
        )
    return needs_less


def _with_remedy(
    error: NoTableError, policy: PolicyRecord, wanted: Mapping[str, object]
) -> NoTableError:
    """`error` with advice: to give --safer if that would find a table, and else to build one."""
    try:
        serving_tables(policy.tables, wanted)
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
    tables = tuple(_selected_by_received_mean(table) for table in policy.tables)
    columns = {**request.columns, "snr_db": mean_db}
    return replace(policy, tables=tables), replace(request, columns=columns)


def _selected_by_received_mean(table: PolicyTable) -> PolicyTable:
    """A table on reports whose field `snr_db` is the mean of its reports, as a window measures it.

    That includes `gain_sd_db`, and the gain from combining the antennas.
    """
    gains_db = {antennas.report_gain_db(scenario.propagation) for scenario in table.scenarios}
    gain_db = gains_db.pop()
    if gain_db is None or gains_db:
        raise InputError(
            "A trailing mean of reports cannot select a table of this policy. Its snr_db is the "
            "mean at one antenna, which the reports show only with one layer, a linear "
            "report_average and one value of rx_antennas. Give snr_db and leave out the window, "
            "or build one table with --cover snr_db."
        )
    if table.value_class and table.value_class.field == "snr_db":
        table = replace(table, value_class=class_of_received_means(table, gain_db))
    scenarios = []
    for scenario in table.scenarios:
        assert scenario.propagation.snr_db is not None
        mean_db = scenario.propagation.snr_db + gain_db
        scenarios.append(replace(scenario, given={**scenario.given, "snr_db": mean_db}))
    fields = {**table.fields, "snr_db": scenarios[0].given["snr_db"]}
    return replace(table, fields=fields, scenarios=tuple(scenarios))


def _groups(
    policy: PolicyRecord, request: Request, snr_db: FloatArray, notes: list[Note]
) -> tuple[list[RowGroup], BoolArray]:
    """The tables of each group of rows, and which rows have no result. Adds to `notes`.

    With `safer`, rows that no table may serve are left empty. Any other fault in a row's fields
    refuses the whole lookup. Rows outside all classes are in no group, and so have no rate.
    """
    groups: list[RowGroup] = []
    empty = np.isnan(snr_db)
    # This counts the rows that other values' tables serve, by whether that is proved to be safe.
    served_by_others = Counter[bool]()
    # This counts the rows outside all classes, by the message of each group.
    outside = Counter[str]()

    def add_group(rows: Rows, count: int, wanted: Mapping[str, object]) -> None:
        try:
            serving = tables_for(policy, wanted, safer=request.safer)
        except OutsideClassesError as error:
            outside[str(error)] += count
            return
        groups.append(RowGroup(rows, serving.tables))
        if not serving.proved or (request.safer and not _has_a_table(policy, wanted)):
            served_by_others[serving.proved] += count

    if request.columns:
        with suppress(OutsideClassesError):
            _check_fixed(policy, request)
    else:
        add_group(slice(None), int(np.count_nonzero(~empty)), request.fixed)

    problems = Problems()
    # Each group that no table may serve has its message here, under its first row.
    unserved: dict[int, str] = {}
    unserved_rows = 0
    for rows, values in alike_rows(policy.tables, request.columns, ~empty):
        try:
            add_group(rows, len(rows), {**request.fixed, **values})
        except InputError as error:
            message = f"{request.place(rows[0])}: {error}"
            if request.safer and isinstance(error, NoTableError):
                empty[rows] = True
                unserved[rows[0]] = message
                unserved_rows += len(rows)
            else:
                _add_problem(problems, rows[0], message)
    problems.refuse()

    notes += remarks.on_other_tables(
        policy, proved=served_by_others[True], unproved=served_by_others[False]
    )
    notes += remarks.on_values_outside_the_classes(outside)
    if unserved:
        first = unserved[min(unserved)]
        text = f"The result is empty in {counted(unserved_rows, 'row')}. The first: {first}"
        notes.append(Note.unused(text, warns=True))
    return groups, empty


def _add_problem(problems: Problems, row: int, message: str) -> None:
    problems.add([row], lambda _: message)


def _check_fixed(policy: PolicyRecord, request: Request) -> None:
    """Refuse values for all rows that no table can serve, whatever a row's own values are."""
    if request.safer:
        serving_tables(policy.tables, request.fixed)
        return
    try:
        narrow(policy.tables, request.fixed)
    except NoTableError as error:
        raise _with_remedy(error, policy, request.fixed) from None


def _has_a_table(policy: PolicyRecord, wanted: Mapping[str, object]) -> bool:
    """Whether exactly one table was built for the `wanted` values."""
    try:
        select(policy.tables, wanted)
    except InputError:
        return False
    return True


def _deciding_groups(policy: PolicyRecord, groups: list[RowGroup]) -> list[RowGroup]:
    """The groups, each with a single table if the policy chooses the layers."""
    if not policy.chooses_layers:
        return groups
    need = partial(needed_snr, policy)
    return [RowGroup(rows, [ranks.common_table(tables, need)]) for rows, tables in groups]


def _rates(
    policy: PolicyRecord, groups: Sequence[RowGroup], snr_db: FloatArray
) -> tuple[IntArray, FloatArray]:
    """The index and the rate of every row. A row that is in no group has no rate."""
    if len(groups) == 1 and isinstance(groups[0].rows, slice):
        return _lowest_rates(policy, groups[0].tables, snr_db)
    index = np.full(len(snr_db), NO_RATE)
    rate = np.full(len(snr_db), np.nan)
    for rows, tables in groups:
        index[rows], rate[rows] = _lowest_rates(policy, tables, snr_db[rows])
    return index, rate


def _lowest_rates(
    policy: PolicyRecord, tables: Sequence[PolicyTable], snr_db: FloatArray
) -> tuple[IntArray, FloatArray]:
    """At each SNR, the index and the rate from the table whose choice needs the lowest SNR."""
    index, rate = tables[0].lookup(snr_db)
    for table in tables[1:]:
        other_index, other_rate = table.lookup(snr_db)
        is_lower = _needs_less(policy, other_index, index)
        index[is_lower] = other_index[is_lower]
        rate[is_lower] = other_rate[is_lower]
    return index, rate


def _delayed_rows(
    policy: PolicyRecord,
    groups: Sequence[RowGroup],
    is_step_up: BoolArray,
    held_index: IntArray,
    notes: list[Note],
) -> BoolArray:
    """The rows in which the hysteresis takes `held_index`. Adds to `notes`.

    `held_index` is the index at the lagging SNR, and is taken where the row's own is a step up from
    it. A rate that is held is sent above its own interval. With a relay that can break the limits,
    so there no rate is held.
    """
    is_delayed = is_step_up.copy()
    relayed = unproved = 0
    on_average = policy.promise is Promise.AVERAGE
    is_safe_to_hold = lower_rates_lose_less if on_average else holds_at_higher_snrs
    for rows, tables in groups:
        # To send nothing for a while longer breaks no limit.
        holds_a_rate = is_delayed[rows] & (held_index[rows] != NO_RATE)
        scenarios = (scenario for table in tables for scenario in table.scenarios)
        if any(table.relayed for table in tables):
            relayed += int(np.count_nonzero(holds_a_rate))
            is_delayed[rows] &= ~holds_a_rate
        elif not all(is_safe_to_hold(scenario, policy.rate_set) for scenario in scenarios):
            unproved += int(np.count_nonzero(holds_a_rate))
    delayed = int(is_delayed.sum())
    notes += remarks.on_hysteresis(
        delayed=delayed, relayed=relayed, unproved=unproved, on_average=on_average
    )
    return is_delayed


def _used_columns(
    policy: PolicyRecord,
    groups: Sequence[RowGroup],
    snr_db: FloatArray,
    index: IntArray,
    mean_db: FloatArray | None,
) -> dict[str, Any]:
    """Any searched fields, trailing mean, calibrated rate's gap, real modem's size and layers.

    `outage` reads these, so that it does not evaluate the rates on an ideal code without a word.
    `snr_db` is the SNR at which each row's `index` was read from its tables.
    """
    columns: dict[str, Any] = {}
    if policy.search:
        columns |= searched.fields_at(policy.search, groups, snr_db)
    if mean_db is not None:
        columns["snr_db_used"] = mean_db
    if policy.rate_set.calibrated:
        columns["snr_gap_db_used"] = _gaps_db(policy, index)
    if policy.modem is not ModemKind.IDEAL:
        columns["block_bits_used"] = _block_bits(groups, snr_db, index)
    if ranks.has_several_layers(policy):
        columns["layers_used"] = np.ma.masked_equal(ranks.layers_of(groups, snr_db), 0)
    return columns


def _gaps_db(policy: PolicyRecord, index: IntArray) -> FloatArray:
    """The gap to capacity of each row's rate, and NaN where there is no rate."""
    scenarios = (scenario for table in policy.tables for scenario in sent_scenarios(table))
    gaps_db = {scenario.propagation.snr_gap_db for scenario in scenarios}
    common_gap_db = gaps_db.pop() if len(gaps_db) == 1 else np.nan
    candidate = policy.rate_set.candidate_of(index)
    return np.where(candidate < 0, np.nan, policy.rate_set.gap_of(candidate, common_gap_db))


def _block_bits(groups: Sequence[RowGroup], snr_db: FloatArray, index: IntArray) -> Any:
    """The size of each row's packet, masked where there is no rate.

    A row's tables may be for different allocations. The size is that in the first of them which
    has the row's `index` at its `snr_db`, since that table gave the rate.
    """
    bits = np.zeros(len(index), dtype=np.int64)
    for rows, tables in groups:
        group_snr_db = snr_db[rows]
        group_bits = _sizes_in(tables[-1], group_snr_db)
        # The tables are taken from the last to the first, so an earlier one overwrites a later one.
        for table in reversed(tables[:-1]):
            has_the_index = table.lookup(group_snr_db)[0] == index[rows]
            group_bits[has_the_index] = _sizes_in(table, group_snr_db[has_the_index])
        bits[rows] = group_bits
    return np.ma.masked_equal(bits, 0)


def _sizes_in(table: PolicyTable, snr_db: FloatArray) -> IntArray:
    """The size of one table's packet at each SNR, and 0 where there is no rate or no SNR."""
    # NaN sorts after every number, so one more threshold gives it a step of its own.
    step = np.searchsorted(np.append(table.thresholds_db, np.nan), snr_db, side="right")
    by_row = [interval.block_bits or 0 for interval in table.intervals]
    below = by_row[0] if table.averages else 0
    return np.array([below, *by_row, 0], dtype=np.int64)[step]
