import csv
import json
import os

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import harqopt
from harqopt.errors import HarqoptError, InputError
from harqopt.results.atomic import atomic_path, write_text
from harqopt.results.writers import plain_text
from harqopt.results.writers.tables import (
    TABLE_SUFFIXES,
    check_table_output,
    write_blocks,
    write_table,
)

AWKWARD = [
    *("=1+1", "+A1", "-x", "@SUM(A1)", "'=quoted", "{=A1}", "http://example.invalid"),
    *("007", "NA", "Zürich 北京", 'a "b", c', "two\nlines", "# no comment", " padded "),
    *("<r><t>x</t></r>", "<b>&amp;", "back\\slash"),
]


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_text_survives_writing_and_reading_back(cli, tmp_path, suffix):
    sites = pd.DataFrame({"=name": AWKWARD, "snr_db": -3.0, "rounds": 1, "rate": 0.5})
    sites.to_parquet("sites.parquet")
    assert cli("outage", "sites.parquet", "-o", f"out{suffix}").status == 0
    assert harqopt.outage(tmp_path / f"out{suffix}")["=name"].tolist() == AWKWARD


def test_csv_starts_no_formula_and_leaves_numbers_alone(tmp_path):
    write_table(tmp_path / "t.csv", {"=name": AWKWARD, "x": np.full(len(AWKWARD), -3.5)})
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        names, numbers = zip(*csv.reader(file), strict=True)
    assert not [name for name in names if name[0] in "=+-@"]
    assert list(names[6:]) == AWKWARD[5:]
    assert set(numbers[1:]) == {"-3.5"}


def test_xlsx_is_laid_out_and_holds_text_as_text(tmp_path):
    table = {"=name": AWKWARD, "outage": np.full(len(AWKWARD), 1e-7), "id": [2**60] * len(AWKWARD)}
    write_table(tmp_path / "t.xlsx", table, {"study": {"name": "=evil()", "m": [1, 3]}})
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    sheet = book["results"]
    assert sheet.freeze_panes == "A2"
    assert [cell.value for cell in sheet["A"]] == ["=name", *AWKWARD]
    assert (sheet["B2"].value, sheet["B2"].number_format) == (1e-7, "0.000E+00")
    assert sheet["C2"].value == str(2**60)
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    recorded = dict(book["assumptions"].values)
    assert (recorded["study.m"], recorded["harqopt_version"]) == ("[1, 3]", harqopt.__version__)


def test_json_is_strictly_valid(tmp_path):
    table = {"x": np.array([np.nan, np.inf, 1e-300]), 'k"': ["\x00", None, "é"], "b": [True] * 3}
    write_table(tmp_path / "t.json", table)
    rows = json.loads((tmp_path / "t.json").read_bytes(), parse_constant=pytest.fail)
    assert rows == [
        {"x": None, 'k"': "\x00", "b": True},
        {"x": None, 'k"': None, "b": True},
        {"x": 1e-300, 'k"': "é", "b": True},
    ]


READERS = {
    ".csv": lambda path: pd.read_csv(path, engine="pyarrow")["x"].tolist(),
    ".json": lambda path: [row["x"] for row in json.loads(path.read_bytes())],
    ".parquet": lambda path: pd.read_parquet(path)["x"].tolist(),
}


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("suffix", READERS)
def test_blocks_join_with_every_bit_of_every_number(tmp_path, monkeypatch, suffix, threads):
    monkeypatch.setattr(plain_text, "SLICE_ROWS", 7)
    values = 10 ** np.random.default_rng(0).uniform(-300, 300, 100)
    blocks = (pa.table({"x": block}) for block in np.split(values, [30, 30, 31]))
    write_blocks(tmp_path / f"t{suffix}", blocks, threads=threads)
    assert READERS[suffix](tmp_path / f"t{suffix}") == values.tolist()


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_a_failed_write_leaves_the_old_file(tmp_path, suffix):
    def blocks():
        yield pa.table({"x": [1.0]})
        raise OSError(28, "")

    (path := tmp_path / f"t{suffix}").write_text("old")
    with pytest.raises(HarqoptError, match="no space left"):
        write_blocks(path, blocks())
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_replacing_keeps_a_link_and_the_permissions(tmp_path):
    real, link = tmp_path / f"{'long' * 60}.csv", tmp_path / "link.csv"
    real.touch(0o640)
    link.symlink_to(real)
    write_text(link, "new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (
        True,
        "new",
        0o640,
    )
    with atomic_path(tmp_path / "fresh") as draft:
        draft.write_text("x")
        assert not (tmp_path / "fresh").exists()


def test_outputs_that_cannot_be_written_are_refused(tmp_path):
    (tmp_path / "folder.csv").mkdir()
    os.mkfifo(tmp_path / "pipe.csv")
    for name, why in {
        "t.txt": "suffix .txt is unknown",
        "t": "no suffix",
        "nowhere/t.csv": "no folder",
        "folder.csv": "is a folder",
        "pipe.csv": "or a device",
        f"{'x' * 300}.csv": "cannot be written",
    }.items():
        with pytest.raises(InputError, match=why):
            check_table_output(tmp_path / name)


def test_parquet_records_the_study_as_the_stored_sample_does(cli, data):
    cli("optimize", "--snr-db", "0,10", "--rho", 0.5, "--outage-target", 0.01, "-o", "t.parquet")
    sample = data / "formats" / "results-1.parquet"
    new, old = (json.loads(pq.read_metadata(p).metadata[b"harqopt"]) for p in ("t.parquet", sample))
    assert (new["format_version"], new["harqopt_version"]) == (1, harqopt.__version__)
    assert (new.keys(), new["study"]) == (old.keys(), old["study"])
    assert pq.read_schema("t.parquet").names == pq.read_schema(sample).names
    again = harqopt.outage(sample)
    np.testing.assert_allclose(again["outage"], pd.read_parquet(sample)["outage"], rtol=1e-5)
