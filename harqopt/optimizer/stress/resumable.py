"""Keeping the finished parts of a stress test in a checkpoint, until its table is written."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from harqopt._arrow import as_table
from harqopt._notes import Note, NoteKind
from harqopt._text import counted
from harqopt._version import __version__
from harqopt.optimizer.stress.job import Part, StressJob
from harqopt.results.checkpoint import Checkpoint


@contextmanager
def kept_parts(
    job: StressJob, output: Path, *, restart: bool, say: Callable[[str], None]
) -> Iterator[tuple[dict[int, Part], Callable[[int, Part], None]]]:
    """The parts that an earlier run finished, and a way to keep more.

    The checkpoint is deleted if no error occurs.
    """
    checkpoint = Checkpoint(output, _fingerprint(job), 1)

    def keep(number: int, part: Part) -> None:
        checkpoint.save(number, as_table({"part": np.array([_text_of(part)], dtype=object)}))

    with checkpoint.claim({"command": "stress", "harqopt_version": __version__}, restart=restart):
        numbers, _ = checkpoint.valid_parts(range(len(job)))
        finished = {n: _part_from(checkpoint.load(n)["part"][0].as_py()) for n in numbers}
        if finished:
            planned = counted(len(job), "part")
            say(f"Resuming: reused {len(finished):,} of {planned} from {checkpoint.folder}.")
        with checkpoint.explaining_resume("Finished parts are", restart=restart):
            yield finished, keep
        checkpoint.discard()


def _fingerprint(job: StressJob) -> str:
    """A digest of all that the parts depend on."""
    planned, setup = job.planned, job.planned.setup
    facts = (
        __version__,
        setup.describe(),
        planned.scenario,
        planned.snr_db,
        job.options,
        job.departures,
        job.shares,
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _text_of(part: Part) -> str:
    stored = {
        "block_totals": {rule: totals.tolist() for rule, totals in part.block_totals.items()},
        "offset_db": part.offset_db,
        "burst": part.burst,
        "notes": [(note.kind.name, note.text, note.warns) for note in part.notes],
    }
    return json.dumps(stored)


def _part_from(text: str) -> Part:
    stored = json.loads(text)
    return Part(
        {rule: np.array(totals) for rule, totals in stored["block_totals"].items()},
        stored["offset_db"],
        stored["burst"],
        tuple(Note(NoteKind[kind], text, warns) for kind, text, warns in stored["notes"]),
    )
