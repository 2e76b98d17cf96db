"""An outer loop: an offset to the report, which each ACK raises and each NACK lowers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.closed_loop.kernels import Integers, run_loop
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop.link import ReplayedLink
from harqopt.optimizer.closed_loop.packets import Packets
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.text.cells import parse_option
from harqopt.scenarios.text.problems import quoted
from harqopt.scenarios.traces.trace import Trace

# The loop hears of a first round by a table over so many levels of luck. That is exact for an ideal
# code; on a waterfall it mistakes at most one packet in twice as many. The scores never use it.
_LEVELS = 256
_SETTINGS = {
    "target": Field(
        "loop_target", "the first round's BLER", WorkOrder.LIMIT, 0, 1, True, fraction=True
    ),
    "step_db": Field("loop_step_db", "the fall per NACK", WorkOrder.LIMIT, 0, 20, unit="dB"),
    "bound_db": Field("loop_bound_db", "the largest offset", WorkOrder.LIMIT, 0, 100, unit="dB"),
}


@dataclass(frozen=True)
class OuterLoop:
    """A NACK lowers the offset by `step_db`, and an ACK raises it so as to balance at `target`."""

    name: str
    target: float
    step_db: float
    bound_db: float
    stops_at_ends: bool = False  # whether it never rises at the top MCS, nor falls at the bottom

    @classmethod
    def of(cls, preset: object, **own: object) -> "OuterLoop":
        """A preset, with those of the `own` settings that are not None in place of its."""
        if (name := str(preset).lower()) not in PRESETS:
            raise InputError(
                f"--outer-loop: {quoted(preset)} is not {' or '.join(PRESETS)}. For another loop, "
                "give --loop-target, --loop-step-db and --loop-bound-db."
            )
        given: dict[str, Any] = {
            key: parse_option(_SETTINGS[key], v) for key, v in own.items() if v is not None
        }
        return replace(PRESETS[name], name="your own" if given else name, **given)

    @property
    def rise_db(self) -> float:
        return self.step_db * self.target / (1 - self.target)

    def __str__(self) -> str:
        return (
            f"{self.name}: a first-round BLER of {100 * self.target:g}%, by -{self.step_db:g} dB "
            f"per NACK and +{self.rise_db:.3g} dB per ACK, within {self.bound_db:g} dB"
        )

    def choose(
        self, link: ReplayedLink, trace: Trace, packets: Packets, rtt_s: float
    ) -> tuple[Integers, float]:
        """Each packet's member, and the mean offset. An ACK is heard `rtt_s` after its round."""
        candidates, thresholds_db = link.ladder(self.target)
        luck = (np.arange(_LEVELS) + 0.5) / _LEVELS
        needed_db: FloatArray = np.array([link.needed_db(m, luck) for m in candidates.tolist()])
        rung = np.empty(len(packets), np.int16)
        mean_offset_db = run_loop(
            trace.time_s,
            trace.snr_db,
            packets.start,
            packets.report,
            packets.snr[0],
            packets.luck,
            packets.misheard,
            thresholds_db,
            10 ** (needed_db / 10),
            rtt_s - packets.slack_s,
            (-self.step_db, self.rise_db),
            self.bound_db,
            self.stops_at_ends,
            rung,
        )
        return candidates.astype(np.int16)[rung], mean_offset_db


# The defaults of Sionna 2.2 and of srsRAN's uplink.
PRESETS = {
    "sionna": OuterLoop("sionna", 0.1, 1.0, 20.0),
    "srsran": OuterLoop("srsran", 0.01, 0.099, 5.0, stops_at_ends=True),
}
