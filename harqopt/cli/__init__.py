"""The command line. `commands/` has a module for each command, and the others serve those.

`options` declares flags, `sweep` runs the sweeps of `optimize` and `outage`, `terminal` prints
tables, `notes` chooses the notes to print, `ending` ends a command, `shell` holds messages,
progress and signals, and `help_page` lays out the help, in the order of `help_contents`.
"""

import gc
import os
import sys
from collections.abc import Callable, Container
from typing import Annotated

import typer

from harqopt._version import __version__
from harqopt.cli.commands.assess import assess
from harqopt.cli.commands.budget import budget
from harqopt.cli.commands.calibrate import calibrate
from harqopt.cli.commands.example import example
from harqopt.cli.commands.export import export
from harqopt.cli.commands.fit import fit
from harqopt.cli.commands.lookup import lookup
from harqopt.cli.commands.optimize import optimize
from harqopt.cli.commands.outage import outage
from harqopt.cli.commands.policy import policy
from harqopt.cli.commands.replay import replay
from harqopt.cli.commands.report import report
from harqopt.cli.commands.search import search
from harqopt.cli.commands.slurm import slurm
from harqopt.cli.commands.stress import stress
from harqopt.cli.commands.tune import tune
from harqopt.cli.commands.verify import verify
from harqopt.cli.help_page import Command, Overview
from harqopt.cli.options import with_verbose

# The garbage collector runs after this many new objects. With Python's default, loading the
# libraries sets off hundreds of collections; with more, garbage stays in memory for longer.
OBJECTS_PER_COLLECTION = 50_000
# Its first run waits for this many. The libraries bring nearly as many, and none is garbage.
OBJECTS_BEFORE_FIRST_COLLECTION = 250_000

# `harqopt --help` lists the commands in this order, under these jobs.
JOBS: dict[str, list[Callable[..., None]]] = {
    "Build an MCS table for a scheduler": [policy, verify, export, lookup],
    "Check and tune link adaptation": [assess, replay, stress, tune],
    "Learn from your measurements": [fit, calibrate],
    "Plan links and sites": [optimize, outage, budget, search],
    "Examples, reports and clusters": [example, report, slurm],
}
COMMANDS = [command for commands in JOBS.values() for command in commands]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"harqopt {__version__}")
        raise typer.Exit


def _harqopt(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Link adaptation for HARQ: the MCS with the most throughput under a BLER target.

    "Outage" is the residual BLER, after all rounds, and "ltat" the throughput in bit/s/Hz. From an
    SNR trace to a scheduler's table, the steps are fit, policy, replay, verify and export.
    harqopt COMMAND --help gives a command's examples and options.

    Examples:
      harqopt example nr-reports > cell.toml
      harqopt policy cell.toml
      harqopt optimize --snr-db 0:30:5 --rho 0.5 --outage-target 1e-3
    """


def _application(with_options: Container[str]) -> typer.Typer:
    """The Typer application, in which only the commands named in `with_options` can run.

    The others are listed in the help, but get no options. Building the options of all commands
    would take a fifth of the time of `--help`.
    """
    app = typer.Typer(
        cls=Overview,
        callback=_harqopt,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for job, commands in JOBS.items():
        for command in commands:
            name = command.__name__
            register = app.command(name, cls=Command, help=command.__doc__, rich_help_panel=job)
            register(with_verbose(command) if name in with_options else lambda: None)
    return app


app = _application([command.__name__ for command in COMMANDS])


def main() -> None:
    """Run the command line."""
    # The matrices are small, so the cores go to whole chunks of work instead. The libraries read
    # these variables when numpy loads.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    if sys.argv[1:] != ["--help"]:
        from harqopt.optimizer.parallel.allocator import keep_freed_memory

        keep_freed_memory()
    gc.set_threshold(OBJECTS_BEFORE_FIRST_COLLECTION)
    gc.callbacks.append(lambda phase, info: gc.set_threshold(OBJECTS_PER_COLLECTION))
    try:
        application = _application(with_options=sys.argv[1:])
        application(prog_name="harqopt")
    finally:
        # This spares the exit a search for garbage through every loaded library.
        gc.freeze()
