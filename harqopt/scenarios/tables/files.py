"""Opening users' files: limits on size, text encodings, and errors that name the file."""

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
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UTF_8 = ("utf-8", "utf-8-sig")
# Bytes looked at to tell UTF-16 without a mark.
_SNIFFED = 4096
# A pipe is held in memory whole.
_MAX_PIPED = 256 * MEGABYTE
# Signs that bytes are not cp1252: the runs that other scripts make, symbols inside a word (the ł
# and ą of cp1250), and UTF-8 mixed in.
_FOREIGN = re.compile(
    rb"[\x80-\xff]{3}|[A-Za-z][\xa3\xa5\xb3\xb9\xbc\xbe\xbf\x9f][A-Za-z]|[\xc2\xc3][\x80-\xbf]"
)


def file_name(path: str | os.PathLike[str]) -> str:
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
def opened(path: str | os.PathLike[str], most: int) -> Iterator[BinaryIO]:
    """A file or a pipe of 1 to `most` bytes, open for reading and able to seek."""
    name = file_name(path)
    if "\0" in os.fspath(path):
        raise InputError(f"{name}: not a file name.")
    try:
        with Path(os.path.expanduser(path)).open("rb") as file:  # noqa: PTH111 (Path's can raise)
            regular = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
            most = most if regular else min(most, _MAX_PIPED)
            content = file if regular else io.BytesIO(file.read(most + 1))
            if not check_length(content, name, most):
                raise InputError(f"{name}: the file is empty.")
            yield content
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file.") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror or error}).") from None


def is_device_fault(error: Exception) -> bool:
    """Whether a disk or a network share failed. Parsers raise an OSError for damage too."""
    return isinstance(error, OSError) and error.errno in (errno.EIO, errno.ESTALE, errno.ENOMEM)


def check_length(file: BinaryIO, name: str, most: int) -> int:
    """The length of `file`, if it is within the limit."""
    length = file.seek(0, io.SEEK_END)
    file.seek(0)
    if length > most:
        raise InputError(f"{name}: larger than the limit of {most // MEGABYTE:,} MB. Split it.")
    return length


def read_text(file: BinaryIO, name: str, asked: str | None = None) -> tuple[str, tuple[Note, ...]]:
    """The whole of `file` as text, and a note if its encoding was an assumption."""
    encoding, notes = find_encoding(file, name, asked)
    return file.read().decode(encoding).lstrip("\ufeff"), notes


def find_encoding(
    file: BinaryIO, name: str, asked: str | None = None
) -> tuple[str, tuple[Note, ...]]:
    """The encoding in which all of `file` decodes, and a note if that was an assumption.

    >>> find_encoding(io.BytesIO("Zürich".encode("utf-16")), "sites.csv")
    ('utf-16', ())
    """
    start = file.read(_SNIFFED)
    marked = next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)
    encoding = marked or asked or _unmarked_utf16(start) or "utf-8"
    line, notes = _first_bad_line(file, encoding), []
    if line is not None:
        if encoding != "utf-8" or asked or not _looks_western(file):
            raise InputError(
                f"{name}, line {line}: this is not text in the encoding "
                f"{encoding.removesuffix('-sig')}. Save it as UTF-8, or name its code page with "
                "--encoding (such as cp1250, cp1251, cp1252, gbk or shift_jis)."
            )
        encoding = "cp1252"
        notes.append(
            Note.reading(
                f"{name}: read as cp1252, not UTF-8. If accents look wrong, give --encoding."
            )
        )
    file.seek(0)
    return encoding, tuple(notes)


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    file.seek(0)
    return iter(lambda: file.read(MEGABYTE), b"")


def _unmarked_utf16(start: bytes) -> str | None:
    if b"\0" not in start[: start.find(b"\n") + 2 if b"\n" in start else None]:
        return None
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_bad_line(file: BinaryIO, encoding: str) -> int | None:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for block in chain(_blocks(file), [b""]):
        try:
            text = decoder.decode(block, final=not block)
            text.encode()  # some codecs let lone surrogates through
        except UnicodeError as error:
            return line + block.count(b"\n", 0, getattr(error, "start", 0))
        # A note may hold a NUL, but a file that starts with one is not text.
        if "\0" in text and (
            encoding not in _UTF_8 or (line == 1 and "\0" in text.partition("\n")[0])
        ):
            return line + text.count("\n", 0, text.index("\0"))
        line += text.count("\n")
    return None


def _looks_western(file: BinaryIO) -> bool:
    """Whether cp1252 gives accents among plain letters, as in Western European text."""
    return _first_bad_line(file, "cp1252") is None and not any(map(_FOREIGN.search, _blocks(file)))


def refuse_deep_nesting(text: str, name: str, skipped: str) -> None:
    """Refuse brackets nested beyond the limit, outside what the pattern `skipped` matches."""
    depth = 0
    for bracket in re.sub(rf"{skipped}|[^\[\]{{}}\"'#]+", "", text):
        depth += (bracket in "[{") - (bracket in "]}")
        if depth > MAX_NESTING:
            raise InputError(f"{name}: nested more than {MAX_NESTING} deep, which is the limit.")
