"""Commands that are given several files keep them apart."""

from pathlib import Path

import pandas as pd
import pytest

RATES = "index,rate\n0,0.5\n1,1.25\n"
SITES = pd.DataFrame({"snr_db": [5, 6], "rho": 0.5, "outage_target": 0.1})
SEARCH = """
[scenario]
snr_db = 5
rho = 0.5
outage_target = 0.1
[search]
objective = "ltat"
rate_set = "rates.csv"
"""


@pytest.mark.parametrize(
    ("command", "role"),
    [
        ("optimize sites.csv --rate-set rates.csv -o rates.csv", "rate set"),
        ("policy sites.csv --rate-set rates.csv -o ./rates.csv", "rate set"),
        ("policy sites.csv --rate-set rates.csv -o link.csv", "input"),
        ("policy sites.csv --rate-set rates.csv -o alias.csv", "input"),
        ("search study.toml -o rates.csv", "rate set"),
    ],
)
def test_an_output_never_replaces_an_input_that_it_does_not_repeat(cli, command, role):
    SITES.to_csv("sites.csv", index=False)
    Path("rates.csv").write_text(RATES)
    Path("study.toml").write_text(SEARCH)
    Path("link.csv").symlink_to("sites.csv")
    Path("alias.csv").hardlink_to("sites.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = cli(*command.split())
    assert outcome.status == 2
    assert f"both the output and the {role}" in outcome.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("command", ["optimize", "policy"])
def test_a_site_lists_options_leave_a_plain_rate_set_alone(cli, command):
    SITES.to_csv("sites.csv", index=False, sep=";", decimal=",")
    Path("rates.csv").write_text(RATES)
    flags = "--separator", ";", "--decimal", ",", "--rate-set", "rates.csv"
    assert cli(command, "sites.csv", *flags, "-o", "out.csv").status == 0
    assert set(pd.read_csv("out.csv")["rate"]) == {1.25}


@pytest.mark.parametrize("command", ["optimize", "policy"])
def test_the_option_that_a_rate_sets_message_names_works_beside_a_site_list(cli, command):
    SITES.to_parquet("sites.parquet")
    Path("rates.csv").write_text("index\trate\n1\t1,250\n")
    arguments = command, "sites.parquet", "--rate-set", "rates.csv", "-o", "out.csv"
    refused = cli(*arguments)
    assert refused.status == 2
    assert "--decimal" in refused.err
    assert cli(*arguments, "--decimal", ",").status == 0
    assert set(pd.read_csv("out.csv")["rate"]) == {1.25}
