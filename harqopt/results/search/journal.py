"""A search's trials in a file of Optuna's journal storage.

A trial is appended as one line once it is complete, so a kill leaves none in the state RUNNING.
A run first takes the file with `Journal.claim`. Each grid point then opens its `StoredStudy`,
maybe in another process. `read_journal` reads the whole file, for that claim and for reports.
docs/formats.md describes the format.
"""

import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage

from harqopt._locks import BusyError, Turn, sole_use, warn_without_locks
from harqopt.errors import HarqoptError, InputError
from harqopt.results.atomic import reason, writing
from harqopt.results.search.signature import JOURNAL_OPENING
from harqopt.results.search.studies import (
    STUDY_NAME,
    About,
    Contents,
    Entry,
    StoredStudy,
    open_study,
    read_entry,
)

# Optuna raises one of these when it replays a file with wrong contents.
_DAMAGE_ERRORS = (ValueError, KeyError, TypeError, AttributeError, AssertionError, RecursionError)
# The lock file with this suffix is held for a whole run.
_RUN_LOCK = "busy"
# The lock file with this suffix is held while a line is appended.
_APPEND_LOCK = "writing"


@dataclass(frozen=True)
class Journal:
    """The journal file of one search. Worker processes may each be given a copy.

    Attributes:
        path: the file.
        fingerprint: that of the study. A file with the trials of another study is refused.
        outdated_fingerprint: that of the same study before a correction. Its trials stay in the
            file, and are not used.
        run: a random token, which keeps a worker from reusing the storage of an earlier run.
        folder: where a relative `path` starts. A reused worker may have another working folder.
    """

    path: Path
    fingerprint: str
    outdated_fingerprint: str | None = None
    run: str = field(default_factory=secrets.token_hex)
    folder: Path = field(default_factory=Path.cwd)

    @property
    def serves_workers(self) -> bool:
        return True

    def __str__(self) -> str:
        return str(self.path)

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
        return Contents.of(current, outdated)

    def open_study(self, number: int, about: About) -> StoredStudy:
        """Open the study of grid point `number`, or begin it."""
        with writing(self.path):
            storage = _storage(self.folder / self.path, self.run)
            study = open_study(storage, self.fingerprint, number, about)
        return StoredStudy(study, about.objectives, partial(writing, self.path))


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
        ours = [match for name in names if (match := STUDY_NAME.fullmatch(name))]
        if names and not ours:
            raise InputError(
                f"{path} is the journal of another study, {names[0]!r}, which harqopt did not "
                "write. Name another journal."
            )
        entries = [read_entry(str(path), storage, match) for match in ours]
    except InputError:
        # It is a ValueError too, but says more than the message below.
        raise
    except _DAMAGE_ERRORS as error:
        raise InputError(
            f"{path} is damaged ({error}). Name another journal, or delete this one."
        ) from None
    return sorted(entries, key=lambda entry: entry.number)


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
