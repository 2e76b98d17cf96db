"""The worst outage of a member over a stretch of SNRs, which may peak inside it.

It is at the start of the stretch in these cases alone, and is searched for in all others.

- On the mean, every round's outage falls with the SNR unless a relay can take over: see `prover`.
  The first round's always does, since the relay has no part in it.
- On reports without a line of sight, the first round's power is noncentral chi-square. Its
  noncentrality is proportional to the report, and such a law only moves up with it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import NEGLIGIBLE
from harqopt.optimizer.policy.bounds.prover import PIECES, LimitProver
from harqopt.optimizer.policy.bounds.sampled_prover import SampledLimitCheck
from harqopt.optimizer.policy.bounds.sampled_worst import sampled_peak
from harqopt.optimizer.policy.bounds.steady_prover import SteadyProver
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MAX_LINK_DB

# A bound this close above the worst outage seen, relatively, ends the search.
SLACK = 1e-4
# A stretch is searched in blocks of this width, skipping those that their bound rules out.
BLOCK_DB = 1.0
# An endless stretch is searched so many blocks at a time, until its bound rules out the rest.
BLOCKS_AT_A_TIME = 8
# Each peak is scanned again, twice, in so many steps across its neighbours: to 0.0016 dB.
ZOOM_STEPS, ZOOMS = 16, 2
# A lower peak than this share of the highest cannot overtake it between two points of the scan.
RIVAL = 0.8
# Outages this far below the worst seen need not be resolved.
IRRELEVANT = 1e-4
# Without fading a stretch is cut up to so many times, from 140 dB to 0.0001 dB, until its bound is
# this close above the worst outage seen. The pieces about a peak grow in number as that shrinks.
STEADY_CUTS, STEADY_SLACK = 10, 0.02


@dataclass(frozen=True, eq=False)
class Worst:
    """For each of some stretches, the worst values within it and the modem's allowance.

    Attributes:
        outage: the share of packets lost, which is reached at `snr_db`.
        first_outage: that of the first round, wherever it is reached.
        accurate: whether both keep the model's promise.
    """

    outage: FloatArray
    snr_db: FloatArray
    first_outage: FloatArray
    accurate: BoolArray


def worst_of(
    provers: Iterable[LimitProver], low_db: FloatArray, high_db: FloatArray, candidate: IntArray
) -> Worst:
    """The worst in any scenario from each `low_db` to its `high_db`, which may be inf."""
    outage, first_outage = np.zeros((2, len(candidate)))
    snr_db, accurate = low_db, np.ones(len(candidate), dtype=bool)
    for prover in provers:
        own = _worst(prover, low_db, high_db, candidate)
        snr_db = np.where(own.outage > outage, own.snr_db, snr_db)
        outage = np.maximum(outage, own.outage)
        first_outage = np.maximum(first_outage, own.first_outage)
        accurate &= own.accurate
    return Worst(outage, snr_db, first_outage, accurate)


def _worst(
    prover: LimitProver, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
) -> Worst:
    model, promise = prover.scenario.propagation, prover.curves.model.promise
    start = prover.recorded(low_db, candidate)
    most_lost, most_first, where_db = start, start, low_db
    if isinstance(prover, SteadyProver):
        where_db = _steady_peak(prover, low_db, high_db, candidate)
        most_lost = prover.outage(where_db, candidate, NEGLIGIBLE)
    elif isinstance(prover, SampledLimitCheck):
        if model.rounds > 1 and (model.relayed or model.on_reports):
            weights = prover.scenario.harq.loss_weights(model.rounds)
            most_lost, where_db = sampled_peak(prover, weights, start, low_db, high_db, candidate)
        if model.on_reports and model.law_parameters:
            weights = np.eye(model.rounds)[0]
            most_first, first_db = sampled_peak(prover, weights, start, low_db, high_db, candidate)
            if model.rounds == 1:
                most_lost, where_db = most_first, first_db
    elif model.relayed:
        where_db = _exact_peak(prover, start, low_db, prover.end_db(high_db, candidate), candidate)
        most_lost = prover.recorded(where_db, candidate)
    if prover.two_sided and not model.on_reports:
        # The outages are those of links that are weaker by the allowance than their SNR says.
        where_db = np.clip(where_db - prover.curves.allowances_db[candidate], low_db, high_db)

    values = np.column_stack([prover.lost(most_lost.probability), most_first.probability[:, 0]])
    errors = np.column_stack([prover.lost(most_lost.error), most_first.error[:, 0]])
    accurate = promise.kept(Outage(values, errors, values, values))
    return Worst(values[:, 0], where_db, values[:, 1], accurate)


def _steady_peak(
    prover: SteadyProver, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
) -> FloatArray:
    """Where the outage is worst without fading: cut each piece whose bound leaves room for more."""
    worst, where_db, owner = np.zeros(len(candidate)), low_db.copy(), np.arange(len(candidate))
    high_db = np.where(np.isinf(high_db), np.maximum(low_db, MAX_LINK_DB), high_db)
    high_db, unresolved = prover.end_db(high_db, candidate), prover.curves.model.promise.absolute
    for _ in range(STEADY_CUTS + 1):
        start, most = prover.bound(low_db, high_db, candidate[owner], NEGLIGIBLE)
        for piece, lost in enumerate(prover.lost(start.probability)):
            if lost > worst[owner[piece]]:
                worst[owner[piece]], where_db[owner[piece]] = lost, low_db[piece]
        room = prover.lost(most.probability) > worst[owner] * (1 + STEADY_SLACK) + unresolved
        if not room.any():
            break
        edges = np.linspace(low_db[room], high_db[room], PIECES + 1, axis=1)
        low_db, high_db = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        owner = owner[room].repeat(PIECES)
    return where_db


def _exact_peak(
    prover: LimitProver, start: Outage, low_db: FloatArray, high_db: FloatArray, candidate: IntArray
) -> FloatArray:
    """Where the exact model's outage is worst, given that at the `start` of each stretch."""
    lost, where_db = prover.lost(start.probability), low_db.copy()
    for at in np.flatnonzero(_may_exceed(prover, low_db, high_db, candidate, lost)):
        _, where_db[at] = _search(
            prover, (lost[at], low_db[at]), high_db[at], candidate[at : at + 1]
        )
    return where_db


def _search(
    prover: LimitProver, worst: tuple[float, float], end_db: float, candidate: IntArray
) -> tuple[float, float]:
    """Improve on `worst`, the outage and the SNR at the start of a stretch."""
    low_db = worst[1]
    while True:
        high_db = min(low_db + BLOCKS_AT_A_TIME * BLOCK_DB, end_db)
        edges = np.linspace(low_db, high_db, math.ceil((high_db - low_db) / BLOCK_DB) + 1)
        candidates = candidate.repeat(len(edges) - 1)
        suspects = np.flatnonzero(_may_exceed(prover, edges[:-1], edges[1:], candidates, worst[0]))
        if len(suspects):
            stretch = edges[suspects[0]], edges[suspects[-1] + 1]
            worst = max(worst, _highest_peak(prover, *stretch, candidate, _negligible(worst[0])))
        low_db = high_db
        if low_db >= min(end_db, 2 * MAX_LINK_DB) or not _may_exceed(
            prover, np.array([low_db]), np.array([end_db]), candidate, worst[0]
        ):
            return worst


def _highest_peak(
    prover: LimitProver, low_db: float, high_db: float, candidate: IntArray, negligible: float
) -> tuple[float, float]:
    def outage(snr_db: FloatArray) -> FloatArray:
        found = prover.outage(snr_db.ravel(), candidate.repeat(snr_db.size), negligible)
        return prover.lost(found.probability).reshape(snr_db.shape)

    steps = math.ceil((high_db - low_db) * STEPS_PER_DB)
    snr_db, reach_db = np.linspace(low_db, high_db, steps + 1, retstep=True)
    height = outage(snr_db)
    beside = np.pad(height, 1, constant_values=-1)
    peaks = (height > beside[:-2]) & (height >= beside[2:]) & (height >= RIVAL * height.max())
    snr_db = snr_db[peaks]
    for _ in range(ZOOMS):
        around = snr_db[:, None] + np.linspace(-reach_db, reach_db, ZOOM_STEPS + 1)
        around = around.clip(low_db, high_db)
        heights = outage(around)
        snr_db, height = around[np.arange(len(around)), heights.argmax(axis=1)], heights.max(axis=1)
        reach_db *= 2 / ZOOM_STEPS
    return float(height.max()), float(snr_db[height.argmax()])


def _may_exceed(
    prover: LimitProver,
    low_db: FloatArray,
    high_db: FloatArray,
    candidate: IntArray,
    seen: FloatArray | float,
) -> BoolArray:
    """Where the bound leaves room for more than `seen`, which is resolved only if need be."""
    seen, room = np.broadcast_to(seen, len(candidate)), np.ones(len(candidate), dtype=bool)
    for deep in (False, True):
        if room.any():
            negligible = _negligible(seen[room].min()) if deep else prover.negligible
            start, most = prover.bound(low_db[room], high_db[room], candidate[room], negligible)
            highest = prover.lost(most.probability) - (prover.lost(start.error) if deep else 0)
            room[room] = highest > np.maximum(seen[room] * (1 + SLACK), NEGLIGIBLE)
    return room


def _negligible(seen: float) -> float:
    return max(seen * IRRELEVANT, NEGLIGIBLE)
