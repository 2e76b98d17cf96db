"""Each result that a further limit can bound, as a ratio of two sums of probabilities.

The terms of a scenario with M rounds are x = (1, P_1 ... P_M, S_1 ... S_M, R_1 ... R_M). P_k is the
outage after k rounds. Of it, S_k is the part in which the relay has not decoded either, so that the
source sends the next round, and R_k is the rest. Every result is a·x / b·x, which lets intervals of
the probabilities give an interval of the result.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.results.policy import PolicyScenario


def terms_of(outage: FloatArray, by_source: FloatArray, by_relay: FloatArray) -> FloatArray:
    """The terms x, (1 + 3 M,), from P, S and R, each (M,)."""
    return np.concatenate([[1.0], outage, by_source, by_relay])


@dataclass(frozen=True, eq=False)
class ResultRatio:
    """One result of one MCS in one scenario, as a·x / b·x. The denominator is always positive."""

    numerator: FloatArray
    denominator: FloatArray

    @classmethod
    def of(
        cls, column: str, scenario: PolicyScenario, rate: float, layers: int, axis_db: float
    ) -> Self:
        """The result `column` of `rate` on each of some `layers`, at an SNR of the axis."""
        model = scenario.propagation
        none = np.zeros(model.rounds)
        one = terms_of(none, none, none)

        def weighted(
            outage: FloatArray = none, by_source: FloatArray = none, by_relay: FloatArray = none
        ) -> FloatArray:
            return terms_of(outage, by_source, by_relay) - one

        # No round follows the last, so its weight is 0.
        is_repeated = np.append(scenario.harq.retransmission_weights(model.rounds), 0.0)
        loss = weighted(scenario.harq.loss_weights(model.rounds))
        rounds = one + weighted(is_repeated)
        delivered = rate * layers * (one - loss)
        source = 10 ** (np.array(model.source_power_db) / 10)
        # The weight of the outage after a round is the power of the next one.
        by_source = is_repeated * np.roll(source, -1)
        energy = source[0] * one + weighted(by_source)
        rounds_of_energy = rounds
        if model.relayed:
            by_relay = is_repeated * np.roll(10 ** (np.array(model.relay_power_db) / 10), -1)
            energy = source[0] * one + weighted(none, by_source, by_relay)
            rounds_of_energy = one + weighted(none, is_repeated, is_repeated)

        # The efficiency counts the SNR as it was given, before the direct link's gain.
        received_db = axis_db if model.snr_db is None else model.snr_db
        snr = 10 ** ((received_db - float(scenario.given.get("gain_sd_db") or 0)) / 10)
        ratios = {
            "rate": (rate * one, one),
            "outage": (loss, one),
            "mean_rounds": (rounds, one),
            "ltat": (delivered, rounds),
            "mean_power": (energy, rounds_of_energy),
            "energy_efficiency": (delivered, snr * energy),
        }
        if column in ratios:
            return cls(*ratios[column])
        # What is undecoded after the last round stays so.
        after_round = min(int(column.removeprefix("outage_")), model.rounds)
        return cls(weighted(np.eye(model.rounds)[after_round - 1]), one)

    @property
    def used(self) -> BoolArray:
        """Which of P, S and R the result depends on, (3, M)."""
        is_used: BoolArray = (self.numerator != 0) | (self.denominator != 0)
        return is_used[1:].reshape(3, -1)

    def at(self, terms: FloatArray) -> float:
        """The result for given terms."""
        return float((self.numerator @ terms) / (self.denominator @ terms))

    def range(self, low: FloatArray, high: FloatArray) -> tuple[float, float]:
        """The least and the greatest result for any terms from `low` to `high`.

        >>> one = np.array([1.0, 1.0])
        >>> ResultRatio(np.array([1.0, 4.0]), one).range(np.array([1.0, 0.0]), one)
        (1.0, 2.5)
        """
        return self._extreme(low, high, sign=-1), self._extreme(low, high, sign=1)

    def _extreme(self, low: FloatArray, high: FloatArray, sign: int) -> float:
        """Dinkelbach's method: a term raises a ratio r exactly where a_i - r b_i is positive.

        Each term changes its end at most once as r moves, so the loop reaches the extreme.
        """
        ratio = self.at(low)
        for _ in range(len(low) + 1):
            helps = sign * (self.numerator - ratio * self.denominator) > 0
            ratio = self.at(np.where(helps, high, low))
        return ratio
