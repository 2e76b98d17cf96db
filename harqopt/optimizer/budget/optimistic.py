"""A sampled model at the low end of its errors, by which a budget states its own error in dB."""

from dataclasses import dataclass, replace

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.analytics.model import Accuracy, Mcs, Modem, OutageModel


@dataclass(frozen=True)
class OptimisticModel:
    """An `OutageModel` whose outages are those of `model` less their errors, and have no error."""

    model: OutageModel
    sampled: bool = True

    @property
    def modem(self) -> Modem:
        return self.model.modem

    @property
    def promise(self) -> AccuracySpec:
        return self.model.promise

    def outage(self, channel: Channel, mcs: Mcs, accuracy: Accuracy) -> Outage:
        return _lowered(self.model.outage(channel, mcs, accuracy))

    def takeovers(
        self, channel: Channel, mcs: Mcs, accuracy: Accuracy
    ) -> tuple[Outage, FloatArray]:
        outage, takeover_loss = self.model.takeovers(channel, mcs, accuracy)
        return _lowered(outage), takeover_loss

    def conditional_outage(
        self, channel: Channel, mcs: Mcs, accuracy: Accuracy
    ) -> tuple[FloatArray, FloatArray]:
        value, error = self.model.conditional_outage(channel, mcs, accuracy)
        return np.maximum(value - error, 0), np.zeros_like(error)

    def least_outage(self, channel: Channel, mcs: Mcs) -> FloatArray:
        return self.model.least_outage(channel, mcs)

    def scanner(self, channel: Channel, gap_db: FloatArray) -> None:
        return None


def _lowered(outage: Outage) -> Outage:
    lowest = np.maximum(outage.probability - outage.error, 0)
    return replace(outage, probability=lowest, error=np.zeros_like(lowest))
