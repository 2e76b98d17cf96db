"""Columns with the names of results: those of an earlier run, and the user's own.

One command's output is often the next one's input. `site_columns` then drops the earlier results,
but keeps a column of the user's that only happens to have such a name. This module tells the two
apart, and reads what an earlier run says about its rates: their indices and their gaps.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrays import BoolArray, FloatArray
from harqopt._arrow import texts, to_arrow, to_floats
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.axes import Axis
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.link.options import FadingKind, LinkOptions
from harqopt.scenarios.result_columns import (
    BUDGET_COLUMNS,
    LAYERS_USED,
    MEETS_LIMITS,
    REQUIRED_SNR_ERROR,
    RESULT_COLUMN,
)
from harqopt.scenarios.result_tables import (
    FIT_CURVES,
    LOOKUP_COLUMNS,
    SEARCH,
    SITE_SEARCH,
    channel_named_in,
    ends_in_lookup,
    has_outage_verdicts,
)
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.text.cells import number_text
from harqopt.scenarios.text.problems import Problems, listed

# This result column has the gap of each row's own rate, if the rate set was calibrated.
OWN_GAP = "snr_gap_db_used"
# This one has the SNR for which a lookup chose the rate.
MEAN_SNR = "snr_db_used"
MBPS = "throughput_mbps"
# A row with one of these statuses has no rate.
_WITHOUT_RATE = ("infeasible", "inaccurate", "failed")
_STATUSES = ("ok", "approximate", *_WITHOUT_RATE)
# Runs write these columns too, although `RESULT_COLUMN` does not match them.
_OTHER_RESULTS = ("rate", FIT_CURVES)
# A search for each site adds these, which do not hold for a later run.
_OF_A_SITE_SEARCH = ("search_objective", "search_start")
# No run has results by these names unless it asks for them, and site lists have such columns.
_ON_REQUEST = re.compile(
    "|".join([MBPS, *BUDGET_COLUMNS, *(f"{name}_used" for name in FIELDS if FIELDS[name].optional)])
)
# Only a run with a real modem writes this column.
_REAL_MODEM_COLUMN = "block_bits_used"
# Only a run under Jakes fading writes this column.
_JAKES_COLUMN = "m_used"
# This many messages are searched for the name of a channel, which bounds the time on a large table.
_MAX_MESSAGES = 5000
# Rates and gaps this close count as equal, since a spreadsheet may have saved fewer digits.
_SAME_RATE = 1e-9


def result_headers(table: Table) -> tuple[list[str], list[str]]:
    """The headers that an earlier run wrote, and those of the user's that look like a result."""
    result_like = [h for h in table.headers if RESULT_COLUMN.fullmatch(h) or h in _OTHER_RESULTS]
    results = [h for h in _written_by_a_run(table, result_like) if h not in table.kept()]
    lookalikes = [h for h in result_like if h not in results and not _ON_REQUEST.fullmatch(h)]
    if (
        "ltat" in results
        and has_outage_verdicts(table.headers)
        and MEETS_LIMITS not in table.kept()
    ):
        results.append(MEETS_LIMITS)
    if SITE_SEARCH.matches(table.headers) and not SEARCH.matches(table.headers):
        results += [h for h in _OF_A_SITE_SEARCH if h in table.headers and h not in table.kept()]
    return results, lookalikes


def _written_by_a_run(table: Table, result_like: list[str]) -> list[str]:
    """Those of the headers `result_like` that a sweep, a fit or a lookup wrote, if any did."""
    headers = table.headers
    has_status = _has_our_status(table)
    # Users cut earlier results down before they feed them back, so part of a signature will do.
    if "ltat" in headers and (has_status or {"outage", "mean_rounds"} <= {*headers}):
        # A column that a run writes only on request is the user's own if it precedes ltat.
        ahead = {*headers[: headers.index("ltat")]} - {_REAL_MODEM_COLUMN}
        if "max_layers" in headers:
            ahead.discard(LAYERS_USED)
        if REQUIRED_SNR_ERROR in headers:
            ahead -= {*BUDGET_COLUMNS}
        users_own = {header for header in ahead if _ON_REQUEST.fullmatch(header)}
        if not has_status:
            users_own.add("status")
        return [header for header in result_like if header not in users_own]
    if FIT_CURVES in headers:
        return [header for header in result_like if header in ("status", "message", FIT_CURVES)]
    if ends_in_lookup(headers):
        return [header for header in result_like if header in LOOKUP_COLUMNS]
    return []


def notes_on_another_model(
    table: Table, results: Collection[str], given: Collection[str], link_options: LinkOptions
) -> Iterator[Note]:
    """Warnings where the earlier `results` came from options that this run lacks."""
    if _REAL_MODEM_COLUMN in results and not link_options.real:
        yield Note.caveat(
            f"{table.name} holds the results of a real modem, but this run assumes an "
            "ideal code, which is optimistic. Give the same --modem and --rate-set again.",
            warns=True,
        )
    is_jakes = link_options.fading is FadingKind.JAKES or "report_snr_db" in given
    if _JAKES_COLUMN in results and not is_jakes:
        yield Note.caveat(
            f"{table.name} holds results under Jakes fading, but this run has --fading "
            f"{link_options.fading}. For the same channel, give --fading jakes again.",
            warns=True,
        )
    if "message" in results and is_text(table.cells["message"]):
        messages = table.cells["message"][:_MAX_MESSAGES].drop_null().to_pylist()
        channel = channel_named_in(" ".join(set(messages)))
        if channel and channel is not link_options.fading:
            yield Note.caveat(
                f"{table.name} holds results on the channel {channel}, but this run has --fading "
                f"{link_options.fading}. For the same channel, give --fading {channel} again.",
                warns=True,
            )


def _status_texts(table: Table) -> pa.ChunkedArray | None:
    """The column status, if there is one of text."""
    if "status" in table.headers and is_text(table.cells["status"]):
        return table.cells["status"]
    return None


def _has_our_status(table: Table) -> bool:
    """Whether there is a column status that holds only the statuses which a run writes."""
    status = _status_texts(table)
    if status is None:
        return False
    is_known = pc.is_in(status.drop_null(), texts(_STATUSES))
    return bool(pc.all(is_known, min_count=0).as_py())


def rows_without_rate(table: Table) -> BoolArray:
    """The rows for which an earlier run says that it found no rate."""
    rows = np.zeros(len(table), dtype=bool)
    status = _status_texts(table)
    if status is not None:
        rows |= to_floats(pc.is_in(status, texts(_WITHOUT_RATE))) > 0
    index = indices(table)
    if index is not None:
        # After a lookup, the index is empty where the SNR was.
        rows |= (index < 0) | (np.isnan(index) & ends_in_lookup(table.headers))
    return rows


def rows_with_empty_rate(table: Table) -> BoolArray:
    """The rows with an empty cell in the column rate. Without that column there are none."""
    if "rate" not in table.headers or not table.cells["rate"].null_count:
        return np.zeros(len(table), dtype=bool)
    return to_floats(table.cells["rate"].is_null()) > 0


def indices(table: Table) -> FloatArray | None:
    """The column rate_index, if there is one that holds nothing else."""
    header = "rate_index"
    if header not in table.headers:
        return None
    problems = Problems()
    try:
        index = table.parse({header: FIELDS[header]}, problems, missing=[header])[header]
    except InputError:
        return None
    return None if problems.rows else index


def with_column(table: Table, header: str, values: FloatArray, *, whole: bool = False) -> Table:
    """The table with `values` under `header`, in place of what was there or else at the end."""
    column = to_arrow(values).cast(pa.int64() if whole else pa.float64())
    columns = dict(zip(table.headers, table.cells.columns, strict=True)) | {header: column}
    frame = None if table.frame is None else table.frame.assign(**{header: values})
    return replace(table, cells=pa.table(columns), frame=frame)


def with_header(table: Table, old: str, new: str) -> Table:
    """The table with its column `old` renamed to `new`."""
    cells = table.cells.rename_columns([new if h == old else h for h in table.headers])
    frame = None if table.frame is None else table.frame.rename(columns={old: new})
    return replace(table, cells=cells, frame=frame)


def gaps_of_rates(
    table: Table, values: Mapping[str, FloatArray], rates: Axis | None
) -> tuple[FloatArray, list[Note]]:
    """The gap for each row of a result of a calibrated set, at its own rate or at `rates`.

    A rate has the gap that the table shows beside it in any row. If that does not settle it, a row
    keeps its own gap, or takes the largest, and the notes hold a warning.

    Args:
        values: the fields that were read from the table, with the gaps as snr_gap_db.
        rates: the axis of --rate, which replaces the table's rates.
    """
    gaps = values["snr_gap_db"]
    own_rates = values["rate"] if "rate" in values else _rate_column(table)
    is_pair = ~np.isnan(own_rates + gaps)
    # As complex numbers, the pairs of a rate and its gap are made distinct in one sort.
    pairs = np.unique(own_rates[is_pair] + 1j * gaps[is_pair])
    in_table = _GapsByRate(pairs.real, pairs.imag)

    if rates is None:
        rows_to_fill = np.isnan(gaps) & ~np.isnan(own_rates)
        asked, inverse = np.unique(own_rates[rows_to_fill], return_inverse=True)
        asked_gaps = np.array([in_table.gap_of(rate) for rate in asked])
        gaps = gaps.copy()
        gaps[rows_to_fill] = asked_gaps[inverse]
        unsettled = asked[np.isnan(asked_gaps)]
    else:
        rows_to_fill = np.ones(len(table), dtype=bool)
        # The table cannot settle more rates than it has pairs, so a long axis is cut short.
        asked = rates.take(np.arange(min(len(rates), len(pairs) + 1)))
        asked_gaps = np.array([in_table.gap_of(rate) for rate in asked])
        # A row has one gap for the whole axis, so all rates on it must have the same.
        if len(asked) == len(rates) and np.ptp(asked_gaps) < _SAME_RATE:
            gaps = np.full(len(table), asked_gaps[0])
            unsettled = np.empty(0)
        else:
            unsettled = asked

    if not len(unsettled):
        text = f"Each rate is evaluated with its own gap, {OWN_GAP}, not with snr_gap_db."
        return gaps, [Note.unused(text)]
    largest = float(in_table.gaps.max()) if len(pairs) else 0.0
    warning = Note.caveat(
        f"{table.name} comes from a calibrated rate set, but does not settle the gap for the "
        f"rate {listed(list(map(number_text, unsettled)))}. A row keeps its {OWN_GAP}, or else "
        f"takes {largest:.4g} dB. For each rate's own gap, give --rate-set and --rate-index.",
        warns=True,
    )
    return np.where(rows_to_fill & np.isnan(gaps), largest, gaps), [warning]


class _GapsByRate(NamedTuple):
    """The distinct pairs of a rate and a gap that a table shows."""

    rates: FloatArray
    gaps: FloatArray

    def gap_of(self, rate: float) -> float:
        """The gap beside `rate`; NaN if the table shows none, or several."""
        matching = self.gaps[np.abs(self.rates - rate) <= _SAME_RATE * rate]
        if len(matching) and np.ptp(matching) < _SAME_RATE:
            return float(matching[0])
        return np.nan


def _rate_column(table: Table) -> FloatArray:
    """The table's rates where they are not read as a field; NaN where there is none."""
    if "rate" not in table.headers:
        return np.full(len(table), np.nan)
    parsed = table.parse({"rate": FIELDS["rate"]}, Problems(), missing=["rate"])
    return parsed["rate"]
