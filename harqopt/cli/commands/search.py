"""`harqopt search`: the best values of several fields at once.

`optimizer.search` does the work, and `search_summary` prints what it found.
"""

from pathlib import Path
from typing import Annotated

import typer

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.cli import options
from harqopt.cli.ending import finish, say_notes, say_written
from harqopt.cli.shell import Stopped, progress
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.options import ReadOptions


@options.with_read_options
@options.with_fields(without=["rate_index"])
def search(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A .toml file with [scenario] and [search].")
    ],
    *,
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
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Search over power per round, rounds, relay position and more.

    Optuna explores the fields in the study's [search.vary], every trial gets its exact best rate,
    and a local solver finishes. Two objectives give a Pareto front.

    \b
    Example:
      harqopt example power-per-round > power.toml
      harqopt search power.toml -o best.csv --journal power.journal
    """
    from harqopt.cli.search_summary import show_summary
    from harqopt.optimizer.parallel.workers import Workers
    from harqopt.optimizer.search.record import about_search
    from harqopt.optimizer.search.run import run_search
    from harqopt.optimizer.search.store import store_for
    from harqopt.optimizer.search.study import load_search
    from harqopt.optimizer.search.table import result_table
    from harqopt.results.columns import Status, Tally
    from harqopt.results.search.studies import study_name
    from harqopt.results.writers.tables import check_table_output, write_table

    cores = Workers(jobs).cores
    choices = Choices(modem, fading, rate_set)
    loaded = load_search(study, fields, choices, reading, trials=trials, seed=seed, as_flags=True)
    store = store_for(loaded, journal, storage, as_flags=True)
    if output is not None:
        check_table_output(output, loaded.expected_rows)
        inputs = {"storage" if storage else "journal": store.path if store else None}
        options.refuse_overwriting(output, **inputs, **loaded.scenarios.link_options.paths)
    say_notes(loaded.notes)

    try:
        with progress("Searching") as report:
            outcomes = run_search(loaded, store, cores, report, lambda note: say_notes([note]))
    except Stopped as stop:
        if store:
            stop.add_note("Run the same command to resume.")
        else:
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
    finish(map(Note.finding, tally.lines()), passed=is_solved)
