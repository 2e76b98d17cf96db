"""A mixture of tilts that draws the fades in which a receiver fails, and learns from them.

A packet can fail in several ways: all its rounds fade, or a few fade deeply, or those fade that
carry the systematic bits. Each way gets a tilt. A draw is weighed by the whole mixture, so the
estimate is unbiased however good or bad the tilts are.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.fading.law import Tilted
from harqopt.analytics.sampling.path import Path
from harqopt.analytics.sampling.points import SLOTS

# Halvings of the search for the tilt at whose mean a packet just fails: to about a tenth of it.
BISECTIONS = 8
# The search spans tilts from this one up to those that fade any link far below what a rate needs.
WEAKEST_TILT, STRONGEST_OVER_NEED = 0.05, 1e4
# Rounds whose relative variances differ by this factor also get tilts in proportion to these powers
# of them, within bounds.
UNEVEN, READINESS_POWERS = 1.5, np.array([0.5, 1.0, 2.0])
MIN_DEPTH, MAX_BOOST = 1e-9, 1e6
# Ways of failing that get a tilt: up to so many, and down to this log of the likeliest's chance.
MAX_WAYS, MIN_LOG_SHARE = 14, -8.0
# An outage below this gets ever less of the effort. It lies under the lowest target.
MIN_WANTED = 1e-13
# Learning keeps this share of the first mixture's weights, and trusts a tilt as so many draws.
KEPT_SHARE, PRIOR_DRAWS = 0.3, 4.0
FITTING_STEPS = 2
# In a large sample, a draw with this share of the variance gets a tilt; up to so many.
HEAVY, NEW_TILTS, MAX_TILTS = 0.003, 24, 128


@dataclass(frozen=True, eq=False)
class Mixture:
    """Tilts (k, rounds), with the share of the draws that each should get, now and at first.

    The first tilt is none, which bounds every weight. The sample comes in so many `blocks`.
    """

    path: Path
    tilt: FloatArray
    share: FloatArray
    first_share: FloatArray
    blocks: int = 1

    @cached_property
    def tilted(self) -> Tilted:
        return self.path.tilted(self.tilt)

    @cached_property
    def _counts(self) -> IntArray:
        """The slots of each tilt in all the blocks: one, and its share of the rest."""
        spare = (SLOTS - 1) * self.blocks - len(self.share) + 1
        ends = np.rint(self.share.cumsum() / self.share.sum() * spare)
        counts = 1 + np.diff(ends, prepend=0).astype(np.int64)
        counts[0] += self.blocks - 1
        return np.asarray(counts)

    def draw(self, normals: FloatArray, block: int = 0) -> tuple[FloatArray, FloatArray]:
        """Gains (rounds, draws), and each tilt's term (k, draws) of one over a draw's weight."""
        slots = np.repeat(np.arange(len(self.tilt)), self._counts)[block :: self.blocks]
        gains = self.tilted.gains(normals, slots).reshape(self.path.rounds, -1)
        return gains, self._terms(gains)

    def adapted(self, gains: FloatArray, worth: FloatArray, blocks: int) -> "Mixture":
        """Move each tilt to the failures that it drew, and give the heaviest tilts of their own.

        `worth` is each draw's part in the estimates, in descending order.
        """
        if not worth[0] > 1e-100:
            return replace(self, blocks=blocks)
        # Weighing by the square minimises the variance, which the heaviest draws make.
        terms, variance = self._terms(gains), (worth / worth[0]) ** 2
        credit = terms * (variance / terms.sum(axis=0))
        credit[credit < 1e-100] = 0
        total = credit.sum(axis=1) + 1e-100
        draws = (total**2 / ((credit**2).sum(axis=1) + 1e-100))[:, None]
        wanted = draws * (credit @ gains.T) / total[:, None] + PRIOR_DRAWS * self.tilted.mean
        wanted /= draws + PRIOR_DRAWS
        share = np.sqrt(self._counts * total)

        room = min(NEW_TILTS * (blocks > 1), MAX_TILTS - len(self.tilt))
        heavy = np.flatnonzero(variance[:room] > HEAVY * variance.sum())
        tilt = np.vstack([self.tilt, self.tilt[terms[:, heavy].argmax(axis=0)]])
        wanted = np.vstack([wanted, gains.T[heavy]])
        for step in range(FITTING_STEPS + 2 * (len(heavy) > 0)):
            tilt = _toward(
                tilt, self.path.tilted(tilt) if step or len(heavy) else self.tilted, wanted
            )
        tilt[0] = 0
        first = np.r_[self.first_share, np.full(len(heavy), 1 / len(tilt))]
        share = np.r_[share, np.zeros(len(heavy))]
        share = (1 - KEPT_SHARE) * share / share.sum() + KEPT_SHARE * first / first.sum()
        return Mixture(self.path, tilt, share, first / first.sum(), blocks)

    def _terms(self, gains: FloatArray) -> FloatArray:
        logs = self.tilt @ gains
        offset = np.log(self._counts / (SLOTS * self.blocks)) - self.tilted.log_normaliser
        np.subtract(offset[:, None], logs, out=logs)
        # exp is slow where it underflows. A weight below e^-600 is as good as 0.
        return np.asarray(np.exp(logs.clip(-100, 600, out=logs), out=logs))


def first_mixture(
    path: Path,
    snr: FloatArray,
    needed_snr: float,
    undecoded: Callable[[FloatArray], FloatArray],
    rare: BoolArray,
) -> Mixture:
    """Tilts toward failing in the `rare` rounds, found from the modem's answer at tilted means.

    `snr` is the mean SNR of each round, and `needed_snr` the least with which rounds could decode.
    """
    direction, last = _directions(path, snr)
    direction, last = direction[rare[last]], last[rare[last]]
    faded, ways = direction > 0, np.arange(len(last))
    strongest = max(STRONGEST_OVER_NEED * snr.max() / min(needed_snr, snr.min()), _stiffness(path))
    low = np.log(WEAKEST_TILT / np.maximum(direction.max(axis=1), 1))
    high = np.full(len(last), np.log(min(strongest, 1e60)))
    cost = np.full(len(last), np.inf)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        tilt = direction * np.exp(middle)[:, None]
        tilted = path.tilted(tilt)
        # A round that is left alone lies below its mean more often than not.
        spread = tilted.covariance.diagonal(axis1=1, axis2=2) / (tilted.mean**2 + 1e-200)
        typical = tilted.mean / (1 + np.where(faded, 0, spread))
        fails = undecoded(np.ascontiguousarray((typical * snr).T))[last, ways] >= 0.5
        surprise = -tilted.log_normaliser - (tilt * tilted.mean).sum(axis=1)
        cost = np.where(fails, surprise, cost)
        low, high = np.where(fails, low, middle), np.where(fails, middle, high)

    likeliest = np.full(path.rounds, np.inf)
    np.minimum.at(likeliest, last, cost)
    found = np.flatnonzero(np.isfinite(cost))
    behind = cost[found] - likeliest[last[found]]
    unwanted = np.maximum(likeliest[last[found]] + np.log(MIN_WANTED), 0)
    order = np.argsort(behind + unwanted, kind="stable")[: MAX_WAYS + path.rounds // 2]
    order = order[-behind[order] > MIN_LOG_SHARE]
    share = np.exp(-behind[order] / 2)
    share /= np.bincount(last[found][order], share)[last[found][order]]
    share = np.r_[1e-9, share * np.exp(-np.minimum(unwanted[order], 10))]
    tilt = (direction * np.exp(high)[:, None])[found[order]]
    share /= share.sum()
    return Mixture(path, np.vstack([np.zeros(path.rounds), tilt]), share, share)


def _directions(path: Path, snr: FloatArray) -> tuple[FloatArray, IntArray]:
    """Tilts up to a factor, and the round that each should make fail.

    A tilt is even in the SNR. But where some rounds fade far more readily than others, as beside a
    report or a steadier link, they fail by fading deeply while the others only sag.
    """
    faded, last = _ways(path.rounds)
    mean, variance = path.plain.mean[0], path.plain.covariance[0].diagonal()
    depth = variance / (mean**2 + 1e-200) + MIN_DEPTH
    directions, lasts = [faded * 1.0], [last]
    for end in range(1, path.rounds):
        readiness = np.where(np.arange(path.rounds) <= end, depth / depth[: end + 1].min(), 0)
        if readiness.max() > UNEVEN:
            directions.append(np.minimum(readiness ** READINESS_POWERS[:, None], MAX_BOOST))
            lasts.append(np.full(len(READINESS_POWERS), end))
    return np.vstack(directions) * snr / snr.max(), np.concatenate(lasts)


def _stiffness(path: Path) -> float:
    """A tilt that moves even a link that hardly fades by many of its deviations."""
    variance = path.plain.covariance[0].diagonal()
    return float(100 / np.sqrt(variance[variance > 0].min(initial=1)))


def _toward(tilt: FloatArray, tilted: Tilted, wanted: FloatArray) -> FloatArray:
    """A step toward the `wanted` means: Newton's in 1 / mean, with a lumped Hessian."""
    mean = tilted.mean + 1e-200
    response = np.einsum("klj,kj->kl", np.abs(tilted.covariance), 1 / mean)
    step = np.clip(mean / (wanted + 1e-200) - 1, -0.75, 3)
    step = np.divide(step, response, out=np.zeros_like(step), where=response > 1e-200)
    return np.asarray(np.maximum(tilt + step, 0))


@cache
def _ways(rounds: int) -> tuple[BoolArray, IntArray]:
    """Which rounds fade, and the round that then fails. Redundancy versions repeat every four."""
    at, ways = np.arange(rounds), set()
    for last in range(rounds):
        sets = [at >= 0]
        if last < 4 or last == rounds - 1:
            sets += [(versions >> at % 4) % 2 == 1 for versions in range(1, 15)]
        if last == rounds - 1:
            sets += [side for one in at for side in (at != one, at < one, at > one)]
        ways |= {(last, *(faded & (at <= last)).tolist()) for faded in sets}
    table = np.array(sorted(way for way in ways if any(way[1:])))
    return table[:, 1:].astype(bool), table[:, 0]
