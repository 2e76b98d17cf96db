"""A search's trials in any Optuna storage, such as a database, where Optuna's tools show them.

Unlike a journal, a storage may hold other searches and other programs' studies. The fingerprint in
a study's name keeps them apart, so none of them is refused or touched.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import optuna
from optuna.exceptions import StorageInternalError
from optuna.storages import BaseStorage, RDBStorage
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from harqopt.errors import InputError, MachineError
from harqopt.results.search.studies import (
    STUDY_NAME,
    About,
    Contents,
    StoredStudy,
    open_study,
    read_entry,
)

# A process waits this long for its turn at an SQLite file. Python's own 5 s are too few for many
# workers on a slow disk.
SQLITE_WAIT_SECONDS = 120

_EXAMPLE = "such as sqlite:///trials.db"


@dataclass(frozen=True)
class Storage:
    """The storage of one search. Worker processes may each be given a copy, if it has a URL.

    Attributes:
        given: the URL of a database, or a storage object of Optuna's.
        fingerprint: that of the study.
        run: a random token, which keeps a worker from reusing the connection of an earlier run.
    """

    given: URL | BaseStorage
    fingerprint: str
    run: str = field(default_factory=secrets.token_hex)

    def __str__(self) -> str:
        """Its URL without the password."""
        if isinstance(self.given, URL):
            return self.given.render_as_string(hide_password=True)
        return f"the {type(self.given).__name__}"

    @property
    def serves_workers(self) -> bool:
        """A storage object does not, since its copy in another process may keep its own trials."""
        return isinstance(self.given, URL)

    @property
    def path(self) -> Path | None:
        """The file of an SQLite database."""
        if isinstance(self.given, URL) and self.given.get_backend_name() == "sqlite":
            return Path(self.given.database or "")
        return None

    @contextmanager
    def claim(self) -> Iterator[Contents]:
        """Open the storage, and yield what it holds of this search.

        Nothing is locked. Two runs of one search add the same trials, and repeats are passed over.
        """
        try:
            yield self._contents()
        finally:
            _database.cache_clear()

    def open_study(self, number: int, about: About) -> StoredStudy:
        """Open the study of grid point `number`, or begin it."""
        with self._guard():
            study = open_study(self._storage, self.fingerprint, number, about)
        return StoredStudy(study, about.objectives, self._guard, shows_results=True)

    @property
    def _storage(self) -> BaseStorage:
        return _database(self.given, self.run) if isinstance(self.given, URL) else self.given

    def _contents(self) -> Contents:
        try:
            names = optuna.get_all_study_names(self._storage)
        except ImportError as error:
            raise InputError(
                f"{self} needs a database driver that is missing ({error.__cause__ or error}). "
                f"Install it, or use SQLite, {_EXAMPLE}."
            ) from None
        # Optuna raises a RuntimeError for a database of another of its versions.
        except (SQLAlchemyError, StorageInternalError, RuntimeError) as error:
            raise InputError(
                f"{self} cannot be opened as an Optuna storage: {_reason(error)}. "
                "Check the URL, or name another storage."
            ) from None
        matches = [match for name in names if (match := STUDY_NAME.fullmatch(name))]
        ours = [match for match in matches if match["fingerprint"] == self.fingerprint]
        with self._guard():
            return Contents.of([read_entry(str(self), self._storage, match) for match in ours])

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except (SQLAlchemyError, StorageInternalError) as error:
            raise MachineError(
                f"{self} failed: {_reason(error)}. Its trials are kept, so the same search resumes "
                "once the storage works again."
            ) from None


def checked_storage(given: object, place: str) -> URL | BaseStorage:
    """What a user gave as a storage, as `Storage` takes it. Messages name the `place`."""
    if isinstance(given, BaseStorage):
        return given
    if not isinstance(given, str | Path):
        raise InputError(
            f"{place}: a {type(given).__name__} is no storage. Give a URL, {_EXAMPLE}, or one of "
            "optuna.storages."
        )
    if "://" not in str(given):
        raise InputError(
            f"{place}: {given} is not a URL. For an SQLite file, write sqlite:///{given}."
        )
    try:
        url = make_url(str(given))
    except (ArgumentError, ValueError):
        # The text is not repeated, since it may hold a password.
        raise InputError(f"{place}: this is not a database's URL, {_EXAMPLE}.") from None
    return _with_whole_path(url, place) if url.get_backend_name() == "sqlite" else url


def _with_whole_path(url: URL, place: str) -> URL:
    """An SQLite URL that names the same file in every process, whatever its working folder."""
    if url.database in (None, "", ":memory:"):
        raise InputError(
            f"{place}: {url} names no file, so nothing would be kept. A file's URL has three "
            f"slashes, {_EXAMPLE}."
        )
    if "uri" in url.query:
        return url
    path = Path(str(url.database)).expanduser().absolute()
    if not path.parent.is_dir():
        raise InputError(f"{place}: there is no folder {path.parent}. Create it.")
    return url.set(database=str(path))


def _reason(error: BaseException) -> str:
    """The first line of the database's own words, without the statement that failed."""
    while error.__cause__ is not None:
        error = error.__cause__
    return str(error).strip().partition("\n")[0].rstrip(".")


@lru_cache(maxsize=1)
def _database(url: URL, run: str) -> RDBStorage:
    """One connection per process and run."""
    engine_options = {}
    if url.get_backend_name() == "sqlite":
        engine_options["connect_args"] = {"timeout": SQLITE_WAIT_SECONDS}
    return RDBStorage(url.render_as_string(hide_password=False), engine_kwargs=engine_options)
