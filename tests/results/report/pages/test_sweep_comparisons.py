"""The page of a site list under several cases, and what a grid's finding says of its fields.

The tables are written by hand, so that every figure in a sentence can be checked by eye.
"""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import harqopt

# A relay rescues Tunnel, gains at South, loses at North, and leaves Ridge and Cave as they are.
LTAT = {"North": (3, 2.5), "South": (1, 2), "Ridge": (2, 2), "Tunnel": (0, 0.5), "Cave": (0, 0)}


def optimized(frame):
    sent = np.where(frame["ltat"] > 0, 1, np.nan)
    return frame.assign(outage_target=0.01, rate=sent, outage=sent / 1000, binding=True).assign(
        status=np.where(frame["ltat"] > 0, "ok", "infeasible")
    )


def grid(ltat, **axes):
    frame = pd.DataFrame(product(*axes.values()), columns=list(axes))
    return optimized(frame.assign(ltat=ltat(frame)))


@pytest.fixture
def cases():
    rows = [
        (site, 10 - 3 * at, 1 + at % 2, relay, LTAT[site][relay])
        for at, site in enumerate(LTAT)
        for relay in (False, True)
    ]
    return optimized(pd.DataFrame(rows, columns=["Site", "snr_db", "m", "relay", "ltat"]))


@pytest.fixture
def report_of(built, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def build(frame):
        frame.to_csv("r.csv", index=False)
        return built("r.csv")

    return build


def test_the_cases_are_compared_site_by_site_in_any_order_of_rows(cases, report_of):
    report = report_of(cases.sample(frac=1, random_state=0))
    assert report.finding == [
        "The limits (residual BLER ≤ 0.01) are met at 3 of 5 sites with relay = false; at 4 with "
        "relay = true.",
        "The case relay = true rescues Tunnel. No case serves Cave.",
        "The mean throughput is 1.2 bit/s/Hz with relay = false, and 1.4 with relay = true. That "
        "is better at 2 sites, most at South (from 1 to 2), and worse at North (from 3 to 2.5).",
    ]
    assert report.listings[1].rows[1] == ["Tunnel", "no rate", "0.5000"]


def test_every_case_is_drawn_and_no_line_joins_two_sites(cases, report_of, drawn):
    report_of(cases)
    axes = drawn("r.csv")
    names = [text.get_text() for text in axes.get_yticklabels()]
    assert names == ["North", "Ridge", "South", "Tunnel", "Cave"]
    by_label = {line.get_label(): list(line.get_xdata()) for line in axes.lines}
    assert by_label["relay = true"] == [LTAT[name][1] for name in names]
    points = drawn("r.csv", "ltat").lines
    assert [line.get_label() for line in points] == ["relay = false", "relay = true"]
    assert {line.get_linestyle() for line in points} == {"None"}


def test_sites_without_names_or_with_one_name_are_numbered(cases, report_of):
    assert "rescues site 4." in report_of(cases.drop(columns="Site")).finding[1]
    twins = cases.replace({"Site": {"Cave": "Tunnel"}})
    assert "rescues Tunnel, site 4." in report_of(twins).finding[1]


def test_over_many_cases_each_curve_follows_one_site(report_of, drawn):
    frame = grid(lambda f: f["rounds"] + 0.0, Site=["A", "B"], rounds=range(1, 9))
    frame.insert(1, "snr_db", np.where(frame["Site"] == "A", 3, 9))
    assert "at A with rounds = 1" in " ".join(report_of(frame).finding)
    assert [line.get_label() for line in drawn("r.csv").lines] == ["Site = A", "Site = B"]


def test_the_misses_of_any_limit_are_counted_and_their_sites_named(report_of):
    sites = pd.DataFrame({"Site": ["North", "South", "Ridge"], "snr_db": [30, -5, 5]})
    link = {"rate": 1, "rho": 0, "outage_target": 0.01, "max_mean_rounds": 1.05}
    found = harqopt.outage(sites, **link)
    # Ridge keeps its target, and misses only the limit on the mean rounds.
    assert found["outage"][2] < 0.01
    assert report_of(found).finding[0] == (
        "2 of 3 sites miss the limits (residual BLER ≤ 0.01, mean rounds ≤ 1.05): South and Ridge."
    )
    earlier = report_of(found.drop(columns="meets_limits")).finding[0]
    assert earlier == "1 of 3 sites misses the limits (residual BLER ≤ 0.01): South."
    in_cases = report_of(harqopt.outage(sites, m=[1, 2], **link)).finding
    assert "are met at 1 of 3 sites with m = 1" in in_cases[0]


def test_a_grid_says_how_many_rounds_are_worth_having_and_what_matters(report_of):
    by_rounds = {1: 0.5, 2: 0.9, 3: 0.96, 4: 1.0}
    axes = {"snr_db": [0, 10], "m": [1, 2], "rho": [0, 0.5], "rounds": list(by_rounds)}
    finding = report_of(
        grid(lambda f: (1 + f["snr_db"]) * f["rounds"].map(by_rounds), **axes)
    ).finding
    assert finding[:3] == [
        "3 rounds are worth having.",
        "The mean throughput is 6 bit/s/Hz with 4 rounds. Of that, the link keeps 90% with 2 "
        "rounds and 96% with 3 rounds.",
        "The mean throughput in bit/s/Hz depends most on snr_db (from 0.84 at snr_db = 0 to 9.24 "
        "at 10); then on rounds (from 3 at rounds = 1 to 6 at 4); and hardly on m and rho.",
    ]
    assert "0.5 bit/s/Hz at snr_db = 0, m = 1, rho = 0, rounds = 1 to" in finding[3]


def test_scenarios_that_need_more_rounds_than_the_mean_are_not_hidden(report_of):
    frame = grid(lambda f: [0, 0, 0.1, 9, 9, 9], snr_db=[-10, 30], rounds=[1, 2, 3])
    first, second, *_ = report_of(frame).finding
    assert first == "1 round is worth having."
    assert second.endswith("50% of the scenarios need more than 1 round, up to 3.")
    # Without its first row the grid is not full, and its means would not compare like with like.
    assert "worth having" not in " ".join(report_of(frame[1:]).finding)


def test_a_grid_of_outages_says_what_decides_whether_the_limits_are_met(report_of):
    fields = {"snr_db": [-5, 30], "rate": [1, 1.1], "rho": 0}
    finding = report_of(harqopt.outage(outage_target=0.01, **fields)).finding
    assert finding[:2] == [
        "2 of 4 rows miss the limits (residual BLER ≤ 0.01).",
        "The share of rows within the limits depends on snr_db (from 0% at snr_db = -5 to 100% at "
        "30); and hardly on rate.",
    ]
    without_limits = report_of(harqopt.outage(**fields)).finding[0]
    assert without_limits.startswith("The median residual BLER depends most on snr_db")
