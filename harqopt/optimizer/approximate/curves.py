"""One scenario's outage as a function of the rate, by a fitted series or by simulation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.metrics import Outage
from harqopt.analytics.paper import MatchedChannel, Matching
from harqopt.analytics.paper.moments import MAX_DEGREE
from harqopt.analytics.simulation import simulate
from harqopt.optimizer.approximate.method import Method

# Scenarios fitted, and rates evaluated, at a time: more share more work, but take more memory.
FITTED_TOGETHER, RATES_TOGETHER = 64, 512
CONFIDENCE = 0.95
# With fewer lost packets than this, the interval spans more than a factor of 3.
FEW_LOST = 10

OUTSIDE = (
    "The series gave an outage outside 0 to 1, which is reported as computed. "
    "See exact_outage, or use --method exact."
)
OVERFLOW = (
    "The series gave an outage beyond the range of floating point, which is left empty. "
    "Lower --degree, or use --method exact."
)
CAPPED = (
    f"--nmse asks for a degree above the cap of {MAX_DEGREE}, so the degree is capped and that "
    "NMSE is not assured."
)
UNRESOLVED = f"Fewer than {FEW_LOST} packets were lost, too few to measure by. Raise --packets."


@dataclass(frozen=True, eq=False)
class Reading:
    """A curve at k rates: the outage (k, rounds), and for each rate its columns and warnings."""

    outage: Outage
    columns: dict[str, FloatArray]  # a bound on the outage is given for every round
    warnings: dict[str, BoolArray]  # whether each one applies


class Curve(Protocol):
    """The outage of one scenario. Equal rates always read the same."""

    @property
    def description(self) -> str: ...

    @property
    def zoom(self) -> int:
        """How many rates are worth reading at once when closing in on one."""

    def __call__(self, rates: FloatArray) -> Reading: ...


def curves(method: Method, channel: Channel) -> Iterator[Curve]:
    """A curve for each scenario in turn."""
    if method.name == "simulate":
        for row in range(len(channel)):
            yield _Simulated(method, channel.take(np.array([row])))
        return
    matching = Matching.REGULAR if method.name == "moments" else Matching.INVERSE
    for start in range(0, len(channel), FITTED_TOGETHER):
        some = channel.take(np.arange(start, min(start + FITTED_TOGETHER, len(channel))))
        if method.nmse is None:
            matched = MatchedChannel.fit(some, method.degree or 0, matching)
        else:
            matched = MatchedChannel.fit_to_nmse(some, method.nmse)
        for row in range(len(some)):
            yield _Matched(method, matched.take(np.array([row])))


@dataclass(frozen=True, eq=False)
class _Matched:
    method: Method
    matched: MatchedChannel
    zoom: int = 17

    @property
    def description(self) -> str:
        if self.method.name == "lognormal":
            return "By the lognormal approximation."
        kind = "inverse" if self.method.name == "imm" else "regular"
        wanted = self.matched.wanted[0]
        capped = f", capped from {wanted:.0f}" if wanted > MAX_DEGREE else ""
        return f"By {kind} moment matching of degree {min(wanted, MAX_DEGREE):.0f}{capped}."

    def __call__(self, rates: FloatArray) -> Reading:
        pieces = np.split(rates, range(RATES_TOGETHER, len(rates), RATES_TOGETHER))
        parts = [self.matched.outage(piece[None]).arrays for piece in pieces]
        arrays = np.concatenate(parts, axis=2)[:, 0]
        outage = Outage(*np.where(np.isfinite(arrays), arrays, np.nan))
        probability, wanted = outage.probability, np.full(len(rates), self.matched.wanted[0])
        return Reading(
            outage,
            {"degree_used": np.minimum(wanted, MAX_DEGREE)},
            {
                CAPPED: wanted > MAX_DEGREE,
                OUTSIDE: np.asarray(((probability < 0) | (probability > 1)).any(axis=-1)),
                OVERFLOW: np.asarray(np.isnan(probability).any(axis=-1)),
            },
        )


@dataclass(frozen=True, eq=False)
class _Simulated:
    method: Method
    channel: Channel
    zoom: int = 1025  # the packets cost much, and further rates next to nothing

    @property
    def description(self) -> str:
        fading = " with the Jakes correlation" * any(link.laws != () for link in self.channel.links)
        return f"By simulation of {self.method.packets} packets{fading}."

    def __call__(self, rates: FloatArray) -> Reading:
        assert self.method.packets is not None
        rng = np.random.default_rng(self.method.seed)
        counts = simulate(self.channel, rates[None], self.method.packets, rng)[0]
        low, high = counts.interval(CONFIDENCE)
        return Reading(
            counts.outage(),
            {"outage_low": low, "outage_high": high},
            {UNRESOLVED: counts.undecoded[:, -1] < FEW_LOST},
        )
