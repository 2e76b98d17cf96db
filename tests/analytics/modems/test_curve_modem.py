"""A user's curve in later rounds, and in an allocation."""

import numpy as np
import pytest

from harqopt.analytics.channel import Combining
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.curves import CurveModem
from harqopt.analytics.modems.waterfall import Measured

LONG_TAIL = Measured(None, (2, 3, 3.5, 4, 5, 6, 7, 8), (1, 0.9, 0.1, 0.01, 3e-3, 1e-3, 3e-4, 1e-4))
WIDE = Measured(None, (-4, -2, 0, 2, 4, 6, 8), (0.99, 0.9, 0.7, 0.4, 0.1, 0.01, 1e-3))
FLOOR = Measured(None, (2, 3, 4, 6, 8, 10), (1, 0.3, 0.01, 1e-3, 1e-4, 0.9e-4))
QAM16 = TransportFormat(4 * 340 / 1024, candidate=0, modulation_order=4, block_bits=8000)
QPSK = TransportFormat(2 * 679 / 1024, candidate=0, modulation_order=2, block_bits=8000)


def undecoded(curve, snr_db, transport_format=QAM16, combining=Combining.IR, like_nr=True):
    snr = 10 ** (np.array(snr_db, dtype=float) / 10)
    return CurveModem(((curve,),), like_nr).undecoded(snr, transport_format, combining)


def assert_within(step_db, found, curve, snr_db, transport_format):
    above, below = (
        undecoded(curve, [snr_db + db], transport_format)[0] for db in (step_db, -step_db)
    )
    assert np.all((above <= found) & (found <= below))


@pytest.mark.parametrize("curve", [LONG_TAIL, WIDE, FLOOR])
@pytest.mark.parametrize("combining", Combining)
def test_a_dead_second_round_leaves_the_curve_as_it_is(curve, combining):
    snr_db = np.arange(-5, 25, 0.37)
    found = undecoded(curve, [snr_db, snr_db - 60], combining=combining)
    assert_within(0.1, found[1], curve, snr_db, QAM16)


def test_the_tail_of_a_curve_outlasts_the_nr_models():
    assert undecoded(LONG_TAIL, [[6], [-44]])[-1, 0] == pytest.approx(1e-3, rel=0.1)


@pytest.mark.parametrize("curve", [LONG_TAIL, WIDE, FLOOR])
def test_chase_combining_of_qpsk_reads_the_whole_curve_at_the_summed_snr(curve):
    snr_db = np.arange(-5, 25, 0.37)
    found = undecoded(curve, [snr_db - 10 * np.log10(3)] * 3, QPSK, Combining.CHASE)
    assert_within(0.15, found[-1], curve, snr_db, QPSK)


@pytest.mark.parametrize("curve", [LONG_TAIL, WIDE, FLOOR])
def test_the_chance_falls_with_each_snr_and_ignores_the_other_packets(curve):
    rng = np.random.default_rng(1)
    snr_db = rng.normal(0, 8, (4, 2000))
    found = undecoded(curve, snr_db)
    higher = undecoded(curve, snr_db + rng.choice([0, 0.02, 1], snr_db.shape))
    assert np.all(higher <= found * 1.002)
    assert np.array_equal(undecoded(curve, snr_db[:, 5:9]), found[:, 5:9])


@pytest.mark.parametrize("like_nr", [True, False])
def test_an_allocation_that_raises_the_code_rate_moves_the_curve(like_nr):
    nominal = TransportFormat(2 * 30 / 1024, candidate=0, modulation_order=2, block_bits=40)
    snr_db = np.arange(0, 15, 0.02)
    needs_db = [
        snr_db[
            np.argmax(undecoded(LONG_TAIL, [snr_db], transport_format, like_nr=like_nr)[0] <= 0.1)
        ]
        for transport_format in (
            nominal,
            nominal._replace(symbols=144),
            nominal._replace(symbols=700),
        )
    ]
    # 40 bits get 144 symbols in place of 683, which alone costs 6.8 dB.
    assert needs_db[1] - needs_db[0] == pytest.approx(7, abs=0.7)
    assert needs_db[2] == needs_db[0]
