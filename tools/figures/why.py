"""The README's picture: the controller beside two outer loops, played as the audit plays them."""

import functools

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from harqopt.results.report.style import COLOURS
from tools.accuracy.controller.case import PACKETS, USUAL, Case
from tools.accuracy.controller.contest import Contest, contests
from tools.figures import speeds

FIRST_BLER = 0.1
# The picture has a row for each of these further limits.
ROWS = {
    "No limit on the first BLER": {},
    f"A first BLER of at most {FIRST_BLER:.0%}": {"first_outage_target": FIRST_BLER},
}
# The controller is not narrowed to any channel.
RANGES = None
COLUMNS = {
    "ltat": "Throughput (bit/s/Hz)",
    "outage_1": "First BLER",
    "mean_rounds": "Rounds per packet",
    "outage": "Residual BLER",
}
# Each rule is drawn in this colour, with this marker and line.
STYLES = {
    "harqopt's controller, told nothing": (COLOURS[0], "o-"),
    "outer loop, tuned for each speed with hindsight": (COLOURS[2], "^--"),
    "outer loop at 10% BLER": (COLOURS[1], "s--"),
}


def why() -> Figure:
    """What each rule carries, and with what first BLER, rounds and loss."""
    figure = Figure(figsize=(10.5, 6.2), layout="constrained")
    figure.suptitle(speeds.SETTING, fontsize="medium")
    rows = []
    for row, title in zip(figure.subfigures(len(ROWS)), ROWS, strict=True):
        row.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize="medium")
        panels = dict(zip(COLUMNS, row.subplots(1, len(COLUMNS)), strict=True))
        for column, panel in panels.items():
            _draw(panel, played(title), column)
        panels["outage"].axhline(USUAL["outage_target"], color="black", ls=":", label="target")
        panels["outage_1"].yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        panels["outage"].yaxis.set_major_formatter(PercentFormatter(1, decimals=2))
        rows.append(panels)
    for column in COLUMNS:
        top = max(panels[column].get_ylim()[1] for panels in rows)
        for panels in rows:
            panels[column].set_ylim(1 if column == "mean_rounds" else 0, top)
    handles, labels = panels["outage"].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, fontsize="small")
    return figure


def _draw(panel: Axes, by_speed: list[Contest], column: str) -> None:
    scores = [(one.controller, one.rivals.tuned_loop, one.rivals.default_loop) for one in by_speed]
    for (rule, (colour, line)), of_rule in zip(
        STYLES.items(), zip(*scores, strict=True), strict=True
    ):
        values = [getattr(score, column) if score else None for score in of_rule]
        panel.semilogx(speeds.SPEEDS_KMH, values, line, color=colour, label=rule, markersize=4)
    speeds.label_speeds(panel)
    panel.set_title(COLUMNS[column], fontsize="medium")


@functools.cache
def played(row: str) -> list[Contest]:
    """The contest at each speed. Both rows meet the same fades, since the cases share names."""
    given = {"snr_db": speeds.MEAN_DB} | ROWS[row]
    cases = [
        Case(f"{speed} km/h", given | {"speed_kmh": speed}, packets=PACKETS, ranges=RANGES)
        for speed in speeds.SPEEDS_KMH
    ]
    return contests(cases)
