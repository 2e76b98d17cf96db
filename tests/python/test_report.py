"""`harqopt.report` gives the command's page, from memory or from a file."""

import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import harqopt
from harqopt.cli import app
from harqopt.optimizer import report_api
from harqopt.optimizer.report import build_report
from harqopt.scenarios import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

LINK = {"snr_db": "0,2", "rho": 0.5, "rounds": 2, "outage_target": 0.1, "rate_set": "lte-cqi"}
STUDY = """
[scenario]
snr_db = 0
rho = 0.5
rounds = 2
outage_target = 0.1
[search]
objective = "ltat"
[search.vary]
relay_position = { choices = [0.3, 0.6] }
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def built(monkeypatch):
    """A function that gives what `report` would draw, since drawing takes most of its time."""
    reports = []
    monkeypatch.setattr(report_api, "write_report", lambda report, *_: reports.append(report))

    def build(result, **keywords):
        harqopt.report(result, "page.html", **keywords)
        return reports.pop()

    return build


@pytest.fixture(scope="module")
def rates():
    return harqopt.optimize(m=[1, 3], **LINK)


def run(*words, **fields):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in fields.items()]
    outcome = CliRunner().invoke(app, [*words, *flags])
    assert outcome.exit_code in (0, 1), outcome.output


def contents(report):
    """All that a page shows but its file's name, with each chart by its name and caption."""
    charts = [(chart.name, chart.caption) for chart in report.charts]
    return vars(report) | {"source": "", "charts": charts}


def of_file(path):
    return contents(build_report(path, {}, (), ReadOptions()))


@pytest.mark.parametrize(
    ("command", "inputs", "fields"),
    [
        ("optimize", [], LINK | {"combining": "chase", "m": "1,2"}),
        ("outage", [], {"snr_db": "0,5", "rate": 1, "rounds": 1, "fading": "none"}),
        ("budget", [], LINK | {"min_ltat": "1,9"}),
        ("search", ["study.toml"], {"rate_set": "lte-cqi", "jobs": 1}),
        ("assess", ["mine.csv"], {"rate_set": "lte-cqi", "rounds": 1, "outage_target": 0.1}),
        ("verify", ["policy.json"], {"packets": 2000, "jobs": 1}),
    ],
)
def test_a_frame_has_the_page_of_its_commands_file(built, tmp_path, command, inputs, fields):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "mine.csv").write_text("CQI,Min SNR (dB)\n4,8\n7,12\n")
    if command == "verify":
        harqopt.build_policy(**LINK).save("policy.json")
    run(command, *inputs, output="result.parquet", **fields)
    page = built(getattr(harqopt, command)(*inputs, **fields))
    assert page.source == ""
    assert contents(page) == of_file(tmp_path / "result.parquet")


def test_a_policy_has_the_page_of_its_file_and_fields_select_its_tables(built, tmp_path):
    policy = harqopt.build_policy(m=[1, 3], **LINK)
    policy.save("policy.json")
    whole, selected = contents(built(policy)), contents(built(policy, m=3))
    assert whole == of_file(tmp_path / "policy.json")
    assert selected == contents(built("policy.json", m="3"))
    assert selected != whole


def test_the_written_page_is_the_commands(rates, tmp_path):
    rates[rates.m == 3].to_csv("rates.csv", index=False)
    run("report", "rates.csv", output="command.svg", plot="outage")
    harqopt.report("rates.csv", tmp_path / "python.svg", plot="outage")
    command, python = ((tmp_path / f"{name}.svg").read_text() for name in ("command", "python"))
    assert "<svg" in python
    assert python == command


def test_fields_select_rows_as_pandas_does(built, rates):
    selected, cut = built(rates, m=np.array([3])), built(rates[rates.m == 3])
    assert (selected.finding, selected.listings) == (cut.finding, cut.listings)
    assert selected.listings != built(rates).listings
    assert cut.scenario["rate set"] == "lte-cqi"


@pytest.mark.parametrize("axes", ["m, height", ["m", "height"]])
def test_the_axes_reach_the_page_as_text_or_as_a_list(built, rates, axes):
    with pytest.raises(harqopt.InputError, match=r"\bheight\b") as refusal:
        built(rates, axes=axes)
    assert "m, height" not in str(refusal.value)


def test_a_frame_without_its_record_claims_no_more_than_a_csv_file(built, rates, tmp_path):
    bare = rates.copy()
    bare.attrs.clear()
    rates.to_csv("rates.csv", index=False)
    assert contents(built(bare)) == of_file(tmp_path / "rates.csv")


@pytest.mark.parametrize("limit", [{"outage_target": 1e-9}, {"max_mean_rounds": 1}])
def test_a_limit_that_was_edited_is_not_said_to_hold(built, rates, limit):
    finding = " ".join(built(rates.assign(**limit)).finding)
    assert f"break its own {next(iter(limit))} in" in finding
    assert "hold the rate down" not in finding
    assert "edited" not in " ".join(built(rates).finding)


def test_a_named_index_names_the_sites(built):
    sites = pd.DataFrame({"snr_db": [0, 9, 4]}, pd.Index(["Alta", "Bodø", "Cork"], name="site"))
    page = built(harqopt.optimize(sites, rounds=1, outage_target=0.1))
    assert "Bodø" in str(page.listings)


@pytest.mark.parametrize(
    ("result", "path", "message"),
    [
        (harqopt.grid(m=1), "a.html", "result: a Grid has no report"),
        (pd.DataFrame({"snr_db": [1]}), "a.html", "The DataFrame is not a result table"),
        (pd.DataFrame({"snr_db": [1]}), "a.pdf", "a.pdf: the suffix .pdf is unknown"),
        (pd.DataFrame({"rate_index": [1], "rate": 1}), "a.html", "The DataFrame has the rates of"),
        ("a.html", "a.html", "a.html is both the result and the path"),
    ],
)
def test_refusals(tmp_path, result, path, message):
    (tmp_path / "a.html").write_text("mine")
    with pytest.raises(harqopt.InputError, match=f"^{re.escape(message)}"):
        harqopt.report(result, path)
    assert (tmp_path / "a.html").read_text() == "mine"
