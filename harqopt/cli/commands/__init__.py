"""One thin module for each command.

A module imports numpy and the rest of the package inside its function, so that `--help` answers at
once. The function's parameters are the command's flags, and its docstring is the help text. It
raises `InputError` or `HarqoptError`, and `shell.Commands` does the rest.
"""
