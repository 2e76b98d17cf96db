"""One scenario's audit: harqopt's outages and best rate beside the reference's."""

import time
import traceback
from dataclasses import astuple, dataclass, field
from enum import StrEnum

import numpy as np

from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.analytics.exact import exact_outage
from harqopt.analytics.metrics import Outage
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.free_rate import best_rate
from tools.accuracy.reference.protocol import Reference, System, throughput
from tools.accuracy.scenarios import Scenario
from tools.accuracy.truth import Truth

PROMISED_FROM, TAIL_FROM = 1e-12, 1e-60
# The reference's own relative error from PROMISED_FROM up; nothing smaller is held against harqopt.
REFERENCE_ERROR = 1e-7
# The outages after the last round at which a scenario is probed, and so many rates at random.
LEVELS = (3e-60, 1e-40, 1e-25, 1e-16, 1.5e-12, 1e-10, 1e-8, 1e-5, 1e-3, 0.05, 0.5, 0.99)
RANDOM_PROBES = 4


class Measure(StrEnum):
    OUTAGE = "relative error of an outage from 1e-12 up"
    TAIL = "relative error of an outage from 1e-60 to 1e-12"
    LOSS = "share of the best LTAT lost"
    EXCESS = "excess of a chosen rate over a limit"
    GAIN = "LTAT above the reference's best"


ALLOWED = {
    Measure.OUTAGE: 1e-5,
    Measure.TAIL: 1e-2,
    Measure.LOSS: 1e-4,
    Measure.EXCESS: REFERENCE_ERROR,
    Measure.GAIN: 1e-5,  # more would mean that the reference's scan has missed a peak
}


@dataclass
class Findings:
    """The worst of each measure, the counts, and a line for everything that went wrong."""

    scenario: Scenario
    worst: dict[Measure, float] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    inaccurate_probes: list[float] = field(default_factory=list)
    inaccurate_optimum: bool = False
    probes: int = 0
    estimates: int = 0
    underestimates: int = 0
    seconds: float = 0.0  # of CPU time, without building the reference

    def note(self, measure: Measure, value: float, where: str) -> None:
        self.worst[measure] = max(self.worst.get(measure, 0.0), value)
        if not value <= ALLOWED[measure]:
            self.faults.append(f"{measure}: {value:.2e} {where}")


def audit(scenario: Scenario, truth: Truth) -> Findings:
    findings = Findings(scenario)
    channel = channel_of(scenario.system)
    start = time.process_time()
    for check in (_check_probes, _check_optimum):
        try:
            check(findings, channel, truth)
        except Exception:
            findings.faults.append(traceback.format_exc(limit=-2))
    findings.seconds = time.process_time() - start
    return findings


def channel_of(system: System) -> Channel:
    links = [
        Link.from_db(0, hop.m, hop.rho, system.rounds, power_db=hop.snr_db) for hop in system.hops
    ]
    return Channel(*links, combining=Combining.CHASE if system.chase else Combining.IR)


def probe_rates(curves: Reference, rng: np.random.Generator) -> np.ndarray:
    """Rates from the deep tail to certain failure, and some between."""
    highest = curves.highest_rate()
    grid = highest * np.r_[np.geomspace(1e-60, 1e-3, 200), np.geomspace(1e-3, 1, 400)[1:]]
    reached = np.maximum.accumulate(curves.outage(grid)[:, -1])
    rates = np.exp(np.interp(np.log(LEVELS), np.log(reached + 1e-300), np.log(grid)))
    between = np.exp(rng.uniform(np.log(rates[4]), np.log(highest), RANDOM_PROBES))
    return np.unique([float(f"{rate:.6g}") for rate in (*rates, *between)])


def _check_probes(findings: Findings, channel: Channel, truth: Truth) -> None:
    rates = probe_rates(truth.curves, np.random.default_rng(findings.scenario.number))
    outage = exact_outage(channel, rates[None])
    findings.probes = len(rates)
    findings.inaccurate_probes = rates[~outage.accurate[0]].tolist()
    _compare(findings, rates, outage, truth.curves.outage(rates), TAIL_FROM)


def _check_optimum(findings: Findings, channel: Channel, truth: Truth) -> None:
    bounds = findings.scenario.bounds
    choice = best_rate(channel, Limits(*np.array(astuple(bounds))[:, None]))
    where = f"at rate {choice.rate[0]}; the best is {truth.best_rate:.7g}"
    findings.inaccurate_optimum = not choice.certain[0]
    ltat = 0.0
    if not np.isnan(choice.rate[0]):
        expected = truth.curves.outage(choice.rate)
        ltat = throughput(choice.rate, expected)[0]
        findings.note(Measure.EXCESS, bounds.load(choice.rate, expected)[0] - 1, where)
        _compare(findings, choice.rate, choice.outage, expected, PROMISED_FROM)
    findings.note(Measure.GAIN, ltat / truth.best_ltat - 1, where)
    if choice.certain[0]:
        findings.note(Measure.LOSS, 1 - ltat / truth.best_ltat, where)


def _compare(
    findings: Findings, rates: np.ndarray, outage: Outage, expected: np.ndarray, least: float
) -> None:
    """Hold every round of every `ok` row to the promise, for outages from `least` up."""
    got = outage.probability.reshape(expected.shape)
    estimate = outage.error.reshape(expected.shape)
    ok = outage.accurate.reshape(-1, 1)
    error = np.abs(got - expected)
    is_probability = (got >= 0) & (got <= 1)
    # A true outage below `least` need not be accurate, but it must not come out much larger.
    is_not_noise = (expected >= least) | (got < 2 * least) | ~ok
    if not np.all(is_probability & is_not_noise):
        findings.faults.append(f"not a probability, or noise below {least}: {got} at {rates}")
    promised = ok & (expected >= PROMISED_FROM)
    tail = ok & ~promised & (expected >= least)
    for measure, covered in ((Measure.OUTAGE, promised), (Measure.TAIL, tail)):
        relative = np.where(covered, error / np.maximum(expected, least), 0)
        at = np.unravel_index(relative.argmax(), relative.shape)
        where = (
            f"at rate {rates[at[0]]}, round {at[1] + 1}: "
            f"{got[at]:.8e} ± {estimate[at]:.1e}, not {expected[at]:.8e}"
        )
        findings.note(measure, relative[at], where)
    findings.estimates += int(promised.sum())
    underestimated = promised & (error > estimate + REFERENCE_ERROR * expected)
    findings.underestimates += int(underestimated.sum())
