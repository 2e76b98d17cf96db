"""The page of `harqopt budget`: the SNR that each demand needs, and the margin that a site has.

A site list opens with its ranking, which `margins` draws and words. A grid opens with the required
SNR against its axes, which `layout` chooses as it does for a sweep.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from harqopt.results.report.column import Column
from harqopt.results.report.layout import Layout, lay_out
from harqopt.results.report.marks import limit_lines
from harqopt.results.report.model import Model
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.pages.planning.by_case import by_case
from harqopt.results.report.pages.planning.demand import demand_text
from harqopt.results.report.pages.planning.margins import Margins, decibels
from harqopt.results.report.pages.planning.sites import Sites
from harqopt.results.report.pages.sweep.plots import SweepPlots
from harqopt.results.report.record import Record
from harqopt.results.report.rows import MAX_ROWS, Rows
from harqopt.results.report.style import Chart
from harqopt.results.report.wording import (
    conditions_text,
    extent,
    limits_text,
    sentences,
)
from harqopt.scenarios.result_columns import REQUIRED_SNR, SNR_MARGIN


def budget_report(rows: Rows, path: Path, axes: Sequence[str] = ()) -> Report:
    """The page of the table in `rows`, which was read from `path`. `axes` is from `--axes`."""
    rows = _with_given_rate(rows)
    page_of = partial(_page, path=path, record=Record.of(path), axes=axes)
    return page_of(rows) if axes else by_case(rows, page_of)


def _page(rows: Rows, path: Path, record: Record, axes: Sequence[str]) -> Report:
    model = Model.of(rows, record)
    sites = Sites.of(rows)
    margins = Margins(sites)
    # The required SNR does not depend on the SNR that there is, so that is none of its axes.
    inputs = [column for column in rows.varying if column.name != "snr_db"]
    layout = lay_out(rows, inputs, axes, sites=sites.have_names)

    notes = list(sites.cautions(model))
    if layout.omits_curves:
        notes.append(
            f"There are too many curves for one plot. {layout.scope} A field's flag, such "
            "as --m 2, picks another slice, and --axes other axes."
        )
    limits = limits_text(rows.limits)
    conditions = [
        *sites.unreliable_counts(),
        f"Demand: {_demand(rows)}." if _demand(rows) else "",
        conditions_text(limits, record.rate_set, model.text, model.channel),
    ]
    return Report(
        title="Link budget",
        summary=sites.summary("The SNR that a demand needs"),
        finding=list(_finding(margins)),
        notes=notes,
        conditions=sentences(conditions),
        scenario=model.added_to(rows.scenario()) | record.facts(),
        charts=_charts(margins, layout, axes),
        listings=[_listing(margins), *sites.messages()],
        assumptions=model.assumptions,
    )


def _with_given_rate(rows: Rows) -> Rows:
    """`rows` with the rate among their fields, if it was given and so is part of the demand."""
    name = "rate_index" if rows.has("rate_index") else "rate"
    # Only a budget that chooses the rates writes the column binding.
    if rows.has("binding") or not rows.has(name):
        return rows
    return replace(rows, fields={**rows.fields, name: Column.of(name, rows.numbers(name))})


def _demand(rows: Rows, row: int | None = None) -> str:
    """The demand of one row or of all, which may be a given rate."""
    at = slice(None) if row is None else slice(row, row + 1)
    rate = ""
    if "rate_index" in rows.fields:
        rate = f"{rows.index_name} {extent(rows.numbers('rate_index')[at])}"
    elif "rate" in rows.fields:
        rate = f"a rate of {extent(rows.numbers('rate')[at], 7)} bit/s/Hz"
    return " at ".join(filter(None, (demand_text(rows, row), rate)))


def _finding(margins: Margins) -> Iterator[str]:
    sites = margins.sites
    if len(sites) == 1:
        yield from _single_finding(margins)
        return
    if margins.are_known:
        yield from margins.finding()
    else:
        yield _required_range(margins)
    infeasible = np.flatnonzero(margins.is_infeasible)
    if len(infeasible):
        yield (f"No SNR meets the demand at {sites.named(infeasible)}. The messages below say why.")


def _single_finding(margins: Margins) -> Iterator[str]:
    """The SNR that the only row needs, and how it stands."""
    sites = margins.sites
    demand = _demand(sites.rows, 0)
    subject = f"{sites.name(0)}'s demand" if sites.have_names else "The demand"
    if demand:
        subject += f" ({demand})"
    if np.isnan(margins.required_db[0]):
        yield f"{subject} {'is met at no SNR' if margins.is_infeasible[0] else 'has no answer'}."
        yield sites.rows.first_message(np.ones(1, dtype=bool))
        return
    yield f"{subject} is met from an SNR of {decibels(margins.required_db[0])} dB on."
    margin_db = margins.margin_db[0]
    if margins.meets[0]:
        yield f"The link has {decibels(margin_db)} dB to spare."
    elif margins.lacks_snr[0]:
        yield f"The link falls short by {decibels(-margin_db)} dB."
    elif margins.is_too_near[0]:
        yield "The link's own SNR is too near to that to call."


def _required_range(margins: Margins) -> str:
    """A sentence on the least and the most SNR that a row needs."""
    sites, required_db = margins.sites, margins.required_db
    if np.isnan(required_db).all():
        return f"None of the {len(sites):,} {sites.noun}s has a required SNR."
    least, most = int(np.nanargmin(required_db)), int(np.nanargmax(required_db))
    low, high = decibels(required_db[least]), decibels(required_db[most])
    if low == high:
        return f"The demand needs an SNR of {high} dB."
    return (
        f"The demand needs an SNR from {low} dB at {sites.name(least)} "
        f"to {high} dB at {sites.name(most)}."
    )


def _charts(margins: Margins, layout: Layout, axes: Sequence[str]) -> list[Chart]:
    """The main chart first: the ranking of a site list, or the curves of a grid."""
    sites, rows = margins.sites, margins.sites.rows
    if np.isnan(margins.required_db).all():
        return []
    if len(sites) == 1:
        return [margins.chart()]

    charts = []
    whole = lay_out(rows, rows.varying, axes, sites=sites.have_names)
    if margins.are_known:
        charts.append(_along_axis(sites, whole, SNR_MARGIN, "margin", "SNR margin"))
    if axes or any(column.name != "snr_db" for column in rows.varying):
        charts.append(_along_axis(sites, layout, REQUIRED_SNR, "required", "Required SNR"))
    if (plane := layout.plane) and np.isfinite(margins.required_db[plane.rows]).any():
        plots = SweepPlots(rows, layout, sites.status, sites.names)
        scope = f"Shows the slice {plane.fixed}." if plane.fixed else ""
        heat_map = partial(plots.heat_map, REQUIRED_SNR, plane)
        charts.append(Chart("required-map", "Required SNR, over two axes", heat_map, scope))

    is_list = sites.have_names or not whole.series or not charts
    if is_list and not axes:
        charts.insert(0, margins.chart())
    elif is_list or margins.are_known:
        charts.append(margins.chart())
    return charts


def _along_axis(sites: Sites, layout: Layout, column: str, name: str, title: str) -> Chart:
    """The chart of the result `column` against the main axis of `layout`."""
    plots = SweepPlots(sites.rows, layout, sites.status, sites.names)
    missing = int(np.isnan(sites.rows.numbers(column)[plots.shown_rows]).sum())
    caption = f"Not drawn: {missing:,} without a value." if missing else ""

    def draw(axes: Axes) -> None:
        if column == SNR_MARGIN:
            limit_lines(axes, np.zeros(1), "no margin")
        # This comes last, since it places the sites' names by the final range of the axes.
        plots.against_axis(column, axes, from_zero=False)

    return Chart(name, title, draw, layout.scope, caption)


def _listing(margins: Margins) -> Listing:
    """The rows from the worst on. Those without a required SNR have their messages listed."""
    sites, rows = margins.sites, margins.sites.rows
    at = margins.worst_first(np.ones(len(sites), dtype=bool))
    has_answer = ~np.isnan(margins.required_db[at])
    if has_answer.any():
        at = at[has_answer]
    shown = at[:MAX_ROWS]
    columns = {
        "Demand": [_demand(rows, row) for row in shown],
        "SNR (dB)": [decibels(value) for value in sites.optional("snr_db")[shown]],
        "Required (dB)": [decibels(value) for value in margins.required_db[shown]],
        "Margin (dB)": [decibels(value, signed=True) for value in margins.margin_db[shown]],
        **(sites.rate_cells(shown) if rows.has("binding") else {}),
        "Verdict": [margins.verdict(row) for row in shown],
    }
    title = "From the least margin on" if margins.are_known else "From the highest SNR down"
    return sites.listing(title, at, columns)
