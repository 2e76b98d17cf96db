"""What a search leaves behind, read back: its result table in any format, or its journal."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.results.search.signature import is_journal
from harqopt.results.search.trials import Objective, Trial, best_trials, progress_of
from harqopt.scenarios.fields import POWER_FIELDS
from harqopt.scenarios.result_tables import SEARCH
from harqopt.scenarios.text.cells import number_text

if TYPE_CHECKING:
    import pandas as pd

    from harqopt.results.search.journal import Entry

# Steps that a table keeps of the progress, the last ones. More would overflow a spreadsheet's cell.
MAX_STEPS = 500


@dataclass(frozen=True, eq=False)
class SearchResult:
    """A finished or a stopped search. `search_point` numbers the grid points in every frame.

    Attributes:
        objectives: one, or the two of a Pareto front.
        best: the fields and results of the best point or the front; feasible rows only.
        progress: `trial`, from 1, and for each objective its best value up to that trial.
        trials: from a journal, every trial with `trial`, `feasible` and the columns of `best`.
        notes: on a journal's trials that are left out, or are in doubt.
    """

    objectives: tuple[Objective, ...]
    best: pd.DataFrame
    progress: pd.DataFrame
    trials: pd.DataFrame | None = None
    notes: tuple[Note, ...] = ()


def progress_text(steps: Sequence[tuple[int, Sequence[float]]]) -> str:
    """The cell of `search_progress`.

    >>> progress_text([(1, [1.0, 0.5]), (17, [1.25, 0.5])])
    '1=1/0.5 17=1.25/0.5'
    """
    kept = steps[-MAX_STEPS:]
    return " ".join(f"{n}={'/'.join(f'{value:.6g}' for value in best)}" for n, best in kept)


def read_search(path: str | os.PathLike[str]) -> SearchResult:
    """Read a search's journal, or its result table in any format."""
    if is_journal(path):
        from harqopt.results.search.journal import read_journal

        return _from_journal(read_journal(Path(path)), str(path))
    from harqopt.scenarios import read_table

    table = read_table(path)
    if not SEARCH.matches(table.headers):
        raise InputError(f"{table.name} is neither the result nor the journal of a search.")
    try:
        return _from_table(table.cells.to_pandas())
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{table.name}: the search_ columns are damaged ({error}). Run the search again."
        ) from None


def _from_table(frame: pd.DataFrame) -> SearchResult:
    import pandas as pd

    for name in frame.columns.difference(list(POWER_FIELDS)):
        with suppress(ValueError, TypeError):  # text stays text
            frame[name] = pd.to_numeric(frame[name])
    objectives = tuple(map(Objective, frame["search_objective"].iloc[0].split()))
    steps = [
        (int(point), int(number), *map(float, values.split("/")))
        for point, text in frame[["search_point", "search_progress"]].dropna().to_numpy()
        for number, _, values in (step.partition("=") for step in text.split())
    ]
    best = frame[frame[list(objectives)].notna().all(axis=1) & (frame["status"] != "infeasible")]
    return SearchResult(objectives, best.reset_index(drop=True), _progress(steps, objectives))


def _from_journal(entries: Sequence[Entry], name: str) -> SearchResult:
    import pandas as pd

    # A search that was made again after a correction has another fingerprint.
    current = {entry.fingerprint for entry in entries if entry.version is not None}
    outdated = [entry for entry in entries if current and entry.fingerprint not in current]
    entries = [e for e in entries if e.trials and (not current or e.fingerprint in current)]
    if not entries:
        raise InputError(f"{name} has no trials yet. Let the search run for longer.")
    objectives = entries[0].objectives
    rows, best, steps = [], [], []
    for entry in entries:
        trials = list(entry.trials.values())
        rows += [
            _row(entry, trial) | {"trial": number, "feasible": trial.feasible}
            for number, trial in enumerate(trials, 1)
        ]
        best += [_row(entry, trial) for trial in best_trials(trials, objectives)]
        steps += [(entry.number, n, *values) for n, values in progress_of(trials, objectives)]
    every = pd.DataFrame(rows)
    winners = pd.DataFrame(best, columns=every.columns.drop(["trial", "feasible"]))
    notes = tuple(_on_trials(name, entries, outdated))
    return SearchResult(objectives, winners, _progress(steps, objectives), every, notes)


def _on_trials(name: str, entries: Sequence[Entry], outdated: Sequence[Entry]) -> Iterator[Note]:
    if count := sum(len(entry.trials) for entry in outdated):
        yield Note.unused(
            f"Left out, as outdated: {counted(count, 'trial')} of harqopt 0.2.0 or earlier."
        )
    if count := sum(entry.foreign for entry in entries):
        yield Note.unused(f"Left out, as not made by harqopt: {counted(count, 'trial')}.")
    early = (t for entry in entries if entry.version is None for t in entry.trials.values())
    if any(trial.candidate is not None for trial in early):
        yield Note.caveat(
            f"{name} was written by harqopt 0.2.0 or earlier. Under a real modem, or with "
            "members of equal rate, its trials may be wrong. Run the search again with this "
            "journal, which keeps the trials that hold.",
            warns=True,
        )


def _progress(steps: Sequence[Sequence[float]], objectives: Sequence[Objective]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(list(steps), columns=["search_point", "trial", *map(str, objectives)])


def _row(entry: Entry, trial: Trial) -> dict[str, object]:
    """A trial as a result table has it, with the powers of the rounds joined into one cell."""
    row = {**entry.scenario, **trial.point}
    rounds = sum(name.removeprefix("outage_").isdigit() for name in trial.results)
    for field in POWER_FIELDS:
        names = [f"{field}_{k + 1}" for k in range(rounds)]
        if row.keys() & names:
            row[field] = " ".join(number_text(row.pop(name, 0.0)) for name in names)
    row |= {"rounds": rounds, **trial.results}
    if trial.candidate is not None and entry.rate_indices:
        row["rate_index"] = entry.rate_indices[trial.candidate]
    return row | {"search_point": entry.number}
