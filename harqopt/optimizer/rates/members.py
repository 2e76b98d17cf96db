"""The best member of a finite rate set: the feasible one with the most LTAT."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.channel import Channel, Link
from harqopt.analytics.exact import exact_outage
from harqopt.analytics.exact.contour import band_of
from harqopt.analytics.metrics import PROMISED_RELATIVE_ERROR, Outage, long_term_throughput
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.free_rate import Choice, outage_against
from harqopt.scenarios.rates.rate_set import RateSet


@dataclass(frozen=True, eq=False)
class MemberChoice(Choice):
    """A `Choice` from a set. `binding` says that a limit ruled out a better member.

    Attributes:
        member: the position in the set; -1 where no member meets the limits.
        index: that member's own index; -1 likewise.
    """

    member: IntArray
    index: IntArray


def best_member(
    channel: Channel,
    limits: Limits,
    rate_set: RateSet,
    *,
    snr_gap_db: ArrayLike = 0.0,
) -> MemberChoice:
    """The member with the most LTAT that surely meets `limits`; of equals, the first.

    `snr_gap_db` is the gap that was taken off `channel`. A member with a gap of its own has that
    one instead.

    >>> from harqopt.scenarios import load_rate_set
    >>> channel = Channel(Link.from_db([-30, 10], m=1, rho=0.5, rounds=4))
    >>> limits = Limits(np.full(2, 0.01), *np.full((3, 2), np.inf))
    >>> best_member(channel, limits, load_rate_set("lte-cqi")).index.tolist()
    [-1, 12]
    """
    count = len(channel)
    gain_db = np.nan_to_num(np.broadcast_to(snr_gap_db, count)[:, None] - rate_set.gap_db)
    first = first_outage(
        channel.sd.snr[:, :1] * 10 ** (gain_db / 10), channel.sd.m[:, None], rate_set.rate
    )
    ceiling = rate_set.rate * (1 - first) if channel.rounds == 1 else rate_set.rate / (1 + first)
    score = np.full(gain_db.shape, -np.inf)
    feasible, doubtful = np.zeros((2, *gain_db.shape), dtype=bool)

    # The evaluator works by octaves of rate. Going down, the best so far rules out the lower ones.
    octave = band_of(rate_set.rate * np.log(2))
    for current in np.unique(octave)[::-1]:
        best = np.where(feasible, score, 0).max(axis=1, initial=0)
        rows, members = np.nonzero((octave == current) & (ceiling >= best[:, None]))
        if len(rows):
            rate, own = rate_set.rate[members, None], limits.take(rows)
            pairs = shifted(channel.take(rows), gain_db[rows, members])
            outage = outage_against(pairs, rate[:, 0], own)
            # Less its error, the LTAT of a hopeless member is not noise that could win.
            ltat = long_term_throughput(rate, outage.probability) - rate * outage.error[..., -1]
            score[rows, members] = ltat[:, 0]
            feasible[rows, members] = own.met(rate, outage)[:, 0]
            doubtful[rows, members] = hidden_by_error(own, rate, outage)[:, 0]

    member = np.where(feasible.any(axis=1), np.where(feasible, score, -np.inf).argmax(axis=1), -1)
    rows = np.flatnonzero(member >= 0)
    better = score > np.where(feasible, score, -np.inf).max(axis=1, keepdims=True)
    certain = ~(better & doubtful).any(axis=1)
    rate = np.where(member >= 0, rate_set.rate[member], np.nan)
    outage = Outage(*np.full((4, count, channel.rounds), np.nan))
    if len(rows):  # once more, to resolve what was negligible for the choice
        chosen = exact_outage(shifted(channel.take(rows), gain_db[rows, member[rows]]), rate[rows])
        outage.put(rows, chosen)
        certain[rows] &= chosen.accurate
    index = np.where(member >= 0, rate_set.index[member], -1)
    return MemberChoice(rate, outage, better.any(axis=1) & (member >= 0), certain, member, index)


def first_outage(snr: FloatArray, m: FloatArray | float, rate: FloatArray) -> FloatArray:
    """P(1) in closed form: the regularised incomplete gamma function at m (2^R - 1) / snr.

    >>> round(float(first_outage(np.array(1.0), 1, np.array(1.0))), 4)
    0.6321
    """
    with np.errstate(over="ignore"):
        return np.asarray(gammainc(m, m * np.expm1(rate * np.log(2)) / snr))


def hidden_by_error(limits: Limits, rate: FloatArray, outage: Outage) -> BoolArray:
    """Where a rate may meet the limits, and only an error beyond the promise says otherwise."""
    hopeful = outage.probability * (1 + PROMISED_RELATIVE_ERROR) - outage.error
    exact = Outage(np.clip(hopeful, 0, 1), np.zeros_like(hopeful), outage.direct, outage.relay)
    return limits.met(rate, exact) & ~limits.met(rate, outage)


def shifted(channel: Channel, gain_db: FloatArray) -> Channel:
    """`channel` with every link stronger by `gain_db`, one value for each scenario."""
    if not gain_db.any():
        return channel
    gain = 10 ** (gain_db[:, None] / 10)
    sd, *others = (Link(link.snr * gain, link.m, link.lam) for link in channel.links)
    sr, rd = others or (None, None)
    return Channel(sd, sr, rd, channel.combining)
