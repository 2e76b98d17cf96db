"""`harqopt lookup`: apply a policy to SNRs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harqopt._text import counted
from harqopt.cli import options
from harqopt.cli.ending import finish
from harqopt.cli.fit import TimeColumn, TimeUnit
from harqopt.cli.policy import PolicyFile
from harqopt.cli.shell import print_wrapped, progress
from harqopt.cli.terminal import show_table
from harqopt.errors import InputError
from harqopt.scenarios.fields import RATE_FIELDS
from harqopt.scenarios.radio import ModemKind
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    from harqopt.results.policy import Policy
    from harqopt.results.policy.lookup.rows import Request


@options.with_read_options
@options.with_fields(without=["snr_db", "report_snr_db", *RATE_FIELDS])
def lookup(
    source: PolicyFile,
    log: Annotated[
        Path | None, typer.Argument(metavar="TABLE", help="A table of SNRs, such as a drive test.")
    ] = None,
    *,
    snr_db: Annotated[
        list[str] | None,
        typer.Option(metavar="X", help="Mean SNRs instead of a table: 6, 1,3,6 or 0:9:1."),
    ] = None,
    report_snr_db: Annotated[
        list[str] | None,
        typer.Option(metavar="X", help="Reports instead of a table, for a policy on reports."),
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="For one SNR, show why each rate won or lost.")
    ] = False,
    safer: Annotated[
        bool, typer.Option("--safer", help="For a value without a table, take a safer one's rate.")
    ] = False,
    window_s: Annotated[
        float | None, typer.Option(metavar="W", help="Average the power of the last W seconds.")
    ] = None,
    window_rows: Annotated[
        float | None, typer.Option(metavar="N", help="Average the power of the last N rows.")
    ] = None,
    hysteresis_db: Annotated[
        float, typer.Option(metavar="X", help="Step up only X dB above a threshold.")
    ] = 0.0,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Follow each terminal on its own.")
    ] = None,
    time_column: TimeColumn = None,
    time_unit: TimeUnit = None,
    output: options.TableOutput = None,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Add a policy's rate index and rate to SNRs.

    A policy on the mean takes --snr-db, which must be averaged over the fading; a window does that
    for a log. A policy on reports takes the instantaneous --report-snr-db, and --snr-db then
    selects a table, as other flags or the log's columns do. The index -1 means that there is no
    rate.

    \b
    Examples:
      harqopt lookup policy.json --snr-db 7.3 --m 2 --explain
      harqopt lookup reports.json --report-snr-db 12.5 --snr-db 10
      harqopt lookup policy.json drive.csv --snr-column "SINR (dB)" -o rates.csv
      harqopt lookup policy.json cell.csv --window-s 2 --hysteresis-db 1 --by rnti
    """
    from harqopt.results.policy import load_policy
    from harqopt.results.policy.lookup.history import Smoothing
    from harqopt.results.policy.lookup.logs import Log, look_up_log, look_up_values, write_rates
    from harqopt.results.policy.lookup.rows import Request
    from harqopt.results.policy.selection import from_flags
    from harqopt.results.writers.tables import check_table_output

    smoothing = Smoothing(window_s, window_rows, hysteresis_db)
    ordering = {"--by": by, "--time-column": time_column, "--time-unit": time_unit}
    if log is None:
        of_a_table = ordering | {"--snr-column": reading.snr_column, "--window-s": window_s}
        _refuse_any(of_a_table, "is for a TABLE. Give one, or leave it out.")
    if not smoothing.looks_back:
        _refuse_any(ordering, "needs --window-s, --window-rows or --hysteresis-db.")
    if output is not None:
        check_table_output(output)
        options.refuse_overwriting(output, policy=source)
    policy = load_policy(source)
    values = _values(policy, snr_db, report_snr_db, has_log=log is not None)
    if policy.on_reports and snr_db:
        fields = {"snr_db": ",".join(dict.fromkeys(snr_db)), **fields}
    request = Request(from_flags(fields), safer=safer, smoothing=smoothing)
    if log is None:
        found = look_up_values(policy, values, request)
    else:
        table = Log(log, reading, time_column, time_unit, by)
        with progress("Looking up", percent=True) as report:
            found = look_up_log(policy, table, request, output, report)

    columns = found.columns
    if explain:
        if log is not None or len(columns["rate"]) != 1:
            flag = "--report-snr-db" if policy.on_reports else "--snr-db"
            raise InputError(f"--explain takes one SNR, as in {flag} 7.3.")
        columns, summary = _explanation(policy, request, columns)
    if output is None:
        if smoothing.averages and not explain:
            columns["snr_db_used"] = columns["snr_db_used"].round(3)
        # The size is there for `outage` to read in a file. Here it would only move the index.
        if policy.modem is not ModemKind.IDEAL:
            columns.pop("block_bits_used", None)
        show_table(columns)
    else:
        used: dict[str, Any] = {
            "snr_column": found.snr_header,
            "time_column": time_column,
            "time_unit": time_unit,
        }
        used |= {"by": by, **smoothing.describe()}
        with progress("Writing") as report:
            write_rates(output, columns, _about(policy, used), report)
    if explain:
        if output is None:
            print()
        print_wrapped(summary)
    finish(found.notes, output, counted(len(columns["rate"]), "row"))


def _refuse_any(flags: dict[str, Any], rule: str) -> None:
    for flag, value in flags.items():
        if value is not None:
            raise InputError(f"{flag} {rule}")


def _values(
    policy: "Policy", means: list[str] | None, reports: list[str] | None, *, has_log: bool
) -> list[str]:
    """The flags that hold the SNRs to look up."""
    if reports and not policy.on_reports:
        raise policy.wrong_snr(
            "Give --snr-db, or build a policy with --report-snr-db and --report-age-ms."
        )
    if policy.on_reports and means and not (reports or has_log):
        raise policy.wrong_snr("Give --report-snr-db; --snr-db then only selects a table.")
    values, flag = (reports, "--report-snr-db") if policy.on_reports else (means, "--snr-db")
    if has_log == bool(values):
        raise InputError(f"Give the SNRs either in a TABLE or with {flag}, and not both.")
    return values or []


def _about(policy: "Policy", used: dict[str, Any]) -> dict[str, Any]:
    """What a workbook or a Parquet file records of the policy, and of the options `used`."""
    from harqopt.results.policy.document import describe

    record = describe(policy, intervals=False)
    kept = {key: record[key] for key in ("assumptions", "axis", "snr", "modem", "fading")}
    limits: dict[str, set[float]] = {}
    for scenario in (one for table in policy.tables for one in table.scenarios):
        for name, value in scenario.limits.items():
            limits.setdefault(name, set()).add(value)
    return kept | {
        "rate_set": policy.rate_set.describe(),
        "limits": {name: {"least": min(own), "most": max(own)} for name, own in limits.items()},
        "lookup": {name: value for name, value in used.items() if value},
    }


def _explanation(
    policy: "Policy", request: "Request", looked_up: dict[str, Any]
) -> tuple[dict[str, Any], str]:
    from harqopt.optimizer.policy.explain import explain
    from harqopt.results.policy.lookup.rows import tables_for
    from harqopt.results.policy.scenario import fields_text

    snr_db, index = looked_up[policy.axis], looked_up["rate_index"]
    tables = tables_for(policy, request.fixed, safer=request.safer).tables
    table = next(table for table in tables if table.lookup(snr_db)[0] == index)
    found = explain(policy, table, float(snr_db[0]))
    columns = {"rate_index": policy.rate_set.index, "rate": policy.rate_set.rate}
    columns["outage_1"] = found.first_outage
    if any("max_mean_rounds" in scenario.limits for scenario in table.scenarios):
        columns["mean_rounds"] = found.mean_rounds
    summary = found.summary
    if request.safer and table.fields:
        summary += f" This is the table for {fields_text(table.fields)}."
    return columns | {"outage": found.outage, "ltat": found.ltat, "why": found.reasons}, summary
