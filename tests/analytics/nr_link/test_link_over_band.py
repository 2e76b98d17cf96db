"""The link with an SINR for each resource element."""

import numpy as np
import pytest

from harqopt.analytics.nr_link import Transport, code_blocks, play, qam

CLEAN = 1e4


def played(transport, sinr, packets=1, seed=0):
    sinr = np.repeat(np.asarray(sinr, np.float32)[..., None], packets, axis=-1)
    return play(transport, sinr, np.random.default_rng(seed), chase=False)


def test_blocks_fill_layers_first_then_subcarriers_and_wrap_round_the_band(monkeypatch):
    transport = Transport.of(20_000, 3.0, 6, symbols=6_664, layers=2)
    sinr = CLEAN + 100 * np.arange(26.0).reshape(1, 13, 2)
    met, receive = [], code_blocks.receive

    def recorded(odds, blocks, spacing, positions, *rest):
        met.extend((spacing[:, : positions.shape[1]] / qam.spacing(6)) ** 2)
        receive(odds, blocks, spacing, positions, *rest)

    monkeypatch.setattr(code_blocks, "receive", recorded)
    assert played(transport, sinr).tolist() == [0]
    elements = sorted(np.rint((axes - CLEAN) / 100).astype(int).tolist() for axes in met)
    blocks = np.split(np.arange(6_664) % 26, [2220, 4442])
    assert elements == sorted(2 * block.tolist() for block in blocks)


@pytest.mark.parametrize("dead", range(3))
def test_a_packet_waits_for_its_last_block(dead):
    transport = Transport.of(20_000, 0.8, 2, symbols=24_000)
    sinr = np.full((3, 24_000, 1), CLEAN)
    sinr[:2, 8_000 * dead : 8_000 * (dead + 1)] = 0
    assert played(transport, sinr).tolist() == [2]
    # The same loss, spread over all blocks, is within what the code mends.
    spread = np.where(np.arange(3) == dead, 0, CLEAN)
    assert played(transport, spread.reshape(1, 3, 1)).tolist() == [0]


def test_a_block_that_seems_strong_over_all_rounds_can_still_be_the_last():
    transport = Transport.of(10_000, 0.8, 2, symbols=12_000)
    sinr = np.zeros((4, 12_000, 1))
    sinr[0, :6_000], sinr[1, :6_000] = 0.3, CLEAN
    sinr[2:, 6_000:] = CLEAN
    assert played(transport, sinr).tolist() == [2]


def test_a_block_that_was_decodable_in_a_skipped_round_stays_decoded(monkeypatch):
    receive = code_blocks.receive
    rounds_heard = []

    def spoiling_round_2(odds, *rest):
        receive(odds, *rest)
        rounds_heard.append(None)
        if len(rounds_heard) == 2:
            odds[:] = 1

    monkeypatch.setattr(code_blocks, "receive", spoiling_round_2)
    spacing = np.array([[100, 0], [0, 0]], np.float32)[..., None]
    transport, rng = Transport.of(500, 1.0, 2), np.random.default_rng(0)
    assert code_blocks.failed_rounds(transport, 500, (0, 2), spacing, rng, 1).tolist() == [1, 2]


def test_equal_sinrs_fail_as_often_as_the_flat_link_in_each_round():
    transport = Transport.of(8_000, 0.48, 2, layers=2)
    snr = 10 ** (np.array([-2.95, -19.0, -17.0]) / 10)
    flat = play(transport, snr[:, None].repeat(150, 1), np.random.default_rng(1), chase=False)
    wide = played(transport, np.broadcast_to(snr[:, None, None], (3, 12, 2)), 150)
    outage = [(failed[:, None] > np.arange(3)).mean(axis=0) for failed in (flat, wide)]
    assert 0.2 < outage[0][0] < 0.95
    np.testing.assert_allclose(*outage, atol=0.17)


@pytest.mark.parametrize("sinr", [np.ones((1, 12, 2)), np.ones((1, 0, 1)), -np.ones((1, 12, 1))])
def test_bad_sinrs_are_refused(sinr):
    with pytest.raises(ValueError, match="snr"):
        played(Transport.of(500, 1.0, 2), sinr)


def test_layers_must_share_the_symbols_equally():
    with pytest.raises(ValueError, match="2 layers cannot share 501 symbols"):
        Transport.of(500, 1.0, 2, symbols=501, layers=2)
