"""High-SNR behaviour: the sum of the SNRs, the outage bounds that it gives, and the diversity.

With S the sum of the destination's SNRs over M rounds, 1 + S ≤ Π (1 + γ_l) ≤ (1 + S / M)^M. So
given r rounds from the source, the outage lies between the CDF of S at M (2^(R/M) - 1) and at
2^R - 1. The outage is an average over r, so it lies between the least and the largest of those.

`outage --details` shows these values. See "Bounds and diversity" in docs/paper.md.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from harqopt._arrays import FloatArray
from harqopt.analytics._arguments import checked_positive
from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.analytics.exact import conditional_outage
from harqopt.analytics.metrics import Outage

# 2^R overflows soon above this rate, at which every CDF has long reached 1.
HIGHEST_RATE = 1000.0


@dataclass(frozen=True, eq=False)
class Bounds:
    """Bounds on the outage after the last round, and their asymptotes, in the rates' shape."""

    lower: FloatArray
    upper: FloatArray
    lower_asymptote: FloatArray
    upper_asymptote: FloatArray


def sum_cdf(channel: Channel, total: ArrayLike) -> FloatArray:
    """P(S ≤ `total`) for r rounds from the source and M - r from the relay.

    It inverts the transform det(I + sFE)^-m, and equals the paper's Lauricella Φ₂ form.

    Args:
        channel: n scenarios of M rounds.
        total: a linear sum of SNRs: one value, one for each scenario, or (n, k) of them.

    Returns:
        The probability, with a last axis r = 1 … M; without a relay, r = M alone.

    Raises:
        InputError: for a total that is not positive, or has another shape.

    >>> channel = Channel(Link.from_db(0, m=1, rho=0, rounds=2))
    >>> sum_cdf(channel, 1.0).round(4).tolist()  # 1 - 2/e
    [[0.2642]]
    """
    probability, _ = _sum_cdf(channel, checked_positive("total", total, len(channel)))
    return probability


def sum_cdf_asymptote(channel: Channel, total: ArrayLike) -> FloatArray:
    """The leading term of `sum_cdf` at high SNR: y^d / (Γ(d + 1) det(FE)^m), with d = M m.

    Each link brings its own m, and its rounds at λ = 1 count as one. At low SNR the term exceeds
    1, and may be infinite.

    Args:
        channel: n scenarios of M rounds.
        total: a linear sum of SNRs: one value, one for each scenario, or (n, k) of them.

    Returns:
        The term, in the shape of `sum_cdf`.

    Raises:
        InputError: for a total that is not positive, or has another shape.

    >>> sum_cdf_asymptote(Channel(Link.from_db(10, m=1, rho=0, rounds=2)), 1.0).round(9).tolist()
    [[0.005]]
    """
    order, log_determinant = _destination_asymptote(channel)
    log_total = np.log(checked_positive("total", total, len(channel)))[..., None]
    # Totals of the shape (n, k) need an axis for k.
    if log_total.ndim == 3:
        order, log_determinant = order[:, None], log_determinant[:, None]
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(order * log_total - gammaln(order + 1) - log_determinant))


def outage_bounds(channel: Channel, rate: ArrayLike) -> Bounds:
    """The paper's bounds on P(M), each widened by its numerical error.

    With Chase combining both thresholds are 2^R - 1. A bound below 1e-60 may come back as 0.

    Args:
        channel: n scenarios of M rounds.
        rate: in bit/s/Hz: one value, one for each scenario, or (n, k) of them.

    Returns:
        Both bounds and their asymptotes, each (n,) or (n, k).

    Raises:
        InputError: for a rate that is not positive, or has another shape.

    >>> bounds = outage_bounds(Channel(Link.from_db(10, m=1, rho=0, rounds=2)), 2.0)
    >>> bounds.lower.round(4).tolist(), bounds.upper.round(4).tolist()
    ([0.0175], [0.0369])
    """
    nats = np.log(2) * np.minimum(checked_positive("rate", rate, len(channel)), HIGHEST_RATE)
    # The rate needs the least sum of SNRs when it is split evenly over the rounds, and the largest
    # when one round carries it all. With Chase combining the split makes no difference.
    parts = channel.rounds if channel.combining is Combining.IR else 1
    least_sum = parts * np.expm1(nats / parts)
    largest_sum = np.expm1(nats)
    lower, lower_error = _sum_cdf(channel, least_sum)
    upper, upper_error = _sum_cdf(channel, largest_sum)
    return Bounds(
        np.maximum(lower - lower_error, 0).min(axis=-1),
        np.minimum(upper + upper_error, 1).max(axis=-1),
        sum_cdf_asymptote(channel, least_sum).min(axis=-1),
        sum_cdf_asymptote(channel, largest_sum).max(axis=-1),
    )


def diversity_order(channel: Channel) -> FloatArray:
    """The slope -log P(M) / log γ_T as the SNR of all links grows.

    A packet with r rounds from the source is lost if the relay missed r - 1 rounds and the
    destination missed all M. The likeliest r sets the slope; for ρ < 1,

        d = min over r of (r - 1) m_SR + r m_SD + (M - r) m_RD.

    That is M m where the links have one m. A link at ρ = 1 counts its m once, however many rounds
    it has, which gives 2m for M > 1. Without a relay only the direct link counts.

    Args:
        channel: n scenarios of M rounds.

    Returns:
        d, in the shape (n,).

    >>> varying, constant = (Link.from_db(0, m=3, rho=rho, rounds=4) for rho in (0.9, 1))
    >>> [float(diversity_order(Channel(link, link, link))[0]) for link in (varying, constant)]
    [12.0, 6.0]
    """
    order, _ = _destination_asymptote(channel)
    if channel.sr is not None:
        # These are the orders d of the relay's outage after 0 to M - 1 rounds.
        relay_orders = [
            _run_asymptote(channel.sr, slice(count))[0] for count in range(channel.rounds)
        ]
        order = order + np.column_stack(relay_orders)
    return np.asarray(order.min(axis=-1))


def relay_takeover(outage: Outage) -> FloatArray:
    """The probability that the relay sends for the first time in each round, along the last axis.

    For round r + 1 it is (q_{r-1} - q_r) d_r: the relay has decoded in round r, which is the
    paper's Pr(BC = r), and the destination has not.

    Args:
        outage: as `exact_outage` gives it.

    Returns:
        The probabilities, in the shape of `outage.probability`; all 0 without a relay.
    """
    # This is q_0 = 1, followed by q_1 to q_{M-1}.
    relay_outage = np.insert(outage.relay[..., :-1], 0, 1.0, axis=-1)
    decodes = relay_outage[..., :-1] - relay_outage[..., 1:]
    return np.insert(decodes * outage.direct[..., :-1], 0, 0.0, axis=-1)


def _sum_cdf(channel: Channel, total: FloatArray) -> tuple[FloatArray, FloatArray]:
    """P(S ≤ total) and its error, as the outage of Chase combining at the rate log₂(1 + total)."""
    chase = replace(channel, combining=Combining.CHASE)
    return conditional_outage(chase, np.log1p(total) / np.log(2))


def _destination_asymptote(channel: Channel) -> tuple[FloatArray, FloatArray]:
    """d and ln D of `_run_asymptote`, summed over the destination's runs, each (n, r)."""
    if channel.rd is None:
        terms = [_run_asymptote(channel.sd, slice(None))]
    else:
        terms = [
            _run_asymptote(channel.sd, slice(r)) + _run_asymptote(channel.rd, slice(r, None))
            for r in range(1, channel.rounds + 1)
        ]
    order, log_determinant = np.stack(terms, axis=-1)
    return order, log_determinant


def _run_asymptote(link: Link, rounds: slice) -> FloatArray:
    """d and ln D, (2, n), such that the transform of a run's sum of SNRs tends to s^-d / D.

    FE is similar to a diagonal of θ_l plus a matrix of rank one, so its determinant is
    Π θ_l · (1 + Σ c_l). Rounds at λ = 1 have θ_l = 0, and merge into one with their summed SNR.
    """
    scale = link.snr[:, rounds] / link.m[:, None]
    lam_squared = link.lam[:, rounds] ** 2
    constant = lam_squared == 1
    any_constant = constant.any(axis=1)
    # This is 1 - λ². The rounds at λ = 1, which the product leaves out, get a placeholder of 1.
    own_share = np.where(constant, 1, 1 - lam_squared)
    log_product = np.log(scale * own_share).sum(axis=1, where=~constant)
    merged_scale = scale.sum(axis=1, where=constant)
    rank_one = np.where(any_constant, merged_scale, 1 + (lam_squared / own_share).sum(axis=1))
    rank = (~constant).sum(axis=1) + any_constant
    return np.asarray(link.m * np.array([rank, log_product + np.log(rank_one)]))
