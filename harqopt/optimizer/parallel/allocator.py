"""Keeping glibc from handing work arrays back to the system, only to fault them in again."""

import ctypes
import sys
from functools import cache

# mallopt's M_MMAP_THRESHOLD and M_TRIM_THRESHOLD, each at the most that glibc would raise it to by
# itself. Dask's workers start with both fixed low, which makes the evaluator three times slower.
SETTINGS = {-3: 32 << 20, -1: 64 << 20}


@cache
def keep_freed_memory() -> None:
    """Let this process keep up to 64 MB of freed memory for reuse.

    That affects the whole process, so only commands and workers do it, and no library call.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, size in SETTINGS.items():
            mallopt(parameter, size)
