"""What `optimize` and `outage` share: their options, and running a sweep from the command line.

Each command makes a `Sweep` and passes it to `run`. That prints the results, writes them through a
checkpoint, or only estimates the work. `slurm` stops it after its checks, with `checking_only`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

from harqopt._text import bytes_text, counted, duration_text
from harqopt.cli.ending import finish, say_written
from harqopt.cli.help_contents import Section
from harqopt.cli.notes import say_before_work, say_notes
from harqopt.cli.shell import progress, say
from harqopt.cli.terminal import show_table
from harqopt.errors import InputError

if TYPE_CHECKING:
    from harqopt.optimizer.parallel.workers import Workers
    from harqopt.optimizer.policy.build import PolicyJob
    from harqopt.optimizer.sweep.sweep import Sweep
    from harqopt.results.columns import Tally

# A printed table is held in memory whole, and nobody reads more.
MAX_PRINTED_ROWS = 1_000_000

# An input with all of these columns is the output of `fit`.
_FIT_SIGNATURE = {"fit_window_s", "fit_samples"}
# These columns of such an input say how the channel was fitted, which is for `fit` to show.
_FIT_DETAIL = re.compile("fit_.*|(m|rho)_(low|high)")
_OUTAGE_AFTER_ROUND = re.compile("outage_[0-9]+")
# A search for each site has these columns for its page.
_SEARCH_RECORD = ("search_objective", "search_varied", "search_start")

# Inside `checking_only`, this is the list to which a command adds its work.
_checked_sweeps: ContextVar[list[Sweep | PolicyJob] | None] = ContextVar("checked", default=None)


def _method_option(metavar: str, text: str) -> Any:
    """An option that the help lists under "Methods"."""
    return typer.Option(metavar=metavar, help=text, rich_help_panel=Section.METHODS)


def _large_sweep_option(text: str, *names: str, metavar: str | None = None) -> Any:
    """An option that the help lists under "Large sweeps"."""
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=Section.LARGE_SWEEPS)


MethodName: TypeAlias = Annotated[
    str, _method_option("NAME", "exact; or, for comparison, imm, lognormal, moments or simulate.")
]
Degree: TypeAlias = Annotated[
    int | None, _method_option("N", "The degree of imm or moments, 0 to 20. [6]")
]
Nmse: TypeAlias = Annotated[
    float | None, _method_option("EPS", "Choose imm's degree by this bound on the series' tail.")
]
Packets: TypeAlias = Annotated[float | None, _method_option("N", "Packets to simulate. [100000]")]
Seed: TypeAlias = Annotated[int | None, _method_option("S", "The seed of the simulation. [0]")]
Scheduler: TypeAlias = Annotated[
    str | None,
    _large_sweep_option("Compute on the Dask cluster at this address.", metavar="ADDRESS"),
]
ShardName: TypeAlias = Annotated[
    str | None,
    _large_sweep_option(
        "Compute share I (from 0) of N. The same command without it merges.", metavar="I/N"
    ),
]
Restart: TypeAlias = Annotated[
    bool, _large_sweep_option("Discard what an unfinished run left in OUT.parts.", "--restart")
]
DryRun: TypeAlias = Annotated[
    bool,
    _large_sweep_option(
        "Count the scenarios, and estimate the time and the disk space.", "--dry-run"
    ),
]


@contextmanager
def checking_only() -> Iterator[list[Sweep | PolicyJob]]:
    """Make a command stop after its checks, and add its work to this list instead of doing it."""
    checked: list[Sweep | PolicyJob] = []
    token = _checked_sweeps.set(checked)
    try:
        yield checked
    finally:
        _checked_sweeps.reset(token)


def is_only_checked(work: Sweep | PolicyJob) -> bool:
    """Whether the command must stop here. If so, `work` joins the list of `checking_only`."""
    checked = _checked_sweeps.get()
    if checked is not None:
        checked.append(work)
    return checked is not None


def run(
    sweep: Sweep,
    workers: Workers,
    output: Path | None,
    *,
    shard: str | None,
    restart: bool,
    dry_run: bool,
) -> None:
    """Estimate, print or write the sweep. Exit with 1 if a row failed or is inaccurate."""
    if output is None:
        _check_printable(sweep, shard=shard, restart=restart, dry_run=dry_run)
    else:
        from harqopt.optimizer.sweep.output import check_sweep_output

        check_sweep_output(sweep, output)
    say_before_work(sweep.notes)

    if is_only_checked(sweep):
        return
    if dry_run:
        _estimate(sweep, workers, output, shard)
        return
    if output is None:
        tally = _print(sweep, workers)
        say_notes(tally.notes())
    else:
        tally = _write(sweep, workers, output, shard, restart)
    finish(passed=tally.sound)


def _check_printable(sweep: Sweep, *, shard: str | None, restart: bool, dry_run: bool) -> None:
    """Refuse a sweep that has no output file, if its flags or its size need one."""
    if shard is not None or restart:
        flag = "--shard" if shard is not None else "--restart"
        raise InputError(f"{flag} needs -o OUT, since finished work is kept in OUT.parts.")
    if not dry_run and len(sweep.scenarios) > MAX_PRINTED_ROWS:
        raise InputError(
            f"{len(sweep.scenarios):,} rows are too many to print; the limit is "
            f"{MAX_PRINTED_ROWS:,}. Write them to a file, as with -o results.parquet."
        )


def _print(sweep: Sweep, workers: Workers) -> Tally:
    """Compute the sweep in memory and print it. The tally counts its rows by their status."""
    from harqopt.results.columns import Tally

    with progress("Computing") as report:
        results = sweep.collect(workers, report)
    _show(sweep, results)
    tally = Tally()
    tally.add(results)
    return tally


def _show(sweep: Sweep, results: Mapping[str, Any]) -> None:
    """Print the inputs and the main results, and the other results as far as they fit."""
    inputs = sweep.scenarios.columns()
    if _FIT_SIGNATURE.issubset(inputs):
        inputs = {name: cells for name, cells in inputs.items() if not _FIT_DETAIL.fullmatch(name)}

    # The outage after the last round is in the column `outage` already.
    by_round = [name for name in results if _OUTAGE_AFTER_ROUND.fullmatch(name)]
    hidden = ("message", "outage_error", *by_round[-1:], *_SEARCH_RECORD)
    shown = {name: cells for name, cells in results.items() if name not in hidden}
    optional = ["mean_rounds", "binding", *by_round[:-1], "mean_power", "energy_efficiency"]
    if "relay_position" in results:
        # The position was searched, and the gains only repeat it.
        optional += ["gain_sr_db_used", "gain_rd_db_used"]
    if "throughput_mbps_without_relay" in results:
        # The Mbit/s make the same comparison as the LTAT.
        optional = ["ltat", "ltat_without_relay", *optional]

    # The line above the table states what was used, so a column that only passes through stays out.
    used = set(sweep.scenarios.axes)
    if sweep.scenarios.sites:
        used.update(sweep.scenarios.sites.headers.values())
    used.update(name for name in results if name.endswith("_used"))
    # The rate stays in the table, even if all rows have the same.
    used.discard("rate")
    show_table({**inputs, **shown}, context=used, optional=optional)


def _write(sweep: Sweep, workers: Workers, output: Path, shard: str | None, restart: bool) -> Tally:
    """Compute what the checkpoint lacks, and write the output. A shard only adds its part."""
    from harqopt.optimizer.sweep.resumable import write_sweep
    from harqopt.results.checkpoint import Shard

    share = None if shard is None else Shard.parse(shard)
    tally = write_sweep(sweep, workers, output, share, restart=restart, say=say, progress=progress)
    say_notes(tally.notes())
    if share is None:
        say_written(output, counted(tally.rows, "row"))
    else:
        say(
            f"Shard {shard} is done: {counted(tally.rows, 'scenario')}. After the last shard, run "
            "the same command without --shard to merge."
        )
    return tally


def _estimate(sweep: Sweep, workers: Workers, output: Path | None, shard: str | None) -> None:
    """Print the size of the sweep, with its time and disk space as a sample predicts them."""
    from harqopt.optimizer.sweep.forecast import forecast
    from harqopt.results.checkpoint import Shard

    shards = 1 if shard is None else Shard.parse(shard).count
    expected = forecast(sweep, output)
    # The size of a cluster is not known here, so its time is given for one core.
    cores = 1 if workers.scheduler else min(workers.cores, sweep.plan.chunks)
    time = f"about {duration_text(expected.seconds(1))} on one core"
    if cores > 1:
        time += f", {duration_text(expected.seconds(cores))} on {cores}"
    print(f"Scenarios:  {len(sweep.scenarios):,} in {counted(sweep.plan.chunks, 'chunk')}")
    print(f"Time:       {time} (from {counted(expected.sampled, 'sampled scenario')})")
    if shards > 1:
        print(f"Per shard:  about {duration_text(expected.compute_seconds / shards / cores)}")
    print(
        f"Disk space: about {bytes_text(expected.output_bytes)} "
        f"for {output or 'a Parquet output'}, "
        f"and up to {bytes_text(expected.peak_bytes)} while it runs"
    )
