"""The result columns that follow from a rate and its outage, and the statuses of rows."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray
from harqopt._text import counted
from harqopt.analytics.harq import Harq
from harqopt.analytics.metrics import Outage
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.result_columns import metric_names

# A table by column. Text is an array of objects, and NaN is an empty cell.
Columns: TypeAlias = dict[str, NDArray[Any]]


class Status(StrEnum):
    """How far a row can be trusted. Where several apply, the last of them holds."""

    OK = "ok"
    APPROXIMATE = "approximate"  # sampled, modelled, by an approximate method, or ρ from a speed
    INFEASIBLE = "infeasible"  # no rate meets the limits
    INACCURATE = "inaccurate"  # the accuracy promise could not be kept
    FAILED = "failed"  # the computation raised an error


def metric_columns(batch: Batch, harq: Harq, rate: FloatArray, outage: Outage) -> Columns:
    """The metrics of scenarios with equally many rounds, at one rate each.

    Where the rate is NaN nothing is sent: `ltat` is 0 and the other columns are empty.
    """
    rounds, sent = outage.probability.shape[-1], ~np.isnan(rate)
    source, relay = (
        10 ** (power_db[:, :rounds] / 10) if power_db.any() else np.ones(1)
        for power_db in (batch.source_power_db, batch.relay_power_db)
    )
    probability = outage.probability
    # An approximate outage may be anything, and what follows from it is reported as computed.
    with np.errstate(all="ignore"):
        ltat = harq.throughput(rate, probability)
        power = harq.mean_power(outage, source, relay)
        lost, error = harq.loss(probability), harq.loss(outage.error)
        efficiency = ltat / (power * 10 ** (batch.snr_db / 10))
        after = [error, harq.mean_rounds(probability), power, efficiency]
    values = np.where(sent, [ltat, lost, *probability.T, *after], np.nan)
    values[0, ~sent] = 0.0
    return dict(zip(metric_names(rounds), values, strict=True))


@dataclass
class Tally:
    """How many rows have each status, and the first message of each."""

    counts: Counter[str] = field(default_factory=Counter)
    messages: dict[str, str] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return self.counts.total()

    @property
    def sound(self) -> bool:
        return not (self.counts[Status.FAILED] or self.counts[Status.INACCURATE])

    def add(self, columns: Mapping[str, Any]) -> None:
        """Count the rows of numpy or Arrow columns `status` and `message`."""
        status, message = columns["status"], columns["message"]
        if isinstance(status, np.ndarray):
            counts = Counter(status.tolist())
        else:
            counts = Counter({n["values"]: n["counts"] for n in status.value_counts().to_pylist()})
        for name in counts.keys() - self.counts.keys():
            cells = status.tolist() if isinstance(status, np.ndarray) else status.to_pylist()
            self.messages[name] = str(message[cells.index(name)])
        self.counts += counts

    def lines(self) -> Iterator[str]:
        """A sentence for each status but `ok`.

        >>> tally = Tally()
        >>> tally.add({"status": np.array(["ok", "failed"]), "message": np.array(["", "No luck."])})
        >>> list(tally.lines())
        ['1 of 2 rows failed: No luck.']
        """
        for status in Status:
            if status is not Status.OK and (count := self.counts[status]):
                which = " (the first)" if count > 1 else ""
                share = f"{count:,} of {counted(self.rows, 'row')}"
                yield f"{share} {status}{which}: {self.messages[status]}"
