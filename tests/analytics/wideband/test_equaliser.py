import numpy as np
import pytest

from harqopt.analytics.fading.tdl.antennas import Antennas
from harqopt.analytics.fading.tdl.law import Band, Tdl
from harqopt.analytics.fading.tdl.profiles import tdl_profile
from harqopt.analytics.receivers.mmse import mmse_sinr
from harqopt.analytics.wideband.eigenmodes import eigenmodes_of
from harqopt.analytics.wideband.equaliser import sinr_of
from harqopt.analytics.wideband.gaussian import TiltedGaussian, powers_of


def law_of(name="tdl-c", receive=2, correlation="low", rounds=2):
    return Tdl(tdl_profile(name, 300), Band(96, 30), Antennas(receive, correlation), rounds, 0.2)


@pytest.mark.parametrize(("receive", "layers"), [(1, 1), (3, 1), (2, 2), (4, 3), (4, 4)])
@pytest.mark.parametrize("snr_db", [-60, 10, 70])
def test_the_kernel_is_the_mmse_receiver_in_double_precision(receive, layers, snr_db):
    law = law_of(receive=receive, correlation="medium-a")
    modes = eigenmodes_of(law, layers, points=6)
    amplitudes = TiltedGaussian.of(law, modes, 2).draw(48, np.random.default_rng(0))
    snr = 10 ** (np.array([snr_db, snr_db + 3]) / 10)

    whole = (amplitudes[:, :, 0] + 1j * amplitudes[:, :, 1]).astype(complex)
    by_mode = whole.reshape(2, receive, layers, -1, 48)[..., 16:]
    frequency = modes.frequency[..., 0] + 1j * modes.frequency[..., 1]
    channel = np.einsum("krtfd,lt,pf->kprld", by_mode, modes.transmit, frequency)
    expected = mmse_sinr(channel, snr[:, None, None])
    np.testing.assert_allclose(sinr_of(modes, amplitudes, snr, range(16, 48)), expected, rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "correlation", "layers"), [("tdl-c", "medium", 2), ("tdl-d", "high", 1)]
)
def test_modes_give_the_sinrs_that_the_taps_give(name, correlation, layers):
    law, snr, rng = law_of(name, 3, correlation), np.array([30.0, 30.0]), np.random.default_rng(0)
    modes = eigenmodes_of(law, layers, points=4)
    amplitudes = TiltedGaussian.of(law, modes, 2).draw(8000, rng)
    of_modes = np.log(sinr_of(modes, amplitudes, snr, range(8000))).reshape(-1, 8000)
    of_taps = np.log(law.draw_sinr(snr, layers, 8000, rng, points=4)).reshape(-1, 8000)
    np.testing.assert_allclose(of_modes.mean(axis=1), of_taps.mean(axis=1), atol=0.05)
    np.testing.assert_allclose(of_modes.std(axis=1), of_taps.std(axis=1), rtol=0.06)
    np.testing.assert_allclose(np.corrcoef(of_modes), np.corrcoef(of_taps), atol=0.06)


@pytest.mark.parametrize("name", ["tdl-c", "tdl-d"])
@pytest.mark.parametrize("steps", [(0.5, 0.5), (0.6, 0.0), (0.0, 0.6)])
def test_a_tilt_meets_its_powers_and_moves_keep_them(name, steps):
    law, rng = law_of(name), np.random.default_rng(0)
    wanted = np.array([0.3, 0.15])
    gaussian = TiltedGaussian.of(law, eigenmodes_of(law, 1, points=1), 2).with_powers(wanted)
    amplitudes = drawn = gaussian.draw(8000, rng)
    for _ in range(5):
        amplitudes, powers = gaussian.move(amplitudes, *np.full((8000, 2), steps, "f4").T, rng)
    np.testing.assert_allclose(powers, powers_of(amplitudes), rtol=1e-4)
    np.testing.assert_allclose(powers_of(drawn).mean(axis=1), wanted, rtol=0.03)
    np.testing.assert_allclose(powers.mean(axis=1), wanted, rtol=0.03)
    assert np.allclose(amplitudes[0], drawn[0], atol=1e-5) == (steps[0] == 0)
