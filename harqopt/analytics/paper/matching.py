"""The outage of cooperative HARQ-IR from a fitted series for each product that decides it.

A receiver is in outage if Y = Π (1 + γ), over the rounds that it heard, is below 2^R. There are
three kinds of product, and their CDFs at 2^R are the terms of the outage:

    Y_K^D       the destination's, over K rounds from the source                d_K
    Y_r^R       the relay's, over r rounds                                      q_r
    Y_{K,r}^D   the destination's, over r from the source and K - r relayed     e_{r,K}

`MatchedChannel` fits a `Series` to each. It serves `--method imm`, `lognormal` and `moments`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics._arguments import checked_positive
from harqopt.analytics.channel import Channel, Combining
from harqopt.analytics.metrics import Outage
from harqopt.analytics.paper.degree import sufficient_degree
from harqopt.analytics.paper.moments import MAX_DEGREE, Matching, Moments, run_moments
from harqopt.analytics.paper.series import Series
from harqopt.errors import InputError

# A series that settles changes little beyond this degree, and more terms can make others worse.
DEFAULT_DEGREE = 6
# A sum over r that is this close to 1 is 1, and must not look like a series leaving [0, 1].
ROUNDING = 4e-15


@dataclass(frozen=True, eq=False)
class MatchedChannel:
    """A channel's products, each with its series. Fit it once, and evaluate it at any rates.

    Attributes:
        series: (n, products): every Y_K^D and, with a relay, every Y_r^R and Y_{K,r}^D, r < K.
        wanted: (n,), the highest degree asked for. Those above `MAX_DEGREE` were capped.

    >>> from harqopt.analytics import Link
    >>> direct, hop = (Link.from_db(snr_db, m=1, rho=0.5, rounds=4) for snr_db in (6.9897, 10))
    >>> matched = MatchedChannel.fit(Channel(direct, hop, hop), degree=6)
    >>> matched.outage(4.0).probability[:, -1].round(4).tolist()
    [0.0231]
    """

    rounds: int
    series: Series
    wanted: FloatArray

    @classmethod
    def fit(
        cls, channel: Channel, degree: int = DEFAULT_DEGREE, matching: Matching = Matching.INVERSE
    ) -> Self:
        """Match `degree` inverse or regular moments. Degree 0 is the lognormal approximation.

        Args:
            channel: n scenarios of M rounds.
            degree: N, from 0 to 20.
            matching: which moments to match.

        Returns:
            The fitted channel.

        Raises:
            InputError: for Chase combining, or any other degree.
        """
        series = Series.fit(_product_moments(channel, degree, matching))
        return cls(channel.rounds, series, np.full(len(channel), float(degree)))

    @classmethod
    def fit_to_nmse(cls, channel: Channel, epsilon: float) -> Self:
        """Match inverse moments, each product up to its own N̄ for ε, but at most `MAX_DEGREE`.

        Args:
            channel: n scenarios of M rounds.
            epsilon: the bound ε on the NMSE.

        Returns:
            The fitted channel. Its `wanted` shows where the cap applied.

        Raises:
            InputError: for Chase combining, or unless `epsilon` is above 0.
        """
        moments = _product_moments(channel, MAX_DEGREE, Matching.INVERSE)
        wanted = np.ceil(sufficient_degree(moments.mean, moments.variance, epsilon))
        series = Series.fit(moments, np.minimum(wanted, MAX_DEGREE).astype(int))
        return cls(channel.rounds, series, wanted.max(axis=1))

    def take(self, rows: IntArray) -> Self:
        """The scenarios `rows`."""
        return type(self)(self.rounds, self.series[rows], self.wanted[rows])

    def outage(self, rate: ArrayLike) -> Outage:
        """P(K) by total probability over the source's last round r.

            P(K) = q_{K-1} d_K + Σ_{r<K} (q_{r-1} - q_r) e_{r,K}

        The values are as computed, so they can leave [0, 1]. There is no error estimate.

        Args:
            rate: in bit/s/Hz: one value, one for each scenario, or (n, k) of them.

        Returns:
            The outage after each round, (n, M) or (n, k, M).

        Raises:
            InputError: for a rate that is not positive, or has another shape.
        """
        direct, relay, relayed = self._cdfs(rate)
        probability = direct.copy()
        if relay.size:
            # This is q_0 = 1, followed by q_1 to q_{M-1}.
            relay_outage = np.insert(relay, 0, 1.0, axis=-1)
            with np.errstate(over="ignore", invalid="ignore"):
                probability *= relay_outage
                for index, (r, rounds) in enumerate(_handovers(self.rounds)):
                    decodes = relay_outage[..., r - 1] - relay_outage[..., r]
                    probability[..., rounds - 1] += decodes * relayed[..., index]
            probability[np.abs(probability - 1) < ROUNDING] = 1
            # There is no q_M, so q_{M-1} is repeated in the last round.
            relay = np.concatenate([relay, relay[..., -1:]], axis=-1)
        else:
            relay = np.ones_like(direct)
        return Outage(probability, np.full_like(probability, np.nan), direct, relay)

    def conditional_outage(self, rate: ArrayLike) -> FloatArray:
        """The outage after all M rounds given r from the source, along a last axis r = 1 … M.

        Without a relay that axis has the one entry r = M.

        Args:
            rate: in bit/s/Hz: one value, one for each scenario, or (n, k) of them.

        Returns:
            The probabilities as computed, which can leave [0, 1].

        Raises:
            InputError: for a rate that is not positive, or has another shape.
        """
        direct, relay, relayed = self._cdfs(rate)
        # The last M - 1 handovers are those with K = M.
        final_relayed = relayed[..., relayed.shape[-1] - relay.shape[-1] :]
        return np.concatenate([final_relayed, direct[..., -1:]], axis=-1)

    def _cdfs(self, rate: ArrayLike) -> list[FloatArray]:
        """The d_K, the q_r and the e_{r,K}, each along a last axis. The latter two may be empty."""
        rate = checked_positive("rate", rate, len(self.wanted))
        # Rates of the shape (n, k) need an axis for k.
        series = self.series[:, None] if rate.ndim == 2 else self.series
        cdf = series.cdf_of_log(np.log(2) * rate[..., None])
        return np.split(cdf, [self.rounds, 2 * self.rounds - 1], axis=-1)


def _product_moments(channel: Channel, degree: int, matching: Matching) -> Moments:
    """The moments (n, products) of every Y_K^D, then every Y_r^R, then every Y_{K,r}^D."""
    if channel.combining is not Combining.IR:
        raise InputError(
            "Moment matching fits the product Π(1 + γ) of incremental redundancy, which Chase "
            "combining does not have. Use exact_outage or simulate."
        )
    first_rounds = [range(count) for count in range(1, channel.rounds + 1)]
    direct = run_moments(channel.sd, first_rounds, degree, matching)
    if channel.sr is None or channel.rd is None or channel.rounds == 1:
        return direct
    handovers = _handovers(channel.rounds)
    relay = run_moments(channel.sr, first_rounds[:-1], degree, matching)
    from_source = direct[:, [r - 1 for r, _ in handovers]]
    from_relay = run_moments(channel.rd, [range(*pair) for pair in handovers], degree, matching)
    return Moments.join([direct, relay, from_source * from_relay], axis=1)


def _handovers(max_rounds: int) -> list[tuple[int, int]]:
    """Every (r, K) in which the relay sends the rounds after r up to K, by K and then r."""
    return [(r, rounds) for rounds in range(2, max_rounds + 1) for r in range(1, rounds)]
