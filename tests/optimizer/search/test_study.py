"""Reading the [search] table, and refusing what cannot be searched."""

import pandas as pd
import pytest

from harqopt import InputError
from harqopt.optimizer.search.run import problem_at
from harqopt.optimizer.search.study import load_search
from harqopt.scenarios.fields import FIELDS, Kind
from harqopt.scenarios.study import example_text

LTAT = 'objective = "ltat"\n'
POWER = "vary.source_power_db = { low = -10, high = 10 }\n"
RELAY = "vary.relay_power_db = { low = -10, high = 10 }\n"

REFUSALS = [
    ("", {}, "objective: none is given"),
    ('objective = "ltta"', {}, "Did you mean ltat"),
    ('objective = ["ltat", "ltat"]', {}, "two different ones"),
    ('objective = ["ltat", "outage", "mean_power"]', {}, "two different ones"),
    (LTAT + "limit.mean_power = 1", {}, "Did you mean limits"),
    (LTAT + "rounds = 3", {}, "a field belongs in"),
    (LTAT + "vary = 3", {}, "not a table"),
    (LTAT + "trials = 0", {}, "trials: 0 is not a whole number"),
    (LTAT + "seed = true", {}, "seed: True is not a whole number"),
    (LTAT + "rate_set = [1, 2]", {}, "not a name"),
    (LTAT + 'rate_set = "lte-cq"', {}, "Did you mean lte-cqi"),
    (LTAT + 'rate_set = "lte-cqi"', {"rate": 2}, "fixes rate and a rate set is given"),
    (LTAT + "vary.snr_db = [0, 5]", {}, "mean_power is relative to it"),
    (LTAT + "vary.relay = [true, false]", {}, "only numeric fields"),
    (LTAT + "vary.round = [1, 2]", {}, "Did you mean rounds"),
    (LTAT + "vary.m = 2", {}, "neither a range nor a list"),
    (LTAT + "vary.m = []", {}, "the list is empty"),
    (LTAT + "vary.m = { low = 1 }", {}, "do not make a range"),
    (LTAT + "vary.m = { low = 3, high = 1 }", {}, "low, 3, is above high, 1"),
    (LTAT + "vary.m = { low = 1, high = nan }", {}, "not a finite number"),
    (LTAT + "vary.m = { low = 1, high = 60 }", {}, "60 is outside 0.3 to 50"),
    (LTAT + "vary.m = { low = 1, high = 1.0000000001 }", {}, "too close"),
    (LTAT + "vary.m = { start = 1, stop = 9, step = 1e-6 }", {}, "more than 1,000 choices"),
    (LTAT + "vary.rho = { low = 0, high = 1, log = true }", {}, "low above 0"),
    (LTAT + "vary.rounds = { low = 1, high = 2.5 }", {}, "not a whole number"),
    (LTAT + "vary.relay_position = { low = 0, high = 0.9 }", {}, "both excluded"),
    (LTAT + "vary.relay_position = [0.5]", {"gain_sr_db": 3}, "gain_sr_db is given too"),
    (LTAT + "vary.path_loss_exponent = [2, 3]", {}, "no effect without relay_position"),
    (LTAT + "vary.source_power_db = [[0, 1], [1, 0]]", {}, "each round chooses by itself"),
    (LTAT + "vary.source_power_db = { low = 0, high = 75 }", {}, "mean SNR is 85 dB"),
    (LTAT + "vary.m = [1, 2]", {"m": [1, 3]}, "an axis of .scenario. too"),
    (LTAT + RELAY, {"relay": False}, "no effect with relay = false"),
    (LTAT + RELAY, {"rounds": 1}, "no effect with one round"),
    (LTAT + "vary.rounds = [2, 3]", {"source_power_db": [0, 1]}, "2 values for 3 rounds"),
    (LTAT + "limits.mean_pwr = 1", {}, "Did you mean mean_power"),
    (LTAT + "limits.mean_power = 0", {}, "not in dB"),
    (LTAT + "limits.outage_3 = 0.1", {}, "at most 2 rounds"),
    (LTAT + "limits.ltat = 1\nfloors.ltat = 2", {}, "nothing could meet both"),
    (LTAT, {"outage_target": None}, "outage_target is missing"),
    ('objective = "outage"\n' + POWER, {}, "degenerate without a floor or a fixed rate"),
    ('objective = "mean_rounds"', {}, "degenerate without a floor or a fixed rate"),
    ('objective = "mean_power"\n' + POWER, {}, "degenerate without a floor or a fixed rate"),
    ('objective = ["outage", "mean_power"]', {}, "degenerate without a floor or a fixed rate"),
    ('objective = "outage"\nrate_set = "lte-cqi"', {}, "degenerate"),
    ('objective = "mean_power"\n' + POWER, {"rate": 2, "outage_target": None}, "degenerate"),
]


@pytest.mark.parametrize(("search", "fields", "words"), REFUSALS)
def test_a_bad_study_is_refused_with_the_reason(study, search, fields, words):
    with pytest.raises(InputError, match=words):
        load_search(study(search, **fields))


def test_the_command_refuses_before_any_work(cli, study, tmp_path):
    for arguments, words in [
        (["--trials", 0], "--trials: 0"),
        (["--seed", -1], "--seed: -1"),
        (["--source-power-db", 3], "from outside the study too"),
        (["-o", "missing/best.csv"], "there is no folder"),
    ]:
        ended = cli("search", study(), "--journal", "j", *arguments)
        assert (ended.status, words in ended.err) == (2, True)
    assert not (tmp_path / "j").exists()
    assert "a search takes a study" in cli("search", "sites.csv").err
    assert (
        "both the output and the journal"
        in cli("search", study(), "-o", "a.json", "--journal", "a.json").err
    )


@pytest.mark.parametrize(
    ("search", "fields", "flags", "words"),
    [
        ("front_points = 5", {}, {}, "front_points has no effect"),
        ("", {"m": [1, 2]}, {"snr_db": pd.Series([0, 5])}, "snr_db and m have 2 values each"),
        ('rate_set = "dvb-s2"', {"rate_set": '"lte-cqi"'}, {}, "Keep only one"),
        (
            'fading = "jakes"\nvary.m = { low = 1, high = 3 }',
            {"doppler_hz": 9, "rtt_ms": 4},
            {},
            "rounds m down",
        ),
    ],
)
def test_what_does_not_apply_as_it_seems_to_is_said(study, search, fields, flags, words):
    assert words in " ".join(map(str, load_search(study(LTAT + search, **fields), flags).notes))
    assert len(load_search(study()).notes) == 1  # the defaults


def test_only_rounds_that_are_sent_have_a_variable(study):
    space = problem_at(load_search(study(LTAT + POWER + RELAY + "vary.rounds = [1, 3]")), 0).space
    assert set(space.point({"rounds": 1})) == {"rounds", "source_power_db_1"}
    assert set(space.point({"rounds": 3})) == {
        "rounds",
        *("source_power_db_1", "source_power_db_2", "source_power_db_3"),
        *("relay_power_db_2", "relay_power_db_3"),
    }


def test_the_start_has_equal_power_and_the_scenarios_own_values(study):
    search = (
        LTAT + POWER + "vary.m_sd = { low = 1, high = 9 }\nvary.relay_position = [0.2, 0.5, 0.8]"
    )
    start = problem_at(load_search(study(search, source_power_db=[1, 2])), 0).space.start
    assert start == {
        "source_power_db_1": 0,
        "source_power_db_2": 0,
        "m_sd": 2,
        "relay_position": 0.5,
    }


NUMERIC = [n for n, f in FIELDS.items() if f.kind not in (Kind.BOOLEAN, Kind.CHOICE)]
# These are written out, so that a field that stops being searchable fails the test below.
NOT_VARIED = {"block_bits", "prbs", "data_res", "scs_khz", "bandwidth_mhz"}
NOT_VARIED |= {"rate_index", "max_rate_index", "rx_antennas", "layers", "max_layers"}
NOT_VARIED |= {"report_noise_db", "shadowing_db", "interference_db", "interference_share"}
NOT_VARIED |= {"packet_interval_ms", "harq_processes", "min_ltat", "min_throughput_mbps"}


@pytest.mark.parametrize(
    "name", [name for name in NUMERIC if name not in ("snr_db", "rate", *NOT_VARIED)]
)
def test_any_numeric_field_can_vary(study, name):
    fields = {}
    if name in ("speed_kmh", "carrier_ghz", "rtt_ms"):
        fields = {"rho": None, "speed_kmh": 30, "carrier_ghz": 2, "rtt_ms": 8}
    if name == "path_loss_exponent":
        fields = {"relay_position": 0.5}
    if name.startswith("report"):
        fields = {"doppler_hz": 10, "rtt_ms": 8, "report_snr_db": 5, "report_age_ms": 4}
    if name == "delay_spread_ns":
        fields = {"m": None, "rho": None, "relay": None, "fading": '"tdl-a"', "prbs": 4}
        fields |= {"scs_khz": 30, "doppler_hz": 10, "rtt_ms": 8}
    if name == "rice_k_db":
        fields = {"m": 1}
    low, high = (
        (2, 3) if FIELDS[name].most > 1 else (0.02, 0.04) if name == "nack_error" else (0.2, 0.4)
    )
    path = study(LTAT + f"vary.{name} = {{ low = {low}, high = {high} }}", **fields)
    problem = problem_at(load_search(path), 0)
    ends = [{v.name: end for v in problem.space.variables} for end in (low, high)]
    assert problem.batch(ends).given[name].reshape(2, -1)[:, -1].tolist() == [low, high]


@pytest.mark.parametrize("name", ["power-per-round", "relay-placement", "throughput-energy"])
def test_the_examples_are_valid(tmp_path, name):
    (tmp_path / "example.toml").write_text(example_text(name))
    assert load_search(tmp_path / "example.toml").settings.varied
