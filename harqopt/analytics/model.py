"""The interface between the optimiser and the ways of computing an outage.

An `OutageModel` gives the outage of coding schemes on channels. A `Modem` is the rule by which its
receivers decode, and a link's `FadingLaw` says what they hear.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray, IntArray, Singles
from harqopt.analytics.channel import Channel, Combining
from harqopt.analytics.metrics import AccuracySpec, Outage
from harqopt.analytics.scanner import RateScanner, Tolerance

# The least outage that any model resolves.
NEGLIGIBLE = 1e-60


class TransportFormat(NamedTuple):
    """How one packet is sent: a row of `Mcs`, as a modem needs it."""

    rate: float
    candidate: int = -1
    modulation_order: int = 0
    block_bits: int = 0
    symbols: int = 0
    layers: int = 1
    subcarriers: int = 0

    @property
    def is_wideband(self) -> bool:
        """Whether the symbols of one round may meet different SINRs."""
        return self.subcarriers > 0 or self.layers > 1


@dataclass(frozen=True, eq=False)
class Mcs:
    """A modulation and coding scheme for each of n scenarios.

    Attributes:
        rate: that of one layer, in bit/s/Hz.
        gap_db: the receivers' loss, which the model takes off the SNR of every link.
        candidate: the position in a rate set; -1 for a free rate.
        modulation_order: the bits in a symbol; 0 where the modem does not need it.
        block_bits: the bits of a packet, with its CRC; 0 where the modem does not need it.
        symbols: those of the allocation that each round fills, on all layers; 0 where there is no
            allocation, and a round takes block_bits / rate symbols.
        layers: the streams that are sent at once, each from its own antenna.
        subcarriers: those of the allocation, if the channel may differ between them; else 0.
    """

    rate: FloatArray
    gap_db: FloatArray
    candidate: IntArray
    modulation_order: IntArray
    block_bits: IntArray
    symbols: IntArray
    layers: IntArray
    subcarriers: IntArray

    @classmethod
    def free(cls, rate: ArrayLike, gap_db: ArrayLike = 0.0, layers: ArrayLike = 1) -> Self:
        """Rates that belong to no set."""
        rates = np.atleast_1d(np.asarray(rate, dtype=float))
        zeros = np.zeros(len(rates), dtype=np.int64)
        gaps_db = zeros + np.asarray(gap_db, dtype=float)
        return cls(
            rates,
            gaps_db,
            candidate=zeros - 1,
            modulation_order=zeros,
            block_bits=zeros,
            symbols=zeros,
            layers=zeros + np.asarray(layers, dtype=np.int64),
            subcarriers=zeros,
        )

    def __len__(self) -> int:
        return len(self.rate)

    @property
    def total_rate(self) -> FloatArray:
        """The rate of all layers together, which the throughput counts."""
        return self.rate * self.layers

    def in_allocation(self, prbs: FloatArray, data_res: FloatArray) -> Self:
        """These schemes, each sized to fill `prbs` resource blocks of `data_res` symbols a layer.

        Both have the shape (n,). Where `prbs` is NaN, a scheme keeps its size.
        """
        rows = np.flatnonzero(~np.isnan(prbs))
        if not len(rows):
            return self
        from harqopt.analytics.nr_link.allocation import allocated_bits

        block_bits, symbols = self.block_bits.copy(), self.symbols.copy()
        for row in rows:
            blocks, elements = int(prbs[row]), int(data_res[row])
            order, layers = int(self.modulation_order[row]), int(self.layers[row])
            block_bits[row] = allocated_bits(blocks, elements, self.rate[row], order, layers)
            symbols[row] = blocks * elements * layers
        return replace(self, block_bits=block_bits, symbols=symbols)

    def carried(self, nominal: float) -> FloatArray:
        """The bits that each scheme carries for every `nominal` bits that its rate counts, (n,).

        In an allocation that is nominal · block_bits / (symbols · rate), since the size is rounded
        and has a CRC. Without one it is `nominal` itself.
        """
        carried = np.full(len(self), nominal, dtype=float)
        counted_bits = self.symbols * self.rate
        np.divide(nominal * self.block_bits, counted_bits, out=carried, where=self.symbols > 0)
        return carried

    @property
    def carried_share(self) -> FloatArray:
        """The bits that a packet carries, over those that its nominal rate gives its symbols."""
        return self.carried(1.0)

    def take(self, rows: IntArray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def transport_formats(self) -> Sequence[TransportFormat]:
        columns = (getattr(self, name).tolist() for name in TransportFormat._fields)
        return [TransportFormat(*row) for row in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Accuracy:
    """How closely an outage is wanted.

    Attributes:
        negligible: keep the model's promise down to this outage; None to keep no promise.
        tolerance: any further need, such as that of the limits.
    """

    negligible: float | None = NEGLIGIBLE
    tolerance: Tolerance | None = None


class Modem(Protocol):
    """A rule of decoding. It is hashable, since it is part of the keys of caches."""

    def __hash__(self) -> int:
        return hash(type(self))

    def undecoded(
        self, snr: FloatArray, transport_format: TransportFormat, combining: Combining
    ) -> FloatArray:
        """From the SNRs that a receiver heard, the probability of no decoding yet.

        Both have the shape (rounds, packets). The probability never rises from round to round.
        """

    def undecoded_over_band(
        self, sinr: Singles, transport_format: TransportFormat, combining: Combining
    ) -> FloatArray:
        """As `undecoded`, from linear SINRs in the shape (rounds, points, layers, packets).

        The points are the centres of equal parts of the band, in order of frequency. A packet
        fills the layers first and then the subcarriers, and wraps round the band once for each
        OFDM symbol. The result has the shape (rounds, packets).
        """
        raise NotImplementedError(f"{type(self).__name__} knows only flat channels")

    def allowance_db(self, transport_format: TransportFormat, rounds: int) -> float:
        """The SNR that a table adds for the error of this rule, so as to keep its target."""
        return 0.0

    def accuracy_warning(self, transport_format: TransportFormat, rounds: int) -> str | None:
        """Why this rule may miss its accuracy here, if it may."""
        return None

    def channel_warning(
        self, channel: Channel, row: int, transport_format: TransportFormat
    ) -> str | None:
        """Why it may miss its accuracy on the channel of one scenario, if it may."""
        return None


class OutageModel(Protocol):
    """A picklable way to compute outages. A row's result never depends on its neighbours."""

    @property
    def modem(self) -> Modem: ...

    @property
    def promise(self) -> AccuracySpec: ...

    @property
    def sampled(self) -> bool:
        """Whether outages are noisy, each is costly, and none is known to fall with the SNR."""

    def outage(self, channel: Channel, mcs: Mcs, accuracy: Accuracy) -> Outage:
        """The outage (n, rounds) of each scenario under its own scheme."""

    def conditional_outage(
        self, channel: Channel, mcs: Mcs, accuracy: Accuracy
    ) -> tuple[FloatArray, FloatArray]:
        """With a relay, the last outage given r = 1 ... M rounds from the source; its error."""

    def takeovers(
        self, channel: Channel, mcs: Mcs, accuracy: Accuracy
    ) -> tuple[Outage, FloatArray]:
        """The outage to `accuracy.tolerance`, and what a relay can lose by taking over earlier.

        The latter is max(c_r - c_{r+1}, 0) in the shape (n, r = 1 ... M - 1, K), where c_r is the
        outage after K rounds given r from the source. It is 0 for r ≥ K, and without a relay.
        """

    def least_outage(self, channel: Channel, mcs: Mcs) -> FloatArray:
        """A cheap lower bound (n, rounds) on the outage, to skip candidates by. 0 will do."""

    def scanner(self, channel: Channel, gap_db: FloatArray) -> RateScanner | None:
        """Whole curves over the rate, if the model has a faster way to them than `outage`."""
