"""An ordinary file gives the same table as a clean one; an ambiguous one names its option."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from harqopt.errors import InputError
from harqopt.scenarios import FIELDS, ReadOptions, load_scenarios, read_table
from harqopt.scenarios.tables.formulas import escape_formulas, unescape_formulas

COLUMNS = {
    "site": ["007", "Zürich", "NA"],
    "snr_db": [10.5, -3.125, 0.0],
    "rho": [0.5, 0.25, 1.0],
    "outage_target": [0.001, 0.1, 1e-05],
}
FRAME = pd.DataFrame(COLUMNS)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")

TEXTS = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "aligned": FRAME.to_string(index=False),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "padded": CLEAN.replace(",", ", "),
    "semicolons": SEMICOLONS,
    "declared": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=",", quoting=1),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in rows": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "empty rows and columns": ",,,,\n" + "\n\n,,,,\n".join(f",{x}" for x in [HEADER, *ROWS]),
    "title": f"Sites, with SNR and rho\nrho,0.5\n\n{CLEAN}",
    "title with a quote": f'"North" sites\n{CLEAN}',
    "comments": f'# snr_db, rho, m, rounds, relay\n{HEADER}\n# a,"b\n{BODY}\n#end\n# X,1,0,0.1',
    "comment in another dialect": f"# snr_db, rho, m, rounds, relay\n{SEMICOLONS}",
    "comment like a header": f"{HEADER}\n# m,snr_db,rho,rounds\n{BODY}",
    "units": f"{HEADER}\n,[dB],-,\n{BODY}",
    "json rows": FRAME.to_json(orient="records"),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json columns": json.dumps(COLUMNS),
    "json of pandas": FRAME.to_json(),
    "json split": FRAME.to_json(orient="split"),
    "json wrapped": json.dumps({"version": 1, "sites": FRAME.to_dict("records")}),
}


def read(path, **options):
    return load_scenarios(path, options=ReadOptions(**options)).frame().to_dict("list")


def workbook(save, *sheets):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Sheet {number + 1}") if number else book.active
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return save(buffer.getvalue(), "sites.xlsx")


@pytest.mark.parametrize("name", TEXTS)
def test_dialects(save, name):
    assert read(save(TEXTS[name], "sites.txt")) == COLUMNS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(save, encoding):
    assert read(save(SEMICOLONS, encoding=encoding)) == COLUMNS


@pytest.mark.parametrize(
    ("site", "encoding"), [("Москва", "cp1251"), ("Wrocław", "cp1250"), ("東京都", "shift_jis")]
)
def test_other_code_pages_need_the_option(save, refusal, site, encoding):
    path = save(CLEAN.replace("Zürich", site), encoding=encoding)
    assert "line 3" in refusal(path)
    assert "--encoding" in refusal(path)
    assert read(path, encoding=encoding)["site"][1] == site


def test_what_was_assumed_or_skipped_is_said(save):
    notes = read_table(save(f"Title\n{HEADER}\n# old\n{BODY}", encoding="cp1252")).notes
    said = " ".join(map(str, notes))
    for words in ("cp1252", "row 2", "row 3"):
        assert words in said


def test_a_short_row_passes_only_if_it_has_every_field(save, refusal):
    assert "empty in row 2" in read_table(save(f"{HEADER},note\n{ROWS[0]}")).notes[0].text
    assert "row 2: 4 cells under a header of 5" in refusal(save(f"{HEADER},m\n{ROWS[0]}"))


def test_thousands_or_decimals(save, refusal):
    path = save("snr_db\trho\toutage_target\n1,234\t0\t1")
    assert "--decimal ','" in refusal(path)
    assert read(path, decimal=",")["snr_db"] == [1.234]
    assert "--decimal '.'" in refusal(save("snr_db;rho;outage_target\n1.234;0,5;1"))


@pytest.mark.parametrize(("field", "cell"), [("m", "1,3"), ("source_power_db", "0,3")])
def test_a_list_is_not_taken_for_a_decimal_comma(save, refusal, field, cell):
    path = save(f'snr_db,rho,outage_target,rounds,{field}\n1,0.5,1,2,"{cell}"')
    assert f"column {field}: " in refusal(path)


def test_decimal_commas_do_not_reach_the_output(save):
    text = "snr_db;rho;outage_target;rounds;source_power_db;note\n1;0,5;1;2;0,5 -1;1,5"
    scenarios = load_scenarios(save(text))
    assert scenarios.batch().source_power_db.tolist() == [[0.5, -1]]
    row = pa.table(scenarios.columns(verbatim=True)).to_pylist()[0]
    assert list(row.values()) == ["1", "0.5", "1", "2", "0.5 -1", "1,5"]


@pytest.mark.parametrize("site", ["#12", "#N/A", "%5", '"# 5"', "m", '"a\n# b"'])
def test_rows_that_only_look_like_comments_or_headers_are_data(save, site):
    assert read(save(CLEAN.replace("007", site)))["site"][0] == site.strip('"')


def test_a_log_of_one_column(save):
    table = read_table(save('SINR (dB)\n1,5\n""\nNaN\n-2\n'), known=lambda name: "SINR" in name)
    values = table.parse({"SINR (dB)": FIELDS["snr_db"]}, missing=["SINR (dB)"])
    np.testing.assert_equal(values["SINR (dB)"], [1.5, np.nan, np.nan, -2])


def test_options_override_detection(save):
    text = "snr_db,rho,m,rounds,outage_target\n" + CLEAN.replace(",", ":")
    assert read(save(text), header_row=2, separator=":") == COLUMNS


def test_parquet(tmp_path):
    FRAME.astype({"site": "category", "outage_target": "float32"}).to_parquet(
        tmp_path / "a.parquet"
    )
    scenarios = load_scenarios(tmp_path / "a.parquet")
    assert scenarios.batch().limits["outage_target"].tolist() == COLUMNS["outage_target"]
    assert scenarios.frame()["site"].tolist() == COLUMNS["site"]


def test_the_sheet_with_the_table_is_found(save, refusal):
    table = [["Title"], [], *([None, *row] for row in [list(COLUMNS), *FRAME.to_numpy()])]
    assert read(workbook(save, [["Read me"]], table)) == COLUMNS
    path = workbook(save, table[:4], table)
    assert "--sheet" in refusal(path)
    assert read(path, sheet="Sheet 2") == read(path, sheet="2") == COLUMNS
    assert "no sheet 'x'" in refusal(path, options=ReadOptions(sheet="x"))


def test_cells_of_a_workbook_are_what_the_user_sees(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "snr_db", "Outage target (%)", "m", "rho"])
        sheet.write(1, 0, 7, book.add_format({"num_format": "000"}))
        sheet.write_formula(1, 1, "=2*5", value=10)
        sheet.write(1, 2, 0.007, book.add_format({"num_format": "0.0%"}))
        sheet.write_row(2, 0, ["x", "3 dB", 0.7])
        sheet.merge_range(1, 3, 2, 3, 6)
        sheet.write_column(1, 4, [0, 0])
    scenarios = load_scenarios(tmp_path / "a.xlsx")
    batch = scenarios.batch()
    assert scenarios.frame()["id"].tolist() == ["007", "x"]
    assert (batch.snr_db.tolist(), batch.m[:, 0].tolist()) == ([10, 3], [6, 6])
    assert batch.limits["outage_target"].tolist() == [0.007, 0.007]


def test_a_formula_that_was_never_computed_is_not_an_empty_cell(save, refusal):
    path = workbook(save, [["snr_db", "rho", "outage_target", "m"], [1, 0, 0.1, "=1+1"]])
    assert "row 2, column m: the formula '=1+1' has no stored value" in refusal(path)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", "", "empty"),
        ("a.csv", "\n\n", "no header"),
        ("a.csv", HEADER, "no rows"),
        ("a.csv", f'{HEADER}\n"A,1,0,1\n{BODY}', "row 2: broken quoting"),
        ("a.csv", f'{HEADER}\n"A,1,0,1\n"B",2,0,1', "row 2: broken quoting"),
        ("a.csv", f'{HEADER}\nA,1,0,"0.1', "row 2: broken quoting"),
        ("a.csv", f"{HEADER}\nA,1,5,0,1", "Decimal commas need semicolons"),
        ("a.csv", "x" * 2**21, "limit of 1 MB"),
        ("a.csv", "snr_db" + "".join(f",x{i}" for i in range(5000)) + "\n1", "4,096 columns"),
        ("a.txt", "[scenario]\nsnr_db = 1", ".toml"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1", "Save it as xlsx"),
        ("a.xlsx", b"PK\x03\x04 cut short", "damaged workbook"),
        ("a.parquet", b"PAR1 cut short", "damaged Parquet"),
        ("a.json", "[" * 10**5, "nested more than 32"),
        ("a.json", '[{"rho": 1, "rho": 0}]', "duplicate key 'rho'"),
        ("a.json", '{"rho": [1], "m": [1, 2]}', "differ in length"),
        ("a.json", "[1, 2]", "not a table"),
        ("a.json", '[{"snr_db": 1, "rho": 0, "outage_target": 1, "m": NaN}]', "column m: nan"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_broken_files(save, refusal, name, content, words):
    message = refusal(save(content, name))
    assert name in message
    assert words in message


def test_paths_that_cannot_be_read(tmp_path, refusal):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**31 + 1)
    assert "limit of 2,048 MB" in refusal(tmp_path / "huge.csv")
    assert "no such file" in refusal(tmp_path / "absent.csv")
    assert "cannot be read" in refusal(tmp_path)
    assert "give a path" in refusal(42)


@pytest.mark.parametrize(
    "options", [{"encoding": "hex"}, {"separator": "ab"}, {"decimal": ";"}, {"header_row": 0}]
)
def test_bad_options(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))[:6]}"):
        ReadOptions(**options)


def test_formulas_are_escaped_and_numbers_are_not():
    risky = ["=1+1", "+A1", "-2+3", "@x", "\t=1", " =1", "-1 -cmd", "'=1"]
    harmless = ["-3", "-5.7 0.7", "+1e-3", "-3 dB", "-", "a=b", "'s", "", None]
    escaped = escape_formulas(pa.array(risky + harmless)).to_pylist()
    assert escaped == [f"'{text}" for text in risky] + harmless


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.text("'=+-@ \t\n1.é", max_size=5), min_size=1))
def test_the_escape_is_undone_exactly(texts):
    assert unescape_formulas(escape_formulas(pa.array(texts))).to_pylist() == texts
