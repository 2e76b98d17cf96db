"""The lines of a text file, one by one or in long runs, with a limit on the length of each."""

import io
from collections.abc import Iterator

from harqopt.errors import InputError
from harqopt.scenarios.tables.files import MEGABYTE
from harqopt.scenarios.tables.formats.records import STRAY_MARKS

# A first line that is longer than this is no header.
_LONGEST_FIRST_LINE = MEGABYTE
# Any other line has room for 256 cells of the greatest length.
_LONGEST_LINE = 32 * MEGABYTE
# A run has this many characters, and the rest of its last line. Longer runs take more memory, and
# shorter ones more calls.
_RUN_CHARACTERS = 4 * MEGABYTE


class Lines:
    """An iterator over lines. One that is too long is refused before all of it is in memory."""

    def __init__(self, stream: io.TextIOWrapper, name: str) -> None:
        self._stream = stream
        self._name = name
        self._limit = _LONGEST_FIRST_LINE

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        line = self._rest_of_line()
        if not line:
            raise StopIteration
        return line.rstrip(STRAY_MARKS)

    def runs(self) -> Iterator[str]:
        """The remaining text, in runs of whole lines. Single lines may be taken between them."""
        while text := self._stream.read(_RUN_CHARACTERS):
            yield text if text.endswith("\n") else text + self._rest_of_line()

    def rewind(self) -> None:
        """Go back to the first line."""
        self._stream.seek(0)

    def _rest_of_line(self) -> str:
        line = self._stream.readline(self._limit)
        if len(line) == self._limit:
            raise InputError(
                f"{self._name}: a line is longer than the limit of "
                f"{self._limit // MEGABYTE} MB. Is this a table?"
            )
        self._limit = _LONGEST_LINE
        return line
