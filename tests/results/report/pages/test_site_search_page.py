"""The page of a search at each site, from small tables whose outcomes can be read off."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

NAN = np.nan
MARKUP = "<i>$x$</i>"
COLUMNS = ["site", "snr_db", "relay_position", "ltat", "ltat_without_relay", "status"]
SITES = pd.DataFrame(
    [
        ("Depot", 20, 0.5, 4.4, 4.0, "ok"),
        ("Mill", 8, 0.42, 3.0, 1.5, "ok"),
        (MARKUP, 4, 0.47, 2.5, 0, "ok"),
        ("Dairy", 0, 0.3, 1.5, 0.5, "ok"),
        ("Quarry", -9, 0.9, 0, 0, "infeasible"),
        ("School", 9, 0.1, 9.0, 1.0, "inaccurate"),
        ("Harbour", 9, NAN, NAN, NAN, "failed"),
        ("Clinic", 12, 0.95, 1.9, 2.0, "ok"),
    ],
    columns=COLUMNS,
)

pytestmark = pytest.mark.usefixtures("cli")


def search_file(table: pd.DataFrame, varied="relay_position", objective="ltat") -> str:
    """Add the other columns of a search at each site."""
    others = {"rate": 5.0, "outage": 1e-3, "outage_1": 0.5, "message": "", "search_start": NAN}
    table = table.assign(**{name: value for name, value in others.items() if name not in table})
    table.assign(search_objective=objective, search_varied=varied).to_csv("plan.csv", index=False)
    return "plan.csv"


def with_demand(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        min_ltat=2.0,
        meets_demand=table["ltat"] >= 2,
        meets_demand_without_relay=table["ltat_without_relay"] >= 2,
    )


def test_the_finding_says_whom_a_relay_rescues_where_and_at_what_gain(built):
    report = built(search_file(with_demand(SITES)))
    assert report.finding == [
        "4 of 8 sites meet their demand: 2 without a relay, and 2 only with one; "
        "2 have no sure answer.",
        f"A relay rescues Mill and {MARKUP}. There, the throughput is 2.5 to 3 bit/s/Hz, "
        "with the relay 42 to 47% of the way from the source.",
        "Against the direct link, a relay changes the throughput by +55% in the median, and "
        "at best by +200% at Dairy. That leaves out 1 that had no rate before.",
        "Still falling short, the worst first: Quarry and Dairy.",
        "Leave the relay out at Clinic: only the direct link is enough there.",
    ]
    rescued, short, *_ = report.listings
    assert rescued.title == "Rescued by a relay: 2"
    assert rescued.rows[1] == (
        "Mill",
        "8.00",
        "2 bit/s/Hz",
        "1.5000",
        "3.0000",
        "+100%",
        "0.42",
        "5",
    )
    # The nearest miss of a site without a rate is no place for a relay.
    assert "0.9" not in short.rows[0]


def test_the_plots_show_each_site_with_and_without_its_relay(drawn, page):
    file = search_file(with_demand(SITES))
    axes = drawn(file)
    names = [text.get_text() for text in axes.get_yticklabels()]
    assert names[1:6] == ["Depot", "Mill", MARKUP, "Clinic", "Dairy"]
    assert_allclose([bar.get_width() for bar in axes.patches][1:6], [4.4, 3, 2.5, 1.9, 1.5])
    marks = {line.get_label(): line.get_xdata() for line in axes.get_lines()}
    assert_allclose(marks["without a relay"][1:6], [4, 1.5, NAN, 2, 0.5])
    places = {line.get_label(): line.get_xydata() for line in drawn(file, "relay_position").lines}
    assert_allclose(places["rescued by a relay"], [[8, 0.42], [4, 0.47]])
    assert_allclose(places["falls short"], [[0, 0.3]])
    gains = {line.get_label(): line.get_xydata() for line in drawn(file, "gain").lines}
    assert_allclose(gains["rescued by a relay"], [[8, 1]])
    assert "i" not in {tag for tag, _ in page(file).tags}


def test_without_a_demand_a_rate_is_what_counts(built):
    finding = built(search_file(SITES[:5])).finding
    assert finding[0] == (
        "4 of 5 sites have a rate within the limits: 3 without a relay, and 1 only with one."
    )
    assert finding[-1] == "Still without a rate, the worst first: Quarry."


def test_a_single_site_is_named(built):
    finding = built(search_file(with_demand(SITES[1:2]))).finding
    assert finding[0] == "Mill meets its demand, but only with a relay."


def test_searched_powers_are_told_by_round_and_gain_against_the_start(built, drawn):
    table = pd.DataFrame(
        {
            "site": ["Depot", "Mill", "Dairy"],
            "snr_db": [20, 8, 3],
            "rounds": [2, 3, 3],
            "source_power_db": ["-1 4", "-2 1 6", "-4 0 8"],
            "ltat": 2.0,
            "mean_power": [0.5, 0.8, 0.9],
            "search_start": 1.0,
            "status": "ok",
        }
    )
    file = search_file(table, "source_power_db rounds", "mean_power")
    _, chosen, gain = built(file).finding
    assert chosen.endswith("source_power_db = -4 to -1, 0 to 4, 6 to 8 by round; rounds = 2 to 3.")
    assert gain.endswith("mean power by -20% in the median, and at best by -50% at Depot.")
    assert_allclose(drawn(file, "source_power_db").lines[1].get_xydata(), [[1, -2], [2, 1], [3, 7]])


def test_an_edited_objective_is_refused(cli):
    outcome = cli("report", search_file(SITES, objective="profit"), "-o", "page.html")
    assert (outcome.status, "search_objective must name" in outcome.err) == (2, True)


def test_the_cases_of_a_study_are_counted_apart(built):
    fewer = SITES[:2].assign(rounds=2, ltat=[4.1, 1.8], relay_position=0.6)
    table = pd.concat([fewer, SITES[:2].assign(rounds=4)]).sort_index(kind="stable")
    assert built(search_file(with_demand(table))).finding == [
        "With rounds = 2: 1 of 2 sites meets its demand, and needs no relay for that.",
        "With rounds = 4: 2 of 2 sites meet their demand: 1 without a relay, and 1 only with one.",
    ]


def test_rows_without_names_are_told_by_their_inputs_alone(built):
    finding = built(search_file(with_demand(SITES[:4]).drop(columns="site"))).finding
    assert finding[0].startswith("3 of 4 scenarios meet their demand")
    assert finding[1].startswith("A relay rescues snr_db = 8 (and 1 other scenario). There")


def test_demands_in_mbps_set_the_unit_and_rank_the_sites_by_their_share(built, drawn):
    table = SITES[:2].assign(
        min_throughput_mbps=[100, 20],
        throughput_mbps=[44, 30],
        throughput_mbps_without_relay=[40, 15],
        meets_demand=[False, True],
        meets_demand_without_relay=False,
    )
    file = search_file(table)
    assert "the throughput is 30 Mbit/s" in built(file).finding[1]
    assert_allclose([bar.get_width() for bar in drawn(file).patches], [30, 44])
