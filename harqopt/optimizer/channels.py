"""From a `LinkSetup` to what the numerics take: a channel, an MCS and an outage model.

Sweeps, searches and policies all come this way. `_fading_law` chooses the law of a link with one
SNR a round, and `_tdl` builds that of a link with subcarriers or layers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.analytics.fading.jakes import Jakes, Report, has_jakes_form
from harqopt.analytics.fading.law import FadingLaw
from harqopt.analytics.fading.rician import Rician, Steady
from harqopt.analytics.fading.tdl.antennas import Antennas
from harqopt.analytics.fading.tdl.law import Band, SinrReport, Tdl
from harqopt.analytics.fading.tdl.profiles import flat_profile, tdl_profile
from harqopt.analytics.harq import PERFECT_FEEDBACK, Harq
from harqopt.analytics.model import Mcs, OutageModel
from harqopt.analytics.receivers.report_average import ReportAverage
from harqopt.optimizer import models
from harqopt.optimizer.limits import Limits
from harqopt.results.modem import SUBCARRIERS_PER_PRB, mcs_of
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.link.options import FadingKind
from harqopt.scenarios.link.setup import LinkSetup
from harqopt.scenarios.rates.candidates import Candidates
from harqopt.scenarios.rates.eligibility import Eligibility
from harqopt.scenarios.rates.rate_set import RateSet

# A report is rounded to this many decimals of a dB, so that one report always gives the same law.
_REPORT_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Group:
    """The scenarios `rows` of a batch, which agree in all that one `LinkSetup` needs."""

    rows: IntArray
    batch: Batch
    setup: LinkSetup
    channel: Channel
    limits: Limits
    model: OutageModel

    def mcs(self, rows: IntArray, candidate: IntArray) -> Mcs:
        """How some of the `candidates` are sent, in the group's scenarios `rows`."""
        candidates = self.candidates
        row, layers = candidates.row[candidate], candidates.layers[candidate]
        return mcs_of(self.setup, candidates.rate_set, row, rows, layers=layers)

    @cached_property
    def candidates(self) -> Candidates:
        """The rows of the rate set, at each rank that the scenarios may use."""
        rate_set = self.batch.link_options.rate_set
        assert rate_set is not None
        return Candidates(rate_set, self.setup.ranks)

    @cached_property
    def eligibility(self) -> Eligibility:
        """Which of the `candidates` may be sent in each scenario."""
        real_modem = self.batch.link_options.real
        return Eligibility.of(self.candidates, self.batch.value, real_modem=real_modem)


def groups(batch: Batch) -> Iterator[Group]:
    """The batch in as few groups as one `Channel` and one model each can hold.

    >>> batch = Batch(3, {"snr_db": np.array([10.0]), "rounds": np.array([2.0, 4.0, 2.0])})
    >>> [(group.rows.tolist(), group.channel.rounds) for group in groups(batch)]
    [([0, 2], 2), ([1], 4)]
    """
    for rows in batch.alike_rows():
        group_batch = batch if len(rows) == len(batch) else batch.take(rows)
        limits = Limits.of(group_batch.limits, harq_of(group_batch))
        setup = group_batch.setup()
        model = model_of(setup, batch.link_options.rate_set)
        yield Group(rows, group_batch, setup, channel_of(setup), limits, model)


def harq_of(batch: Batch) -> Harq:
    """The protocol of each scenario."""
    return Harq(batch.value("nack_error")) if "nack_error" in batch.given else PERFECT_FEEDBACK


def model_of(setup: LinkSetup, rate_set: RateSet | None) -> OutageModel:
    """The exact model where it applies, and else a sampler with the setup's modem."""
    return models.model_for(
        setup.modem, rate_set, needs_sampling=setup.needs_sampling, wideband=setup.needs_wideband
    )


def channel_of(setup: LinkSetup) -> Channel:
    """The links of the setup's scenarios, each under its fading law."""
    if setup.rx_antennas > 1 and not setup.needs_wideband:
        setup = _after_combining(setup)
    links = [
        Link.from_db(
            setup.snr_db[:, position],
            setup.m[:, position],
            setup.rho[:, position],
            setup.rounds,
            power_db,
        )
        for position, power_db in enumerate(setup.power_db)
    ]
    if setup.needs_wideband:
        links = [links[0].under(_tdl_laws(setup))]
    elif setup.needs_sampling:
        links = [
            link.under(_fading_laws(setup, link, position)) for position, link in enumerate(links)
        ]
    combining = Combining.CHASE if setup.chase else Combining.IR
    return Channel(links[0], combining=combining).with_links(links)


def _after_combining(setup: LinkSetup) -> LinkSetup:
    """The link with one antenna that equals one layer at N independent ones.

    The receiver adds the antennas' SNRs. A sum of N Nakagami powers has N times their order and
    mean, and their correlation in time. A report is of that sum.
    """
    gain_db = 10 * math.log10(setup.rx_antennas)
    orders_added = 1 if setup.fading is FadingKind.NONE else setup.rx_antennas
    return replace(
        setup,
        rx_antennas=1,
        snr_db=setup.snr_db + gain_db,
        m=setup.m * orders_added,
        report_db=setup.report_db - gain_db,
    )


def _by_scenario(arrays: dict[str, FloatArray], scenarios: int) -> Iterator[dict[str, float]]:
    """Each scenario's values of some arrays, without those that are NaN."""
    columns = [np.broadcast_to(array, scenarios).tolist() for array in arrays.values()]
    for row in zip(*columns, strict=True):
        yield {name: x for name, x in zip(arrays, row, strict=True) if not math.isnan(x)}


def _fading_laws(setup: LinkSetup, link: Link, position: int) -> list[FadingLaw | None]:
    """The law of the link at `position` (0 is the direct link), in each scenario."""
    if setup.fading is FadingKind.NONE:
        return [Steady(setup.rounds)] * len(setup)
    arrays = {
        "m": link.m,
        "lam": link.lam[:, 0],
        "doppler_delay": setup.jakes_doppler_delay[:, position],
    }
    if position == 0:
        # Only the direct link has a report and the law parameters.
        arrays |= {"report_db": setup.report_db, "report_delay": setup.report_delay}
        arrays |= setup.law_parameters
    return [_fading_law(setup.rounds, **given) for given in _by_scenario(arrays, len(setup))]


def _fading_law(
    rounds: int,
    m: float,
    lam: float,
    doppler_delay: float | None = None,
    report_db: float | None = None,
    report_delay: float | None = None,
    rice_k_db: float | None = None,
) -> FadingLaw | None:
    """The law of one link in one scenario; None for Nakagami fading with the constant ρ = λ⁴.

    The arguments are values of a `LinkSetup`. Each of `LAW_PARAMETERS` comes by its own name.
    """
    k_factor = 0.0 if rice_k_db is None else 10 ** (rice_k_db / 10)
    if doppler_delay is not None:
        report = None
        if report_db is not None and report_delay is not None:
            report = Report(10 ** (report_db / 10), report_delay)
        return Jakes(m, doppler_delay, rounds, k_factor, report)
    if k_factor:
        return Rician(k_factor, lam**4, rounds)
    return None


def _tdl_laws(setup: LinkSetup) -> list[Tdl]:
    """The law of each scenario. Those that differ only in their mean SNR share one object."""
    mean_snr_db = np.where(np.isnan(setup.report_db), np.nan, setup.snr_db[:, 0])
    arrays = {
        "rho": setup.rho[:, 0],
        "doppler_delay": setup.jakes_doppler_delay[:, 0],
        "band_prbs": setup.band_prbs,
        "scs_khz": setup.scs_khz,
        "delay_spread_ns": setup.delay_spread_ns,
        "mean_snr_db": mean_snr_db,
        "report_snr_db": np.round(mean_snr_db + setup.report_db, _REPORT_DECIMALS),
        "report_delay": setup.report_delay,
        **setup.law_parameters,
    }
    law_of = cache(partial(_tdl, setup))
    return [law_of(**given) for given in _by_scenario(arrays, len(setup))]


def _tdl(setup: LinkSetup, **given: float) -> Tdl:
    """The law of one scenario of `setup`, from those of its own values that are `given`."""
    if setup.fading.is_tdl:
        profile = tdl_profile(setup.fading.value, given.get("delay_spread_ns"))
        band = Band(SUBCARRIERS_PER_PRB * int(given["band_prbs"]), given["scs_khz"])
    else:
        profile = flat_profile(10 ** (given["rice_k_db"] / 10) if "rice_k_db" in given else 0.0)
        band = Band()
    law = Tdl(profile, band, Antennas(setup.rx_antennas, setup.antenna_correlation), setup.rounds)
    if "report_snr_db" in given:
        average = ReportAverage(setup.report_average)
        report = SinrReport(
            given["report_snr_db"], given["mean_snr_db"], given["report_delay"], average
        )
        law = replace(law, report=report)
    if setup.rounds == 1:
        return law
    if "doppler_delay" in given:
        return replace(law, doppler=given["doppler_delay"])
    return replace(law, rho=given["rho"])


def in_motion(channel: Channel, doppler: Sequence[FloatArray]) -> Channel:
    """For a simulation: true Jakes fading, if m allows, where a link's ρ stands in for a speed.

    `doppler` is f_D·τ by link and scenario, and NaN where a link has a ρ of its own.
    """
    links = []
    for link, by_scenario in zip(channel.links, doppler, strict=False):
        laws = [
            _moving_law(link, row, doppler_delay)
            for row, doppler_delay in enumerate(by_scenario.tolist())
        ]
        links.append(link.under(laws))
    return channel.with_links(links)


def _moving_law(link: Link, row: int, doppler_delay: float) -> FadingLaw | Tdl | None:
    """Jakes fading for a link in one scenario, or its own law where Jakes cannot replace that."""
    own = link.laws[row] if link.laws else None
    if isinstance(own, Tdl) and own.rho is not None and not math.isnan(doppler_delay):
        return replace(own, rho=None, doppler=doppler_delay)
    m = float(link.m[row])
    if math.isnan(doppler_delay) or not has_jakes_form(m) or not isinstance(own, Rician | None):
        return own
    return Jakes(m, doppler_delay, link.rounds, own.k_factor if own else 0.0)
