"""`fit`, from Python and as a command."""

import contextlib
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import j0

import harqopt
from harqopt.analytics.traces.jakes_trace import jakes_trace
from harqopt.optimizer.fit.api import fit_table
from harqopt.results.fit_curves import FitCurves
from harqopt.scenarios import read_table
from harqopt.scenarios.result_tables import FIT, identify
from harqopt.scenarios.traces.trace import read_trace

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
COUNT = 20_000


def log(gain, step_ms=1.0):
    return pd.DataFrame({"time_ms": np.arange(len(gain)) * step_ms, "snr_db": 10 * np.log10(gain)})


def fading(doppler=0.03, m=1, count=COUNT):
    return 10 * jakes_trace(count, doppler, m, np.random.default_rng(1))


def noise_db(deviation):
    return 10 ** (np.random.default_rng(2).normal(0, deviation, COUNT) / 10)


def row(frame, rtt_ms=4, **options):
    return harqopt.fit(frame, rtt_ms=rtt_ms, **options).iloc[0]


@pytest.mark.parametrize("rtt_ms", [0.5, 1, 2.5, 8, 40])
def test_rho_is_that_of_the_round_trip_on_or_off_the_grid(rtt_ms):
    found, rho = row(log(fading(m=2, count=65_000)), rtt_ms), j0(2 * np.pi * 0.03 * rtt_ms) ** 2
    assert 1 - found.rho == pytest.approx(1 - rho, rel=0.06)
    assert found.rho_low <= found.rho <= min(found.rho_high, found.fit_safe_rho)
    assert (found.snr_db, found.m, found.doppler_hz) == pytest.approx((10, 2, 30), rel=0.05)
    assert ("carried" in found.message) == (rtt_ms < 1)


@pytest.mark.parametrize("doppler", [0.22, 0.24, 0.25, 0.27, 0.6])
def test_m_holds_where_the_doppler_shift_slips_out_of_sight(doppler):
    assert row(log(fading(doppler, count=65_000))).m == pytest.approx(1, abs=0.03)


def test_quick_shadowing_shortens_the_window_and_is_not_taken_for_fading():
    kept = np.exp(-1 / 5000)  # 4 dB that decorrelate in 50 wavelengths
    steps = np.random.default_rng(3).normal(0, 4 * np.sqrt(1 - kept**2), 65_000)
    found = row(log(fading(0.01, 4, 65_000) * 10 ** (lfilter([1], [1, -kept], steps) / 10)))
    assert found.fit_window_s < 1.2
    assert found.doppler_hz == pytest.approx(10, rel=0.15)
    assert 3.2 < found.m < 4.2


def test_independent_samples_give_rho_but_no_doppler_shift():
    table = harqopt.fit(log(np.random.default_rng(0).gamma(0.7, 1000, COUNT)), rtt_ms=4)
    assert (table.m[0], table.rho[0]) == pytest.approx((0.7, 0), abs=0.03)
    assert (table.status[0], np.isnan(table.doppler_hz[0])) == ("ok", True)
    assert "window of 2 s" in " ".join(table.attrs["notes"])
    assert table.fit_tail_depth[0] == 20 / COUNT


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (log(fading(0.01), step_ms=1000), "too slow"),
        (log(fading(1.3), step_ms=10), "too slow"),
        (log(fading(count=60)), "too short"),
        (log(fading(1e-4)), "too short"),
        (log(fading(1e-4) * noise_db(1)), "too short"),
        (log(np.ones(500)), "too smooth"),
        (log(noise_db(0.3)), "too smooth"),
        (log(np.convolve(fading(), np.ones(200), "valid")), "too smooth"),
        (log(noise_db(12)), "varies more than fading"),
        (log(fading(0.01)).query("time_ms % 200 < 30"), "stretches"),
    ],
)
def test_a_trace_that_cannot_show_the_fading_gets_no_rho(frame, reason):
    with pytest.warns(harqopt.HarqoptWarning, match=reason):
        found = row(frame)
    assert found.status == "failed"
    assert found[["rho", "rho_low", "rho_high"]].isna().all()
    with pytest.raises(harqopt.InputError):
        harqopt.optimize(found.to_frame().T, outage_target=0.01)


@pytest.mark.parametrize(
    ("gain", "options", "warning"),
    [
        (fading(), {"window_s": 0.03}, "spans only"),
        (fading(m=3) * np.where(np.arange(COUNT) % 97, 1, 0.01), {}, "optimistic in the tail"),
        (fading(0.05), {}, "later rounds"),
        (fading(0.003) * noise_db(1), {}, "jitter"),
        (fading() * 10 ** np.sin(np.arange(COUNT) / 3000), {}, "local mean moves"),
        (np.minimum(fading(), 20), {}, "clip"),
        (fading()[::5].repeat(5), {}, "repeat the one before"),
        (np.r_[fading(), fading(1e-4, count=6000)], {}, "terminal stops"),
        (np.convolve(fading(), np.ones(35), "valid"), {}, "looks averaged"),
    ],
)
def test_a_doubtful_fit_says_why(gain, options, warning):
    with pytest.warns(harqopt.HarqoptWarning, match=warning):
        found = row(log(gain), **options)
    assert found.status == "approximate"
    assert warning in found.message
    assert warning not in row(log(fading(m=3))).message


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([-60, -3, 0, 0.5, 1, 80]), min_size=1, max_size=40),
    st.lists(st.sampled_from([0, 1e-3, 1, 1, 7, 1e4]), min_size=1, max_size=12),
    st.sampled_from([1, 9, 60]),
    st.sampled_from([1e-3, 4, 1e4]),
    st.sampled_from([None, 1e-9, 0.05, 1e9]),
)
def test_any_trace_gets_valid_values_or_a_reason(levels, steps, held, rtt_ms, window_s):
    times, snr_db = np.resize(steps, 600).cumsum(), np.resize(np.repeat(levels, held), 600)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        found = row(pd.DataFrame({"time_ms": times, "snr_db": snr_db}), rtt_ms, window_s=window_s)
    if found.status == "failed":
        assert found.message
    else:
        assert 0 <= found.rho_low <= found.rho <= found.rho_high <= 1
        assert 0.3 <= found.m <= 50


def test_each_group_gets_a_row_and_one_failure_spoils_no_other(cli):
    parts = {"near": log(fading(m=2) * 10), "far": log(fading()), "off": log(np.full(9, np.nan))}
    pd.concat(parts, names=["ue"]).reset_index(level=0).to_csv("log.csv", index=False)
    done = cli("fit", "log.csv", "--rtt-ms", "4ms", "--by", "ue", "-o", "fit.csv")
    table = pd.read_csv("fit.csv", index_col="ue")
    assert (done.status, "ue off: No row" in done.err) == (1, True)
    assert table.snr_db.round().tolist()[:2] == [20, 10]
    assert table.m.round().tolist()[:2] == [2, 1]
    assert "fit_window_s" in cli("fit", "log.csv", "--rtt-ms", 4, "--by", "ue").out


@pytest.mark.parametrize("name", ["fit.csv", "fit.xlsx", "fit.json", "fit.parquet"])
def test_the_result_is_an_input_and_holds_its_curves(cli, name):
    log(fading()).to_csv("log.csv", index=False)
    assert cli("fit", "log.csv", "--rtt-ms", 4, "-o", name).status == 0
    assert cli("optimize", name, "--outage-target", 0.01).status == 0
    policy = ("--snr-db", "8:10:1", "--rate-set", "lte-cqi", "--outage-target", 0.01)
    assert cli("policy", name, *policy).status == 0
    table = read_table(name)
    curves = FitCurves.from_text(table.cells["fit_curves"][0].as_py(), name)
    assert identify(table.headers) is FIT
    assert curves.tail[:6, 1] == pytest.approx(curves.tail[:6, 2], rel=0.15)
    assert curves.correlation[:9, 1] == pytest.approx(curves.correlation[:9, 2], abs=0.03)


def test_the_example_says_what_it_is_and_is_what_it_says(cli):
    Path("trace.csv").write_text(text := cli("example", "trace").out)
    assert text.startswith("# Simulated")
    found = row("trace.csv")
    assert (found.snr_db, found.m, found.doppler_hz) == pytest.approx((12, 1, 9.73), rel=0.05)


def test_the_upper_limit_of_rho_allows_for_a_receivers_jitter():
    found = row(log(fading(0.003) * noise_db(1)))
    assert found.rho < 0.93
    assert found.rho_high > j0(2 * np.pi * 0.003 * 4) ** 2 - 0.01


def test_a_stretch_that_is_too_short_is_left_out_and_named():
    frame = log(fading(count=3000))
    stray = pd.DataFrame({"time_ms": 9000.0 + np.arange(5), "snr_db": [40, 41, 39, 42, 38]})
    found = harqopt.fit(pd.concat([frame, stray], ignore_index=True), rtt_ms=4)
    names = ["snr_db", "m", "rho", "fit_samples"]
    assert found.iloc[0][names].tolist() == row(frame)[names].tolist()
    assert "5 samples in stretches too short to use, from row 3000" in found.attrs["notes"][0]


def test_a_doubt_about_the_table_reaches_the_row():
    found = row(pd.concat([log(np.random.default_rng(0).gamma(1, 10, 3000))] * 2))
    assert (found.status, "repeat an earlier time" in found.message) == ("approximate", True)


def test_a_known_trace_keeps_its_stored_fit():
    shadowing = 10 ** (0.3 * np.sin(np.arange(COUNT) / 3000))
    found = row(log(fading(0.02, m=2) * shadowing).round())
    stored = {"snr_db": 10.43, "m": 2.07, "m_low": 1.889, "m_high": 2.268, "doppler_hz": 19.5}
    stored |= {"rho": 0.883, "rho_low": 0.872, "rho_high": 0.894, "fit_safe_rho": 0.9914}
    stored |= {"fit_window_s": 1.3, "fit_shadowing_db": 2.1, "fit_tail_depth": 0.0027}
    assert found[list(stored)].to_dict() == pytest.approx(stored, rel=2e-3, abs=0)


def test_python_and_the_command_give_the_same_fit(cli):
    parts = {"a": log(fading(count=3000)), "b": log(fading(0.05, 2, 3000) * noise_db(0.5)[:3000])}
    frame = pd.concat(parts, names=["ue"]).reset_index(level=0)
    frame.columns = ["ue", "tick", "level"]
    frame.iloc[700, 2] = 45
    frame.to_csv("log.csv", index=False)
    options = {"rtt_ms": 6, "window_s": 0.9, "by": "ue", "snr_column": "level"}
    options |= {"time_column": "tick", "time_unit": "ms"}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    done = cli("fit", "log.csv", *flags, "-o", "fit.parquet")
    found = harqopt.fit("log.csv", **options)
    pd.testing.assert_frame_equal(pd.read_parquet("fit.parquet"), found)
    assert (found.rtt_ms[0], found.fit_window_s[0]) == (6, 0.9)
    assert "row 702 (45 dB)" in done.err
    assert all(note in done.err for note in found.attrs["notes"])


def test_the_progress_moves_through_the_groups_and_within_each(cli, monkeypatch):
    frame = log(fading(count=4000)).assign(ue=np.arange(4000) // 1000)
    heard = []
    fit_table(read_trace(frame, by="ue"), 4, None, lambda *report: heard.append(report))
    assert (heard == sorted(heard), heard[-1]) == (True, (400, 400))
    assert np.diff([0] + [done for done, _ in heard]).max() < 100

    shown, read = [], []
    bars = {
        "Reading": contextlib.nullcontext(lambda done, total: read.append(done / total)),
        "Fitting": contextlib.nullcontext(lambda *report: shown.append(report)),
    }
    monkeypatch.setattr(
        sys.modules["harqopt.cli.commands.fit"], "progress", lambda name, **_: bars[name]
    )
    frame.to_csv("log.csv", index=False)
    cli("fit", "log.csv", "--rtt-ms", 4, "--by", "ue")
    assert (read[0], read[-1], shown) == (0, 1, heard)


def test_of_many_doubtful_groups_the_first_are_told_and_the_rest_counted():
    frame = log(fading(count=400)).assign(ue=np.arange(400) // 50, speed_kmh=3)
    fitted = fit_table(read_trace(frame, by="ue"), 4, None)
    warnings = [note.text for note in fitted.notes if note.warns]
    assert (len(warnings), fitted.passed) == (6, False)
    assert "3 more groups" in warnings[-1]
    assert "and not speed_kmh" in fitted.notes[0].text


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("--rtt-ms", 0), "--rtt-ms: 0 is outside"),
        (("--rtt-ms", 4, "--window-s", "nan"), "--window-s"),
        (("--rtt-ms", 4, "--by", "site"), "no column 'site'"),
        (("--rtt-ms", 4, "--by", "snr_db"), "of its own"),
        (("--rtt-ms", 4, "-o", "log.csv"), "would be lost"),
    ],
)
def test_bad_options_are_refused(cli, arguments, complaint):
    log(fading(count=200)).to_csv("log.csv", index=False)
    done = cli("fit", "log.csv", *arguments)
    assert (done.status, complaint in done.err) == (2, True)
