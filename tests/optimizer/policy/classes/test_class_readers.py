"""Everything that reads a policy finds a class from any value in it."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.optimizer.closed_loop.readings import read, readings_of
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.results.policy.document import json_text
from tests.compilers import require

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

RHO = [0.09, 0.1, 0.2, 0.3499999, 0.35, 0.1 + 0.25, 0.7, 0.9, 0.9000001]
C_PROGRAM = """
#include <stdio.h>
#include "p.h"
int main(void) {
    for (int32_t rho = -1; rho <= P_RHO_SCALE; ++rho) {
        printf("%d ", (int) p_lookup(p_table_for_rho_x100(P_GROUP_M_2, rho), 90));
    }
    return 0;
}
"""


@pytest.fixture
def expected(by_rho):
    """The index at 9 dB and m = 2 for each of `RHO`."""
    low, high = (int(table.lookup(np.array([9.0]))[0][0]) for table in by_rho.tables[2:])
    assert low > high > 0
    return [-1, low, low, low, high, high, high, high, -1]


@pytest.mark.parametrize("safer", [False, True])
def test_a_lookup_finds_the_class_of_a_value_or_a_series(by_rho, expected, safer):
    assert [by_rho.lookup(9, m=2, rho=rho, safer=safer).rate_index[0] for rho in RHO] == expected
    with pytest.warns(harqopt.HarqoptWarning, match="2 rows without a class"):
        found = by_rho.lookup(9, m=2, rho=pd.Series(RHO), safer=safer)
    assert found.rate_index.tolist() == expected


def test_a_log_selects_by_its_column(by_rho, expected, cli):
    by_rho.save("p.json")
    pd.DataFrame({"snr_db": 9, "rho": RHO}).to_csv("log.csv", index=False)
    assert cli("lookup", "p.json", "log.csv", "--m", 2, "-o", "out.csv").status == 0
    assert pd.read_csv("out.csv").rate_index.tolist() == expected
    assert cli("lookup", "p.json", "--snr-db", 9, "--rho", 0.95, "--m", 3).status == 2


def test_the_header_agrees_with_python_at_every_integer(by_rho, tmp_path):
    require("cc")
    by_rho.save(tmp_path / "p.h")
    (tmp_path / "main.c").write_text(C_PROGRAM)
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    in_python = by_rho.lookup(9, m=2, rho=np.arange(101) / 100).rate_index.tolist()
    assert list(map(int, subprocess.check_output([tmp_path / "main"]).split())) == [-1, *in_python]


def test_one_exported_class_keeps_its_open_edge(by_rho, tmp_path):
    by_rho.save(tmp_path / "p.json", m=2, rho=0.2)
    assert harqopt.load_policy(tmp_path / "p.json").lookup(9, rho=0.35).rate_index[0] == -1
    by_rho.save(tmp_path / "p.h", m=2, rho=0.2)
    assert "p_lookup(int32_t table, " in (tmp_path / "p.h").read_text()


def test_verify_checks_values_that_the_build_did_not_use(by_rho):
    checks = harqopt.verify(by_rho, packets=1000, m=1)
    assert len(set(checks.rho) - {0.1, 0.35, 0.9}) == 6
    assert set(harqopt.verify(by_rho, packets=1000, m=1, rho=0.5).rho) == {0.5}


def test_assess_looks_inside_a_class_of_a_policy_or_its_export(build, tmp_path):
    moving = {"rtt_ms": 4, "rounds": 2}
    of_edges = build(doppler_hz=[96, 220], **moving, cover="doppler_hz", snr_db=[5, 7])
    of_class = build(doppler_hz=[96, 220], **moving, classes="doppler_hz", snr_db=[5, 7])
    claimed = replace(of_edges.table(), value_class=of_class.table().value_class)
    wrong = replace(of_class, tables=(replace(claimed, fields=of_class.table().fields),))
    wrong.save(tmp_path / "p.csv")
    assert harqopt.assess(of_class)["meets_limits"].all()
    assert not harqopt.assess(wrong)["meets_limits"].all()
    assert not harqopt.assess(tmp_path / "p.csv", **moving)["meets_limits"].all()
    assert harqopt.assess(wrong, doppler_hz=96)["meets_limits"].all()
    with pytest.raises(harqopt.InputError, match="none of its classes"):
        harqopt.assess(of_class, doppler_hz=500)


def test_a_closed_loop_plays_the_value_that_selects_its_class(build):
    policy = build(rho=0.5, snr_gap_db=[0, 2, 4], classes="snr_gap_db", snr_db=[5, 6])
    setup = ReplaySetup.of(policy, {"snr_gap_db": 2.5, "rtt_ms": 4})
    assert setup.tables[0].intervals == policy.tables[1].intervals
    assert setup.scenario.propagation.snr_gap_db == 2.5


def test_a_trailing_mean_selects_among_classes_of_the_mean(data):
    policy = harqopt.load_policy(data / "formats" / "policy-v3-classes.json")
    # The policy has a gain of 2 dB, so its classes are received from 7 to 12 and on to 17 dB.
    means_db = np.array([6.9, 7, 11.9, 12, 17, 17.1])
    numbers = [None, 0, 0, 1, 1, None]
    expected = [
        -1 if at is None else policy.tables[at].lookup(means_db[[row]])[0][0]
        for row, at in enumerate(numbers)
    ]
    assert min(expected[1:-1]) > 0
    assert policy.lookup(report_snr_db=means_db, window_rows=1).rate_index.tolist() == expected
    played = read(readings_of(ReplaySetup.of(policy, {}), means_db, means_db))
    assert played.tolist() == policy.rate_set.candidate_of(np.array(expected)).tolist()


def test_the_sample_opens_whole(data):
    path = data / "formats" / "policy-v3-classes.json"
    policy = harqopt.load_policy(path)
    assert policy.classes == "snr_db"
    assert json.loads(json_text(policy))["tables"] == json.loads(path.read_text())["tables"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"max": 15.0', '"max": 25.0', "do not reach from one edge"),
        ('"includes_max": false', '"includes_max": true', "overlap"),
        ('"field": "snr_db"', '"field": "m"', "classes of one field"),
        ('"max": 10.0', '"max": 5.0', "is empty"),
    ],
)
def test_damaged_classes_are_refused(data, tmp_path, old, new, message):
    text = (data / "formats" / "policy-v3-classes.json").read_text()
    (tmp_path / "p.json").write_text(text.replace(old, new, 1))
    with pytest.raises(harqopt.InputError, match=message):
        harqopt.load_policy(tmp_path / "p.json")
