"""Files that appear whole or not at all.

A command calls `check_output` before its work, so that a bad path costs no time. A writer then
fills a hidden draft beside the output, from `atomic_path`, and the draft takes the output's name in
one rename. So a crash or a full disk leaves an earlier output as it was.
"""

import glob
import os
import secrets
import shutil
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from harqopt.errors import HarqoptError, InputError

# A draft's name repeats at most this many characters of the output's name. A character can take
# four bytes, and file systems allow 255 bytes in all.
_MAX_NAME_CHARACTERS = 56
# A draft's name has this many random bytes, each written as two hexadecimal digits.
_TOKEN_BYTES = 4
_SCRATCH_SUFFIX = ".scratch"
_IN_USE = "cannot be replaced: it seems to be open in another program"


def check_output(path: Path, suffixes: Collection[str]) -> None:
    """Refuse, before any work, an output that has none of `suffixes` or cannot be written."""
    if path.suffix.lower() not in suffixes:
        problem = f"the suffix {path.suffix} is unknown" if path.suffix else "there is no suffix"
        raise InputError(f"{path}: {problem}. It picks the format; use {', '.join(suffixes)}.")
    try:
        target = _target(path)
        if not target.parent.is_dir():
            raise InputError(f"{path}: there is no folder {target.parent}. Create it first.")
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Name a file for the output.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path} is read-only. Choose another output.")
        probe = _draft(target)
        probe.touch()
        probe.unlink(missing_ok=True)
        if target.exists() and _is_in_use(target):
            raise InputError(f"{path} {_IN_USE}. Close it, or choose another output.")
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {reason(error)}. Choose another output."
        ) from None


@contextmanager
def atomic_path(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """A draft to write, which replaces `path` unless an error occurs. It is then removed.

    A `durable` file is on the disk before it takes the name, so it survives a power cut too.
    If `path` was opened meanwhile and cannot be replaced, a durable draft is kept under another
    name, which the error gives.
    """
    target = _target(path)
    draft = _draft(target)
    try:
        with writing(path):
            yield draft
            if durable:
                with draft.open("rb+") as file:
                    os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            try:
                draft.replace(target)
            except PermissionError:
                if not (durable and target.exists()):
                    raise
                spare = target.with_stem(f"{target.stem}-{secrets.token_hex(2)}")
                draft.rename(spare)
                raise HarqoptError(f"{path} {_IN_USE}. The new file is {spare}.") from None
    finally:
        # A failure to remove the draft must not hide the error for which it was given up.
        with suppress(OSError):
            draft.unlink()


@contextmanager
def scratch_folder(path: Path) -> Iterator[Path]:
    """A temporary folder beside `path`, for its writer. A cluster node's /tmp is often small."""
    folder = path.with_name(f"{path.name}{_SCRATCH_SUFFIX}")
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system, such as a full disk, as one to write `path`."""
    try:
        yield
    except OSError as error:
        raise HarqoptError(f"{path} could not be written: {reason(error)}.") from error


def write_text(path: Path, text: str) -> None:
    """Replace `path` by `text`, as UTF-8 with the same line ends on every system."""
    with atomic_path(path) as draft:
        draft.write_bytes(text.encode())


def remove_drafts(path: Path) -> None:
    """Remove what killed writers of `path` left behind. No other writer may be at work."""
    target = _target(path)
    any_token = "??" * _TOKEN_BYTES
    drafts = f"{glob.escape(_draft_prefix(target))}.{any_token}.draft"
    for draft in target.parent.glob(drafts):
        draft.unlink(missing_ok=True)
    for folder in target.parent.glob(f"{drafts}{_SCRATCH_SUFFIX}"):
        shutil.rmtree(folder, ignore_errors=True)


def reason(error: OSError) -> str:
    """What the system said, without its number or the path."""
    return os.strerror(error.errno).lower() if error.errno else str(error)


def _is_in_use(target: Path) -> bool:
    """Whether another program has the file open, on Windows.

    Windows refuses to write or rename such a file, which `os.access` does not tell.
    """
    try:
        target.open("ab").close()
        target.rename(target)
    except PermissionError:
        return True
    return False


def _target(path: Path) -> Path:
    """The file that `path` leads to. Replacing that file leaves a symbolic link in place."""
    return Path(os.path.realpath(path))


def _draft(target: Path) -> Path:
    """A new name beside `target`. Its random part keeps simultaneous writers apart."""
    return target.with_name(f"{_draft_prefix(target)}.{secrets.token_hex(_TOKEN_BYTES)}.draft")


def _draft_prefix(target: Path) -> str:
    """How the names of all drafts of `target` begin. A long name is cut, and gains a checksum."""
    if len(target.name) <= _MAX_NAME_CHARACTERS:
        return f".{target.name}"
    return f".{target.name[:_MAX_NAME_CHARACTERS]}{zlib.crc32(os.fsencode(target.name)):08x}"
