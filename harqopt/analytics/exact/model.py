"""The exact evaluator in the form that the optimiser uses.

`ExactModel` implements `analytics.model.OutageModel`, and `ExactScanner` implements
`analytics.scanner.RateScanner`. Those protocols document the methods.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammainc

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.distinct import runs_of_equals
from harqopt.analytics.exact.evaluator import Evaluator
from harqopt.analytics.exact.outage import conditional_outage, outage_at_rates
from harqopt.analytics.exact.terms import SD
from harqopt.analytics.metrics import EXACT_PROMISE, AccuracySpec, Outage
from harqopt.analytics.model import NEGLIGIBLE, Accuracy, Mcs
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.scanner import Tolerance


@dataclass(frozen=True)
class ExactModel:
    """The `OutageModel` of the ideal code, on links with a constant correlation."""

    modem: IdealModem = field(default_factory=IdealModem)
    promise: AccuracySpec = EXACT_PROMISE
    sampled: bool = False

    def outage(self, channel: Channel, mcs: Mcs, accuracy: Accuracy) -> Outage:
        scanner = self.scanner(channel, mcs.gap_db)
        rows = np.arange(len(channel))
        # A tolerance given alone replaces the model's promise. Otherwise the promise holds too.
        if accuracy.negligible is None and accuracy.tolerance:
            outage = scanner.outage_at(rows, scanner.threshold(mcs.rate), accuracy.tolerance)
        else:
            negligible = accuracy.negligible or NEGLIGIBLE
            outage = outage_at_rates(scanner, rows, mcs.rate, negligible, accuracy.tolerance)
        # Each row has one rate, so the axis of the points is dropped.
        return Outage(*(array[:, 0] for array in outage.arrays))

    def conditional_outage(
        self, channel: Channel, mcs: Mcs, accuracy: Accuracy
    ) -> tuple[FloatArray, FloatArray]:
        negligible = accuracy.negligible or NEGLIGIBLE
        return conditional_outage(channel.weakened(mcs.gap_db), mcs.rate, negligible=negligible)

    def takeovers(
        self, channel: Channel, mcs: Mcs, accuracy: Accuracy
    ) -> tuple[Outage, FloatArray]:
        assert accuracy.tolerance is not None
        scanner = self.scanner(channel, mcs.gap_db)
        count, rounds = len(channel), channel.rounds
        outage, loss = Outage(*np.empty((4, count, rounds))), np.empty((count, rounds - 1, rounds))
        x = scanner.threshold(mcs.rate)
        for which, terms, found in scanner.blocks_to_tolerance(
            np.arange(count), x, accuracy.tolerance
        ):
            outage.put(which, Outage(*(np.clip(array[:, 0], 0, 1) for array in found.arrays)))
            loss[which] = terms.takeover_loss()
        return outage, loss

    def least_outage(self, channel: Channel, mcs: Mcs) -> FloatArray:
        """P(1) in closed form, the regularised incomplete gamma function at m (2^R - 1) / snr."""
        m = channel.sd.m
        snr = channel.sd.snr[:, 0] * 10 ** (-mcs.gap_db / 10)
        least = np.zeros(channel.sd.snr.shape)
        with np.errstate(over="ignore"):
            least[:, 0] = gammainc(m, m * np.expm1(mcs.rate * np.log(2)) / snr)
        return least

    def scanner(self, channel: Channel, gap_db: FloatArray) -> "ExactScanner":
        return ExactScanner(channel.weakened(gap_db))


class ExactScanner(Evaluator):
    """An `Evaluator` with the remaining methods of a `RateScanner`."""

    def threshold(self, rate: FloatArray) -> FloatArray:
        return self.scales.threshold(rate)

    def rate(self, x: FloatArray) -> FloatArray:
        return self.scales.rate(x)

    def ceiling(self, rows: IntArray) -> FloatArray:
        return self.scales.ceiling(rows)

    def first_outage(self, rows: IntArray, x: FloatArray) -> FloatArray:
        # Neighbouring rows often have the same direct link and x, and are then computed once.
        link = self.scales.link(rows, SD)
        is_first, which = runs_of_equals([link, *x.T])
        value, upper = self.scales.first_round(link[is_first], x[is_first])
        # Where `upper` is set the value is the probability minus 1, so adding it restores the 1.
        return np.asarray((value + upper).take(which, axis=0))

    def promised_outage(self, rows: IntArray, rate: FloatArray, tolerance: Tolerance) -> Outage:
        return outage_at_rates(self, rows, rate, extra_tolerance=tolerance)
