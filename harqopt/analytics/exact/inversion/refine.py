"""Further contours for the rows whose error is too large on the usual one.

Each pass finds, in each row, the term whose error takes the largest share of what is allowed. That
term gets a contour with more samples, or with a tilt near its saddle point. Rows that want the same
contour are inverted together, and every term of a row keeps the new value if its error is smaller.

This is step 6 of "The evaluator" in docs/method.md.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.exact.contour import SIZES, USUAL_TILT, USUAL_TILT_INDEX, Contour
from harqopt.analytics.exact.inversion.chernoff import LOG_SAFETY, ChernoffBounds
from harqopt.analytics.exact.inversion.invert import ROUNDING_ERROR, Points, invert
from harqopt.analytics.exact.quadrature.node_counts import QUADRATURE_ERROR, UPPER_TAIL_LIMIT
from harqopt.analytics.exact.terms import Terms
from harqopt.analytics.exact.transforms.spectra import Transforms

# Such a function takes some rows and their terms. It gives each term's error over what is allowed,
# in the shape (terms, rows, points), and 0 where the row is accurate enough.
ErrorShares: TypeAlias = Callable[[IntArray, Terms], FloatArray]

# This bounds the aliasing on the usual contour.
USUAL_ALIAS = math.exp(-USUAL_TILT)
# A row that is still inaccurate after this many passes keeps its error estimate as it is.
MAX_PASSES = 150
# A term is brought down to this share of the allowed error.
TERM_SHARE = 0.1
# A term whose error takes no more than this share is left alone.
NEGLIGIBLE_SHARE = TERM_SHARE / 10
# The log of a Chernoff bound is capped at this, against overflow.
MAX_LOG_BOUND = 50
# A quick tilt is used only if its aliasing is this many times below the error needed.
ALIAS_MARGIN = 10
# The usual tilt is kept while its rounding error is this far below what is needed.
ROUNDING_MARGIN = 10.0
# The number of samples grows by at least this factor. A larger one saves passes but may overshoot.
GROWTH = 1.4
# These tilts are tried before any search, since they settle most lower tails and rows share them.
QUICK_TILT_INDICES = (USUAL_TILT_INDEX + 6, USUAL_TILT_INDEX + 12)


def refine(
    transforms: Transforms, points: Points, usual: Contour, terms: Terms, error_shares: ErrorShares
) -> None:
    """Improve `terms`, which came from the `usual` contour, in place."""
    log_moment = transforms.table(points.rows, usual).log_moment
    refinements = [
        _RowRefinement(transforms, points, usual, terms, index, log_moment[index])
        for index in range(len(points.rows))
    ]
    active = np.arange(len(refinements))
    for _ in range(MAX_PASSES):
        shares = error_shares(active, terms.take(active))[terms.layout.spectral]
        plans = {
            index: refinements[index].plan(shares[:, i]) for i, index in enumerate(active.tolist())
        }
        groups = defaultdict(list)
        for index, plan in plans.items():
            if isinstance(plan, Contour):
                groups[plan].append(index)
        for contour, indices in groups.items():
            rows = np.array(indices)
            value, error, chernoff = invert(transforms, points.take(rows), contour).of_rows()
            alias = _aliases([refinements[index] for index in indices], contour, value.shape)
            floors = (alias + ROUNDING_ERROR * chernoff).swapaxes(0, 1)
            for index, floor in zip(indices, floors, strict=True):
                refinements[index].floors[contour.tilt_index] = floor
            _keep_better(terms, rows, value, error + alias, upper=contour.tilt_index < 0)
        active = np.array([index for index, plan in plans.items() if plan], dtype=np.int64)
        if not len(active):
            return


def _aliases(
    refinements: list["_RowRefinement"], contour: Contour, shape: tuple[int, ...]
) -> FloatArray:
    """A bound on what other periods add, in the `shape` (terms, rows, points).

    It is about exp(-A), unless a row has Chernoff bounds for this tail, which give a closer one.
    """
    alias = np.full(shape, math.exp(min(LOG_SAFETY - contour.tilt, 0)))
    for column, refinement in enumerate(refinements):
        bounds = refinement.bounds.get(contour.tilt_index < 0)
        if bounds is not None:
            alias[:, column] = bounds.alias(contour, refinement.x)
    return alias


def _keep_better(
    terms: Terms, rows: IntArray, value: FloatArray, error: FloatArray, upper: bool
) -> None:
    """Replace those spectral terms of some rows that have a greater error than these."""
    at = terms.layout.spectral[:, None], rows
    better = error < terms.error[at]
    if upper:
        # A contour for upper tails cuts off more than is negligible, unless the tail is small.
        # This is 1 minus the probability, which is just -value where `upper` is set.
        upper_tail = ~terms.upper[at] - terms.value[at]
        better &= upper_tail + terms.error[at] < UPPER_TAIL_LIMIT
    for known, new in ((terms.value, value), (terms.error, error), (terms.upper, upper)):
        known[at] = np.where(better, new, known[at])


class _RowRefinement:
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
        self._transforms = transforms
        self._row = int(points.rows[index])
        self._usual = usual
        self._log_moment = log_moment
        self._terms = terms
        self._index = index
        self.x = points.of(index)
        # The key tells whether the bounds are for the upper tail.
        self.bounds: dict[bool, ChernoffBounds] = {}
        # For each tilt index, this is the error (terms, points) that more samples cannot lower.
        self.floors: dict[int, FloatArray] = {}
        # For each tilt index, this is the largest size tried so far.
        self._sizes = {USUAL_TILT_INDEX: usual.size}
        # This marks the terms and points for which nothing is left to try.
        self._exhausted = np.zeros((len(log_moment), len(self.x)), dtype=bool)

    def plan(self, shares: FloatArray) -> Contour | bool:
        """The next step, for the worst of the `shares` (terms, points) that can still be improved.

        Returns:
            The contour to invert on; or True if bounds alone have lowered the error, so that the
            row needs another look; or False if nothing is left to do.
        """
        while True:
            shares[self._exhausted] = 0
            term, point = divmod(int(shares.argmax()), shares.shape[1])
            if not shares[term, point] > NEGLIGIBLE_SHARE:
                return False
            reduction = TERM_SHARE / max(float(shares[term, point]), 1)
            plan = self._plan_for(term, point, reduction)
            if plan:
                return plan
            self._exhausted[term, point] = True

    def _plan_for(self, term: int, point: int, reduction: float) -> Contour | bool:
        """The step that multiplies one term's error by `reduction`, in the form of `plan`."""
        terms = self._terms
        x = float(self.x[point])
        at = terms.layout.spectral[term], self._index, point
        value, error, upper = float(terms.value[at]), float(terms.error[at]), bool(terms.upper[at])
        needed = error * reduction
        probability = value + upper

        # Rounding and aliasing leave this error at the usual tilt, however many samples it has.
        chernoff = math.exp(
            min(self._log_moment[term] + USUAL_TILT * x / self._usual.period, MAX_LOG_BOUND)
        )
        usual_floor = ROUNDING_MARGIN * ROUNDING_ERROR * chernoff + USUAL_ALIAS

        # A term near 1 gains digits from its upper tail. On the same tail as before, nothing
        # lowers the error of the quadrature.
        near_one = 1 - probability + error < UPPER_TAIL_LIMIT
        use_upper = upper or (near_one and needed < usual_floor + 2 * QUADRATURE_ERROR)
        if use_upper == upper and error < 2 * QUADRATURE_ERROR * abs(value):
            return False

        tilt_index: int | None = USUAL_TILT_INDEX
        if use_upper or (needed < usual_floor and probability - error < 0.5):
            tilt_index = self._better_tilt(term, x, needed, use_upper)
        if tilt_index is None:
            # The term's bound is small enough, and may just have replaced its value.
            return bool(terms.error[at] < error)

        # A new tilt starts at the usual size, and one that was tried before gets a larger size.
        wanted = GROWTH * self._sizes[tilt_index] if tilt_index in self._sizes else self._usual.size
        at_floor = tilt_index in self.floors and error < 2 * self.floors[tilt_index][term, point]
        if at_floor or wanted > SIZES[-1]:
            return False
        self._sizes[tilt_index] = int(SIZES[SIZES.searchsorted(wanted)])
        return Contour(self._usual.band, tilt_index, self._sizes[tilt_index])

    def _better_tilt(self, term: int, x: float, needed: float, upper: bool) -> int | None:
        """The index of a better tilt for a term, or None if its bound is below the `needed` error.

        A search also sets each of the row's tails to 0 where its bound is less than its error.
        """
        if not upper:
            for tilt_index in QUICK_TILT_INDICES:
                if tilt_index in self._sizes:
                    continue
                alias = math.exp(-Contour(0, tilt_index, 0).tilt)
                if alias < needed / ALIAS_MARGIN:
                    return tilt_index
        if upper not in self.bounds:
            band = self._usual.band
            self.bounds[upper] = ChernoffBounds(self._transforms, self._row, band, upper)
        best = self.bounds[upper].best_tilt_index(term, x, needed)
        bound = self.bounds[upper].bound(self.x)[:, None]
        _keep_better(self._terms, np.array([self._index]), np.zeros_like(bound), bound, upper)
        return best
