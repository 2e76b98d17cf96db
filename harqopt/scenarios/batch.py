"""Some scenarios as arrays, with defaults, overrides, geometry and mobility resolved.

`Scenarios` gives its rows as a `Batch`. Checks and result columns read the batch itself, and
the numerics get its `setup`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.scenarios import mobility, numerology
from harqopt.scenarios.fields import (
    ANTENNA_FIELDS,
    COMBININGS,
    FIELDS,
    LAW_PARAMETERS,
    LINKS,
    MOTION_FIELDS,
    RELAY_FIELDS,
)
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.link.options import FadingKind, LinkOptions
from harqopt.scenarios.link.setup import (
    LinkSetup,
    links_following_jakes,
    ranks_of,
    rows_to_sample,
    wideband_rows,
)

# A `LinkSetup` has one value of each of these for all its scenarios.
_SHARED_FIELDS = (*ANTENNA_FIELDS, "report_average")


@dataclass(frozen=True, eq=False)
class Batch:
    """n scenarios. Properties have the shape (n,), or (n, 3) by link in the order SD, SR, RD.

    `given` holds the fields as the user gave them: (n,) floats, or (n, width) for a per-round
    field, with NaN for "not given". A first axis of length 1 stands for all rows. Only `given` is
    pickled, and the rest is derived where it is first needed. Treat every array as read-only.

    In round l a link has the mean SNR `link_snr_db + power_db[l] - snr_gap_db`, with the source's
    power on SD and SR and the relay's on RD. Without a relay the SR and RD entries repeat SD's.

    >>> batch = Batch(2, {"snr_db": np.array([0.0, 10.0]), "gain_rd_db": np.array([3.0])})
    >>> batch.link_snr_db.tolist(), batch.relay.tolist(), batch.rounds.tolist()
    ([[0.0, 0.0, 3.0], [10.0, 10.0, 13.0]], [True, True], [4, 4])
    """

    size: int
    given: Mapping[str, FloatArray]
    link_options: LinkOptions = field(default_factory=LinkOptions)

    def __len__(self) -> int:
        return self.size

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (self.size, dict(self.given), self.link_options)

    def take(self, rows: IntArray) -> Self:
        """The scenarios `rows`, which may repeat."""
        given = {name: v if len(v) == 1 else v[rows] for name, v in self.given.items()}
        return type(self)(len(rows), given, self.link_options)

    def replace(self, **fields: ArrayLike) -> Self:
        """With other values for some fields, shaped as in `given`. They are not validated."""
        changed = {name: np.atleast_1d(np.asarray(v, dtype=float)) for name, v in fields.items()}
        return type(self)(self.size, {**self.given, **changed}, self.link_options)

    def has(self, name: str) -> BoolArray:
        """The rows that give the field `name`."""
        if name not in self.given:
            return np.zeros(self.size, dtype=bool)
        values = self.given[name]
        return np.full(self.size, ~np.isnan(values if values.ndim == 1 else values[:, 0]))

    def value(self, name: str, otherwise: FloatArray | float | None = None) -> FloatArray:
        """A field with one value per row; where not given `otherwise`, its default, or NaN."""
        if otherwise is None:
            otherwise = self._default(name)
        if name not in self.given:
            return np.full(self.size, otherwise, dtype=float)
        values = self.given[name]
        return np.full(self.size, np.where(np.isnan(values), otherwise, values))

    def _default(self, name: str) -> FloatArray | float:
        """What a field is where not given. Under TDL fading, a packet then fills its carrier."""
        if name == "prbs" and self.link_options.fading.is_tdl:
            return self.carrier_prbs
        default = FIELDS[name].default
        return np.nan if default is None else default

    @cached_property
    def snr_db(self) -> FloatArray:
        """The mean SNR before any gains."""
        return self.value("snr_db")

    @cached_property
    def snr_gap_db(self) -> FloatArray:
        return self.value("snr_gap_db")

    @cached_property
    def rounds(self) -> IntArray:
        return self.value("rounds").astype(np.int64)

    @cached_property
    def relay(self) -> BoolArray:
        """The rows with a relay. Where `relay` is not given, any field of the relay turns it on."""
        implied = np.zeros(self.size)
        for name in self.given.keys() & RELAY_FIELDS:
            implied[self.has(name)] = 1
        return self.value("relay", implied) > 0

    @cached_property
    def chase(self) -> BoolArray:
        """True for Chase combining, False for incremental redundancy."""
        return np.equal(self.value("combining"), COMBININGS.index("chase"))

    @cached_property
    def gain_db(self) -> FloatArray:
        """The mean power gain of each link, (n, 3).

        With a relay at the position d and the path loss exponent n, the gains in dB are
        SR = SD - 10 n log10(d) and RD = SD - 10 n log10(1 - d).
        """
        sd, sr, rd = (self.value(f"gain_{link}_db") for link in LINKS)
        if "relay_position" in self.given:
            is_placed = self.has("relay_position")
            position = self.value("relay_position")
            slope = -10 * self.value("path_loss_exponent")
            sr = np.where(is_placed, sd + slope * np.log10(position), sr)
            rd = np.where(is_placed, sd + slope * np.log10(1 - position), rd)
        return self._by_link([sd, sr, rd])

    @cached_property
    def link_snr_db(self) -> FloatArray:
        """(n, 3): `snr_db` plus each link's gain, before power offsets and the gap."""
        return self.snr_db[:, None] + self.gain_db

    @cached_property
    def m(self) -> FloatArray:
        """The Nakagami orders in use, (n, 3). Jakes fading needs a whole 2m, and rounds m down."""
        if not self.follows_jakes.any():
            return self.given_m
        return np.where(self.follows_jakes, np.floor(2 * self.given_m) / 2, self.given_m)

    @cached_property
    def given_m(self) -> FloatArray:
        """The Nakagami orders as given, (n, 3): the link's own, or else `m`."""
        common = self.value("m")
        return self._by_link([self.value(f"m_{link}", common) for link in LINKS])

    @cached_property
    def rho(self) -> FloatArray:
        """The correlation of power between two rounds, (n, 3).

        A link's own field comes first, then the motion in a `moving` row, and then `rho`. Without
        any of them it is 0, which the checks allow only where there is one round.
        """
        common = np.where(self.moving, self._speed_rho, self.value("rho", 0.0))
        return self._by_link([self.value(f"rho_{link}", common) for link in LINKS])

    @cached_property
    def source_power_db(self) -> FloatArray:
        """The power offsets, (n, most rounds). Entries past a row's own rounds mean nothing."""
        return self._per_round("source_power_db")

    @cached_property
    def relay_power_db(self) -> FloatArray:
        """As `source_power_db`. The first round, which is never used, repeats the second."""
        power = self._per_round("relay_power_db")
        second_round = min(1, power.shape[1] - 1)
        power[:, 0] = np.where(self.rounds > 1, power[:, second_round], 0.0)
        return power

    @property
    def rate(self) -> FloatArray:
        """The rate to evaluate, which is that of `rate_index` if there is one.

        It is NaN where none is given, as in the rows that an earlier run found infeasible.
        """
        if self.link_options.rate_set and "rate_index" in self.given:
            return np.where(
                self.candidate < 0, np.nan, self.link_options.rate_set.rate[self.candidate]
            )
        return self.value("rate")

    @cached_property
    def candidate(self) -> IntArray:
        """The position of `rate_index` in the rate set; -1 where it has none."""
        assert self.link_options.rate_set is not None
        return self.link_options.rate_set.candidate_of(self.value("rate_index"))

    @property
    def limits(self) -> dict[str, FloatArray]:
        """Each of `LIMITS`; inf for no limit."""
        return {name: self.value(name, np.inf) for name in LIMITS}

    @cached_property
    def jakes(self) -> BoolArray:
        """The rows in which a moving link has its true correlation. A report implies that."""
        return self.has("report_snr_db") | self.link_options.fading.follows_jakes

    @cached_property
    def moving(self) -> BoolArray:
        """The rows with a speed or a Doppler shift. With `rho`, a shift needs `jakes`."""
        by_doppler = self.has("doppler_hz") & (self.jakes | ~self.has("rho"))
        return (self.has("speed_kmh") | by_doppler) & (
            self.link_options.fading is not FadingKind.NONE
        )

    @cached_property
    def doppler_hz(self) -> FloatArray:
        """f_D, from the speed or as given; NaN in rows that are not `moving`."""
        from_speed = mobility.doppler_hz(self.value("speed_kmh"), self.value("carrier_ghz"))
        shift = np.where(np.isnan(from_speed), self.value("doppler_hz"), from_speed)
        return np.where(self.moving, shift, np.nan)

    @cached_property
    def doppler_delay(self) -> FloatArray:
        """f_D·τ, or NaN. Rounds l and k correlate as J0(2π f_D τ |l - k|)."""
        return self.doppler_hz * (self.value("rtt_ms", 0.0) * 1e-3)

    @cached_property
    def report_delay(self) -> FloatArray:
        """f_D times the report's age, or NaN without a report."""
        delay = self.doppler_hz * (self.value("report_age_ms") * 1e-3)
        return np.where(self.has("report_snr_db"), delay, np.nan)

    @cached_property
    def mobile(self) -> BoolArray:
        """(n, 3): the links in use whose correlation comes from the motion."""
        if not self.given.keys() & MOTION_FIELDS:
            return np.zeros((self.size, len(LINKS)), dtype=bool)
        mobile = np.stack([self.moving & ~self.has(f"rho_{x}") for x in LINKS], axis=1)
        # The SR and RD links are in use only with a relay.
        mobile[:, 1:] &= self.relay[:, None]
        return mobile

    @cached_property
    def follows_jakes(self) -> BoolArray:
        """(n, 3): the `mobile` links whose true correlation is asked for, and has an effect."""
        if not self.given.keys() & {*MOTION_FIELDS, "report_snr_db"}:
            return np.zeros((self.size, len(LINKS)), dtype=bool)
        is_reported = self.has("report_snr_db")
        return links_following_jakes(self.mobile, self.jakes, self.rounds > 1, is_reported)

    @property
    def approximate(self) -> BoolArray:
        """The rows whose status is at best `approximate`, since a ρ comes from a speed."""
        return np.asarray(self.mobile.any(axis=1) & ~self.jakes)

    @cached_property
    def needs_sampling(self) -> BoolArray:
        """The rows with a real modem, or with another fading than Nakagami's of a constant ρ."""
        modem, fading = self.link_options.modem, self.link_options.fading
        rows = rows_to_sample(modem, fading, self.follows_jakes, self.law_parameters)
        return rows | self.needs_wideband

    @cached_property
    def needs_wideband(self) -> BoolArray:
        """The rows that one SNR a round does not describe."""
        fading = self.link_options.fading
        if "rx_antennas" not in self.given:
            return np.full(self.size, fading.is_tdl)
        is_correlated = self.value("antenna_correlation") > 0
        return wideband_rows(
            fading, self.value("rx_antennas"), self.most_layers, is_correlated, self.law_parameters
        )

    @cached_property
    def most_layers(self) -> IntArray:
        """`max_layers` where the rank is chosen, and else `layers`."""
        return self.value("max_layers", self.value("layers")).astype(np.int64)

    @cached_property
    def law_parameters(self) -> dict[str, FloatArray]:
        """Those of `LAW_PARAMETERS` that are given, by name."""
        return {name: self.value(name) for name in LAW_PARAMETERS if name in self.given}

    @cached_property
    def packet_size(self) -> dict[str, FloatArray]:
        """`block_bits`, `prbs` and `data_res`, each NaN where it does not size the packet."""
        if not self.link_options.real:
            return dict.fromkeys(("block_bits", "prbs", "data_res"), np.full(self.size, np.nan))
        is_allocated = self.has("prbs") | self.link_options.fading.is_tdl
        return {
            "block_bits": np.where(is_allocated, np.nan, self.value("block_bits")),
            "prbs": self.value("prbs"),
            "data_res": np.where(is_allocated, self.value("data_res"), np.nan),
        }

    @cached_property
    def band(self) -> dict[str, FloatArray]:
        """`band_prbs`, `scs_khz` and `delay_spread_ns`, of which a flat channel has none."""
        fading = self.link_options.fading
        if not fading.is_tdl:
            return {}
        band = {"band_prbs": self.value("prbs"), "scs_khz": self.value("scs_khz")}
        if fading.takes_delay_spread:
            band["delay_spread_ns"] = self.value("delay_spread_ns")
        return band

    @property
    def delay_spread_ns(self) -> FloatArray:
        """The RMS delay spread, which a conformance profile has of its own; NaN without one."""
        own = self.link_options.fading.own_delay_spread_ns
        return self.value("delay_spread_ns") if own is None else np.full(self.size, own)

    def alike_rows(self) -> Iterator[IntArray]:
        """The rows, in groups that agree in rounds, relay, combining, antennas and outage model."""
        # The three flags take the lowest three bits, so that each combination has its own number.
        group_numbers = 8 * self.rounds + 4 * self.relay + 2 * self.chase + self.needs_sampling
        if shared := [name for name in _SHARED_FIELDS if name in self.given]:
            # Only max_layers can be NaN, and it is never 0.
            values = [np.nan_to_num(self.value(name)) for name in shared]
            keys = np.column_stack([group_numbers, self.needs_wideband, *values])
            group_numbers = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        for number in np.flatnonzero(np.bincount(group_numbers)):
            yield np.flatnonzero(group_numbers == number)

    def setup(self) -> LinkSetup:
        """What the numerics are built from. The batch must be one group of `alike_rows`."""
        links = slice(len(LINKS) if self.relay[0] else 1)
        # Most runs have no link under Jakes fading, and are spared the Doppler shifts.
        jakes_doppler_delay = np.full((1, len(LINKS)), np.nan)
        report_db = report_delay = np.full(1, np.nan)
        if self.follows_jakes.any():
            jakes_doppler_delay = np.where(self.follows_jakes, self.doppler_delay[:, None], np.nan)
            report_db = self.value("report_snr_db") - self.link_snr_db[:, 0]
            report_delay = self.report_delay
        optional: dict[str, Any] = {**self.packet_size, **self.band, **self._antennas()}
        return LinkSetup(
            modem=self.link_options.modem,
            fading=self.link_options.fading,
            chase=bool(self.chase[0]),
            snr_db=self.link_snr_db[:, links],
            m=self.m[:, links],
            rho=self.rho[:, links],
            source_power_db=self.source_power_db,
            relay_power_db=self.relay_power_db if self.relay[0] else np.empty((1, 0)),
            jakes_doppler_delay=jakes_doppler_delay[:, links],
            report_db=report_db,
            report_delay=report_delay,
            law_parameters=self.law_parameters,
            snr_gap_db=self.snr_gap_db,
            **optional,
        )

    def _antennas(self) -> dict[str, Any]:
        """What a `LinkSetup` holds of the `_SHARED_FIELDS`, from the first row."""
        if self.given.keys().isdisjoint(_SHARED_FIELDS):
            return {}
        names = ("rx_antennas", "antenna_correlation", "report_average")
        plain = {name: FIELDS[name].plain(self.value(name)[0]) for name in names}
        max_layers = int(self.most_layers[0]) if self.has("max_layers")[0] else None
        return plain | {"ranks": ranks_of(int(self.value("layers")[0]), max_layers)}

    @property
    def gives_mbps(self) -> bool:
        """Whether enough of the carrier is given for the column `throughput_mbps`."""
        return "scs_khz" in self.given and bool(self.given.keys() & {"prbs", "bandwidth_mhz"})

    @cached_property
    def carrier_prbs(self) -> FloatArray:
        """The PRBs of the NR carrier that scs_khz and bandwidth_mhz give; NaN without one."""
        return numerology.carrier_prbs(self.value("scs_khz"), self.value("bandwidth_mhz"))

    @cached_property
    def megasymbols(self) -> FloatArray:
        """Millions of data symbols a second, by which LTAT gives Mbit/s; NaN where unknown.

        With `harq_processes`, only the slots that they can fill are counted.
        """
        prbs, scs_khz = self.value("prbs", self.carrier_prbs), self.value("scs_khz")
        in_every_slot = numerology.megasymbols_per_second(prbs, self.value("data_res"), scs_khz)
        filled = numerology.filled_share(
            self.value("harq_processes"), self.value("rtt_ms"), scs_khz
        )
        return in_every_slot * filled

    @property
    def used(self) -> dict[str, FloatArray]:
        """The derived `_used` columns. Every batch of the same scenarios has the same names."""
        used = {}
        given = self.given.keys()
        if "relay_position" in given:
            used["gain_sr_db_used"] = np.where(self.relay, self.gain_db[:, 1], np.nan)
            used["gain_rd_db_used"] = np.where(self.relay, self.gain_db[:, 2], np.nan)
        if not given & MOTION_FIELDS or self.link_options.fading.is_tdl:
            return used
        if self.link_options.fading is FadingKind.JAKES or "report_snr_db" in given:
            used["m_used"] = self.m[:, 0]
            for index, link in enumerate(LINKS[1:], start=1):
                # A link of the relay gets a column only if its m can differ from the direct link's.
                if given & {"m_sd", f"m_{link}"}:
                    used[f"m_{link}_used"] = np.where(self.relay, self.m[:, index], np.nan)
        elif self.link_options.fading is FadingKind.CONSTANT_RHO:
            used["rho_used"] = self.value("rho", self._speed_rho)
        return used

    @cached_property
    def _speed_rho(self) -> FloatArray:
        """The constant ρ that stands in for the motion; NaN in rows that are not `moving`."""
        rho = np.full(self.size, np.nan)
        moving = self.moving
        if moving.any():
            rho[moving] = mobility.equivalent_rho(self.doppler_delay[moving], self.rounds[moving])
        return rho

    def _by_link(self, values: list[FloatArray]) -> FloatArray:
        """Stack the values of SD, SR and RD as (n, 3). A row without a relay repeats SD's."""
        # The links come first, as (3, n), so that the (n,) arrays broadcast over them.
        return np.where(self.relay, np.array(values), values[0]).T

    def _per_round(self, name: str) -> FloatArray:
        """A per-round field as (n, most rounds). A single value holds in every round."""
        most_rounds = int(self.rounds.max(initial=1))
        power = np.zeros((self.size, most_rounds))
        if name in self.given:
            values = self.given[name]
            given = values.reshape(len(values), -1)[:, :most_rounds]
            # The first value fills the rounds that a list lacks. A row without a list gets 0 dB.
            first = np.nan_to_num(given[:, :1])
            power[:] = first
            power[:, : given.shape[1]] = np.where(np.isnan(given), first, given)
        return power
