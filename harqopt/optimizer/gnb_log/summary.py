"""The note on how a logged cell fared: its first BLER, its loss, its rounds and its throughput."""

from collections.abc import Iterator

import numpy as np

from harqopt._arrays import IntArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.analytics.simulation import binomial_interval
from harqopt.scenarios.transmissions.log import LoggedTransmissions


def notes_on_totals(log: LoggedTransmissions, tbs_bits: IntArray) -> Iterator[Note]:
    """The note, if the log's packets can be followed. `tbs_bits` shows the unit of its TBSs."""
    totals = log.totals
    if totals is None or not totals.packets:
        return
    low, high = map(float, binomial_interval(np.array(totals.lost), totals.packets))
    text = (
        f"{log.name}: of {counted(totals.packets, 'packet')}, "
        f"{totals.first_failures / totals.packets:.2%} failed in round 1, and "
        f"{totals.lost:,} in every round: a loss of {totals.lost / totals.packets:.2g} (95%: "
        f"{low:.2g} to {high:.2g}, or wider if losses come in bursts). A packet took "
        f"{totals.transmissions / totals.packets:.3f} rounds"
    )
    largest = tbs_bits.argmax()
    if totals.prbs and tbs_bits[largest] > 0:
        bits = totals.delivered_tbs * int(tbs_bits[largest] // log.tbs[largest])
        text += f", and a granted PRB delivered {bits / totals.prbs:.1f} bits"
    text += "."
    if totals.may_hide_losses:
        text += (
            " More may be lost: give the cell's --rounds, to tell a lost packet from a next one of "
            "the same TBS."
        )
    yield Note.finding(text)
