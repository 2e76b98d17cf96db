"""A long lookup and a report tell how far they are."""

from contextlib import contextmanager
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from harqopt.results.policy.lookup import logs


@pytest.fixture
def bars(monkeypatch):
    """The shares that each progress bar was told, by its description."""
    told = {}

    @contextmanager
    def progress(description, **options):
        yield lambda done, total: told.setdefault(description, []).append(done / total)

    for command in ("lookup", "report"):
        monkeypatch.setattr(import_module(f"harqopt.cli.commands.{command}"), "progress", progress)
    return told


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        ("csv", pd.read_csv),
        ("json", pd.read_json),
        ("parquet", pd.read_parquet),
        ("xlsx", pd.read_excel),
    ],
)
def test_a_log_is_written_whole_block_by_block(cli, files, single, bars, monkeypatch, suffix, read):
    monkeypatch.setattr(logs, "BLOCK_ROWS", 30)
    snr_db = np.arange(100) / 10
    pd.DataFrame({"snr_db": snr_db}).to_csv("log.csv", index=False)
    assert cli("lookup", "single.json", "log.csv", "-o", f"out.{suffix}").status == 0
    assert read(f"out.{suffix}").rate_index.tolist() == single.lookup(snr_db).rate_index.tolist()
    assert bars == {"Reading": [0, 1], "Looking up": [0, 1 / 2], "Writing": [0.3, 0.6, 0.9]}


def test_a_report_advances_with_each_table_and_chart(cli, saved, bars):
    assert cli("report", "two.json", "-o", "page.html").status == 0
    assert bars["Drawing"] == [0, 0.25, 0.5, 0.75]
    assert bars["Evaluating"] == sorted(bars["Evaluating"])
    assert {0, 0.33, 0.67} <= set(bars["Evaluating"])
