"""`harqopt search`: the best values of several fields at once.

`optimizer.search` does the work, and `search_summary` prints what it found.
"""

from pathlib import Path
from typing import Annotated

import typer

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.cli import options, sweep
from harqopt.cli.ending import finish, say_written
from harqopt.cli.notes import say_before_work, say_notes
from harqopt.cli.shell import Stopped, progress
from harqopt.errors import InputError
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.options import ReadOptions


@options.with_read_options
@options.with_fields(without=["rate_index"], demand=True)
def search(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A .toml file with [scenario] and [search].")
    ],
    *,
    sites: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A site list. Each row gets its own search, and its cells replace the study's.",
        ),
    ] = None,
    output: options.TableOutput = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", help="Points to explore at each grid point. [120]")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="The same seed gives the same result. [0]")
    ] = None,
    journal: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the trials here. The same command resumes."),
    ] = None,
    storage: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Or keep them in an Optuna storage, such as sqlite:///trials.db, where Optuna's "
            "own tools show them.",
        ),
    ] = None,
    rate_set: options.RateSetName = None,
    modem: options.ModemName = None,
    fading: options.FadingName = None,
    jobs: options.Jobs = None,
    scheduler: sweep.Scheduler = None,
    shard: sweep.ShardName = None,
    restart: sweep.Restart = False,
    dry_run: sweep.DryRun = False,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Search over power per round, rounds, relay position and more.

    Optuna explores the fields in the study's [search.vary], every trial gets its exact best rate,
    and a local solver finishes. Two objectives give a Pareto front.

    With --sites, each site gets its best point, also without its relay. That runs as a sweep: with
    -o it resumes by itself, and it takes --shard, --restart and --dry-run.

    A field's flag takes one value, a list such as 1,3,6, or start:stop:step.

    Examples:
      harqopt example power-per-round > power.toml
      harqopt search power.toml -o best.csv --journal power.journal
      harqopt search relays.toml --sites sites.csv -o plan.xlsx
    """
    from harqopt.optimizer.parallel.workers import Workers
    from harqopt.optimizer.search.record import about_search
    from harqopt.optimizer.search.store import store_for
    from harqopt.optimizer.search.study import load_search
    from harqopt.optimizer.search.table import result_table
    from harqopt.results.columns import Status, Tally
    from harqopt.results.writers.tables import check_table_output, write_table

    if sites is None:
        _refuse_sweep_options(shard=shard is not None, restart=restart, dry_run=dry_run)
    workers = Workers(jobs, scheduler)
    choices = Choices(modem, fading, rate_set)
    loaded = load_search(
        study, fields, choices, reading, trials=trials, seed=seed, as_flags=True, sites=sites
    )
    store = store_for(loaded, journal, storage, as_flags=True, on_cluster=scheduler is not None)
    if sites is not None:
        from harqopt.optimizer.search.sites.question import site_sweep

        options.refuse_overwriting(output, **loaded.scenarios.link_options.paths)
        work = site_sweep(loaded)
        sweep.run(work, workers, output, shard=shard, restart=restart, dry_run=dry_run)
        return

    # These load Optuna, which most searches of sites are spared.
    from harqopt.cli.search_summary import show_summary
    from harqopt.optimizer.search.run import run_search
    from harqopt.results.search.studies import study_name

    if output is not None:
        check_table_output(output, loaded.expected_rows)
        inputs = {"storage" if storage else "journal": store.path if store else None}
        options.refuse_overwriting(output, **inputs, **loaded.scenarios.link_options.paths)
    say_before_work(loaded.notes)

    try:
        with workers.cluster() as cluster, progress("Searching") as report:
            outcomes = run_search(
                loaded, store, workers.cores, report, lambda note: say_notes([note]), cluster
            )
    except Stopped as stop:
        if store:
            stop.add_note("Run the same command to resume.")
        elif scheduler is None:
            stop.add_note("With --journal FILE, a search that is stopped can resume.")
        raise

    table = result_table(loaded, outcomes)
    if output is not None:
        write_table(output, table, about_search(loaded))
        say_written(output, counted(len(table["status"]), "row"))
    if storage:
        first_name = study_name(loaded.fingerprint, 0)
        where = f"The trials are in {store}, as the study {first_name}"
        if len(loaded.scenarios) > 1:
            where += " and one more for each further grid point"
        say_notes([Note.finding(f"{where}.")])
    show_summary(loaded, outcomes, table)

    tally = Tally()
    tally.add(table)
    is_solved = tally.sound and not tally.counts[Status.INFEASIBLE]
    finish(tally.notes(), passed=is_solved)


def _refuse_sweep_options(**is_given: bool) -> None:
    """Refuse the options that only a search for each site takes."""
    for name, given in is_given.items():
        if given:
            raise InputError(
                f"--{name.replace('_', '-')} needs --sites, since only a search for each site runs "
                "as a sweep. Give the grid's points as a site list, or leave it out."
            )
