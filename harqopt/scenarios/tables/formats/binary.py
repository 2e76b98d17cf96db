"""Binary files that are no table: gzip is unpacked, and the others are refused by their name."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, cast

from harqopt.errors import InputError
from harqopt.scenarios.tables.files import MEGABYTE

_GZIP_START = b"\x1f\x8b"
# Once this share of the limit is unpacked, the whole size is projected from the packing so far.
_SAMPLED_SHARE = 1 / 8
# A projection beyond this many limits ends the count, which takes seconds. With a smaller margin, a
# file whose start packs better than its rest could be refused wrongly.
_PROJECTION_MARGIN = 2
_REPACK = "Unpack it first, or pack it with gzip"
# These formats are not read. Each has a pattern for its first bytes, and its own advice.
_FOREIGN_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as xlsx or CSV",
    rb"%PDF-": "a PDF. Save the table as CSV or xlsx",
    rb"MATLAB [57]\.[0-9] MAT": "a MATLAB file. Save the table with writetable",
    rb"\x93NUMPY|PK\x03\x04.{26}[\w .-]+\.npy": (
        "a NumPy file, whose columns have no names. Save it as CSV with a header, as by "
        "numpy.savetxt(path, array, delimiter=',', header='time_ms,snr_db')"
    ),
    rb"\x89HDF\r\n": "an HDF5 file. Save the table as CSV or Parquet",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather file. Save the table as Parquet or CSV",
    rb"\x80[\x02-\x05][\x95c}\](]": "a Python pickle. Save the table as CSV or Parquet",
    rb"SQLite format 3\0": "an SQLite database. Export the table as CSV",
    rb"[\xd4\x4d][\xc3\x3c]\xb2\xa1|\xa1\xb2[\xc3\x3c][\xd4\x4d]|\n\r\r\n.{4}M<\+\x1a": (
        "a packet capture. Give the stack's text log, or export the fields with tshark -T fields"
    ),
    rb"\x89PNG|\xff\xd8\xff": "an image. Give the numbers as CSV or xlsx",
    rb".{257}ustar[\0 ]": "a tar archive. Unpack it, and give the file that holds the table",
    rb"\x1f\x8b": "compressed with gzip twice. Unpack it first",
    rb"BZh[1-9]1AY": f"compressed with bzip2. {_REPACK}",
    rb"\xfd7zXZ": f"compressed with xz. {_REPACK}",
    rb"\x28\xb5\x2f\xfd": f"compressed with Zstandard. {_REPACK}",
    rb"\x04\x22\x4d\x18": f"compressed with LZ4. {_REPACK}",
    rb"7z\xbc\xaf|Rar!\x1a": f"a 7-Zip or RAR archive. {_REPACK}",
}


@contextmanager
def unpacked(file: BinaryIO, name: str, max_bytes: int) -> Iterator[BinaryIO]:
    """`file` itself or, if it is packed by gzip, a stream of its content that is able to seek.

    The content is first unpacked once and thrown away, so that damage and a size beyond `max_bytes`
    are refused before any work.
    """
    is_packed = file.read(len(_GZIP_START)) == _GZIP_START
    file.seek(0)
    if not is_packed:
        yield file
        return
    with gzip.GzipFile(fileobj=file, mode="rb") as content:
        try:
            size = _unpacked_size(content, file, max_bytes)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{name}: this gzip file is cut off or damaged ({error}). Copy it again, or save "
                "what is left of it with zcat."
            ) from None
        if size > max_bytes:
            raise InputError(
                f"{name}: unpacks to more than the limit of {max_bytes // MEGABYTE:,} MB, going by "
                "its start. Unpack it, and split it."
            )
        if size == 0:
            raise InputError(f"{name}: the file is empty once it is unpacked.")
        content.seek(0)
        yield cast(BinaryIO, content)


def _unpacked_size(content: gzip.GzipFile, file: BinaryIO, max_bytes: int) -> int:
    """The size of the `content` of `file`, or an estimate if it is beyond `max_bytes`.

    The size that the file states is of no use: it wraps at 4 GB, and a cut file has none.
    """
    packed_size = file.seek(0, io.SEEK_END)
    file.seek(0)
    size = 0
    while size <= max_bytes and (block := content.read(MEGABYTE)):
        size += len(block)
        projected = size * packed_size // file.tell()
        if size > _SAMPLED_SHARE * max_bytes and projected > _PROJECTION_MARGIN * max_bytes:
            return projected
    return size


def refuse_foreign(start: bytes, name: str) -> None:
    """Refuse a file whose first bytes are those of a known format that is not read."""
    for pattern, what in _FOREIGN_FORMATS.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{name}: this is {what}.")
