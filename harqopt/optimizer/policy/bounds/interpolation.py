"""A sampled outage along a policy's axis, from samples at as few SNRs as the limits allow.

`SampledLimitCheck` asks for the outage at every 0.1 dB, and a sample at each would be slow. So
samples lie on a lattice of halved steps. An SNR is read from the three nearest of the coarsest
step, by a parabola through their logits. Where its distance from the straight line is more than the
limits tolerate, or the curve is steep, the step is halved. So a result depends on its SNR alone.

In this module an outage is one array (4, points, rounds), in the order of `Outage.arrays`.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage

# SNRs are counted in units of the finest step between samples. A finer one would follow a steeper
# curve, with more samples.
UNITS_PER_DB = 80
# The first step is this many units, or 1.6 dB. It is a power of two, so that it can be halved.
COARSEST_STEP = 128
# A logit that changes by more than this over one step is not interpolated, but bracketed.
STEEP_LOGIT_CHANGE = 3.0
# If the relay's outage changes by more over one step, a peak of the destination's could hide there.
MAX_RELAY_CHANGE = 0.2
# The error of a result may be this many times that which was allowed in the samples behind it.
ERROR_SLACK = 1.25
# A lower probability is raised to this, to keep its logit finite.
MIN_PROBABILITY = 1e-40
# A higher probability is lowered to this. Nearer to 1, sampling resolves nothing.
MAX_PROBABILITY = 1 - 1e-4
# An SNR in units is rounded to this many decimals, lest a float's error move it off the lattice.
UNIT_DECIMALS = 6
# A point and a candidate are packed into one number, point * KEY_BASE + candidate, to sort quickly.
KEY_BASE = 2**16

# These are the positions of an outage's arrays along the first axis.
_PROBABILITY, _ERROR, _RELAY = 0, 1, 3


class Interpolation:
    """The outage of any candidate at any SNR. It keeps its samples from one call to the next.

    Args:
        sample: gives the outages of SNRs and candidates, both (n,) and read in pairs.
        tolerance: gives the error (n, rounds) that is allowed in some outages.
        rounds: the number of rounds that an outage has.
        coarsest_step: the first step, in units.
        may_stop_short: whether a sample may err by more than `tolerance`. A finer step would not
            mend that, so the samples' own error is then allowed too.
    """

    def __init__(
        self,
        sample: Callable[[FloatArray, IntArray], Outage],
        tolerance: Callable[[Outage], FloatArray],
        rounds: int,
        *,
        coarsest_step: int = COARSEST_STEP,
        may_stop_short: bool = False,
    ) -> None:
        self._coarsest_step, self._may_stop_short = coarsest_step, may_stop_short
        self._sample, self._tolerance, self._rounds = sample, tolerance, rounds
        # These are the arrays of each sample, by its place in units and its candidate.
        self.samples: dict[tuple[int, int], FloatArray] = {}

    def __call__(self, snr_db: FloatArray, candidate: IntArray) -> Outage:
        """The outages (n, rounds) of the pairs, each from the coarsest step that serves it."""
        place = np.round(snr_db * UNITS_PER_DB, UNIT_DECIMALS)
        arrays = np.empty((4, len(place), self._rounds))
        pending = np.arange(len(place))
        step = self._coarsest_step
        while len(pending):
            on_lattice = place[pending] % step == 0
            here = pending[on_lattice]
            arrays[:, here] = self._at(place[here], candidate[here])
            pending = pending[~on_lattice]

            # Each SNR lies between two even multiples of the step, with an odd one in the middle.
            middle = (place[pending] // (2 * step) * 2 + 1) * step
            offset = (place[pending] - middle) / step
            towards = np.sign(offset) * step
            places = np.concatenate([middle - towards, middle, middle + towards])
            far, centre, near = np.split(
                self._at(places, np.tile(candidate[pending], 3)), 3, axis=1
            )
            share = np.abs(offset)[:, None]
            arrays[:, pending], smooth = _between(far, centre, near, share)

            outage = Outage(*arrays[:, pending])
            allowed = self._tolerance(outage)
            if self._may_stop_short:
                allowed = np.maximum(allowed, _sampling_error(centre, near, share))
            accurate = smooth & (outage.error <= ERROR_SLACK * allowed).all(axis=1)
            if step == 1:
                break
            pending = pending[~accurate]
            step //= 2
        return Outage(*arrays)

    def _at(self, place: FloatArray, candidate: IntArray) -> FloatArray:
        """The arrays of the outage at points of the lattice. Only new points are sampled."""
        packed, inverse = np.unique(place * KEY_BASE + candidate, return_inverse=True)
        keys = [divmod(int(pair), KEY_BASE) for pair in packed]
        new = [key for key in keys if key not in self.samples]
        if new:
            places, candidates = np.array(new).T
            sampled = np.array(self._sample(places / UNITS_PER_DB, candidates).arrays)
            # The transpose puts the points first, so that each key gets its (4, rounds).
            self.samples.update(zip(new, sampled.transpose(1, 0, 2), strict=True))
        values = np.reshape([self.samples[key] for key in keys], (-1, 4, self._rounds))
        return values[inverse].transpose(1, 0, 2)


def _between(
    far: FloatArray, centre: FloatArray, near: FloatArray, share: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """The arrays at `share` of the way from `centre` to `near`, and whether that can be trusted.

    With t = `share`, (points, 1), and the logits y₋, y₀ and y₊ of `far`, `centre` and `near`,

        line = y₀ + t (y₊ - y₀),    parabola = line - t (1 - t) (y₋ - 2 y₀ + y₊) / 2.

    The probability follows the parabola. Its error is that of the samples, plus the distance from
    the line. Where the curve is steep, it follows the line, and its error spans both samples.
    """
    before, start, end = (_logit_of(one[_PROBABILITY]) for one in (far, centre, near))
    line = start + share * (end - start)
    parabola = line - share * (1 - share) * (before - 2 * start + end) / 2
    steep = np.abs(end - start) > STEEP_LOGIT_CHANGE

    # The direct link's and the relay's outages keep these linear values.
    arrays = centre + share * (near - centre)
    low = np.minimum(centre[_PROBABILITY], near[_PROBABILITY])
    high = np.maximum(centre[_PROBABILITY], near[_PROBABILITY])
    arrays[_PROBABILITY] = np.clip(expit(np.where(steep, line, parabola)), low, high)

    sampling_error = _sampling_error(centre, near, share)
    curvature_error = np.abs(expit(parabola) - expit(line))
    bracket_error = high - low + np.maximum(centre[_ERROR], near[_ERROR])
    arrays[_ERROR] = np.where(steep, bracket_error, sampling_error + curvature_error)

    relay_change = np.abs(near[_RELAY] - centre[_RELAY])
    return arrays, np.asarray((relay_change <= MAX_RELAY_CHANGE).all(axis=1))


def _sampling_error(centre: FloatArray, near: FloatArray, share: FloatArray) -> FloatArray:
    """The samples' own error at `share` of the way from `centre` to `near`."""
    return np.asarray(centre[_ERROR] ** (1 - share) * near[_ERROR] ** share)


def _logit_of(probability: FloatArray) -> FloatArray:
    return np.asarray(logit(np.clip(probability, MIN_PROBABILITY, MAX_PROBABILITY)))
