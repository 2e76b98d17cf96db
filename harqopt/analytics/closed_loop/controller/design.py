"""From a link and its limits to a `ControllerSpec`.

`Design.of` lays the tables out, `Design.job.tables` makes those of one order, and `Design.spec`
joins them. `design` does all three in one process.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray
from harqopt.analytics.closed_loop.controller import classes, tuning
from harqopt.analytics.closed_loop.controller.classes import (
    DECORRELATIONS,
    ROW_SCORES,
    Classes,
)
from harqopt.analytics.closed_loop.controller.spec import (
    CQIS,
    DEBT_DB,
    ONE,
    SHARE_STEPS,
    Constants,
    ControllerLimits,
    ControllerRanges,
    ControllerSpec,
)
from harqopt.analytics.closed_loop.controller.tables import OrderTables, TableJob
from harqopt.analytics.closed_loop.engine import Progress, no_progress
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.harq import Harq

# An entry names its candidate in one byte.
MAX_CANDIDATES = 256
# The debts aim at these shares of the limits on the loss, the first BLER and the repeats.
DEBT_AIMS = (0.85, 0.97, 0.97)
# At this limit, a failure adds this much debt. Rarer failures must teach more, so the step grows as
# a power of the limit's inverse, up to the largest. Larger steps make the rate jitter.
USUAL_LIMIT = 1e-3
USUAL_STEP_DB = 0.1
STEP_POWER = 0.3
MAX_STEP_DB = 1.0
# Below USUAL_LIMIT losses are too rare to steer by. So for each decade, a terminal starts with this
# debt, and the variance of its reports counts as this much higher.
FIRST_DEBT_PER_DECADE_DB = 1.0
VARIANCE_PER_DECADE = 0.08
# The credit of speed rises while the loss is below this many times its target.
CREDIT_RATIO = 2.0
# An estimate is multiplied by these before it takes the nearest class, which is the safe side.
AGEING_FACTOR = 0.9
DECORRELATION_FACTOR = 1.2
# The mean is taken over about this many wavelengths, within these numbers of samples.
MEAN_WAVELENGTHS = 10.0
MEAN_WINDOWS = 300, 1000
# A drift counts as shadowing once its mean square is this many times that which fading gives.
DRIFT_MARGIN = 1.5
# Samples are a report's age apart, but at least this share of the round trip and at most all of it.
MIN_STEP_SHARE = 0.25
# A limit that is not given is taken as this where a number is needed.
_LOOSEST_LIMIT = 0.1


def design(
    link: PacketLink,
    limits: Mapping[str, float],
    harq: Harq,
    rtt_ms: float,
    report_age_ms: float,
    ranges: ControllerRanges | None = None,
    progress: Progress = no_progress,
    cqi_snr_db: Sequence[float] | None = None,
) -> ControllerSpec:
    """The controller for a link. `Design` explains the arguments."""
    plan = Design.of(link, limits, harq, rtt_ms, report_age_ms, ranges)
    parts = []
    for part in range(plan.parts):
        parts.append(plan.job.tables(part))
        progress((part + 1) / plan.parts)
    return plan.spec(parts, cqi_snr_db)


@dataclass(frozen=True, eq=False)
class Design:
    """A controller before its tables are made."""

    job: TableJob
    rtt_ms: float
    report_age_ms: float

    @classmethod
    def of(
        cls,
        link: PacketLink,
        limits: Mapping[str, float],
        harq: Harq,
        rtt_ms: float,
        report_age_ms: float,
        ranges: ControllerRanges | None = None,
    ) -> Self:
        """The design for a policy's `limits`. Reports are usually at least `report_age_ms` old.

        Raises:
            ValueError: the link allows more than `MAX_CANDIDATES` rates, or nothing is limited.
        """
        if len(link.allowed) > MAX_CANDIDATES:
            raise ValueError(f"a controller has at most {MAX_CANDIDATES} rates")
        own_limits = ControllerLimits.of(limits)
        if not np.isfinite(own_limits).any():
            raise ValueError("a controller needs a limit")
        layout = Classes.of(link, rtt_ms, report_age_ms, ranges or ControllerRanges())
        return cls(TableJob(link, own_limits, harq, layout), rtt_ms, report_age_ms)

    @property
    def parts(self) -> int:
        """How many positions `job.tables` takes."""
        return len(self.job.classes.orders)

    @property
    def step_ms(self) -> float:
        return min(max(self.report_age_ms, MIN_STEP_SHARE * self.rtt_ms), self.rtt_ms)

    def spec(
        self, parts: Sequence[OrderTables], cqi_snr_db: Sequence[float] | None = None
    ) -> ControllerSpec:
        """Join all the parts. `cqi_snr_db` has the SNR from which on CQI 1 to 15 are reported."""
        link, layout = self.job.link, self.job.classes
        return ControllerSpec.from_dict(
            {
                **self._constants()._asdict(),
                **self._class_arrays(),
                "candidates": link.allowed,
                "indices": link.rate_index[link.allowed],
                "cqi_tenths_db": _cqi_tenths_db(cqi_snr_db),
                "freshest": layout.freshest,
                "first_rows": layout.first_rows[:-1],
                "cell_edges": _fixed([part.edges_db for part in parts]),
                "entries": [part.entries for part in parts],
            }
        )

    @property
    def _decades(self) -> float:
        """How far the limit on the loss lies below `USUAL_LIMIT`."""
        return max(math.log10(USUAL_LIMIT / min(self.job.limits.outage_target, 1)), 0)

    def _constants(self) -> Constants:
        link, layout = self.job.link, self.job.classes
        limits = self.job.limits.per_packet
        # A limit that is not given has no step.
        steps = DEBT_DB * np.minimum(
            USUAL_STEP_DB * (USUAL_LIMIT / limits) ** STEP_POWER, MAX_STEP_DB
        )
        repaid = np.ceil(steps * DEBT_AIMS * np.minimum(limits, link.rounds))
        # A jump of the mean leaves a debt for losses, which must fade without such a limit too.
        repaid[0] = repaid[0] or DEBT_DB * USUAL_STEP_DB * _LOOSEST_LIMIT
        nack_error = float(np.max(self.job.harq.nack_error))
        target = min(self.job.limits.outage_target, _LOOSEST_LIMIT)
        return Constants(
            rounds=link.rounds,
            step_us=max(round(1e3 * self.step_ms), 1),
            orders=len(layout.orders),
            speeds=len(layout.speeds),
            decorrelations=len(DECORRELATIONS),
            reports=len(ROW_SCORES),
            rows=layout.rows,
            levels=len(layout.levels_db),
            lowest_level=round(ONE * (layout.levels_db[0] - layout.level_step_db / 2)),
            level_step=round(ONE * layout.level_step_db),
            lowest=int(np.argmin([link.formats[one].rate for one in link.allowed.tolist()])),
            loss_step=int(steps[0]),
            first_step=int(steps[1]),
            repeat_step=int(steps[2]),
            loss_repaid=int(repaid[0]),
            first_repaid=int(repaid[1]),
            repeat_repaid=int(repaid[2]),
            unheard_loss_step=int(min(steps[0] * nack_error / (1 - nack_error), DEBT_DB)),
            first_debt=int(DEBT_DB * FIRST_DEBT_PER_DECADE_DB * self._decades),
            credit_step=math.ceil(CREDIT_RATIO * target * tuning.CREDIT_PER_LOSS),
        )

    def _class_arrays(self) -> dict[str, Any]:
        """The arrays by which the estimates pick a class and a row."""
        layout = self.job.classes
        variances = np.array([classes.variance_db2(order) for order in layout.orders])
        variance_edges = _between(variances, 0) / (1 + VARIANCE_PER_DECADE * self._decades)
        wavelengths = np.array(layout.speeds) * self.step_ms / self.rtt_ms
        ageings = classes.decorrelation_at(wavelengths)
        # Beyond the last decorrelation, a next one of twice its size is imagined.
        decorrelation_edges = _between(np.array([*DECORRELATIONS, 2 * DECORRELATIONS[-1]]), 0)[:-1]

        gains = np.array([classes.row_gains(order) for order in layout.orders])
        means_db = np.array([classes.mean_gain_db(order) for order in layout.orders])
        # A report r makes the mean power of round 1 ρ r + 1 - ρ, whose slope in dB this is.
        rho = np.exp(-np.array(DECORRELATIONS))[:, None]
        slopes = rho * gains[:, None] / (rho * gains[:, None] + 1 - rho)
        return {
            "variances": _fixed(variances),
            "variance_edges": _fixed(variance_edges),
            "decorrelation_of": _fixed([_decorrelations_by_share(one) for one in layout.orders]),
            "ageings": _fixed(ageings),
            "ageing_edges": _fixed(_between(ageings, 0) / AGEING_FACTOR),
            "mean_windows": np.rint(np.clip(MEAN_WAVELENGTHS / wavelengths, *MEAN_WINDOWS)),
            "fading_drifts": _fixed([DRIFT_MARGIN * _drift_share(one) for one in wavelengths]),
            "decorrelation_edges": _fixed(decorrelation_edges / DECORRELATION_FACTOR),
            "row_centres": _fixed(10 * np.log10(gains) - means_db[:, None]),
            "row_slopes": _fixed(slopes),
        }


def _fixed(values: Any) -> FloatArray:
    return np.asarray(np.rint(ONE * np.asarray(values)))


def _between(values: FloatArray, last: float) -> FloatArray:
    """The geometric mean of each value and the next, and then `last`."""
    return np.append(np.sqrt(values[:-1] * values[1:]), last)


def _decorrelations_by_share(order: float) -> FloatArray:
    """The inverse of `change_shares`, at even steps of the share."""
    decorrelations = np.geomspace(0.002, tuning.MAX_DECORRELATION / ONE, 60)
    shares = classes.change_shares(order, decorrelations)
    steps = np.linspace(0, 1, SHARE_STEPS + 1)
    return np.interp(steps, np.r_[0, shares], np.r_[0, decorrelations])


def _drift_share(wavelengths: float) -> float:
    """The mean square of the drift over the variance, for samples so many wavelengths apart.

    The drift is an exponential average, and the samples have the correlation of Jakes' power.
    """
    kept = 1 - 1 / tuning.DRIFT_WINDOW
    lags = np.arange(1, 20 * tuning.DRIFT_WINDOW)
    correlations = special.j0(2 * np.pi * wavelengths * lags) ** 2
    return float((1 - kept) / (1 + kept) * (1 + 2 * kept**lags @ correlations))


def _cqi_tenths_db(thresholds_db: Sequence[float] | None) -> FloatArray:
    """The middle of each CQI's range of SNRs. The outermost ranges count as twice as wide."""
    if thresholds_db is None:
        return np.zeros(CQIS)
    step_db = (thresholds_db[-1] - thresholds_db[0]) / (len(thresholds_db) - 1)
    edges_db = np.r_[thresholds_db[0] - 2 * step_db, thresholds_db, thresholds_db[-1] + 2 * step_db]
    return np.asarray(np.rint(5 * (edges_db[1:] + edges_db[:-1])))
