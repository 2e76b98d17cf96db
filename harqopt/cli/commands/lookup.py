"""`harqopt lookup`: apply a policy to SNRs.

The SNRs come from flags or from a log, and `results.policy.lookup` finds their rates. This module
checks that the flags fit together and fit the policy, and prints or writes the result. For
--explain, `optimizer.policy.explain` evaluates every rate at the one SNR.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.cli import options
from harqopt.cli.ending import finish
from harqopt.cli.options import PolicyFile, TimeColumn, TimeUnit
from harqopt.cli.shell import print_wrapped, progress
from harqopt.cli.terminal import show_table
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS, RATE_FIELDS
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    from harqopt.results.policy import Policy
    from harqopt.results.policy.lookup.rows import Request


@options.with_read_options
@options.with_fields(without=["snr_db", "report_snr_db", *RATE_FIELDS], selecting=FIELDS)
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
    by: options.By = None,
    time_column: TimeColumn = None,
    time_unit: TimeUnit = None,
    step_ms: options.StepMs = None,
    snr_unit: options.SnrUnit = None,
    output: options.TableOutput = None,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Look up a policy's MCS for some SNRs, or for a log.

    A policy on the mean takes --snr-db, which must be averaged over the fading; a window does that
    for a log. A policy on reports takes the instantaneous --report-snr-db, and --snr-db then
    selects a table, as other flags or the log's columns do. The index -1 means that there is no
    rate. A policy with several layers adds layers_used, and its rate is that of one layer. With
    several antennas, a mean is the SNR at one of them, and a report the SINR after the equaliser.
    A searched policy adds its fields, such as source_power_db: send the rate only with those.

    Examples:
      harqopt lookup policy.json --snr-db 7.3 --m 2 --explain
      harqopt lookup reports.json --report-snr-db 12.5 --snr-db 10
      harqopt lookup policy.json drive.csv --snr-column "SINR (dB)" -o rates.csv
      harqopt lookup policy.json cell.csv --window-s 2 --hysteresis-db 1 --by rnti
    """
    from harqopt.results.policy import table_policy
    from harqopt.results.policy.lookup.history import Smoothing
    from harqopt.results.policy.lookup.logs import Log, look_up_log, look_up_values, write_rates
    from harqopt.results.policy.lookup.rows import Request
    from harqopt.results.policy.selection import from_flags
    from harqopt.results.writers.tables import check_table_output

    smoothing = Smoothing(window_s, window_rows, hysteresis_db)
    order_flags = {
        "--by": by or None,
        "--time-column": time_column,
        "--time-unit": time_unit,
        "--step-ms": step_ms,
    }
    if log is None:
        table_flags = order_flags | {
            "--snr-column": reading.snr_column,
            "--snr-unit": snr_unit,
            "--window-s": window_s,
        }
        _refuse_any(table_flags, "is for a TABLE. Give one, or leave it out.")
    if not smoothing.looks_back:
        _refuse_any(order_flags, "needs --window-s, --window-rows or --hysteresis-db.")
    if output is not None:
        check_table_output(output)
        options.refuse_overwriting(output, policy=source)

    policy = table_policy(source, "lookup")
    values = _snrs_from_flags(policy, snr_db, report_snr_db, has_log=log is not None)
    if policy.on_reports and snr_db:
        # The mean SNR then selects a table, like any other field. A repeated value counts once.
        fields = {"snr_db": ",".join(dict.fromkeys(snr_db)), **fields}
    request = Request(from_flags(fields), safer=safer, smoothing=smoothing)
    if log is None:
        looked_up = look_up_values(policy, values, request)
    else:
        table = Log(log, reading, time_column, time_unit, step_ms, snr_unit, tuple(by or ()))
        with (
            progress("Reading", percent=True) as read,
            progress("Looking up", percent=True) as report,
        ):
            looked_up = look_up_log(policy, table, request, output, report, read)

    columns = looked_up.columns
    if explain:
        if log is not None or len(columns["rate"]) != 1:
            flag = "--report-snr-db" if policy.on_reports else "--snr-db"
            raise InputError(f"--explain takes one SNR, as in {flag} 7.3.")
        columns, summary = _explanation(policy, request, columns)
    if output is None:
        _show(policy, columns, round_snrs=smoothing.averages and not explain)
    else:
        used: dict[str, Any] = {
            "snr_column": looked_up.snr_header,
            "time_column": time_column,
            "time_unit": time_unit,
            "step_ms": step_ms,
            "snr_unit": snr_unit,
            "by": by[0] if by and len(by) == 1 else by,
            **smoothing.describe(),
        }
        about = _about(policy, request, used, looked_up.notes)
        with progress("Writing") as report:
            write_rates(output, replace(looked_up, columns=columns), about, report)
    if explain:
        if output is None:
            print()
        print_wrapped(summary)
    finish(looked_up.notes, output, counted(len(columns["rate"]), "row"))


def _refuse_any(flags: dict[str, Any], rule: str) -> None:
    """Raise an InputError with `rule` for the first of `flags` that was given, if any was."""
    given = [flag for flag, value in flags.items() if value is not None]
    if given:
        raise InputError(f"{given[0]} {rule}")


def _snrs_from_flags(
    policy: "Policy", means: list[str] | None, reports: list[str] | None, *, has_log: bool
) -> list[str]:
    """The texts of the flag that holds the SNRs to look up; none if they are in a log.

    Raises:
        InputError: if the policy goes by the other kind of SNR, or if both or neither of the flag
            and a log are given.
    """
    if policy.on_reports:
        if means and not (reports or has_log):
            raise policy.wrong_snr("Give --report-snr-db; --snr-db then only selects a table.")
        flag = "--report-snr-db"
        values = reports
    else:
        if reports:
            raise policy.wrong_snr(
                "Give --snr-db, or build a policy with --report-snr-db and --report-age-ms."
            )
        flag = "--snr-db"
        values = means
    if has_log == bool(values):
        raise InputError(f"Give the SNRs either in a TABLE or with {flag}, and not both.")
    return values or []


def _show(policy: "Policy", columns: dict[str, Any], *, round_snrs: bool) -> None:
    """Print the rates. `round_snrs` shortens the SNRs that a window has averaged."""
    shown = dict(columns)
    if round_snrs:
        shown["snr_db_used"] = shown["snr_db_used"].round(3)
    # A file has the block size for `outage` to read. On a screen it would only move the index.
    if policy.modem is not ModemKind.IDEAL:
        shown.pop("block_bits_used", None)
    show_table(shown)


def _about(
    policy: "Policy", request: "Request", used: dict[str, Any], notes: Iterable[Note]
) -> dict[str, Any]:
    """What a workbook or a Parquet file records of the policy, the options `used` and the notes."""
    from harqopt.results.assumptions import with_routine_notes
    from harqopt.results.policy.channel_text import channel_texts
    from harqopt.results.policy.document import describe
    from harqopt.results.policy.selection import OutsideClassesError, serving_tables

    record = describe(policy, intervals=False)
    about = {
        key: record[key] for key in ("assumptions", "axis", "snr", "promise", "modem", "fading")
    }
    about["assumptions"] = with_routine_notes(about["assumptions"], notes)
    if not policy.is_single_path:
        try:
            tables = serving_tables(policy.tables, request.fixed).tables
        except OutsideClassesError:
            tables = list(policy.tables)
        about["channel"] = channel_texts(one for table in tables for one in table.scenarios)
    about["rate_set"] = policy.rate_set.describe()
    about["limits"] = _limit_ranges(policy)
    about["lookup"] = {name: value for name, value in used.items() if value}
    return about


def _limit_ranges(policy: "Policy") -> dict[str, dict[str, float]]:
    """The least and the greatest value of each limit, over all scenarios of all tables."""
    values_of: dict[str, set[float]] = {}
    for table in policy.tables:
        for scenario in table.scenarios:
            for name, value in scenario.limits.items():
                values_of.setdefault(name, set()).add(value)
    return {name: {"least": min(values), "most": max(values)} for name, values in values_of.items()}


def _explanation(
    policy: "Policy", request: "Request", looked_up: dict[str, Any]
) -> tuple[dict[str, Any], str]:
    """Why each rate won or lost at the one SNR in `looked_up`: a row per rate, and a summary."""
    from harqopt.optimizer.policy.explain import explain
    from harqopt.optimizer.policy.stored_rows.explain import explain_searched
    from harqopt.results.policy.lookup.rows import tables_for
    from harqopt.results.policy.scenario import fields_text
    from harqopt.results.policy.table import choice_text

    snr_db = looked_up[policy.axis]
    index = looked_up["rate_index"]
    # With --safer, several tables may apply. The one that gave the index is explained.
    tables = tables_for(policy, request.fixed, safer=request.safer).tables
    giving = [table for table in tables if table.lookup(snr_db)[0] == index]
    layers = int(looked_up["layers_used"].filled(0)[0]) if policy.chooses_layers else None
    if layers is not None:
        giving = [table for table in giving if table.layers_at(snr_db)[0] == layers]
    table = (giving or tables)[0]
    explained = (explain_searched if table.search else explain)(policy, table, float(snr_db[0]))

    columns: dict[str, Any] = {} if explained.layers is None else {"layers": explained.layers}
    columns |= {
        "rate_index": explained.rate_index,
        "rate": explained.rate,
        "outage_1": explained.first_outage,
    }
    if any("max_mean_rounds" in scenario.limits for scenario in table.scenarios):
        columns["mean_rounds"] = explained.mean_rounds
    if explained.mean_power is not None:
        columns["mean_power"] = explained.mean_power
    columns |= {"outage": explained.outage, "ltat": explained.ltat, "why": explained.reasons}

    summary = explained.summary
    if (request.safer or policy.classes) and table.fields:
        summary += f" This is the table for {fields_text(table.fields)}."
    if not giving:
        result = choice_text(int(index[0]), layers) if layers else "no rate"
        summary += (
            f" The tables differ in their layers here, so --safer takes the best that all have "
            f"reached on equal layers: {result}."
        )
    return columns, summary
