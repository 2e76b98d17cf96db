"""`harqopt report`: a page or a picture of any command's output.

`optimizer.report` finds out which command wrote the file and builds its report, and
`results.report` draws it.
"""

from pathlib import Path
from typing import Annotated

import typer

from harqopt._notes import Note
from harqopt._text import printable
from harqopt.cli import options
from harqopt.cli.ending import finish
from harqopt.cli.shell import progress, say
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.tables.options import ReadOptions


@options.with_read_options
@options.with_fields(selecting=FIELDS)
def report(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="Any command's table, a policy's .json, or a search's journal."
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
    """Say what a result means, and plot it.

    It takes any command's table, a policy or a journal. The page is one file that needs no network.
    Where too much varies, it shows a slice and says which.

    Examples:
      harqopt report rates.csv -o rates.html
      harqopt report rates.csv --m 2 --axes snr_db,rho --plot ltat-map -o map.png
    """
    from harqopt.optimizer.report import build_report
    from harqopt.results.report.page import check_report_output, write_report

    check_report_output(output, plot)
    options.refuse_overwriting(output, input=file)
    axis_names = []
    if axes is not None:
        axis_names = [name.strip() for name in axes.split(",")]
    with progress("Evaluating", percent=True) as advance:
        built = build_report(file, fields, axis_names, reading, advance)
    with progress("Drawing") as advance:
        write_report(built, output, plot, advance)
    for line in built.finding:
        say(printable(line))
    # A page has its notes as text, with the gravest first. Notes of one kind keep that order.
    notes = []
    for text in built.notes:
        make_note = Note.reading if text in built.routine else Note.finding
        notes.append(make_note(printable(text)))
    finish(notes, output)
