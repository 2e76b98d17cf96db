"""The page of `harqopt search`: the best point found, and how far it can be trusted.

A study runs one search at each point of its grid. This module groups the best trials by grid point
and words the finding, and `plots` draws the front, the power profile and the progress.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from harqopt._arrays import IntArray
from harqopt._text import counted
from harqopt.results.report.column import Column, combined, values_text
from harqopt.results.report.layout import MAX_CURVES, evenly_spaced
from harqopt.results.report.model import Model
from harqopt.results.report.page import Report
from harqopt.results.report.pages.search.chosen import (
    aim_words,
    chosen_text,
    objective_words,
    searched_fields,
)
from harqopt.results.report.pages.search.plots import GridPointRows, SearchPlots
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import Chart
from harqopt.results.report.wording import (
    conditions_text,
    extent,
    limits_text,
    probability,
    sentences,
)
from harqopt.results.search.reading import SearchResult
from harqopt.results.search.trials import Objective
from harqopt.scenarios.fields import POWER_FIELDS
from harqopt.scenarios.result_columns import LAYERS_USED
from harqopt.scenarios.result_tables import SEARCH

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
)
# It lists these too where they say something new: if they are objectives, or powers are set.
_LISTED_WITH_POWERS = ("mean_power", "energy_efficiency")


def search_report(search: SearchResult, rows: Rows, path: Path) -> Report:
    """The page of `search`, which was read from `path`.

    `rows` has the best trials or, at a grid point with none, what else is known of it.
    """
    rows.require(SEARCH)
    point_of_row = rows.numbers("search_point").astype(np.int64)
    grid = _grid_fields(rows, point_of_row)
    points = _grid_points(search, rows, point_of_row, grid)
    solved = [point for point in points if len(point.best)]
    shown = [solved[at] for at in evenly_spaced(len(solved), MAX_CURVES)]
    scope = ""
    if len(shown) < len(points):
        scope = f"Shows {len(shown)} of {len(points):,} grid points."

    notes = [str(note) for note in search.notes if note.warns]
    notes += _cautions(rows, len(solved), len(points))
    if len(shown) < len(solved):
        notes.append(f"{scope} A field's flag picks others.")
    notes += [str(note) for note in search.notes if not note.warns]

    plots = SearchPlots(search, rows, shown)
    charts = list(plots.charts(scope)) if shown else []
    has_one_axis = len(grid) == 1 and grid[0].is_scale
    if len(solved) > 1 and has_one_axis and len(search.objectives) == 1:
        charts.append(Chart("best", "Best point along the grid", partial(plots.along, grid[0])))

    aim = " and ".join(map(aim_words, search.objectives))
    record = Record.of(path)
    model = Model.of(rows, record)
    rows = replace(rows, sampled=model.sampled, resolved=model.resolved)
    return Report(
        title="Design search",
        summary=f"A search for the {aim}, at {counted(len(points), 'grid point')}.",
        finding=_finding(search, rows, solved),
        conditions=search_conditions(rows, record, model),
        scenario=model.added_to(rows.scenario()) | record.facts(),
        charts=charts,
        listings=[rows.listing("Best points", _listed(search, rows))],
        notes=notes,
        assumptions=model.assumptions,
    )


def _listed(search: SearchResult, rows: Rows) -> list[str]:
    """The columns of the listing: what was chosen, and then its results."""
    has_powers = any(name in rows.fields for name in POWER_FIELDS)
    on_power = [name for name in _LISTED_WITH_POWERS if has_powers or name in search.objectives]
    return [*searched_fields(rows), *_LISTED, *on_power, "status"]


def _grid_fields(rows: Rows, point_of_row: IntArray) -> list[Column]:
    """The first fields that tell the grid points apart. Those that a search chose come last."""
    point = Column.of("search_point", point_of_row)

    def combinations(columns: Sequence[Column]) -> int:
        return int(combined(columns, len(rows)).max()) + 1

    fields: list[Column] = []
    for column in rows.varying:
        is_constant_at_each_point = combinations([point, column]) == len(point)
        if is_constant_at_each_point and combinations([*fields, column]) > combinations(fields):
            fields.append(column)
    return fields


def _grid_points(
    search: SearchResult, rows: Rows, point_of_row: IntArray, grid: Sequence[Column]
) -> list[GridPointRows]:
    """Every grid point in `rows`, labelled by its values of the fields `grid`."""
    objective = search.objectives[0]
    is_feasible = np.isin(point_of_row, search.best["search_point"])
    best_first = np.argsort(-objective.sign * rows.numbers(objective), kind="stable")
    numbers, first_rows = np.unique(point_of_row, return_index=True)
    points = []
    for number, first_row in zip(numbers.tolist(), first_rows.tolist(), strict=True):
        belongs = (point_of_row == number) & is_feasible
        label = values_text(grid, first_row) or None
        feasible_best_first = best_first[belongs[best_first]]
        points.append(GridPointRows(number, label, feasible_best_first))
    return points


def _cautions(rows: Rows, solved_count: int, point_count: int) -> list[str]:
    """Notes on unsolved grid points, on rows that are not exact, and on what a search proves."""
    notes = []
    if solved_count < point_count:
        unsolved = point_count - solved_count
        where = f" at {unsolved:,} of {point_count:,} grid points" if solved_count else ""
        notes.append(f"No feasible point was found{where}.")
    statuses = set(rows.words("status").levels)
    for status in ("approximate", "failed", "inaccurate"):
        if status in statuses:
            notes.append(f"Some rows have the status {status}.")
    if solved_count:
        notes.append(
            "A search proves no optimum: if its progress has not levelled off, add trials."
        )
    return notes


def _finding(search: SearchResult, rows: Rows, solved: Sequence[GridPointRows]) -> list[str]:
    """The best value of the first objective, what was chosen, and the front or else the rate."""
    if not solved:
        return ["No trial met every limit.", "Widen the ranges, loosen a limit or add trials."]

    def values(name: str, at: IntArray) -> str:
        return extent(rows.numbers(name)[at])

    first = search.objectives[0]
    best = np.array([point.best[0] for point in solved])
    unit = " bit/s/Hz" if first is Objective.LTAT else ""
    reached = rows.throughput_text(best) if first is Objective.LTAT else values(first, best)
    opening = f"The best {objective_words(first)} found is {reached}"
    if len(solved) > 1:
        opening += f" over {len(solved):,} grid points"
    start = values("search_start", best) if rows.has("search_start") else ""
    if start:
        opening += f", against {start}{unit} at the start"

    if len(search.objectives) > 1:
        second = search.objectives[1]
        best_in_second = np.array([point.best[-1] for point in solved])
        detail = (
            f"Along the front, {objective_words(second)} goes from {values(second, best)} to "
            f"{values(second, best_in_second)}, "
            f"where {objective_words(first)} is {values(first, best_in_second)}."
        )
    else:
        highest = rows.numbers("outage")[best].max()
        outage = probability(highest, sampled=rows.sampled, resolved=rows.resolved)
        if len(solved) > 1:
            outage = f"up to {outage}"
        rate = f"{values('rate', best)} bit/s/Hz"
        if (rows.layers[best] > 1).any():
            rate += f" on each of {extent(rows.layers[best])} layers"
        if rows.has("rate_index") and (index := values("rate_index", best)):
            rate += f" ({rows.index_name} {index})"
        detail = (
            f"That is at a rate of {rate}, with a residual BLER "
            f"of {outage} and a first-round BLER of {values('outage_1', best)}."
        )
        if first is not Objective.LTAT:
            detail += f" The link carries {rows.throughput_text(best)} there."
    chosen = chosen_text(rows, best)
    if not chosen:
        return [f"{opening}.", detail]
    subject = "The best points have" if len(solved) > 1 else "The best point has"
    return [f"{opening}.", f"{subject} {chosen}.", detail]


def search_conditions(rows: Rows, record: Record, model: Model) -> str:
    """The limits among the fields, those of the study that the file records, and the model."""
    parts = [limits_text(rows.limits)]
    parts += [f"{name} ≤ {value}" for name, value in record.under("search.limits").items()]
    parts += [f"{name} ≥ {value}" for name, value in record.under("search.floors").items()]
    limits = ", ".join(filter(None, parts))
    conditions = conditions_text(limits, record.rate_set, model.text, model.channel)
    if record.lines:
        return conditions
    unrecorded = "The study may set further limits, which only Parquet and xlsx record."
    return sentences([conditions, unrecorded])
