"""One scenario's outage as a function of the rate, by a fitted series or by simulation.

`curves` hides the method behind the `Curve` protocol. `scanning` searches a curve for the best
rate, and `estimates` reads it at the rate that is given or chosen.
"""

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

# This many scenarios are fitted at a time. More share more work, but take more memory.
FITTED_TOGETHER = 64
# A series is evaluated at this many rates at a time, with the same trade-off.
RATES_TOGETHER = 512
# This is the level of the interval around a simulated outage.
CONFIDENCE = 0.95
# With fewer lost packets than this, the interval spans more than a factor of 3.
FEW_LOST = 10

# These are the warnings that a row's message may get.
OUT_OF_RANGE = (
    "The series gave an outage outside 0 to 1, which is reported as computed. "
    "See exact_outage, or use --method exact."
)
OVERFLOW = (
    "The series gave an outage beyond the range of floating point, which is left empty. "
    "Lower --degree, or use --method exact."
)
DEGREE_CAPPED = (
    f"--nmse asks for a degree above the cap of {MAX_DEGREE}, so the degree is capped and that "
    "NMSE is not assured."
)
TOO_FEW_LOST = f"Fewer than {FEW_LOST} packets were lost, too few to measure by. Raise --packets."


@dataclass(frozen=True, eq=False)
class Reading:
    """A curve at k rates.

    Attributes:
        outage: (k, rounds).
        columns: the result columns that the method adds. A bound on the outage is (k, rounds), and
            any other column (k,).
        warnings: for the text of each warning, whether it applies at each rate.
    """

    outage: Outage
    columns: dict[str, FloatArray]
    warnings: dict[str, BoolArray]


class Curve(Protocol):
    """The outage of one scenario. Equal rates always read the same."""

    @property
    def description(self) -> str:
        """The sentence that names the method in a row's message."""

    @property
    def zoom_points(self) -> int:
        """How many rates are worth reading at once when closing in on one."""

    def __call__(self, rates: FloatArray) -> Reading:
        """Read the curve at the rates (k,)."""


def curves(method: Method, channel: Channel) -> Iterator[Curve]:
    """A curve for each scenario in turn."""
    if method.name == "simulate":
        for row in range(len(channel)):
            yield _Simulated(method, channel.take(np.array([row])))
        return
    matching = Matching.REGULAR if method.name == "moments" else Matching.INVERSE
    for start in range(0, len(channel), FITTED_TOGETHER):
        block = channel.take(np.arange(start, min(start + FITTED_TOGETHER, len(channel))))
        if method.nmse is None:
            matched = MatchedChannel.fit(block, method.degree or 0, matching)
        else:
            matched = MatchedChannel.fit_to_nmse(block, method.nmse)
        for row in range(len(block)):
            yield _Matched(method, matched.take(np.array([row])))


@dataclass(frozen=True, eq=False)
class _Matched:
    """The curve of a series that matches the channel's moments. The lognormal has degree 0."""

    method: Method
    matched: MatchedChannel
    # Each rate costs the same, so many small steps of zoom are cheapest.
    zoom_points: int = 17

    @property
    def description(self) -> str:
        if self.method.name == "lognormal":
            return "By the lognormal approximation."
        kind = "inverse" if self.method.name == "imm" else "regular"
        wanted_degree = self.matched.wanted[0]
        capped = f", capped from {wanted_degree:.0f}" if wanted_degree > MAX_DEGREE else ""
        return f"By {kind} moment matching of degree {min(wanted_degree, MAX_DEGREE):.0f}{capped}."

    def __call__(self, rates: FloatArray) -> Reading:
        pieces = np.split(rates, range(RATES_TOGETHER, len(rates), RATES_TOGETHER))
        parts = [self.matched.outage(piece[None]).arrays for piece in pieces]
        # The one scenario is dropped from the shape (arrays, scenarios, rates, rounds).
        arrays = np.concatenate(parts, axis=2)[:, 0]
        outage = Outage(*np.where(np.isfinite(arrays), arrays, np.nan))
        probability = outage.probability
        wanted_degree = np.full(len(rates), self.matched.wanted[0])
        return Reading(
            outage,
            columns={"degree_used": np.minimum(wanted_degree, MAX_DEGREE)},
            warnings={
                DEGREE_CAPPED: wanted_degree > MAX_DEGREE,
                OUT_OF_RANGE: np.asarray(((probability < 0) | (probability > 1)).any(axis=-1)),
                OVERFLOW: np.asarray(np.isnan(probability).any(axis=-1)),
            },
        )


@dataclass(frozen=True, eq=False)
class _Simulated:
    """The curve of a simulation. Every reading sends the same packets, drawn from one seed."""

    method: Method
    channel: Channel
    # The packets cost much and further rates next to nothing, so few steps of zoom are cheapest.
    zoom_points: int = 1025

    @property
    def description(self) -> str:
        description = f"By simulation of {self.method.packets} packets"
        if any(link.laws != () for link in self.channel.links):
            description += " with the Jakes correlation"
        return f"{description}."

    def __call__(self, rates: FloatArray) -> Reading:
        assert self.method.packets is not None
        rng = np.random.default_rng(self.method.seed)
        counts = simulate(self.channel, rates[None], self.method.packets, rng)[0]
        low, high = counts.interval(CONFIDENCE)
        return Reading(
            counts.outage(),
            columns={"outage_low": low, "outage_high": high},
            warnings={TOO_FEW_LOST: counts.undecoded[:, -1] < FEW_LOST},
        )
