"""The one home of Numba: `compiled` turns a function into a kernel that is cached on disk.

Importing this module loads Numba, so import a module of kernels where it is used.

The cache lies beside the source, or in the user's cache folder if that is read-only, or in
`NUMBA_CACHE_DIR`. With no folder to write to, each process compiles for itself.

Private API: `numba.core.caching` and `Dispatcher._cache`. Numba's own cache misses changes in
other files, fails on a full disk, and can mix up signatures that two processes save at once.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.core import caching

from harqopt._locks import Turn

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


@overload
def compiled(function: Kernel, /) -> Kernel: ...
@overload
def compiled(
    *, fastmath: bool | set[str] = False, inline: bool = False
) -> Callable[[Kernel], Kernel]: ...
def compiled(
    function: Kernel | None = None, /, *, fastmath: bool | set[str] = False, inline: bool = False
) -> Kernel | Callable[[Kernel], Kernel]:
    """Compile a function at its first call. Use as `@compiled` or `@compiled(inline=True)`.

    The kernel releases the GIL, divides by zero as NumPy does, and checks no bounds.

    Args:
        function: Written in the part of Python that Numba knows.
        fastmath: LLVM's fast-math flags, or True for all. With them, an element's last bits can
            depend on its place in an array; "contract" alone, for fused multiply-adds, is mildest.
        inline: Always merge the function into the kernels that call it.
    """

    def decorate(function: Kernel) -> Kernel:
        jit: Any = numba.njit(
            fastmath=fastmath, forceinline=inline, nogil=True, error_model="numpy"
        )
        kernel = jit(function)
        if kernel is not function:  # NUMBA_DISABLE_JIT leaves it as it is
            try:
                kernel._cache = _DiskCache(function)
            except (RuntimeError, OSError):  # no folder can be written
                kernel._cache = _NoCache()
        return cast("Kernel", kernel)

    return decorate if function is None else decorate(function)


_FunctionCache: Any = caching.FunctionCache
_NullCache: Any = caching.NullCache


class _DiskCache(_FunctionCache):  # type: ignore[misc]
    """Numba's cache, made safe: a failure to read or write costs only the time to compile."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(sig, codegen), _fingerprint(self._py_func.__module__))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _announce("Compiling numerical code for this machine. It is kept for later runs.")
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception), Turn(Path(self.cache_path) / "kernels.lock"):
            super().save_overload(sig, data)


class _NoCache(_NullCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce(
            "Compiling numerical code. To do this only once, set NUMBA_CACHE_DIR to a folder "
            "that can be written."
        )


@functools.cache
def _announce(message: str) -> None:
    """Log a message, once in a process."""
    logging.getLogger("harqopt").info(message)


@functools.cache
def _fingerprint(module_name: str) -> str:
    """A digest of all that a module's kernels can have compiled into them.

    That is the source and the constants of the module, and of each module of its package that
    it takes a function, a kernel or a class from, or imports whole, and so on.
    """
    package = (sys.modules[module_name].__package__ or module_name).partition(".")[0]
    digest = hashlib.sha256()
    names = [module_name]
    for name in names:
        module = sys.modules[name]
        with contextlib.suppress(OSError, AttributeError, TypeError):  # no source file
            digest.update(Path(cast("str", module.__file__)).read_bytes())
        for key, value in sorted(vars(module).items()):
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


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | complex | np.number)
