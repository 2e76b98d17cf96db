"""The best rate of each scenario: maximise LTAT(R) subject to P(M) ≤ ϑ and the other limits.

LTAT may have several peaks, and the feasible rates may form separate stretches. So whole octaves
of rate are scanned, outward from a guess, until bounds rule out all the others. Then every cell of
the scan that might hold the best rate is either settled by an exact evaluation or scanned finer.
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
from harqopt.optimizer.rates.intervals import RateIntervals, highest
from harqopt.optimizer.rates.screening import screen
from harqopt.optimizer.rates.without_scanner import best_of_many_rates

# The share of the best score that may be given up: the promise, and what is aimed at.
PROMISED_LOSS, LOSS = 1e-4, 2e-5
# A doubtful cell is scanned again in so many steps, down to the width that the digits allow.
ZOOM, NARROWEST = 6, 3e-6
# A rate this near a limit, relatively, lies on it.
ON_LIMIT = 5e-5
# A scan whose error is so many times its tolerance cannot keep the promise.
SCAN_SLACK = 5.0
# A goal that no LTAT bounds gives up looking lower at a first-round outage this small.
FLAT = 1e-6
# The error estimate of a coarse scan of a band is multiplied by this.
COARSE_DOUBT = 10.0
# Points of the octave below at which the LTAT is bounded, relative to its top.
BELOW = 2.0 ** (-np.arange(5) / 4)


def best_rate(
    channel: Channel,
    limits: Limits,
    goal: Goal | None = None,
    *,
    model: OutageModel = EXACT,
    gap_db: FloatArray | float = 0.0,
) -> Choice:
    """The rate whose LTAT (or `goal`) is within 1e-4 of the best, and that surely meets `limits`.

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
        return best_of_many_rates(model, channel, limits, goal, gaps_db)
    guess = guess_rate(channel.weakened(gaps_db), limits)
    search = _RateSearch(scanner, model.promise, channel.rounds, guess, limits, goal)
    rows = np.arange(len(channel))
    if isinstance(goal, MostThroughput) and len(rows) > 1:  # then equal scenarios have one answer
        rows, which = distinct_rows([*limits.columns, scanner.rank])
    else:
        which = rows
    most_rounds = limits.mean_rounds[rows]
    for batch in scanner.batches(rows[(most_rounds > 1) | (channel.rounds <= most_rounds)]):
        search.settle(search.scan_octaves(batch))
    return search.choice(rows[which])


class _RateSearch:
    """The state of one call: for each scenario, the best score seen and the best one verified."""

    def __init__(
        self,
        scanner: RateScanner,
        promise: AccuracySpec,
        rounds: int,
        guess: FloatArray,
        limits: Limits,
        goal: Goal,
    ) -> None:
        self.scanner, self.promise, self.limits, self.goal = scanner, promise, limits, goal
        count, self.first_band = len(guess), band_of(scanner.threshold(guess))
        self.seen, self.verified = np.zeros(count), np.zeros(count)
        self.rate, self.ample = np.full(count, np.nan), limits.ample(rounds, promise)
        self.plain = isinstance(goal, MostThroughput) and bool(limits.plain(rounds).all())
        self.outage = Outage(*np.full((4, rounds, count, 1), np.nan).transpose(0, 2, 3, 1))
        self.binding, self.certain = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)

    def scan_octaves(self, rows: IntArray) -> RateIntervals:
        """Scan every band that may hold the best rate: upward first, then downward."""
        lowest, found = self.first_band[rows], []
        band, rising = lowest.copy(), np.ones(len(rows), dtype=bool)
        flat = np.zeros(len(rows), dtype=bool)

        def take_in(some: IntArray, scan: Scan) -> IntArray:
            which = some[scan.which]
            found.append(self._cells(rows[which], scan.x[None], scan.outage, scan.place))
            flat[which] |= self._flat_below(rows[which], scan)
            return which

        # One band at a time, so that all who need a channel's curve there get it at once.
        while rising.any():
            some = np.flatnonzero(rising & (band == band[rising].min()))
            for scan in self._scan(rows[some], band[some]):
                which = take_in(some, scan)
                rising[which] = self._better_above(rows[which], scan)
            band[some] += 1
        some = np.arange(len(rows))
        while len(some := some[self._better_below(rows[some], lowest[some], flat[some])]):
            lowest[some] -= 1
            for scan in self._scan(rows[some], lowest[some]):
                take_in(some, scan)
        return RateIntervals.joined(found)

    def settle(self, cells: RateIntervals) -> None:
        """Try each scenario's most promising cell, until none can beat the best verified rate."""
        while True:
            bar = np.maximum(self.seen * (1 - LOSS), self.verified * (1 + LOSS))
            allowed = self.scanner.rate(cells.start) <= self.limits.rate[cells.row]
            cells = cells.take(allowed & (cells.promise >= bar[cells.row]))
            if not len(cells):
                return
            order = np.lexsort((-cells.start, -cells.promise, cells.row))
            first = np.diff(cells.row[order], prepend=-1) != 0
            chosen, rest = cells.take(order[first]), cells.take(order[~first])
            doubtful = ~chosen.has_feasible_end
            doubtful[~doubtful] = ~self._try(chosen.take(~doubtful))
            doubtful &= chosen.width > NARROWEST * chosen.start
            cells = (
                RateIntervals.joined([rest, self._zoom(chosen.take(doubtful))])
                if doubtful.any()
                else rest
            )

    def choice(self, rows: IntArray) -> Choice:
        outage = Outage(*(array[:, 0] for array in self.outage.arrays))
        certain = self.certain & (self.verified >= self.seen * (1 - PROMISED_LOSS))
        certain &= self.promise.kept(outage) | np.isnan(self.rate)
        return Choice(self.rate[rows], outage.take(rows), self.binding[rows], certain[rows])

    def _scan(self, rows: IntArray, band: IntArray) -> Iterator[Scan]:
        tolerance, ample = self._tolerance(rows), self.ample[rows]
        for scan in self.scanner.scan(rows, band, tolerance, ample, with_terms=not self.plain):
            self.certain[rows[scan.which]] &= scan.overrun < SCAN_SLACK
            yield scan

    def _try(self, cells: RateIntervals) -> BoolArray:
        """Evaluate each cell's proposal exactly; return whether that settles the cell."""
        rows, most = cells.row, self.limits.rate[cells.row]
        rate = self.scanner.rate(cells.propose(self.scanner.threshold(most)))
        rate = np.where(
            rate < most * (1 - 10.0**-RATE_DIGITS), np.minimum(rounded(rate), most), most
        )
        outage = self.scanner.promised_outage(rows, rate, self._tolerance(rows))
        score, excess = (a[:, 0] for a in self._judge(rows, rate[:, None], outage))
        shortfall, to_limit = cells.shortfall(self.scanner.threshold(rate), score, excess)
        better = np.flatnonzero((excess <= 0) & (score > self.verified[rows]))
        won = rows[better]
        self.verified[won], self.rate[won] = score[better], rate[better]
        self.binding[won] = ((to_limit < ON_LIMIT) | (rate == most))[better]
        self.outage.put(won, outage.take(better))
        return (excess <= 0) & (shortfall <= LOSS * score)

    def _zoom(self, cells: RateIntervals) -> RateIntervals:
        places = np.arange(-GRID_MARGIN, ZOOM + 1 + GRID_MARGIN) / ZOOM
        x = cells.start[:, None] + cells.width[:, None] * places
        rows = np.repeat(cells.row, len(places))
        outage = self.scanner.outage_at(rows, x.ravel(), self._tolerance(rows))
        curves = Outage(*(array.reshape(*x.shape, -1) for array in outage.arrays))
        return self._cells(cells.row, x, curves, np.arange(len(cells)))

    def _cells(
        self, rows: IntArray, x: FloatArray, curves: Outage, place: IntArray
    ) -> RateIntervals:
        """Take note of each row's curve at the evenly spaced x; return the cells worth a look."""
        rate, limits = self.scanner.rate(x), self.limits.take(rows)
        if self.plain:  # then most of the judging is the same for all rows of a curve
            score = PERFECT_FEEDBACK.throughput(rate, curves.probability).take(place, axis=0)
            most_lost = curves.probability[..., -1] + curves.error[..., -1]
            excess = limits.plain_excess(most_lost.take(place, axis=0))
        else:
            rates = np.broadcast_to(rate, (len(rows), x.shape[1]))
            score, excess = self._judge(rows, rates, curves.take(place))
        allowed = rate <= limits.rate[:, None]
        seen, likely = screen(score, excess, allowed, self.seen[rows], 1 - LOSS)
        self.seen[rows] = seen
        return RateIntervals.worth_a_look(rows, x, score, excess, seen * (1 - LOSS), likely)

    def _judge(
        self, rows: IntArray, rate: FloatArray, outage: Outage
    ) -> tuple[FloatArray, FloatArray]:
        """The score, and the excess over the limits: a rate is feasible where that is at most 0."""
        excess = np.maximum(
            self.limits.take(rows).excess(outage), self.goal.excess(rows, rate, outage)
        )
        return self.goal.score(rows, rate, outage), excess

    def _tolerance(self, rows: IntArray) -> Tolerance:
        return lambda which, outage: self.limits.take(rows[which]).tolerance(outage, self.promise)

    def _better_above(self, rows: IntArray, scan: Scan) -> BoolArray:
        """Whether a higher band than the one scanned may hold a better rate."""
        limits, least, top = self.limits.take(rows), scan.least_above, scan.x[-1 - GRID_MARGIN]
        ceiling = self.scanner.ceiling(rows)
        most_ltat = limits.harq.throughput(self.scanner.rate(ceiling), least)
        return np.asarray(
            (limits.harq.loss(least) <= limits.outage)
            & (least[:, 0] <= limits.first_outage)
            & (limits.harq.mean_rounds(least) <= limits.mean_rounds)
            & (self.scanner.rate(top) < limits.rate)
            & (top < ceiling)
            & (most_ltat > self.goal.least_ltat(rows, self.seen[rows]))
        )

    def _better_below(self, rows: IntArray, band: IntArray, flat: BoolArray) -> BoolArray:
        """Whether a rate below the band, which has been scanned, may be better."""
        least_ltat = self.goal.least_ltat(rows, self.seen[rows])
        better = np.where(least_ltat > 0, self._may_reach(rows, band, least_ltat), ~flat)
        # Where only the next band is in doubt, a coarse scan of it often spares its transforms.
        near = np.flatnonzero(better & (least_ltat > 0))
        if not len(near):
            return better
        near = near[~self._may_reach(rows[near], band[near] - 1, least_ltat[near])]
        for which, place, x, outage in self.scanner.coarse_scan(rows[near], band[near] - 1):
            least = np.clip(outage.probability - COARSE_DOUBT * outage.error, 0, 1)
            most_ltat = highest(PERFECT_FEEDBACK.throughput(self.scanner.rate(x), least))
            harq = self.limits.harq.take(rows[near[which]])
            gain = harq.max_throughput_gain(least.shape[-1])
            better[near[which]] = most_ltat[place] * gain >= least_ltat[near[which]]
        return better

    def _may_reach(self, rows: IntArray, band: IntArray, ltat: FloatArray) -> BoolArray:
        """Whether a rate below the band may have more than `ltat`, by LTAT ≤ R / (1 + P(1))."""
        x = np.ldexp(BELOW, band[:, None])
        rate = self.scanner.rate(x)
        most = rate[:, 0].copy()
        if len(close := np.flatnonzero((most > ltat) & (most < 2 * ltat))):
            steps = rate[close, :-1] / (1 + self.scanner.first_outage(rows[close], x[close, 1:]))
            most[close] = np.maximum(steps.max(axis=1), rate[close, -1])
        return most > ltat

    def _flat_below(self, rows: IntArray, scan: Scan) -> BoolArray:
        """Whether packets at the band's lowest rate are as good as never repeated."""
        flat: BoolArray = scan.outage.probability[scan.place, GRID_MARGIN, 0] < FLAT
        if flat.any():
            bottom = Outage(*(array[scan.place, GRID_MARGIN] for array in scan.outage.arrays))
            rate = np.full(len(rows), self.scanner.rate(scan.x[GRID_MARGIN]))
            flat &= self.limits.take(rows).met(rate, bottom)
        return flat
