"""The short cut for long, regular files gives what the line-by-line reader gives."""

import pytest

from harqopt.errors import InputError
from harqopt.scenarios import read_table
from harqopt.scenarios.tables.formats import delimited

OPENING = "site,snr_db,note\n" + "a,1,x\n" * 300
REGULAR = ["b,2,y\n", 'b,,""\r\n', '007,2,"x, ""y"""\n', "'=1,-2, é \n", 'b,2,x"y\n', 'b,2,"x"y\n']
IRREGULAR = [
    *("site,snr_db,note\n", "----,---,----\n", "=== 2,,\n", "```,,\n"),
    *("\n", ",,\n", " , , \n", "# b,2,y\n", "#12,2,y\n", "b,2\n", "b,2,y,\n", "b,2,y,z\n"),
    *("b,2,y", "b,2,y\r", 'b,2,"x\ny"\n', 'b,2,"y\n', 'b,"2,y\n', "\ufeffb,2,y\n", "b,2,y\n\x1a"),
]


def outcome(path):
    try:
        table = read_table(path)
    except InputError as error:
        return str(error)
    return table.cells.to_pydict(), table.cells.schema, table.row_numbers.tolist(), table.notes


@pytest.mark.parametrize("above", ["", '# a "trace\n\n'])
@pytest.mark.parametrize("after", ["", "c,3,z\n"])
@pytest.mark.parametrize("line", REGULAR + IRREGULAR)
def test_the_short_cut_changes_nothing(line, after, above, tmp_path, monkeypatch):
    path = tmp_path / "sites.csv"
    path.write_bytes((above + OPENING + line + after).encode())
    expected, short_cut, results = outcome(path), delimited.read_regular, []

    def watched(*arguments):
        results.append(short_cut(*arguments))
        return results[-1]

    monkeypatch.setattr(delimited, "read_regular", watched)
    monkeypatch.setattr(delimited, "_LONG_PART", 0)
    monkeypatch.setattr(delimited, "_SNIFFED_LINES", 250)
    assert outcome(path) == expected
    assert (results[0] is not None) == (line in REGULAR)
