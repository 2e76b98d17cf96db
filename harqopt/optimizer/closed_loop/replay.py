"""`harqopt.replay`: a policy on a trace, beside the rules that stacks use."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

from harqopt.errors import InputError
from harqopt.optimizer.closed_loop.compare import compare
from harqopt.optimizer.closed_loop.outer_loop import OuterLoop
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.results.command_result import CommandResult
from harqopt.results.policy import Policy, load_policy
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.radio import LinkOptions
from harqopt.scenarios.sites.option_columns import contradicting_columns
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.text.cells import parse_option
from harqopt.scenarios.text.problems import quoted
from harqopt.scenarios.traces.trace import read_trace

if TYPE_CHECKING:
    import pandas as pd

_WINDOW = Field(
    "window_s", "the span of the trailing mean", WorkOrder.LIMIT, 0, 1e9, exclusive=True, unit="s"
)


def replay(
    policy: Policy | str | os.PathLike[str],
    trace: str | os.PathLike[str] | pd.DataFrame,
    *,
    outer_loop: str = "sionna",
    loop_target: float | None = None,
    loop_step_db: float | None = None,
    loop_bound_db: float | None = None,
    window_s: float | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    seed: int = 0,
    **fields: Any,
) -> pd.DataFrame:
    """Play a policy, an outer loop and the best fixed offset over the same packets of a trace.

    Args:
        policy: a `Policy`, or the path of its JSON file. All rules use its modem and its link.
        trace: a table of times and instantaneous SNRs in any format, or a DataFrame.
        outer_loop: whose settings the loop has, "sionna" or "srsran".
        loop_target, loop_step_db, loop_bound_db: another first-round BLER, fall per NACK, or
            largest offset either way.
        window_s: the span of the trailing mean, for a policy that needs one. By default it is 40
            wavelengths at the policy's speed, or 2 s.
        time_column, time_unit: as in `fit`.
        seed: of the draws that decide a real modem's packets and misheard NACKs.
        fields: values that select a table; `rtt_ms`, if the policy has none; `report_age_ms`,
            by default the policy's or one round; and the options for reading a table.

    Returns:
        A row for each `rule`, with 95% limits of its loss. `attrs["notes"]` says what was assumed,
        and its warnings are also a `HarqoptWarning`.

    Raises:
        InputError: for bad input, a policy with a relay, or a trace too slow for the rounds.

    >>> import harqopt, pandas as pd
    >>> policy = harqopt.build_policy(snr_db=10, rho=0, outage_target=0.1, rate_set="lte-cqi")
    >>> steady = pd.DataFrame({"time_ms": range(1000), "snr_db": 10.0})
    >>> replay(policy, steady, rtt_ms=4, report_age_ms=8)[["rule", "outage", "packets"]]
              rule  outage  packets
    0       policy     0.0      980
    1   outer-loop     0.0      980
    2  best-offset     0.0      980
    """
    reading = ReadOptions.taken_from(fields)
    loop = OuterLoop.of(
        outer_loop, target=loop_target, step_db=loop_step_db, bound_db=loop_bound_db
    )
    found = replay_table(
        policy, trace, fields, reading, loop, window_s, time_column, time_unit, seed
    )
    return found.frame()


def replay_table(
    policy: Policy | str | os.PathLike[str],
    trace: str | os.PathLike[str] | pd.DataFrame,
    fields: Mapping[str, object],
    reading: ReadOptions,
    loop: OuterLoop,
    window_s: object,
    time_column: str | None,
    time_unit: str | None,
    seed: object,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> CommandResult:
    """What `replay` and its command share. The options are checked before the trace is read."""
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"--seed: {quoted(seed)} is not a whole number from 0 up.")
    window = None if window_s is None else parse_option(_WINDOW, window_s)
    if isinstance(policy, str | os.PathLike):
        policy = load_policy(policy)
    elif not isinstance(policy, Policy):
        raise InputError(f"The policy is a {type(policy).__name__}; give a Policy or its path.")
    conditions = ReplaySetup.of(policy, fields)
    radio = LinkOptions(policy.modem, policy.fading, policy.rate_set)
    on_columns = partial(contradicting_columns, radio=radio, subject="the policy")
    samples = read_trace(
        trace, reading, time_column=time_column, time_unit=time_unit, on_columns=on_columns
    )
    return compare(conditions, samples, loop, window, int(seed), report)
