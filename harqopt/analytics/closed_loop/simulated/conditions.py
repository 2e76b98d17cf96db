"""What a rule meets beyond its scenario. Each condition's default changes nothing."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class Phase(NamedTuple):
    """A time with a mean SNR and a speed of its own. The last phase may last for ever."""

    duration_s: float = math.inf
    mean_offset_db: float = 0.0
    speed_factor: float = 1.0


class Bursts(NamedTuple):
    """Packets in bursts. Each size and each pause is uniform between the two ends given."""

    packets: tuple[int, int]
    pause_s: tuple[float, float]


@dataclass(frozen=True)
class Conditions:
    """Departures from a scenario, and the timing of its packets and reports.

    Attributes:
        mean_offset_db: added to the mean SNR. The reports see it.
        speed_factor: multiplies the Doppler shift. It does nothing to a constant ρ.
        receiver_loss_db: taken off the SNR of each round. The reports do not see it.
        phases: further offsets and factors, which follow one another and then begin anew.
        shadowing_db: the deviation of a Gaussian process that is added to the mean SNR in dB.
        shadowing_time_s: T, where that process has the correlation exp(−(Δt / T)²).
        interference_db: the fall of the SNR while there is interference.
        interference_share: the share of the time with interference.
        interference_burst_ms: its mean duration, which is exponential. At 0, rounds and reports at
            different times are hit independently.
        reports_see_interference: if not, only the rounds are hit.
        report_bias_db: added to each report.
        report_noise_db: the deviation of a Gaussian error on each report.
        report_step_db: reports are rounded to the nearest multiple of this, unless it is 0.
        report_period_ms: the time between reports. By default each packet has its own.
        packet_interval_ms: the time between packets, within a burst. By default it is a round trip.
        bursts: if given, packets come in bursts with pauses between them.
        connection_packets: if given, a rule that learns starts cold after each so many packets.
        scored_from_s: the packets that start before this time are played, but not scored.
    """

    mean_offset_db: float = 0.0
    speed_factor: float = 1.0
    receiver_loss_db: float = 0.0
    phases: tuple[Phase, ...] = ()
    shadowing_db: float = 0.0
    shadowing_time_s: float = 1.0
    interference_db: float = 0.0
    interference_share: float = 0.0
    interference_burst_ms: float = 0.0
    reports_see_interference: bool = True
    report_bias_db: float = 0.0
    report_noise_db: float = 0.0
    report_step_db: float = 0.0
    report_period_ms: float | None = None
    packet_interval_ms: float | None = None
    bursts: Bursts | None = None
    connection_packets: int | None = None
    scored_from_s: float = 0.0

    def __post_init__(self) -> None:
        if any(math.isinf(phase.duration_s) for phase in self.phases[:-1]):
            raise ValueError("only the last phase may last for ever")

    @property
    def has_interference(self) -> bool:
        return self.interference_db > 0 and self.interference_share > 0
