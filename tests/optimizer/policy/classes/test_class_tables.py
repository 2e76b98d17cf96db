"""A class's table holds at every value of the class.

With two rounds, Jakes fading is the exact model at ρ = J0², which is the reference here.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

import harqopt
from harqopt.optimizer.policy.classes import values
from harqopt.optimizer.policy.classes.check import AverageCheck
from harqopt.optimizer.policy.classes.remarks import on_classes
from harqopt.results.policy.classes.scenarios import at_value
from harqopt.results.policy.terms.value_class import ValueClass

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

# J0 is 0 at both edges, and has its second peak at 152 Hz.
MOVING = {"doppler_hz": [96, 220], "rtt_ms": 4, "rounds": 2}
RHO_WITHIN = j0(2 * np.pi * 0.004 * np.linspace(96, 220, 201)) ** 2


def highest_losses(table, **fields):
    """For each row, the highest loss at its start over all the values of `fields`."""
    rows = [row for row in table.intervals if row.rate]
    sites = {"rate": [row.rate for row in rows], "snr_db": [row.min_snr_db for row in rows]}
    return harqopt.outage(sites, **fields).groupby("snr_db")["outage"].max().to_numpy()


@pytest.fixture
def without_likely_worst(monkeypatch):
    """Leaves it to the search to find the worst values."""
    monkeypatch.setattr(values._Motion, "likely_worst", lambda self: [])


def test_a_table_for_the_edges_fails_where_that_of_the_class_holds(build):
    of_edges = build(**MOVING, fading="jakes", cover="doppler_hz").table()
    of_class = build(**MOVING, fading="jakes", classes="doppler_hz").table()
    assert highest_losses(of_edges, rho=RHO_WITHIN, rounds=2).max() > 0.022
    assert 0.018 < highest_losses(of_class, rho=RHO_WITHIN, rounds=2).max() <= 0.02
    assert any(abs(one.given["doppler_hz"] - 152.5) < 1.5 for one in of_class.scenarios)


def test_the_search_finds_a_peak_between_its_values(build, without_likely_worst, monkeypatch):
    # The values that remain are the edges and 137 and 179 Hz, well away from the peak.
    monkeypatch.setattr(values, "EVEN_STEPS", 3)
    monkeypatch.setattr(values, "MAX_RATIO", 10.0)
    monkeypatch.setattr(values, "MAX_ANGLE", 1.0)
    table = build(**MOVING, classes="doppler_hz").table()
    losses = highest_losses(table, rho=RHO_WITHIN, rounds=2)
    assert losses.max() <= 0.02
    recorded = [row.outage for row in table.intervals if row.rate]
    np.testing.assert_allclose(recorded, losses, rtol=5e-3, atol=0)


def test_a_wide_class_is_checked_near_all_of_its_correlations(build):
    scenario = build(doppler_hz=100, rtt_ms=4, snr_db=5).scenarios[0]
    checked = values.checked_values(scenario, ValueClass("doppler_hz", 100, 20_000, True))

    def correlations(doppler_hz):
        return j0(2 * np.pi * 0.004 * np.outer(doppler_hz, [1, 2, 3]))

    any_value = 100 * 200 ** np.random.default_rng(0).random(3000)
    distance = np.abs(correlations(any_value)[:, None] - correlations(checked)).max(axis=2)
    assert distance.min(axis=1).max() < 0.11
    assert len(checked) < 100


def test_a_class_keeps_its_margin_beside_a_cover(build, without_likely_worst):
    policy = build(**MOVING, m=[1, 2], cover="m", classes="doppler_hz", margin_db=1, snr_db=[5, 7])
    losses = highest_losses(policy.table(), rho=RHO_WITHIN[::5], rounds=2, gain_sd_db=-1)
    assert 0.018 < losses.max() <= 0.02


def test_a_table_on_average_is_found_to_fail_inside_its_edges(build):
    reports = {"report_snr_db": [0, 20], "snr_db": 10, "report_age_ms": 6, "promise": "average"}
    policy = build(**MOVING, **reports, cover="doppler_hz")
    table, check = policy.table(), AverageCheck(policy.rate_set, 0.0)
    assert not check.read(table, at_value(table.scenarios[0], "doppler_hz", 152)).holds.all()
    assert check.read(table, at_value(table.scenarios[0], "outage_target", 0.03)).holds.all()


def test_whole_numbers_are_each_checked(build):
    policy = build(rho=0.5, rounds=[1, 2, 5], max_mean_rounds=1.2, classes="rounds", snr_db=[9, 10])
    assert [table.fields["rounds"] for table in policy.tables] == ["1", "2 to 5"]
    assert any("checked at every value" in note for note in policy.notes)
    assert harqopt.assess(policy, rounds=[1, 2, 3, 4, 5])["meets_limits"].all()


def test_a_real_modem_warns_of_sizes_that_were_not_checked(build):
    link = {"modem": "nr", "rate_set": "nr-cqi-64qam", "rounds": 1, "snr_db": 9}
    policy = build(**link, block_bits=[1000, 1001], classes="block_bits")

    def warnings_up_to(most_bits):
        table = replace(policy.table(), value_class=ValueClass("block_bits", 1000, most_bits, True))
        return [note.text for note in on_classes(replace(policy, tables=(table,))) if note.warns]

    assert not warnings_up_to(1031)
    assert "only a sample of the values of block_bits" in warnings_up_to(1032)[0]


def test_a_class_of_limits_is_the_table_of_its_strictest(build):
    policy = build(rho=0.5, outage_target=[1e-3, 0.01, 0.1], classes="outage_target")
    assert any("proved to be its worst" in note for note in policy.notes)
    strictest = build(rho=0.5, outage_target=0.01).table()
    assert policy.table(outage_target=0.05).intervals == strictest.intervals


def test_each_class_of_gains_has_its_own_span(build):
    policy = build(rho=0.5, gain_sd_db=[0, 1, 3], classes="gain_sd_db", snr_db=[5, 6])
    assert [table.span_db for table in policy.tables] == [(5, 7), (6, 9)]


def test_searched_rows_hold_throughout_a_class(build, without_likely_worst):
    study = {
        "scenario": {**MOVING, "snr_db": 8, "outage_target": 0.02},
        "search": {
            "objective": "ltat",
            "vary": {"source_power_db": {"low": -3, "high": 3}},
            "limits": {"mean_power": 1.0},
        },
    }
    # Each rate is a search of its own, so there is only one. It needs the powers to be chosen well.
    rate_set = {"index": [1], "rate": [1.35]}
    table = build(study, search=True, classes="doppler_hz", rate_set=rate_set).table()
    assert len(table.scenarios) > 2
    for row in table.intervals[:1]:
        fields = {"source_power_db": list(row.fields["source_power_db"]), "rate": row.rate}
        result = harqopt.outage(snr_db=row.min_snr_db, rho=RHO_WITHIN, rounds=2, **fields)
        assert result["outage"].max() <= 0.02
        assert result["mean_power"].max() <= 1 + 1e-9


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"classes": "snr_db"}, "own axis"),
        ({"classes": "m"}, "no values of m"),
        ({"classes": "rho"}, "needs two edges"),
        ({"classes": "rho,m"}, "one field"),
        ({"classes": "combining", "combining": ["ir", "chase"]}, "no values between"),
        ({"classes": "m", "cover": "m", "m": [1, 2]}, "covered too"),
        ({"classes": "m", "m": [1 / 3, 40]}, "Round them"),
        ({"classes": "source_power_db", "source_power_db": ["0", "0 1 2 3"]}, "is no edge"),
        ({"classes": "m", "adaptive": True}, "is for tables"),
    ],
)
def test_what_gives_no_classes_is_refused(build, fields, message):
    with pytest.raises(harqopt.InputError, match=message):
        build(rho=0.5, **fields)


def test_rows_that_lack_an_edge_are_refused(build):
    with pytest.raises(harqopt.InputError, match="all tables share their edges"):
        build({"snr_db": [5, 5], "m": [1, 2], "rho": [0.1, 0.5]}, classes="rho")


def test_a_note_names_the_outer_edges_of_the_classes():
    policy = harqopt.build_policy(
        snr_db=[10, 11],
        rho=[0, 0.3, 0.6],
        classes="rho",
        rounds=2,
        outage_target=0.1,
        rate_set="nr-mcs-64qam",
        jobs=1,
    )
    (note,) = on_classes(policy)
    assert note.text.endswith("There is no rate where rho is outside 0 to 0.6.")
