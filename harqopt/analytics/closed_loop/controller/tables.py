"""The entries of one order's tables: at each level, the table on average for that mean.

Such a table maximises E[bits] / E[rounds] while each limited quantity stays within its limit on
average over the reports. With a price μ on each quantity and the throughput λ, every row takes the
candidate with the most

    bits / λ - rounds - Σ μ · quantity / limit.

λ is found by iteration, and each μ by bisection. So μ is the share of the throughput that a limit
costs for each factor e by which it is lowered. Prices can leap over candidates, so what they leave
of the limits is then spent row by row.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt.analytics.closed_loop.controller.classes import (
    DECORRELATIONS,
    ROW_SCORES,
    Classes,
    row_gains,
    row_shares,
)
from harqopt.analytics.closed_loop.controller.outages import RowSampler
from harqopt.analytics.closed_loop.controller.spec import FAILURE_CODES, ControllerLimits
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.harq import Harq

# The tables aim at these shares of the limits on the loss, the first BLER and the repeats. Losses
# are rare, so their tables leave room for errors in the class and the mean. The other debts learn
# quickly, and reach their limits by alternating between rates, so their tables lie a little beyond.
TABLE_AIMS = (0.82, 1.2, 1.2)
# The mean is only estimated, so neighbouring levels should have like prices. Once a limit has cost
# this much, it costs no less at any lower level.
KEPT_PRICE = 0.11
# No price exceeds this over the number of rounds, counting at most four. A dearer limit is left to
# the controller's debt, since a low estimate of the mean would waste much throughput on it.
MAX_PRICE = 1.6
# A limit on the first BLER or on the repeats may cost this much. Few rates keep those.
MAX_OTHER_PRICE = 20.0
_MIN_PRICE = 1e-4
_HALVINGS = 12
# With several limits, their prices are raised in turn this often.
_SWEEPS = 3
# What the prices leave is spent in at most this many changes of a row.
_MAX_RAISES = 10
# The throughput counts as at least this share of the lowest rate, so that it can be divided by.
_MIN_THROUGHPUT_SHARE = 0.1


class OrderTables(NamedTuple):
    """The tables of one order.

    Attributes:
        entries: (rows, levels, 2): a position in the allowed candidates, and the code of the
            number of rounds that it is expected to fail.
        edges_db: (speeds,), the level from which on the lowest rate keeps the limits.
    """

    entries: NDArray[np.uint8]
    edges_db: FloatArray


@dataclass(frozen=True, eq=False)
class TableJob:
    """All that the tables depend on. Each order's are independent work, and the job pickles."""

    link: PacketLink
    limits: ControllerLimits
    harq: Harq
    classes: Classes

    def tables(self, position: int) -> OrderTables:
        """The tables of the order at `position` of the classes."""
        classes, order = self.classes, self.classes.orders[position]
        sampler = RowSampler(self.link, order, classes.levels_db, min(self.limits.per_packet))
        entries, edges_db = [], []
        for speed, freshest in zip(classes.speeds, classes.freshest, strict=True):
            rows = [*product(DECORRELATIONS[freshest:], row_gains(order)), (np.inf, 1.0)]
            class_starts = range(len(ROW_SCORES), len(rows), len(ROW_SCORES))
            *with_reports, outages = np.split(sampler.outages(speed, rows), class_starts, axis=2)
            entries += [self._entries(of_class, row_shares()) for of_class in with_reports]
            entries.append(self._entries(outages, np.ones(1)))
            is_kept = (self._loads(outages)[:, 0] <= 1).all(axis=-1).any(axis=-1)
            edges_db.append(classes.levels_db[is_kept.argmax() if is_kept.any() else -1])
        return OrderTables(np.concatenate(entries), np.array(edges_db))

    def _loads(self, outages: FloatArray) -> FloatArray:
        """Each quantity over its limit, (levels, rows, candidates, limits)."""
        by_round = outages.transpose(3, 2, 1, 0)
        repeats = self.harq.mean_rounds(by_round) - 1
        quantities = np.stack([self.harq.loss(by_round), by_round[..., 0], repeats], axis=-1)
        return np.asarray(quantities / self.limits.per_packet)

    def _entries(self, outages: FloatArray, shares: FloatArray) -> NDArray[np.uint8]:
        by_round = outages.transpose(3, 2, 1, 0)
        rates = np.array([self.link.formats[one].rate for one in self.link.allowed.tolist()])
        # The rate is counted in that of the lowest candidate.
        bits = rates / rates.min() * (1 - self.harq.loss(by_round))
        is_limited = np.isfinite(self.limits.per_packet)
        max_prices = np.array([MAX_PRICE / min(self.link.rounds, 4), *[MAX_OTHER_PRICE] * 2])
        chosen = np.empty(by_round.shape[:2], np.int64)
        _choose_by_level(
            np.ascontiguousarray(bits),
            np.ascontiguousarray(self.harq.mean_rounds(by_round)),
            np.ascontiguousarray((self._loads(outages) / TABLE_AIMS)[..., is_limited]),
            shares,
            max_prices[is_limited],
            chosen,
        )
        failures = np.take_along_axis(by_round.sum(axis=-1), chosen[..., None], axis=-1)[..., 0]
        codes = np.rint(FAILURE_CODES * np.sqrt(failures / self.link.rounds))
        return np.stack([chosen.T, codes.T], axis=-1).astype(np.uint8)


@compiled
def _choose_by_level(
    bits: FloatArray,
    rounds: FloatArray,
    loads: FloatArray,
    shares: FloatArray,
    max_prices: FloatArray,
    chosen: IntArray,
) -> None:
    """Fill in `chosen` (levels, rows), from the highest level down."""
    limits = len(max_prices)
    least_prices, mean_loads = np.full(limits, _MIN_PRICE), np.empty(limits)
    throughput = 1.0
    for level in range(len(bits) - 1, -1, -1):
        arrays = bits[level], rounds[level], loads[level], shares, chosen[level], mean_loads
        prices = least_prices.copy()
        for _ in range(_SWEEPS if limits > 1 else 1):
            for limit in range(limits):
                throughput = _choose(*arrays, prices, throughput)
                if mean_loads[limit] <= 1:
                    continue
                low, high = prices[limit], max_prices[limit]
                for _ in range(_HALVINGS):
                    prices[limit] = np.sqrt(low * high)
                    throughput = _choose(*arrays, prices, throughput)
                    if mean_loads[limit] <= 1:
                        high = prices[limit]
                    else:
                        low = prices[limit]
                prices[limit] = high
        throughput = _choose(*arrays, prices, throughput)
        least_prices = np.minimum(prices, KEPT_PRICE)
        for _ in range(_MAX_RAISES):
            if not _raise_a_row(*arrays, least_prices):
                break


@compiled
def _choose(
    bits: FloatArray,
    rounds: FloatArray,
    loads: FloatArray,
    shares: FloatArray,
    chosen: IntArray,
    mean_loads: FloatArray,
    prices: FloatArray,
    throughput: float,
) -> float:
    """Fill in each row's candidate at some prices, and the `mean_loads`. Returns the throughput."""
    for _ in range(2):
        all_bits = all_rounds = 0.0
        mean_loads[:] = 0
        for row in range(len(shares)):
            best, best_worth = 0, -np.inf
            for candidate in range(bits.shape[1]):
                worth = bits[row, candidate] / throughput - rounds[row, candidate]
                for limit in range(len(prices)):
                    worth -= prices[limit] * loads[row, candidate, limit]
                if worth > best_worth:
                    best, best_worth = candidate, worth
            chosen[row] = best
            all_bits += shares[row] * bits[row, best]
            all_rounds += shares[row] * rounds[row, best]
            for limit in range(len(prices)):
                mean_loads[limit] += shares[row] * loads[row, best, limit]
        throughput = max(all_bits / all_rounds, _MIN_THROUGHPUT_SHARE)
    return throughput


@compiled
def _raise_a_row(
    bits: FloatArray,
    rounds: FloatArray,
    loads: FloatArray,
    shares: FloatArray,
    chosen: IntArray,
    mean_loads: FloatArray,
    prices: FloatArray,
) -> bool:
    """Make the change of one row that gains most at `prices` and breaks no limit, if any gains."""
    all_bits = all_rounds = 0.0
    for row in range(len(shares)):
        all_bits += shares[row] * bits[row, chosen[row]]
        all_rounds += shares[row] * rounds[row, chosen[row]]
    throughput = max(all_bits / all_rounds, _MIN_THROUGHPUT_SHARE)

    best_row, best, best_gain = -1, 0, 0.0
    for row in range(len(shares)):
        own = chosen[row]
        for candidate in range(bits.shape[1]):
            gain = (bits[row, candidate] - bits[row, own]) / throughput
            gain -= rounds[row, candidate] - rounds[row, own]
            for limit in range(len(prices)):
                rise = loads[row, candidate, limit] - loads[row, own, limit]
                fits = rise <= 0 or mean_loads[limit] + shares[row] * rise <= 1
                gain -= prices[limit] * rise if fits else np.inf
            if shares[row] * gain > best_gain:
                best_row, best, best_gain = row, candidate, shares[row] * gain
    if best_row < 0:
        return False
    mean_loads += shares[best_row] * (loads[best_row, best] - loads[best_row, chosen[best_row]])
    chosen[best_row] = best
    return True
