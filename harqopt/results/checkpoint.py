"""The folder `OUT.parts/`, where a sweep keeps its finished chunks until all are there."""

import json
import re
import zlib
from collections.abc import Container, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
import pyarrow.parquet as pq

from harqopt._locks import BusyError, Turn, sole_use, warn_without_locks
from harqopt.errors import MACHINE_FAULTS, HarqoptError, InputError
from harqopt.results.atomic import atomic_path, reason, remove_drafts, write_text, writing

FORMAT_VERSION = 1
MANIFEST = "manifest.json"

_PART = re.compile(r"part-(\d+)-([0-9a-f]{8})\.parquet")
_OURS = re.compile(rf"{_PART.pattern}|{re.escape(MANIFEST)}|\..*\.draft")
_GATE, _WHOLE = "gate", "sweep"
_IDENTITY = ("format_version", "fingerprint", "chunk_rows")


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
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not match or int(match[1]) >= int(match[2]):
            raise InputError(
                f"--shard: {text} is not I/N with I from 0 to N-1. The four shards of a sweep "
                "are 0/4, 1/4, 2/4 and 3/4."
            )
        return cls(int(match[1]), int(match[2]))

    def chunks(self, total: int) -> range:
        return range(self.index, total, self.count)


class Checkpoint:
    """The parts of one sweep.

    A part's name holds a checksum of its bytes, its place and the sweep's fingerprint. So a part
    vouches for itself: one that is cut short, altered or from another sweep is never used.

    A sweep that was begun keeps its `chunk_rows`, even if this release would cut it otherwise.
    """

    def __init__(self, output: Path, fingerprint: str, chunk_rows: int) -> None:
        self.output = output
        self.folder = output.with_name(f"{output.name}.parts")
        self.fingerprint = fingerprint
        self._parts: dict[int, Path] = {}
        found = self._recorded_sweep()
        begun = found is not None and found[:2] == (FORMAT_VERSION, fingerprint)
        self.chunk_rows = found[2] if found and begun else chunk_rows

    @property
    def begun_by(self) -> str | None:
        """The version of harqopt that the folder's manifest names, if any."""
        version = self._manifest().get("harqopt_version")
        return version if isinstance(version, str) else None

    def holds(self, fingerprint: str) -> bool:
        """Whether the folder holds work with this fingerprint, which need not be its own."""
        found = self._recorded_sweep()
        return found is not None and found[:2] == (FORMAT_VERSION, fingerprint)

    @contextmanager
    def claim(
        self, about: Mapping[str, object], shard: Shard | None = None, *, restart: bool = False
    ) -> Iterator[None]:
        """Hold the folder: alone, or as a shard beside other shards.

        The locks end with their process, however that ends.
        """
        name = _WHOLE if shard is None else f"shard-{shard.index}-of-{shard.count}"
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{self.folder}, the folder for finished work, cannot be made: {reason(error)}. "
                "Choose another output."
            ) from None
        with ExitStack() as held:
            with writing(self.folder), Turn(self._lock(_GATE)):
                warn_without_locks(self.output)
                found = self._recorded_sweep()
                foreign = found not in (None, self._identity)
                # A shard that restarts spares the parts of its own sweep: other shards made them.
                alone = shard is None or foreign
                self._refuse_rivals("*" if alone else name)
                if not restart:
                    self.refuse_foreign("Add --restart to discard it")
                held.enter_context(sole_use(self._lock(name)))
                if alone and restart:
                    self._remove(_OURS)
                if found is None or (alone and restart):
                    manifest = dict(zip(_IDENTITY, self._identity, strict=True))
                    text = json.dumps({**manifest, **about}, indent=2)
                    write_text(self.folder / MANIFEST, f"{text}\n")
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
        """Which chunks among `numbers` are there and whole, and how many were damaged."""
        self._parts.clear()
        damaged = 0
        for path in sorted(self.folder.iterdir()):
            if (match := _PART.fullmatch(path.name)) and (number := int(match[1])) in numbers:
                if self._read(number, path) is not None:
                    self._parts[number] = path
                else:
                    damaged += 1
                    path.unlink(missing_ok=True)
        return set(self._parts), damaged

    def save(self, number: int, table: pa.Table) -> None:
        data = encode_part(table)
        path = self._path(number, data)
        with atomic_path(path, durable=False) as draft:  # the checksum covers a power cut
            draft.write_bytes(data)
        self._parts[number] = path

    def load(self, number: int) -> pa.Table:
        data = self._read(number, self._parts[number])
        if data is None:
            raise DamagedPartError(f"{self._parts[number]} was damaged while the sweep ran.")
        return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)

    def metadata(self, number: int) -> Mapping[bytes, bytes]:
        """That of a part which was found whole, without reading its rows."""
        return pq.read_schema(self._parts[number]).metadata or {}

    def drop(self, number: int) -> None:
        """Remove a part that is whole, but is to be computed again."""
        self._parts.pop(number).unlink(missing_ok=True)

    def discard(self) -> None:
        """Remove the parts, and the folder unless somebody put other files into it."""
        with Turn(self._lock(_GATE)):
            self._remove(_PART)
            self._remove(_OURS)
            for path in self.folder.glob("*.lock"):
                with suppress(OSError):  # Windows keeps a file that is open
                    path.unlink()
        with suppress(OSError):
            self.folder.rmdir()

    @property
    def _identity(self) -> tuple[int, str, int]:
        return FORMAT_VERSION, self.fingerprint, self.chunk_rows

    def _lock(self, name: str) -> Path:
        return self.folder / f"{name}.lock"

    def _refuse_rivals(self, pattern: str) -> None:
        for path in {*self.folder.glob(f"{pattern}.lock"), *self.folder.glob(f"{_WHOLE}.lock")}:
            if path.stem == _GATE:
                continue
            try:
                with sole_use(path):
                    pass
            except BusyError:
                who = "" if path.stem == _WHOLE else f" ({path.stem.replace('-', ' ')})"
                raise HarqoptError(
                    f"Another harqopt command{who} is already running for {self.output}. Wait "
                    "for it to end, or choose another output."
                ) from None

    def _manifest(self) -> dict[str, Any]:
        """It is empty if it is new or damaged, which is harmless: parts vouch for themselves."""
        try:
            return dict(json.loads((self.folder / MANIFEST).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _recorded_sweep(self) -> tuple[object, object, int] | None:
        manifest = self._manifest()
        try:
            version, fingerprint, chunk_rows = (manifest[key] for key in _IDENTITY)
            return version, fingerprint, max(int(chunk_rows), 1)
        except (ValueError, LookupError, TypeError):
            return None

    def _path(self, number: int, data: bytes) -> Path:
        place = f"{self.fingerprint}/{self.chunk_rows}/{number}"
        checksum = zlib.crc32(data, zlib.crc32(place.encode()))
        return self.folder / f"part-{number:06d}-{checksum:08x}.parquet"

    def _read(self, number: int, path: Path) -> bytes | None:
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
    text = [field.name for field in table.schema if pa.types.is_string(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="none", use_dictionary=text, write_statistics=False)
    return bytes(sink.getvalue())
