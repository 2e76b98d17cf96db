"""Why a table has the rate that it has at one SNR."""

import math
from dataclasses import dataclass, replace

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.errors import InputError
from harqopt.optimizer.policy.cover import Cover
from harqopt.optimizer.policy.snr_grid import DECIMALS
from harqopt.results.policy import Policy, PolicyTable
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MAX_LINK_DB, MIN_LINK_DB

# Sampled LTATs that differ by less than this share may come out in either order.
TIE = 0.02


@dataclass(frozen=True, eq=False)
class Explanation:
    """For each member of the rate set: the worst scenario's values, and the mean LTAT."""

    outage: FloatArray
    first_outage: FloatArray
    mean_rounds: FloatArray
    ltat: FloatArray
    reasons: list[str]
    summary: str


def explain(policy: Policy, table: PolicyTable, snr_db: float) -> Explanation:
    """Every member's outage and LTAT at `snr_db` on the policy's axis, and why it won or lost."""
    if not MIN_LINK_DB <= snr_db <= MAX_LINK_DB:
        raise InputError(
            f"{snr_db:g} dB is outside the model's {MIN_LINK_DB:g} to {MAX_LINK_DB:g} dB, so "
            "there is nothing to explain. Leave out --explain."
        )
    rates, start_db = policy.rate_set, math.floor(snr_db * STEPS_PER_DB) / STEPS_PER_DB
    cover = Cover(table.scenarios, rates)
    (last, first, rounds), ltat = _at(cover, snr_db)
    won = rates.index == table.lookup(np.array([snr_db]))[0]
    low_db, high_db = start_db - policy.margin_db, start_db + 1 / STEPS_PER_DB + policy.margin_db
    window = f"{round(low_db, DECIMALS):g} to {round(high_db, DECIMALS):g} dB"
    at_start = _at(cover, start_db)[1]
    broken = _broken_limits(cover, snr_db)
    fitting = np.all([prover.eligibility.fitting for prover in cover.provers()], axis=0)
    unsafe = ~_holds(cover, low_db, high_db)
    outside = _outside(table, snr_db)

    def reason(candidate: int) -> str:
        if not fitting[candidate]:
            unfit = "does not fit the carrier"
            return f"chosen, yet {unfit}" if won[candidate] else unfit
        if won[candidate]:
            return f"chosen, yet breaks {broken[candidate]}" if broken[candidate] else "chosen"
        if broken[candidate]:
            return f"breaks {broken[candidate]}"
        if won.any() and ltat[candidate] <= ltat[won][0]:
            return "less LTAT" if ltat[candidate] < ltat[won][0] else "no more LTAT"
        if unsafe[candidate]:
            return f"more LTAT, but not safe from {window}"
        if won.any() and at_start[candidate] <= at_start[won][0]:
            return f"more LTAT, but not yet at {start_db:g} dB"
        if table.sampled and won.any() and at_start[candidate] <= at_start[won][0] * (1 + TIE):
            return "no more LTAT, within the sampling error"
        if outside:
            return f"more LTAT, but {outside}"
        if policy.monotone:
            return "more LTAT, but the indices must ascend"
        return "more LTAT; was the file edited?"

    reasons = [reason(candidate) for candidate in range(len(rates))]
    if not won.any():
        why = outside or f"no rate is safe from {window}"
        why = (
            "the indices must ascend" if policy.monotone and not (outside or unsafe.all()) else why
        )
        summary = f"At {snr_db:g} dB there is no rate: {why}."
    elif unsafe[won][0]:
        summary = f"Index {rates.index[won][0]} is not safe from {window}. Was the file edited?"
    else:
        summary = f"Index {rates.index[won][0]} meets the limits from {window}"
        if (~unsafe & (at_start > at_start[won][0] * (1 + TIE * table.sampled))).any():
            summary += ". The table says why those with more LTAT were passed over."
        else:
            summary += f", and of the rates that do, it has the most LTAT at {start_db:g} dB."
    if policy.on_reports:
        summary += " These SNRs are reports of the instantaneous SNR, and not its mean."
    return Explanation(last, first, rounds, ltat, reasons, summary)


def _at(cover: Cover, snr_db: float) -> tuple[FloatArray, FloatArray]:
    """By member: the worst P(M), P(1) and mean rounds, whatever the scenario; and the mean LTAT."""
    candidates = np.arange(len(cover.rate_set))
    snrs_db = np.full(len(candidates), snr_db)
    worst, ltat = np.zeros((3, len(candidates))), np.zeros(len(candidates))
    for prover in cover.provers():
        sides = (prover, *prover.other_sides)
        probabilities = [side.recorded(snrs_db, candidates).probability for side in sides]
        ltat += prover.ltat(candidates, probabilities[0]) / len(cover)
        for probability in probabilities:
            rounds = prover.scenario.harq.mean_rounds(probability)
            worst = np.maximum(worst, [prover.lost(probability), probability[:, 0], rounds])
    return worst, ltat


def _broken_limits(cover: Cover, snr_db: float) -> list[str]:
    """For each member, the names of the limits that it breaks at `snr_db` in any scenario."""
    candidates = np.arange(len(cover.rate_set))
    broken: list[dict[str, None]] = [{} for _ in candidates]
    for prover in cover.provers():
        sides = (prover, *prover.other_sides)
        outages = [side.outage(np.full(len(candidates), snr_db), candidates) for side in sides]
        for name, limit in prover.scenario.limits.items():
            alone = replace(prover, scenario=replace(prover.scenario, limits={name: limit}))
            met = np.all([alone.met(candidates, outage) for outage in outages], axis=0)
            for candidate in np.flatnonzero(~met):
                broken[candidate][name] = None
    return [", ".join(names) for names in broken]


def _holds(cover: Cover, low_db: float, high_db: float) -> BoolArray:
    """Whether each member meets the limits of every scenario over the whole stretch."""
    count = len(cover.rate_set)
    edges = np.linspace(low_db, high_db, round((high_db - low_db) * STEPS_PER_DB) + 1)
    pieces, candidates = np.indices((len(edges) - 1, count)).reshape(2, -1)
    holds = np.ones(count, dtype=bool)
    for prover in cover.provers():
        holds[candidates[~prover.prove(edges[pieces], edges[pieces + 1], candidates)]] = False
    return holds


def _outside(table: PolicyTable, snr_db: float) -> str:
    if snr_db < table.intervals[0].min_snr_db:
        return f"the table starts at {table.intervals[0].min_snr_db:g} dB"
    if snr_db > table.span_db[1] and snr_db >= table.intervals[-1].min_snr_db:
        return f"the span ends at {table.span_db[1]:g} dB"
    return ""
