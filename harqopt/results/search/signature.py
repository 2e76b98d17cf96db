"""Telling a journal by its first bytes, without loading Optuna, which does not document them."""

import os
from pathlib import Path

# How every Optuna journal begins: with the creation of a study.
JOURNAL_OPENING = b'{"op_code":0,'


def is_journal(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a file in Optuna's journal format, whatever its suffix."""
    try:
        with Path(path).open("rb") as file:
            return file.read(len(JOURNAL_OPENING)) == JOURNAL_OPENING
    except OSError:
        return False
