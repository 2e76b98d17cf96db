"""One task of a search: playing many loops on the episodes of one scenario."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harqopt.analytics.closed_loop.engine import Progress, no_progress, part_of, play
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.rules.outer_loop import OuterLoop
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.optimizer.tune.episodes import EpisodeSource
from harqopt.optimizer.tune.measured import Measured
from harqopt.optimizer.tune.settings import Setting
from harqopt.optimizer.tune.stacks.loop import Rules, StackLoop


def measure(
    source: EpisodeSource,
    loops: Sequence[OuterLoop],
    is_last_pass: bool,
    progress: Progress = no_progress,
) -> Measured:
    """The scores of each loop, and after them those of the lowest MCS."""
    link = source.link()
    return _scores(source, link, Rules(_with_thresholds(loops, link)), is_last_pass, progress)


def measure_stack(
    source: EpisodeSource,
    loop: StackLoop,
    settings: Sequence[Setting],
    is_last_pass: bool,
    progress: Progress = no_progress,
) -> Measured:
    """`measure` for a real stack's loop at each of the `settings`."""
    link = source.link()
    return _scores(source, link, loop.rules(settings, source, link), is_last_pass, progress)


def _scores(
    source: EpisodeSource, link: PacketLink, of_task: Rules, is_last_pass: bool, progress: Progress
) -> Measured:
    """All rules meet the same packets, and only one episode is in memory at a time."""
    rules = [*of_task.loops, of_task.lowest]
    numbers = source.episode_numbers(is_last_pass=is_last_pass)
    effort = source.effort
    block_totals, offsets_db, reports_db, bursts = [], [], [], []
    for done, number in enumerate(numbers):
        own_progress = part_of(progress, done / len(numbers), (done + 1) / len(numbers))
        episode = source.episode(link, number, own_progress)
        if of_task.in_the_stack:
            episode = of_task.in_the_stack(episode)
        playing = part_of(own_progress, effort.simulating + effort.decoding, 1)
        totals_by_rule, offset_by_rule = [], []
        for played, rule in enumerate(rules, start=1):
            outcome = play(episode, rule)
            totals_by_rule.append(outcome.block_totals)
            offset_by_rule.append(outcome.choices.offset_db)
            playing(played / len(rules))
        block_totals.append(np.array(totals_by_rule))
        offsets_db.append(offset_by_rule)
        reports_db.append(np.median(episode.report_db))
        bursts.append(episode.burst)
    return Measured.of(
        np.concatenate(block_totals, axis=1),
        max(bursts),
        source.scenario.limits,
        offset_db=np.mean(offsets_db, axis=0),
        report_db=float(np.mean(reports_db)),
    )


def _with_thresholds(loops: Sequence[OuterLoop], link: PacketLink) -> list[OuterLoop]:
    """The loops, with the modem's thresholds in those without any. Those are found all at once."""
    targets = sorted({loop.target for loop in loops if loop.thresholds is None})
    if not targets:
        return list(loops)
    inner_loops = (Thresholds(*inner) for inner in link.inner_loops(np.array(targets)))
    by_target = dict(zip(targets, inner_loops, strict=True))
    return [replace(loop, thresholds=loop.thresholds or by_target[loop.target]) for loop in loops]
