"""Making glibc keep freed memory, so that each new work array does not cost page faults.

The command line and each worker call `keep_freed_memory` before they compute.
"""

import ctypes
import sys
from functools import cache

_MEBIBYTE = 2**20
# These are the numbers by which mallopt knows two of its parameters.
M_MMAP_THRESHOLD = -3
M_TRIM_THRESHOLD = -1
# Each is set to the most bytes that glibc would raise it to by itself. Dask's workers start with
# both fixed low, which makes the evaluator three times slower.
SETTINGS = {M_MMAP_THRESHOLD: 32 * _MEBIBYTE, M_TRIM_THRESHOLD: 64 * _MEBIBYTE}


@cache
def keep_freed_memory() -> None:
    """Let this process keep up to 64 MB of freed memory for reuse.

    That affects the whole process, so only commands and workers do it, and no library call.
    """
    if sys.platform == "linux":
        # Not every C library has mallopt.
        mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
        if mallopt is not None:
            for parameter, size in SETTINGS.items():
                mallopt(parameter, size)
