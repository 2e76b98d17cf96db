"""Recognising a search's journal by its first bytes.

This stands apart from `journal`, so that a command can ask about any file without loading Optuna.
"""

import os
from pathlib import Path

# Every Optuna journal begins with the creation of a study. Optuna does not document these bytes.
JOURNAL_OPENING = b'{"op_code":0,'


def is_journal(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a file in Optuna's journal format, whatever its suffix."""
    try:
        with Path(path).open("rb") as file:
            return file.read(len(JOURNAL_OPENING)) == JOURNAL_OPENING
    except OSError:
        return False
