"""`harqopt lookup`: apply a policy to SNRs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harqopt._text import counted
from harqopt.cli import options
from harqopt.cli.policy import PolicyFile
from harqopt.cli.shell import print_wrapped, say
from harqopt.cli.terminal import show_table
from harqopt.errors import InputError
from harqopt.scenarios.readers.options import ReadOptions

if TYPE_CHECKING:
    from harqopt.results.policy import Policy


@options.with_read_options
@options.with_fields(without=["snr_db", "rate"])
def lookup(
    source: PolicyFile,
    log: Annotated[
        Path | None, typer.Argument(metavar="TABLE", help="A table of SNRs, such as a drive test.")
    ] = None,
    *,
    snr_db: Annotated[
        list[str] | None,
        typer.Option(metavar="X", help="SNRs instead of a table: 6, 1,3,6 or start:stop:step."),
    ] = None,
    snr_column: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The table's SNRs, in dB. [snr_db]")
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="For one SNR, show why each rate won or lost.")
    ] = False,
    output: options.TableOutput = None,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Add a policy's rate index and rate to SNRs.

    The SNR is the mean SNR received on the direct link. It must be averaged over the fading: the
    policy already allows for fades, and an instantaneous SNR voids its promise. The index -1 means
    that no rate meets the limits. In a policy of several tables, flags or the table's columns
    select one.

    \b
    Examples:
      harqopt lookup policy.json --snr-db 7.3 --m 2 --explain
      harqopt lookup policy.json drive.csv --snr-column "SINR (dB)" -o rates.csv
    """
    from harqopt.results.policy import load_policy
    from harqopt.results.policy.logs import look_up_log, look_up_values
    from harqopt.results.policy.selection import from_flags
    from harqopt.results.writers.tables import check_table_output, write_table

    if (log is None) == (not snr_db):
        raise InputError("Give the SNRs either in a TABLE or with --snr-db, and not both.")
    if log is None and snr_column is not None:
        raise InputError("--snr-column names a column of a TABLE. Give one, or leave it out.")
    if output is not None:
        check_table_output(output)
        options.refuse_overwriting(output, policy=source)
    policy, wanted = load_policy(source), from_flags(fields)
    if log is None:
        found = look_up_values(policy, snr_db or [], wanted)
    else:
        as_typed = output is not None and output.suffix.lower() == ".csv"
        found = look_up_log(policy, log, snr_column, wanted, reading, as_typed=as_typed)

    columns, notes = found.columns, found.notes
    if explain:
        if log is not None or len(columns["snr_db"]) != 1:
            raise InputError("--explain takes one SNR, as in --snr-db 7.3.")
        columns, summary = _explanation(policy, wanted, float(columns["snr_db"][0]))
    if output is None:
        show_table(columns)
    else:
        write_table(output, columns)
    if explain:
        if output is None:
            print()
        print_wrapped(summary)
    for note in notes:
        say(note)
    if output is not None:
        say(f"Wrote {counted(len(columns['rate']), 'row')} to {output}.")


def _explanation(
    policy: "Policy", wanted: dict[str, Any], snr_db: float
) -> tuple[dict[str, Any], str]:
    from harqopt.optimizer.policy.explain import explain

    table = policy.table(**wanted)
    found = explain(policy, table, snr_db)
    limits = {name for scenario in table.scenarios for name in scenario.limits}
    columns = {"rate_index": policy.rate_set.index, "rate": policy.rate_set.rate}
    if "first_outage_target" in limits:
        columns["outage_1"] = found.first_outage
    if "max_mean_rounds" in limits:
        columns["mean_rounds"] = found.mean_rounds
    return columns | {
        "outage": found.outage,
        "ltat": found.ltat,
        "why": found.reasons,
    }, found.summary
