"""`harqopt assess`: whether a user's own thresholds keep the limits.

The work is in `optimizer.assess`, which `harqopt.assess` calls too.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from harqopt.cli import options
from harqopt.cli.ending import deliver
from harqopt.cli.shell import progress
from harqopt.cli.terminal import cell_texts, show_table
from harqopt.scenarios.fields import RATE_FIELDS
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa


@options.with_read_options
@options.with_fields(
    loop_fields=["report_noise_db"], hidden=[*RATE_FIELDS, "report_snr_db", "max_layers"]
)
def assess(
    thresholds: Annotated[
        Path,
        typer.Argument(metavar="THRESHOLDS", help="A table of rate indices and their least SNRs."),
    ],
    source: options.Input = None,
    *,
    rate_set: options.RateSetName = None,
    modem: options.ModemName = None,
    fading: options.FadingName = None,
    cover: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELDS", help="Judge each row by the worst of all, say, m,rho."),
    ] = None,
    margin_db: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Judge with the SNR off by X dB either way. Default: as stated, or 0."
        ),
    ] = None,
    index_column: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The indices, unless their header is usual."),
    ] = None,
    output: options.TableOutput = None,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Check your own SNR thresholds against the limits.

    Each row gets its worst loss up to the next threshold, its LTAT beside the best that keeps the
    limits, and a safe threshold. The thresholds are on the report if --report-age-ms is given, and
    else on the mean SNR. The exit status is 1 if a limit is broken.

    A field's flag takes one value, a list such as 1,3,6, or start:stop:step.

    Examples:
      harqopt assess mine.csv --rate-set lte-cqi --rho .5 --outage-target 1%
      harqopt assess mine.xlsx study.toml --report-age-ms 8 --snr-db 15 -o a.csv
    """
    from harqopt.optimizer.assess.api import assess_table
    from harqopt.optimizer.assess.plan import AssessmentPlan
    from harqopt.results.writers.tables import check_table_output

    if output is not None:
        check_table_output(output)
    plan = AssessmentPlan.of(
        thresholds,
        source,
        fields,
        reading,
        Choices(modem, fading, rate_set),
        cover=",".join(cover) if cover else (),
        index_column=index_column,
        margin_db=margin_db,
        as_flags=True,
    )
    options.refuse_overwriting(output, thresholds=thresholds, input=source, **plan.paths)
    with progress("Assessing", percent=True) as report:
        result = assess_table(plan, report)
    deliver(result, output, _show)


def _show(table: "pa.Table") -> None:
    """Print the columns that tell the cases apart, and those that hold the assessment."""
    from harqopt.optimizer.assess.rows import MAIN_COLUMNS

    names = table.column_names
    last = names.index(MAIN_COLUMNS[-1])
    shown = table.select(names[: last + 1]).to_pydict()
    # The best LTAT is printed like the LTAT beside it. As text, it would be aligned to the left.
    best_ltats = cell_texts("ltat", shown["best_ltat"])
    shown["best_ltat"] = [text.rjust(len("best_ltat")) for text in best_ltats]
    show_table(shown)
