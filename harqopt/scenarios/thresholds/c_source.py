"""Arrays of numbers in a C or C++ file, such as a user's copy of a stack's source.

Nothing is compiled or evaluated. So an array is read only if the file defines it once, and by
plain numbers alone.
"""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.errors import InputError
from harqopt.scenarios.tables.files import file_name, opened
from harqopt.scenarios.text.problems import quoted

_SUFFIXES = (".c", ".cc", ".cpp", ".cxx", ".h", ".hh", ".hpp", ".inc")
# This limit is 50 times the largest of the stacks' files. It keeps the search quick.
_MAX_BYTES = 10_000_000
# Strings are matched too, since the marks of a comment mean nothing inside one.
_COMMENT_OR_STRING = re.compile(r'//[^\n]*|/\*.*?(?:\*/|\Z)|"(?:[^"\\\n]|\\.)*"?', re.DOTALL)
# A whole number with a leading zero is octal, and does not match.
_NUMBER = re.compile(r"([+-]?(?!0\d+$)(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)[fFlL]?", re.ASCII)
_ELEMENT = re.compile(r"[^\s,{}][^,{}]*")


@dataclass(frozen=True)
class CSource:
    """A file's name, and its code with the comments and strings blanked out."""

    name: str
    code: str

    @classmethod
    def read(cls, source: object, arrays: Collection[str]) -> Self | None:
        """The file, if it has the suffix of source code or defines one of `arrays`; else None."""
        if not isinstance(source, str | os.PathLike):
            return None
        if Path(source).suffix.lower() in _SUFFIXES:
            return cls._of_file(source)
        path = os.path.expanduser(source)  # noqa: PTH111 (Path's can raise)
        # A pipe can be read only once, so it is left to the reader of tables.
        if not (os.path.isfile(path) and 0 < Path(path).stat().st_size <= _MAX_BYTES):  # noqa: PTH113
            return None
        file = cls._of_file(source)
        return file if any(file.defines(array) for array in arrays) else None

    @classmethod
    def _of_file(cls, path: str | os.PathLike[str]) -> Self:
        with opened(path, _MAX_BYTES) as file:
            data = file.read()
        # Without its zero bytes, ASCII reads the same in UTF-8, UTF-16 and any code page.
        text = re.sub(r"\r\n?", "\n", data.replace(b"\0", b"").decode("ascii", "replace"))
        code = _COMMENT_OR_STRING.sub(lambda found: " " + "\n" * found[0].count("\n"), text)
        return cls(file_name(path), code)

    def defines(self, array: str) -> bool:
        """Whether the code gives the array its elements."""
        return bool(self._definitions(array))

    def place(self, array: str) -> str:
        """Where a message says that a defined array is."""
        return f"{self.name}, line {self._line(self._definitions(array)[0].start())}"

    def numbers(self, array: str, count: int) -> FloatArray:
        """The `count` elements of a defined array, row after row.

        Raises:
            InputError: if it is defined twice, or has other elements than so many plain numbers.

        >>> CSource("a.c", "int a[2][2] = {{-1, 2}, {3.5f, 1e9,}};").numbers("a", 4).tolist()
        [-1.0, 2.0, 3.5, 1000000000.0]
        """
        definition, *others = self._definitions(array)
        if others:
            raise InputError(
                f"{self.name}, line {self._line(others[0].start())}: {array} is defined a second "
                "time. Give a copy of the file with only the one that is compiled."
            )
        end = self.code.find(";", definition.end())
        if end < 0:
            raise InputError(f"{self.place(array)}: {array} has no end. Give the whole file.")
        numbers = []
        for element in _ELEMENT.finditer(self.code, definition.end(), end):
            number = _NUMBER.fullmatch(element[0].strip())
            if number is None:
                raise InputError(
                    f"{self.name}, line {self._line(element.start())}: "
                    f"{quoted(element[0].strip())} in {array} is not a plain decimal number. Give "
                    "a copy of the file with its value there."
                )
            numbers.append(float(number[1]))
        if len(numbers) != count:
            raise InputError(
                f"{self.place(array)}: {array} has {len(numbers):,} numbers, and the stack needs "
                f"{count}. Give the file that the stack was built from."
            )
        return np.array(numbers)

    def _definitions(self, array: str) -> list[re.Match[str]]:
        return list(re.finditer(rf"\b{array}\s*(?:\[[^\[\]]*\]\s*)*(?:=\s*)?\{{", self.code))

    def _line(self, position: int) -> int:
        return self.code.count("\n", 0, position) + 1
