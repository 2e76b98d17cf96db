"""Which sites of a budget meet their demand, by their SNR margins: in sentences and as a ranking.

The true required SNR lies at most its error below the stated one. So a margin of 0 or more is
safe, and a site that lacks less than the error is too near to call.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.results.columns import Status
from harqopt.results.report.marks import BAD, GOOD, LIMIT, UNCERTAIN
from harqopt.results.report.pages.planning.sites import Sites, agreeing
from harqopt.results.report.ranks import BAR_THICKNESS, Ranks
from harqopt.results.report.style import INK, Chart, label
from harqopt.scenarios.result_columns import REQUIRED_SNR, REQUIRED_SNR_ERROR, SNR_MARGIN

# The finding says how many sites this much more SNR would serve. It is twice the power.
EXTRA_SNR_DB = 3


def decibels(value: float, *, signed: bool = False) -> str:
    """A value in dB to two decimals, or to one digit if it is smaller. NaN gives an empty text.

    >>> decibels(14.937), decibels(2, signed=True), decibels(-0.004), decibels(float("nan"))
    ('14.94', '+2.00', '-0.004', '')
    """
    if np.isnan(value):
        return ""
    sign = "+" if signed else ""
    # A site that falls short by next to nothing must not seem to have a margin of 0.
    return f"{value:{sign}.1g}" if 0 < abs(value) < 0.005 else f"{value:{sign}.2f}"


@dataclass(frozen=True, eq=False)
class Margins:
    """The verdicts on `sites`. If none has an SNR of its own, they rank by the SNR they need."""

    sites: Sites

    @cached_property
    def margin_db(self) -> FloatArray:
        return self.sites.optional(SNR_MARGIN)

    @property
    def required_db(self) -> FloatArray:
        return self.sites.rows.numbers(REQUIRED_SNR)

    @property
    def are_known(self) -> bool:
        """Whether any site states the SNR that it has."""
        return self.sites.rows.has(SNR_MARGIN)

    @cached_property
    def meets(self) -> BoolArray:
        return (self.margin_db >= 0) & ~self.sites.is_unreliable

    @cached_property
    def is_too_near(self) -> BoolArray:
        error_db = self.sites.rows.numbers(REQUIRED_SNR_ERROR)
        return (self.margin_db < 0) & (self.margin_db + error_db > 0) & ~self.sites.is_unreliable

    @cached_property
    def lacks_snr(self) -> BoolArray:
        """Whether a site surely falls short, and more SNR would serve it."""
        return (self.margin_db < 0) & ~self.is_too_near & ~self.sites.is_unreliable

    @cached_property
    def is_infeasible(self) -> BoolArray:
        return self.sites.status.holds(Status.INFEASIBLE)

    @cached_property
    def ranks(self) -> Ranks:
        merit = self.margin_db if self.are_known else -self.required_db
        # NaN is sorted last, so the rows without a value are.
        return Ranks(np.argsort(-merit, kind="stable"), np.isnan(merit), f"{self.sites.noun}s")

    def worst_first(self, which: BoolArray) -> IntArray:
        """The rows for which `which` is true, from the worst to the best."""
        order = self.ranks.order[::-1]
        return order[which[order]]

    def verdict(self, row: int) -> str:
        if self.is_infeasible[row]:
            return "no SNR is enough"
        if self.sites.is_unreliable[row]:
            return self.sites.status_of(row)
        if self.is_too_near[row]:
            return "too near to call"
        if self.lacks_snr[row]:
            return "falls short"
        return "meets" if self.meets[row] else ""

    def finding(self) -> Iterator[str]:
        """How many meet their demand, which fall short and by how much, and which just meet it."""
        yield self._counts()
        short = self.worst_first(self.lacks_snr)
        if len(short):
            yield self._shortfalls(short)
        meeting = self.worst_first(self.meets)
        if len(meeting) > 1:
            yield (
                f"Of those that meet it, {self.sites.name(meeting[0])} has the least to spare: "
                f"{decibels(self.margin_db[meeting[0]])} dB."
            )

    def chart(self) -> Chart:
        if self.are_known:
            caption = "The margin is the SNR that there is, less the SNR that the demand needs."
            return self.ranks.chart("ranking", "Ranked by SNR margin", self._draw, caption)
        return self.ranks.chart("ranking", "Ranked by required SNR", self._draw)

    def _counts(self) -> str:
        sites = self.sites
        meeting = int(self.meets.sum())
        short = int((self.lacks_snr | self.is_infeasible).sum())
        near = int(self.is_too_near.sum())
        unknown = len(sites) - meeting - short - near
        parts = [sites.share(meeting, "meets its demand", "meet their demand")]
        if short:
            parts.append(agreeing(short, "falls short", "fall short"))
        if near:
            parts.append(agreeing(near, "is too near to call", "are too near to call"))
        if unknown:
            parts.append(agreeing(unknown, "has no sure margin", "have no sure margin"))
        if len(parts) == 1:
            return f"{parts[0]}."
        return f"{', '.join(parts[:-1])}, and {parts[-1]}."

    def _shortfalls(self, short: IntArray) -> str:
        """A sentence or two on the sites `short`, which come worst first."""
        lack_db = -self.margin_db[short]
        text = f"{self.sites.name(short[0])} lacks the most, {decibels(lack_db[0])} dB"
        if len(short) == 1:
            return f"{self.sites.name(short[0])} lacks {decibels(lack_db[0])} dB."
        served = int((lack_db <= EXTRA_SNR_DB).sum())
        return (
            f"{text}, and then {self.sites.named(short[1:])}. "
            f"Another {EXTRA_SNR_DB} dB would serve {served:,} of these {len(short):,}."
        )

    def _draw(self, axes: Axes) -> None:
        ranks, name = self.ranks, SNR_MARGIN if self.are_known else REQUIRED_SNR
        values = self.sites.rows.numbers(name)
        if ranks.is_long:
            curve_panel, axes = ranks.split_off_curve(axes, values)
            curve_panel.set_ylabel("dB")
            if self.are_known:
                curve_panel.axhline(0, **LIMIT)

        shown = ranks.shown
        is_unsure = (self.is_too_near | self.sites.is_unreliable)[shown]
        is_bad = (self.lacks_snr | ranks.lacks_value)[shown]
        colours = np.where(is_unsure, UNCERTAIN, np.where(is_bad, BAD, GOOD))
        axes.barh(ranks.places, np.nan_to_num(values[shown]), BAR_THICKNESS, color=colours)
        axes.axvline(0, color=INK, linewidth=1)
        axes.set_xlabel(label(name))
        names = [self.sites.name(row) for row in shown]
        ranks.label(axes, names, [self._result_text(row) for row in shown], is_bad)

    def _result_text(self, row: int) -> str:
        """What stands beside a site's bar."""
        if np.isnan(self.required_db[row]):
            return self.verdict(row)
        text = f"needs {decibels(self.required_db[row])} dB"
        if not np.isnan(self.margin_db[row]):
            text = f"{decibels(self.margin_db[row], signed=True)}, {text}"
        if self.sites.is_unreliable[row]:
            text += f", {self.verdict(row)}"
        return text
