"""Traces: their times in every notation, and their samples in order."""

import numpy as np
import pandas as pd
import pytest

from harqopt import InputError
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.traces.trace import read_trace


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "log.csv").write_text(text, "utf-8")
        return read_trace(tmp_path / "log.csv", **options)

    return from_text


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time_s", "3", "3.25"),
        ("Time (ms)", "0", "250"),
        ("t [µs]", "0", "250000"),
        ("timestampNs", "1700000000000000000", "1700000000250000000"),
        ("Time in seconds", "0", "0.25"),
        ("time", "0 ms", "250 ms"),
        ("Timestamp", "2024-05-31T23:59:59.900", "2024-06-01T00:00:00.150"),
        ("Timestamp", "2024-05-31T12:00:00Z", "2024-05-31T14:00:00.25+02:00"),
        ("Timestamp", "2024.05.31_12.00.00", "2024.05.31_12.00.00.250"),
        ("Time", "23:59:59.9", "0:00:00.15"),
        ("time", "28.02.2025 23:59:59.900", "01.03.2025 00:00:00.150"),
        ("time", "01.02.25 10.00.00.000", "01.02.25 10.00.00.250"),
        ("time", "3/13/2025 11:59:59.9 PM", "3/14/2025 12:00:00.15 AM"),
        ("time", "01/02/2024 10:00:00", "01/02/2024 10:00:00:250"),
        ("time", "01/02/2024 23:59:59.9", "01/03/2024 00:00:00.15"),
        ("time", "Fri Feb 28 23:59:59.9 2025", "Sat Mar  1 00:00:00.15 2025"),
        ("time", "Mar 14 09:15:00", "Mar 14 09:15:00.25"),
        ("time", "14/Mar/2025:09:15:00 +0000", "14/Mar/2025:10:15:00.25 +0100"),
    ],
)
def test_times_become_seconds(read, header, first, second):
    trace = read(f"{header},SNR (dB)\n{first},1\nn/a,5\n{second},2\n")
    assert np.diff(trace.time_s) == pytest.approx([0.25], rel=1e-5)
    assert trace.snr_db.tolist() == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "time_ms;snr_db\n998;7,76\n1.000;9,1\n",
        "time_ms\tsnr_db\n998\t7,76\n1.000\t9,1\n",
        "time_ms;snr_db\n998;7.76\n1,000;9.1\n",
    ],
)
def test_a_mark_that_the_snrs_do_not_have_may_part_thousands(read, text):
    with pytest.raises(InputError, match=r"row 3, column time_ms: .* decimals or thousands"):
        read(text)


@pytest.mark.parametrize(
    "rows",
    [
        "1,000;7,76\n1,250;9,1\n",
        "1.000;7.76\n1.250;9.1\n",
        "0.750;7,76\n1.000;9,1\n",
        "1700000000.000;7,76\n1700000000.250;9,1\n",
    ],
)
def test_times_with_three_decimals_are_read_where_the_file_settles_them(read, rows):
    trace = read(f"time_s;snr_db\n{rows}")
    assert np.diff(trace.time_s) == pytest.approx([0.25], rel=1e-5)
    assert trace.snr_db.tolist() == [7.76, 9.1]


@pytest.mark.parametrize(("unit", "second"), [("s", 0.25), ("[ms]", 250), ("µs", 250_000)])
def test_the_unit_may_stand_in_a_row_of_its_own(read, unit, second):
    assert read(f"Time,SNR\n{unit},dB\n0,1\n{second},2\n").time_s.tolist() == [0, 0.25]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"snr_db": [1, 2]}, index=pd.date_range("2024", periods=2, freq="250ms")),
        pd.DataFrame({"snr_db": [1, 2], "when": pd.to_timedelta([0, 250], "ms")}),
        pd.DataFrame(
            {"snr_db": [1, 2], "time_ns": 1_700_000_000_000_000_001 + np.r_[0, 25 * 10**7]}
        ),
    ],
)
def test_typed_times_become_seconds(frame):
    assert read_trace(frame).step_s == pytest.approx(0.25, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        ("time,snr_db\n0,1\n", {}, "unit of these times is unknown. Give --time-unit"),
        ("time_s,snr_db\n0,1\n", {"time_unit": "ms"}, "are in s, but --time-unit is ms"),
        ("time,snr_db\n0,1\n", {"time_unit": "days"}, "not s, ms, us or ns"),
        ("slot,snr_db\n0,1\n", {}, "no column of times. Name one by --time-column"),
        ("time_s,timestamp,snr_db\n0,0,1\n", {}, "may each be the time"),
        ("time,snr_db\n31/31/2024 10:00:00,1\n", {}, "row 2, column time: .* as in 2024-05-31"),
        ("time,snr_db\n1/2/2024 1:00:00,1\n2/4/2024 1:00:00,1\n", {}, "which number is the day"),
        ("time_s,snr_db\n0,1\nsoon,2\n", {}, "row 3, column time_s: 'soon' is not a number"),
        ("time_s,snr_db\n0,1\ninf,2\n", {}, "row 3, column time_s"),
        ("time_s,snr_db\n0,\n,1\n", {}, "no row has both"),
        ("time_s,snr_db\n0,1\n", {"time_column": "snr_db"}, "both the time and the SNR"),
    ],
)
def test_bad_input_gets_a_remedy(read, text, options, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text, **options)


def test_unsorted_repeated_and_missing_rows_are_counted(read):
    rows = [f"{k},{k}" for k in range(20)]
    rows[3], rows[4], rows[9] = rows[4], rows[3], "9,"
    trace = read("\n".join(["slot,snr_db", *rows, "19,0"]), time_column="slot", time_unit="ms")
    assert trace.snr_db.tolist() == [k for k in range(20) if k != 9]
    for count in ("1 row without", "backwards in 1 place", "1 row with the time"):
        assert count in " ".join(note.text for note in trace.notes)
    for row in ("SNR (row 11)", "place (row 6)", "one (row 22)"):
        assert row in " ".join(note.text for note in trace.notes)
    assert [trace.row_of(sample) for sample in (0, 3, 4, 9)] == ["2", "6", "5", "12"]
    assert not any(note.warns for note in trace.notes)


def test_stretches_end_at_gaps_and_groups_but_not_at_lost_samples():
    times = np.r_[0:50, 53:100, 500:600]
    frame = pd.DataFrame({"time_ms": times.repeat(2), "snr_db": 1.0, "ue": ["b", "a"] * len(times)})
    trace = read_trace(frame, by="UE")
    assert trace.labels == (("b",), ("a",))
    assert trace.stretch_bounds.tolist() == [0, 97, 197, 294, 394]
    assert [len(group.stretches()) for group in trace.groups()] == [2, 2]
    assert trace.step_s == pytest.approx(1e-3)
    named, mixed = read_trace(frame).notes
    assert "--by 'ue'" in named.text
    assert mixed.warns
    assert "mixes terminals" in mixed.text


def test_snrs_are_read_as_measurements(read):
    trace = read(
        "time_s,SINR (lin)\n0,10\n1,0\n2,1e9\n", options=ReadOptions(snr_column="SINR (lin)")
    )
    assert trace.snr_db.tolist() == [10, 90]
    warning = next(note for note in trace.notes if note.warns)
    assert "outside -60 to 80 dB" in warning.text
    assert "first in row 4." in warning.text
    assert "converted from linear" in trace.notes[0].text
