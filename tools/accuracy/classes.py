"""Check tables of classes on a dense sweep of values; exit with 1 unless they keep their target.

Under Jakes fading the reference draws Gaussian rounds from the matrix of J0 and decodes them by
their mutual information, so it shares neither the sampler nor the choice of values with the build.
The other cases are swept by `harqopt.outage`, which the other audits check.

A last column gives the loss of a table that covers the edges alone. At least one such table must
fail, or else the audit could not have told the two apart.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import j0

import harqopt
from harqopt.results.policy import PolicyTable
from tools.accuracy.harness import conclude

TARGET = 0.02
RTT_S = 0.004
REPORT_AGE_S = 0.006
# A loss at the target then has a standard error of 1.6% of it.
PACKETS = 200_000
STANDARD_ERRORS = 3.5
# The exact model is right to this share, and the wideband sampler states its own error.
EXACT_ERROR = 1e-3


@dataclass(frozen=True)
class Case:
    """One class, and the number of values at which it is swept."""

    name: str
    field: str
    edges: tuple[float, float]
    fields: dict
    values: int = 151

    @property
    def is_simulated(self) -> bool:
        return self.field == "doppler_hz" and "prbs" not in self.fields


JAKES = {"fading": "jakes", "rtt_ms": 1e3 * RTT_S}
REPORTS = {"rtt_ms": 1e3 * RTT_S, "report_age_ms": 1e3 * REPORT_AGE_S, "snr_db": 10, "rounds": 2}
TDL = {"fading": "tdla30", "prbs": 4, "scs_khz": 30, "rtt_ms": 1e3 * RTT_S, "rounds": 2}
CASES = [
    Case("two rounds", "doppler_hz", (96, 220), JAKES | {"rounds": 2, "snr_db": [5, 12]}),
    Case("four rounds, wide", "doppler_hz", (100, 3000), JAKES | {"snr_db": [2, 8]}, 301),
    Case("on reports", "doppler_hz", (40, 220), REPORTS | {"report_snr_db": [0, 14]}),
    Case(
        "on average",
        "doppler_hz",
        (96, 220),
        REPORTS | {"report_snr_db": [0, 20], "promise": "average"},
    ),
    Case("TDL", "doppler_hz", (96, 220), TDL | {"snr_db": [8, 11]}, 21),
    Case("m", "m", (0.5, 4), {"rho": 0.7, "snr_db": [0, 10]}),
    Case("rho, with a relay", "rho", (0, 0.95), {"gain_rd_db": -6, "snr_db": [0, 10]}),
    Case("the relay's place", "relay_position", (0.05, 0.95), {"rho": 0.5, "snr_db": [-4, 4]}),
]


def ends_of_rows(table: PolicyTable) -> Iterator[tuple[float, float]]:
    """The rate of each row that has one, with the SNR at either end of it."""
    ends_db = [*table.thresholds_db[1:], max(table.span_db[1], table.thresholds_db[-1])]
    for row, end_db in zip(table.intervals, ends_db, strict=True):
        if row.rate is not None:
            yield row.rate, row.min_snr_db
            yield row.rate, float(end_db)


def simulated_loss(table: PolicyTable, doppler_hz: float, noise: np.ndarray) -> float:
    """A table's highest loss at one Doppler shift, from complex white `noise` (5, packets)."""
    model = table.scenarios[0].propagation
    # The first instant is that of the report, and the others are those of the rounds.
    times_s = np.r_[-REPORT_AGE_S, RTT_S * np.arange(model.rounds)]
    covariance = j0(2 * np.pi * doppler_hz * np.abs(times_s[:, None] - times_s))
    mixing = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(times_s)))[1:]
    from_report, fresh = mixing[:, :1], mixing[:, 1:] @ noise[1 : len(times_s)]

    def loss(power: np.ndarray, mean_db: float, rate: np.ndarray | float) -> float:
        return float(np.mean(np.prod(1 + 10 ** (mean_db / 10) * power, axis=0) < 2.0**rate))

    if model.snr_db is None:
        power = np.abs(from_report * noise[0] + fresh) ** 2
        return max(loss(power, snr_db, rate) for rate, snr_db in ends_of_rows(table))
    if table.averages:
        _, rate = table.lookup(model.snr_db + 20 * np.log10(np.abs(noise[0])))
        return loss(np.abs(from_report * noise[0] + fresh) ** 2, model.snr_db, rate)
    losses = []
    for rate, report_db in ends_of_rows(table):
        reported = 10 ** ((report_db - model.snr_db) / 20)
        losses.append(loss(np.abs(from_report * reported + fresh) ** 2, model.snr_db, rate))
    return max(losses)


def highest_loss(case: Case, table: PolicyTable) -> tuple[float, float]:
    """The highest loss of any row at any value of the sweep, and the error that it may have."""
    values = np.linspace(*case.edges, case.values)
    if case.is_simulated:
        parts = np.random.default_rng(0).standard_normal((2, 5, PACKETS))
        noise = (parts[0] + 1j * parts[1]) / np.sqrt(2)
        highest = max(simulated_loss(table, value, noise) for value in values)
        return highest, STANDARD_ERRORS * np.sqrt(TARGET / PACKETS)
    rate, snr_db = zip(*ends_of_rows(table), strict=True)
    others = {name: value for name, value in case.fields.items() if name != "snr_db"}
    result = harqopt.outage(
        {"rate": rate, "snr_db": snr_db}, jobs=1, **others, **{case.field: values}
    )
    worst = result.iloc[result["outage"].argmax()]
    return worst["outage"], max(worst.get("outage_error", 0.0), EXACT_ERROR * TARGET)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-k", default="", help="Run only the cases with this in their name.")
    cases = [case for case in CASES if parser.parse_args().k in case.name]
    warnings.simplefilter("ignore", harqopt.HarqoptWarning)
    print(f"{'highest loss / target':24}{'values':>7}{'class':>8}{'allowed':>9}{'edges alone':>13}")
    faults, edges_fail = [], False
    for case in cases:
        fields = {case.field: case.edges, "outage_target": TARGET, **case.fields}
        losses = []
        for option in ("classes", "cover"):
            policy = harqopt.build_policy(None, "lte-cqi", jobs=1, **fields, **{option: case.field})
            losses.append(highest_loss(case, policy.table()))
        (loss, error), (edges_loss, edges_error) = losses
        if not loss <= TARGET + error:
            faults.append(f"{case.name}: a row loses {loss:.4g}")
        edges_fail |= edges_loss > TARGET + edges_error
        print(
            f"{case.name:24}{case.values:7}{loss / TARGET:8.3f}{1 + error / TARGET:9.3f}"
            f"{edges_loss / TARGET:13.3f}",
            flush=True,
        )
    if len(cases) == len(CASES) and not edges_fail:
        faults.append("no table for the edges alone was found to fail")
    return conclude(faults)


if __name__ == "__main__":
    sys.exit(main())
