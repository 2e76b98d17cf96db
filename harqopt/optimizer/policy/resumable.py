"""Keeping a policy's finished work in a checkpoint, until the whole policy is written.

`harqopt policy` wraps a long job in `kept_tables`, and hands what that yields to `PolicyJob.run`.
Each family of tables has one part. It holds the finished tables, as a policy of their own, or else
a draft: what is known so far of an unfinished cover. Shards on several machines can fill one
checkpoint, each with its share of the families.
"""

import hashlib
import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from harqopt._arrow import as_table
from harqopt._text import counted
from harqopt._version import __version__
from harqopt.optimizer.policy.average.draft import Columns
from harqopt.optimizer.policy.build import AnyDraft, PolicyJob
from harqopt.optimizer.policy.feasibility import Knowledge
from harqopt.results.checkpoint import Checkpoint, Shard
from harqopt.results.policy import PolicyTable
from harqopt.results.policy.document import json_text
from harqopt.results.policy.outdated import predates_the_correction
from harqopt.results.policy.selection import identity
from harqopt.results.policy.stored.reading import policy_from

# A draft is written at most this often. More often would slow a small cover down.
DRAFT_SECONDS = 1.0

# These are the stored columns of a draft: a cell's place, and then what is known of it, in the
# order of the attributes of `Knowledge`.
_PLACE_COLUMNS = ("table", "knot", "member")
_KNOWLEDGE_COLUMNS = ("known", "ltat", "broken", "proven", "doubtful")

# These are the finished tables of each family, by its number.
Finished = dict[int, list[PolicyTable]]


class _Parts(Checkpoint):
    """A checkpoint whose parts can be replaced, as a draft is by the next or by its tables."""

    def replace(self, number: int, table: pa.Table) -> None:
        """Save a part in place of any earlier one of its number, whichever process saved that."""
        self.save(number, table)
        for path in self.folder.glob(f"part-{number:06d}-*.parquet"):
            if path != self._parts[number]:
                path.unlink(missing_ok=True)


@dataclass
class KeptDraft:
    """The `Draft` of one family. It can be sent to a worker process on this machine.

    Its part has a row for each table, knot and candidate. That of a table on average has its
    samples instead.

    Attributes:
        exists: whether an earlier run left a draft of this family.
        saved_at: when it was last saved or loaded, by the monotonic clock.
    """

    output: Path
    fingerprint: str
    family: int
    exists: bool
    saved_at: float = field(default_factory=time.monotonic)

    def load(self) -> list[Knowledge] | None:
        columns = self.load_columns()
        if columns is None:
            return None
        shape = [columns[axis].max() + 1 for axis in _PLACE_COLUMNS]
        arrays = [columns[name].reshape(shape).copy() for name in _KNOWLEDGE_COLUMNS]
        return [Knowledge(*of_one_table) for of_one_table in zip(*arrays, strict=True)]

    def save(self, knowledge: Sequence[Knowledge]) -> None:
        self.save_columns(lambda: _columns_of(knowledge))

    def load_columns(self) -> Columns | None:
        self.saved_at = time.monotonic()
        parts = _Parts(self.output, self.fingerprint, 1)
        if not self.exists or not parts.valid_parts([self.family])[0]:
            return None
        part = parts.load(self.family)
        return {name: part[name].to_numpy() for name in part.column_names}

    def save_columns(self, columns: Callable[[], Columns]) -> None:
        if time.monotonic() - self.saved_at < DRAFT_SECONDS:
            return
        _Parts(self.output, self.fingerprint, 1).replace(self.family, pa.table(columns()))
        self.saved_at = time.monotonic()


def _columns_of(knowledge: Sequence[Knowledge]) -> Columns:
    places = np.indices((len(knowledge), *knowledge[0].known.shape), dtype=np.int32)
    columns = dict(zip(_PLACE_COLUMNS, places.reshape(3, -1), strict=True))
    by_attribute = zip(*knowledge, strict=True)
    for name, arrays in zip(_KNOWLEDGE_COLUMNS, by_attribute, strict=True):
        columns[name] = np.ravel(arrays)
    return columns


@contextmanager
def kept_tables(
    job: PolicyJob,
    output: Path,
    *,
    restart: bool,
    say: Callable[[str], None],
    shard: Shard | None = None,
) -> Iterator[tuple[Finished, Callable[[int, list[PolicyTable]], None], Callable[[int], AnyDraft]]]:
    """The tables that an earlier run finished, a way to keep more, and each family's draft.

    A `shard` is given only its own tables, and leaves the checkpoint for the run that merges. After
    any other run it is deleted if no error occurs.
    """
    parts = parts_of(job, output)
    families = (shard or Shard(0, 1)).chunks(len(job.families))

    def keep(family: int, tables: list[PolicyTable]) -> None:
        part = as_table({"policy": np.array([json_text(job.policy_of(tables))], dtype=object)})
        if job.has_slow_tables:
            parts.replace(family, part)
        else:
            parts.save(family, part)

    def draft_of(family: int) -> AnyDraft:
        # A worker process may have been started in another working folder.
        return KeptDraft(output.absolute(), parts.fingerprint, family, exists=family in drafts)

    outdated = None
    if not restart and shard is None:
        outdated = _outdated_tables(job, parts)
    with parts.claim(_about(job, __version__), shard, restart=restart or outdated is not None):
        if outdated is not None:
            _carry_over(job, outdated, keep, parts.folder, say)
        finished, drafts = _finished(parts, families)
        if finished:
            reused = sum(len(tables) for tables in finished.values())
            planned = counted(sum(len(job.families[family]) for family in families), "table")
            say(f"Resuming: reused {reused:,} of {planned} from {parts.folder}.")
        if drafts:
            unfinished = counted(
                sum(len(job.families[family]) for family in drafts), "unfinished table"
            )
            say(f"Resuming: going on with {unfinished} from {parts.folder}.")
        with parts.explaining_resume("Finished tables are", restart=restart):
            yield finished, keep, draft_of
        if shard is None:
            parts.discard()


def _about(job: PolicyJob, version: str) -> dict[str, object]:
    """What a checkpoint records of its job. This is part of its fingerprint."""
    return {"command": "policy", "harqopt_version": version, **job.describe()}


def parts_of(job: PolicyJob, output: Path, version: str = __version__) -> _Parts:
    """The checkpoint that one release keeps for a job, which no other takes as its own."""
    facts = json.dumps([job.scenarios.fingerprint, _about(job, version)])
    return _Parts(output, hashlib.sha256(facts.encode()).hexdigest(), 1)


def _finished(parts: _Parts, families: range) -> tuple[Finished, list[int]]:
    """The finished tables by family, and the families that have a draft."""
    finished: Finished = {}
    drafts = []
    for family in sorted(parts.valid_parts(families)[0]):
        part = parts.load(family)
        if "policy" in part.column_names:
            document = json.loads(part["policy"][0].as_py())
            finished[family] = list(policy_from(document).tables)
        else:
            drafts.append(family)
    return finished, drafts


@dataclass(frozen=True)
class _Outdated:
    """The tables that an earlier release finished for the same job."""

    version: str
    tables: list[PolicyTable]


def _outdated_tables(job: PolicyJob, parts: _Parts) -> _Outdated | None:
    """None unless the folder holds this very job, begun before the model was corrected."""
    version = parts.begun_by
    if version is None or not predates_the_correction(version):
        return None
    earlier = parts_of(job, parts.output, version)
    if not parts.holds(earlier.fingerprint):
        # The folder holds another job. Claiming it will be refused, with the remedy.
        return None
    finished, _ = _finished(earlier, range(len(job.plans)))
    return _Outdated(version, [table for tables in finished.values() for table in tables])


def _carry_over(
    job: PolicyJob,
    outdated: _Outdated,
    keep: Callable[[int, list[PolicyTable]], None],
    folder: Path,
    say: Callable[[str], None],
) -> None:
    """Keep the exact tables of an earlier release, which no correction touches, and no others."""
    exact = {
        identity(table.fields): table
        for table in outdated.tables
        if not any(scenario.propagation.needs_sampling for scenario in table.scenarios)
    }
    for family, numbers in enumerate(job.families):
        keys = [identity(job.plans[number].fields) for number in numbers]
        if all(key in exact for key in keys):
            keep(family, [exact[key] for key in keys])
    dropped = len(outdated.tables) - len(exact)
    if dropped:
        say(
            f"{folder} held {counted(dropped, 'sampled table')} of harqopt {outdated.version}, "
            "whose model has been corrected since. Such tables are built again."
        )
