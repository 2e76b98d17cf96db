"""How a command ends: it gives its result, says its notes, names its output and sets its status.

The result goes to standard output or to a file, and all else to standard error. A command that
makes a `CommandResult` ends in `deliver`. One that shows or writes its own result ends in `finish`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.cli.notes import say_notes
from harqopt.cli.shell import FAILURE, say

if TYPE_CHECKING:
    import pyarrow as pa

    from harqopt.results.command_result import CommandResult


def deliver(result: CommandResult, output: Path | None, show: Callable[[pa.Table], None]) -> None:
    """Write the table to `output`, or else let `show` print what a reader needs of it; and end."""
    from harqopt.results.writers.tables import write_table

    if output is None:
        show(result.table)
    else:
        write_table(output, result.table, result.about)
    finish(result.notes, output, counted(len(result.table), "row"), passed=result.passed)


def finish(
    notes: Iterable[Note] = (),
    output: Path | None = None,
    contents: str = "",
    *,
    passed: bool = True,
) -> None:
    """Say the notes, and then what was written if there is an `output`. See `say_written`.

    Raises:
        typer.Exit: with the status 1, unless the command has `passed`.
    """
    say_notes(notes)
    if output is not None:
        say_written(output, contents)
    if not passed:
        raise typer.Exit(FAILURE)


def say_written(output: Path, contents: str = "") -> None:
    """Name the file that was written, with its `contents` in words, such as "3 rows"."""
    say_notes()
    if contents:
        say(f"Wrote {contents} to {output}.")
    else:
        say(f"Wrote {output}.")
