"""The transport format of each logged packet, and the sizes at which curves are written."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._distinct import distinct_rows, narrowed
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.nr_link.allocation import allocated_bits
from harqopt.errors import InputError
from harqopt.optimizer.gnb_log.first_transmissions import FirstTransmissions
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.text.cells import parse_option

# Curves are written at these sizes, as far as the log's reach, and always up to the default one.
# A packet takes the curve next below its size, so more sizes would waste less, in a longer file.
CURVE_BITS = (40, *(125 * 2**doublings for doublings in range(14)))
# A curve counts as measured within this factor of the sizes that were logged.
SIZE_REACH = 2.0
# This share of the packets at either end is too small to count as a size that was logged.
_RARE_SHARE = 0.02
# The log is of one size of packet, rather than of one allocation, if this share of it has one.
_MOST = 0.5


@dataclass(frozen=True)
class GivenSize:
    """The options that size the packets for which the log does not. None is "not given"."""

    block_bits: int | None = None
    prbs: int | None = None
    data_res: int | None = None

    @classmethod
    def checked(cls, **given: object) -> Self:
        """From the options as they were typed; an InputError if one is out of range."""
        values = {
            name: int(parse_option(FIELDS[name], value))
            for name, value in given.items()
            if value is not None
        }
        if values.keys() >= {"block_bits", "prbs"}:
            raise InputError("--block-bits and --prbs both size the packets. Give one of them.")
        return cls(**values)


@dataclass(frozen=True, eq=False)
class Sizes:
    """How a log's n packets were sent.

    Attributes:
        formats: the distinct transport formats.
        sent_as: each packet's position among them, (n,).
        notes: what was assumed.
    """

    formats: tuple[TransportFormat, ...]
    sent_as: IntArray
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, log: FirstTransmissions, rates: RateSet, given: GivenSize) -> Self:
        # A long log has few different grants, so each is sized once.
        first, grant = distinct_rows([log.index, log.block_bits, log.prbs, log.data_res])
        bits, prbs, data_res = log.block_bits[first], log.prbs[first], log.data_res[first]
        lacks_bits = np.isnan(bits)
        lacks_size = lacks_bits & np.isnan(prbs)
        if given.prbs:
            prbs[lacks_size] = given.prbs
        else:
            bits[lacks_size] = given.block_bits or _default("block_bits")
        lacks_data_res = ~np.isnan(prbs) & np.isnan(data_res)
        needs_data_res = lacks_data_res & lacks_bits
        if given.data_res:
            data_res[lacks_data_res] = given.data_res
        else:
            data_res[needs_data_res] = _default("data_res")

        columns = np.column_stack([rates.candidate_of(log.index[first]), bits, prbs, data_res])
        rows = np.nan_to_num(columns).astype(np.int64)
        distinct, format_of_grant = np.unique(rows, axis=0, return_inverse=True)
        sent_as = narrowed(format_of_grant.ravel())[grant]
        formats = tuple(transport_format(rates, *row) for row in distinct.tolist())

        notes = []
        if lacks_size.any() and not (given.block_bits or given.prbs):
            unsized = int(lacks_size[grant].sum())
            notes.append(
                Note.caveat(
                    f"{log.name} gives no size for {counted(unsized, 'packet')}, so "
                    f"{_default('block_bits'):,} bits are assumed, and curves for other sizes may "
                    "be off. Log the PRBs or the TBS, or give --prbs or --block-bits.",
                    warns=True,
                )
            )
        if needs_data_res.any() and not given.data_res:
            notes.append(Note.assumption(f"Defaults applied: data_res = {_default('data_res')}."))
        for name, lacks in [
            ("block_bits", lacks_size),
            ("prbs", lacks_size),
            ("data_res", lacks_data_res),
        ]:
            if getattr(given, name) and not lacks.any():
                text = f"{FIELDS[name].flag} has no effect, as no packet of {log.name} needs it."
                notes.append(Note.unused(text, warns=True))
        return cls(formats, sent_as, tuple(notes))

    def logged_bits(self, rates: RateSet) -> FloatArray:
        """The least, the usual and the largest size of each candidate's packets, (k, 3).

        A candidate that was never sent gets those that it would have had: the log's own sizes if
        most packets have one size, and else those that fill the log's allocations.
        """
        packets = np.bincount(self.sent_as)
        candidate, bits = np.array([(one.candidate, one.block_bits) for one in self.formats]).T
        if np.bincount(bits, packets).max() > _MOST * len(self.sent_as) and not self._allocated:
            logged = np.tile(_quantiles(bits, packets), (len(rates), 1))
        else:
            symbols = _quantiles(bits / rates.rate[candidate], packets)
            logged = np.maximum(np.round(np.outer(rates.rate, symbols)), CURVE_BITS[0])
        for sent in np.unique(candidate):
            logged[sent] = _quantiles(bits[candidate == sent], packets[candidate == sent])
        return np.asarray(logged, float)

    @property
    def _allocated(self) -> bool:
        return any(one.symbols for one in self.formats)


def transport_format(
    rates: RateSet, candidate: int, block_bits: int, prbs: int = 0, data_res: int = 0
) -> TransportFormat:
    """A candidate's packet. An unknown is 0; without an allocation, it has the nominal rate."""
    rate, order = float(rates.rate[candidate]), int(rates.orders[candidate])
    bits = block_bits or allocated_bits(prbs, data_res, rate, order)
    return TransportFormat(rate, candidate, order, bits, prbs * data_res)


def curve_bits(usual_bits: int, most_bits: float) -> list[int]:
    """The ascending sizes of a candidate's curves."""
    reach = max(most_bits, _default("block_bits"))
    return sorted({usual_bits, *(bits for bits in CURVE_BITS if bits <= reach)})


def _default(name: str) -> int:
    default = FIELDS[name].default
    assert default is not None
    return int(default)


def _quantiles(values: FloatArray | IntArray, packets: IntArray) -> FloatArray:
    """The least, the median and the largest of `values`, but for the rare ones."""
    order = np.argsort(values)
    shares = np.cumsum(packets[order]) / packets.sum()
    at = np.searchsorted(shares, [_RARE_SHARE, 0.5, 1 - _RARE_SHARE])
    return np.asarray(values[order][at], float)
