"""The scores of some settings in one scenario, or in all that a setting must cover."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray
from harqopt.analytics.closed_loop.totals import BITS, MEGABITS, ROUNDS, SENT
from harqopt.optimizer.closed_loop.scores import excess, scores
from harqopt.optimizer.closed_loop.verdicts import score_intervals
from harqopt.results.loop_verdict import LoopVerdict

# Over a cover these are averaged. The packets are the fewest, and any other is the largest.
_AVERAGED = ("ltat", "throughput_mbps", "offset_db", "report_db")
# A 95% interval ends at this quantile.
_UPPER_QUANTILE = 0.975


@dataclass(frozen=True, eq=False)
class Measured:
    """Arrays (settings,), most of which are columns of the result.

    Attributes:
        ltat_error: half the width of the LTAT's 95% interval.
        excess: the largest ratio of a score to its limit.
        excess_low, excess_high: that ratio at the 95% limits of the scores.
        offset_db: the loop's mean offset.
        report_db: the median report, which no setting changes.
    """

    ltat: FloatArray
    ltat_error: FloatArray
    throughput_mbps: FloatArray
    outage: FloatArray
    outage_low: FloatArray
    outage_high: FloatArray
    outage_1: FloatArray
    mean_rounds: FloatArray
    excess: FloatArray
    excess_low: FloatArray
    excess_high: FloatArray
    offset_db: FloatArray
    report_db: FloatArray
    packets: FloatArray

    @classmethod
    def of(
        cls,
        block_totals: FloatArray,
        burst: float,
        limits: Mapping[str, float],
        offset_db: FloatArray,
        report_db: float,
    ) -> Self:
        """From the totals (settings, blocks, TOTALS) of one scenario."""
        totals = block_totals.sum(axis=1)
        score = scores(totals)
        intervals = [score_intervals(blocks, burst) for blocks in block_totals]
        low, high = {}, {}
        for column in intervals[0]:
            low[column], high[column] = np.transpose([each[column] for each in intervals])
        return cls(
            **score,
            ltat_error=_ltat_error(block_totals, score["ltat"]),
            throughput_mbps=totals[:, MEGABITS] / totals[:, ROUNDS],
            outage_low=low["outage"],
            outage_high=high["outage"],
            excess=excess(score, limits),
            excess_low=excess(low, limits),
            excess_high=excess(high, limits),
            offset_db=offset_db,
            report_db=np.full(len(totals), report_db),
            packets=totals[:, SENT],
        )

    @classmethod
    def covering(cls, scenarios: Sequence["Measured"]) -> Self:
        """The same settings over several scenarios."""
        combined = {}
        for field in fields(cls):
            values = np.array([getattr(measured, field.name) for measured in scenarios])
            if field.name in _AVERAGED:
                combined[field.name] = values.mean(axis=0)
            elif field.name == "packets":
                combined[field.name] = values.min(axis=0)
            else:
                combined[field.name] = values.max(axis=0)
        return cls(**combined)

    @property
    def verdicts(self) -> list[LoopVerdict]:
        """What the intervals show of each setting. Over a cover, the worst scenario decides."""
        verdicts = []
        for low, high in zip(self.excess_low, self.excess_high, strict=True):
            if low > 1:
                verdicts.append(LoopVerdict.BROKEN)
            elif high > 1:
                verdicts.append(LoopVerdict.NOT_RESOLVED)
            else:
                verdicts.append(LoopVerdict.MET)
        return verdicts

    def columns(self) -> dict[str, FloatArray]:
        """Each array by its name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def part(self, begin: int, end: int) -> Self:
        """The settings from the position `begin` up to `end`."""
        return type(self)(**{name: values[begin:end] for name, values in self.columns().items()})


def _ltat_error(block_totals: FloatArray, ltat: FloatArray) -> FloatArray:
    """Student's interval of bits over rounds, from their scatter between the blocks."""
    bits, rounds = block_totals[..., BITS], block_totals[..., ROUNDS]
    blocks = bits.shape[1]
    variance = ((bits - ltat[:, None] * rounds) ** 2).sum(axis=1) * blocks / (blocks - 1)
    quantile = special.stdtrit(blocks - 1, _UPPER_QUANTILE)
    return np.asarray(quantile * np.sqrt(variance) / rounds.sum(axis=1))
