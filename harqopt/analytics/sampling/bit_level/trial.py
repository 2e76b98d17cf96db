"""One receiver's outage on a link whose packets are costly. `experiment` joins several of these.

Many fades are drawn, which is cheap, and a few of them are played. With w a fade's importance
weight, p the surrogate's probability of losing it, y what the link did, and π the probability that
it was picked, relative to an even choice, the difference estimator is

    outage = mean of w·p over the fades + mean of w·(y - p)/π over the packets played.

No π is 0, so this is unbiased under any surrogate. A good surrogate only makes it precise.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.sampling.bit_level.fades import Fades, FadeSource
from harqopt.analytics.sampling.bit_level.surrogate import Played, Snrs, Surrogate

# A link takes SNRs (rounds, ..., packets), and gives the number of rounds that each packet failed.
Play: TypeAlias = Callable[[Snrs, np.random.Generator], IntArray]

# This is the share of packets aimed at each assumed error of the model, in multiples of its
# uncertainty. At a positive error the link is worse than the surrogate.
SHARE_BY_MODEL_ERROR = {0: 0.3, 1: 0.22, -1: 0.16, 3: 0.1, 6: 0.06}
# The other packets guard against any error at all. These shares go to the fades that the surrogate
# loses, to all fades drawn alike, and to the fades as the untilted channel has them.
DEFENSIVE_SHARES = (0.08, 0.05, 0.03)


class CandidateFades(NamedTuple):
    """Fades to pick packets from, for estimating one weighted sum of the rounds' outages.

    Attributes:
        drawn: their SNRs and their weights w.
        probability: the surrogate's p, (rounds, fades).
        pick: π, scaled to a sum of 1.
        deviation: that of one packet's term in the estimator, if the surrogate is nearly right.
        mismatch_terms: the typical term of a packet that is lost although the surrogate decodes
            it, and that of one that is decoded although the surrogate loses it.
        worst_case: the whole sum if the link had the largest error that is assumed. It is
            infinite unless the surrogate is validated.
        family_step: how far one more family of lost fades would move the sum; 0 without families.
    """

    drawn: Fades
    probability: FloatArray
    pick: FloatArray
    deviation: float
    mismatch_terms: FloatArray
    worst_case: float
    family_step: float


class Uncertainty(NamedTuple):
    """An estimate's variance, and how far one more unforeseen packet would move it either way."""

    variance: float
    up: float
    down: float


class Trial:
    """The packets that one receiver has been sent."""

    def __init__(self, source: FadeSource, rng: np.random.Generator) -> None:
        self.source, self.rounds, self.rng = source, source.rounds, rng
        self.packets = 0
        # These are the terms w·(y - p)/π of each batch, (rounds, packets).
        self._corrections: list[FloatArray] = []
        # Each batch adds to the next three in proportion to its packets.
        self._predicted = np.zeros(self.rounds)
        self._predicted_covariance = np.zeros((self.rounds, self.rounds))
        self._mismatch_terms = np.zeros(2)
        self._worst_case = 0.0
        # This is the largest family step of any batch, times that batch's packets.
        self._family_step = 0.0

    def candidate_fades(
        self, surrogate: Surrogate, slope: FloatArray, count: int
    ) -> CandidateFades:
        """Fresh fades, for a result that moves by `slope` with the outage of each round.

        The variance is least if π goes as w·√E(y - p)². That expectation depends on how wrong the
        surrogate is, so π is a mixture over several assumed errors.
        """
        drawn = self.source.draw(count)
        snr, weight = drawn.snr, drawn.weight
        lost_by_error = {
            error: surrogate(snr, error * surrogate.uncertainty_db)
            for error in SHARE_BY_MODEL_ERROR
        }
        predicted, size = lost_by_error[0], np.abs(slope)
        deviations = {}
        for error, lost in lost_by_error.items():
            mean_square = lost * (1 - predicted) ** 2 + (1 - lost) * predicted**2
            deviations[error] = weight * np.sqrt(size**2 @ mean_square)

        designs = [*deviations.values(), weight * (size @ predicted), np.ones_like(weight), weight]
        shares = [*SHARE_BY_MODEL_ERROR.values(), *DEFENSIVE_SHARES]
        pick = np.zeros_like(weight)
        for share, design in zip(shares, designs, strict=True):
            if design.any():
                pick += share * (design / design.sum())
        pick /= pick.sum()

        def mismatch_term(probability: FloatArray, difference: FloatArray) -> float:
            """The mean term of packets with this |y - p|, which arise with this probability."""
            step = size[:, None] * difference
            mass = weight * step * probability
            if not mass.any():
                # Of fades that come from splitting, the lightest are the nearest to a loss.
                nearest = weight if drawn.family is None else weight == weight.min()
                mass = nearest * np.ones_like(step)
            return float((mass / mass.sum() * (weight / (pick * len(pick))) * step).sum())

        unforeseen_loss = mismatch_term(lost_by_error[1], 1 - predicted)
        unforeseen_success = mismatch_term(1 - lost_by_error[-1], predicted)
        worst_case = np.inf
        if surrogate.validated:
            worst_case = float((weight * (size @ lost_by_error[max(lost_by_error)])).mean())
        return CandidateFades(
            drawn,
            predicted,
            pick,
            deviation=float((deviations[1] + deviations[-1]).mean() / 2),
            mismatch_terms=np.array([unforeseen_loss, unforeseen_success]),
            worst_case=worst_case,
            family_step=_family_step(drawn, predicted, size),
        )

    def picked(self, fades: CandidateFades, packets: int) -> IntArray:
        """The positions of some fades, drawn by π."""
        return self.rng.choice(len(fades.pick), packets, p=fades.pick)

    def send(self, play: Play, fades: CandidateFades, packets: int, rounds: int) -> Played:
        """Play some of the fades, and give the outcome of their first `rounds` rounds."""
        picked, count = self.picked(fades, packets), len(fades.pick)
        failed = np.hstack([play(snr, self.rng) for snr in fades.drawn.on_link(picked)])
        lost = failed > np.arange(self.rounds)[:, None]
        scale = fades.drawn.weight[picked] / (fades.pick[picked] * count)
        self._corrections.append((lost - fades.probability[:, picked]) * scale)

        predicted = fades.drawn.independent_terms(fades.probability)
        self._predicted += packets * predicted.mean(axis=1)
        self._predicted_covariance += packets**2 * np.cov(predicted) / predicted.shape[1]
        self._mismatch_terms += packets * fades.mismatch_terms
        self._worst_case = fades.worst_case
        self._family_step = max(self._family_step, packets * fades.family_step)
        self.packets += packets
        return Played(fades.drawn.snr[:rounds, ..., picked], lost[rounds - 1])

    def outage(self) -> FloatArray:
        """The estimate after each round. Cutting it to the range from 0 to 1 would bias it."""
        corrections = np.hstack(self._corrections).sum(axis=1)
        return np.asarray((self._predicted + corrections) / self.packets)

    def uncertainty(self, slope: FloatArray) -> Uncertainty:
        """That of `slope @ outage()`."""
        terms = slope @ np.hstack(self._corrections) / self.packets
        variance = terms @ terms + slope @ self._predicted_covariance @ slope / self.packets**2
        up, down = self._mismatch_terms / self.packets**2
        # Far above the waterfall that the pilot found, more packets would show nothing new.
        up = max(min(up, self._worst_case), self._family_step / self.packets)
        if (slope < 0).any():  # A loss can then move the result either way.
            up = down = max(up, down)
        return Uncertainty(
            float(variance), float(max(up, terms.max())), float(max(down, -terms.min()))
        )


def _family_step(fades: Fades, predicted: FloatArray, size: FloatArray) -> float:
    """The step of a Poisson count that is as skewed as the families' part of the estimate.

    If few fades are lost, or none, it is the fades' least step.
    """
    if fades.family is None:
        return 0.0
    (terms,) = fades.independent_terms((size @ predicted)[None]) / fades.families
    least = float(size.max() * fades.least_step)
    if terms.max() <= least:
        return least
    return max(float((terms**3).sum() / (terms**2).sum()), least)
