"""The peak of a sampled outage over a stretch of SNRs.

The choice of a rate resolves an outage only as far as the limits need, which says little of one far
below them. So the highest value seen takes the place of a limit: every point whose error leaves
room for more is sampled again, first roughly and then as closely as the model promises.
"""

from functools import partial

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.optimizer.policy.bounds.sampled_prover import SampledLimitCheck

# The relative error of the first look. It finds the height of a peak, so that its flanks need no
# close one.
ROUGH = 0.4
# A value with up to so many times the promised error is taken as it is, and any other at its least.
USABLE = 2.0


def sampled_peak(
    prover: SampledLimitCheck,
    weights: FloatArray,
    start: Outage,
    low_db: FloatArray,
    high_db: FloatArray,
    candidate: IntArray,
) -> tuple[Outage, FloatArray]:
    """The outages where Σ weights[k] · P(k + 1) is highest in each stretch, and their SNRs.

    `start` has the outages at `low_db`. A `high_db` may be inf.
    """
    peak, where_db = start.take(np.arange(len(candidate))), low_db.copy()
    owner, snr_db = prover.points(low_db, high_db, candidate)
    ends = np.cumsum(np.bincount(owner))[:-1]
    for side in prover.sides:
        for row, own_db in enumerate(np.split(snr_db, ends)):
            seen = float(peak.probability[row] @ weights)
            estimates = _estimates(side, weights, seen, own_db, candidate[row])
            if estimates.max() <= seen:
                continue
            at_db = own_db[[estimates.argmax()]]
            found = side.recorded(at_db, candidate[[row]])
            if found.probability[0] @ weights > seen:
                peak.put(np.array([row]), found)
                where_db[row] = at_db[0]
    return peak, where_db


def _estimates(
    prover: SampledLimitCheck, weights: FloatArray, seen: float, snr_db: FloatArray, candidate: int
) -> FloatArray:
    """The weighted outage at each SNR; or less, where it cannot be much above all the others."""
    promise, candidates = prover.curves.model.promise, np.full(len(snr_db), candidate)
    outage = prover.outage(snr_db, candidates)
    value, error = outage.probability @ weights, outage.error @ weights
    for relative in (ROUGH, promise.relative):
        seen = max(seen, (value - error).max())
        ceiling = max(seen * (1 + promise.relative), promise.absolute)
        if (unsettled := (value + error > ceiling) & (error > relative * value)).any():
            closer = prover.interpolation(partial(_tolerance, promise, weights, ceiling, relative))
            outage = closer(snr_db[unsettled], candidates[unsettled])
            value[unsettled] = outage.probability @ weights
            error[unsettled] = outage.error @ weights
    return np.where(error <= USABLE * promise.relative * value, value, value - error)


def _tolerance(
    promise: AccuracySpec, weights: FloatArray, ceiling: float, relative: float, outage: Outage
) -> FloatArray:
    """The error in each round that shows a value to be below `ceiling`, or else resolves it."""
    value = outage.probability @ weights
    enough = np.maximum(relative * value, promise.per_distance * (ceiling - value))
    with np.errstate(divide="ignore"):
        return np.asarray(enough[:, None] / (weights * np.count_nonzero(weights)))
