"""`harqopt.budget`: the same sweep as the command's, but in memory."""

from typing import Unpack

import pandas as pd

from harqopt.optimizer.api import result_frame
from harqopt.optimizer.budget.question import budget_sweep
from harqopt.optimizer.parallel.workers import Scheduler, Workers
from harqopt.scenarios.fields import Purpose
from harqopt.scenarios.keywords import FieldsAndReading
from harqopt.scenarios.link.options import Choices, Named
from harqopt.scenarios.load import Source, load_scenarios
from harqopt.scenarios.tables.options import ReadOptions


def budget(
    source: Source = None,
    *,
    rate_set: Named = None,
    modem: Named = None,
    fading: str | None = None,
    jobs: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    **fields: Unpack[FieldsAndReading],
) -> pd.DataFrame:
    """For each scenario, the least `snr_db` from which on its demand is met under its limits.

    The demand is `min_ltat`, `min_throughput_mbps`, or a `rate` or `rate_index` to send. It is met
    at `required_snr_db` and at every higher SNR, and the true least SNR lies at most
    `required_snr_error_db` below. That is within 0.01 dB under the exact model.

    Args:
        source: as in `optimize`, but it needs no `snr_db`. One that it has gives `snr_margin_db`.
        rate_set, modem, fading, jobs, scheduler, progress, fields: as in `optimize`.

    Returns:
        The input's rows and columns, the required SNR, and then the results at that SNR. A demand
        that no SNR meets has the status `infeasible`, and the reason in `message`.

    Raises:
        InputError: for bad input, before any work.

    >>> table = budget(min_ltat=2, snr_db=[10, 20], rho=0.5, outage_target=1e-5)
    >>> table[["snr_db", "required_snr_db", "snr_margin_db"]].round(1)
       snr_db  required_snr_db  snr_margin_db
    0    10.0             14.9           -4.9
    1    20.0             14.9            5.1
    """
    given = dict(fields)
    workers = Workers(jobs, scheduler)
    reading = ReadOptions.taken_from(given)
    choices = Choices(modem, fading, rate_set)
    scenarios = load_scenarios(source, given, Purpose.BUDGET, reading, choices)
    return result_frame(budget_sweep(scenarios), workers, progress)
