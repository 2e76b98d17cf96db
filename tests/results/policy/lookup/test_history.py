"""The trailing mean and the hysteresis of a lookup."""

import numpy as np
import pandas as pd
import pytest

from harqopt import HarqoptWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*(span|too few)")


@pytest.fixture
def log():
    rng = np.random.default_rng(1)
    snr_db = 2 + 10 * np.log10(rng.exponential(size=600))
    snr_db[::37] = np.nan
    times = pd.Timestamp("2025-06-30") + pd.to_timedelta(np.arange(600) * 10, unit="ms")
    return pd.DataFrame({"time": times, "rnti": rng.choice(["a", "b"], 600), "snr_db": snr_db})


@pytest.mark.parametrize(
    ("window", "option"), [("500ms", {"window_s": 0.5}), (20, {"window_rows": 20})]
)
def test_each_terminal_has_its_own_mean_of_power(cli, tmp_path, files, single, log, window, option):
    power = 10 ** (log.dropna().set_index("time").snr_db / 10)
    rolling = power.groupby(log.dropna().rnti.to_numpy()).rolling(window, min_periods=1).mean()
    expected = 10 * np.log10(rolling.droplevel(0).reindex(log.time).to_numpy())
    found = single.lookup(log.snr_db, time_s=log.time, by=log.rnti, **option)
    np.testing.assert_allclose(found.snr_db_used, expected, atol=1e-9)
    assert found.rate_index.equals(single.lookup(expected).rate_index)

    log.to_csv(tmp_path / "log.csv", index=False)
    ((name, value),) = option.items()
    flags = (f"--{name.replace('_', '-')}", value, "-o", "out.csv")
    assert "Give --by 'rnti'" in cli("lookup", "single.json", "log.csv", *flags).err
    for source in ("log.csv", "out.csv"):
        assert "Warning" not in cli("lookup", "single.json", source, *flags, "--by", "rnti").err
        out = pd.read_csv(tmp_path / "out.csv", dtype={"rate_index": "Int64"})
        pd.testing.assert_frame_equal(out.iloc[:, 3:], found)


def test_rows_count_in_order_of_time(single, log):
    snr_db = log.set_index("time").snr_db
    with pytest.warns(HarqoptWarning, match="runs backwards"):
        backwards = single.lookup(snr_db[::-1], window_s=1, hysteresis_db=1)
    pd.testing.assert_frame_equal(
        backwards[::-1], single.lookup(snr_db, window_s=1, hysteresis_db=1)
    )
    found = single.lookup([3, 9, 3], time_s=[0, None, 1], window_s=5)
    assert found.rate_index.isna().tolist() == [False, True, False]
    assert found.snr_db_used[2] == 3


@pytest.mark.parametrize("hysteresis_db", [0.3, 2, 50])
def test_hysteresis_delays_only_steps_up(single, log, hysteresis_db):
    plain, late = (single.lookup(log.snr_db - lag).rate_index for lag in (0, hysteresis_db))
    last, expected = {}, plain.copy()
    for row in log.dropna().index:
        held = max(last.get(log.rnti[row], plain[row]), late[row])
        expected[row] = last[log.rnti[row]] = min(held, plain[row])
    found = single.lookup(log.snr_db, by=log.rnti, hysteresis_db=hysteresis_db)
    assert found.rate_index.equals(expected)
    assert (found.rate_index < plain).any()


def test_hysteresis_follows_a_table_that_falls_at_once(by_rho):
    snr_db = np.arange(150) / 10
    plain = by_rho.lookup(snr_db, rho=0.2).rate_index
    assert (plain.diff() < 0).any()
    assert (by_rho.lookup(snr_db, rho=0.2, hysteresis_db=1).rate_index <= plain).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window_s": 1}, "needs the time"),
        ({"window_s": 1, "window_rows": 2}, "not both"),
        ({"window_s": np.nan}, "above 0"),
        ({"window_rows": 2.5}, "count"),
        ({"hysteresis_db": -1}, "0 dB or more"),
        ({"by": [1, 2]}, "by needs"),
        ({"by": "rnti", "window_rows": 2}, "a value for each"),
        ({"by": [1], "window_rows": 2}, "1 values for 2"),
    ],
)
def test_bad_options_are_refused(single, options, message):
    with pytest.raises(InputError, match=message):
        single.lookup([1, 2], **options)


@pytest.mark.parametrize("snr_db", [[], [np.nan]])
def test_a_log_without_measurements_is_no_error(single, snr_db):
    found = single.lookup(snr_db, time_s=snr_db, by=snr_db, window_s=1, hysteresis_db=1)
    assert found.isna().all(axis=None)
