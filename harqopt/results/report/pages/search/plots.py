"""The plots of a search: its Pareto front, its best power profile and its progress.

`page` chooses the grid points to show, and each gets a curve of its own in every plot.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from harqopt._arrays import FloatArray, IntArray
from harqopt.results.report.column import Column
from harqopt.results.report.pages.search.chosen import aim_words, powers_by_round
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import FAINT, INK, Chart, curve, dots, label, log_ticks, log_y
from harqopt.results.search.reading import SearchResult
from harqopt.results.search.trials import Objective
from harqopt.scenarios.fields import POWER_FIELDS


@dataclass(frozen=True, eq=False)
class GridPointRows:
    """A point of the study's grid.

    Attributes:
        number: its `search_point`.
        label: the values that set it apart, or None if it is the only one.
        best: its feasible rows, from the best in the first objective to the worst. Under two
            objectives, these are its front.
    """

    number: int
    label: str | None
    best: IntArray


@dataclass(frozen=True, eq=False)
class SearchPlots:
    """Draws the plots of the grid points `shown`, whose best trials are in `rows`."""

    search: SearchResult
    rows: Rows
    shown: Sequence[GridPointRows]

    def charts(self, scope: str) -> Iterator[Chart]:
        """The charts that suit this search, the main one first."""
        objectives = self.search.objectives
        if len(objectives) == 2:
            yield Chart("front", "Pareto front", self.front, scope)
        if any(name in self.rows.fields for name in POWER_FIELDS):
            caption = ""
            if "relay_power_db" in self.rows.fields:
                caption = "Offsets from snr_db. The relay never sends the first round."
            yield Chart("power", "Best power profile", self.power, scope, caption)
        for objective in objectives:
            name = "progress" if objective is objectives[0] else f"progress-{objective}"
            draw = partial(self.progress, objective)
            yield Chart(name, f"Progress: {aim_words(objective)}", draw, scope)

    def front(self, axes: Axes) -> None:
        """The first objective against the second."""
        first, second = self.search.objectives
        self._draw_trials(axes, second, first)
        for number, point in enumerate(self.shown):
            x = self.rows.numbers(second)[point.best]
            y = self.rows.numbers(first)[point.best]
            curve(axes, x, y, number, label=point.label or "front")
        _set_up_y_axis(axes, first)
        axes.set_xlabel(label(second))
        if second is Objective.OUTAGE:
            axes.set_xscale("log")
            log_ticks(axes.xaxis)

    def power(self, axes: Axes) -> None:
        """The power of each round, with solid lines for the source and dashed ones for the relay.

        Colours tell the profiles apart or, if there is only one, the senders.
        """
        power_fields = [name for name in POWER_FIELDS if name in self.rows.fields]
        profiles = self._profile_rows()
        for name in power_fields:
            is_relay = name == "relay_power_db"
            style = {"linestyle": "--", "markerfacecolor": "white"} if is_relay else {}
            powers_db = powers_by_round(self.rows, name)
            for number, (text, row) in enumerate(profiles.items()):
                sent = np.flatnonzero(~np.isnan(powers_db[row]))
                if len(profiles) == 1:
                    number, text = (1, "relay") if is_relay else (0, "source")
                elif name != power_fields[0]:
                    # The legend has this profile already.
                    text = None
                curve(
                    axes, sent.astype(float) + 1, powers_db[row, sent], number, label=text, **style
                )
        if len(profiles) > 1 and len(power_fields) > 1:
            axes.plot([], [], "-", color=INK, label="source")
            axes.plot([], [], "--", color=INK, label="relay")
        axes.axhline(0, color=FAINT, linewidth=1, zorder=1)
        axes.set(xlabel="Round", ylabel="Power offset (dB)")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    def progress(self, objective: Objective, axes: Axes) -> None:
        """The best value of `objective` so far, against the number of the trial."""
        self._draw_trials(axes, "trial", objective)
        progress = self.search.progress
        for number, point in enumerate(self.shown):
            steps = progress[progress["search_point"] == point.number]
            x, y = _array(steps["trial"]), _array(steps[objective])
            curve(axes, x, y, number, drawstyle="steps-post", label=point.label or "best so far")
        _set_up_y_axis(axes, objective)
        axes.set_xlabel("Trial")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    def along(self, axis: Column, axes: Axes) -> None:
        """The objective over a study's one axis, beside where the search began."""
        objective = self.search.objectives[0]
        order = np.argsort(axis.codes)
        x = axis.levels[axis.codes[order]]
        for number, (name, text) in enumerate([(objective, "best"), ("search_start", "start")]):
            if self.rows.has(name):
                curve(axes, x, self.rows.numbers(name)[order], number, label=text)
        _set_up_y_axis(axes, objective)
        axes.set_xlabel(label(axis.name))

    def _draw_trials(self, axes: Axes, x_name: str, y_name: str) -> None:
        """A faint dot for each feasible trial, if a journal has them and one point is shown."""
        trials = self.search.trials
        if trials is None or len(self.shown) > 1:
            return
        trials = trials[trials["feasible"] & (trials["search_point"] == self.shown[0].number)]
        x, y = _array(trials[x_name]), _array(trials[y_name])
        dots(axes, x, y, color=FAINT, label="feasible trials")

    def _profile_rows(self) -> dict[str | None, int]:
        """The rows whose power is drawn, by their labels.

        They are the best row of each grid point or, of a single front, both its ends.
        """
        objectives, best = self.search.objectives, self.shown[0].best
        if len(objectives) > 1 and len(self.shown) == 1 and len(best) > 1:
            first, second = objectives
            return {aim_words(first): best[0], aim_words(second): best[-1]}
        return {point.label: point.best[0] for point in self.shown}


def _set_up_y_axis(axes: Axes, objective: Objective) -> None:
    axes.set_ylabel(label(objective))
    if objective is Objective.OUTAGE:
        log_y(axes)


def _array(column: "pd.Series[float]") -> FloatArray:
    return np.asarray(column, dtype=float)
