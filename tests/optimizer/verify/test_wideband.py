"""`verify` on policies for links with taps, antennas and layers."""

from dataclasses import replace

import numpy as np
import pytest

import harqopt
from harqopt.analytics import simulate
from harqopt.errors import HarqoptWarning, InputError
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.verify.checks import Verdict
from harqopt.optimizer.verify.run import Verification
from harqopt.optimizer.verify.wording import summary

CELL = {
    "fading": "tdl-a",
    "delay_spread_ns": 100,
    "prbs": 4,
    "scs_khz": 30,
    "rx_antennas": 2,
    "rounds": 1,
    "rate_set": "nr-cqi-64qam",
    "max_rate_index": 3,
    "outage_target": 0.01,
}


@pytest.fixture(scope="module")
def ranked():
    return harqopt.build_policy(modem="nr", max_layers=2, snr_db=[4, 4.5], jobs=1, **CELL)


@pytest.fixture(scope="module")
def ideal():
    return harqopt.build_policy(snr_db=[3, 4], jobs=1, **CELL)


def check_at(policy, snr_db, *, bit_level, packets=None):
    """The job, and its check of the last row if that were used at `snr_db`."""
    table = policy.tables[0]
    last = replace(table.intervals[-1], min_snr_db=snr_db, worst_snr_db=snr_db)
    moved = replace(policy, tables=(replace(table, intervals=(last,)),))
    job = Verification.of(moved, {}, packets, 0, bit_level=bit_level)
    job = replace(job, points=job.points[:1], tasks=job.tasks[:1])
    (check,) = job.run(Workers(1))
    return job, check


@pytest.mark.parametrize("bit_level", [False, True])
def test_a_table_with_rank_keeps_its_target(ranked, bit_level):
    checks = harqopt.verify(ranked, bit_level=bit_level, jobs=1)
    assert checks.attrs["verdict"] == "passed"
    assert set(checks["layers_used"]) == {2}
    worst = checks.loc[checks["simulated"].idxmax()]
    assert worst["recorded"] / 3 < worst["simulated"] < 1.5 * worst["recorded"]
    assert ("packets" in checks) == bit_level
    if bit_level:
        nominal_bits = 2 * 4 * 144 * ranked.tables[0].intervals[-1].rate
        assert checks["block_bits"].iloc[-1] == pytest.approx(nominal_bits, rel=0.1)
    assert "drawn from their taps" in checks.attrs["notes"][0]


@pytest.mark.parametrize("bit_level", [False, True])
def test_a_threshold_that_is_too_low_is_a_violation(ranked, bit_level):
    job, check = check_at(ranked, 0.0, bit_level=bit_level)
    assert check.verdict is Verdict.VIOLATION
    assert "Index 3 on 2 layers at 0 dB" in summary([check], job.packets)


def test_too_few_packets_resolve_nothing(ranked):
    table = ranked.tables[0]
    job = Verification.of(ranked, {}, None, 0, bit_level=False)
    tight = replace(table.scenarios[0], limits={"outage_target": table.intervals[-1].outage / 1.5})
    tightened = replace(ranked, tables=(replace(table, scenarios=(tight,)),))
    assert job.packets == 20_000
    with pytest.warns(HarqoptWarning, match="not resolved.*weighted channels.*--packets 1000"):
        harqopt.verify(tightened, packets=20, jobs=1)


def test_an_ideal_table_fills_its_prbs_and_loses_more_on_the_link(ideal):
    _, own = check_at(ideal, 1.0, bit_level=False)
    _, real = check_at(ideal, 1.0, bit_level=True)
    assert real.block_bits == 240
    assert real.simulated > 1.5 * own.simulated
    with pytest.raises(InputError, match="fills the policy's 4 PRBs"):
        harqopt.verify(ideal, bit_level=True, block_bits=500)


def test_plain_simulation_says_where_to_turn(ideal):
    point = Verification.of(ideal, {}, None, 0, bit_level=False).points[0]
    with pytest.raises(InputError, match=r"harqopt\.verify"):
        simulate(point.channel(), 1.0, 10, np.random.default_rng(0))
    with pytest.raises(InputError, match="--method simulate cannot be used with layers"):
        harqopt.outage(snr_db=5, rate=1, rho=0, rx_antennas=2, layers=2, method="simulate")
