"""Wideband links beside 3GPP's conformance requirements, and beside the bit-level link."""

import warnings

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import harqopt
from harqopt.results.report.style import COLOURS, INK
from tools.accuracy.harness import cached, mapped
from tools.accuracy.wideband import link, model, stored
from tools.validation.page import Page, add_legend, panels

CELL = {
    "fading": "tdlc300",
    "prbs": 24,
    "scs_khz": 30,
    "doppler_hz": 10,
    "rtt_ms": 4,
    "rounds": 2,
    "rate_set": "nr-mcs-64qam",
    "rate_index": 13,
}
# For some receive antennas and layers, the SNRs at which the link is played.
CURVES = {
    (4, 1): (-1.5, -0.5, 0.5, 1.5),
    (2, 1): (2, 3.5, 5, 6.5),
    (1, 1): (5, 8, 11, 14),
    (2, 2): (7.5, 9, 10.5, 12),
}
# The link's points have this relative standard error, which is less than their size in the plot.
PRECISION = 1 / 8


def conformance(page: Page) -> None:
    calls = [(row,) for row in stored.stored_rows("conformance")]
    rows = pd.DataFrame(mapped(stored.conformance, calls, 1, "Conformance"))
    rows["gap_db"] = rows.ref_required_snr_db - rows.snr_db
    uncorrelated = rows[rows.antenna_correlation == "low"]
    gaps_db = uncorrelated.groupby("fading").gap_db.mean().sort_values()
    by_profile = ", ".join(f"{gap_db:.1f} dB on `{name}`" for name, gap_db in gaps_db.items())

    page.heading("3GPP's conformance requirements")
    page.text(
        f"""A 3GPP conformance test states the SNR at which a receiver must reach 70% of a reference
        channel's throughput, with up to four transmissions. **Without antenna correlation, 3GPP's
        SNRs lie {uncorrelated.gap_db.min():.1f} to {uncorrelated.gap_db.max():.1f} dB above
        harqopt's.** That is to be expected. harqopt's receiver knows the channel and has no
        impairments, whereas a requirement allows for channel estimation and includes a margin for
        the implementation. The mean gap is {by_profile}. It grows with the Doppler shift, which
        makes a channel harder to estimate. To model a receiver that only just conforms, give that
        gap as `snr_gap_db`. The one row with `medium` correlation has a much smaller gap, probably
        because its requirement assumes a better receiver than MMSE."""
    )
    header = ["Test", "Reference channel", "Fading", "PRBs", "Layers × Rx", "3GPP", "Link"]
    page.table([*header, "harqopt", "Gap"], [_conformance_line(row) for _, row in rows.iterrows()])
    page.text(
        """SNRs are in dB. *Link* is the SNR that an independent implementation of the bit-level
        link needs, and *Gap* is 3GPP's SNR minus harqopt's. `tests/data/conformance.csv` has every
        field of each test. The requirements are not taken from the specifications themselves, but
        from open-source test suites, and most of them from only one: OAI's `nr_ulsim`, NVIDIA's
        Aerial, 6gr-simulator and comnum. For the PUSCH tests, the time between transmissions is an
        assumption."""
    )
    page.check(
        f"harqopt is within {model.MAX_DB} dB of the link in all {len(rows)} rows (at worst "
        f"{rows.error_db.abs().max():.2f}), and within {model.MAX_MEDIAN_DB} dB in the median "
        f"({rows.error_db.abs().median():.2f}).",
        not list(stored.conformance_faults(rows)),
    )
    page.check("no requirement lies below harqopt's SNR.", (rows.gap_db > 0).all())


def model_and_link(page: Page) -> None:
    page.heading("The wideband model and the link")
    page.text(
        f"""The plot compares the residual BLER of `--modem nr` with that of the bit-level link. The
        cell has `{CELL["fading"]}` at {CELL["doppler_hz"]} Hz, {CELL["prbs"]} PRBs of
        {CELL["scs_khz"]} kHz, MCS {CELL["rate_index"]} of `{CELL["rate_set"]}` and {CELL["rounds"]}
        rounds. `make audit` checks [many more cases](wideband.md#accuracy)."""
    )
    figure, (panel,) = panels("Mean SNR at one antenna (dB)", "Outage (residual BLER)")
    figure.set_figwidth(8.5)
    errors_db = [
        error_db
        for (antennas, layers), colour in zip(CURVES, COLOURS, strict=False)
        for error_db in _drawn(panel, antennas, layers, colour)
    ]
    panel.plot([], "-", color=INK, label="--modem nr")
    panel.plot([], "o", color=INK, fillstyle="none", label="bit-level link")
    panel.set(yscale="log", xlim=(-7, 17), ylim=(1e-6, 1))
    add_legend(figure)
    page.plot(figure, "wideband", "The outage of the model and of the link, against the SNR")
    worst_db = np.abs(errors_db).max()
    page.check(
        f"at all {len(errors_db)} points the model is within {model.MAX_DB} dB of the link (at "
        f"worst {worst_db:.2f}).",
        worst_db <= model.MAX_DB,
    )


def _conformance_line(row: pd.Series) -> list[object]:
    test = row.table if row.throughput_share == 0.7 else f"{row.table}, {row.throughput_share:.0%}"
    fading = f"`{row.fading}`, {row.doppler_hz} Hz"
    if row.antenna_correlation != "low":
        fading += f", {row.antenna_correlation}"
    snrs_db = row.ref_required_snr_db, row.ref_snr_db, row.snr_db, row.gap_db
    return [
        test,
        row.reference_channel,
        fading,
        f"{row.prbs} at {row.scs_khz} kHz",
        f"{row.layers} × {row.rx_antennas}",
        *(f"{snr_db:.1f}".replace("-", "−") for snr_db in snrs_db),
    ]


def _drawn(panel: Axes, antennas: int, layers: int, colour: str) -> list[float]:
    """Draw one curve and its points, and give the model's error in dB at each point."""
    fields, snrs_db = CELL | {"rx_antennas": antennas, "layers": layers}, CURVES[antennas, layers]
    axis_db = np.arange(snrs_db[0] - 7, snrs_db[-1] + 4, 0.25)
    with warnings.catch_warnings(action="ignore", category=harqopt.HarqoptWarning):
        outage = harqopt.outage(modem="nr", **fields, snr_db=axis_db, jobs=1).outage.to_numpy()
    axis_db, outage = axis_db[outage > 0], outage[outage > 0]
    measure = cached(link.measure, *link.SOURCES)
    played = [measure(fields | {"snr_db": snr_db}, PRECISION).outage[-1] for snr_db in snrs_db]
    label = f"{antennas} Rx, 1 layer" if layers == 1 else f"{antennas} Rx, {layers} layers"
    panel.plot(axis_db, outage, color=colour, label=label)
    panel.plot(snrs_db, played, "o", color=colour, fillstyle="none")
    return list(np.interp(-np.log(played), -np.log(outage), axis_db) - snrs_db)
