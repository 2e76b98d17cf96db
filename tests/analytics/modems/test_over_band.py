"""Every modem, where the SINR differs between subcarriers and layers."""

import numpy as np
import pytest

from harqopt.analytics.channel import Combining
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.curves import CurveModem
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.modems.nr.modem import NrModem, transport_of
from harqopt.analytics.modems.nr.placement import place
from harqopt.analytics.modems.waterfall import Measured
from harqopt.analytics.nr_link import allocated_bits, play

CURVE = Measured(8000, (5, 7, 8, 10, 12, 14), (1, 0.3, 0.01, 1e-3, 1e-4, 0.9e-4))
NR, NR_CURVES, OTHER_CURVES = (
    NrModem(),
    CurveModem(((CURVE,),), like_nr=True),
    CurveModem(((CURVE,),), like_nr=False),
)
MODEMS = [NR, IdealModem(), NR_CURVES, OTHER_CURVES]


def allocated(prbs, rate, order, layers=1, data_res=144):
    bits = allocated_bits(prbs, data_res, rate, order, layers)
    return TransportFormat(rate, 0, order, bits, prbs * data_res * layers, layers, 12 * prbs)


FIVE_BLOCKS = allocated(60, 2.2, 4, layers=2)


def linear(snr_db):
    return (10 ** (np.asarray(snr_db) / 10)).astype(np.float32)


@pytest.mark.parametrize("modem", MODEMS)
@pytest.mark.parametrize("combining", Combining)
@pytest.mark.parametrize("transport_format", [FIVE_BLOCKS, allocated(4, 0.06, 2)])
def test_equal_cells_give_the_flat_result(modem, combining, transport_format):
    rng = np.random.default_rng(0)
    snr = linear(rng.uniform(-25, 15, 203) + rng.normal(0, 3, (6, 203))).astype(float)
    sinr = np.broadcast_to(snr[:, None, None], (6, 7, transport_format.layers, 203))
    found = modem.undecoded_over_band(sinr, transport_format, combining)
    # Curves are read through a margin that is interpolated over a quarter of a dB.
    step = 10 ** ((0.1 if modem is NR_CURVES else 0.02) / 10)
    least, most = (
        modem.undecoded(snr * by, transport_format, combining) for by in (step, 1 / step)
    )
    assert np.all((least * 0.999 <= found) & (found <= most * 1.001))
    assert found.min() < 1e-3
    assert found.max() == 1


@pytest.mark.parametrize("modem", MODEMS)
@pytest.mark.parametrize("combining", Combining)
def test_it_falls_with_the_round_and_with_any_sinr(modem, combining):
    rng = np.random.default_rng(1)
    sinr = linear(rng.uniform(-6, 12, 150) + rng.normal(0, 4, (6, 9, 2, 150)))
    raised = np.where(rng.random(sinr.shape) < 0.1, 1.5 * sinr, sinr)
    before, after = (modem.undecoded_over_band(x, FIVE_BLOCKS, combining) for x in (sinr, raised))
    assert np.all(np.diff(before, axis=0) <= 0)
    assert np.all(after <= before * 1.001)
    assert after.sum() < before.sum()
    alone = modem.undecoded_over_band(sinr[..., 70:73], FIVE_BLOCKS, combining)
    np.testing.assert_allclose(alone, before[:, 70:73], rtol=1e-6, atol=0)


@pytest.mark.parametrize(("subcarriers", "points"), [(720, 720), (720, 16), (720, 1)])
def test_blocks_lie_where_the_link_puts_them(subcarriers, points):
    transport = transport_of(allocated(60, 5.5, 6, layers=2, data_res=50))
    edges = transport.block_edges
    point_of_symbol = np.arange(edges[-1]) // 2 % subcarriers * points // subcarriers
    values = np.random.default_rng(2).random(points)
    expected = np.add.reduceat(values[point_of_symbol], edges[:-1]) / np.diff(edges)

    placement = place(transport, subcarriers, points)
    sums = np.add.reduceat(np.repeat(values, 2), placement.stretch_starts[:-1])
    terms = sums[placement.term_stretches] * placement.term_shares
    found = np.repeat(np.add.reduceat(terms, placement.term_starts[:-1]), placement.copies)
    np.testing.assert_allclose(np.sort(found), np.sort(expected), rtol=1e-5)


def test_a_notch_loses_the_packet_only_if_it_is_much_of_one_block():
    narrow_blocks = allocated(200, 5.0, 6, data_res=12)
    sinr = np.full((1, 20, 1, 1), 1e4, np.float32)
    sinr[:, :2] = 0
    assert NR.undecoded_over_band(sinr, narrow_blocks, Combining.IR) > 0.99
    assert NR.undecoded_over_band(sinr, narrow_blocks._replace(subcarriers=0), Combining.IR) < 0.5


@pytest.mark.parametrize("modem", MODEMS[:1] + MODEMS[2:])
def test_a_repeat_does_not_mend_the_cells_that_stay_faded(modem):
    sinr = np.full((4, 2, 1, 2), 1e3, np.float32)
    sinr[:, 0, 0, 0] = 0
    sinr[::2, 0, 0, 1] = sinr[1::2, 1, 0, 1] = 0
    same, changing = modem.undecoded_over_band(sinr, allocated(4, 2.8, 4), Combining.CHASE)[-1]
    assert same > 0.99
    assert changing < 1e-3


@pytest.mark.parametrize(
    ("transport_format", "rounds", "combining"),
    [
        (allocated(3, 6.0, 8), 1, Combining.IR),
        (allocated(4, 2.6, 4, layers=2), 3, Combining.CHASE),
        (allocated(12, 0.1, 2), 6, Combining.IR),
    ],
)
def test_nr_needs_the_snr_that_the_link_needs(transport_format, rounds, combining):
    rng = np.random.default_rng(3)
    gains = rng.exponential(size=(transport_format.subcarriers, transport_format.layers, 1))

    def heard(snr_db):
        return np.repeat([gains * linear(snr_db)], rounds, axis=0)

    grid_db = np.arange(-25, 40, 0.05)
    modelled = NR.undecoded_over_band(heard(grid_db), transport_format, combining)[-1]
    window = heard(grid_db[np.argmax(modelled < 0.5)] + np.linspace(-1.5, 1.5, 300))
    failures = play(transport_of(transport_format), window, rng, chase=combining is Combining.CHASE)
    assert 3 * np.mean(failures == rounds) - 1.5 == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize("combining", Combining)
@pytest.mark.parametrize(("snr_db", "rate"), [(-50, 2e-5), (5, 2.7)])
def test_the_ideal_code_averages_capacity(combining, snr_db, rate):
    rng = np.random.default_rng(4)
    sinr = linear(snr_db + rng.uniform(-9, 3, 500) + rng.normal(0, 4, (3, 5, 2, 500)))
    if combining is Combining.CHASE:
        bits = np.log2(1 + sinr.cumsum(axis=0, dtype=float)).mean(axis=(1, 2))
    else:
        bits = np.log2(1 + sinr.astype(float)).mean(axis=(1, 2)).cumsum(axis=0)
    found = IdealModem().undecoded_over_band(sinr, TransportFormat(rate, layers=2), combining)
    is_clear = abs(bits / rate - 1) > 1e-4
    np.testing.assert_array_equal(found[is_clear], (bits < rate)[is_clear])
    assert 0.1 < found.mean() < 0.9


def test_a_floor_is_kept_for_each_block():
    found = NR_CURVES.undecoded_over_band(np.full((2, 3, 2, 1), 1e4), FIVE_BLOCKS, Combining.IR)
    np.testing.assert_allclose(found, 5 * 0.9e-4, rtol=1e-3)


def test_other_rate_sets_read_a_curve_at_the_effective_snr():
    transport_format = TransportFormat(2.0, 0, 3, 8000, layers=2)
    sinr = np.array([2.0, 14.0]).reshape(1, 1, 2, 1)
    found = OTHER_CURVES.undecoded_over_band(sinr, transport_format, Combining.IR)
    flat = OTHER_CURVES.undecoded(np.array([[45**0.5 - 1]]), transport_format, Combining.IR)
    np.testing.assert_allclose(found, flat, rtol=1e-3)
    # The strong cell is worth less to 16QAM than to capacity.
    qam = transport_format._replace(modulation_order=4)
    assert flat < OTHER_CURVES.undecoded_over_band(sinr, qam, Combining.IR) < 1


@pytest.mark.parametrize("modem", [NR, NR_CURVES])
def test_a_band_has_a_larger_allowance_and_a_narrow_one_a_warning(modem):
    narrow = allocated(4, 7.0, 8)
    flat = narrow._replace(subcarriers=0)
    assert modem.allowance_db(narrow, 1) > NR.allowance_db(flat, 1)
    assert "notch" in modem.accuracy_warning(narrow, 1)
    for transport_format, rounds in ((flat, 1), (narrow, 4), (allocated(20, 7.0, 8), 1)):
        assert modem.accuracy_warning(transport_format, rounds) is None


@pytest.mark.parametrize("modem", MODEMS)
def test_a_nan_is_refused(modem):
    with pytest.raises(ValueError, match="0 or more"):
        modem.undecoded_over_band(np.full((1, 1, 2, 1), np.nan), FIVE_BLOCKS, Combining.IR)


def test_blocks_on_the_same_elements_each_count():
    on_all_points = FIVE_BLOCKS._replace(subcarriers=0)
    snr = linear(np.arange(4, 10, 0.02))[None].astype(float)
    sinr = np.broadcast_to(snr, (1, 1, 2, snr.size))
    found = NR.undecoded_over_band(sinr, on_all_points, Combining.IR)
    flat = NR.undecoded(snr, on_all_points, Combining.IR)
    is_falling = (flat > 1e-4) & (flat < 0.5)
    assert is_falling.any()
    np.testing.assert_allclose(found[is_falling], flat[is_falling], rtol=0.1)
