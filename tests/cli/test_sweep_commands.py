"""`optimize`, `outage`, `example` and `slurm`, as a user types them."""

import os
import pty
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.analytics.exact.model import ExactModel
from harqopt.cli import COMMANDS
from harqopt.optimizer.sweep import solve

BEST = ("optimize", "--snr-db", "0,10", "--rho", 0.5, "--outage-target", 0.01)
GIVEN = ("outage", "--snr-db", 10, "--rho", 0.5, "--rate", 2)


def test_the_papers_example_prints_within_80_columns(cli):
    assert "paper" in cli("example").out
    Path("paper.toml").write_text(cli("example", "paper").out, encoding="utf-8")
    result = cli("optimize", "paper.toml", "--snr-db", 10)
    caption, _, header, *rows = lines = result.out.splitlines()
    assert result.status == 0
    assert max(map(len, lines)) <= 80
    assert "m = 6, rho = 0.6" in caption
    assert "Defaults applied" in result.err
    table = [dict(zip(header.split(), row.split(), strict=True)) for row in rows]
    row = next(row for row in table if row["outage_target"] == "0.01")
    assert (round(float(row["rate"]), 2), row["ltat"], row["status"]) == (7.44, "2.1701", "ok")


def test_printed_and_written_rates_are_never_rounded(cli):
    rates = harqopt.optimize(snr_db=[0, 10], rho=0.5, outage_target=0.01)["rate"].tolist()
    assert [float(line.split()[1]) for line in cli(*BEST).out.splitlines()[-2:]] == rates
    cli(*BEST, "-o", "t.csv")
    assert pd.read_csv("t.csv")["rate"].tolist() == rates


def test_the_flag_typed_last_varies_fastest(cli):
    cli("outage", "--rate", "1,2", "--rounds", 1, "--snr-db", "-3,3", "-o", "t.csv")
    table = pd.read_csv("t.csv")
    assert table.iloc[:, :3].to_numpy().tolist() == [[1, 1, -3], [1, 1, 3], [2, 1, -3], [2, 1, 3]]


def test_an_output_is_a_valid_input(cli):
    Path("sites.csv").write_text(
        "site,snr_db,rho,rounds,outage_target,max_mean_rounds\n"
        "007,10,0.5,2,1e-3,\nNA,5,0.9,4,0.1,1\nc,0,0,3,0.01,\n"
    )
    first = cli("optimize", "sites.csv", "-o", "a.csv")
    assert (first.status, "1 of 3 rows infeasible" in first.err) == (0, True)
    assert cli("optimize", "a.csv", "-o", "b.csv").status == 0
    assert Path("a.csv").read_text() == Path("b.csv").read_text()
    assert Path("a.csv").read_text().splitlines()[1].startswith("007,10,0.5,2,1e-3,,")
    assert cli("outage", "a.csv", "-o", "c.csv").status == 0
    chosen, checked = pd.read_csv("a.csv"), pd.read_csv("c.csv")
    assert checked["status"].tolist() == ["ok", "infeasible", "ok"]
    np.testing.assert_allclose(checked[["ltat", "outage"]], chosen[["ltat", "outage"]], rtol=1e-5)


@pytest.mark.parametrize("command", [BEST, GIVEN])
def test_a_site_list_may_repeat_the_method_of_the_run(cli, command):
    Path("sites.csv").write_text("m,method\n2,lognormal\n")
    agreeing = cli(*command, "sites.csv", "--method", "lognormal")
    differing = cli(*command, "sites.csv")
    assert ("--method" in agreeing.err, "--method" in differing.err) == (False, True)


def test_users_text_cannot_steer_the_terminal(cli):
    names = ["\x1b[31mred", "[bold]x[/bold]", "two\nlines"]
    pd.DataFrame({"name": names, "snr_db": 0, "rounds": 1, "rate": 1}).to_parquet("t.parquet")
    lines = cli("outage", "t.parquet").out.splitlines()[-3:]
    assert [line.split()[0] for line in lines] == ["\\x1b[31mred", "[bold]x[/bold]", "two\\nlines"]


def test_an_inaccurate_row_is_written_and_exits_with_1(cli, monkeypatch):
    evaluate = ExactModel.outage

    def blurred(*arguments):
        outage = evaluate(*arguments)
        return replace(outage, error=1e-3 * outage.probability)

    monkeypatch.setattr(ExactModel, "outage", blurred)
    assert cli(*GIVEN, "-o", "t.csv").status == 1
    assert pd.read_csv("t.csv")["status"].tolist() == ["inaccurate"]


def test_a_methods_warning_is_shown_once(cli):
    result = cli(*GIVEN, "--rate", "1,2,3", "--method", "imm", "--nmse", 1e-3, "-o", "t.csv")
    warnings = [line for line in result.err.splitlines() if line.startswith("Warning:")]
    assert result.status == 0
    assert len(warnings) == len(set(warnings)) > 0
    assert "--rate is repeated" in result.err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((*BEST, "--m", "nan"), "--m"),
        ((*BEST, "--rho-sd", 1.3), "1.3"),
        ((*BEST, "--rho-ds", 0.3), "--rho-sd"),
        ((*BEST, "--source-power-db", "0 1"), "source_power_db"),
        ((*BEST, "--rate", 2), "max_rate"),
        (BEST[:-2], "outage_target"),
        (("optimize", "absent.toml"), "absent.toml"),
        ((*BEST, "--rate-set", "nr-mcs-64"), "nr-mcs-64qam"),
        ((*BEST, "--jobs", 0), "--jobs"),
        ((*BEST, "--shard", "2/2"), "--shard"),
        ((*BEST, "--degree", 4), "--degree"),
        ((*BEST, "--method", "imm", "--combining", "ir,chase"), "chase"),
        ((*BEST, "-o", "nowhere/t.csv"), "nowhere"),
        ((*BEST, "--m", "1:50:0.00005", "-o", "t.xlsx"), "xlsx sheet"),
        ((*BEST, "--m", "1:50:0.001", "--gain-sd-db", "0:20:0.001"), "1,000,000,000"),
        (("example", "papre"), "paper"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, monkeypatch, arguments, said):
    monkeypatch.setattr(solve, "groups", pytest.fail)
    Path("t.csv").write_text("old")
    to_file = ("-o", "t.csv") if arguments[0] == "optimize" and "-o" not in arguments else ()
    result = cli(*arguments, *to_file)
    assert (result.status, result.out) == (2, "")
    assert said in result.err
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((*BEST, "--shard", "0/2"), "needs -o"),
        ((*BEST, "--m", "1:50:0.00005"), "too many to print"),
        (("slurm", "--shards", 2, "--", *BEST), "no -o"),
        (("slurm", "--shards", 2, "--", *BEST, "-o", "t.csv", "--restart"), "--restart"),
        (("slurm", "--shards", 2, "--", *BEST, "-o", "t.csv", "--snr"), "--snr"),
        (("slurm", "--shards", 2, "--", "example"), "cannot be sharded"),
    ],
)
def test_options_that_do_not_fit_are_refused(cli, arguments, said):
    result = cli(*arguments)
    assert (result.status, result.out) == (2, "")
    assert said in result.err


@pytest.mark.parametrize("command", [command.__name__ for command in COMMANDS])
def test_help_shows_an_example(cli, command):
    assert "  harqopt " in cli(command, "--help").out.split("Example")[1]


@pytest.mark.parametrize(
    ("arguments", "unneeded"),
    [
        (("optimize", "--help"), {"numpy", "rich", "pydantic"}),
        ((*BEST, "-o", "t.csv"), {"pandas", "joblib", "matplotlib", "optuna", "mpmath"}),
        (
            (
                *("policy", "--snr-db=5", "--rounds=1", "--outage-target=0.1", "-o", "t.json"),
                *("--modem=nr", "--rate-set=nr-cqi-64qam", "--jobs=1"),
            ),
            {"pandas", "pyarrow", "joblib", "matplotlib", "optuna", "mpmath"},
        ),
    ],
)
def test_a_command_imports_only_what_it_needs(cli_process, arguments, unneeded):
    result = cli_process(*arguments, PYTHONPROFILEIMPORTTIME="1")
    imported = {line.rpartition("|")[2].strip() for line in result.err.splitlines()}
    assert (result.status, "typer" in imported) == (0, True)
    assert not imported & unneeded


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    sweep = ["outage", "--snr-db=0:20:0.01", "--rounds=1", "--rate=1", "-o", "t.csv"]
    command = [sys.executable, "-m", "harqopt", *sweep]
    process = subprocess.Popen(
        command, stderr=theirs, cwd=tmp_path, env=os.environ | {"TERM": "xterm"}
    )
    os.close(theirs)
    shown = b""
    with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):  # when the command ends
        while text := terminal.read(4096):
            shown += text
    assert process.wait() == 0
    assert b"/2,001" in shown
    assert b"left" in shown


def test_the_version(cli):
    assert cli("--version").out == f"harqopt {harqopt.__version__}\n"


def test_details_are_refused_where_feedback_may_err():
    scenario = harqopt.grid(snr_db=10, rho=0.5, rate=2, nack_error=[0, 0.01])
    with pytest.raises(harqopt.InputError, match="nack_error above 0"):
        harqopt.outage(scenario, details=True)
