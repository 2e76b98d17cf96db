"""Checking policies by simulation."""

import json

import pandas as pd
import pytest

import harqopt

RATES = pd.DataFrame({"index": [0, 1], "rate": [1.0, 3.0], "awgn_snr_db": [2.0, None]})
PLAIN = {"snr_db": [0, 14], "rho": 0.5, "outage_target": 0.05, "rate_set": RATES}
FEW = ("--packets", 20_000)


def edit(path, change):
    document = json.loads(path.read_text())
    change(document["tables"][0])
    path.write_text(json.dumps(document))


def test_a_sound_policy_passes_at_its_edges_and_worst_points(cli, tmp_path):
    weak = {"m": 6, "rho": 0.3, "gain_sr_db": 2, "gain_rd_db": -20, "outage_target": 0.3}
    rates = pd.DataFrame({"index": [0], "rate": [5.5]})
    policy = harqopt.build_policy(snr_db=[10, 11], rate_set=rates, margin_db=0.5, **weak)
    policy.save(tmp_path / "p.json")
    done = cli("verify", "p.json", *FEW, "-o", "checks.csv")
    assert (done.status, done.out.split()[1]) == (0, "passed")
    checks = pd.read_csv(tmp_path / "checks.csv").set_index("where")
    assert checks.snr_db["lower edge"] == 9.5
    worst = checks.loc["worst point"]
    assert worst.low < policy.table().intervals[0].outage < worst.high


@pytest.mark.parametrize(
    "limits", [{}, {"first_outage_target": 0.3}, {"max_mean_rounds": 1.4}], ids=str
)
def test_a_lowered_threshold_is_a_violation(cli, tmp_path, limits):
    harqopt.build_policy(**PLAIN | limits).save(tmp_path / "p.json")
    sound = cli("verify", "p.json", *FEW)
    assert (sound.status, "Verdict: passed" in sound.out) == (0, True)
    assert cli("verify", "p.json", *FEW).out == sound.out

    def lower(table):
        table["intervals"][-1]["min_snr_db"] -= 1

    edit(tmp_path / "p.json", lower)
    done = cli("verify", "p.json", *FEW, "-o", "checks.csv")
    assert (done.status, "Verdict: violation" in done.out) == (1, True)
    broken = pd.read_csv(tmp_path / "checks.csv").query("low > promised")
    assert set(broken.limit) == set(limits or ["outage_target"])
    assert set(broken.rate_index) == {1}


def test_too_few_packets_are_not_resolved(cli, tmp_path):
    harqopt.build_policy(**PLAIN | {"outage_target": 1e-6}).save(tmp_path / "p.json")
    done = cli("verify", "p.json", *FEW)
    assert done.status == 0
    assert "not resolved" in done.out
    assert "passed" not in done.out


def test_more_checks_widen_the_intervals(cli, tmp_path, files):
    def widest(*selection):
        cli("verify", "several.json", "--packets", 1, *selection, "-o", "checks.csv")
        checks = pd.read_csv(tmp_path / "checks.csv")
        # With no loss in one packet, the interval ends at 1 less half of the check's risk.
        assert checks.query("simulated == 0").high.min() == pytest.approx(
            1 - 0.0005 / len(checks), abs=1e-12
        )
        return len(checks)

    assert widest("--m", 6) < widest()


@pytest.mark.filterwarnings("ignore:Approximate")
@pytest.mark.parametrize(("m", "jakes"), [(1, True), (1.2, False)])
def test_a_moving_terminal_is_simulated_with_jakes_fading(cli, tmp_path, m, jakes):
    """At walking speed the constant ρ overstates the outage, which only the true fading shows."""
    moving = {"rho": None, "m": m, "speed_kmh": 2, "carrier_ghz": 2, "rtt_ms": 8}
    harqopt.build_policy(**PLAIN | moving | {"snr_db": [8, 9]}).save(tmp_path / "p.json")
    done = cli("verify", "p.json", "--packets", 50_000, "-o", "checks.csv")
    first = pd.read_csv(tmp_path / "checks.csv").iloc[0]
    assert done.status == 0
    assert ("true Jakes" in done.err) == jakes
    assert (first.high < first.recorded) == jakes
