"""How every plot looks, and how it becomes an image."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, NullFormatter

from harqopt._arrays import FloatArray
from harqopt._text import printable
from harqopt.errors import HarqoptWarning
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.result_columns import result_column

# Okabe and Ito's colours, which stay apart under every common colour blindness, less the yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<P"
INK, FAINT = "#444444", "#BBBBBB"
# Small enough to be legible on a phone, where the whole plot is scaled down.
SIZE_INCHES, LEGEND_ROW_INCHES = (5.4, 3.5), 0.2
# Characters that fit across a plot, in a legend or a title.
LINE_LENGTH = 58
_HEADING_LENGTH, _HEADING_LINE_INCHES = 82, 0.135  # of the small print below a title
_SAMPLE_LENGTH = 7  # what a legend's line sample takes of them
# A curve with more points marks only a few; with many more it is drawn as pixels, to stay small.
MAX_MARKED, MAX_VECTOR_POINTS = 32, 1500
DOTS_PER_INCH = 170

_SETTINGS = {
    "font.size": 10,
    "text.parse_math": False,  # a $ in a user's text is a dollar sign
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
    "rate_index": "Rate index",
    "outage_1": "First-round BLER",
    "m": "Nakagami order m",
    "rho": "Power correlation ρ",
    "rounds": "Most rounds M",
    "outage_target": "Outage target",
    "relay_position": "Relay position (0: source, 1: destination)",
    "rate": "Rate (bit/s/Hz)",
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Chart:
    """A plot that is drawn when asked for. `scope` says what part of the data it shows."""

    name: str
    title: str
    draw: Callable[[Axes], None]
    scope: str = ""
    caption: str = ""
    height: float = SIZE_INCHES[1]

    def image(self, kind: str, conditions: str | None = None) -> bytes:
        """As `png` or `svg`. Given `conditions` it stands alone, with them and all its own text."""
        with _drawing(self.name, kind):
            figure = Figure(SIZE_INCHES, layout=(layout := ConstrainedLayoutEngine(w_pad=0.07)))
            self.draw(figure.add_subplot())
            plot = self.height + _add_legend(figure) * LEGEND_ROW_INCHES
            heading = 0 if conditions is None else self._add_heading(figure, conditions, plot)
            figure.set_figheight(plot + heading)
            layout.set(rect=(0, 0, 1, plot / (plot + heading)))
            # Without a date or a version, equal inputs give equal bytes.
            unsaid = ("Software",) if kind == "png" else ("Creator", "Date", "Format", "Type")
            file = io.BytesIO()
            figure.savefig(file, format=kind, dpi=DOTS_PER_INCH, metadata=dict.fromkeys(unsaid))
        return file.getvalue()

    def _add_heading(self, figure: Figure, conditions: str, above: float) -> float:
        """Write it `above` so many inches, and return the inches that it takes."""
        paragraphs = (f"{self.scope} {self.caption}".strip(), conditions)
        wrap = textwrap.TextWrapper(_HEADING_LENGTH, break_on_hyphens=False).wrap
        lines = [
            line.replace("\0", " ")
            for text in paragraphs
            # A limit stays on one line.
            for line in wrap(plain(text).replace(" ≤ ", "\0≤\0"))
        ]
        height = _HEADING_LINE_INCHES * len(lines)
        write = partial(figure.text, 0.08, transform=figure.dpi_scale_trans)
        write(above + height + 0.1, plain(self.title), size=11, weight="bold")
        write(above + height + 0.02, "\n".join(lines), size=8, color=INK, va="top")
        return height + 0.32


def plain(text: str) -> str:
    """`text` with whatever XML or a reader could not take spelt out."""
    return re.sub("[\ufffe\uffff]", "\ufffd", printable(text))


def label(name: str) -> str:
    """An axis label for a field, a result column or any other column.

    >>> label("ltat"), label("speed_kmh"), label("site")
    ('LTAT (bit/s/Hz)', 'speed_kmh (km/h)', 'site')
    """
    unit = FIELDS[name].unit if name in FIELDS else ""
    known = _LABELS.get(name) or result_column(name).label
    return known or (f"{name} ({unit})" if unit else clipped(name, 40))


def clipped(text: str, most: int) -> str:
    """At most so many characters. Names often differ only in their ends, so those stay.

    >>> clipped("North ridge mast, sector 2", 15)
    'North rid…tor 2'
    """
    text = plain(text if len(text) <= 2 * most else text[:most] + text[-most:])
    end = most // 3
    return text if len(text) <= most else f"{text[: most - end - 1]}…{text[-end:]}"


def curve(axes: Axes, x: FloatArray, y: FloatArray, number: int, **style: Any) -> None:
    """Draw the `number`th curve. Markers tell curves apart without colour, and show lone points."""
    known = np.isfinite(y)
    marked = known & ~np.r_[False, known[:-1]] & ~np.r_[known[1:], False]
    unjoined = style.get("linestyle") == "none"
    step = 1 if unjoined or len(x) <= MAX_MARKED else len(x) // 8
    marked[number % step :: step] = True
    usual: dict[str, Any] = {"color": COLOURS[number], "marker": MARKERS[number]}
    axes.plot(x, y, markevery=marked, rasterized=len(x) > MAX_VECTOR_POINTS, **(usual | style))


def dots(axes: Axes, x: FloatArray, y: FloatArray, **style: Any) -> None:
    """Draw unconnected points, the smaller the more there are."""
    size = float(np.clip(30 / (len(x) + 1) ** 0.33, 0.7, 5))
    usual: dict[str, Any] = {
        "marker": "o",
        "markersize": size,
        "markeredgewidth": 0,
        "linestyle": "none",
    }
    axes.plot(x, y, rasterized=len(x) > MAX_VECTOR_POINTS / 5, **(usual | style))


def log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis in plain text, since mathtext is off."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: power_text(value)))
    axis.set_minor_formatter(NullFormatter())


def log_y(axes: Axes) -> None:
    """Make the y axis of a finished plot logarithmic, with at least two powers of ten on it."""
    least, most = axes.dataLim.minposy, axes.dataLim.ymax
    least, most = (least, most) if 0 < least <= most < np.inf else (0.1, 1.0)
    low, high = decades(least, most)
    room = min((high / low) ** 0.04, 3)
    axes.set_ylim(low / room, high * room)
    axes.set_yscale("log", nonpositive="mask")
    log_ticks(axes.yaxis)


def decades(least: float, most: float) -> tuple[float, float]:
    """Two different powers of ten around a range."""
    top = math.ceil(math.log10(most))
    return 10.0 ** min(math.floor(math.log10(least)), top - 1), 10.0**top


def power_text(value: float) -> str:
    """A tick of a logarithmic axis.

    >>> power_text(1e-12), power_text(1), power_text(0.03)
    ('10⁻¹²', '1', '0.03')
    """
    digits, _, exponent = f"{value:.3e}".partition("e")
    if digits != "1.000" or 0 <= int(exponent) <= 2:
        return f"{value:g}"
    return "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


@contextmanager
def _drawing(salt: str, kind: str) -> Iterator[None]:
    """Our settings, whatever the user's matplotlibrc says."""
    with (
        matplotlib.style.context(["default", _SETTINGS | {"svg.hashsalt": salt}]),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.filterwarnings("always", category=UserWarning)
        yield
    for warning in caught:
        if not re.match("Glyph |Matplotlib currently does not support", str(warning.message)):
            warnings.warn(warning.message, stacklevel=2)
        elif kind == "png":  # SVG keeps its text as text, for the viewer's fonts to draw
            message = (
                "The plot's font lacks some characters of a label. In .svg or .html they show."
            )
            warnings.warn(message, HarqoptWarning, stacklevel=2)


def _add_legend(figure: Figure) -> int:
    """Put a legend below the plot, where it hides nothing. Return the number of its lines."""
    # Not matplotlib's own choice of entries, which drops any whose text begins with _.
    named = {
        text: line
        for axes in figure.axes
        for line in axes.get_lines()
        if not re.fullmatch(r"_child\d+|_nolegend_", text := str(line.get_label()))
    }
    if not named:
        return 0
    texts = [
        textwrap.fill(plain(text), LINE_LENGTH, max_lines=2, placeholder=" …") for text in named
    ]
    widths = [len(text) + _SAMPLE_LENGTH for text in texts]
    room = LINE_LENGTH + 2 * _SAMPLE_LENGTH
    columns = len(texts) if sum(widths) <= room else max(room // max(widths), 1)
    legend = figure.legend(
        list(named.values()), ["."] * len(texts), loc="outside lower center", ncols=columns
    )
    for entry, text in zip(legend.get_texts(), texts, strict=True):
        entry.set_text(text)
    for sample in legend.get_lines():
        sample.set_markersize(max(sample.get_markersize(), 4))
        sample.set_rasterized(False)
    return -(-sum(1 + text.count("\n") for text in texts) // columns)
