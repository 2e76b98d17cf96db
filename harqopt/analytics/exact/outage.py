"""The exact outage at given rates: the public functions, and the accuracy that they ask for.

They check their arguments, give an `Evaluator` a tolerance, and clip its results to valid values.
"""

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics._arguments import checked_positive
from harqopt.analytics.channel import Channel
from harqopt.analytics.exact.evaluator import Evaluator
from harqopt.analytics.exact.terms import Terms
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import NEGLIGIBLE
from harqopt.analytics.scanner import Tolerance
from harqopt.errors import InputError

# The evaluator aims at this relative error, which is a fifth of what is promised.
RELATIVE_ERROR = 2e-6
# Below this outage, a larger relative error is allowed: see `allowed_error`.
DEEP_TAIL = 1e-13
# The relative error allowed there grows up to this.
DEEP_RELATIVE_ERROR = 2e-3
# A negligible outage is set to 0 unless it is at least this multiple of its error.
MIN_VALUE_OVER_ERROR = 100


def exact_outage(channel: Channel, rate: ArrayLike, *, negligible: float = NEGLIGIBLE) -> Outage:
    """The outage after every round, with an estimate of its error.

    The relative error is at most 1e-5 for outages of 1e-12 and more, and 1% down to `negligible`.

    Args:
        channel: n scenarios of M rounds.
        rate: in bit/s/Hz: one value, one for each scenario, or (n, k) of them.
        negligible: outages below this may come back as 0. A larger value is faster.

    Returns:
        The outage in the shape (n, M) or (n, k, M), with its estimated error.

    Raises:
        InputError: for a rate that is not positive or has another shape, or `negligible` outside
            1e-60 to 1.

    >>> from harqopt.analytics.channel import Link
    >>> sd, relay = (Link.from_db(db, m=1, rho=0.5, rounds=4) for db in (6.9897, 10))
    >>> f"{exact_outage(Channel(sd, relay, relay), 4.0).probability[0, -1]:.4e}"
    '1.7259e-02'
    """
    shape, rows, rates = _rows_and_rates(channel, rate, negligible)
    outage = outage_at_rates(Evaluator(channel), rows, rates, negligible)
    return Outage(*(array.reshape(*shape, channel.rounds) for array in outage.arrays))


def conditional_outage(
    channel: Channel, rate: ArrayLike, *, negligible: float = NEGLIGIBLE
) -> tuple[FloatArray, FloatArray]:
    """The outage after all M rounds given that the source sends r of them, and its error.

    Args:
        channel, rate, negligible: as in `exact_outage`.

    Returns:
        The outage and its estimated error, with a last axis over r = 1 ... M; without a relay it
        holds r = M alone.

    Raises:
        InputError: as `exact_outage` does.
    """
    shape, rows, rates = _rows_and_rates(channel, rate, negligible)
    evaluator = Evaluator(channel)
    final_terms = evaluator.layout.destination_terms(channel.rounds)

    def error_shares(terms: Terms) -> FloatArray:
        share = np.zeros_like(terms.error)
        probability = terms.value[final_terms] + terms.upper[final_terms]
        share[final_terms] = terms.error[final_terms] / allowed_error(probability, negligible)
        return share

    value, error = np.empty((2, len(rows), final_terms.stop - final_terms.start))
    for which, terms in evaluator.terms_at(rows, evaluator.scales.threshold(rates), error_shares):
        # The terms have the shape (r, entries, 1), and the results (entries, r).
        value[which] = (terms.value[final_terms] + terms.upper[final_terms])[..., 0].T
        error[which] = terms.error[final_terms, :, 0].T
    _drop_noise(value, error, negligible)
    return value.reshape(*shape, value.shape[1]), error.reshape(*shape, value.shape[1])


def outage_at_rates(
    evaluator: Evaluator,
    rows: IntArray,
    rates: FloatArray,
    negligible: float = NEGLIGIBLE,
    extra_tolerance: Tolerance | None = None,
) -> Outage:
    """The outage (rows, 1, rounds) at one rate for each row, within `allowed_error`.

    The error must also meet `extra_tolerance`, if that is given.
    """

    def tolerance(which: IntArray, outage: Outage) -> FloatArray:
        allowed = allowed_error(outage.probability, negligible)
        if extra_tolerance is None:
            return allowed
        return np.minimum(allowed, extra_tolerance(which, outage))

    outage = evaluator.outage_at(rows, evaluator.scales.threshold(rates), tolerance)
    _drop_noise(outage.probability, outage.error, negligible)
    for probability in (outage.probability, outage.direct, outage.relay):
        # True values lie in [0, 1] and fall with the round, so this moves none away from them.
        np.minimum.accumulate(np.clip(probability, 0, 1), axis=-1, out=probability)
    return outage


def allowed_error(probability: FloatArray, negligible: float) -> FloatArray:
    """The absolute error allowed in each probability.

    It is `RELATIVE_ERROR` of the probability down to `DEEP_TAIL`. From there it is constant,
    until it has become `DEEP_RELATIVE_ERROR` of it. Below `negligible` it is constant again.
    """
    deep = DEEP_RELATIVE_ERROR * np.maximum(probability, negligible)
    floor = max(RELATIVE_ERROR * DEEP_TAIL, DEEP_RELATIVE_ERROR * negligible)
    return np.maximum(RELATIVE_ERROR * probability, np.minimum(deep, floor))


def _drop_noise(probability: FloatArray, error: FloatArray, negligible: float) -> None:
    """Set negligible values that are not right to 1% to 0, and cap the rest at 1."""
    noise = (probability < negligible) & (probability < MIN_VALUE_OVER_ERROR * error)
    error[noise] += np.abs(probability[noise])
    probability[noise] = 0
    np.minimum(probability, 1, out=probability)


def _rows_and_rates(
    channel: Channel, rate: ArrayLike, negligible: float
) -> tuple[tuple[int, ...], IntArray, FloatArray]:
    """The shape of the result, and the scenario and the rate of each of its entries."""
    rates = checked_positive("rate", rate, len(channel))
    if not NEGLIGIBLE <= negligible <= 1:
        raise InputError(f"negligible is {negligible:g}, outside {NEGLIGIBLE:g} to 1.")
    # The rows lie along the first axis, to broadcast against any further axis of the rates.
    rows = np.arange(len(channel)).reshape(-1, *[1] * (rates.ndim - 1))
    rows, rates = np.broadcast_arrays(rows, rates)
    return rates.shape, rows.ravel(), rates.ravel()
