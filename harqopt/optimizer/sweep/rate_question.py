"""The question of `optimize` and `outage`: each scenario's best rate, or its outage at a given one.

`solve` does the work. This module puts it behind the sweep's seam, with a rough model of its cost.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.errors import InputError
from harqopt.optimizer.sweep.question import ChunkResult, Question
from harqopt.optimizer.sweep.solve import MODEM_VERSION, SweepRequest, solve
from harqopt.optimizer.sweep.wideband_cost import new_curves
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import COMBININGS
from harqopt.scenarios.link.setup import feature_to_sample
from harqopt.scenarios.scenarios import Scenarios

# The model of cost is in seconds on one core at four rounds. Only its order of magnitude matters.
SECONDS_PER_ROW = 30e-6
# Equal links are computed once, so only each distinct link costs this.
SECONDS_PER_LINK = 400e-6
# A row by a fitted series costs this much more.
SECONDS_PER_APPROXIMATION = 10e-3
# A row by simulation costs this for each packet.
SECONDS_PER_PACKET = 2e-6
# Each receiver that is sampled costs this, and a relay adds one receiver for each round.
SECONDS_PER_RECEIVER = 30e-3
# A curve of the wideband sampler costs this.
SECONDS_PER_CURVE = 0.3
# Reading a row off those curves costs this.
SECONDS_PER_WIDEBAND_ROW = 2e-3
# Beyond this many rounds, the cost grows as the rounds to the power `ROUNDS_EXPONENT`.
BASE_ROUNDS = 4
ROUNDS_EXPONENT = 1.5
# A link whose power correlation is above this is slow to compute.
HIGH_RHO = 0.98
# Such a link costs about this many times as much as another.
HIGH_RHO_COST = 4.0
# Links count as equal if their values are equal when multiplied by this and rounded.
_HASH_SCALE = 1e6
# This large prime mixes the columns into one hash. A collision only makes a cost too low.
_HASH_PRIME = 1_000_000_007


@dataclass(frozen=True, eq=False)
class RateQuestion(Question):
    """A `SweepRequest` as the question of a sweep."""

    request: SweepRequest

    def describe(self) -> dict[str, object]:
        return self.request.describe()

    def outdated_descriptions(self) -> list[dict[str, object]]:
        if not self.request.link_options.real:
            return []
        return [self.request.describe(version) for version in range(1, MODEM_VERSION)]

    def row_costs(self, batch: Batch) -> FloatArray:
        return row_costs(batch, self.request)

    def new_curves(self, batch: Batch) -> FloatArray:
        return new_curves(batch, self.request)

    @property
    def gains_from_kernels(self) -> bool:
        return self.request.method.exact

    def solve(self, batch: Batch, *, long: bool) -> ChunkResult:
        return solve(batch, replace(self.request, long=long))


def check_request(scenarios: Scenarios, request: SweepRequest) -> None:
    """Refuse a method or details that the scenarios do not allow."""
    if COMBININGS.index("chase") in scenarios.values_of("combining"):
        request.method.check_chase()
    if feature := feature_to_sample(scenarios.link_options, scenarios.values_of):
        request.method.check_exact(feature)
        if request.details:
            raise InputError(
                f"--details cannot be used with {feature}: its bounds are those of the ideal "
                "code under a constant rho. Leave out one of the two."
            )
    if request.details and scenarios.values_of("nack_error").any():
        raise InputError(
            "--details cannot be used with a nack_error above 0: its bounds are those of "
            "feedback without errors. Leave out one of the two."
        )


def row_costs(batch: Batch, request: SweepRequest) -> FloatArray:
    """The model's seconds for each row, when the rows before it are in the same chunk."""
    method = request.method
    costs = np.full(len(batch), SECONDS_PER_ROW)
    if method.packets is not None:
        costs += SECONDS_PER_PACKET * method.packets
    elif not method.exact:
        costs += SECONDS_PER_APPROXIMATION
    sampling = SECONDS_PER_RECEIVER * batch.needs_sampling * (1 + batch.relay * batch.rounds)
    if batch.needs_wideband.any():
        wideband = SECONDS_PER_WIDEBAND_ROW + SECONDS_PER_CURVE * new_curves(batch, request)
        sampling = np.where(batch.needs_wideband, wideband, sampling)
    costs += sampling

    # The links are source to destination, source to relay, and relay to destination.
    for link in range(3 if batch.relay.any() else 1):
        power_db = batch.relay_power_db if link == 2 else batch.source_power_db
        level_db = batch.link_snr_db[:, link] - batch.snr_gap_db
        first = _first_of_each(
            [level_db, batch.m[:, link], batch.rho[:, link], batch.rounds, *power_db.T]
        )
        factor = np.where(batch.rho[first, link] > HIGH_RHO, HIGH_RHO_COST, 1)
        costs[first] += SECONDS_PER_LINK * factor
    return np.asarray(costs * np.maximum(batch.rounds / BASE_ROUNDS, 1) ** ROUNDS_EXPONENT)


def _first_of_each(columns: list[Any]) -> IntArray:
    """The first row with each combination of values, told apart by a hash of six decimals."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    # A column of zeros tells no rows apart, so it is skipped.
    for column in filter(np.any, columns):
        key = key * _HASH_PRIME + np.rint(np.nan_to_num(column) * _HASH_SCALE).astype(np.int64)
    _, first_rows = np.unique(key, return_index=True)
    return first_rows
