"""The commands on logs with several links, pauses, restarts and other scales."""

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.scenarios.tables import reader
from harqopt.scenarios.tables.formats import lines
from harqopt.scenarios.traces import long_logs
from harqopt.scenarios.traces.trace import read_trace

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
ROWS = np.arange(2000)
LINK = {"rtt_ms": 4, "rate_set": "lte-cqi", "outage_target": 0.1}


@pytest.fixture(scope="module")
def policy():
    return harqopt.build_policy(snr_db=[0, 20], rho=0, outage_target=0.1, rate_set="lte-cqi")


def test_each_link_is_replayed_as_if_alone(policy):
    log = pd.DataFrame({"time_ms": ROWS, "ue": ROWS % 2, "snr_db": 5.0 + 10 * (ROWS % 2)})
    log.loc[0, "ue"] = 7
    joined = harqopt.replay(policy, log, rtt_ms=4, by="ue")
    assert joined.ue.tolist() == [1, 1, 1, 0, 0, 0]
    alone = harqopt.replay(policy, log[log.ue == 0], rtt_ms=4)
    assert joined.ltat[3:].tolist() == alone.ltat.tolist()
    assert "Left out 1 link of 3" in joined.attrs["notes"][-1]


@pytest.mark.parametrize("period_ms", [1000, 5000])
def test_a_pause_costs_only_the_packets_that_meet_it(policy, period_ms):
    time_ms = np.arange(2 * period_ms)
    time_ms = time_ms[(time_ms % period_ms < 60) | (time_ms % 40 == 0)]
    snr_db = np.random.default_rng(0).normal(10, 3, len(time_ms))
    log = pd.DataFrame({"time_ms": time_ms, "snr_db": snr_db})
    # Of a burst's 60 samples, 8 lack a report and 24 their later rounds.
    assert harqopt.replay(policy, log, rtt_ms=8).packets[0] == 2 * 28


def test_a_mean_starts_anew_with_the_clock(policy):
    snr_db = np.where(ROWS < 1000, 5.0, 15.0)
    found = policy.lookup(snr_db, time_s=ROWS % 1000 / 1e3, window_s=0.1)
    assert found.snr_db_used.to_numpy() == pytest.approx(snr_db)


def test_a_lookup_combines_links_and_takes_a_scale_and_a_step(cli, policy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    policy.save("p.json")
    log = pd.DataFrame({"cell": ROWS % 2, "rnti": ROWS % 3, "SNR": 1.5 + ROWS % 6})
    log.to_csv("log.csv", index=False)
    command = (
        "lookup p.json log.csv --window-s 1 --step-ms 1 --snr-unit linear -o out.csv --by cell"
    )
    command += " --snr-column SNR"
    assert "--by 'rnti'" in cli(*command.split()).err
    assert "Warning" not in cli(*command.split(), "--by", "rnti").err
    used_db = pd.read_csv("out.csv").snr_db_used.to_numpy()
    assert used_db == pytest.approx(10 * np.log10(log.SNR), abs=1e-3)
    by_frame = policy.lookup(used_db, window_rows=50, by=log[["cell", "rnti"]])
    assert by_frame.snr_db_used.to_numpy() == pytest.approx(used_db, abs=1e-3)


@pytest.mark.parametrize("snr_header", ["snr_db", "sinr", "PUSCH SINR (dB)"])
@pytest.mark.parametrize(("suffix", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_a_long_log_gives_what_a_short_one_does(
    cli, policy, tmp_path, monkeypatch, suffix, read, snr_header
):
    monkeypatch.chdir(tmp_path)
    policy.save("p.json")
    rows = np.arange(6000)
    snr_db = np.random.default_rng(0).normal(10, 3, len(rows)).round(1)
    stamps = pd.Timestamp("2025-03-14") + pd.to_timedelta(rows, "ms")
    log = pd.DataFrame({"time": stamps, "rnti": rows % 2, snr_header: snr_db, "rate": "x" * 20})
    log.assign(remark="none").to_csv("log.csv", index=False)
    with (tmp_path / "log.csv").open("a") as file:
        file.write("2025-03-14 00:00:06.000,0,n/a,x,none\n")
    command = f"lookup p.json log.csv --window-s 1 --by rnti -o out.{suffix}".split()
    whole = cli(*command), read(f"out.{suffix}")
    trace = read_trace("log.csv", by="rnti")

    narrowed = []
    join = long_logs._joined
    monkeypatch.setattr(long_logs, "_joined", lambda parts: narrowed.append(1) or join(parts))
    monkeypatch.setattr(reader, "_BLOCK_BYTES", 2**15)
    monkeypatch.setattr(lines, "_RUN_CHARACTERS", 2**16)
    assert cli(*command) == whole[0]
    assert narrowed
    pd.testing.assert_frame_equal(read(f"out.{suffix}"), whole[1])
    in_blocks = read_trace("log.csv", by="rnti")
    for name in ("time_s", "snr_db", "rows", "labels", "notes"):
        assert np.array_equal(getattr(in_blocks, name), getattr(trace, name))


def test_a_site_list_may_be_in_tenths():
    found = harqopt.optimize(
        pd.DataFrame({"snrx10": [65]}), snr_column="snrx10", rho=0, outage_target=0.1
    )
    assert found.snr_db.tolist() == [6.5]


def test_tune_takes_a_step_and_a_scale():
    with pytest.raises(harqopt.InputError, match="samples are 500 ms apart"):
        harqopt.tune(trace=pd.DataFrame({"snr_db": ROWS % 7}), step_ms=500, **LINK)
    with pytest.raises(harqopt.InputError, match="--snr-unit is linear"):
        harqopt.tune(trace=pd.DataFrame({"snr_db": ROWS}), step_ms=1, snr_unit="linear", **LINK)
