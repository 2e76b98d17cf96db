"""Spikes, dropouts and stuck values never decide a fit or a replay unnamed."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import gammainc, gammaincinv

import harqopt
from harqopt.analytics.traces.estimators.odd_samples import odd_runs
from harqopt.analytics.traces.jakes_trace import jakes_trace
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.scenarios.traces.trace import read_trace
from tests.optimizer.closed_loop.episodes import episode_under

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
COUNT = 8000
STATISTICS = ["snr_db", "m", "m_low", "m_high", "doppler_hz", "fit_window_s", "fit_tail_depth"]
CORRELATIONS = ["rho", "rho_low", "rho_high", "fit_safe_rho"]


def fading_db(doppler=0.02, m=1, count=COUNT, seed=0):
    gain = jakes_trace(count, doppler, max(m, 0.5), np.random.default_rng(seed))
    if m < 0.5:
        gain = gammaincinv(m, gammainc(0.5, gain / 2)) / m
    return (12 + 10 * np.log10(gain)).round(2)


def log(snr_db):
    return pd.DataFrame({"time_ms": 2.0 * np.arange(len(snr_db)), "snr_db": snr_db})


def spoilt(snr_db, start, length, value_db):
    snr_db = snr_db.copy()
    snr_db[start : start + length] = snr_db[start] if value_db is None else value_db
    return snr_db


def fitted(snr_db):
    return harqopt.fit(log(snr_db), rtt_ms=4).iloc[0]


def rows_text(start, length):
    return f"row {start} (" if length == 1 else f"rows {start} to {start + length - 1} ("


@pytest.fixture(scope="module")
def policy():
    return harqopt.build_policy(snr_db="0:20:5", rho=0.97, outage_target=0.02, rate_set="lte-cqi")


@pytest.fixture(scope="module")
def clean():
    """A trace that is near its mean wherever the tests spoil it, so that a dropout shows."""
    snr_db = fading_db(m=4)
    assert snr_db[[0, 3000, -1]].min() > 8
    return snr_db


@pytest.mark.parametrize("place", ["first", "middle", "last"])
@pytest.mark.parametrize(
    ("length", "value_db", "finding"),
    [
        (1, 22, "leaps"),
        (1, 40, "leaps"),
        (1, 250, "leaps"),
        (4, [35, 50, 31, 44], "leaps"),
        (1, -15, "drops"),
        (3, -55, "drops"),
        (12, 30, "leaps"),
        (20, None, "stuck"),
        (300, None, "stuck"),
        (300, 0, "stuck"),
    ],
)
def test_a_fit_resists_and_both_name_the_rows(policy, clean, place, length, value_db, finding):
    start = {"first": 0, "middle": 3000, "last": COUNT - length}[place]
    snr_db = spoilt(clean, start, length, value_db)
    found = fitted(snr_db)
    expected = fitted(spoilt(clean, start, length, np.nan))
    names = [*STATISTICS, *CORRELATIONS, "fit_shadowing_db", "fit_curves"]
    assert found[names].tolist() == expected[names].tolist()
    assert (found.status, found.fit_samples) == ("approximate", COUNT - length)
    replayed = harqopt.replay(policy, log(snr_db), rtt_ms=4).iloc[0]
    for message in (found.message, replayed.message):
        assert re.search(f"{finding}[^.]*{re.escape(rows_text(start, length))}", message)
        assert "empty the cells" in message.lower()
        assert "level steps" not in message


@pytest.mark.parametrize(("doppler", "m"), [(0.003, 2), (0.02, 0.5), (0.15, 1), (3.3, 1)])
@pytest.mark.parametrize("decimals", [0, 2])
def test_a_spike_moves_no_statistic_of_any_channel(doppler, m, decimals):
    snr_db = fading_db(doppler, m).round(decimals)
    expected, found = fitted(snr_db), fitted(spoilt(snr_db, 4000, 1, 40.37))
    # The columns are rounded: 1 - rho to two digits or more, and the shadowing to 0.1 dB.
    for names, shift in ((STATISTICS, 0), (CORRELATIONS, 1)):
        values = [shift - row[names].to_numpy(float) for row in (found, expected)]
        np.testing.assert_allclose(*values, rtol=0.04, atol=0)
    assert found.fit_shadowing_db == pytest.approx(expected.fit_shadowing_db, abs=0.11)
    assert "row 4000 (40.4 dB)" in found.message


@pytest.mark.parametrize("value_db", [-55, 25, 40, 79])
@pytest.mark.parametrize("count", [90, 30_000])
def test_one_sample_shortens_no_burst(policy, count, value_db):
    def burst(snr_db):
        return episode_under(ReplaySetup.of(policy, {"rtt_ms": 4}), log(snr_db)).burst

    snr_db = fading_db(count=count)
    assert 6 <= burst(snr_db) <= 14
    for start in (0, count // 3, count // 3 + 1):
        assert burst(spoilt(snr_db, start, 1, value_db)) == pytest.approx(burst(snr_db), rel=0.25)


def test_one_high_sample_confirms_no_target():
    link = {"snr_db": 12, "doppler_hz": 10, "rtt_ms": 4, "report_age_ms": 8, "rounds": 2}
    policy = harqopt.build_policy(
        report_snr_db="10:20:5", outage_target=1e-3, rate_set="lte-cqi", max_rate_index=2, **link
    )
    snr_db = fading_db(count=30_000)
    expected, found = (
        harqopt.replay(policy, log(x)) for x in (snr_db, spoilt(snr_db, 9000, 1, 40))
    )
    assert found["outage_high"][0] == pytest.approx(expected["outage_high"][0], rel=0.01, abs=0)
    assert any("too short to confirm" in note for note in found.attrs["notes"])


def test_one_sample_gets_no_smooth_trace_refused(policy):
    slow = log(spoilt(fading_db(0.01), 500, 1, 50)).assign(time_ms=8.0 * np.arange(COUNT))
    assert "nearest sample" in harqopt.replay(policy, slow, rtt_ms=4)["message"][0]


def test_a_spike_in_a_steady_snr_is_named_and_a_step_is_not(policy):
    steady_db = np.repeat([5.0, 15.0], 500)
    assert harqopt.replay(policy, log(steady_db), rtt_ms=4)["message"][0] == ""
    found = harqopt.replay(policy, log(spoilt(steady_db, 200, 1, 40)), rtt_ms=4)
    assert "row 200 (40 dB)" in found["message"][0]


@pytest.mark.parametrize("doppler", [0.02, 3.3])
@pytest.mark.parametrize("level_db", [-25, 40])
def test_the_edges_of_a_long_noisy_fault_are_named(doppler, level_db):
    noise_db = np.random.default_rng(0).normal(level_db, 2, 200)
    message = fitted(spoilt(fading_db(doppler, m=4), 3000, 200, noise_db)).message
    assert re.search(r"level steps[^.]* rows 2999 to 3000 \(.* rows 3199 to 3200 \(", message)


@pytest.mark.parametrize(
    ("snr_db", "value_db", "ruled"),
    [(fading_db(3.3, count=300), 25, "m"), (fading_db(m=2, count=3000).round(), 22, "rho")],
)
def test_a_sample_that_passes_for_fading_but_rules_a_fit_is_named(snr_db, value_db, ruled):
    row = int(snr_db.argmax())
    message = fitted(spoilt(snr_db, row, 1, value_db)).message
    assert re.search(rf"row {row} \({value_db} dB\) alone decides much of [^.]*{ruled}", message)
    assert "alone decides" not in fitted(snr_db).message


def test_common_dropouts_stay_in_a_fit(clean):
    found = fitted(np.where(np.arange(COUNT) % 200 == 50, -20, clean))
    assert found.fit_samples == COUNT
    assert "more places. That is too common to leave out" in found.message
    assert "optimistic in the tail" in found.message


@pytest.mark.parametrize("time_ms", [-1e18, 1e15, 777.0, 5998.0])
def test_a_stray_time_moves_no_fit_and_is_named(clean, time_ms):
    frame = log(clean)
    frame.loc[3000, "time_ms"] = time_ms
    found, expected = harqopt.fit(frame, rtt_ms=4), fitted(clean)
    names = STATISTICS[:-1] + CORRELATIONS
    assert found.iloc[0][names].tolist() == pytest.approx(expected[names].tolist(), rel=0.01)
    assert re.search(r"row 300[01]", " ".join(found.attrs["notes"]))


def test_rows_keep_their_names_through_sorting_and_groups(clean):
    frame = pd.concat([log(clean).assign(ue="a"), log(spoilt(clean, 70, 1, 40)).assign(ue="b")])
    frame.index = [f"r{number}" for number in range(len(frame))]
    found = harqopt.fit(frame.sample(frac=1, random_state=0), rtt_ms=4, by="ue").set_index("ue")
    assert f"row r{COUNT + 70} (40 dB)" in found.message["b"]
    assert "leaps" not in found.message["a"]


@pytest.mark.parametrize(
    ("snr_db", "warning"),
    [(fading_db().clip(4), "seems to clip"), (fading_db()[::4].repeat(4), "repeat the one before")],
)
def test_a_replay_warns_of_a_log_that_hides_fades(policy, snr_db, warning):
    assert warning in harqopt.replay(policy, log(snr_db), rtt_ms=4)["message"][0]
    assert harqopt.replay(policy, log(fading_db()), rtt_ms=4)["message"][0] == ""


def test_a_best_offset_that_one_loss_decides_says_so(policy):
    for count, is_said in ((100, True), (1000, False)):
        notes = harqopt.replay(policy, log(fading_db(count=count)), rtt_ms=4).attrs["notes"]
        assert ("decides the best offset" in " ".join(notes)) == is_said


@pytest.mark.parametrize("m", [0.3, 1, 4])
@pytest.mark.parametrize("doppler", [0.001, 0.02, 0.1, 3.3])
def test_sound_traces_raise_no_alarm(doppler, m):
    rng, count = np.random.default_rng(1), 40_000
    snr_db, every = fading_db(doppler, m, count), np.arange(count)
    at_random, in_bursts = np.sort(rng.choice(count, count // 8, False)), every[every % 200 < 15]
    logs = {
        "plain": (every, snr_db),
        "whole dB": (every, snr_db.round()),
        "jitter": (every, snr_db + rng.normal(0, 1, count)),
        "shadowing": (every, snr_db + 15 * np.sin(every * min(doppler, 0.1) / 10)),
        "clipped": (every, snr_db.clip(0, 15)),
        "held": (every, snr_db[::5].repeat(5)),
        "random times": (at_random, snr_db[at_random]),
        "bursts": (in_bursts, snr_db[in_bursts] + rng.normal(0, 10, 200)[in_bursts // 200]),
    }
    for name, (time_ms, values_db) in logs.items():
        trace = read_trace(pd.DataFrame({"time_ms": time_ms, "snr_db": values_db}))
        assert odd_runs(trace.time_s, trace.snr_db, trace.stretch_bounds) == [], name


def runs_of(snr_db):
    found = odd_runs(np.arange(len(snr_db), dtype=float), snr_db, np.array([0, len(snr_db)]))
    return [(run.kind.value, run.start) for run in found]


@pytest.mark.parametrize(("doppler", "span"), [(0.01, 100), (0.04, 25), (0.15, 25)])
def test_an_average_in_decibels_has_no_steps_but_true_ones(doppler, span):
    weight = 2 / (span + 1)
    snr_db = lfilter([weight], [1, weight - 1], fading_db(doppler, 0.5, 65_000))[1000:]
    assert runs_of(snr_db) == []
    assert runs_of(snr_db + 15 * (np.arange(len(snr_db)) >= 9000)) == [("step", 8999)]


@pytest.mark.parametrize("doppler", [0.15, 3.3])
@pytest.mark.parametrize("length", [12, 20, 31, 200])
def test_a_noisy_dropout_at_either_end_is_named(doppler, length):
    noise_db = np.random.default_rng(0).normal(-25, 2, length)
    snr_db = spoilt(fading_db(doppler, m=4), COUNT - length, length, noise_db)
    assert f"rows {COUNT - length - 1} to {COUNT - length} (" in fitted(snr_db).message
    assert runs_of(snr_db[::-1]) == [("step", length - 1)]
