"""A file is read as its tool wrote it: units, consoles, joined logs, and what stands beside."""

import json
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from harqopt.errors import InputError
from harqopt.scenarios import ReadOptions, grid, load_scenarios, read_table
from harqopt.scenarios.tables.formats import parquet
from harqopt.scenarios.tables.formats.frames import mixed_column
from harqopt.scenarios.traces.measurements import find_snr_column, read_snrs

HEAD = "site,snr_db,rho,outage_target"
CONSOLE = """\
---Cell---|----Down----|---Up----
 id  level | index  snr | sent lost
  7    -91 |    12  2.5 |   40    0
  7    -86 |    17  6.5 |   38    1
---Cell---|----Down----|---Up----
 id  level | index  snr | sent lost
  7    -93 |     9  1.0 |   41    0
"""
NESTED = [
    {"id": 0, "cells": [{"ue": {"id": 1, "snr": 2.5}}, {"ue": {"id": 2, "snr": 6.5}}], "x": {}},
    {"id": 1, "cells": []},
    {"id": 2, "cells": [{"ue": {"id": 1, "snr": 1.0}}, {"ue": {"id": 3}}]},
]
LOGS = {
    "console": (CONSOLE, "snr", "2 ruled lines"),
    "captions": ("t a b snr\n0 x x 2.5\n=== run 2 ===\n1 x x 6.5\n2 x x 1", "snr", "1 ruled line"),
    "underlined": ("t   snr\n--  ---\n0   2.5\n1   6.5\n2   1", "snr", "1 ruled line"),
    "boxed": ("+-+---+\n|t|snr|\n+=+===+\n|0|2.5|\n|1|6.5|\n|2|1|\n+-+---+", "snr", "3 ruled"),
    "markdown": (
        "```md\n| t | snr |\n|:-:|--:|\n| 0 | 2.5 |\n| 1 | 6.5 |\n|2|1|\n```",
        "snr",
        "2 r",
    ),
    "joined": ("Log\nt\tsnr\ns\tdB\n0\t2.5\nLog\nt\tsnr\ns\tdB\n1\t6.5\n2\t1", "snr", "3 repeated"),
    "equal headers": ("snr,PCI,PCI,m,m\n2.5,1,2,,\n6.5,1,2,,\n1,1,2,,", "snr", "PCI (2), m (2)"),
    "bare": ("0.0 2.5\n0.5 6.5\n1.0 1.0", "2", "by number"),
    "bare with decimal commas": ("0,0;2,5\n0,5;6,5\n1,0;1,0", "2", "by number"),
    "bare with words": ("12:00:01,ue1,2.5\n12:00:02,ue1,6.5\n12:00:03,ue2,1", "3", "by number"),
    "a unit as a name": (
        "nok (%) | snr ta\n0 0% | 2.5 0us\n0 0% | 6.5 0us\n1 5% | 1 n/a\n-----",
        "snr",
        "1 ruled",
    ),
    "series": ('{"run": 1, "data": {"t": [0, 1, 2], "snr": [2.5, 6.5, 1]}}', "snr", "in data"),
    "bare column": ("2.5\n6.5\n1", "1", "by number"),
    "nested": ("\n".join(map(json.dumps, NESTED)), "snr", "skipped 2 objects"),
    "nested by path": (json.dumps(NESTED), "ue.snr", "not read: x"),
}


def snrs(path, column):
    table = read_table(path, ReadOptions(snr_column=column))
    values, notes = read_snrs(table, find_snr_column(table))
    return values.tolist(), " ".join(map(str, (*table.notes, *notes)))


def workbook(path, rows, formats=(), merged=(), other=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, code in dict(formats).items():
        book.active[cell].number_format = code
    for cells in merged:
        book.active.merge_cells(cells)
    book.create_sheet("Empty")
    if other:
        book.create_sheet(other).append(["item", "EUR"])
    book.save(path / "a.xlsx")
    return path / "a.xlsx"


@pytest.mark.parametrize("name", LOGS)
def test_logs(save, name):
    text, column, words = LOGS[name]
    values, notes = snrs(save(text, "log.txt"), column)
    assert values == [2.5, 6.5, 1]
    assert words in notes


def test_dashes_for_no_value_are_no_ruled_line(save):
    values, _ = snrs(save("t,snr,x\n0,1,a\n---,2,---\n-,-,-\n3,---,a"), "snr")
    np.testing.assert_equal(values, [1, 2, np.nan, np.nan])


def test_a_sparse_first_row_of_a_bare_log_is_data(save):
    assert len(snrs(save("0,,\n1,3,4\n2,3,4"), "2")[0]) == 3


def test_a_nested_row_has_the_values_around_it(save):
    table = read_table(save(json.dumps(NESTED), "a.json"), ReadOptions(snr_column="snr"))
    assert table.cells.to_pydict() == {
        "id": [0, 0, 2],
        "cells.ue.id": [1, 2, 1],
        "snr": [2.5, 6.5, 1],
    }
    with pytest.raises(InputError, match=r"several places: dl\.snr, ul\.snr"):
        snrs(path := save('{"dl": {"snr": 1}, "ul": {"snr": 2}, "t": 0}', "a.json"), "snr")
    assert snrs(path, "ul.snr")[0] == [2]


def test_equal_headers_are_refused_where_they_are_read(save):
    path = save("snr,snr\n1,2")
    with pytest.raises(InputError, match="column snr: a duplicate header"):
        snrs(path, "snr")
    assert snrs(path, "snr (2)")[0] == [2]


@pytest.mark.parametrize(
    "text",
    [
        f"{HEAD}\n,dB,-,%\nQuay,10,0.5,0.1",
        f"{HEAD}\nname,[dB],(%),(percent)\nQuay,10,50,0.1 %",
        f"{HEAD}\n-,-,-,-\nQuay,10,0.5,0.001",
        "site;SNR;rho;outage_target\n;dB;;%\nQuay;10;0,5;0,1",
        f"{HEAD},relay,rounds\n,dB,1,%,yes/no,rounds\nQuay,10,0.5,0.1,no,2",
        "outage_target snr_db rho\n% dB -\n0.1 10 0.5",
        "site,snr_db,rho_lin,outage_target_pct\nQuay,10,0.5,0.1",
    ],
)
def test_units_count_and_reach_the_output(save, text):
    scenarios = load_scenarios(save(text))
    output = pa.table(scenarios.columns(verbatim=True)).to_pandas()
    for batch in (
        scenarios.batch(),
        load_scenarios(output).batch(),
        load_scenarios(scenarios.frame()).batch(),
    ):
        assert [batch.value(n)[0] for n in ("snr_db", "rho", "outage_target")] == [10, 0.5, 0.001]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{HEAD}\n,dBm,,\nQuay,10,0.5,0.1", "the cells are in 'dbm', but snr_db is in dB"),
        (f"{HEAD}\n,lin,,\nQuay,10,0.5,0.1", "snr_db is in dB, not 'lin'"),
        (f"{HEAD},gain_sd_lin\nQuay,10,0.5,0.1,2", "gain_sd_db is in dB, not 'lin'"),
        (f"{HEAD},gainSdLinear\nQuay,10,0.5,0.1,2", "gain_sd_db is in dB, not 'linear'"),
        (f"{HEAD},Linear gain SD\nQuay,10,0.5,0.1,2", "gain_sd_db is in dB, not 'linear'"),
        (f"{HEAD},m\n,dB,,,furlong\nQuay,10,0.5,0.1,2", "the cells are in 'furlong'"),
        ("snr_db rho outage_target\ndB %\n10 0.5 0.1", "Write - for a column without a unit"),
    ],
)
def test_other_units_are_refused(save, refusal, text, words):
    assert words in refusal(save(text))


def test_a_linear_unit_counts_in_a_row_and_in_a_format(save, tmp_path):
    assert_allclose(snrs(save("t,CINR\ns,lin\n0,100"), "CINR")[0], [20])
    assert_allclose(snrs(workbook(tmp_path, [["CINR"], [100]], {"A2": '0" lin"'}), "CINR")[0], [20])


@pytest.mark.parametrize("header", ["outage_target", "Outage target (%)"])
@pytest.mark.parametrize(
    ("value", "code"), [(0.1, '0.0"%"'), (0.1, r"0.0\%"), (0.1, '0.0" %";0'), (0.001, "0.0%")]
)
def test_a_cell_is_what_its_format_shows(tmp_path, header, value, code):
    rows = [["snr_db", "rho", header], [10, 0, value]]
    path = workbook(tmp_path, rows, {"A2": '0.0" dB"', "C2": code})
    assert load_scenarios(path).batch().value("outage_target").tolist() == [0.001]


def test_a_format_in_another_unit_is_refused(tmp_path, refusal):
    path = workbook(tmp_path, [HEAD.split(","), ["a", 10, 0, 0.1]], {"B2": r"0\ \d\B\m"})
    assert "the cells are in 'dbm'" in refusal(path)


def test_a_header_over_two_rows(save, tmp_path):
    rows = [["Site", "Link", None, None, "Rounds"], [None, *HEAD.split(",")[1:]], ["Q", 9, 0, 1, 2]]
    text = "\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    for path in (workbook(tmp_path, rows, merged=["A1:A2", "B1:D1", "E1:E2"]), save(text)):
        scenarios = load_scenarios(path)
        assert list(scenarios.columns()) == ["Site", "snr_db", "rho", "outage_target", "Rounds"]
        assert scenarios.batch().rounds.tolist() == [2]


@pytest.mark.parametrize("separator", ",;\t|")
def test_spaces_do_not_cut_a_header_or_a_cell(save, separator):
    text = "Site,Mean SNR dB\nSector 1,15\nSector 2,8".replace(",", separator)
    assert read_table(save(text)).cells.to_pydict() == {
        "Site": ["Sector 1", "Sector 2"],
        "Mean SNR dB": ["15", "8"],
    }


def test_what_stands_beside_the_table_is_named(save, tmp_path):
    rows = [HEAD.split(","), ["a", 10, 0, 0.1]]
    assert read_table(workbook(tmp_path, rows)).notes == ()
    assert read_table(workbook(tmp_path, rows, other="Costs")).notes[0].text.endswith("not Costs.")
    site = dict(zip(*rows, strict=True))
    wrapped = {"defaults": {"rounds": 2}, "by": "me", "sites": [site]}
    note, warning = map(str, read_table(save(json.dumps(wrapped))).notes)
    assert note.endswith("not read: defaults, by.")
    assert warning.startswith("Warning: ")
    assert "rounds in 'defaults' is not applied" in warning
    assert "m in 'link'" in read_table(save(json.dumps([site | {"link": {"m": 2}}]))).notes[0].text


@pytest.mark.parametrize("line", ["Rounds,2", "Rounds = 2", ",Rounds:,2"])
def test_a_setting_above_the_header_is_warned_of(save, line):
    warning = read_table(save(f"{line}\n{HEAD}\na,1,0,1")).notes[-1].text
    assert "row 1: 'Rounds' above the header is not applied" in warning


def test_dates_and_times_among_text_gain_nothing():
    cells = [datetime(2025, 6, 30), datetime(2025, 6, 30, 8, 0, 1), time(8, 0, 0, 250_000), "x"]
    expected = ["2025-06-30", "2025-06-30 08:00:01", "08:00:00.25", "x"]
    assert mixed_column(cells).to_pylist() == expected


def test_odd_characters_in_a_quoted_cell_stay(save):
    note = "a\0b\n\ufeffc\n\x1ad"
    assert read_table(save(f'snr_db,note\n1,"{note}"\n2,x')).cells["note"][0].as_py() == note


@pytest.mark.parametrize("suffix", ["csv", "json", "parquet"])
def test_one_limit_on_a_cell_in_every_format(tmp_path, suffix):
    def saved(length):
        frame = pd.DataFrame({"snr_db": [1]} | {f"note{i}": "é" * length for i in range(9)})
        getattr(frame, f"to_{suffix}")(path := tmp_path / f"a.{suffix}")
        return path

    assert len(read_table(saved(131_072)).cells["note8"][0].as_py()) == 131_072
    for length in (131_073, 140_000):
        with pytest.raises(InputError, match="limit of 131,072"):
            read_table(saved(length))


@pytest.mark.parametrize("stored_as", [{"store_schema": False}, {}])
def test_parquet_is_measured_unpacked(tmp_path, monkeypatch, stored_as):
    notes = pa.DictionaryArray.from_arrays(np.zeros(1000, np.int32), ["x" * 10_000])
    pq.write_table(pa.table({"note": notes}), tmp_path / "a.parquet", **stored_as)
    pq.write_table(pa.table({"snr_db": np.zeros(400_000)}), tmp_path / "b.parquet")
    for module in ("columns", "formats.parquet"):
        monkeypatch.setattr(f"harqopt.scenarios.tables.{module}.MAX_UNPACKED_BYTES", 5 * 2**20)
    monkeypatch.setattr(parquet.pq.ParquetFile, "read", None)
    for name in ("a.parquet", "b.parquet"):
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            read_table(tmp_path / name)


def test_lack_of_memory_is_not_damage(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise pa.ArrowMemoryError

    pq.write_table(pa.table({"snr_db": [0]}), tmp_path / "a.parquet")
    monkeypatch.setattr(parquet.pq.ParquetFile, "read", fail)
    with pytest.raises(MemoryError):
        read_table(tmp_path / "a.parquet")


@pytest.mark.parametrize(
    "values", [np.ma.masked_equal([10.0, 0.0], 0), np.ma.masked, [1, np.ma.masked]]
)
def test_a_masked_value_is_no_value(values):
    with pytest.raises(InputError, match="masked"):
        grid(snr_db=values)


@pytest.mark.parametrize("kind", [np.array, np.ma.array, pd.Series, pd.Index, list])
def test_float32_means_the_decimal_that_it_shows(kind):
    assert grid(rho=kind(np.float32([0.1, 0.7]))).axes["rho"].values.tolist() == [0.1, 0.7]
