"""Searches against known optima, closed forms and brute force."""

import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harqopt

WORKLOAD = Path(__file__).parents[3] / "benchmarks" / "workloads" / "search.toml"
BASE = {"snr_db": 10, "m": 2, "rho": 0.5, "rounds": 2}
POWER = "vary.source_power_db = { low = -10, high = 10 }\n"


def best_of(path, trials=4, **options):
    (row,) = harqopt.search(path, trials=trials, jobs=1, **options).itertuples()
    assert row.status == "ok"
    return row


def test_the_workload_reaches_the_best_known_point():
    best = best_of(WORKLOAD)
    assert best.ltat == pytest.approx(1.26938, rel=1e-4)
    assert best.search_start == pytest.approx(1.11842, rel=1e-4)
    assert best.outage <= 1e-4 and best.mean_power <= 1 and best.binding
    source = [float(x) for x in best.source_power_db.split()]
    assert source == pytest.approx([0.81, 0.52, 9.52], abs=0.1)


def test_least_power_at_a_fixed_rate_has_a_closed_form(study):
    # One Rayleigh round: outage = 1 - exp(-(2^R - 1) / snr).
    path = study('objective = "mean_power"\n' + POWER, rounds=1, m=1, rate=1, outage_target=0.05)
    best = best_of(path)
    assert best.mean_power == pytest.approx(1 / (10 * -math.log(0.95)), rel=1e-4)
    assert best.outage <= 0.05 and best.rate == 1


def test_least_power_over_a_floor_finds_the_sliver_of_feasible_rates(study):
    search = 'objective = "mean_power"\nfloors.ltat = 0.95\n' + POWER
    best = best_of(study(search, rounds=1, m=1, outage_target=0.05))
    assert best.mean_power == pytest.approx(1 / (10 * -math.log(0.95)), rel=1e-4)
    assert best.outage <= 0.05 and best.ltat >= 0.95


@pytest.mark.parametrize("objective", ["outage", "mean_rounds"])
@pytest.mark.parametrize("floor", [2.0, 0.01])
def test_the_rate_is_solved_for_under_a_floor(study, objective, floor):
    best = best_of(study(f'objective = "{objective}"\nfloors.ltat = {floor}', outage_target=1))
    scan = harqopt.outage(rate=floor * np.geomspace(1, 2, 2000), **BASE)
    assert best.ltat >= floor
    assert getattr(best, objective) <= scan[scan.ltat >= floor][objective].min() * (1 + 1e-4)


@pytest.mark.parametrize("rate_set", [None, "lte-cqi"])
@pytest.mark.parametrize("objective", ["ltat", "energy_efficiency"])
def test_choices_match_brute_force(study, objective, rate_set):
    steps = "vary.source_power_db = { start = -6, stop = 6, step = 2 }\nlimits.mean_power = 1\n"
    best = best_of(study(f'objective = "{objective}"\n' + steps), rate_set=rate_set)
    rates = harqopt.scenarios.load_rate_set("lte-cqi").rate if rate_set else np.arange(0.1, 4, 0.01)
    profiles = [list(pair) for pair in itertools.product(range(-6, 7, 2), repeat=2)]
    every = harqopt.outage(source_power_db=profiles, rate=rates, jobs=1, **BASE)
    most = every.query("outage <= 1e-3 and mean_power <= 1")[objective].max()
    assert most * (1 - 1e-9) <= getattr(best, objective) <= most * (1 if rate_set else 1.02) + 1e-9


def test_relay_position_and_rounds_match_brute_force(study):
    vary = "vary.relay_position = { low = 0.1, high = 0.9 }\nvary.rounds = { low = 1, high = 3 }"
    best = best_of(study('objective = "ltat"\n' + vary, snr_db=0))
    grid = {"relay_position": "0.1:0.9:0.02", "rounds": [1, 2, 3], "snr_db": 0}
    every = harqopt.optimize(**BASE | grid, outage_target=1e-3, jobs=1)
    winner = every.loc[every.ltat.idxmax()]
    assert best.rounds == winner.rounds
    assert best.relay_position == pytest.approx(winner.relay_position, abs=0.02)
    assert best.ltat >= winner.ltat * (1 - 1e-4)


def test_a_limit_that_equal_power_just_meets_leaves_the_best_rate(study):
    plain = harqopt.optimize(**BASE, outage_target=1e-3).ltat.item()
    for limit in (1, 1.00001, 1.001):
        best = best_of(study(f'objective = "ltat"\nlimits.mean_power = {limit}'))
        assert best.ltat == pytest.approx(plain, rel=1e-4)


def test_a_varied_rate_is_solved_for_within_its_range(study):
    assert best_of(study('objective = "ltat"\nvary.rate = { low = 0.5, high = 1 }')).rate == 1
    assert best_of(study('objective = "ltat"\nvary.rate = [0.5, 1.25, 9]')).rate == 1.25


def test_a_member_with_its_own_gap_reproduces(study):
    rates = pd.DataFrame({"index": [3, 4], "rate": [1.0, 1.5], "awgn_snr_db": [2.0, 9.0]})
    table = harqopt.search(study(), trials=2, rate_set=rates)
    assert (table.rate_index.item(), table.snr_gap_db.item()) == (3, pytest.approx(2.0))
    assert harqopt.outage(table).outage.item() == pytest.approx(
        table.outage.item(), rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    "objectives", [("ltat", "outage"), ("mean_rounds", "ltat"), ("outage", "energy_efficiency")]
)
def test_the_rate_alone_traces_a_front(study, objectives):
    path = study(f"objective = {list(objectives)}\nfront_points = 5")
    front = harqopt.search(path, trials=4)
    assert len(front) >= 4 and (front.status == "ok").all() and (front.outage <= 1e-3).all()
    assert front.ltat.max() == pytest.approx(harqopt.optimize(path).ltat.item(), rel=1e-3)
    assert front.ltat.min() < front.ltat.max() / 5
    first, second = (front[name] for name in objectives)
    assert first.is_unique and abs(first.corr(second, method="spearman")) == pytest.approx(1)


def test_no_point_of_a_grid_beats_the_front(study):
    path = study('objective = ["ltat", "mean_power"]\nfront_points = 4\n' + POWER)
    front = harqopt.search(path, trials=8)
    profiles = [list(pair) for pair in itertools.product(range(-10, 11, 2), repeat=2)]
    every = harqopt.optimize(source_power_db=profiles, outage_target=1e-3, jobs=1, **BASE)
    assert front.mean_power.min() == pytest.approx(0.1, rel=1e-3)
    for point in front.itertuples():
        assert every[every.mean_power <= point.mean_power].ltat.max() <= point.ltat * (1 + 1e-3)


def test_a_finite_front_is_reported_whole(study):
    search = 'objective = ["ltat", "outage"]\nvary.rounds = [1, 2, 3]\nvary.rate = [0.5, 1, 2, 3]'
    front = harqopt.search(study(search + "\nfront_points = 3", outage_target=0.1), trials=40)
    every = harqopt.outage(**BASE | {"rounds": [1, 2, 3]}, rate=[0.5, 1, 2, 3]).query(
        "outage <= 0.1"
    )
    unbeaten = [
        (row.rounds, row.rate)
        for row in every.itertuples()
        if not ((every.ltat > row.ltat) & (every.outage < row.outage)).any()
    ]
    assert sorted(zip(front.rounds, front.rate, strict=True)) == sorted(unbeaten)


def test_from_a_single_trial_it_climbs_to_the_best_choice(study):
    best = best_of(study('objective = "ltat"\nvary.rounds = [1, 2, 3]', rounds=1), trials=1)
    every = harqopt.optimize(**BASE | {"rounds": [1, 2, 3]}, outage_target=1e-3)
    assert best.rounds == every.rounds[every.ltat.idxmax()] == 3
