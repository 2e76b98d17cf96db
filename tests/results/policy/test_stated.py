"""What lookups and exports state beside the index is what the policy holds."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import harqopt
from harqopt.results.policy import Interval
from harqopt.scenarios import load_rate_set

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")


@pytest.fixture(scope="module")
def covering():
    """One monotone table that covers two targets and two carriers, with a margin."""
    return harqopt.build_policy(
        snr_db=[0, 3],
        rho=0.5,
        rounds=3,
        outage_target=[0.01, 0.1],
        prbs=[10, 20],
        scs_khz=15,
        rate_set="nr-mcs-64qam",
        cover="outage_target,prbs",
        margin_db=0.5,
        monotone=True,
        jobs=1,
    )


def with_indices(policy, rates, indices):
    """The policy with one index for each table, from -10 dB on."""
    rows = [Interval(-10, i, float(rates.rate[rates.candidate_of(i)])) for i in indices]
    pairs = zip(policy.tables, rows, strict=True)
    tables = tuple(replace(table, intervals=(row,)) for table, row in pairs)
    return replace(policy, rate_set=rates, tables=tables)


def test_of_two_mcss_of_a_real_modem_the_lower_index_is_the_safer(on_reports):
    rates = on_reports.rate_set
    assert rates.rate[17] < rates.rate[16]
    policy = with_indices(on_reports, rates, [17, 16])
    assert policy.lookup(10, report_snr_db=5, safer=True).rate_index[0] == 16


def test_of_two_calibrated_rates_the_one_that_needs_less_is_the_safer(by_rho):
    candidates = pd.DataFrame({"index": [0, 1], "rate": [1.0, 1.1], "awgn_snr_db": [6.0, 3.0]})
    policy = with_indices(by_rho, load_rate_set(candidates), [0, 1])
    assert policy.lookup(5, rho=0.5, safer=True).rate_index[0] == 1


def test_a_held_index_has_its_own_rate(single):
    snr_db = np.arange(120) / 10
    found = single.lookup(snr_db, hysteresis_db=2)
    assert (found.rate_index < single.lookup(snr_db).rate_index).any()
    assert found.rate.tolist() == single.rate_set.rate[found.rate_index.tolist()].tolist()


def test_a_lookup_says_that_a_speed_makes_the_promise_approximate():
    study = {"speed_kmh": 30, "carrier_ghz": 2, "rtt_ms": 4, "outage_target": 0.1}
    policy = harqopt.build_policy(snr_db=8, rate_set="lte-cqi", **study)
    assert policy.lookup(8).attrs["notes"][-1].startswith("Approximate")


def test_a_lookup_records_the_range_of_the_limits(cli, covering):
    covering.save("p.json")
    cli("lookup", "p.json", "--snr-db", 2, "-o", "out.parquet")
    record = json.loads(pq.read_schema("out.parquet").metadata[b"harqopt"])
    assert record["limits"] == {"outage_target": {"least": 0.01, "most": 0.1}}


def test_an_export_states_the_strictest_of_what_it_covers(covering):
    rows = covering.to_frame()
    stated = {"outage_target": 0.01, "margin_db": 0.5, "cover": "outage_target prbs"}
    assert rows.iloc[0][list(stated)].to_dict() == stated
    np.testing.assert_allclose(rows.throughput_mbps, rows.ltat * 10 * 144 / 1000, rtol=1e-6)


def test_a_header_gives_each_rows_own_losses(tmp_path, covering):
    covering.save(tmp_path / "p.h")
    stated = re.findall(r"worst outage (\S+), outage_1 (\S+),", (tmp_path / "p.h").read_text())
    expected = covering.to_frame().dropna(subset="rate")[["outage", "outage_1"]]
    np.testing.assert_allclose(np.array(stated, dtype=float), expected, rtol=1e-3, atol=0)


def test_an_inaccurate_table_is_marked_in_every_export(cli, covering):
    doubtful = replace(covering, tables=(replace(covering.table(), accurate=False),))
    assert set(doubtful.to_frame().status) == {"inaccurate"}
    doubtful.save("p.json")
    assert "has the status inaccurate" in cli("export", "p.json", "--stack", "oai", "-o", "t.h").err


def test_a_stack_is_told_the_rounds_and_the_relay_that_a_table_counts_on(cli, covering):
    covering.save("p.json")
    assert "at least 2 retransm" in cli("export", "p.json", "--stack", "srsran", "-o", "t.h").err
    assert "counts on 3 rounds" in cli("export", "p.json", "--stack", "oai", "-o", "t.h").err
    study = {"snr_db": 5, "rho": 0, "rounds": 2, "relay": True, "outage_target": 0.1}
    harqopt.build_policy(rate_set="nr-mcs-64qam", monotone=True, **study).save("r.json")
    assert "counts on a relay" in cli("export", "r.json", "--stack", "oai", "-o", "t.h").err
