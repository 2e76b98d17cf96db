"""What a lookup needs beyond a rate index, where a policy sends several layers.

Choices on different layers have no order of safety. Fewer layers give each more power, but they
lose the diversity of the other transmit antennas. So `rows` compares indices only on equal layers,
and asks here for what several tables have in common.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.results.policy.lookup.row_groups import RowGroup
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.table import Interval, PolicyTable


def has_several_layers(policy: PolicyRecord) -> bool:
    """Whether any table chooses the layers, or sends more than one."""
    return policy.chooses_layers or any(one.propagation.layers > 1 for one in policy.scenarios)


def layers_of(groups: Sequence[RowGroup], snr_db: FloatArray) -> IntArray:
    """The layers of every row; 0 without a rate, or where its tables leave them to the sender."""
    layers = np.zeros(len(snr_db), dtype=np.int64)
    for rows, tables in groups:
        first, *others = (table.layers_at(snr_db[rows]) for table in tables)
        for other in others:
            first[other != first] = 0
        layers[rows] = first
    return layers


def common_table(
    tables: Sequence[PolicyTable], needed_snr: Callable[[IntArray], FloatArray]
) -> PolicyTable:
    """One table whose choices are safe in each of several tables on the mean that choose layers.

    A row of such a table stays safe at higher SNRs, and so does a lower MCS on the same layers. At
    each SNR and for each number of layers, that gives every table a highest MCS. The lowest of
    those is safe in all, and the layers with the highest total rate win.

    Args:
        tables: the tables that serve for a lookup.
        needed_snr: orders rate indices by the SNR that they need.
    """
    if len(tables) == 1:
        return tables[0]

    def need(row: Interval) -> float:
        return float(needed_snr(np.array([row.rate_index]))[0])

    # Each table has here, by their layers, its highest rows up to the threshold in hand.
    reached: list[dict[int, Interval]] = [{} for _ in tables]
    intervals = []
    for snr_db in np.unique(np.concatenate([table.thresholds_db for table in tables])).tolist():
        for table, highest in zip(tables, reached, strict=True):
            for row, layers in zip(table.intervals, table.row_layers, strict=True):
                if row.min_snr_db == snr_db and layers:
                    highest[layers] = max(row, highest.get(layers, row), key=need)
        common = []
        for layers in sorted(set(reached[0]).intersection(*reached)):
            lowest = min((highest[layers] for highest in reached), key=need)
            common.append(replace(lowest, min_snr_db=snr_db, layers=layers))
        intervals.append(max(common, key=_total_rate, default=Interval(snr_db)))
    return replace(tables[0], intervals=tuple(intervals))


def _total_rate(row: Interval) -> float:
    return (row.rate or 0.0) * (row.layers or 0)
