"""`harqopt.stress`: what happens to a rule when the channel is not as planned.

It and `harqopt stress` both make a `StressJob`, and give its parts to `stress_table`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from harqopt._arrow import as_table
from harqopt._notes import Note, as_lines
from harqopt._progress import progress_bar
from harqopt.optimizer.closed_loop.compare import score_columns
from harqopt.optimizer.closed_loop.given_rule import RuleSource
from harqopt.optimizer.closed_loop.loop_options import outer_loop_of
from harqopt.optimizer.closed_loop.play_options import PlayOptions
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.stress.departures import Sizes
from harqopt.optimizer.stress.job import LOWEST, Part, StressJob
from harqopt.optimizer.stress.planned import Planned
from harqopt.results.command_result import CommandResult
from harqopt.results.loop_rules import ALWAYS_SENDS
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.policy.scenario import fields_text
from harqopt.results.stress_findings import findings
from harqopt.scenarios import RateSet
from harqopt.scenarios.fields import LOOP_FIELDS
from harqopt.scenarios.keywords import FieldsAndReading
from harqopt.scenarios.link.options import Choices, ModemKind, Named
from harqopt.scenarios.result_tables import LEAST_OUTAGE, STRESS_CHANNEL
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd


def stress(
    policy: RuleSource,
    *,
    mean_offset_db: float | None = None,
    speed_factor: float | None = None,
    report_bias_db: float | None = None,
    report_period_ms: float | None = None,
    interference_burst_ms: float | None = None,
    with_loop: bool = False,
    outer_loop: str = "sionna",
    loop_target: float | None = None,
    loop_step_db: float | None = None,
    loop_bound_db: float | None = None,
    window_s: float | None = None,
    rate_set: Named | RateSet = None,
    modem: Named = None,
    fading: str | None = None,
    index_column: str | None = None,
    packets: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
    **fields: Unpack[FieldsAndReading],
) -> pd.DataFrame:
    """Play a rule and an outer loop on its planned channel, and under each departure from that.

    Where a table has no rate, the lowest MCS is sent, as in a stack.

    Args:
        policy: a policy or the path of its JSON file; or thresholds, as `assess` reads them.
        mean_offset_db: by how much the mean is lower, and higher; by default 5.
        speed_factor: how many times faster, and slower, the terminal moves; by default 3.
        report_bias_db: by how much biased reports are too high; by default 2.
        report_period_ms: the time between sparse reports; by default five round trips.
        interference_burst_ms: the mean length of a burst of interference; by default 20.
        with_loop, outer_loop, loop_target, loop_step_db, loop_bound_db, window_s: as in `replay`.
        rate_set, modem, index_column: those of thresholds, as in `assess`.
        fading: that of the planned channel, unless it is the policy's.
        packets: for each departure; by default 400 / `outage_target`, within bounds.
        seed: the same one gives the same result, for any `jobs`.
        jobs: worker processes; by default one per core, if the work is long.
        progress: show a progress bar, in a terminal or a notebook.
        fields: the planned channel, which thresholds and adaptive policies need; values that select
            a table; the sizes `report_noise_db`, `shadowing_db`, `interference_db`,
            `interference_share` and `packet_interval_ms`; and the options for reading thresholds.

    Returns:
        A row for each `departure` and `rule`, with `replay`'s scores, 95% limits of the loss, and a
        `verdict`. `attrs["notes"]` has the findings, and its warnings are also a `HarqoptWarning`.

    Raises:
        InputError: for bad input, a relay, a choice of layers, or a channel that is left open.

    >>> import pandas as pd
    >>> mine = pd.DataFrame({"CQI": [1, 4], "SINR (dB)": [-5, 20]})
    >>> link = {"rate_set": "lte-cqi", "outage_target": 0.1, "rtt_ms": 4, "report_age_ms": 8}
    >>> found = stress(mine, snr_db=15, doppler_hz=50, packets=5000, **link)
    >>> found[["departure", "rule", "verdict"]].head(3)
        departure        rule verdict
    0  as-planned      policy     met
    1  as-planned  outer-loop     met
    2  lower-mean      policy     met
    """
    given = dict(fields)
    reading = ReadOptions.taken_from(given)
    loop = outer_loop_of(
        outer_loop, target=loop_target, step_db=loop_step_db, bound_db=loop_bound_db
    )
    options = PlayOptions.of(loop, window_s, seed, always_sends=True, with_loop=with_loop)
    sizes = Sizes.of(
        mean_offset_db=mean_offset_db,
        speed_factor=speed_factor,
        report_bias_db=report_bias_db,
        report_period_ms=report_period_ms,
        interference_burst_ms=interference_burst_ms,
        **{name: given.pop(name, None) for name in LOOP_FIELDS},
    )
    workers = Workers(jobs)
    planned = Planned.of(policy, given, Choices(modem, fading, rate_set), reading, index_column)
    job = StressJob.of(planned, sizes, options, packets)
    with progress_bar("Simulating", progress, percent=True) as report:
        parts = job.run(workers, report)
    return stress_table(job, parts).frame()


def stress_table(job: StressJob, parts: Sequence[Part]) -> CommandResult:
    """A row for each departure and rule, from all the parts of `job`; and the findings."""
    setup, channel = job.planned.setup, _channel_text(job.planned)
    notes = [*job.notes, Note.assumption(f"As planned, the channel has {channel}.")]
    notes += dict.fromkeys(note for part in parts for note in part.notes)
    if setup.tables:
        notes.append(Note.assumption(ALWAYS_SENDS))
    if setup.policy.modem is not ModemKind.IDEAL:
        text = "Packets are decoded by the modem's model, without the allowance that tables add."
        notes.append(Note.assumption(text))

    settings = job.options.columns(setup)
    settings[STRESS_CHANNEL] = channel
    settings["message"] = " ".join(note.text for note in notes if note.warns)
    rows = []
    for at, departure in enumerate(job.departures):
        own_parts = [
            part for part, share in zip(parts, job.shares, strict=True) if share.departure == at
        ]
        for scores in _rows_of(job, own_parts):
            rows.append({"departure": departure.name, **scores, "change": departure.change})

    about = {"rate_set": setup.policy.rate_set.describe(), "assumptions": as_lines(notes)}
    notes += findings(rows, setup.kind.noun)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    columns |= {name: np.array([value] * len(rows)) for name, value in settings.items()}
    return CommandResult(as_table(columns), tuple(notes), about)


def _rows_of(job: StressJob, parts: Sequence[Part]) -> list[Mapping[str, Any]]:
    """The scores of each rule under one departure. The blocks of its parts are pooled."""
    limits = job.planned.setup.limits
    burst = max(part.burst for part in parts)
    by_rule = {}
    for rule in parts[0].block_totals:
        block_totals = np.concatenate([part.block_totals[rule] for part in parts])
        offset_db = float(np.mean([part.offset_db[rule] for part in parts]))
        by_rule[rule] = score_columns(job.link, block_totals, burst, offset_db, limits)
    lowest = by_rule.pop(LOWEST)
    is_out_of_reach = lowest["outage_low"] > limits["outage_target"]
    least = {LEAST_OUTAGE: lowest["outage"] if is_out_of_reach else math.nan}
    return [{"rule": rule, **scores, **least} for rule, scores in by_rule.items()]


def _channel_text(planned: Planned) -> str:
    """The planned channel's fields, and its band and antennas if it has any."""
    propagation = planned.scenario.propagation
    fields: dict[str, object] = {"fading": propagation.fading.value, **planned.channel}
    if propagation.is_single_path:
        return fields_text(fields)
    return f"{fields_text(fields)} ({channel_texts([planned.scenario])[0]})"
