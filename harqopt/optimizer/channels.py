"""From scenarios in the user's terms to the channels and limits that the numerics take."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import IntArray
from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.optimizer.limits import Limits
from harqopt.scenarios.batch import Batch


@dataclass(frozen=True, eq=False)
class Group:
    """The scenarios `rows` of a batch, which agree in rounds, relay and combining."""

    rows: IntArray
    batch: Batch
    channel: Channel
    limits: Limits


def groups(batch: Batch) -> Iterator[Group]:
    """The batch in as few groups as one `Channel` each can hold.

    >>> batch = Batch(3, {"snr_db": np.array([10.0]), "rounds": np.array([2.0, 4.0, 2.0])})
    >>> [(group.rows.tolist(), group.channel.rounds) for group in groups(batch)]
    [([0, 2], 2), ([1], 4)]
    """
    kind = 4 * batch.rounds + 2 * batch.relay + batch.chase
    for value in np.flatnonzero(np.bincount(kind)):
        rows = np.flatnonzero(kind == value)
        alike = batch if len(rows) == len(batch) else batch.take(rows)
        yield Group(rows, alike, channel_of(alike), Limits(*alike.limits))


def channel_of(batch: Batch) -> Channel:
    """The channel of scenarios that agree in rounds, relay and combining, less the SNR gap."""
    rounds = int(batch.rounds[0])
    powers = [batch.source_power_db]
    if batch.relay[0]:
        powers += [batch.source_power_db, batch.relay_power_db]
    level_db = batch.link_snr_db - batch.snr_gap_db[:, None]
    sd, *others = (
        Link.from_db(level_db[:, i], batch.m[:, i], batch.rho[:, i], rounds, power_db)
        for i, power_db in enumerate(powers)
    )
    sr, rd = others or (None, None)
    return Channel(sd, sr, rd, Combining.CHASE if batch.chase[0] else Combining.IR)
