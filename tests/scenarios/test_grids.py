"""Flags, studies and Python grids: values, order, laziness and refusals."""

import itertools
import pickle
import subprocess
import sys
import tracemalloc
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harqopt.errors import InputError
from harqopt.scenarios import grid, load_scenarios
from harqopt.scenarios.study import example_text, examples, parse_study

BASE = {"snr_db": 10, "rho": 0.5, "outage_target": 1e-3}
WORKLOADS = Path(__file__).parents[2] / "benchmarks" / "workloads"


def column(name, given, **others):
    return load_scenarios(None, BASE | others | {name: given}).columns()[name].tolist()


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("m", "1,3, 6", [1, 3, 6]),
        ("m", np.float32([0.3, 0.7]), [0.3, 0.7]),
        ("snr_db", "-10:-9:0.5", [-10, -9.5, -9]),
        ("snr_db", "10:0:-4", [10, 6, 2]),
        ("snr_db", "−3 dB", [-3]),
        ("snr_db", range(0, 7, 3), [0, 3, 6]),
        ("snr_db", {"start": 5, "stop": 5, "step": 1}, [5]),
        ("rho", "0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("outage_target", "10%,0.7%,1E-12", [0.1, 0.007, 1e-12]),
        ("outage_target", "1e-12:3e-12:1e-12", [1e-12, 2e-12, 3e-12]),
        ("gain_sd_db", "0:2e-30:1e-30", [0, 1e-30, 2e-30]),
        ("rounds", "4.0,16", [4, 16]),
        ("relay", "no,TRUE", [False, True]),
        ("combining", "IR,chase", ["ir", "chase"]),
        ("source_power_db", "0 1.5 3 -1", ["0 1.5 3 -1"]),
        ("source_power_db", [0, 1.5, 3, -1], ["0 1.5 3 -1"]),
        ("source_power_db", [[0, 0, 0, 3], [1]], ["0 0 0 3", "1"]),
        ("source_power_db", "0,3", [0, 3]),
    ],
)
def test_values(name, given, expected):
    assert column(name, given) == expected


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.integers(-5000, 1000), st.integers(1, 99), st.integers(1, 60))
def test_steps_are_exact_decimals(start, step, count):
    exact = [Decimal(start + step * i) / 100 for i in range(count + 1)]
    text = f"{exact[0]}:{exact[-1]}:{Decimal(step) / 100}"
    assert column("snr_db", text) == list(map(float, exact))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"rho": 1.3}, "--rho: 1.3 is outside 0 to 1. rho is the correlation"),
        ({"rho": "50"}, "write 50%"),
        ({"rho": float("nan")}, "nan is not a finite number"),
        ({"snr_db": "nan"}, "'nan' is not a number"),
        ({"snr_db": np.array([1, np.inf])}, "inf"),
        ({"snr_db": 10**400}, "not a finite number"),
        ({"snr_db": "10 dBm"}, "snr_db is in dB"),
        ({"snr_db": "1_0"}, "not a number"),
        ({"snr_db": True}, "not a number"),
        ({"snr_db": []}, "the list is empty"),
        ({"snr_db": "0:0.5:30"}, "did you mean 0:30:0.5?"),
        ({"snr_db": "5:5:30"}, "wider than the span"),
        ({"snr_db": "0:30"}, "start:stop:step"),
        ({"snr_db": "0:30:0"}, "never leads"),
        ({"snr_db": "0:30:-1"}, "never leads"),
        ({"snr_db": {"start": 0, "end": 3, "step": 1}}, "start, stop and step"),
        ({"snr_db": "0:30:1e-9"}, "more than 1,000,000,000"),
        ({"snr_db": "0:30:1e-4", "m": "1:50:1e-3"}, "300,001 snr_db × 49,001 m"),
        ({"m": "1:60:1"}, "60 is outside 0.3 to 50"),
        ({"rounds": 2.5}, "not a whole number"),
        ({"rounds": "1:4:1.5"}, "2.5 is not a whole number"),
        ({"relay": "maybe"}, "not true or false"),
        ({"combining": 1}, "not ir or chase"),
        ({"max_rate": 0}, "0 is not above 0"),
        ({"relay_position": 1}, "both excluded"),
        ({"outage_targt": 0.1}, "Did you mean outage_target?"),
        ({"M": 4}, "Write rounds"),
        ({"rate": 2}, "max_rate"),
        ({"outage_target": None}, "outage_target is missing"),
        ({"rho": None, "rounds": [1, 2]}, "rho is missing"),
        ({"rho": None, "rho_sd": 0, "rho_sr": 0}, "the RD link has no correlation"),
        ({"speed_kmh": 3, "carrier_ghz": 2, "rtt_ms": 8}, "rho is given too"),
        ({"rho": None, "speed_kmh": 3, "rtt_ms": 8}, "add carrier_ghz"),
        ({"relay_position": 0.5, "gain_rd_db": 0}, "gain_rd_db is given too"),
        ({"source_power_db": "0 1 2"}, "3 values for 4 rounds"),
        ({"source_power_db": "0 1", "rounds": [2, 3]}, "2 values for 3 rounds"),
        ({"source_power_db": [[1], [0, 0, 0, 0], [0, 0], [-1]]}, "2 values for 4 rounds"),
        ({"snr_db": [0, 79, 5], "gain_sr_db": [0, 2, 1]}, "SR link's mean SNR is 81 dB"),
        ({"relay_power_db": "0 0 -71 0"}, "RD link's mean SNR is -61 dB"),
        ({"relay_position": 1e-3}, "the gain from relay_position 90"),
    ],
)
def test_refusals(refusal, fields, words):
    assert words in refusal(None, BASE | fields, as_flags=True)


def test_all_bad_fields_are_named_at_once(refusal):
    assert len(refusal(None, {"snr_db": "x", "rho": 2, "m": 0}).splitlines()) == 3


@pytest.mark.parametrize(
    "fields",
    [
        {"snr_db": [-60, 80]},
        {"snr_db": 130.1, "gain_sd_db": -50.1},
        {"relay": False, "gain_sr_db": 200},
        {"relay_power_db": "100 0 0 0"},
        {"rho": None, "rounds": 1},
        {"gain_sr_db": 70, "source_power_db": "0 0 0 5"},
    ],
)
def test_what_is_never_used_is_not_refused(fields):
    assert len(load_scenarios(None, BASE | fields)) >= 1


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.randoms(use_true_random=False))
def test_corners_decide_as_every_row_would(random):
    fields = {
        "snr_db": [random.randint(-45, 65) for _ in range(3)],
        "relay_position": [random.randint(2, 8) / 10 for _ in range(3)],
        "source_power_db": [[random.randint(-20, 20) for _ in range(3)] for _ in range(4)],
    }

    def valid(some):
        try:
            return bool(load_scenarios(None, BASE | {"rounds": 3} | some))
        except InputError:
            return False

    rows = (dict(zip(fields, row, strict=True)) for row in itertools.product(*fields.values()))
    assert valid(fields) == all(map(valid, rows))


def test_the_last_axis_is_fastest_and_a_flag_keeps_its_place(save):
    text = '[scenario]\nm = "broken"\nsnr_db = [0, 5]\nrho = 0\noutage_target = 0.1'
    frame = load_scenarios(save(text, "study.toml"), {"rounds": 2, "m": "1,3"}).frame()
    assert list(frame) == ["m", "snr_db", "rho", "outage_target", "rounds"]
    assert frame[["m", "snr_db"]].to_numpy().tolist() == [[1, 0], [1, 5], [3, 0], [3, 5]]


def test_a_billion_scenarios_are_never_expanded():
    tracemalloc.start()
    scenarios = load_scenarios(None, BASE | {"snr_db": "0:49.99999995:5e-8"})
    last = scenarios.batch(scenarios.work_rows(10**9 - 1, 10**9 + 5))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(scenarios), last.snr_db.tolist()) == (10**9, [49.99999995])
    assert peak < 1e6
    assert len(pickle.dumps(scenarios)) < 5000


def test_the_work_order_does_not_depend_on_the_order_of_the_axes():
    axes = {"outage_target": [0.1, 0.01], "gain_sr_db": [0, 3], "snr_db": [0, 1, 2], "m": [1, 2]}
    expected = list(itertools.product([1, 2], [0, 1, 2], [0, 3], [0.1, 0.01]))
    for names in itertools.permutations(axes):
        scenarios = load_scenarios(None, {name: axes[name] for name in names} | {"rho": 0})
        rows = scenarios.work_rows(0, 24)
        columns = scenarios.columns(rows)
        assert list(zip(*(columns[name] for name in reversed(axes)), strict=True)) == expected
        assert sorted(rows.tolist()) == list(range(24))


def test_the_fingerprint_follows_values_and_order():
    def fingerprint(**fields):
        return load_scenarios(grid(**fields), {"rho": 0, "outage_target": 0.1}).fingerprint

    first = fingerprint(snr_db=[0, 1], m=[1, 2])
    assert first == fingerprint(snr_db="0,1.0", m=(1, 2))
    assert first != fingerprint(m=[1, 2], snr_db=[0, 1])
    assert first != fingerprint(snr_db=[0, 1], m=[1, 2.000001])


def test_a_description_loads_as_the_same_scenarios():
    fields = {"snr_db": "0:1:0.1", "relay": [True, False], "relay_power_db": [[0, 1, 2, 3], [5]]}
    scenarios = load_scenarios(None, BASE | fields)
    again = load_scenarios(None, scenarios.describe()["scenario"])
    assert again.frame().equals(scenarios.frame())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows(save, encoding):
    text = "# Zürich\r\n[scenario]\r\nsnr_db = -3\r\nrho = 0\r\noutage_target = 0.1\r\n"
    assert load_scenarios(save(text, "A.TOML", encoding)).batch().snr_db.tolist() == [-3]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("snr_db = 3", "Put [scenario] above it"),
        ("[senario]\nsnr_db = 3", "Did you mean scenario?"),
        ("[[scenario]]\nsnr_db = 3", "one [scenario]"),
        ("# nothing", "no [scenario]"),
        ("[scenario]\nrho = .5", "The line is: rho = .5"),
        ("[scenario]\nrho = nan", "[scenario] rho: nan"),
        ("[scenario]\nrho = 2024-01-01", "not a number"),
        ("[scenario]\nrho = " + "[" * 5000, "nested more than 32"),
        ("[scenario]\n" + "a." * 5000 + "a = 1", "nested more than 32"),
        ("[scenario]\nrho = " + "9" * 5000, "not valid TOML"),
        ("#" * 2**22 + "\n", "limit of 4 MB"),
    ],
    ids=lambda text: text[:24],
)
def test_broken_studies(save, refusal, text, words):
    message = refusal(save(text, "study.toml"))
    assert "study.toml" in message
    assert words in message


def test_the_benchmark_grid():
    assert len(load_scenarios(WORKLOADS / "grid.toml")) == 71_424


@pytest.mark.parametrize("name", examples())
def test_examples_are_valid_and_described(tmp_path, name):
    text = example_text(name)
    study = parse_study(text, name)
    assert text.startswith(f"# {examples()[name]}\n")
    # A search and a controller have no fixed scenarios, and their own tests read their examples.
    if "search" not in study.tables and name != "adaptive":
        (tmp_path / "study.toml").write_text(text, "utf-8")
        assert 1 < len(load_scenarios(tmp_path / "study.toml")) <= 20


def test_heavy_libraries_are_imported_on_use():
    script = f"""
import sys
import harqopt.scenarios.fields, harqopt.scenarios.tables.options
assert "numpy" not in sys.modules
from harqopt.scenarios import load_rate_set, load_scenarios
load_scenarios({str(WORKLOADS / "grid.toml")!r}).columns(), load_rate_set("lte-cqi")
assert not {{"pandas", "pyarrow", "scipy", "openpyxl"}} & set(sys.modules)
load_scenarios({str(WORKLOADS / "list.csv")!r}).columns()
assert "pandas" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
