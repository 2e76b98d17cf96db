"""The simulated trace of `harqopt example trace`."""

import numpy as np

from harqopt.analytics.traces.jakes_trace import jakes_trace

# 3 km/h at 3.5 GHz. Two minutes hold a thousand fades, and 2 ms divides the usual round trips.
_DOPPLER_HZ, _MEAN_DB, _STEP_MS, _SAMPLES, _SEED = 9.73, 12, 2, 2**16, 0


def example_trace() -> str:
    """The trace as CSV, under a comment that says what it is."""
    rng = np.random.default_rng(_SEED)
    snr_db = _MEAN_DB + 10 * np.log10(jakes_trace(_SAMPLES, _DOPPLER_HZ * _STEP_MS / 1e3, 1, rng))
    return (
        f"# Simulated and not measured: Rayleigh fading (Jakes) at 3 km/h and 3.5 GHz "
        f"({_DOPPLER_HZ} Hz) with a mean SNR of {_MEAN_DB} dB\ntime_ms,snr_db\n"
    ) + "".join(f"{k * _STEP_MS},{value:.2f}\n" for k, value in enumerate(snr_db.tolist()))
