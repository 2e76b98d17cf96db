"""The frame of a plot that ranks rows by name: which rows get a line, and where it goes.

A short list names every row. A long one names its best and its worst, below a curve of all rows.
The pages draw their own bars on this frame.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.results.report.layout import evenly_spaced
from harqopt.results.report.marks import BAD, GOOD, panels
from harqopt.results.report.style import FAINT, INK, Chart, clipped

# Up to this many rows are all named. Of more, a curve shows all, and only both ends are named.
MAX_LABELLED = 24
# Such a long list names this many of its best rows.
BEST_LABELLED = 4
# It names this many of its worst rows.
WORST_LABELLED = 12
# A bar is this thick, as a share of the distance between two rows.
BAR_THICKNESS = 0.7
# The curve of all rows has at most this many points, which keeps the image small.
_CURVE_POINTS = 400
# The curve of all rows adds this to the chart's height.
_CURVE_INCHES = 2.0
# Each named row adds this to the height.
_ROW_INCHES = 0.22
# The x axis with its label adds this to the height.
_AXIS_INCHES = 0.7
# A chart has the height of at least this many rows.
_MIN_ROWS_HIGH = 6
# A row's name is clipped to this many characters.
_MAX_NAME_LENGTH = 22


@dataclass(frozen=True, eq=False)
class Ranks:
    """Rows in an order.

    Attributes:
        order: the rows from the best to the worst. Those without a value come last.
        lacks_value: whether each row has nothing to be ranked by, in the order of the table.
        noun: what the rows are called, in the plural.
    """

    order: IntArray
    lacks_value: BoolArray
    noun: str = "rows"

    @property
    def is_long(self) -> bool:
        """Whether there are too many rows to name them all."""
        return len(self.order) > MAX_LABELLED

    @property
    def shown(self) -> IntArray:
        """The rows that are named, from top to bottom."""
        return self.order[self._named_ranks]

    @property
    def places(self) -> FloatArray:
        """The height of each row that is named. A gap in the ranks takes a place of its own."""
        return np.cumsum(1.0 + self._follows_a_gap) - 1

    def chart(
        self, name: str, title: str, draw: Callable[[Axes], None], caption: str = ""
    ) -> Chart:
        """A chart that is high enough for the names."""
        count = len(self.order)
        if not self.is_long:
            height = _AXIS_INCHES + _ROW_INCHES * max(count, _MIN_ROWS_HIGH)
            return Chart(name, title, draw, "", caption, height)
        scope = f"Names the best and the worst of {count:,} {self.noun}."
        # Two more lines allow for the dotted lines where ranks are skipped.
        lines = BEST_LABELLED + WORST_LABELLED + 2
        height = _CURVE_INCHES + _AXIS_INCHES + _ROW_INCHES * lines
        return Chart(name, title, draw, scope, caption, height)

    def split_off_curve(self, axes: Axes, values: FloatArray) -> tuple[Axes, Axes]:
        """Draw the `values` of all rows in an upper panel. Return that, and the panel for bars."""
        upper, lower = panels(axes, [1, 2.6], tied=False)
        at = evenly_spaced(len(self.order), _CURVE_POINTS)
        upper.plot((at + 1) / len(self.order), values[self.order[at]], color=GOOD)
        upper.set(xlim=(0, 1), xlabel=f"Share of the {self.noun} that do at least as well")
        upper.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        return upper, lower

    def label(
        self, axes: Axes, names: Sequence[str], results: Sequence[str], is_bad: BoolArray
    ) -> None:
        """Write the name of each row that is `shown` to the left, and its result to the right."""
        places = self.places
        for place in places[self._follows_a_gap]:
            axes.axhline(place - 1, color=FAINT, linestyle=":")
        axes.set_yticks(places, [clipped(name, _MAX_NAME_LENGTH) for name in names], size=9)
        axes.set_ylim(places[-1] + 0.6, -0.6)
        axes.grid(visible=False, axis="y")
        x_as_share_of_width = axes.get_yaxis_transform()
        for place, text, bad in zip(places, results, is_bad, strict=True):
            colour = BAD if bad else INK
            axes.text(
                1.02,
                place,
                text,
                transform=x_as_share_of_width,
                va="center",
                size=8.5,
                color=colour,
            )

    @property
    def _follows_a_gap(self) -> BoolArray:
        return np.diff(self._named_ranks, prepend=-1) > 1

    @cached_property
    def _named_ranks(self) -> IntArray:
        """All ranks or, in a long list, the best few and the worst.

        Rows without a value take at most half the places of the worst, as long as enough rows have
        a value to fill the others.
        """
        count = len(self.order)
        ranks = np.arange(count)
        if not self.is_long:
            return ranks
        with_value = count - int(self.lacks_value.sum())
        places_without_value = min(
            count - with_value, max(WORST_LABELLED // 2, WORST_LABELLED - with_value)
        )
        places_with_value = WORST_LABELLED - places_without_value
        best = ranks[:BEST_LABELLED]
        worst_with_value = ranks[max(with_value - places_with_value, 0) : with_value]
        without_value = ranks[count - places_without_value :]
        return np.unique(np.concatenate([best, worst_with_value, without_value]))
