"""The RULE of `replay` and `stress`: a policy, or thresholds as `assess` reads them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from harqopt.errors import InputError
from harqopt.optimizer.assess.subjects import is_policy_file
from harqopt.optimizer.closed_loop.given_thresholds import GivenThresholds
from harqopt.optimizer.closed_loop.one_scenario import OneScenario, single_values
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.results.policy import AdaptivePolicy, Policy, load_policy
from harqopt.results.policy.searched.refusal import refuse_searched
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.files import file_name
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    pass

RuleSource: TypeAlias = "Policy | AdaptivePolicy | TableSource"


@dataclass(frozen=True)
class ThresholdColumns:
    """The headers of the indices and of the thresholds, where the user names them."""

    index: str | None = None
    threshold: str | None = None


def policy_in(source: RuleSource) -> Policy | AdaptivePolicy | None:
    """The policy that `source` is or holds, or None if it is a table of thresholds.

    Raises:
        InputError: if it is neither, a damaged policy, or a searched one.
    """
    if isinstance(source, Policy | AdaptivePolicy):
        return _playable(source, "the policy")
    if isinstance(source, str | os.PathLike):
        # A pipe can be read only once, so it is taken for a policy.
        is_table = Path(source).expanduser().is_file() and not is_policy_file(source)
        return None if is_table else _playable(load_policy(source), file_name(source))
    import pandas as pd

    if not isinstance(source, pd.DataFrame | Mapping):
        raise InputError(
            f"The policy is a {type(source).__name__}; give a Policy or its path, or a table of "
            "thresholds."
        )
    return None


def _playable(policy: Policy | AdaptivePolicy, name: str) -> Policy | AdaptivePolicy:
    if isinstance(policy, Policy):
        reason = "a closed loop keeps its fields fixed"
        refuse_searched(policy.search, name, reason, "Check it with harqopt verify")
    return policy


def refuse_beside_policy(**options: object) -> None:
    """Refuse the first of the `options` that is given. They describe thresholds."""
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f"--{name.replace('_', '-')} is for thresholds, and a policy has its own. Leave it "
                "out, or build the policy again."
            )


def setup_for_trace(
    source: RuleSource,
    fields: Mapping[str, object],
    choices: Choices,
    columns: ThresholdColumns,
    *,
    as_flags: bool = False,
) -> ReplaySetup:
    """The setup of a replay. `fields` select among a policy's tables, or give thresholds a link.

    Raises:
        InputError: for a bad rule, or fields that do not fit it.
    """
    if policy := policy_in(source):
        refuse_beside_policy(
            rate_set=choices.rate_set,
            modem=choices.modem,
            index_column=columns.index,
            threshold_column=columns.threshold,
        )
        return ReplaySetup.of(policy, fields)

    assert not isinstance(source, AdaptivePolicy)
    given = {name: value for name, value in fields.items() if value is not None}
    reading = ReadOptions(snr_column=columns.threshold)
    try:
        thresholds = GivenThresholds.read(
            source, given, choices, reading, index_column=columns.index, as_flags=as_flags
        )
    except InputError as error:
        # In a replay, --snr-column is the trace's.
        raise InputError(str(error).replace("--snr-column", "--threshold-column")) from None
    values = single_values(thresholds.fields, as_flags=as_flags)
    noise_db = values.pop("report_noise_db", None)
    loaded = OneScenario.beside_trace(values, thresholds.choices, as_flags=as_flags)
    return ReplaySetup.of_thresholds(
        thresholds, loaded, None if noise_db is None else float(noise_db)
    )
