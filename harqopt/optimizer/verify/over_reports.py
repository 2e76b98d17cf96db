"""Checks of an average over true reports, on a link whose packets are costly.

That is a table on average, or a row behind a noisy report. Either is a sum over pairs of a true
report and a row, each with its probability p. Pairs are drawn with the probability q, and each is
measured as `played` measures a point. With g the model's value for a pair and v the measured one,

    average = Σ p·g over all pairs + the mean of p·(v - g)/q over the pairs that were drawn.

No q is 0, so this is unbiased however wrong the model is. A good model only makes it precise.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.model import Mcs, Modem
from harqopt.optimizer.models import on_the_link
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.optimizer.policy.reports.curves import ReportCurves, largest_parts
from harqopt.optimizer.policy.reports.distribution import distribution_of
from harqopt.optimizer.verify.checks import Check, CheckedAverage, CheckedSnr, Point
from harqopt.optimizer.verify.further import Reading, played_further_checks
from harqopt.optimizer.verify.played import is_settled, played_limits, quantity, readings_at
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios import RateSet

# The first reading has this many pairs, and each later one twice as many as the one before.
FIRST_PAIRS = 16
# Each pair is measured with this many packets. More pairs do more good than more packets for each.
PACKETS_PER_PAIR = 96
# This share of the pairs is drawn as they occur, and the others where the model expects a cost.
DEFENSIVE_SHARE = 0.25
# The model's values have this level of `curves.LEVELS`. A higher one would save few packets.
GUIDE_LEVEL = 1
# The rarest pairs, up to this share of the target in all, are not played, and count as lost.
UNPLAYED_SHARE = 0.01
# On a wideband link, a pair that adds less than this share of a limit is only bounded.
NEGLIGIBLE_SHARE = 0.03


class _Pairs(NamedTuple):
    """Cells of the true report, each with a row that it may be sent with. Arrays are (pairs, ...).

    Attributes:
        outage, error: the model's, after each round.
        runs: the pairs' probabilities in each run that sampled the reports, (runs, pairs).
        unplayed: the probability of all other pairs.
    """

    report_db: FloatArray
    row: IntArray
    probability: FloatArray
    outage: FloatArray
    error: FloatArray
    runs: FloatArray
    unplayed: float


def rows_of(point: Point) -> list[CheckedSnr]:
    """The rows whose packets a check sends."""
    return point.rows if isinstance(point, CheckedAverage) else [point]


def checks_over_reports(
    point: Point,
    rate_set: RateSet,
    schemes: Sequence[Mcs],
    modem: Modem | None,
    packets: int,
    risk: float,
    rng: np.random.Generator,
) -> list[Check]:
    """A check for each limit, from up to `packets` packets. `schemes` are those of `rows_of`.

    The packets go through the bit-level link, unless a `modem` is given to decode them.
    """
    pairs = _pairs_of(point, rate_set)
    block_bits = None if modem else max(int(mcs.block_bits[0]) for mcs in schemes)
    checks = []
    for limit in played_limits(point):
        check = Check(point, limit, 1.0, 1.0, 1.0, 0, block_bits)
        constant, weights = quantity(limit, point.scenario.propagation.rounds, point.scenario.harq)
        negligible = NEGLIGIBLE_SHARE * check.headroom
        readings = _readings(point, pairs, weights, negligible, schemes, modem, packets, risk, rng)
        for *ends, played in readings:
            value, low, high = (constant + end for end in ends)
            check = replace(check, simulated=value, low=low, high=high, packets=played)
            if is_settled(check):
                break
        checks.append(check)

    def measure(
        at: CheckedSnr, weights: FloatArray, risk: float, least: float
    ) -> Iterator[Reading]:
        if not at.scenario.propagation.on_reports:
            # The link to a relay is not reported.
            mcs = schemes[0]
            return readings_at(
                at, weights, risk, least, mcs=mcs, modem=modem, packets=packets, rng=rng
            )
        own_pairs = _pairs_of(at, rate_set)
        return _readings(at, own_pairs, weights, least, schemes, modem, packets, risk, rng)

    if isinstance(point, CheckedSnr):
        checks += played_further_checks(point, measure, risk, block_bits)
    return checks


def _pairs_of(point: Point, rate_set: RateSet) -> _Pairs:
    scenario = point.scenario
    reports = distribution_of(scenario)
    if isinstance(point, CheckedAverage):
        centres_db, beyond = reports.centres_db, reports.beyond
        in_row = reports.seen_in_rows(point.table.thresholds_db[1:], point.bias_db)
        runs = reports.runs[:, None] * in_row
    else:
        centres_db, given = reports.given_seen(point.snr_db)
        runs, beyond = given[None, None], 0.0
    probability = runs.mean(axis=0)
    tightest = min(scenario.limits["outage_target"], scenario.limits.get("first_outage_target", 1))
    is_played = largest_parts(probability, UNPLAYED_SHARE * tightest)
    row, cell = np.nonzero(is_played)

    first_step = round(centres_db[0] * STEPS_PER_DB - 0.5)
    cache = OutageCache(scenario, rate_set, allowance_share=0.0)
    curves = ReportCurves(scenario, cache, first_step, len(centres_db))
    indices = np.array([one.interval.rate_index for one in rows_of(point)])
    outage, error = curves.at_level(GUIDE_LEVEL, cell, rate_set.candidate_of(indices)[row])
    unplayed = beyond + float(probability[~is_played].sum())
    return _Pairs(
        centres_db[cell], row, probability[is_played], outage, error, runs[:, is_played], unplayed
    )


def _readings(
    point: Point,
    pairs: _Pairs,
    weights: FloatArray,
    negligible: float,
    schemes: Sequence[Mcs],
    modem: Modem | None,
    packets: int,
    risk: float,
    rng: np.random.Generator,
) -> Iterator[Reading]:
    """A weighted sum of the outages, from ever more pairs. All its intervals hold with 1 - `risk`.

    On a wideband link, a pair that adds less than `negligible` is only bounded.
    """
    rows = rows_of(point)
    if not weights.any():  # With one round, the mean rounds need no packets.
        return
    expected = pairs.outage @ weights
    aimed = pairs.probability * (expected + pairs.error @ weights + np.finfo(float).tiny)
    pick = (1 - DEFENSIVE_SHARE) * aimed / aimed.sum() + DEFENSIVE_SHARE * pairs.probability
    pick /= pick.sum()
    if not point.is_wideband:
        negligible = 0.0
    # The reports of a wideband link were sampled, and the spread of their runs is an error too.
    by_run = pairs.runs @ expected
    of_reports = by_run.std(ddof=1) / math.sqrt(len(by_run)) if len(by_run) > 1 else 0.0

    totals = _totals(packets)
    risk /= len(totals)
    measured: list[FloatArray] = []
    played = 0
    for total in totals:
        for at in rng.choice(len(pick), total - len(measured), p=pick).tolist():
            weight, mcs = pairs.probability[at] / pick[at], schemes[pairs.row[at]]
            report_db = pairs.report_db[at] + rng.uniform(-0.5, 0.5) / STEPS_PER_DB
            channel = replace(rows[pairs.row[at]], snr_db=report_db).channel()
            *_, (value, low, high, count) = on_the_link(
                channel.weakened(mcs.gap_db),
                mcs.transport_formats()[0],
                weights,
                max(min(PACKETS_PER_PAIR, packets // total), 1),
                risk,
                rng,
                negligible=min(negligible / weight, NEGLIGIBLE_SHARE),
                stand_in=modem,
            )
            measured.append(weight * np.array([value - expected[at], value - low, high - value]))
            played += count

        terms, *own_errors = np.transpose(measured)
        deviation = math.hypot(terms.std(ddof=1) / math.sqrt(total), of_reports)
        spread = -stdtrit(total - 1, risk / 2) * deviation
        # A pair's own interval also holds the losses that none of its packets happened to show.
        down, up = np.hypot(spread, np.linalg.norm(own_errors, axis=1) / total)
        mean = pairs.probability @ expected + terms.mean()
        ends = [mean, mean - down, mean + up + negligible + pairs.unplayed * weights.sum()]
        value, low, high = np.clip(ends, 0, weights.sum()).tolist()
        yield value, low, high, played


def _totals(packets: int) -> list[int]:
    """The pairs that have been drawn at each reading.

    >>> _totals(20_000), _totals(100)
    ([16, 32, 64, 128, 208], [16])
    """
    most = max(packets // PACKETS_PER_PAIR, FIRST_PAIRS)
    doublings = math.ceil(math.log2(most / FIRST_PAIRS))
    return [*(FIRST_PAIRS * 2**step for step in range(doublings)), most]
