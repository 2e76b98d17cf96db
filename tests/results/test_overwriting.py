"""An output takes the place of its input only if nothing is lost by that."""

from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.comments import Comment
from openpyxl.styles import PatternFill

import harqopt

LINK = ("--rho", 0.5, "--outage-target", 0.1)
ROWS = "site,snr_db\nA,5\nB,10\n"


def assert_refused(cli, source, said, *more, output=None):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = cli("optimize", source, *LINK, *more, "-o", output or source)
    assert result.status == 2
    assert "both the output and the input" in result.err
    assert said in result.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def plan():
    book = openpyxl.Workbook()
    for row in (["site", "snr_db"], ["A", 5], ["B", 10]):
        book.active.append(row)
    return book


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda book: book.create_sheet("Costs").append(["mast", 9]), "Costs"),
        (lambda book: book.create_sheet("assumptions").append(["ours", 1]), "assumptions"),
        (lambda book: setattr(book.create_sheet("Old"), "sheet_state", "hidden"), "Old"),
        (lambda book: book.active.cell(2, 1, '="A"'), "formulas"),
        (lambda book: setattr(book.active["A2"], "comment", Comment("check", "")), "comments"),
        (lambda book: setattr(book.active["A2"], "hyperlink", "a.pdf"), "links"),
        (
            lambda book: setattr(book.active["A2"], "fill", PatternFill("solid", "FF0000")),
            "colours",
        ),
        (lambda book: (book.active.insert_rows(1), book.active.cell(1, 1, "Plan")), "above row 3"),
    ],
)
def test_a_workbook_with_more_than_its_table(cli, change, said):
    change(book := plan())
    book.save("plan.xlsx")
    assert_refused(cli, "plan.xlsx", said)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"# surveyed in May\n{ROWS}", "above row 3"),
        (f"{ROWS}# C is not built yet\n", "comment"),
        ("site,snr_db\n,dB\nA,5\n", "above row 3"),
        ("site,snr_db,rho\nA,5,0.9\n", "the values of rho"),
        ("site,snr_db,rho\nA,5,unknown\n", "the values of rho"),
    ],
)
def test_a_text_file_with_more_than_is_repeated(cli, text, said):
    Path("s.csv").write_text(text)
    assert_refused(cli, "s.csv", said)


def test_under_another_name_as_a_shard_or_in_a_dry_run(cli):
    (book := plan()).create_sheet("Costs")
    book.save("plan.xlsx")
    Path("link.xlsx").symlink_to("plan.xlsx")
    assert_refused(cli, "plan.xlsx", "Costs", output="link.xlsx")
    assert_refused(cli, "link.xlsx", "Costs", "--shard", "0/2", output="plan.xlsx")
    assert_refused(cli, "plan.xlsx", "Costs", "--dry-run", output=Path("plan.xlsx").absolute())


def test_parquet_with_the_users_own_metadata(cli):
    pq.write_table(pa.table({"snr_db": [5]}, metadata={"geo": "{}"}), "s.parquet")
    assert_refused(cli, "s.parquet", "geo")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("s.csv", lambda frame, name: frame.to_csv(name, index=False)),
        ("s.xlsx", lambda frame, name: frame.to_excel(name, index=False)),
        ("s.json", lambda frame, name: frame.to_json(name, orient="records")),
        ("s.parquet", pd.DataFrame.to_parquet),
    ],
)
def test_a_plain_table_gains_its_results_in_place_again_and_again(cli, name, write):
    write(pd.DataFrame({"site": ["A", "B"], "snr_db": [5, 10]}), name)
    for _ in range(2):
        assert cli("optimize", name, *LINK, "--source-power-db", "0 1 2 3", "-o", name).status == 0
    assert harqopt.outage(name)["site"].tolist() == ["A", "B"]
