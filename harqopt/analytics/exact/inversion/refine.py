"""Further contours for the rows that the usual one does not settle.

Each pass takes the term that is most to blame in each row and gives it more terms, or a tilt near
its saddle point. Every other term of the row keeps the new value too, if its error is smaller.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.exact.contour import SIZES, USUAL_RUNG, USUAL_TILT, Contour
from harqopt.analytics.exact.inversion.invert import ROUNDING_ERROR, Points, invert
from harqopt.analytics.exact.inversion.ladder import LOG_SAFETY, Ladder
from harqopt.analytics.exact.quadrature.node_counts import QUADRATURE_ERROR, UPPER_TAIL_LIMIT
from harqopt.analytics.exact.terms import Terms
from harqopt.analytics.exact.transforms.spectra import Transforms

# For some rows and their terms: each term's error over what is allowed; 0 where all is well.
Blame: TypeAlias = Callable[[IntArray, Terms], FloatArray]

USUAL_ALIAS = math.exp(-USUAL_TILT)
# A row that is still short after so many passes keeps its error estimate as it is.
MAX_PASSES = 150
# A term is brought down to this share of the allowed error, and left alone below a tenth of it.
TERM_SHARE = 0.1
# The usual tilt is kept while its rounding error is this far below what is needed.
ROUNDING_MARGIN = 10.0
# The least factor by which the number of terms grows.
GROWTH = 1.4
# Tried before any ladder is computed: they settle most lower tails, and rows share them.
QUICK_RUNGS = (USUAL_RUNG + 6, USUAL_RUNG + 12)


def refine(
    transforms: Transforms, points: Points, usual: Contour, terms: Terms, blame: Blame
) -> None:
    """Improve `terms`, which came from the `usual` contour, in place."""
    log_moment = transforms.table(points.rows, usual).log_moment
    climbs = [
        _Climb(transforms, points, usual, terms, index, log_moment[index])
        for index in range(len(points.rows))
    ]
    active = np.arange(len(climbs))
    for _ in range(MAX_PASSES):
        shares = blame(active, terms.take(active))[terms.layout.spectral]
        plans = {index: climbs[index].plan(shares[:, i]) for i, index in enumerate(active.tolist())}
        groups = defaultdict(list)
        for index, plan in plans.items():
            if isinstance(plan, Contour):
                groups[plan].append(index)
        for contour, candidates in groups.items():
            rows = np.array(candidates)
            value, error, chernoff = invert(transforms, points.take(rows), contour).of_rows()
            alias = _aliases([climbs[index] for index in candidates], contour, value.shape)
            floors = (alias + ROUNDING_ERROR * chernoff).swapaxes(0, 1)
            for index, floor in zip(candidates, floors, strict=True):
                climbs[index].floors[contour.rung] = floor
            _keep_better(terms, rows, value, error + alias, contour.rung < 0)
        active = np.array([index for index, plan in plans.items() if plan], dtype=np.int64)
        if not len(active):
            return


def _aliases(climbs: list["_Climb"], contour: Contour, shape: tuple[int, ...]) -> FloatArray:
    """What other periods may add (terms, rows, points): exp(-A), or less by a row's ladder."""
    alias = np.full(shape, math.exp(min(LOG_SAFETY - contour.tilt, 0)))
    for column, climb in enumerate(climbs):
        if ladder := climb.ladders.get(contour.rung < 0):
            alias[:, column] = ladder.alias(contour, climb.x)
    return alias


def _keep_better(
    terms: Terms, rows: IntArray, value: FloatArray, error: FloatArray, upper: bool
) -> None:
    """Replace those spectral terms of some rows that have a greater error than these."""
    at = terms.layout.spectral[:, None], rows
    better = error < terms.error[at]
    if upper:  # these contours cut off more than is negligible, unless the tail is small
        better &= ~terms.upper[at] - terms.value[at] + terms.error[at] < UPPER_TAIL_LIMIT
    for known, new in ((terms.value, value), (terms.error, error), (terms.upper, upper)):
        known[at] = np.where(better, new, known[at])


class _Climb:
    """One row's refinement: what has been tried, and what to try next."""

    def __init__(
        self,
        transforms: Transforms,
        points: Points,
        usual: Contour,
        terms: Terms,
        index: int,
        log_moment: FloatArray,
    ) -> None:
        self._transforms, self._row = transforms, int(points.rows[index])
        self._usual, self._log_moment, self.x = usual, log_moment, points.of(index)
        self._terms, self._index = terms, index
        self.ladders: dict[bool, Ladder] = {}  # by whether they are for the upper tail
        self.floors: dict[int, FloatArray] = {}  # by rung: the error that more terms cannot lower
        self._sizes = {USUAL_RUNG: usual.size}
        self._hopeless = np.zeros((len(log_moment), len(self.x)), dtype=bool)

    def plan(self, shares: FloatArray) -> Contour | bool:
        """The next contour; else True if bounds have helped, and False if nothing is left to do."""
        while True:
            shares[self._hopeless] = 0
            term, point = divmod(int(shares.argmax()), shares.shape[1])
            if not shares[term, point] > TERM_SHARE / 10:
                return False
            if plan := self._plan_for(term, point, TERM_SHARE / max(float(shares[term, point]), 1)):
                return plan
            self._hopeless[term, point] = True

    def _plan_for(self, term: int, point: int, reduction: float) -> Contour | bool:
        terms, x = self._terms, float(self.x[point])
        at = terms.layout.spectral[term], self._index, point
        value, error, upper = float(terms.value[at]), float(terms.error[at]), bool(terms.upper[at])
        needed, probability = error * reduction, value + upper
        chernoff = math.exp(min(self._log_moment[term] + USUAL_TILT * x / self._usual.period, 50))
        usual_floor = ROUNDING_MARGIN * ROUNDING_ERROR * chernoff + USUAL_ALIAS
        near_one = 1 - probability + error < UPPER_TAIL_LIMIT
        turn = upper or (near_one and needed < usual_floor + 2 * QUADRATURE_ERROR)
        if turn == upper and error < 2 * QUADRATURE_ERROR * abs(value):
            return False
        rung: int | None = USUAL_RUNG
        if turn or (needed < usual_floor and probability - error < 0.5):
            rung = self._tilted(term, x, needed, turn)
        if rung is None:
            return bool(terms.error[at] < error)
        wanted = GROWTH * self._sizes[rung] if rung in self._sizes else self._usual.size
        at_floor = rung in self.floors and error < 2 * self.floors[rung][term, point]
        if at_floor or wanted > SIZES[-1]:
            return False
        self._sizes[rung] = int(SIZES[SIZES.searchsorted(wanted)])
        return Contour(self._usual.band, rung, self._sizes[rung])

    def _tilted(self, term: int, x: float, needed: float, upper: bool) -> int | None:
        for rung in () if upper else QUICK_RUNGS:
            if rung not in self._sizes and math.exp(-Contour(0, rung, 0).tilt) < needed / 10:
                return rung
        if upper not in self.ladders:
            self.ladders[upper] = Ladder(self._transforms, self._row, self._usual.band, upper)
        best = self.ladders[upper].best_rung(term, x, needed)
        bound = self.ladders[upper].bound(self.x)[:, None]
        _keep_better(self._terms, np.array([self._index]), np.zeros_like(bound), bound, upper)
        return best
