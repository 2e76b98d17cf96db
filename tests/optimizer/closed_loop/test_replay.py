"""Replays against a packet-by-packet player, and against what must hold on any trace."""

import contextlib
import dataclasses
import math
import sys

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.analytics.closed_loop import decoding
from harqopt.analytics.closed_loop import packets as packet_arrays
from harqopt.analytics.closed_loop.engine import blocks_of, no_progress
from harqopt.analytics.closed_loop.rules.reports import trailing_db
from harqopt.analytics.closed_loop.totals import LOST, TOTALS
from harqopt.analytics.traces.jakes_trace import jakes_trace
from harqopt.analytics.traces.trailing import starts_by_time, trailing_mean_db
from harqopt.optimizer.closed_loop.scores import loss_interval
from harqopt.optimizer.replay import best_offset
from harqopt.results.replay_excerpt import ReplayExcerpt
from harqopt.scenarios.result_tables import REPLAY, identify
from harqopt.scenarios.traces.trace import Trace

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
TIMES = {"rtt_ms": 4, "report_age_ms": 8}
ON_REPORTS = {
    "report_snr_db": "6:14:1",
    "max_rate_index": 9,
    "doppler_hz": 10,
    "rounds": 2,
    **TIMES,
}


def built(**fields):
    usual = {"snr_db": "-10:25:1", "rho": 0.5, "outage_target": 0.02, "rate_set": "lte-cqi"}
    return harqopt.build_policy(**{k: v for k, v in (usual | fields).items() if v is not None})


def faded(samples, step_ms=2.0, doppler_hz=10, mean_db=10, seed=0):
    gain = jakes_trace(samples, doppler_hz * step_ms / 1e3, 1, np.random.default_rng(seed))
    snr_db = (mean_db + 10 * np.log10(gain)).round(2)
    return pd.DataFrame({"time_ms": np.arange(samples) * step_ms, "snr_db": snr_db})


def steady(snr_db, samples=1000):
    return pd.DataFrame({"time_ms": np.arange(samples), "snr_db": snr_db})


def replayed(policy, trace, **options):
    return harqopt.replay(policy, trace, **TIMES | options).set_index("rule")


@pytest.fixture(scope="module")
def on_mean():
    return built()


@pytest.fixture(scope="module")
def on_reports():
    return built(snr_db=[5, 15], rho=None, outage_target=0.05, **ON_REPORTS)


def play(trace, choose, *, power_db=(0, 0, 0, 0), gap_db=0, chase=False):
    """An ideal code on samples 2 ms apart. `choose(sample, first rounds so far)` gives a rate."""
    snr_db, acks, used, lost, bits, idle = trace["snr_db"].tolist(), [], 0, 0, 0.0, 0
    for sample in range(4, len(snr_db) - 2 * (len(power_db) - 1)):
        if math.isnan(rate := choose(sample, acks)):
            idle += 1
            continue
        heard = []
        for k, power in enumerate(power_db):
            heard.append(10 ** ((snr_db[sample + 2 * k] + power - gap_db) / 10))
            held = math.log2(1 + sum(heard)) if chase else sum(math.log2(1 + x) for x in heard)
            if held >= rate:
                break
        acks.append(held >= rate and len(heard) == 1)
        used, lost, bits = used + len(heard), lost + (held < rate), bits + rate * (held >= rate)
    return [bits / (used + idle), lost / len(acks), 1 - np.mean(acks), used / len(acks)]


def scored(frame, rule):
    found = frame.loc[rule, ["ltat", "outage", "outage_1", "mean_rounds"]].tolist()
    return pytest.approx(found, rel=1e-9, abs=1e-12)


def capacity_db(rate):
    return 10 * np.log10(2**rate - 1)


@pytest.mark.parametrize("chase", [False, True])
def test_a_table_on_the_mean_goes_by_the_trailing_mean_of_power(chase):
    link = {"source_power_db": "0 1 3", "snr_gap_db": 2, "rounds": 3}
    policy, trace = built(combining="chase" if chase else "ir", **link), faded(1500, mean_db=-1)
    means_db = 10 * np.log10((10 ** (trace["snr_db"] / 10)).rolling(50, min_periods=1).mean())
    rate = policy.tables[0].lookup(means_db.round(9).to_numpy())[1]
    found = replayed(policy, trace, window_s=0.1)
    assert np.isnan(rate).any()
    expected = play(trace, lambda at, _: rate[at - 4], power_db=(0, 1, 3), gap_db=2, chase=chase)
    assert expected == scored(found, "policy")
    assert found["packets"].tolist() == [1492] * 3


@pytest.mark.parametrize(
    ("options", "fall", "rise", "bound"),
    [
        ({}, 1, 1 / 9, 20),
        ({"outer_loop": "srsran"}, 0.099, 0.001, 5),
        ({"loop_target": "20%", "loop_step_db": 0.5, "loop_bound_db": 1}, 0.5, 0.125, 1),
    ],
)
def test_the_loop_hears_each_ack_a_round_later(on_mean, options, fall, rise, bound):
    trace, rates, positions, offset = faded(1500), on_mean.rate_set.rate, [], 0.0

    def choose(sample, acks):
        nonlocal offset
        if len(acks) >= 2 and not (bound == 5 and positions[-2] == (14 if acks[-2] else 0)):
            offset = min(max(offset + (rise if acks[-2] else -fall), -bound), bound)
        decodable = capacity_db(rates) <= trace["snr_db"][sample - 4] + offset
        positions.append(max(decodable.sum() - 1, 0))
        return rates[positions[-1]]

    assert play(trace, choose) == scored(replayed(on_mean, trace, **options), "outer-loop")


def test_the_best_offset_is_the_best_that_keeps_the_limits():
    policy, trace = built(outage_target=0.002, max_rate_index=12), faded(700, mean_db=6, seed=3)
    rates, tenths = policy.rate_set.rate[:12], np.floor(trace["snr_db"].to_numpy() * 10 + 1e-9)
    thresholds = np.ceil(10 * capacity_db(rates))[1:]
    tried = []
    for offset in range(-100, 30):
        position = np.searchsorted(thresholds, tenths + offset, side="right")
        tried.append(play(trace, lambda at, _, position=position: rates[position[at - 4]]))
    best = max(one for one in tried if one[1] <= 0.002)
    assert best != max(tried)
    assert best == scored(replayed(policy, trace), "best-offset")


@pytest.mark.parametrize("target", [1e-5, 1e-3, 0.1])
def test_the_shortcuts_for_long_traces_change_nothing(monkeypatch, target):
    policy, trace = built(outage_target=target), faded(20_000, mean_db=15)
    everywhere = replayed(policy, trace)
    monkeypatch.setattr(best_offset, "_COARSE_PASS_PACKETS", 200)
    monkeypatch.setattr(best_offset, "_PART_PACKETS", 7000)
    pd.testing.assert_frame_equal(replayed(policy, trace), everywhere)


@pytest.mark.parametrize(
    "fields", [{}, {"combining": "chase"}, {"nack_error": 0.01, "source_power_db": "0 2 -1 3"}]
)
def test_an_ideal_code_fares_as_it_does_through_its_modem(monkeypatch, fields):
    policy, trace = built(snr_db="0:20:5", rounds=4, **fields), faded(5000)
    directly = replayed(policy, trace)
    monkeypatch.setattr(decoding, "IdealModem", type(None))
    monkeypatch.setattr(decoding, "_CHUNK_PACKETS", 300)
    pd.testing.assert_frame_equal(replayed(policy, trace), directly)


@pytest.mark.parametrize("window_s", [1e-4, 0.01, 0.3, 100])
def test_the_trailing_mean_is_that_of_a_lookup(window_s):
    rng = np.random.default_rng(0)
    time_s = np.cumsum(rng.integers(1, 4, 3000) + 5000 * (np.arange(3000) % 700 == 0)) / 1e3
    snr_db = np.where(np.arange(3000) == 9, 250, rng.normal(10, 8, 3000))
    trace = Trace("log", time_s, snr_db, np.array([0, 3000]))
    expected = trailing_mean_db(snr_db, starts_by_time(time_s, window_s, trace.group_bounds))
    assert trailing_db(time_s, snr_db, window_s) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("age_ms", [0, 8])
def test_no_rule_sees_the_future(on_mean, age_ms):
    trace = steady(np.where(np.arange(300) < 150, 0.0, 25.0), 300)
    found = replayed(on_mean, trace, report_age_ms=age_ms, loop_step_db=0)
    for rule, wait_ms in (("policy", max(age_ms, 1)), ("outer-loop", age_ms)):
        shown = ReplayExcerpt.from_text(found.loc[rule, "replay_excerpt"], "")
        assert shown.time_s[np.argmax(shown.rate_index > shown.rate_index[5])] == pytest.approx(
            0.15 + wait_ms / 1e3
        )


def test_a_lost_nack_loses_the_packet():
    policy = built(nack_error=0.1, outage_target=0.5, rho=0, rounds=2)
    policy = dataclasses.replace(policy, tables=(with_one_rate(policy, 9),))
    row = replayed(policy, steady(5.0, 20_000)).loc["policy"]
    assert row["outage_1"] == 1
    assert row["outage_low"] < 0.1 < row["outage_high"] < 0.11
    assert row["mean_rounds"] == pytest.approx(2 - row["outage"])


def test_the_loop_takes_a_lost_nack_for_an_ack():
    policy = built(nack_error=0.1, outage_target=0.5, snr_db="4:6:1")
    row = replayed(policy, steady(5.0, 40_000), loop_target=0.3, loop_step_db=0.1).loc["outer-loop"]
    assert row["outage_1"] == pytest.approx(0.3 / (1 - 0.1), rel=0.02)


@pytest.mark.parametrize(("cap", "top"), [({"max_rate": 2.0}, 8), ({"max_rate_index": 5}, 5)])
def test_every_rule_keeps_the_caps(cap, top):
    policy = built(snr_db="20:30:5", **cap)
    found = replayed(policy, steady(30.0))
    assert found["ltat"].tolist() == pytest.approx([policy.rate_set.rate[top - 1]] * 3)


def test_no_rule_sends_what_does_not_fit_the_carrier():
    carrier = {"scs_khz": 30, "bandwidth_mhz": 5, "data_res": 24, "block_bits": 272}
    policy = built(snr_db=[-3, 5], rho=None, fading="none", modem="nr", rounds=2, **carrier)
    found = replayed(policy, steady(-3.0, 300))
    for rule in ("outer-loop", "best-offset"):
        index = ReplayExcerpt.from_text(found.loc[rule, "replay_excerpt"], "").rate_index
        assert 272 / policy.rate_set.rate[index.min() - 1] <= 11 * 24


def test_the_throughput_counts_the_bits_that_an_allocation_carries():
    link = {"modem": "nr", "rate_set": "nr-mcs-64qam-lowse", "prbs": 1, "scs_khz": 15, "rounds": 1}
    policy = built(snr_db=[19, 20], rho=None, fading="none", max_rate_index=2, **link)
    found = replayed(policy, steady(20.0, 300))
    # Each slot of 1 ms carries 24 bits and their CRC of 16.
    assert found["throughput_mbps"].tolist() == pytest.approx([0.04] * 3)
    assert found["ltat"].max() <= policy.rate_set.rate[2] * (1 + 1e-9)


@pytest.mark.parametrize(
    ("target", "verdict"),
    [(1e-3, "breaks its outage_target"), (0.07, "too short"), (0.08, "too short"), (0.3, None)],
)
def test_the_verdict_follows_the_limits_of_the_loss(target, verdict):
    policy = built(outage_target=0.5, rounds=1)
    table = with_one_rate(policy, 6)
    scenario = dataclasses.replace(table.scenarios[0], limits={"outage_target": target})
    policy = dataclasses.replace(
        policy, tables=(dataclasses.replace(table, scenarios=(scenario,)),)
    )
    found = replayed(policy, faded(8000, mean_db=11))
    warnings = [note for note in found.attrs["notes"] if note.startswith("Warning")]
    assert found.loc["policy", "outage"] == pytest.approx(0.075, rel=0.02)
    assert [verdict in text for text in warnings] == ([True] if verdict else [])
    assert found.loc["policy", "meets_limits"] == (found.loc["policy", "outage"] <= target)


def test_another_broken_limit_is_warned_of():
    policy = built(first_outage_target=0.05, outage_target=0.5)
    said = replayed(policy, faded(3000).assign(snr_db=lambda log: 2 * log["snr_db"])).attrs["notes"]
    assert any("above its first_outage_target of 0.05" in note for note in said)


def test_no_offset_is_given_up_before_the_higher_ones_are_tried(monkeypatch):
    def totals(self, packets, low, high, progress):
        found = np.full((high - low + 1, TOTALS), 100.0)
        found[:, LOST] = np.where(np.arange(low, high + 1) == 150, 0, 50)
        return found

    monkeypatch.setattr(best_offset._Search, "totals", totals)
    search = best_offset._Search(None, None, None, None, 0)
    assert search.best_near(-100, None, {"outage_target": 0.01}, no_progress) == (150, True)


def test_columns_that_a_replay_does_not_go_by_are_named(on_reports):
    trace = faded(300).assign(report_snr_db=3.0, rounds=8, rate_set="nr-cqi-64qam", site="a")
    found = replayed(on_reports, trace)
    assert "column report_snr_db: these reports are not used" in found["message"].iloc[0]
    assert "column rate_set: not read" in found["message"].iloc[0]
    assert any("and not rounds." in note for note in found.attrs["notes"])
    kept = replayed(on_reports, trace, keep=["report_snr_db", "rounds", "rate_set"])
    assert kept.attrs == replayed(on_reports, faded(300)).attrs


def test_a_known_trace_keeps_its_stored_replay():
    found = replayed(built(rho=0.97, rounds=3, source_power_db="0 1 2"), faded(20_000))
    names = ["ltat", "outage", "outage_low", "outage_high", "outage_1", "mean_rounds", "offset_db"]
    stored = [
        [1.048, 0.009354, 0.00589, 0.01423, 0.1164, 1.153, np.nan],
        [1.632, 0.0007003, 0.0001983, 0.002647, 0.1001, 1.112, -4.56],
        [1.934, 0.01491, 0.01167, 0.01918, 0.2596, 1.304, -0.7],
    ]
    np.testing.assert_allclose(found[names], stored, rtol=3e-3, atol=0)


def test_python_and_the_command_give_the_same_replay(cli, monkeypatch):
    built(snr_db="0:20:2", m=[1, 2], nack_error=0.05, outage_target=0.2).save("p.json")
    faded(3000).set_axis(["tick", "level"], axis=1).to_csv("t.csv", index=False)
    options = {"m": 2, "rtt_ms": 6, "report_age_ms": 10, "window_s": 0.5, "seed": 3}
    options |= {"outer_loop": "srsran", "loop_target": 0.05, "loop_step_db": 0.3}
    options |= {"loop_bound_db": 2, "time_column": "tick", "time_unit": "ms", "snr_column": "level"}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    heard, read = [], []
    bars = {
        "Reading": contextlib.nullcontext(lambda done, total: read.append(done / total)),
        "Replaying": contextlib.nullcontext(lambda done, total: heard.append(done / total)),
    }
    monkeypatch.setattr(
        sys.modules["harqopt.cli.commands.replay"], "progress", lambda name, **_: bars[name]
    )
    done = cli("replay", "p.json", "t.csv", *flags, "-o", "r.parquet")
    found = harqopt.replay("p.json", "t.csv", **options)
    pd.testing.assert_frame_equal(pd.read_parquet("r.parquet"), found)
    assert all(note in done.err for note in found.attrs["notes"])
    assert not found.equals(harqopt.replay("p.json", "t.csv", **options | {"seed": 4}))
    assert (read[0], read[-1]) == (0, 1)
    assert (heard == sorted(heard), heard[0], heard[-1], len(set(heard)) > 10) == (True, 0, 1, True)


def with_one_rate(policy, index):
    (row,) = (row for row in policy.tables[0].intervals if row.rate_index == index)
    return dataclasses.replace(
        policy.tables[0], intervals=(dataclasses.replace(row, min_snr_db=-9),)
    )


def test_a_real_modem_keeps_the_loop_at_its_target():
    policy = built(snr_db="4:6:1", rho=None, fading="none", modem="nr", rate_set="nr-cqi-64qam")
    found = replayed(policy, steady(5.0, 20_000), loop_step_db=0.1)
    assert found.loc["outer-loop", "outage_1"] == pytest.approx(0.1, rel=0.03)
    assert found.loc["outer-loop", "ltat"] < 0.85 * math.log2(1 + 10**0.5)


def test_between_two_tables_on_reports_the_lower_rate_is_taken(on_reports):
    trace = faded(400, seed=1)
    trace["snr_db"] = trace["snr_db"].clip(6, 14)
    low, high = (on_reports.table(snr_db=mean).lookup(trace["snr_db"])[1] for mean in (5, 15))
    assert (low < high).any() or (high < low).any()
    for options, rate in (({}, np.minimum(low, high)), ({"snr_db": 15}, high)):
        expected = play(trace, lambda at, _, rate=rate: rate[at - 4], power_db=(0, 0))
        assert expected == scored(replayed(on_reports, trace, **options), "policy")


def test_a_trace_unlike_the_policy_gets_warnings(on_reports):
    with pytest.warns(harqopt.HarqoptWarning) as caught:
        found = harqopt.replay(on_reports, faded(500, mean_db=30), snr_db=15, rtt_ms=2)
    said = " ".join(str(warning.message) for warning in caught)
    assert "built for a mean SNR of 15 dB" in said
    assert "built for rtt_ms = 4" in found["message"][0]
    assert "too short to confirm" in said


def test_the_window_is_forty_wavelengths_at_the_least_speed():
    moving = {"rho": None, "doppler_hz": [8, 50], "cover": "doppler_hz", "rounds": 2, "rtt_ms": 4}
    found = replayed(built(snr_db=10, **moving), steady(10.0))
    assert found["replay_window_s"].tolist() == [5] * 3


def test_the_strictest_of_the_covered_limits_counts():
    policy = built(snr_db=10, outage_target=[0.1, 0.01], cover="outage_target")
    assert replayed(policy, steady(10.0))["outage_target"].tolist() == [0.01] * 3


@pytest.mark.parametrize(("gap_ms", "unsent", "unfilled"), [(20, 1, "10%"), (500, 2, "20%")])
def test_only_a_long_gap_empties_the_window(on_mean, gap_ms, unsent, unfilled):
    trace = steady(10.0)
    trace.loc[500:, "time_ms"] += gap_ms
    found = replayed(on_mean, trace, report_age_ms=0, window_s=0.1)
    assert found.loc["policy", "packets"] - found.loc["policy", "packets_sent"] == unsent
    assert any(note.startswith(f"For {unfilled} of the time") for note in found.attrs["notes"])


def test_no_packet_spans_a_gap(on_mean):
    trace = steady(10.0, 200)
    trace.loc[100:, "time_ms"] += 5000
    assert replayed(on_mean, trace)["packets"].tolist() == [2 * (100 - 8 - 12)] * 3


def test_a_slow_trace_is_borne_only_if_it_is_smooth(on_mean):
    with pytest.warns(harqopt.HarqoptWarning, match="nearest sample|too short|breaks") as caught:
        harqopt.replay(on_mean, faded(2000, step_ms=8.2, doppler_hz=2), **TIMES)
    assert "nearest sample" in str(caught[0].message)
    for trace in (faded(2000, step_ms=8.2, doppler_hz=30), faded(2000, 1000, doppler_hz=0.001)):
        with pytest.raises(harqopt.InputError, match="at least every 4 ms"):
            harqopt.replay(on_mean, trace, **TIMES)


@pytest.mark.parametrize(("doppler", "depth_db"), [(0.004, -15), (0.02, -25), (0.3, -20)])
def test_the_interval_covers_the_loss_of_correlated_packets(doppler, depth_db):
    lost = jakes_trace(200 * 4000, doppler, 1, np.random.default_rng(1)) < 10 ** (depth_db / 10)
    truth, burst = -math.expm1(-(10 ** (depth_db / 10))), max(0.18 / doppler, 1)
    blocks = blocks_of(4000, burst)
    ends = np.array(
        [
            loss_interval(np.add.reduceat(run * 1.0, blocks[:-1]), np.diff(blocks), burst)
            for run in lost.reshape(200, -1)
        ]
    )
    assert ((ends[:, 0] <= truth) & (truth <= ends[:, 1])).mean() >= 0.93
    assert np.median(ends[:, 1]) < 4 * truth


@pytest.mark.parametrize(
    ("fields", "options", "complaint"),
    [
        ({"relay": True, "snr_db": 10}, {}, "has a relay"),
        ({}, {"rtt_ms": None}, "does not record rtt_ms"),
        ({"m": [1, 2]}, {}, "Select one by m"),
        ({"rounds": [2, 3], "cover": "rounds"}, {}, "Select it with --rounds"),
        ({}, {"m": 3}, "matches no table"),
        ({}, {"snr_db": 3}, "comes from the trace"),
        ({}, {"outer_loop": "oai"}, "sionna or srsran"),
        ({}, {"loop_target": 10}, "--loop-target"),
        ({}, {"window_s": 0}, "--window-s"),
        ({}, {"seed": -1}, "--seed"),
        ({}, {"rtt_ms": 4000}, "no stretch of the trace"),
    ],
)
def test_refusals_name_the_remedy(fields, options, complaint):
    with pytest.raises(harqopt.InputError, match=complaint):
        replayed(built(**{"snr_db": "9:10:1"} | fields), steady(10.0), **options)


def test_the_command_prints_the_scores_and_writes_the_excerpts_too(cli, on_reports, tmp_path):
    on_reports.save(tmp_path / "p.json")
    faded(3000).to_csv("t.csv", index=False)
    printed = cli("replay", "p.json", "t.csv")
    assert (printed.status, "replay_excerpt" in printed.out) == (0, False)
    assert cli("replay", "p.json", "t.csv", "-o", "r.xlsx").status == 0
    written = pd.read_excel("r.xlsx")
    assert identify(list(written.columns)) is REPLAY
    assert f"{written['ltat'][0]:.4f}" in printed.out
    assert len(ReplayExcerpt.from_text(written["replay_excerpt"][2], "").snr_db) == 400
    assert cli("replay", "p.json", "t.csv", "-o", "t.csv").status == 2


def test_a_policy_on_the_mean_is_compared_with_reports_that_are_one_round_old():
    found = replayed(built(snr_db="9:10:1"), steady(10.0), report_age_ms=None)
    assert (found.report_age_ms == TIMES["rtt_ms"]).all()
    assert any("one round" in note for note in found.attrs["notes"])


def test_a_long_trace_gives_the_same_without_keeping_its_rounds(monkeypatch):
    policy = built()
    trace = faded(3000, step_ms=1).sample(frac=0.7, random_state=0).sort_index()
    trace["report"] = trace["snr_db"].where((trace.index > 50) & (trace.index % 3 == 0))
    kept = harqopt.replay(policy, trace, report_column="report", **TIMES)

    monkeypatch.setattr(packet_arrays, "_MAX_KEPT_SNRS", 0)
    monkeypatch.setattr(packet_arrays, "_PIECE_PACKETS", 100)
    asked, look_up = [], packet_arrays.SampledSnrs.__getitem__
    monkeypatch.setattr(
        packet_arrays.SampledSnrs,
        "__getitem__",
        lambda snrs, key: asked.append(key) or look_up(snrs, key),
    )
    computed = harqopt.replay(policy, trace, report_column="report", **TIMES)
    pd.testing.assert_frame_equal(computed, kept)
    assert len(asked) > 1


def test_packets_before_the_first_report_play_no_part():
    policy, trace = built(), faded(1500)
    trace["report"] = trace["snr_db"].where(trace.index >= 500)
    whole, cut = (
        harqopt.replay(policy, log, report_column="report", **TIMES) for log in (trace, trace[500:])
    )
    scores = ["ltat", "outage_1", "packets"]
    pd.testing.assert_frame_equal(whole[scores], cut[scores])
