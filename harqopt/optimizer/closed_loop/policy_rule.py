"""What a policy chooses for each packet, from the report and a trailing mean."""

from collections.abc import Iterator

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.kernels import Integers, steps_above, trailing_power
from harqopt.analytics.traces.trailing import WINDOW_EDGE, to_rounded_db
from harqopt.optimizer.closed_loop.packets import Packets
from harqopt.optimizer.closed_loop.setup import ReplaySetup, mean_of
from harqopt.results.policy.lookup.rows import needed_snr
from harqopt.results.policy.table import NO_RATE, STEPS_PER_DB
from harqopt.scenarios.traces.trace import Trace

# A mean SNR this far from those of the tables on reports is worth a warning, in so many packets.
_FAR_DB, _MANY = 3.0, 0.05


def choose(
    conditions: ReplaySetup, trace: Trace, packets: Packets, window_s: float
) -> tuple[Integers, list[Note]]:
    """Each packet's member, or -1 for no rate; and notes."""
    if not conditions.needs_mean:
        mean_db = 10 * np.log10([packets.snr[0, : len(packets)].mean()])
        return _candidates(conditions, trace.snr_db)[packets.report], list(
            _far(conditions, mean_db)
        )

    trailing_db = _trailing_db(trace, window_s)
    mean_db = trailing_db[packets.report]
    # A report of the age 0 is the packet's own sample, which its mean must not hold.
    if len(own := np.flatnonzero(packets.report == packets.start)):
        start = packets.start[own]
        pause_s = trace.time_s[start] - trace.time_s[start - 1]
        follows_gap = np.isin(start, trace.stretch_bounds) & (pause_s >= window_s)
        mean_db[own] = np.where((start == 0) | follows_gap, -np.inf, trailing_db[start - 1])
    how = f"the mean power over the {window_s:g} s up to the report (--window-s)"
    if conditions.policy.axis == "snr_db":
        candidate, notes = (
            _candidates(conditions, mean_db),
            [Note.assumption(f"The policy goes by {how}.")],
        )
    else:
        candidate = _cautious(conditions, trace.snr_db[packets.report], mean_db)
        notes = [
            Note.assumption(
                f"Of the two tables around {how}, the policy takes the rate that needs the lower "
                "SNR. Beyond the last table, it takes that one."
            ),
            *_far(conditions, mean_db),
        ]
    if (early := _share_unfilled(trace, window_s)) > _MANY:
        notes.append(
            Note.caveat(
                f"For {early:.0%} of the time that window is not yet full, after a start or gap."
            )
        )
    return candidate, notes


def _share_unfilled(trace: Trace, window_s: float) -> float:
    """The share of the time in which the window reaches back to the start, or into a long gap."""
    bounds = trace.stretch_bounds
    first_s, last_s = trace.time_s[bounds[:-1]], trace.time_s[bounds[1:] - 1]
    # A gap counts if it takes half of a window.
    is_long = np.append(True, first_s[1:] - last_s[:-1] > window_s / 2)
    full_s = np.maximum.accumulate(np.where(is_long, first_s, -np.inf)) + window_s
    unfilled_s = (np.minimum(last_s, full_s) - first_s).clip(0).sum()
    return float(unfilled_s / ((last_s - first_s).sum() or 1))


def _trailing_db(trace: Trace, window_s: float) -> FloatArray:
    """Each sample's trailing mean, as `lookup` has it: a gap does not erase what came before."""
    power, mean = trace.snr_db * (np.log(10) / 10), np.empty(len(trace))
    np.exp(power, out=power)
    trailing_power(trace.time_s, power, trace.group_bounds, window_s * (1 - WINDOW_EDGE), mean)
    return to_rounded_db(mean)


def _candidates(conditions: ReplaySetup, snr_db: FloatArray, table: int = 0) -> Integers:
    """As the table's `lookup`, but by one look-up for each step of 0.1 dB, which is quicker."""
    own, rates = conditions.tables[table], conditions.policy.rate_set
    lowest, highest = np.round(own.thresholds_db[[0, -1]] * STEPS_PER_DB).astype(np.int64)
    index = own.lookup(np.arange(lowest - 1, highest + 1) / STEPS_PER_DB)[0]
    steps = steps_above(snr_db, lowest - 1, highest, STEPS_PER_DB)
    return np.asarray(rates.candidate_of(index).astype(np.int16)[steps])


def _cautious(conditions: ReplaySetup, report_db: FloatArray, mean_db: FloatArray) -> Integers:
    """Of the tables on either side of the mean, the member that needs the lower SNR.

    Neither table is always the safer: a lower mean pulls the channel down, but lets it stray less.
    Nor need their choice be safe in between. A replay promises nothing, and counts the losses.
    """
    means_db = np.array([mean_of(table) for table in conditions.tables])
    need = needed_snr(conditions.policy, np.append(conditions.policy.rate_set.index, NO_RATE))
    candidate, chosen = np.empty(len(mean_db), np.int32), np.full(len(mean_db), np.inf)
    for table, (below, above) in enumerate(
        zip([-np.inf, *means_db[:-1]], [*means_db[1:], np.inf], strict=True)
    ):
        near = np.flatnonzero(((mean_db > below) | (table == 0)) & (mean_db < above))
        own = _candidates(conditions, report_db[near], table)
        lower = need[own] < chosen[near]
        candidate[near[lower]], chosen[near[lower]] = own[lower], need[own[lower]]
    return candidate


def _far(conditions: ReplaySetup, mean_db: FloatArray) -> Iterator[Note]:
    built_db = [s.propagation.snr_db or 0.0 for table in conditions.tables for s in table.scenarios]
    low, high = min(built_db), max(built_db)
    if (far := (mean_db < low - _FAR_DB) | (mean_db > high + _FAR_DB)).mean() > _MANY:
        span = f"{low:g} dB" if low == high else f"{low:g} to {high:g} dB"
        found = f"{mean_db[0]:.1f} dB"
        if len(far) > 1:
            found = f"beyond that for {far.mean():.0%} of the packets"
        yield Note.caveat(
            f"The policy was built for a mean SNR of {span}, and the trace's is {found}. "
            "Build it for that --snr-db too.",
            warns=True,
        )
