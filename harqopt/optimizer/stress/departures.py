"""The ordinary ways in which a channel differs from the plan, and the size of each."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from harqopt._notes import Note
from harqopt.analytics.closed_loop.simulated.conditions import Conditions
from harqopt.results.stress_findings import AS_PLANNED
from harqopt.scenarios.fields import FIELDS, LOOP_FIELDS, Field, WorkOrder
from harqopt.scenarios.text.cells import parse_option

# These options size the departures that no field does.
_OPTIONS = (
    Field("mean_offset_db", "the change of the mean SNR", WorkOrder.LIMIT, 0, 40, unit="dB"),
    Field("speed_factor", "the ratio of the true speed to the plan's", WorkOrder.LIMIT, 1, 100),
    Field("report_bias_db", "the error of every report", WorkOrder.LIMIT, -40, 40, unit="dB"),
    Field("report_period_ms", "the time between reports", WorkOrder.LIMIT, 0.01, 1e5, unit="ms"),
    Field(
        "interference_burst_ms", "the mean length of a burst", WorkOrder.LIMIT, 0, 1e5, unit="ms"
    ),
)
_SIZES = {field.name: field for field in _OPTIONS} | {name: FIELDS[name] for name in LOOP_FIELDS}
# By default, sparse packets are so many round trips apart, and sparse reports so many.
_SPARSE_PACKET_TRIPS = 10
_SPARSE_REPORT_TRIPS = 5
# By default, noisy reports have this much more noise than the rule was built for.
_FURTHER_NOISE_DB = 2.0


class Departure(NamedTuple):
    """A row's `departure`, its `change` in words, and the conditions that it is played under."""

    name: str
    change: str
    conditions: Conditions


@dataclass(frozen=True)
class Sizes:
    """How far each departure goes. A size that is None follows from the plan.

    The defaults are of the order that a cell meets every day, and are no worst cases.
    """

    mean_offset_db: float = 5.0
    speed_factor: float = 3.0
    report_noise_db: float | None = None
    report_bias_db: float = 2.0
    report_period_ms: float | None = None
    shadowing_db: float = 6.0
    interference_db: float = 10.0
    interference_share: float = 0.1
    interference_burst_ms: float = 20.0
    packet_interval_ms: float | None = None

    @classmethod
    def of(cls, **given: object) -> Self:
        """The user's sizes by name, where None leaves the default.

        Raises:
            InputError: for a size outside its range.
        """
        sizes = {
            name: parse_option(_SIZES[name], value)
            for name, value in given.items()
            if value is not None
        }
        return cls(**sizes)


def departures_of(
    sizes: Sizes, *, rtt_ms: float, planned_noise_db: float, moves: bool
) -> tuple[list[Departure], list[Note]]:
    """The plan and then each departure from it, one at a time; and notes on any that are left out.

    Args:
        planned_noise_db: the noise that the rule was built for, which all reports have.
        moves: whether the channel has a Doppler shift, and so changes with time.
    """
    notes = []
    planned = Conditions(report_noise_db=planned_noise_db)
    sparse_ms = sizes.packet_interval_ms or _SPARSE_PACKET_TRIPS * rtt_ms
    if sparse_ms <= rtt_ms:
        planned = replace(planned, packet_interval_ms=sparse_ms)
        text = f"A packet every {sparse_ms:g} ms is not sparse, so that is taken as the plan."
        notes.append(Note.guess(text))
        sparse_ms = _SPARSE_PACKET_TRIPS * rtt_ms
    noise_db = sizes.report_noise_db
    if noise_db is None:
        noise_db = planned_noise_db + _FURTHER_NOISE_DB

    def departure(name: str, change: str, **changes: Any) -> Departure:
        return Departure(name, change, replace(planned, **changes))

    offset_db, factor, bias_db = sizes.mean_offset_db, sizes.speed_factor, sizes.report_bias_db
    period_ms = sizes.report_period_ms or _SPARSE_REPORT_TRIPS * rtt_ms
    of_mean = [
        departure("lower-mean", f"a mean {offset_db:g} dB lower", mean_offset_db=-offset_db),
        departure("higher-mean", f"a mean {offset_db:g} dB higher", mean_offset_db=offset_db),
    ]
    of_time = [
        departure("faster", f"{factor:g} times the speed", speed_factor=factor),
        departure("slower", f"1/{factor:g} of the speed", speed_factor=1 / factor),
        departure("sparse-reports", f"a report every {period_ms:g} ms", report_period_ms=period_ms),
    ]
    others = [
        departure("noisy-reports", f"report noise of {noise_db:g} dB", report_noise_db=noise_db),
        departure(
            "biased-reports",
            f"reports {abs(bias_db):g} dB too {'low' if bias_db < 0 else 'high'}",
            report_bias_db=bias_db,
        ),
        departure(
            "shadowing", f"shadowing of {sizes.shadowing_db:g} dB", shadowing_db=sizes.shadowing_db
        ),
        departure(
            "interference",
            f"{sizes.interference_db:g} dB of interference {100 * sizes.interference_share:g}% of "
            "the time",
            interference_db=sizes.interference_db,
            interference_share=sizes.interference_share,
            interference_burst_ms=sizes.interference_burst_ms,
        ),
        departure(
            "sparse-packets", f"a packet every {sparse_ms:g} ms", packet_interval_ms=sparse_ms
        ),
    ]
    if not moves:
        of_time = []
        text = (
            "The planned channel has no speed, so faster, slower and sparse-reports are left out."
        )
        notes.append(Note.unused(text))
    return [departure(AS_PLANNED, "as planned"), *of_mean, *of_time, *others], notes
