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
from harqopt.analytics.closed_loop.engine import NOT_SENT, Choices, Progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.events import Events, first_round_events, run_events
from harqopt.analytics.closed_loop.packets import Integers
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds


@dataclass(frozen=True)
class OuterLoop:
    """An outer loop that starts at 0 dB in each connection, and hears only of first rounds.

    Attributes:
        name: whose settings these are.
        target: p, the BLER of the first round.
        step_db: Δ, the fall for each NACK.
        bound_db: the largest offset, either way.
        stops_at_ends: whether an ACK of the highest rate and a NACK of the lowest are ignored.
        thresholds: those of the inner loop. By default they are the modem's for the target.
    """

    name: str
    target: float
    step_db: float
    bound_db: float
    stops_at_ends: bool = False
    thresholds: Thresholds | None = None

    @property
    def rise_db(self) -> float:
        """The rise for each ACK."""
        return self.step_db * self.target / (1 - self.target)

    def __str__(self) -> str:
        return (
            f"{self.name}: a first-round BLER of {100 * self.target:g}%, by -{self.step_db:g} dB "
            f"per NACK and +{self.rise_db:.3g} dB per ACK, within {self.bound_db:g} dB"
        )

    def steps(self, lowest: int, highest: int) -> "Steps":
        """How the offset moves, over an inner loop with these two candidates at its ends."""
        # The steps have single precision. Another rounding would change the results of a seed.
        return Steps(
            nack_change_db=float(np.float32(-self.step_db)),
            ack_change_db=float(np.float32(self.rise_db)),
            bound_db=float(self.bound_db),
            nack_ignored_at=lowest if self.stops_at_ends else NOT_SENT,
            ack_ignored_at=highest if self.stops_at_ends else NOT_SENT,
        )

    def choose(self, episode: Episode, progress: Progress) -> Choices:
        inner = self.thresholds or Thresholds.for_bler(episode.link, self.target)
        sent = inner.candidates[inner.candidates != NOT_SENT]
        settings = _Settings(
            inner.candidates, inner.from_db, self.steps(int(sent[0]), int(sent[-1]))
        )
        candidate = np.empty(len(episode.packets), np.int16)
        mean_offset_db = _run(first_round_events(episode, sent), settings, candidate)
        if self.thresholds is None:
            thresholds = "the modem's thresholds for that BLER"
        else:
            thresholds = "the given thresholds"
        note = Note.assumption(
            f"The outer loop is {self}. It starts at 0 dB on {thresholds}, "
            f"and hears of each first round {episode.rtt_ms:g} ms later."
        )
        return Choices(candidate, mean_offset_db, (note,))


class Steps(NamedTuple):
    """An `OuterLoop` as kernels take it. Feedback is ignored at no candidate if that is -1."""

    nack_change_db: float
    ack_change_db: float
    bound_db: float
    nack_ignored_at: int
    ack_ignored_at: int


@compiled(inline=True)
def moved_db(steps: Steps, offset_db: float, candidate: int, ack: bool) -> float:
    """The offset after the answer to a first round that was sent as `candidate`."""
    change_db = steps.ack_change_db if ack else steps.nack_change_db
    ignored_at = steps.ack_ignored_at if ack else steps.nack_ignored_at
    if candidate == ignored_at:
        change_db = 0.0
    return min(max(offset_db + change_db, -steps.bound_db), steps.bound_db)


class _Settings(NamedTuple):
    candidates: IntArray
    thresholds_db: FloatArray
    steps: Steps


class _State(NamedTuple):
    report_db: float  # the latest report
    offset_db: float


@compiled(inline=True)
def _restart(settings: _Settings, state: _State) -> _State:
    return _State(-np.inf, 0.0)


@compiled(inline=True)
def _report(settings: _Settings, state: _State, time_s: float, snr_db: float) -> _State:
    return _State(snr_db, state.offset_db)


@compiled(inline=True)
def _feedback(
    settings: _Settings, state: _State, candidate: int, ticket: int, round_: int, ack: bool
) -> _State:
    return _State(state.report_db, moved_db(settings.steps, state.offset_db, candidate, ack))


@compiled(inline=True)
def _choose(settings: _Settings, state: _State, time_s: float) -> tuple[int, float, int]:
    estimate_db = state.report_db + state.offset_db
    # Counting the thresholds that are met takes no branch, and so is quicker than a search.
    position = 0
    for lower in range(len(settings.thresholds_db) - 1):
        position += settings.thresholds_db[lower + 1] <= estimate_db
    return settings.candidates[position], state.offset_db, 0


@compiled
def _run(events: Events, settings: _Settings, candidate: Integers) -> float:
    """Fill in each packet's `candidate`, and return the mean offset."""
    state = _State(-np.inf, 0.0)
    return run_events(events, settings, state, _restart, _report, _feedback, _choose, candidate)
