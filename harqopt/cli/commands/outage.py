"""`harqopt outage`: outage and throughput at given rates.

This module loads the scenarios, and `cli.sweep` runs them. The work is in `optimizer.sweep`.
"""

from typing import Annotated

import typer

from harqopt.cli import options, sweep
from harqopt.scenarios.fields import Purpose
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.options import ReadOptions


@options.with_read_options
@options.with_fields(hidden=["max_layers"])
def outage(
    source: options.Input = None,
    *,
    output: options.TableOutput = None,
    rate_set: options.RateSetName = None,
    modem: options.ModemName = None,
    fading: options.FadingName = None,
    details: Annotated[
        bool,
        typer.Option(
            "--details",
            help="Add the diversity order, the outage bounds and when the relay takes over.",
        ),
    ] = False,
    jobs: options.Jobs = None,
    method: sweep.MethodName = "exact",
    degree: sweep.Degree = None,
    nmse: sweep.Nmse = None,
    packets: sweep.Packets = None,
    seed: sweep.Seed = None,
    scheduler: sweep.Scheduler = None,
    shard: sweep.ShardName = None,
    restart: sweep.Restart = False,
    dry_run: sweep.DryRun = False,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Compute the BLER and the throughput of a given rate or MCS.

    It needs --rate, --snr-db and, with several rounds, --rho or the motion. Flags or INPUT give
    them. Rates are in bit/s/Hz; with --rate-set, give --rate-index instead. With -o, a sweep that
    was stopped resumes when it is run again.

    A field's flag takes one value, a list such as 1,3,6, or start:stop:step.

    Examples:
      harqopt outage --snr-db 0:30:5 --m 2 --rho 0.5 --rate 4
      harqopt outage rates.csv --method simulate -o checked.csv
    """
    from harqopt.optimizer.approximate import Method
    from harqopt.optimizer.parallel.workers import Workers
    from harqopt.optimizer.sweep.sweep import Sweep
    from harqopt.scenarios import load_scenarios

    workers = Workers(jobs, scheduler)
    chosen_method = Method(method, degree, nmse, packets, seed)
    choices = Choices(modem, fading, rate_set)
    scenarios = load_scenarios(
        source,
        fields,
        Purpose.OUTAGE,
        reading,
        choices,
        as_flags=True,
        run_options=chosen_method.options,
    )
    options.refuse_overwriting(output, **scenarios.link_options.paths)
    work = Sweep.of_outages(scenarios, chosen_method, details=details)
    sweep.run(work, workers, output, shard=shard, restart=restart, dry_run=dry_run)
