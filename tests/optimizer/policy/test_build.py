"""Policies against brute force on dense scans of the SNR."""

import itertools

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.optimizer.channels import channel_of
from harqopt.optimizer.policy.bounds.exact_prover import ExactProver
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.optimizer.policy.monotone import best_ascending
from harqopt.scenarios import load_rate_set
from harqopt.scenarios.rates.candidates import Candidates
from tests.optimizer.policy import brute

WEAK_RELAY = {"m": 6, "rho": 0.3, "gain_sr_db": 2, "gain_rd_db": -20}
PLAIN = {"m": 2, "rho": 0.5, "outage_target": 0.01}
FEW = pd.DataFrame({"index": [0, 1, 2, 5, 7], "rate": [1.0, 2.6, 2.2, 3.9, 5.5546875]})
TOP = FEW.tail(1)


@pytest.mark.parametrize(
    ("fields", "options"),
    [
        (PLAIN | {"outage_target": 1e-9, "m": 6, "snr_gap_db": 1.5}, {}),
        (PLAIN | {"rounds": 1, "outage_target": 0.1}, {}),
        (PLAIN | {"first_outage_target": 0.3, "max_rate": 2.5}, {"margin_db": 0.3}),
        (PLAIN | {"gain_sd_db": -3.0103, "relay_position": 0.4, "combining": "chase"}, {}),
        (WEAK_RELAY | {"outage_target": 0.05}, {}),
        (WEAK_RELAY | {"outage_target": 0.05}, {"margin_db": 0.525}),
        (WEAK_RELAY | {"outage_target": 1, "max_mean_rounds": 2.4}, {}),
        (WEAK_RELAY | {"outage_target": 0.1, "rounds": 3, "relay_power_db": [0, 6, 9]}, {}),
        (PLAIN | {"m": [1, 6], "rho": [0.1, 0.8]}, {"cover": ["m", "rho"]}),
        # No limit binds here, so the mean LTAT alone decides.
        (
            PLAIN | {"rounds": 1, "outage_target": 1, "snr_gap_db": [0, 6]},
            {"cover": ["snr_gap_db"]},
        ),
    ],
)
def test_each_row_is_safe_throughout_and_the_best_that_is(fields, options):
    policy = harqopt.build_policy(snr_db=[7, 13], rate_set=FEW, **fields, **options)
    assert len(policy.table().intervals) > 1
    brute.check(policy, fields)


def test_a_limit_of_whole_rounds_is_judged_as_optimize_judges_it():
    """Almost every packet takes exactly three rounds here, so the limit hinges on tiny terms."""
    fields = {"m": 50, "rho": 0, "outage_target": 0.1, "max_mean_rounds": 3}
    fields["rate_set"] = pd.DataFrame({"index": range(4), "rate": [29.0, 30.5, 32.0, 34.0]})
    policy = harqopt.build_policy(snr_db=40, **fields)
    best = harqopt.optimize(snr_db=40, **fields).rate_index[0]
    assert policy.lookup(40).rate_index[0] == best


def test_a_members_own_gap_replaces_the_scenarios():
    rates = FEW.assign(awgn_snr_db=[1.0, 7.5, None, 14.0, None])
    fields = PLAIN | {"snr_gap_db": 2}
    policy = harqopt.build_policy(snr_db=[5, 12], rate_set=rates, **fields)
    brute.check(policy, fields)


def test_the_table_goes_on_until_its_last_rate_stays_safe():
    fields = WEAK_RELAY | {"outage_target": 0.05}
    policy = harqopt.build_policy(snr_db=[10, 11], rate_set="nr-mcs-64qam", **fields)
    top = brute.scan(fields, policy.rate_set, [11, 14]).outage[:, 28]
    np.testing.assert_allclose(top, [0.018, 0.15], rtol=0.04)
    below, at_top, above = policy.lookup([9.99, 11, 14]).rate_index
    assert (below, at_top) == (-1, 28)
    assert 0 <= above < 28


def test_feasibility_may_come_and_go():
    policy = harqopt.build_policy(snr_db=[9, 11], rate_set=TOP, outage_target=0.05, **WEAK_RELAY)
    assert [row.rate_index for row in policy.table().intervals] == [-1, 7, -1, 7]


def test_a_peak_between_two_points_is_found():
    """The limit lies between the peak and the outage at every multiple of 0.1 dB."""
    fields = WEAK_RELAY | {"m": 20, "outage_target": 1}
    (row,) = harqopt.build_policy(snr_db=[11, 12], rate_set=TOP, **fields).table().intervals
    rates = load_rate_set(TOP)
    near = round(row.worst_snr_db, 1) + np.arange(-1, 2) / 10
    on_grid = brute.scan(fields, rates, near).outage.max()
    dense = brute.scan(fields, rates, np.linspace(near[0], near[-1], 101)).outage.max()
    assert row.outage == pytest.approx(dense, rel=1e-6)
    assert on_grid < dense * (1 - 1e-5)

    fields["outage_target"] = (on_grid + dense) / 2
    policy = harqopt.build_policy(snr_db=[11, 12], rate_set=TOP, **fields)
    assert policy.lookup([row.worst_snr_db - 1, row.worst_snr_db]).rate_index.tolist() == [7, -1]


@pytest.mark.parametrize("width_db", [0.1, 3, np.inf])
def test_the_bound_lies_above_the_outage_of_every_round(width_db):
    fields = WEAK_RELAY | {"outage_target": 0.05, "max_mean_rounds": 4}
    policy = harqopt.build_policy(snr_db=30, rate_set=TOP, **fields)
    (scenario,) = policy.table().scenarios
    prover = ExactProver(scenario, OutageCache(scenario, policy.rate_set))
    low_db = np.arange(9.0, 19.0)
    most = prover.bound(low_db, low_db + width_db, np.zeros(10, dtype=int))[1].probability
    inside = (low_db[:, None] + np.linspace(0, min(width_db, 10), 11)).ravel()
    found = prover.outage(inside, np.zeros(110, dtype=int)).probability.reshape(10, 11, 4)
    assert (found.max(axis=1) <= most).all()
    assert (found.max(axis=1) > found[:, 0])[:, -1].any()


def test_ascending_choice_equals_exhaustive_search():
    rng = np.random.default_rng(0)
    paths = np.array(list(itertools.combinations_with_replacement(range(-1, 4), 6)))
    candidates = Candidates(load_rate_set(FEW.head(4)))
    for _ in range(100):
        value = np.where(rng.random((6, 4)) < 0.35, -np.inf, rng.random((6, 4)))
        padded = np.column_stack([value, np.zeros(6)])
        path = best_ascending(value, candidates)
        assert (np.diff(path) >= 0).all()
        best = padded[np.arange(6), paths].sum(axis=1).max()
        assert padded[np.arange(6), path].sum() == pytest.approx(best)


def test_ascending_choice_of_layers_equals_exhaustive_search():
    rng = np.random.default_rng(0)
    # The total rates are 1, 2.6 and 2.2 on one layer, and 2, 5.2 and 4.4 on two.
    candidates = Candidates(load_rate_set(FEW.head(3)), ranks=(1, 2))
    forbidden = {(1, 3), (2, 3)}
    ascending = itertools.combinations_with_replacement(range(-1, 6), 5)
    paths = [path for path in ascending if forbidden.isdisjoint(itertools.pairwise(path))]
    for _ in range(100):
        value = np.where(rng.random((5, 6)) < 0.35, -np.inf, rng.random((5, 6)))
        padded = np.column_stack([value, np.zeros(5)])
        best = paths[padded[np.arange(5), paths].sum(axis=1).argmax()]
        assert tuple(best_ascending(value, candidates)) == best


def test_the_monotone_table_is_the_best_of_all_threshold_sets():
    fields = WEAK_RELAY | {"outage_target": 0.05}
    rates = pd.DataFrame({"index": [1, 2, 3, 4], "rate": [2.4, 3.0, 5.5, 3.9]})
    policy = harqopt.build_policy(snr_db=[9.5, 13], rate_set=rates, monotone=True, **fields)
    load, ltat = brute.check(policy, fields)
    cells = np.arange(len(ltat))
    value = np.column_stack([np.where(load <= 1, ltat, -np.inf), np.zeros(len(cells))])
    thresholds = np.array(list(itertools.combinations_with_replacement(range(len(cells) + 1), 4)))
    paths = (thresholds[:, None, :] <= cells[:, None]).sum(axis=2) - 1
    index = policy.lookup((95 + cells) / 10).rate_index.to_numpy(dtype=int)
    kept = value[cells, np.where(index < 0, -1, index - 1)]
    assert (np.diff(policy.table().steps()[0]) >= 0).all()
    assert kept.sum() == pytest.approx(value[cells, paths].sum(axis=1).max(), rel=1e-7)
    assert policy.table().given_up.ltat == pytest.approx((value.max(axis=1) - kept).max(), rel=1e-5)
    assert policy.table().given_up.ltat > 0.01


def test_the_axis_is_the_direct_links_snr_whatever_the_step():
    common = PLAIN | {"rate_set": FEW}
    folded = harqopt.build_policy(snr_db=[10, 13], gain_sd_db=-5, gain_sr_db=-2, **common).table()
    direct = harqopt.build_policy(snr_db="5:8:0.25", gain_sr_db=3, gain_rd_db=5, **common).table()
    assert folded.intervals == direct.intervals
    channel = channel_of(folded.scenarios[0].propagation.setup([7.0]))
    snrs_db = [10 * np.log10(link.snr[0, 0]) for link in channel.links]
    assert snrs_db == pytest.approx([7, 10, 12])
    assert folded.scenarios[0].limits == {"outage_target": 0.01}


def test_a_table_gives_a_policy_table_for_each_distinct_row():
    sites = pd.DataFrame(
        {"site": list("abcd"), "snr_db": [3, 6, 4, 5], "m": [2, 2, None, 1], "rho": 0.5}
    )
    policy = harqopt.build_policy(sites, FEW, outage_target=0.01)
    assert [table.fields for table in policy.tables] == [{"m": 2}, {"m": 1}]
    alone = harqopt.build_policy(snr_db=[3, 6], rate_set=FEW, **PLAIN)
    assert policy.table(m=2).intervals == alone.table().intervals


def test_tables_that_share_work_equal_those_built_alone(several):
    fields = WEAK_RELAY | {"outage_target": 0.05}
    alone = harqopt.build_policy(snr_db=[8, 13], rate_set="lte-cqi", **fields).to_frame()
    alone = alone.select_dtypes("number")
    shared = several.to_frame().query("m == 6 and outage_target == 0.05")[alone.columns]
    np.testing.assert_allclose(shared, alone, rtol=1e-5, atol=0)


@pytest.mark.parametrize("monotone", [False, True])
def test_limits_that_nothing_meets_give_no_rate_and_a_warning(monotone):
    with pytest.warns(harqopt.HarqoptWarning, match="No rate"):
        policy = harqopt.build_policy(
            snr_db=[0, 9], rate_set=FEW, max_rate=0.5, monotone=monotone, **PLAIN
        )
    assert [row.rate_index for row in policy.table().intervals] == [-1]


def test_a_policy_from_a_speed_says_that_it_is_approximate():
    moving = {"speed_kmh": 10, "carrier_ghz": 2, "rtt_ms": 8}
    with pytest.warns(harqopt.HarqoptWarning, match="Approximate"):
        policy = harqopt.build_policy(snr_db=[5, 6], rate_set=FEW, outage_target=0.1, **moving)
    assert set(policy.to_frame().status) == {"approximate"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate_set": None}, "needs a rate_set"),
        ({"margin_db": -1}, "margin is -1 dB"),
        ({"margin_db": float("nan")}, "margin is nan"),
        ({"cover": "m,roh"}, "Did you mean rho"),
        ({"cover": "snr_db"}, "own axis"),
        ({"cover": ["rounds"]}, "no values of rounds"),
        ({"m": "1:11:0.001"}, "10,001 combinations"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(harqopt.InputError, match=message):
        harqopt.build_policy(**PLAIN | {"snr_db": 5, "rate_set": FEW} | options)
