"""The exact evaluator: the outage of the ideal code, by inverting Laplace transforms numerically.

docs/method.md describes the method. The modules, from the outside in:

    outage, model   The public functions, and the `OutageModel` that the optimiser uses.
    evaluator       Groups channels into blocks, evaluates them, and refines inaccurate results.
    terms           Assembles the protocol's outage from conditional outages.
    scales          Says how many samples of a transform, and how many points of a scan, to use.
    contour         Says where a transform is sampled, and how its samples are weighted.
    inversion/      Turns samples of transforms into probabilities, with their errors.
    transforms/     Computes the transforms. `links` has those of Chase combining.
    quadrature/     Places the nodes for the integrals in a transform.
    kernels/        Has Numba versions of the slowest steps, for large computations.

These words and symbols are used throughout:

    x           What a receiver must accumulate: R·ln 2, or 2^R - 1 with Chase combining.
    row         One channel of a batch.
    band        The octave of x from 2**band to 2**(band + 1).
    run         Consecutive rounds on one link.
    term        The probability that one run, or two runs together, accumulate less than x.
    α(s)        The Laplace transform E[exp(-sX)] of what is accumulated, X.
    contour     The points s at which α is sampled, evenly spaced on a vertical line.
    wave        The complex exponential by which the inversion multiplies one sample.
    tilt, A     The real part of s on a contour, times the contour's period L.
    moment      The real number α(A / L).
    spectrum    The N samples of α on a contour, divided by the moment.
    T           The factor that a link's rounds have in common, which is Gamma(m, 1).
    θ, c        The scale and the noncentrality per unit of T of a round's SNR γ.
    which       An array of indices that says which item of a smaller table each entry has.
"""

from harqopt.analytics.exact.outage import conditional_outage, exact_outage

__all__ = ["conditional_outage", "exact_outage"]
