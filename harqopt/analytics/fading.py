"""Random draws of a link's SNRs over the rounds of a packet."""

import numpy as np
from scipy.special import j0

from harqopt._arrays import FloatArray
from harqopt.errors import InputError


def draw_gains(m: float, lam: FloatArray, packets: int, rng: np.random.Generator) -> FloatArray:
    """Power gains of mean 1 under the model of `channel`, in the shape (rounds, packets).

    Each packet draws its common factor T ~ Gamma(m, 1). Round l is then (1 - λ_l²) / 2m times
    a noncentral chi-square with 2m degrees of freedom and noncentrality 2 λ_l² T / (1 - λ_l²).

    >>> gains = draw_gains(2.0, np.ones(3), 5, np.random.default_rng(0))
    >>> bool((gains == gains[0]).all())  # at λ = 1 a packet keeps one gain
    True
    """
    common = rng.standard_gamma(m, packets)
    gains = np.empty((len(lam), packets))
    for gain, shared in zip(gains, lam**2, strict=True):
        if shared == 1:
            gain[:] = common / m
        else:
            centre = 2 * shared / (1 - shared) * common
            gain[:] = (1 - shared) / (2 * m) * rng.noncentral_chisquare(2 * m, centre)
    return gains


def draw_jakes_gains(
    m: float, doppler: float, rounds: int, packets: int, rng: np.random.Generator
) -> FloatArray:
    """Power gains of mean 1 for a moving terminal, in the shape (rounds, packets).

    A gain is the mean square of 2m Gaussian processes, each with the correlation
    J0(2π · doppler · |l - k|) between rounds l and k. `doppler` is the largest Doppler shift times
    the time between two rounds, f_D · rtt.

    >>> draw_jakes_gains(1.5, 0.1, 4, 10, np.random.default_rng(0)).shape
    (4, 10)
    """
    if not has_jakes_form(m):
        raise InputError(
            f"m is {m:g}, but Jakes fading needs 2m to be an integer. Use a constant rho instead."
        )
    lag = np.subtract.outer(np.arange(rounds), np.arange(rounds))
    # Slow fading makes the matrix singular, which Cholesky would refuse.
    variance, axes = np.linalg.eigh(j0(2 * np.pi * doppler * lag))
    root = (axes * np.sqrt(np.maximum(variance, 0))) @ axes.T
    processes = round(2 * m)
    gains = np.zeros((rounds, packets))
    for _ in range(processes):
        gains += (root @ rng.standard_normal((rounds, packets))) ** 2
    return gains / processes


def has_jakes_form(m: float) -> bool:
    """Whether Nakagami fading of order m is a sum of squared Gaussian processes.

    >>> has_jakes_form(1.5), has_jakes_form(0.7)
    (True, False)
    """
    return float(2 * m).is_integer()
