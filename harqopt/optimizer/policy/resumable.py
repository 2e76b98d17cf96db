"""Keeping a policy's finished tables in a checkpoint, until the whole policy is written."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harqopt._arrow import as_table
from harqopt._text import counted
from harqopt._version import __version__
from harqopt.errors import HarqoptError
from harqopt.optimizer.policy.build import PolicyJob
from harqopt.results.checkpoint import Checkpoint
from harqopt.results.policy import PolicyTable
from harqopt.results.policy.document import json_text
from harqopt.results.policy.reading import policy_from


@dataclass(frozen=True)
class KeptTables:
    """A part holds the tables of one family, as a policy of their own."""

    job: PolicyJob
    checkpoint: Checkpoint

    def load(self) -> dict[int, list[PolicyTable]]:
        whole, _ = self.checkpoint.valid_parts(range(len(self.job.families)))
        texts = {family: self.checkpoint.load(family)["policy"][0].as_py() for family in whole}
        return {family: list(policy_from(json.loads(t)).tables) for family, t in texts.items()}

    def save(self, family: int, tables: list[PolicyTable]) -> None:
        text = json_text(self.job.policy_of(tables))
        self.checkpoint.save(family, as_table({"policy": np.array([text], dtype=object)}))


@contextmanager
def kept_tables(
    job: PolicyJob, output: Path, *, restart: bool, say: Callable[[str], None]
) -> Iterator[tuple[dict[int, list[PolicyTable]], Callable[[int, list[PolicyTable]], None]]]:
    """The tables that an earlier run finished, and a way to keep more. Leaving well drops them."""
    about = {"command": "policy", "harqopt_version": __version__, **job.describe()}
    facts = json.dumps([job.scenarios.fingerprint, about])
    kept = KeptTables(job, Checkpoint(output, hashlib.sha256(facts.encode()).hexdigest(), 1))
    with kept.checkpoint.claim(about, restart=restart):
        if finished := kept.load():
            say(
                f"Resuming: reused {sum(map(len, finished.values())):,} of "
                f"{counted(len(job.plans), 'table')} from {kept.checkpoint.folder}."
            )
        try:
            yield finished, kept.save
        except (KeyboardInterrupt, HarqoptError, OSError, MemoryError) as error:
            error.add_note(
                f"Finished tables are kept in {kept.checkpoint.folder}; run the same command "
                f"{'without --restart ' * restart}to resume."
            )
            raise
        kept.checkpoint.discard()
