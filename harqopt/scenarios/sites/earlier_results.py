"""Columns with the names of results: those of an earlier run, and the user's own."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrays import BoolArray, FloatArray
from harqopt._arrow import texts, to_arrow, to_floats
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.axes import Axis
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.radio import FadingKind, LinkOptions
from harqopt.scenarios.result_columns import RESULT_COLUMN
from harqopt.scenarios.result_tables import FIT_CURVES, LOOKUP_COLUMNS, ends_in_lookup
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.text.cells import number_text
from harqopt.scenarios.text.problems import Problems, listed

OWN_GAP, MEAN_SNR, MBPS = "snr_gap_db_used", "snr_db_used", "throughput_mbps"
_WITHOUT_RATE = ("infeasible", "inaccurate", "failed")
_STATUSES = ("ok", "approximate", *_WITHOUT_RATE)
# No run has results by these names unless it asks for them, and site lists have such columns.
_ON_REQUEST = re.compile(
    f"{MBPS}|" + "|".join(f"{name}_used" for name, f in FIELDS.items() if f.optional)
)
# Only a real modem writes the first, and only Jakes fading the second.
_OF_A_MODEM, _OF_JAKES = "block_bits_used", "m_used"
# A spreadsheet may have saved a rate with fewer digits.
_SAME_RATE = 1e-9


def result_headers(table: Table) -> tuple[list[str], list[str]]:
    """The headers that an earlier run wrote, and those of the user's that look like a result."""
    headers = table.headers
    named = [h for h in headers if RESULT_COLUMN.fullmatch(h) or h in ("rate", FIT_CURVES)]
    has_status = _has_our_status(table)
    # Users cut earlier results down before they feed them back, so part of a signature will do.
    if "ltat" in headers and (has_status or {"outage", "mean_rounds"} <= {*headers}):
        before = {*headers[: headers.index("ltat")]} - {_OF_A_MODEM}
        ours = [h for h in named if not (_ON_REQUEST.fullmatch(h) and h in before)]
        ours = [h for h in ours if h != "status" or has_status]
    elif FIT_CURVES in headers:
        ours = [h for h in named if h in ("status", "message", FIT_CURVES)]
    elif ends_in_lookup(headers):
        ours = [h for h in named if h in LOOKUP_COLUMNS]
    else:
        ours = []
    ours = [h for h in ours if h not in table.kept()]
    return ours, [h for h in named if h not in ours and not _ON_REQUEST.fullmatch(h)]


def on_another_model(
    table: Table, ours: Collection[str], given: Collection[str], radio: LinkOptions
) -> Iterator[Note]:
    """Warnings where the results `ours` came from options that this run lacks."""
    if _OF_A_MODEM in ours and not radio.real:
        yield Note.caveat(
            f"{table.name} holds the results of a real modem, but this run assumes an "
            "ideal code, which is optimistic. Give the same --modem and --rate-set again.",
            warns=True,
        )
    is_jakes = radio.fading is FadingKind.JAKES or "report_snr_db" in given
    if _OF_JAKES in ours and not is_jakes:
        yield Note.caveat(
            f"{table.name} holds results under Jakes fading, but this run has --fading "
            f"{radio.fading}. For the same channel, give --fading jakes again.",
            warns=True,
        )


def _has_our_status(table: Table) -> bool:
    if "status" not in table.headers or not is_text(status := table.cells["status"]):
        return False
    return bool(pc.all(pc.is_in(status.drop_null(), texts(_STATUSES)), min_count=0).as_py())


def rows_without_rate(table: Table) -> BoolArray:
    """The rows for which an earlier run says that it found no rate."""
    rows = np.zeros(len(table), dtype=bool)
    if "status" in table.headers and is_text(status := table.cells["status"]):
        rows |= to_floats(pc.is_in(status, texts(_WITHOUT_RATE))) > 0
    if (index := indices(table)) is not None:
        # After a lookup, the index is empty where the SNR was.
        rows |= (index < 0) | (np.isnan(index) & ends_in_lookup(table.headers))
    return rows


def rows_with_empty_rate(table: Table) -> BoolArray:
    if "rate" not in table.headers or not table.cells["rate"].null_count:
        return np.zeros(len(table), dtype=bool)
    return to_floats(table.cells["rate"].is_null()) > 0


def indices(table: Table) -> FloatArray | None:
    """The column rate_index, if there is one that holds nothing else."""
    problems, header = Problems(), "rate_index"
    if header not in table.headers:
        return None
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
    cells = table.cells.rename_columns([new if h == old else h for h in table.headers])
    frame = None if table.frame is None else table.frame.rename(columns={old: new})
    return replace(table, cells=cells, frame=frame)


def gaps_of_rates(
    table: Table, values: Mapping[str, FloatArray], rates: Axis | None
) -> tuple[FloatArray, list[Note]]:
    """The gap for each row of a result of a calibrated set, at its own rate or at `rates`.

    A rate has the gap that the table shows beside it in any row. If that does not settle it, a row
    keeps its own gap, or takes the largest, and the notes hold a warning.
    """
    gap, listed_rate = values["snr_gap_db"], values.get("rate")
    if listed_rate is None:
        listed_rate = np.full(len(table), np.nan)
        if "rate" in table.headers:
            listed_rate = table.parse({"rate": FIELDS["rate"]}, Problems(), missing=["rate"])[
                "rate"
            ]
    known = ~np.isnan(listed_rate + gap)
    pairs = np.unique(listed_rate[known] + 1j * gap[known])

    def gap_of(rate: float) -> float:
        found = pairs.imag[np.abs(pairs.real - rate) <= _SAME_RATE * rate]
        return float(found[0]) if len(found) and np.ptp(found) < _SAME_RATE else np.nan

    if rates is None:
        open_rows = np.isnan(gap) & ~np.isnan(listed_rate)
        asked, back = np.unique(listed_rate[open_rows], return_inverse=True)
        found = np.array([gap_of(rate) for rate in asked])
        gap = gap.copy()
        gap[open_rows] = found[back]
        unknown = asked[np.isnan(found)]
    else:
        open_rows = np.ones(len(table), dtype=bool)
        asked = rates.take(np.arange(min(len(rates), len(pairs) + 1)))
        found = np.array([gap_of(rate) for rate in asked])
        settled = len(asked) == len(rates) and bool(np.ptp(found) < _SAME_RATE)
        gap, unknown = (np.full(len(table), found[0]), asked[:0]) if settled else (gap, asked)
    if not len(unknown):
        return gap, [
            Note.reading(
                f"Each rate is evaluated with its own gap, {OWN_GAP}, not with snr_gap_db."
            )
        ]
    largest = float(pairs.imag.max()) if len(pairs) else 0.0
    return np.where(open_rows & np.isnan(gap), largest, gap), [
        Note.caveat(
            f"{table.name} comes from a calibrated rate set, but does not settle the gap for the "
            f"rate {listed(list(map(number_text, unknown)))}. A row keeps its {OWN_GAP}, or else "
            f"takes {largest:.4g} dB. For each rate's own gap, give --rate-set and --rate-index.",
            warns=True,
        )
    ]
