"""The arrays of real schedulers: compiled, and looked up by each stack's own rule."""

import subprocess
import warnings
from dataclasses import replace

import numpy as np
import pytest

import harqopt
from harqopt.results.policy import Interval
from harqopt.results.policy.exports.formats import export
from harqopt.scenarios import load_rate_set
from harqopt.scenarios.rates.rate_set import RateSet
from tests.compilers import require

# Every header warns of its stack's defaults, which `test_settings` checks.
pytestmark = pytest.mark.filterwarnings("ignore:.*defaults would void the promise")

TENTHS = np.arange(-200, 401)
SRSRAN = """
#include "t.h"
#include <algorithm>
#include <cstdio>
int main() {
    const std::array<double, SIZE>& t = ARRAY;
    if (!std::is_sorted(t.begin(), t.end())) return 1;
    for (int tenths = -200; tenths <= 400; ++tenths) {
        double snr = tenths / 10.0;
        long reached = std::upper_bound(t.begin(), t.end(), snr) - t.begin();
        std::printf("%ld ", snr <= t[0] ? 0 : reached - 1);
    }
#ifdef DOWNLINK
    for (auto& row : cqi_to_mcs_table) for (int mcs : row) std::printf("%d ", mcs);
#endif
}
"""
OAI = """
#include "t.h"
#include <stdio.h>
int main(void) {
    for (int tenths = -200; tenths <= 400; ++tenths) {
        int mcs = 28;
        while (mcs > 0 && tenths < SINRx10_MCS_mapping[mcs]) --mcs;
        printf("%d ", mcs);
    }
    return 0;
}
"""
# The stack's own rows, from CQI 0.
EQUAL_RATE = [
    [-1, 0, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28],
    [-1, 0, *range(1, 28, 2)],
    [-1, *range(0, 29, 2)],
]


def run(folder, program, standard, *defines):
    compiler, language = ("cc", "c") if standard == "c99" else ("c++", "c++")
    require(compiler)
    (folder / "main.c").write_text(program)
    strict = [compiler, "-Wall", "-Wextra", "-Werror", "-pedantic", f"-std={standard}"]
    for rest in (["-c", "t.h", "-o", "t.o"], [*defines, "main.c", "-o", "main"]):
        subprocess.run([*strict, "-x", language, *rest], cwd=folder, check=True)
    return np.array(subprocess.check_output([folder / "main"]).split(), dtype=int)


def with_rows(policy, rate_set, rows):
    """A policy of one table, whose indices start at the SNRs in `rows`."""
    rates = load_rate_set(rate_set)
    intervals = tuple(
        Interval(snr_db, i, float(rates.rate[i]), 1.0, 1e-3) if i >= 0 else Interval(snr_db)
        for snr_db, i in rows.items()
    )
    table = replace(policy.tables[0], intervals=intervals)
    return replace(policy, rate_set=rates, tables=(table,), monotone=False)


HOLES, FROM_0 = {-3.3: 2, 1.3: 3, 4.6: 9, 17.1: 25}, {-9: -1, -5.1: 0, -5: 1, 20.7: 27}


@pytest.mark.parametrize(
    ("rate_set", "array", "size", "row", "rows"),
    [
        ("nr-mcs-64qam", "ul_snr_mcs_table", 29, 0, HOLES),
        ("nr-mcs-256qam", "ul_snr_256qam_mcs_table", 28, 1, FROM_0),
        ("nr-mcs-64qam-lowse", "ul_snr_qam64_lowse_mcs_table", 29, 2, {0: 28}),
        ("nr-mcs-tp-64qam", "ul_snr_mcs_table", 29, None, FROM_0),
    ],
)
def test_srsran_chooses_as_we_do(tmp_path, on_reports, rate_set, array, size, row, rows):
    policy = with_rows(on_reports, rate_set, rows)
    export(policy, tmp_path / "t.h", stack="srsran")
    defines = [f"-DARRAY={array}", f"-DSIZE={size}", *["-DDOWNLINK"] * (row is not None)]
    uplink, downlink = np.split(run(tmp_path, SRSRAN, "c++17", *defines), [len(TENTHS)])
    table = policy.table()
    assert uplink.tolist() == np.maximum(table.lookup(TENTHS / 10)[0], 0).tolist()
    if row is not None:
        capacity_db = 10 * np.log10(2 ** load_rate_set(rate_set.replace("mcs", "cqi")).rate - 1)
        expected = EQUAL_RATE.copy()
        expected[row] = [-1, *np.maximum(table.lookup(capacity_db)[0], 0)]
        assert downlink.reshape(3, 16).tolist() == expected


@pytest.mark.parametrize(("standard", "rows"), [("c99", HOLES), ("c++17", FROM_0)])
def test_oai_chooses_as_we_do(tmp_path, on_reports, standard, rows):
    policy = with_rows(on_reports, "nr-mcs-64qam", rows)
    # A modem's curves may leave members out, and the array keeps its size.
    few = policy.rate_set.describe(orders=True)
    few["members"] = [
        candidate for candidate in few["members"] if candidate["index"] in rows.values()
    ]
    with pytest.warns(harqopt.HarqoptWarning, match="slow average"):
        replace(policy, rate_set=RateSet.from_description(few)).save(tmp_path / "t.h", stack="oai")
    expected = np.maximum(policy.table().lookup(TENTHS / 10)[0], 0)
    assert run(tmp_path, OAI, standard).tolist() == expected.tolist()


@pytest.mark.parametrize(("stack", "warnings_given"), [("srsran", 2), ("oai", 2)])
def test_it_says_where_the_promise_ends(cli, tmp_path, on_reports, single, stack, warnings_given):
    on_reports.save(tmp_path / "r.json")
    done = cli("export", "r.json", "--stack", stack, "--snr-db", 15, "-o", "t.h")
    first = next(row for row in on_reports.table(snr_db=15).intervals if row.rate)
    text = (tmp_path / "t.h").read_text()
    assert all(f"Below {first.min_snr_db:g} dB the promise" in said for said in (done.err, text))
    with warnings.catch_warnings(action="always", record=True) as caught:
        on_reports.save(tmp_path / "twin.h", stack=stack, snr_db=15)
    assert done.err.count("Warning") == len(caught) == warnings_given
    assert (tmp_path / "twin.h").read_text() == text
    with pytest.warns(harqopt.HarqoptWarning, match="on the mean SNR"):
        single.save(tmp_path / "mean.h", stack=stack)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("two.json --stack oai -o t.h", "Select one by rho (0.2, 0.8)"),
        ("p.json --stack srsran -o t.h", "--monotone"),
        ("several.json --stack srsran -o t.h", "--rate-set nr-mcs-64qam or nr-mcs-256qam"),
        ("single.json --stack ns3 -o t.h", "srsran or oai"),
        ("single.json --stack oai -o t.csv", "Write .h"),
        ("single.json --stack oai --name x -o t.h", "Leave the name out"),
        ("single.json --stack oai --snr-db 3 -o t.h", "is the axis"),
        ("two.json --rho 0.2 -o two.json", "Choose another output"),
    ],
)
def test_what_a_stack_cannot_hold_is_refused(cli, tmp_path, files, saved, arguments, remedy):
    done = cli("export", *arguments.split())
    assert done.status == 2
    assert remedy in done.err
    assert not list(tmp_path.glob("t.*"))


@pytest.mark.parametrize(
    ("rate_set", "rows", "message"),
    [
        ("nr-mcs-256qam", HOLES, "no array for the rate set"),
        ("nr-mcs-64qam", {0: -1}, "no rate at any SNR"),
        ("nr-mcs-64qam", {0: 3, 5: -1}, "falls from 3 to -1"),
    ],
)
def test_what_oai_cannot_say_is_refused(tmp_path, single, rate_set, rows, message):
    with pytest.raises(harqopt.InputError, match=message):
        with_rows(single, rate_set, rows).save(tmp_path / "t.h", stack="oai")
