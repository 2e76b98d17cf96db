"""Result rows by an approximate method: at given rates, or at the best rate that it sees."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.harq import PERFECT_FEEDBACK, Harq
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.optimizer.approximate.curves import Curve, Reading, curves
from harqopt.optimizer.approximate.method import Method
from harqopt.optimizer.approximate.scanning import RateScores, best_on_curve, is_on_limit
from harqopt.optimizer.channels import in_motion
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.models import EXACT
from harqopt.scenarios.rates.rate_set import RateSet

NO_RATE = "No rate meets the limits by this method; one may by --method exact."
NO_JAKES = "Jakes fading needs 2m to be an integer, so rho_used was simulated in its place."
BREAKS_TARGET = "The chosen rate breaks the outage target: see exact_outage, or use --method exact."


@dataclass(frozen=True, eq=False)
class Estimate:
    """n result rows. Their status is `infeasible` where the rate is NaN, else `approximate`.

    Attributes:
        outage: (n, rounds), as computed: it can leave [0, 1], and has no error estimate.
        columns: those that `Method.columns` names.
        messages: for each row, the method and what went wrong.
        warnings: what went wrong in any row, each once.
        member: the position of the rate in the rate set, or -1.
    """

    rate: FloatArray
    outage: Outage
    columns: dict[str, FloatArray]
    messages: list[str]
    warnings: list[str]
    binding: BoolArray
    candidate: IntArray


@dataclass(frozen=True, eq=False)
class _Row:
    """A scenario's rate, which is number `place` of `reading`."""

    description: str
    rate: float = np.nan
    reading: Reading | None = None
    place: int = 0
    binding: bool = False
    candidate: int = -1


def estimate(
    method: Method,
    channel: Channel,
    rate: FloatArray,
    *,
    doppler: ArrayLike = np.nan,
    harq: Harq = PERFECT_FEEDBACK,
) -> Estimate:
    """The outage at each scenario's rate. `doppler` is as in `simulate`.

    >>> from harqopt.analytics import Link
    >>> channel = Channel(Link.from_db(0, m=1, rho=0, rounds=1))
    >>> result = estimate(Method("lognormal"), channel, np.array([1.0]))
    >>> print(result.outage.probability.round(3), result.columns["exact_outage"].round(3))
    [[0.591]] [0.632]
    """
    simulated, stand_in = _simulated(method, channel, doppler)
    each = zip(curves(method, simulated), rate, strict=True)
    return _collect(
        method, channel, [_read(curve, float(value)) for curve, value in each], stand_in, harq
    )


def choose(
    method: Method,
    channel: Channel,
    limits: Limits,
    rate_set: RateSet | None = None,
    *,
    allowed: BoolArray | None = None,
    doppler: ArrayLike = np.nan,
    snr_gap_db: ArrayLike = 0.0,
) -> Estimate:
    """The rate of most LTAT that meets `limits`, were the method's outage the true one.

    `allowed` (n, candidates) says which candidates of `rate_set` may be sent; by default all may.
    `snr_gap_db` is taken off `channel`, unless a member has a gap of its own.
    """
    simulated, stand_in = _simulated(method, channel, doppler)
    gap_db = np.full(len(channel), snr_gap_db, dtype=float)
    if rate_set is None:
        rows = list(_best_rates(method, simulated.weakened(gap_db), limits))
    else:
        if allowed is None:
            allowed = np.ones((len(channel), len(rate_set)), dtype=bool)
        gaps_db = rate_set.gap_of(np.arange(len(rate_set)), gap_db[:, None])
        rows = list(_best_candidates(method, simulated, limits, rate_set, allowed, gaps_db))
        gap_db = rate_set.gap_of(np.array([row.candidate for row in rows]), gap_db)
    # Under Jakes fading the simulation is the truth, and the exact value for ρ only stands in.
    target = np.where(_with_own_law(simulated).any(axis=0), np.inf, limits.outage)
    return _collect(method, channel.weakened(gap_db), rows, stand_in, limits.harq, target)


def _best_rates(method: Method, channel: Channel, limits: Limits) -> Iterator[_Row]:
    for index, curve in enumerate(curves(method, channel)):
        one = np.array([index])
        rate = best_on_curve(curve, channel.take(one), limits.take(one))
        binding = not np.isnan(rate) and is_on_limit(curve, rate, limits.take(one))
        yield replace(_read(curve, rate), binding=binding)


def _best_candidates(
    method: Method,
    channel: Channel,
    limits: Limits,
    rate_set: RateSet,
    allowed: BoolArray,
    gaps_db: FloatArray,
) -> Iterator[_Row]:
    # Members with one gap see one channel, and are read from one curve.
    _, firsts, group = np.unique(rate_set.gap_db, return_index=True, return_inverse=True)
    candidates = [np.flatnonzero(group == number) for number in range(len(firsts))]
    by_gap = [curves(method, channel.weakened(gaps_db[:, first])) for first in firsts]
    for index, own in enumerate(zip(*by_gap, strict=True)):
        readings = [curve(rate_set.rate[some]) for curve, some in zip(own, candidates, strict=True)]
        probability = np.empty((len(rate_set), channel.rounds))
        for reading, some in zip(readings, candidates, strict=True):
            probability[some] = reading.outage.probability
        own_limits = limits.take(np.array([index]))
        verdict = RateScores.of(rate_set.rate, probability, own_limits)
        verdict.load[~allowed[index]] = np.inf
        best = int(verdict.merit.argmax())
        description = own[group[best]].description
        if not verdict.feasible[best]:
            yield _Row(description)
            continue
        place = int(np.searchsorted(candidates[group[best]], best))
        binding = bool(verdict.ltat.max() > verdict.ltat[best])
        yield _Row(description, rate_set.rate[best], readings[group[best]], place, binding, best)


def _read(curve: Curve, rate: float) -> _Row:
    return _Row(curve.description, rate, None if np.isnan(rate) else curve(np.array([rate])))


def _collect(
    method: Method,
    channel: Channel,
    rows: list[_Row],
    stand_in: BoolArray,
    harq: Harq,
    target: FloatArray | float = np.inf,
) -> Estimate:
    rate = np.array([row.rate for row in rows])
    columns = {name: np.full(len(rows), np.nan) for name in method.columns}
    found = np.flatnonzero(~np.isnan(rate))
    if len(found):
        exact = EXACT.outage(channel.take(found), Mcs.free(rate[found]), Accuracy())
        columns["exact_outage"][found] = harq.take(found).loss(exact.probability)
    breaks = columns["exact_outage"] > target

    arrays = np.full((4, len(rows), channel.rounds), np.nan)
    messages, warnings = [], set()
    for index, row in enumerate(rows):
        if row.reading is None:
            messages.append(f"{row.description} {NO_RATE}")
            continue
        arrays[:, index] = [array[row.place] for array in row.reading.outage.arrays]
        for name in columns.keys() & row.reading.columns:
            value = row.reading.columns[name][row.place]
            columns[name][index] = harq.take(index).loss(value) if value.ndim else value
        own = [NO_JAKES] if stand_in[index] else []
        own += [text for text, applies in row.reading.warnings.items() if applies[row.place]]
        own += [BREAKS_TARGET] if breaks[index] else []
        messages.append(" ".join([row.description, *own]))
        warnings.update(own)
    binding, candidate = (
        np.array([vars(row)[name] for row in rows]) for name in ("binding", "candidate")
    )
    return Estimate(rate, Outage(*arrays), columns, messages, sorted(warnings), binding, candidate)


def _simulated(method: Method, channel: Channel, doppler: ArrayLike) -> tuple[Channel, BoolArray]:
    """The channel as the method sees it, and where a simulation cannot draw a link's motion."""
    shifts = np.full((len(channel), len(channel.links)), doppler, dtype=float).T
    if method.name != "simulate":
        return channel, np.zeros(len(channel), dtype=bool)
    moving = in_motion(channel, list(shifts))
    return moving, (~np.isnan(shifts) & ~_with_own_law(moving)).any(axis=0)


def _with_own_law(channel: Channel) -> BoolArray:
    """By link and scenario."""
    none = [None] * len(channel)
    return np.array([[law is not None for law in link.laws or none] for link in channel.links])
