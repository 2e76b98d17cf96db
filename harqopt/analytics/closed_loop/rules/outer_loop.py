"""The outer loop of a stack, as a rule: an offset to the report, which follows the feedback.

The inner loop sends the highest rate whose threshold is at most the report plus the offset. A NACK
lowers the offset by a step Δ, and an ACK raises it by Δ·p / (1 − p). So the offset balances where
the share p of the first rounds fails.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt._numba.compiled import compiled
from harqopt.analytics.closed_loop.engine import Choices, Progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.events import Events, events_of, run_events
from harqopt.analytics.closed_loop.packets import Integers


@dataclass(frozen=True)
class OuterLoop:
    """An outer loop that starts at 0 dB, on the modem's thresholds for its target.

    Attributes:
        name: whose settings these are.
        target: p, the BLER of the first round.
        step_db: Δ, the fall for each NACK.
        bound_db: the largest offset, either way.
        stops_at_ends: whether an ACK of the highest rate and a NACK of the lowest are ignored.
    """

    name: str
    target: float
    step_db: float
    bound_db: float
    stops_at_ends: bool = False

    @property
    def rise_db(self) -> float:
        """The rise for each ACK."""
        return self.step_db * self.target / (1 - self.target)

    def __str__(self) -> str:
        return (
            f"{self.name}: a first-round BLER of {100 * self.target:g}%, by -{self.step_db:g} dB "
            f"per NACK and +{self.rise_db:.3g} dB per ACK, within {self.bound_db:g} dB"
        )

    def choose(self, episode: Episode, progress: Progress) -> Choices:
        candidates, thresholds_db = episode.link.inner_loop_thresholds(self.target)
        # The steps have single precision. Another rounding would change the results of a seed.
        settings = _Settings(
            candidates=candidates,
            thresholds_db=thresholds_db,
            nack_change_db=float(np.float32(-self.step_db)),
            ack_change_db=float(np.float32(self.rise_db)),
            bound_db=float(self.bound_db),
            stops_at_ends=self.stops_at_ends,
        )
        candidate = np.empty(len(episode.packets), np.int16)
        mean_offset_db = _run(events_of(episode, candidates), settings, candidate)
        note = Note.assumption(
            f"The outer loop is {self}. It starts at 0 dB on the modem's thresholds for that BLER, "
            f"and hears of each first round {episode.rtt_ms:g} ms later."
        )
        return Choices(candidate, mean_offset_db, (note,))


class _Settings(NamedTuple):
    """An `OuterLoop` and its inner loop, as the kernels take them."""

    candidates: IntArray
    thresholds_db: FloatArray
    nack_change_db: float
    ack_change_db: float
    bound_db: float
    stops_at_ends: bool


class _State(NamedTuple):
    report_db: float  # the latest report
    offset_db: float


@compiled(inline=True)
def _report(settings: _Settings, state: _State, time_s: float, snr_db: float) -> _State:
    return _State(snr_db, state.offset_db)


@compiled(inline=True)
def _feedback(settings: _Settings, state: _State, candidate: int, ack: bool) -> _State:
    change_db = settings.ack_change_db if ack else settings.nack_change_db
    if settings.stops_at_ends:
        end = settings.candidates[-1] if ack else settings.candidates[0]
        if candidate == end:
            change_db = 0.0
    offset_db = min(max(state.offset_db + change_db, -settings.bound_db), settings.bound_db)
    return _State(state.report_db, offset_db)


@compiled(inline=True)
def _choose(settings: _Settings, state: _State, time_s: float) -> tuple[int, float]:
    estimate_db = state.report_db + state.offset_db
    # Counting the thresholds that are met takes no branch, and so is quicker than a search.
    position = 0
    for lower in range(len(settings.thresholds_db) - 1):
        position += settings.thresholds_db[lower + 1] <= estimate_db
    return settings.candidates[position], state.offset_db


@compiled
def _run(events: Events, settings: _Settings, candidate: Integers) -> float:
    """Fill in each packet's `candidate`, and return the mean offset."""
    state = _State(-np.inf, 0.0)
    return run_events(events, settings, state, _report, _feedback, _choose, candidate)
