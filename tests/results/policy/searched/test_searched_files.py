"""A searched policy's JSON and exports give each row's fields; readers that cannot, refuse it."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import harqopt
from harqopt.errors import InputError
from harqopt.results.policy.searched.scenarios import row_scenarios
from tests.compilers import require
from tests.searched_policies import LINK, RELAYS, as_input, spliced


def test_the_json_loads_whole(powers, tmp_path):
    powers.save(tmp_path / "p.json")
    assert harqopt.load_policy(tmp_path / "p.json").tables == powers.tables


def test_the_stored_sample_opens_whole_and_keeps_its_power(data, tmp_path):
    sample = data / "formats" / "policy-v3-searched.json"
    policy = harqopt.load_policy(sample)
    policy.save(tmp_path / "again.json")
    assert (
        json.loads((tmp_path / "again.json").read_text())["tables"]
        == json.loads(sample.read_text())["tables"]
    )
    assert policy.search.limits == {"mean_power": 1.0}
    found = policy.lookup([4, 4.5, 5]).assign(snr_db=[4, 4.5, 5])
    results = harqopt.outage(found, rounds=3, **LINK)
    assert results["mean_power"].between(0.95, 1).all()
    assert results["outage"].between(1e-5, 1e-4).all()


def test_a_searched_round_trip_gives_each_row_its_own_mbps():
    given = {"scs_khz": 30, "prbs": 20, "harq_processes": 4, "outage_target": 0.1, "rounds": 1}
    pieces = [((4, 4.1), {"rtt_ms": 4.0}), ((4.1, 4.2), {"rtt_ms": 8.0})]
    rows = spliced(pieces, **given, **LINK).to_frame().iloc[1:]
    short, long = rows["throughput_mbps"] / rows["ltat"]
    assert short == pytest.approx(2 * long, rel=1e-5)


def test_a_rows_scenario_is_that_of_a_plain_policy_for_its_fields(relays):
    (span, fields), table = RELAYS[-1], relays.table()
    given = {"rounds": 3, "outage_target": 0.01, "nack_error": 0.004, "gain_sd_db": 0}
    plain = harqopt.build_policy(snr_db=span[0], **as_input(fields), **given, **LINK)
    assert list(row_scenarios(table, table.intervals[-1])) == plain.scenarios


@pytest.mark.parametrize(
    ("row", "fields", "fault"),
    [
        (1, {"rounds": 3}, "searched fields exactly where it has a rate"),
        (0, {"rounds": 1, "source_power_db": [0]}, "searched fields exactly where it has a rate"),
        (1, {"rounds": 2, "source_power_db": [0, 1, 2]}, "one value for each round"),
        (1, {"rounds": 1, "source_power_db": 0}, "must be a list"),
        (1, {"rounds": 1.5, "source_power_db": [0]}, "not a whole number"),
        (1, {"rounds": 1, "source_power_db": [999]}, "999 is outside"),
    ],
)
def test_damaged_fields_are_refused(powers, tmp_path, row, fields, fault):
    path = tmp_path / "p.json"
    powers.save(path)
    document = json.loads(path.read_text())
    document["tables"][1]["intervals"][row]["fields"] = fields
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=rf"tables\[1\].intervals\[{row}\].*{fault}"):
        harqopt.load_policy(path)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_tables_give_the_fields_and_are_no_thresholds(powers, tmp_path, suffix):
    path = tmp_path / f"p.{suffix}"
    powers.save(path)
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": pd.read_excel}[suffix]
    for frame in (read(path), powers.to_frame()):
        assert frame[["rounds", "source_power_db"]].iloc[0].isna().all()
        assert frame[["rounds", "source_power_db"]].iloc[1].tolist() == [3, "-1.5 2.25 6"]
        assert frame[["rounds", "source_power_db"]].iloc[-1].tolist() == [2, "-0.5 3"]
        assert set(frame["max_mean_power"]) == {1.67}
    with pytest.raises(InputError, match="export of a searched policy"):
        harqopt.assess(path, m=2, rho=0.6)


def test_matlab_gets_a_matrix_and_no_stand_ins(powers, tmp_path):
    powers.save(tmp_path / "p.mat")
    variables = loadmat(tmp_path / "p.mat")
    expected = [[np.nan] * 3, [-1.5, 2.25, 6], [-0.5, 3, np.nan]]
    np.testing.assert_array_equal(variables["source_power_db"][[0, 1, -1]], expected)
    (scenario,) = json.loads(variables["harqopt"][0])["tables"][0]["scenarios"]
    assert "m_sd" in scenario
    assert not scenario.keys() & {"rounds", "source_power_db"}


_DRIVER = """
#include <stdio.h>
#include "powers.h"
#include "relays.h"
int main(void) {
    int32_t table, snr;
    for (table = -1; table <= POWERS_TABLES; ++table) for (snr = 0; snr < 130; ++snr) {
        powers_fields p = powers_lookup_fields(table, snr);
        relays_fields r = relays_lookup_fields(snr);
        if (p.rate_index != powers_lookup(table, snr)) return 1;
        printf("%d %d %d %d %d %d %d %d %d\\n", p.rate_index, p.rounds, p.source_power_db_x100[0],
            p.source_power_db_x100[1], p.source_power_db_x100[2], r.rate_index,
            r.relay_position_x10000, r.relay_power_db_x100[1], r.relay_power_db_x100[2]);
    }
    return 0;
}
"""


def _numbers(frame, name, width):
    """A column of per-round lists as hundredths, with 0 where nothing is sent."""
    lists = [text.split() if isinstance(text, str) else [] for text in frame[name]]
    return np.array([[*row, 0, 0, 0][:width] for row in lists], dtype=float) * 100


@pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
@pytest.mark.parametrize("compiler", [["cc", "-std=c99"], ["c++", "-xc++"]], ids=["c", "c++"])
def test_the_header_agrees_with_python(powers, relays, tmp_path, compiler):
    require(compiler[0])
    powers.save(tmp_path / "powers.h")
    relays.save(tmp_path / "relays.h")
    (tmp_path / "main.c").write_text(_DRIVER)
    strict = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run([*compiler, *strict, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "main"], capture_output=True, text=True, check=True).stdout
    below, *by_table, above = np.loadtxt(printed.splitlines()).reshape(4, 130, 9)

    snr_db = np.arange(130) / 10
    for in_c, target in zip(by_table, (0.01, 0.03), strict=True):
        found = powers.lookup(snr_db, outage_target=target)
        expected = [
            found["rate_index"],
            found["rounds"].fillna(0),
            _numbers(found, "source_power_db", 3),
        ]
        np.testing.assert_array_equal(in_c[:, :5], np.column_stack(expected))
    found = relays.lookup(snr_db)
    position = (found["relay_position"].fillna(0) * 10_000).round()
    expected = [found["rate_index"], position, _numbers(found, "relay_power_db", 3)[:, 1:]]
    np.testing.assert_array_equal(below[:, 5:], np.column_stack(expected))
    assert (np.vstack([below, above])[:, :5] == [-1, 0, 0, 0, 0]).all()


def test_a_finer_value_gets_a_larger_factor(powers, tmp_path):
    table = powers.tables[0]
    row = replace(table.intervals[-1], fields={"rounds": 2, "source_power_db": (0.125, 3.0)})
    replace(powers, tables=(replace(table, intervals=(row,)),)).save(tmp_path / "p.h")
    text = (tmp_path / "p.h").read_text()
    assert "int32_t source_power_db_x1000[2];" in text
    assert "{125, 3000}" in text


@pytest.mark.parametrize(
    "command",
    [
        "assess p.json",
        "assess p.csv --m 2 --rho 0.6",
        "replay p.json trace.csv --rtt-ms 4",
        "replay p.csv trace.csv --rtt-ms 4",
        "stress p.json --rtt-ms 4",
        "tune --thresholds p.json --rate-set lte-cqi --snr-db 5 --doppler-hz 20 --rtt-ms 4",
        "export p.json --stack srsran -o out.h",
        "export p.json --stack oai -o out.conf",
    ],
)
def test_whatever_would_drop_the_fields_refuses(cli, relays, tmp_path, command):
    relays.save(tmp_path / "p.json")
    relays.save(tmp_path / "p.csv")
    (tmp_path / "trace.csv").write_text("time_s,snr_db\n0,5\n0.004,6\n")
    outcome = cli(*command.split())
    assert outcome.status == 2
    assert "without --search" in " ".join(outcome.err.split())


def test_the_page_draws_each_row_at_its_own_fields(powers):
    from harqopt.optimizer.policy.performance import performance

    table = powers.tables[0]
    shown = performance(powers, table)
    for row in table.intervals[1:]:
        at = np.searchsorted(shown.snr_db, row.min_snr_db)
        assert shown.ltat[at] == pytest.approx(row.ltat, rel=1e-5)


def test_the_page_gives_the_fields(cli, relays, tmp_path):
    relays.save(tmp_path / "p.json")
    assert cli("report", "p.json", "-o", "p.html").status == 0
    page = (tmp_path / "p.html").read_text()
    assert "relay_position (0.35 to 0.61" in page
    assert "Searched fields" in page
    assert "-2 -2 5" in page
    assert "gain_sr_db" not in page
