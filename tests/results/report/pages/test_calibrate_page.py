"""The page of a calibration, from its table alone."""

import numpy as np
import pandas as pd
import pytest


def curve(index, block_bits, counts, *, loss_db=1.0, floor=0.0, extrapolated=False):
    bler = np.array([1, 0.5, 0.1, 0.01])
    packets, failures = np.full((2, 4), np.nan) if counts is None else counts
    return pd.DataFrame({
        "index": index, "block_bits": block_bits, "snr_db": index + np.arange(4.0),
        "bler": bler, "bler_low": [0.9, 0.4, 0.05, 0], "bler_high": [1, 0.6, 0.2, 0.05],
        "extrapolated": extrapolated, "threshold_db": index + 2.0,
        "threshold_low_db": index + 1.9, "threshold_high_db": index + 2.3,
        "loss_db": loss_db, "floor": floor, "logged_packets": packets, "logged_failures": failures,
        "fitted_failures": np.multiply(packets, bler), "rate_set": "nr-mcs-64qam", "message": "",
    })  # fmt: skip


@pytest.fixture
def modem(tmp_path):
    table = pd.concat(
        [
            curve(4, 500, None, loss_db=9, extrapolated=True),
            curve(4, 1000, ([10, 30, 200, 1000], [10, 14, 22, 0])),
            curve(9, 2000, ([0, 0, 100, 500], [0, 0, 9, 15]), loss_db=1.5, floor=0.02),
            curve(20, 4000, ([0] * 4, [0] * 4), loss_db=3, extrapolated=True),
        ],
        ignore_index=True,
    )
    table.loc[:1, "message"] = ["Left out: 7 as DTX.", "Warning: <b>two cells</b> are pooled."]
    table[::-1].to_csv(path := tmp_path / "modem.csv", index=False)
    return path


def test_page_has_the_counts_the_limits_and_what_is_extrapolated(modem, built, page):
    report = built(modem)
    needs, finding = report.finding
    assert "2 of 3 MCSs, and the others are extrapolated" in finding
    assert "10% at an SINR of 6.0 dB with MCS 4 and 11.0 dB with MCS 9" in needs
    assert "needs 1 to 1.5 dB more SINR than the nr modem" in needs
    assert "10% points are known to within 0.2 dB" in finding
    assert "With MCS 9, an error floor of up to 2%" in finding
    assert report.notes == ["<b>two cells</b> are pooled."]
    first, _, last = report.listings[0].rows
    assert first == [
        "4",
        "1,000",
        "1,240",
        "46",
        "55.0",
        "6.00",
        "5.90",
        "6.30",
        "1.00",
        "0",
        "false",
    ]
    assert last[-1] == "true"
    shown = page(modem)
    assert shown.plots == ["curves", "loss"]
    assert "Left out: 7 as DTX." in shown.texts
    assert "<b>two" not in shown.source


def test_plots_show_the_logged_blers_and_the_extrapolated_losses(modem, drawn):
    lines = {line.get_label(): line for line in drawn(modem, "curves").lines}
    # The first row has too few packets, and is joined with the second.
    points = lines["MCS 4: 46 of 1,240 failed"].get_xydata()
    np.testing.assert_allclose(points, [[4.75, 0.6], [6, 0.11]])
    losses = drawn(modem, "loss")
    np.testing.assert_allclose(losses.lines[0].get_ydata(), [0.9, 1.3, np.nan, 1.4, 1.8, np.nan])
    lines = {line.get_label(): line for line in losses.lines}
    assert lines["measured"].get_xydata().tolist() == [[4, 1], [9, 1.5]]
    assert lines["extrapolated"].get_xydata().tolist() == [[20, 3]]


def test_selecting_rows_is_refused_as_it_would_falsify_the_counts(modem, cli):
    outcome = cli("report", modem, "--snr-db", 6, "-o", "page.html")
    assert outcome.status == 2
    assert "needs all the points" in " ".join(outcome.err.split())
