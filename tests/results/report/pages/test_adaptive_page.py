"""The page of an adaptive policy."""

from dataclasses import replace

import pytest
from matplotlib.figure import Figure

from harqopt.optimizer.closed_loop import controller_curves


@pytest.fixture(autouse=True)
def few_packets(monkeypatch):
    monkeypatch.setattr(controller_curves, "PACKETS", 10_000)
    monkeypatch.setattr(controller_curves, "MEANS", 2)


def test_the_page_has_the_promise_and_keeps_users_text_as_text(controller, page, tmp_path):
    named = replace(controller.rate_set, name="<script>x</script>.csv")
    replace(controller, rate_set=named).save(tmp_path / "cell.json")
    shown = page("cell.json")
    assert shown.plots == ["ltat", "outage", "bler", "rounds"]
    assert "<script>" not in shown.source
    assert {note for note in controller.notes if "romise" in note} <= set(shown.texts)
    assert any(
        "4 simulated channels with m = 1, at 8 to 16 dB and 10 to 50 Hz" in text
        for text in shown.texts
    )


def test_the_plots_and_the_finding_are_those_of_the_listed_rows(controller, built, tmp_path):
    controller.save(tmp_path / "cell.json")
    report = built(tmp_path / "cell.json")
    (listing,) = report.listings
    rows = [dict(zip(listing.headers, row, strict=True)) for row in listing.rows]
    for chart, column in {"ltat": "ltat", "bler": "outage_1", "rounds": "mean_rounds"}.items():
        axes = Figure().add_subplot()
        report.chart(chart).draw(axes)
        drawn = {line.get_label(): line.get_ydata() for line in axes.lines}
        for row in rows:
            curve = drawn[f"{row['rule']}, {row['doppler_hz']} Hz"]
            assert curve[int(row["snr_db"] == "16")] == pytest.approx(float(row[column]), rel=0.01)
    assert drawn["target"][0] == 1.5

    own = [row for row in rows if row["rule"] == "controller"]
    assert all(0.12 < float(row["outage_1"]) < 0.45 for row in own[2:])
    assert f"met on {sum(row['verdict'] == 'met' for row in own)}," in report.finding[1]
    assert "no rule that always sends" not in " ".join(report.finding)


def test_the_finding_names_the_channels_that_break_a_limit(controller, built, tmp_path):
    replace(controller, ranges=controller.ranges._replace(snr_db=(-9, 16))).save(
        tmp_path / "p.json"
    )
    _, verdicts, out_of_reach = built(tmp_path / "p.json").finding
    assert "broken on 2: -9 dB at 10 Hz, -9 dB at 50 Hz" in verdicts
    assert out_of_reach.startswith("On 2 channels no rule that always sends can keep the target")
    assert "-9 dB at 50 Hz (at least 0." in out_of_reach
