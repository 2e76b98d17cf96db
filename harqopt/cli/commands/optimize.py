"""`harqopt optimize`: the best rate of each scenario.

This module loads the scenarios, and `cli.sweep` runs them. The work is in `optimizer.sweep`.
"""

from harqopt.cli import options, sweep
from harqopt.scenarios.fields import RATE_FIELDS, Purpose
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.options import ReadOptions


@options.with_read_options
@options.with_fields(hidden=RATE_FIELDS)
def optimize(
    source: options.Input = None,
    *,
    output: options.TableOutput = None,
    rate_set: options.RateSetName = None,
    modem: options.ModemName = None,
    fading: options.FadingName = None,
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
    """Find the best rate or MCS under a BLER target.

    It needs a target, --snr-db and, with several rounds, --rho or the motion. Flags or INPUT give
    them. Rates are in bit/s/Hz. With -o, a sweep that was stopped resumes when it is run again.

    A field's flag takes one value, a list such as 1,3,6, or start:stop:step.

    Examples:
      harqopt optimize --snr-db 0:30:5 --m 2 --rho 0.5 --outage-target 1e-3
      harqopt optimize sites.csv --rate-set nr-mcs-64qam --modem nr -o rates.xlsx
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
        Purpose.OPTIMIZE,
        reading,
        choices,
        as_flags=True,
        run_options=chosen_method.options,
    )
    options.refuse_overwriting(output, **scenarios.link_options.paths)
    work = Sweep.of_best_rates(scenarios, chosen_method)
    sweep.run(work, workers, output, shard=shard, restart=restart, dry_run=dry_run)
