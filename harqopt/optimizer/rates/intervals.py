"""Stretches between neighbouring points of a scan that may hold the best rate.

A cell knows the score and the excess over the limits at six points: its own two ends, at 0 and 1,
and two more on either side. The quintics through them say where in the cell to look.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.scanner import GRID_MARGIN

STENCIL = np.arange(-GRID_MARGIN, GRID_MARGIN + 2)
TO_POWERS = np.linalg.inv(np.vander(STENCIL))
_DERIVE = np.diag(np.arange(len(STENCIL) - 1, 0, -1), k=-1)
TO_DERIVATIVES = np.hstack([TO_POWERS, _DERIVE @ TO_POWERS, _DERIVE @ _DERIVE @ TO_POWERS]).reshape(
    -1, len(STENCIL)
)
# How much more a curve may bend within a cell than its second differences show. A sharp corner
# needs 2; more only costs time.
BEND = 2.5
# A quintic errs by about this share of its fifth difference, 120 times its leading coefficient.
QUINTIC_ERROR = 0.012 * 120
# A rate on a limit steps back by this share, which absorbs interpolation and rounding.
BACK_OFF = 3e-6
NEWTON_STEPS = 3
# A quintic's peak is bounded from so many steps across its cell.
FINE_STEPS = 16
FINE_POWERS = np.vander(np.linspace(0, 1, FINE_STEPS + 1), len(STENCIL))


@dataclass(frozen=True, eq=False)
class RateIntervals:
    """A flat batch of cells; every array has the cells along its last axis."""

    row: IntArray
    start: FloatArray
    width: FloatArray
    promise: FloatArray  # no score in the cell is higher
    score: FloatArray  # (6, cells)
    excess: FloatArray  # (6, cells)

    @classmethod
    def worth_a_look(
        cls,
        row: IntArray,
        x: FloatArray,
        score: FloatArray,
        excess: FloatArray,
        bar: FloatArray,
        likely: IntArray,
    ) -> "RateIntervals":
        """The `likely` cells of curves (rows, points) that may be feasible and reach `bar`."""
        at = likely + STENCIL[:, None]
        keep = np.flatnonzero(_highest(*-excess.take(at[1:-1])) >= 0)
        at = at.take(keep, axis=1)
        curve, cell = np.divmod(likely[keep], score.shape[1])
        scores = score.take(at)
        promise = np.minimum(_highest(*scores[1:-1]), _highest_on_quintic(scores))
        keep = np.flatnonzero(promise >= bar[curve])
        curve, x, at = curve[keep], np.broadcast_to(x, score.shape), at.take(keep, axis=1)
        start, width = x[curve, cell[keep]], x[curve, 1] - x[curve, 0]
        return cls(row[curve], start, width, promise[keep], score.take(at), excess.take(at))

    @classmethod
    def joined(cls, parts: list["RateIntervals"]) -> "RateIntervals":
        if len(parts) == 1:
            return parts[0]
        return cls(
            *(np.concatenate([getattr(p, f.name) for p in parts], axis=-1) for f in fields(cls))
        )

    def __len__(self) -> int:
        return len(self.row)

    def take(self, which: IntArray | BoolArray) -> "RateIntervals":
        if which.dtype == bool and which.all():
            return self
        at = np.flatnonzero(which) if which.dtype == bool else which
        return RateIntervals(
            *(getattr(self, field.name).take(at, axis=-1) for field in fields(self))
        )

    @property
    def has_feasible_end(self) -> BoolArray:
        return np.asarray((self.excess[GRID_MARGIN : GRID_MARGIN + 2] <= 0).any(axis=0))

    @cached_property
    def _quintics(self) -> tuple[FloatArray, FloatArray]:
        return _with_derivatives(self.score), _with_derivatives(self.excess)

    def propose(self, most: FloatArray) -> FloatArray:
        """The best feasible x of each cell according to its quintics, at most `most`."""
        score, excess = self._quintics
        left, right = self.excess[GRID_MARGIN : GRID_MARGIN + 2]
        crossed = (left <= 0) != (right <= 0)
        root = _ratio(left, (left - right) * crossed)
        for _ in range(NEWTON_STEPS):
            root = np.minimum(np.maximum(root - _ratio(*_horner(excess[:, :2], root)), 0), 1)
        back = BACK_OFF * self.start / self.width
        high = np.minimum(np.where(right > 0, root - back, 1), (most - self.start) / self.width)
        low = np.minimum(np.where(left > 0, root + back, 0), high)
        peak = (low + high) / 2
        for _ in range(NEWTON_STEPS):
            slope, bend = _horner(score[:, 1:], peak)
            peak = np.minimum(np.maximum(peak - _ratio(slope, np.minimum(bend, 0)), low), high)
        places = np.array([high, peak, low])
        best = _horner(score[:, 0], places).argmax(axis=0)
        return np.asarray(self.start + self.width * np.choose(best, places))

    def shortfall(
        self, x: FloatArray, score: FloatArray, excess: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """From exact values at a proposal: the score it may fall short by, and its relative
        distance in x from a limit."""
        place = (x - self.start) / self.width
        powers, limit = self._quintics
        expected, rise, bend = _horner(powers, place)
        steepness = np.maximum(np.abs(_horner(limit[:, 1], place)), 1e-100)
        to_limit = np.abs(excess) / steepness
        # Where two limits cross, the excess has a corner and its quintic cannot be trusted.
        room = np.minimum(to_limit + QUINTIC_ERROR * np.abs(limit[0, 0]) / steepness, 1)
        error = np.maximum(np.abs(score - expected), QUINTIC_ERROR * np.abs(powers[0, 0]))
        # The slope errs by some 4 times as much as the value; a misplaced peak costs its square.
        doubt = np.maximum(4 * error - np.abs(rise), 0)
        misplaced = np.minimum(2 * error, doubt**2 / np.maximum(-2 * bend, 1e-300 + doubt / 100))
        crossed = (self.excess[GRID_MARGIN : GRID_MARGIN + 2] > 0).any(axis=0)
        inward = np.where(self.excess[GRID_MARGIN] > 0, -rise, rise)
        short = room * np.maximum(inward, 0) * crossed
        return misplaced + short, to_limit * self.width / x


def highest(curves: FloatArray) -> FloatArray:
    """A bound on each of some evenly spaced curves (rows, points), between their margins."""
    points = np.ascontiguousarray(curves.T)[GRID_MARGIN - 1 : 1 - GRID_MARGIN]
    return np.asarray(_highest(points[:-3], points[1:-2], points[2:-1], points[3:]).max(axis=0))


def _highest(
    before: FloatArray, left: FloatArray, right: FloatArray, after: FloatArray
) -> FloatArray:
    """A bound on a curve between the middle two of four evenly spaced points."""
    bend = BEND * np.maximum(2 * left - before - right, 2 * right - left - after)
    bulge = np.maximum(bend - np.abs(right - left), 0)
    return np.asarray(np.maximum(left, right) + bulge * _ratio(bulge, 4 * bend))


def _highest_on_quintic(stencil: FloatArray) -> FloatArray:
    """Another such bound, which is tighter near a smooth peak."""
    powers = TO_POWERS @ stencil
    values = FINE_POWERS @ powers
    doubt = 4 * QUINTIC_ERROR * np.abs(powers[0]) + np.abs(powers[3]) / FINE_STEPS**2
    return np.asarray(values.max(axis=0) + doubt)


def _with_derivatives(stencil: FloatArray) -> FloatArray:
    """The coefficients (6, 3, cells) of the quintics, their slopes and their second derivatives."""
    return np.asarray(TO_DERIVATIVES @ stencil).reshape(len(STENCIL), 3, -1)


def _horner(powers: FloatArray, at: FloatArray) -> FloatArray:
    value: FloatArray = powers[0] * at
    for coefficient in powers[1:-1]:
        value += coefficient
        value *= at
    value += powers[-1]
    return value


def _ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """top / bottom, and 0 where the bottom is."""
    return np.asarray(top / np.where(bottom == 0, np.inf, bottom))
