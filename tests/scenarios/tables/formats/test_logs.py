"""A log is read as its program wrote it: among other lines, as pairs, or packed by gzip."""

import bz2
import gzip
import io
import lzma
import pickle

import numpy as np
import pyarrow as pa
import pytest

from harqopt.errors import InputError
from harqopt.scenarios import ReadOptions, read_table
from harqopt.scenarios.rates.user_table import read_rate_set
from harqopt.scenarios.tables import reader
from harqopt.scenarios.tables.formats import delimited, lines
from harqopt.scenarios.traces.trace import read_trace

STAMP = "2025-03-14T09:15:00.00"
PHY_LOG = f"""\
{STAMP}01 [GNB ] [I] Cell 1 is up, on 51 PRBs
{STAMP}21 [PHY ] [I] [ 80.4] PRACH: preambles=[{{idx=1 snr=3.9dB}}] t=9.0us
{STAMP}46 [PHY ] [D] [ 80.9] PUSCH: rnti=0x46 prb=[2, 20) rv=0 crc=OK sinr=2.5dB t=61.0us
   sinr=2.5dB
{STAMP}71 [PHY ] [I] [80.14] PDSCH: rnti=0x46 prb=[0, 12) rv=0 t=20.0us
{STAMP}96 [PHY ] [I] [80.19] PUSCH: rnti=0x47 prb=[2, 9) rv=2 crc=KO ack=1 sinr=-6.5dB
"""
CONSOLE = """\
$ ./terminal lab.conf
t
------Signal------|-----DL-----
 pci   rsrp   snr |  mcs   (%)
   4    -91   2.5 |    6     3%
The link failed, so the search starts again
   4    -88   6.5 |   11     0%
   4    -93   n/a |    4    12%
Cell search 2 of three
Stopping
Radio closed
Bye
"""


@pytest.fixture
def save(tmp_path):
    def saved(content, name="log.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved


def read_log(path, snr_column=None):
    return read_table(path, ReadOptions(snr_column=snr_column), is_log=True)


def refusal(path, snr_column=None):
    with pytest.raises(InputError) as error:
        read_log(path, snr_column)
    return str(error.value)


def said(table):
    return "\n".join(map(str, table.notes))


@pytest.mark.parametrize("snr_column", [None, "sinr", "SINR (dB)"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\x1b[0m\n"])
def test_each_line_with_the_key_is_a_row(save, snr_column, line_end):
    table = read_log(save(PHY_LOG.replace("\n", line_end)), snr_column)
    header = table.find("sinr")
    assert table.cells.to_pydict() == {
        "time": [f"{STAMP}46", f"{STAMP}96"],
        "channel": ["PUSCH", "PUSCH"],
        "frame": ["80", "80"],
        "slot": ["9", "19"],
        "rnti": ["0x46", "0x47"],
        "prb": ["[2, 20)", "[2, 9)"],
        "rv": ["0", "2"],
        "crc": ["OK", "KO"],
        header: ["2.5", "-6.5"],
        "t": ["61.0us", None],
        "ack": [None, "1"],
    }
    assert table.unit_of(header) == "db"
    assert table.row_numbers.tolist() == [3, 6]
    assert "read 2 lines with sinr=, and skipped 4 other lines" in said(table)


@pytest.mark.parametrize(
    ("line", "row"),
    [
        (
            "03:43:29.7 [PHY0] [ 76] PUSCH: rb=(2,11), crc={KO}, t=104 us, snr=2.7 dB",
            {"time": "03:43:29.7", "channel": "PUSCH", "rb": "(2,11)", "crc": "KO", "t": "104 us"},
        ),
        (
            "10:37:38.8 [PHY] UL 0001 01 003d   267.5 PUSCH: symb=0:13 CW0: mod=2 snr=2.7",
            {"time": "10:37:38.8", "channel": "PUSCH", "frame": "267", "slot": "5"}
            | {"cell": "01", "rnti": "003d", "symb": "0:13", "mod": "2"},
        ),
        ('[ 12.5] snr = 2.7; time=3; ue="a b"', {"time": "12.5", "time_value": "3", "ue": "a b"}),
        ("time=3,mcs=,snr=2.7", {"time": "3", "mcs": None}),
    ],
)
def test_the_pairs_of_other_stacks(save, line, row):
    table = read_log(save(f"{line}\n" * 3), "snr")
    assert table.cells.to_pylist() == [row | {"snr": "2.7"}] * 3


def test_a_line_with_two_snrs_gets_a_warning(save):
    table = read_log(save("snr=1 snr=2\nsnr=3\n"), "snr")
    assert table.cells["snr"].to_pylist() == ["1", "3"]
    assert "Warning" in said(table)
    assert "more than once in 1 line" in said(table)


def test_a_table_whose_cells_hold_pairs_stays_a_table(save):
    table = read_log(save("snr,remark\n1,was snr=7\n2,was snr=8\n"), "snr")
    assert table.cells["snr"].to_pylist() == ["1", "2"]


@pytest.mark.parametrize("rows", ["1.5\n" * 9, "t0,level\n" + "0,1.5\n" * 9])
def test_a_remark_with_the_key_does_not_replace_the_numbers_below_it(save, rows):
    assert len(read_log(save("# snr=10 seed=3\n" + rows))) == 9


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(
    ("line", "warns"),
    [
        ("time,level,snr_db", True),
        ("time,snr_lin,level", True),
        ("Time,SNR_dB,Level", False),
        ("low,snr_db,seen", False),
    ],
)
def test_a_header_that_changes_the_columns_gets_a_warning(save, separator, line, warns):
    content = f"time,snr_db,level\n0,1,-90\n1,2,-89\n{line}\n2,-88,3\n"
    table = read_log(save(content.replace(",", separator)), "snr_db")
    assert len(table) == 3
    assert ("Warning" in said(table)) == warns
    assert ("another header stands in row 4" in said(table)) == warns


def test_a_console_loses_its_other_lines(save):
    table = read_log(save(CONSOLE), "snr")
    assert table.cells["snr"].to_pylist() == ["2.5", "6.5", "n/a"]
    assert "skipped 5 other lines: row 6, 9, 10, 11, 12." in said(table)
    assert "Warning" not in said(table)


def test_a_header_is_found_below_any_number_of_messages(save):
    table = read_log(save("Waiting for the radio\n" * 1200 + "The snr is next\n" + CONSOLE), "snr")
    assert table.cells["snr"].to_pylist() == ["2.5", "6.5", "n/a"]
    assert "took row 1205 as the header" in said(table)


def test_only_a_log_may_have_other_lines(save):
    path = save("time,snr_db\n0,1\nRestarting\nLost, retrying\n1,abc\n2,3\n")
    assert read_log(path).row_numbers.tolist() == [2, 5, 6]
    with pytest.raises(InputError, match="row 3: 1 cell under a header of 2"):
        read_table(path)


def test_a_few_damaged_rows_are_left_out_and_many_are_refused(save):
    rows = "time,rnti,snr_db\n" + "0,70,1\n" * 50
    table = read_log(save(rows + "1,7"))
    assert len(table) == 50
    assert "Warning" in said(table)
    assert "cut off or run together: row 52" in said(table)
    assert "row 53: 4 cells under a header of 3" in refusal(save(rows + "0,70,1,5\n" * 2))


def test_a_blank_extra_cell_is_dropped_where_that_is_unambiguous(save):
    rows = "\ttime\tSINR(dB)\tcorrupt\nDL\t0.1\t2.5\t \t0\nUL\t0.2\t6.5\t0\nDL\t0.3\t\t1.0\t1\n"
    table = read_log(save(rows))
    assert table.cells["SINR(dB)"].to_pylist() == ["2.5", "6.5", "1.0"]
    assert table.cells["corrupt"].to_pylist() == ["0", "0", "1"]
    assert "made 2 rows longer than the header: row 2, 4" in said(table)
    with pytest.raises(InputError, match="row 5: 5 cells"):
        read_table(save(rows + "DL\t\t1.0\t\t1\n"))


@pytest.mark.parametrize("header", ["/* {} */", "# {}", "{}"])
@pytest.mark.parametrize("separator", [" ", "\t", ";"])
def test_the_rows_settle_the_separator(save, header, separator):
    names = header.format("modcod_number, modulation, coding_rate")
    rows = "4 QPSK 1/2\n13 8PSK 2/3\n".replace(" ", separator)
    rates = read_rate_set(save(f"{names}\n\ncount = 2\n\n{rows}"), ReadOptions())
    assert rates.index.tolist() == [4, 13]
    assert rates.rate == pytest.approx([1, 2])
    assert "skipped 1 other line: row 3" in said(rates)


def test_a_setting_below_the_header_is_not_lost_silently(save):
    table = read_table(save("site,snr_db\nrounds = 2\na,1\n"))
    assert "'rounds' below the header is not applied" in said(table)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (CONSOLE, "pci, rsrp"),
        (PHY_LOG.replace("nr=", "="), "phy_level: info"),
        ("UE 49b1: sent 50/3, SNR 21.5 dB\nUE 49b1: in sync\n", "'SNR 21.5 dB' within"),
    ],
)
def test_a_log_without_snrs_is_refused_for_its_own_reason(save, content, reason):
    assert reason in refusal(save(content))


@pytest.mark.parametrize("content", [PHY_LOG, "snr_db,rho\n1,0.5\n", '[{"snr_db": 1}]'])
def test_gzip_changes_nothing(save, content):
    packed = read_log(save(gzip.compress(content.encode()), "log.gz"))
    assert packed.cells.equals(read_log(save(content)).cells)


def test_gzip_is_refused_if_it_is_too_large_or_damaged(save, monkeypatch):
    packed = gzip.compress(b"snr_db\n" + b"1\n" * 2**20)
    assert "cut off or damaged" in refusal(save(packed[:-20]))
    assert "empty" in refusal(save(gzip.compress(b"")))
    # The damaged end shows that the unpacking stops at the limit.
    monkeypatch.setattr(reader, "MAX_TABLE_BYTES", 2**19)
    assert "unpacks to more than the limit" in refusal(save(packed[:-20]))


def test_gzip_far_beyond_the_limit_is_refused_from_its_start(save, monkeypatch):
    monkeypatch.setattr(reader, "MAX_TABLE_BYTES", 2**23)
    # The count would reach the damage before the limit.
    packed = gzip.compress(b"1\n" * 2**21) + b"damage" * 10**6
    assert "unpacks to more than the limit" in refusal(save(packed))


def written_by(write):
    file = io.BytesIO()
    write(file, np.ones((3, 2)))
    return file.getvalue()


BINARY_FILES = [
    (written_by(np.save), "NumPy"),
    (written_by(np.savez), "NumPy"),
    (bz2.compress(b"snr_db"), "bzip2"),
    (lzma.compress(b"snr_db"), "xz"),
    (pickle.dumps({"snr_db": [1]}), "pickle"),
    (b"\xd4\xc3\xb2\xa1\x02\0\x04\0", "packet capture"),
    (np.random.default_rng(0).normal(size=500).astype(np.float32).tobytes(), "binary data"),
]


@pytest.mark.parametrize(("content", "name"), BINARY_FILES, ids=[name for _, name in BINARY_FILES])
def test_other_binary_formats_are_named(save, content, name):
    assert name in refusal(save(content))


LONG_LOGS = {
    "csv": ("time,snr_db,remark\n", "{0},{0}.5,ok\n", 'Lost, so, retrying\n0,1,"a\n' + "b\n" * 400),
    "pairs": ("Started\n", "{0} PUSCH: snr_db={0}.5 crc=OK\n", 'Lost, and "retrying'),
}


@pytest.mark.parametrize("kind", LONG_LOGS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_blocks_make_up_the_whole_table(save, monkeypatch, kind, pack):
    opening, row, odd = LONG_LOGS[kind]
    rows = [row.format(number) for number in range(900)]
    rows[600:600] = [odd + '"\n']
    rows[400:400] = ["Lost, so, retrying\n"]
    path = save(pack((opening + "".join(rows)).encode()))
    whole = read_log(path)

    monkeypatch.setattr(delimited, "_SNIFFED_LINES", 210)
    monkeypatch.setattr(delimited, "_LONG_PART", 0)
    monkeypatch.setattr(lines, "_RUN_CHARACTERS", 700)
    monkeypatch.setattr(reader, "_BLOCK_BYTES", 4000)
    reports = []
    blocks = list(reader.read_blocks(path, on_progress=lambda *report: reports.append(report)))
    assert len(blocks) > 4
    assert pa.concat_tables(block.cells for block in blocks).equals(whole.cells)
    assert [n for block in blocks for n in block.row_numbers] == whole.row_numbers.tolist()
    assert blocks[-1].notes == whole.notes
    assert "other lines" in said(whole)
    assert reports == sorted(reports)
    assert reports[-1] == (path.stat().st_size,) * 2


def test_a_key_that_the_first_block_lacks_is_named(save, monkeypatch):
    monkeypatch.setattr(lines, "_RUN_CHARACTERS", 50)
    monkeypatch.setattr(reader, "_BLOCK_BYTES", 50)
    blocks = list(reader.read_blocks(save("snr=1 rv=0\n" * 20 + "snr=2 ack=1\n" * 20)))
    assert {tuple(block.headers) for block in blocks} == {("snr", "rv")}
    assert "the first rows lack: ack" in said(blocks[-1])


def pairs_of(tmp_path, text, **options):
    (tmp_path / "pairs.log").write_text(text)
    return read_table(tmp_path / "pairs.log", ReadOptions(**options), is_log=True)


def test_a_key_is_read_in_any_case(tmp_path):
    table = pairs_of(tmp_path, "0.1 A: sinr=1dB\n0.2 A: SINR=2dB\n0.3 A: sinr=3dB\n")
    assert table.cells["sinr"].to_pylist() == ["1", "2", "3"]
    assert "SINR= or sinr=" in table.notes[0].text


def test_two_spellings_in_one_line_are_two_keys(tmp_path):
    table = pairs_of(tmp_path, "0.1 A: sinr=1 SINR=5\n0.2 A: sinr=2 SINR=6\n", snr_column="SINR")
    assert table.cells["SINR"].to_pylist() == ["5", "6"]


@pytest.mark.parametrize("remark", ["# snr=10", "#snr=10", "// set snr=10"])
def test_a_remark_among_pairs_is_no_row(tmp_path, remark):
    table = pairs_of(tmp_path, f"{remark}\n#1 t=0 snr=1\n{remark}\n#2 t=1 snr=2\n")
    assert table.cells["snr"].to_pylist() == ["1", "2"]
    assert table.row_numbers.tolist() == [2, 4]


@pytest.mark.parametrize("start_up_lines", [0, 1500])
def test_the_console_of_oai_is_declined_as_an_average(tmp_path, start_up_lines):
    statistics = (
        "UE 4601: CQI 15, RI 1, PMI (0,0)\n"
        "UE 4601: ulsch_rounds 12/0/0/0, ulsch_errors 0, ulsch_DTX 0, BLER 0.0 SNR 21.5 dB\n"
    )
    with pytest.raises(InputError, match=r"slow average.*T tracer"):
        pairs_of(tmp_path, "[HW] the radio is up\n" * start_up_lines + statistics * 20)


def test_a_message_with_an_snr_is_no_header(save):
    idle = f"{STAMP}01 [MAC    ] [D] [  526] Running tti=526\n"
    heard = f"{STAMP}02 [PHY0   ] [I] [  527] PDCCH: cc=0, snr=9.5 dB\n"
    trace = read_trace(save(heard + idle * 30))
    assert trace.snr_db.tolist() == [9.5]


def test_srsrans_console_is_declined_with_the_log_that_serves(save):
    rows = "   1 4601   15 |  21.5   27   107k\n" * 5
    console = "Type <t> to view trace\n\n pci rnti  cqi | pusch  mcs  brate\n" + rows
    with pytest.raises(InputError, match=r"that is pusch, an average.* phy_level: info"):
        read_trace(save("The cell is up\n" * 15 + console))
