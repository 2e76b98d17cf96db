"""The report of a table from `optimize` or `outage`."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from harqopt._text import counted
from harqopt.results.columns import Status
from harqopt.results.report.layout import lay_out
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.rows import Column, Rows, combined
from harqopt.results.report.style import Chart
from harqopt.results.report.sweep_plots import MOST_CELLS, MOST_TARGETS, SweepPlots
from harqopt.results.writers.tables import METADATA_KEY

RESULT_HEADERS = ("ltat", "outage", "status")
_TITLES = {"rate": "Rate", "ltat": "Throughput", "outage": "Outage after the last round"}
_LISTED = ("rate", "rate_index", "ltat", "outage", "mean_rounds", "status")
# Words for more statuses than exist mean a foreign table, which must not fill the page.
_MOST_STATUSES = 12


def sweep_report(rows: Rows, path: Path, axes: Sequence[str] = ()) -> Report:
    inputs, chosen = rows.varying, rows.has("binding")
    scenario = rows.scenario()
    if rows.has("rate") and not chosen:
        rate = Column.of("rate", rows.numbers("rate"))
        scenario["rate"] = rate.summary()
        # Rates from an earlier optimisation follow from the other fields, and are no axis.
        if combined([*inputs, rate], len(rows)).max() > combined(inputs, len(rows)).max():
            inputs.append(rate)
    status = rows.words("status")
    plots = SweepPlots(rows, lay_out(rows, inputs, axes), status)
    shows_rate = rows.has("rate") and (chosen or (len(rate) > 1 and rate not in inputs))
    names = ["rate", "ltat", "outage"] if chosen else ["outage", "ltat", "rate"]
    names = [name for name in names if name != "rate" or shows_rate]

    notes = list(_warnings(status))
    if plots.layout.scope.startswith("Shows"):
        notes.append(
            f"There are too many curves for one plot. {plots.layout.scope} A field's flag, such "
            "as --m 2, picks another slice, and --axes other axes."
        )
    # A plot that is saved alone must carry this too.
    caveat = "Has approximate values." if Status.APPROXIMATE in set(status.levels) else ""
    charts = _charts(plots, names)
    part = f" of {len(rows.table):,}" if len(rows) < len(rows.table) else ""
    return Report(
        title=path.name,
        summary=f"{'Best rates' if chosen else 'Outage at given rates'}: "
        f"{counted(len(rows), 'scenario')}{part}.",
        scenario=scenario | _recorded(path),
        charts=[replace(chart, scope=f"{chart.scope} {caveat}".strip()) for chart in charts],
        listings=[_status_counts(rows, status), rows.listing("Rows", _LISTED)],
        notes=notes,
    )


def _charts(plots: SweepPlots, names: Sequence[str]) -> Iterator[Chart]:
    rows, layout = plots.rows, plots.layout
    if len(rows) == 1:
        if rows.has("outage_1") and rows.numbers("outage_1")[0] > 0:
            yield Chart("outage", "Outage after each round", plots.by_round)
        return
    for name in names:
        draw = partial(plots.against_axis, name)
        yield Chart(name, _TITLES[name], draw, layout.scope, _left_out(plots, name))
    if not layout.series and len(rows.fields.get("outage_target", ())) > MOST_TARGETS:
        caption = "Rows on or below the line meet their target."
        yield Chart("target", "Outage against its target", plots.against_target, "", caption)
    if plane := layout.plane:
        scope = f"Shows the slice {plane.fixed}." if plane.fixed else ""
        if max(len(column.take(plane.rows)) for column in (layout.x, plane.y)) > MOST_CELLS:
            scope = f"{scope} Shows {MOST_CELLS} evenly spaced values of a longer axis.".strip()
        for name in names:
            values = rows.numbers(name)[plane.rows]
            drawable = values > 0 if name == "outage" else np.isfinite(values)
            if drawable.any():
                caption = "" if drawable.all() else "Grey cells have no value on this scale."
                draw = partial(plots.heat_map, name, plane)
                yield Chart(f"{name}-map", f"{_TITLES[name]}, over two axes", draw, scope, caption)


def _left_out(plots: SweepPlots, name: str) -> str:
    """Words for the rows of a plot that have no place on it."""
    shown = [series.rows for series in plots.layout.series]
    values = plots.rows.numbers(name)[np.concatenate(shown) if shown else slice(None)]
    reasons = {"without a value (no rate, or failed)": int(np.isnan(values).sum())}
    if name == "outage":
        reasons["at or below 0, off the logarithmic scale"] = int((values <= 0).sum())
    parts = [f"{counted(count, 'row')} {why}" for why, count in reasons.items() if count]
    return f"Not drawn: {'; '.join(parts)}." if parts else ""


def _warnings(status: Column) -> Iterator[str]:
    counts = dict(zip(status.levels, np.bincount(status.codes).tolist(), strict=True))
    for one in (Status.FAILED, Status.INACCURATE, Status.APPROXIMATE):
        if count := counts.get(one.value):
            yield f"{count:,} of {counted(len(status.codes), 'row')} {one}: see the status counts."


def _status_counts(rows: Rows, status: Column) -> Listing:
    counts, lines = np.bincount(status.codes), []
    for code in np.argsort(-counts, kind="stable")[:_MOST_STATUSES]:
        first = rows.take(np.argmax(status.codes == code, keepdims=True))
        message = first.words("message").levels[0] if rows.has("message") else ""
        share = f"{100 * counts[code] / len(rows):.4g}%"
        lines.append([status.text(code), f"{counts[code]:,}", share, message])
    return Listing("Counts by status", ["status", "rows", "share", "first message"], lines)


def _recorded(path: Path) -> dict[str, str]:
    """The method and the rate set, which a Parquet file records beside its rows."""
    import pyarrow.parquet as pq

    try:
        record = json.loads(pq.read_schema(path).metadata[METADATA_KEY.encode()])
        facts = {"method": ", ".join(f"{k} = {v}" for k, v in record["method"].items())}
        facts["method"] = facts["method"].removeprefix("name = ")
        return facts | (
            {"rate set": str(record["rate_set"]["name"])} if "rate_set" in record else {}
        )
    except (pa.ArrowException, OSError, LookupError, TypeError, ValueError, AttributeError):
        return {}  # another format, or saved again by another tool
