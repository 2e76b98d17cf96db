"""`search` gives what `optimize` gives at the point that it found, and that what `outage` gives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import harqopt
from harqopt.optimizer.search.objective import BoundedObjective
from harqopt.optimizer.search.run import problem_at
from harqopt.optimizer.search.study import load_search
from harqopt.optimizer.search.table import trial_columns
from harqopt.results.search.reading import read_search
from harqopt.results.search.trials import Objective, Trial
from harqopt.scenarios.link.options import Choices

LTAT = 'objective = "ltat"\n'
AIM = BoundedObjective(Objective.LTAT)
# Three pairs of members have equal rates.
TWINS = pd.DataFrame(
    {
        "index": [0, 2, 3, 5, 6, 8, 9, 12],
        "modulation_order": [2, 2, 4, 2, 4, 4, 6, 6],
        "code_rate": [0.25, 0.6, 0.3, 0.9, 0.45, 0.75, 0.5, 0.8],
    }
)
CALIBRATED_TWINS = TWINS.assign(awgn_snr_db=[-3, 4, 3, 7, 6, 10, 11, 17])
RADIOS = {
    "free": {},
    "twins": {"rate_set": TWINS},
    "calibrated": {"rate_set": CALIBRATED_TWINS},
    "nr": {"rate_set": TWINS, "modem": "nr"},
}
AWGN = {"rounds": 1, "m": None, "rho": None, "outage_target": 0.01}


def random_link(seed):
    rng = np.random.default_rng(seed)
    link = {
        "snr_db": round(rng.uniform(13, 22), 1),
        "m": rng.choice([1, 2, 4]),
        "rho": round(rng.uniform(0, 0.9), 2),
        "rounds": rng.integers(2, 4),
        "outage_target": 10.0 ** -rng.integers(1, 4),
    }
    further = {
        "first_outage_target": 0.1,
        "relay_position": 0.5,
        "nack_error": 0.001,
        "max_mean_rounds": 1.3,
        "combining": '"chase"',
    }
    return link | {name: value for name, value in further.items() if rng.random() < 0.3}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("radio", RADIOS)
def test_search_optimize_and_outage_agree_at_the_found_point(study, radio, seed):
    choices = RADIOS[radio] | {"jobs": 1}
    vary = "vary.source_power_db = [-2, 0]" if seed else "vary.rho = { low = 0.3, high = 0.9 }"
    link = random_link(seed)
    found = harqopt.search(study(LTAT + vary, **link), trials=2, **choices)
    point = found[list(dict.fromkeys([*link, "source_power_db" if seed else "rho"]))]
    best = harqopt.optimize(point, **choices)
    again = harqopt.outage(best, **choices)

    assert found.status.item() == best.status.item() == again.status.item() != "infeasible"
    assert_allclose(found.rate, best.rate, rtol=1e-3 if radio == "free" else 0, atol=0)
    if radio in ("calibrated", "nr"):
        assert found.rate_index.item() == best.rate_index.item()
    for other, within in ((found, 1e-4), (again, 1e-6)):
        assert_allclose(other.ltat, best.ltat, rtol=0.01 if radio == "nr" else within, atol=0)
    columns = ["outage", "outage_1", "mean_rounds", "mean_power"]
    assert_allclose(again[columns], best[columns], rtol=0.1 if radio == "nr" else 1e-5, atol=0)


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1]])
def test_of_two_modulations_with_one_rate_the_better_is_found(study, tmp_path, order):
    rates = pd.DataFrame(
        {"index": order, "modulation_order": [2, 2, 4], "code_rate": [0.25, 0.9, 0.45]}
    )
    choices = {"rate_set": rates, "modem": "nr", "fading": "none"}
    path = study(LTAT, snr_db=6.7, **AWGN)
    found = harqopt.search(path, journal=tmp_path / "journal", **choices)
    assert (found.rate_index.item(), found.status.item()) == (order[2], "approximate")
    assert harqopt.optimize(path, **choices).rate_index.item() == order[2]
    assert read_search(tmp_path / "journal").best.rate_index.item() == order[2]


def test_the_least_power_is_that_of_the_better_of_two_such_members(study):
    search = 'objective = "mean_power"\nfloors.rate = 1.7\n'
    path = study(search + "vary.source_power_db = { start = -5, stop = 0, step = 0.25 }", **AWGN)
    choices = {"modem": "nr", "fading": "none"}
    both, qpsk = (harqopt.search(path, rate_set=TWINS[3:stop], **choices) for stop in (5, 4))
    assert (both.rate_index.item(), qpsk.rate_index.item()) == (6, 5)
    assert both.mean_power.item() < qpsk.mean_power.item()


def test_the_larger_gap_wins_where_a_weak_relay_takes_over_less_often(study):
    gaps_db = np.array([0, 3])
    rates = pd.DataFrame({"index": [0, 1], "rate": 4, "awgn_snr_db": 10 * np.log10(15) + gaps_db})
    path = study(LTAT, snr_db=15, m=3, gain_sr_db=-5, gain_rd_db=-30, outage_target=0.01)
    found = harqopt.search(path, rate_set=rates)
    assert (found.rate_index.item(), found.status.item()) == (1, "ok")
    assert harqopt.optimize(path, rate_set=rates).rate_index.item() == 1


def test_a_member_is_judged_on_as_large_a_sample_as_in_optimize(study):
    choices = {"rate_set": "nr-mcs-64qam", "modem": "nr", "jobs": 1}
    path = study(LTAT, rho=0.26, outage_target=0.01, nack_error=0.001)
    found, best = (
        function(path, snr_db="12:14:0.1", **choices)
        for function in (harqopt.search, harqopt.optimize)
    )
    assert found.rate_index.tolist() == best.rate_index.tolist()
    assert found.binding.tolist() == best.binding.tolist()


@pytest.mark.parametrize("radio", ["calibrated", "nr"])
def test_no_member_above_the_highest_index_is_chosen(study, radio):
    path = study(LTAT, snr_db=30, max_rate_index=[3, 5])
    found = harqopt.search(path, jobs=1, **RADIOS[radio])
    assert found.rate.tolist() == [1.2, 1.8] and found.rate_index.tolist()[1] == 5


@pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
def test_no_member_that_does_not_fit_the_carrier_is_chosen(study):
    carrier = {"scs_khz": 30, "bandwidth_mhz": 5, "data_res": 24, "block_bits": [100, 272, 2000]}
    path = study(LTAT, snr_db=4, m=4, rho=0, outage_target=1e-3, **carrier)
    found, best = (f(path, jobs=1, **RADIOS["nr"]) for f in (harqopt.search, harqopt.optimize))
    assert found.rate_index.tolist() == best.rate_index.tolist() == [0, -1, -1]
    assert "do not fit the carrier" in found.message[2]
    assert_allclose(found.throughput_mbps, best.throughput_mbps, rtol=0.01, atol=0)


def test_near_ties_are_settled_as_in_optimize(study):
    path, choices = study(LTAT, rounds=1, outage_target=0.01), RADIOS["nr"] | {"jobs": 1}
    found, best = (
        f(path, snr_db="16:17:0.1", **choices) for f in (harqopt.search, harqopt.optimize)
    )
    assert found.rate_index.tolist() == best.rate_index.tolist()


def test_a_limit_binds_a_member_where_it_does_in_optimize(study):
    path = study(LTAT, outage_target=[1e-3, 0.5])
    found, best = (f(path, rate_set="lte-cqi", jobs=1) for f in (harqopt.search, harqopt.optimize))
    assert found.binding.tolist() == best.binding.tolist() == [True, False]


def test_trials_with_members_of_one_rate_are_told_apart(study):
    problem = problem_at(load_search(study(LTAT), choices=Choices(rate_set=CALIBRATED_TWINS)), 0)
    one, other = problem.assess([{}, {}], np.array([1.8, 1.8]), [AIM] * 2, np.array([3, 4]))
    assert one.results["outage"] > other.results["outage"]
    assert one.key != other.key and problem.name_of(one) != problem.name_of(other)


def test_the_local_solver_sees_the_columns_that_the_table_shows(study):
    columns = ["outage", "outage_1", "outage_2", "mean_rounds", *Objective]
    floors = "".join(f"floors.{column} = 1\n" for column in dict.fromkeys(columns))
    link = {"rounds": 3, "nack_error": 0.05, "relay_position": 0.4, "source_power_db": [0, 2, -1]}
    problem = problem_at(load_search(study(LTAT + floors, **link, outage_target=None, rate=6)), 0)
    _, excess = problem.probe([{}], np.array([6.0]), AIM, None)
    shown = harqopt.outage(study(LTAT, **link, rate=6))[list(dict.fromkeys(columns))]
    assert_allclose(np.exp(-excess), shown, rtol=1e-5, atol=0)


def test_a_trial_that_breaks_a_limit_when_evaluated_again_is_marked(study):
    loaded = load_search(study(LTAT))
    columns = trial_columns(loaded, [0, 0], [Trial({}, {"rate": rate}) for rate in (1.0, 3.0)])
    assert columns["status"].tolist() == ["ok", "inaccurate"]
    assert "above the limit of 0.001" in columns["message"][1]


def test_polishing_walks_from_member_to_member(study):
    search = 'objective = "mean_power"\nfloors.rate = 1.7\n'
    path = study(search + "vary.source_power_db = { low = -9, high = 0 }", **AWGN, snr_db=12)
    found = harqopt.search(path, fading="none", trials=1, **RADIOS["nr"])
    assert found.rate_index.item() == 6
