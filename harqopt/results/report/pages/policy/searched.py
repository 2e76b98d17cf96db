"""What a policy's page adds where its rows give searched fields: a plot, and a finding."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from harqopt.results.policy import PolicyTable, RowSearch
from harqopt.results.policy.searched.columns import field_matrix
from harqopt.results.report import wording
from harqopt.results.report.marks import panels
from harqopt.results.report.pages.policy.plots import Performance
from harqopt.results.report.style import COLOURS, INK, Chart, label
from harqopt.scenarios.fields import FIELDS, Kind

# Each field's panel adds this to the height of the chart.
_PANEL_INCHES = 1.7
# The chart is this much taller than that sum.
_BASE_INCHES = 1.3
# Once the colours are used up, later rounds take them again with these styles.
_LINE_STYLES = ("-", "--", ":", "-.")
_LABELS = {
    "source_power_db": "Source power (dB)",
    "relay_power_db": "Relay power (dB)",
    "rounds": "Rounds",
    "relay_position": "Relay position",
}


def field_charts(search: RowSearch, shown: Sequence[Performance], axis_label: str) -> list[Chart]:
    """A chart for each table that has a rate, with a panel for each field."""
    caption = "Each MCS keeps the limits only with the values at its own SNR."
    height = _BASE_INCHES + _PANEL_INCHES * len(search.fields)
    charts = []
    for number, one in enumerate(shown):
        if any(row.fields for row in one.table.intervals):
            name = f"fields-{number + 1}" if len(shown) > 1 else "fields"
            draw = partial(_draw_fields, search, one, axis_label)
            scope = f"Shows the table: {one.label}." if one.label else ""
            charts.append(Chart(name, "Searched fields", draw, scope, caption, height))
    return charts


def fields_finding(search: RowSearch, tables: Sequence[PolicyTable]) -> str:
    """A sentence on the range of each searched field, and on the mean power that they take."""
    rows = [row for table in tables for row in table.intervals if row.fields]
    ranges = []
    for name in search.fields:
        values = field_matrix(name, rows)[:, _first_round(name) :]
        if text := wording.extent(values.ravel()):
            ranges.append(f"{name} ({text})")
    sentence = f"Each MCS is sent with its row's own {wording.named(ranges or search.fields)}"
    if powers := [row.mean_power for row in rows if row.mean_power is not None]:
        sentence += f", at a mean power of at most {wording.three_digits(max(powers))}"
    return f"{sentence}."


def gain_finding(tables: Sequence[PolicyTable]) -> str:
    """A sentence on what the search gains over plain tables; empty if none records that."""
    gains = [table.gain for table in tables if table.gain]
    if not gains:
        return ""
    sentence = (
        f"Averaged evenly over the span, that carries "
        f"{wording.extent([gain.ltat for gain in gains], digits=4)} bit/s/Hz, against "
        f"{wording.extent([gain.plain_ltat for gain in gains], digits=4)} with the same values in "
        "every row"
    )
    if not all(gain.plain_keeps_limits for gain in gains):
        sentence += ", which do not keep the study's further limits"
    return f"{sentence}."


def _first_round(name: str) -> int:
    """The position of a field's first value that has an effect. A relay never sends round 1."""
    return 1 if name == "relay_power_db" else 0


def _draw_fields(search: RowSearch, shown: Performance, axis_label: str, axes: Axes) -> None:
    table = shown.table
    parts = panels(axes, [1] * len(search.fields))
    edges_db = np.append(table.thresholds_db, shown.snr_db[-1])
    has_legend: set[int] = set()
    for panel, name in zip(parts, search.fields, strict=True):
        values = field_matrix(name, table.intervals)
        for at in range(_first_round(name), values.shape[1]):
            text = None
            if FIELDS[name].kind is Kind.PER_ROUND and at not in has_legend:
                text = f"round {at + 1}"
                has_legend.add(at)
            lap, place = divmod(at, len(COLOURS))
            colour = COLOURS[place] if FIELDS[name].kind is Kind.PER_ROUND else INK
            # Each interval is drawn from its start to its end, so one without a rate leaves a gap.
            snr_db, height = np.repeat(edges_db, 2)[1:-1], np.repeat(values[:, at], 2)
            panel.plot(snr_db, height, color=colour, linestyle=_LINE_STYLES[lap], label=text)
        panel.set_ylabel(_LABELS.get(name) or label(name))
        if FIELDS[name].kind is Kind.INTEGER:
            panel.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    parts[-1].set_xlabel(axis_label)
