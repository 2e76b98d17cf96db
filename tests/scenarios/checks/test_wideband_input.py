"""TDL fading, antennas and layers: what is refused, what gets a note, and what passes through."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt import InputError
from harqopt.analytics.fading.tdl.profiles import tdl_profile
from harqopt.results.assumptions import assumptions
from harqopt.scenarios import load_scenarios
from harqopt.scenarios.link.options import CHOICES, Choices, FadingKind

FLAT = {"snr_db": 10, "rho": 0.5, "outage_target": 0.01}
CELL = FLAT | {"rho": None, "fading": "tdl-c", "delay_spread_ns": 300, "prbs": 8, "scs_khz": 30}
CELL |= {"doppler_hz": 10, "rtt_ms": 4}
NAMED = CELL | {"fading": "tdla30", "delay_spread_ns": None}
REPORT = {"report_snr_db": 8, "report_age_ms": 4}
NR = {"modem": "nr", "rate_set": "nr-mcs-64qam"}


def split(given):
    """The fields that are not None, and the choices."""
    fields = {name: value for name, value in given.items() if value is not None}
    return fields, Choices(**{name: fields.pop(name, None) for name in CHOICES})


def by_keywords(given, purpose="optimize"):
    fields, choices = split(given)
    return load_scenarios(None, fields, purpose, choices=choices)


def by_table(given, purpose="optimize", **flags):
    fields, choices = split(given)
    return load_scenarios(pd.DataFrame([fields]), flags, purpose, choices=choices)


def said(scenarios):
    return "\n".join(str(note) for note in scenarios.notes if "Defaults" not in str(note))


REFUSED_ON_TDL = [
    (CELL | {"rx_antennas": 2, "layers": 3}, "3 layers are more than 2 antennas.*at least 3"),
    (CELL | {"max_layers": 2}, "2 layers are more than 1 antenna .*lower max_layers"),
    (CELL | {"rx_antennas": 2, "layers": 1, "max_layers": 2}, "fixes the rank.*Drop one"),
    (CELL | REPORT | {"rx_antennas": 2, "max_layers": 2}, "measured at one rank.*Give layers"),
    (CELL | {"rx_antennas": 9}, "9 is outside 1 to 8"),
    (CELL | {"rx_antennas": 2, "antenna_correlation": "med"}, "not low, medium, medium-a or high"),
    (CELL | {"delay_spread_ns": 3e-7}, "3e-07 looks like seconds.*give 300;"),
    (CELL | {"delay_spread_ns": 2400}, "2400 ns is longer than the cyclic prefix, 2344 ns"),
    (NAMED | {"fading": "tdlc300", "scs_khz": 240}, "300 ns is longer than the cyclic prefix"),
    (CELL | {"delay_spread_ns": None}, "tdl-c needs the RMS delay spread.*--delay-spread-ns"),
    (CELL | {"prbs": None}, "needs the allocation.*--prbs"),
    (CELL | {"scs_khz": None}, "needs the subcarrier spacing"),
    (CELL | {"scs_khz": 20}, "20 is not a spacing of NR"),
    (CELL | {"prbs": None, "bandwidth_mhz": 7}, "no carrier of 7 MHz at 30 kHz"),
    (CELL | {"prbs": 52, "bandwidth_mhz": 20}, "52 PRBs do not fit the 51"),
    (CELL | {"doppler_hz": None, "rtt_ms": None}, "needs the terminal's motion"),
    (CELL | {"rtt_ms": None}, "doppler_hz needs rtt_ms"),
    (CELL | {"m": 2}, "m: --fading tdl-c would ignore 2"),
    (CELL | {"rho": 0.5}, "rho: --fading tdl-c would ignore 0.5"),
    (CELL | {"relay": True}, "relay: a relay is not offered with --fading tdl-c"),
    (CELL | {"gain_sr_db": 3}, "gain_sr_db: a relay is not offered"),
]
REFUSED_ON_FLAT = [
    (FLAT | {"rx_antennas": 2, "layers": 3}, "3 layers are more than 2 antennas"),
    (FLAT | {"rx_antennas": 2, "relay": True}, "not offered with several rx_antennas"),
    (FLAT | {"rx_antennas": 2, "layers": 2, "m": 2}, "need m = 1, not 2"),
    (FLAT | {"rx_antennas": 2, "antenna_correlation": "high", "m": 2}, "need m = 1, not 2"),
    (FLAT | {"rx_antennas": 8, "m": 7}, "comes to the order 56, above 50"),
    (FLAT | {"rx_antennas": 8, "snr_db": 75}, "together is 84.03 dB, above 80"),
    (FLAT | {"rx_antennas": 2, "layers": 2, "fading": "none"}, "all paths are alike"),
]


@pytest.mark.parametrize(("given", "message"), REFUSED_ON_TDL)
def test_a_bad_cell_is_refused_by_every_route(given, message, save):
    keys = [f"{name} = {json.dumps(value)}" for name, value in given.items() if value is not None]
    study = save("\n".join(["[scenario]", *keys]), "study.toml")
    for load in (by_keywords, by_table, lambda _: load_scenarios(study)):
        with pytest.raises(InputError, match=message):
            load(given)


@pytest.mark.parametrize(("given", "message"), REFUSED_ON_FLAT)
def test_unfit_antennas_are_refused_as_flags_and_pass_through_as_columns(given, message):
    with pytest.raises(InputError, match=message):
        by_keywords(given)
    scenarios = by_table(given)
    assert {"rx_antennas", "layers", "antenna_correlation"}.isdisjoint(scenarios.fields)
    assert "rx_antennas" in scenarios.columns()
    assert any(note.warns and message in str(note) for note in scenarios.notes)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (NAMED | {"delay_spread_ns": 100}, "100 cannot scale tdla30.*--fading tdl-a"),
        (CELL | {"rice_k_db": 6}, "would ignore 6, as a line of sight comes with the profile"),
        (CELL | NR | {"block_bits": 500}, "would ignore 500, as a packet fills its allocation"),
    ],
)
def test_what_a_profile_settles_is_refused_as_a_flag_and_warned_of_as_a_column(given, message):
    with pytest.raises(InputError, match=message):
        by_keywords(given)
    assert "Warning: DataFrame, column" in said(by_table(given))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (CELL | {"delay_spread_ns": [0, 1e-7, 300]}, "1e-07 looks like seconds"),
        (CELL | {"scs_khz": [15, 240, 30]}, "293 ns at 240 kHz"),
        (CELL | {"rx_antennas": [4, 1, 2], "layers": [1, 2]}, "more than 1 antenna"),
        (CELL | {"prbs": [4, 60, 8], "bandwidth_mhz": 20}, "60 PRBs do not fit"),
        (FLAT | {"delay_spread_ns": 30}, "--fading constant-rho is flat"),
        (FLAT | {"layers": 2}, "more than 1 antenna"),
    ],
)
def test_every_value_of_an_axis_is_checked(given, message):
    with pytest.raises(InputError, match=message):
        by_keywords(given)


def test_a_given_rate_leaves_no_rank_to_choose():
    with pytest.raises(InputError, match="here the rate is given"):
        by_keywords(CELL | {"rx_antennas": 2, "max_layers": 2, "rate": 1}, "outage")


def test_the_rows_with_empty_cells_are_named():
    fields, choices = split(CELL)
    gaps = [{}, {"delay_spread_ns": None}, {"prbs": None}, {"doppler_hz": None}]
    with pytest.raises(InputError) as refusal:
        load_scenarios(pd.DataFrame([fields | gap for gap in gaps]), choices=choices)
    lines = str(refusal.value).splitlines()
    assert len(lines) == 3
    for line, gap in zip(lines, gaps[1:], strict=True):
        assert f"column {next(iter(gap))}: " in line


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("tdlc", "mean --fading tdl-c?"),
        ("TDLC300-100", "mean --fading tdlc300 --doppler-hz 100?"),
        ("TDLA30-10 Low", "tdla30 --doppler-hz 10 --antenna-correlation low?"),
        ("TDL-C 300 ns", "mean --fading tdl-c --delay-spread-ns 300?"),
        ("tdla10", "mean --fading tdl-a --delay-spread-ns 10?"),
        ("cdl-a", "the nearest is --fading tdl-a."),
        ("ETU70", "--delay-spread-ns 991."),
        ("tdl-f", "give tdl-a to tdl-e"),
    ],
)
def test_another_name_of_a_channel_gets_the_flags_for_it(name, advice):
    with pytest.raises(InputError) as refusal:
        by_keywords(CELL | {"fading": name})
    assert advice in str(refusal.value)


@pytest.mark.parametrize(("word", "ours"), [("rank", "layers"), ("nrx", "rx_antennas")])
def test_another_word_for_a_field_gets_ours(cli, word, ours):
    with pytest.raises(InputError, match=f"Did you mean {ours}"):
        harqopt.optimize(**FLAT, **{word: 2})
    assert f"Did you mean --{ours.replace('_', '-')}?" in cli("optimize", f"--{word}", 2).err


@pytest.mark.parametrize(
    "given",
    [
        CELL | {"fading": "TDL_C", "rx_antennas": 2, "antenna_correlation": "Medium A"},
        CELL | {"delay_spread_ns": 0},
        CELL | {"delay_spread_ns": 1000, "scs_khz": 15},
        CELL | NR | {"prbs": None, "bandwidth_mhz": 20},
        CELL | {"rounds": 1, "doppler_hz": None, "rtt_ms": None},
        CELL | {"doppler_hz": None, "speed_kmh": 3, "carrier_ghz": 3.5},
        CELL | REPORT | {"report_average": "log"},
        NAMED | {"fading": "tdlc300", "scs_khz": 15, "doppler_hz": 100},
        NAMED | {"fading": "tdlc300", "doppler_hz": 100},
        NAMED | {"scs_khz": 120, "doppler_hz": 300, "harq_processes": 32},
    ],
)
def test_a_usual_cell_needs_no_note(given):
    assert said(by_keywords(given)) == ""
    assert said(by_table(given)) == ""


@pytest.mark.parametrize(
    ("given", "note"),
    [
        (CELL | {"doppler_hz": 400}, "at 400 Hz and 30 kHz the channel moves within a slot"),
        (CELL | {"doppler_hz": 400}, "by up to 0.7 dB"),
        (CELL | {"doppler_hz": [5, 400], "scs_khz": [15, 60]}, "by up to 1.6 dB"),
        (CELL | {"doppler_hz": 1500}, "by 1.6 dB or more"),
        (CELL | {"delay_spread_ns": 1000}, "is 43% of the cyclic prefix"),
        (CELL | {"delay_spread_ns": 0.3}, "looks like microseconds"),
        (CELL | {"antenna_correlation": "high"}, "no effect without rx_antennas"),
        (CELL | {"antenna_correlation": "high", "rx_antennas": 1}, "no effect with one antenna"),
        (CELL | {"report_average": "log"}, "no effect without report_snr_db"),
    ],
)
def test_what_the_model_leaves_out_gets_a_note(given, note):
    assert note in said(by_keywords(given))


@pytest.mark.parametrize(
    "columns",
    [
        {"channel": "TDL-C", "layers": 4, "Antennas": 2, "tx_antennas": 4, "Rank": 2},
        {"channel": 6300, "layers": "L800/L1800", "max_layers": 8, "Antennas (m)": 30},
        {"delay_spread_ns": 300, "antenna_correlation": 0.3, "report_average": "daily"},
    ],
)
@pytest.mark.parametrize("options", [{}, NR])
def test_a_flat_run_passes_such_columns_through(columns, options):
    plain, scenarios = by_table(FLAT | options), by_table(FLAT | options | columns)
    assert scenarios.fingerprint == plain.fingerprint
    assert columns.keys() <= scenarios.columns().keys()
    assert not any(note.warns for note in scenarios.notes)


def test_text_under_rx_antennas_stops_only_a_run_that_asks_for_antennas():
    scenarios = by_table(FLAT | NR | {"rx_antennas": "2T4R", "layers": 2})
    assert scenarios.fingerprint == by_table(FLAT | NR).fingerprint
    assert "Warning: DataFrame, row 0, column rx_antennas" in said(scenarios)
    with pytest.raises(InputError, match="column rx_antennas"):
        by_table(CELL | {"rx_antennas": "2T4R"})


def test_layers_are_read_beside_antennas_or_tdl_fading():
    assert "layers" in by_table(FLAT | {"Rx antennas": 2, "Layers": 2}).fields
    assert "layers" in by_table(FLAT | {"layers": 2}, rx_antennas=2).fields
    assert "layers" in by_table(CELL | {"layers": 1}).fields
    assert "Did you mean rx_antennas?" in said(by_table(CELL | {"Antennas": 2}))


def test_a_column_that_names_another_channel_gets_a_warning():
    assert "give --fading tdl-a;" in said(by_table(CELL | {"channel": "TDL-A"}))
    assert "give --fading tdl-a;" in said(by_table(FLAT | {"channel": "TDL-A", "rx_antennas": 2}))
    for cell in ("TDL-C 300ns", 6300, "PDSCH"):
        assert said(by_table(CELL | {"channel": cell})) == ""


@pytest.mark.parametrize(
    ("given", "cell", "remedy"),
    [
        (CELL, "TDL-C 30ns", "--fading tdl-c --delay-spread-ns 30;"),
        (CELL, "TDL-C (30 ns)", "--fading tdl-c --delay-spread-ns 30;"),
        (CELL, "TDL-A, 300 ns", "--fading tdl-a --delay-spread-ns 300;"),
        (NAMED, "TDLA30-75", "--fading tdla30 --doppler-hz 75;"),
        (NAMED | {"rx_antennas": 2}, "TDLA30-10 High", "--antenna-correlation high;"),
        (CELL, "Flat", "--fading jakes;"),
    ],
)
def test_all_that_a_channels_name_states_must_agree_with_the_run(given, cell, remedy):
    fields, choices = split(given)
    beside_flags = load_scenarios(
        pd.DataFrame({"snr_db": [fields.pop("snr_db")], "channel": cell}), fields, choices=choices
    )
    for scenarios in (beside_flags, by_table(given | {"channel": cell})):
        assert any(note.warns and remedy in note.text for note in scenarios.notes)


def test_a_channels_name_that_agrees_in_everything_needs_no_note():
    assert said(by_table(NAMED | {"rx_antennas": 2, "channel": "TDLA30-10 Low"})) == ""


def test_a_flat_run_says_that_it_does_not_apply_a_rows_profile():
    assert "'TDL-C' does not apply" in said(by_table(FLAT | {"channel": "TDL-C"}))
    assert said(by_table(FLAT | {"channel": "none"})) == ""


def test_antennas_that_only_a_column_brings_get_a_note():
    assert "snr_db is taken at one antenna" in said(by_table(FLAT | {"rx_antennas": 2}))
    assert said(by_table(FLAT | {"rx_antennas": 1})) == ""
    assert said(by_table(FLAT, rx_antennas=2)) == ""


@pytest.mark.parametrize("option", [{"method": "imm"}, {"details": True}])
def test_one_layer_leaves_the_papers_methods_open(option):
    link = {"snr_db": 10, "rho": 0.5, "rate": 2}
    plain = harqopt.outage(pd.DataFrame([link]), **option)
    sites = pd.DataFrame([link | {"rx_antennas": 1, "layers": 1, "antenna_correlation": "high"}])
    pd.testing.assert_frame_equal(harqopt.outage(sites, **option)[plain.columns], plain)
    for name, value in (("layers", [1, 2]), ("antenna_correlation", "high")):
        with pytest.raises(InputError, match=f"cannot be used with {name}"):
            harqopt.outage(**link, rx_antennas=2, **{name: value}, **option)


@pytest.mark.parametrize("share", [0.25, 0.5, 1.0])
def test_the_warning_on_late_taps_quotes_their_interference(share):
    # Times are in samples. A tap that is late by a share x of the symbol keeps the amplitude 1 - x
    # on its own subcarrier, and the rest of its power interferes.
    prefix, symbol = 144, 2048
    interference = []
    for letter in "abcde":
        profile = tdl_profile(f"tdl-{letter}", share * prefix)
        lateness = np.clip((np.array(profile.delays_ns) - prefix) / symbol, 0, 1)
        interference.append(np.dot(profile.powers, 1 - (1 - lateness) ** 2))
    worst_db = 10 * np.log10(1 / max(interference) - 1)
    warning = said(by_keywords(CELL | {"delay_spread_ns": 1000})).replace(" below the signal", "")
    assert f"{worst_db:.0f} dB at {share:.0%}" in warning


def test_no_conformance_case_is_warned_of_late_taps():
    cases = pd.read_csv(Path(__file__).parents[2] / "data" / "conformance.csv")
    for channel, scs_khz in set(zip(cases["channel"], cases["scs_khz"], strict=True)):
        assert said(by_keywords(NAMED | {"fading": channel, "scs_khz": scs_khz})) == ""


def test_scenarios_that_share_a_curve_over_the_snr_are_neighbours():
    axes = {"snr_db": [0, 5], "prbs": [4, 8], "rate_index": [3, 9], "outage_target": None}
    fields, choices = split(CELL | NR | axes)
    grid = load_scenarios(None, fields, "outage", choices=choices)
    table = load_scenarios(grid.frame(), None, "outage", choices=choices)
    for scenarios in (grid, table):
        assert scenarios.batch(scenarios.work_rows(0, 8)).snr_db.tolist() == [0, 5] * 4


def test_rows_with_other_antennas_are_in_other_groups():
    batch = by_keywords(FLAT | {"snr_db": [0, 5], "rx_antennas": [2, 4], "layers": [1, 2]}).batch()
    setups = [batch.take(rows).setup() for rows in batch.alike_rows()]
    assert sorted((one.rx_antennas, one.ranks, one.needs_wideband, len(one)) for one in setups) == [
        (2, (1,), False, 2),
        (2, (2,), True, 2),
        (4, (1,), False, 2),
        (4, (2,), True, 2),
    ]
    assert np.array_equal(batch.needs_sampling, batch.value("layers") == 2)


def test_the_assumptions_name_the_channel_and_the_receiver():
    text = " ".join(assumptions(fading=FadingKind.TDLC300, fields=REPORT))
    assert all(words in text for words in ("TDLC300", "MMSE", "linear mean"))
    assert not any(words in text for words in ("Nakagami", "relay"))
