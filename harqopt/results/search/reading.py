"""What a search leaves behind, read back: its result table in any format, or its journal.

`harqopt report` draws the `SearchResult` that either gives. The text of the column
`search_progress` is both written and parsed here.
"""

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
from harqopt.scenarios.fields import FIELDS, POWER_FIELDS
from harqopt.scenarios.result_tables import SEARCH
from harqopt.scenarios.text.cells import number_text

if TYPE_CHECKING:
    import pandas as pd

    from harqopt.results.search.studies import Entry

# A table keeps this many last steps of the progress. More would overflow a spreadsheet's cell.
MAX_STEPS = 500


@dataclass(frozen=True, eq=False)
class SearchResult:
    """A finished or a stopped search. `search_point` numbers the grid points in every frame.

    Attributes:
        objectives: one, or the two of a Pareto front.
        best: the fields and results of the best point or the front; feasible rows only.
        progress: `trial`, from 1, and for each objective its best value up to that trial.
        trials: from a journal, every trial with `trial`, `feasible` and the columns of `best`.
        notes: on a journal's trials that are left out, or may be wrong.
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
    words = []
    for number, best in steps[-MAX_STEPS:]:
        values = "/".join(f"{value:.6g}" for value in best)
        words.append(f"{number}={values}")
    return " ".join(words)


def _parse_progress(text: str) -> Iterator[tuple[int, list[float]]]:
    """The steps that `progress_text` wrote."""
    for word in text.split():
        number, _, values = word.partition("=")
        yield int(number), [float(value) for value in values.split("/")]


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
        # A column of text stays text.
        with suppress(ValueError, TypeError):
            frame[name] = pd.to_numeric(frame[name])
    objectives = tuple(map(Objective, frame["search_objective"].iloc[0].split()))
    steps = []
    for point, text in frame[["search_point", "search_progress"]].dropna().to_numpy():
        for number, values in _parse_progress(text):
            steps.append((int(point), number, *values))
    is_feasible = frame[list(objectives)].notna().all(axis=1) & (frame["status"] != "infeasible")
    best = frame[is_feasible].reset_index(drop=True)
    return SearchResult(objectives, best, _progress_frame(steps, objectives))


def _from_journal(entries: Sequence[Entry], name: str) -> SearchResult:
    import pandas as pd

    current, outdated = _current_and_outdated(entries)
    current = [entry for entry in current if entry.trials]
    if not current:
        raise InputError(f"{name} has no trials yet. Let the search run for longer.")

    objectives = current[0].objectives
    trial_rows = []
    best_rows = []
    steps = []
    for entry in current:
        trials = list(entry.trials.values())
        for number, trial in enumerate(trials, 1):
            trial_rows.append(_row(entry, trial) | {"trial": number, "feasible": trial.feasible})
        best_rows += [_row(entry, trial) for trial in best_trials(trials, objectives)]
        steps += [(entry.number, n, *values) for n, values in progress_of(trials, objectives)]

    all_trials = pd.DataFrame(trial_rows)
    best = pd.DataFrame(best_rows, columns=all_trials.columns.drop(["trial", "feasible"]))
    notes = tuple(_journal_notes(name, current, outdated))
    return SearchResult(objectives, best, _progress_frame(steps, objectives), all_trials, notes)


def _current_and_outdated(entries: Sequence[Entry]) -> tuple[list[Entry], list[Entry]]:
    """The entries that hold, and those that a search made again after a correction replaces.

    That later search has another fingerprint, and it alone records its version.
    """
    fingerprints = {entry.fingerprint for entry in entries if entry.version is not None}
    if not fingerprints:
        return list(entries), []
    current = [entry for entry in entries if entry.fingerprint in fingerprints]
    outdated = [entry for entry in entries if entry.fingerprint not in fingerprints]
    return current, outdated


def _journal_notes(
    name: str, current: Sequence[Entry], outdated: Sequence[Entry]
) -> Iterator[Note]:
    if count := sum(len(entry.trials) for entry in outdated):
        yield Note.unused(
            f"Left out, as outdated: {counted(count, 'trial')} of harqopt 0.2.0 or earlier."
        )
    if count := sum(entry.foreign for entry in current):
        yield Note.unused(f"Left out, as not made by harqopt: {counted(count, 'trial')}.")
    if any(map(_may_be_wrong, current)):
        yield Note.caveat(
            f"{name} was written by harqopt 0.2.0 or earlier. Under a real modem, or with "
            "members of equal rate, its trials may be wrong. Run the search again with this "
            "journal, which keeps the trials that hold.",
            warns=True,
        )


def _may_be_wrong(entry: Entry) -> bool:
    """Whether 0.2.0 or earlier made the entry with a rate set, which later versions corrected."""
    has_rate_set = any(trial.candidate is not None for trial in entry.trials.values())
    return entry.version is None and has_rate_set


def _progress_frame(
    steps: Sequence[Sequence[float]], objectives: Sequence[Objective]
) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(list(steps), columns=["search_point", "trial", *map(str, objectives)])


def _row(entry: Entry, trial: Trial) -> dict[str, object]:
    """A trial as a result table has it, with the powers of the rounds joined into one cell."""
    row = {**entry.scenario, **trial.point}
    # The results have a column outage_1, outage_2 and so on for each round.
    rounds = sum(name.removeprefix("outage_").isdigit() for name in trial.results)
    for field in POWER_FIELDS:
        names = [f"{field}_{k + 1}" for k in range(rounds)]
        if row.keys() & names:
            row[field] = " ".join(number_text(row.pop(name, 0.0)) for name in names)
    row |= {"rounds": rounds, **trial.results}
    if trial.candidate is not None and entry.rate_indices:
        row["rate_index"] = entry.rate_indices[trial.candidate]
    return row | {"search_point": entry.number, "search_varied": _varied_text(trial)}


def _varied_text(trial: Trial) -> str:
    """The fields of a trial's variables. A power has a variable for each round."""
    fields = [name if name in FIELDS else name.rpartition("_")[0] for name in trial.point]
    return " ".join(dict.fromkeys(fields))
