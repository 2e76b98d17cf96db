"""The exceptions and the warning that harqopt raises on purpose.

Any layer may raise them. `cli.shell` turns each into a message and an exit status, and a caller in
Python gets them as they are.
"""


class HarqoptError(Exception):
    """Work that could not be done. The command line prints the message and exits with 1."""


class InputError(HarqoptError, ValueError):
    """Bad input. The message has the place, the value, the rule and the remedy; exit status 2."""


class MachineError(HarqoptError):
    """A fault of this machine or its installation, such as a broken Numba, and not of the input."""


# These say nothing about the scenario at hand. They stop the work, and never become a result.
# A SystemError is how Python reports a fault in compiled code, or a Ctrl-C that such code ignored.
MACHINE_FAULTS = (MachineError, MemoryError, OSError, ImportError, SystemError)


class HarqoptWarning(UserWarning):
    """A result that stands, but with a caveat."""


def in_one_line(error: BaseException) -> str:
    """A library's error, to quote in a message.

    >>> in_one_line(ImportError("Numba needs NumPy 2.1 or less.\\nSee its manual."))
    'ImportError: Numba needs NumPy 2.1 or less'
    """
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line}".rstrip(".: ")
