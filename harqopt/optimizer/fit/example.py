"""The simulated trace of `harqopt example trace`."""

import numpy as np

from harqopt.analytics.traces.jakes_trace import jakes_trace

# This is the Doppler shift of 3 km/h at 3.5 GHz.
_DOPPLER_HZ = 9.73
_MEAN_DB = 12
# A step of 2 ms divides the usual round trips.
_STEP_MS = 2
# These samples last two minutes, and hold about a thousand fades.
_SAMPLES = 2**16
_SEED = 0


def example_trace() -> str:
    """The trace as CSV, under a comment that says what it is."""
    rng = np.random.default_rng(_SEED)
    gains = jakes_trace(_SAMPLES, doppler=_DOPPLER_HZ * _STEP_MS / 1e3, m=1, rng=rng)
    snr_db = _MEAN_DB + 10 * np.log10(gains)
    comment = (
        f"# Simulated and not measured: Rayleigh fading (Jakes) at 3 km/h and 3.5 GHz "
        f"({_DOPPLER_HZ} Hz) with a mean SNR of {_MEAN_DB} dB\n"
    )
    rows = [f"{k * _STEP_MS},{value:.2f}\n" for k, value in enumerate(snr_db.tolist())]
    return "".join([comment, "time_ms,snr_db\n", *rows])
