"""The outage of a rate set's members over one propagation model, each point computed once."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs, TransportFormat
from harqopt.optimizer.channels import channel_of, mcs_of, model_of
from harqopt.optimizer.limits import Limits
from harqopt.results.policy import PolicyScenario
from harqopt.scenarios.rates.rate_set import RateSet

# A probability so far above the `negligible` that it was computed with is as good as with any.
RESOLVED = 1e3
# A memo that holds more pairs starts afresh, so that a long assessment keeps to some tens of MB.
MAX_REMEMBERED = 100_000


class OutageCache:
    """Methods take arrays of SNRs and members, read in pairs, and a `negligible` outage.

    Every link is weaker by `allowance_share` times the modem's allowance. With 1, the receivers are
    the worst that the modem's model may stand for, and with -1 the best.
    """

    def __init__(
        self, scenario: PolicyScenario, rate_set: RateSet, allowance_share: float = 1.0
    ) -> None:
        self.propagation, self.rate_set = scenario.propagation, rate_set
        self._allowance_share = allowance_share
        self.model = model_of(scenario.propagation.setup(), rate_set)
        self._most_rounds = scenario.limits.get("max_mean_rounds", np.inf)
        self._outage = _Memo((4, self.propagation.rounds))
        self._conditional = {
            rounds: _Memo((2, rounds)) for rounds in range(2, self.propagation.rounds + 1)
        }

    @staticmethod
    def key(scenario: PolicyScenario) -> Hashable:
        """What is equal for scenarios that can share their curves."""
        if scenario.propagation.needs_sampling:  # what is sampled depends on the limits
            return scenario.propagation, tuple(scenario.limits.items()), scenario.harq
        return scenario.propagation, scenario.limits.get("max_mean_rounds", np.inf)

    def outage(self, snr_db: FloatArray, candidate: IntArray, negligible: float) -> Outage:
        return Outage(*self._outage.read(self._compute_outage, snr_db, candidate, negligible))

    def conditional(
        self, snr_db: FloatArray, candidate: IntArray, rounds: int, negligible: float
    ) -> FloatArray:
        """With a relay, the outage after `rounds` given each number from the source; its error."""
        compute = partial(self._compute_conditional, rounds)
        return self._conditional[rounds].read(compute, snr_db, candidate, negligible)

    def pairs(
        self, snr_db: FloatArray, candidate: IntArray, rounds: int | None = None
    ) -> tuple[Channel, Mcs]:
        """What the model takes, for all the rounds or the first few, with the modem's allowance."""
        whole = self.propagation
        shorter = replace(
            whole,
            source_power_db=whole.source_power_db[:rounds],
            relay_power_db=whole.relay_power_db[:rounds],
        )
        mcs = mcs_of(whole.setup(), self.rate_set, candidate)
        gap_db = mcs.gap_db + self._allowance_share * self.allowances_db[candidate]
        return channel_of(shorter.setup(snr_db)), replace(mcs, gap_db=gap_db)

    @cached_property
    def schemes(self) -> Sequence[TransportFormat]:
        """Of each member."""
        return mcs_of(
            self.propagation.setup(), self.rate_set, np.arange(len(self.rate_set))
        ).schemes()

    @cached_property
    def allowances_db(self) -> FloatArray:
        modem, rounds = self.model.modem, self.propagation.rounds
        return np.array([modem.allowance_db(scheme, rounds) for scheme in self.schemes])

    def doubt(self, candidate: int) -> str | None:
        """Why the modem's model may miss its accuracy for a member, if it may."""
        return self.model.modem.doubt(self.schemes[candidate], self.propagation.rounds)

    def _compute_outage(
        self, snr_db: FloatArray, candidate: IntArray, negligible: float
    ) -> FloatArray:
        needs = None
        if np.isfinite(self._most_rounds):
            # A limit of whole rounds can hinge on how little an outage falls short of 1.
            none = np.full(len(candidate), np.inf)
            limits = Limits(none, none, np.full_like(none, self._most_rounds), none)
            needs = limits.needs(self.model.promise)
        outage = self.model.outage(*self.pairs(snr_db, candidate), Accuracy(negligible, needs))
        return np.array(outage.arrays)

    def _compute_conditional(
        self, rounds: int, snr_db: FloatArray, candidate: IntArray, negligible: float
    ) -> FloatArray:
        channel, mcs = self.pairs(snr_db, candidate, rounds)
        return np.array(self.model.conditional_outage(channel, mcs, Accuracy(negligible)))


class _Memo:
    """Remembers results of the shape (kinds, pairs, rounds), whose first kind is a probability."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._forget()

    def _forget(self) -> None:
        self._slots: dict[tuple[float, int], int] = {}
        # Slot 0 stands for every pair that is not there, and is good enough for no request.
        kinds, rounds = self._shape
        self._values, self._good_to = np.zeros((kinds, 1, rounds)), np.array([np.inf])

    def read(
        self,
        compute: Callable[[FloatArray, IntArray, float], FloatArray],
        snr_db: FloatArray,
        candidate: IntArray,
        negligible: float,
    ) -> FloatArray:
        # Were `compute` kept, its owner would refer to itself, and outlive its use.
        if len(self._good_to) > MAX_REMEMBERED:
            self._forget()
        pairs = list(zip(snr_db.tolist(), candidate.tolist(), strict=True))
        slots = np.array([self._slots.get(pair, 0) for pair in pairs], dtype=np.int64)
        lacking = np.flatnonzero(self._good_to[slots] > negligible)
        if len(lacking):
            fresh = compute(snr_db[lacking], candidate[lacking], negligible)
            good_to = np.where(fresh[0].min(axis=1) > RESOLVED * negligible, 0, negligible)
            slots[lacking] = len(self._good_to) + np.arange(len(lacking))
            self._slots.update((pairs[at], slots[at]) for at in lacking.tolist())
            self._values = np.concatenate([self._values, fresh], axis=1)
            self._good_to = np.concatenate([self._good_to, good_to])
        return self._values[:, slots]
