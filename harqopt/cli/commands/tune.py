"""`harqopt tune`: the best settings of the outer loop that a stack already has.

The work is in `optimizer.tune`, which `harqopt.tune` calls too. The command adds a checkpoint
beside its output, from which a long run resumes.
"""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harqopt.cli import options, sweep
from harqopt.cli.closed_loop import UNLISTED_FIELDS, IndexColumn, LoopBound
from harqopt.cli.ending import finish, say_written
from harqopt.cli.help_contents import Section
from harqopt.cli.notes import say_before_work
from harqopt.cli.shell import progress, say
from harqopt.cli.terminal import show_table
from harqopt.errors import InputError
from harqopt.scenarios.fields import LOOP_FIELDS, RATE_FIELDS
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa

# The terminal shows these scores of the tuned setting, and of the default below it.
_SHOWN = ("ltat", "throughput_mbps", "outage", "outage_1", "mean_rounds", "verdict")


@options.with_read_options
@options.with_fields(
    hidden=[*RATE_FIELDS, *UNLISTED_FIELDS, "report_snr_db"], loop_fields=LOOP_FIELDS
)
def tune(
    source: options.Input = None,
    *,
    rate_set: options.RateSetName = None,
    modem: options.ModemName = None,
    fading: options.FadingName = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play this trace, and simulate nothing.")
    ] = None,
    cover: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELDS", help="One setting for all values of, say, snr_db,m."),
    ] = None,
    stack: Annotated[
        str | None,
        typer.Option("--stack", metavar="STACK", help="Tune the stack's own loop: srsran or oai."),
    ] = None,
    direction: Annotated[
        str | None,
        typer.Option(
            "--direction",
            metavar="DIRECTION",
            help="With --stack: uplink or downlink. [uplink]",
            rich_help_panel=Section.OUTER_LOOP,
        ),
    ] = None,
    outer_loop: Annotated[
        str | None,
        typer.Option(
            metavar="STACK",
            help="A plain loop, set as in sionna or srsran. [sionna]",
            rich_help_panel=Section.OUTER_LOOP,
        ),
    ] = None,
    loop_target: Annotated[
        str | None,
        typer.Option(
            metavar="BLER",
            help="Your present target, to compare with.",
            rich_help_panel=Section.OUTER_LOOP,
        ),
    ] = None,
    loop_step_db: Annotated[
        str | None,
        typer.Option(
            metavar="X", help="Your present fall per NACK.", rich_help_panel=Section.OUTER_LOOP
        ),
    ] = None,
    loop_bound_db: LoopBound = None,
    thresholds: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The loop's thresholds, or srsRAN's source. [the modem's]",
            rich_help_panel=Section.OUTER_LOOP,
        ),
    ] = None,
    cqi_thresholds: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The least SNR of each CQI. [the modem's]",
            rich_help_panel=Section.OUTER_LOOP,
        ),
    ] = None,
    cqi_period_ms: Annotated[
        str | None,
        typer.Option(
            metavar="X", help="The time between CQIs. [20]", rich_help_panel=Section.OUTER_LOOP
        ),
    ] = None,
    index_column: IndexColumn = None,
    shape: Annotated[bool, typer.Option("--shape", help="Tune the thresholds too.")] = False,
    save_thresholds: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the chosen thresholds as a table.")
    ] = None,
    time_column: options.TimeColumn = None,
    time_unit: options.TimeUnit = None,
    step_ms: options.StepMs = None,
    snr_unit: options.SnrUnit = None,
    by: options.By = None,
    report_column: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="The trace's reports, if they are not its SNRs.",
            rich_help_panel=Section.TRACES,
        ),
    ] = None,
    packets: Annotated[
        float | None,
        typer.Option(metavar="N", help="Packets to simulate for each result. [by the limits]"),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The seed of the simulation.")] = 0,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="Write a table; or the stack's settings, as .yml (srsRAN) or .conf (OAI).",
        ),
    ] = None,
    jobs: options.Jobs = None,
    scheduler: sweep.Scheduler = None,
    restart: sweep.Restart = False,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Find an outer loop's best BLER target and step.

    For each scenario, or on a trace, it finds the setting with the most throughput that keeps the
    limits with 95% confidence, and shows the default beside it. --snr-db is the mean SNR. Reports
    are one round old, unless --report-age-ms is given. With -o, a run that was stopped resumes
    when it is run again.

    A field's flag takes one value, a list such as 1,3,6, or start:stop:step.

    Examples:
      harqopt tune cell.toml --snr-db 5,10,20 --cover snr_db
      harqopt tune s.toml --stack srsran --thresholds mcs_calculator.cpp -o a.yml
      harqopt tune --trace t.csv --rtt-ms 4 --rate-set lte-cqi --outage-target 1%
    """
    from harqopt._text import counted
    from harqopt.optimizer.parallel.workers import Workers
    from harqopt.optimizer.tune.job import kept_tasks, run
    from harqopt.optimizer.tune.outputs.rows import result_of
    from harqopt.optimizer.tune.outputs.saved_settings import write_settings
    from harqopt.optimizer.tune.outputs.saved_thresholds import thresholds_table
    from harqopt.optimizer.tune.plan import TuningPlan
    from harqopt.optimizer.tune.request import Request
    from harqopt.results.policy.exports.settings.files import is_settings_file
    from harqopt.results.writers.tables import check_table_output, write_table

    save_settings = output if output and is_settings_file(output) else None
    if output is not None:
        if save_settings is None:
            check_table_output(output)
        options.refuse_overwriting(
            output,
            input=source,
            trace=trace,
            thresholds=thresholds,
            cqi_thresholds=cqi_thresholds,
            saved_thresholds=save_thresholds,
        )
    elif restart:
        raise InputError("--restart needs -o OUT, since finished work is kept in OUT.parts.")
    workers = Workers(jobs, scheduler)
    request = Request(
        source=source,
        fields=fields,
        choices=Choices(modem, fading, rate_set),
        reading=reading,
        trace=trace,
        cover=",".join(cover) if cover else (),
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
        shape=shape,
        save_thresholds=save_thresholds,
        save_settings=save_settings,
        time_column=time_column,
        time_unit=time_unit,
        step_ms=step_ms,
        snr_unit=snr_unit,
        by=by or None,
        report_column=report_column,
        packets=packets,
        seed=seed,
        as_flags=True,
    )
    with progress("Reading", percent=True) as report:
        plan = TuningPlan.of(request, report)
    options.refuse_overwriting(output, **plan.rows.paths)
    say_before_work(plan.notes)

    # The checkpoint is deleted when this block ends, so the result is written inside it.
    with kept_tasks(plan, output, restart=restart, say=say) if output else nullcontext() as kept:
        with progress("Tuning", percent=True) as report:
            found = run(plan, workers, report, kept)
        result = result_of(plan, found)
        if save_thresholds is not None:
            write_table(save_thresholds, thresholds_table(plan, found))
        if save_settings is not None:
            write_settings(save_settings, plan, found, result.notes)
            _show(result.table)
        elif output is not None:
            write_table(output, result.table, result.about)
        else:
            _show(result.table)
            if shape and save_thresholds is None:
                print()
                show_table(thresholds_table(plan, found))
    if save_thresholds is not None:
        say_written(save_thresholds, "the thresholds")
    contents = "the settings" if save_settings else counted(len(result.table), "row")
    finish(result.notes, output, contents)


def _show(table: "pa.Table") -> None:
    """Print two lines for each row: the tuned setting, and the default."""
    import numpy as np

    from harqopt._arrow import to_arrow
    from harqopt.results.tune_cells import setting_columns

    # Lists of numbers would reach Arrow through pandas, whose import takes a tenth of a run.
    names = table.column_names
    labels = names[: names.index("loop_target")]
    each_twice = to_arrow(np.arange(len(table)).repeat(2))
    shown: dict[str, Any] = {name: table[name].take(each_twice) for name in labels}
    shown["setting"] = ["tuned", "default"] * len(table)
    for name in (*setting_columns(names), *_SHOWN):
        if name in names:
            tuned, default = table[name].to_pylist(), table[f"default_{name}"].to_pylist()
            pairs = np.column_stack([tuned, default]).ravel()
            shown[name] = pairs if name == "verdict" else pairs.astype(float)
    show_table(shown, context=labels)
