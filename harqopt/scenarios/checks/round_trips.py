"""Notes on round trips that the HARQ processes may not fill, so that Mbit/s is too high.

`load_scenarios` gives them with its other notes. Closed loops and exports ask for them by a stored
scenario, since they take their fields from a policy.
"""

from collections.abc import Iterator

import numpy as np

from harqopt._arrays import BoolArray
from harqopt._notes import Note
from harqopt.scenarios import numerology
from harqopt.scenarios.batch import Batch

# An NR terminal has at most this many processes in each direction, unless it supports 32.
USUAL_HARQ_PROCESSES = 16
GIVE_PROCESSES = "Give --harq-processes"


def notes_on_round_trips(batch: Batch) -> Iterator[Note]:
    """Notes on the rows that have a `throughput_mbps`."""
    if not batch.gives_mbps:
        return
    has_mbps = ~np.isnan(batch.megasymbols)
    has_processes = batch.has("harq_processes")
    yield from long_round_trip(batch)
    if (has_mbps & has_processes & ~batch.has("rtt_ms")).any():
        yield Note.caveat(
            "Where rtt_ms is missing, throughput_mbps counts every slot, whatever harq_processes "
            "is. Give rtt_ms, the time for which a round holds its process.",
            warns=True,
        )
    yield from _packets_of_other_sizes(batch, has_mbps & has_processes)


def _packets_of_other_sizes(batch: Batch, rows: BoolArray) -> Iterator[Note]:
    """A note on `rows` whose packets need not take one slot. It warns if slots stay empty."""
    block_bits = batch.packet_size["block_bits"]
    rows = rows & ~np.isnan(block_bits)
    if not rows.any():
        return
    text = (
        "throughput_mbps lets each HARQ process fill one slot of the whole carrier, although a "
        "packet of block_bits may take less or more."
    )
    processes, rtt_ms = batch.value("harq_processes"), batch.value("rtt_ms")
    is_limited = rows & (numerology.filled_share(processes, rtt_ms, batch.value("scs_khz")) < 1)
    if is_limited.any():
        row = is_limited.argmax()
        most_mbps = processes[row] * block_bits[row] / rtt_ms[row] / 1000
        text += (
            f" With harq_processes = {processes[row]:g} and rtt_ms = {rtt_ms[row]:g}, packets of "
            f"{block_bits[row]:g} bits carry at most {most_mbps:.3g} Mbit/s."
        )
    advice = "For one packet in each process, give prbs instead."
    yield Note.caveat(f"{text} {advice}", warns=bool(is_limited.any()))


def long_round_trip(batch: Batch, remedy: str = GIVE_PROCESSES) -> Iterator[Note]:
    """A warning on the longest round trip that counts every slot, if 16 processes fill fewer."""
    rows = ~np.isnan(batch.megasymbols) & ~batch.has("harq_processes")
    rtt_ms, scs_khz = batch.value("rtt_ms")[rows], batch.value("scs_khz")[rows]
    share = numerology.filled_share(USUAL_HARQ_PROCESSES, rtt_ms, scs_khz)
    if not (share < 1).any():
        return
    worst = share.argmin()
    slots = rtt_ms[worst] * numerology.slots_per_ms(scs_khz)[worst]
    yield Note.caveat(
        f"throughput_mbps counts every slot, but rtt_ms = {rtt_ms[worst]:g} spans {slots:g} slots "
        f"at {scs_khz[worst]:g} kHz, and {USUAL_HARQ_PROCESSES} HARQ processes fill only "
        f"{100 * share[worst]:.3g}% of them. {remedy}: the terminal's own number, or "
        f"{np.ceil(slots):.0f} to count every slot.",
        warns=True,
    )
