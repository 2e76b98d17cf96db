"""The plots of a policy: its staircase, what it carries, and how near it comes to its limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from harqopt._arrays import FloatArray
from harqopt.results.policy import NO_RATE, PolicyTable
from harqopt.results.policy.scenario import fields_text
from harqopt.results.report.marks import in_force, index_axis, limit_lines
from harqopt.results.report.style import COLOURS, INK, curve, label, log_y
from harqopt.results.report.wording import MIN_SAMPLED
from harqopt.scenarios.limits import LIMITS

# The margin is drawn down to this share of the target; at high SNR the outage falls without end.
DEEPEST_MARGIN = 1e-5
AXIS_LABELS = {
    "snr_db": "Mean SNR received on the direct link (dB)",
    "report_snr_db": "Reported instantaneous SNR (dB)",
}


@dataclass(frozen=True, eq=False)
class Performance:
    """What a table delivers along its axis, and what a free choice of rate would.

    Attributes:
        ltat, best_ltat: means over the covered scenarios. The optimum is NaN where it is unknown.
        worst: `outage`, `outage_1` and `mean_rounds` over those scenarios; NaN without a rate.
    """

    table: PolicyTable
    snr_db: FloatArray
    ltat: FloatArray
    worst: Mapping[str, FloatArray]
    best_snr_db: FloatArray
    best_ltat: FloatArray

    @property
    def label(self) -> str | None:
        return fields_text(self.table.fields) or None

    @property
    def has_optimum(self) -> bool:
        return not np.isnan(self.best_ltat).all()

    def limit(self, name: str) -> float:
        """The strictest value of a limit; NaN without one, as with a target of 1."""
        stated = [scenario.limits.get(name, np.nan) for scenario in self.table.scenarios]
        return float(min(in_force(name, stated), default=np.nan))


@dataclass(frozen=True, eq=False)
class PolicyPlots:
    shown: Sequence[Performance]
    axis: str
    mbps_per_ltat: float | None = None  # where one factor holds for all that is shown

    def staircase(self, axes: Axes) -> None:
        steps = [one.table.lookup(one.snr_db)[0].astype(float) for one in self.shown]
        none = index_axis(axes, np.concatenate(steps))
        for number, (one, index) in enumerate(zip(self.shown, steps, strict=True)):
            height = np.where(index == NO_RATE, none, index)
            style = {"drawstyle": "steps-post", "marker": "", "label": one.label}
            curve(axes, one.snr_db, height, number, **style)
        axes.set_xlabel(AXIS_LABELS[self.axis])

    def ltat(self, axes: Axes) -> None:
        dashed = {"linestyle": "--", "linewidth": 1, "marker": ""}
        compared = any(one.has_optimum for one in self.shown)
        for number, one in enumerate(self.shown):
            text = one.label or ("policy" if compared else None)
            curve(axes, one.snr_db, one.ltat, number, marker="", label=text)
            if one.has_optimum:
                curve(axes, one.best_snr_db, one.best_ltat, number, **dashed)
        if compared:
            colour = INK if len(self.shown) > 1 else COLOURS[0]
            axes.plot([], [], "--", color=colour, linewidth=1, label="continuous optimum")
        axes.set(xlabel=AXIS_LABELS[self.axis], ylabel=label("ltat"), ylim=(0, None))
        if scale := self.mbps_per_ltat:
            mbps = axes.secondary_yaxis("right", (lambda y: y * scale, lambda y: y / scale))  # type: ignore[operator]
            mbps.set_ylabel(label("throughput_mbps"))

    def against_limit(self, limit: str, axes: Axes) -> None:
        """The result that `limit` bounds."""
        name, targets = LIMITS[limit].column, np.array([one.limit(limit) for one in self.shown])
        for number, one in enumerate(self.shown):
            style = {"marker": "", "linewidth": 1.1, "label": one.label}
            curve(axes, one.snr_db, one.worst[name], number, **style)
        limit_lines(axes, targets)
        axes.set(xlabel=AXIS_LABELS[self.axis], ylabel=label(name))
        if name == "outage_1":
            axes.set_ylim(bottom=0)
            return
        log_y(axes)
        highest = max(np.nan_to_num(one.worst[name]).max() for one in self.shown)
        deepest = DEEPEST_MARGIN * min(np.nan_to_num(targets, nan=1).min(), highest * 100 or 1)
        if any(one.table.estimated for one in self.shown):
            deepest = max(deepest, MIN_SAMPLED)
        bottom, top = axes.get_ylim()
        axes.set_ylim(min(max(bottom, deepest), top / 10), top)
