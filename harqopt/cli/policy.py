"""`harqopt policy`: tables from SNR to rate index."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

import typer

from harqopt._text import counted
from harqopt.cli import options
from harqopt.cli.shell import FAILURE, progress, say
from harqopt.cli.terminal import show_table
from harqopt.errors import InputError
from harqopt.scenarios.readers.options import ReadOptions

if TYPE_CHECKING:
    from harqopt.results.policy import Policy

FORMATS = ".json (the master), .csv, .parquet, .xlsx, or a C header, .h"
PolicyFile: TypeAlias = Annotated[
    Path, typer.Argument(metavar="POLICY", help="A .json file from harqopt policy.")
]
HeaderName: TypeAlias = Annotated[
    str | None,
    typer.Option(metavar="PREFIX", help="The prefix of a C header's names. Default: its file's."),
]


@options.with_read_options
@options.with_fields(hidden=["rate"])
def policy(
    source: options.Input = None,
    *,
    rate_set: options.RateSetName = None,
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
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Build tables from SNR to rate index, for a scheduler.

    There is a table for each combination of the fields, over the span of snr_db in steps of
    0.1 dB. Its SNR is the mean SNR received on the direct link. At every SNR of a row the rate
    meets the limits; the index -1 means that no rate does.

    \b
    Examples:
      harqopt policy --snr-db 0:9:1 --rho .5 --outage-target 1% --rate-set lte-cqi
      harqopt policy study.toml --rate-set modem.csv --cover m,rho -o policy.json
    """
    from harqopt.optimizer.policy.build import policy_for
    from harqopt.results.policy.exports.formats import check_export, interval_columns
    from harqopt.scenarios import load_rate_set, load_scenarios
    from harqopt.scenarios.rates.load import RATE_SETS

    if rate_set is None:
        raise InputError(f"A policy needs --rate-set: a file, or one of {', '.join(RATE_SETS)}.")
    if output is not None:
        check_export(output, name)
    elif name is not None:
        raise InputError("--name is for a C header. Add -o OUT.h, or leave it out.")
    options.refuse_overwriting(output, input=source, rate_set=rate_set)
    scenarios = load_scenarios(source, fields, options=reading, as_flags=True)
    rates = load_rate_set(rate_set, reading, beside_table=scenarios.sites is not None)
    for note in (*scenarios.notes, *rates.notes):
        say(note)
    with progress("Building tables") as report:
        covered = ",".join(cover) if cover else ()
        built = policy_for(
            scenarios,
            rates,
            monotone=monotone,
            margin_db=margin_db,
            cover=covered,
            jobs=jobs,
            report=report,
        )
    if output is None:
        columns = interval_columns(built)
        columns.pop("unused_indices", None)  # the remarks name them
        show_table(columns)
    else:
        built.save(output, name=name)
    for remark in _remarks(built):
        say(remark)
    if output is not None:
        say(f"Wrote {counted(len(built.tables), 'table')} to {output}.")
    if not all(table.accurate for table in built.tables):
        raise typer.Exit(FAILURE)


def _remarks(built: "Policy") -> Iterator[str]:
    from harqopt.results.policy.scenario import fields_text, value_text

    scenarios = [scenario for table in built.tables for scenario in table.scenarios]
    if any(scenario.given.get("gain_sd_db") for scenario in scenarios):
        yield (
            "gain_sd_db is folded into the axis: the policy's SNR is the mean SNR received on the "
            "direct link, snr_db + gain_sd_db, and any relay's gains are relative to that link."
        )
    for table in built.tables:
        if loss := table.given_up:
            which = f" ({fields_text(table.fields)})" if table.fields else ""
            cost = "no LTAT"
            if loss.ltat > 0:
                cost = (
                    f"at most {loss.ltat:.4g} bit/s/Hz of LTAT ({loss.ltat / loss.best_ltat:.2%}), "
                    f"at {loss.snr_db:g} dB"
                )
            unused = value_text(table.unused(built.rate_set.index)) or "none"
            yield f"The monotone table{which} gives up {cost}. Unused indices: {unused}."
