"""The loops of a replay that go packet by packet. Importing this module loads Numba."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import compiled

# Whole numbers of any width: a long trace keeps them narrow.
Integers: TypeAlias = NDArray[np.integer[Any]]
# The totals of some packets. Those without a rate count only as starts, and as one round each.
# BITS over ROUNDS is the LTAT, and MEGABITS over ROUNDS is the throughput in Mbit/s.
STARTS, SENT, LOST, FIRST_FAILED, ROUNDS, BITS, MEGABITS = range(7)
TOTALS = 7
# An SNR this little below a step is on it: 10 × 8.2 may fall short of 82.
_ON_STEP = 1e-9


@compiled
def place_packets(
    time_s: FloatArray,
    power: FloatArray,
    bounds: IntArray,
    rtt_s: float,
    age_s: float,
    slack_s: float,
    start: IntArray,
    report: IntArray,
    snr: FloatArray,
) -> tuple[int, int, float, float]:
    """Fill in each packet's first sample, that of its report, and the SNR of each round.

    Returns the number of packets; that of the later rounds which share a sample with the one
    before; the summed time between rounds and their samples; and the summed age of the reports.
    """
    rounds, count, shared, missed_s, aged_s = len(snr), 0, 0, 0.0, 0.0
    nearest = np.zeros(rounds, np.int64)
    for stretch in range(len(bounds) - 1):
        first, last = bounds[stretch], bounds[stretch + 1] - 1
        known = first - 1
        nearest[:] = first
        for sample in range(first, last + 1):
            now = time_s[sample]
            if now + (rounds - 1) * rtt_s > time_s[last] + slack_s:
                break
            while known < sample and time_s[known + 1] <= now - age_s + slack_s:
                known += 1
            if known < first:
                continue
            start[count], report[count], snr[0, count] = sample, known, power[sample]
            aged_s += now - time_s[known]
            before = sample
            for k in range(1, rounds):
                due, at = now + k * rtt_s, nearest[k]
                while at < last and time_s[at + 1] - due < due - time_s[at] + slack_s:
                    at += 1
                snr[k, count] = power[at]
                shared += at == before
                missed_s += abs(time_s[at] - due)
                nearest[k] = before = at
            count += 1
    return count, shared, missed_s, aged_s


@compiled
def trailing_power(
    time_s: FloatArray, power: FloatArray, bounds: IntArray, reach_s: float, mean: FloatArray
) -> None:
    """Fill in the `mean` power of the samples up to `reach_s` old, as `trailing_mean_db` has it.

    Nothing is subtracted, lest a strong sample drown later ones. A window is parted at `split`:
    `power` is overwritten with the sums from each sample up to there, and the rest is `newer`.
    """
    for stretch in range(len(bounds) - 1):
        oldest = split = bounds[stretch]
        origin_s, newer = time_s[oldest], 0.0
        for sample in range(bounds[stretch], bounds[stretch + 1]):
            newer += power[sample]
            while time_s[oldest] - origin_s < time_s[sample] - origin_s - reach_s:
                oldest += 1
            if oldest >= split:
                for earlier in range(sample - 1, oldest - 1, -1):
                    power[earlier] += power[earlier + 1]
                split, newer = sample + 1, 0.0
            mean[sample] = (power[oldest] + newer) / (sample + 1 - oldest)


@compiled
def steps_above(snr_db: FloatArray, lowest: int, highest: int, per_db: int) -> Integers:
    """Each SNR in whole steps, from 0 at `lowest` and no higher than `highest`."""
    steps = np.empty(len(snr_db), np.int32)
    for sample, value in enumerate(snr_db):
        steps[sample] = min(max(value * per_db + (_ON_STEP - lowest), 0), highest - lowest)
    return steps


@compiled
def sort_packets(
    key: Integers,
    kinds: int,
    first: int,
    snr: FloatArray,
    luck: FloatArray,
    misheard: Integers,
    new_snr: FloatArray,
    new_luck: FloatArray,
    new_misheard: Integers,
) -> IntArray:
    """Fill in the packets from `first` on in the order of their `key`; give each key's start.

    A kernel that returned several arrays would turn a Ctrl-C into a SystemError.
    """
    edges = np.zeros(kinds + 1, np.int64)
    for kind in key:
        edges[kind + 1] += 1
    edges = np.cumsum(edges)
    free, order = edges.copy(), np.empty(len(key), np.uintp)
    for packet, kind in enumerate(key):
        order[free[kind]] = first + packet
        free[kind] += 1
    for k in range(len(snr)):
        for to, source in enumerate(order):
            new_snr[k, to] = snr[k, source]
    for to, source in enumerate(order):
        new_luck[to], new_misheard[to] = luck[source], misheard[source]
    return edges


@compiled
def add_outcomes(
    undecoded: FloatArray,
    luck: FloatArray,
    misheard: Integers,
    edges: IntArray,
    totals: FloatArray,
) -> None:
    """Add the packets from `edges[g]` up to `edges[g + 1]` to `totals[g]`, for each group g.

    A modem's chance of no decoding never rises from round to round, so failures come first.
    """
    rounds, packets = undecoded.shape
    failures = np.zeros(packets, np.uint8)
    for k in range(rounds):
        for packet in range(packets):
            failures[packet] += undecoded[k, packet] > luck[packet]
    for group in range(len(edges) - 1):
        lost = first_failed = used = 0
        for packet in range(np.uintp(edges[group]), np.uintp(edges[group + 1])):
            failed, most = np.int64(failures[packet]), np.minimum(misheard[packet], rounds)
            lost += int(failed >= most)
            first_failed += int(failed > 0)
            used += int(min(failed + 1, most))
        totals[group, SENT] += edges[group + 1] - edges[group]
        totals[group, LOST] += lost
        totals[group, FIRST_FAILED] += first_failed
        totals[group, ROUNDS] += used


@compiled
def add_ideal_outcomes(
    key: Integers,
    first: int,
    snr: FloatArray,
    misheard: Integers,
    rungs: IntArray,
    gains: FloatArray,
    needed: FloatArray,
    chase: bool,
    totals: FloatArray,
) -> None:
    """Add the packets from `first` on to `totals[rung, key]`, as `IdealModem` would decode them.

    A packet is sent at each rung from `rungs[key, 0]` up to `rungs[key, 1]`. It is decoded once
    Π(1 + γ) − 1, or Σγ with Chase combining, reaches `needed[rung]`. That takes no logarithm.
    """
    rounds = len(snr)
    for at in range(len(key)):
        packet, kind = np.uintp(first + at), np.uintp(key[at])
        most = np.minimum(misheard[packet], rounds)
        for rung in range(np.uintp(rungs[kind, 0]), np.uintp(rungs[kind, 1])):
            totals[rung, kind, SENT] += 1
            held, used = snr[0, packet] * gains[rung, 0], 1
            if held < needed[rung]:
                while held < needed[rung] and used < most:
                    heard = snr[used, packet] * gains[rung, used]
                    held += heard if chase else heard * (1 + held)
                    used += 1
                totals[rung, kind, FIRST_FAILED] += 1
                totals[rung, kind, LOST] += held < needed[rung]
            totals[rung, kind, ROUNDS] += used


@compiled
def run_loop(
    time_s: FloatArray,
    snr_db: FloatArray,
    start: IntArray,
    report: IntArray,
    first_snr: FloatArray,
    luck: FloatArray,
    misheard: Integers,
    thresholds_db: FloatArray,
    critical: FloatArray,
    delay_s: float,
    steps_db: tuple[float, float],
    bound_db: float,
    stops_at_ends: bool,
    rung: Integers,
) -> float:
    """Fill in the `rung` that an outer loop chooses for each packet, and return its mean offset.

    A first round decodes from the SNR `critical[rung, level of luck]` on. The loop hears of it
    `delay_s` later, and then takes the first of `steps_db` for a NACK or the second for an ACK.
    """
    top, levels = len(thresholds_db) - 1, critical.shape[1]
    change_db = np.empty(len(start), np.float32)
    offset_db, total_db, heard = 0.0, 0.0, 0
    for packet in range(len(start)):
        while heard < packet and time_s[start[heard]] + delay_s <= time_s[start[packet]]:
            offset_db = min(max(offset_db + change_db[heard], -bound_db), bound_db)
            heard += 1
        believed_db, chosen = snr_db[report[packet]] + offset_db, 0
        for higher in range(top):
            chosen += thresholds_db[higher + 1] <= believed_db
        decoded = first_snr[packet] >= critical[chosen, int(luck[packet] * levels)]
        acked = decoded | (misheard[packet] == 1)
        held = stops_at_ends and chosen == (top if acked else 0)
        change_db[packet] = 0.0 if held else steps_db[int(acked)]
        rung[packet] = chosen
        total_db += offset_db
    return total_db / len(start)
