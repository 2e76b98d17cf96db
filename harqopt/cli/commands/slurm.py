"""`harqopt slurm`: a job-array script for a sweep.

The command runs the given sweep or `policy` as far as its checks, and prints a script. Each
task of the array runs the sweep with --shard, and a last job runs it without, which merges the
shards. Nothing here talks to Slurm.
"""

from __future__ import annotations

import os
import shlex
import sys
import zlib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.cli.notes import say_notes
from harqopt.cli.sweep import checking_only
from harqopt.errors import InputError

if TYPE_CHECKING:
    from harqopt.optimizer.policy.build import PolicyJob
    from harqopt.optimizer.sweep.sweep import Sweep

# This is Slurm's MaxArraySize, unless the site has changed it.
USUAL_MAX_TASKS = 1001

_SWEEP_COMMANDS = ("optimize", "outage", "budget", "search", "policy")
# The sweep may have none of these options, each for the reason given.
_REFUSED_OPTIONS = {
    "shard": "the script adds it to each task",
    "scheduler": "each task computes on its own node",
    "restart": "the merge job would discard the shards' work. Delete the .parts folder instead",
    "dry_run": "it computes nothing. Run it here instead",
    "adaptive": "a controller has no tables to share out. Run it as one job instead",
}

# The merge job is the same script, so that it has the same #SBATCH lines. It waits for `afterany`
# because it also computes whatever a failed task left undone. Cancelled tasks satisfy `afterany`
# too, so the merge job first asks whether the array was cancelled. squeue knows that for some
# minutes, and sacct knows it permanently if the site keeps accounts.
_SCRIPT = """\
#!/bin/bash
#SBATCH --job-name={name}
#SBATCH --array=0-{last}
#SBATCH --cpus-per-task={cpus}
#SBATCH --mem-per-cpu=2G
# Add your site's partition, account and time limit above, then submit this file with sbatch.
# Run with bash instead, it computes whatever is missing and merges, as the merge job does.
# To cancel the array and its merge job: scancel --name={name}
# Of sbatch's own flags, the merge job gets the name, partition, account, QOS, reservation, time,
# cores and memory per core. Any other must be an #SBATCH line to reach it.
set -euo pipefail

sweep() {{
    cd {folder}
    exec {program} "$@" {arguments}
}}

was_cancelled() {{
    [[ $(squeue --noheader --jobs="$1" --states=all --format=%T 2>/dev/null) == *CANCELLED* ||
        $(sacct --noheader --jobs="$1" --allocations --format=state 2>/dev/null) == *CANCELLED* ]]
}}

queue_merge() {{
    local array=${{SLURM_ARRAY_JOB_ID:-}} limit
    limit=$(squeue --noheader --jobs="${{array}}_0" --format=%l 2>/dev/null) || limit=
    sbatch --array=0 --dependency="afterany:$array" \\
        ${{SLURM_JOB_NAME:+"--job-name=$SLURM_JOB_NAME"}} \\
        ${{SLURM_JOB_PARTITION:+"--partition=$SLURM_JOB_PARTITION"}} \\
        ${{SLURM_JOB_ACCOUNT:+"--account=$SLURM_JOB_ACCOUNT"}} \\
        ${{SLURM_JOB_QOS:+"--qos=$SLURM_JOB_QOS"}} \\
        ${{SLURM_JOB_RESERVATION:+"--reservation=$SLURM_JOB_RESERVATION"}} \\
        ${{SLURM_CPUS_PER_TASK:+"--cpus-per-task=$SLURM_CPUS_PER_TASK"}} \\
        ${{SLURM_MEM_PER_CPU:+"--mem-per-cpu=$SLURM_MEM_PER_CPU"}} \\
        ${{limit:+"--time=$limit"}} \\
        --export="ALL,HARQOPT_ARRAY=$array" "$0" merge
}}

if [[ ${{1:-}} != merge && -z ${{SLURM_ARRAY_TASK_ID:-}} ]]; then
    sweep
fi

cores=${{SLURM_CPUS_PER_TASK:-1}}
if [[ ${{1:-}} == merge ]]; then
    if [[ -n ${{HARQOPT_ARRAY:-}} ]] && was_cancelled "$HARQOPT_ARRAY"; then
        echo "Job $HARQOPT_ARRAY was cancelled: no merge. To resume, submit it again." >&2
        exit 1
    fi
    sweep --jobs "$cores"
fi

if [[ $SLURM_ARRAY_TASK_ID == 0 && ${{SLURM_RESTART_COUNT:-0}} == 0 ]]; then
    queue_merge ||
        echo "The merge job was not queued. When all tasks have ended, run this file with bash." >&2
fi
sweep --jobs "$cores" --shard "$SLURM_ARRAY_TASK_ID/{shards}"
"""


def slurm(
    context: typer.Context,
    command: Annotated[
        list[str],
        typer.Argument(metavar="-- COMMAND...", help="A sweep or a policy command, with -o."),
    ],
    shards: Annotated[int, typer.Option(min=1, metavar="N", help="The number of array tasks.")],
) -> None:
    """Print a Slurm job-array script for a sweep or a policy.

    Each task computes one shard, and a dependent job merges them. The nodes must share this
    folder and this Python environment. The command's --jobs sets the cores per task.

    Examples:
      harqopt slurm --shards 50 -- optimize study.toml -o rates.parquet > job.sh
      sbatch job.sh
    """
    name, *arguments = _without_program(command)
    options, sweep = _load(context, name, arguments)
    output = Path(options["output"])
    _check_shards(shards, sweep, output)
    # The job is named after its output, so that cancelling by name spares other sweeps.
    output_hash = zlib.crc32(os.fsencode(output.absolute()))
    script = _SCRIPT.format(
        name=f"harqopt-{output_hash:08x}",
        last=shards - 1,
        shards=shards,
        cpus=max(options["jobs"] or 1, 1),
        folder=shlex.quote(str(Path.cwd())),
        # -P keeps the folder's own Python files from being imported.
        program=shlex.join([sys.executable, "-P", "-m", "harqopt", name]),
        arguments=shlex.join(arguments),
    )
    sys.stdout.buffer.write(script.encode(errors="surrogateescape"))


def _without_program(command: list[str]) -> list[str]:
    """The sweep's name and arguments, without any `harqopt` or `python -m harqopt` in front."""
    if command[1:3] == ["-m", "harqopt"]:
        words = command[3:]
    elif Path(command[0]).stem == "harqopt":
        words = command[1:]
    else:
        words = command
    if not words or words[0] not in _SWEEP_COMMANDS:
        raise InputError(
            f"slurm: `{shlex.join(command)}` cannot be sharded. After --, give one of the "
            f"commands {', '.join(_SWEEP_COMMANDS)}."
        )
    return words


def _load(
    context: Any, name: str, arguments: list[str]
) -> tuple[dict[str, Any], Sweep | PolicyJob]:
    """Run the command up to its work, so that a mistake shows now and not in the queue.

    Returns:
        The command's options by name, and the sweep that it would compute.
    """
    root = context.find_root()
    command = root.command.get_command(root, name)
    parsed = command.make_context(name, list(arguments), parent=root)
    options: dict[str, Any] = parsed.params
    if options["output"] is None:
        raise InputError("slurm: the command has no -o OUT, where its tasks would meet. Add it.")
    if name == "search" and options["sites"] is None:
        raise InputError(
            "slurm: only a search with --sites can be sharded. Give the grid's points as a site "
            "list, or run the search on a Dask cluster with --scheduler."
        )
    for option, why in _REFUSED_OPTIONS.items():
        if options.get(option):
            raise InputError(f"slurm: leave --{option.replace('_', '-')} out, since {why}.")
    with parsed, checking_only() as checked:
        command.invoke(parsed)
    return options, checked[0]


def _check_sweep(shards: int, sweep: Sweep, output: Path) -> list[Note]:
    """Refuse the checkpoint of another sweep, and warn if there are more shards than chunks."""
    from harqopt.optimizer.sweep.resumable import note_on_old_model
    from harqopt.results.checkpoint import Checkpoint

    checkpoint = Checkpoint(output, sweep.fingerprint, sweep.plan.size)
    notes = []
    old_model_note = note_on_old_model(sweep, checkpoint)
    if old_model_note:
        notes.append(old_model_note)
    else:
        checkpoint.refuse_foreign("Delete it")
    # A sweep that resumes keeps the size of the chunks in its checkpoint.
    chunks = replace(sweep.plan, size=checkpoint.chunk_rows).chunks
    if shards > chunks:
        notes.append(
            Note.suspect(
                f"the sweep has only {counted(chunks, 'chunk')}, so {shards - chunks:,} of "
                f"the {shards:,} tasks would have nothing to do. Use --shards {chunks} or fewer.",
                warns=True,
            )
        )
    return notes


def _check_policy(shards: int, job: PolicyJob, output: Path) -> list[Note]:
    """Likewise for a policy. Tables that differ only in their limits are built as one part."""
    from harqopt.optimizer.policy.resumable import parts_of

    parts_of(job, output).refuse_foreign("Delete it")
    parts = len(job.families)
    if shards <= parts:
        return []
    text = (
        f"the policy is built in only {counted(parts, 'part')}, so {shards - parts:,} of the "
        f"{shards:,} tasks would have nothing to do. Use --shards {parts} or fewer."
    )
    return [Note.suspect(text, warns=True)]


def _check_shards(shards: int, work: Sweep | PolicyJob, output: Path) -> None:
    """Refuse the checkpoint of other work, and warn if there are too many shards."""
    from harqopt.optimizer.policy.build import PolicyJob

    if isinstance(work, PolicyJob):
        notes = _check_policy(shards, work, output)
    else:
        notes = _check_sweep(shards, work, output)
    if shards > USUAL_MAX_TASKS:
        notes.append(
            Note.suspect(
                f"sbatch refuses more than {USUAL_MAX_TASKS:,} tasks, unless your site has raised "
                "MaxArraySize (see `scontrol show config`). Use fewer --shards and more --jobs.",
                warns=True,
            )
        )
    say_notes(notes)
