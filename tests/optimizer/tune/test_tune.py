"""`tune` on simulated scenarios, covers and traces, as its users call it."""

import warnings
from contextlib import nullcontext
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt import HarqoptWarning, InputError
from harqopt.analytics.traces.jakes_trace import jakes_trace
from harqopt.optimizer.tune import episodes, job
from harqopt.optimizer.tune.measured import Measured
from harqopt.optimizer.tune.search import choose

LINK = {"rate_set": "lte-cqi", "rtt_ms": 4, "outage_target": 0.01}
FAST = {**LINK, "snr_db": 5, "doppler_hz": 100, "packets": 20_000}
FLAGS = ("--rate-set", "lte-cqi", "--rtt-ms", 4, "--outage-target", "1%", "--jobs", 1)


def tuned(source=None, **arguments) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=HarqoptWarning):
        return harqopt.tune(source, jobs=1, **arguments)


def trace_of(samples: int, seed: int, doppler: float = 0.4) -> pd.DataFrame:
    power = jakes_trace(samples, doppler, 1, np.random.default_rng(seed))
    return pd.DataFrame({"time_ms": 4 * np.arange(samples), "snr_db": 5 + 10 * np.log10(power)})


def replayed(rule, trace, row, **options) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=HarqoptWarning):
        setting = {"loop_target": row.loop_target, "loop_step_db": row.loop_step_db}
        table = harqopt.replay(rule, trace, **LINK, report_age_ms=4, **setting, **options)
    return table.set_index("rule")


@pytest.fixture(scope="module")
def thresholds() -> pd.DataFrame:
    return pd.DataFrame({"rate_index": range(1, 16), "min_report_snr_db": np.arange(-6.0, 24, 2)})


def test_the_tuned_loop_beats_the_default_by_retransmitting_and_keeps_a_margin():
    row = tuned(**FAST).iloc[0]
    assert row.verdict == "met" and row.meets_limits
    assert 0.5 * 0.01 < row.outage < row.outage_high <= 0.01
    assert row.ltat > 1.3 * row.default_ltat and row.default_outage < row.outage
    assert row.outage_1 == pytest.approx(row.loop_target, rel=0.05)
    assert row.default_outage_1 == pytest.approx(0.1, rel=0.05)
    assert row.mean_rounds > row.default_mean_rounds


def test_the_result_rests_on_packets_that_the_search_did_not_see(monkeypatch):
    seen = []
    simulate = episodes.simulated_episode

    def watched(*arguments, **options):
        episode, notes = simulate(*arguments, **options)
        seen.append(episode.snr_db)
        return episode, notes

    monkeypatch.setattr(episodes, "simulated_episode", watched)
    monkeypatch.setattr(episodes, "_MAX_EPISODE_PACKETS", 4000)
    assert tuned(**FAST).packets[0] == 20_000
    # A short episode tries the scenario. Then the search has one, and the last pass five.
    correlation = np.corrcoef(seen[1:])
    assert np.abs(correlation - np.eye(6)).max() < 0.1


@pytest.mark.parametrize(
    ("limit", "column", "most"),
    [("first_outage_target", "outage_1", 0.05), ("max_mean_rounds", "mean_rounds", 1.2)],
)
def test_other_limits_bind(limit, column, most):
    row = tuned(**FAST, **{limit: most}).iloc[0]
    floor = 1 if column == "mean_rounds" else 0
    assert row.verdict == "met"
    assert 0.8 * (most - floor) < row[column] - floor <= most - floor


def test_a_single_round_gets_a_target_below_its_limit():
    row = tuned(**FAST | {"snr_db": 30, "doppler_hz": 2, "rounds": 1, "packets": 50_000}).iloc[0]
    assert row.verdict == "met" and row.default_verdict == "broken"
    assert 0.001 < row.loop_target < 0.01


def test_a_cover_keeps_the_limits_in_its_worst_scenario_and_averages_the_throughput():
    alone = tuned(**FAST | {"snr_db": [2, 8]})
    covered = tuned(**FAST | {"snr_db": [2, 8]}, cover="snr_db")
    assert covered.cover.tolist() == ["snr_db = 2,8"]
    row = covered.iloc[0]
    assert alone.loop_target[0] < alone.loop_target[1]
    assert row.loop_target == pytest.approx(alone.loop_target[0], rel=0.15)
    assert row.default_ltat == pytest.approx(alone.default_ltat.mean())
    assert row.default_mean_rounds == alone.default_mean_rounds.max()
    assert row.default_mean_rounds > alone.default_mean_rounds.min()
    assert row.verdict == "met" and row.outage > 0.005


def test_a_site_list_keeps_its_rows_and_its_own_columns():
    sites = pd.DataFrame(
        {"site": ["a", "b", "c"], "snr_db": [5, 2, 5], "shadowing_db": [0, 3, 0], "verdict": "?"}
    )
    table = tuned(sites, **LINK, doppler_hz=100, packets=20_000)
    assert table.site.tolist() == ["a", "b", "c"] and set(table.verdict_input) == {"?"}
    assert "report_snr_db" not in table and "report_age_ms" not in table
    assert table.ltat[0] == table.ltat[2] == tuned(**FAST).ltat[0] > table.ltat[1]
    again = tuned(table[:1], **LINK, packets=10_000)
    assert sorted(again.columns) == sorted(table.columns)


def test_conditions_reach_the_simulation_of_a_channel_without_fading():
    steady = {**LINK, "snr_db": 12, "fading": "none", "packets": 10_000}
    table = tuned(**steady, report_noise_db=[0, 4])
    assert table.default_ltat[1] < 0.8 * table.default_ltat[0]
    assert not any("no effect" in note for note in table.attrs["notes"])


def test_a_wideband_link_under_a_real_modem_counts_its_layers_and_megabits():
    band = {"fading": "tdla30", "prbs": 4, "scs_khz": 30, "rx_antennas": 2, "layers": 2}
    arguments = {
        **FAST,
        "rate_set": "nr-cqi-64qam",
        "max_rate_index": 4,
        "outage_target": 0.05,
        "rounds": 2,
    }
    row = tuned(**arguments | {"packets": 10_000}, modem="nr", **band).iloc[0]
    # The highest allowed rate is 0.6016, on each layer.
    assert 0.61 < row.ltat <= 2 * 0.6016
    assert row.throughput_mbps == pytest.approx(row.ltat * 4 * 144 * 2e-3, rel=0.2)


def test_srsran_gets_only_settings_that_it_accepts():
    table = tuned(**FAST | {"m": [16, 4]}, outer_loop="srsran")
    assert (table.default_loop_target == 0.01).all() and (table.loop_bound_db == 5).all()
    assert table.loop_target.max() == 0.499 and "highest" in table.message[1]
    row = table.iloc[1]
    failed = (row.mean_rounds - 1 + row.outage) / row.mean_rounds
    assert f"Here {failed:.1%} of all rounds fail" in row.message
    assert any(note.startswith("Warning") and "own loop" in note for note in table.attrs["notes"])
    assert (table.loop_rise_db <= np.minimum(1, 5.28 * table.loop_target)).all()


def test_a_low_target_needs_no_warning_on_srsrans_later_rounds():
    slow = FAST | {"snr_db": 15, "doppler_hz": 5, "packets": 10_000}
    row = tuned(**slow, outer_loop="srsran", first_outage_target=0.1).iloc[0]
    assert row.loop_target < 0.15 and "own loop" not in row.message


def test_a_target_that_no_rule_keeps_is_said_with_the_least_loss():
    table = tuned(**FAST | {"snr_db": -2, "doppler_hz": 5})
    row = table.iloc[0]
    assert f"least loss is {row.least_outage:.3g}" in row.message
    assert any(note.startswith("Warning: No rule that always") for note in table.attrs["notes"])
    assert row.verdict == "broken" and not row.meets_limits
    assert 0.01 < row.least_outage <= row.outage < 1.2 * row.least_outage


@pytest.mark.parametrize(
    ("low", "excess", "high"),
    [
        # The second setting is nearly as safe at its upper limit, but is shown to break a limit.
        ([0.99, 1.02], [1.001, 1.03], [1.01, 1.04]),
        # Few packets bound neither setting, but the second lost too many of them.
        ([0, 0.1], [0, 3], [100, 100]),
    ],
)
def test_more_throughput_does_not_excuse_a_worse_verdict(low, excess, high):
    columns = {field.name: [1, 2] for field in fields(Measured)}
    columns |= {"excess_low": low, "excess": excess, "excess_high": high}
    measured = Measured(**{name: np.array(pair, float) for name, pair in columns.items()})
    limits = {"outage_target": 2}
    assert choose(measured, limits, default=None) == choose(measured, limits, default=1) == 0


@pytest.mark.parametrize("first_limit", [0.6, 0.1])
def test_a_loss_out_of_reach_does_not_excuse_the_first_bler(first_limit):
    edge = FAST | {"snr_db": -5, "doppler_hz": 5, "outage_target": 1e-4, "packets": 10_000}
    row = tuned(**edge, first_outage_target=first_limit).iloc[0]
    assert row.verdict == "broken" and "least loss" in row.message
    # Even the lowest MCS fails about 30% of its first rounds.
    assert row.outage_1 <= 0.6
    assert (f"outage_1 = {row.outage_1:.3g} against" in row.message) == (first_limit == 0.1)


def test_each_covered_gap_has_its_own_saved_thresholds(tmp_path):
    covered = {"snr_gap_db": [0, 4], "snr_db": [8, 12], "packets": 10_000}
    tuned(**FAST | covered, cover="snr_gap_db,snr_db", save_thresholds=tmp_path / "t.csv")
    saved = pd.read_csv(tmp_path / "t.csv")
    assert list(saved) == ["snr_gap_db", "rate_index", "min_report_snr_db"]
    by_gap = saved.pivot(index="rate_index", columns="snr_gap_db", values="min_report_snr_db")
    np.testing.assert_allclose(by_gap[4] - by_gap[0], 4, atol=1e-4)


def test_each_covered_scenario_plays_the_thresholds_under_its_own_cap(thresholds):
    caps = FAST | {"snr_db": 20, "max_rate_index": [3, 15], "packets": 10_000}
    alone = tuned(**caps, thresholds=thresholds)
    covered = tuned(**caps, thresholds=thresholds, cover="max_rate_index")
    assert covered.default_ltat[0] == pytest.approx(alone.default_ltat.mean())


def test_a_site_list_may_mix_rho_and_a_doppler_shift():
    sites = pd.DataFrame({"snr_db": 5, "rho": [0.5, None], "doppler_hz": [None, 100]})
    table = tuned(sites, **LINK, packets=10_000)
    assert not any("no effect" in note for note in table.attrs["notes"])
    for row, motion in enumerate([{"rho": 0.5}, {"doppler_hz": 100}]):
        assert table.ltat[row] == tuned(**LINK, snr_db=5, packets=10_000, **motion).ltat[0]
    both = harqopt.optimize(sites, **LINK)
    assert both.ltat[1] == harqopt.optimize(snr_db=5, doppler_hz=100, **LINK).ltat[0]


def test_a_wider_bound_is_advised_only_where_the_mcs_could_follow():
    table = tuned(**FAST | {"snr_db": [-30, 5, 60], "packets": 10_000}, loop_bound_db=1)
    assert (table.offset_db.abs() > 0.9).all()
    assert ["wider --loop-bound-db" in text for text in table.message] == [False, True, False]


def test_the_progress_of_a_wideband_run_follows_the_packets_simulated(cli, monkeypatch):
    shares, after_episodes = [0.0], []
    simulate = episodes.simulated_episode

    def watched(*arguments, **options):
        simulated = simulate(*arguments, **options)
        after_episodes.append(shares[-1])
        return simulated

    def report(done, total):
        shares.append(done / total)

    monkeypatch.setattr(episodes, "simulated_episode", watched)
    bar = nullcontext(report)
    monkeypatch.setattr(
        import_module("harqopt.cli.commands.tune"), "progress", lambda *_, **__: bar
    )
    band = ("--fading", "tdla30", "--prbs", 1, "--scs-khz", 30, "--max-rate-index", 2)
    outcome = cli("tune", *FLAGS, *band, "--snr-db", 5, "--doppler-hz", 100, "--packets", 1e4)
    assert outcome.status == 0 and shares == sorted(shares) and shares[-1] == 1
    # A short episode tries the scenario. Then the search has a sixth of all the packets.
    assert after_episodes == pytest.approx([0, 1 / 6, 1], abs=0.06)


def test_a_short_trace_does_not_resolve_a_low_target():
    with pytest.warns(HarqoptWarning) as caught:
        row = harqopt.tune(trace=trace_of(3000, 0), **LINK | {"outage_target": 1e-4}).iloc[0]
    assert any(
        "Not resolved" in str(w.message) and "longer trace" in str(w.message) for w in caught
    )
    assert (row.verdict, row.meets_limits, row.outage) == ("not resolved", False, 0)


def test_a_short_trace_warns_of_what_its_margin_costs():
    with pytest.warns(HarqoptWarning) as caught:
        assert harqopt.tune(trace=trace_of(3000, 0), **LINK).verdict[0] == "met"
    texts = " ".join(str(warning.message) for warning in caught)
    assert "more throughput seems to keep the limits" in texts and "known only to" in texts


def test_replay_reproduces_a_tuned_setting(thresholds):
    trace = trace_of(20_000, 1)
    row = tuned(trace=trace, **LINK).iloc[0]
    loop = replayed(thresholds, trace, row).loc["outer-loop"]
    assert (loop.ltat, loop.outage) == pytest.approx((row.ltat, row.outage), rel=1e-9, abs=0)

    row = tuned(trace=trace, thresholds=thresholds, **LINK).iloc[0]
    loop = replayed(thresholds, trace, row, with_loop=True).loc["policy+loop"]
    assert (loop.ltat, loop.outage) == pytest.approx((row.ltat, row.outage), rel=1e-9, abs=0)


def test_shaped_thresholds_gain_and_are_read_by_the_other_commands(tmp_path):
    trace, path = trace_of(20_000, 2), tmp_path / "shaped.csv"
    plain = tuned(trace=trace, **LINK).iloc[0]
    row = tuned(trace=trace, **LINK, shape=True, save_thresholds=path).iloc[0]
    assert row.verdict == "met" and row.ltat > 1.1 * plain.ltat
    assert row.default_ltat == plain.default_ltat and abs(row.offset_db) < 3
    assert "can hardly follow another mean" in row.message

    loop = replayed(path, trace, row, with_loop=True).loc["policy+loop"]
    assert (loop.ltat, loop.outage) == pytest.approx((row.ltat, row.outage), rel=1e-9, abs=0)
    fresh = replayed(path, trace_of(100_000, 3), row, with_loop=True).loc["policy+loop"]
    assert fresh.outage < 0.011 and fresh.ltat == pytest.approx(row.ltat, rel=0.03)
    with warnings.catch_warnings(action="ignore", category=HarqoptWarning):
        assessed = harqopt.assess(path, **LINK, snr_db=5, doppler_hz=100, report_age_ms=4, rounds=1)
    assert assessed.rate_index.tolist() == pd.read_csv(path).rate_index.tolist()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rate_set": None}, "needs --rate-set"),
        ({"cover": "m"}, "no values of m"),
        ({"packets": 10}, "--packets: '10' is not"),
        ({"seed": -1}, "--seed"),
        ({"outer_loop": "oai"}, "sionna or srsran"),
        ({"fading": "constant-rho"}, "a loop plays a speed .* give --rho in place"),
        ({"relay": True}, "relay"),
        ({"doppler_hz": None, "rho": 0.5, "rtt_ms": None}, "rtt_ms: a loop needs"),
        ({"trace": "t.csv", "cover": "snr_db"}, "Drop one"),
        ({"trace": "t.csv", "shadowing_db": 3}, "shadowing_db: a trace has its own"),
        ({"trace": "t.csv", "save_thresholds": "t.csv"}, "also the trace"),
    ],
)
def test_bad_input_is_refused_before_any_work(changes, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text("time_ms,snr_db\n0,1\n")
    arguments = {name: value for name, value in (FAST | changes).items() if value is not None}
    with pytest.raises(InputError, match=message):
        harqopt.tune(**arguments)


def test_the_command_shows_the_default_below_the_tuned_setting(cli):
    trace_of(10_000, 4).to_csv("trace.csv", index=False)
    Path("cell.toml").write_text('[scenario]\nsnr_db = [5, 10]\nrounds = 3\nrate_set = "lte-cqi"\n')
    outcome = cli("tune", "cell.toml", "--trace", "trace.csv", *FLAGS[2:], "--loop-target", "20%")
    assert outcome.status == 0 and "takes the place of snr_db" in outcome.err
    assert "rounds = 3" in outcome.out
    best, default = (line.split() for line in outcome.out.splitlines()[-2:])
    assert (best[0], default[:3]) == ("tuned", ["default", "0.2", "1"])
    assert float(best[3]) > float(default[3])


def test_a_stopped_run_resumes_with_the_same_result(cli, monkeypatch):
    command = ("tune", *FLAGS, "--snr-db", "8,15", "--doppler-hz", 100, "--packets", 1e4)
    assert cli(*command, "-o", "whole.csv").status == 0
    measure, calls = job.measure, []

    def stopping(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return measure(*arguments)

    monkeypatch.setattr(job, "measure", stopping)
    assert cli(*command, "-o", "out.csv").status == 130
    assert "another sweep" in cli(*command, "--seed", 1, "-o", "out.csv").err
    assert "reused 3 of 4 tasks" in cli(*command, "-o", "out.csv").err
    assert len(calls) == 5 and not Path("out.csv.parts").exists()
    assert Path("out.csv").read_text() == Path("whole.csv").read_text()


def test_worker_processes_change_no_result():
    arguments = FAST | {"snr_db": [8, 15], "packets": 10_000}
    with warnings.catch_warnings(action="ignore", category=HarqoptWarning):
        pd.testing.assert_frame_equal(harqopt.tune(**arguments, jobs=2), tuned(**arguments))


def test_the_links_of_a_trace_are_tuned_apart_or_covered():
    links = {70: trace_of(6000, 0), 71: trace_of(6000, 1, doppler=0.02), 72: trace_of(3, 2)}
    log = pd.concat(link.assign(rnti=rnti) for rnti, link in links.items()).sort_values("time_ms")
    with pytest.warns(HarqoptWarning) as caught:
        apart = harqopt.tune(trace=log, by="rnti", jobs=1, **LINK).set_index("rnti")
    assert any("Left out 1 link of 3" in str(warning.message) for warning in caught)
    assert sorted(apart.index) == [70, 71]
    alone = tuned(trace=links[71], **LINK).iloc[0]
    assert (apart.ltat[71], apart.loop_target[71]) == (alone.ltat, alone.loop_target)

    (covered,) = tuned(trace=log, by="rnti", cover="RNTI", **LINK).itertuples()
    assert covered.default_outage == apart.default_outage.max()
    assert covered.default_ltat == pytest.approx(apart.default_ltat.mean())
    for options in ({"shape": True}, {"cover": "snr_db"}):
        with pytest.raises(InputError, match="give --cover 'rnti'"):
            tuned(trace=log, by="rnti", **LINK, **options)
