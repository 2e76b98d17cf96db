"""`harqopt replay`: a policy on a trace, beside the rules that stacks use.

The work is in `optimizer.replay`, which `harqopt.replay` calls too.
"""

from typing import TYPE_CHECKING, Annotated

import typer

from harqopt.cli import closed_loop, options
from harqopt.cli.ending import deliver
from harqopt.cli.help_contents import Section
from harqopt.cli.options import TimeColumn, TimeUnit, TraceFile
from harqopt.cli.shell import progress
from harqopt.cli.terminal import show_table
from harqopt.scenarios.fields import FIELDS, RATE_FIELDS, Subject
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa

# The trace takes the place of the channel, so these fields only select a policy's table.
_OF_CHANNEL = (
    *(name for name, field in FIELDS.items() if field.subject is Subject.CHANNEL),
    *("delay_spread_ns", "antenna_correlation"),
)


@options.with_read_options
@options.with_fields(
    without=[*RATE_FIELDS, "report_snr_db"],
    hidden=closed_loop.UNLISTED_FIELDS,
    selecting=_OF_CHANNEL,
    loop_fields=["report_noise_db"],
)
def replay(
    source: closed_loop.RuleFile,
    trace: TraceFile,
    *,
    always_send: Annotated[
        bool, typer.Option("--always-send", help="Send the lowest MCS for -1, as a stack does.")
    ] = False,
    with_loop: closed_loop.WithLoop = False,
    outer_loop: closed_loop.OuterLoopName = "sionna",
    loop_target: closed_loop.LoopTarget = None,
    loop_step_db: closed_loop.LoopStep = None,
    loop_bound_db: closed_loop.LoopBound = None,
    window_s: closed_loop.Window = None,
    time_column: TimeColumn = None,
    time_unit: TimeUnit = None,
    step_ms: options.StepMs = None,
    snr_unit: options.SnrUnit = None,
    by: options.By = None,
    report_column: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="The reports, if they differ from the true SNRs.",
            rich_help_panel=Section.TRACES,
        ),
    ] = None,
    rate_set: options.RateSetName = None,
    modem: options.ModemName = None,
    index_column: closed_loop.IndexColumn = None,
    threshold_column: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The thresholds, unless their header is usual."),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="S", help="Of a modem's errors, misheard NACKs and report noise.")
    ] = 0,
    output: options.TableOutput = None,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Compare a policy or thresholds with an outer loop on a trace.

    A third rule, the best fixed offset in hindsight, is played too. All use the same modem and
    packets, and the loss has 95% limits. A table on the mean goes by a trailing mean. Field flags
    select a table, and a policy that does not record --rtt-ms needs it. Thresholds need --rate-set,
    --rtt-ms and a target, and are on the report if --report-age-ms is given. With a band or several
    antennas, the trace is the SINR after the equaliser, and each round is played as flat.

    Examples:
      harqopt replay policy.json trace.csv --always-send --outer-loop srsran
      harqopt replay mean.json trace.csv --rtt-ms 4 --report-age-ms 8 -o out.csv
    """
    from harqopt.optimizer.closed_loop.given_rule import ThresholdColumns, setup_for_trace
    from harqopt.optimizer.closed_loop.loop_options import outer_loop_of
    from harqopt.optimizer.closed_loop.play_options import PlayOptions
    from harqopt.optimizer.replay.api import TraceColumns, replay_table
    from harqopt.results.policy.selection import from_flags
    from harqopt.results.writers.tables import check_table_output

    if output is not None:
        check_table_output(output)
        options.refuse_overwriting(output, policy=source, trace=trace)
    loop = outer_loop_of(
        outer_loop, target=loop_target, step_db=loop_step_db, bound_db=loop_bound_db
    )
    play = PlayOptions.of(loop, window_s, seed, always_sends=always_send, with_loop=with_loop)
    headers = ThresholdColumns(index_column, threshold_column)
    choices = Choices(modem, None, rate_set)
    setup = setup_for_trace(source, from_flags(fields), choices, headers, as_flags=True)
    options.refuse_overwriting(output, **setup.paths)
    columns = TraceColumns(time_column, time_unit, report_column, step_ms, snr_unit, by)
    with progress("Reading", percent=True) as read, progress("Replaying", percent=True) as report:
        result = replay_table(setup, trace, reading, columns, play, report, read)
    deliver(result, output, _show)


def _show(table: "pa.Table") -> None:
    """Print each rule's scores, without the settings that follow them in a file."""
    names = table.column_names
    score_columns = names[: names.index("meets_limits")]
    show_table(table.select(score_columns), context=["packets"])
