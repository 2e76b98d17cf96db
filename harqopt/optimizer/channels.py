"""From scenarios in the user's terms to the channels and limits that the numerics take."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.analytics.fading.jakes import Jakes, has_jakes_form
from harqopt.analytics.model import Mcs, OutageModel
from harqopt.optimizer import models
from harqopt.optimizer.limits import Limits
from harqopt.results.policy.scenario import Propagation
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.rates.rate_set import RateSet


@dataclass(frozen=True, eq=False)
class Group:
    """The scenarios `rows` of a batch, which agree in rounds, relay, combining and model."""

    rows: IntArray
    batch: Batch
    channel: Channel
    limits: Limits
    model: OutageModel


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
        limits = Limits(*alike.limits.values())
        yield Group(rows, alike, channel_of(alike), limits, models.model_for())


def channel_of(batch: Batch) -> Channel:
    """The channel of scenarios that agree in rounds, relay and combining."""
    powers = [batch.source_power_db]
    if batch.relay[0]:
        powers += [batch.source_power_db, batch.relay_power_db]
    links = [
        Link.from_db(batch.link_snr_db[:, i], batch.m[:, i], batch.rho[:, i], batch.rounds[0], db)
        for i, db in enumerate(powers)
    ]
    combining = Combining.CHASE if batch.chase[0] else Combining.IR
    return Channel(links[0], combining=combining).with_links(links)


def channel_along(model: Propagation, snr_db: ArrayLike) -> Channel:
    """A policy's scenario at each of some SNRs of its axis."""
    powers = (model.source_power_db, model.source_power_db, model.relay_power_db)
    links = [
        Link.from_db(np.add(snr_db, link.gain_db), link.m, link.rho, model.rounds, power_db)
        for link, power_db in zip(model.links, powers, strict=False)
    ]
    return Channel(links[0], combining=model.combining).with_links(links)


def in_motion(channel: Channel, doppler: Sequence[FloatArray]) -> Channel:
    """For a simulation: true Jakes fading, if m allows, where a link's ρ stands in for a speed.

    `doppler` is f_D·τ by link and scenario, and NaN where a link has a ρ of its own.
    """

    def moving(link: Link, shifts: FloatArray) -> Link:
        laws = [
            Jakes(m, shift, link.rounds) if has_jakes_form(m) and not np.isnan(shift) else None
            for m, shift in zip(link.m.tolist(), shifts.tolist(), strict=True)
        ]
        return replace(link, laws=laws)

    return channel.with_links(map(moving, channel.links, doppler))


def mcs_of(rate_set: RateSet, member: IntArray, snr_gap_db: FloatArray | float) -> Mcs:
    """Members of a set, each in a scenario with that gap."""
    free = Mcs.free(rate_set.rate[member], rate_set.gap_of(member, snr_gap_db))
    return replace(free, member=member)
