"""Locks between processes, also on file systems that have none.

The checkpoint of a sweep and the journal of a search use them. `sole_use` keeps a second command
out for as long as the first runs, and `Turn` lets processes write one after another.

Lustre mounted without `flock` and NFS without its lock service refuse the system's locks. Marker
files then stand in, and one that a killed process left behind never keeps the next one out.
"""

import os
import socket
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from harqopt.errors import HarqoptError, HarqoptWarning

# A turn takes milliseconds, so a marker that stays this long has lost its process.
ABANDONED_SECONDS = 10.0


class BusyError(HarqoptError):
    """Another process holds the lock."""


def has_locks(folder: Path) -> bool:
    """Whether the system locks files in `folder`. Raises OSError if it cannot be written."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                # Nobody else can hold this file, so any error means that there are no locks.
                return False
    return True


def warn_without_locks(path: Path) -> None:
    """Warn if commands on two machines could not be kept from both writing `path`."""
    if not has_locks(path.parent):
        warnings.warn(
            f"The file system of {path} has no file locks, so a command that writes it from "
            "another machine would go unnoticed. Start none that does the same work.",
            HarqoptWarning,
            stacklevel=2,
        )


@contextmanager
def sole_use(path: Path) -> Iterator[None]:
    """Hold the lock file `path` for as long as a command runs, or raise `BusyError` at once.

    Without the system's locks, only a holder on this machine is noticed.
    """
    if has_locks(path.parent):
        try:
            held = FileLock(path).acquire(timeout=0)
        except Timeout:
            raise BusyError(f"{path} is locked.") from None
        with held:
            yield
        return
    # The file itself is the marker. It names its holder, and counts only while that one runs.
    with Turn(path):
        if _names_a_live_process(path):
            raise BusyError(f"{path} is locked.")
        path.write_bytes(_signature(os.getpid()))
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()


class Turn:
    """A lock that is held for a moment, and so is waited for."""

    def __init__(self, path: Path) -> None:
        self._marker: Path | None = None
        self._lock: BaseFileLock
        if has_locks(path.parent):
            self._lock = FileLock(path)
        else:
            self._marker = path.with_name(f"{path.name}.turn")
            self._lock = SoftFileLock(self._marker)

    def acquire(self) -> None:
        """Wait for the lock. A marker that stays the same for `ABANDONED_SECONDS` is removed."""
        if self._marker is None:
            self._lock.acquire()
            return
        while not self._lock.is_locked:
            made_at = _made_at(self._marker)
            try:
                self._lock.acquire(timeout=ABANDONED_SECONDS)
            except Timeout:
                if _made_at(self._marker) == made_at:
                    self._marker.unlink(missing_ok=True)

    def release(self) -> None:
        self._lock.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *error: object) -> None:
        self.release()


def _made_at(marker: Path) -> int | None:
    """When the marker was made, which tells one holder from the next; None if there is none."""
    try:
        return marker.stat().st_mtime_ns
    except FileNotFoundError:
        return None


def _signature(pid: int) -> bytes:
    """What tells a running process from all others, even from a later one with its number."""
    import psutil

    process = psutil.Process(pid)
    if process.status() == psutil.STATUS_ZOMBIE:
        raise psutil.ZombieProcess(pid)
    return f"{pid} {socket.gethostname()} {process.create_time()}".encode()


def _names_a_live_process(path: Path) -> bool:
    """Whether the file holds the signature of a process that still runs on this machine."""
    import psutil

    try:
        signature = path.read_bytes()
        pid = int(signature.partition(b" ")[0])
        return signature == _signature(pid)
    except (FileNotFoundError, ValueError, OverflowError, psutil.Error):
        return False
