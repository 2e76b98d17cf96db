"""The page of a table from `optimize` or `outage`.

This module decides which results to plot, and puts the page together. `layout` chooses the axes,
`plots` and `ranking` draw the plots, and `finding` writes the opening sentences, with the
`effects` of the fields. A site list that was run under several `cases` gets their `comparison`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from harqopt._text import counted
from harqopt.results.columns import Status
from harqopt.results.report.column import Column, combined
from harqopt.results.report.layout import Layout, Plane, lay_out
from harqopt.results.report.model import Model
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.pages.sweep.cases import Cases
from harqopt.results.report.pages.sweep.comparison import Comparison
from harqopt.results.report.pages.sweep.finding import SweepFinding
from harqopt.results.report.pages.sweep.plots import MAX_CELLS, MAX_TARGETS, SweepPlots
from harqopt.results.report.pages.sweep.ranking import Names, Ranking
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import Chart
from harqopt.results.report.wording import conditions_text, limits_text, sentences
from harqopt.scenarios.result_columns import LAYERS_USED, MEETS_LIMITS

# These are the name and the title of each result's plot. The rate set gives the index its title.
_PLOTS = {
    "rate": ("rate", "Rate"),
    "rate_index": ("mcs", ""),
    LAYERS_USED: ("layers", "Rank"),
    "ltat": ("ltat", "Throughput"),
    "outage": ("outage", "Residual BLER"),
    "throughput_mbps": ("mbps", "Throughput in Mbit/s"),
    "outage_1": ("bler", "First-round BLER"),
}
# These results have a heat map too.
_MAPPED = ("rate", LAYERS_USED, "ltat", "outage")
# The page lists these columns.
_LISTED = (
    "rate",
    "rate_index",
    LAYERS_USED,
    "ltat",
    "throughput_mbps",
    "outage",
    "outage_1",
    "mean_rounds",
    MEETS_LIMITS,
)
# At most this many statuses are counted. Only an edited table has more, and might fill the page.
_MAX_STATUSES = 12


def sweep_report(rows: Rows, path: Path, axes: Sequence[str] = ()) -> Report:
    """The page of the table in `rows`, which was read from `path`. `axes` is from `--axes`."""
    record = Record.of(path)
    status = rows.words("status")
    model = Model.of(rows, record)
    scenario = rows.scenario()
    rows = replace(rows, sampled=model.sampled, resolved=model.resolved)

    # Only `optimize` writes the column binding. The rates of `outage` are given.
    is_optimized = rows.has("binding")
    plots_rate = is_optimized and rows.has("rate")
    if not is_optimized and rows.has("rate"):
        rate_name = "rate_index" if rows.has("rate_index") else "rate"
        rate = Column.of(rate_name, rows.numbers(rate_name))
        scenario[rate_name] = rate.summary()
        if _varies_independently(rate, rows):
            rows = replace(rows, fields={**rows.fields, rate_name: rate})
        else:
            plots_rate = len(rate) > 1
    results = _plotted_results(rows, is_optimized=is_optimized, plots_rate=plots_rate)

    names = Names.of(rows)
    cases = Cases.of(rows, names.column)
    names = replace(names, cases=cases)
    layout = _layout(names, axes)
    charts = list(_charts(SweepPlots(rows, layout, status, names), results))
    finding = SweepFinding(rows, names, status, model)
    opening = finding.of_best_rates() if is_optimized else finding.of_given_rates()
    listings = [rows.listing("Rows", (*_LISTED, "status")), _status_counts(rows, status)]

    ranked_by = "throughput_mbps" if is_optimized and rows.has_mbps else results[0]
    # The chart of the sites is the main one, unless the user has asked for axes.
    position = len(charts) if axes else 0
    if cases and cases.are_few:
        # A site without a carrier has no Mbit/s, and would count as if it carried nothing.
        has_gaps = is_optimized and np.isnan(rows.numbers(ranked_by)).any()
        comparison = Comparison(names, cases, "ltat" if has_gaps else ranked_by)
        charts.insert(position, comparison.chart())
        if is_optimized:
            opening = [*finding.of_rounds(), *comparison.finding()]
        else:
            opening = [*comparison.finding(), *finding.of_misses()]
        listings = [*comparison.listings(), *listings]
    elif len(rows) > 1 and (names.are_sites or not layout.series):
        charts.insert(position, Ranking(names, ranked_by, status).chart())

    notes = list(finding.cautions())
    if layout.omits_curves:
        notes.append(
            f"There are too many curves for one plot. {layout.scope} A field's flag, such "
            "as --m 2, picks another slice, and --axes other axes."
        )
    conditions = conditions_text(
        limits_text(rows.limits), record.rate_set, model.text, model.channel
    )
    return Report(
        title="Best rates and their throughput" if is_optimized else "Residual BLER at given rates",
        summary=_summary(rows, is_optimized=is_optimized),
        finding=opening,
        notes=notes,
        conditions=sentences([*_status_warnings(status), conditions]),
        scenario=model.added_to(scenario) | record.facts(),
        charts=charts,
        listings=listings,
        assumptions=model.assumptions,
    )


def _layout(names: Names, axes: Sequence[str]) -> Layout:
    """How the rows are plotted. Unless `axes` asks for it, no curve joins the sites of cases."""
    rows, cases = names.rows, names.cases
    if cases is None or axes:
        return lay_out(rows, rows.varying, axes, sites=names.are_sites)
    if not cases.are_few:
        # Each curve follows one site through the cases.
        x = max(
            cases.fields, key=lambda field: (field.name == "snr_db", field.is_scale, len(field))
        )
        return lay_out(rows, [*cases.fields, cases.sites], [x.name])
    own_fields = [field for field in rows.varying if field not in cases.fields]
    scales = [field for field in own_fields if field.is_scale] or [cases.sites]
    x = max(scales, key=lambda field: (field.name == "snr_db", len(field)))
    return Layout(x, scope="Each point is a site in one case.")


def _varies_independently(rate: Column, rows: Rows) -> bool:
    """Whether rows with equal fields have different rates, so that the rate is one more input.

    Rates from an earlier optimisation follow from the fields, and are plotted as a result.
    """
    with_rate = combined([*rows.varying, rate], len(rows))
    without_rate = combined(rows.varying, len(rows))
    return bool(with_rate.max() > without_rate.max())


def _plotted_results(rows: Rows, *, is_optimized: bool, plots_rate: bool) -> list[str]:
    """The result columns that get a plot, the main one first."""
    results = ["ltat", "rate", "outage"] if is_optimized else ["outage", "ltat", "rate"]
    if not plots_rate:
        results.remove("rate")
    if is_optimized and rows.has("rate_index"):
        results.insert(1, "rate_index")
    if rows.has(LAYERS_USED) and rows.has("max_layers"):
        results.append(LAYERS_USED)
    if rows.has_mbps:
        results.append("throughput_mbps")
    if rows.has("outage_1"):
        results.append("outage_1")
    return results


def _summary(rows: Rows, *, is_optimized: bool) -> str:
    subject = "Best rates" if is_optimized else "Given rates"
    scenarios = counted(len(rows), "scenario")
    if len(rows) < len(rows.table):
        scenarios += f" of {len(rows.table):,}"
    return f"{subject}: {scenarios}."


def _charts(plots: SweepPlots, results: Sequence[str]) -> Iterator[Chart]:
    """The plots of `results` along the main axis, and then the heat maps."""
    rows, layout = plots.rows, plots.layout
    if len(rows) == 1:
        if rows.has("outage_1") and rows.numbers("outage_1")[0] > 0:
            yield Chart("outage", "BLER after each round", plots.by_round, _single_scope(rows))
        return
    for result in results:
        name, title = _PLOTS[result]
        if result == "rate_index":
            title = f"Best {rows.index_name}"
        if result == "rate" and (rows.layers > 1).any():
            title += " of one layer"
        draw = partial(plots.against_axis, result)
        yield Chart(name, title, draw, layout.scope, _left_out(plots, result))
    if not layout.series and len(rows.fields.get("outage_target", ())) > MAX_TARGETS:
        caption = "Rows on or below the line meet their target."
        yield Chart("target", "Residual BLER against its target", plots.against_target, "", caption)
    if layout.plane:
        yield from _heat_maps(plots, layout.plane, results)


def _single_scope(rows: Rows) -> str:
    """What a single scenario sends and carries."""
    names = filter(rows.has, ("snr_db", "report_snr_db", "rate_index", "rate", LAYERS_USED, "ltat"))
    values = ", ".join(f"{name} = {rows.numbers(name)[0]:.7g}" for name in names)
    return f"At {values}."


def _heat_maps(plots: SweepPlots, plane: Plane, results: Sequence[str]) -> Iterator[Chart]:
    scope = []
    if plane.fixed:
        scope.append(f"Shows the slice {plane.fixed}.")
    if any(len(column.take(plane.rows)) > MAX_CELLS for column in (plots.layout.x, plane.y)):
        scope.append(f"Shows {MAX_CELLS} evenly spaced values of a longer axis.")
    for result in results:
        if result not in _MAPPED:
            continue
        values = plots.rows.numbers(result)[plane.rows]
        drawable = values > 0 if result == "outage" else np.isfinite(values)
        if drawable.any():
            _, title = _PLOTS[result]
            draw = partial(plots.heat_map, result, plane)
            caption = "" if drawable.all() else "Grey cells have no value on this scale."
            yield Chart(f"{result}-map", f"{title}, over two axes", draw, sentences(scope), caption)


def _left_out(plots: SweepPlots, result: str) -> str:
    """A sentence on the rows of a plot that have no place on it, if there are any."""
    values = plots.values(result)[plots.shown_rows]
    counts = {"without a value (no rate, or failed)": int(np.isnan(values).sum())}
    if result == "outage":
        if plots.rows.sampled:
            too_low = f"below {plots.rows.resolved:g}"
        else:
            too_low = "at or below 0, off the logarithmic scale"
        counts[too_low] = int((values <= 0).sum())
    parts = [f"{counted(count, 'row')} {why}" for why, count in counts.items() if count]
    return f"Not drawn: {'; '.join(parts)}." if parts else ""


def _status_warnings(status: Column) -> Iterator[str]:
    """What every plot must say of the rows' statuses when it is saved alone."""
    counts = dict(zip(status.levels, np.bincount(status.codes).tolist(), strict=True))
    total = counted(len(status.codes), "row")
    if count := counts.get(Status.INFEASIBLE):
        yield f"{count:,} of {total} {'has' if count == 1 else 'have'} no rate."
    for unreliable in (Status.FAILED, Status.INACCURATE):
        if count := counts.get(unreliable):
            yield f"{count:,} of {total} {unreliable}."
    if Status.APPROXIMATE in counts:
        yield "Has approximate values."


def _status_counts(rows: Rows, status: Column) -> Listing:
    """How many rows have each status, the most common first."""
    counts = np.bincount(status.codes)
    lines = []
    for code in np.argsort(-counts, kind="stable")[:_MAX_STATUSES]:
        share = f"{100 * counts[code] / len(rows):.4g}%"
        message = rows.first_message(status.codes == code)
        lines.append([status.text(code), f"{counts[code]:,}", share, message])
    return Listing("Counts by status", ["status", "rows", "share", "first message"], lines)
