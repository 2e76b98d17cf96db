"""What to tell the user of a finished controller: its promise, and where its limits are at risk."""

from collections.abc import Iterator, Sequence

import numpy as np

from harqopt._notes import Note
from harqopt.analytics.closed_loop.controller.classes import Classes, mean_gain_db
from harqopt.analytics.closed_loop.controller.tables import OrderTables
from harqopt.results.policy.adaptive import wording
from harqopt.results.policy.adaptive.record import AdaptiveRecord


def remarks(policy: AdaptiveRecord, classes: Classes, parts: Sequence[OrderTables]) -> list[Note]:
    """The notes on a controller, whose tables are the `parts` for the orders of `classes`."""
    promises = [Note.finding(text) for text in wording.promises(policy)]
    return [*promises, *_on_the_cell_edge(policy, classes, parts), *wording.warnings(policy)]


def _on_the_cell_edge(
    policy: AdaptiveRecord, classes: Classes, parts: Sequence[OrderTables]
) -> Iterator[Note]:
    """The mean SNR below which no MCS keeps the limits, in the hardest class that has a table."""
    levels_db = classes.levels_db
    edges_db = np.array([part.edges_db for part in parts])
    # An edge at the highest level stands for none.
    if (edges_db == levels_db[-1]).all():
        yield Note.violation(
            "On none of its channels does any MCS keep the limits, up to a mean SNR of "
            f"{levels_db[-1]:g} dB. Loosen them, or allow more rounds or a lower rate.",
            warns=True,
        )
        return

    # The first order fades the deepest. Its levels are means in dB, and snr_db is a mean power.
    order, speed = classes.orders[0], int(edges_db[0].argmax())
    if edges_db[0, speed] == levels_db[0]:
        return
    edge_db = edges_db[0, speed] - mean_gain_db(order)
    doppler_hz = 1e3 * classes.speeds[speed] / policy.rtt_ms
    reach = "over" if edges_db[0, speed] == levels_db[-1] else "about"
    text = (
        f"With m = {order:g} at {doppler_hz:.3g} Hz, even the lowest MCS needs a mean SNR of "
        f"{reach} {edge_db:.0f} dB to keep the limits."
    )
    snr_db = policy.ranges.snr_db
    if snr_db is not None and snr_db[0] < edge_db - classes.level_step_db:
        yield Note.caveat(f"{text} The range of snr_db starts below that.", warns=True)
    else:
        yield Note.finding(text)
