"""The cases of a site list, compared site by site: the finding, the main plot and two tables.

After `optimize` the cases are compared by their throughput, and after `outage` by their residual
BLER. The first case is the one that the others are measured against.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._text import counted
from harqopt.results.report import style
from harqopt.results.report.layout import evenly_spaced
from harqopt.results.report.marks import in_force, segments
from harqopt.results.report.page import Listing
from harqopt.results.report.pages.sweep.cases import Cases
from harqopt.results.report.pages.sweep.ranking import Names
from harqopt.results.report.ranks import Ranks
from harqopt.results.report.rows import MAX_ROWS
from harqopt.results.report.style import COLOURS, FAINT, INK, MARKERS, Chart
from harqopt.results.report.wording import MAX_NAMED, limits_text, named, probability, three_digits

# Two results count as equal within this share of the greater, as sampled ones differ by chance.
SAME_RESULT = 0.01
# The curve of a case over all sites has at most this many points, which keeps the image small.
_CURVE_POINTS = 400
_LABELS = {
    "ltat": "Throughput (bit/s/Hz)",
    "throughput_mbps": "Throughput (Mbit/s)",
    "outage": "Residual BLER",
}
_UNITS = {"ltat": " bit/s/Hz", "throughput_mbps": " Mbit/s", "outage": ""}


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `cases` by the column `result`. Arrays have the shape (cases, sites)."""

    names: Names
    cases: Cases
    result: str

    def finding(self) -> list[str]:
        """How many sites each case serves, and what the best other case does to which sites."""
        other = 1 + int(np.argmax(self._case_merits[1:]))
        return [*self._served_sentences(other), self._change_sentence(other)]

    def chart(self) -> Chart:
        caption = f"The sites are ranked under {self.cases.text(0)}."
        return self._ranks.chart("cases", "The cases, site by site", self.draw, caption)

    def listings(self) -> list[Listing]:
        return [self._by_case(), self._by_site()]

    def draw(self, axes: Axes) -> None:
        """A line for each site that is named, with a marker for each case."""
        ranks = self._ranks
        if ranks.is_long:
            upper, axes = ranks.split_off_curve(axes, self._values[0])
            self._draw_distributions(upper)
        shown, places = ranks.shown, ranks.places
        changes = [self._site_summary(site) for site in shown]
        ranks.label(axes, self._site_names(shown), changes, is_bad=self._unserved[shown])

        values = self._values[:, shown]
        if self._is_outage:
            values = np.where(values > 0, values, np.nan)
        ends = np.fmin.reduce(values), np.fmax.reduce(values)
        segments(axes, ends, (places, places), color=FAINT, linewidth=2)
        for case, of_case in enumerate(values):
            # Hollow markers leave equal results visible through each other.
            axes.plot(
                of_case,
                places,
                MARKERS[case],
                color=COLOURS[case],
                markersize=6,
                fillstyle="none",
                clip_on=False,
                label=self.cases.text(case),
            )
        if self._is_outage:
            self._set_up_outage_axis(axes, values)
        else:
            axes.set_xlim(0, None if (values > 0).any() else 1)
        axes.set_xlabel(_LABELS[self.result])

    @property
    def _is_outage(self) -> bool:
        return self.result == "outage"

    @cached_property
    def _values(self) -> FloatArray:
        return self.names.rows.numbers(self.result)[self.cases.row_of]

    @cached_property
    def _has_rate(self) -> BoolArray:
        return ~np.isnan(self.names.rows.numbers("outage"))[self.cases.row_of]

    @cached_property
    def _served(self) -> BoolArray:
        """Where there is a rate that misses no limit."""
        return self._has_rate & ~self.names.rows.misses[self.cases.row_of]

    @property
    def _unserved(self) -> BoolArray:
        """The sites that no case serves, (sites,)."""
        return np.asarray(~self._served.any(axis=0))

    @cached_property
    def _merits(self) -> FloatArray:
        """The results, such that more is better. Without a result, the worst there can be."""
        if self._is_outage:
            return -np.nan_to_num(self._values, nan=1.0)
        return np.nan_to_num(self._values)

    @cached_property
    def _typical(self) -> FloatArray:
        """Each case's mean throughput, or its median residual BLER, (cases,)."""
        if self._is_outage:
            return np.asarray(-np.median(self._merits, axis=1))
        return np.asarray(self._merits.mean(axis=1))

    @property
    def _case_merits(self) -> FloatArray:
        return -self._typical if self._is_outage else self._typical

    @property
    def _typical_name(self) -> str:
        return "median residual BLER" if self._is_outage else "mean throughput"

    @cached_property
    def _ranks(self) -> Ranks:
        # The last key counts most. Sites without a rate in any case come last.
        lacks_value = np.asarray(~self._has_rate.any(axis=0))
        order = np.lexsort((-self._merits.max(axis=0), -self._merits[0], lacks_value))
        return Ranks(order, lacks_value, "sites")

    def _served_sentences(self, other: int) -> Iterator[str]:
        """The sites that each case serves, and those that `other` adds and loses."""
        limits = limits_text(self.names.rows.judged_limits)
        if not limits:
            return
        served, count = self._served, len(self.cases.sites)
        if served.all():
            yield f"All {count:,} sites meet the limits ({limits}) in every case."
            return
        counts = served.sum(axis=1)
        others = [f"{counts[at]:,} with {self.cases.text(at)}" for at in range(1, len(counts))]
        yield (
            f"The limits ({limits}) are met at {counts[0]:,} of {count:,} sites with "
            f"{self.cases.text(0)}; at {'; at '.join(others)}."
        )
        changes = {
            f"The case {self.cases.text(other)} rescues": served[other] & ~served[0],
            f"The case {self.cases.text(other)} loses": served[0] & ~served[other],
            "No case serves": self._unserved,
        }
        parts = [f"{what} {self._named(sites)}." for what, sites in changes.items() if sites.any()]
        if parts:
            yield " ".join(parts)

    def _change_sentence(self, other: int) -> str:
        """What the case `other` changes over all sites, and where it gains and loses the most."""
        before, after = self._typical[[0, other]]
        text = (
            f"The {self._typical_name} is {self._number(before)}{_UNITS[self.result]} with "
            f"{self.cases.text(0)}, and {self._number(after)} with {self.cases.text(other)}."
        )
        gain = self._merits[other] - self._merits[0]
        differs = np.abs(gain) > SAME_RESULT * np.abs(self._merits[[0, other]]).max(axis=0)
        if not differs.any():
            return f"{text} No site differs by more than {SAME_RESULT:.0%}."
        parts = []
        for word, change in (("better", gain), ("worse", -gain)):
            if count := int(np.count_nonzero(differs & (change > 0))):
                site = int(np.argmax(np.where(differs, change, 0)))
                (name,) = self._site_names(np.array([site]))
                which = f"{counted(count, 'site')}, most at {name}" if count > 1 else name
                values = f"{self._cell(0, site)} to {self._cell(other, site)}"
                parts.append(f"{word} at {which} (from {values})")
        return f"{text} That is {', and '.join(parts)}."

    def _named(self, sites: BoolArray) -> str:
        chosen = np.flatnonzero(sites)
        return named(self._site_names(chosen[:MAX_NAMED]), len(chosen))

    def _site_names(self, sites: IntArray) -> list[str]:
        return [self.names.short(row) for row in self.cases.row_of[0, sites]]

    def _number(self, value: float) -> str:
        rows = self.names.rows
        if self._is_outage:
            return probability(value, sampled=rows.sampled, resolved=rows.resolved)
        return three_digits(value)

    def _cell(self, case: int, site: int) -> str:
        return self._number(self._values[case, site]) if self._has_rate[case, site] else "no rate"

    def _site_summary(self, site: int) -> str:
        """A site's result in the first case, and in the best of the others."""
        if not self._has_rate[:, site].any():
            return "no rate"
        other = 1 + int(np.argmax(self._merits[1:, site]))
        return f"{self._cell(0, site)} → {self._cell(other, site)}"

    def _draw_distributions(self, axes: Axes) -> None:
        """Add the other cases to the curve of the first. Each ranks the sites in its own order."""
        count = len(self.cases.sites)
        at = evenly_spaced(count, _CURVE_POINTS)
        for case in range(1, len(self.cases)):
            ranked = self._values[case, np.argsort(-self._merits[case])]
            axes.plot((at + 1) / count, ranked[at], color=COLOURS[case])
        if self._is_outage:
            style.log_y(axes)
        else:
            axes.set_ylim(bottom=0)
        axes.set_ylabel(_UNITS[self.result].strip() or "BLER")

    def _set_up_outage_axis(self, axes: Axes, values: FloatArray) -> None:
        """Make the x axis logarithmic, and mark the targets of the sites that are shown."""
        rows, ranks = self.names.rows, self._ranks
        positive = values[values > 0]
        if rows.has("outage_target"):
            targets = rows.numbers("outage_target")[self.cases.row_of[:, ranks.shown]]
            places = np.broadcast_to(ranks.places, targets.shape)[targets < 1]
            targets = in_force("outage_target", targets)
            if len(targets):
                axes.plot(targets, places, "|", color=INK, markersize=12, label="target")
            positive = np.r_[positive, targets]
        low, high = style.decades(positive.min() / 2, positive.max()) if len(positive) else (0.1, 1)
        axes.set(xlim=(low, high), xscale="log")
        style.log_ticks(axes.xaxis)

    def _listed(self, value: float) -> str:
        return self.names.rows.result_cell(self.result, value)

    def _listed_site(self, case: int, site: int) -> str:
        return self._listed(self._values[case, site]) if self._has_rate[case, site] else "no rate"

    def _by_case(self) -> Listing:
        headers = ["case", "sites within the limits", self._typical_name]
        if not self._is_outage:
            headers[-1] += f" ({_UNITS[self.result].strip()})"
        lines = [
            [self.cases.text(case), f"{np.count_nonzero(served):,}", self._listed(typical)]
            for case, (served, typical) in enumerate(zip(self._served, self._typical, strict=True))
        ]
        return Listing("Cases", headers, lines)

    def _by_site(self) -> Listing:
        weakest = self._ranks.order[::-1][:MAX_ROWS]
        cases = range(len(self.cases))
        lines = [
            [name, *(self._listed_site(case, site) for case in cases)]
            for name, site in zip(self._site_names(weakest), weakest, strict=True)
        ]
        caption = f"{_LABELS[self.result]}, from the weakest site on."
        if len(weakest) < len(self.cases.sites):
            caption += f" The first {len(weakest)} of {len(self.cases.sites):,}."
        return Listing("Sites", ["site", *map(self.cases.text, cases)], lines, caption)
