"""Opening users' files: limits on size, text encodings, and errors that name the file.

Tables, studies and stored policies are all opened through `opened`, so that a missing, empty or
oversized file gets the same message everywhere.
"""

import codecs
import errno
import io
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from harqopt._notes import Note
from harqopt._text import printable
from harqopt.errors import InputError

MEGABYTE = 2**20
# Real studies and tables nest 3 deep; parsers that recurse give out near 300.
MAX_NESTING = 32

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UTF_8 = ("utf-8", "utf-8-sig")
# UTF-16 without a byte-order mark is told from this many bytes at the start of a file.
_SNIFFED_BYTES = 4096
# Its zeros, on the odd or the even places, must make up this share of the bytes. Latin text has a
# half, and other scripts have fewer.
_MIN_SHARE_OF_ZEROS = 1 / 8
# Beyond that share it needs this many for each zero on the other places, as binary files have both.
_MIN_RATIO_OF_ZEROS = 4
# A pipe is held in memory whole, so its limit is lower than that of a file.
_MAX_PIPED = 256 * MEGABYTE
# These are signs that bytes are not cp1252: the runs that other scripts make, symbols inside a word
# (the ł and ą of cp1250), and UTF-8 mixed in.
_FOREIGN = re.compile(
    rb"[\x80-\xff]{3}|[A-Za-z][\xa3\xa5\xb3\xb9\xbc\xbe\xbf\x9f][A-Za-z]|[\xc2\xc3][\x80-\xbf]"
)
# Text has none of these control characters.
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1e]")
# Random bytes have a share of 0.09 of them. Text with a stray one has far less than this.
_BINARY_SHARE = 0.03


def file_name(path: str | os.PathLike[str]) -> str:
    """A path as messages show it."""
    return printable(os.fspath(path))


def same_file(source: str | os.PathLike[str], output: Path) -> bool:
    """Whether reading `source` would open `output`, under whatever name or link."""
    expanded = os.path.expanduser(source)  # noqa: PTH111 (Path's can raise)
    try:
        # This test also holds where the file system ignores case.
        return output.samefile(expanded)
    except OSError:
        # One of them does not exist, such as a journal that is yet to be written.
        return os.path.realpath(expanded) == os.path.realpath(output)


@contextmanager
def opened(path: str | os.PathLike[str], max_bytes: int) -> Iterator[BinaryIO]:
    """A file or a pipe of 1 to `max_bytes` bytes, open for reading and able to seek.

    An OSError, also one in the caller's block, becomes an InputError that names the file.
    """
    name = file_name(path)
    if "\0" in os.fspath(path):
        raise InputError(f"{name}: not a file name.")
    try:
        with Path(os.path.expanduser(path)).open("rb") as file:  # noqa: PTH111 (Path's can raise)
            content: BinaryIO = file
            if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                # A pipe cannot seek, so it is read whole. One more byte shows if it is too long.
                max_bytes = min(max_bytes, _MAX_PIPED)
                content = io.BytesIO(file.read(max_bytes + 1))
            if check_length(content, name, max_bytes) == 0:
                raise InputError(f"{name}: the file is empty.")
            yield content
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file.") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror or error}).") from None


def is_device_fault(error: Exception) -> bool:
    """Whether a disk or a network share failed. Parsers raise an OSError for damage too."""
    return isinstance(error, OSError) and error.errno in (errno.EIO, errno.ESTALE, errno.ENOMEM)


def check_length(file: BinaryIO, name: str, max_bytes: int) -> int:
    """The length of `file`, if it is within the limit. The file is left at its start."""
    length = file.seek(0, io.SEEK_END)
    file.seek(0)
    if length > max_bytes:
        raise InputError(
            f"{name}: larger than the limit of {max_bytes // MEGABYTE:,} MB. Split it."
        )
    return length


def read_text(file: BinaryIO, name: str, asked: str | None = None) -> tuple[str, tuple[Note, ...]]:
    """The whole of `file` as text, and a note if its encoding was an assumption."""
    encoding, notes = find_encoding(file, name, asked)
    return file.read().decode(encoding).lstrip("\ufeff"), notes


def find_encoding(
    file: BinaryIO, name: str, asked: str | None = None
) -> tuple[str, tuple[Note, ...]]:
    """The encoding in which all of `file` decodes, and a note if that was an assumption.

    A byte-order mark comes first, then the encoding that the user `asked` for, then UTF-16 if the
    bytes look like it, and then UTF-8. Where that last guess fails, Western text is read as cp1252.

    >>> find_encoding(io.BytesIO("Zürich".encode("utf-16")), "sites.csv")
    ('utf-16', ())
    """
    start = file.read(_SNIFFED_BYTES)
    encoding = _marked_encoding(start) or asked or _unmarked_utf16(start) or "utf-8"
    notes = []
    line = _first_bad_line(file, encoding)
    if line is not None:
        if encoding != "utf-8" or asked or not _looks_western(file):
            if encoding == "utf-8" and len(_CONTROL.findall(start)) > _BINARY_SHARE * len(start):
                raise InputError(
                    f"{name}: this is not text, but binary data such as raw samples or a tracer's "
                    "recording. Export it as CSV with the tool that wrote it. If it is text after "
                    "all, give --encoding."
                )
            raise InputError(
                f"{name}, line {line}: this is not text in the encoding "
                f"{encoding.removesuffix('-sig')}. Save it as UTF-8, or name its code page with "
                "--encoding (such as cp1250, cp1251, cp1252, gbk or shift_jis)."
            )
        encoding = "cp1252"
        notes.append(
            Note.guess(
                f"{name}: read as cp1252, not UTF-8. If accents look wrong, give --encoding."
            )
        )
    file.seek(0)
    return encoding, tuple(notes)


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    file.seek(0)
    return iter(lambda: file.read(MEGABYTE), b"")


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark at the `start` of a file declares, if there is one."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(start: bytes) -> str | None:
    """The kind of UTF-16 that the `start` of a file looks like, if any.

    In UTF-16 every other byte of plain Latin text is zero: the odd ones if it is little-endian, and
    the even ones if it is big-endian.
    """
    # The first line must have a zero. That of the line feed itself may be the byte after it.
    first_line = start
    if b"\n" in start:
        first_line = start[: start.index(b"\n") + 2]
    if b"\0" not in first_line:
        return None
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    fewer, more = sorted((even_zeros, odd_zeros))
    if more <= _MIN_SHARE_OF_ZEROS * len(start) + _MIN_RATIO_OF_ZEROS * fewer:
        return None
    return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"


def _first_bad_line(file: BinaryIO, encoding: str) -> int | None:
    """The number of the first line that is not text in `encoding`, or None if all are."""
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    # The empty block at the end makes the decoder report a character that was cut off.
    for block in chain(_blocks(file), [b""]):
        try:
            text = decoder.decode(block, final=not block)
            # Some codecs let lone surrogates through, and encoding finds them.
            text.encode()
        except UnicodeError as error:
            return line + block.count(b"\n", 0, getattr(error, "start", 0))
        if "\0" in text:
            # A cell in UTF-8 may hold a NUL, but a file with one in its first line is not text.
            in_first_line = line == 1 and "\0" in text.partition("\n")[0]
            if in_first_line or encoding not in _UTF_8:
                return line + text.count("\n", 0, text.index("\0"))
        line += text.count("\n")
    return None


def _looks_western(file: BinaryIO) -> bool:
    """Whether cp1252 gives accents among plain letters, as in Western European text."""
    return _first_bad_line(file, "cp1252") is None and not any(map(_FOREIGN.search, _blocks(file)))


def refuse_deep_nesting(text: str, name: str, skipped: str) -> None:
    """Refuse brackets nested beyond the limit, outside what the pattern `skipped` matches."""
    structure = re.sub(rf"{skipped}|[^\[\]{{}}\"'#]+", "", text)
    depth = 0
    for character in structure:
        if character in "[{":
            depth += 1
        elif character in "]}":
            depth -= 1
        if depth > MAX_NESTING:
            raise InputError(f"{name}: nested more than {MAX_NESTING} deep, which is the limit.")
