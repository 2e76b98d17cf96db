"""The manual's plot: the model beside the link, and its error."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import harqopt
from harqopt.analytics.sampling.bit_level.experiment import Reading
from harqopt.results.report.style import COLOURS, INK
from tools.accuracy.nr.link import OPTIONS
from tools.accuracy.nr.model import LARGEST, LONG_BITS, MAX_LONG_DB, MAX_SHORT_DB

SCENARIO = {"rate_set": "nr-mcs-256qam", "rho": 0.5, "rounds": 4}
# The indices that are shown, each with the SNRs at which the link is played.
CURVES = {2: range(-7, 12, 3), 9: range(-2, 21, 3), 27: range(10, 34, 3)}
PRECISION = 0.05


def draw(measure: Callable[..., Reading], errors: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(9.6, 3.8), layout="constrained")
    curves, scatter = figure.subplots(1, 2)
    for (index, snrs_db), colour in zip(CURVES.items(), COLOURS, strict=False):
        fields = SCENARIO | {"rate_index": index}
        axis = np.arange(snrs_db[0] - 4, snrs_db[-1] + 5)
        for options, style in ((OPTIONS, "-"), ({}, ":")):
            found = harqopt.outage(**options, **fields, snr_db=axis, jobs=1)
            curves.plot(axis, found.outage, style, color=colour)
        played = [measure(fields | {"snr_db": snr_db}, PRECISION).value for snr_db in snrs_db]
        curves.plot(snrs_db, played, "o", color=colour, fillstyle="none")
        curves.plot([], "s", color=colour, label=f"MCS {index}")
    for style, label in (("o", "bit-level link"), ("-", "--modem nr"), (":", "ideal code")):
        curves.plot([], style, color=INK, fillstyle="none", label=label)
    curves.set(yscale="log", xlim=(-8, 37), ylim=(1e-6, 1), xlabel="Mean SNR (dB)", ylabel="Outage")
    curves.set_title("nr-mcs-256qam, 1,000 bits, 4 rounds, m = 1, ρ = 0.5", loc="left", fontsize=10)
    curves.legend(frameon=False, loc="upper right", fontsize=9, borderaxespad=0)

    sizes = [36, LONG_BITS, 1.2 * LARGEST]
    most_db = np.array([MAX_SHORT_DB, MAX_LONG_DB, MAX_LONG_DB])
    scatter.fill_between(sizes, -most_db, most_db, step="post", color="#EEEEEE", label="promise")
    for flagged, some in errors.groupby("flagged"):
        style, label = ("x", "row says inaccurate") if flagged else (".", "case")
        scatter.plot(
            some.block_bits, some.error_db, style, color=COLOURS[int(flagged)], label=label
        )
    scatter.axhline(0, color=INK, linewidth=0.6)
    scatter.set(xscale="log", xlim=sizes[::2], xlabel="Bits in a packet")
    scatter.set_ylabel("Error (dB); below 0 is optimistic")
    scatter.set_title(f"{len(errors)} cases that were not fitted", loc="left", fontsize=10)
    scatter.legend(frameon=False)
    for panel in (curves, scatter):
        panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110, metadata={"Software": None})
