"""From scenarios in the user's terms to the channels and limits that the numerics take."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.analytics.fading.jakes import Jakes, Report, has_jakes_form
from harqopt.analytics.fading.law import FadingLaw
from harqopt.analytics.fading.rician import Rician, Steady
from harqopt.analytics.harq import PERFECT_FEEDBACK, Harq
from harqopt.analytics.model import Mcs, OutageModel
from harqopt.optimizer import models
from harqopt.optimizer.limits import Limits
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.radio import FadingKind
from harqopt.scenarios.rates.eligibility import Eligibility
from harqopt.scenarios.rates.rate_set import RateSet

if TYPE_CHECKING:
    from harqopt.results.policy.scenario import Propagation


@dataclass(frozen=True, eq=False)
class Group:
    """The scenarios `rows` of a batch, which agree in rounds, relay, combining and model."""

    rows: IntArray
    batch: Batch
    channel: Channel
    limits: Limits
    model: OutageModel

    def mcs(self, rows: IntArray, candidate: IntArray) -> Mcs:
        """Members of the rate set, in the group's scenarios `rows`."""
        batch, rate_set = self.batch, self.batch.radio.rate_set
        assert rate_set is not None
        names = ("block_bits", "prbs", "data_res") if batch.radio.real else ()
        sizes = (batch.value(name)[rows] for name in names)
        return mcs_of(rate_set, candidate, batch.snr_gap_db[rows], *sizes)

    @cached_property
    def eligibility(self) -> Eligibility:
        """Which candidates of the rate set may be sent in each scenario."""
        radio = self.batch.radio
        assert radio.rate_set is not None
        return Eligibility.of(radio.rate_set, self.batch.value, real_modem=radio.real)


def groups(batch: Batch) -> Iterator[Group]:
    """The batch in as few groups as one `Channel` and one model each can hold.

    >>> batch = Batch(3, {"snr_db": np.array([10.0]), "rounds": np.array([2.0, 4.0, 2.0])})
    >>> [(group.rows.tolist(), group.channel.rounds) for group in groups(batch)]
    [([0, 2], 2), ([1], 4)]
    """
    kind = 8 * batch.rounds + 4 * batch.relay + 2 * batch.chase + batch.needs_sampling
    for value in np.flatnonzero(np.bincount(kind)):
        rows = np.flatnonzero(kind == value)
        alike, radio = batch if len(rows) == len(batch) else batch.take(rows), batch.radio
        limits = Limits.of(alike.limits, harq_of(alike))
        model = models.model_for(radio.modem, radio.rate_set, needs_sampling=bool(value % 2))
        yield Group(rows, alike, channel_of(alike), limits, model)


def harq_of(batch: Batch) -> Harq:
    """The protocol of each scenario."""
    return Harq(batch.value("nack_error")) if "nack_error" in batch.given else PERFECT_FEEDBACK


def channel_of(batch: Batch) -> Channel:
    """The channel of scenarios that agree in rounds, relay, combining and model."""
    powers, rounds = [batch.source_power_db], int(batch.rounds[0])
    if batch.relay[0]:
        powers += [batch.source_power_db, batch.relay_power_db]
    links = [
        Link.from_db(batch.link_snr_db[:, i], batch.m[:, i], batch.rho[:, i], rounds, power_db)
        for i, power_db in enumerate(powers)
    ]
    if batch.needs_sampling[0]:
        doppler = np.where(batch.follows_jakes, batch.doppler_delay[:, None], np.nan)
        report_db = batch.value("report_snr_db") - batch.link_snr_db[:, 0]
        direct = batch.value("rice_k_db"), report_db, batch.report_delay
        links = [
            _with_laws(link, batch.radio.fading, doppler[:, i], *(() if i else direct))
            for i, link in enumerate(links)
        ]
    return _channel(links, Combining.CHASE if batch.chase[0] else Combining.IR)


def channel_along(model: Propagation, axis_db: ArrayLike) -> Channel:
    """A policy's scenario at each of some SNRs of its axis."""
    axis_db = np.atleast_1d(np.asarray(axis_db, dtype=float))
    snr_db = axis_db if model.snr_db is None else np.full_like(axis_db, model.snr_db)
    powers = (model.source_power_db, model.source_power_db, model.relay_power_db)
    links = [
        Link.from_db(snr_db + link.gain_db, link.m, link.rho, model.rounds, power_db)
        for link, power_db in zip(model.links, powers, strict=False)
    ]
    if model.needs_sampling:
        jakes = model.fading is FadingKind.JAKES and (model.rounds > 1 or model.on_reports)
        doppler = [link.doppler_delay if jakes else None for link in model.links]
        direct = model.rice_k_db, axis_db - snr_db, model.report_delay
        links = [
            _with_laws(link, model.fading, doppler[i], *(() if i else direct))
            for i, link in enumerate(links[: None if model.rounds > 1 else 1])
        ]
    return _channel(links, model.combining)


def mcs_along(model: Propagation, rate_set: RateSet, candidate: IntArray) -> Mcs:
    """Members of a set in a policy's scenario."""
    return mcs_of(
        rate_set, candidate, model.snr_gap_db, model.block_bits, model.prbs, model.data_res
    )


def model_of(model: Propagation, rate_set: RateSet) -> OutageModel:
    return models.model_for(model.modem, rate_set, needs_sampling=model.needs_sampling)


def _channel(links: list[Link], combining: Combining) -> Channel:
    return Channel(links[0], combining=combining).with_links(links)


def _with_laws(
    link: Link,
    fading: FadingKind,
    doppler: FloatArray | float | None,
    rice_k_db: FloatArray | float | None = None,
    report_db: FloatArray | float | None = None,
    report_delay: FloatArray | float | None = None,
) -> Link:
    """The link under the laws that these values call for. NaN and None mean that it has none.

    `doppler` is f_D·τ where it follows Jakes, and `report_db` a report less the mean SNR.
    """

    def law(
        m: float, lam: float, shift: float, k_db: float, db: float, age: float
    ) -> FadingLaw | None:
        k_factor = 0.0 if math.isnan(k_db) else 10 ** (k_db / 10)
        if fading is FadingKind.NONE:
            return Steady(link.rounds)
        if not math.isnan(shift):
            report = None if math.isnan(age) else Report(10 ** (db / 10), age)
            return Jakes(m, shift, link.rounds, k_factor, report)
        return Rician(k_factor, lam**4, link.rounds) if k_factor else None

    values = (link.m, link.lam[:, 0], doppler, rice_k_db, report_db, report_delay)
    columns = (np.full(len(link), np.asarray(value, dtype=float)).tolist() for value in values)
    return link.under(list(map(law, *columns)))


def in_motion(channel: Channel, doppler: Sequence[FloatArray]) -> Channel:
    """For a simulation: true Jakes fading, if m allows, where a link's ρ stands in for a speed.

    `doppler` is f_D·τ by link and scenario, and NaN where a link has a ρ of its own.
    """

    def moving(link: Link, row: int, shift: float) -> FadingLaw | None:
        own, m = link.laws[row] if link.laws else None, float(link.m[row])
        if math.isnan(shift) or not has_jakes_form(m) or not isinstance(own, Rician | None):
            return own
        return Jakes(m, shift, link.rounds, own.k_factor if own else 0.0)

    return channel.with_links(
        link.under([moving(link, *pair) for pair in enumerate(shifts.tolist())])
        for link, shifts in zip(channel.links, doppler, strict=False)
    )


def mcs_of(
    rate_set: RateSet,
    candidate: IntArray,
    snr_gap_db: FloatArray | float,
    block_bits: FloatArray | float | None = None,
    prbs: FloatArray | float | None = None,
    data_res: FloatArray | float | None = None,
) -> Mcs:
    """Members of a set, each in a scenario with that gap and, under a real modem, those sizes."""
    rate, order = rate_set.rate[candidate], rate_set.orders[candidate]
    bits, allocation = (
        np.zeros(len(candidate)),
        np.full(len(candidate), np.asarray(prbs, dtype=float)),
    )
    bits[:] = 0 if block_bits is None else block_bits
    symbols = np.zeros(len(candidate), dtype=np.int64)
    for at in np.flatnonzero(~np.isnan(allocation)):
        from harqopt.analytics.nr_link import allocated_bits

        elements = np.broadcast_to(np.asarray(data_res), len(candidate))[at]
        bits[at] = allocated_bits(int(allocation[at]), int(elements), rate[at], int(order[at]))
        symbols[at] = allocation[at] * elements
    gap_db = rate_set.gap_of(candidate, snr_gap_db)
    return Mcs(rate, gap_db, candidate, order, bits.astype(np.int64), symbols)
