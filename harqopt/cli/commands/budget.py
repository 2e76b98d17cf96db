"""`harqopt budget`: the SNR that each scenario's demand needs.

This module loads the scenarios, and `cli.sweep` runs them. The work is in `optimizer.budget`.
"""

from harqopt.cli import options, sweep
from harqopt.scenarios.fields import Purpose
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.options import ReadOptions


@options.with_read_options
@options.with_fields(demand=True)
def budget(
    source: options.Input = None,
    *,
    output: options.TableOutput = None,
    rate_set: options.RateSetName = None,
    modem: options.ModemName = None,
    fading: options.FadingName = None,
    jobs: options.Jobs = None,
    scheduler: sweep.Scheduler = None,
    shard: sweep.ShardName = None,
    restart: sweep.Restart = False,
    dry_run: sweep.DryRun = False,
    fields: options.Fields,
    reading: ReadOptions,
) -> None:
    """Find the SNR that a demand needs, and each site's margin.

    The demand is --min-ltat, --min-throughput-mbps, or a --rate or --rate-index to send. It is met
    under the limits at required_snr_db and at every higher SNR. Here snr_db is optional, and adds
    snr_margin_db.

    A field's flag takes one value, a list such as 1,3,6, or start:stop:step.

    Examples:
      harqopt budget --min-ltat 2 --rho 0.5 --outage-target 1e-5
      harqopt budget sites.csv --rate-set lte-cqi --rate-index 9 -o margins.xlsx
    """
    from harqopt.optimizer.budget.question import budget_sweep
    from harqopt.optimizer.parallel.workers import Workers
    from harqopt.scenarios import load_scenarios

    workers = Workers(jobs, scheduler)
    choices = Choices(modem, fading, rate_set)
    scenarios = load_scenarios(source, fields, Purpose.BUDGET, reading, choices, as_flags=True)
    options.refuse_overwriting(output, **scenarios.link_options.paths)
    work = budget_sweep(scenarios)
    sweep.run(work, workers, output, shard=shard, restart=restart, dry_run=dry_run)
