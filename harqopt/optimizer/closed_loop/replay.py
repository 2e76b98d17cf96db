"""`harqopt.replay`: a policy on a trace, beside the rules that stacks use.

This module checks the options, names the rules, and puts their rows and notes together.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from harqopt._arrow import as_table
from harqopt._notes import Note, as_lines, warnings_last
from harqopt.analytics.closed_loop.engine import Progress, Rule, part_of
from harqopt.analytics.closed_loop.rules.outer_loop import OuterLoop
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop import replay_notes
from harqopt.optimizer.closed_loop.best_offset import BestOffset
from harqopt.optimizer.closed_loop.compare import RuleResult, compare
from harqopt.optimizer.closed_loop.loop_options import outer_loop_of
from harqopt.optimizer.closed_loop.policy_link import link_of
from harqopt.optimizer.closed_loop.policy_rule import PolicyRule
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.optimizer.closed_loop.trace_episode import episode_of
from harqopt.results.command_result import CommandResult
from harqopt.results.policy import Policy, load_policy
from harqopt.results.policy.channel_text import channel_texts
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.link.options import LinkOptions
from harqopt.scenarios.result_tables import REPLAY_EXCERPT
from harqopt.scenarios.sites.option_columns import contradicting_columns
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.text.cells import parse_option
from harqopt.scenarios.text.problems import quoted
from harqopt.scenarios.traces.trace import Trace, read_trace

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

_WINDOW = Field(
    "window_s", "the span of the trailing mean", WorkOrder.LIMIT, 0, 1e9, exclusive=True, unit="s"
)
# Making the episode takes about this share of the time, and playing the rules the rest.
_EPISODE_SHARE = 0.1


def replay(
    policy: Policy | str | os.PathLike[str],
    trace: str | os.PathLike[str] | pd.DataFrame,
    *,
    outer_loop: str = "sionna",
    loop_target: float | None = None,
    loop_step_db: float | None = None,
    loop_bound_db: float | None = None,
    window_s: float | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    seed: int = 0,
    **fields: Any,
) -> pd.DataFrame:
    """Play a policy, an outer loop and the best fixed offset over the same packets of a trace.

    Args:
        policy: a `Policy`, or the path of its JSON file. All rules use its modem and its link.
        trace: a table of times and instantaneous SNRs in any format, or a DataFrame. With a band
            or several antennas they are SINRs after the equaliser, and each round is taken as flat.
        outer_loop: whose settings the loop has, "sionna" or "srsran".
        loop_target, loop_step_db, loop_bound_db: another first-round BLER, fall per NACK, or
            largest offset either way.
        window_s: the span of the trailing mean, for a policy that needs one. By default it is 40
            wavelengths at the policy's speed, or 2 s.
        time_column, time_unit: as in `fit`.
        seed: of the draws that decide a real modem's packets and misheard NACKs.
        fields: values that select a table; `rtt_ms`, if the policy has none; `report_age_ms`,
            by default the policy's or one round; and the options for reading a table.

    Returns:
        A row for each `rule`, with 95% limits of its loss. `attrs["notes"]` says what was assumed,
        and its warnings are also a `HarqoptWarning`.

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
    reading = ReadOptions.taken_from(fields)
    loop = outer_loop_of(
        outer_loop, target=loop_target, step_db=loop_step_db, bound_db=loop_bound_db
    )
    result = replay_table(
        policy, trace, fields, reading, loop, window_s, time_column, time_unit, seed
    )
    return result.frame()


def replay_table(
    policy: Policy | str | os.PathLike[str],
    trace: str | os.PathLike[str] | pd.DataFrame,
    fields: Mapping[str, object],
    reading: ReadOptions,
    loop: OuterLoop,
    window_s: object,
    time_column: str | None,
    time_unit: str | None,
    seed: object,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> CommandResult:
    """What `replay` and its command share. The options are checked before the trace is read.

    `report` is called with the number of steps done and their total.
    """
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"--seed: {quoted(seed)} is not a whole number from 0 up.")
    window = None if window_s is None else parse_option(_WINDOW, window_s)
    if isinstance(policy, str | os.PathLike):
        policy = load_policy(policy)
    elif not isinstance(policy, Policy):
        raise InputError(f"The policy is a {type(policy).__name__}; give a Policy or its path.")
    setup = ReplaySetup.of(policy, fields)
    link_options = LinkOptions(policy.modem, policy.fading, policy.rate_set)
    on_columns = partial(contradicting_columns, link_options=link_options, subject="the policy")
    samples = read_trace(
        trace, reading, time_column=time_column, time_unit=time_unit, on_columns=on_columns
    )

    def progress(share: float) -> None:
        report(round(100 * share), 100)

    return _replay_trace(setup, samples, loop, window, int(seed), progress)


def _replay_trace(
    setup: ReplaySetup,
    trace: Trace,
    loop: OuterLoop,
    window_s: float | None,
    seed: int,
    progress: Progress,
) -> CommandResult:
    """Turn the trace into an episode, and compare the rules on it."""
    progress(0)
    link = link_of(setup.scenarios, setup.policy.rate_set)
    fault_notes = replay_notes.logging_faults(trace)
    episode, timing_notes = episode_of(
        trace,
        link,
        setup.scenario.harq,
        np.random.default_rng(seed),
        rtt_ms=setup.rtt_ms,
        report_age_ms=setup.report_age_ms,
    )
    notes = [
        *warnings_last(trace.notes),
        *timing_notes,
        *fault_notes,
        *replay_notes.unread_columns(trace, setup.report_age_ms),
    ]
    if window_s is None:
        window_s = setup.default_window_s
    elif not setup.needs_mean:
        notes.append(Note.unused("--window-s has no effect: this table goes by the report alone."))

    # Each rule gets a row under its name. The first is the one that the verdicts are about.
    rules: dict[str, Rule] = {
        "policy": PolicyRule(setup, window_s),
        "outer-loop": loop,
        "best-offset": BestOffset(setup.limits),
    }
    progress(_EPISODE_SHARE)
    results = compare(episode, rules, setup.limits, part_of(progress, _EPISODE_SHARE, 1))
    notes += replay_notes.assumptions(setup, results)

    settings = {
        "rtt_ms": setup.rtt_ms,
        "report_age_ms": setup.report_age_ms,
        "replay_axis": setup.policy.axis,
        "replay_window_s": window_s if setup.needs_mean else math.nan,
        "replay_modem": setup.policy.modem.value,
        "replay_loop": str(loop),
    }
    if not setup.policy.is_single_path:
        settings["replay_channel"] = " | ".join(channel_texts(setup.scenarios))
    # A file records the notes so far. It needs no verdicts, since those follow from its rows.
    message = " ".join(note.text for note in notes if note.warns)
    about = {"rate_set": setup.policy.rate_set.describe(), "assumptions": as_lines(notes)}
    notes += replay_notes.verdicts(results[0].row, setup.limits, episode.burst)
    return CommandResult(_table(results, settings, message), tuple(notes), about)


def _table(results: Sequence[RuleResult], settings: Mapping[str, object], message: str) -> pa.Table:
    """A row for each rule: its scores, the settings, its excerpt, and the warnings."""
    rows = [
        {**result.row, **settings, REPLAY_EXCERPT: result.excerpt.text(), "message": message}
        for result in results
    ]
    return as_table({name: np.array([row[name] for row in rows]) for name in rows[0]})
