"""Exports state their channel, and give the layers with the MCS."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import harqopt
from harqopt.results.policy.exports.formats import export
from harqopt.results.policy.exports.settings.tables import header_notes
from harqopt.results.report.record import Record
from tests.compilers import require
from tests.wideband_policies import PLAIN_ROWS, RANK_ROWS, policy, rank_policy, table

CHANNEL = (
    "TDL-C with a delay spread of 300 ns, on 4 PRBs at 30 kHz; "
    "2 receive antennas with low correlation; up to 2 layers"
)
PROGRAM = """
#include <stdio.h>
#include "p.h"
int main(void) {
    int table, tenths;
    for (table = 0; table <= P_TABLES; ++table) {
        for (tenths = -50; tenths < 250; ++tenths) {
            int32_t index = p_lookup(table, tenths), layers = p_lookup_layers(table, tenths);
            int32_t start = p_min_snr_on_layers(table, index, layers);
            printf("%d %d %d ", (int)index, (int)layers, (int)start);
        }
    }
    return 0;
}
"""


def test_every_format_states_the_channel_and_gives_the_layers(tmp_path):
    ranked = policy(table(RANK_ROWS, max_layers=2))
    for suffix in ("json", "csv", "parquet", "xlsx", "mat", "h"):
        ranked.save(tmp_path / f"p.{suffix}")
    tables = [
        pd.read_csv(tmp_path / "p.csv"),
        pd.read_parquet(tmp_path / "p.parquet"),
        pd.read_excel(tmp_path / "p.xlsx"),
        loadmat(tmp_path / "p.mat", squeeze_me=True),
    ]
    for rows in tables:
        assert rows["layers_used"].tolist() == [1, 1, 2, 2, 2]
        assert set(rows["channel"]) == {CHANNEL}
        assert set(rows["rx_antennas"]) == set(rows["max_layers"]) == {2}
        assert "one receive antenna" in rows["axis_meaning"][0]
    assert "one receive antenna" in tables[-1]["snr_meaning"]
    assert json.loads((tmp_path / "p.json").read_text())["tables"][0]["channel"] == [CHANNEL]
    assert harqopt.load_policy(tmp_path / "p.json").tables == ranked.tables
    assert CHANNEL in " ".join((tmp_path / "p.h").read_text().replace("\n *", "").split())


def test_a_flat_policy_states_its_channel_without_a_new_column(tmp_path, by_rho):
    flat = "flat fading; 1 receive antenna; 1 layer"
    for suffix in ("parquet", "xlsx", "mat", "h"):
        by_rho.save(tmp_path / f"p.{suffix}")
    assert not {"channel", "layers", "layers_used", "rx_antennas"} & {*by_rho.to_frame()}
    assert Record.of(tmp_path / "p.parquet").channels == [flat]
    assert Record.of(tmp_path / "p.xlsx").channels == [flat]
    assert loadmat(tmp_path / "p.mat", squeeze_me=True)["channel"] == flat
    assert flat in (tmp_path / "p.h").read_text()


@pytest.mark.parametrize("compiler", [("cc", "-std=c99"), ("c++", "-std=c++11", "-xc++")])
def test_the_header_gives_the_index_and_the_layers(tmp_path, compiler):
    require(compiler[0])
    ranked = replace(rank_policy(), monotone=True)
    ranked.save(tmp_path / "p.h")
    (tmp_path / "main.c").write_text(PROGRAM)
    strict = ["-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
    subprocess.run([*compiler, *strict, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    printed = np.array(subprocess.check_output([tmp_path / "main"]).split(), dtype=int)
    *by_table, beyond = printed.reshape(3, 300, 3).tolist()

    assert beyond == [[-1, 0, 32767]] * 300
    for answers, one in zip(by_table, ranked.tables, strict=True):
        for tenths, answer in enumerate(answers, -50):
            expected = [-1, 0, 32767]
            for row in one.intervals:
                if row.min_snr_db <= tenths / 10:
                    expected = [row.rate_index, row.layers, round(10 * row.min_snr_db)]
            assert answer == expected


@pytest.mark.parametrize("stack", ["srsran", "oai"])
def test_a_stack_refuses_a_choice_of_layers(tmp_path, stack):
    with pytest.raises(harqopt.InputError, match="--layers N"):
        policy(table(RANK_ROWS[:2], max_layers=2)).save(tmp_path / "t.h", stack=stack)


@pytest.mark.parametrize(
    ("stack", "built_for", "warnings"),
    [
        ("srsran", {"report_average": "harmonic"}, []),
        ("srsran", {"flat": True}, []),
        ("srsran", {}, ["--report-average harmonic"]),
        ("srsran", {"report_average": "harmonic", "layers": 2}, ["every terminal"]),
        ("srsran", {"mean_db": None}, ["the last report", "up to 3.0 dB higher"]),
        ("oai", {"rx_antennas": 1}, ["slow average"]),
        ("oai", {"rx_antennas": 1, "report_average": "log"}, ["average linear", "slow average"]),
        ("oai", {}, ["costs throughput", "slow average"]),
        (
            "oai",
            {"layers": 2},
            ["every terminal", "breaks the limits", "adds 4 dB", "slow average"],
        ),
    ],
)
def test_a_stack_warns_where_it_looks_up_another_snr(tmp_path, stack, built_for, warnings):
    fixed = policy(table(PLAIN_ROWS, **{"mean_db": 10.0} | built_for))
    notes = export(fixed, tmp_path / "t.h", stack=stack)
    on_the_settings = header_notes(fixed, stack, None)
    on_the_snr = [note for note in notes if note.warns and note not in on_the_settings]
    for note, words in zip(on_the_snr, warnings, strict=True):
        assert words in note.text
    assert any("receive antenna" in note.text for note in notes)
    # A CQI bounds the log average and so the linear one, but not the harmonic one.
    has_downlink = stack == "srsran" and built_for.get("report_average") != "harmonic"
    assert ("cqi_to_mcs_table" in (tmp_path / "t.h").read_text()) == has_downlink
