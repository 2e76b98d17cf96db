"""What OAI's tracers print is read as it is, and the two events of `textlog` give the CRCs."""

import pytest

from harqopt.errors import InputError
from harqopt.scenarios import read_table
from harqopt.scenarios.tables.formats import lines

OPENING = "turning ON GNB_MAC_PUSCH_POWER_CONTROL\nconnecting to 127.0.0.1:2021\n"


def received(slot, snrx10=155, rnti=70, delta_mcs_db=0, stamp="09:15:00.004600123"):
    return (
        f"{stamp}: GNB_MAC_PUSCH_POWER_CONTROL rnti {rnti} frame 80 slot {slot} snrx10 {snrx10} "
        f"phr 40 tpc 1 tb_size 672 txpower_calc {delta_mcs_db} rbSize 25 mcs 12 rssi 800\n"
    )


def decoded(slot, rnti=70):
    return (
        f"09:15:00.004600001: GNB_MAC_UL_PDU_WITH_DATA gNB_ID 0 CC_id 0 rnti {rnti} frame 80 "
        f"slot {slot} harq_pid 4 data {{buffer size:672}}\n"
    )


@pytest.fixture
def read(tmp_path):
    def read(*records):
        path = tmp_path / "pusch.log"
        path.write_text(OPENING + "".join(records))
        return read_table(path, is_log=True)

    return read


def cells(table, header):
    return table.cells[header].to_pylist()


def warnings(table):
    return [str(note) for note in table.notes if note.warns]


def test_each_pusch_is_a_row_with_the_fields_of_its_event(read):
    table = read(received(9, -15), received(19, stamp="09:15:00.009600000 [1790740000]"))
    assert {header: cells(table, header) for header in table.headers} == {
        "time": ["09:15:00.004600123", "09:15:00.009600000"],
        "rnti": ["70", "70"],
        "frame": ["80", "80"],
        "slot": ["9", "19"],
        "snrx10": ["-15", "155"],
        "tb_size": ["672", "672"],
        "rbSize": ["25", "25"],
        "mcs": ["12", "12"],
    }
    assert table.row_numbers.tolist() == [3, 4]
    assert not warnings(table)


@pytest.mark.parametrize("run_characters", [300, 400, 500, 10_000])
def test_a_crc_passed_only_after_the_data_of_the_same_pusch(read, monkeypatch, run_characters):
    monkeypatch.setattr(lines, "_RUN_CHARACTERS", run_characters)
    passed = decoded(7) + received(7)
    # Random access has data without a power control, and so may another terminal in the slot.
    failed = decoded(8) + received(9) + decoded(9, rnti=71) + received(9) + received(9)
    table = read((passed + failed) * 7)
    assert cells(table, "crc") == ["OK", "KO", "KO", "KO"] * 7


def test_the_snr_is_the_one_that_was_measured(read):
    table = read(received(7, 120, delta_mcs_db=3), received(8, 635), received(9, 630))
    assert cells(table, "snrx10") == ["150", None, "630"]
    assert "use_deltaMCS" in warnings(table)[0]


def test_records_that_are_cut_off_are_left_out_and_counted(read):
    cut = received(9).partition("2 rssi")[0]
    assert cells(read(received(8), cut), "mcs") == ["12"]
    assert "left out 2 records" in warnings(read(received(8), cut + "\n", cut))[0]
    with pytest.raises(InputError, match="no record of GNB_MAC_PUSCH_POWER_CONTROL has"):
        read(cut)


def test_the_table_of_the_csv_tool_is_read_below_its_messages(read):
    table = read("time,rnti,snrx10\n", "09:15:00.004600,70,155\n", "09:15:00.009600,70,-15\n")
    assert table.headers == ["time", "rnti", "snrx10"]
    assert table.row_numbers.tolist() == [4, 5]
