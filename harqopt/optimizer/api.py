"""`harqopt.optimize` and `harqopt.outage`: a grid, a path or a DataFrame in; a DataFrame out.

Both load their scenarios, and run the same `Sweep` as the commands do, but in memory.
"""

import warnings
from typing import Unpack

import pandas as pd

from harqopt._notes import as_lines, warn_of
from harqopt._progress import progress_bar
from harqopt.errors import HarqoptWarning
from harqopt.optimizer.approximate import Method
from harqopt.optimizer.parallel.workers import Scheduler, Workers
from harqopt.optimizer.sweep.sweep import Sweep
from harqopt.results.columns import Tally
from harqopt.results.command_result import record_about
from harqopt.scenarios.fields import Purpose
from harqopt.scenarios.keywords import FieldsAndReading
from harqopt.scenarios.link.options import Choices, Named
from harqopt.scenarios.load import Source, load_scenarios
from harqopt.scenarios.tables.options import ReadOptions


def optimize(
    source: Source = None,
    *,
    rate_set: Named = None,
    modem: Named = None,
    fading: str | None = None,
    method: str = "exact",
    degree: int | None = None,
    nmse: float | None = None,
    packets: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    **fields: Unpack[FieldsAndReading],
) -> pd.DataFrame:
    """For each scenario, the rate R with the most throughput that meets the limits.

    It maximises LTAT = R (1 - P_M) / (1 + P_1 + ... + P_{M-1}) subject to P_M ≤ `outage_target`,
    where P_k is the outage after k rounds. With several layers R counts them all, and the column
    `rate` is that of one. With `max_layers` they are chosen too, as `layers_used`.

    Args:
        source: a study, as a .toml file or a dict of its shape; a table with a scenario per row,
            as a file, a DataFrame or a dict of columns; or a `harqopt.grid`.
        rate_set: choose among these rates: a name such as "nr-mcs-64qam", a file or a DataFrame.
        modem: "ideal" (the default), "nr", "srsran", or a file, a folder or a DataFrame of AWGN
            BLER curves. All but the first need a `rate_set`.
        fading: "constant-rho" (the default), "jakes", "none", or a TDL channel such as "tdl-c".
        method: "exact"; or, for comparison, "imm", "lognormal", "moments" or "simulate".
        degree: of the series of "imm" or "moments".
        nmse: a bound on the tail of the series of "imm", which sets the degree.
        packets: how many "simulate" sends for each scenario.
        seed: of "simulate".
        jobs: worker processes; by default one per core. A small job starts none.
        scheduler: a Dask `Client`, cluster or address to compute on. It stays open.
        progress: show a progress bar, in a terminal or a notebook.
        fields: scenario fields as `harqopt.grid` takes them, which stand alone or replace those of
            `source`; and the options for reading a table: `keep`, `encoding`, `separator`,
            `decimal`, `sheet`, `header_row` and `snr_column`.

    Returns:
        The input's rows and columns, then the result columns. Check `status` before using a row.
        `attrs["notes"]` lists the defaults that were applied.

    Raises:
        InputError: for bad input, before any work.

    >>> table = optimize(snr_db=[0, 10], m=2, rho=0.5, outage_target=1e-3)
    >>> table[["snr_db", "rate", "ltat", "status"]].round(2)
       snr_db  rate  ltat status
    0     0.0  0.76  0.51     ok
    1    10.0  4.76  2.20     ok
    """
    given = dict(fields)
    workers = Workers(jobs, scheduler)
    chosen_method = Method(method, degree, nmse, packets, seed)
    reading = ReadOptions.taken_from(given)
    choices = Choices(modem, fading, rate_set)
    scenarios = load_scenarios(
        source, given, Purpose.OPTIMIZE, reading, choices, run_options=chosen_method.options
    )
    return result_frame(Sweep.of_best_rates(scenarios, chosen_method), workers, progress)


def outage(
    source: Source = None,
    *,
    rate_set: Named = None,
    modem: Named = None,
    fading: str | None = None,
    details: bool = False,
    method: str = "exact",
    degree: int | None = None,
    nmse: float | None = None,
    packets: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    **fields: Unpack[FieldsAndReading],
) -> pd.DataFrame:
    """For each scenario, the outage after every round and the throughput at its `rate`.

    Args:
        source: as in `optimize`, whose result is a valid one.
        rate_set: evaluate the candidates `rate_index` of this set, instead of a `rate`.
        details: add the diversity order, bounds on the outage with their asymptotes, and the
            probability that the relay takes over in each round.
        modem, fading, method, degree, nmse, packets, seed, jobs, scheduler, progress, fields: as
            in `optimize`.

    Returns:
        The input's rows and columns, then the result columns, as from `optimize`.

    Raises:
        InputError: for bad input, before any work.

    >>> float(outage(snr_db=0, rounds=1, rate=1).outage[0].round(4))  # Rayleigh: 1 - 1/e
    0.6321
    """
    given = dict(fields)
    workers = Workers(jobs, scheduler)
    chosen_method = Method(method, degree, nmse, packets, seed)
    reading = ReadOptions.taken_from(given)
    choices = Choices(modem, fading, rate_set)
    scenarios = load_scenarios(
        source, given, Purpose.OUTAGE, reading, choices, run_options=chosen_method.options
    )
    return result_frame(
        Sweep.of_outages(scenarios, chosen_method, details=details), workers, progress
    )


def result_frame(sweep: Sweep, workers: Workers, progress: bool) -> pd.DataFrame:
    """Run the sweep, put its results beside the input's columns, and warn of unsound rows."""
    warn_of(sweep.notes, stacklevel=4)
    with progress_bar("Computing", progress) as report:
        results = sweep.collect(workers, report)
    if sweep.scenarios.sites is None:
        frame = pd.DataFrame(sweep.scenarios.columns() | results, copy=False)
    else:
        inputs = sweep.scenarios.frame()
        # An earlier result that is fed back has result columns of its own, which are replaced.
        stale = [name for name in inputs.columns if name in results]
        if stale:
            inputs = inputs.drop(columns=stale)
        frame = pd.concat([inputs, pd.DataFrame(results, index=inputs.index, copy=False)], axis=1)
    tally = Tally()
    tally.add(results)
    frame.attrs["notes"] = as_lines([*sweep.notes, *tally.advice()])
    record_about(frame, sweep.describe())
    if not tally.sound:
        warnings.warn(" ".join(tally.lines()), HarqoptWarning, stacklevel=3)
    return frame
