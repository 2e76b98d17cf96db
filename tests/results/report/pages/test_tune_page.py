"""The page of `tune`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

COMMAND = ("tune", "--rate-set", "lte-cqi", "--rtt-ms", 4, "--outage-target", "1%", "--jobs", 1)
COMMAND += ("--doppler-hz", 100, "--packets", 1e4)


def test_the_page_marks_the_tuned_and_the_default_setting_on_the_curves(cli, page, built):
    cli(*COMMAND, "--snr-db", 5, "--shape", "-o", "tuned.csv")
    row = pd.read_csv("tuned.csv").iloc[0]
    shown = page("tuned.csv")
    assert shown.plots == ["settings", "rounds", "thresholds"]
    assert f"{row.ltat / row.default_ltat - 1:.1%} more than the default" in shown.source

    for chart, columns in (
        ("settings", ("ltat", "outage")),
        ("rounds", ("outage_1", "mean_rounds")),
    ):
        figure = Figure()
        built("tuned.csv").chart(chart).draw(figure.add_subplot())
        for panel, column in zip(figure.axes, columns, strict=True):
            lines = {
                line.get_label(): np.nan_to_num(line.get_xydata()) for line in panel.get_lines()
            }
            assert lines["tuned"][0] == pytest.approx([row.loop_target, row[column]])
            assert lines["default"][0] == pytest.approx([0.1, row[f"default_{column}"]])
            assert len(lines["gain 1 dB"]) > 10 and "tuned thresholds" in lines


def test_several_rows_are_set_beside_their_defaults_and_can_be_selected(cli, page):
    cli(*COMMAND, "--snr-db", "2,5", "-o", "tuned.xlsx")
    assert page("tuned.xlsx").plots == ["settings", "rounds", "rows"]
    assert "Of 2 rows, the tuned loop keeps the limits in 2" in page("tuned.xlsx").source
    assert page("tuned.xlsx", "--snr-db", 5).plots == ["settings", "rounds"]


def test_a_damaged_cell_is_refused_with_its_place(cli):
    cli(*COMMAND, "--snr-db", 5, "-o", "tuned.csv")
    Path("tuned.csv").write_text(Path("tuned.csv").read_text().replace(" plain ", " plain 1/2 "))
    outcome = cli("report", "tuned.csv", "-o", "page.html")
    assert outcome.status == 2 and "column tune_curves" in outcome.err
