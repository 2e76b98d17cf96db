"""Quadrature rules for a link's common factor, and for a round's gain given that factor.

Both are trapezoid rules in an amplitude: even in its logarithm near 0, where a high SNR puts all
the structure, and even in the amplitude itself further out. Unlike Gauss-Laguerre nodes, they
keep their accuracy at any SNR and as ρ → 1. `moments` integrates with them.
"""

import numpy as np
from scipy.special import gammaln, ive, log_expit, logsumexp

from harqopt._arrays import FloatArray

# Far from 0, where every density is about 0.5 wide, nodes are h apart. The error is e^(-π²/2h²).
STEP = 0.4
# Near 0, nodes are 1 / √(LOG_STEP_BASE + LOG_STEP_PER_M · m) apart in the amplitude's logarithm.
LOG_STEP_BASE = 30
LOG_STEP_PER_M = 8
# The nodes thin out from this far below the integrand's finest scale, in that logarithm.
ONSET_MARGIN = 2
# A rule's last node lies this far in v beyond its upper end: see `_amplitudes`.
END_MARGIN = 0.1
# Nodes reach this far beyond an amplitude's peak. The density has then fallen by e^(-reach²).
REACH = 6.5
# Beyond this argument the scaled Bessel function is 1/√(2πx) to rounding, and `ive` fails.
BESSEL_LARGE = 1e8
# Below this one, `ive` may underflow, and the first term of the series is exact to rounding.
BESSEL_SMALL = 1e-3


def factor_rule(m: float, finest: float, power: int) -> tuple[FloatArray, FloatArray]:
    """Nodes t and log weights for E[g(T)], T ~ Gamma(m, 1).

    g may change on scales down to `finest`, and grow like t^power.

    >>> t, log_weight = factor_rule(2.5, finest=1.0, power=1)
    >>> round(float(np.exp(log_weight) @ t), 9)
    2.5
    """
    top = np.sqrt(m + power) + REACH
    # One rule is asked for, in the amplitude √t, so the results have a single row.
    root, log_width = _amplitudes(m, finest, np.zeros(1), np.array([top]))
    log_weight = (log_width + (2 * m - 1) * np.log(root) - root**2)[0]
    return root[0] ** 2, log_weight - logsumexp(log_weight)


def gain_rule(
    m: float, lam: float, t: FloatArray, finest: float, power: int
) -> tuple[FloatArray, FloatArray]:
    """Nodes and weights, each (t, nodes), for E[g(m γ / Ω) | T = t].

    With b² = λ² t / (1 - λ²), the amplitude y = √(γ / θ) has a density proportional to
    y^(2m - 1) e^(-y²) 0F1(; m; b² y²). `finest` and `power` describe g as in `factor_rule`.
    """
    if lam == 1:
        return t[:, None], np.ones((len(t), 1))
    own_share = 1 - lam**2
    b = lam * np.sqrt(t / own_share)
    low = np.maximum(b - np.sqrt(m) - REACH, 0)
    high = np.sqrt(b**2 + m + power) + REACH
    y, log_width = _amplitudes(m, min(finest / own_share, 1), low, high)

    b = b[:, None]
    log_weight = log_width + (2 * m - 1) * np.log(y) - (y - b) ** 2 + _log_scaled_0f1(m, 2 * b * y)
    weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
    return own_share * y**2, weight / weight.sum(axis=1, keepdims=True)


def _amplitudes(
    m: float, finest: float, low: FloatArray, high: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Nodes y = H softplus(v - e^(v0 - v)) for evenly spaced v, and the logs of their widths.

    Both have the shape (rules, nodes), and a width is dy/dv up to a constant. The rules run from
    `low` to `high`. Their spacing changes from logarithmic to even at y = H, the `knee`. Below v0,
    the `onset`, nothing is left of the integrand but the power y^(2m - 1), and the nodes run to 0
    doubly exponentially.
    """
    # The peak of a Gamma(m) law is 1 / 2√m wide in ln y, so the step shrinks as 1 / √m.
    log_step = 1 / np.sqrt(LOG_STEP_BASE + LOG_STEP_PER_M * m)
    knee = STEP / log_step
    onset = np.log(np.sqrt(finest) / knee) - ONSET_MARGIN
    # At this v, y^2m has fallen by a further e^-32.
    deepest = onset - np.log(1 + 16 / m)
    # Above the knee y is about H·v. A rule that starts below the knee runs all the way down to 0.
    first = np.where(low > knee, low / knee - 1, deepest)
    last = high / knee + END_MARGIN
    count = int(np.ceil((last - first).max() / log_step)) + 1
    v = np.linspace(first, last, count, axis=1)
    thinning = np.exp(onset - v)
    nodes = knee * np.logaddexp(0, v - thinning)
    log_width = log_expit(v - thinning) + np.log1p(thinning)
    return nodes, log_width


def _log_scaled_0f1(m: float, x: FloatArray) -> FloatArray:
    """ln(e^-x 0F1(; m; x² / 4)), where 0F1(; m; x² / 4) = Γ(m) (x / 2)^(1 - m) I_{m-1}(x)."""
    # This is the series for a small x. The other values are replaced below.
    result = x**2 / (4 * m) - x
    large = x > BESSEL_SMALL
    x = x[large]
    clipped = np.minimum(x, BESSEL_LARGE)
    # Beyond BESSEL_LARGE, the scaled Bessel function falls as 1 / √x.
    log_bessel = np.log(ive(m - 1, clipped)) - np.log(x / clipped) / 2
    result[large] = gammaln(m) + (1 - m) * np.log(x / 2) + log_bessel
    return result
