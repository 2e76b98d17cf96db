"""Reading first transmissions: the columns, the rounds, and the MCS behind a TBS."""

import gzip

import numpy as np
import pandas as pd
import pytest

from harqopt.analytics.nr_link.allocation import allocated_bits
from harqopt.errors import InputError
from harqopt.optimizer.gnb_log import example
from harqopt.optimizer.gnb_log.first_transmissions import read_first_transmissions
from harqopt.optimizer.gnb_log.grants import without_crc
from harqopt.scenarios import load_rate_set
from harqopt.scenarios.tables import reader
from harqopt.scenarios.traces.long_logs import read_log
from harqopt.scenarios.traces.trace import read_trace
from harqopt.scenarios.transmissions.cells import read_column
from harqopt.scenarios.transmissions.options import TransmissionColumns

PERIODS = 1500
MODULATIONS = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}


def read(log, rate_set="nr-mcs-64qam", **options):
    columns = TransmissionColumns.taken_from(options)
    source = pd.DataFrame(log) if isinstance(log, dict) else log
    return read_first_transmissions(source, load_rate_set(rate_set), None, columns, **options)


def said(packets):
    return " ".join(note.text for note in packets.notes)


def warned(packets):
    return " ".join(note.text for note in packets.notes if note.warns)


def grants(indices, prbs, table="nr-mcs-64qam", *, data_res=132, layers=1):
    """Decoded PUSCHs as srsRAN logs them, without their MCS."""
    rates = load_rate_set(table)
    rows = []
    for index, width in np.broadcast(indices, prbs):
        rate, order = float(rates.rate[index]), int(rates.orders[index])
        bits = without_crc(allocated_bits(int(width), data_res, rate, order, layers))
        rows.append({"prb": f"[2, {2 + width})", "mod": MODULATIONS[order], "tbs": bits // 8})
    return pd.DataFrame(rows).assign(symb="[0, 14)", crc="OK", sinr=20.0)


@pytest.fixture(scope="module")
def sent():
    return pd.DataFrame(example.transmissions(PERIODS))


@pytest.fixture(scope="module")
def text():
    return example.example_log(PERIODS)


@pytest.fixture
def table(sent):
    crc = np.where(sent.decoded, "OK", "KO")
    return pd.DataFrame({"MCS": sent.mcs, "SINR (dB)": sent.sinr_db.clip(-10), "CRC": crc})


def test_srsran_log_gives_the_first_transmissions_that_were_sent(sent, text, tmp_path):
    (path := tmp_path / "gnb.log").write_text(text)
    packets = read(path, rounds=5)
    lost_before = ~sent.groupby("process").decoded.shift(fill_value=True)
    same_mcs = sent.groupby("process").mcs.shift() == sent.mcs
    first = sent[(sent["round"] == 0) & ~(lost_before & same_mcs) & (sent.sinr_db.round(1) > -10.6)]
    assert packets.index.tolist() == first.mcs.tolist()
    assert packets.ack.tolist() == first.decoded.tolist()
    np.testing.assert_allclose(packets.sinr_db, first.sinr_db, atol=0.0501)
    formats = example.transport_formats(load_rate_set(example.RATE_SET))
    assert packets.block_bits.tolist() == [formats[mcs].block_bits for mcs in first.mcs]
    assert set(packets.prbs) == {25}
    assert set(packets.data_res) == {132}
    assert not warned(packets)

    ended = sent[sent.decoded | (sent["round"] == 4)]
    lost = (~ended.decoded).sum()
    rounds = (ended["round"] + 1).sum()
    delivered = sum(without_crc(formats[mcs].block_bits) for mcs in ended.mcs[ended.decoded])
    assert lost > 0
    assert f"of {len(ended):,} packets, {(ended['round'] > 0).mean():.2%} failed" in said(packets)
    assert f"and {lost} in every round" in said(packets)
    assert f"took {rounds / len(ended):.3f} rounds" in said(packets)
    assert f"delivered {delivered / rounds / 25:.1f} bits" in said(packets)


def test_example_keeps_its_target_by_the_srsran_modem(sent):
    first = sent[sent["round"] == 0]
    assert (~first.decoded).mean() == pytest.approx(0.1, rel=0.15)
    formats = example.transport_formats(load_rate_set(example.RATE_SET))
    bler = np.concatenate([
        example.SrsranModem().undecoded(
            10 ** (rows.sinr_db.to_numpy()[None] / 10), formats[mcs], example.Combining.CHASE
        )[0]
        for mcs, rows in first.groupby("mcs")
    ])  # fmt: skip
    assert abs((~first.decoded).sum() - bler.sum()) < 4 * np.sqrt((bler * (1 - bler)).sum())


def test_example_command_prints_the_log(cli, text, monkeypatch):
    monkeypatch.setattr(example, "example_log", lambda: text)
    assert cli("example", "gnb-log").out == text
    assert "gnb-log" in cli("example").out
    assert "Did you mean gnb-log?" in cli("example", "gnb_log").err


def test_long_packed_log_is_read_in_blocks_with_progress(text, tmp_path, monkeypatch):
    (plain := tmp_path / "gnb.log").write_text(text)
    whole = read(plain)
    copies = 8
    days = "".join(text.replace("-01T", f"-1{day}T") for day in range(copies))
    (packed := tmp_path / "gnb.log.gz").write_bytes(gzip.compress(days.encode(), 1))
    monkeypatch.setattr(reader, "_BLOCK_BYTES", 1)
    progress = []
    packets = read(packed, on_progress=lambda done, total: progress.append(done))
    assert len(set(progress)) > 2
    assert packets.index[: len(whole)].tolist() == whole.index.tolist()
    assert len(packets) == pytest.approx(copies * len(whole), abs=2 * copies)


def test_other_channels_and_uci_alone_are_counted(tmp_path):
    start = "2026-03-01T10:00:00.00{}500 [PHY     ] [I] [  1.{}] "
    grant = "rnti=0x4601 h_id=0 prb=[3, 28) symb=[0, 14) mod=64QAM"
    messages = [
        f"PUSCH: {grant} rv=0 tbs=1057 crc=OK iter=2.0 ack=0 sinr=12.5dB",
        "PUCCH: rnti=0x4601 format=2 prb=[0, 1) symb=[0, 2) crc=KO sinr=3.0dB",
        f"PUSCH: {grant} csi1=1111 sinr=11.0dB",
        f"PUSCH: {grant} rv=0 tbs=1057 crc=KO iter=6.0 sinr=-25.0dB",
    ]
    lines = [start.format(k, k) + message for k, message in enumerate(messages)]
    (path := tmp_path / "gnb.log").write_text("\n".join(lines))
    packets = read(path)
    assert (packets.index.tolist(), packets.ack.tolist()) == ([17], [True])
    assert "1 of other channels; 1 without a CRC, as with UCI alone; 1 as DTX" in said(packets)


@pytest.mark.parametrize(
    "cells", [["OK", "KO"], ["ack", "NACK"], [1, 0], [True, False], ["TRUE", "false"], [1.0, 0.0]]
)
def test_crc_is_read_however_it_is_spelt(cells):
    assert read({"MCS": 5, "SINR (dB)": 3, "CRC": cells}).ack.tolist() == [True, False]


@pytest.mark.parametrize("header", ["crc_error", "tb_crc_status", "corrupt"])
def test_polarity_is_never_guessed(header):
    log = {"MCS": 5, "SINR (dB)": 3, header: [0, 0, 1]}
    with pytest.raises(InputError, match=f"--nack-column '{header}'"):
        read(log)
    assert read(log, nack_column=header).ack.tolist() == [True, True, False]
    assert f"give --nack-column '{header}'" in warned(read(log, crc_column=header))
    assert read(log | {header: ["OK", "OK", "KO"]}).ack.tolist() == [True, True, False]


def signs(sent):
    """For each way to tell the rounds, its columns and the options that it needs."""
    is_new = sent["round"] == 0
    toggled = is_new.groupby(sent.process).cumsum() % 2
    return {
        "rv": ({"RV": np.array([0, 2, 3, 1, 2])[sent["round"]]}, {}),
        "round from 0": ({"round": sent["round"], "RV": 0}, {}),
        "round from 1": ({"HARQ round": sent["round"] + 1}, {}),
        "retx": ({"is_retx": ~is_new}, {}),
        "flag": ({"new_data": is_new}, {}),
        "NDI as a flag": ({"NDI": is_new.astype(int), "harq_id": sent.process}, {}),
        "NDI that toggles": ({"NDI": toggled, "harq_id": sent.process}, {}),
        "named round": ({"try": sent["round"]}, {"round_column": "try"}),
        "named flag": ({"fresh": is_new}, {"new_data_column": "fresh"}),
    }


def test_each_sign_of_a_first_transmission_is_read(sent, table):
    expected = table["SINR (dB)"][sent["round"] == 0].tolist()
    for name, (columns, options) in signs(sent).items():
        packets = read(table.assign(**columns), **options)
        assert packets.sinr_db.tolist() == expected, name
        assert not warned(packets), name


def test_warns_if_nothing_tells_the_rounds(sent, table):
    assert "no column tells" in warned(read(table))
    assert "others may have RV 0" in warned(read(table.assign(RV=0)))
    toggled = signs(sent)["NDI that toggles"][0]["NDI"]
    assert "no column tells" in warned(read(table.assign(NDI=toggled)))
    assert not warned(read(table, rounds=1))


def test_history_is_kept_by_terminal_and_in_order_of_time(sent, table):
    one = table.assign(harq_id=sent.process, time_ms=sent.slot / 2, rnti=1)
    alone = read(one)
    assert set(alone.sinr_db) <= {*table["SINR (dB)"][sent["round"] == 0], -10}
    both = pd.concat([one, one.assign(rnti=2, CRC="OK")]).sample(frac=1, random_state=0)
    packets = read(both)
    assert len(packets) == len(alone) + len(one)
    assert "2 terminals" in said(packets)


def test_overlapping_pieces_and_appended_runs_keep_their_histories(sent, table):
    one = table.assign(harq_id=sent.process, time_ms=sent.slot / 2)
    alone = read(one)
    overlapping = read(pd.concat([one[:3000], one[2000:]]))
    assert overlapping.ack.tolist() == alone.ack.tolist()
    assert "1,000 as logged twice" in said(overlapping)
    second = one[::-1].assign(time_ms=one.time_ms.to_numpy(), CRC="OK")
    appended = read(pd.concat([one, second]))
    assert appended.ack[: len(alone)].tolist() == alone.ack.tolist()


@pytest.mark.parametrize("table", ["nr-mcs-64qam", "nr-mcs-256qam", "nr-mcs-64qam-lowse"])
@pytest.mark.parametrize("data_res", [132, 156])
def test_mcs_is_found_from_the_tbs(table, data_res):
    indices = np.arange(28)
    packets = read(grants(indices, 20 + indices % 3, table, data_res=data_res), table)
    assert packets.index.tolist() == indices.tolist()
    assert set(packets.data_res) == {data_res}
    assert not warned(packets)


def test_ambiguous_tbs_is_counted_and_left_out():
    # On one PRB, MCS 0 and 1 of this table both give the least TBS.
    table = "nr-mcs-64qam-lowse"
    packets = read(grants([0, 1, 9, 15, 22], [1, 1, 20, 30, 40], table), table)
    assert packets.index.tolist() == [9, 15, 22]
    assert "2 with a TBS that several MCSs give" in said(packets)


def test_two_layers_are_never_taken_for_one():
    # Two layers of MCS 17 have the rate of one of MCS 26, and some of their TBSs are equal.
    single = grants(np.arange(17, 26), 30)
    double = grants(np.repeat([17, 20, 23], 10), np.tile(np.arange(10, 20), 3), layers=2)
    packets = read(pd.concat([single, double]))
    assert packets.index.tolist() == list(range(17, 26))
    assert "on several layers" in said(packets)
    assert len(read({"MCS": 5, "SINR": 3, "CRC": "OK", "layers": [1, 2]})) == 1


def test_log_of_another_table_is_noticed():
    high = grants(np.arange(15, 28), 25, "nr-mcs-256qam")
    with pytest.raises(InputError, match="give --rate-set nr-mcs-256qam"):
        read(high)
    with pytest.raises(InputError, match="give --rate-set nr-mcs-256qam"):
        read(high.assign(mcs=np.arange(15, 28)))
    with pytest.raises(InputError, match="Check --rate-set"):
        read(high.assign(mcs=np.arange(15, 28)).drop(columns="tbs"))
    assert "--rate-set nr-mcs-64qam" in warned(read(grants(np.arange(29), 25), "nr-mcs-256qam"))


def test_fallback_grant_of_the_64qam_table_brings_no_warning():
    log = pd.concat([grants(np.arange(28), 25, "nr-mcs-256qam"), grants([9], 24)])
    packets = read(log, "nr-mcs-256qam")
    assert packets.index.tolist() == list(range(28))
    assert "1 of the table nr-mcs-64qam" in said(packets)
    assert not warned(packets)


def test_warns_if_another_dmrs_gives_another_mcs():
    log = grants([22] * 5, 10, data_res=144)
    assert "Another DM-RS would fit too" in warned(read(log))
    packets = read(log, data_res=144)
    assert (set(packets.index), warned(packets)) == ({22}, "")


def test_tbs_is_read_in_bits_or_bytes():
    log = grants(np.arange(29), 25).assign(mcs=np.arange(29))
    expected = read(log).block_bits.tolist()
    for variant in (log.assign(tbs=8 * log.tbs), log.drop(columns="prb")):
        assert read(variant).block_bits.tolist() == expected
    assert read({"MCS": [5], "SINR": 3, "CRC": 1, "TBS (bytes)": 80}).block_bits.tolist() == [656]
    assert "bits or in bytes" in warned(read({"MCS": [5], "SINR": 3, "CRC": 1, "TBS": 80}))


def test_doubts_about_the_rows_are_warnings():
    log = {"MCS": 5, "SINR (dB)": [3, 4, 5], "CRC": ["OK", "OK", "KO"], "round": 0}
    assert "several cells (1, 2)" in warned(read(log | {"cell": [1, 2, 1]}))
    assert "failures have no SINR" in warned(read(log | {"SINR (dB)": [3, 4, None]}))
    assert "lacks" in warned(read(log | {"MCS": [5, 5, 31]}))


def test_scaled_sinrs_are_converted():
    assert read({"mcs": [5], "snrx10": 155, "crc": "OK"}).sinr_db.tolist() == [15.5]
    assert read({"mcs": [5], "sinr": 100, "crc": "OK"}, snr_unit="linear").sinr_db.tolist() == [20]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"CRC": ["OK", "maybe"]}, "row 1, column CRC: 'maybe' is not OK, KO"),
        ({"MCS": [5, 7.5]}, "row 1, column MCS: '7.5' is not a whole number"),
        ({"PRBs": [0, 4]}, "row 0, column PRBs"),
        ({"RV": 2}, "no row is a first transmission"),
        ({"MCS": None, "tbs": 7, "mod": 2, "rb": "(2,4)"}, "not of LTE"),
        ({"UL MCS": 3}, "Name one by --mcs-column"),
    ],
)
def test_bad_log_is_refused_with_its_reason(change, message):
    with pytest.raises(InputError, match=message):
        read({"MCS": 5, "SINR (dB)": [3, 4], "CRC": "OK"} | change)


@pytest.mark.parametrize(("rounds", "doubt"), [(1, "too few"), (4, "too few"), (8, "too many")])
def test_wrong_rounds_bring_a_warning(rounds, doubt):
    # Ten times over, a packet is decoded at once, in round 5, at once again, and never.
    lengths = np.tile([1, 5, 1, 5], 10)
    decoded = np.zeros(lengths.sum(), bool)
    decoded[np.cumsum(lengths) - 1] = np.tile([True, True, True, False], 10)
    tbs = np.repeat(101 + np.arange(len(lengths)), lengths)
    log = {"MCS": 5, "SINR (dB)": 3, "CRC": np.where(decoded, "OK", "KO"), "harq_id": 0, "TBS": tbs}
    assert f"--rounds {rounds} seems {doubt}" in warned(read(log, rounds=rounds))
    assert not warned(read(log, rounds=5))


def test_without_sizes_only_the_rv_disputes_the_rounds():
    log = {"MCS": 5, "SINR (dB)": 3, "CRC": ["KO", "OK"] * 10, "harq_id": 0}
    packets = read(log, rounds=1)
    assert "this log cannot confirm" in said(packets)
    assert not warned(packets)
    assert "seems too few" in warned(read(log | {"RV": [0, 2] * 10}, rounds=1))


def test_trace_of_a_phy_log_has_the_puschs_alone(sent, text, tmp_path):
    (path := tmp_path / "gnb.log").write_text(text)
    trace = read_trace(path)
    np.testing.assert_allclose(trace.snr_db, sent.sinr_db, atol=0.0501)
    assert f"left out {text.count('PUCCH:')} rows of control channels" in said(trace)
    assert not warned(trace)
    assert read_trace(path, by="channel").labels == (("PUSCH",), ("PUCCH",))


def test_control_channel_stays_if_only_it_has_snrs():
    log = pd.DataFrame({"time_ms": range(4), "channel": ["PDSCH", "PUCCH"] * 2})
    assert read_trace(log.assign(snr_db=[None, 3, None, 4])).snr_db.tolist() == [3, 4]


def test_long_log_takes_few_bytes_a_row_however_its_labels_grow(tmp_path, monkeypatch):
    rows = np.arange(200_000)
    log = pd.DataFrame({"time_ms": rows, "t": "160.0us", "tbs": rows // 1000, "sinr": 3, "crc": 1})
    log.assign(remark="x" * 40).to_csv(path := tmp_path / "log.csv", index=False)
    monkeypatch.setattr(reader, "_BLOCK_BYTES", 1)
    long = read_log(
        path,
        None,
        known=lambda header: header in ("time_ms", "t", "sinr"),
        numbers=(),
        labels=("tbs", "crc"),
        is_label=lambda header: False,
        on_progress=lambda done, total: None,
    )
    assert long.is_narrowed
    assert long.table.cells.nbytes < 20 * len(rows)
    assert read_column(long.table, "tbs", int).tolist() == log.tbs.tolist()
