"""Real modems, moving terminals, reports and lost NACKs, in optimize, outage and search."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import harqopt
from harqopt.errors import HarqoptWarning

NR = {"modem": "nr", "rate_set": "nr-mcs-64qam", "rho": 0.5}
WALKING = {"speed_kmh": 3, "carrier_ghz": 3.5, "rtt_ms": 4}
ROUNDS = ["outage_1", "outage_2", "outage_3", "outage_4"]


def test_nr_chooses_the_best_member_that_its_own_outages_allow():
    chosen = harqopt.optimize(snr_db=[-15, 4, 12], outage_target=1e-3, **NR)
    assert chosen.status.tolist() == ["infeasible", "approximate", "approximate"]
    for row in chosen[1:].itertuples():
        every = harqopt.outage(snr_db=row.snr_db, rate_index="0:20:1", **NR)
        assert row.outage + row.outage_error <= 1e-3
        assert row.ltat >= 0.99 * every.ltat[every.outage < 0.85e-3].max()
    again = harqopt.outage(chosen, modem="nr", rate_set="nr-mcs-64qam")
    assert_allclose(again.outage, chosen.outage, rtol=0.1)


def test_a_sampled_row_has_the_same_bytes_beside_any_others(cli, tmp_path):
    flags = [
        "optimize",
        "--modem=nr",
        "--rate-set=nr-cqi-64qam",
        "--rho=0.3",
        "--outage-target=1e-4",
    ]
    cli(*flags, "--snr-db=14", "-o", "alone.csv")
    cli(*flags, "--snr-db=13.9,14,20", "--jobs=1", "-o", "among.csv")
    alone, among = ((tmp_path / n).read_text().splitlines() for n in ("alone.csv", "among.csv"))
    assert alone[1] == among[2]


def test_a_gap_is_a_loss_on_top_and_there_is_no_floor():
    lossy, plain = (harqopt.outage(snr_db=8 + g, snr_gap_db=g, rate_index=9, **NR) for g in (3, 0))
    assert_allclose(lossy[ROUNDS], plain[ROUNDS], rtol=0.02)
    top = harqopt.outage(snr_db=60, rate_index=28, rounds=1, fading="none", **NR)
    assert top.outage[0] < 1e-20


def test_an_allocation_sizes_the_packet_and_gives_megabits():
    found = harqopt.outage(snr_db=30, rate_index=[0, 28], prbs=10, scs_khz=30, **NR)
    assert_allclose(found.block_bits_used, 1440 * found.rate, rtol=0.06)
    packets_per_second = 2000 * found.ltat / found.rate
    assert_allclose(found.throughput_mbps, found.block_bits_used * packets_per_second / 1e6)
    carrier = harqopt.outage(snr_db=70, rounds=1, rate=7.40625, scs_khz=30, bandwidth_mhz=100)
    assert carrier.throughput_mbps[0] == pytest.approx(584.25, rel=0.005)  # TS 38.306


def test_where_the_model_is_in_doubt_the_row_says_so():
    odd = pd.DataFrame({"index": [0], "modulation_order": [2], "code_rate": [0.995]})
    with pytest.warns(HarqoptWarning, match="calibrated for code rates"):
        found = harqopt.outage(snr_db=10, rate_index=0, **NR | {"rate_set": odd})
    assert found.status[0] == "inaccurate"


def test_without_fading_the_ideal_code_reaches_capacity():
    found = harqopt.optimize(snr_db=[0, 20], fading="none", first_outage_target=0.1)
    assert_allclose(found.ltat, np.log2([2, 101]), rtol=2e-3)
    assert found.status.tolist() == ["ok", "ok"]


@pytest.mark.parametrize("speed_kmh", [0, 30, 500])
def test_two_rounds_of_jakes_have_the_best_rate_of_their_constant_rho(speed_kmh):
    fields = {"snr_db": 12, "m": 2, "rounds": 2, "outage_target": 1e-4, **WALKING}
    fields["speed_kmh"] = speed_kmh
    exact, sampled = harqopt.optimize(**fields), harqopt.optimize(fading="jakes", **fields)
    assert sampled.ltat[0] == pytest.approx(exact.ltat[0], rel=0.03)
    assert sampled.rate[0] <= exact.rate[0]
    assert sampled.binding[0]
    assert sum("--fading jakes" in note for note in exact.attrs["notes"]) == 1


def test_one_round_after_a_report_is_noncentral_chi_square():
    from scipy.special import j0

    found = harqopt.outage(
        snr_db=10, report_snr_db=[0, 13], report_age_ms=8, doppler_hz=10, rounds=1, rate=1, m=1.7
    )
    memory = j0(2 * np.pi * 0.08) ** 2
    scale, centre = 10 * (1 - memory) / 3, memory * 10 ** (found.report_snr_db / 10)
    assert_allclose(found.outage, stats.ncx2.cdf(1 / scale, 3, centre / scale), rtol=0.05, atol=0)
    assert found.m_used.tolist() == [1.5, 1.5]


def test_a_doppler_shift_stands_for_a_speed_and_beside_rho_counts_only_with_jakes():
    common = {"snr_db": 5, "rate": 1}
    shift = {"doppler_hz": 3 / 3.6 * 3.5e9 / 299_792_458, "rtt_ms": 4}

    def outage(**fields):
        return harqopt.outage(**common | fields).outage[0]

    assert outage(**shift) == pytest.approx(outage(**WALKING))
    assert outage(rho=0.2, **shift) == outage(rho=0.2)
    assert outage(rho=0.2, fading="jakes", **shift) == outage(fading="jakes", **shift)
    assert outage(rho=0.2, fading="jakes") == outage(rho=0.2)


def test_lost_nacks_follow_their_formulas_exactly():
    fields = {"snr_db": 10, "rho": 0.5, "gain_sr_db": 3, "rate": 3}
    sure, lossy = harqopt.outage(nack_error=[0, 0.05], **fields).itertuples()
    probability = np.array([getattr(sure, name) for name in ROUNDS])
    heard = 0.95 ** np.arange(4)
    assert [getattr(lossy, name) for name in ROUNDS] == probability.tolist()
    assert lossy.outage == pytest.approx(
        0.05 * heard[:3] @ probability[:3] + heard[3] * probability[3]
    )
    assert lossy.mean_rounds == pytest.approx(1 + heard[1:] @ probability[:3])
    assert lossy.ltat == pytest.approx(3 * (1 - lossy.outage) / lossy.mean_rounds)
    assert lossy.status == "ok"


@pytest.mark.parametrize(
    "fields",
    [
        {"nack_error": 1e-3, "outage_target": 1e-5},
        {"nack_error": 0.1, "outage_target": 0.3, "m": 8, "gain_sr_db": 3},
        {"nack_error": 0.05, "outage_target": 1, "max_mean_rounds": 1.5},
    ],
)
def test_the_best_rate_allows_for_lost_nacks(fields):
    best = harqopt.optimize(snr_db=12, rho=0.5, **fields).iloc[0]
    every = harqopt.outage(snr_db=12, rho=0.5, rate=np.geomspace(0.01, 20, 1500), **fields)
    feasible = every.outage <= fields["outage_target"]
    feasible &= every.mean_rounds <= fields.get("max_mean_rounds", 4)
    assert best.outage <= fields["outage_target"]
    assert 1 - 1e-4 <= best.ltat / every.ltat[feasible].max() < 1.01


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_the_index_can_be_capped(method):
    fields = {"snr_db": 30, "rho": 0.5, "outage_target": 0.01, "rate_set": "nr-mcs-64qam"}
    found = harqopt.optimize(max_rate_index=[9, 28], method=method, **fields)
    assert found.rate_index.tolist() == [9, 28]
    assert found.binding.tolist() == [True, False]


def test_a_first_round_target_is_enough():
    fields = {"snr_db": 8, "m": 3, "rho": 0.5, "first_outage_target": 0.1, "rate_set": "lte-cqi"}
    assert harqopt.optimize(**fields).rate_index[0] == 7


@pytest.mark.parametrize(
    "radio",
    [
        'modem = "nr"\nrate_set = "nr-cqi-64qam"\nrho = 0.5',
        'fading = "jakes"\ndoppler_hz = 40\nrtt_ms = 4',
    ],
)
def test_a_search_gains_on_a_sampled_model_and_keeps_its_limits(tmp_path, radio):
    (tmp_path / "s.toml").write_text(
        f"[scenario]\nsnr_db = 14\nrounds = 2\noutage_target = 2e-3\n{radio}\n[search]\n"
        'objective = "ltat"\ntrials = 4\nlimits.mean_power = 1\n'
        "vary.source_power_db = { low = -6, high = 10 }"
    )
    best = harqopt.search(tmp_path / "s.toml", jobs=1).iloc[0]
    assert best.status == "approximate"
    assert best.outage <= 2e-3
    assert best.mean_power <= 1
    assert best.ltat > 1.2 * best.search_start
