"""The report of a table from `optimize` or `outage`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from harqopt._text import counted
from harqopt.results.columns import Status
from harqopt.results.report.column import Column, combined
from harqopt.results.report.layout import lay_out
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.pages.ranking import Names, Ranking
from harqopt.results.report.pages.sweep_finding import SweepFinding
from harqopt.results.report.pages.sweep_plots import MAX_CELLS, MAX_TARGETS, SweepPlots
from harqopt.results.report.record import Model, Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import Chart
from harqopt.results.report.wording import MIN_SAMPLED, conditions_text, limits_text, sentences

# The name and the title of each result's plot. The first three have a heat map too.
_PLOTS = {
    "rate": ("rate", "Rate"),
    "ltat": ("ltat", "Throughput"),
    "outage": ("outage", "Outage after the last round"),
    "throughput_mbps": ("mbps", "Throughput in Mbit/s"),
    "outage_1": ("bler", "First-round BLER"),
}
_LISTED = ("rate", "rate_index", "ltat", "throughput_mbps", "outage", "outage_1", "mean_rounds")
# Words for more statuses than exist mean a foreign table, which must not fill the page.
_MAX_STATUSES = 12


def sweep_report(rows: Rows, path: Path, axes: Sequence[str] = ()) -> Report:
    record, status, chosen = Record.of(path), rows.words("status"), rows.has("binding")
    model, scenario = Model.of(rows, record), rows.scenario()
    rows = replace(rows, sampled=model.sampled)
    results = ["ltat", "rate", "outage"] if chosen else ["outage", "ltat", "rate"]
    shows_rate = chosen and rows.has("rate")
    if not chosen and rows.has("rate"):
        given = "rate_index" if rows.has("rate_index") else "rate"
        rate = Column.of(given, rows.numbers(given))
        scenario[given] = rate.summary()
        # Rates from an earlier optimisation follow from the other fields, and are no axis.
        inputs = rows.varying
        if combined([*inputs, rate], len(rows)).max() > combined(inputs, len(rows)).max():
            rows = replace(rows, fields={**rows.fields, given: rate})
        else:
            shows_rate = len(rate) > 1
    results = [name for name in results if name != "rate" or shows_rate]
    results += ["throughput_mbps"] * rows.has_mbps + ["outage_1"] * rows.has("outage_1")

    names = Names.of(rows)
    layout = lay_out(rows, rows.varying, axes, sites=names.are_sites)
    plots = SweepPlots(rows, layout, status, names)
    charts = list(_charts(plots, results))
    if len(rows) > 1 and (names.are_sites or not plots.layout.series):
        by = "throughput_mbps" if chosen and rows.has_mbps else results[0]
        charts.insert(len(charts) * bool(axes), Ranking(names, by, status).chart())

    found = SweepFinding(rows, names, status, model)
    finding, notes = (
        found.of_best_rates() if chosen else found.of_given_rates(),
        [*found.cautions()],
    )
    if plots.layout.scope.startswith("Shows"):
        notes.append(
            f"There are too many curves for one plot. {plots.layout.scope} A field's flag, such "
            "as --m 2, picks another slice, and --axes other axes."
        )
    part = f" of {len(rows.table):,}" if len(rows) < len(rows.table) else ""
    limits = limits_text(rows.limits)
    return Report(
        title=path.name,
        summary=f"{'Best rates' if chosen else 'Outage at given rates'}: "
        f"{counted(len(rows), 'scenario')}{part}.",
        finding=finding,
        notes=notes,
        conditions=sentences(
            [*_doubts(status), conditions_text(limits, record.rate_set, model.text)]
        ),
        scenario=scenario | {"modem": model.text} | record.facts(),
        charts=charts,
        listings=[
            rows.listing("Rows", (*_LISTED, "status")),
            _status_counts(rows, status),
        ],
        assumptions=model.assumptions,
    )


def _charts(plots: SweepPlots, names: Sequence[str]) -> Iterator[Chart]:
    rows, layout = plots.rows, plots.layout
    if len(rows) == 1:
        if rows.has("outage_1") and rows.numbers("outage_1")[0] > 0:
            yield Chart("outage", "Outage after each round", plots.by_round, plots.of_the_row)
        return
    for name in names:
        draw = partial(plots.against_axis, name)
        yield Chart(*_PLOTS[name], draw, layout.scope, _left_out(plots, name))
    if not layout.series and len(rows.fields.get("outage_target", ())) > MAX_TARGETS:
        caption = "Rows on or below the line meet their target."
        yield Chart("target", "Outage against its target", plots.against_target, "", caption)
    if plane := layout.plane:
        scope = f"Shows the slice {plane.fixed}." if plane.fixed else ""
        if max(len(column.take(plane.rows)) for column in (layout.x, plane.y)) > MAX_CELLS:
            scope = f"{scope} Shows {MAX_CELLS} evenly spaced values of a longer axis.".strip()
        for name in filter(list(_PLOTS)[:3].__contains__, names):
            values = rows.numbers(name)[plane.rows]
            drawable = values > 0 if name == "outage" else np.isfinite(values)
            if drawable.any():
                caption = "" if drawable.all() else "Grey cells have no value on this scale."
                draw, title = partial(plots.heat_map, name, plane), _PLOTS[name][1]
                yield Chart(f"{name}-map", f"{title}, over two axes", draw, scope, caption)


def _left_out(plots: SweepPlots, name: str) -> str:
    """Words for the rows of a plot that have no place on it."""
    shown = [series.rows for series in plots.layout.series]
    values = plots.rows.numbers(name)[np.concatenate(shown) if shown else slice(None)]
    reasons = {"without a value (no rate, or failed)": int(np.isnan(values).sum())}
    if name == "outage":
        low = (
            f"below {MIN_SAMPLED:g}"
            if plots.rows.sampled
            else "at or below 0, off the logarithmic scale"
        )
        reasons[low] = int((values <= 0).sum())
    parts = [f"{counted(count, 'row')} {why}" for why, count in reasons.items() if count]
    return f"Not drawn: {'; '.join(parts)}." if parts else ""


def _doubts(status: Column) -> Iterator[str]:
    """What every plot must carry when it is saved alone."""
    counts = dict(zip(status.levels, np.bincount(status.codes).tolist(), strict=True))
    total = counted(len(status.codes), "row")
    if count := counts.get(Status.INFEASIBLE):
        yield f"{count:,} of {total} {'has' if count == 1 else 'have'} no rate."
    for one in (Status.FAILED, Status.INACCURATE):
        if count := counts.get(one):
            yield f"{count:,} of {total} {one}."
    if Status.APPROXIMATE in counts:
        yield "Has approximate values."


def _status_counts(rows: Rows, status: Column) -> Listing:
    counts, lines = np.bincount(status.codes), []
    for code in np.argsort(-counts, kind="stable")[:_MAX_STATUSES]:
        first = rows.take(np.argmax(status.codes == code, keepdims=True))
        message = first.words("message").levels[0] if rows.has("message") else ""
        share = f"{100 * counts[code] / len(rows):.4g}%"
        lines.append([status.text(code), f"{counts[code]:,}", share, message])
    return Listing("Counts by status", ["status", "rows", "share", "first message"], lines)
