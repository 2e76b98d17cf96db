"""Flags, studies, site lists and Python give one scenario the same results."""

import json

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.scenarios import FIELDS

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

MOTION = {"speed_kmh": (3, 60), "carrier_ghz": (1, 4), "rtt_ms": (1, 8)}
# Each has the options and the fields of one kind of link. A pair is a range to draw from.
LINKS = {
    "own links": (
        {},
        {f"gain_{link}_db": (-3, 3) for link in ("sd", "sr", "rd")}
        | {f"m_{link}": (1, 3) for link in ("sd", "sr", "rd")}
        | {f"rho_{link}": (0.1, 0.9) for link in ("sd", "sr", "rd")}
        | {"relay": True, "source_power_db": [0, 1.5, -1], "relay_power_db": [0, 2, 1]},
    ),
    "placed relay": (
        {"rate_set": "lte-cqi"},
        {"relay_position": (0.2, 0.8), "path_loss_exponent": (2, 4), "m": (1, 3), "rho": (0, 1)}
        | {"combining": "chase", "snr_gap_db": (0, 3), "max_rate_index": 11},
    ),
    "limits": (
        {},
        MOTION
        | {"first_outage_target": (0.1, 0.3), "max_mean_rounds": (1.1, 1.5), "max_rate": (2, 4)}
        | {"nack_error": (0.001, 0.005)},
    ),
    "reports": (
        {"rate_set": "lte-cqi", "fading": "jakes"},
        {"doppler_hz": (10, 80), "rtt_ms": (1, 8), "rice_k_db": (0, 6)}
        | {"report_snr_db": (8, 15), "report_age_ms": (1, 8)},
    ),
    "packets": (
        {"rate_set": "nr-mcs-64qam", "modem": "nr"},
        {"rho": (0, 1), "block_bits": 500, "scs_khz": 30, "bandwidth_mhz": 20},
    ),
    "allocation": (
        {"rate_set": "nr-mcs-64qam", "modem": "nr", "fading": "none"},
        {"prbs": 4, "data_res": 120, "scs_khz": 15, "rtt_ms": 32, "harq_processes": 8},
    ),
    "cell": (
        {"rate_set": "lte-cqi", "fading": "tdl-a"},
        {"delay_spread_ns": (30, 100), "prbs": 1, "scs_khz": 15, "doppler_hz": 10, "rtt_ms": 4}
        | {"rx_antennas": 2, "max_layers": 2, "rounds": 1, "max_rate_index": 2, "snr_db": 5},
    ),
    "antennas": (
        {"rate_set": "lte-cqi"},
        {"rx_antennas": 2, "layers": 2, "antenna_correlation": "medium-a", "rounds": 1}
        | {"doppler_hz": 10, "report_snr_db": 8, "report_age_ms": 4, "report_average": "log"}
        | {"max_rate_index": 2},
    ),
}
COMMON = {"snr_db": (10, 20), "rounds": 3, "outage_target": (0.01, 0.05)}
RESULTS = ["rate", "ltat", "outage", "outage_1", "mean_rounds", "mean_power", "status"]


def test_the_links_have_every_field():
    given = {*COMMON, "rate", "rate_index"}.union(*(fields for _, fields in LINKS.values()))
    assert given == {
        name for name, field in FIELDS.items() if not (field.of_loop or field.of_demand)
    }


def as_text(value):
    return " ".join(map(str, value)) if isinstance(value, list) else str(value)


def as_flags(values):
    return [f"--{name.replace('_', '-')}={as_text(value)}" for name, value in values.items()]


@pytest.mark.parametrize("command", ["optimize", "outage"])
@pytest.mark.parametrize("kind", LINKS)
def test_every_route_gives_the_same_results(cli, save, kind, command):
    choices, ranges = LINKS[kind]
    rng = np.random.default_rng([list(LINKS).index(kind), command == "outage"])
    fields = {
        name: round(rng.uniform(*value), 3) if isinstance(value, tuple) else value
        for name, value in (COMMON | ranges).items()
    }
    if command == "outage":
        fields.pop("max_rate_index", None)
        fields.pop("max_layers", None)
        fields |= {"rate_index": 10} if "rate_set" in choices else {"rate": 3.5}
    function = getattr(harqopt, command)
    expected = function(**fields, **choices, jobs=1)
    assert expected.status.item() in ("ok", "approximate")
    columns = [*RESULTS, *expected.columns.intersection(["rate_index", "throughput_mbps"])]

    keys = (f"{name} = {json.dumps(value)}" for name, value in (fields | choices).items())
    study = save("\n".join(["[scenario]", *keys]), "study.toml")
    sites = save(f"{','.join(fields)}\n{','.join(map(as_text, fields.values()))}")
    names = rng.permutation(list(fields)).tolist()
    in_table, beside = ({n: fields[n] for n in part} for part in (names[::2], names[1::2]))
    part = pd.DataFrame([in_table])
    found = {
        "grid": function(harqopt.grid(**fields), **choices, jobs=1),
        "frame": function(pd.DataFrame([fields]), **choices, jobs=1),
        "frame and keywords": function(part, **beside, **choices, jobs=1),
        "study in Python": function(study, jobs=1),
        "replaced": function(
            pd.DataFrame([fields | {"snr_db": 0}]), snr_db=fields["snr_db"], **choices, jobs=1
        ),
    }
    for route, arguments in {
        "flags": as_flags(fields | choices),
        "study": [study],
        "sites": [sites, *as_flags(choices)],
    }.items():
        assert cli(command, *arguments, "--jobs", 1, "-o", f"{route}.parquet").status == 0
        found[route] = pd.read_parquet(f"{route}.parquet")
    for route, table in found.items():
        pd.testing.assert_frame_equal(
            table[columns], expected[columns], check_dtype=False, rtol=1e-6, atol=0, obj=route
        )


def test_a_row_of_a_table_or_a_grid_has_the_results_that_it_has_alone():
    axes = {"snr_db": [0, 12], "m": [1, 2.5], "rounds": [1, 3], "relay": [False, True]}
    fixed = {"rho": 0.5, "outage_target": 0.01, "rate_set": "lte-cqi", "jobs": 1}
    on_grid = harqopt.optimize(**axes, **fixed)
    shuffled = on_grid[list(axes)].sample(frac=1, random_state=0)
    alone = [harqopt.optimize(**row, **fixed) for row in on_grid[list(axes)].to_dict("records")]
    for table in (harqopt.optimize(shuffled, **fixed).sort_index(), pd.concat(alone)):
        pd.testing.assert_frame_equal(
            table[RESULTS].reset_index(drop=True), on_grid[RESULTS], rtol=1e-6, atol=0
        )
