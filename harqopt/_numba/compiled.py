"""`compiled` turns a function into a kernel, which Numba compiles and which is cached on disk.

Importing this module loads Numba, so import a module of kernels where it is used. If Numba does
not work, that import or a kernel's first call raises `MachineError`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast, overload

from harqopt._numba.cache import cache_for
from harqopt._numba.library import REPAIR, numba
from harqopt._signals import signals_held
from harqopt.errors import MachineError, in_one_line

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

    The kernel releases the GIL, divides by zero as NumPy does, and checks no bounds. One that
    Python calls should return no tuple of arrays: Numba then turns a Ctrl-C into a SystemError.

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
        kernel._cache = cache_for(function)
        kernel.compile = partial(_compile, function.__name__, kernel.compile)
        return cast("Kernel", kernel)

    return decorate if function is None else decorate(function)


def _compile(name: str, compile_kernel: Callable[[Any], Any], signature: Any) -> Any:
    """Compile a kernel, or load it from the cache.

    Signals wait until that is done, so that none is lost inside Numba. A failure becomes a
    `MachineError`, so that it is not taken for a fault of the scenario being solved.
    """
    with signals_held():
        try:
            return compile_kernel(signature)
        except (MachineError, MemoryError):
            raise
        except Exception as error:
            raise MachineError(
                f"Numba {numba.__version__} could not compile {name} ({in_one_line(error)}). "
                f"{REPAIR}"
            ) from error
