"""Logs as stacks write them: several links, clocks that start again, and other scales."""

import numpy as np
import pandas as pd
import pytest

from harqopt import InputError
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.traces.trace import read_trace

ROWS = np.arange(3000)
POWER = np.random.default_rng(0).exponential(10, len(ROWS))
SNR_DB = (10 * np.log10(POWER)).round(1)


def log(**columns):
    return pd.DataFrame({"time_ms": ROWS, "snr_db": SNR_DB} | columns)


def warnings_of(frame, *options, **named):
    return " ".join(note.text for note in read_trace(frame, *options, **named).notes if note.warns)


@pytest.mark.parametrize("header", ["C-RNTI", "ue_id", "cellId", "PCI", "DL/UL", "channel"])
@pytest.mark.parametrize("turn", [1, 200])
def test_links_that_alternate_are_named(header, turn):
    frame = log(**{header: ROWS // turn % 2})
    assert f"--by '{header}'" in warnings_of(frame)
    assert not warnings_of(frame, by=header)
    assert not warnings_of(frame, ReadOptions(keep=(header,)))


def test_a_handover_is_one_link_and_links_listed_in_turn_are_not():
    assert not warnings_of(log(cell=ROWS // 300, mcs=ROWS % 3))
    assert not warnings_of(log(cell=ROWS // 1000 % 2))
    assert "--by 'cell'" in warnings_of(log(cell=ROWS // 1000, time_ms=ROWS % 1000))


def test_directions_are_known_by_their_cells_too():
    assert "--by 'column_1'" in warnings_of(log(column_1=np.where(ROWS % 2, "DL", "UL")))
    assert not warnings_of(log(crc=np.where(ROWS % 2, "OK", "KO")))


def test_columns_of_links_combine():
    frame = log(cell=ROWS % 2, rnti=70 + ROWS % 3)
    assert "--by 'cell' --by 'rnti'" in warnings_of(frame, by="cell")
    groups = list(read_trace(frame, by=["cell", "rnti"]).groups())
    assert [group.labels[0] for group in groups] == [(k % 2, 70 + k % 3) for k in range(6)]
    assert groups[4].snr_db.tolist() == SNR_DB[4::6].tolist()


@pytest.mark.parametrize("step", [1, -1])
def test_a_wrap_starts_a_stretch(step):
    trace = read_trace(log(time_ms=ROWS * 3 % 4096)[::step])
    assert trace.stretch_bounds.tolist() == [0, 1366, 2731, 3000]
    assert trace.snr_db.tolist() == SNR_DB.tolist()
    assert trace.step_s == pytest.approx(3e-3)


@pytest.mark.parametrize(
    "order",
    [
        ROWS[::-1],
        np.random.default_rng(1).permutation(ROWS),
        np.r_[0:100, 200:300, 100:200, 300:3000],
        np.r_[0:50, 51:2000, 50, 2000:3000],
    ],
)
def test_rows_out_of_order_are_sorted(order):
    trace = read_trace(log().iloc[order])
    assert trace.snr_db.tolist() == SNR_DB.tolist()
    assert len(trace.stretches()) == 1


def test_frames_and_slots_give_the_time():
    frame = log(sfn=ROWS // 10, slot=ROWS % 10 * 2).drop(columns="time_ms")
    assert read_trace(frame, step_ms=0.5).time_s == pytest.approx(ROWS / 1e3)
    assert "at most half of a frame" in warnings_of(frame, step_ms=0.25)
    with pytest.raises(InputError, match="slot 18 lies beyond a frame"):
        read_trace(frame, step_ms=1)
    frame = frame.assign(sfn=ROWS // 20, subframe=ROWS // 2 % 10, slot=ROWS % 2)
    assert read_trace(frame, step_ms=0.5).time_s == pytest.approx(ROWS / 2e3)


def test_a_step_spaces_rows_without_times_only():
    assert read_trace(log()[["snr_db"]], step_ms=2).time_s == pytest.approx(ROWS / 500)
    with pytest.raises(InputError, match="--keep 'time_ms'"):
        read_trace(log(), step_ms=2)
    with pytest.raises(InputError, match="--step-ms"):
        read_trace(log()[["snr_db"]], step_ms=0)


@pytest.mark.parametrize("header", ["snrx10", "SINR (0.1 dB)", "sinr [x10]", "snr_tenths"])
def test_tenths_are_read(header):
    trace = read_trace(pd.DataFrame({"time_ms": ROWS, header: (10 * SNR_DB).round()}))
    assert trace.snr_db == pytest.approx(SNR_DB)
    assert not any(note.warns for note in trace.notes)


def test_a_scale_without_a_unit_is_questioned_until_it_is_settled():
    def unitless(values):
        return pd.DataFrame({"time_ms": ROWS, "sinr": values}), ReadOptions(snr_column="sinr")

    assert "may be linear" in warnings_of(*unitless(POWER / 10))
    assert "tenths" in warnings_of(*unitless((10 * SNR_DB).round()))
    assert not warnings_of(*unitless(SNR_DB + 40))
    assert not warnings_of(*unitless(POWER / 10), snr_unit="db")
    trace = read_trace(*unitless(POWER), snr_unit="linear")
    assert trace.snr_db == pytest.approx(10 * np.log10(POWER))
    with pytest.raises(InputError, match="are in dB, but --snr-unit is linear"):
        read_trace(log(), snr_unit="linear")


def test_a_value_far_commoner_than_its_neighbours_is_named():
    assert "exactly 0 dB" in warnings_of(log(snr_db=np.where(ROWS % 20, SNR_DB, 0)))
    assert not warnings_of(log(snr_db=SNR_DB.round()))


SMOOTH_DB = 10 + 5 * np.sin(ROWS / 7) + 3 * np.sin(ROWS / 17)


@pytest.mark.parametrize(
    "order",
    [
        pytest.param(ROWS.reshape(-1, 50, 2).transpose(0, 2, 1).ravel(), id="two threads"),
        pytest.param(np.argsort(SMOOTH_DB.round(), kind="stable"), id="sorted by SNR"),
        pytest.param(np.r_[:1800, 1600:3000], id="overlapping parts"),
    ],
)
def test_one_run_in_overlapping_blocks_is_sorted(order):
    trace = read_trace(log(snr_db=SMOOTH_DB).iloc[order])
    assert trace.snr_db.tolist() == SMOOTH_DB.tolist()
    assert trace.stretch_bounds.tolist() == [0, len(ROWS)]


@pytest.mark.parametrize("period", [1500, 1000, 250])
def test_smooth_runs_of_a_wrapping_clock_stay_apart(period):
    waves = np.random.default_rng(1).normal(size=len(ROWS) + 19)
    snr_db = 10 + np.convolve(waves, np.ones(20), "valid")
    trace = read_trace(log(time_ms=ROWS % period, snr_db=snr_db))
    assert trace.stretch_bounds.tolist() == list(range(0, len(ROWS) + 1, period))


def test_a_code_for_no_measurement_does_not_hide_linear_values():
    frame = pd.DataFrame({"time_ms": ROWS, "sinr": np.where(ROWS % 100, POWER, -1)})
    assert "may be linear" in warnings_of(frame, ReadOptions(snr_column="sinr"))


def bare_log(values):
    return pd.DataFrame({"time_ms": ROWS, "sinr": values})


@pytest.mark.parametrize("mean", [1.2, 4, 10])
def test_linear_snrs_in_whole_numbers_are_questioned(mean):
    frame = bare_log((POWER * mean / 10).round())
    assert "--snr-unit linear" in warnings_of(frame)
    assert "taken as dB" not in warnings_of(frame, snr_unit="db")


@pytest.mark.parametrize(("m", "mean_db"), [(3, 1), (6, 2), (1, -3)])
def test_a_weak_link_in_tenths_is_questioned(m, mean_db):
    power = np.random.default_rng(1).gamma(m, 1 / m, len(ROWS))
    tenths = (10 * mean_db + 100 * np.log10(power)).round()
    assert tenths.max() <= 80
    assert "look like tenths" in warnings_of(bare_log(tenths))


@pytest.mark.parametrize("m", [0.5, 1, 4, 30])
@pytest.mark.parametrize("mean_db", [0, 5, 12, 30])
@pytest.mark.parametrize("shadowing_db", [0, 6])
def test_whole_decibels_are_not_questioned(m, mean_db, shadowing_db):
    rng = np.random.default_rng(2)
    fading_db = 10 * np.log10(rng.gamma(m, 1 / m, len(ROWS)))
    snr_db = (rng.normal(mean_db, shadowing_db, len(ROWS)) + fading_db).round()
    assert "taken as dB" not in warnings_of(bare_log(snr_db))


def test_a_bare_sinr_is_read_with_a_note():
    trace = read_trace(bare_log(SNR_DB))
    assert trace.snr_db.tolist() == SNR_DB.tolist()
    assert [note.warns for note in trace.notes if "taken as dB" in note.text] == [False]


def test_a_column_with_a_unit_goes_before_a_bare_sinr():
    frame = bare_log(POWER).assign(**{"PUSCH SINR (dB)": SNR_DB + 1})
    assert read_trace(frame).snr_db.tolist() == (SNR_DB + 1).tolist()


def test_labels_from_a_dictionary_come_in_order_of_appearance():
    cells = pd.Categorical(np.array(["b", None, "c"])[ROWS % 3], categories=["c", "unused", "b"])
    trace = read_trace(log(ue=cells), by="ue")
    assert trace.labels == (("b",), (None,), ("c",))
    assert list(trace.groups())[2].snr_db.tolist() == SNR_DB[2::3].tolist()
