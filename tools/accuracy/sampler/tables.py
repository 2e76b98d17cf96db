"""Tables on reports, by brute force: every rate at every report, between and above the steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

import harqopt
from harqopt.scenarios import load_rate_set
from tools.accuracy.sampler import truths
from tools.accuracy.sampler.truths import Fields

RATE_SET = "nr-cqi-256qam"
# The span lies so far below and above the mean SNR. Above it, these further reports are tried.
SPAN_DB, BEYOND_DB = (-15, 8), np.geomspace(0.15, 50, 24)
POINTS_PER_STEP, STEPS_PER_DB = 2, 10
PACKETS, BENEFIT = 200_000, 4
# A rate counts as safe if it is within the target by the sampler's accuracy: none can tell closer.
MAX_LTAT_FORGONE, SAFE_SHARE = 0.03, 0.95

_COMMON = {"m": 1, "rounds": 4, "carrier_ghz": 3.5, "rtt_ms": 4, "report_age_ms": 8, "snr_db": 12}
_CHASE = _COMMON | {"combining": "chase"}
TABLES: tuple[Fields, ...] = (
    _CHASE | {"speed_kmh": 3, "outage_target": 1e-5},
    # J0 is negative at the report's age, so a high report foretells a fade of the line of sight.
    _CHASE | {"speed_kmh": 23, "rounds": 2, "rtt_ms": 1, "rice_k_db": 8, "outage_target": 1e-3},
    _CHASE | {"speed_kmh": 14.8, "m": 2, "nack_error": 1e-3, "outage_target": 1e-4},
    _COMMON | {"combining": "ir", "speed_kmh": 5, "outage_target": 1e-2},
    _COMMON | {"combining": "ir", "speed_kmh": 60, "rounds": 2, "outage_target": 3e-2},
)


@dataclass(frozen=True)
class Finding:
    """The worst loss over the target, and the most LTAT that a safe rate would have added."""

    fields: Fields
    reports: int
    unknown: int
    loss: float
    sure_loss: float
    loss_at_db: float
    forgone: float
    forgone_at_db: float

    def __str__(self) -> str:
        return (
            f"{self.reports} reports ({self.unknown} not known): at most {self.loss:.3f} of the "
            f"target (at {self.loss_at_db:g} dB), and {self.forgone:.2%} of LTAT forgone (at "
            f"{self.forgone_at_db:g} dB), for {self.fields}"
        )

    def faults(self) -> Iterator[str]:
        if (
            self.sure_loss > 1
            or self.forgone > MAX_LTAT_FORGONE
            or self.unknown > self.reports / 10
        ):
            yield f"the table, at {self}"


def true_outages(fields: Fields, rates: np.ndarray, reports_db: np.ndarray) -> np.ndarray:
    """(reports, rates, rounds)."""
    found = []
    for report_db in reports_db:
        given = fields | {"report_snr_db": report_db}
        if fields["combining"] == "chase":
            found.append([truths.chase_outage(given, rates, k + 1) for k in range(given["rounds"])])
        else:
            held = truths.draw(given, PACKETS, np.random.default_rng(0))[0].cumsum(axis=0)
            found.append([np.searchsorted(np.sort(one), rates) / PACKETS for one in held])
    return np.transpose(found, (0, 2, 1))


def examine(
    fields: Fields, outages_of: Callable[..., np.ndarray], span_db: tuple[int, int] = SPAN_DB
) -> Finding:
    low_db, high_db = fields["snr_db"] + np.array(span_db)
    policy = harqopt.build_policy(
        rate_set=RATE_SET, report_snr_db=[low_db, high_db], jobs=1, **fields
    )
    per_db = POINTS_PER_STEP * STEPS_PER_DB
    rates = load_rate_set(RATE_SET)
    within_db = np.arange(low_db * per_db, high_db * per_db + 1) / per_db
    reports_db = np.r_[within_db, high_db + BEYOND_DB]
    target = fields["outage_target"]
    outage = outages_of(fields, rates.rate, reports_db)
    lost, ltat = truths.delivered(rates.rate, outage, fields.get("nack_error", 0.0))
    # The truth is simulated under incremental redundancy, and exact under Chase combining.
    noise = 0.0
    if fields["combining"] == "ir":
        noise = BENEFIT * np.sqrt(target / PACKETS)

    def of_table(values: np.ndarray, nudge_db: float = 0.0) -> np.ndarray:
        candidate = rates.candidate_of(policy.table().lookup(reports_db + nudge_db)[0])
        return np.where(candidate < 0, 0, values[np.arange(len(candidate)), candidate])

    # A rate must hold up to the next threshold, so each report also tries the one from below.
    loss = np.maximum(of_table(lost, 1e-9), of_table(lost, -1e-9))
    starts = np.arange(0, len(within_db) - POINTS_PER_STEP, POINTS_PER_STEP)
    # A rate is safe in a step if it is safe at all of the step's points, both ends included.
    points = starts[:, None] + np.arange(POINTS_PER_STEP + 1)
    safe = (lost[points] <= SAFE_SHARE * target - noise).all(axis=1)
    best = np.nanmax(np.where(safe, ltat[starts], 0), axis=1)
    forgone = 1 - (of_table(ltat, 1e-9)[starts] + 1e-300) / (best + 1e-300)
    worst, most = np.nanargmax(loss), np.nanargmax(forgone)
    return Finding(
        fields,
        len(reports_db),
        int(np.isnan(loss).sum()),
        loss[worst] / target,
        (loss[worst] - noise) / target,
        reports_db[worst],
        max(forgone[most], 0),
        within_db[starts[most]],
    )
