"""Compiled kernels on disk. A file that is stale, damaged or unwritable costs only a compilation.

The cache lies beside the source, or in the user's cache folder if that is read-only, or in
`NUMBA_CACHE_DIR`. With no folder to write to, each process compiles for itself.

Numba's own cache misses changes in other files, can pair a new index with old machine code, and
runs damaged code. It has no public way to mend that. So this module uses its private
`FunctionCache`, and replaces that class's `_cache_file`. `tests/_numba/test_compiled.py` fails if
Numba stops going through it.
"""

import functools
import hashlib
import inspect
import logging
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from harqopt._numba.library import caching, numba, runtime, serialize

_COMPILING = "Compiling numerical code for this machine. It is kept for later runs."
_NOT_KEPT = (
    "Compiled code cannot be kept. To compile only once, set NUMBA_CACHE_DIR to a folder that can "
    "be written."
)
_CHECKSUM_BYTES = hashlib.sha256().digest_size

# This keeps each kernel module's source as it was imported, as an upgrade may replace the file.
_imported_sources: dict[str, bytes] = {}


def cache_for(function: Callable[..., Any]) -> Any:
    """What a Numba dispatcher of `function` takes as its `_cache`."""
    _imported_sources[function.__module__] = _source(function.__module__)
    try:
        return _DiskCache(function)
    except (RuntimeError, OSError):  # No folder can be written.
        return _NoCache()


class _DiskCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache of one function, with its files replaced by `_CheckedFiles`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(Path(self.cache_path), function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba first imports all that it could compile, in a fifth of a second. This does not.

        Machine code needs only Numba's runtime, and a compilation does those imports itself.
        """
        runtime.rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:  # The disk may be full.
            _announce(_NOT_KEPT)


class _CheckedFiles:
    """One file for each of Numba's keys, that is, for each signature and kind of CPU.

    A file holds a checksum, and then the key with the machine code. The checksum also covers the
    source and the libraries' versions, so each file is checked on its own, with no index or lock.
    """

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder, self._module = folder, function.__module__
        self._name = f"{Path(inspect.getfile(function)).stem}.{function.__name__}"

    def load(self, key: object) -> Any:
        """The kernel that was saved under `key`, or None."""
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == self._checksum(content):
                stored_key, kernel = pickle.loads(content)
                if stored_key == key:
                    return kernel
        _announce(_COMPILING)
        return None

    def save(self, key: object, kernel: object) -> None:
        """Write a draft and then rename it, so that no other process reads half a file."""
        content = serialize.dumps((key, kernel))
        path = self._path(key)
        draft = path.with_suffix(f".{secrets.token_hex(4)}.draft")
        try:
            draft.write_bytes(self._checksum(content) + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        variant = hashlib.sha256(f"{sys.implementation.cache_tag} {key!r}".encode()).hexdigest()
        return self._folder / f"{self._name}.{variant[:16]}.nbc"

    def _checksum(self, content: bytes) -> bytes:
        origin = [sys.version, numba.__version__, np.__version__, _fingerprint(self._module)]
        return hashlib.sha256(repr(origin).encode() + content).digest()


class _NoCache(caching.NullCache):  # type: ignore[misc]
    """Keeps nothing, and tells the user how to get a cache."""

    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce(_NOT_KEPT)


@functools.cache
def _announce(message: str) -> None:
    """Log a message, once in a process."""
    logging.getLogger("harqopt").info(message)


def _fingerprint(module_name: str) -> str:
    """A digest of all that a module's kernels can have compiled into them.

    That is the source and the constants of the module, and of each module of its package that
    it takes a function, a kernel or a class from, or imports whole, and so on.
    """
    package = (sys.modules[module_name].__package__ or module_name).partition(".")[0]
    digest = hashlib.sha256()
    # The list grows while the loop runs, until it holds every module that is reached.
    names = [module_name]
    for name in names:
        digest.update(_imported_sources.get(name) or _source(name))
        for key, value in sorted(vars(sys.modules[name]).items()):
            if isinstance(value, np.ndarray):
                digest.update(value.tobytes())
            elif _is_constant(value):
                digest.update(f"{key}={value!r}".encode())
            home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
            # A package is left out: what it holds depends on what else has been imported.
            is_ours = str(home).partition(".")[0] == package and home in sys.modules
            if is_ours and home not in names and not hasattr(sys.modules[home], "__path__"):
                names.append(home)
    return digest.hexdigest()


def _source(module_name: str) -> bytes:
    """A module's file. If that cannot be read, random bytes, which match no stored kernel."""
    try:
        return Path(inspect.getfile(sys.modules[module_name])).read_bytes()
    except (OSError, TypeError):
        return secrets.token_bytes()


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | complex | np.number)
