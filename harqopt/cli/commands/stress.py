"""`harqopt stress`: a rule beside an outer loop, on channels that are not as planned.

The work is in `optimizer.stress`, which `harqopt.stress` calls too.
"""

from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harqopt.cli import closed_loop, options
from harqopt.cli.ending import deliver
from harqopt.cli.help_contents import Section
from harqopt.cli.notes import say_before_work
from harqopt.cli.shell import progress, say
from harqopt.cli.terminal import show_table
from harqopt.errors import InputError
from harqopt.scenarios.fields import LOOP_FIELDS, RATE_FIELDS, Subject
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa


def _size(text: str) -> Any:
    """The flag that sizes a departure."""
    return typer.Option(metavar="X", help=text, rich_help_panel=Section.DEPARTURES)


@options.with_read_options
@options.with_fields(
    without=[*RATE_FIELDS, "report_snr_db", *LOOP_FIELDS], hidden=closed_loop.UNLISTED_FIELDS
)
def stress(
    source: closed_loop.RuleFile,
    *,
    mean_offset_db: Annotated[
        str | None, _size("The mean is so much lower, and higher. [5]")
    ] = None,
    speed_factor: Annotated[str | None, _size("So many times faster, and slower. [3]")] = None,
    report_period_ms: Annotated[
        str | None, _size("The time between sparse reports. [5 round trips]")
    ] = None,
    report_noise_db: Annotated[
        str | None, _size("The deviation of noisy reports. [2 more than planned]")
    ] = None,
    report_bias_db: Annotated[str | None, _size("Biased reports are so much too high. [2]")] = None,
    shadowing_db: Annotated[str | None, _size("The deviation of the shadowing. [6]")] = None,
    interference_db: Annotated[
        str | None, _size("The fall of the SINR under interference. [10]")
    ] = None,
    interference_share: Annotated[str | None, _size("Its share of the time. [10%]")] = None,
    interference_burst_ms: Annotated[
        str | None, _size("The mean length of its bursts; 0 hits each slot anew. [20]")
    ] = None,
    packet_interval_ms: Annotated[
        str | None, _size("The time between sparse packets. [10 round trips]")
    ] = None,
    with_loop: closed_loop.WithLoop = False,
    outer_loop: closed_loop.OuterLoopName = "sionna",
    loop_target: closed_loop.LoopTarget = None,
    loop_step_db: closed_loop.LoopStep = None,
    loop_bound_db: closed_loop.LoopBound = None,
    window_s: closed_loop.Window = None,
    rate_set: options.RateSetName = None,
    modem: options.ModemName = None,
    fading: Annotated[
        str | None,
        typer.Option(
            metavar="LAW",
            help="jakes, none, or a wideband channel such as tdla30. [the policy's, or jakes]",
            rich_help_panel=Subject.CHANNEL,
        ),
    ] = None,
    index_column: closed_loop.IndexColumn = None,
    packets: Annotated[
        float | None,
        typer.Option(metavar="N", help="For each departure. [400 / outage_target, within bounds]"),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The seed of the simulation.")] = 0,
    jobs: options.Jobs = None,
    restart: Annotated[
        bool,
        typer.Option(
            "--restart",
            help="Discard what an unfinished run left in OUT.parts.",
            rich_help_panel=Section.RUNNING,
        ),
    ] = False,
    output: options.TableOutput = None,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """See what a rule loses when the channel is not as planned.

    It is played beside an outer loop on its planned channel, and then under one departure at a
    time: another mean or speed; sparse, noisy or biased reports; shadowing; interference; sparse
    packets. Where a table has no rate, the lowest MCS is sent, as in a stack. Field flags give the
    planned channel, which thresholds and adaptive policies need, or select a table. With -o, a run
    that was stopped resumes.

    Examples:
      harqopt stress policy.json --shadowing-db 4 -o stress.csv
      harqopt stress adaptive.json --snr-db 12 --speed-kmh 3 --carrier-ghz 3.5
    """
    from harqopt.optimizer.closed_loop.loop_options import outer_loop_of
    from harqopt.optimizer.closed_loop.play_options import PlayOptions
    from harqopt.optimizer.parallel.workers import Workers
    from harqopt.optimizer.stress.api import stress_table
    from harqopt.optimizer.stress.departures import Sizes
    from harqopt.optimizer.stress.job import StressJob
    from harqopt.optimizer.stress.planned import Planned
    from harqopt.optimizer.stress.resumable import kept_parts
    from harqopt.results.writers.tables import check_table_output

    if output is not None:
        check_table_output(output)
    elif restart:
        raise InputError("--restart needs -o OUT, since finished work is kept in OUT.parts.")
    loop = outer_loop_of(
        outer_loop, target=loop_target, step_db=loop_step_db, bound_db=loop_bound_db
    )
    play = PlayOptions.of(loop, window_s, seed, always_sends=True, with_loop=with_loop)
    sizes = Sizes.of(
        mean_offset_db=mean_offset_db,
        speed_factor=speed_factor,
        report_period_ms=report_period_ms,
        report_noise_db=report_noise_db,
        report_bias_db=report_bias_db,
        shadowing_db=shadowing_db,
        interference_db=interference_db,
        interference_share=interference_share,
        interference_burst_ms=interference_burst_ms,
        packet_interval_ms=packet_interval_ms,
    )
    workers = Workers(jobs)
    choices = Choices(modem, fading, rate_set)
    planned = Planned.of(source, fields, choices, reading, index_column, as_flags=True)
    options.refuse_overwriting(output, rule=source, **planned.setup.paths)
    job = StressJob.of(planned, sizes, play, packets)
    say_before_work(job.notes)

    checkpoint = kept_parts(job, output, restart=restart, say=say) if output else nullcontext(())
    # The checkpoint is deleted when this block ends, so the table is written inside it.
    with checkpoint as resume_arguments:
        with progress("Simulating", percent=True) as report:
            parts = job.run(workers, report, *resume_arguments)
        deliver(stress_table(job, parts), output, _show)


def _show(table: "pa.Table") -> None:
    """Print each row's scores and its verdict, without the settings that follow them in a file."""
    names = table.column_names
    shown = [*names[: names.index("meets_limits")], "verdict"]
    show_table(table.select(shown), context=["packets"], optional=["packets", "throughput_mbps"])
