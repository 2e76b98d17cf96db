"""Opening users' files: limits on size, text encodings, and errors that name the file."""

import codecs
import os
import re
from pathlib import Path

from harqopt.errors import InputError
from harqopt.scenarios.problems import shown

MEGABYTE = 2**20
# Real studies and tables nest 3 deep; parsers that recurse give out near 300.
MOST_NESTING = 32

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Bytes looked at to tell UTF-16 without a mark.
_SNIFFED = 4096


def file_name(path: str | os.PathLike[str]) -> str:
    """The path as messages show it: whole, with control characters spelt out."""
    return "".join(map(shown, os.fspath(path)))


def read_bytes(path: str | os.PathLike[str], most: int) -> bytes:
    """The content of a file or a pipe, if it is no longer than `most` bytes."""
    name = file_name(path)
    try:
        with Path(path).expanduser().open("rb") as file:
            too_long = os.fstat(file.fileno()).st_size > most
            data = bytearray()
            while not too_long and (block := file.read(MEGABYTE)):
                data += block
                too_long = len(data) > most
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file.") from None
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{name}: cannot be read ({reason}).") from None
    if too_long:
        raise InputError(f"{name}: larger than the limit of {most // MEGABYTE:,} MB. Split it.")
    if not data:
        raise InputError(f"{name}: the file is empty.")
    return bytes(data)


def find_encoding(data: bytes, name: str, asked: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The encoding in which all of `data` decodes, and a note if that was an assumption.

    >>> find_encoding("Zürich".encode("utf-16"), "sites.csv")
    ('utf-16', ())
    """
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    encoding = marked or asked or _unmarked_utf16(data[:_SNIFFED]) or "utf-8"
    line = _first_bad_line(data, encoding)
    if line is None:
        return encoding, ()
    if encoding == "utf-8" and not asked and _looks_western(data):
        note = f"{name} is not UTF-8, so it was read as cp1252; if accents look wrong, give --encoding."
        return "cp1252", (note,)
    raise InputError(
        f"{name}, line {line}: this is not {encoding.removesuffix('-sig')} text. Save it as UTF-8, "
        "or name its code page with --encoding (such as cp1250, cp1251, cp1252, gbk or shift_jis)."
    )


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_bad_line(data: bytes, encoding: str) -> int | None:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for start in range(0, len(data), MEGABYTE):
        block = data[start : start + MEGABYTE]
        try:
            text = decoder.decode(block, final=start + MEGABYTE >= len(data))
            text.encode()  # some codecs let lone surrogates through
        except UnicodeError as error:
            return line + block.count(b"\n", 0, getattr(error, "start", 0))
        if "\0" in text:
            return line + text.count("\n", 0, text.index("\0"))
        line += text.count("\n")
    return None


def _looks_western(data: bytes) -> bool:
    """Whether cp1252 gives accents among plain letters. Other scripts give runs of them."""
    if _first_bad_line(data, "cp1252") is not None:
        return False
    # Symbols inside a word are letters of another code page, such as the ł and ś of cp1250.
    foreign = rb"[\x80-\xff]{3}|[A-Za-z][\xa3\xa5\xb9\xbc\xbe\xbf\x9f][A-Za-z]|[a-z]\xb3[a-z]"
    # Two-byte UTF-8 beside stray bytes is a file of mixed encodings.
    return not re.search(foreign + rb"|[\xc2\xc3][\x80-\xbf]", data)


def refuse_deep_nesting(text: str, name: str, skipped: str) -> None:
    """Refuse brackets nested beyond the limit, outside what the pattern `skipped` matches."""
    depth = 0
    for bracket in re.sub(rf"{skipped}|[^\[\]{{}}\"'#]+", "", text):
        depth += (bracket in "[{") - (bracket in "]}")
        if depth > MOST_NESTING:
            raise InputError(f"{name}: nested more than {MOST_NESTING} deep, which is the limit.")
