"""A verification that resolves too little: what it says, and how `strict` ends it."""

import pytest

import harqopt

LINK = {"snr_db": [4, 6], "rho": 0.5, "rate_set": "lte-cqi"}


@pytest.fixture(scope="module")
def policy():
    return harqopt.build_policy(outage_target=0.02, **LINK)


@pytest.mark.parametrize(
    ("packets", "verdict", "strict_status"), [(20, "not resolved", 1), (50_000, "passed", 0)]
)
def test_only_strict_fails_a_run_that_is_not_resolved(
    cli, tmp_path, policy, packets, verdict, strict_status
):
    policy.save(tmp_path / "p.json")
    lenient = cli("verify", "p.json", "--packets", packets)
    assert lenient.status == 0
    assert f"Verdict: {verdict}" in lenient.out
    assert ("showed nothing" in lenient.out) == (verdict == "not resolved")
    strict = cli("verify", "p.json", "--packets", packets, "--strict")
    assert (strict.status, strict.out) == (strict_status, lenient.out)


def test_strict_raises_in_python(policy):
    with pytest.raises(harqopt.HarqoptError, match=r"not resolved .* showed nothing"):
        harqopt.verify(policy, packets=20, strict=True)
    assert harqopt.verify(policy, packets=50_000, strict=True).attrs["verdict"] == "passed"


def test_a_run_that_resolves_some_checks_showed_something_but_is_not_strictly_passed():
    policy = harqopt.build_policy(outage_target=[0.1, 1e-6], **LINK)
    with pytest.warns(harqopt.HarqoptWarning, match="not resolved"):
        checks = harqopt.verify(policy, packets=10_000)
    assert set(checks.verdict) == {"passed", "not resolved"}
    assert "showed nothing" not in checks.attrs["notes"][-1]
    with pytest.raises(harqopt.HarqoptError, match="not resolved"):
        harqopt.verify(policy, packets=10_000, strict=True)


def test_strict_does_not_pass_a_policy_without_a_rate():
    with pytest.warns(harqopt.HarqoptWarning, match="No rate meets"):
        policy = harqopt.build_policy(outage_target=1e-12, rounds=1, m=0.5, **LINK)
    with pytest.raises(harqopt.HarqoptError, match="Nothing to check"):
        harqopt.verify(policy, strict=True)
