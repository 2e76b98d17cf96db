"""What harqopt raises and warns on purpose."""

import warnings
from collections.abc import Iterable

from harqopt._text import WARNING


class HarqoptError(Exception):
    """Work that could not be done. The command line prints the message and exits with 1."""


class InputError(HarqoptError, ValueError):
    """Bad input. The message has the place, the value, the rule and the remedy; exit status 2."""


class MachineError(HarqoptError):
    """A fault of this machine or its installation, such as a broken Numba, and not of the input."""


# These say nothing about the scenario at hand. They stop the work, and never become a result.
MACHINE_FAULTS = (MachineError, MemoryError, OSError, ImportError)


class HarqoptWarning(UserWarning):
    """A result that stands, but with a caveat."""


def warn_of(notes: Iterable[str], stacklevel: int = 3) -> None:
    """Give the caller of a public function the warnings among the notes that a command prints."""
    for note in notes:
        if note.startswith(WARNING):
            warnings.warn(note.removeprefix(WARNING), HarqoptWarning, stacklevel=stacklevel)
