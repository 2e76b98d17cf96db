"""`harqopt.search`: a study in, a DataFrame of its best points out.

It takes the same three steps as the command: load the study, run it, and tabulate the result.
"""

from __future__ import annotations

import os
import warnings
from typing import Unpack

import pandas as pd
from optuna.storages import BaseStorage

from harqopt._notes import Note, as_lines, warn_of
from harqopt._progress import progress_bar
from harqopt.errors import HarqoptWarning
from harqopt.optimizer.api import result_frame
from harqopt.optimizer.parallel.workers import Scheduler, Workers
from harqopt.optimizer.search.record import about_search
from harqopt.optimizer.search.run import run_search
from harqopt.optimizer.search.sites.question import site_sweep
from harqopt.optimizer.search.store import store_for
from harqopt.optimizer.search.study import load_search
from harqopt.optimizer.search.table import result_table
from harqopt.results.columns import Status, Tally
from harqopt.results.command_result import record_about
from harqopt.scenarios.keywords import FieldsAndReading
from harqopt.scenarios.link.options import Choices, Named
from harqopt.scenarios.study import GivenStudy
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.options import ReadOptions


def search(
    study: GivenStudy,
    *,
    sites: TableSource | None = None,
    trials: int | None = None,
    seed: int | None = None,
    journal: str | os.PathLike[str] | None = None,
    storage: str | BaseStorage | None = None,
    rate_set: Named = None,
    modem: Named = None,
    fading: str | None = None,
    jobs: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    **fields: Unpack[FieldsAndReading],
) -> pd.DataFrame:
    """The best values of the fields in a study's [search.vary], each point at its best rate.

    Args:
        study: a .toml file with the tables [scenario] and [search], or a dict of that shape.
        sites: a site list, as `optimize` takes one. Each row gets a search of its own, and its
            cells replace the study's fields. It needs one objective, and keeps no trials.
        trials: how many points Optuna explores at each grid point; by default 120.
        seed: the same seed gives the same result; by default 0.
        journal: a file that keeps the trials, from which the same call resumes.
        storage: in place of a journal, an Optuna storage or its URL, such as "sqlite:///trials.db".
            With a storage object, the search runs in this process alone.
        rate_set, modem, fading: as in `optimize`. They replace those that the study names.
        jobs: worker processes for the grid points or the sites; by default one per core.
        scheduler: a Dask cluster to compute on, as in `optimize`.
        progress: show a progress bar, in a terminal or a notebook.
        fields: scenario fields as `harqopt.grid` takes them, which replace those of the study;
            and the options for reading the site list or the table of a rate set.

    Returns:
        For each grid point a row with the best point or, with two objectives, a row for each point
        of the Pareto front. It is a valid source for `outage`. Where nothing feasible was found,
        the row has the nearest miss and the status `infeasible`, and a warning says so. With
        `sites`, the list's rows and columns come first, then each site's best point and results.
        A relay adds `ltat_without_relay`, and a demand adds `meets_demand`.

    Raises:
        InputError: for a bad or degenerate study, or the journal of another one, before any work.
    """
    given = dict(fields)
    workers = Workers(jobs, scheduler)
    choices = Choices(modem, fading, rate_set)
    reading = ReadOptions.taken_from(given)
    loaded = load_search(study, given, choices, reading, trials=trials, seed=seed, sites=sites)
    store = store_for(loaded, journal, storage, on_cluster=scheduler is not None)
    if sites is not None:
        return result_frame(site_sweep(loaded), workers, progress)
    warn_of(loaded.notes)

    store_notes: list[Note] = []
    with workers.cluster() as cluster, progress_bar("Searching", progress) as report:
        outcomes = run_search(loaded, store, workers.cores, report, store_notes.append, cluster)
    warn_of(store_notes)

    columns = result_table(loaded, outcomes)
    tally = Tally()
    tally.add(columns)
    if not tally.sound or tally.counts[Status.INFEASIBLE]:
        warnings.warn(" ".join(tally.lines()), HarqoptWarning, stacklevel=2)
    frame = pd.DataFrame(columns)
    frame.attrs["notes"] = as_lines([*loaded.notes, *store_notes])
    record_about(frame, about_search(loaded))
    return frame
