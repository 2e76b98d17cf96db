"""Check tables on average against simulated traces; exit with 1 unless their promises hold.

Each table must keep its limits on a trace, and carry within 2% of the best table that is found with
hindsight on that very trace. Packets are decoded here by their mutual information, and that best
table comes from one linear programme. So no sampler, law of the reports or search is shared.

Under `nr` that modem decodes them, on a link that is weaker by its allowance. A last column
compares the two tables on the link as it is modelled, which shows what the allowance costs.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

import harqopt
from harqopt.analytics.receivers.mmse import mmse_sinr
from harqopt.analytics.traces.jakes_trace import jakes_trace
from harqopt.optimizer.channels import channel_of
from harqopt.optimizer.packet_link import link_of
from harqopt.results.policy import Policy, PolicyScenario
from harqopt.scenarios import RateSet
from harqopt.scenarios.link.options import ModemKind
from tools.accuracy.harness import conclude, mapped

# A report is two round trips old.
TIMING = {"rtt_ms": 4, "report_age_ms": 8}
AGE = 2
SPAN_DB = (-10, 30)
EDGES_DB = np.arange(10 * SPAN_DB[0] + 1, 10 * SPAN_DB[1] + 1) / 10
# A trace has this many independent parts, whose spread gives the standard errors.
PARTS = 16
STANDARD_ERRORS = 3.5
MIN_SHARE_OF_BEST = 0.98
# The recorded throughput must be within this share of the trace's.
MAX_LTAT_ERROR = 0.015
# The best table may change its MCS once in so many steps of 0.1 dB. At every step, it would gain
# more from knowing just where the trace's few losses lie.
STEPS_PER_BIN = 3
# A wideband channel is drawn for this many packets at a time.
BLOCK = 2000


@dataclass(frozen=True)
class Case:
    name: str
    fields: dict = field(default_factory=dict)
    packets: int = 8_000_000


BASE = {"snr_db": 12, "outage_target": 1e-3, "rate_set": "nr-mcs-256qam"}
TDL = {"fading": "tdl-a", "delay_spread_ns": 100, "prbs": 4, "scs_khz": 30, "outage_target": 0.01}
CASES = [
    Case("Rayleigh, slow", {"doppler_hz": 10}),
    Case("Rayleigh, fast", {"doppler_hz": 100}),
    Case("m = 4, slow", {"doppler_hz": 10, "m": 4}),
    Case("m = 4, fast", {"doppler_hz": 100, "m": 4}),
    Case("a cover", {"doppler_hz": [10, 100], "snr_db": [12, 16], "cover": "doppler_hz,snr_db"}),
    Case("noisy reports", {"doppler_hz": 10, "report_noise_db": 2}),
    Case("monotone, a margin", {"doppler_hz": 10, "snr_db": 15, "monotone": True, "margin_db": 1}),
    Case(
        "all limits, lost NACKs",
        {"doppler_hz": 30, "nack_error": 1e-3, "first_outage_target": 0.3, "max_mean_rounds": 1.4},
    ),
    Case(
        "TDL-A, two antennas",
        {"doppler_hz": 15, "rx_antennas": 2, "snr_db": 8, "rounds": 2, **TDL},
        320_000,
    ),
    Case("nr, m = 2", {"doppler_hz": 15, "m": 2, "modem": "nr"}, 1_600_000),
]


def flat_packets(scenario: PolicyScenario, count: int, rng: np.random.Generator) -> tuple:
    """The report of each packet of a trace, and the SNRs (rounds, packets) of its rounds."""
    given, rounds = scenario.given, scenario.propagation.rounds
    doppler = given["doppler_hz"] * TIMING["rtt_ms"] / 1000
    gains = jakes_trace(count + AGE + rounds, doppler, given.get("m", 1), rng)
    snr = 10 ** (given["snr_db"] / 10) * gains
    return snr[:count], np.array([snr[AGE + k :][:count] for k in range(rounds)])


def wideband_packets(scenario: PolicyScenario, count: int, rng: np.random.Generator) -> tuple:
    """The same for independent packets on one layer. A round's SNR carries its information."""
    law = channel_of(scenario.propagation.setup()).sd.tdl(0)
    snr = np.array(10 ** (scenario.given["snr_db"] / 10))
    reports, information = [], []
    for _ in range(count // BLOCK):
        sinr = mmse_sinr(law.response(law.draw_taps(1, BLOCK, rng)), snr)
        reports.append(sinr[0].mean(axis=(0, 1)))
        information.append(np.log2(1 + sinr[1:]).mean(axis=(1, 2)))
    return np.concatenate(reports), 2 ** np.hstack(information) - 1


def undecoded_by_step(
    scenario: PolicyScenario, rate_set: RateSet, snr: np.ndarray, step: np.ndarray, allowance: bool
) -> np.ndarray:
    """The packets that each round leaves undecoded, (rounds, steps, MCSs)."""
    steps, columns = len(EDGES_DB) + 1, len(rate_set) + 1
    if scenario.propagation.modem is ModemKind.IDEAL:
        carried = np.searchsorted(rate_set.rate, np.log2(1 + snr).cumsum(axis=0), side="right")
        counts = [np.bincount(step * columns + one, minlength=steps * columns) for one in carried]
        return np.reshape(counts, (-1, steps, columns)).cumsum(axis=2)[:, :, :-1]
    link, counts = link_of([scenario], rate_set), []
    for candidate, transport_format in enumerate(link.formats):
        weaker_db = link.modem.allowance_db(transport_format, len(snr)) if allowance else 0
        undecoded = link.undecoded(candidate, snr * 10 ** (-weaker_db / 10))
        counts.append([np.bincount(step, one, steps) for one in undecoded])
    return np.moveaxis(counts, 0, -1)


def tallies(
    scenario: PolicyScenario,
    rate_set: RateSet,
    biases_db: list,
    count: int,
    rng: np.random.Generator,
    allowance: bool,
) -> np.ndarray:
    """What each MCS would add in each step of the report: (biases, steps, MCSs, 5).

    The five are the bits, rounds, losses, first failures and retransmissions, for each packet.
    """
    draw = wideband_packets if scenario.propagation.band else flat_packets
    report, snr = draw(scenario, count, rng)
    noise_db = scenario.given.get("report_noise_db", 0) * rng.standard_normal(len(report))
    rates, heard = rate_set.rate, (1 - scenario.nack_error) ** np.arange(len(snr))
    result = []
    for bias_db in biases_db:
        step = np.searchsorted(EDGES_DB, 10 * np.log10(report) + noise_db + bias_db, side="right")
        packets = np.bincount(step, minlength=len(EDGES_DB) + 1)[:, None] / len(report)
        undecoded = undecoded_by_step(scenario, rate_set, snr, step, allowance) / len(report)
        repeats = np.tensordot(heard[1:], undecoded[:-1], 1)
        lost = heard[-1] * undecoded[-1]
        lost = lost + scenario.nack_error * np.tensordot(heard[:-1], undecoded[:-1], 1)
        result.append([rates * (packets - lost), packets + repeats, lost, undecoded[0], repeats])
    return np.moveaxis(result, 1, -1)


def limits_of(scenario: PolicyScenario) -> np.ndarray:
    """The limits on the last three tallies."""
    limits = scenario.limits
    repeats = limits.get("max_mean_rounds", np.inf) - 1
    return np.array([limits["outage_target"], limits.get("first_outage_target", np.inf), repeats])


def best_with_hindsight(tally: np.ndarray, limits: np.ndarray) -> float:
    """The most throughput of any table, even one that mixes MCSs in a bin.

    `tally` is (scenarios, biases, steps, MCSs, 5), and its first bias is 0.
    """
    tally = np.add.reduceat(tally, np.arange(0, tally.shape[2], STEPS_PER_BIN), axis=2)
    scenarios, _, bins, rates, _ = tally.shape
    use = np.moveaxis(tally[..., 2:] / limits[:, None, None, None], -1, 2).reshape(-1, bins * rates)
    bits, rounds = (tally[:, 0, :, :, at].reshape(scenarios, -1) for at in (0, 1))
    one_each = sparse.kron(sparse.eye(bins), np.ones((1, rates)))
    ltat, mean_rounds, best = np.zeros(scenarios), np.ones(scenarios), 0.0
    for _ in range(5):
        value = ((bits - ltat[:, None] * rounds) / mean_rounds[:, None]).sum(axis=0)
        solved = linprog(-value, use, np.ones(len(use)), one_each, np.ones(bins))
        mean_rounds = rounds @ solved.x
        ltat = bits @ solved.x / mean_rounds
        best = max(best, ltat.mean())
    return best


def outcome(case: Case, seed: int) -> dict:
    """Build the case's table, and play it on a trace of each of its scenarios."""
    fields = BASE | TIMING | case.fields
    policy = harqopt.build_policy(report_snr_db=list(SPAN_DB), promise="average", jobs=1, **fields)
    found = {"case": case.name} | played_on_traces(policy, case.packets, seed, allowance=True)
    if policy.modem is not ModemKind.IDEAL:
        as_modelled = played_on_traces(policy, case.packets, seed, allowance=False)
        found["share of best, no allowance"] = as_modelled["share of best"]
    return found


def played_on_traces(policy: Policy, packets: int, seed: int, *, allowance: bool) -> dict:
    """How the policy's table does, on links that are weaker by the modem's `allowance` or not."""
    table, rate_set, rng = policy.table(), policy.rate_set, np.random.default_rng(seed)
    biases_db = list(dict.fromkeys([0, policy.margin_db, -policy.margin_db]))
    parts = np.array(
        [
            [
                tallies(one, rate_set, biases_db, packets // PARTS, rng, allowance)
                for one in table.scenarios
            ]
            for _ in range(PARTS)
        ]
    )
    chosen = rate_set.candidate_of(table.lookup(np.r_[-np.inf, EDGES_DB + 0.05])[0])
    played = parts[:, :, :, np.arange(len(chosen)), chosen].sum(axis=3)
    limits = np.array([limits_of(scenario) for scenario in table.scenarios])
    use = played[..., 2:] / limits[:, None]
    least_use = use.mean(axis=0) - STANDARD_ERRORS * use.std(axis=0, ddof=1) / np.sqrt(PARTS)
    bits, rounds = played[:, :, 0, :2].mean(axis=0).T
    ltat = (bits / rounds).mean()
    return {
        "rows": len(table.intervals),
        "ltat": ltat,
        "share of best": ltat / best_with_hindsight(parts.mean(axis=0), limits),
        "recorded ltat": table.averages.ltat / ltat,
        "loss / target": use.mean(axis=0)[..., 0].max(),
        "least use of a limit": least_use.max(),
        "unmet": bool(table.averages.unmet),
    }


def faults(outcomes: pd.DataFrame) -> Iterator[str]:
    for row in outcomes.to_dict("records"):
        if row["unmet"] or row["least use of a limit"] > 1:
            yield f"{row['case']}: a limit is broken"
        if row["share of best"] < MIN_SHARE_OF_BEST:
            yield f"{row['case']}: the table carries {row['share of best']:.1%} of the best"
        if abs(row["recorded ltat"] - 1) > MAX_LTAT_ERROR:
            yield f"{row['case']}: the recorded LTAT is {row['recorded ltat']:.1%} of the trace's"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.accuracy.average", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one per core)")
    options = parser.parse_args(arguments)
    calls = [(case, options.seed) for case in CASES]
    outcomes = pd.DataFrame(mapped(outcome, calls, options.jobs, "Tables on average"))
    print(outcomes.to_string(index=False, float_format="{:.3f}".format))
    return conclude(faults(outcomes))


if __name__ == "__main__":
    sys.exit(main())
