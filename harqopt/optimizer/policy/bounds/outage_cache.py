"""The outages of a rate set's candidates in one scenario, each point computed once.

Choosing a rate, proving its limits and recording its values all ask about the same SNRs. So every
prover reaches the model through an `OutageCache`, and tables that differ only in their limits share
one. This is also where the modem's allowance is taken off each link.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs, TransportFormat
from harqopt.optimizer.channels import channel_of, model_of
from harqopt.optimizer.limits import Limits
from harqopt.results.modem import mcs_of
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.carrier import candidates_in
from harqopt.scenarios.rates.rate_set import RateSet

# A probability this many times the `negligible` that it was computed with serves any request.
RESOLVED_RATIO = 1e3
# A memo that holds more pairs starts afresh, so that a long assessment keeps to some tens of MB.
MAX_REMEMBERED = 100_000


class OutageCache:
    """The model of one scenario, and the outages that it has given so far.

    Methods take arrays (n,) of SNRs and candidates, read in pairs. An outage below `negligible`
    need not be resolved.

    Every link is weaker by `allowance_share` times the modem's allowance. With 1, the receivers are
    the worst that the modem's model may stand for, and with -1 the best.
    """

    def __init__(
        self, scenario: PolicyScenario, rate_set: RateSet, allowance_share: float = 1.0
    ) -> None:
        self.propagation, self.rate_set = scenario.propagation, rate_set
        self.candidates = candidates_in(scenario, rate_set)
        self._allowance_share = allowance_share
        self.model = model_of(scenario.propagation.setup(), rate_set)
        self._max_mean_rounds = scenario.limits.get("max_mean_rounds", np.inf)
        # An `Outage` has four arrays. A conditional outage has two: its value and its error.
        self._outage = _Memo((4, self.propagation.rounds))
        self._conditional = {
            rounds: _Memo((2, rounds)) for rounds in range(2, self.propagation.rounds + 1)
        }

    @staticmethod
    def key(scenario: PolicyScenario) -> Hashable:
        """What is equal for scenarios that can share their curves."""
        if scenario.propagation.needs_sampling:
            # How closely an outage is sampled depends on the limits.
            return scenario.propagation, tuple(scenario.limits.items()), scenario.harq
        return scenario.propagation, scenario.limits.get("max_mean_rounds", np.inf)

    def outage(self, snr_db: FloatArray, candidate: IntArray, negligible: float) -> Outage:
        """The outage after each round, (n, rounds)."""
        return Outage(*self._outage.read(self._compute_outage, snr_db, candidate, negligible))

    def sample(
        self, tolerance: Callable[[Outage], FloatArray], snr_db: FloatArray, candidate: IntArray
    ) -> Outage:
        """The outage with the error that `tolerance` allows, and no promise. It is not kept."""
        accuracy = Accuracy(None, lambda _, outage: tolerance(outage))
        return self.evaluate(snr_db, candidate, accuracy)

    def evaluate(self, snr_db: FloatArray, candidate: IntArray, accuracy: Accuracy) -> Outage:
        """The model's outage to any accuracy. It is not kept."""
        return self.model.outage(*self.pairs(snr_db, candidate), accuracy)

    def conditional(
        self, snr_db: FloatArray, candidate: IntArray, rounds: int, negligible: float
    ) -> FloatArray:
        """With a relay, the outage after `rounds` given each number of rounds from the source.

        The result is (2, n, rounds): the probabilities, and then their errors.
        """
        compute = partial(self._compute_conditional, rounds)
        return self._conditional[rounds].read(compute, snr_db, candidate, negligible)

    def pairs(
        self, snr_db: FloatArray, candidate: IntArray, rounds: int | None = None
    ) -> tuple[Channel, Mcs]:
        """What the model takes, for all the rounds or the first few, with the modem's allowance."""
        propagation = self.propagation
        shorter = replace(
            propagation,
            source_power_db=propagation.source_power_db[:rounds],
            relay_power_db=propagation.relay_power_db[:rounds],
        )
        mcs = self._mcs.take(candidate)
        gap_db = mcs.gap_db + self._allowance_share * self.allowances_db[candidate]
        return channel_of(shorter.setup(snr_db)), replace(mcs, gap_db=gap_db)

    @cached_property
    def _mcs(self) -> Mcs:
        """How each candidate is sent."""
        row, layers = self.candidates.row, self.candidates.layers
        return mcs_of(self.propagation.setup(), self.rate_set, row, layers=layers)

    @cached_property
    def transport_formats(self) -> Sequence[TransportFormat]:
        """The transport format of each candidate."""
        return self._mcs.transport_formats()

    @cached_property
    def allowances_db(self) -> FloatArray:
        """By how much the modem's model may err either way, for each candidate."""
        modem, rounds = self.model.modem, self.propagation.rounds
        return np.array(
            [
                modem.allowance_db(transport_format, rounds)
                for transport_format in self.transport_formats
            ]
        )

    def accuracy_warning(self, candidate: int) -> str | None:
        """Why the modem's model may miss its accuracy for a candidate, if it may."""
        modem, transport_format = self.model.modem, self.transport_formats[candidate]
        if warning := modem.channel_warning(self._any_channel, 0, transport_format):
            return warning
        return modem.accuracy_warning(transport_format, self.propagation.rounds)

    @cached_property
    def _any_channel(self) -> Channel:
        """The scenario's channel at one SNR of the axis, for what is the same at all."""
        return channel_of(self.propagation.setup())

    def _compute_outage(
        self, snr_db: FloatArray, candidate: IntArray, negligible: float
    ) -> FloatArray:
        needs = None
        if np.isfinite(self._max_mean_rounds):
            # A limit of whole rounds can hinge on how little an outage falls short of 1.
            unlimited = np.full(len(candidate), np.inf)
            max_mean_rounds = np.full_like(unlimited, self._max_mean_rounds)
            limits = Limits(unlimited, unlimited, max_mean_rounds, unlimited)
            needs = limits.needs(self.model.promise)
        outage = self.evaluate(snr_db, candidate, Accuracy(negligible, needs))
        return np.array(outage.arrays)

    def _compute_conditional(
        self, rounds: int, snr_db: FloatArray, candidate: IntArray, negligible: float
    ) -> FloatArray:
        channel, mcs = self.pairs(snr_db, candidate, rounds)
        return np.array(self.model.conditional_outage(channel, mcs, Accuracy(negligible)))


class _Memo:
    """Remembers results of the shape (kinds, pairs, rounds), whose first kind is a probability.

    Each pair of an SNR and a candidate has a slot along the second axis, and `_resolved_to` holds
    the least `negligible` that each slot serves.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._forget()

    def _forget(self) -> None:
        self._slots: dict[tuple[float, int], int] = {}
        # Slot 0 stands for every pair that is not there, and is good enough for no request.
        kinds, rounds = self._shape
        self._values = np.zeros((kinds, 1, rounds))
        self._resolved_to = np.array([np.inf])

    def read(
        self,
        compute: Callable[[FloatArray, IntArray, float], FloatArray],
        snr_db: FloatArray,
        candidate: IntArray,
        negligible: float,
    ) -> FloatArray:
        """The results of the pairs. `compute` gives those that are missing or too rough.

        It is passed to each call, since a memo that kept it would put its owner in a reference
        cycle, and the owner would outlive its use.
        """
        if len(self._resolved_to) > MAX_REMEMBERED:
            self._forget()
        pairs = list(zip(snr_db.tolist(), candidate.tolist(), strict=True))
        slots = np.array([self._slots.get(pair, 0) for pair in pairs], dtype=np.int64)
        missing = np.flatnonzero(self._resolved_to[slots] > negligible)
        if len(missing):
            computed = compute(snr_db[missing], candidate[missing], negligible)
            # The first kind holds the probabilities.
            fully_resolved = computed[0].min(axis=1) > RESOLVED_RATIO * negligible
            resolved_to = np.where(fully_resolved, 0, negligible)
            slots[missing] = len(self._resolved_to) + np.arange(len(missing))
            self._slots.update((pairs[at], slots[at]) for at in missing.tolist())
            self._values = np.concatenate([self._values, computed], axis=1)
            self._resolved_to = np.concatenate([self._resolved_to, resolved_to])
        return self._values[:, slots]
