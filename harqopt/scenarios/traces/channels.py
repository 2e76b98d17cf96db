"""The physical channels in a gNB's log.

A PHY log has the SINR of the control channels too. Those have their own width and power, so their
SINR is not the one that data meets.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from harqopt._arrays import BoolArray
from harqopt._arrow import to_floats
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.cells import tidy
from harqopt.scenarios.text.problems import quoted, shown
from harqopt.scenarios.traces.links import CONTROL_CHANNELS, SHARED_CHANNELS, links_in, read_groups


class ChannelColumn(NamedTuple):
    """A column that names physical channels, and its rows of either kind, (rows,)."""

    header: str
    is_shared: BoolArray
    is_control: BoolArray


def channel_columns(table: Table) -> Iterator[ChannelColumn]:
    """Each column that names physical channels, unless `--keep` passes it through."""
    for header in table.not_kept():
        if links_in(table, header) != "channels" or table.cells[header].type.num_fields:
            continue
        codes, values = read_groups(table, header)
        words = [tidy(str(value)) for value in values]
        is_shared = np.array([word in SHARED_CHANNELS for word in words], bool)
        is_control = np.array([word in CONTROL_CHANNELS for word in words], bool)
        if is_shared.any() or is_control.any():
            yield ChannelColumn(header, is_shared[codes], is_control[codes])


def rows_of_data(table: Table, snr_header: str, by: Sequence[str]) -> tuple[BoolArray, Note] | None:
    """The rows that are of no control channel, and a note, if both kinds of channel have SNRs.

    A column that `by` names is passed over, as each of its channels is then a link of its own.
    """
    grouped = [table.find(name) for name in by]
    for header, is_shared, is_control in channel_columns(table):
        has_snr = to_floats(table.cells[snr_header].is_valid()) > 0
        if header not in grouped and has_snr[is_shared].any() and has_snr[is_control].any():
            text = (
                f"{table.name}, column {shown(header)}: left out "
                f"{counted(int(is_control.sum()), 'row')} of control channels, whose SNR is not "
                f"that of the data. To take each channel on its own, give --by {quoted(header)}."
            )
            return ~is_control, Note.unused(text)
    return None
