"""Result rows by an approximate method: at given rates, or at the best rate that it sees.

`sweep.solve` calls `estimate` for `harqopt outage` and `choose` for `harqopt optimize`. Each row
also gets the exact outage at its rate, so that the user sees how far off the method is.
"""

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
        binding: whether a limit kept the method from a better rate.
        candidate: the position of the rate in the rate set, or -1.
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
    """One scenario's result. The default stands for a scenario without a feasible rate.

    `reading` may hold several rates, and `place` is the position of this one among them.
    """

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
    """The outage at each scenario's rate.

    `doppler` is f_D·τ, (n, links), and NaN where a link has a ρ of its own. Simulations use it.

    >>> from harqopt.analytics import Link
    >>> channel = Channel(Link.from_db(0, m=1, rho=0, rounds=1))
    >>> result = estimate(Method("lognormal"), channel, np.array([1.0]))
    >>> print(result.outage.probability.round(3), result.columns["exact_outage"].round(3))
    [[0.591]] [0.632]
    """
    seen_channel, lacks_jakes = _channel_seen_by(method, channel, doppler)
    rows = []
    for curve, own_rate in zip(curves(method, seen_channel), rate, strict=True):
        rows.append(_read(curve, float(own_rate)))
    return _collect(method, channel, rows, lacks_jakes, harq)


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
    `snr_gap_db` is taken off `channel`, unless a candidate has a gap of its own.
    """
    seen_channel, lacks_jakes = _channel_seen_by(method, channel, doppler)
    gap_db = np.full(len(channel), snr_gap_db, dtype=float)
    if rate_set is None:
        rows = list(_best_rates(method, seen_channel.weakened(gap_db), limits))
    else:
        if allowed is None:
            allowed = np.ones((len(channel), len(rate_set)), dtype=bool)
        gaps_db = rate_set.gap_of(np.arange(len(rate_set)), gap_db[:, None])
        rows = list(_best_candidates(method, seen_channel, limits, rate_set, allowed, gaps_db))
        gap_db = rate_set.gap_of(np.array([row.candidate for row in rows]), gap_db)
    # Under Jakes fading the simulation is the truth, and the exact value for ρ only stands in.
    target = np.where(_has_own_law(seen_channel).any(axis=0), np.inf, limits.outage)
    return _collect(method, channel.weakened(gap_db), rows, lacks_jakes, limits.harq, target)


def _best_rates(method: Method, channel: Channel, limits: Limits) -> Iterator[_Row]:
    """The best free rate of each scenario."""
    for index, curve in enumerate(curves(method, channel)):
        row = np.array([index])
        own_limits = limits.take(row)
        rate = best_on_curve(curve, channel.take(row), own_limits)
        binding = not np.isnan(rate) and is_on_limit(curve, rate, own_limits)
        yield replace(_read(curve, rate), binding=binding)


def _best_candidates(
    method: Method,
    channel: Channel,
    limits: Limits,
    rate_set: RateSet,
    allowed: BoolArray,
    gaps_db: FloatArray,
) -> Iterator[_Row]:
    """The best candidate of each scenario. `allowed` and `gaps_db` are (n, candidates)."""
    # Candidates with one gap form a group, which sees one channel and is read from one curve.
    _, first_of_group, group_of = np.unique(rate_set.gap_db, return_index=True, return_inverse=True)
    groups = [np.flatnonzero(group_of == number) for number in range(len(first_of_group))]
    curves_by_group = [
        curves(method, channel.weakened(gaps_db[:, first])) for first in first_of_group
    ]
    for index, own_curves in enumerate(zip(*curves_by_group, strict=True)):
        readings = []
        probability = np.empty((len(rate_set), channel.rounds))
        for curve, candidates in zip(own_curves, groups, strict=True):
            reading = curve(rate_set.rate[candidates])
            probability[candidates] = reading.outage.probability
            readings.append(reading)

        scores = RateScores.of(rate_set.rate, probability, limits.take(np.array([index])))
        scores.load[~allowed[index]] = np.inf
        best = int(scores.merit.argmax())
        group = group_of[best]
        description = own_curves[group].description
        if not scores.feasible[best]:
            yield _Row(description)
            continue
        yield _Row(
            description,
            rate_set.rate[best],
            readings[group],
            place=int(np.searchsorted(groups[group], best)),
            binding=bool(scores.ltat.max() > scores.ltat[best]),
            candidate=best,
        )


def _read(curve: Curve, rate: float) -> _Row:
    """The row for `curve` at one rate, which is NaN if there is none."""
    if np.isnan(rate):
        return _Row(curve.description)
    return _Row(curve.description, rate, curve(np.array([rate])))


def _collect(
    method: Method,
    channel: Channel,
    rows: list[_Row],
    lacks_jakes: BoolArray,
    harq: Harq,
    target: FloatArray | float = np.inf,
) -> Estimate:
    """Gather the rows into columns, add the exact outage, and warn where that is above `target`."""
    rate = np.array([row.rate for row in rows])
    columns = {name: np.full(len(rows), np.nan) for name in method.columns}
    with_rate = np.flatnonzero(~np.isnan(rate))
    if len(with_rate):
        exact = EXACT.outage(channel.take(with_rate), Mcs.free(rate[with_rate]), Accuracy())
        columns["exact_outage"][with_rate] = harq.take(with_rate).loss(exact.probability)
    breaks_target = columns["exact_outage"] > target

    # These are the four arrays of an `Outage`.
    outage_arrays = np.full((4, len(rows), channel.rounds), np.nan)
    messages = []
    all_warnings: set[str] = set()
    for index, row in enumerate(rows):
        if row.reading is None:
            messages.append(f"{row.description} {NO_RATE}")
            continue
        outage_arrays[:, index] = [array[row.place] for array in row.reading.outage.arrays]
        for name in columns.keys() & row.reading.columns:
            value = row.reading.columns[name][row.place]
            # A bound on each round's outage becomes a bound on the loss.
            columns[name][index] = harq.take(index).loss(value) if value.ndim else value

        warnings = []
        if lacks_jakes[index]:
            warnings.append(NO_JAKES)
        warnings += [text for text, applies in row.reading.warnings.items() if applies[row.place]]
        if breaks_target[index]:
            warnings.append(BREAKS_TARGET)
        messages.append(" ".join([row.description, *warnings]))
        all_warnings.update(warnings)
    return Estimate(
        rate,
        Outage(*outage_arrays),
        columns,
        messages,
        sorted(all_warnings),
        binding=np.array([row.binding for row in rows]),
        candidate=np.array([row.candidate for row in rows]),
    )


def _channel_seen_by(
    method: Method, channel: Channel, doppler: ArrayLike
) -> tuple[Channel, BoolArray]:
    """The channel as the method sees it: a simulation draws Jakes fading for a link that moves.

    Returns:
        That channel, and the scenarios in which a simulation cannot draw some link's motion.
    """
    doppler_by_link = np.full((len(channel), len(channel.links)), doppler, dtype=float).T
    if method.name != "simulate":
        return channel, np.zeros(len(channel), dtype=bool)
    moving = in_motion(channel, list(doppler_by_link))
    lacks_jakes = ~np.isnan(doppler_by_link) & ~_has_own_law(moving)
    return moving, lacks_jakes.any(axis=0)


def _has_own_law(channel: Channel) -> BoolArray:
    """Where a link fades by another law than the constant ρ, (links, n)."""
    has_law = np.zeros((len(channel.links), len(channel)), dtype=bool)
    for index, link in enumerate(channel.links):
        if link.laws:
            has_law[index] = [law is not None for law in link.laws]
    return has_law
