"""`harqopt report`: pictures of a result table, a policy or a search."""

from pathlib import Path
from typing import Annotated

import typer

from harqopt.cli import options
from harqopt.cli.shell import say
from harqopt.scenarios.readers.options import ReadOptions


@options.with_read_options
@options.with_fields()
def report(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A result table, a policy's .json, or a search's table or journal."
        ),
    ],
    *,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="OUT", help="A .html page, or one plot as .png or .svg."
        ),
    ],
    plot: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The plot for .png or .svg, such as ltat or outage."),
    ] = None,
    axes: Annotated[
        str | None,
        typer.Option(metavar="X[,Y]", help="A table's main axis, and a heat map's second."),
    ] = None,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Plot a result table, a policy or a search.

    The page is one file that needs no network. Its plots are chosen from what varies; where too
    much does, it shows a slice and says which. A field's flag selects the rows or tables to show.

    \b
    Examples:
      harqopt report rates.csv -o rates.html
      harqopt report rates.csv --m 2 --axes snr_db,rho --plot ltat-map -o map.png
    """
    from harqopt.optimizer.report import build_report
    from harqopt.results.report.page import check_report_output, write_report

    check_report_output(output, plot)
    options.refuse_overwriting(output, input=file)
    names = [] if axes is None else [name.strip() for name in axes.split(",")]
    built = build_report(file, fields, names, reading)
    write_report(built, output, plot)
    for note in built.notes:
        say(note)
    say(f"Wrote {output}.")
