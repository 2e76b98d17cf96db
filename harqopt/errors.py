"""What harqopt raises and warns on purpose."""


class HarqoptError(Exception):
    """Work that could not be done. The command line prints the message and exits with 1."""


class InputError(HarqoptError, ValueError):
    """Bad input. The message has the place, the value, the rule and the remedy; exit status 2."""


class HarqoptWarning(UserWarning):
    """A result that stands, but with a caveat."""
