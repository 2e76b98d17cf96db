"""What a lookup tells the user beside its rates: where there is none, and where one is doubtful.

`rows.look_up` collects these notes. Most count the rows concerned, so that a log of any length
gets a few lines.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.results.policy.doubts import indices_text
from harqopt.results.policy.lookup.row_groups import RowGroup
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.table import NO_RATE, PolicyTable
from harqopt.results.policy.terms.promise import Promise
from harqopt.results.policy.unmet import unmet_warnings
from harqopt.scenarios.fields import MAX_LINK_DB
from harqopt.scenarios.grids import find_field


def on_missing_snrs(snr_db: FloatArray) -> Iterator[Note]:
    """A note that counts the rows without an SNR."""
    if count := int(np.count_nonzero(np.isnan(snr_db))):
        yield Note.unused(
            f"The SNR is missing in {counted(count, 'row')}, where the result is empty."
        )


def on_the_gain(policy: PolicyRecord, field_names: Iterable[str]) -> Iterator[Note]:
    """A warning where, by the fields given, an SNR could be meant before `gain_sd_db` or after."""
    scenarios = (scenario for table in policy.tables for scenario in table.scenarios)
    if not any(scenario.given.get("gain_sd_db") for scenario in scenarios):
        return
    given = {find_field(name).name for name in field_names}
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


def on_other_tables(policy: PolicyRecord, *, proved: int, unproved: int) -> Iterator[Note]:
    """Notes on the rows served by tables for other values, by whether that is proved safe."""
    if proved:
        yield Note.finding(
            f"Took the rate of a table for harsher values in {counted(proved, 'row')}."
        )
    if unproved:
        check = "harqopt replay" if policy.on_reports else "harqopt outage"
        yield Note.caveat(
            f"Took the lowest rate of the neighbouring tables in {counted(unproved, 'row')}. "
            "The loss between tables can be higher than in either: build them close together, "
            f"and check the result with {check}.",
            warns=True,
        )


def on_values_outside_the_classes(rows_by_message: Counter[str]) -> Iterator[Note]:
    """A warning that counts the rows whose value lies in no class, with one of their messages."""
    if count := rows_by_message.total():
        yield Note.finding(
            f"The index is {NO_RATE} in {counted(count, 'row')} without a class: "
            f"{next(iter(rows_by_message))}",
            warns=True,
        )


def on_hysteresis(*, delayed: int, relayed: int, unproved: int, on_average: bool) -> Iterator[Note]:
    """Notes on a hysteresis.

    Args:
        delayed: the rows in which it holds a lower rate.
        relayed: the rows in which it would, but for a relay.
        unproved: the delayed rows whose rate is not proved to be safe at their SNR.
        on_average: whether the limits hold on average, so that no one row's outage decides.
    """
    yield Note.finding(f"The hysteresis delays a step up in {counted(delayed, 'row')}.")
    if relayed:
        yield Note.unused(
            "With a relay, a rate that is held beyond its row can break the limits, so the "
            f"hysteresis is not applied in {counted(relayed, 'row')}. A wider window steadies "
            "the index too.",
            warns=True,
        )
    if unproved:
        against = ", against the outage of the table's own MCS" if on_average else ""
        yield Note.caveat(
            f"In {counted(unproved, 'row')} the hysteresis holds a lower MCS at a higher "
            "report, which is not proved to be safe for this modem. Check it with harqopt "
            f"outage{against}.",
            warns=True,
        )


def on_inaccurate_rates(
    groups: Sequence[RowGroup], index: IntArray, layers: IntArray | None
) -> Iterator[Note]:
    """A warning if any rate that was found comes from a row with the status inaccurate.

    `layers` is None unless the policy chooses them.
    """
    is_inaccurate = np.zeros(len(index), dtype=bool)
    for rows, tables in groups:
        choices = {choice for table in tables for choice in table.inaccurate_choices}
        for rate_index, rank in choices - {(NO_RATE, None)}:
            is_named = index[rows] == rate_index
            if rank is not None and layers is not None:
                is_named &= layers[rows] == rank
            is_inaccurate[rows] |= is_named
    if count := int(np.count_nonzero(is_inaccurate)):
        which = indices_text(np.unique(index[is_inaccurate]).tolist())
        yield Note.caveat(
            f"The policy has the status inaccurate for {which}, the result in "
            f"{counted(count, 'row')}. Check it with harqopt verify.",
            warns=True,
        )


def on_the_average(groups: Sequence[RowGroup], snr_db: FloatArray) -> Iterator[Note]:
    """What a policy on average promises, and how many SNRs take an end row beyond its span."""
    if warnings := unmet_warnings(table for group in groups for table in group.tables):
        yield from warnings
    else:
        yield Note.reading(f"The policy's promise is average. {Promise.AVERAGE.text}")
    outside = 0
    for rows, tables in groups:
        start_db = max(table.span_db[0] for table in tables)
        end_db = min(table.span_db[1] for table in tables)
        outside += int(np.count_nonzero((snr_db[rows] < start_db) | (snr_db[rows] > end_db)))
    if outside:
        yield Note.finding(f"An end row serves {counted(outside, 'SNR')} outside the span.")


def on_snrs_outside_the_tables(
    groups: Sequence[RowGroup], snr_db: FloatArray, index: IntArray
) -> Iterator[Note]:
    """Notes that count the SNRs without a safe rate, those below the span and those above it."""
    # Spans can differ between tables, so the SNRs below one are counted by its start in dB.
    below = Counter[float]()
    # Likewise, the SNRs above a span are counted by its end.
    above = Counter[float]()
    without_rate = 0
    is_cut_off = False
    for rows, tables in groups:
        group_snr_db = snr_db[rows]
        start_db = max(table.intervals[0].min_snr_db for table in tables)
        end_db = min(table.span_db[1] for table in tables)
        n_below = int(np.count_nonzero(group_snr_db < start_db))
        below[start_db] += n_below
        if n_below and _all_have_a_rate_at_the_start(tables, start_db):
            is_cut_off = True
        above[end_db] += int(np.count_nonzero(group_snr_db > end_db))
        without_rate += int(np.count_nonzero((index[rows] == NO_RATE) & (group_snr_db >= start_db)))

    if without_rate:
        yield Note.finding(
            f"The policy has no rate for {counted(without_rate, 'SNR')}: the index is {NO_RATE}."
        )
    if below.total():
        if is_cut_off:
            outlook = "Rates may be safe there: build the policy from a lower SNR."
        else:
            outlook = "The policy has no rate at that start either."
        yield Note.finding(
            f"The index is {NO_RATE} for {counted(below.total(), 'SNR')} below the span, which "
            f"starts at {_ends_text(below)}. {outlook}"
        )
    if above.total():
        estimated = any(table.estimated for group in groups for table in group.tables)
        holding = f"were checked up to {MAX_LINK_DB:g} dB" if estimated else "hold there"
        yield Note.finding(
            f"{counted(above.total(), 'SNR')} above the span, which ends at {_ends_text(above)}. "
            f"The limits {holding}, but a policy built to a higher SNR may have better rates.",
            warns=True,
        )


def _all_have_a_rate_at_the_start(tables: Sequence[PolicyTable], start_db: float) -> bool:
    """Whether each of the tables that start at `start_db` has a rate there."""
    first_rows = (table.intervals[0] for table in tables)
    return all(row.rate is not None for row in first_rows if row.min_snr_db == start_db)


def _ends_text(count_by_end: Counter[float]) -> str:
    """The ends of the spans that some SNR lies beyond, as one value or a range."""
    ends_db = [end_db for end_db, count in count_by_end.items() if count]
    lowest, highest = min(ends_db), max(ends_db)
    if lowest == highest:
        return f"{lowest:g} dB"
    return f"{lowest:g} to {highest:g} dB, by table"
