"""`harqopt.tune`: the best settings of an outer loop. The command does the same, and can resume."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from harqopt._progress import progress_bar
from harqopt.optimizer.parallel.workers import Scheduler, Workers
from harqopt.optimizer.tune.job import run
from harqopt.optimizer.tune.outputs.rows import result_of
from harqopt.optimizer.tune.outputs.saved_settings import write_settings
from harqopt.optimizer.tune.outputs.saved_thresholds import thresholds_table
from harqopt.optimizer.tune.plan import TuningPlan
from harqopt.optimizer.tune.request import Request
from harqopt.results.writers.tables import write_table
from harqopt.scenarios.keywords import FieldsAndReading
from harqopt.scenarios.link.options import Choices, Named
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    from harqopt.scenarios import RateSet, Source


def tune(
    source: Source = None,
    rate_set: Named | RateSet = None,
    *,
    modem: Named = None,
    fading: str | None = None,
    trace: TableSource | None = None,
    cover: str | Sequence[str] = (),
    stack: str | None = None,
    direction: str | None = None,
    outer_loop: str | None = None,
    loop_target: float | None = None,
    loop_step_db: float | None = None,
    loop_bound_db: float | None = None,
    thresholds: TableSource | None = None,
    cqi_thresholds: TableSource | None = None,
    cqi_period_ms: float | None = None,
    index_column: str | None = None,
    shape: bool = False,
    save_thresholds: str | os.PathLike[str] | None = None,
    save_settings: str | os.PathLike[str] | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    step_ms: float | None = None,
    snr_unit: str | None = None,
    by: str | Sequence[str] | None = None,
    report_column: str | None = None,
    packets: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    **fields: Unpack[FieldsAndReading],
) -> pd.DataFrame:
    """The outer loop's BLER target and step with the most throughput that keep the limits.

    Args:
        source: a study, a table, a DataFrame or a grid. `snr_db` is the mean SNR.
        rate_set, modem, fading: as in `build_policy`.
        trace: times and instantaneous SNRs, to play in place of a simulated channel.
        cover: find one setting that keeps the limits at all the given values of these fields.
        stack: "srsran" or "oai", to tune the loop as that stack runs it, with its own defaults for
            `rounds` and `combining`.
        direction: that of the stack's loop, "uplink" (the default) or "downlink".
        outer_loop: without a `stack`, whose settings a plain loop has, "sionna" (the default) or
            "srsran". That gives its default setting, its bound, and the settings that it accepts.
        loop_target, loop_step_db: the setting in use, to show in place of the stack's default.
        loop_bound_db: another largest offset, either way.
        thresholds: those that the loop works on, as `assess` reads them, such as a copy of
            srsRAN's source file. By default they are the modem's for each target.
        cqi_thresholds: in a stack's downlink, a table of the least SNR of each CQI.
        cqi_period_ms: the time between its CQIs; by default 20, or as in `report_column`.
        index_column: the header of the thresholds' indices, unless it is a usual one.
        shape: tune the thresholds too.
        save_thresholds: a table to write the chosen thresholds to, which `replay`, `stress` and
            `assess` read.
        save_settings: a file to write the stack's settings to: .yml for srsRAN, .conf for OAI.
        time_column, time_unit, step_ms, snr_unit, report_column: as in `replay`.
        by: a column of the trace, or several, that tell links apart. Each link gets a row; if
            `cover` names the same columns, one setting serves them all.
        packets: how many to simulate for each scenario's result; by default, about 1,000 over the
            lowest limit on a BLER.
        seed: the same one gives the same result, for any `jobs`.
        jobs, scheduler: as in `build_policy`.
        progress: show a progress bar, in a terminal or a notebook.
        fields: scenario fields and options for reading a table.

    Returns:
        A row for each scenario or cover: `loop_target` and `loop_step_db`, their scores and
        `verdict`, and those of the default setting. `attrs["notes"]` says what was assumed, and its
        warnings are also a `HarqoptWarning`.

    Raises:
        InputError: for bad input, before any work.

    >>> row = tune(
    ...     rate_set="lte-cqi", snr_db=15, doppler_hz=100, rtt_ms=4, outage_target=0.01, packets=4e4
    ... ).iloc[0]
    >>> row.verdict, bool(row.ltat > 1.2 * row.default_ltat)
    ('met', True)
    """
    given = dict(fields)
    reading = ReadOptions.taken_from(given)
    workers = Workers(jobs, scheduler)
    thresholds_path = None if save_thresholds is None else Path(save_thresholds)
    request = Request(
        source=source,
        fields=given,
        choices=Choices(modem, fading, rate_set),
        reading=reading,
        trace=trace,
        cover=cover,
        stack=stack,
        direction=direction,
        outer_loop=outer_loop,
        loop_target=loop_target,
        loop_step_db=loop_step_db,
        loop_bound_db=loop_bound_db,
        thresholds=thresholds,
        cqi_thresholds=cqi_thresholds,
        cqi_period_ms=cqi_period_ms,
        index_column=index_column,
        shape=bool(shape),
        save_thresholds=thresholds_path,
        save_settings=None if save_settings is None else Path(save_settings),
        time_column=time_column,
        time_unit=time_unit,
        step_ms=step_ms,
        snr_unit=snr_unit,
        by=by,
        report_column=report_column,
        packets=packets,
        seed=seed,
    )
    with progress_bar("Reading", progress, percent=True) as report:
        plan = TuningPlan.of(request, report)
    with progress_bar("Tuning", progress, percent=True) as report:
        found = run(plan, workers, report)
    if thresholds_path is not None:
        write_table(thresholds_path, thresholds_table(plan, found))
    result = result_of(plan, found)
    if request.save_settings is not None:
        write_settings(request.save_settings, plan, found, result.notes)
    return replace(result, notes=(*plan.notes, *result.notes)).frame()
