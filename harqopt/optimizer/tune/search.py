"""Which settings to play in each pass of a search, and which to choose.

The first pass plays a coarse grid of targets at each gain. With `--shape`, further passes on the
same packets try other thresholds. Interpolation then finds the best target of each gain and shape.
The last pass plays a fine grid around the best of those, on packets that no earlier pass saw,
and only its scores decide and are reported. A setting counts as safe there if the upper 95% limits
of its scores keep the limits, so the margin is as wide as the noise.

`tools/accuracy/tune` measures the choice on fresh packets, and compares the grids with Optuna.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit, logit

from harqopt._arrays import BoolArray, FloatArray
from harqopt.optimizer.tune.measured import Measured
from harqopt.optimizer.tune.settings import Accepted, Setting, Shape
from harqopt.scenarios.limits import MEASURED_LIMITS

# The first pass's targets are this far apart in log-odds, over which the loss about doubles.
_COARSE_SPACING = 0.5
# Below this target they are twice as far apart, since the throughput changes slowly there.
_LOW_TARGET = 0.03
# They reach down to this share of the lowest limit on the loss, which a single round needs.
_LOWEST_TARGET_SHARE = 0.25
# The scores between two of them are interpolated at this spacing in log-odds.
_FINE_SPACING = 0.01
# The last pass plays the targets at these distances in log-odds from the expected best. Near it,
# one step is worth under 1% of throughput. The far ones serve where the loss hardly rises.
_FINAL_DISTANCES = (
    *(-2.0, -1.2, -0.7, -0.45, -0.3, -0.22, -0.16, -0.12, -0.09, -0.06, -0.03),
    *(0.0, 0.03, 0.06, 0.09, 0.13, 0.19, 0.3, 0.6),
)
# The first pass on shapes tries these spreads.
_SPREADS = (0.7, 1.0, 1.4, 2.0, 3.0, 4.5, 7.0)
# Later passes keep the spreads within these bounds. At the top, the MCS hardly follows the report.
_MIN_SPREAD = 0.4
_MAX_SPREAD = 12.0
# They play the targets at these distances in log-odds from the best so far.
_NEAR_DISTANCES = (-1.0, -0.5, -0.2, 0.0, 0.2, 0.5, 1.0)
# Where no setting is safe, those within this factor of the safest count as equally safe.
_NEARLY_SAFEST = 1.05
# The default stays unless another setting carries this much more, which is about the noise.
_LEAST_GAIN = 1.002


class Series(NamedTuple):
    """Settings that differ only in their target, which ascends."""

    gain_db: float
    shape: Shape | None
    settings: tuple[Setting, ...]


class Curve(NamedTuple):
    """A series, and what was measured of its settings."""

    series: Series
    measured: Measured


class _Peak(NamedTuple):
    """Where a curve is expected to be best, and the loop's mean offset there."""

    curve: Curve
    log_odds: float
    offset_db: float


@dataclass(frozen=True)
class Search:
    """The search for one row. Each pass takes the curves of all earlier ones.

    Attributes:
        limits: the strictest value of each.
        noise_ratio: the width of an interval in the last pass, over that in the earlier ones.
    """

    accepted: Accepted
    limits: Mapping[str, float]
    noise_ratio: float

    def first_pass(self, curves: Sequence[Curve]) -> list[Series]:
        """The coarse grid of targets and gains."""
        log_odds = self._coarse_log_odds()
        return [self._series(gain_db, None, log_odds) for gain_db in self.accepted.gains_db]

    def spreads_pass(self, curves: Sequence[Curve]) -> list[Series]:
        """The coarse targets on the best loop's thresholds, spread wider or narrower."""
        peak = self._best_peak(curves)
        centred = _centred(peak)
        series = []
        for spread in _SPREADS:
            shape = replace(centred, spread_below=spread, spread_above=spread)
            # Wider thresholds take a larger change of the offset for the same change of the MCS.
            gain_db = peak.curve.series.gain_db * spread
            series.append(self._series(gain_db, shape, self._coarse_log_odds()))
        return series

    def nearby_pass(self, curves: Sequence[Curve], *, factor: float) -> list[Series]:
        """The best loop so far, with each spread changed by `factor` and the gain by its square."""
        peak = self._best_peak(curves)
        centred = _centred(peak)
        log_odds = peak.log_odds + np.array(_NEAR_DISTANCES)
        changes = (1 / factor, 1.0, factor)
        series = []
        for below, above, of_gain in product(changes, repeat=3):
            shape = replace(
                centred,
                spread_below=_within_spreads(centred.spread_below * below),
                spread_above=_within_spreads(centred.spread_above * above),
            )
            series.append(self._series(peak.curve.series.gain_db * of_gain**2, shape, log_odds))
        # The bounds may have made some series equal.
        return list(dict.fromkeys(series))

    def last_pass(self, curves: Sequence[Curve]) -> Series:
        """The fine grid around the best peak. Of several curves, one would often pass by luck."""
        peak = self._best_peak(curves)
        gain_db, shape, _ = peak.curve.series
        return self._series(gain_db, shape, peak.log_odds + np.array(_FINAL_DISTANCES))

    def _series(self, gain_db: float, shape: Shape | None, log_odds: FloatArray) -> Series:
        """The distinct settings that the stack accepts, nearest to these targets and this gain."""
        gain_db = min(max(gain_db, self.accepted.gains_db[0]), self.accepted.max_gain_db)
        targets = np.minimum(expit(log_odds), self.accepted.max_target)
        settings = (self.accepted.setting(target, gain_db, shape) for target in targets.tolist())
        return Series(gain_db, shape, tuple(dict.fromkeys(settings)))

    def _coarse_log_odds(self) -> FloatArray:
        on_losses = [self.limits.get(name, 1) for name in ("outage_target", "first_outage_target")]
        # Each failed first round adds a round, so a limit on the rounds bounds their share too.
        on_rounds = self.limits.get("max_mean_rounds", 2) - 1 or 1
        lowest = _LOWEST_TARGET_SHARE * min(*on_losses, on_rounds, _LOW_TARGET)
        low = np.arange(logit(_LOW_TARGET), logit(lowest) - 1, -2 * _COARSE_SPACING)
        high = np.arange(low[0], logit(self.accepted.max_target) + _COARSE_SPACING, _COARSE_SPACING)
        return np.union1d(low, high)

    def _best_peak(self, curves: Sequence[Curve]) -> _Peak:
        """The point of any curve that the last pass is expected to choose."""
        log_odds, ltat, excess = zip(*map(self._interpolated, curves), strict=True)
        curve_of_point = np.repeat(np.arange(len(curves)), [len(fine) for fine in log_odds])
        ratios = np.hstack([self._ratios_at(*pair) for pair in zip(curves, log_odds, strict=True)])
        best = _safe_ltat(np.concatenate(ltat), np.concatenate(excess), ratios).argmax()
        curve, at = curves[curve_of_point[best]], float(np.concatenate(log_odds)[best])
        return _Peak(curve, at, float(np.interp(at, _log_odds(curve), curve.measured.offset_db)))

    def _interpolated(self, curve: Curve) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Fine log-odds, and at each the LTAT and the `excess_high` that the last pass expects."""
        played, measured = _log_odds(curve), curve.measured
        fine = np.union1d(played, np.arange(played[0], played[-1], _FINE_SPACING))
        expected = measured.excess + self.noise_ratio * (measured.excess_high - measured.excess)
        excess = np.exp(np.interp(fine, played, np.log(expected)))
        return fine, np.interp(fine, played, measured.ltat), excess

    def _ratios_at(self, curve: Curve, log_odds: FloatArray) -> FloatArray:
        """A curve's `_ratios`, interpolated to some log-odds."""
        ratios = _ratios(curve.measured, self.limits)
        return np.array([np.interp(log_odds, _log_odds(curve), ratio) for ratio in ratios])


# A pass takes a search and the curves so far, and gives the series to play.
Pass: TypeAlias = Callable[[Search, Sequence[Curve]], list[Series]]


def passes(*, shape: bool) -> list[Pass]:
    """The passes before the last, which all play the same packets."""
    if not shape:
        return [Search.first_pass]
    return [
        Search.first_pass,
        Search.spreads_pass,
        lambda search, curves: search.nearby_pass(curves, factor=1.7),
        lambda search, curves: search.nearby_pass(curves, factor=1.3),
    ]


def choose(measured: Measured, limits: Mapping[str, float], default: int | None) -> int:
    """The position of the safe setting with the most LTAT; if none is safe, of the safest few.

    The one at the position `default` is preferred, if it is safe and nearly as good.
    """
    excess_high = np.where(_least_doubtful(measured), measured.excess_high, np.inf)
    ltat = _safe_ltat(measured.ltat, excess_high, _ratios(measured, limits))
    if default is not None and _LEAST_GAIN * ltat[default] >= ltat.max():
        return default
    return int(ltat.argmax())


def _least_doubtful(measured: Measured) -> BoolArray:
    """The settings that are shown to keep the limits; or else seem to; or else may; or else all."""
    for excess in (measured.excess_high, measured.excess, measured.excess_low):
        if (excess <= 1).any():
            return excess <= 1
    return np.ones(len(measured.ltat), dtype=bool)


def _ratios(measured: Measured, limits: Mapping[str, float]) -> FloatArray:
    """Each limited score over its limit, (limits, settings)."""
    columns = {name: limit.column for name, limit in MEASURED_LIMITS.items() if name in limits}
    return np.array([getattr(measured, column) / limits[name] for name, column in columns.items()])


def _safe_ltat(ltat: FloatArray, excess: FloatArray, ratios: FloatArray) -> FloatArray:
    """The LTAT of the settings that may be chosen, and -inf for the others.

    Where none is safe, one limit out of reach excuses no other. The limits that can be kept are
    kept first. Then the `excess`, and each of the other `ratios`, must be nearly the least.
    """
    is_allowed = excess <= 1
    if not is_allowed.any():
        is_allowed = np.isfinite(excess)
        can_be_kept = ratios.min(axis=1) <= 1
        for ratio in (*ratios[can_be_kept], excess, *ratios[~can_be_kept]):
            least = ratio[is_allowed].min()
            is_allowed &= ratio <= (1.0 if least <= 1 else _NEARLY_SAFEST * least)
    return np.where(is_allowed, ltat, -np.inf)


def _centred(peak: _Peak) -> Shape:
    """A peak's thresholds, moved so that its loop would need no offset on average."""
    shape = peak.curve.series.shape
    if shape is None:
        median_db = float(peak.curve.measured.report_db[0])
        shape = Shape(float(expit(peak.log_odds)), centre_db=median_db, pivot_db=median_db)
    spread = shape.spread_below if peak.offset_db < 0 else shape.spread_above
    return replace(shape, pivot_db=shape.pivot_db + peak.offset_db / spread)


def _within_spreads(spread: float) -> float:
    return min(max(spread, _MIN_SPREAD), _MAX_SPREAD)


def _log_odds(curve: Curve) -> FloatArray:
    return np.asarray(logit([setting.target for setting in curve.series.settings]))
