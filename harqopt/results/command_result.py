"""What a command that makes one table hands back, to the command line and to Python alike.

`cli.ending.deliver` prints or writes such a result, and `CommandResult.frame` returns it.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from harqopt._notes import Note, as_lines, warn_of
from harqopt._version import __version__
from harqopt.results.assumptions import assumptions

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

# This key of a DataFrame's `attrs` holds what a Parquet file would record, for `harqopt.report`.
ABOUT = "about"


def record_about(frame: pd.DataFrame, about: Mapping[str, object]) -> None:
    """Keep `about` with a result. It is held as JSON, since pandas copies `attrs` at every step."""
    record = {"harqopt_version": __version__, "assumptions": assumptions(), **about}
    frame.attrs[ABOUT] = json.dumps(record)


@dataclass(frozen=True)
class CommandResult:
    """A command's table, and all that goes with it.

    Attributes:
        table: the rows, with every column that a file gets.
        notes: what to tell the user, in the order in which to tell it.
        about: what a workbook or a Parquet file records beside the rows.
        passed: whether the command's exit status is 0. Otherwise it is 1.
    """

    table: pa.Table
    notes: tuple[Note, ...]
    about: Mapping[str, object] | None = None
    passed: bool = True

    def frame(self, *, list_warnings: bool = True) -> pd.DataFrame:
        """The table for a public function to return, with the notes in `attrs["notes"]`.

        The caller of that function gets a `HarqoptWarning` for each note that warns. Without
        `list_warnings`, those notes are left out of the list.
        """
        warn_of(self.notes, stacklevel=4)
        listed = [note for note in self.notes if list_warnings or not note.warns]
        frame: pd.DataFrame = self.table.to_pandas()
        frame.attrs["notes"] = list(as_lines(listed))
        record_about(frame, self.about or {})
        return frame
