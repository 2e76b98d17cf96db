"""Tables of scenarios: headers, bad rows, overrides, and outputs as inputs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from harqopt.scenarios import ReadOptions, load_scenarios

ROOT = Path(__file__).parents[2]
HEAD = "snr_db,rho,outage_target"


@pytest.mark.parametrize(
    ("name", "purpose"),
    [
        ("tests/data/outage.csv", "outage"),
        ("tests/data/tail.csv", "outage"),
        ("tests/data/optimum.csv", "optimize"),
        ("benchmarks/workloads/list.csv", "optimize"),
    ],
)
def test_reference_files_load_as_they_are(name, purpose):
    scenarios = load_scenarios(ROOT / name, purpose=purpose)
    typed = pd.read_csv(ROOT / name, dtype=str)
    assert pa.table(scenarios.columns(verbatim=True)).to_pandas().fillna("").to_dict("list") == (
        typed.fillna("").to_dict("list")
    )
    direct = typed["snr_db"].map(float) + typed["gain_sd_db"].map(float)
    assert scenarios.batch().link_snr_db[:, 0].tolist() == direct.tolist()


@pytest.mark.parametrize(
    ("header", "cell", "field", "value"),
    [
        ("Gain SD (dB)", "−3 dB", "gain_sd_db", -3),
        (" GAIN-SD [dB] ", "+3", "gain_sd_db", 3),
        ("gainSdDb", " 3 ", "gain_sd_db", 3),
        ("Gain SD in dB", "3dB", "gain_sd_db", 3),
        ("First Outage Target", "1E-03", "first_outage_target", 1e-3),
        ("First outage target (%)", "0.7", "first_outage_target", 0.007),
        ("first_outage_target %", "0.7 %", "first_outage_target", 0.007),
        ("Max rate (bps/Hz)", "5", "max_rate", 5),
        ("Rounds (M)", "4.0", "rounds", 4),
        ("Nakagami m", "2", "m", 2),
        ("ρ_SD", ".5", "rho_sd", 0.5),
        ("Relay?", "Yes", "relay", 1),
    ],
)
def test_headers_and_cells_as_people_type_them(save, header, cell, field, value):
    scenarios = load_scenarios(save(f"{HEAD},{header}\n10,0.5,0.1,{cell}"))
    assert scenarios.batch().value(field).tolist() == [value]
    assert scenarios.columns(verbatim=True)[header.strip()].to_pylist() == [cell]


@pytest.mark.parametrize(
    ("header", "meant"),
    [
        ("rho_ds", "rho_sd"),
        ("outage_targt", "outage_target"),
        ("roh", "rho"),
        ("m_ds", "m_sd"),
        ("round", "rounds"),
        ("rouns", "rounds"),
        ("realy", "relay"),
        ("SNR", "snr_db"),
        ("gain_sd", "gain_sd_db"),
        ("SR gain (dB)", "gain_sr_db"),
        ("gain_rs_db", "gain_sr_db"),
        ("target_outage", "outage_target"),
        ("source_power_dbm", "source_power_db"),
        ("max_rounds", "rounds"),
        ("speed_khm", "speed_kmh"),
        ("Speed (m/s)", "speed_kmh"),
        ("Gain SD (linear)", "gain_sd_db"),
    ],
)
def test_near_misses_are_refused_unless_kept(save, refusal, header, meant):
    path = save(f"{HEAD},{header}\n10,0.5,0.1,007")
    message = refusal(path)
    assert f" {meant}" in message.partition(f"column {header}:")[2]
    assert "--keep" in message
    kept = load_scenarios(path, options=ReadOptions(keep=(header,)))
    assert (kept.frame()[header][0], len(kept.fields)) == ("007", 3)


def test_ordinary_names_pass_through(save):
    text = (
        "date delay ref_rate ref_snr_db site name id x y n d mcs cqi rsrp rsrq sinr_db rat row ms "
        "msg mode lat lon note notes ratio region range route road rank role rows gate late sounds "
        "bounds replay carrier speed height_m distance_m min_rate data_rate tx_power_dbm family "
        "time relay_id relay_name source comment mean max rmse"
    )
    names = text.split()
    path = save(f"{HEAD},{','.join(names)}\n10,0.5,0.1{',x' * len(names)}")
    assert list(load_scenarios(path, {"rate": 1}, "outage").columns())[3:-1] == names


@pytest.mark.parametrize(
    ("headers", "m", "rounds"), [("m,M", 2, 3), ("M,m", 3, 2), ("M,Rounds", 2, 3)]
)
def test_other_headers_settle_capital_m(save, headers, m, rounds):
    batch = load_scenarios(save(f"{HEAD},{headers}\n10,0.5,0.1,2,3")).batch()
    assert (batch.m[0, 0], batch.rounds[0]) == (m, rounds)


@pytest.mark.parametrize(
    ("headers", "words"),
    [
        ("M,x,y", "column M: ambiguous"),
        ("M,m,rounds", "duplicate"),
        ("SNR (dB),x,y", "duplicate of 'snr_db'"),
        ("m,m,y", "column m: a duplicate"),
    ],
)
def test_ambiguous_headers(save, refusal, headers, words):
    assert words in refusal(save(f"{HEAD},{headers}\n10,0.5,0.1,2,3,4"))


def test_bad_rows_of_every_kind_come_together_by_the_users_numbers(save, refusal):
    rows = [
        "A title",
        "",
        f"{HEAD},rounds,source_power_db",
        "90,0.5,0.1,4,",
        "# a comment",
        "10,1.3,0.1,4,",
        "10,0.5",
        "10,0.5,,4,",
        "10,0.5,0.1,2,0 1 2 3",
        "nan,0.5,0.1,4,",
        "10,,0.1,1,",
        "10,0.5,0.1,4,,7",
    ]
    lines = refusal(save("\n".join(rows))).splitlines()
    assert [line.partition("sites.csv, ")[2].partition(":")[0] for line in lines] == [
        "row 4, column snr_db",
        "row 6, column rho",
        "row 7",
        "row 8, column outage_target",
        "row 9, column source_power_db",
        "row 10, column snr_db",
        "row 12",
    ]


def test_a_missing_column_is_reported_once_with_the_columns_found(save, refusal):
    lines = refusal(save("sinr_db,rho,outage_target" + "\n1,0,1" * 5)).splitlines()
    assert "snr_db is missing" in lines[0]
    name = lines[0].partition(": ")[0]
    assert lines[1:] == [
        f"{name}: if 'sinr_db' holds the mean SNR, give --snr-column 'sinr_db'.",
        f"{name}: the columns found are sinr_db, rho, outage_target.",
    ]


def test_twenty_problems_are_shown(save, refusal):
    lines = refusal(save(HEAD + "\n10,2,0.1\nx,0,0.1" * 50)).splitlines()
    assert (len(lines), lines[-1]) == (21, "... and 80 more.")
    assert "row 21, column snr_db" in lines[-2]


def test_messages_do_not_steer_the_terminal(save, refusal):
    assert r"'\x1b[2J'" in refusal(save(HEAD + "\n\x1b[2J,0,0.1"))


def test_flags_replace_a_column_and_axes_multiply_the_rows(save):
    path = save("site,Outage Target (%),snr_db\nA,bad,1\nB,,2")
    scenarios = load_scenarios(path, {"rho": "0,1", "outage_target": 0.1})
    expected = {
        "site": ["A", "A", "B", "B"],
        "outage_target": [0.1] * 4,
        "snr_db": [1, 1, 2, 2],
        "rho": [0, 1, 0, 1],
    }
    for frame in (scenarios.frame(), pa.table(scenarios.columns()).to_pandas()):
        assert list(frame.to_dict("list").items()) == list(expected.items())


def test_an_output_is_a_valid_input(save):
    text = f"{HEAD},rate,ltat,outage_2,rho_used,status,note\n10,0,0.1,2.5,1,0,0,ok,a\n"
    path = save(text + "-50,0,0.1,,0,,0,infeasible,b")
    again = load_scenarios(path)
    assert list(again.columns()) == ["snr_db", "rho", "outage_target", "note"]
    assert "status" in again.notes[0].text
    np.testing.assert_equal(load_scenarios(path, purpose="outage").batch().rate, [2.5, np.nan])


def test_an_empty_rate_needs_a_reason(save, refusal):
    path = save("snr_db,rho,rate,status\n10,0,,ok")
    assert "row 2, column rate: the cell is empty" in refusal(path, purpose="outage")


@pytest.mark.parametrize("from_table", [False, True])
def test_lists_are_cut_to_each_rows_rounds_so_that_they_read_back(from_table):
    fields = {"snr_db": 1, "rho": 0, "outage_target": 0.1, "source_power_db": "0 1 2"}
    source, flags = (pd.DataFrame([fields]), {}) if from_table else (None, fields)
    frame = load_scenarios(source, flags | {"rounds": [1, 2, 3]}).frame()
    assert frame["source_power_db"].tolist() == ["0", "0 1", "0 1 2"]
    assert load_scenarios(frame[:2]).batch().source_power_db[1].tolist() == [0, 1]


def test_a_dataframe_keeps_its_index_and_its_objects():
    frame = pd.DataFrame(
        {
            "snr_db": pd.array([1, 2], "Int64"),
            "rho": np.float32([0.1, np.nan]),
            "rounds": pd.Categorical([2, 1]),
            "source_power_db": [[0, 1.5], 3],
            "outage_target": ["1%", 0.1],
            7: [object(), {"a": 1}],
        },
        index=["north", "south"],
    )
    scenarios = load_scenarios(frame)
    pd.testing.assert_frame_equal(scenarios.frame(), frame)
    assert scenarios.batch().rho[:, 0].tolist() == [0.1, 0]
    assert scenarios.batch().source_power_db.tolist() == [[0, 1.5], [3, 3]]


def test_a_dataframes_index_names_rows_and_may_be_a_field(refusal):
    frame = pd.DataFrame({"snr_db": [0, np.nan], "rho": 0, "outage_target": 0.1}, ["a", "b"])
    assert refusal(frame).startswith("DataFrame, row b, column snr_db: the cell is empty")
    indexed = frame.fillna(5).assign(m=[2, 3]).set_index("m")
    assert load_scenarios(indexed).batch().m[:, 0].tolist() == [2, 3]


def test_the_work_order_of_a_table_brings_equal_links_together():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"snr_db": random.integers(0, 5, 200), "m": random.integers(1, 4, 200)})
    scenarios = load_scenarios(frame, {"outage_target": [0.1, 0.01], "rho": [0, 0.5]})
    rows = scenarios.work_rows(0, 800)
    links = scenarios.frame(rows)[["rho", "m", "snr_db"]].to_numpy().tolist()
    assert links == sorted(links)
    assert sorted(rows.tolist()) == list(range(800))


def test_the_fingerprint_sees_every_cell_of_a_field(save):
    def fingerprint(row):
        return load_scenarios(save(f"{HEAD},m\n" + "1,0,0.1,2\n" * 50 + row)).fingerprint

    assert fingerprint("1,0,0.1,2") == fingerprint("1.0,0,10%,2")
    assert len({fingerprint(row) for row in ("1,0,0.1,2", "1,0,0.1,", "1,0,0.1,3")}) == 3
