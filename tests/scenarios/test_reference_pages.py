"""The reference pages say what the declarations do."""

from pathlib import Path

import pytest

from harqopt.scenarios import FIELDS, load_rate_set, study
from harqopt.scenarios.axes import MAX_SCENARIOS
from harqopt.scenarios.rates import user_table
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.tables import columns, files, find_header, reader
from harqopt.scenarios.tables.formats import json_tables
from harqopt.scenarios.tables.options import OPTION_HELP

DOCS = Path(__file__).parents[2] / "docs"
FIELDS_PAGE = (DOCS / "fields.md").read_text("utf-8")
INPUT_PAGE = (DOCS / "input.md").read_text("utf-8")


def test_the_table_of_fields():
    rows = (
        [f"`{f.name}`", f.symbol, f.unit, f.meaning, f.default_text, f.range_text]
        for f in FIELDS.values()
    )
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    assert f"|---|\n{table}\n\n" in FIELDS_PAGE, f"docs/fields.md should have:\n{table}"


@pytest.mark.parametrize("name", RATE_SETS)
def test_the_table_of_rate_sets(name):
    rates = load_rate_set(name)
    assert f"| `{name}` | {rates.source} | {rates.index[0]} to {rates.index[-1]} |" in INPUT_PAGE


def test_every_option_and_limit_is_stated():
    sizes = [reader.MAX_TABLE_BYTES, study.MAX_STUDY_BYTES, json_tables.MAX_JSON_BYTES]
    sizes += [columns.MAX_UNPACKED_BYTES]
    counts = [
        MAX_SCENARIOS,
        columns.MAX_CELLS,
        find_header.MAX_COLUMNS,
        user_table.MAX_CANDIDATES,
    ]
    stated = [
        *(f"`--{option.replace('_', '-')}" for option in OPTION_HELP),
        *(f"| {size // files.MEGABYTE:,} MB" for size in sizes),
        *(f"| {count:,} " for count in [*counts, files.MAX_NESTING]),
    ]
    assert [text for text in stated if text not in INPUT_PAGE] == []
