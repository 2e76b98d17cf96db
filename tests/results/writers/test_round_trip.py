"""Whatever harqopt writes, it reads back whole."""

import datetime as dt
import os
import tempfile
from pathlib import Path

import openpyxl
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from harqopt import HarqoptError
from harqopt.results.writers.cell_text import as_text
from harqopt.results.writers.tables import TABLE_SUFFIXES, scratch_bytes, write_blocks, write_table
from harqopt.scenarios.tables.reader import read_table

every_format = pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
LINK = ("--rounds", 1, "--rate", 1)

PIECES = [
    *"#%/ '\"=+-@,;|`\t\r\n\\<>&_.0é北😀\x01\x7f\x85\xa0\u2028\uffff",
    *("//", "# ", "% ", "\r\n", "_x0041_", "x0042_", "_x000", "_x005F", "<r>", "</r>", "]]>"),
    *("nan", "NA", "true", "1e5", "007", "dB", "#N/A", "sep=;", "snr_db"),
    *("\0", "\x1a", "\ufeff"),
]
TEXTS = st.lists(
    st.sampled_from(PIECES) | st.characters(codec="utf-8"), min_size=1, max_size=5
).map("".join)
MOMENTS = st.datetimes(dt.datetime(1800, 1, 1), dt.datetime(2200, 1, 1))
TIMES = [
    st.dates(dt.date(1800, 1, 1)),
    st.times(),
    st.times().map(lambda t: t.replace(microsecond=t.microsecond // 1000 * 1000)),
    MOMENTS,
    MOMENTS.map(lambda t: t.replace(microsecond=t.microsecond // 1000 * 1000)),
    MOMENTS.map(lambda t: t.replace(microsecond=0)),
    MOMENTS.map(lambda t: t.replace(tzinfo=dt.UTC)),
]


def columns_of(cells):
    return st.lists(st.none() | cells, min_size=1, max_size=6).filter(lambda c: c[0] is not None)


def through(suffix, cells):
    """The first column of a table, written and read again."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"t{suffix}")
        write_table(path, {"name": pa.array(cells), "snr_db": [5.5] * len(cells)})
        table = read_table(path)
    assert (table.headers, table.notes) == (["name", "snr_db"], ())
    return table.cells["name"]


@every_format
@settings(max_examples=40)
@given(columns_of(TEXTS))
@example(["% spare", "# 1", "// old", "#N/A", " # x"])
@example(["_x0041_x0042_", "<r>_x0041_</r>", "<r>x</r>", "_x0041\x01", "a\rb"])
@example(["a\0b", "\0", "a\n\ufeffb\x1a\nc"])
@example(["x" * 32_767, "😀" * 16_383, "\x01" * 32_767])
def test_text(suffix, cells):
    assert through(suffix, cells).to_pylist() == cells


@every_format
@settings(max_examples=25)
@given(columns_of(st.integers(-(2**63), 2**63 - 1)))
@example([2**53 + 1, None, 7])
def test_integers(suffix, cells):
    assert through(suffix, cells).cast(pa.int64()).to_pylist() == cells


@every_format
@settings(max_examples=25)
@given(columns_of(st.floats(allow_nan=False, allow_infinity=False)))
@example([0.1 + 0.2, 5e-324, 1.7976931348623157e308, 2.0**53 + 2])
def test_floats(suffix, cells):
    back = through(suffix, cells).to_pylist()
    assert [None if cell is None else float(cell) for cell in back] == cells


@every_format
@pytest.mark.parametrize("header", ["#", "% share", "//path", "=sum", "a,b;c", "_x0041_x0042_"])
def test_headers(tmp_path, suffix, header):
    write_table(tmp_path / f"t{suffix}", {header: ["a"], "snr_db": [5.5]})
    assert read_table(tmp_path / f"t{suffix}").headers == [header, "snr_db"]


@every_format
def test_booleans(suffix):
    assert through(suffix, [True, None, False]).cast(pa.bool_()).to_pylist() == [True, None, False]


@every_format
@settings(max_examples=40)
@given(st.one_of(*map(columns_of, TIMES)))
def test_dates_and_times(suffix, cells):
    back = as_text(through(suffix, cells)).to_pylist()
    assert [text and type(cells[0]).fromisoformat(text) for text in back] == cells


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([dt.datetime(2025, 6, 30), None], ["2025-06-30", None]),
        ([dt.datetime(2025, 6, 30, 8, 15)], ["2025-06-30 08:15:00"]),
        ([dt.datetime(2025, 6, 30, 0, 0, 10, 100_000)], ["2025-06-30 00:00:10.100"]),
        ([dt.datetime(2025, 6, 30, tzinfo=dt.UTC)], ["2025-06-30 00:00:00Z"]),
        ([dt.time(8, 0), dt.time(8, 0, 0, 1)], ["08:00:00", "08:00:00.000001"]),
        ([dt.timedelta(hours=26, seconds=30)], ["26:00:30"]),
    ],
)
@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_a_time_gains_no_fraction(suffix, cells, expected):
    assert through(suffix, cells).to_pylist() == expected


def test_a_workbooks_date_stays_a_date(cli):
    book = openpyxl.Workbook()
    book.active.append(["due", "snr_db"])
    book.active.append([dt.date(2025, 6, 30), 10])
    book.save("plan.xlsx")
    for suffix in TABLE_SUFFIXES:
        assert cli("outage", "plan.xlsx", *LINK, "-o", f"d{suffix}").status == 0
    assert Path("d.csv").read_text().splitlines()[1].startswith("2025-06-30,10,")
    cell = openpyxl.load_workbook("d.xlsx")["results"]["A2"]
    assert (cell.value, cell.number_format) == (dt.datetime(2025, 6, 30), "yyyy-mm-dd")


@pytest.mark.parametrize("note", ["x" * 40_000, "😀" * 16_384], ids=["letters", "emoji"])
@pytest.mark.parametrize("more", [(), ("--dry-run",)])
def test_a_text_too_long_for_xlsx_is_refused_before_any_work(cli, note, more):
    pq.write_table(pa.table({"snr_db": [1, 2], "note": ["short", note]}), "s.parquet")
    result = cli("outage", "s.parquet", *LINK, "-o", "a.xlsx", *more)
    assert result.status == 2
    assert "s.parquet, row 2, column note: a text of" in result.err
    assert [path.name for path in Path().iterdir()] == ["s.parquet"]


def test_xlsx_needs_no_room_in_the_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    write_table(tmp_path / "t.xlsx", {"x": [1.0]})
    assert [path.name for path in tmp_path.iterdir()] == ["t.xlsx"]


def test_a_dry_run_counts_the_scratch_of_xlsx(cli):
    sweep = ("outage", "--snr-db", "0:10:0.01", *LINK, "--jobs", 1, "-o", "t.xlsx")
    size, unit = cli(*sweep, "--dry-run").out.split("up to ")[1].split()[:2]
    assert cli(*sweep).status == 0
    promised = float(size.replace(",", "")) * {"kB": 1e3, "MB": 1e6}[unit]
    assert 1 < promised / scratch_bytes(Path("t.xlsx")) < 2


@pytest.mark.parametrize("stop", [KeyboardInterrupt(), OSError(28, "")])
@pytest.mark.parametrize("when", ["rows", "packing"])
def test_xlsx_closes_its_files_before_it_removes_them(tmp_path, monkeypatch, stop, when):
    """Windows cannot delete a file that is open."""
    unlink, removed_while_open = os.unlink, []

    def watched(path, **options):
        held = [Path(file.path).name for file in psutil.Process().open_files()]
        removed_while_open.extend({Path(path).name} & set(held))
        unlink(path, **options)

    def fail(*arguments):
        raise stop

    def blocks():
        yield pa.table({"x": [1.0, 2.0]})
        if when == "rows":
            fail()

    monkeypatch.setattr("zipfile.ZipFile.write", fail)
    monkeypatch.setattr(os, "unlink", watched)
    with pytest.raises((KeyboardInterrupt, HarqoptError)):
        write_blocks(tmp_path / "t.xlsx", blocks())
    assert (removed_while_open, list(tmp_path.iterdir())) == ([], [])
