"""The times in performance.csv, which come from a benchmark on an idle machine."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from harqopt.results.report.style import COLOURS

MEASURED = Path(__file__).with_suffix(".csv")


def performance() -> Figure:
    """Each method's time beside the exact one's, and the share of each of its stages."""
    values = pd.read_csv(MEASURED, comment="#").set_index("label")
    series = {name: rows["value"] for name, rows in values.groupby("series", sort=False)}
    times = series.pop("milliseconds")
    names, shares = list(series), list(series.values())
    figure = Figure(figsize=(12, 4), layout="constrained")
    methods, stages = figure.subplots(1, 2)
    methods.plot(times, times.index, "o", color=COLOURS[0])
    for label, time in times.items():
        ratio = float(f"{time / times.iloc[0]:.2g}")
        text = f"{time:,g} ms, {ratio:,g}×"
        methods.annotate(text, (time, label), (0, 7), textcoords="offset points", ha="center")
    methods.set(xscale="log", xlim=(times.min() / 25, times.max() * 100), ymargin=0.12)
    methods.set(xlabel="Time for a row of the list (ms)", title="By method")

    rows = np.arange(len(shares[0]))
    for share, name, shift, colour in zip(shares, names, (-0.2, 0.2), COLOURS, strict=False):
        bars = stages.barh(rows + shift, share[shares[0].index], 0.4, color=colour, label=name)
        stages.bar_label(bars, padding=2, fontsize="x-small")
    stages.set_yticks(rows, shares[0].index)
    stages.set(xlabel="Share of the time (%)", title="The exact method, by stage", xmargin=0.1)
    stages.legend(frameon=False)
    for panel in (methods, stages):
        panel.invert_yaxis()
        panel.spines[["top", "right"]].set_visible(False)
    return figure
