"""Monte Carlo simulation of the protocol, packet by packet.

It shares no numerics with the evaluators, so that each can check the other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainccinv, betaincinv

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics._arguments import checked_positive
from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.analytics.fading.jakes import Jakes
from harqopt.analytics.harq import Harq
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.errors import InputError

# A block has this many packets: enough to hide Python's overhead, few enough to stay in the cache.
BLOCK = 2**15
# Up to this many rates, comparing every packet with each is faster than sorting the packets.
FEW_RATES = 16


def binomial_interval(
    lost: IntArray, packets: IntArray | int, confidence: float = 0.95
) -> tuple[FloatArray, FloatArray]:
    """The Clopper-Pearson limits of a probability, from `lost` of so many independent `packets`."""
    tail = (1 - confidence) / 2
    decoded = packets - lost
    low = np.where(lost > 0, betaincinv(np.maximum(lost, 1), decoded + 1, tail), 0.0)
    high = np.where(decoded > 0, betainccinv(lost + 1, np.maximum(decoded, 1), tail), 1.0)
    return low, high


@dataclass(frozen=True, eq=False)
class Counts:
    """Packets not decoded after each round, in the rates' shape plus an axis of rounds.

    Attributes:
        packets: how many were sent in each scenario.
        undecoded: by the destination.
        direct: by the destination, had the source sent every round.
        relay: by the relay; as in `Outage.relay`.
    """

    packets: int
    undecoded: IntArray
    direct: IntArray
    relay: IntArray

    def __getitem__(self, index: Any) -> Self:
        """Index every count alike."""
        return type(self)(
            self.packets, self.undecoded[index], self.direct[index], self.relay[index]
        )

    def interval(self, confidence: float = 0.95) -> tuple[FloatArray, FloatArray]:
        """The exact two-sided (Clopper-Pearson) interval of the outage after each round.

        Args:
            confidence: the probability that the interval holds the truth.

        Returns:
            The lower and the upper ends, in the shape of `undecoded`.

        Raises:
            InputError: unless `confidence` lies between 0 and 1.

        >>> none = np.array([0])
        >>> low, high = Counts(1000, none, none, none).interval(0.95)
        >>> float(low[0]), round(float(high[0]), 5)
        (0.0, 0.00368)
        """
        if not 0 < confidence < 1:
            raise InputError(f"confidence is {confidence:g}; give a level between 0 and 1.")
        return binomial_interval(self.undecoded, self.packets, confidence)

    def outage(self) -> Outage:
        """The observed frequencies. Their uncertainty is in `interval`, not in `Outage.error`.

        Returns:
            The counts over `packets`, with NaN for the error.
        """
        probability, direct, relay = (
            count / self.packets for count in (self.undecoded, self.direct, self.relay)
        )
        return Outage(probability, np.full_like(probability, np.nan), direct, relay)


def simulate(
    channel: Channel,
    rate: ArrayLike,
    packets: int,
    rng: np.random.Generator,
    *,
    doppler: ArrayLike = np.nan,
) -> Counts:
    """Send `packets` packets in each scenario, and count those not decoded after each round.

    All rates of a scenario see the same fading, so further rates cost little. Each scenario's
    random stream comes from `rng` and from the scenario's own values, never from its position or
    its neighbours. Memory does not grow with `packets`.

    Args:
        channel: n scenarios of M rounds.
        rate: in bit/s/Hz: one value, one for each scenario, or (n, k) of them.
        packets: how many to send in each scenario.
        rng: the source of randomness.
        doppler: f_D · rtt, which broadcasts to (n, links) in the order sd, sr, rd. Where it is not
            NaN, that link has the Jakes correlation in place of its λ.

    Returns:
        The counts, (n, M) or (n, k, M).

    Raises:
        InputError: for a rate or `packets` that is not positive, a Jakes link whose 2m is not
            whole, or a wideband link.

    >>> rayleigh = Channel(Link.from_db(0, m=1, rho=0, rounds=1))
    >>> low, high = simulate(rayleigh, 1.0, 10_000, np.random.default_rng(0)).interval(0.999)
    >>> bool(low[0, 0] < 1 - np.exp(-1) < high[0, 0])
    True
    """
    if packets < 1 or packets != int(packets):
        raise InputError(f"packets is {packets}; give a whole number, at least 1.")
    if any(link.is_wideband for link in channel.links):
        raise InputError(
            "simulate plays links with one SNR a round, and this one has taps or layers. "
            "harqopt.verify simulates a policy on such a link."
        )
    rate = checked_positive("rate", rate, len(channel))
    rate = np.broadcast_to(rate, (len(channel), *rate.shape[1:]))
    doppler = np.broadcast_to(np.asarray(doppler, dtype=float), (len(channel), len(channel.links)))
    channel = channel.with_links(map(_with_doppler, channel.links, doppler.T))

    entropy = rng.integers(2**32, size=4).tolist()
    # The first axis holds the three arrays of `Counts`.
    counts = np.zeros((3, *rate.shape, channel.rounds), dtype=np.int64)
    for row in range(len(channel)):
        stream = np.random.default_rng(entropy + _seed_words(channel, row))
        for snrs in _blocks(channel, row, int(packets), stream):
            block = play(snrs, rate[row].ravel(), channel.combining)
            counts[:, row] += block.reshape(counts[:, row].shape)
    return Counts(int(packets), *counts)


def simulate_modem(
    channel: Channel,
    modem: Modem,
    transport_format: TransportFormat,
    packets: int,
    rng: np.random.Generator,
) -> Counts:
    """As `simulate` for one scenario and one scheme, under any modem."""
    counts = np.zeros((3, 1, channel.rounds), dtype=np.int64)
    for snrs in _blocks(channel, 0, packets, rng):
        counts[:, 0] += play_modem(snrs, modem, transport_format, channel.combining, rng)
    return Counts(packets, *counts)


def play_modem(
    snrs: list[FloatArray],
    modem: Modem,
    transport_format: TransportFormat,
    combining: Combining,
    rng: np.random.Generator,
) -> IntArray:
    """The three counts of `Counts`, (3, rounds), for given SNRs (rounds, packets) per link."""

    def undecoded(snr: FloatArray) -> BoolArray:
        """One random number serves all of a packet's rounds, so a decoded packet stays so."""
        return modem.undecoded(snr, transport_format, combining) > rng.random(snr.shape[1])

    source, *relayed = snrs
    lost = direct = undecoded(source)
    relay_failed = np.ones_like(direct)
    if relayed and len(source) > 1:
        to_relay, from_relay = relayed
        relay_failed[:-1] = undecoded(to_relay[:-1])
        relay_failed[-1] = relay_failed[-2]
        # Once the relay has decoded, the destination hears it in place of the source.
        later = np.where(relay_failed[:-1], source[1:], from_relay[1:])
        lost = undecoded(np.vstack([source[:1], later]))
    return np.array([outcome.sum(axis=1) for outcome in (lost, direct, relay_failed)])


def with_misheard_nacks(counts: Counts, harq: Harq, rng: np.random.Generator) -> Counts:
    """The packets of one scenario, when NACKs are taken for ACKs as often as `harq` says.

    `undecoded` then counts those that get a further round, and in the last place all that are lost.

    >>> two_nacks = np.array([[10, 10, 0]])
    >>> counts = Counts(10, two_nacks, two_nacks, two_nacks)
    >>> with_misheard_nacks(counts, Harq(1.0), np.random.default_rng(0)).undecoded.tolist()
    [[0, 0, 10]]
    """
    # The packets that are still being sent, by the last round after which they are undecoded.
    waiting = -np.diff(counts.undecoded[0], append=0)
    undecoded = np.zeros_like(waiting)
    for sent in range(len(waiting) - 1):
        misheard = rng.binomial(waiting[sent:], harq.nack_error)
        waiting[sent:] -= misheard
        undecoded[sent] = waiting[sent:].sum()
        undecoded[-1] += misheard.sum()
    undecoded[-1] += waiting[-1]
    return Counts(counts.packets, undecoded[None], counts.direct, counts.relay)


def play(snrs: list[FloatArray], rates: FloatArray, combining: Combining) -> IntArray:
    """The three counts of `Counts`, (3, rates, rounds), for given SNRs (rounds, packets) per link.

    The relay takes a packet over after round r at the rates above what it held after round r - 1
    and up to what it holds after round r. The packet is lost at those of them that are also above
    what the destination holds. So each packet is played at all rates at once.
    """
    if combining is Combining.IR:
        per_round, needed = [np.log1p(snr) for snr in snrs], rates * np.log(2)
    else:
        with np.errstate(over="ignore"):
            per_round, needed = snrs, np.expm1(rates * np.log(2))
    rounds, packets = snrs[0].shape

    from_source = np.cumsum(per_round[0], axis=0)
    direct = np.array([_count_below(held, needed) for held in from_source])
    relay = np.full_like(direct, packets)
    if len(snrs) == 1 or rounds == 1:
        return np.array([direct, direct, relay]).transpose(0, 2, 1)

    lost = np.zeros_like(direct)
    at_relay = np.zeros(packets)
    # `last` is the last round that the source sends.
    for last in range(rounds):
        held = from_source[last]
        lost[last] += _count_below(np.maximum(held, at_relay), needed)
        at_relay_before = at_relay
        at_relay = at_relay + per_round[1][last]
        for later in range(last + 1, rounds):
            held = held + per_round[2][later]
            lost[later] += _count_below(np.maximum(held, at_relay_before), needed)
            lost[later] -= _count_below(np.maximum(held, at_relay), needed)
        # The relay's last entry repeats the one before, as in `Outage.relay`.
        relay[last] = _count_below(at_relay, needed) if last < rounds - 1 else relay[last - 1]
    return np.array([lost, direct, relay]).transpose(0, 2, 1)


def _count_below(held: FloatArray, needed: FloatArray) -> IntArray:
    """How many packets hold less than each of `needed`."""
    if len(needed) <= FEW_RATES:
        return np.array([np.count_nonzero(held < level) for level in needed], dtype=np.int64)
    return np.searchsorted(np.sort(held), needed)


def _with_doppler(link: Link, doppler: FloatArray) -> Link:
    """The link with Jakes fading in the scenarios that have a `doppler`."""
    laws = [
        link.law(row) if np.isnan(shift) else Jakes(link.m[row], shift, link.rounds)
        for row, shift in enumerate(doppler)
    ]
    return link.under(laws)


def _blocks(
    channel: Channel, row: int, packets: int, rng: np.random.Generator
) -> Iterator[list[FloatArray]]:
    """The SNRs (rounds, packets) of each link in one scenario, some packets at a time."""
    for sent in range(0, packets, BLOCK):
        size = min(BLOCK, packets - sent)
        yield [link.snr[row, :, None] * link.law(row).draw(size, rng) for link in channel.links]


def _seed_words(channel: Channel, row: int) -> list[int]:
    """A scenario's values as seed words, in single precision: the last bit varies by machine."""
    values = [part[row] for link in channel.links for part in (link.snr, link.m, link.lam)]
    laws = [link.law(row) for link in channel.links]
    doppler = [law.doppler if isinstance(law, Jakes) else -1 for law in laws]
    return [int(word) for word in np.hstack([*values, doppler]).astype(np.float32).view(np.uint32)]
