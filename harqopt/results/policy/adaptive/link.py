"""What a controller is built for: a link, its timing and its limits, but no channel.

The link is kept as scenario fields. `AdaptiveLink.scenarios` adds a channel to them, and so leads
back to the usual checks and to the numerics.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from harqopt._notes import Note
from harqopt.analytics.closed_loop.controller.spec import ControllerRanges
from harqopt.results.policy.scenario import Value
from harqopt.scenarios import Scenarios, load_scenarios
from harqopt.scenarios.fields import CARRIER_FIELDS, FIELDS, MOTION_FIELDS
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.link.options import Choices, FadingKind, ModemKind
from harqopt.scenarios.rates.rate_set import RateSet

# A controller needs both of these times.
TIMING_FIELDS = ("rtt_ms", "report_age_ms")
# These fields shape the channel, which a controller learns. They are only recorded.
RECORDED_FIELDS = ("delay_spread_ns", "rx_antennas", "antenna_correlation", "report_average")
# A controller is built for one value of each of these fields.
LINK_FIELDS = (
    *LIMITS,
    *TIMING_FIELDS,
    *("rounds", "combining", "source_power_db", "snr_gap_db", "nack_error", "block_bits", "layers"),
    *CARRIER_FIELDS,
    *RECORDED_FIELDS,
)

# A scenario is not valid without a channel, so these values stand in where none is given. Neither
# the link nor the controller depends on them.
_PLACEHOLDERS = {"snr_db": 0.0, "report_snr_db": 0.0, "gain_sd_db": 0.0, "relay": False}
_PLACEHOLDER_DOPPLER_HZ = 10.0
_PLACEHOLDER_M = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveLink:
    """All that a controller's tables depend on.

    Attributes:
        rate_set: the rates that it chooses from.
        fading: Jakes fading, or the TDL profile that was named. The tables do not depend on it.
        fields: one value of each of those `LINK_FIELDS` that apply.
        ranges: the channels that the user narrowed it to, as its reports show them. So with several
            antennas, the mean SNR and m are those after combining.
    """

    rate_set: RateSet
    modem: ModemKind
    fading: FadingKind
    fields: Mapping[str, Value]
    ranges: ControllerRanges

    @property
    def limits(self) -> dict[str, float]:
        """The limits that apply, by name. A target of 1 limits nothing."""
        given = {name: self.number(name) for name in LIMITS if name in self.fields}
        return {name: value for name, value in given.items() if value < LIMITS[name].ceiling}

    @property
    def rounds(self) -> int:
        return int(self.number("rounds"))

    @property
    def rtt_ms(self) -> float:
        return self.number("rtt_ms")

    @property
    def report_age_ms(self) -> float:
        return self.number("report_age_ms")

    def number(self, name: str) -> float:
        """The value of a numeric field, or else its default."""
        value = self.fields.get(name, FIELDS[name].default)
        assert value is not None
        return float(value)

    def scenarios(self, channel: Mapping[str, object] | None = None) -> Scenarios:
        """The link's scenarios on reports, with the fields of `channel` added or replaced.

        Raises:
            InputError: if the fields do not fit together.
        """
        given = {name: value for name, value in (channel or {}).items() if value is not None}
        placeholders = dict(_PLACEHOLDERS)
        if MOTION_FIELDS.isdisjoint(given):
            placeholders["doppler_hz"] = _PLACEHOLDER_DOPPLER_HZ
        if not self.fading.is_tdl:
            placeholders["m"] = _PLACEHOLDER_M
        choices = Choices(self.modem, self.fading, self.rate_set)
        return load_scenarios(None, {**placeholders, **self.fields, **given}, choices=choices)

    def outside_ranges(
        self, snr_db: float | None = None, m: float | None = None, doppler_hz: float | None = None
    ) -> Iterator[Note]:
        """A warning on each of a channel's values that lies outside the narrowed `ranges`."""
        values = {"snr_db": snr_db, "m": m, "doppler_hz": doppler_hz}
        for name, (least, most) in self.narrowed.items():
            value = values[name]
            if value is not None and not least <= value <= most:
                yield Note.caveat(
                    f"The controller was built for {name} of {range_text(least, most)}, and "
                    f"promises nothing at {value:.3g}. Build it with a wider range, or with none.",
                    warns=True,
                )

    @property
    def narrowed(self) -> dict[str, tuple[float, float]]:
        """The least and the most of each field that has a range."""
        ranges = self.ranges
        spans = {"snr_db": ranges.snr_db, "m": ranges.m, "doppler_hz": ranges.doppler_hz}
        return {name: span for name, span in spans.items() if span is not None}


def range_text(least: float, most: float) -> str:
    """A range in words.

    >>> range_text(0, 25), range_text(9.7289, 9.7289)
    ('0 to 25', '9.729')
    """
    return f"{least:.4g}" if least == most else f"{least:.4g} to {most:.4g}"
