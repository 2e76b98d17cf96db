"""The intervals between neighbouring points of a scan that may hold the best rate.

An interval knows the score and the excess over the limits on a *stencil* of six points: its own two
ends, at the positions 0 and 1, and two more on either side. The quintics through those values bound
the score, propose the best threshold x in the interval, and say how far to trust that proposal.
`free_rate` evaluates the proposals exactly.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.scanner import GRID_MARGIN

# These are the positions of the stencil, in widths of the interval.
STENCIL = np.arange(-GRID_MARGIN, GRID_MARGIN + 2)
# This selects the interval's own two ends from a stencil.
ENDS = slice(GRID_MARGIN, GRID_MARGIN + 2)
# This matrix turns a stencil's values into its quintic's coefficients, the highest power first.
TO_COEFFICIENTS = np.linalg.inv(np.vander(STENCIL))
# This matrix turns a polynomial's coefficients into those of its derivative.
_DIFFERENTIATE = np.diag(np.arange(len(STENCIL) - 1, 0, -1), k=-1)
# This matrix turns a stencil's values into the coefficients of its quintic and two derivatives.
TO_DERIVATIVES = np.hstack(
    [
        TO_COEFFICIENTS,
        _DIFFERENTIATE @ TO_COEFFICIENTS,
        _DIFFERENTIATE @ _DIFFERENTIATE @ TO_COEFFICIENTS,
    ]
).reshape(-1, len(STENCIL))

# Within an interval, a curve may bend this many times as much as its second differences show. A
# sharp corner needs 2, and more only costs time.
CURVATURE_MARGIN = 2.5
# A quintic errs by about this multiple of its leading coefficient: that is 1.2% of the fifth
# difference, which is 120 times the coefficient.
QUINTIC_ERROR = 0.012 * 120
# The slope of a quintic errs by about this many times as much as its value.
SLOPE_ERROR = 4
# A rate on a limit steps back by this share, which absorbs interpolation and rounding.
BACK_OFF = 3e-6
# This many steps find a root or a peak of a quintic. A poor result only costs a finer scan.
NEWTON_STEPS = 3
# A quintic's peak is bounded from this many steps across its interval. More give a tighter bound.
FINE_STEPS = 16
# This matrix turns a quintic's coefficients into its values at those steps.
FINE_POWERS = np.vander(np.linspace(0, 1, FINE_STEPS + 1), len(STENCIL))
# That bound adds this many times the quintic's likely error. More is safer, and prunes less.
BOUND_ERROR_FACTOR = 4
# Twice a peak's curvature counts as at least the slope's error over this, even on a flat score.
MAX_SLOPE_ERROR_RATIO = 100
# These floors only prevent a division by zero.
TINY_CURVATURE = 1e-300
TINY_STEEPNESS = 1e-100


@dataclass(frozen=True, eq=False)
class RateIntervals:
    """A flat batch of intervals. Every array has the intervals along its last axis.

    Attributes:
        row: the scenario of each interval.
        start: its lower end, as a threshold x.
        width: its width in x.
        max_score: an upper bound on the score within it.
        score: the score on its stencil, (6, intervals).
        excess: the excess over the limits on its stencil, (6, intervals).
    """

    row: IntArray
    start: FloatArray
    width: FloatArray
    max_score: FloatArray
    score: FloatArray
    excess: FloatArray

    @classmethod
    def contenders(
        cls,
        row: IntArray,
        x: FloatArray,
        score: FloatArray,
        excess: FloatArray,
        min_score: FloatArray,
        left_ends: IntArray,
    ) -> "RateIntervals":
        """Those of some intervals that may be feasible and may reach `min_score`.

        Args:
            row: the scenario of each curve, (curves,).
            x: evenly spaced thresholds, (curves, points) or (1, points).
            score: the score at those thresholds, (curves, points).
            excess: the excess over the limits there, (curves, points).
            min_score: the score that an interval must be able to reach, (curves,).
            left_ends: the intervals to test, as indices into the flattened curves.
        """
        stencils = left_ends + STENCIL[:, None]
        # The excess may fall to 0 where its negative, on the middle four points, may rise to 0.
        may_be_feasible = np.flatnonzero(_parabola_bound(*-excess.take(stencils[1:-1])) >= 0)
        stencils = stencils.take(may_be_feasible, axis=1)
        curve, point = np.divmod(left_ends[may_be_feasible], score.shape[1])

        scores = score.take(stencils)
        max_score = np.minimum(_parabola_bound(*scores[1:-1]), _quintic_bound(scores))
        may_win = np.flatnonzero(max_score >= min_score[curve])
        curve, point = curve[may_win], point[may_win]
        stencils = stencils.take(may_win, axis=1)

        x = np.broadcast_to(x, score.shape)
        return cls(
            row=row[curve],
            start=x[curve, point],
            width=x[curve, 1] - x[curve, 0],
            max_score=max_score[may_win],
            score=score.take(stencils),
            excess=excess.take(stencils),
        )

    @classmethod
    def joined(cls, parts: list["RateIntervals"]) -> "RateIntervals":
        """All the intervals of several batches."""
        if len(parts) == 1:
            return parts[0]
        arrays = []
        for field in fields(cls):
            arrays.append(np.concatenate([getattr(part, field.name) for part in parts], axis=-1))
        return cls(*arrays)

    def __len__(self) -> int:
        return len(self.row)

    def take(self, which: IntArray | BoolArray) -> "RateIntervals":
        """The intervals that some positions, or a mask, select."""
        if which.dtype == bool:
            if which.all():
                return self
            which = np.flatnonzero(which)
        return RateIntervals(
            *(getattr(self, field.name).take(which, axis=-1) for field in fields(self))
        )

    @property
    def has_feasible_end(self) -> BoolArray:
        return np.asarray((self.excess[ENDS] <= 0).any(axis=0))

    def propose(self, max_x: FloatArray) -> FloatArray:
        """The best feasible x of each interval according to its quintics, at most `max_x`.

        Each interval must have a feasible end. The score is compared at the two ends of the
        feasible part, and at the peak that Newton's method finds between them.
        """
        low, high = self._feasible_part(max_x)
        quintics = self._score_quintics
        peak = (low + high) / 2
        for _ in range(NEWTON_STEPS):
            slope, curvature = _horner(quintics[:, 1:], peak)
            # No step is taken where the curve bends upward.
            step = _ratio(slope, np.minimum(curvature, 0))
            peak = np.minimum(np.maximum(peak - step, low), high)
        positions = np.array([high, peak, low])
        best = _horner(quintics[:, 0], positions).argmax(axis=0)
        return np.asarray(self.start + self.width * np.choose(best, positions))

    def shortfall(
        self, x: FloatArray, score: FloatArray, excess: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Judge each interval's proposal `x` by the exact `score` and `excess` there.

        Returns:
            How far that score may fall short of the best in the interval, and the distance from x
            to the nearest limit as a share of x.
        """
        position = (x - self.start) / self.width
        score_quintics, excess_quintics = self._score_quintics, self._excess_quintics
        expected, slope, curvature = _horner(score_quintics, position)

        # A slope that errs by s misplaces a peak, at the cost s² / (2·|curvature|). The score at a
        # misplaced peak is never more than twice the error of the values too low.
        error = np.maximum(np.abs(score - expected), _quintic_error(score_quintics))
        slope_error = np.maximum(SLOPE_ERROR * error - np.abs(slope), 0)
        divisor = np.maximum(-2 * curvature, TINY_CURVATURE + slope_error / MAX_SLOPE_ERROR_RATIO)
        lost_at_peak = np.minimum(2 * error, slope_error**2 / divisor)

        # A proposal next to a limit gives up what the score gains on the rest of the way there.
        steepness = np.maximum(np.abs(_horner(excess_quintics[:, 1], position)), TINY_STEEPNESS)
        to_limit = np.abs(excess) / steepness
        # Where two limits cross, the excess has a corner and its quintic cannot be trusted.
        max_to_limit = np.minimum(to_limit + _quintic_error(excess_quintics) / steepness, 1)
        has_infeasible_end = (self.excess[ENDS] > 0).any(axis=0)
        slope_toward_limit = np.where(self.excess[GRID_MARGIN] > 0, -slope, slope)
        lost_at_limit = max_to_limit * np.maximum(slope_toward_limit, 0) * has_infeasible_end
        return lost_at_peak + lost_at_limit, to_limit * self.width / x

    def _feasible_part(self, max_x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The lowest and the highest feasible position of each interval, whose ends are 0 and 1."""
        left, right = self.excess[ENDS]
        crosses_limit = (left <= 0) != (right <= 0)
        # Newton's method for the root of the excess starts from the chord between the ends. It
        # starts at 0 where no limit is crossed, as `_ratio` gives 0 for a denominator of 0.
        root = _ratio(left, (left - right) * crosses_limit)
        for _ in range(NEWTON_STEPS):
            value, slope = _horner(self._excess_quintics[:, :2], root)
            root = np.minimum(np.maximum(root - _ratio(value, slope), 0), 1)

        back_off = BACK_OFF * self.start / self.width
        high = np.where(right > 0, root - back_off, 1)
        high = np.minimum(high, (max_x - self.start) / self.width)
        low = np.minimum(np.where(left > 0, root + back_off, 0), high)
        return low, high

    @cached_property
    def _score_quintics(self) -> FloatArray:
        return _with_derivatives(self.score)

    @cached_property
    def _excess_quintics(self) -> FloatArray:
        return _with_derivatives(self.excess)


def upper_bound(curves: FloatArray) -> FloatArray:
    """A bound on each of some evenly spaced curves (rows, points), between their margins."""
    points = np.ascontiguousarray(curves.T)[GRID_MARGIN - 1 : 1 - GRID_MARGIN]
    by_interval = _parabola_bound(points[:-3], points[1:-2], points[2:-1], points[3:])
    return np.asarray(by_interval.max(axis=0))


def _parabola_bound(
    before: FloatArray, left: FloatArray, right: FloatArray, after: FloatArray
) -> FloatArray:
    """An upper bound on a curve between the middle two of four evenly spaced points.

    It is the peak of the parabola left + (right - left)·t + b·t·(1 - t) for t from 0 to 1, where b
    is CURVATURE_MARGIN times the larger downward second difference.
    """
    bend = CURVATURE_MARGIN * np.maximum(2 * left - before - right, 2 * right - left - after)
    bulge = np.maximum(bend - np.abs(right - left), 0)
    return np.asarray(np.maximum(left, right) + bulge * _ratio(bulge, 4 * bend))


def _quintic_bound(stencil: FloatArray) -> FloatArray:
    """Another such bound, from a whole stencil (6, intervals). It is tighter near a smooth peak."""
    coefficients = TO_COEFFICIENTS @ stencil
    values = FINE_POWERS @ coefficients
    interpolation_error = BOUND_ERROR_FACTOR * QUINTIC_ERROR * np.abs(coefficients[0])
    # The square term says how far the quintic can rise between two of the fine steps.
    between_steps = np.abs(coefficients[3]) / FINE_STEPS**2
    return np.asarray(values.max(axis=0) + (interpolation_error + between_steps))


def _with_derivatives(stencil: FloatArray) -> FloatArray:
    """The coefficients (6, 3, intervals) of the quintics and of their first two derivatives."""
    return np.asarray(TO_DERIVATIVES @ stencil).reshape(len(STENCIL), 3, -1)


def _quintic_error(quintics: FloatArray) -> FloatArray:
    """The likely error of each interval's quintic, from what `_with_derivatives` gives."""
    return np.asarray(QUINTIC_ERROR * np.abs(quintics[0, 0]))


def _horner(coefficients: FloatArray, position: FloatArray) -> FloatArray:
    """Evaluate polynomials whose coefficients lie along the first axis, the highest power first."""
    value: FloatArray = coefficients[0] * position
    for coefficient in coefficients[1:-1]:
        value += coefficient
        value *= position
    value += coefficients[-1]
    return value


def _ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    """Their ratio, and 0 where the denominator is 0."""
    return np.asarray(numerator / np.where(denominator == 0, np.inf, denominator))
