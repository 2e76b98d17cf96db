"""Any rules on one episode, as a row of scores for each. No policy and no trace is needed here."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.engine import (
    Progress,
    Rule,
    no_progress,
    part_of,
    play,
)
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.totals import LOST, MEGABITS, ROUNDS, SENT, STARTS
from harqopt.optimizer.closed_loop.scores import excess, loss_interval, scores
from harqopt.optimizer.closed_loop.verdicts import verdict_of
from harqopt.results.policy.table import NO_RATE
from harqopt.results.replay_excerpt import ReplayExcerpt
from harqopt.scenarios.limits import MEASURED_LIMITS

# An excerpt shows this many packets, which is what a plot can tell apart.
_EXCERPT_POINTS = 400
# It is thinned to about this many points for each burst. Fewer would miss the fades' shape.
_POINTS_PER_BURST = 8


@dataclass(frozen=True, eq=False)
class RuleResult:
    """How one rule fared.

    Attributes:
        row: the rule's name, its scores and the limits on them, by column.
        excerpt: what it chose for some packets, which are the same for every rule.
        notes: its assumptions and caveats.
    """

    row: dict[str, Any]
    excerpt: ReplayExcerpt
    notes: tuple[Note, ...]


def compare(
    episode: Episode,
    rules: Mapping[str, Rule],
    limits: Mapping[str, float],
    progress: Progress = no_progress,
) -> list[RuleResult]:
    """Play each of the named `rules` in turn, and judge it by `limits`."""
    shown = _excerpt_packets(episode)
    samples = episode.packets.start[shown]
    time_s = episode.time_s[samples] - episode.time_s[0]
    # A packet that is not sent has the candidate -1, and so takes the last entry.
    rate_index = np.append(episode.link.rate_index, NO_RATE)

    results = []
    for at, (name, rule) in enumerate(rules.items()):
        outcome = play(episode, rule, part_of(progress, at / len(rules), (at + 1) / len(rules)))
        totals, offset_db = outcome.block_totals, outcome.choices.offset_db
        columns = score_columns(episode.link, totals, episode.burst, offset_db, limits)
        row = {"rule": name, **columns}
        chosen_index = rate_index[outcome.choices.candidate[shown]]
        excerpt = ReplayExcerpt(time_s, episode.snr_db[samples], chosen_index)
        results.append(RuleResult(row, excerpt, outcome.choices.notes))
    return results


def score_columns(
    link: PacketLink,
    blocks: FloatArray,
    burst: float,
    offset_db: float,
    limits: Mapping[str, float],
) -> dict[str, Any]:
    """One rule's scores and their limits, by column, from its totals (blocks, TOTALS)."""
    score = scores(blocks.sum(axis=0))
    outage_low, outage_high = loss_interval(blocks[:, LOST], blocks[:, SENT], burst)
    columns: dict[str, Any] = {
        "ltat": score["ltat"],
        "outage": score["outage"],
        "outage_low": outage_low,
        "outage_high": outage_high,
        "outage_1": score["outage_1"],
        "mean_rounds": score["mean_rounds"],
        "packets": int(blocks[:, STARTS].sum()),
    }
    if link.mbps_per_ltat is not None:
        columns["throughput_mbps"] = blocks[:, MEGABITS].sum() / blocks[:, ROUNDS].sum()
    columns["meets_limits"] = excess(score, limits) <= 1
    columns["packets_sent"] = int(blocks[:, SENT].sum())
    columns["offset_db"] = round(offset_db, 2)
    for name in MEASURED_LIMITS:
        if name in limits:
            columns[name] = limits[name]
    columns["verdict"] = verdict_of(blocks, burst, limits).value
    return columns


def _excerpt_packets(episode: Episode) -> IntArray:
    """Evenly spaced packets from the middle of the longest stretch, where rules have settled."""
    bounds = np.searchsorted(episode.packets.start, episode.stretch_bounds)
    longest = int(np.diff(bounds).argmax())
    count = bounds[longest + 1] - bounds[longest]
    points = min(_EXCERPT_POINTS, count)
    stride = max(min(int(episode.burst) // _POINTS_PER_BURST, count // _EXCERPT_POINTS), 1)
    first = bounds[longest] + (count - stride * points) // 2
    return np.asarray(first + stride * np.arange(points))
