"""`budget` against closed forms, and against `optimize` and `outage` around its answer."""

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.optimizer.budget import above, question
from harqopt.optimizer.budget.service import Service
from harqopt.optimizer.channels import groups
from harqopt.scenarios import load_scenarios
from tools.accuracy import budget as audit

LINK = {"rho": 0.5, "outage_target": 1e-3}
# This relay hears the source well, and hardly reaches the destination.
WEAK_RELAY = {"m": 10, "rho": 0, "outage_target": 0.01, "gain_rd_db": -20}
CARRIER = {"scs_khz": 30, "prbs": 20}


def one(**fields):
    return harqopt.budget(jobs=1, **fields).iloc[0]


def rayleigh_db(rate, target):
    """The SNR at which one round of Rayleigh fading has the outage `target`."""
    return 10 * np.log10((2.0**rate - 1) / -np.log1p(-target))


def test_one_round_has_its_closed_form():
    table = harqopt.budget(rate=[0.1, 2, 8], outage_target=[0.3, 1e-4], rounds=1, gain_sd_db=-3)
    above_db = table.required_snr_db - (rayleigh_db(table.rate, table.outage_target) + 3)
    assert ((above_db >= 0) & (above_db <= table.required_snr_error_db)).all()
    assert (table.required_snr_error_db <= 0.01).all()
    assert "snr_margin_db" not in table


def test_two_bits_at_one_in_100000():
    row = one(min_ltat=2, rho=0.5, outage_target=1e-5)
    assert row.required_snr_db == pytest.approx(14.94, abs=0.01)
    assert row.status == "ok"


@pytest.mark.parametrize(
    "fields",
    [
        {"min_ltat": 1.5, "max_mean_rounds": 1.1, "snr_gap_db": 3},
        {"min_ltat": 1.5, "first_outage_target": 0.05, "combining": "chase"},
        {"min_ltat": 1.5, "nack_error": 0.01, "gain_rd_db": -4},
        {"min_ltat": 1.999, "max_rate": 2},
        {"min_ltat": 2, "rate_set": "nr-mcs-64qam"},
        {"min_ltat": 2.2, "rate_set": "lte-cqi", "max_rate_index": 9},
        {"rate_index": 9, "rate_set": "lte-cqi", "max_mean_rounds": 1.2},
    ],
)
def test_the_demand_is_met_there_and_not_just_below(fields):
    case = LINK | fields
    snr_db = one(**case).required_snr_db
    assert audit.is_met(case, [snr_db - 0.01, snr_db]).tolist() == [False, True]


@pytest.mark.parametrize(
    "fields",
    [
        {"rate": 2, "gain_sr_db": -2},
        {"min_ltat": 1.2, "rounds": 2, "m": 3, "gain_sr_db": 0, "snr_gap_db": 2},
        {"min_ltat": 0.6, "rate_set": "lte-cqi", "max_rate_index": 8, "gain_sr_db": -2},
    ],
)
def test_a_weak_relay_gets_the_last_crossing(fields):
    case = WEAK_RELAY | fields
    snr_db = one(**case).required_snr_db
    assert audit.is_met(case, snr_db + np.arange(0, 12, 0.2)).all()
    assert not audit.is_met(case, [snr_db - 0.01])[0]


def test_a_narrow_loss_far_above_the_first_crossing_is_found():
    case = WEAK_RELAY | {"rate": 2, "gain_sr_db": -2}
    curve = harqopt.outage(snr_db="5:7:0.02", **case)
    peak = curve.loc[curve.outage.idxmax()]
    # The peak exceeds the first target for less than 0.1 dB, and stays below the second.
    targets = [peak.outage * (1 - 1e-4), peak.outage * (1 + 1e-3)]
    lost, kept = harqopt.budget(**case | {"outage_target": targets}).required_snr_db
    assert peak.snr_db < lost < peak.snr_db + 0.07
    assert kept < peak.snr_db - 3


def test_without_fading_a_relay_loses_packets_between_two_thresholds():
    # The relay decodes the first round from 1 dB below the destination, and then sends in vain.
    row = one(rate=2, fading="none", outage_target=0.01, gain_sr_db=1, gain_rd_db=-40)
    assert row.required_snr_db == pytest.approx(10 * np.log10(3), abs=0.01)


def test_a_proof_that_is_given_up_is_inaccurate(monkeypatch):
    monkeypatch.setattr(above, "MAX_CUTS", 1)
    with pytest.warns(harqopt.HarqoptWarning, match="inaccurate"):
        row = one(rate=2, gain_sr_db=-3, **WEAK_RELAY)
    assert row.status == "inaccurate"
    assert "took too long" in row.message


def test_a_proof_under_a_weak_relay_seldom_chooses_a_rate_anew(monkeypatch):
    # Here a rate below the best one fails, and a proof that insists on it takes hundreds of cuts.
    monkeypatch.setattr(above, "MAX_CUTS", 300)
    direct = {"m": 21.4, "rho": 0.21, "gain_sd_db": -8.8, "rounds": 5}
    relay = {"m_sr": 15, "gain_sr_db": -8.3, "gain_rd_db": -27.5}
    case = direct | relay | {"min_ltat": 1.51, "outage_target": 0.011, "max_mean_rounds": 3.27}
    assert one(**case).status == "ok"

    # A proof that keeps choosing anew is given up long before it has made so many cuts.
    monkeypatch.setattr(above, "NEARBY_RATES", np.array([0.8]))
    choices, best = [], Service.best
    monkeypatch.setattr(Service, "best", lambda *given: choices.append(1) or best(*given))
    with pytest.warns(harqopt.HarqoptWarning, match="inaccurate"):
        assert "took too long" in one(**case).message
    assert len(choices) < 50


def test_a_sampled_row_holds_the_truth_within_its_error():
    row = one(rate=2, rounds=1, outage_target=1e-3, rice_k_db=audit.FAINT_K_DB)
    assert 0 <= row.required_snr_db - rayleigh_db(2, 1e-3) <= row.required_snr_error_db < 0.5
    assert row.status == "approximate"


def test_a_demand_in_mbps_counts_the_bits_that_a_real_packet_carries():
    link = {"modem": "nr", "rate_set": "nr-mcs-64qam", "fading": "none", "rounds": 1, **CARRIER}
    link["outage_target"] = 0.1
    most_mbps = harqopt.outage(snr_db=30, rate_index=12, **link).throughput_mbps[0]
    table = harqopt.budget(min_throughput_mbps=[0.999 * most_mbps, 1.001 * most_mbps], **link)
    assert table.rate_index.tolist() == [12, 13]
    assert (table.throughput_mbps >= table.min_throughput_mbps).all()
    there = harqopt.optimize(snr_db=table.required_snr_db.tolist(), **link)
    assert (there.throughput_mbps >= table.min_throughput_mbps).all()
    assert "a few percent fewer Mbit/s" in " ".join(table.attrs["notes"])


def test_the_free_rate_that_a_proof_follows_keeps_its_gap():
    scenarios = load_scenarios(None, LINK | {"min_ltat": 2, "snr_gap_db": 6}, "budget")
    (group,) = groups(scenarios.batch().replace(snr_db=0.0))
    service, snr_db = Service(group, rate_is_given=False), np.array([15.0])
    best = service.best(group.rows, snr_db)
    sent = service.sending(group.rows, snr_db, best.mcs)
    np.testing.assert_allclose(sent.demand_share, best.demand_share, rtol=1e-4)


def test_a_report_stays_while_the_mean_scatters_the_snr_about_it():
    link = {"report_snr_db": 13, "report_age_ms": 4, "doppler_hz": 20, "rounds": 1, "rate": 2}
    table = harqopt.budget(outage_target=0.01, **link)
    snr_db = table.required_snr_db[0]
    low, just_below, there = harqopt.outage(snr_db=[-5, snr_db - 1, snr_db], **link).outage
    assert max(low, there) <= 0.01 < just_below
    assert "report_snr_db stays as given" in " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"min_ltat": 2, "max_rate": 2}, "max_rate carries 2 bit/s/Hz"),
        ({"min_throughput_mbps": 40, "rate_set": "lte-cqi", **CARRIER}, "carries 31.995 Mbit/s"),
        ({"min_ltat": 3, "rate": 2}, "the given rate carries 2 bit/s/Hz"),
        ({"rate": 3, "max_rate": 2}, "above max_rate"),
        ({"rate_index": 9, "max_rate_index": 8, "rate_set": "lte-cqi"}, "above max_rate_index"),
        ({"min_ltat": 1, "max_mean_rounds": 1}, "allows no retransmission"),
        ({"min_ltat": 40, "gain_sd_db": 5}, "Even at 75 dB, where the model's range ends, the thr"),
        ({"rate": 20, "first_outage_target": 1e-6}, "first_outage_target = 1e-06 is missed"),
    ],
)
def test_an_infeasible_demand_says_why(fields, reason):
    row = one(snr_db=10, **LINK, **fields)
    assert row.status == "infeasible"
    assert reason in row.message
    assert np.isnan([row.required_snr_db, row.snr_margin_db, row.ltat]).all()


def test_gains_that_no_snr_brings_into_range_are_named():
    assert "span more than" in one(rate=1, gain_sr_db=100, gain_rd_db=-100, **LINK).message


def test_sites_get_margins_and_share_an_answer(monkeypatch):
    searched = []
    search = question.required_snr
    monkeypatch.setattr(
        question, "required_snr", lambda *given: searched.extend(given[1]) or search(*given)
    )
    sites = pd.DataFrame({"snr_db": [20, 5, np.nan, 20], "min_ltat": [2, 2, 2, 1]})
    table = harqopt.budget(sites, **LINK)
    assert len(searched) == 2
    assert table.required_snr_db[3] < table.required_snr_db[0] == table.required_snr_db[2]
    np.testing.assert_allclose(table.snr_margin_db, sites.snr_db - table.required_snr_db)


def test_a_budget_is_input_for_the_other_commands():
    first = harqopt.budget(snr_db=[0, 20], min_ltat=2, **LINK)
    pd.testing.assert_frame_equal(harqopt.budget(first), first, check_dtype=False)
    at_own_snr = harqopt.optimize(first)
    assert at_own_snr.ltat[0] < 2 < at_own_snr.ltat[1]
    assert "required_snr_db" not in at_own_snr
    assert "not at the budget's required_snr_db" in " ".join(at_own_snr.attrs["notes"])
    for command in (harqopt.optimize, harqopt.outage):
        there = command(first, snr_column="required_snr_db")
        np.testing.assert_allclose(there.ltat, first.ltat, rtol=1e-5)


def test_the_rates_of_a_result_are_a_demand():
    best = harqopt.optimize(snr_db=[0, 10], rho=0.5, outage_target=1e-6)
    assert best.binding.all()
    np.testing.assert_allclose(harqopt.budget(best).snr_margin_db, 0, atol=0.01)


def test_the_record_of_a_site_search_is_not_copied():
    record = {"search_objective": "ltat", "search_varied": "relay_position", "search_start": 1.0}
    plan = harqopt.optimize(snr_db=10, **LINK).assign(**record)
    assert not {*record} & {*harqopt.budget(plan, min_ltat=1)}


def test_a_users_own_columns_are_kept():
    sites = pd.DataFrame({"snr_db": [5], "required_snr_db": [3], "min_ltat": [1]})
    assert list(harqopt.optimize(sites, **LINK))[:3] == list(sites)
    assert harqopt.budget(sites, **LINK).required_snr_db_input[0] == 3


@pytest.mark.parametrize(
    ("function", "source", "fields", "complaint"),
    [
        (harqopt.budget, None, {}, "the demand is missing"),
        (harqopt.budget, None, {"min_throughput_mbps": 5}, "needs the carrier"),
        (harqopt.budget, {"m": [1, 2], "min_ltat": [1, None]}, {}, "the row has no demand"),
        (harqopt.budget, {"m": [1, 2]}, {}, "the demand is missing"),
        (harqopt.optimize, None, {"snr_db": 5, "min_ltat": 1}, "does not judge a demand"),
    ],
)
def test_bad_input_is_refused(function, source, fields, complaint):
    with pytest.raises(harqopt.InputError, match=complaint):
        function(source and pd.DataFrame(source), **LINK, **fields)


def test_the_command_runs_in_shards_and_on_slurm(cli):
    words = ["budget", "--min-ltat", "1,2", "--snr-db", "0,9", "--rho", 0.5]
    words += ["--outage-target", 1e-3, "--jobs", 1, "-o", "budget.csv"]
    for more in (["--dry-run"], ["--shard", "1/2"], []):
        assert cli(*words, *more).status == 0
    expected = harqopt.budget(min_ltat=[1, 2], snr_db=[0, 9], **LINK)
    np.testing.assert_allclose(pd.read_csv("budget.csv").snr_margin_db, expected.snr_margin_db)
    assert "--shard" in cli("slurm", "--shards", 2, "--", *words).out


def test_the_audit_notices_a_wrong_budget(monkeypatch):
    case = {"rate": 2, "rounds": 1, "outage_target": 0.1, "gain_sd_db": 0}
    assert audit.scan(case).faults == []
    right = harqopt.budget(**case)
    for shift_db, fault in ((-0.02, "is not met at"), (0.02, "is met throughout")):
        wrong = right.assign(required_snr_db=right.required_snr_db + shift_db)
        monkeypatch.setattr(harqopt, "budget", lambda wrong=wrong, **_: wrong)
        assert fault in audit.scan(case).faults[0]
