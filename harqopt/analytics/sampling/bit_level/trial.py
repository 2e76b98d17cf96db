"""One receiver's outage on a link whose packets are costly.

Many fades are drawn, which is cheap, and a few of them are played. With w a fade's weight, p the
guide's chance of losing it, y what the link did, and π the chance that it was picked,

    outage = mean of w·p over the fades + mean of w·(y - p)/π over the packets played.

No π is 0, so this is unbiased under any guide. A good guide only makes it precise.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.fading.gamma import REACH
from harqopt.analytics.sampling.bit_level.surrogate import Played, Surrogate
from harqopt.analytics.sampling.mixture import Mixture, first_mixture
from harqopt.analytics.sampling.points import SLOTS
from harqopt.analytics.sampling.receiver import RARE, Receiver

# From SNRs (rounds, packets), the number of rounds after which each packet was still undecoded.
Play: TypeAlias = Callable[[FloatArray, np.random.Generator], IntArray]

# The link may be worse than its guide by so many blurs. That share of the packets looks for it.
SUSPICIONS = {0: 0.3, 1: 0.22, -1: 0.16, 3: 0.1, 6: 0.06}
# The rest goes to the fades that the guide loses, to all fades drawn, and to the channel's own.
DEFENCES = (0.08, 0.05, 0.03)
# A mixture learns from so many fades at a time, until they are worth so many plain losses.
LEARNING_FADES, TELLING_FADES, MAX_LESSONS = 2048, 60, 6
# The share of the fades that starts untilted, for the rounds that fail often.
UNTILTED = 0.25


class CandidateFades(NamedTuple):
    """Fades to pick packets from.

    Attributes:
        snr, chance: their SNRs and the guide's p, both (rounds, fades).
        weight, pick: w, and π scaled to a sum of 1.
        spread: the deviation of one packet's term, if the guide is nearly right.
        surprise: the term of a packet that is lost against the guide's word, and of one decoded.
        most: the whole quantity, were the link as far below a trusted guide as is suspected.
    """

    snr: FloatArray
    probability: FloatArray
    weight: FloatArray
    pick: FloatArray
    spread: float
    surprise: FloatArray
    most: float


class Trial:
    """The packets that one receiver has been sent. Only the rounds `asked` matter."""

    def __init__(self, receiver: Receiver, asked: BoolArray, rng: np.random.Generator) -> None:
        self.receiver, self.asked, self.rng = receiver, asked, rng
        self.rounds = int(np.flatnonzero(asked)[-1]) + 1
        self.packets = 0
        self._terms: list[FloatArray] = []
        self._guided, self._covariance = np.zeros(self.rounds), np.zeros((self.rounds,) * 2)
        self._surprise, self._most = np.zeros(2), 0.0

    def aim(self, guide: Surrogate) -> FloatArray:
        """Tilt the fades toward those that `guide` loses, and give its rough outage by round."""
        path, snr = self.receiver.path, self.receiver.snr
        self._mixture = Mixture(path, np.zeros((1, path.rounds)), np.ones(1), np.ones(1))
        probability = guide(self._fades(LEARNING_FADES)[0]).mean(axis=1)
        rare = np.zeros(path.rounds, dtype=bool)
        rare[: self.rounds] = self.asked[: self.rounds] & (probability < RARE)
        if not (path.dimensions and rare.any()):
            return np.asarray(probability)
        needed_snr = self.receiver.scheme.rate * np.log(2) / path.rounds
        first = first_mixture(path, snr, needed_snr, guide, rare)
        share = np.r_[UNTILTED, (1 - UNTILTED) * first.share[1:]]
        self._mixture = Mixture(path, first.tilt, share, share)
        for lesson in range(MAX_LESSONS):
            gains, terms = self._mixture.draw(self._normals(LEARNING_FADES))
            heard, weight = snr[:, None] * gains, 1 / terms.sum(axis=0)
            lost = [weight * guide(heard, worse_db) for worse_db in (0, guide.blur_db)]
            wanted = np.vstack([rounds[self.asked] for rounds in lost])
            wanted /= np.maximum(wanted.sum(axis=1, keepdims=True), 1e-100)
            if lesson and (wanted**2).sum(axis=1).max() < 1 / TELLING_FADES:
                break
            worth = wanted.sum(axis=0)
            heaviest = np.argsort(-worth, kind="stable")[: LEARNING_FADES // 4]
            self._mixture = self._mixture.adapted(gains[:, heaviest], worth[heaviest], blocks=1)
        return np.asarray(lost[0][: self.rounds].mean(axis=1))

    def offer(self, guide: Surrogate, worth: FloatArray, fades: int) -> CandidateFades:
        """Fresh fades, for a quantity that moves by `worth` with the outage of each round."""
        snr, weight = self._fades(fades)
        probabilities = {blurs: guide(snr, blurs * guide.blur_db) for blurs in SUSPICIONS}
        probability, size = probabilities[0], np.abs(worth)
        misses = {
            blurs: weight
            * np.sqrt(size**2 @ (real * (1 - probability) ** 2 + (1 - real) * probability**2))
            for blurs, real in probabilities.items()
        }
        designs = [*misses.values(), weight * (size @ probability), np.ones_like(weight), weight]
        pick = np.zeros_like(weight)
        for share, design in zip([*SUSPICIONS.values(), *DEFENCES], designs, strict=True):
            pick += share * (design / design.sum() if design.any() else 0)
        pick /= pick.sum()

        term = weight / (pick * len(pick))
        surprise = np.zeros(2)
        for side, (turned, by) in enumerate(
            [(probabilities[1], 1 - probability), (1 - probabilities[-1], probability)]
        ):
            step = size[:, None] * by
            mass = weight * step * turned
            mass = mass if mass.any() else weight * np.ones_like(step)
            surprise[side] = (mass / mass.sum() * term * step).sum()
        spread = float((misses[1] + misses[-1]).mean() / 2)
        most = (
            float((weight * (size @ probabilities[max(SUSPICIONS)])).mean())
            if guide.trusted
            else np.inf
        )
        return CandidateFades(snr, probability, weight, pick, spread, surprise, most)

    def picked(self, offer: CandidateFades, packets: int) -> IntArray:
        return self.rng.choice(len(offer.pick), packets, p=offer.pick)

    def send(self, play: Play, offer: CandidateFades, packets: int, telling: int) -> Played:
        """Play some of the fades, and give the outcome of their first `telling` rounds."""
        picked, fades = self.picked(offer, packets), len(offer.pick)
        snr = offer.snr[:, picked]
        lost = play(snr, self.rng) > np.arange(self.rounds)[:, None]
        scale = offer.weight[picked] / (offer.pick[picked] * fades)
        self._terms.append((lost - offer.probability[:, picked]) * scale)
        guided = offer.probability * offer.weight
        self._guided += packets * guided.mean(axis=1)
        self._covariance += packets**2 * np.cov(guided) / fades
        self._surprise += packets * offer.surprise
        self._most = offer.most
        self.packets += packets
        return Played(snr[:telling], lost[telling - 1])

    def outage(self) -> FloatArray:
        """After each round. It is not cut to the range of a probability, which would bias it."""
        return np.asarray((self._guided + np.hstack(self._terms).sum(axis=1)) / self.packets)

    def doubt(self, worth: FloatArray) -> tuple[float, float, float]:
        """The variance of `worth @ outage`, and how far one more surprise moves it up and down."""
        terms = worth @ np.hstack(self._terms) / self.packets
        variance = terms @ terms + worth @ self._covariance @ worth / self.packets**2
        up, down = self._surprise / self.packets**2
        # Far above the waterfall that the pilot found, more packets would show nothing new.
        up = min(up, self._most)
        if (worth < 0).any():
            up = down = max(up, down)
        return float(variance), float(max(up, terms.max())), float(max(down, -terms.min()))

    def _fades(self, count: int) -> tuple[FloatArray, FloatArray]:
        """SNRs (rounds, about `count`), and their weights."""
        path, snr = self.receiver.path, self.receiver.snr[: self.rounds, None]
        if not path.dimensions:
            return (snr * path.plain.mean.T[: self.rounds]).repeat(2, axis=1), np.ones(2)
        gains, terms = self._mixture.draw(self._normals(count))
        return snr * gains[: self.rounds], 1 / terms.sum(axis=0)

    def _normals(self, count: int) -> FloatArray:
        shape = self.receiver.path.dimensions, SLOTS, count // SLOTS
        return self.rng.standard_normal(shape).clip(0.01 - REACH, REACH - 0.01)
