"""`harqopt policy`: tables from SNR to rate index.

The work is in `optimizer.policy`, which `harqopt.build_policy` calls too. The command adds a
checkpoint beside its output, from which a long build resumes.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.cli import options, sweep
from harqopt.cli.ending import finish
from harqopt.cli.notes import say_before_work
from harqopt.cli.options import POLICY_FORMATS, HeaderName
from harqopt.cli.shell import progress, say
from harqopt.cli.terminal import show_table
from harqopt.errors import InputError
from harqopt.scenarios.fields import RATE_FIELDS
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.link.options import Choices, ModemKind
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    from harqopt.optimizer.parallel.workers import Workers
    from harqopt.optimizer.policy.build import PolicyJob
    from harqopt.results.policy import Policy, PolicyTable

# A printed policy leaves these columns out, unless they tell its tables apart. The user has just
# given them, or the notes or the lines above the table will say them.
_KNOWN_COLUMNS = (
    *QUANTITY_LIMITS,
    "report_age_ms",
    "margin_db",
    "rate_set",
    "fading",
    "cover",
    "unused_indices",
    "channel",
    "axis_meaning",
    "max_layers",
    "report_average",
    "antenna_correlation",
    "delay_spread_ns",
    "rx_antennas",
    "layers",
    "promise",
    "report_noise_db",
    "average_ltat",
    "average_outage",
    "average_outage_1",
    "average_mean_rounds",
    "searched_fields",
)
# A real modem gives each rate a value in these columns.
_MODEM_COLUMNS = ("block_bits", "allowance_db")


@options.with_read_options
@options.with_fields(hidden=RATE_FIELDS, loop_fields=["report_noise_db"])
def policy(
    source: options.Input = None,
    *,
    rate_set: options.RateSetName = None,
    modem: options.ModemName = None,
    fading: options.FadingName = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT", help=f"Write {POLICY_FORMATS}.")
    ] = None,
    adaptive: Annotated[
        bool, typer.Option("--adaptive", help="Build a controller for unknown channels instead.")
    ] = False,
    search: Annotated[
        bool, typer.Option("--search", help="Let each row carry the study's varied fields too.")
    ] = False,
    promise: Annotated[
        str,
        typer.Option(
            metavar="KIND",
            help="each: the limits hold at each SNR. average: on average over the reports.",
        ),
    ] = "each",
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
    classes: Annotated[
        str | None,
        typer.Option(
            metavar="FIELD", help="A table for each range between the values of, say, speed_kmh."
        ),
    ] = None,
    name: HeaderName = None,
    jobs: options.Jobs = None,
    scheduler: sweep.Scheduler = None,
    shard: sweep.ShardName = None,
    restart: sweep.Restart = False,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Build a table from SNR to MCS that keeps a BLER target.

    It needs a rate set, a target, the SNRs, and the motion or --rho, from flags or from INPUT.

    The SNR is the direct link's last report if --report-snr-db gives a span, and else its mean,
    --snr-db. There is a table for each combination of the other fields, in steps of 0.1 dB. At
    every SNR of a row the rate meets the limits; the index -1 means that no rate does. A table on
    the mean chooses the layers too, if --max-layers is given. With -o, a build that was stopped
    resumes when it is run again, and --shard lets several machines share its tables.

    With --promise average, a table on reports always sends, and has the most long-run throughput
    whose limits hold on average. If no such table keeps them, the exit status is 1.

    With --classes, that field's values are the edges of classes, and each table is safe throughout
    its class. An inner edge belongs to the class above it, and the top edge to the last.

    With --search, each row also gives the fields of the study's [search.vary], such as the power
    of each round, and keeps its [search.limits] too.

    With --adaptive, it builds a controller that learns the channel from reports and ACKs. That
    needs only a rate set, limits, --rtt-ms and --report-age-ms. Ranges of --snr-db, --m and the
    speed narrow it. Write it as .json or .h.

    A field's flag takes one value, a list such as 1,3,6, or start:stop:step.

    Examples:
      harqopt example nr-reports > cell.toml
      harqopt policy cell.toml -o cell.json
      harqopt policy --snr-db 0:9:1 --rho .5 --outage-target 1% --rate-set lte-cqi
      harqopt policy power.toml --search --snr-db 4:12:1 --rate-set lte-cqi
      harqopt policy adaptive.toml --adaptive -o cell.h
    """
    from harqopt.optimizer.parallel.workers import Workers
    from harqopt.optimizer.policy.build import PolicyJob
    from harqopt.optimizer.policy.plan import TABLE_LOOP_FIELDS
    from harqopt.results.policy.exports.formats import check_export
    from harqopt.scenarios import load_scenarios
    from harqopt.scenarios.rates.load import RATE_SETS

    if output is not None:
        check_export(output, name)
    elif name is not None:
        raise InputError("--name is for a C header. Add -o OUT.h, or leave it out.")
    elif restart or shard is not None:
        flag = "--shard" if shard is not None else "--restart"
        raise InputError(f"{flag} needs -o OUT, since finished work is kept in OUT.parts.")
    if adaptive and shard is not None:
        raise InputError("--shard shares out tables, and a controller has none. Leave it out.")

    workers = Workers(jobs, scheduler)
    choices = Choices(modem, fading, rate_set)
    given = {"monotone": monotone, "margin_db": margin_db, "cover": cover}
    if adaptive and search:
        raise InputError("A controller has no rows to search. Leave out --adaptive or --search.")
    if adaptive:
        from harqopt.cli.adaptive import build_controller
        from harqopt.optimizer.policy.adaptive.build import ControllerJob

        table_options = given | {"promise": promise, "classes": classes}
        controller = ControllerJob.of(
            source, fields, reading, choices, table_options, as_flags=True
        )
        options.refuse_overwriting(output, input=source, **controller.paths)
        build_controller(controller, workers, output, name, restart=restart)
        return
    table_search = None
    if search:
        from harqopt.optimizer.policy.searched.study import load_table_search

        scenarios, table_search = load_table_search(source, fields, reading, choices, as_flags=True)
    else:
        scenarios = load_scenarios(
            source,
            fields,
            options=reading,
            choices=choices,
            as_flags=True,
            run_options=given,
            loop_fields=TABLE_LOOP_FIELDS,
        )
    options.refuse_overwriting(output, input=source, **scenarios.link_options.paths)
    if scenarios.link_options.rate_set is None:
        raise InputError(f"A policy needs --rate-set: a file, or one of {', '.join(RATE_SETS)}.")
    say_before_work(scenarios.notes)

    covered = ",".join(cover) if cover else ()
    job = PolicyJob.of(
        scenarios,
        monotone=monotone,
        margin_db=margin_db,
        cover=covered,
        promise=promise,
        search=table_search,
        classes=classes,
    )
    if sweep.is_only_checked(job):
        return
    if output is not None and shard is not None:
        _build_shard(job, workers, output, shard, restart=restart)
        return
    # The checkpoint is deleted when this block ends, so the policy is saved inside it.
    with _checkpoint(job, output, restart) as resume_arguments:
        with progress("Building tables", percent=True) as report:
            built = job.run(workers, report, *resume_arguments)
        if output is None:
            _show(built)
        else:
            built.save(output, name=name)
    finish(built.remarks, output, counted(len(built.tables), "table"), passed=_pass(built.tables))


def _build_shard(
    job: "PolicyJob", workers: "Workers", output: Path, shard: str, *, restart: bool
) -> None:
    """Add a share of the tables to the checkpoint. The run that merges them gives the remarks."""
    from harqopt.optimizer.policy.resumable import kept_tables
    from harqopt.results.checkpoint import Shard

    share = Shard.parse(shard)
    with (
        kept_tables(job, output, restart=restart, say=say, shard=share) as resume_arguments,
        progress("Building tables", percent=True) as report,
    ):
        built = job.build(share.chunks(len(job.families)), workers, report, *resume_arguments)
    tables = [table for family in built.values() for table in family]
    say(
        f"Shard {shard} is done: {counted(len(tables), 'table')}. After the last shard, run the "
        "same command without --shard to merge."
    )
    notes = []
    if not _pass(tables):
        text = "A table of this shard is inaccurate, or misses a limit. The merge says which."
        notes.append(Note.finding(text))
    finish(notes, passed=not notes)


def _pass(tables: "Sequence[PolicyTable]") -> bool:
    """Whether all tables are accurate, and keep their limits."""
    from harqopt.results.columns import Status

    is_accurate = all(table.status is not Status.INACCURATE for table in tables)
    return is_accurate and not any(table.averages and table.averages.unmet for table in tables)


def _show(built: "Policy") -> None:
    """Print the rows, without what the user has just given or the notes will say."""
    import numpy as np

    from harqopt.results.policy.exports.rows import CLASS_COLUMNS, interval_columns

    columns = interval_columns(built)
    if built.classes:
        # A class is easier to read in words than in the columns that a file has for it.
        texts = [table.fields[built.classes] for table in built.tables for _ in table.intervals]
        hidden = (*CLASS_COLUMNS, built.classes)
        others = {name: cells for name, cells in columns.items() if name not in hidden}
        columns = {built.classes: np.array(texts), **others}
    known = set(_KNOWN_COLUMNS)
    if built.modem is ModemKind.IDEAL:
        known.add("modem")
    if built.search:
        known.update(limit.name for limit in built.search.further_limits)
        known -= set(built.search.fields)
    names = [name for name in columns if name not in known or name in built.selectors]
    if built.chooses_layers:
        names.remove("layers_used")
        names.insert(names.index("rate_index"), "layers_used")
    # The sort is stable, so it only moves the status to the end.
    names.sort(key=lambda name: name == "status")

    # A value that all rates share is stated above the table. The rows without a rate get it too,
    # or the column would seem to vary.
    modem_columns = [name for name in _MODEM_COLUMNS if name not in built.selectors]
    has_rate = columns["rate_index"] >= 0
    for name in modem_columns:
        if name in columns:
            distinct = np.unique(columns[name][has_rate])
            if len(distinct) == 1:
                columns[name][:] = distinct
    if "channel" in columns and len(set(columns["channel"])) == 1:
        print(f"Channel: {columns['channel'][0]}.")
    if "axis_meaning" in columns:
        print(f"Thresholds are on {columns['axis_meaning'][0]}.")
    show_table(
        {name: columns[name] for name in names},
        context=["modem", *modem_columns, "status"],
        optional=modem_columns,
    )


def _checkpoint(
    job: "PolicyJob", output: Path | None, restart: bool
) -> AbstractContextManager[Any]:
    """A context that gives the further arguments with which `job.run` resumes and keeps its work.

    It gives none for a build that has no output beside which to keep its work. Nor does it for a
    short one, unless shards have left their tables there.
    """
    if output is None or not (job.is_long or Path(f"{output}.parts").is_dir()):
        return nullcontext(())
    from harqopt.optimizer.policy.resumable import kept_tables, parts_of

    parts = parts_of(job, output)
    if not job.is_long and not parts.holds(parts.fingerprint):
        return nullcontext(())
    return kept_tables(job, output, restart=restart, say=say)
