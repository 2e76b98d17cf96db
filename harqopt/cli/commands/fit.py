"""`harqopt fit`: the channel behind a trace.

The work is in `optimizer.fit`, which `harqopt.fit` calls too.
"""

from typing import TYPE_CHECKING, Annotated

import typer

from harqopt.cli import options
from harqopt.cli.ending import deliver
from harqopt.cli.options import TimeColumn, TimeUnit, TraceFile
from harqopt.cli.shell import progress
from harqopt.cli.terminal import show_table
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa

# These columns are stated once, above the table, where all rows agree.
_CONTEXT = (
    "rtt_ms",
    "fit_window_s",
    "fit_samples",
    "fit_shadowing_db",
    "fit_tail_depth",
    "fit_safe_rho",
)
# These columns are shown as far as they fit, in this order of preference.
_OPTIONAL = ("fit_tail_depth", "fit_safe_rho", "fit_samples", "fit_shadowing_db")


@options.with_read_options
def fit(
    trace: TraceFile,
    *,
    rtt_ms: Annotated[
        str, typer.Option(metavar="T", help="The time between two rounds, at which rho holds.")
    ],
    time_column: TimeColumn = None,
    time_unit: TimeUnit = None,
    step_ms: options.StepMs = None,
    snr_unit: options.SnrUnit = None,
    window_s: Annotated[
        str | None,
        typer.Option(metavar="W", help="The span of the local mean. [8 or 25 wavelengths]"),
    ] = None,
    by: options.By = None,
    output: options.TableOutput = None,
    reading: ReadOptions,
) -> None:
    """Estimate the mean SNR, m, rho and Doppler shift of a trace.

    The result is an INPUT of optimize and policy, with 95% limits of m and rho. Changes slower than
    the window are shadowing, and are taken out first. A trace that is too slow, short or smooth to
    show the fading gets no rho, and the exit status is 1. Spikes, dropouts and stuck values are
    left out, and a warning names their rows.

    Examples:
      harqopt example trace > trace.csv
      harqopt fit trace.csv --rtt-ms 4 -o channel.csv
      harqopt fit cell.parquet --rtt-ms 8 --by rnti --snr-column "PUSCH SINR"
    """
    from harqopt.optimizer.fit.api import checked_times, fit_table
    from harqopt.results.writers.tables import check_table_output
    from harqopt.scenarios.traces.trace import read_trace

    checked_rtt_ms, checked_window_s = checked_times(rtt_ms, window_s)
    if output is not None:
        check_table_output(output)
        options.refuse_overwriting(output, trace=trace)
    with progress("Reading", percent=True) as report:
        samples = read_trace(
            trace,
            reading,
            time_column=time_column,
            time_unit=time_unit,
            step_ms=step_ms,
            snr_unit=snr_unit,
            by=by,
            on_progress=report,
        )
    with progress("Fitting", percent=True) as report:
        fitted = fit_table(samples, checked_rtt_ms, checked_window_s, report)
    deliver(fitted, output, _show)


def _show(table: "pa.Table") -> None:
    """Print the estimates. The notes repeat the messages, and the curves are for a report."""
    from harqopt.scenarios.result_tables import FIT_CURVES

    shown = table.drop_columns(["message", FIT_CURVES])
    show_table(shown, context=_CONTEXT, optional=_OPTIONAL)
