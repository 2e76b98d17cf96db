"""The first transmissions of a log, each with its MCS in a rate set and its size.

`scenarios.transmissions` reads what the log says. This module holds that against the rate set, and
fills in what follows from the standard.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray, Singles
from harqopt._arrow import release_freed_memory
from harqopt._distinct import distinct_rows, narrowed
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.optimizer.gnb_log.grants import with_crc
from harqopt.optimizer.gnb_log.matching import NOTABLE_SHARE, Matches, match_grants
from harqopt.optimizer.gnb_log.summary import notes_on_totals
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.text.problems import listed
from harqopt.scenarios.transmissions.cells import ABSENT
from harqopt.scenarios.transmissions.log import LoggedTransmissions, read_transmissions
from harqopt.scenarios.transmissions.options import TransmissionColumns

if TYPE_CHECKING:
    pass

# A terminal that misses its grant sends nothing, and srsRAN logs that as a failure at the SINR of
# noise. An SINR this far below the capacity of the lowest MCS is taken for such a DTX.
_DTX_MARGIN_DB = 3
# If more than this share of those were decoded, the SINRs are off instead, and all are kept.
_MOST_DECODED_DTX_SHARE = 0.01
# A TBS is a whole number of bytes. This many different ones in bytes are hardly all multiples of 8.
_SIZES_THAT_SHOW_BITS = 8


@dataclass(frozen=True, eq=False)
class FirstTransmissions:
    """At least one first transmission on one layer, in the log's order. Each array is (n,).

    Attributes:
        name: what messages call the log.
        index: the MCS index, which the rate set has.
        sinr_db: the SINR that the receiver measured.
        ack: whether the packet was decoded.
        block_bits: the packet's size with its CRC, or NaN if the log does not give it.
        prbs: its resource blocks, or NaN.
        data_res: the resource elements for data in each of those, or NaN.
        notes: what was assumed or left out, or puts a result in doubt.
    """

    name: str
    index: IntArray
    sinr_db: FloatArray
    ack: BoolArray
    block_bits: FloatArray
    prbs: Singles
    data_res: Singles
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        return len(self.index)


@dataclass(frozen=True, eq=False)
class _Packets:
    """The MCS and size of each logged transmission, and why some have none. Arrays are (n,)."""

    candidate: IntArray
    tbs_bits: IntArray
    data_res: Singles
    left_out: dict[str, BoolArray]
    notes: list[Note]


def read_first_transmissions(
    source: TableSource,
    rate_set: RateSet,
    options: ReadOptions | None = None,
    columns: TransmissionColumns | None = None,
    *,
    rounds: int | None = None,
    data_res: int | None = None,
    snr_unit: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> FirstTransmissions:
    """Read a table or a `key=value` log with a row for each transmission.

    Args:
        source: a file in any format, or a DataFrame.
        rate_set: the MCS table that the log is of.
        options: how to read the file, and which column has the SINRs.
        columns: the names of other columns, unless they are usual ones.
        rounds: the most transmissions that the cell gives a packet, if that is known.
        data_res: the resource elements for data in a PRB, for the TBS formula where the log has
            no such column. The result leaves those of these packets to the caller.
        snr_unit: db or linear, if the log does not say.
        on_progress: is called with the bytes that have been read, and their total.

    Raises:
        InputError: for a missing column, a bad cell, a log of another MCS table, or one without a
            first transmission.

    >>> import pandas as pd
    >>> from harqopt.scenarios import load_rate_set
    >>> log = pd.DataFrame({"MCS": 9, "SINR (dB)": [2, 3], "CRC": ["KO", "OK"], "RV": [0, 2]})
    >>> read_first_transmissions(log, load_rate_set("nr-mcs-64qam")).ack.tolist()
    [False]
    """
    columns = columns or TransmissionColumns()
    if rate_set.name in RATE_SETS and "cqi" in rate_set.name and columns.mcs_column is None:
        raise InputError(
            f"--rate-set: {rate_set.name} holds CQIs, but a log says which MCS was sent. Give the "
            "cell's MCS table, such as nr-mcs-64qam. If packets were sent as CQIs, name their "
            "column by --mcs-column."
        )
    log = read_transmissions(
        source, options, columns, rounds=rounds, snr_unit=snr_unit, on_progress=on_progress
    )
    release_freed_memory()
    is_given = (log.data_res <= 0) & (data_res is not None)
    if data_res is not None:
        log = replace(log, data_res=np.where(is_given, data_res, log.data_res))
    packets = _by_index(log, rate_set) if (log.index != ABSENT).any() else _by_tbs(log, rate_set)

    kept = np.ones(len(log.ack), bool)
    for reason, is_left_out in (_silent(log, rate_set) | packets.left_out).items():
        log.omissions.add(reason, kept & is_left_out)
        kept &= ~is_left_out
    log.omissions.check_some_remain(log.name)

    summary = f"{log.name}: kept {counted(int(kept.sum()), 'first transmission')}"
    if log.omissions.counts:
        count = Note.unused(f"{summary} of {log.omissions.rows:,} rows. Left out: {log.omissions}.")
    else:
        count = Note.reading(f"{summary}.")
    block_bits = _block_bits(log.block_bits[kept], packets.tbs_bits[kept])
    return FirstTransmissions(
        log.name,
        index=narrowed(rate_set.index)[packets.candidate[kept]],
        sinr_db=log.sinr_db[kept],
        ack=log.ack[kept],
        block_bits=block_bits,
        prbs=_or_nan(log.prbs[kept]),
        data_res=np.where(is_given, np.nan, packets.data_res)[kept],
        notes=(*log.notes, *packets.notes, count, *notes_on_totals(log, packets.tbs_bits)),
    )


def _block_bits(logged: IntArray, tbs_bits: IntArray) -> FloatArray:
    """Each packet's size with its CRC: as it is logged, or else from its TBS, or else NaN."""
    first, size_of_row = distinct_rows([tbs_bits])
    sizes = [with_crc(bits) if bits > 0 else np.nan for bits in tbs_bits[first].tolist()]
    block_bits: FloatArray = np.array(sizes, float)[size_of_row]
    np.copyto(block_bits, logged, where=logged > 0)
    return block_bits


def _by_tbs(log: LoggedTransmissions, rates: RateSet) -> _Packets:
    """The packets of a log without MCS indices."""
    # An LTE log has no symbols, and many of its small TBSs are NR's too.
    has_symbols = (log.symbols > 0).any() or (log.data_res > 0).any()
    has_modulation = (log.modulation_order > 0).any()
    matches = _matches(log, rates) if has_symbols and has_modulation else None
    if matches is None:
        raise InputError(
            f"{log.name}: there is no column MCS. Name it by --mcs-column. In a log of 5G NR, "
            "but not of LTE, the columns mod, tbs, prb and symb together can stand in for it."
        )
    if matches.unexplained_share >= 0.5:
        raise InputError(
            f"{log.name}: there is no column MCS, and no MCS of 5G NR gives the TBS of "
            f"{matches.unexplained_share:.0%} of the first transmissions. Add a column MCS, "
            "or give --data-res, the resource elements for data in a PRB."
        )
    return _matched(log, matches)


def _by_index(log: LoggedTransmissions, rates: RateSet) -> _Packets:
    """The packets of a log with MCS indices. Its TBSs or modulations check the rate set."""
    matches = _matches(log, rates)
    is_complete = ((log.tbs > 0) & (log.prbs > 0)).all()
    if is_complete and matches is not None and matches.unexplained_share < NOTABLE_SHARE:
        return _matched(log, matches)
    candidate = rates.candidate_of(log.index)
    is_unknown = (candidate < 0) & (log.index != ABSENT)
    orders = rates.orders[candidate]
    is_other = (candidate >= 0) & (orders > 0) & (log.modulation_order > 0)
    is_other &= orders != log.modulation_order
    notes = []
    if (share := (is_unknown | is_other).mean()) >= NOTABLE_SHARE:
        indices = listed(np.unique(log.index[is_unknown | is_other]).tolist())
        text = (
            f"{log.name}: {share:.0%} of the first transmissions have an MCS that {rates.name} "
            f"lacks, or has with another modulation: {indices}. Check --rate-set."
        )
        if share > 0.5:
            raise InputError(text)
        notes.append(Note.suspect(text, warns=True))
    if matches is not None and matches.unexplained_share >= NOTABLE_SHARE:
        text = (
            f"{log.name}: the TBS of {matches.unexplained_share:.0%} of the first transmissions "
            f"is not what their MCS and PRBs give in {rates.name}. Check --rate-set and "
            "--prbs-column, or give --data-res, the resource elements for data in a PRB."
        )
        notes.append(Note.suspect(text, warns=True))
    left_out = {
        "without an MCS": log.index == ABSENT,
        f"with an MCS that {rates.name} lacks": is_unknown,
        "with another modulation than their MCS has": is_other,
    }
    tbs_bits, size_notes = _sizes_alone(log)
    return _Packets(candidate, tbs_bits, _or_nan(log.data_res), left_out, notes + size_notes)


def _matches(log: LoggedTransmissions, rates: RateSet) -> Matches | None:
    """What the TBS formula says, if the log and the rate set have what it needs."""
    is_of_nr = rates.is_nr or rates.name not in RATE_SETS
    if not (is_of_nr and rates.orders.all() and ((log.tbs > 0) & (log.prbs > 0)).any()):
        return None
    return match_grants(log, rates, _possible_units_bits(log))


def _matched(log: LoggedTransmissions, matches: Matches) -> _Packets:
    notes = list(matches.notes)
    if matches.unexplained_share >= NOTABLE_SHARE:
        text = (
            f"{log.name}: no MCS gives the TBS of {matches.unexplained_share:.0%} of the first "
            "transmissions, so that of others may be found wrongly. Give the log of one DM-RS "
            "configuration, or add a column MCS."
        )
        notes.append(Note.suspect(text, warns=True))
    return _Packets(matches.candidate, matches.tbs_bits, matches.data_res, matches.left_out, notes)


def _possible_units_bits(log: LoggedTransmissions) -> tuple[int, ...]:
    """The bits that a unit of the logged TBS may have: 8, 1 or either."""
    if log.tbs_unit_bits is not None:
        return (log.tbs_unit_bits,)
    sizes = np.unique(log.tbs[log.tbs > 0])
    if (sizes % 8).any():
        return (8,)
    return (1,) if len(sizes) >= _SIZES_THAT_SHOW_BITS else (8, 1)


def _sizes_alone(log: LoggedTransmissions) -> tuple[IntArray, list[Note]]:
    """The TBSs in bits where the formula cannot confirm their unit. They are 0 if it is unknown."""
    unknown = np.zeros(len(log.tbs), np.int64)
    if not (log.tbs > 0).any():
        return unknown, []
    units_bits = _possible_units_bits(log)
    if len(units_bits) > 1:
        text = (
            f"{log.name}: the TBS is not read, as it may be in bits or in bytes. Call its column "
            "tbs_bits or tbs_bytes."
        )
        return unknown, [Note.unused(text, warns=True)]
    notes = []
    if log.tbs_unit_bits is None:
        unit = "bytes" if units_bits == (8,) else "bits"
        notes.append(Note.guess(f"{log.name}: going by its values, the TBS is in {unit}."))
    return log.tbs.astype(np.int64) * units_bits[0], notes


def _silent(log: LoggedTransmissions, rates: RateSet) -> dict[str, BoolArray]:
    """The transmissions whose SINR shows that nothing was sent, under that reason."""
    least_db = rates.capacity_snr_db.min() - _DTX_MARGIN_DB
    is_silent = log.sinr_db < least_db
    if log.ack[is_silent].sum() > _MOST_DECODED_DTX_SHARE * is_silent.sum():
        return {}
    return {f"as DTX, below {least_db:.1f} dB": is_silent}


def _or_nan(counts: IntArray) -> Singles:
    return np.where(counts > 0, counts.astype(np.float32), np.float32(np.nan))
