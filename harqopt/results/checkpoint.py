"""The folder `OUT.parts/`, where a sweep keeps its finished chunks until all are there.

The folder holds a Parquet file for each finished chunk, called a part, a manifest that says which
sweep they belong to, and lock files. A sweep claims the folder, asks which parts are valid, saves
the missing ones, loads them all to write its output, and then discards the folder. Several shards
of one sweep may fill it at once. The build of a policy keeps its work in the same way.
"""

import json
import re
import zlib
from collections.abc import Container, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import pyarrow as pa
import pyarrow.parquet as pq

from harqopt._locks import BusyError, Turn, sole_use, warn_without_locks
from harqopt.errors import MACHINE_FAULTS, HarqoptError, InputError
from harqopt.results.atomic import atomic_path, reason, remove_drafts, write_text, writing

FORMAT_VERSION = 1
MANIFEST = "manifest.json"

# A part's name has the number of its chunk, and a checksum.
_PART = re.compile(r"part-(\d+)-([0-9a-f]{8})\.parquet")
# Parts, the manifest and drafts may be removed. Any other file, but for the locks, is the user's.
_OWN_FILES = re.compile(rf"{_PART.pattern}|{re.escape(MANIFEST)}|\..*\.draft")
# A process waits for this lock, and holds it only while it claims or discards the folder.
_GATE_LOCK = "gate"
# A run of the whole sweep holds this lock throughout. Each shard has a lock of its own instead.
_SWEEP_LOCK = "sweep"


class _Identity(NamedTuple):
    """What two runs must agree on to share parts, as the manifest records it."""

    format_version: object
    fingerprint: object
    chunk_rows: int


class DamagedPartError(HarqoptError):
    """A part that was whole a moment ago no longer is."""


@dataclass(frozen=True)
class Shard:
    """The share of every `count`-th chunk, from chunk `index`.

    >>> list(Shard.parse("1/3").chunks(8))
    [1, 4, 7]
    """

    index: int
    count: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read the value of --shard."""
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not match or int(match[1]) >= int(match[2]):
            raise InputError(
                f"--shard: {text} is not I/N with I from 0 to N-1. The four shards of a sweep "
                "are 0/4, 1/4, 2/4 and 3/4."
            )
        return cls(int(match[1]), int(match[2]))

    def chunks(self, total: int) -> range:
        """The numbers of this shard's chunks, in a sweep of `total` chunks."""
        return range(self.index, total, self.count)


class Checkpoint:
    """The parts of one sweep.

    A part's name holds a checksum of its bytes, its place and the sweep's fingerprint. So a part
    can be checked alone: one that is cut short, altered or from another sweep is never used.

    A sweep that was begun keeps its `chunk_rows`, even if this release would cut it otherwise.
    """

    def __init__(self, output: Path, fingerprint: str, chunk_rows: int) -> None:
        self.output = output
        self.folder = output.with_name(f"{output.name}.parts")
        self.fingerprint = fingerprint
        self._parts: dict[int, Path] = {}
        self.chunk_rows = self._recorded_chunk_rows(fingerprint) or chunk_rows

    @property
    def begun_by(self) -> str | None:
        """The version of harqopt that the folder's manifest names, if any."""
        version = self._manifest().get("harqopt_version")
        return version if isinstance(version, str) else None

    def holds(self, fingerprint: str) -> bool:
        """Whether the folder holds work with this fingerprint, which need not be its own."""
        return self._recorded_chunk_rows(fingerprint) is not None

    @contextmanager
    def claim(
        self, about: Mapping[str, object], shard: Shard | None = None, *, restart: bool = False
    ) -> Iterator[None]:
        """Hold the folder: alone, or as a shard beside other shards.

        The locks end with their process, however that ends.

        Args:
            about: What a new manifest records beside the sweep's identity.
            shard: The share of the sweep that this run computes, if not all of it.
            restart: Whether to discard earlier work.

        Raises:
            HarqoptError: If another run is in the way, or the folder holds another sweep's work
                and `restart` is false.
        """
        lock_name = _SWEEP_LOCK if shard is None else f"shard-{shard.index}-of-{shard.count}"
        self._make_folder()
        with ExitStack() as held:
            with writing(self.folder), Turn(self._lock(_GATE_LOCK)):
                warn_without_locks(self.output)
                recorded = self._recorded_sweep()
                is_foreign = recorded not in (None, self._identity)
                # A shard that restarts spares the parts of its own sweep: other shards made them.
                needs_whole_folder = shard is None or is_foreign
                self._refuse_other_runs("*" if needs_whole_folder else lock_name)
                if not restart:
                    self.refuse_foreign("Add --restart to discard it")
                held.enter_context(sole_use(self._lock(lock_name)))
                if needs_whole_folder and restart:
                    self._remove(_OWN_FILES)
                    self._write_manifest(about)
                elif recorded is None:
                    self._write_manifest(about)
                if shard is None:
                    remove_drafts(self.output)
            yield

    @contextmanager
    def explaining_resume(self, opening: str, *, restart: bool) -> Iterator[None]:
        """Add a note on how to resume to an interruption or an error that stops the work.

        Args:
            opening: The note's subject and verb, such as "Finished tables are".
            restart: Whether this run has --restart, which would discard the work if repeated.
        """
        try:
            yield
        except (KeyboardInterrupt, HarqoptError, *MACHINE_FAULTS) as error:
            command = "the same command without --restart" if restart else "the same command"
            error.add_note(f"{opening} kept in {self.folder}; run {command} to resume.")
            raise

    def refuse_foreign(self, remedy: str) -> None:
        """Raise an InputError with `remedy` if the folder holds the work of another sweep."""
        if self._recorded_sweep() not in (None, self._identity):
            raise InputError(
                f"{self.folder} holds part of another sweep: the input, the options or the "
                f"method's version differ. {remedy}, or choose another output."
            )

    def valid_parts(self, numbers: Container[int]) -> tuple[set[int], int]:
        """Which chunks among `numbers` are there and whole, and how many were damaged.

        The damaged parts are removed.
        """
        self._parts.clear()
        damaged = 0
        for path in sorted(self.folder.iterdir()):
            match = _PART.fullmatch(path.name)
            if not match or int(match[1]) not in numbers:
                continue
            number = int(match[1])
            if self._read(number, path) is not None:
                self._parts[number] = path
            else:
                damaged += 1
                path.unlink(missing_ok=True)
        return set(self._parts), damaged

    def save(self, number: int, table: pa.Table) -> None:
        """Keep `table` as the part of chunk `number`."""
        data = encode_part(table)
        path = self._path(number, data)
        # There is no need to wait for the disk: the checksum shows what a power cut has damaged.
        with atomic_path(path, durable=False) as draft:
            draft.write_bytes(data)
        self._parts[number] = path

    def load(self, number: int) -> pa.Table:
        """The rows of a part that was saved or found whole. Its checksum is checked again."""
        data = self._read(number, self._parts[number])
        if data is None:
            raise DamagedPartError(f"{self._parts[number]} was damaged while the sweep ran.")
        return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)

    def metadata(self, number: int) -> Mapping[bytes, bytes]:
        """The schema's metadata of a part that was found whole, without reading its rows."""
        return pq.read_schema(self._parts[number]).metadata or {}

    def drop(self, number: int) -> None:
        """Remove a part that is whole, but is to be computed again."""
        self._parts.pop(number).unlink(missing_ok=True)

    def discard(self) -> None:
        """Remove the parts, and the folder unless somebody put other files into it."""
        with Turn(self._lock(_GATE_LOCK)):
            # The parts go first, so that an interruption leaves none without its manifest.
            self._remove(_PART)
            self._remove(_OWN_FILES)
            for path in self.folder.glob("*.lock"):
                # Windows cannot remove a file that is open.
                with suppress(OSError):
                    path.unlink()
        with suppress(OSError):
            self.folder.rmdir()

    @property
    def _identity(self) -> _Identity:
        return _Identity(FORMAT_VERSION, self.fingerprint, self.chunk_rows)

    def _make_folder(self) -> None:
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{self.folder}, the folder for finished work, cannot be made: {reason(error)}. "
                "Choose another output."
            ) from None

    def _lock(self, name: str) -> Path:
        return self.folder / f"{name}.lock"

    def _refuse_other_runs(self, pattern: str) -> None:
        """Raise an error if a process holds the whole sweep's lock, or one that fits `pattern`."""
        locks = {*self.folder.glob(f"{pattern}.lock"), *self.folder.glob(f"{_SWEEP_LOCK}.lock")}
        for path in locks:
            if path.stem == _GATE_LOCK:
                continue
            try:
                # Taking the lock, and releasing it at once, tests whether another process has it.
                with sole_use(path):
                    pass
            except BusyError:
                who = "" if path.stem == _SWEEP_LOCK else f" ({path.stem.replace('-', ' ')})"
                raise HarqoptError(
                    f"Another harqopt command{who} is already running for {self.output}. Wait "
                    "for it to end, or choose another output."
                ) from None

    def _write_manifest(self, about: Mapping[str, object]) -> None:
        manifest = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self.fingerprint,
            "chunk_rows": self.chunk_rows,
            **about,
        }
        write_text(self.folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")

    def _manifest(self) -> dict[str, Any]:
        """The manifest, or nothing if it is missing or damaged. Parts can be checked without it."""
        try:
            return dict(json.loads((self.folder / MANIFEST).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _recorded_sweep(self) -> _Identity | None:
        """The sweep that the manifest names, if it can be read."""
        manifest = self._manifest()
        try:
            chunk_rows = max(int(manifest["chunk_rows"]), 1)
            return _Identity(manifest["format_version"], manifest["fingerprint"], chunk_rows)
        except (ValueError, LookupError, TypeError):
            return None

    def _recorded_chunk_rows(self, fingerprint: str) -> int | None:
        """The size of the recorded sweep's chunks, if it has this format and `fingerprint`."""
        recorded = self._recorded_sweep()
        if recorded is None or recorded.format_version != FORMAT_VERSION:
            return None
        return recorded.chunk_rows if recorded.fingerprint == fingerprint else None

    def _path(self, number: int, data: bytes) -> Path:
        """Where the part of chunk `number` belongs if its bytes are `data`."""
        place = f"{self.fingerprint}/{self.chunk_rows}/{number}"
        checksum = zlib.crc32(data, zlib.crc32(place.encode()))
        return self.folder / f"part-{number:06d}-{checksum:08x}.parquet"

    def _read(self, number: int, path: Path) -> bytes | None:
        """A part's bytes, or None if it is gone or its name does not have their checksum."""
        try:
            data = path.read_bytes()
        except FileNotFoundError:
            return None
        return data if self._path(number, data) == path else None

    def _remove(self, names: re.Pattern[str]) -> None:
        for path in self.folder.iterdir():
            if names.fullmatch(path.name):
                path.unlink(missing_ok=True)


def encode_part(table: pa.Table) -> bytes:
    """A part's bytes. Only text is packed: computed numbers hardly compress."""
    text_columns = [field.name for field in table.schema if pa.types.is_string(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(
        table, sink, compression="none", use_dictionary=text_columns, write_statistics=False
    )
    return bytes(sink.getvalue())
