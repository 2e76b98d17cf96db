"""A chart as a matplotlib figure that the user keeps, or in the user's own axes.

Nothing here goes through pyplot, so no backend is chosen and no window opens.
"""

from collections.abc import Collection, Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from harqopt.results.report import style
from harqopt.results.report.style import Chart

# The heading and the legend in the user's axes have this size, in points.
_SMALL_PRINT_POINTS = 8
# About this many characters of that size fit into an inch.
_CHARACTERS_PER_INCH = 14
# Shorter lines would make the heading of narrow axes taller than their plot.
_MIN_LINE_LENGTH = 30


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot has never been used."""

    def _repr_png_(self) -> bytes:
        return style.image_of(self, "png")


def new_figure(chart: Chart, conditions: str) -> Figure:
    """The chart as `harqopt report` saves it alone."""
    with style.own_settings(chart.name, "figure"):
        figure = NotebookFigure(style.SIZE_INCHES)
        chart.fill(figure, conditions)
        # Ticks are made on first use, under the settings that hold then.
        _keep_dollars_plain(figure.axes, ())
    return figure


def draw_into(axes: Axes, chart: Chart, conditions: str) -> Figure:
    """Draw the chart under the user's settings, and return the figure that `axes` belongs to.

    A chart with several panels divides the place of `axes` among them.
    """
    # The figure of a subfigure is the whole one, and that of a whole figure is itself.
    figure = axes.figure.figure
    other_axes = set(figure.axes) - {axes}
    users_texts = {text for text in axes.findobj(Text) if text.get_text()}
    users_texts -= {axes.xaxis.label, axes.yaxis.label}
    line_length = max(round(_CHARACTERS_PER_INCH * axes.bbox.width / figure.dpi), _MIN_LINE_LENGTH)

    earlier_heading = axes.get_title("left")
    chart.draw(axes)
    panels = [axes, *(one for one in figure.axes if one not in other_axes and one is not axes)]
    # The heading says which slice is shown and what is in doubt, so no plot goes without it.
    heading = [style.plain(chart.title), *chart.small_print(conditions, line_length)]
    title = "\n".join(heading)
    # The curves of an earlier plot stay in these axes, and so must its heading.
    if earlier_heading:
        title = earlier_heading if title in earlier_heading else f"{earlier_heading}\n{title}"
    heading_text = axes.set_title(title, loc="left", fontsize=_SMALL_PRINT_POINTS)
    if lines_by_label := style.labelled_lines(panels):
        largest = max(panels, key=lambda panel: panel.bbox.width * panel.bbox.height)
        style.make_legend(largest, lines_by_label, loc="best", fontsize=_SMALL_PRINT_POINTS)
    _keep_dollars_plain(panels, users_texts - {heading_text})
    return figure


def _keep_dollars_plain(panels: Iterable[Axes], spared: Collection[Text]) -> None:
    """Keep a $ in a name from a user's file from starting a formula when the figure is shown."""
    for panel in panels:
        # Asking for the labels of the ticks gives them their texts.
        ticks = [*panel.get_xticklabels(), *panel.get_yticklabels()]
        for text in {*ticks, *panel.findobj(Text)}:
            if "$" in text.get_text() and text not in spared:
                text.set_parse_math(False)
