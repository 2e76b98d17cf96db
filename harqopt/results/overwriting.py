"""An output may take the place of its input only if it holds all that the input did.

Sweeps and lookups repeat their input's columns, so users write the result onto the input. But a
workbook or a Parquet file can hold more than the table that was read, and that would be lost.
`check_replaceable` looks for it before any work is done.
"""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

from harqopt._notes import NoteKind
from harqopt.errors import InputError
from harqopt.results.writers.tables import METADATA_KEY
from harqopt.scenarios.tables.files import same_file
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import listed

# These keys of a Parquet file's metadata only describe its columns, or are written anew.
_OWN_METADATA = {"ARROW:schema", "pandas", METADATA_KEY}

# A workbook is a zip archive. Some of what it holds besides values shows in the names of its parts.
_PARTS = {
    "comments": r"xl/(threaded)?comments",
    "charts or pictures": r"xl/(charts|media)/|xl/drawings/drawing",
    "pivot tables": r"xl/pivot",
    "macros": r"xl/vbaproject",
}
# The rest shows in the markup of the workbook, its styles and its sheets.
_PARTS_WITH_MARKUP = r"xl/(workbook|styles|worksheets/[^/]+)\.xml"
_MARKUP = {
    "formulas": rb"<(?:\w+:)?f[ >]",
    "links": rb"<(?:\w+:)?hyperlink ",
    "validation rules": rb"<(?:\w+:)?dataValidation ",
    "colours": rb'<(?:\w+:)?cfRule |patternType="solid"',
    "named ranges": rb'<(?:\w+:)?definedName [^>]*?name="(?!_xlnm)',
}
# The markup is searched this many bytes at a time, which bounds the memory.
_BLOCK_BYTES = 2**20
# A block repeats this many bytes of the one before, so that every tag is whole in one of them.
_OVERLAP_BYTES = 256

# These are the first bytes of a workbook and of a Parquet file.
_ZIP_START = b"PK\x03\x04"
_PARQUET_START = b"PAR1\x15"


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
    lost = list(_other_contents(output))
    if replaced:
        lost.append(f"the values of {listed(list(replaced))}")
    # A note of any other kind may tell of something that the reader left out or reshaped.
    lossless = (NoteKind.READING, NoteKind.GUESS)
    notes = [note for note in table.notes if note.kind not in lossless]
    # Under a header in the first row, the data start in the second.
    if table.row_numbers[0] > 2:
        lost.append(f"what stands above row {table.row_numbers[0]}, but for the header")
    elif notes and not lost:
        lost.append(f"what was not read as it stands ({str(notes[0]).rstrip('.')})")
    if lost:
        raise InputError(
            f"{output} is both the output and the input, which would lose {'; '.join(lost)}. "
            f"Choose another output, such as {output.with_stem(f'{output.stem}-results')}."
        )


def _other_contents(path: Path) -> Iterator[str]:
    """Words for each thing that the file holds besides one table. Its first bytes tell its kind."""
    with path.open("rb") as file:
        start = file.read(len(_PARQUET_START))
    if start.startswith(_ZIP_START):
        yield from _other_sheets(path)
        if features := _workbook_features(path):
            yield f"its {', '.join(features)}"
    elif start == _PARQUET_START:
        import pyarrow.parquet as pq

        metadata = pq.read_metadata(path).metadata or {}
        keys = {key.decode(errors="replace") for key in metadata}
        if foreign := sorted(keys - _OWN_METADATA):
            yield f"the metadata {listed(foreign)}"


def _other_sheets(path: Path) -> Iterator[str]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        # Openpyxl's warnings are about styles and extensions, which are not read.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True)
        names = list(book.sheetnames)
        if "assumptions" in names and book["assumptions"]["A1"].value == "format_version":
            # That sheet is harqopt's own record, which is written anew.
            names.remove("assumptions")
    if len(names) > 1:
        yield f"all but one of the sheets {listed(names)}"


def _workbook_features(path: Path) -> list[str]:
    """The keys of `_PARTS` and `_MARKUP` that the workbook has, in alphabetical order."""
    features = set()
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            features |= {
                feature for feature, start in _PARTS.items() if re.match(start, name.lower())
            }
            if re.fullmatch(_PARTS_WITH_MARKUP, name):
                with archive.open(name) as xml:
                    features |= _features_in_markup(xml)
    return sorted(features)


def _features_in_markup(xml: IO[bytes]) -> set[str]:
    features = set()
    block = b""
    while more := xml.read(_BLOCK_BYTES):
        block = block[-_OVERLAP_BYTES:] + more
        features |= {feature for feature, tag in _MARKUP.items() if re.search(tag, block)}
    return features
