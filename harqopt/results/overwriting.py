"""An output may take the place of its input only if it holds all that the input did."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path

from harqopt._notes import NoteKind
from harqopt.errors import InputError
from harqopt.results.writers.tables import METADATA_KEY
from harqopt.scenarios.tables.files import same_file
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import listed

# Keys of a Parquet file's metadata that only describe its columns, or that we write anew.
_OWN_METADATA = {"ARROW:schema", "pandas", METADATA_KEY}

# What a workbook holds besides values, by the names of its parts and by their markup.
_PARTS = {
    "comments": r"xl/(threaded)?comments",
    "charts or pictures": r"xl/(charts|media)/|xl/drawings/drawing",
    "pivot tables": r"xl/pivot",
    "macros": r"xl/vbaproject",
}
_MARKUP = {
    "formulas": rb"<(?:\w+:)?f[ >]",
    "links": rb"<(?:\w+:)?hyperlink ",
    "validation rules": rb"<(?:\w+:)?dataValidation ",
    "colours": rb'<(?:\w+:)?cfRule |patternType="solid"',
    "named ranges": rb'<(?:\w+:)?definedName [^>]*?name="(?!_xlnm)',
}
# Bytes searched at a time, and those shared with the next block so that no tag is cut in both.
_BLOCK, _OVERLAP = 2**20, 256


def check_replaceable(
    output: Path | None, source: Path | None, table: Table, replaced: Collection[str] = ()
) -> None:
    """Refuse, before any work, to write onto an input that holds more than the output will.

    Args:
        output: Where a table that repeats the columns of `table` is to be written, if anywhere.
        source: The file that `table` was read from, if any.
        table: What was read.
        replaced: The headers of columns whose values the output will not repeat.

    Raises:
        InputError: If both are one file, and something of it would be lost.
    """
    if output is None or source is None or not same_file(source, output):
        return
    lost = list(_beside_the_table(output))
    if replaced:
        lost.append(f"the values of {listed(list(replaced))}")
    # A note of any other kind may tell of something that the reader left out or reshaped.
    notes = [note for note in table.notes if note.kind is not NoteKind.READING]
    if table.row_numbers[0] > 2:
        lost.append(f"what stands above row {table.row_numbers[0]}, but for the header")
    elif notes and not lost:
        lost.append(f"what was not read as it stands ({str(notes[0]).rstrip('.')})")
    if lost:
        raise InputError(
            f"{output} is both the output and the input, which would lose {'; '.join(lost)}. "
            f"Choose another output, such as {output.with_stem(f'{output.stem}-results')}."
        )


def _beside_the_table(path: Path) -> Iterator[str]:
    with path.open("rb") as file:
        start = file.read(5)
    if start.startswith(b"PK\x03\x04"):
        yield from _other_sheets(path)
        if found := _workbook_features(path):
            yield f"its {', '.join(found)}"
    elif start == b"PAR1\x15":
        import pyarrow.parquet as pq

        keys = {key.decode(errors="replace") for key in pq.read_metadata(path).metadata or ()}
        if foreign := sorted(keys - _OWN_METADATA):
            yield f"the metadata {listed(foreign)}"


def _other_sheets(path: Path) -> Iterator[str]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        # They are about styles and extensions, which are not read.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True)
        names = list(book.sheetnames)
        if "assumptions" in names and book["assumptions"]["A1"].value == "format_version":
            names.remove("assumptions")  # our own record, which is written anew
    if len(names) > 1:
        yield f"all but one of the sheets {listed(names)}"


def _workbook_features(path: Path) -> list[str]:
    found = set()
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            found |= {what for what, start in _PARTS.items() if re.match(start, name.lower())}
            if re.fullmatch(r"xl/(workbook|styles|worksheets/[^/]+)\.xml", name):
                with archive.open(name) as xml:
                    block = b""
                    while more := xml.read(_BLOCK):
                        block = block[-_OVERLAP:] + more
                        found |= {what for what, tag in _MARKUP.items() if re.search(tag, block)}
    return sorted(found)
