"""A log's first transmissions, as far as the log itself describes them.

`read_transmissions` keeps the rows of the shared channel that have an outcome and an SINR, and are
no retransmissions. `Omissions` counts all others by their reason.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._arrow import release_freed_memory
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.roles import Role, find_column
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.cells import is_empty, is_missing
from harqopt.scenarios.text.problems import listed, quoted, shown
from harqopt.scenarios.traces.channels import channel_columns
from harqopt.scenarios.traces.links import links_in, read_groups
from harqopt.scenarios.traces.long_logs import only_rows, read_log
from harqopt.scenarios.traces.measurements import read_samples
from harqopt.scenarios.traces.times import TIME
from harqopt.scenarios.transmissions import cells, columns
from harqopt.scenarios.transmissions.cells import ABSENT, Outcome, read_column
from harqopt.scenarios.transmissions.columns import find_optional
from harqopt.scenarios.transmissions.options import TransmissionColumns
from harqopt.scenarios.transmissions.rounds import Rows, find_rounds
from harqopt.scenarios.transmissions.totals import PacketTotals

if TYPE_CHECKING:
    pass

_MCS_TABLE_KEY = "mcstable"
# Failures without an SINR are warned of from this share of all failures on. The curves lack them.
_UNMEASURED_SHARE = 0.1


@dataclass
class Omissions:
    """How many of a log's rows were left out, for each reason."""

    rows: int
    counts: dict[str, int] = field(default_factory=dict)

    def add(self, reason: str, is_left_out: BoolArray) -> None:
        """Count some rows. The `reason` follows their number in a sentence."""
        if count := int(np.count_nonzero(is_left_out)):
            self.counts[reason] = self.counts.get(reason, 0) + count

    def __str__(self) -> str:
        return "; ".join(f"{count:,} {reason}" for reason, count in self.counts.items())

    def check_some_remain(self, name: str) -> None:
        """Refuse the log `name` if all its rows are left out."""
        if sum(self.counts.values()) == self.rows:
            raise InputError(
                f"{name}: no row is a first transmission with an MCS, an SINR and a CRC. Left out: "
                f"{self}. Log the PUSCH while a terminal sends data."
            )


@dataclass(frozen=True, eq=False)
class LoggedTransmissions:
    """First transmissions in the log's order. Each array is (n,), with `ABSENT` where not logged.

    Attributes:
        name: what messages call the log.
        sinr_db: the SINR that the receiver measured.
        ack: whether the packet was decoded.
        index: the MCS index.
        modulation_order: the bits in a symbol.
        tbs: the transport block size as it is written.
        tbs_unit_bits: 8 if the header says bytes, 1 if it says bits, and else None.
        block_bits: the size with the CRC.
        prbs: the resource blocks.
        symbols: the OFDM symbols, with those of the DM-RS.
        data_res: the resource elements for data in each PRB.
        totals: what became of all packets, if the log lets them be followed.
        omissions: the rows that were left out.
        notes: what was assumed, or puts a result in doubt.
    """

    name: str
    sinr_db: FloatArray
    ack: BoolArray
    index: IntArray
    modulation_order: IntArray
    tbs: IntArray
    tbs_unit_bits: int | None
    block_bits: IntArray
    prbs: IntArray
    symbols: IntArray
    data_res: IntArray
    totals: PacketTotals | None
    omissions: Omissions
    notes: tuple[Note, ...]


def read_transmissions(
    source: TableSource,
    options: ReadOptions | None,
    named: TransmissionColumns,
    *,
    rounds: int | None = None,
    snr_unit: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> LoggedTransmissions:
    """Read a table or a `key=value` log with a row for each transmission.

    `rounds` is the most transmissions that the cell gives a packet, if that is known.

    Raises:
        InputError: for a missing column, a bad cell, or a log without a first transmission.
    """
    table = read_log(
        source,
        options,
        known=lambda header: _is_label(header) or _is_number(header),
        numbers=(),
        labels=named.names(),
        is_label=_is_label,
        on_progress=on_progress,
    ).table
    omissions = Omissions(len(table))
    table = _shared_channel(table, omissions)
    outcomes, notes = _read_outcomes(table, named)
    sinr_header = find_column(table, columns.SINR, table.options.snr_column)
    omissions.add("without a CRC, as with UCI alone", outcomes == ABSENT)
    omissions.check_some_remain(table.name)
    table, outcomes = only_rows(table, outcomes != ABSENT), outcomes[outcomes != ABSENT]

    def read(role: Role, parse: Callable[[str], int], name: str | None = None) -> IntArray:
        return read_column(table, find_optional(table, role, name), parse)

    sinr_db, sinr_notes = read_samples(table, sinr_header, snr_unit, clipping_is_named=True)
    tbs = read(columns.TBS, cells.whole_number)
    prbs = read(columns.PRBS, cells.width, named.prbs_column)
    release_freed_memory()
    found = find_rounds(table, named, Rows(outcomes != Outcome.ACK, sinr_db, tbs, prbs), rounds)
    kept = np.ones(len(table), bool)
    for reason, is_left_out in {
        "as logged twice": found.is_copy,
        f"as retransmitted, by {found.source}": ~found.is_first,
        "without data": tbs == 0,
        "as DTX": outcomes == Outcome.DTX,
        "on several layers": read(columns.LAYERS, cells.whole_number) > 1,
        "without an SINR": np.isnan(sinr_db),
    }.items():
        omissions.add(reason, kept & is_left_out)
        kept &= ~is_left_out
    omissions.check_some_remain(table.name)
    doubts = [
        *found.notes,
        *_unmeasured_failures(outcomes[found.is_first], sinr_db[found.is_first]),
    ]

    table = only_rows(table, kept)
    release_freed_memory()
    notes += [note.at(table.name) for note in doubts]
    return LoggedTransmissions(
        table.name,
        sinr_db[kept],
        ack=outcomes[kept] == Outcome.ACK,
        index=read(columns.MCS, cells.whole_number, named.mcs_column),
        modulation_order=read(columns.MODULATION, cells.modulation_order),
        tbs=tbs[kept],
        tbs_unit_bits=_tbs_unit_bits(table),
        block_bits=read(columns.BLOCK_BITS, cells.whole_number),
        prbs=prbs[kept],
        symbols=read(columns.SYMBOLS, cells.width),
        data_res=read(columns.DATA_RES, cells.whole_number),
        totals=found.totals,
        omissions=omissions,
        notes=(*table.notes, *sinr_notes, *notes, *_pooled(table)),
    )


def _is_label(header: str) -> bool:
    return columns.describes_a_transmission(header) or header_key(header) == _MCS_TABLE_KEY


def _is_number(header: str) -> bool:
    return columns.SINR.recognises(header) or TIME.recognises(header)


def _shared_channel(table: Table, omissions: Omissions) -> Table:
    """The rows of the PUSCH or the PDSCH, if a column names physical channels."""
    is_shared = np.ones(len(table), bool)
    for column in channel_columns(table):
        is_shared &= column.is_shared
    omissions.add("of other channels", ~is_shared)
    omissions.check_some_remain(table.name)
    return only_rows(table, is_shared)


def _read_outcomes(table: Table, named: TransmissionColumns) -> tuple[IntArray, list[Note]]:
    """The `Outcome` of each row, and a warning if 1 and 0 seem to be the wrong way round."""
    name = named.crc_column if named.nack_column is None else named.nack_column
    header = find_column(table, columns.OUTCOME, name)
    place = f"{table.name}, column {shown(header)}"
    outcomes = read_column(
        table, header, partial(cells.outcome, one_is_ack=named.nack_column is None)
    )
    written = [cell for cell in read_groups(table, header)[1] if not is_empty(cell)]
    if all(cells.is_outcome_word(cell) or is_missing(cell) for cell in written):
        return outcomes, []
    if name is None and not columns.one_means_decoded(header):
        raise InputError(
            f"{place}: the name does not settle what 1 or true means. Give --crc-column "
            f"{quoted(header)} if it is a decoded packet, or --nack-column {quoted(header)} if it "
            "is a failure."
        )
    failed_share = np.mean(outcomes[outcomes != ABSENT] != Outcome.ACK)
    if failed_share <= 0.5:
        return outcomes, []
    other = "--nack-column" if named.nack_column is None else "--crc-column"
    text = (
        f"{place}: {failed_share:.0%} of the transmissions are read as failures. If 1 and 0 mean "
        f"the opposite, give {other} {quoted(header)}."
    )
    return outcomes, [Note.suspect(text, warns=True)]


def _unmeasured_failures(outcomes: IntArray, sinr_db: FloatArray) -> Iterator[Note]:
    """A warning if failures lack their SINR more often than successes, which biases the curves."""
    failed, is_unmeasured = outcomes == Outcome.NACK, np.isnan(sinr_db)
    if not failed.any() or failed.all():
        return
    share = is_unmeasured[failed].mean()
    if share > _UNMEASURED_SHARE + is_unmeasured[outcomes == Outcome.ACK].sum() / (~failed).sum():
        yield Note.caveat(
            f"{share:.0%} of the failures have no SINR. Unless the terminal was silent in them, "
            "the receiver looks better than it is. Log the SINR whatever the CRC.",
            warns=True,
        )


def _tbs_unit_bits(table: Table) -> int | None:
    header = find_optional(table, columns.TBS)
    if header is None:
        return None
    unit = re.search("(bit|byte)s?$", table.unit_of(header) or header_key(header))
    return {"bit": 1, "byte": 8}[unit[1]] if unit else None


def _pooled(table: Table) -> Iterator[Note]:
    """A note on each column that tells links apart. Terminals alone may share a receiver."""
    for header in table.not_kept():
        links = "MCS tables" if header_key(header) == _MCS_TABLE_KEY else links_in(table, header)
        if links is None:
            continue
        values = [value for value in read_groups(table, header)[1] if value is not None]
        if len(values) < 2:
            continue
        place = f"{table.name}, column {shown(header)}"
        if links == "terminals":
            yield Note.reading(
                f"{place}: {len(values):,} terminals count as heard by one receiver."
            )
        else:
            yield Note.suspect(
                f"{place}: the rows are of several {links} ({listed(values)}), but are pooled. "
                f"Give the rows of one. If they share their curves, give --keep {quoted(header)}.",
                warns=True,
            )
