"""The result columns that follow from a rate and its outage, and the statuses of rows.

Sweeps and searches fill their tables with `metric_columns`. Commands count the statuses of those
rows in a `Tally`, which gives their closing lines and their exit status.
"""

from collections import Counter
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray
from harqopt._notes import Note, NoteKind
from harqopt._text import counted
from harqopt.analytics.harq import Harq
from harqopt.analytics.metrics import Outage
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.result_columns import MEETS_LIMITS, metric_names

# A table by column. Text is an array of objects, and NaN is an empty cell.
Columns: TypeAlias = dict[str, NDArray[Any]]

# A round that fails at least this often is as good as sure to. A lower bound would also name the
# rates that gamble on a first round, which HARQ is for.
SURE_TO_FAIL = 0.99


class Status(StrEnum):
    """How far a row can be trusted. Where several apply, the last of them holds."""

    OK = "ok"
    # The row is sampled or modelled, comes from an approximate method, or has a ρ from a speed.
    APPROXIMATE = "approximate"
    # No rate meets the limits.
    INFEASIBLE = "infeasible"
    # The promised accuracy could not be kept.
    INACCURATE = "inaccurate"
    # The computation raised an error.
    FAILED = "failed"


def metric_columns(batch: Batch, harq: Harq, total_rate: FloatArray, outage: Outage) -> Columns:
    """The metrics of scenarios with equally many rounds, at one rate each.

    `total_rate` (scenarios,) counts all layers, and the outage is (scenarios, rounds). The energy
    efficiency is LTAT / (mean power · SNR), where the layers share the power. Where the rate is NaN
    nothing is sent: `ltat` is 0 and the other columns are empty.
    """
    probability = outage.probability
    rounds = probability.shape[-1]
    source_power = _linear_power(batch.source_power_db, rounds)
    relay_power = _linear_power(batch.relay_power_db, rounds)
    # An approximate outage may be anything, and what follows from it is reported as computed.
    with np.errstate(all="ignore"):
        ltat = harq.throughput(total_rate, probability)
        power = harq.mean_power(outage, source_power, relay_power)
        loss = harq.loss(probability)
        loss_error = harq.loss(outage.error)
        mean_rounds = harq.mean_rounds(probability)
        efficiency = ltat / (power * 10 ** (batch.snr_db / 10))
    # The order is that of `metric_names`.
    metrics = [ltat, loss, *probability.T, loss_error, mean_rounds, power, efficiency]
    is_sent = ~np.isnan(total_rate)
    values = np.where(is_sent, metrics, np.nan)
    # The first metric is the LTAT.
    values[0, ~is_sent] = 0.0
    return dict(zip(metric_names(rounds), values, strict=True))


def _linear_power(power_db: FloatArray, rounds: int) -> FloatArray:
    """The power of each round, (scenarios, rounds). If all are 0 dB, a single 1 stands for them."""
    if not power_db.any():
        return np.ones(1)
    return 10 ** (power_db[:, :rounds] / 10)


# A note on the rows of each status is of this kind.
_NOTE_KINDS = {
    Status.APPROXIMATE: NoteKind.FINDING,
    Status.INACCURATE: NoteKind.CAVEAT,
    Status.INFEASIBLE: NoteKind.VIOLATION,
    Status.FAILED: NoteKind.VIOLATION,
}


@dataclass
class Tally:
    """How many rows have each status, and the first message of each.

    `misses` counts the rows that have results and break a limit, where `outage` has judged that.
    `sure_failures` counts the rows of a chosen rate by how many of their rounds are sure to fail.
    """

    counts: Counter[str] = field(default_factory=Counter)
    messages: dict[str, str] = field(default_factory=dict)
    misses: int = 0
    sure_failures: Counter[int] = field(default_factory=Counter)

    @property
    def rows(self) -> int:
        return self.counts.total()

    @property
    def sound(self) -> bool:
        """Whether no row has failed or is inaccurate."""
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
        names = getattr(columns, "column_names", columns)
        if MEETS_LIMITS in names:
            self.misses += _count_misses(columns[MEETS_LIMITS], columns["outage"])
        # Only a rate that was chosen has this column.
        if "binding" in names:
            self.sure_failures += _count_sure_failures(columns, names)

    def lines(self) -> Iterator[str]:
        """A sentence for each status but `ok`, and one on any misses.

        >>> tally = Tally()
        >>> tally.add({"status": np.array(["ok", "failed"]), "message": np.array(["", "No luck."])})
        >>> list(tally.lines())
        ['1 of 2 rows failed: No luck.']
        """
        return (note.text for note in self._on_statuses())

    def notes(self) -> Iterator[Note]:
        """What a command says of its rows: the `lines`, and the `advice`."""
        yield from self._on_statuses()
        yield from self.advice()

    def advice(self) -> Iterator[Note]:
        """A note if a rate was chosen at which the first rounds are sure to fail."""
        if not self.sure_failures:
            return
        most = max(self.sure_failures)
        rounds = "the first round is"
        if most > 1:
            bound = "up to " if len(self.sure_failures) > 1 else ""
            rounds = f"{bound}the first {most} rounds are"
        where = "At this rate"
        if self.rows > 1:
            where = f"In {self._share(self.sure_failures.total())}"
        yield Note.advice(
            f"{where}, {rounds} almost sure to fail ({SURE_TO_FAIL:.0%} or more), and "
            "retransmissions keep the target. To limit the first-round BLER, give "
            "--first-outage-target, such as 10%."
        )

    def _on_statuses(self) -> Iterator[Note]:
        for status in Status:
            if status is not Status.OK and (count := self.counts[status]):
                which = " (the first)" if count > 1 else ""
                text = f"{self._share(count)} {status}{which}: {self.messages[status]}"
                yield Note(_NOTE_KINDS[status], text)
        if self.misses:
            verb = "misses" if self.misses == 1 else "miss"
            yield Note.violation(f"{self._share(self.misses)} {verb} a limit; see meets_limits.")

    def _share(self, count: int) -> str:
        return f"{count:,} of {counted(self.rows, 'row')}"


def _floats(cells: Any) -> FloatArray:
    """A numpy or an Arrow column as an array, with NaN for an empty cell."""
    if isinstance(cells, np.ndarray):
        return cells
    from harqopt._arrow import to_floats

    return to_floats(cells)


def _count_misses(meets_limits: Any, outage: Any) -> int:
    """Of numpy or Arrow columns, the rows that have an outage and do not meet their limits."""
    return int(np.count_nonzero((_floats(meets_limits) == 0) & ~np.isnan(_floats(outage))))


def _count_sure_failures(columns: Mapping[str, Any], names: Container[str]) -> Counter[int]:
    """How many rows have each number of rounds that are sure to fail, before one that is not."""
    is_delivered = _floats(columns["outage"]) < SURE_TO_FAIL
    failing_rounds = np.zeros(len(is_delivered), np.int64)
    number = 1
    while (name := f"outage_{number}") in names:
        failing_rounds += is_delivered & (_floats(columns[name]) >= SURE_TO_FAIL)
        number += 1
    rows = np.bincount(failing_rounds).tolist()
    return Counter({rounds: count for rounds, count in enumerate(rows) if rounds and count})
