"""Small outages, from a population of failing channels that is led up the SNR.

With p(x, s) the probability that a packet fails on the channel x at the SNR s, the population at s
has the law's density times p(x, s) / P(s), where P is the outage. At a higher SNR s' each channel
gets the weight p(x, s') / p(x, s), whose mean is P(s') / P(s). The channels are then resampled by
their weights, and moved.

No move finds a receiver's error floor, since that fails good channels too seldom. So some plain
draws join every step. With N channels and n plain draws, each has the weight

    p(x, s') / (N p(x, s) / P(s) + n),

and the weights sum to P(s'). The variance of ln P follows from how few of the first channels have
all the descendants (Chan and Lai, Annals of Statistics 41, 2013).
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.wideband.bulk import MIN_STEP_DB, SEARCH_DB
from harqopt.analytics.wideband.memory import RECENT_ARRAYS
from harqopt.analytics.wideband.metropolis import Population, resampled
from harqopt.analytics.wideband.packet import Packet

# A step aims at weights whose effective number is this share of the population. Shorter steps cost
# more moves, and longer ones leave fewer ancestors.
SURVIVING_SHARE = 0.35
# A step that leaves less than this share is taken again, shorter.
MIN_SURVIVING_SHARE = 0.12
# A step also aims at no larger fall of ln P than this, so that the curve can be interpolated.
MAX_LOG_FALL = 2.5
# A step is at most this many times longer or shorter than the one before.
MAX_STEP_CHANGE = 2.0
FIRST_STEP_DB = 0.75
# Each channel is moved this often after a step. Fewer moves leave copies, and so more variance.
MOVES = 3
# With a report each move has two parts, and so takes twice as long.
MOVES_WITH_REPORT = 2
# The first population is chosen from this many times as many plain draws.
FIRST_DRAWS_PER_CHANNEL = 2
# This many of those join every step.
PLAIN_DRAWS = 128


class Level(NamedTuple):
    """One point of the curve. `variance` is that of ln `outage`."""

    snr_db: float
    outage: float
    variance: float


class Reading(NamedTuple):
    """A tail's outage at some SNR, the variance of its logarithm, and that logarithm's fall per dB.

    If the tail stopped short of that SNR, the outage is extrapolated, and `bound` is that of the
    last level. Otherwise `bound` is 0.
    """

    outage: float
    variance: float
    log_slope: float
    bound: float = 0.0


@dataclass(frozen=True, eq=False)
class _State:
    """All that a tail needs to go on from its level `number`.

    Attributes:
        ancestors: for each channel of the population, the plain draw that it descends from.
        plain: the plain draws that join each step, with their scores at this level.
        step_db: the step to try next.
    """

    number: int
    level: Level
    population: Population
    ancestors: IntArray
    plain: Population
    step_db: float


class Tail:
    """One run of `size` channels for the outage after `rounds`, from `start_db` upward.

    Runs with different `seed`s are independent. A run's levels do not depend on how far it was
    asked to go before. It keeps finished levels only, so an interrupted call costs a step at most.
    """

    def __init__(self, packet: Packet, rounds: int, start_db: float, size: int, seed: int) -> None:
        self.packet, self.rounds, self.start_db = packet, rounds, start_db
        self.size, self.seed = size, seed
        self._levels: tuple[Level, ...] = ()

    def read(self, snr_db: float, negligible: float) -> Reading:
        """The outage at an SNR above the start. The run ends early at an outage of `negligible`."""
        number = 1
        while True:
            before, after = self._level(number - 1), self._level(number)
            if not after.outage:
                # The curve ends in a jump, as that of an ideal code does without fading.
                outage = before.outage if snr_db < after.snr_db else 0.0
                return Reading(outage, before.variance, 0.0)
            if snr_db <= after.snr_db or after.outage <= negligible or after.snr_db >= SEARCH_DB:
                break
            number += 1

        step_db = after.snr_db - before.snr_db
        log_slope = max(math.log(before.outage / after.outage), 0) / step_db
        if snr_db > after.snr_db:
            outage = after.outage * math.exp(-log_slope * (snr_db - after.snr_db))
            return Reading(outage, after.variance, log_slope, bound=after.outage)
        share = (snr_db - before.snr_db) / step_db
        scores = ndtri(np.minimum([before.outage, after.outage], 1 - 1e-9))
        variance = (1 - share) * before.variance + share * after.variance
        return Reading(
            float(ndtr((1 - share) * scores[0] + share * scores[1])), variance, log_slope
        )

    def _level(self, number: int) -> Level:
        """A level, from the last state if that is still remembered, and else from the start."""
        if number < len(self._levels):
            return self._levels[number]
        state: _State = RECENT_ARRAYS.get(self) or self._first_state()
        while state.number < number:
            state = self._next_state(state)
        self._levels = (*self._levels[:number], state.level)
        RECENT_ARRAYS.put(self, state, state.population.amplitudes.nbytes)
        return state.level

    def _rng(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.rounds, number])

    def _first_state(self) -> _State:
        fades, rng = self.packet.fades, self._rng(0)
        count = FIRST_DRAWS_PER_CHANNEL * self.size
        first = self.seed * count
        amplitudes = fades.plain(self.rounds, range(first, first + count), rng)
        scores = self.packet.scores(self.start_db, amplitudes)
        chosen = resampled(scores.undecoded, self.size, rng)
        drawn = Population.of(amplitudes, scores, fades.gaussian(self.rounds), fades.report_step)
        variance = self._variance(np.arange(count), scores.undecoded)
        return _State(
            number=0,
            level=Level(self.start_db, float(scores.undecoded.mean()), variance),
            population=drawn.take(chosen),
            ancestors=chosen,
            plain=drawn.take(np.arange(PLAIN_DRAWS)),
            step_db=FIRST_STEP_DB,
        )

    def _next_state(self, state: _State) -> _State:
        number, rng = state.number + 1, self._rng(state.number + 1)
        score_here = partial(self.packet.scores, state.level.snr_db)
        moves = MOVES if self.packet.law.report is None else MOVES_WITH_REPORT
        joined = state.population.moved(score_here, moves, rng).followed_by(state.plain)
        ancestors = np.concatenate([state.ancestors, np.arange(PLAIN_DRAWS)])
        density = self.size * joined.scores.undecoded / state.level.outage + PLAIN_DRAWS

        step_db = state.step_db
        while True:
            snr_db = state.level.snr_db + step_db
            scores = self.packet.scores(snr_db, joined.amplitudes)
            weights = scores.undecoded / density
            outage = float(weights.sum())
            surviving = 1 / (((weights / outage) ** 2).sum() * self.size) if outage else 0.0
            log_fall = math.log(state.level.outage / outage) if outage else math.inf
            is_short_enough = surviving >= MIN_SURVIVING_SHARE and log_fall <= 2 * MAX_LOG_FALL
            if is_short_enough or step_db <= MIN_STEP_DB:
                break
            step_db /= 3
        if not outage:
            return replace(state, number=number, level=Level(snr_db, 0.0, 0.0))

        # This is how many times longer the step was than its aims.
        excess = max(math.log(surviving) / math.log(SURVIVING_SHARE), log_fall / MAX_LOG_FALL)
        chosen = resampled(weights, self.size, rng)
        joined = replace(joined, scores=scores)
        return _State(
            number=number,
            level=Level(snr_db, outage, self._variance(ancestors, weights)),
            population=joined.take(chosen),
            ancestors=ancestors[chosen],
            plain=joined.take(np.arange(self.size, len(joined))),
            step_db=step_db / min(max(excess, 1 / MAX_STEP_CHANGE), MAX_STEP_CHANGE),
        )

    def _variance(self, ancestors: IntArray, weights: FloatArray) -> float:
        """-ln(1 - Σ share²) over the ancestors, less what equal shares would give."""
        shares = np.bincount(ancestors, weights) / weights.sum()
        same_ancestor = min(float(shares @ shares), 1 - 1 / self.size)
        return max(-math.log1p(-same_ancestor) - 1 / (FIRST_DRAWS_PER_CHANNEL * self.size), 0.0)
