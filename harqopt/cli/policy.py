"""`harqopt policy`: tables from SNR to rate index."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

from harqopt._text import counted
from harqopt.cli import options, sweep
from harqopt.cli.ending import finish, say_notes
from harqopt.cli.shell import progress, say
from harqopt.cli.terminal import show_table
from harqopt.errors import InputError
from harqopt.scenarios.fields import RATE_FIELDS
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.radio import Choices, ModemKind
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    from harqopt.optimizer.policy.build import PolicyJob
    from harqopt.results.policy import Policy

FORMATS = ".json (the master), .csv, .parquet, .xlsx, .mat, or a C header, .h"
PolicyFile: TypeAlias = Annotated[
    Path, typer.Argument(metavar="POLICY", help="A .json file from harqopt policy.")
]
HeaderName: TypeAlias = Annotated[
    str | None,
    typer.Option(metavar="PREFIX", help="The prefix of a C header's names. Default: its file's."),
]


@options.with_read_options
@options.with_fields(hidden=RATE_FIELDS)
def policy(
    source: options.Input = None,
    *,
    rate_set: options.RateSetName = None,
    modem: options.ModemName = None,
    fading: options.FadingName = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT", help=f"Write {FORMATS}.")
    ] = None,
    monotone: Annotated[
        bool, typer.Option("--monotone", help="Give each index one minimum SNR, ascending.")
    ] = False,
    margin_db: Annotated[
        float,
        typer.Option(metavar="X", help="Stay safe if the SNR estimate is off by X dB either way."),
    ] = 0.0,
    cover: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELDS", help="One table that is safe for all values of, say, m,rho."
        ),
    ] = None,
    name: HeaderName = None,
    jobs: options.Jobs = None,
    scheduler: sweep.Scheduler = None,
    restart: sweep.Restart = False,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Build tables from SNR to rate index, for a scheduler.

    The SNR is the direct link's last report if --report-snr-db gives a span, and else its mean,
    --snr-db. There is a table for each combination of the other fields, in steps of 0.1 dB. At
    every SNR of a row the rate meets the limits; the index -1 means that no rate does. With -o, a
    build that was stopped resumes when it is run again.

    \b
    Examples:
      harqopt policy --snr-db 0:9:1 --rho .5 --outage-target 1% --rate-set lte-cqi
      harqopt policy study.toml --rate-set nr-mcs-256qam --modem nr -o p.json
    """
    from harqopt.optimizer.parallel.workers import Workers
    from harqopt.optimizer.policy.build import PolicyJob
    from harqopt.results.columns import Status
    from harqopt.results.policy.exports.formats import check_export
    from harqopt.scenarios import load_scenarios
    from harqopt.scenarios.rates.load import RATE_SETS

    if output is not None:
        check_export(output, name)
    elif name is not None:
        raise InputError("--name is for a C header. Add -o OUT.h, or leave it out.")
    elif restart:
        raise InputError("--restart needs -o OUT, since finished work is kept in OUT.parts.")
    workers, choices = Workers(jobs, scheduler), Choices(modem, fading, rate_set)
    given = {"monotone": monotone, "margin_db": margin_db, "cover": cover}
    scenarios = load_scenarios(
        source, fields, options=reading, choices=choices, as_flags=True, run_options=given
    )
    options.refuse_overwriting(output, input=source, **scenarios.radio.paths)
    if scenarios.radio.rate_set is None:
        raise InputError(f"A policy needs --rate-set: a file, or one of {', '.join(RATE_SETS)}.")
    say_notes(scenarios.notes)
    covered = ",".join(cover) if cover else ()
    job = PolicyJob.of(scenarios, monotone=monotone, margin_db=margin_db, cover=covered)
    with _resuming(job, output, restart) as kept:
        with progress("Building tables", percent=True) as report:
            built = job.run(workers, report, *kept)
        if output is None:
            _show(built)
        else:
            built.save(output, name=name)
    is_accurate = all(table.status is not Status.INACCURATE for table in built.tables)
    finish(built.remarks, output, counted(len(built.tables), "table"), passed=is_accurate)


def _show(built: "Policy") -> None:
    """Print the rows, without what the user has just given or the notes will say."""
    import numpy as np

    from harqopt.results.policy.exports.rows import interval_columns

    columns = interval_columns(built)
    known = {
        *QUANTITY_LIMITS,
        "report_age_ms",
        "margin_db",
        "rate_set",
        "fading",
        "cover",
        "unused_indices",
    }
    if built.modem is ModemKind.IDEAL:
        known.add("modem")
    names = [name for name in columns if name not in known or name in built.selectors]
    names.sort(key="status".__eq__)
    of_the_modem = [name for name in ("block_bits", "allowance_db") if name not in built.selectors]
    for name in set(of_the_modem) & set(columns):
        if len(values := np.unique(columns[name][columns["rate_index"] >= 0])) == 1:
            columns[name][:] = values  # rows without a rate do not make it vary
    show_table(
        {name: columns[name] for name in names},
        context=["modem", *of_the_modem, "status"],
        optional=of_the_modem,
    )


def _resuming(job: "PolicyJob", output: Path | None, restart: bool) -> AbstractContextManager[Any]:
    if output is None or not job.is_long:
        return nullcontext(())
    from harqopt.optimizer.policy.resumable import kept_tables

    return kept_tables(job, output, restart=restart, say=say)
