"""A fitted receiver as BLER curves with confidence limits, and as the table that holds them.

Each MCS has a curve for several sizes of packet, all at its nominal rate, since that is how
`--modem` reads them. The curve of its usual size carries the log's counts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from harqopt._arrays import BoolArray, FloatArray
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.logged.fit import UNSEEN_FAILURES, Cells, Fit
from harqopt.analytics.modems.logged.receiver import Decoding, PerMcs, Waterfalls
from harqopt.analytics.modems.logged.reference import (
    TAIL_BLER,
    THRESHOLD_BLER,
    THRESHOLD_SCORE,
    Reference,
    nr_bler,
    nr_snr_db,
)
from harqopt.optimizer.calibrate.sizes import SIZE_REACH, Sizes, curve_bits, transport_format
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.result_columns import TRUSTED
from harqopt.scenarios.result_tables import CALIBRATE_COUNTS, CALIBRATE_THRESHOLDS, EXTRAPOLATED

# The limits are this many standard errors away, for a confidence of 95%.
LIMIT_ERRORS = float(ndtri(0.975))
# The limits allow for this error of the model's form, and for this more for each decade over which
# the log's sizes spread. Without them, the limits of a long log would be too narrow to hold.
FORM_ERROR_DB, FORM_ERROR_DB_PER_DECADE = 0.03, 0.17
# Tables are built on a curve's tail, of which a log shows little. So below a BLER of 1% the curve
# leans toward its upper limit, and is on it from this BLER down. A higher one costs throughput.
CAUTIOUS_BLER = 1e-4
# An MCS shows its own waterfall with this many failures on it, and as many successes.
MIN_OWN_OUTCOMES = 5
# An MCS with this many packets is as good as measured if its neighbours show their waterfalls.
MIN_OWN_PACKETS = 30
# Those neighbours must be on both sides of it, each within this many rows of the rate set.
MAX_NEIGHBOUR_DISTANCE = 2
# The 10% point of a measured MCS gets a warning unless it is known to within this. That of any
# other is trusted if it is, and lies between measured ones. Beyond those, a loss may soar unseen.
MEASURED_ACCURACY_DB = 0.25
# A curve has points at about these scores: from a BLER of 0.9999, which is written as 1, to 2e-11.
# Readers interpolate the score, which is nearly straight, so more would only lengthen the file.
_SCORES = np.concatenate([[-3.8, -3.0], np.arange(-2.4, 3.3, 0.4), np.arange(3.6, 6.7, 0.6)])
# The points are multiples of this, which keeps the file legible.
_SNR_STEP_DB = 0.05
# A long tail is followed for at most this far from the middle. Readers continue it from there.
_MAX_TAIL_DB = 40.0
# A curve goes on this far beyond its last score, where a floor or the nr model's tail is left.
_BEYOND_DB = np.array([0.5, 1.0, 2.0, 4.0])
# A failure is put down to no waterfall below this BLER, at which a usual log expects none.
_SAFE_BLER = 1e-5
# The 95% limit of a Poisson mean rises by at most this for each failure that is seen.
FAILURES_PER_LONE_ONE = 1.75
# A curve ends at its first point below this BLER.
_LEAST_BLER = 1e-9


@dataclass(frozen=True, eq=False)
class Curve:
    """The BLER of one MCS at one size, at n SNRs.

    Attributes:
        is_usual: whether it is of the MCS's usual size in the log.
        extrapolated: whether the log has too few packets of this MCS, or none near this size.
        trusted: whether it is measured, or is known as well from the MCSs on both sides of it.
        bler: the estimate, the lower limit and the upper limit, (3, n).
        threshold_db: the same for the SNR of a BLER of 10%; NaN if the floor is above that, (3,).
        loss_db: how much later than the `nr` model's its waterfall reaches 10%, but for the floor.
        floor: the BLER that it keeps at any SNR.
    """

    candidate: int
    block_bits: int
    is_usual: bool
    extrapolated: bool
    trusted: bool
    snr_db: FloatArray
    bler: FloatArray
    threshold_db: FloatArray
    loss_db: float
    floor: float


def curves_of(fit: Fit, cells: Cells, sizes: Sizes, rates: RateSet) -> Iterator[Curve]:
    """The curves by candidate and size. A size that one round cannot decode gets none."""
    is_measured = _measured(fit, cells, rates)
    hidden_floor, form_db = unseen_floor(fit, cells), _form_error_db(cells)
    for candidate, (least, usual, most) in enumerate(sizes.logged_bits(rates).tolist()):
        is_between = is_measured[:candidate].any() and is_measured[candidate + 1 :].any()
        for bits in curve_bits(int(usual), most):
            packet = transport_format(rates, candidate, bits)
            reference = Reference.of([packet])
            if np.isnan(reference.threshold_db[0]):
                continue
            waterfall = Waterfalls(fit.receiver, reference)
            is_near = least / SIZE_REACH <= bits <= most * SIZE_REACH
            threshold_db = _threshold_db(fit, waterfall, form_db)
            is_bounded = is_between and threshold_db[2] - threshold_db[0] <= MEASURED_ACCURACY_DB
            yield Curve(
                candidate,
                bits,
                bits == usual,
                not (is_measured[candidate] and is_near),
                bool((is_measured[candidate] or is_bounded) and is_near),
                *_points(fit, waterfall, packet, hidden_floor, form_db),
                threshold_db=threshold_db,
                loss_db=(waterfall.sinr_db_at(THRESHOLD_SCORE) - reference.threshold_db).item(),
                floor=waterfall.floor.item(),
            )


def unseen_floor(fit: Fit, cells: Cells) -> float:
    """The floor that could hide in the packets without one: it would add few to their failures."""
    decoding = cells.decoding(fit.receiver)
    has_none = decoding.waterfalls.floor == 0
    order = np.argsort(decoding.bler[has_none])
    packets = np.cumsum(cells.packets[has_none][order])
    expected = np.cumsum((cells.packets * decoding.bler)[has_none][order])
    unseen = UNSEEN_FAILURES + LIMIT_ERRORS * np.sqrt(expected)
    # Each failure that was too lonely to show a floor raises the bound.
    unseen += FAILURES_PER_LONE_ONE * lone_failures(fit, cells)
    # Each entry is the bound from the safest so many packets, and the tightest is kept.
    return float(np.min(unseen / packets, initial=1))


def lone_failures(fit: Fit, cells: Cells) -> int:
    """The failures at SINRs where the fit expects next to none, of the MCSs without a floor."""
    decoding = cells.decoding(fit.receiver)
    is_safe = (decoding.waterfalls.floor == 0) & (decoding.bler < _SAFE_BLER)
    return int(cells.failures[is_safe].sum())


def _form_error_db(cells: Cells) -> float:
    """The standard error that no length of log removes, since the model's form is not exact."""
    decades = cells.reference.size[:, 0]
    spread = np.sqrt(np.cov(decades, aweights=cells.packets, ddof=0))
    return float(np.hypot(FORM_ERROR_DB, FORM_ERROR_DB_PER_DECADE * spread))


def _measured(fit: Fit, cells: Cells, rates: RateSet) -> BoolArray:
    """Which candidates show their own waterfall, or were sent between near ones that do."""
    packets = cells.by_candidate(cells.packets, len(rates))
    successes = packets - cells.by_candidate(cells.failures, len(rates))
    failures = cells.by_candidate(cells.waterfall_failures(fit.receiver), len(rates))
    shows_own = np.minimum(np.round(failures), successes) >= MIN_OWN_OUTCOMES
    distance = np.flatnonzero(shows_own) - np.arange(len(rates))[:, None]
    is_near = np.abs(distance) <= MAX_NEIGHBOUR_DISTANCE
    is_between = (is_near & (distance < 0)).any(axis=1) & (is_near & (distance > 0)).any(axis=1)
    return np.asarray(shows_own | (is_between & (packets >= MIN_OWN_PACKETS)))


def _points(
    fit: Fit, waterfall: Waterfalls, packet: TransportFormat, hidden_floor: float, form_db: float
) -> tuple[FloatArray, FloatArray]:
    """The SNRs of one curve, (n,), and its BLERs with their limits, (3, n)."""
    # Each score is reached at a fitted SINR, within some margin.
    fitted_db = waterfall.sinr_db_at(_SCORES)
    at_each_score = waterfall.reference.take(np.zeros(len(_SCORES), dtype=np.int64))
    decoding = Decoding(Waterfalls(fit.receiver, at_each_score), fitted_db)
    error_db = fit.deviation(decoding.score_gradient()) / decoding.score_per_db
    margin_db = LIMIT_ERRORS * np.hypot(error_db, form_db)
    caution = np.interp(_SCORES, -ndtri([TAIL_BLER, CAUTIOUS_BLER]), [0, 1])
    written_db, low_db, high_db = np.maximum.accumulate(
        [fitted_db + caution * margin_db, fitted_db - margin_db, fitted_db + margin_db], axis=1
    )

    snr_db = written_db.clip(*(waterfall.middle_db + np.array([-_MAX_TAIL_DB, _MAX_TAIL_DB])))
    snr_db = np.concatenate([snr_db, snr_db[-1] + _BEYOND_DB])
    snr_db = np.unique(np.round(snr_db / _SNR_STEP_DB)) * _SNR_STEP_DB
    scores = [np.interp(snr_db, at_db, _SCORES) for at_db in (written_db, low_db, high_db)]
    bler = ndtr(-np.array(scores))
    bler[1, snr_db > low_db[-1]] = 0

    # No log shows the far tail, so it is never taken to fall faster than the nr model's does.
    tail_db = waterfall.sinr_db_at(-ndtri(TAIL_BLER))
    moved_db = snr_db - tail_db + nr_snr_db(packet, [TAIL_BLER])
    nr_tail = np.where(snr_db > tail_db, nr_bler(packet, moved_db), 0)
    bler[[0, 2]] = np.maximum(bler[[0, 2]], nr_tail)

    floors = _floor_with_limits(fit, waterfall, hidden_floor)[:, None]
    bler = floors + (1 - floors) * bler
    bler[[0, 2], 0] = 1
    points = np.count_nonzero(bler[0] >= _LEAST_BLER) + 1
    return snr_db[:points], bler[:, :points]


def _floor_with_limits(fit: Fit, waterfall: Waterfalls, hidden_floor: float) -> FloatArray:
    floor = waterfall.floor.item()
    if not floor:
        return np.array([0, 0, hidden_floor])
    at = waterfall.positions(PerMcs.LOGIT_FLOOR).item()
    margin = LIMIT_ERRORS * np.sqrt(max(fit.covariance[at, at], fit.burst_covariance[at, at]))
    return np.asarray(expit(logit(floor) + np.array([0, -margin, margin])))


def _threshold_db(fit: Fit, waterfall: Waterfalls, form_db: float) -> FloatArray:
    floor = waterfall.floor.item()
    if floor >= THRESHOLD_BLER:
        return np.full(3, np.nan)
    threshold_db = waterfall.sinr_db_at(-ndtri((THRESHOLD_BLER - floor) / (1 - floor)))
    there = Decoding(waterfall, threshold_db)
    error_db = fit.deviation(there.bler_gradient()) / -(there.bler_per_score * there.score_per_db)
    return np.asarray(threshold_db + LIMIT_ERRORS * np.hypot(error_db, form_db) * [0, -1, 1])


def columns_of(curves: Sequence[Curve], fit: Fit, cells: Cells, rates: RateSet) -> dict[str, Any]:
    """The table's columns, with a row for each point, and without the digits that mean nothing."""
    points = [len(curve.snr_db) for curve in curves]
    bler, low, high = _significant(np.hstack([curve.bler for curve in curves]))
    thresholds_db = np.repeat([curve.threshold_db for curve in curves], points, axis=0).round(2)
    expected = cells.packets * cells.decoding(fit.receiver).bler
    counts = np.hstack([_counts(curve, cells, expected) for curve in curves]).round(2)
    return {
        "index": np.repeat([rates.index[curve.candidate] for curve in curves], points),
        "block_bits": np.repeat([curve.block_bits for curve in curves], points),
        "snr_db": np.concatenate([curve.snr_db for curve in curves]).round(2),
        "bler": bler,
        "bler_low": low,
        "bler_high": high,
        EXTRAPOLATED: np.repeat([curve.extrapolated for curve in curves], points),
        TRUSTED: np.repeat([curve.trusted for curve in curves], points),
        **dict(zip(CALIBRATE_THRESHOLDS, thresholds_db.T, strict=True)),
        "loss_db": np.repeat([curve.loss_db for curve in curves], points).round(2),
        "floor": np.repeat(_significant(np.array([curve.floor for curve in curves])), points),
        **dict(zip(CALIBRATE_COUNTS, counts, strict=True)),
        "rate_set": np.full(len(bler), rates.name, dtype=object),
    }


def _counts(curve: Curve, cells: Cells, expected: FloatArray) -> FloatArray:
    """The packets, failures and `expected` failures nearest to each of a curve's SNRs, (3, n)."""
    points = len(curve.snr_db)
    if not curve.is_usual:
        return np.full((len(CALIBRATE_COUNTS), points), np.nan)
    own = cells.reference.candidate == curve.candidate
    nearest = np.searchsorted((curve.snr_db[1:] + curve.snr_db[:-1]) / 2, cells.sinr_db[own])
    counted = (cells.packets, cells.failures, expected)
    return np.array([np.bincount(nearest, counts[own], points) for counts in counted], float)


def _significant(values: FloatArray) -> FloatArray:
    return np.array([float(f"{value:.4g}") for value in values.flat]).reshape(values.shape)
