"""Whether the work at hand is long enough to repay loading Numba, which takes half a second.

Only a step that has both a NumPy form and a kernel asks. The two agree up to rounding.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LONG = ContextVar("long_work", default=False)


@contextmanager
def long_work(is_long: bool = True) -> Iterator[None]:
    """Declare, for the length of a `with` block, whether the work is long."""
    token = _LONG.set(is_long)
    try:
        yield
    finally:
        _LONG.reset(token)


def kernels_pay() -> bool:
    """Whether a step should use its kernel: only inside a block of `long_work`."""
    return _LONG.get()
