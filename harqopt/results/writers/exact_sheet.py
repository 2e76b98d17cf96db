"""XlsxWriter's workbook and sheet, made to keep every digit and character, and to clean up.

`workbook` writes its cells into `streamed_workbook`. This module holds all use of XlsxWriter's
private API: three methods of `Worksheet` that write a cell's XML, and its open files. The
round-trip tests fail if a release of XlsxWriter stops calling them.
"""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.worksheet import Worksheet

from harqopt.results.atomic import scratch_folder

# XML cannot hold these characters, so a workbook spells them as _xHHHH_.
_NOT_XML = "[\x00-\x08\x0b-\x1f\ufffe\uffff]"
# An underscore needs that spelling too, wherever it would be read as the start of an escape.
_TO_ESCAPE = re.compile(f"{_NOT_XML}|_(?=x[0-9A-Fa-f]{{4}}(?:_|{_NOT_XML}))")


class ExactSheet(Worksheet):  # type: ignore[misc]
    """A worksheet whose cells read back exactly as they were written."""

    @staticmethod
    def _escape_control_characters(value: object) -> str:
        """Escape a text. XlsxWriter's method misses escapes that overlap, as in _x0041_x0042_."""
        return _TO_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value))

    def _xml_rich_inline_string(self, text: str, attributes: Any = ()) -> None:
        """Write plain text. Some releases take any text between <r> and </r> for markup."""
        self._xml_inline_string(text, True, attributes)

    def _xml_number_element(self, number: float, attributes: Any = ()) -> None:
        """Write a number. XlsxWriter's method keeps 16 digits, and a float may need 17."""
        digits = f"{number:.16G}"
        if float(digits) != number:
            digits = f"{number:.17G}"
        attribute_text = "".join([f' {key}="{value}"' for key, value in attributes])
        self.fh.write(f"<c{attribute_text}><v>{digits}</v></c>")


@contextmanager
def streamed_workbook(path: Path) -> Iterator[Any]:
    """A workbook of `ExactSheet`s that holds a row at a time, saved unless an error occurs."""
    try:
        with scratch_folder(path) as scratch:
            options = {"constant_memory": True, "tmpdir": str(scratch), "use_zip64": True}
            book = Workbook(path, options)
            book.worksheet_class = ExactSheet
            try:
                yield book
                book.close()
            finally:
                _close_files(book)
    except BaseException as error:
        # XlsxWriter wraps an OSError, which callers know how to report, in an error of its own.
        cause = error.args[0] if isinstance(error, FileCreateError) else error
        # The frames of the traceback hold the half-written archive open.
        traceback.clear_frames(cause.__traceback__)
        raise cause from None


def _close_files(book: Any) -> None:
    """Close the sheets' temporary files, since Windows cannot delete a file that is open."""
    for sheet in book.worksheets():
        for file in (sheet.row_data_fh, sheet.fh):
            # On a full disk, closing tries to flush and fails again.
            with suppress(OSError):
                file.close()
