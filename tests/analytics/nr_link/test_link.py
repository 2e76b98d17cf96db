"""The link against measurements of an independent one, and against a textbook receiver."""

import numpy as np
import pytest
from scipy import special

from harqopt.analytics.nr_link import Transport, decoder, play, qam
from harqopt.analytics.nr_link.demapper import receive
from harqopt.analytics.nr_link.peeling import unsolved_shares

OFF = -np.inf
# Members of nr-mcs-64qam, as (modulation order, code rate times 1024).
MCS = {2: (2, 193), 9: (2, 679), 16: (4, 658), 22: (6, 666), 28: (6, 948)}


def transport_of(order, code_rate_x1024, bits=1000):
    return Transport.of(bits, order * code_rate_x1024 / 1024, order)


def loss(transport, snrs_db, packets=100, chase=False):
    snr = np.repeat(10 ** (np.array(snrs_db, float)[:, None] / 10), packets, axis=1)
    return np.mean(play(transport, snr, np.random.default_rng(1), chase=chase) == len(snr))


@pytest.mark.parametrize(("index", "needed_db"), [(9, -11), (16, -9), (22, -7), (28, 5)])
def test_versions_2_and_1_need_the_help_of_round_1(index, needed_db):
    transport = transport_of(*MCS[index])
    assert loss(transport, [OFF, 45], 10) == loss(transport, [OFF, OFF, OFF, 45], 10) == 1
    assert loss(transport, [needed_db - 1, 45]) > 0.5 > loss(transport, [needed_db + 1, 45])


@pytest.mark.parametrize(("index", "alone_db"), [(9, 2.9), (16, 8.4), (22, 13.2), (28, 19.2)])
def test_version_3_alone_needs_one_to_two_and_a_half_db_more_than_version_0(index, alone_db):
    transport = transport_of(*MCS[index])
    assert loss(transport, [alone_db - 0.2]) > 0.5 > loss(transport, [alone_db + 0.2])
    assert loss(transport, [OFF, OFF, alone_db + 1]) > 0.5
    assert loss(transport, [OFF, OFF, alone_db + 2.7]) < 0.5


@pytest.mark.parametrize("silent", range(4))
def test_at_a_low_rate_every_version_decodes_alone(silent):
    assert loss(transport_of(*MCS[2]), [OFF] * silent + [0], 10) == 0


@pytest.mark.parametrize(("bits", "half_db", "width_db"), [(200, 19.45, 1.7), (2000, 19.08, 0.6)])
def test_short_blocks_have_wide_waterfalls(bits, half_db, width_db):
    transport = transport_of(*MCS[28], bits)
    assert loss(transport, [half_db], 600) == pytest.approx(0.5, abs=0.08)
    assert loss(transport, [half_db + width_db], 1000) == pytest.approx(0.04, abs=0.02)


@pytest.mark.parametrize(
    ("mcs", "bits", "snr_db", "m", "rho", "outage", "error"),
    [((6, 873), 500, 9.6, 2, 0.95, 0.0953, 0.002), ((2, 308), 500, -2.8, 3, 0.5, 0.00855, 0.0003)],
)
def test_outages_over_four_faded_rounds(mcs, bits, snr_db, m, rho, outage, error):
    rng, packets = np.random.default_rng(2), 6000
    common, own = rng.normal(size=(2 * m, 1, packets)), rng.normal(size=(2 * m, 4, packets))
    gain = ((rho**0.25 * common + (1 - rho**0.5) ** 0.5 * own) ** 2).mean(axis=0)
    failed = play(transport_of(*mcs, bits), gain * 10 ** (snr_db / 10), rng, chase=False)
    assert abs(np.mean(failed == 4) - outage) < 3 * np.hypot(error, np.sqrt(outage / packets))


@pytest.mark.parametrize("order", [1, 2, 4, 6, 8, 10])
@pytest.mark.parametrize("bits", [40, 1000, 20_000])
def test_no_snr_loses_all_and_a_huge_one_nothing(order, bits):
    snr = np.array([[0.0, 1e9, np.inf, 0.0], [0.0] * 4, [0.0, 0.0, 0.0, 1e9]])
    transport = Transport.of(bits, 0.4 * order, order)
    assert play(transport, snr, np.random.default_rng(3), chase=True).tolist() == [3, 0, 0, 2]


def test_chase_combining_of_qpsk_adds_snrs_and_bpsk_needs_half():
    once = loss(Transport.of(200, 1.0, 2), [1.0], 3000)
    assert 0.2 < once < 0.8
    twice = loss(Transport.of(200, 1.0, 2), [-2.01, -2.01], 3000, chase=True)
    assert twice == pytest.approx(once, abs=0.04)
    assert loss(Transport.of(200, 0.5, 1), [-2.01], 3000) == pytest.approx(once, abs=0.04)


@pytest.mark.parametrize(
    ("mcs", "rounds", "tenth_db"),
    [((4, 490), 2, 3.5), ((4, 490), 4, 1.0), ((8, 841), 2, 19.5), ((8, 841), 4, 16.8)],
)
def test_chase_combining_of_qam_repeats_the_symbols(mcs, rounds, tenth_db):
    """An independent link loses 10% at these SNRs. Fresh symbols would need up to 2 dB less."""
    below, above = ([tenth_db + step] * rounds for step in (-0.2, 0.2))
    transport = transport_of(*mcs)
    assert loss(transport, below, 500, chase=True) > 0.1 > loss(transport, above, 500, chase=True)


def test_the_fifth_round_of_ir_repeats_the_symbols_of_the_first():
    transport = transport_of(8, 841)
    assert loss(transport, [19.0, OFF, OFF, OFF, 19.0], 300) > 0.15
    assert loss(transport, [19.8, OFF, OFF, OFF, 19.8], 300) < 0.15


@pytest.mark.parametrize(("mcs", "snr_db"), [((4, 490), -3.85), ((8, 200), -4.25)])
def test_skipping_hopeless_blocks_loses_none_whose_llrs_are_overconfident(monkeypatch, mcs, snr_db):
    transport, snrs_db = transport_of(*mcs, 2000), [snr_db] * 16
    skipping = loss(transport, snrs_db, 30, chase=True)
    monkeypatch.setattr(decoder, "might_decode", lambda odds, blocks, *_: blocks >= 0)
    assert 0.1 < skipping < 0.9
    assert loss(transport, snrs_db, 30, chase=True) == skipping


def test_a_segmented_packet_is_lost_if_any_block_is():
    whole = Transport.of(3 * 6000, 1.8, 2)
    block = Transport.of(whole.code_block_bits, 2 * whole.code_rate, 2)
    one = loss(block, [6.4], 600)
    assert 0.1 < one < 0.6
    assert loss(whole, [6.4], 300) == pytest.approx(1 - (1 - one) ** 3, abs=0.12)


@pytest.mark.parametrize("order", [2, 6, 10])
def test_the_demapper_gives_exact_llrs(order):
    rng, labels = np.random.default_rng(4), qam.labels(order // 2)
    levels, size = labels.shape
    amplitudes = np.arange(size) - (size - 1) / 2
    amplitudes /= np.sqrt(2 * np.mean(amplitudes**2))  # a symbol has two axes, and energy 1
    snr = 2.0**order / 4
    points = rng.integers(size, size=(1, 32), dtype=np.uint8)
    noise = rng.standard_normal((1, 32), dtype=np.float32)
    heard = amplitudes[points[0]] + noise[0] / np.sqrt(2 * snr)
    metric = -snr * (heard[:, None] - amplitudes) ** 2
    is_right = labels[:, None, :] == labels[:, points[0], None]
    llr = np.subtract(*(special.logsumexp(metric[None], 2, b) for b in (is_right, ~is_right)))

    odds, positions = np.ones((1, 32 * levels), np.float32), np.arange(32 * levels)
    spacing = np.full((1, 16), qam.spacing(order) * np.sqrt(snr), np.float32)
    layout = positions.reshape(levels, 32), labels.astype(np.float32)
    receive(odds, np.array([0]), spacing, *layout, points, noise)
    np.testing.assert_allclose(
        np.minimum(-np.log(odds[0]), 40), llr.ravel().clip(max=40), atol=1e-3
    )


def test_peeling_tells_which_versions_the_decoder_can_use_without_noise():
    rng = np.random.default_rng(5)
    versions = np.array([0, 2, 3, 1])[:, None]
    snr = 1e9 * (np.arange(16) >> versions & 1)
    for _ in range(60):
        transport = Transport.of(int(40 * 50 ** rng.random()), 4 * rng.uniform(0.2, 0.95), 4)
        decodes = play(transport, snr, rng, chase=False) < 4
        assert np.array_equal(decodes, unsolved_shares(transport, transport.symbols) == 0)


@pytest.mark.parametrize("snr", [[1.0], [[-1.0]], [[np.nan]]])
def test_bad_snrs_are_refused(snr):
    with pytest.raises(ValueError, match="snr"):
        play(transport_of(*MCS[2]), np.array(snr), np.random.default_rng(), chase=False)
