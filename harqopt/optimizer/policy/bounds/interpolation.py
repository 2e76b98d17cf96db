"""A sampled outage along a policy's axis, from samples at as few SNRs as the limits allow.

Samples lie on a lattice of halved steps. An SNR is read from the three nearest of the coarsest
step, by a parabola through their logits. Where its distance from the straight line is more than the
limits tolerate, or the curve is steep, the step is halved. So a result depends on its SNR alone.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage

# The finest step between samples, and the coarsest in those units: 1.6 dB.
UNITS_PER_DB, COARSEST = 80, 128
# A logit that changes by more over one step is not interpolated, but bracketed by its ends.
STEEP = 3.0
# A change in the relay's outage over one step that could hide a peak of the destination's.
HANDOVER = 0.2
# The error of a result may be so many times that which was allowed in the samples behind it.
SLACK = 1.25
# Keeps logits finite. Nearer to 1, sampling resolves nothing.
LEAST, MOST = 1e-40, 1 - 1e-4


class Interpolation:
    """`sample(snr_db, candidate)` gives outages, and `tolerance(outage)` their allowed error."""

    def __init__(
        self,
        sample: Callable[[FloatArray, IntArray], Outage],
        tolerance: Callable[[Outage], FloatArray],
        rounds: int,
    ) -> None:
        self._sample, self._tolerance, self._rounds = sample, tolerance, rounds
        self._known: dict[tuple[int, int], FloatArray] = {}

    def __call__(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        place = np.round(snr_db * UNITS_PER_DB, 6)
        found = np.empty((4, len(place), self._rounds))
        left, step = np.arange(len(place)), COARSEST
        while len(left):
            on_lattice = place[left] % step == 0
            here, left = left[on_lattice], left[~on_lattice]
            found[:, here] = self._at(place[here], candidate[here])
            middle = (place[left] // (2 * step) * 2 + 1) * step
            offset = (place[left] - middle) / step
            ends = (middle + np.sign(offset) * side * step for side in (-1, 0, 1))
            far, centre, near = (self._at(end, candidate[left]) for end in ends)
            found[:, left], smooth = _between(far, centre, near, np.abs(offset)[:, None])
            outage = Outage(*found[:, left])
            good = smooth & (outage.error <= SLACK * self._tolerance(outage)).all(axis=1)
            left, step = left[~good & (step > 1)], step // 2
        return Outage(*found)

    def _at(self, place: FloatArray, candidate: IntArray) -> FloatArray:
        """The arrays of the outage at points of the lattice, (4, points, rounds)."""
        pairs, back = np.unique(place * 2**16 + candidate, return_inverse=True)
        keys = [divmod(int(pair), 2**16) for pair in pairs]
        if new := [key for key in keys if key not in self._known]:
            places, candidates = np.array(new).T
            fresh = np.array(self._sample(places / UNITS_PER_DB, candidates).arrays)
            self._known.update(zip(new, fresh.transpose(1, 0, 2), strict=True))
        values = np.reshape([self._known[key] for key in keys], (-1, 4, self._rounds))
        return values[back].transpose(1, 0, 2)


def _between(
    far: FloatArray, centre: FloatArray, near: FloatArray, share: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """The arrays at `share` of the way from `centre` to `near`, and whether that can be trusted."""
    before, start, end = (logit(np.clip(one[0], LEAST, MOST)) for one in (far, centre, near))
    low, high = np.minimum(centre[0], near[0]), np.maximum(centre[0], near[0])
    line = start + share * (end - start)
    parabola = line - share * (1 - share) * (before - 2 * start + end) / 2
    steep = np.abs(end - start) > STEEP
    found = centre + share * (near - centre)
    found[0] = np.clip(expit(np.where(steep, line, parabola)), low, high)
    sampling = centre[1] ** (1 - share) * near[1] ** share
    bracket = high - low + np.maximum(centre[1], near[1])
    found[1] = np.where(steep, bracket, sampling + np.abs(expit(parabola) - expit(line)))
    return found, np.asarray((np.abs(near[3] - centre[3]) <= HANDOVER).all(axis=1))
