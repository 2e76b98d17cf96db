"""Why the optimiser scans whole bands of rates."""

import numpy as np
from matplotlib.figure import Figure

import harqopt
from harqopt.results.report.style import COLOURS

SCENARIO = {"snr_db": 10, "gain_sr_db": 2, "gain_rd_db": -20, "m": 6, "rho": 0.3, "rounds": 4}
TARGET = 0.05


def method() -> Figure:
    """A link whose LTAT has several peaks, and whose safe rates are not one interval."""
    curve = harqopt.outage(harqopt.grid(rate=np.linspace(1, 12, 441), **SCENARIO), jobs=1)
    best = harqopt.optimize(harqopt.grid(outage_target=TARGET, **SCENARIO), jobs=1)
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    lost, carried = figure.subplots(1, 2)
    safe = curve["outage"] <= TARGET
    for panel, column in ((lost, "outage"), (carried, "ltat")):
        panel.plot(curve["rate"], curve[column], color="0.6", label="breaks the target")
        panel.plot(
            curve["rate"], curve[column].where(safe), color=COLOURS[0], lw=2.5, label="keeps it"
        )
        panel.plot(best["rate"], best[column], "o", color=COLOURS[1], label="chosen")
        panel.set_xlabel("Rate R (bit/s/Hz)")
        panel.grid(color="0.9")
    lost.axhline(TARGET, color="black", linestyle=":", label="target")
    lost.set(yscale="log", ylim=(1e-3, 1.3), ylabel="Outage P(4)")
    carried.set(ylim=(0, None), ylabel="LTAT (bit/s/Hz)")
    figure.legend(*lost.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    title = "m = 6, ρ = 0.3, four rounds; mean SNRs of 10 (SD), 12 (SR) and −10 dB (RD)"
    figure.suptitle(title, fontsize="medium")
    return figure
