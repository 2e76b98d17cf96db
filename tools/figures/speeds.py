"""Both kinds of table replayed on simulated Jakes traces, from a stroll to a motorway."""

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
# Each table is drawn in this colour, with this marker and line.
STYLES = {ON_REPORTS: (COLOURS[0], "o-"), ON_THE_MEAN: (COLOURS[3], "D-")}


def kinds() -> Figure:
    """What the two kinds of table carry."""
    figure, (panel,) = panels("", "LTAT (bit/s/Hz)", [SETTING])
    for rule, (colour, line) in STYLES.items():
        ltat = replays().loc[rule, "ltat"]
        panel.semilogx(ltat.where(ltat > 0), line, color=colour, label=rule)
    label_speeds(panel)
    panel.set_ylim(bottom=0)
    panel.legend(loc="lower right", frameon=False)
    return figure


def label_speeds(panel: Axes) -> None:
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

    def replay(policy: harqopt.Policy) -> pd.Series:
        return harqopt.replay(policy, trace, report_age_ms=AGE_MS).set_index("rule").loc["policy"]

    return {
        ON_REPORTS: replay(table(snr_db=MEAN_DB, report_snr_db=[-10, 30], report_age_ms=AGE_MS)),
        ON_THE_MEAN: replay(table(snr_db=[MEAN_DB - 5, MEAN_DB + 5])),
    }
