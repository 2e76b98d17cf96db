"""The best rate of each scenario: maximise LTAT(R) subject to P(M) ≤ ϑ and the other limits.

The LTAT may have several peaks, and the feasible rates may form separate stretches, so bisection
and hill climbing would fail. The search has two phases (docs/method.md, "The optimiser"):

1. Whole *bands*, which are octaves of the decoding threshold x, are scanned outward from a guess,
   until bounds rule out all other bands. `screening` and `intervals` keep the intervals between
   points of the scan that may hold the best rate.
2. The most promising interval is settled by an exact evaluation at its best rate, or else scanned
   more finely. That is repeated until no interval can beat the best rate that was verified.

A model that cannot scan goes to `without_scanner` instead.
"""

from collections.abc import Iterator

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.distinct import distinct_rows
from harqopt.analytics.harq import PERFECT_FEEDBACK
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.analytics.model import OutageModel
from harqopt.analytics.scanner import GRID_MARGIN, RateScanner, Scan, Tolerance, band_of
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.models import EXACT
from harqopt.optimizer.rates.choice import RATE_DIGITS, Choice, rounded
from harqopt.optimizer.rates.goal import Goal, MostThroughput
from harqopt.optimizer.rates.guess import guess_rate
from harqopt.optimizer.rates.intervals import RateIntervals, upper_bound
from harqopt.optimizer.rates.screening import screen
from harqopt.optimizer.rates.without_scanner import best_of_many_rates

# The chosen rate is promised to give up at most this share of the best score.
PROMISED_LOSS = 1e-4
# The search aims at this smaller share, so that the outage's error may take the rest.
AIMED_LOSS = 2e-5
# An unsettled interval is scanned again in this many steps. More steps need fewer passes.
ZOOM_STEPS = 6
# No interval of a smaller relative width is scanned again, as a rate's digits cannot resolve it.
MIN_WIDTH = 3e-6
# A rate within this share of a limit is reported as lying on it.
ON_LIMIT = 5e-5
# A scan whose error is this many times its tolerance cannot keep the promise.
MAX_OVERRUN = 5.0
# Where no bound on the LTAT ends the downward scan, it ends at a first-round outage this small.
NEGLIGIBLE_OUTAGE = 1e-6
# The error estimate of a coarse scan is multiplied by this. More is safer, and spares fewer scans.
COARSE_ERROR_FACTOR = 10.0
# The LTAT in the octave below a band is bounded from these points, as shares of that octave's top.
OCTAVE_BELOW = 2.0 ** (-np.arange(5) / 4)


def best_rate(
    channel: Channel,
    limits: Limits,
    goal: Goal | None = None,
    *,
    model: OutageModel = EXACT,
    gap_db: FloatArray | float = 0.0,
    ranks: tuple[int, ...] = (1,),
) -> Choice:
    """The rate whose LTAT (or `goal`) is within 1e-4 of the best, and that surely meets `limits`.

    The layers are chosen with it, among the `ranks`. No model with a scanner has layers.

    >>> from harqopt.analytics.channel import Link
    >>> sd, relay = (Link.from_db(db, m=6, rho=0.6, rounds=4) for db in (6.9897, 10))
    >>> limits = Limits(*np.array([[0.01], [np.inf], [np.inf], [np.inf]]))
    >>> round(float(best_rate(Channel(sd, relay, relay), limits).rate[0]), 2)
    7.44
    """
    gaps_db = np.full(len(channel), gap_db)
    scanner = model.scanner(channel, gaps_db)
    goal = goal or MostThroughput(limits)
    if scanner is None:
        return best_of_many_rates(model, channel, limits, goal, gaps_db, ranks)

    if isinstance(goal, MostThroughput) and len(channel) > 1:
        # Under this goal, equal scenarios have one answer, so only one of them is solved.
        rows, place_in_rows = distinct_rows([*limits.columns, scanner.rank])
    else:
        rows = place_in_rows = np.arange(len(channel))
    # No rate keeps the mean number of rounds at 1, unless there is only one round.
    max_mean_rounds = limits.mean_rounds[rows]
    may_be_feasible = (max_mean_rounds > 1) | (channel.rounds <= max_mean_rounds)

    guess = guess_rate(channel.weakened(gaps_db), limits)
    search = _RateSearch(scanner, model.promise, channel.rounds, guess, limits, goal)
    for batch in scanner.batches(rows[may_be_feasible]):
        intervals = search.scan_bands(batch)
        search.settle(intervals)
    return search.choice(rows[place_in_rows])


class _RateSearch:
    """The state of one call of `best_rate`, for n scenarios. `rows` always index those.

    Attributes:
        first_band: the band of the guess, (n,).
        best_seen: the best score at a feasible point of any scan, (n,).
        best_verified: the best score at a rounded rate that was evaluated exactly, (n,).
        rate: the rate that has the verified score, (n,).
        outage: the outage at that rate, (n, 1, rounds).
        binding: whether that rate lies on a limit, (n,).
        certain: False once a scan of the scenario was far outside its tolerance.
        ample: an outage error that the limits always allow, (n,); see `Limits.ample`.
        is_plain: whether all scenarios maximise the LTAT under `Limits.plain` limits.
    """

    def __init__(
        self,
        scanner: RateScanner,
        promise: AccuracySpec,
        rounds: int,
        guess: FloatArray,
        limits: Limits,
        goal: Goal,
    ) -> None:
        self.scanner = scanner
        self.promise = promise
        self.limits = limits
        self.goal = goal
        self.first_band = band_of(scanner.threshold(guess))
        self.ample = limits.ample(rounds, promise)
        self.is_plain = isinstance(goal, MostThroughput) and bool(limits.plain(rounds).all())

        count = len(guess)
        self.best_seen = np.zeros(count)
        self.best_verified = np.zeros(count)
        self.rate = np.full(count, np.nan)
        # An `Outage` has four arrays. The transpose gives each the shape (n, 1, rounds) with the
        # rounds outermost in memory, as `Outage.take` keeps them.
        self.outage = Outage(*np.full((4, rounds, count, 1), np.nan).transpose(0, 2, 3, 1))
        self.binding = np.zeros(count, dtype=bool)
        self.certain = np.ones(count, dtype=bool)

    def scan_bands(self, rows: IntArray) -> RateIntervals:
        """Scan every band that may hold the best rate, and return the intervals that may."""
        contenders = []
        # This marks the rows that have scanned down to where hardly a packet is repeated.
        at_floor = np.zeros(len(rows), dtype=bool)

        def record(scanned: IntArray, scan: Scan) -> None:
            """Record a scan of the positions `scanned` of `rows`."""
            intervals = self._judge_curves(rows[scanned], scan.x[None], scan.outage, scan.place)
            contenders.append(intervals)
            at_floor[scanned] |= self._reaches_floor(rows[scanned], scan)

        # The upward scan takes one band at a time, so that all rows that need a channel's curve
        # there get it at once.
        band = self.first_band[rows]
        is_rising = np.ones(len(rows), dtype=bool)
        while is_rising.any():
            rising = np.flatnonzero(is_rising & (band == band[is_rising].min()))
            for scan in self._scan(rows[rising], band[rising]):
                scanned = rising[scan.which]
                record(scanned, scan)
                is_rising[scanned] = self._may_be_better_above(rows[scanned], scan)
            band[rising] += 1

        # The downward scan starts again from the guess.
        band = self.first_band[rows]
        falling = np.arange(len(rows))
        while True:
            goes_on = self._may_be_better_below(rows[falling], band[falling], at_floor[falling])
            falling = falling[goes_on]
            if not len(falling):
                return RateIntervals.joined(contenders)
            band[falling] -= 1
            for scan in self._scan(rows[falling], band[falling]):
                record(falling[scan.which], scan)

    def settle(self, intervals: RateIntervals) -> None:
        """Try each scenario's most promising interval, until none can beat its verified rate."""
        while True:
            intervals = self._still_contending(intervals)
            if not len(intervals):
                return
            best, intervals = _split_off_best(intervals)

            # An interval without a feasible end has no proposal, but may hide a feasible stretch.
            can_propose = best.has_feasible_end
            is_settled = np.zeros(len(best), dtype=bool)
            is_settled[can_propose] = self._try_proposals(best.take(can_propose))
            needs_zoom = ~is_settled & (best.width > MIN_WIDTH * best.start)
            if needs_zoom.any():
                intervals = RateIntervals.joined([intervals, self._zoom(best.take(needs_zoom))])

    def choice(self, rows: IntArray) -> Choice:
        """The result for `rows`, once they are settled."""
        outage = Outage(*(array[:, 0] for array in self.outage.arrays))
        certain = self.certain & (self.best_verified >= self.best_seen * (1 - PROMISED_LOSS))
        certain &= self.promise.is_kept_by(outage) | np.isnan(self.rate)
        rate = self.rate[rows]
        layers = np.where(np.isnan(rate), 0, 1)
        return Choice(rate, layers, outage.take(rows), self.binding[rows], certain[rows])

    def _scan(self, rows: IntArray, band: IntArray) -> Iterator[Scan]:
        """Scan one band for each row, and note where the error is far beyond its tolerance."""
        scans = self.scanner.scan(
            rows, band, self._tolerance(rows), self.ample[rows], with_terms=not self.is_plain
        )
        for scan in scans:
            self.certain[rows[scan.which]] &= scan.overrun < MAX_OVERRUN
            yield scan

    def _still_contending(self, intervals: RateIntervals) -> RateIntervals:
        """The intervals that may come near the best score seen, and beat the one verified."""
        min_score = np.maximum(
            self.best_seen * (1 - AIMED_LOSS), self.best_verified * (1 + AIMED_LOSS)
        )
        allowed = self.scanner.rate(intervals.start) <= self.limits.rate[intervals.row]
        return intervals.take(allowed & (intervals.max_score >= min_score[intervals.row]))

    def _try_proposals(self, intervals: RateIntervals) -> BoolArray:
        """Evaluate each interval's proposal exactly, and keep it if it is the best rate so far.

        Returns:
            Whether each interval is settled: its proposal is feasible, and as good as any in it.
        """
        rows = intervals.row
        max_rate = self.limits.rate[rows]
        proposal = self.scanner.rate(intervals.propose(self.scanner.threshold(max_rate)))
        # A proposal within the last digit of the limit on the rate becomes that limit, unrounded.
        is_below_max = proposal < max_rate * (1 - 10.0**-RATE_DIGITS)
        rate = np.where(is_below_max, np.minimum(rounded(proposal), max_rate), max_rate)

        outage = self.scanner.promised_outage(rows, rate, self._tolerance(rows))
        score, excess = self._score_and_excess(rows, rate[:, None], outage)
        score, excess = score[:, 0], excess[:, 0]
        is_feasible = excess <= 0
        shortfall, to_limit = intervals.shortfall(self.scanner.threshold(rate), score, excess)
        is_binding = (to_limit < ON_LIMIT) | (rate == max_rate)

        better = np.flatnonzero(is_feasible & (score > self.best_verified[rows]))
        improved = rows[better]
        self.best_verified[improved] = score[better]
        self.rate[improved] = rate[better]
        self.binding[improved] = is_binding[better]
        self.outage.put(improved, outage.take(better))
        return is_feasible & (shortfall <= AIMED_LOSS * score)

    def _zoom(self, intervals: RateIntervals) -> RateIntervals:
        """Scan the intervals more finely, and return their parts that may hold the best rate."""
        positions = np.arange(-GRID_MARGIN, ZOOM_STEPS + 1 + GRID_MARGIN) / ZOOM_STEPS
        x = intervals.start[:, None] + intervals.width[:, None] * positions
        rows = np.repeat(intervals.row, len(positions))
        outage = self.scanner.outage_at(rows, x.ravel(), self._tolerance(rows))
        curves = Outage(*(array.reshape(*x.shape, -1) for array in outage.arrays))
        return self._judge_curves(intervals.row, x, curves, np.arange(len(intervals)))

    def _judge_curves(
        self, rows: IntArray, x: FloatArray, curves: Outage, curve_of_row: IntArray
    ) -> RateIntervals:
        """Raise `best_seen` by some outage curves, and return the intervals that may match it.

        Args:
            rows: the scenarios.
            x: evenly spaced thresholds, (rows, points) or (1, points).
            curves: the outage there, (curves, points, rounds).
            curve_of_row: the curve of each scenario. Scenarios with equal channels share one.
        """
        rate = self.scanner.rate(x)
        limits = self.limits.take(rows)
        if self.is_plain:
            # Rows that share a curve differ only in their targets, so most work is done per curve.
            ltat = PERFECT_FEEDBACK.throughput(rate, curves.probability)
            max_loss = curves.probability[..., -1] + curves.error[..., -1]
            score = ltat.take(curve_of_row, axis=0)
            excess = limits.plain_excess(max_loss.take(curve_of_row, axis=0))
        else:
            rates = np.broadcast_to(rate, (len(rows), x.shape[1]))
            score, excess = self._score_and_excess(rows, rates, curves.take(curve_of_row))

        allowed = rate <= limits.rate[:, None]
        share = 1 - AIMED_LOSS
        best_seen, left_ends = screen(score, excess, allowed, self.best_seen[rows], share)
        self.best_seen[rows] = best_seen
        return RateIntervals.contenders(rows, x, score, excess, best_seen * share, left_ends)

    def _score_and_excess(
        self, rows: IntArray, rate: FloatArray, outage: Outage
    ) -> tuple[FloatArray, FloatArray]:
        """The score, and the excess over the limits: a rate is feasible where that is at most 0."""
        excess = np.maximum(
            self.limits.take(rows).excess(outage), self.goal.excess(rows, rate, outage)
        )
        return self.goal.score(rows, rate, outage), excess

    def _tolerance(self, rows: IntArray) -> Tolerance:
        """The error that the limits allow, for the scanner to ask about any positions of `rows`."""
        return lambda which, outage: self.limits.take(rows[which]).tolerance(outage, self.promise)

    def _may_be_better_above(self, rows: IntArray, scan: Scan) -> BoolArray:
        """Whether a higher band than the one scanned may hold a better rate.

        The scan's lower bound on the outage in all higher bands must meet the limits. With the
        highest rate that can be decoded at all, that bound must also leave enough LTAT.
        """
        limits = self.limits.take(rows)
        min_outage = scan.least_above
        may_be_feasible = (
            (limits.harq.loss(min_outage) <= limits.outage)
            & (min_outage[:, 0] <= limits.first_outage)
            & (limits.harq.mean_rounds(min_outage) <= limits.mean_rounds)
        )
        top_x = scan.x[-1 - GRID_MARGIN]
        max_x = self.scanner.ceiling(rows)
        has_higher_rates = (self.scanner.rate(top_x) < limits.rate) & (top_x < max_x)
        max_ltat = limits.harq.throughput(self.scanner.rate(max_x), min_outage)
        needed_ltat = self.goal.least_ltat(rows, self.best_seen[rows])
        return np.asarray(may_be_feasible & has_higher_rates & (max_ltat > needed_ltat))

    def _may_be_better_below(
        self, rows: IntArray, band: IntArray, at_floor: BoolArray
    ) -> BoolArray:
        """Whether a rate below the band, which has been scanned, may be better.

        Where a better rate needs some LTAT, a bound on that decides. Elsewhere `at_floor` does.
        """
        needed_ltat = self.goal.least_ltat(rows, self.best_seen[rows])
        needs_ltat = needed_ltat > 0
        may_be_better = np.where(
            needs_ltat, self._may_exceed_below(rows, band, needed_ltat), ~at_floor
        )
        unsure = np.flatnonzero(may_be_better & needs_ltat)
        if not len(unsure):
            return may_be_better

        # Where the bound rules out all but the next band, a coarse scan often rules that band out
        # too, at less cost than a full scan.
        reaches_further = self._may_exceed_below(
            rows[unsure], band[unsure] - 1, needed_ltat[unsure]
        )
        unsure = unsure[~reaches_further]
        coarse_scans = self.scanner.coarse_scan(rows[unsure], band[unsure] - 1)
        for which, curve_of_row, x, curves in coarse_scans:
            scanned = unsure[which]
            max_ltat = self._max_ltat_of_coarse_scan(rows[scanned], x, curves, curve_of_row)
            may_be_better[scanned] = max_ltat >= needed_ltat[scanned]
        return may_be_better

    def _max_ltat_of_coarse_scan(
        self, rows: IntArray, x: FloatArray, curves: Outage, curve_of_row: IntArray
    ) -> FloatArray:
        """An upper bound on each row's LTAT across a band, from rough curves at x (points,)."""
        min_outage = np.clip(curves.probability - COARSE_ERROR_FACTOR * curves.error, 0, 1)
        # Rows share a curve whatever their feedback, so errors of feedback come in as a factor.
        by_curve = upper_bound(PERFECT_FEEDBACK.throughput(self.scanner.rate(x), min_outage))
        rounds = min_outage.shape[-1]
        feedback_gain = self.limits.harq.take(rows).max_throughput_gain(rounds)
        return np.asarray(by_curve[curve_of_row] * feedback_gain)

    def _may_exceed_below(self, rows: IntArray, band: IntArray, ltat: FloatArray) -> BoolArray:
        """Whether a rate below the band may have more than `ltat`, by LTAT ≤ R / (1 + P(1))."""
        x = np.ldexp(OCTAVE_BELOW, band[:, None])
        rate = self.scanner.rate(x)
        max_ltat = rate[:, 0].copy()
        # P(1) can at most halve the bound R, so it is computed only where that would matter.
        close = np.flatnonzero((max_ltat > ltat) & (max_ltat < 2 * ltat))
        if len(close):
            # Between two points, R is at most that of the upper, and P(1) at least that of the
            # lower. Below the last point, the bound is its rate.
            min_first_outage = self.scanner.first_outage(rows[close], x[close, 1:])
            between_points = rate[close, :-1] / (1 + min_first_outage)
            max_ltat[close] = np.maximum(between_points.max(axis=1), rate[close, -1])
        return max_ltat > ltat

    def _reaches_floor(self, rows: IntArray, scan: Scan) -> BoolArray:
        """Whether the band's lowest rate is feasible, and hardly ever needs a second round."""
        first_outage = scan.outage.probability[scan.place, GRID_MARGIN, 0]
        at_floor: BoolArray = first_outage < NEGLIGIBLE_OUTAGE
        if at_floor.any():
            outage = Outage(*(array[scan.place, GRID_MARGIN] for array in scan.outage.arrays))
            rate = np.full(len(rows), self.scanner.rate(scan.x[GRID_MARGIN]))
            at_floor &= self.limits.take(rows).met(rate, outage)
        return at_floor


def _split_off_best(intervals: RateIntervals) -> tuple[RateIntervals, RateIntervals]:
    """Each scenario's interval with the highest bound, and the rest. The higher rate wins a tie."""
    order = np.lexsort((-intervals.start, -intervals.max_score, intervals.row))
    is_first_of_row = np.diff(intervals.row[order], prepend=-1) != 0
    return intervals.take(order[is_first_of_row]), intervals.take(order[~is_first_of_row])
