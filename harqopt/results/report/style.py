"""How every plot looks, and how it becomes an image.

A page describes each plot as a `Chart`, whose function draws on the axes that it is given, mostly
with `curve` and `dots`. `Chart.image` adds the legend and the heading, and renders it under our own
settings. No global state of matplotlib is changed, and equal inputs give equal bytes.
"""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter
from matplotlib.transforms import ScaledTranslation

from harqopt._arrays import FloatArray
from harqopt._text import printable
from harqopt.errors import HarqoptWarning
from harqopt.results.report.wording import ANY_INDEX
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.result_columns import result_column

# These are Okabe and Ito's colours without the yellow. They stay apart under every common colour
# blindness, and each has a marker of its own.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<P"
# This dark grey is for frames and limits.
INK = "#444444"
# This light grey is for what stays in the background.
FAINT = "#BBBBBB"
# A plot is small, so that its text stays legible on a phone, which scales the whole plot down.
SIZE_INCHES = (5.4, 3.5)
# Each row of the legend adds this to the height.
LEGEND_ROW_INCHES = 0.2
# This many characters fit across a plot, in a legend or a title.
LINE_LENGTH = 58
# The sample of a line in the legend is as wide as this many characters.
_SAMPLE_LENGTH = 7
# A line of the small print below a title has this many characters.
_HEADING_LENGTH = 82
# Each such line adds this to the height.
_HEADING_LINE_INCHES = 0.135
# The title adds this to the height, with the space around it.
_TITLE_INCHES = 0.32
# A curve has a marker on each point up to this many. A longer one has about `_FEW_MARKERS`.
MAX_MARKED = 32
_FEW_MARKERS = 8
# A curve with more points than this is drawn as pixels, so that an SVG stays small.
MAX_VECTOR_POINTS = 1500
# A higher resolution is sharper, and makes larger files.
DOTS_PER_INCH = 170

_SETTINGS = {
    "font.size": 10,
    # A $ in a user's text is a dollar sign, and starts no formula.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": INK,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "grid.color": "#E6E6E6",
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.columnspacing": 1.2,
    "agg.path.chunksize": 2000,
}
_LABELS = {
    "snr_db": "Mean SNR (dB)",
    "report_snr_db": "Reported instantaneous SNR (dB)",
    "report_age_ms": "Age of the report (ms)",
    "outage_1": "First-round BLER",
    "m": "Nakagami order m",
    "rho": "Power correlation ρ",
    "rounds": "Most rounds M",
    "outage_target": "Residual BLER target",
    "first_outage_target": "First-round BLER target",
    "doppler_hz": "Doppler shift (Hz)",
    "speed_kmh": "Speed (km/h)",
    "rtt_ms": "Round-trip time (ms)",
    "min_ltat": "Demanded throughput (bit/s/Hz)",
    "min_throughput_mbps": "Demanded throughput (Mbit/s)",
    "relay_position": "Relay position (0: source, 1: destination)",
    "rate": "Rate (bit/s/Hz)",
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Chart:
    """A plot that is drawn when asked for.

    Attributes:
        name: what `--plot` calls it.
        draw: draws the plot on the axes that it is given.
        scope: a sentence on what part of the data it shows, unless it shows all.
        caption: how to read it.
        height: in inches, without the legend and the heading.
    """

    name: str
    title: str
    draw: Callable[[Axes], None]
    scope: str = ""
    caption: str = ""
    height: float = SIZE_INCHES[1]

    def image(self, kind: str, conditions: str | None = None) -> bytes:
        """The plot as `png` or `svg`.

        Given `conditions`, the image stands alone: a heading states them, with the chart's title,
        scope and caption. Otherwise a page shows those texts.
        """
        with own_settings(self.name, kind):
            figure = Figure(SIZE_INCHES)
            self.fill(figure, conditions)
            return image_of(figure, kind)

    def fill(self, figure: Figure, conditions: str | None) -> None:
        """Draw the plot, its legend and any heading on an empty figure, and set its height."""
        layout = ConstrainedLayoutEngine(w_pad=0.07)
        figure.set_layout_engine(layout)
        self.draw(figure.add_subplot())
        plot_inches = self.height + _add_legend(figure) * LEGEND_ROW_INCHES
        total_inches = plot_inches
        if conditions is not None:
            total_inches += self._add_heading(figure, conditions)
        figure.set_figheight(total_inches)
        layout.set(rect=(0, 0, 1, plot_inches / total_inches))

    def small_print(self, conditions: str, line_length: int = _HEADING_LENGTH) -> list[str]:
        """The lines below the title of a plot that stands alone."""
        paragraphs = (f"{self.scope} {self.caption}".strip(), conditions)
        return [line for text in paragraphs for line in _heading_lines(text, line_length)]

    def _add_heading(self, figure: Figure, conditions: str) -> float:
        """Write the heading at the top of the figure, and return the inches that it takes."""

        def write(text: str, inches_down: float, **style: Any) -> None:
            # The text keeps its distance from the upper left corner if the figure is resized.
            offset = ScaledTranslation(0.08, -inches_down, figure.dpi_scale_trans)
            figure.text(0, 1, text, transform=figure.transFigure + offset, **style)

        lines = self.small_print(conditions)
        write(plain(self.title), 0.22, size=11, weight="bold")
        write("\n".join(lines), 0.3, size=8, color=INK, va="top")
        return _HEADING_LINE_INCHES * len(lines) + _TITLE_INCHES


def image_of(figure: Figure, kind: str) -> bytes:
    """A figure as `png` or `svg`."""
    # Without a date or a version, equal inputs give equal bytes.
    omitted = ("Software",) if kind == "png" else ("Creator", "Date", "Format", "Type")
    file = io.BytesIO()
    figure.savefig(file, format=kind, dpi=DOTS_PER_INCH, metadata=dict.fromkeys(omitted))
    return file.getvalue()


def _heading_lines(paragraph: str, line_length: int) -> list[str]:
    """A paragraph of the heading, wrapped so that each limit stays on one line."""
    # No line is broken at a null character, so it stands in for the spaces of a limit.
    joined = plain(paragraph).replace(" ≤ ", "\0≤\0")
    lines = textwrap.wrap(joined, line_length, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def plain(text: str) -> str:
    """`text` without the characters that XML forbids or that a reader cannot see."""
    return re.sub("[\ufffe\uffff]", "\ufffd", printable(text))


def label(name: str, index_name: str = ANY_INDEX) -> str:
    """An axis label for a field, a result column or any other column.

    >>> label("ltat"), label("scs_khz"), label("site")
    ('Throughput (bit/s/Hz)', 'scs_khz (kHz)', 'site')
    """
    if name == "rate_index":
        return index_name
    known = _LABELS.get(name) or result_column(name).label
    if known:
        return known
    if name in FIELDS and FIELDS[name].unit:
        return f"{name} ({FIELDS[name].unit})"
    return clipped(name, 40)


def clipped(text: str, max_length: int) -> str:
    """At most `max_length` characters of `text`. Names often differ only in their ends, which stay.

    >>> clipped("North ridge mast, sector 2", 15)
    'North rid…tor 2'
    """
    # A very long text is cut first, since `plain` goes through all of it.
    if len(text) > 2 * max_length:
        text = text[:max_length] + text[-max_length:]
    text = plain(text)
    if len(text) <= max_length:
        return text
    end_length = max_length // 3
    return f"{text[: max_length - end_length - 1]}…{text[-end_length:]}"


def curve(axes: Axes, x: FloatArray, y: FloatArray, number: int, **style: Any) -> None:
    """Draw the `number`th curve. Markers tell curves apart without colour, and show lone points."""
    known = np.isfinite(y)
    previous_known = np.r_[False, known[:-1]]
    next_known = np.r_[known[1:], False]
    # A point between two gaps has no line, so it always gets a marker.
    marked = known & ~previous_known & ~next_known
    marks_all = style.get("linestyle") == "none" or len(x) <= MAX_MARKED
    step = 1 if marks_all else len(x) // _FEW_MARKERS
    # Each curve starts its markers at another point, so that they do not hide each other.
    marked[number % step :: step] = True
    defaults: dict[str, Any] = {"color": COLOURS[number], "marker": MARKERS[number]}
    axes.plot(x, y, markevery=marked, rasterized=len(x) > MAX_VECTOR_POINTS, **(defaults | style))


def dots(axes: Axes, x: FloatArray, y: FloatArray, **style: Any) -> None:
    """Draw unconnected points, the smaller the more there are."""
    # The size falls with about the cube root of the count, from 5 points to 0.7.
    size = float(np.clip(30 / (len(x) + 1) ** 0.33, 0.7, 5))
    defaults: dict[str, Any] = {
        "marker": "o",
        "markersize": size,
        "markeredgewidth": 0,
        "linestyle": "none",
    }
    # In an SVG a marker takes more bytes than a point of a line, so pixels pay off sooner.
    axes.plot(x, y, rasterized=len(x) > MAX_VECTOR_POINTS / 5, **(defaults | style))


def log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis in plain text, since mathtext is off."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: power_text(value)))
    axis.set_minor_formatter(NullFormatter())


def log_y(axes: Axes) -> None:
    """Make the y axis of a finished plot logarithmic, with at least two powers of ten on it."""
    least, greatest = axes.dataLim.minposy, axes.dataLim.ymax
    if not 0 < least <= greatest < np.inf:
        # The plot has no positive value, so any decade will do.
        least, greatest = 0.1, 1.0
    low, high = decades(least, greatest)
    # The margin at each end is 4% of the axis, but at most a factor of 3.
    margin = min((high / low) ** 0.04, 3)
    axes.set_ylim(low / margin, high * margin)
    axes.set_yscale("log", nonpositive="mask")
    log_ticks(axes.yaxis)


def decades(least: float, greatest: float) -> tuple[float, float]:
    """Two different powers of ten around a range."""
    top = math.ceil(math.log10(greatest))
    bottom = min(math.floor(math.log10(least)), top - 1)
    return 10.0**bottom, 10.0**top


def power_text(value: float) -> str:
    """A tick of a logarithmic axis.

    >>> power_text(1e-12), power_text(1), power_text(0.03)
    ('10⁻¹²', '1', '0.03')
    """
    digits, _, exponent = f"{value:.3e}".partition("e")
    # Only a power of ten gets an exponent, and 1, 10 and 100 are written out.
    if digits != "1.000" or 0 <= int(exponent) <= 2:
        return f"{value:g}"
    return "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


@contextmanager
def own_settings(salt: str, kind: str) -> Iterator[None]:
    """Draw under our settings, whatever the user's matplotlibrc says.

    `salt` fixes the ids within an SVG, and keeps those of a page's plots apart. A warning of
    matplotlib that its font lacks a character is replaced with one of ours.
    """
    with (
        matplotlib.style.context(["default", _SETTINGS | {"svg.hashsalt": salt}]),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.filterwarnings("always", category=UserWarning)
        yield
    for warning in caught:
        if not re.match("Glyph |Matplotlib currently does not support", str(warning.message)):
            warnings.warn(warning.message, stacklevel=2)
        elif kind == "png":
            # Only a PNG needs the warning: an SVG leaves its text to the viewer's fonts.
            message = (
                "The plot's font lacks some characters of a label. In .svg or .html they show."
            )
            warnings.warn(message, HarqoptWarning, stacklevel=2)


def labelled_lines(panels: Iterable[Axes]) -> dict[str, Line2D]:
    """The entries of a legend: a line of `panels` for each label."""
    # Matplotlib's own choice of entries would drop a user's label that begins with _.
    lines_by_label = {}
    for axes in panels:
        for line in axes.get_lines():
            line_label = str(line.get_label())
            if not re.fullmatch(r"_child\d+|_nolegend_", line_label):
                lines_by_label[line_label] = line
    return lines_by_label


def legend_text(line_label: str) -> str:
    """A line's label as a legend shows it."""
    return textwrap.fill(plain(line_label), LINE_LENGTH, max_lines=2, placeholder=" …")


def make_legend(
    owner: Figure | Axes, lines_by_label: Mapping[str, Line2D], **placement: Any
) -> None:
    """Give a figure or a panel a legend of these lines."""
    # The entries get their texts after the legend is made, which would drop one that begins with _.
    placeholders = ["."] * len(lines_by_label)
    legend = owner.legend(list(lines_by_label.values()), placeholders, **placement)
    for entry, line_label in zip(legend.get_texts(), lines_by_label, strict=True):
        entry.set_text(legend_text(line_label))
    for sample in legend.get_lines():
        sample.set_markersize(max(sample.get_markersize(), 4))
        sample.set_rasterized(False)


def _add_legend(figure: Figure) -> int:
    """Put a legend below the plot, where it hides nothing. Return the number of its lines."""
    lines_by_label = labelled_lines(figure.axes)
    if not lines_by_label:
        return 0

    texts = [legend_text(line_label) for line_label in lines_by_label]
    widths = [len(text) + _SAMPLE_LENGTH for text in texts]
    available_width = LINE_LENGTH + 2 * _SAMPLE_LENGTH
    columns = (
        len(texts) if sum(widths) <= available_width else max(available_width // max(widths), 1)
    )
    make_legend(figure, lines_by_label, loc="outside lower center", ncols=columns)
    text_lines = sum(1 + text.count("\n") for text in texts)
    return math.ceil(text_lines / columns)
