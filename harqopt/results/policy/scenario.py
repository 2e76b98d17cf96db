"""A scenario as a policy records it: everything but the SNR, relative to the direct link.

`optimizer.policy.plan` makes these records from the user's fields, and a policy's file stores them.
`Propagation.setup` leads back to the numerics, at any SNRs of the policy's axis.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Combining
from harqopt.analytics.harq import Harq
from harqopt.scenarios.fields import LAW_PARAMETERS, LINKS, Field
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.link.options import FadingKind, ModemKind
from harqopt.scenarios.link.setup import LinkSetup, links_following_jakes, ranks_of
from harqopt.scenarios.text.cells import number_text

# This is a field's value as users write it. A per-round list is text, and None means "not given".
Value: TypeAlias = float | int | bool | str | None

# A file leaves out each of these keys where it has this value, which is that of a single antenna.
_ANTENNA_DEFAULTS: Mapping[str, Any] = {
    "rx_antennas": 1,
    "layers": 1,
    "max_layers": None,
    "antenna_correlation": "low",
    "report_average": "linear",
}


@dataclass(frozen=True)
class LinkRecord:
    """One link of a scenario.

    Attributes:
        gain_db: its gain relative to the direct link.
        m: its Nakagami order.
        rho: the correlation of power between rounds. On a moving link, a constant that can stand
            in for the Jakes correlation.
        doppler_delay: f_D·τ, the Doppler frequency times the delay; None unless the link moves.
    """

    gain_db: float
    m: float
    rho: float
    doppler_delay: float | None = None


@dataclass(frozen=True)
class BandRecord:
    """The band that a TDL channel spreads over.

    Attributes:
        prbs: its resource blocks, whether `prbs` or `bandwidth_mhz` gave them.
        scs_khz: the spacing of its subcarriers.
        delay_spread_ns: that of the channel; None where the profile has its own.
    """

    prbs: int
    scs_khz: float
    delay_spread_ns: float | None = None


@dataclass(frozen=True)
class Propagation:
    """What the outage depends on, besides the candidate and the SNR of the policy's axis.

    Attributes:
        links: (SD,) or (SD, SR, RD), with gains relative to SD.
        source_power_db: the source's power offset in each round.
        relay_power_db: the relay's power offset in each round; empty without a relay.
        block_bits: the size of a real modem's packet, unless `prbs` sets it.
        prbs: the resource blocks that a real modem's packet fills.
        data_res: the data symbols in each of those resource blocks.
        law_parameters: the name and the value of each of `LAW_PARAMETERS` that is given.
        snr_db: where the axis is a report, the direct link's mean SNR.
        report_delay: where the axis is a report, f_D times the report's age.
        report_noise_db: the deviation of a Gaussian error on that report. `setup` leaves it out,
            and is of the true report.
        band: None unless the fading is a TDL profile.
        rx_antennas: the SNR and each link's m are those at one of them.
        layers: those of every packet, unless `max_layers` is given.
        max_layers: where the table chooses the layers of each row, the most that it may.
        antenna_correlation: the name of 3GPP's correlation between the antennas.
        report_average: the name of the way in which a report averages over the band and layers.
    """

    links: tuple[LinkRecord, ...]
    source_power_db: tuple[float, ...]
    relay_power_db: tuple[float, ...] = ()
    snr_gap_db: float = 0.0
    combining: Combining = Combining.IR
    modem: ModemKind = ModemKind.IDEAL
    fading: FadingKind = FadingKind.CONSTANT_RHO
    block_bits: int | None = None
    prbs: int | None = None
    data_res: int | None = None
    law_parameters: tuple[tuple[str, float], ...] = ()
    snr_db: float | None = None
    report_delay: float | None = None
    band: BandRecord | None = None
    rx_antennas: int = 1
    layers: int = 1
    max_layers: int | None = None
    antenna_correlation: str = "low"
    report_average: str = "linear"
    report_noise_db: float = 0.0

    @property
    def rounds(self) -> int:
        return len(self.source_power_db)

    @property
    def relay(self) -> bool:
        """Whether the scenario has a relay, even one that never sends."""
        return len(self.links) > 1

    @property
    def relayed(self) -> bool:
        """Whether a relay can send a round. It never sends the first."""
        return self.relay and self.rounds > 1

    @property
    def on_reports(self) -> bool:
        """Whether the axis is the last report of the SNR, rather than its mean."""
        return self.report_delay is not None

    @property
    def ranks(self) -> tuple[int, ...]:
        """The numbers of layers that a packet may have."""
        return ranks_of(self.layers, self.max_layers)

    @property
    def is_single_path(self) -> bool:
        """Whether the link is flat and has one antenna, so that each round has a single fade."""
        return self.band is None and self.rx_antennas == 1

    @property
    def averages_its_report(self) -> bool:
        """Whether the axis is a report that averages the SINRs of many subcarriers or layers."""
        return self.on_reports and (self.band is not None or self.layers > 1)

    @cached_property
    def needs_sampling(self) -> bool:
        """Whether the exact model does not apply."""
        return self._setup_of_all_links(np.zeros(1)).needs_sampling

    @cached_property
    def needs_wideband(self) -> bool:
        """Whether one SNR a round does not describe the link."""
        return self._setup_of_all_links(np.zeros(1)).needs_wideband

    @property
    def has_chi_square_fades(self) -> bool:
        """Whether a round's SNR is the power of equal scattered paths, which a report sums up.

        That fails beside a line of sight. It also fails on a wideband link, where a higher report
        can mean a channel of another shape, with deeper notches or a weaker layer.
        """
        return not self.law_parameters and not self.needs_wideband

    def setup(self, axis_db: ArrayLike = 0.0) -> LinkSetup:
        """The scenario at each of some SNRs of the axis. No MCS or model depends on those."""
        if self.relay and not self.relayed and self.needs_sampling:
            # A relay that never sends would only add links to sample.
            return replace(self, links=self.links[:1]).setup(axis_db)
        return self._setup_of_all_links(np.atleast_1d(np.asarray(axis_db, dtype=float)))

    def _setup_of_all_links(self, axis_db: FloatArray) -> LinkSetup:
        # On reports the mean SNR is fixed. Otherwise the axis is the mean.
        mean_db = axis_db if self.snr_db is None else np.full_like(axis_db, self.snr_db)
        doppler_delay = _row([link.doppler_delay for link in self.links])
        follows_jakes = links_following_jakes(
            mobile=~np.isnan(doppler_delay),
            jakes=np.array([self.fading.follows_jakes]),
            has_later_rounds=np.array([self.rounds > 1]),
            is_reported=np.array([self.on_reports]),
        )
        band = self.band
        return LinkSetup(
            modem=self.modem,
            fading=self.fading,
            chase=self.combining is Combining.CHASE,
            snr_db=mean_db[:, None] + _row([link.gain_db for link in self.links]),
            m=_row([link.m for link in self.links]),
            rho=_row([link.rho for link in self.links]),
            source_power_db=_row(self.source_power_db),
            relay_power_db=_row(self.relay_power_db),
            jakes_doppler_delay=np.where(follows_jakes, doppler_delay, np.nan),
            report_db=axis_db - mean_db if self.on_reports else _row(None),
            report_delay=_row(self.report_delay),
            law_parameters={name: _row(value) for name, value in self.law_parameters},
            snr_gap_db=_row(self.snr_gap_db),
            block_bits=_row(self.block_bits),
            prbs=_row(self.prbs),
            data_res=_row(self.data_res),
            band_prbs=_row(band.prbs if band else None),
            scs_khz=_row(band.scs_khz if band else None),
            delay_spread_ns=_row(band.delay_spread_ns if band else None),
            rx_antennas=self.rx_antennas,
            ranks=self.ranks,
            antenna_correlation=self.antenna_correlation,
            report_average=self.report_average,
        )


def _row(values: float | Sequence[float | None] | None) -> FloatArray:
    """One scenario's values, with a first axis of length 1, and NaN for None."""
    return np.array([values], dtype=float)


@dataclass(frozen=True)
class PolicyScenario:
    """One set of conditions under which a table keeps its promise.

    Attributes:
        given: the input's fields but the axis, as the user gave them. Lookups select by these.
        propagation: the links that follow from them.
        limits: those of `LIMITS` that apply, by name.
        nack_error: under which the limits hold.
        megasymbols: the data symbols a second, in millions, where the input gave a carrier.
    """

    given: Mapping[str, Value]
    propagation: Propagation
    limits: Mapping[str, float]
    nack_error: float = 0.0
    megasymbols: float | None = None

    @property
    def harq(self) -> Harq:
        """The protocol under which the limits hold."""
        return Harq(self.nack_error)

    @property
    def approximate(self) -> bool:
        """Whether a constant ρ stands in for the correlation of a moving terminal."""
        moves = any(link.doppler_delay is not None for link in self.propagation.links)
        return moves and self.propagation.fading is FadingKind.CONSTANT_RHO

    def describe(self) -> dict[str, Any]:
        """For JSON. Keys are scenario fields, but for `given` and what is derived from several."""
        model = self.propagation
        described: dict[str, Any] = {
            "given": dict(self.given),
            **self.limits,
            "rounds": model.rounds,
            "combining": model.combining.value,
            "relay": model.relay,
            "snr_gap_db": model.snr_gap_db,
            "source_power_db": list(model.source_power_db),
        }
        if model.relay:
            described["relay_power_db"] = list(model.relay_power_db)
        for name, link in zip(LINKS, model.links, strict=False):
            if name != "sd":
                described[f"gain_{name}_db"] = link.gain_db
            described[f"m_{name}"] = link.m
            described[f"rho_{name}"] = link.rho
            if link.doppler_delay is not None:
                described[f"doppler_delay_{name}"] = link.doppler_delay
        optional = {
            "block_bits": model.block_bits,
            "prbs": model.prbs,
            "data_res": model.data_res,
            **dict(model.law_parameters),
            "snr_db": model.snr_db,
            "report_delay": model.report_delay,
            "report_noise_db": model.report_noise_db or None,
            # A NACK error of 0 is the default, and is not stored.
            "nack_error": self.nack_error or None,
            "megasymbols": self.megasymbols,
            **_channel_keys(model),
        }
        return described | {key: value for key, value in optional.items() if value is not None}

    @classmethod
    def from_description(
        cls, described: Mapping[str, Any], modem: ModemKind, fading: FadingKind
    ) -> Self:
        """The inverse of `describe`."""
        link_names = LINKS if described["relay"] else LINKS[:1]
        links = tuple(_described_link(described, name) for name in link_names)
        law_parameters = tuple((key, described[key]) for key in LAW_PARAMETERS if key in described)
        propagation = Propagation(
            links,
            tuple(described["source_power_db"]),
            tuple(described.get("relay_power_db", ())),
            described["snr_gap_db"],
            Combining(described["combining"]),
            modem,
            fading,
            block_bits=described.get("block_bits"),
            prbs=described.get("prbs"),
            data_res=described.get("data_res"),
            law_parameters=law_parameters,
            snr_db=described.get("snr_db"),
            report_delay=described.get("report_delay"),
            report_noise_db=described.get("report_noise_db", 0.0),
            band=_described_band(described),
            **{key: described.get(key, default) for key, default in _ANTENNA_DEFAULTS.items()},
        )
        limits = {name: described[name] for name in LIMITS if name in described}
        return cls(
            described["given"],
            propagation,
            limits,
            described.get("nack_error", 0.0),
            described.get("megasymbols"),
        )


def _channel_keys(model: Propagation) -> dict[str, Any]:
    """The stored keys of the band and the antennas. A flat link with one antenna has none."""
    keys: dict[str, Any] = {}
    if band := model.band:
        keys["band_prbs"] = band.prbs
        keys["scs_khz"] = band.scs_khz
        keys["delay_spread_ns"] = band.delay_spread_ns
    antennas = {
        "rx_antennas": model.rx_antennas,
        "layers": model.layers,
        "max_layers": model.max_layers,
        "antenna_correlation": model.antenna_correlation,
        "report_average": model.report_average,
    }
    return keys | {key: value for key, value in antennas.items() if value != _ANTENNA_DEFAULTS[key]}


def _described_band(described: Mapping[str, Any]) -> BandRecord | None:
    if "band_prbs" not in described:
        return None
    return BandRecord(
        described["band_prbs"], described["scs_khz"], described.get("delay_spread_ns")
    )


def _described_link(described: Mapping[str, Any], name: str) -> LinkRecord:
    return LinkRecord(
        gain_db=described.get(f"gain_{name}_db", 0.0),
        m=described[f"m_{name}"],
        rho=described[f"rho_{name}"],
        doppler_delay=described.get(f"doppler_delay_{name}"),
    )


def plain_value(field: Field, inner: ArrayLike) -> Value:
    """A field's inner value (a number or one per round; NaN for none) as users write it."""
    numbers = np.atleast_1d(np.asarray(inner, dtype=float))
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) > 1:
        return value_text(numbers.tolist())
    return field.plain(numbers[0]) if len(numbers) else None


def value_text(value: object) -> str:
    """A field's value as a flag would give it.

    >>> [value_text(value) for value in (3.0, True, None, [0.0, 1.5])]
    ['3', 'true', 'none', '0 1.5']
    """
    if isinstance(value, list | tuple):
        return " ".join(map(value_text, value))
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return number_text(value) if isinstance(value, float) else str(value)


def fields_text(fields: Mapping[str, object]) -> str:
    """Fields and their values in a line.

    >>> fields_text({"m": 3.0, "rho": 0.5})
    'm = 3, rho = 0.5'
    """
    return ", ".join(f"{name} = {value_text(value)}" for name, value in fields.items())
