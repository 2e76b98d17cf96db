"""The report of a search: its progress, the best power profile and the Pareto front."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from harqopt._arrays import FloatArray, IntArray
from harqopt._text import counted
from harqopt.results.report.column import Column, combined, values_text
from harqopt.results.report.layout import MAX_CURVES, spread
from harqopt.results.report.page import Report
from harqopt.results.report.record import Model, Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import FAINT, INK, Chart, curve, dots, label, log_ticks, log_y
from harqopt.results.report.wording import conditions_text, extent, limits_text, probability
from harqopt.results.search.reading import SearchResult
from harqopt.results.search.trials import Objective
from harqopt.scenarios.fields import FIELDS, POWER_FIELDS
from harqopt.scenarios.result_tables import SEARCH

_LISTED = (
    *("rate", "rate_index", "ltat", "throughput_mbps", "outage", "outage_1"),
    *("mean_rounds", "mean_power", "energy_efficiency"),
)
_WORDS = {one: one.replace("_", " ") for one in Objective} | {Objective.LTAT: "throughput"}


@dataclass(frozen=True, eq=False)
class GridPointRows:
    """A point of the study's grid, and its feasible rows, the best in the first objective first."""

    number: int
    label: str | None
    best: IntArray


def search_report(search: SearchResult, rows: Rows, path: Path) -> Report:
    """`rows` has the best trials or, at a point with none, what else is known of it."""
    rows.require(SEARCH)
    number, first = rows.numbers("search_point").astype(np.int64), search.objectives[0]
    feasible = np.isin(number, search.best["search_point"])
    numbers, starts = np.unique(number, return_index=True)
    grid = _grid_fields(rows, number)
    order = np.argsort(-first.sign * rows.numbers(first), kind="stable")
    points = [
        GridPointRows(n, values_text(grid, start) or None, order[((number == n) & feasible)[order]])
        for n, start in zip(numbers.tolist(), starts.tolist(), strict=True)
    ]
    solved = [point for point in points if len(point.best)]
    shown = [solved[at] for at in spread(len(solved), MAX_CURVES)]
    scope = (
        f"Shows {len(shown)} of {len(points):,} grid points." if len(shown) < len(points) else ""
    )
    notes = [str(note) for note in search.notes if note.warns]
    if missed := len(points) - len(solved):
        where = f" at {missed:,} of {len(points):,} grid points" if solved else ""
        notes.append(f"No feasible point was found{where}.")
    doubts = set(rows.words("status").levels) & {"failed", "inaccurate", "approximate"}
    notes += [f"Some rows have the status {status}." for status in sorted(doubts)]
    if solved:
        notes.append(
            "A search proves no optimum: if its progress has not levelled off, add trials."
        )
    notes += [f"{scope} A field's flag picks others."] * (len(shown) < len(solved))

    notes += [str(note) for note in search.notes if not note.warns]

    plots = _SearchPlots(search, rows, shown)
    charts = list(plots.charts(scope)) if shown else []
    if len(solved) > 1 and len(grid) == 1 and grid[0].is_scale and len(search.objectives) == 1:
        charts.append(Chart("best", "Best point along the grid", partial(plots.along, grid[0])))
    aim = " and ".join(objective.phrase for objective in search.objectives)
    record = Record.of(path)
    model = Model.of(rows, record)
    rows = replace(rows, sampled=model.sampled)
    return Report(
        title=path.name,
        summary=f"A search for the {aim}, at {counted(len(points), 'grid point')}.",
        finding=_finding(search, rows, solved),
        conditions=conditions_text(_limits(rows, record), record.rate_set, model.text),
        scenario=rows.scenario() | {"modem": model.text} | record.facts(),
        charts=charts,
        listings=[rows.listing("Best points", (*_LISTED, "status"))],
        notes=notes,
        assumptions=model.assumptions,
    )


def _finding(search: SearchResult, rows: Rows, solved: Sequence[GridPointRows]) -> list[str]:
    if not solved:
        return ["No trial met every limit.", "Widen the ranges, loosen a limit or add trials."]
    first, best = search.objectives[0], np.array([point.best[0] for point in solved])
    values = rows.numbers(first)[best]
    unit = " bit/s/Hz" * (first is Objective.LTAT)
    found = f"The best {_WORDS[first]} found is {extent(values)}{unit}"
    found += f" over {len(solved):,} grid points" * (len(solved) > 1)
    if rows.has("search_start") and (start := extent(rows.numbers("search_start")[best])):
        found += f", against {start} at the start"
    if len(search.objectives) > 1:
        second, ends = search.objectives[1], np.array([point.best[-1] for point in solved])
        then = (
            f"Along the front, {_WORDS[second]} goes from {extent(rows.numbers(second)[best])} to "
            f"{extent(rows.numbers(second)[ends])}, where {_WORDS[first]} is "
            f"{extent(rows.numbers(first)[ends])}."
        )
    else:
        outage = probability(rows.numbers("outage")[best].max(), sampled=rows.sampled)
        then = (
            f"That is at a rate of {extent(rows.numbers('rate')[best])} bit/s/Hz, with an outage "
            f"of {'up to ' * (len(best) > 1)}{outage} and a first-round BLER of "
            f"{extent(rows.numbers('outage_1')[best])}."
        )
    return [f"{found}.", then]


def _limits(rows: Rows, record: Record) -> str:
    """Those of the fields, and those of the study that the file records."""
    bounds = [
        f"{name} {sign} {value}"
        for kind, sign in (("limits", "≤"), ("floors", "≥"))
        for name, value in record.under(f"search.{kind}").items()
    ]
    unknown = [] if record.lines else ["any of [search], which only Parquet and xlsx record"]
    return ", ".join(filter(None, [limits_text(rows.limits), *bounds, *unknown]))


def _grid_fields(rows: Rows, number: IntArray) -> list[Column]:
    """The first fields that tell the grid points apart; those that a search chose come last."""
    point = Column.of("search_point", number)
    found: list[Column] = []
    for column in rows.varying:
        steady = combined([point, column], len(rows)).max() < len(point)
        if (
            steady
            and combined([*found, column], len(rows)).max() > combined(found, len(rows)).max()
        ):
            found.append(column)
    return found


@dataclass(frozen=True, eq=False)
class _SearchPlots:
    search: SearchResult
    rows: Rows
    shown: Sequence[GridPointRows]

    def charts(self, scope: str) -> Iterator[Chart]:
        objectives = self.search.objectives
        if len(objectives) == 2:
            yield Chart("front", "Pareto front", self.front, scope)
        if any(name in self.rows.fields for name in POWER_FIELDS):
            caption = "Offsets from snr_db. The relay never sends the first round."
            relayed = "relay_power_db" in self.rows.fields
            yield Chart("power", "Best power profile", self.power, scope, caption * relayed)
        for objective in objectives:
            name = "progress" if objective is objectives[0] else f"progress-{objective}"
            yield Chart(
                name, f"Progress: {objective.phrase}", partial(self.progress, objective), scope
            )

    def front(self, axes: Axes) -> None:
        y, x = self.search.objectives
        if (trials := self._trials()) is not None:
            dots(axes, _array(trials[x]), _array(trials[y]), color=FAINT, label="feasible trials")
        for number, point in enumerate(self.shown):
            across, up = (self.rows.numbers(name)[point.best] for name in (x, y))
            curve(axes, across, up, number, label=point.label or "front")
        _label_y(axes, y)
        axes.set_xlabel(label(x))
        if x is Objective.OUTAGE:
            axes.set_xscale("log")
            log_ticks(axes.xaxis)

    def power(self, axes: Axes) -> None:
        senders = [name for name in POWER_FIELDS if name in self.rows.fields]
        profiles = {point.label: point.best[0] for point in self.shown}
        is_front = len(self.search.objectives) > 1
        if is_front and len(self.shown) == 1 and len(best := self.shown[0].best) > 1:
            profiles = {
                o.phrase: row for o, row in zip(self.search.objectives, best[[0, -1]], strict=True)
            }
        for name in senders:
            sender, relay = name.split("_")[0], name == "relay_power_db"
            style = {"linestyle": "--", "markerfacecolor": "white"} if relay else {}
            for number, (text, row) in enumerate(profiles.items()):
                power_db = self._profile(name, row)
                rounds = np.arange(1.0, len(power_db) + 1)
                if len(profiles) == 1:
                    number, text = int(relay), sender
                elif name != senders[0]:
                    text = None
                curve(axes, rounds[relay:], power_db[relay:], number, label=text, **style)
        if len(profiles) > 1 and len(senders) > 1:
            axes.plot([], [], "-", color=INK, label="source")
            axes.plot([], [], "--", color=INK, label="relay")
        axes.axhline(0, color=FAINT, linewidth=1, zorder=1)
        axes.set(xlabel="Round", ylabel="Power offset (dB)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    def progress(self, objective: Objective, axes: Axes) -> None:
        if (trials := self._trials()) is not None:
            values = _array(trials["trial"]), _array(trials[objective])
            dots(axes, *values, color=FAINT, label="feasible trials")
        for number, point in enumerate(self.shown):
            steps = self.search.progress[self.search.progress["search_point"] == point.number]
            values = _array(steps["trial"]), _array(steps[objective])
            text = point.label or "best so far"
            curve(axes, *values, number, drawstyle="steps-post", label=text)
        _label_y(axes, objective)
        axes.set_xlabel("Trial")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    def along(self, x: Column, axes: Axes) -> None:
        """The objective over a study's one axis, beside where the search began."""
        objective, order = self.search.objectives[0], np.argsort(x.codes)
        for number, (name, text) in enumerate({objective: "best", "search_start": "start"}.items()):
            if self.rows.has(name):
                curve(
                    axes,
                    x.levels[x.codes[order]],
                    self.rows.numbers(name)[order],
                    number,
                    label=text,
                )
        _label_y(axes, objective)
        axes.set_xlabel(label(x.name))

    def _trials(self) -> pd.DataFrame | None:
        """The feasible trials, if a journal has them and one grid point is shown."""
        if (trials := self.search.trials) is None or len(self.shown) > 1:
            return None
        return trials[trials["feasible"] & (trials["search_point"] == self.shown[0].number)]

    def _profile(self, name: str, row: int) -> FloatArray:
        """The power of each round that a row sends; a single value holds in all."""
        rounds = (
            self.rows.numbers("rounds")[row]
            if self.rows.has("rounds")
            else FIELDS["rounds"].default
        )
        given = np.atleast_1d(self.rows.numbers(name)[row])
        return np.resize(given[~np.isnan(given)], int(rounds or 0))


def _label_y(axes: Axes, objective: Objective) -> None:
    axes.set_ylabel(label(objective))
    if objective is Objective.OUTAGE:
        log_y(axes)


def _array(column: "pd.Series[float]") -> FloatArray:
    return np.asarray(column, dtype=float)
