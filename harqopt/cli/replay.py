"""`harqopt replay`: a policy on a trace, beside the rules that stacks use.

The work is in `optimizer.closed_loop`, which `harqopt.replay` calls too.
"""

from typing import TYPE_CHECKING, Annotated

import typer

from harqopt.cli import options
from harqopt.cli.ending import deliver
from harqopt.cli.options import PolicyFile, TimeColumn, TimeUnit, TraceFile
from harqopt.cli.shell import progress
from harqopt.cli.terminal import show_table
from harqopt.scenarios.fields import RATE_FIELDS
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa


@options.with_read_options
@options.with_fields(without=[*RATE_FIELDS, "report_snr_db"])
def replay(
    source: PolicyFile,
    trace: TraceFile,
    *,
    outer_loop: Annotated[
        str, typer.Option(metavar="STACK", help="Whose settings the loop has: sionna or srsran.")
    ] = "sionna",
    loop_target: Annotated[
        str | None, typer.Option(metavar="BLER", help="Another first-round BLER for the loop.")
    ] = None,
    loop_step_db: Annotated[
        str | None, typer.Option(metavar="X", help="Another fall of its offset per NACK.")
    ] = None,
    loop_bound_db: Annotated[
        str | None, typer.Option(metavar="X", help="Another bound on its offset, either way.")
    ] = None,
    window_s: Annotated[
        str | None,
        typer.Option(metavar="W", help="The span of the trailing mean. [40 wavelengths, or 2]"),
    ] = None,
    time_column: TimeColumn = None,
    time_unit: TimeUnit = None,
    seed: Annotated[
        int, typer.Option(metavar="S", help="Of a real modem's errors and misheard NACKs.")
    ] = 0,
    output: options.TableOutput = None,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Compare a policy with an outer loop on a trace.

    The third rule is the best fixed offset in hindsight. All use the policy's modem and the same
    packets, and the loss has 95% limits. A table on the mean goes by a trailing mean. Field flags
    select a table, and a policy that does not record --rtt-ms needs it. With a band or several
    antennas, the trace is the SINR after the equaliser, and each round is played as flat.

    \b
    Examples:
      harqopt replay policy.json trace.csv --outer-loop srsran
      harqopt replay mean.json trace.csv --rtt-ms 4 --report-age-ms 8 -o out.csv
    """
    from harqopt.optimizer.closed_loop.loop_options import outer_loop_of
    from harqopt.optimizer.closed_loop.replay import replay_table
    from harqopt.results.policy.selection import from_flags
    from harqopt.results.writers.tables import check_table_output

    if output is not None:
        check_table_output(output)
        options.refuse_overwriting(output, policy=source, trace=trace)
    loop = outer_loop_of(
        outer_loop, target=loop_target, step_db=loop_step_db, bound_db=loop_bound_db
    )
    wanted = from_flags(fields)
    with progress("Replaying", percent=True) as report:
        result = replay_table(
            source, trace, wanted, reading, loop, window_s, time_column, time_unit, seed, report
        )
    deliver(result, output, _show)


def _show(table: "pa.Table") -> None:
    """Print each rule's scores, without the settings that follow them in a file."""
    names = table.column_names
    score_columns = names[: names.index("meets_limits")]
    show_table(table.select(score_columns), context=["packets"])
