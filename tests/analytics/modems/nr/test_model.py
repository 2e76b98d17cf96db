import numpy as np
import pytest

from harqopt.analytics.modems.nr.calibration import shipped
from harqopt.analytics.modems.nr.kernel import NEGLIGIBLE
from harqopt.analytics.modems.nr.model import accuracy_warning, allowance_db, undecoded
from harqopt.analytics.nr_link import Transport
from tools.calibration import fit
from tools.calibration.packets import play_setup
from tools.calibration.samples import samples_of
from tools.calibration.strengths import strength_table
from tools.calibration.trials import gather_evidence


def transports(count):
    rng = np.random.default_rng(1)
    for _ in range(count):
        order = int(rng.choice([1, 2, 4, 6, 8, 10]))
        code_rate = rng.choice([rng.uniform(0.03, 0.95), 948 / 1024])
        yield Transport.of(int(40 * 30_000 ** (rng.random() ** 2)), order * code_rate, order)


def fades(rounds, packets):
    return 10 ** np.random.default_rng(2).normal(0, 1.5, (rounds, packets))


@pytest.mark.parametrize("chase", [False, True])
def test_the_chance_falls_with_the_rounds_and_with_each_snr(chase):
    snr = fades(18, 64)
    higher = snr * np.random.default_rng(3).choice([1, 1.02, 3], snr.shape)
    for transport in transports(100):
        probability = undecoded(transport, snr, chase=chase)
        assert np.all((probability >= 0) & (probability <= 1))
        assert np.all(np.diff(probability, axis=0) <= 0)
        assert np.all(undecoded(transport, higher, chase=chase) <= probability * 1.001)


def test_no_snr_loses_all_and_there_is_no_floor():
    for transport in transports(400):
        assert np.all(undecoded(transport, np.zeros((16, 1)), chase=False) == 1)
        assert np.all(undecoded(transport, np.full((4, 1), 1e-5), chase=False) > 0.999)
        clean = undecoded(transport, np.array([[1e6, np.inf]] * 2), chase=False)
        is_stuck = "round 1 alone" in (accuracy_warning(transport, 2) or "")
        assert clean.tolist() == [[float(is_stuck)] * 2, [0, 0]]


def test_a_version_that_cannot_decode_alone_never_does():
    snr = np.array([[0.0], [1e9]])
    assert undecoded(Transport.of(1000, 4.0, 6), snr, chase=False)[-1] == 1
    assert undecoded(Transport.of(1000, 0.4, 2), snr, chase=False)[-1] == 0


def test_a_packets_bytes_depend_on_neither_its_neighbours_nor_later_rounds():
    transport, snr = Transport.of(300, 2.0, 4), fades(6, 101)
    whole = undecoded(transport, snr, chase=False)
    for part in np.s_[:, :1], np.s_[:, 7:40], np.s_[:2, ::-3], np.s_[:, :0]:
        assert np.array_equal(undecoded(transport, snr[part], chase=False), whole[part])


def test_code_blocks_fail_independently():
    whole = Transport.of(7 * 8000, 3.0, 6)
    block = Transport.of(whole.code_block_bits, 6 * whole.code_rate, 6)
    snr = np.geomspace(9, 60, 160)[None]
    one = undecoded(block, snr, chase=False)
    assert one.min() < 1e-9 < 0.9 < one.max()
    expected = one * sum((1 - one) ** k for k in range(7))
    np.testing.assert_allclose(undecoded(whole, snr, chase=False), expected, rtol=1e-5)


@pytest.mark.parametrize("seed", range(10_000, 10_003))
def test_the_model_matches_the_link_on_cases_that_were_not_fitted(seed):
    trial = gather_evidence(seed, shipped()).judge(shipped())
    assert abs(trial.error_db) < (0.5 if trial.setup.block_bits >= 500 else 1.0)


def test_the_kernel_computes_what_was_fitted():
    played = play_setup(1)
    setup, calibration = played.setup, shipped()
    samples = samples_of([played], calibration.strengths)
    log_odds = fit.log_odds(calibration.networks[setup.transport.graph.number], samples)
    probability = undecoded(setup.transport, played.snr, chase=setup.chase)
    is_new = (probability[-1] < probability[-2]) & (log_odds[0] > np.log(NEGLIGIBLE))
    assert is_new.sum() > 100
    np.testing.assert_allclose(
        probability[-1, is_new], 1 / (1 + np.exp(-log_odds[0, is_new])), rtol=2e-3
    )


def test_the_shipped_strengths_are_the_tools():
    np.testing.assert_allclose(shipped().strengths[4], strength_table(4), rtol=1e-5, atol=1e-12)


def test_short_blocks_at_high_code_rates_get_a_larger_allowance():
    short, long = (allowance_db(Transport.of(bits, 1.5, 2)) for bits in (40, 100_000))
    assert 0 < long < short < 1


@pytest.mark.parametrize(
    ("bits", "rate", "order", "rounds", "reason"),
    [
        (1000, 1.98, 2, 4, "code rates"),
        (1000, 0.02, 2, 4, "code rates"),
        (1000, 0.3, 6, 4, "code rates"),
        (1000, 1.0, 2, 17, "up to 16 rounds"),
        (185, 6 * 948 / 1024, 6, 4, "round 1 alone"),
        (100, 1.5, 2, 4, "over 1 dB off"),
    ],
)
def test_doubts_give_their_reason(bits, rate, order, rounds, reason):
    assert reason in accuracy_warning(Transport.of(bits, rate, order), rounds)


@pytest.mark.parametrize("bits", [500, 1000, 8448, 1_000_000])
@pytest.mark.parametrize(("order", "code_rate_x1024"), [(2, 30), (6, 948), (10, 948)])
def test_the_ends_of_nrs_tables_raise_no_doubt(bits, order, code_rate_x1024):
    assert accuracy_warning(Transport.of(bits, order * code_rate_x1024 / 1024, order), 16) is None
