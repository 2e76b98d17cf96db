"""The plots of a search at each site: the sites in rank, their gains, and what was chosen."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from harqopt._arrays import FloatArray
from harqopt._text import counted
from harqopt.results.report import style
from harqopt.results.report.marks import BAD, GOOD, LIMIT, UNCERTAIN, segments
from harqopt.results.report.pages.planning.outcomes import Outcome, Outcomes
from harqopt.results.report.pages.search.chosen import (
    objective_words,
    powers_by_round,
    searched_fields,
)
from harqopt.results.report.ranks import BAR_THICKNESS, Ranks
from harqopt.results.report.style import COLOURS, FAINT, INK, Chart, curve, dots, label
from harqopt.results.report.wording import three_digits
from harqopt.results.search.trials import Objective
from harqopt.scenarios.fields import POWER_FIELDS

# Each outcome has a colour and a marker.
_LOOKS = {
    Outcome.SERVED: (GOOD, "o"),
    Outcome.RESCUED: (COLOURS[2], "^"),
    Outcome.BETTER_DIRECT: (COLOURS[3], "D"),
    Outcome.SHORT: (BAD, "v"),
    Outcome.UNSURE: (UNCERTAIN, "s"),
}
_DEMAND: dict[str, Any] = {"marker": "|", "color": "black", "markersize": 12, "label": "demand"}
_DIRECT: dict[str, Any] = {
    "marker": "o",
    "markersize": 5,
    "color": INK,
    "markerfacecolor": "white",
    "label": "without a relay",
}


@dataclass(frozen=True, eq=False)
class SitePlots:
    """Draws the plots of `outcomes`."""

    outcomes: Outcomes

    @property
    def _ranks_by_demand(self) -> bool:
        """Whether the share of the demand ranks the sites. Under other aims, it is just met."""
        outcomes = self.outcomes
        all_have_one = not np.isnan(outcomes.share_of_demand[outcomes.has_rate]).any()
        return outcomes.has_demand and outcomes.objective is Objective.LTAT and all_have_one

    @cached_property
    def ranks(self) -> Ranks:
        """The sites by the share of their demand that they get, or else by the objective."""
        outcomes = self.outcomes
        merit = outcomes.objective.sign * outcomes.best
        if self._ranks_by_demand:
            merit = np.where(outcomes.has_rate, outcomes.share_of_demand, np.nan)
        # The last key counts most. NaN is sorted last, and among equals so is the lowest SNR.
        order = np.lexsort((-outcomes.sites.optional("snr_db"), -merit))
        return Ranks(order, np.isnan(merit), f"{outcomes.sites.noun}s")

    def charts(self) -> Iterator[Chart]:
        """The charts that suit this search, the main one first."""
        outcomes, rows = self.outcomes, self.outcomes.sites.rows
        if not outcomes.has_rate.any():
            return
        by = "share of the demand" if self._ranks_by_demand else objective_words(outcomes.objective)
        yield self.ranks.chart("ranking", f"Ranked by {by}", self.ranking)

        if len(rows) > 1 and np.isfinite(outcomes.gain).any():
            against = "the direct link" if outcomes.has_relay else "the start"
            caption = "A site that had no rate before has no gain to draw."
            if np.isfinite(outcomes.gain[outcomes.has_rate]).all():
                caption = ""
            yield Chart("gain", f"Gain against {against}", self.gain, caption=caption)
        for name in searched_fields(rows):
            if name in POWER_FIELDS:
                caption = "The line is the median of the sites, and the bars span them all."
                yield Chart(name, f"Best {name}", partial(self.power, name), caption=caption)
            elif len(rows) > 1:
                yield Chart(name, f"Best {name}", partial(self.chosen, name))

    def ranking(self, axes: Axes) -> None:
        """A bar for each site's best result, with its demand and its result without a relay."""
        outcomes, ranks, sites = self.outcomes, self.ranks, self.outcomes.sites
        if ranks.is_long:
            axes = self._draw_all_sites(axes)
        shown, places = ranks.shown, ranks.places
        kinds = [outcomes.of_row(row) for row in shown]
        colours = [_LOOKS[kind][0] for kind in kinds]
        axes.barh(places, np.nan_to_num(outcomes.best[shown]), BAR_THICKNESS, color=colours)
        for kind in Outcome:
            if kind in kinds:
                # This empty line is the legend's entry for the bars of one colour.
                axes.plot([], [], "s", color=_LOOKS[kind][0], markersize=7, label=str(kind))
        if outcomes.has_relay:
            axes.plot(outcomes.before[shown], places, linestyle="none", **_DIRECT)
        demand = sites.optional(outcomes.measure.demand)[shown]
        if outcomes.objective is Objective.LTAT and np.isfinite(demand).any():
            axes.plot(demand, places, linestyle="none", **_DEMAND)
        if outcomes.objective is Objective.LTAT:
            axes.set_xlabel(f"Throughput ({outcomes.measure.unit})")
        else:
            axes.set_xlabel(label(outcomes.column))
        axes.set_xlim(left=0)

        is_bad = np.array([kind in (Outcome.SHORT, Outcome.UNSURE) for kind in kinds])
        names = [sites.name(row) for row in shown]
        ranks.label(axes, names, [self._result_text(row) for row in shown], is_bad)

    def gain(self, axes: Axes) -> None:
        """Each site's gain against its SNR."""
        self._against_snr(axes, self.outcomes.gain)
        axes.axhline(0, color=FAINT, linewidth=1, zorder=1)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_ylabel(f"Change in {objective_words(self.outcomes.objective)}")

    def chosen(self, name: str, axes: Axes) -> None:
        """Each site's best value of the field `name` against its SNR."""
        values = self.outcomes.sites.rows.numbers(name)
        self._against_snr(axes, np.where(self.outcomes.has_rate, values, np.nan))
        axes.set_ylabel(label(name))
        if name == "relay_position":
            axes.set(ylim=(0, 1), ylabel="Way from the source")
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        elif name == "rounds":
            axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    def power(self, name: str, axes: Axes) -> None:
        """The power field `name` in each round: the median over the sites, and their range."""
        powers_db = powers_by_round(self.outcomes.sites.rows, name)[self.outcomes.has_rate]
        sent = np.flatnonzero(np.isfinite(powers_db).any(axis=0))
        rounds = sent.astype(float) + 1
        if len(sent):
            least, median, most = np.nanquantile(powers_db[:, sent], [0, 0.5, 1], axis=0)
            segments(axes, [rounds, rounds], [least, most], color=FAINT, linewidth=5)
            curve(axes, rounds, median, 0)
        axes.axhline(0, color=FAINT, linewidth=1, zorder=1)
        axes.set(xlabel="Round", ylabel="Power offset (dB)", xticks=rounds)

    def _against_snr(self, axes: Axes, values: FloatArray) -> None:
        """A point for each site that has a value, in the look of its outcome."""
        sites = self.outcomes.sites
        axis = "report_snr_db" if sites.rows.has("report_snr_db") else "snr_db"
        x = sites.optional(axis)
        for outcome, (colour, marker) in _LOOKS.items():
            at = self.outcomes.are(outcome) & np.isfinite(values)
            if at.any():
                dots(axes, x[at], values[at], color=colour, marker=marker, label=str(outcome))
        axes.set_xlabel(label(axis))

    def _draw_all_sites(self, axes: Axes) -> Axes:
        """Draw the curve of a long list above the bars, and return the panel for those."""
        outcomes = self.outcomes
        if not self._ranks_by_demand:
            curve_panel, axes = self.ranks.split_off_curve(axes, outcomes.best)
            curve_panel.set_ylabel(outcomes.unit.strip())
            return axes
        share = np.where(outcomes.has_rate, outcomes.share_of_demand, np.nan)
        curve_panel, axes = self.ranks.split_off_curve(axes, share)
        curve_panel.axhline(1, **LIMIT)
        style.log_y(curve_panel)
        curve_panel.set_ylabel("× demand")
        return axes

    def _result_text(self, row: int) -> str:
        """What stands beside a site's bar: its result, and its relay's place or its rounds."""
        outcomes, sites = self.outcomes, self.outcomes.sites
        if sites.is_unreliable[row]:
            return sites.status_of(row)
        if not outcomes.has_rate[row]:
            return "no rate"
        parts = [three_digits(outcomes.best[row])]
        searched = searched_fields(sites.rows)
        position = sites.optional("relay_position")[row]
        if "relay_position" in searched and not np.isnan(position):
            parts.append(f"relay at {position:.2f}")
        if "rounds" in searched:
            parts.append(counted(int(sites.rows.numbers("rounds")[row]), "round"))
        return ", ".join(parts)
