"""Scenarios resolved to what their outage depends on: the one input of `optimizer.channels`.

A scenario comes from the user's fields (`Batch.setup`) or from a policy's record
(`Propagation.setup`). Both give a `LinkSetup`, from which alone the channel, the MCS and the outage
model are built. So a sweep and a policy cannot read one scenario in two ways. The rules for which
links follow Jakes fading, and which scenarios need which sampler, are here for the same reason.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import BoolArray, FloatArray
from harqopt.scenarios.fields import LAW_PARAMETERS
from harqopt.scenarios.link.options import FadingKind, LinkOptions, ModemKind


def _not_given() -> FloatArray:
    return np.full(1, np.nan)


@dataclass(frozen=True, eq=False)
class LinkSetup:
    """n scenarios that agree in their rounds, relay, combining, antennas and outage model.

    The links are (SD,) or (SD, SR, RD). In any array but `snr_db`, a first axis of length 1 stands
    for all scenarios. NaN means that a scenario has no such value. SNRs and orders are those at one
    receive antenna.

    Attributes:
        chase: True for Chase combining, False for incremental redundancy.
        snr_db: (n, links), the mean SNR before the power offsets and the gap.
        m: (n, links), the Nakagami order.
        rho: (n, links), the correlation of power between two rounds.
        source_power_db: (n, rounds), the source's power offsets.
        relay_power_db: (n, rounds), the relay's power offsets. Without a relay it is not read.
        jakes_doppler_delay: (n, links), f_D·τ on the links that follow Jakes fading.
        report_db: (n,), the direct link's reported SNR less its mean SNR.
        report_delay: (n,), f_D times the report's age.
        law_parameters: those of `LAW_PARAMETERS` that are given, each (n,), for the direct link.
        snr_gap_db: (n,), the receivers' loss, for a rate that has no gap of its own.
        block_bits: (n,), the bits of a real modem's packet, unless `prbs` sizes it.
        prbs: (n,), the resource blocks of a real modem's packet, unless `block_bits` sizes it.
        data_res: (n,), the resource elements for data in each of the `prbs`.
        band_prbs: (n,), the resource blocks that TDL fading is met on, under any modem.
        scs_khz: (n,), the spacing of their subcarriers.
        delay_spread_ns: (n,), which scales the taps of tdl-a to tdl-e.
        ranks: the numbers of layers to choose from, ascending.
    """

    modem: ModemKind
    fading: FadingKind
    chase: bool
    snr_db: FloatArray
    m: FloatArray
    rho: FloatArray
    source_power_db: FloatArray
    relay_power_db: FloatArray
    jakes_doppler_delay: FloatArray
    report_db: FloatArray
    report_delay: FloatArray
    law_parameters: Mapping[str, FloatArray]
    snr_gap_db: FloatArray
    block_bits: FloatArray
    prbs: FloatArray
    data_res: FloatArray
    band_prbs: FloatArray = field(default_factory=_not_given)
    scs_khz: FloatArray = field(default_factory=_not_given)
    delay_spread_ns: FloatArray = field(default_factory=_not_given)
    rx_antennas: int = 1
    ranks: tuple[int, ...] = (1,)
    antenna_correlation: str = "low"
    report_average: str = "linear"

    def __len__(self) -> int:
        return len(self.snr_db)

    @property
    def rounds(self) -> int:
        return int(self.source_power_db.shape[1])

    @property
    def power_db(self) -> tuple[FloatArray, ...]:
        """The power offsets on each link: the source sends on SD and SR, and the relay on RD."""
        by_link = (self.source_power_db, self.source_power_db, self.relay_power_db)
        return by_link[: self.snr_db.shape[1]]

    @property
    def needs_sampling(self) -> bool:
        """Whether the exact model does not apply."""
        follows_jakes = ~np.isnan(self.jakes_doppler_delay)
        rows = rows_to_sample(self.modem, self.fading, follows_jakes, self.law_parameters)
        return bool(rows.any()) or self.needs_wideband

    @property
    def needs_wideband(self) -> bool:
        """Whether one SNR a round does not describe the scenarios, which then have `Tdl` laws."""
        is_correlated = self.antenna_correlation != "low"
        rows = wideband_rows(
            self.fading, self.rx_antennas, self.ranks[-1], is_correlated, self.law_parameters
        )
        return bool(rows.any())


def ranks_of(layers: int, max_layers: int | None) -> tuple[int, ...]:
    """The numbers of layers to choose from.

    >>> ranks_of(2, None), ranks_of(1, 3)
    ((2,), (1, 2, 3))
    """
    return (layers,) if max_layers is None else tuple(range(1, max_layers + 1))


def wideband_rows(
    fading: FadingKind,
    rx_antennas: ArrayLike,
    most_layers: ArrayLike,
    is_correlated: ArrayLike,
    law_parameters: Mapping[str, FloatArray],
) -> BoolArray:
    """The scenarios that one SNR a round does not describe. The arguments broadcast to (n,).

    One layer at N independent antennas on a flat channel is not among them. Combining those gives
    exactly the Nakagami link of the order N·m at N times the mean SNR.
    """
    has_antennas = np.greater(rx_antennas, 1) & (fading is not FadingKind.NONE)
    needs_paths = np.logical_or(np.greater(most_layers, 1), is_correlated)
    for values in law_parameters.values():
        needs_paths = needs_paths | ~np.isnan(values)
    return np.asarray((has_antennas & needs_paths) | fading.is_tdl)


def links_following_jakes(
    mobile: BoolArray, jakes: BoolArray, has_later_rounds: BoolArray, is_reported: BoolArray
) -> BoolArray:
    """The links whose true correlation in time is asked for, and has an effect.

    It has one between the rounds of a packet, and between a report and the direct link.

    Args:
        mobile: (n, links), the links whose correlation comes from the motion.
        jakes: (n,), the scenarios that ask for the true correlation.
        has_later_rounds: (n,), the scenarios with more than one round.
        is_reported: (n,), the scenarios with a report of the direct link's SNR.

    Returns:
        The shape (n, links).
    """
    follows = mobile & (jakes & has_later_rounds)[:, None]
    follows[:, 0] |= is_reported
    return np.asarray(follows)


def rows_to_sample(
    modem: ModemKind,
    fading: FadingKind,
    follows_jakes: BoolArray,
    law_parameters: Mapping[str, FloatArray],
) -> BoolArray:
    """The scenarios (n,) that the exact model does not cover, besides the `wideband_rows`.

    It covers the ideal code under Nakagami fading with a constant ρ, and nothing else.
    """
    if modem is not ModemKind.IDEAL or fading is FadingKind.NONE:
        return np.ones(len(follows_jakes), dtype=bool)
    rows = follows_jakes.any(axis=1)
    for values in law_parameters.values():
        rows = rows | ~np.isnan(values)
    return np.asarray(rows)


def feature_to_sample(
    link_options: LinkOptions, values_of: Callable[[str], FloatArray]
) -> str | None:
    """The first option or field of a run that may need the sampler, as a message names it.

    It goes by all `values_of` each field, not by rows, so that a run is refused before any work.

    >>> feature_to_sample(LinkOptions(fading=FadingKind.JAKES), lambda name: np.empty(0))
    '--fading jakes'
    """
    features = [f"--{name} {value}" for name, value in link_options.describe().items()]
    features += [name for name in ("report_snr_db", *LAW_PARAMETERS) if len(values_of(name))]
    features += [name for name in ("layers", "max_layers") if (values_of(name) > 1).any()]
    # The correlation low has the index 0.
    if values_of("antenna_correlation").any() and (values_of("rx_antennas") > 1).any():
        features.append("antenna_correlation")
    return features[0] if features else None
