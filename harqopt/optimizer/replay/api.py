"""`harqopt.replay`: a policy on a trace, beside the rules that stacks use.

This module reads the trace, plays the rules on it, and puts their rows and notes together.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np

from harqopt._arrow import as_table
from harqopt._notes import as_lines, warnings_last
from harqopt._progress import progress_bar
from harqopt.analytics.closed_loop.engine import Progress, part_of
from harqopt.optimizer.closed_loop.compare import RuleResult, compare
from harqopt.optimizer.closed_loop.given_rule import RuleSource, ThresholdColumns, setup_for_trace
from harqopt.optimizer.closed_loop.loop_options import outer_loop_of
from harqopt.optimizer.closed_loop.play_options import PlayOptions
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.optimizer.closed_loop.trace_episode import episode_of, logging_faults
from harqopt.optimizer.closed_loop.verdicts import unavoidable_loss
from harqopt.optimizer.packet_link import link_of
from harqopt.optimizer.replay import notes as replay_notes
from harqopt.optimizer.replay import wideband
from harqopt.optimizer.replay.best_offset import BestOffset
from harqopt.optimizer.replay.links import replay_links
from harqopt.results.command_result import CommandResult
from harqopt.results.loop_rules import POLICY
from harqopt.results.policy.channel_text import channel_texts
from harqopt.scenarios import RateSet
from harqopt.scenarios.keywords import FieldsAndReading
from harqopt.scenarios.link.options import Choices, LinkOptions, Named
from harqopt.scenarios.result_tables import LEAST_OUTAGE, REPLAY_EXCERPT
from harqopt.scenarios.sites.option_columns import contradicting_columns, names_an_option
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.traces.trace import Trace, read_trace

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

# Making the episode takes about this share of the time, and playing the rules the rest.
_EPISODE_SHARE = 0.1


def replay(
    policy: RuleSource,
    trace: TableSource,
    *,
    always_send: bool = False,
    with_loop: bool = False,
    outer_loop: str = "sionna",
    loop_target: float | None = None,
    loop_step_db: float | None = None,
    loop_bound_db: float | None = None,
    window_s: float | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    step_ms: float | None = None,
    snr_unit: str | None = None,
    by: str | Sequence[str] | None = None,
    report_column: str | None = None,
    rate_set: Named | RateSet = None,
    modem: Named = None,
    index_column: str | None = None,
    threshold_column: str | None = None,
    seed: int = 0,
    progress: bool = False,
    **fields: Unpack[FieldsAndReading],
) -> pd.DataFrame:
    """Play a policy, an outer loop and the best fixed offset over the same packets of a trace.

    Args:
        policy: a policy or the path of its JSON file; or thresholds, as `assess` reads them. All
            rules use its modem and its link.
        trace: a table of times and instantaneous SNRs in any format, or a DataFrame. With a band
            or several antennas they are SINRs after the equaliser, and each round is taken as flat.
        always_send: send the lowest MCS where the table has no rate, as a stack does.
        with_loop: add the row "policy+loop", in which the outer loop runs on top of the table.
        outer_loop: whose settings the loop has, "sionna" or "srsran".
        loop_target, loop_step_db, loop_bound_db: another first-round BLER, fall per NACK, or
            largest offset either way.
        window_s: the span of the trailing mean, for a policy that needs one. By default it is 40
            wavelengths at the policy's speed, or 2 s.
        time_column, time_unit, step_ms, snr_unit: as in `fit`.
        by: a column, or several, that tell links apart. Each is replayed on its own.
        report_column: the header of the trace's reports, if they differ from its true SNRs.
        rate_set, modem: those of thresholds, as in `optimize`. A policy has its own.
        index_column, threshold_column: the headers of thresholds, unless they are usual ones.
        seed: of the draws that decide a real modem's packets, misheard NACKs and report noise.
        progress: show a progress bar, in a terminal or a notebook.
        fields: values that select a table; `rtt_ms`, if the policy has none; `report_age_ms`,
            by default the policy's or one round; `report_noise_db`; the link and the limits of
            thresholds; and the options for reading the trace.

    Returns:
        A row for each `rule`, with 95% limits of its loss and a `verdict`. `attrs["notes"]` says
        what was assumed, and its warnings are also a `HarqoptWarning`.

    Raises:
        InputError: for bad input, a policy with a relay or a choice of layers, or a trace too slow
            for the rounds.

    >>> import harqopt, pandas as pd
    >>> policy = harqopt.build_policy(snr_db=10, rho=0, outage_target=0.1, rate_set="lte-cqi")
    >>> steady = pd.DataFrame({"time_ms": range(1000), "snr_db": 10.0})
    >>> replay(policy, steady, rtt_ms=4, report_age_ms=8)[["rule", "outage", "packets"]]
              rule  outage  packets
    0       policy     0.0      980
    1   outer-loop     0.0      980
    2  best-offset     0.0      980
    """
    given = dict(fields)
    reading = ReadOptions.taken_from(given)
    loop = outer_loop_of(
        outer_loop, target=loop_target, step_db=loop_step_db, bound_db=loop_bound_db
    )
    options = PlayOptions.of(loop, window_s, seed, always_sends=always_send, with_loop=with_loop)
    headers = ThresholdColumns(index_column, threshold_column)
    setup = setup_for_trace(policy, given, Choices(modem, None, rate_set), headers)
    columns = TraceColumns(time_column, time_unit, report_column, step_ms, snr_unit, by)
    with (
        progress_bar("Reading", progress, percent=True) as read,
        progress_bar("Replaying", progress, percent=True) as report,
    ):
        result = replay_table(setup, trace, reading, columns, options, report, read)
    return result.frame()


@dataclass(frozen=True)
class TraceColumns:
    """What the user says of a trace's columns. None leaves a column or a unit to be found."""

    time: str | None = None
    time_unit: str | None = None
    report: str | None = None
    step_ms: object = None
    snr_unit: str | None = None
    by: str | Sequence[str] | None = None


def replay_table(
    setup: ReplaySetup,
    trace: TableSource,
    reading: ReadOptions,
    columns: TraceColumns,
    options: PlayOptions,
    report: Callable[[int, int], None] = lambda done, total: None,
    report_reading: Callable[[int, int], None] = lambda done, total: None,
) -> CommandResult:
    """What `replay` and its command share.

    `report` is called with the number of steps done and their total, and `report_reading` likewise
    with the bytes of the trace.
    """
    wideband.refuse_unplayable(setup)
    link_options = LinkOptions(setup.policy.modem, setup.policy.fading, setup.policy.rate_set)
    subject = f"the {setup.kind.noun}"
    samples = read_trace(
        trace,
        reading,
        time_column=columns.time,
        time_unit=columns.time_unit,
        step_ms=columns.step_ms,
        snr_unit=columns.snr_unit,
        by=columns.by,
        report_column=columns.report,
        on_columns=partial(contradicting_columns, link_options=link_options, subject=subject),
        is_noted=names_an_option,
        on_progress=report_reading,
    )

    def progress(share: float) -> None:
        report(round(100 * share), 100)

    if samples.by:
        # A bad option is refused here, so that it is not taken for the fault of one link.
        options.checked_for(setup)
        return replay_links(
            samples, lambda link, advance: _replay_trace(setup, link, options, advance), progress
        )
    return _replay_trace(setup, samples, options, progress)


def _replay_trace(
    setup: ReplaySetup, trace: Trace, options: PlayOptions, progress: Progress
) -> CommandResult:
    """Turn the trace into an episode, and compare the rules on it."""
    option_notes = options.checked_for(setup)
    progress(0)
    link = link_of(setup.scenarios, setup.policy.rate_set)
    fault_notes = logging_faults(trace)
    noise_db = _noise_db(setup, trace)
    episode, timing_notes = episode_of(
        trace,
        link,
        setup.scenario.harq,
        np.random.default_rng(options.seed),
        rtt_ms=setup.rtt_ms,
        report_age_ms=setup.report_age_ms,
        report_noise_db=noise_db,
    )
    notes = [
        *warnings_last(trace.notes),
        *timing_notes,
        *fault_notes,
        *replay_notes.unread_columns(trace, setup.report_age_ms),
        *replay_notes.report_noise(noise_db),
        *replay_notes.outside_ranges(setup, trace),
        *option_notes,
    ]

    # Each rule gets a row under its name. The first is the one that the verdicts are about.
    rules = options.rules(setup) | {"best-offset": BestOffset(setup.limits)}
    progress(_EPISODE_SHARE)
    results = compare(episode, rules, setup.limits, part_of(progress, _EPISODE_SHARE, 1))
    notes += replay_notes.assumptions(setup, results, always_sends=options.always_sends)

    settings = options.columns(setup)
    if not setup.scenario.propagation.is_single_path:
        settings["replay_channel"] = " | ".join(channel_texts(setup.scenarios))
    if noise_db:
        settings["report_noise_db"] = noise_db
    rows = [result.row for result in results]
    least_outage = unavoidable_loss(episode, rows, setup.limits["outage_target"])
    if not math.isnan(least_outage):
        settings[LEAST_OUTAGE] = least_outage

    # A file records the notes so far. It needs no findings, since those follow from its rows.
    message = " ".join(note.text for note in notes if note.warns)
    about = {"rate_set": setup.policy.rate_set.describe(), "assumptions": as_lines(notes)}
    notes += replay_notes.findings(setup, rows, episode.burst, least_outage)
    if 0 < rows[0]["packets_sent"] < rows[0]["packets"]:
        as_a_stack = replace(options, always_sends=True).rules(setup)[POLICY]
        (sending,) = compare(episode, {POLICY: as_a_stack}, setup.limits)
        notes.append(replay_notes.waiting(setup, rows[0], sending.row))
    return CommandResult(_table(results, settings, message), tuple(notes), about)


def _noise_db(setup: ReplaySetup, trace: Trace) -> float:
    """The noise to add: the user's, or else the policy's unless the trace has its own reports."""
    if setup.report_noise_db is not None:
        return setup.report_noise_db
    return setup.planned_noise_db if trace.report_db is None else 0.0


def _table(results: Sequence[RuleResult], settings: Mapping[str, object], message: str) -> pa.Table:
    """A row for each rule: its scores, the settings, its excerpt, and the warnings."""
    rows = [
        {**result.row, **settings, REPLAY_EXCERPT: result.excerpt.text(), "message": message}
        for result in results
    ]
    # The sort is stable. These two come last, so that the released columns keep their places.
    names = sorted(rows[0], key=lambda name: name in ("verdict", LEAST_OUTAGE))
    return as_table({name: np.array([row[name] for row in rows]) for name in names})
