"""A search's trials in Optuna's journal storage, with an Optuna study for each grid point.

A trial is appended as one line once it is complete, so a kill leaves none in the state RUNNING.
A run first takes the file with `Journal.claim`. Each grid point then opens its `JournalStudy`,
maybe in another process. `read_journal` reads the whole file, for that claim and for reports.
docs/formats.md describes the format.
"""

import os
import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import FrozenTrial, TrialState

from harqopt._locks import BusyError, Turn, sole_use, warn_without_locks
from harqopt._version import __version__
from harqopt.errors import HarqoptError, InputError
from harqopt.results.atomic import reason, writing
from harqopt.results.search.signature import JOURNAL_OPENING
from harqopt.results.search.trials import Objective, Trial

FORMAT_VERSION = 1

_STUDY_NAME = re.compile(r"harqopt/(?P<version>\d+)/(?P<fingerprint>\w+)/(?P<number>\d+)")
# A trial's candidate is stored under this key, which must not change.
_CANDIDATE_KEY = "member"
# A search's own trials have these attributes, and those that a user added with Optuna do not.
_OUR_ATTRIBUTES = {"step", "results", _CANDIDATE_KEY, "binding"}
# Optuna raises one of these when it replays a file with wrong contents.
_DAMAGE_ERRORS = (ValueError, KeyError, TypeError, AttributeError, AssertionError, RecursionError)
# The lock file with this suffix is held for a whole run.
_RUN_LOCK = "busy"
# The lock file with this suffix is held while a line is appended.
_APPEND_LOCK = "writing"


@contextmanager
def quiet_optuna() -> Iterator[None]:
    """Keep Optuna from announcing each study, and leave the caller's setting as it was."""
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(before)


@dataclass(frozen=True)
class Entry:
    """What a journal holds of one grid point: its fields, and its trials by step, in order.

    Attributes:
        rate_indices: the index of each candidate of the rate set.
        version: the harqopt that made or took over the trials; None up to 0.2.0, which recorded
            neither this nor `rate_indices`.
        foreign: the number of other trials, such as those that a user added.
    """

    number: int
    fingerprint: str
    objectives: tuple[Objective, ...]
    scenario: Mapping[str, Any]
    trials: Mapping[str, Trial]
    rate_indices: Sequence[int]
    version: str | None
    foreign: int


@dataclass(frozen=True)
class Contents:
    """The numbers of a journal's trials: those that a search reuses, and those that it does not."""

    reusable: int = 0
    outdated: int = 0
    foreign: int = 0


@dataclass(frozen=True)
class JournalStudy:
    """The part of a journal that belongs to one grid point."""

    study: optuna.Study
    objectives: Sequence[Objective]
    path: Path

    def read(self) -> dict[str, Trial]:
        """The search's own trials, by the name of their step."""
        return _by_step(self.study.get_trials(deepcopy=False))

    def write(self, step: str, trial: Trial, distributions: Mapping[str, BaseDistribution]) -> None:
        """Append the trial of `step`. `distributions` declare its variables to Optuna."""
        record = optuna.trial.create_trial(
            params=dict(trial.point),
            distributions={name: distributions[name] for name in trial.point},
            values=[trial.results[objective] for objective in self.objectives],
            constraints={"miss": trial.miss},
            user_attrs={
                "step": step,
                "results": trial.results,
                _CANDIDATE_KEY: trial.candidate,
                "binding": trial.binding,
            },
        )
        with writing(self.path):
            self.study.add_trial(record)


@dataclass(frozen=True)
class Journal:
    """The journal file of one search. Worker processes may each be given a copy.

    Attributes:
        path: the file.
        fingerprint: that of the study. A file with the trials of another study is refused.
        outdated_fingerprint: that of the same study before a correction. Its trials stay in the
            file, and are not used.
        run: a random token, which keeps a worker from reusing the storage of an earlier run.
    """

    path: Path
    fingerprint: str
    outdated_fingerprint: str | None = None
    run: str = field(default_factory=secrets.token_hex)

    @contextmanager
    def claim(self) -> Iterator[Contents]:
        """Check the file and keep other searches out of it. Yields what it holds."""
        run_lock = self._lock_for_run()
        try:
            yield self._contents()
        finally:
            _storage.cache_clear()
            for suffix in (_APPEND_LOCK, _RUN_LOCK):
                with suppress(OSError):
                    _lock_file(self.path, suffix).unlink()
            run_lock.close()

    def _lock_for_run(self) -> ExitStack:
        """Create the file if need be, and lock it until the result is closed."""
        lock = ExitStack()
        try:
            if not self.path.parent.is_dir():
                raise InputError(f"{self.path}: there is no folder {self.path.parent}. Create it.")
            if self.path.exists() and not self.path.is_file():
                raise InputError(f"{self.path} is a folder or a device. Name a file as journal.")
            self.path.open("ab").close()
            warn_without_locks(self.path)
            lock.enter_context(sole_use(_lock_file(self.path, _RUN_LOCK)))
        except BusyError:
            raise HarqoptError(
                f"Another search is using {self.path}. Wait for it, or name another journal."
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written: {reason(error)}. Name another journal."
            ) from None
        return lock

    def _contents(self) -> Contents:
        """Count the file's trials, and refuse it if some belong to another study."""
        entries = read_journal(self.path)
        current = [entry for entry in entries if entry.fingerprint == self.fingerprint]
        outdated = [entry for entry in entries if entry.fingerprint == self.outdated_fingerprint]
        if len(current) + len(outdated) < len(entries):
            raise InputError(
                f"{self.path} is the journal of another study: the scenario, the [search] "
                "table, the rate set or the seed differs. Name another journal, or delete "
                "this one to start afresh."
            )
        return Contents(
            reusable=sum(len(entry.trials) for entry in current),
            outdated=sum(len(entry.trials) for entry in outdated),
            foreign=sum(entry.foreign for entry in entries),
        )

    def open_study(
        self,
        number: int,
        objectives: Sequence[Objective],
        scenario: Mapping[str, Any],
        rate_indices: Sequence[int],
    ) -> JournalStudy:
        """Open the study of grid point `number`, or begin it."""
        with writing(self.path), quiet_optuna():
            storage = _storage(self.path, self.run)
            name = f"harqopt/{FORMAT_VERSION}/{self.fingerprint}/{number}"
            try:
                study = optuna.load_study(study_name=name, storage=storage)
            except KeyError:
                directions = [objective.direction for objective in objectives]
                study = optuna.create_study(study_name=name, storage=storage, directions=directions)
            # A study of 0.2.0 or earlier lacks the version, and is taken over here.
            if "version" not in study.user_attrs.get("search", {}):
                about = {
                    "objectives": objectives,
                    "scenario": scenario,
                    "rate_indices": rate_indices,
                    "version": __version__,
                }
                study.set_user_attr("search", about)
        return JournalStudy(study, objectives, self.path)


def read_journal(path: Path) -> list[Entry]:
    """The grid points in a journal, in order.

    A line that a kill cut short is passed over, as are the studies and trials of other programs.
    """
    with path.open("rb") as file:
        # An empty file passes too, as does one that was cut short within the opening.
        if not JOURNAL_OPENING.startswith(file.read(len(JOURNAL_OPENING))):
            raise InputError(f"{path} is not a search journal. Name another file as journal.")
    try:
        storage = JournalStorage(JournalFileBackend(str(path)))
        names = optuna.get_all_study_names(storage)
        ours = [match for name in names if (match := _STUDY_NAME.fullmatch(name))]
        if names and not ours:
            raise InputError(
                f"{path} is the journal of another study, {names[0]!r}, which harqopt did not "
                "write. Name another journal."
            )
        entries = [_entry(path, storage, match) for match in ours]
    except InputError:
        # It is a ValueError too, but says more than the message below.
        raise
    except _DAMAGE_ERRORS as error:
        raise InputError(
            f"{path} is damaged ({error}). Name another journal, or delete this one."
        ) from None
    return sorted(entries, key=lambda entry: entry.number)


def _entry(path: Path, storage: JournalStorage, match: re.Match[str]) -> Entry:
    """The entry of the Optuna study whose name gave `match`."""
    if int(match["version"]) != FORMAT_VERSION:
        raise InputError(
            f"{path} has journal format {match['version']}, and this harqopt reads format "
            f"{FORMAT_VERSION}. Upgrade harqopt, or name another journal."
        )
    study = optuna.load_study(study_name=match[0], storage=storage)
    records = study.get_trials(deepcopy=False)
    trials = _by_step(records)
    # A run that was killed just after creating the study has not described it yet.
    about = study.user_attrs.get("search", {"objectives": [], "scenario": {}})
    return Entry(
        number=int(match["number"]),
        fingerprint=match["fingerprint"],
        objectives=tuple(map(Objective, about["objectives"])),
        scenario=about["scenario"],
        trials=trials,
        rate_indices=about.get("rate_indices", []),
        version=about.get("version"),
        foreign=len(records) - len(trials),
    )


def _by_step(records: Sequence[FrozenTrial]) -> dict[str, Trial]:
    """The search's own trials. It writes each step once, so a repeat is a user's copy."""
    trials: dict[str, Trial] = {}
    for record in records:
        attributes = record.user_attrs
        is_ours = record.state is TrialState.COMPLETE and attributes.keys() >= _OUR_ATTRIBUTES
        if is_ours and attributes["step"] not in trials:
            trials[attributes["step"]] = Trial(
                {name: float(value) for name, value in record.params.items()},
                _results(attributes["results"]),
                record.constraints["miss"],
                attributes[_CANDIDATE_KEY],
                attributes["binding"],
            )
    return trials


def _results(stored: Mapping[str, Any]) -> dict[str, float]:
    """The results as numbers. A missing rate or objective raises a KeyError."""
    return {name: float(stored[name]) for name in [*stored, "rate", *map(str, Objective)]}


@lru_cache(maxsize=1)
def _storage(path: Path, run: str) -> JournalStorage:
    """One storage per process and run, since opening one replays the whole file."""
    lock: Any = _AppendLock(path)
    return JournalStorage(JournalFileBackend(str(path), lock))


class _AppendLock:
    """Held while a line is appended. Unlike Optuna's own locks, it dies with its process."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = Turn(_lock_file(path, _APPEND_LOCK))

    def acquire(self) -> bool:
        self._lock.acquire()
        self._drop_unfinished_line()
        return True

    def _drop_unfinished_line(self) -> None:
        """A writer that was killed may have left half a line, which would spoil the next."""
        with self._path.open("rb+") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - 1, 0))
            last_byte = file.read(1)
            if last_byte not in (b"", b"\n"):
                file.seek(0)
                file.truncate(file.read().rfind(b"\n") + 1)

    def release(self) -> None:
        self._lock.release()


def _lock_file(path: Path, suffix: str) -> Path:
    """A hidden file beside the journal, which is the same through any link to it."""
    target = path.resolve()
    return target.with_name(f".{target.name}.{suffix}")
