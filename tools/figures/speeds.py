"""Tables and outer loops replayed on simulated Jakes traces, from a stroll to a motorway."""

import functools

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import harqopt
from harqopt.analytics.traces.jakes_trace import jakes_trace
from harqopt.results.report.style import COLOURS
from harqopt.scenarios.mobility import doppler_hz
from tools.validation.page import panels

SPEEDS_KMH = (2, 3, 5, 10, 20, 50, 120)
MEAN_DB, CARRIER_GHZ, RTT_MS, AGE_MS, TARGET = 15, 3.5, 4, 8, 1e-3
# A sample each round. So many hold some 500 losses at the target, which come in bursts.
SAMPLES = 2**19
SETTING = (
    f"NR LDPC modem, 256QAM table, Rayleigh fading at {MEAN_DB} dB and {CARRIER_GHZ} GHz,\n"
    f"four rounds {RTT_MS} ms apart, reports {AGE_MS} ms old, residual BLER target {TARGET:.1%}"
)
ON_REPORTS, ON_THE_MEAN = "harqopt table on reports", "harqopt table on the mean"
LOOPS = {"sionna": "outer loop, 10% BLER", "srsran": "outer loop, 1% BLER"}
# Each rule is drawn in this colour, with this marker and line.
STYLES = {
    ON_REPORTS: (COLOURS[0], "o-"),
    LOOPS["sionna"]: (COLOURS[1], "s--"),
    LOOPS["srsran"]: (COLOURS[2], "^--"),
    ON_THE_MEAN: (COLOURS[3], "D-"),
}


def why() -> Figure:
    """What a table on reports carries and loses, beside the usual outer loops."""
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    carried, lost = figure.subplots(1, 2)
    for rule in (ON_REPORTS, *LOOPS.values()):
        _draw(carried, rule, "ltat")
        _draw(lost, rule, "outage")
    carried.set(ylabel="Throughput (bit/s/Hz)", ylim=(0, None))
    lost.set(ylabel="Residual BLER, after HARQ", yscale="log")
    lost.axhline(TARGET, color="black", linestyle=":", label="target")
    figure.legend(*lost.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(SETTING, fontsize="medium")
    return figure


def kinds() -> Figure:
    """What the two kinds of table carry."""
    figure, (panel,) = panels("", "LTAT (bit/s/Hz)", [SETTING])
    for rule in (ON_REPORTS, ON_THE_MEAN):
        _draw(panel, rule, "ltat")
    panel.set_ylim(bottom=0)
    panel.legend(loc="lower right", frameon=False)
    return figure


def _draw(panel: Axes, rule: str, column: str) -> None:
    values = replays().loc[rule, column]
    colour, line = STYLES[rule]
    panel.semilogx(values.where(values > 0), line, color=colour, label=rule)
    panel.set_xticks(SPEEDS_KMH, map(str, SPEEDS_KMH))
    panel.set_xticks([], minor=True)
    panel.set_xlabel("Speed (km/h)")
    panel.grid(color="0.9")


@functools.cache
def replays() -> pd.DataFrame:
    """The columns of `harqopt.replay`, by rule and speed."""
    rows = {(rule, speed): row for speed in SPEEDS_KMH for rule, row in _at(speed).items()}
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows)).sort_index()


def _at(speed_kmh: float) -> dict[str, pd.Series]:
    shift = float(doppler_hz(np.array(speed_kmh), CARRIER_GHZ))
    gain = jakes_trace(SAMPLES, shift * RTT_MS / 1e3, 1, np.random.default_rng(0))
    trace = pd.DataFrame(
        {"time_ms": RTT_MS * np.arange(SAMPLES), "snr_db": MEAN_DB + 10 * np.log10(gain)}
    )

    def table(**axis: object) -> harqopt.Policy:
        study = harqopt.grid(doppler_hz=shift, rtt_ms=RTT_MS, outage_target=TARGET, **axis)
        return harqopt.build_policy(study, "nr-mcs-256qam", modem="nr", fading="jakes", jobs=1)

    def replay(policy: harqopt.Policy, loop: str = "sionna") -> pd.DataFrame:
        played = harqopt.replay(policy, trace, outer_loop=loop, report_age_ms=AGE_MS)
        return played.set_index("rule")

    on_reports = table(snr_db=MEAN_DB, report_snr_db=[-10, 30], report_age_ms=AGE_MS)
    beside = {label: replay(on_reports, loop) for loop, label in LOOPS.items()}
    return {
        ON_REPORTS: beside[LOOPS["sionna"]].loc["policy"],
        ON_THE_MEAN: replay(table(snr_db=[MEAN_DB - 5, MEAN_DB + 5])).loc["policy"],
        **{label: played.loc["outer-loop"] for label, played in beside.items()},
    }
