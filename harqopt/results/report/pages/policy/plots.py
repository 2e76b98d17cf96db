"""The plots of a policy: its staircase, what it carries, and how near it comes to its limits.

A policy stores its thresholds, and no curves. So `optimizer.policy.performance` computes a
`Performance` for each table that is shown, and `page` has them drawn here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from harqopt._arrays import FloatArray
from harqopt.analytics.metrics import MIN_WIDEBAND
from harqopt.results.policy import NO_RATE, PolicyTable
from harqopt.results.policy.scenario import fields_text
from harqopt.results.report.marks import in_force, index_axis, layers_axis, limit_lines, panels
from harqopt.results.report.style import COLOURS, INK, curve, label, log_y
from harqopt.results.report.wording import MIN_SAMPLED, probability
from harqopt.scenarios.limits import LIMITS

# The outage is drawn down to this share of its target, since at high SNR it has no lower bound.
DEEPEST_MARGIN = 1e-5
AXIS_LABELS = {
    "snr_db": "Mean SNR received on the direct link (dB)",
    "report_snr_db": "Reported instantaneous SNR (dB)",
}
# With a band or several antennas, the two SNRs lie on different sides of the equaliser.
WIDEBAND_AXIS_LABELS = {
    "snr_db": "Mean SNR at one antenna, from all layers (dB)",
    "report_snr_db": "Reported SINR after the equaliser (dB)",
}


@dataclass(frozen=True)
class LongRun:
    """What a table on reports delivers over all the reports of one scenario.

    Attributes:
        mbps: the throughput `ltat` in Mbit/s, or NaN without a carrier.
        share_without_rate: the share of the reports for which the table has no MCS.
    """

    ltat: float
    mbps: float
    share_without_rate: float


@dataclass(frozen=True, eq=False)
class Performance:
    """What a table delivers along its axis, and what a free choice of rate would.

    Attributes:
        snr_db: the points along the table's axis, (points,).
        ltat: the mean over the covered scenarios, (points,).
        worst: the greatest `outage`, `outage_1` and `mean_rounds` over those scenarios, each
            (points,). They are NaN where the table has no rate.
        best_snr_db: the points at which the optimum is computed.
        best_ltat: the mean of the optimum over the scenarios at those, or NaN if it is unknown.
        long_runs: one for each scenario of a table on reports, and none for a table on the mean.
    """

    table: PolicyTable
    snr_db: FloatArray
    ltat: FloatArray
    worst: Mapping[str, FloatArray]
    best_snr_db: FloatArray
    best_ltat: FloatArray
    long_runs: Sequence[LongRun] = ()

    @property
    def label(self) -> str | None:
        """The values that select this table, or None if it is the policy's only one."""
        return fields_text(self.table.fields) or None

    @property
    def has_optimum(self) -> bool:
        return not np.isnan(self.best_ltat).all()

    @property
    def resolved(self) -> float:
        """The least outage that is resolved, if the table's outages are sampled."""
        is_wideband = any(one.propagation.needs_wideband for one in self.table.scenarios)
        return MIN_WIDEBAND if is_wideband else MIN_SAMPLED

    def outage_text(self, outage: float) -> str:
        """An outage of this table, or a bound on it if it is too small to be resolved."""
        return probability(outage, sampled=self.table.estimated, resolved=self.resolved)

    def limit(self, name: str) -> float:
        """The strictest value of a limit; NaN without one, as with a target of 1."""
        stated = [scenario.limits.get(name, np.nan) for scenario in self.table.scenarios]
        return float(min(in_force(name, stated), default=np.nan))


@dataclass(frozen=True, eq=False)
class PolicyPlots:
    """Draws the plots of a policy, with a curve for each of the tables `shown`.

    Attributes:
        axis_label: names the SNR that the policy is looked up by.
        index_name: what engineers call an index of its rate set.
        mbps_per_ltat: the factor from LTAT to Mbit/s, if one holds for all that is shown.
    """

    shown: Sequence[Performance]
    axis_label: str
    index_name: str
    mbps_per_ltat: float | None = None

    def staircase(self, axes: Axes) -> None:
        """The rate index that each table gives and, if any chooses them, the layers below it."""
        steps = [one.table.lookup(one.snr_db)[0].astype(float) for one in self.shown]
        no_rate_height = index_axis(axes, np.concatenate(steps), self.index_name)
        for number, (one, index) in enumerate(zip(self.shown, steps, strict=True)):
            height = np.where(index == NO_RATE, no_rate_height, index)
            style = {"drawstyle": "steps-post", "marker": "", "label": one.label}
            curve(axes, one.snr_db, height, number, **style)
        if any(one.table.chooses_layers for one in self.shown):
            _, axes = panels(axes, [2.5, 1])
            self._layers(axes)
        axes.set_xlabel(self.axis_label)

    def _layers(self, axes: Axes) -> None:
        most = 1
        for number, one in enumerate(self.shown):
            layers = one.table.layers_at(one.snr_db)
            most = max(most, *one.table.scenarios[0].propagation.ranks)
            height = np.where(layers > 0, layers, np.nan)
            curve(axes, one.snr_db, height, number, drawstyle="steps-post", marker="")
        layers_axis(axes, most)

    def ltat(self, axes: Axes) -> None:
        """The throughput of each table and, dashed, that of the best continuous rate."""
        dashed = {"linestyle": "--", "linewidth": 1, "marker": ""}
        compared = any(one.has_optimum for one in self.shown)
        default_label = "policy" if compared else None
        for number, one in enumerate(self.shown):
            curve(axes, one.snr_db, one.ltat, number, marker="", label=one.label or default_label)
            if one.has_optimum:
                curve(axes, one.best_snr_db, one.best_ltat, number, **dashed)
        if compared:
            colour = INK if len(self.shown) > 1 else COLOURS[0]
            axes.plot([], [], "--", color=colour, linewidth=1, label="continuous optimum")
        axes.set(xlabel=self.axis_label, ylabel=label("ltat"), ylim=(0, None))
        if scale := self.mbps_per_ltat:
            # The second axis takes the conversion from LTAT to Mbit/s, and its inverse.
            mbps = axes.secondary_yaxis("right", (lambda y: y * scale, lambda y: y / scale))  # type: ignore[operator]
            mbps.set_ylabel(label("throughput_mbps"))

    def against_limit(self, limit: str, axes: Axes) -> None:
        """The result that `limit` bounds."""
        name = LIMITS[limit].column
        targets = np.array([one.limit(limit) for one in self.shown])
        for number, one in enumerate(self.shown):
            style = {"marker": "", "linewidth": 1.1, "label": one.label}
            curve(axes, one.snr_db, one.worst[name], number, **style)
        limit_lines(axes, targets)
        axes.set(xlabel=self.axis_label, ylabel=label(name))
        if name == "outage_1":
            axes.set_ylim(bottom=0)
            return
        log_y(axes)
        bottom, top = axes.get_ylim()
        bottom = max(bottom, self._lowest_drawn(name, targets))
        # The plot keeps at least one decade.
        axes.set_ylim(min(bottom, top / 10), top)

    def _lowest_drawn(self, name: str, targets: FloatArray) -> float:
        """The value of the result `name` below which its curves leave the plot.

        That is a share of the strictest target. Curves far below it keep three decades in view.
        """
        reference = np.nan_to_num(targets, nan=1).min()
        highest = max(np.nan_to_num(one.worst[name]).max() for one in self.shown)
        # `DEEPEST_MARGIN` is five decades, so the factor 100 leaves three below the highest value.
        reference = min(reference, highest * 100 if highest else 1)
        lowest = float(DEEPEST_MARGIN * reference)
        return max([lowest, *(one.resolved for one in self.shown if one.table.estimated)])
