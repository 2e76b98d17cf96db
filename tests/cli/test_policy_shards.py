"""`policy --shard`, and the job script that runs it."""

from pathlib import Path

import pytest

POLICY = (
    *("policy", "--snr-db", "5:6:1", "--rho", 0.5, "--m", "1,2,3", "--outage-target", 0.01),
    *("--rate-set", "lte-cqi", "--jobs", 1),
)


def test_shards_merge_into_the_policy_of_one_run(cli):
    assert cli(*POLICY, "-o", "whole.json").status == 0
    assert "0/3 is done: 1 table" in cli(*POLICY, "-o", "p.json", "--shard", "0/3").err
    assert "reused 1 of 2" in cli(*POLICY, "-o", "p.json", "--shard", "0/2").err
    assert not Path("p.json").exists()
    # The merge builds the table of the shard that never ran.
    assert "reused 2 of 3 tables" in cli(*POLICY, "-o", "p.json").err
    assert Path("p.json").read_bytes() == Path("whole.json").read_bytes()
    assert not Path("p.json.parts").exists()


def test_slurm_checks_a_policy_and_builds_nothing(cli):
    result = cli("slurm", "--shards", 4, "--", *POLICY, "-o", "p.json")
    assert "-m harqopt policy" in result.out
    assert "Use --shards 3 or fewer" in result.err
    assert not list(Path().iterdir())

    cli(*POLICY, "-o", "p.json", "--shard", "0/3")
    assert (
        "another sweep"
        in cli("slurm", "--shards", 2, "--", *POLICY, "--monotone", "-o", "p.json").err
    )


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((*POLICY, "--shard", "0/2"), "--shard needs -o"),
        ((*POLICY, "--shard", "2/2", "-o", "p.json"), "not I/N"),
        ((*POLICY, "--shard", "0/2", "--adaptive", "-o", "p.json"), "a controller has none"),
        (("slurm", "--shards", 2, "--", *POLICY, "--adaptive", "-o", "p.json"), "--adaptive"),
    ],
)
def test_what_cannot_be_sharded_is_refused(cli, arguments, said):
    result = cli(*arguments)
    assert result.status == 2
    assert said in result.err
