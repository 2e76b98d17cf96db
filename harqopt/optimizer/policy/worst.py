"""The worst outage of a member over a stretch of SNRs, which may peak inside it."""

import math

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.model import NEGLIGIBLE
from harqopt.optimizer.policy.prover import LimitProver
from harqopt.optimizer.policy.sampled_prover import SampledProver
from harqopt.results.policy.table import STEPS_PER_DB
from harqopt.scenarios.fields import MOST_LINK_DB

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


def worst_outage(
    prover: LimitProver, low_db: FloatArray, high_db: FloatArray, member: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The worst outage from each `low_db` to its `high_db`, which may be inf, and where it lies."""
    if isinstance(prover, SampledProver):
        return prover.worst(low_db, high_db, member)
    worst = prover.lost(prover.outage(low_db, member, NEGLIGIBLE).probability).copy()
    where_db = low_db.copy()
    if prover.scenario.propagation.relay:  # without one, the outage falls with the SNR
        for at in np.flatnonzero(_may_exceed(prover, low_db, high_db, member, worst)):
            start = (worst[at], low_db[at])
            worst[at], where_db[at] = _search(prover, start, high_db[at], member[at : at + 1])
    return worst, where_db


def _search(
    prover: LimitProver, worst: tuple[float, float], end_db: float, member: IntArray
) -> tuple[float, float]:
    """Improve on `worst`, the outage and the SNR at the start of a stretch."""
    low_db = worst[1]
    while True:
        high_db = min(low_db + BLOCKS_AT_A_TIME * BLOCK_DB, end_db)
        edges = np.linspace(low_db, high_db, math.ceil((high_db - low_db) / BLOCK_DB) + 1)
        members = member.repeat(len(edges) - 1)
        suspects = np.flatnonzero(_may_exceed(prover, edges[:-1], edges[1:], members, worst[0]))
        if len(suspects):
            stretch = edges[suspects[0]], edges[suspects[-1] + 1]
            worst = max(worst, _highest_peak(prover, *stretch, member, _negligible(worst[0])))
        low_db = high_db
        if low_db >= min(end_db, 2 * MOST_LINK_DB) or not _may_exceed(
            prover, np.array([low_db]), np.array([end_db]), member, worst[0]
        ):
            return worst


def _highest_peak(
    prover: LimitProver, low_db: float, high_db: float, member: IntArray, negligible: float
) -> tuple[float, float]:
    def outage(snr_db: FloatArray) -> FloatArray:
        found = prover.outage(snr_db.ravel(), member.repeat(snr_db.size), negligible)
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
    member: IntArray,
    seen: FloatArray | float,
) -> BoolArray:
    """Where the bound leaves room for more than `seen`, which is resolved only if need be."""
    seen, room = np.broadcast_to(seen, len(member)), np.ones(len(member), dtype=bool)
    for deep in (False, True):
        if room.any():
            negligible = _negligible(seen[room].min()) if deep else prover.negligible
            start, most = prover.bound(low_db[room], high_db[room], member[room], negligible)
            highest = prover.lost(most.probability) - (prover.lost(start.error) if deep else 0)
            room[room] = highest > np.maximum(seen[room] * (1 + SLACK), NEGLIGIBLE)
    return room


def _negligible(seen: float) -> float:
    return max(seen * IRRELEVANT, NEGLIGIBLE)
