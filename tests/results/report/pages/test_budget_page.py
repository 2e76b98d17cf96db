"""The page of a budget, mostly from small tables whose verdicts can be read off."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from harqopt.results.report.marks import BAD, GOOD, UNCERTAIN

NAN = np.nan
MARKUP = "<b>$x$</b>&amp;"
SITES = [
    ("Depot", 20, 12.0, "ok"),
    ("Mill", 10, 10.0, "ok"),
    (MARKUP, 3, 10.5, "ok"),
    ("Dairy", 8, 10.0, "ok"),
    ("Clinic", 9.95, 10.0, "approximate"),
    ("Quarry", 30, NAN, "infeasible"),
    ("School", 30, 10.0, "inaccurate"),
    ("Harbour", 30, NAN, "failed"),
]


def budget_file(inputs: pd.DataFrame) -> str:
    """Add the other columns of a budget to inputs with `required_snr_db` and `status`."""
    has_answer = inputs["required_snr_db"].notna()
    table = inputs.assign(required_snr_error_db=np.where(has_answer, 0.1, NAN))
    if "snr_db" in table:
        table["snr_margin_db"] = table["snr_db"] - table["required_snr_db"]
    table = table.assign(ltat=2.0, outage=1e-3, message="Why: " + table["status"])
    table.to_csv("budget.csv", index=False)
    return "budget.csv"


def site_file(sites) -> str:
    table = pd.DataFrame(sites, columns=["site", "snr_db", "required_snr_db", "status"])
    return budget_file(table.assign(min_ltat=2))


pytestmark = pytest.mark.usefixtures("cli")


def test_the_finding_counts_only_sure_margins_and_names_the_worst(built):
    report = built(site_file(SITES))
    assert report.finding == [
        "2 of 8 sites meet their demand, 3 fall short, 1 is too near to call, "
        "and 2 have no sure margin.",
        f"{MARKUP} lacks the most, 7.50 dB, and then Dairy. Another 3 dB would serve 1 of these 2.",
        "Of those that meet it, Mill has the least to spare: 0.00 dB.",
        "No SNR meets the demand at Quarry. The messages below say why.",
    ]
    assert "Harbour, whose status is failed" in report.notes[0]
    assert "School, whose status is inaccurate" in report.notes[1]
    assert report.conditions.startswith("1 of 8 sites failed. 1 of 8 sites inaccurate. Demand: 2 b")
    margins, messages = report.listings
    assert margins.rows[0] == (MARKUP, "2 bit/s/Hz", "3.00", "10.50", "-7.50", "falls short")
    assert messages.rows[-1] == ("Quarry", "infeasible", "Why: infeasible")


def test_the_sites_are_ranked_by_margin_under_their_names(drawn, page):
    axes = drawn(site_file(SITES))
    names = [text.get_text() for text in axes.get_yticklabels()]
    assert names == ["School", "Depot", "Mill", "Clinic", "Dairy", MARKUP, "Quarry", "Harbour"]
    assert_allclose([bar.get_width() for bar in axes.patches], [20, 8, 0, -0.05, -2, -7.5, 0, 0])
    colours = [to_hex(bar.get_facecolor()).upper() for bar in axes.patches]
    assert colours[:6] == [UNCERTAIN, GOOD, GOOD, UNCERTAIN, BAD, BAD]
    shown = page("budget.csv")
    assert MARKUP in shown.texts
    assert "b" not in {tag for tag, _ in shown.tags}


def test_a_long_list_names_both_ends(built, drawn):
    file = site_file([(f"site {k}", (k + 0.5) / 100, 10.0, "ok") for k in range(3000)])
    report = built(file)
    assert report.finding[0].startswith("2,000 of 3,000 sites meet their demand, 990 fall short")
    assert report.listings[0].caption == "The first 25 of 3,000."
    names = [text.get_text() for text in drawn(file).figure.axes[1].get_yticklabels()]
    assert (names[0], names[-1], len(names)) == ("site 2999", "site 0", 16)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (0, "Depot's demand (2 bit/s/Hz) is met from an SNR of 12.00 dB on. The link has 8.00 dB"),
        (3, "The link falls short by 2.00 dB."),
        (5, "Quarry's demand (2 bit/s/Hz) is met at no SNR. Why: infeasible"),
    ],
)
def test_a_single_site_gets_its_answer(built, row, words):
    assert words in " ".join(built(site_file([SITES[row]])).finding)


def test_a_grid_plots_the_required_snr_against_its_axes(built, drawn):
    grid = pd.DataFrame([(rate, m) for m in (1, 2) for rate in (1, 2, 3)], columns=["rate", "m"])
    file = budget_file(grid.assign(required_snr_db=3 * grid["rate"] - grid["m"], status="ok"))
    report = built(file)
    assert [chart.name for chart in report.charts] == ["required", "required-map"]
    assert "from 1.00 dB at m = 2, rate = 1 to 8.00 dB at m = 1, rate = 3" in report.finding[0]
    curves = {line.get_label(): line.get_xydata() for line in drawn(file).get_lines()}
    assert_allclose(curves["m = 2"], [[1, 1], [2, 4], [3, 7]])


def test_each_case_of_a_list_is_counted_and_ranked_apart(built, drawn):
    rows = [("Depot", 11, 2, 12), ("Depot", 11, 4, 9), ("Mill", 9, 2, 12), ("Mill", 9, 4, 8)]
    table = pd.DataFrame(rows, columns=["site", "snr_db", "rounds", "required_snr_db"])
    file = budget_file(table.assign(min_ltat=2, outage_target=1e-3, status="ok"))
    report = built(file)
    assert report.summary.endswith("2 sites in 2 cases.")
    assert report.finding == [
        "With rounds = 2: 0 of 2 sites meet their demand, and 2 fall short.",
        "With rounds = 4: 2 of 2 sites meet their demand.",
    ]
    assert "residual BLER ≤ 0.001" in report.conditions
    assert_allclose([bar.get_width() for bar in drawn(file, "ranking-2").patches], [2, 1])


def test_sites_without_an_snr_rank_by_what_they_need_at_the_mcs_chosen(built, drawn):
    table = pd.DataFrame({"site": ["Mill", "Depot"], "required_snr_db": [9, 4], "min_ltat": [2, 1]})
    file = budget_file(table.assign(rate_index=[11, 5], binding=True, status="ok"))
    assert [text.get_text() for text in drawn(file).get_yticklabels()] == ["Depot", "Mill"]
    assert built(file).listings[0].rows[0] == ("Mill", "2 bit/s/Hz", "9.00", "11")


@pytest.mark.parametrize("name", ["required", "margin"])
def test_a_sites_name_stands_beside_its_point(built, name):
    sites = {"site": ["A", "B", "C"], "snr_db": [20, 25, 32], "min_ltat": [1, 2, 3]}
    table = pd.DataFrame(sites).assign(required_snr_db=[7.3, 8.7, 11.4], status="ok")
    (chart,) = (chart for chart in built(budget_file(table)).charts if chart.name == name)
    axes = Figure().subplots()
    chart.draw(axes)
    low, high = axes.get_ylim()
    assert len(axes.texts) == 3
    for text in axes.texts:
        assert text.xyann[1] == pytest.approx((text.xy[1] - low) / (high - low), abs=0.01)
