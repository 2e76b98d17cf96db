"""`harqopt slurm`: a job-array script for a sweep."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from harqopt.errors import InputError

_SWEEPS = ("optimize", "outage")
_REFUSED = {
    "shard": "the script adds it to each task",
    "scheduler": "each task computes on its own node",
    "restart": "the merge job would discard the shards' work. Delete the .parts folder instead",
    "dry_run": "it computes nothing. Run it here instead",
}

# The merge job is the same script, so that it has the same #SBATCH lines. It waits for `afterany`
# because it also computes whatever a failed task left undone.
_SCRIPT = """\
#!/bin/bash
#SBATCH --job-name=harqopt
#SBATCH --array=0-{last}
#SBATCH --cpus-per-task={cpus}
#SBATCH --mem-per-cpu=2G
# Add your site's partition, account and time limit above, then submit this file with sbatch.
# Run with bash instead, it computes whatever is missing and merges, as the merge job does.
set -euo pipefail

sweep() {{
    cd {folder}
    exec {program} "$@" {arguments}
}}

if [[ ${{1:-}} == merge || -z ${{SLURM_ARRAY_TASK_ID:-}} ]]; then
    sweep
fi

if [[ $SLURM_ARRAY_TASK_ID == 0 && ${{SLURM_RESTART_COUNT:-0}} == 0 ]]; then
    sbatch --job-name=harqopt-merge --array=0 \\
        --dependency="afterany:${{SLURM_ARRAY_JOB_ID:-}}" "$0" merge ||
        echo "The merge job was not queued. When all tasks have ended, run this file with bash." >&2
fi
sweep --shard "$SLURM_ARRAY_TASK_ID/{shards}"
"""


def slurm(
    context: typer.Context,
    command: Annotated[
        list[str],
        typer.Argument(metavar="-- COMMAND...", help="An optimize or outage command, with -o."),
    ],
    shards: Annotated[int, typer.Option(min=1, metavar="N", help="The number of array tasks.")],
) -> None:
    """Print a Slurm job-array script for a sweep.

    Each task computes one shard, and a dependent job merges them. The nodes must share this
    folder and this Python environment. The command's --jobs sets the cores per task.

    \b
    Example:
      harqopt slurm --shards 50 -- optimize study.toml -o rates.parquet > job.sh
      sbatch job.sh
    """
    name, *arguments = _without_program(command)
    options = _parse(context, name, arguments)
    script = _SCRIPT.format(
        last=shards - 1,
        shards=shards,
        cpus=options["jobs"] if (options["jobs"] or 0) > 0 else 1,
        folder=shlex.quote(str(Path.cwd())),
        program=shlex.join([sys.executable, "-m", "harqopt", name]),
        arguments=shlex.join(arguments),
    )
    sys.stdout.buffer.write(script.encode(errors="surrogateescape"))


def _without_program(command: list[str]) -> list[str]:
    if command[1:3] == ["-m", "harqopt"]:
        words = command[3:]
    else:
        words = command[1:] if Path(command[0]).stem == "harqopt" else command
    if not words or words[0] not in _SWEEPS:
        raise InputError(
            f"slurm: `{shlex.join(command)}` cannot be sharded. Give an optimize or outage "
            "command after --."
        )
    return words


def _parse(context: Any, name: str, arguments: list[str]) -> dict[str, Any]:
    """The command's options, so that a mistake shows now and not in the queue."""
    root = context.find_root()
    command = root.command.get_command(root, name)
    options: dict[str, Any] = command.make_context(name, list(arguments), parent=root).params
    if options["output"] is None:
        raise InputError("slurm: the command has no -o OUT, where its tasks would meet. Add it.")
    for option, why in _REFUSED.items():
        if options[option]:
            raise InputError(f"slurm: leave --{option.replace('_', '-')} out, since {why}.")
    return options
