"""The one import of Numba. Where Numba cannot compile, importing this raises `MachineError`."""

import importlib
from typing import Any

from harqopt._signals import signals_held
from harqopt.errors import MachineError, in_one_line

REPAIR = "Install versions that fit together: python -m pip install --upgrade numba numpy"

try:
    # Signals wait until the imports are done, because an interrupted import cannot be repeated.
    with signals_held():
        numba: Any = importlib.import_module("numba")
        extending: Any = importlib.import_module("numba.extending")
        types: Any = importlib.import_module("numba.types")
        caching: Any = importlib.import_module("numba.core.caching")
        cgutils: Any = importlib.import_module("numba.core.cgutils")
        runtime: Any = importlib.import_module("numba.core.runtime")
        serialize: Any = importlib.import_module("numba.core.serialize")
        ir: Any = importlib.import_module("llvmlite.ir")
except MemoryError:
    raise
except Exception as error:  # Libraries that do not fit together can raise anything.
    raise MachineError(f"Numba could not be loaded ({in_one_line(error)}). {REPAIR}") from error

if numba.config.DISABLE_JIT:
    raise MachineError(
        "NUMBA_DISABLE_JIT is set, but harqopt's kernels run only when they are compiled. Unset it."
    )
