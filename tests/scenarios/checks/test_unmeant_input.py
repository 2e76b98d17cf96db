"""Input that would be taken otherwise than meant keeps its rows, and gains a word with a remedy."""

import errno
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import harqopt
from harqopt.analytics.fading.rician import Rician
from harqopt.errors import HarqoptWarning, InputError
from harqopt.scenarios import ReadOptions, load_scenarios, read_table
from harqopt.scenarios.link.load import load_link_options
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.sites.option_columns import contradicting_columns

LINK = {"snr_db": 10, "rho": 0.5, "outage_target": 0.01}
MOTION = {"rho": None, "speed_kmh": 60, "carrier_ghz": 3.5, "rtt_ms": 4}
REPORT = MOTION | {"report_snr_db": 5, "report_age_ms": 4}
RELAY = {"relay_position": 0.5}
NR = {"modem": "nr", "rate_set": "lte-cqi"}


def said(source=None, fields=None, purpose="optimize", options=None, **choices):
    notes = load_scenarios(source, fields, purpose, options, Choices(**choices)).notes
    return " ".join(
        note for note in map(str, notes) if not note.startswith(("Defaults", "A constant"))
    )


def site(**columns):
    return pd.DataFrame([LINK | columns])


@pytest.fixture
def sites():
    return pd.DataFrame(LINK | {"snr_db": [0, 5, 10], "other": [1, 2, 3]}, index=[7, 8, 9])


@pytest.fixture(autouse=True)
def no_other_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", HarqoptWarning)
        yield


@pytest.mark.parametrize(
    ("header", "cell", "choices", "remedy"),
    [
        ("rate_set", "nr-mcs-64qam", {}, "--rate-set nr-mcs-64qam"),
        ("Rate Set", "NR_MCS_64QAM", {"rate_set": "lte-cqi"}, "--rate-set nr-mcs-64qam"),
        ("MCS table", "qam256", {}, "--rate-set with the name"),
        ("Modem", " NR", {"rate_set": "lte-cqi"}, "--modem nr"),
        ("modem", "ideal", NR, "--modem ideal"),
        ("modem", "lab/bler.csv", NR, "BLER curves as --modem"),
        ("fading", "Jakes", {}, "--fading jakes"),
        ("fading", "none", {}, "--fading none"),
        ("fading", "constant rho", {"fading": "jakes"}, "--fading constant-rho"),
        ("Fading model", "AWGN", {}, "--fading none"),
        ("fading", "Rayleigh", {"fading": "none"}, "leave out --fading none"),
        ("fading", "Rician", {}, "rice_k_db"),
        ("Channel model", "TDL-A30", {}, "--fading tdl-a --delay-spread-ns 30"),
        ("Channel model", "EVA70", {}, "LTE's profiles are not modelled"),
        ("method", "simulate", {}, "--method simulate"),
    ],
)
def test_a_column_named_like_an_option_gets_a_warning(header, cell, choices, remedy):
    table = site(**{header: cell})
    assert re.search(f"Warning: DataFrame, column {header}: .*{remedy}", said(table, **choices))
    assert "not read" not in said(table, options=ReadOptions(keep=(header,)), **choices)


@pytest.mark.parametrize(
    ("columns", "choices"),
    [
        ({"rate_set": "LTE-CQI", "modem": "nr", "fading": "rayleigh", "method": "exact"}, NR),
        ({"rate_set": None, "method": "drive test", "packets": 1200, "margin_db": 0}, {}),
        ({"cover": "indoor", "modem": [1, 2]}, {}),
    ],
)
def test_a_column_that_asks_for_nothing_else_gets_none(columns, choices):
    assert said(site(**columns), **choices) == ""


def test_such_a_column_changes_no_row_and_the_remedy_ends_the_warning(save):
    with pytest.warns(HarqoptWarning, match="column rate_set"):
        table = harqopt.optimize(site(rate_set="lte-cqi"))
    assert table.rate.item() == harqopt.optimize(site()).rate.item()
    own = save("index,rate\n0,1", "mine.csv")
    assert harqopt.optimize(site(rate_set="sets/mine.csv"), rate_set=own).rate.item() == 1
    simulated = harqopt.outage(site(method="simulate", seed=5), rate=8, method="simulate")
    assert "give --seed 5" in " ".join(simulated.attrs["notes"])


def test_rows_that_differ_in_an_option_are_to_be_run_apart():
    table = pd.DataFrame(LINK | {"rate_set": ["lte-cqi", "dvb-s2"]})
    assert re.search("'dvb-s2' does not.*each part", said(table, rate_set="lte-cqi"))


def test_a_level_of_the_index_counts_as_such_a_column():
    table = site(rate_set="lte-cqi", cell=1).set_index(["cell", "rate_set"])
    assert "give --rate-set lte-cqi" in said(table)
    assert said(table, rate_set="lte-cqi") == ""


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_a_duration_keeps_its_unit(refusal, unit):
    rtt = np.array([4, 12], dtype="timedelta64[ms]").astype(f"timedelta64[{unit}]")
    in_table = load_scenarios(pd.DataFrame(LINK | MOTION | {"rtt_ms": rtt}))
    as_axis = load_scenarios(None, LINK | MOTION | {"rtt_ms": rtt})
    for scenarios in (in_table, as_axis):
        assert scenarios.batch().value("rtt_ms").tolist() == [4, 12]
    assert "'4.0 ms' has the wrong unit" in refusal(pd.DataFrame(LINK | {"rounds": rtt}))


def test_a_failing_disk_is_not_called_a_damaged_file(tmp_path, monkeypatch, refusal):
    def failing(*arguments, **keywords):
        raise OSError(errno.EIO, "Input/output error")

    site().to_parquet(tmp_path / "sites.parquet")
    site().to_excel(tmp_path / "sites.xlsx")
    monkeypatch.setattr("pyarrow.parquet.ParquetFile", failing)
    monkeypatch.setattr("openpyxl.load_workbook", failing)
    for path in tmp_path.iterdir():
        assert "cannot be read (Input/output error)" in refusal(path)


def test_a_log_may_contradict_what_it_is_used_with():
    link_options = load_link_options(Choices(**NR), ReadOptions())
    log = pd.DataFrame({"rate_set": ["lte-cqi", "dvb-s2"], "modem": "nr", "method": "imm"})
    (warning,) = contradicting_columns(read_table(log), link_options, "the policy")
    assert "'dvb-s2', but the policy has the rate set lte-cqi" in warning.text
    kept = read_table(log, ReadOptions(keep=("rate_set",)))
    assert not list(contradicting_columns(kept, link_options, "the policy"))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"Margin (dB)": 3}, "policy --margin-db"),
        ({"monotone": True}, "policy --monotone"),
        ({"cover": "rho"}, "policy --cover rho"),
        ({"HARQ type": "chase"}, "call it combining"),
        ({"retransmissions": 1}, "called rounds"),
        ({"prbs": 4}, "no effect without scs_khz or a real modem"),
        ({"Block bits": 500}, "no effect without a real modem"),
        ({"Report SNR (dB)": 5}, "no effect without report_age_ms"),
        ({"Doppler (Hz)": 50}, "no effect without --fading jakes"),
    ],
)
def test_other_columns_that_look_applied_get_a_note(columns, words):
    assert words in said(site(**columns))


def test_a_field_beside_simulated_curves_is_named(save):
    rows = "".join(f"1,{snr},{errors},1000,0.1,2\n" for snr, errors in ((-9, 900), (-5, 1)))
    curves = save("index,snr_db,block_errors,blocks,ber,rounds\n" + rows, "curves.csv")
    assert "are not read: rounds." in said(None, LINK, modem=curves, rate_set="lte-cqi")


def test_keys_of_a_study_that_do_not_apply(save, refusal):
    scenario = "[scenario]\nsnr_db = 10\nrho = 0.5\noutage_target = 0.01\n"
    limited = save(scenario + '[search]\nobjective = "ltat"\nlimits.outage_1 = 0.1', "a.toml")
    assert re.search("Warning: .*only the command search reads objective, limits", said(limited))
    twice = save(scenario + 'rate_set = "lte-cqi"\n[search]\nrate_set = "dvb-s2"', "b.toml")
    assert "'lte-cqi' in [scenario], which applies" in said(twice)
    assert load_scenarios(twice).link_options.rate_set.name == "lte-cqi"
    assert said(twice, rate_set="lte-cqi") == ""
    assert "give --method" in refusal(save(scenario + 'method = "imm"', "c.toml"))


def test_options_for_reading_need_a_table(save):
    options = ReadOptions(sheet="2")
    assert "sheet has no effect" in said(None, LINK, options=options)
    rates = save("index;rate\n0;1", "rates.csv")
    assert said(None, LINK, options=ReadOptions(separator=";"), rate_set=rates) == ""


@pytest.mark.parametrize("form", [pd.Series, np.asarray, pd.Index, list, tuple, iter, pd.array])
def test_an_array_as_long_as_the_table_is_crossed_with_a_warning(sites, form):
    with pytest.warns(HarqoptWarning, match=r"m: its 3 values .* frame.assign\(m=") as caught:
        table = harqopt.optimize(sites, m=form(sites.other), rounds=1)
    assert table.m.tolist() == [1, 2, 3] * 3
    assert caught[0].filename == __file__


def test_every_function_that_takes_scenarios_warns_of_it(sites):
    thresholds = pd.DataFrame({"CQI": [1], "min_snr_db": [20]})
    given = {"m": sites.other, "rounds": 1}
    for call in (
        lambda: harqopt.outage(sites, rate=1, **given),
        lambda: harqopt.build_policy(sites.assign(snr_db=10), "lte-cqi", **given),
        lambda: harqopt.assess(thresholds, sites, rate_set="lte-cqi", **given),
    ):
        with pytest.warns(HarqoptWarning) as caught:
            call()
        assert any("taken as an axis" in str(one.message) for one in caught)


def test_a_column_may_also_be_mistaken_for_the_rounds_or_be_too_short(sites):
    assert "those of the rounds" in said(sites, {"source_power_db": sites.other, "rounds": 3})
    assert "its 2 values are taken as an axis" in said(sites, {"m": sites.other[:2]})
    with pytest.raises(InputError, match="snr_db: this is a table"):
        harqopt.grid(snr_db=pd.DataFrame(np.full((2, 1), 10.0)))


def test_columns_without_their_table_are_crossed_with_a_warning(sites):
    words = "snr_db and m have 3 values each"
    assert words in said(None, LINK | {"snr_db": sites.snr_db, "m": sites.other})
    assert words in said(None, LINK | {"snr_db": np.arange(3), "m": np.arange(1, 4)})
    assert "m and snr_db" in said(harqopt.grid(**LINK | {"snr_db": [0, 5, 9]}), {"m": sites.other})
    with pytest.warns(HarqoptWarning, match=words):
        assert len(harqopt.grid(snr_db=sites.snr_db, m=sites.other)) == 9


def test_what_is_plainly_an_axis_gets_no_warning(sites):
    for m in ("1,2,3", range(1, 4), [1, 2], np.array([1.0, 2.0]), 2):
        assert said(sites, {"m": m}) == ""
    assert said(None, LINK | {"snr_db": [0, 10], "m": [1, 3]}) == ""
    assert said(None, LINK | {"snr_db": sites.snr_db, "m": [1, 3]}) == ""
    assert len(harqopt.grid(snr_db=np.arange(3), m=np.arange(1, 4))) == 9


def test_a_speed_that_moves_the_relay_too_gets_a_warning():
    moving = LINK | MOTION | RELAY
    with pytest.warns(HarqoptWarning, match="speed_kmh moves both links.*--rho-sr 1"):
        all_move = harqopt.outage(**moving, rate=4)
    assert harqopt.outage(**moving, rate=4, rho_sr=1).outage[0] > 1.5 * all_move.outage[0]
    shifted = LINK | RELAY | {"rho": None, "doppler_hz": 9, "rtt_ms": 4}
    assert "doppler_hz moves both" in said(None, shifted)
    for settled in ({"rho_sr": 1}, {"rho_rd": 1}, {"rounds": 2}, {"relay": False}):
        assert "moves both" not in said(None, moving | settled)


def test_with_two_rounds_the_correlation_of_the_relays_links_does_not_count():
    table = harqopt.outage(**LINK | RELAY, rounds=2, rate=4, rho_sr=[0, 1], rho_rd=[0, 1])
    assert_allclose(table.outage, table.outage[0], rtol=1e-5, atol=0)


@pytest.mark.parametrize("given", [{"rho": 0.5}, {"rho": [0, 1, 0.5]}, {"rho": 0, "rho_sd": 0.5}])
def test_rho_beside_a_line_of_sight_is_converted_as_drawn_fades_show(given):
    warning = said(None, LINK | given | {"rice_k_db": 6})
    whole, scattered = re.search(r"by ([\d.]+)\. .*--rho-sd ([\d.]+)\.", warning).groups()

    def measured(rho):
        return np.corrcoef(Rician(10**0.6, rho, 2).draw(200_000, np.random.default_rng(0)))[0, 1]

    assert "Warning: beside rice_k_db" in warning
    assert measured(0.5) == pytest.approx(float(whole), abs=0.01)
    assert measured(float(scattered)) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("given", [{"rho": [0, 1]}, {"rounds": 1}, MOTION])
def test_it_needs_no_word_where_both_meanings_agree(given):
    assert said(None, LINK | given | {"rice_k_db": 6}) == ""


@pytest.mark.parametrize(
    ("given", "choices", "words", "settled"),
    [
        (RELAY | {"m": 3}, {}, "also take m and rho", {"m_sr": 1, "m_rd": 1}),
        (RELAY | {"rho_sr": 1}, {}, "give rho_rd", {"rho_rd": 1}),
        (RELAY | {"gain_sd_db": -9}, {}, "and gain_sd_db", {"gain_sd_db": 0}),
        (RELAY | {"rice_k_db": 3}, {}, "direct link alone", {"relay_position": None}),
        (RELAY | {"relay": False}, {}, "no effect of relay_position", {"relay": [False, True]}),
        (RELAY | {"rounds": 1}, {}, "no effect with one round", {"rounds": [1, 2]}),
        ({"relay_power_db": "3 0 0 0"}, {}, "3 is not used", {"relay_power_db": "0 3 0 0"}),
        (MOTION | {"rho_sd": 0.5}, {}, "speed_kmh has no effect", RELAY),
        ({"snr_gap_db": 2}, NR, "a further loss", {"snr_gap_db": 0}),
        (REPORT | {"source_power_db": 3}, {}, "which is added to it", {"source_power_db": 0}),
        ({"prbs": 4, "scs_khz": 30, "bandwidth_mhz": 20}, {}, "those PRBs", {"prbs": None}),
        ({"m_sd": 3}, {"fading": "none"}, "m_sd has no effect", {"m_sd": None}),
        ({"rho_sd": 0.9}, {}, "rho has no effect", RELAY),
        ({"m": 2, "m_sd": 3}, {}, "m has no effect", RELAY),
        ({"source_power_db": "0,1,2,3"}, {}, 'write "0 1 2 3"', {"rounds": 3}),
        (REPORT | {"report_age_ms": 0.008}, {}, "For 0.008 s, give 8", {"report_age_ms": 0}),
        (MOTION | {"rtt_ms": 0.004}, {}, "looks like seconds", {"rtt_ms": 0.125}),
        ({"outage_target": 1}, {}, "write 1%", {"first_outage_target": 0.1}),
        ({"first_outage_target": 1e-3}, {}, "swap them", {"outage_target": 1}),
        (REPORT | {"m": 1.2}, {}, "Warning: Jakes", {"m": 1.5}),
    ],
)
def test_a_field_that_means_more_or_less_beside_another(given, choices, words, settled):
    assert words in said(None, LINK | given, **choices)
    assert words not in said(None, LINK | given | settled, **choices)


def test_a_gap_that_holds_for_some_rates_only():
    rates = pd.DataFrame({"index": [0, 1], "rate": [1, 2], "awgn_snr_db": [2, None]})
    assert "only for the rates" in said(None, LINK | {"snr_gap_db": 1}, rate_set=rates)


def test_outage_says_that_it_judges_no_limit():
    assert "does not judge outage_target" in said(None, LINK | {"rate": 9}, "outage")


def test_a_lower_m_can_understate_the_outage():
    table = harqopt.outage(snr_db=0, rounds=1, rate=2, m=[1, 1.2])
    assert table.outage[0] < table.outage[1]


def test_the_standards_word_for_the_runs_own_table_gets_no_warning():
    sites = pd.DataFrame({"snr_db": [10], "MCS table": ["qam256"]})
    link = {"rho": 0.5, "outage_target": 0.01}
    found = harqopt.optimize(sites, rate_set="nr-mcs-256qam", **link)
    assert "MCS table" not in " ".join(found.attrs["notes"])
    with pytest.warns(HarqoptWarning, match="'qam256' does not apply"):
        harqopt.optimize(sites, rate_set="nr-mcs-64qam", **link)
