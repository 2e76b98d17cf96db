"""A controller as a rule of the engine. It gets whole microseconds and tenths of a dB, as in C."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqopt._arrays import IntArray
from harqopt._numba.compiled import compiled
from harqopt.analytics.closed_loop.controller import kernels, tuning
from harqopt.analytics.closed_loop.controller.spec import ONE, Constants, ControllerSpec
from harqopt.analytics.closed_loop.controller.state import (
    TIME_MASK,
    State,
    Tables,
    new_states,
    tables_of,
)
from harqopt.analytics.closed_loop.engine import Choices, Progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.events import Events, events_of, run_events
from harqopt.analytics.closed_loop.packets import Integers


@dataclass(frozen=True)
class Controller:
    """The rule of a `ControllerSpec`. Its offset is its bias less its back-off."""

    spec: ControllerSpec

    def choose(self, episode: Episode, progress: Progress) -> Choices:
        return self.choose_on(events_of(episode, progress))[0]

    def choose_on(self, events: Events) -> tuple[Choices, IntArray]:
        """The choices, and the members of the state at the end."""
        states, position = new_states(2), np.empty(len(events.start), np.int16)
        # The kernels work on positions among the controller's own candidates.
        events = events._replace(failed_rounds=_columns(events.failed_rounds, self.spec.candidates))
        mean_offset_db = _run(events, self.spec.constants, tables_of(self.spec), states, position)
        candidate = self.spec.candidates.astype(np.int16)[position]
        return Choices(candidate, mean_offset_db), states[:1].view(np.int64)


def _columns(failed_rounds: Integers, candidates: IntArray) -> Integers:
    if np.array_equal(candidates, np.arange(len(candidates))):
        return failed_rounds
    return failed_rounds.take(candidates, axis=1)


class _Settings(NamedTuple):
    """The first of `states` is the terminal's, and the second stays cold."""

    constants: Constants
    tables: Tables
    states: State


@compiled(inline=True)
def _microseconds(time_s: float) -> int:
    return int(np.rint(time_s * 1e6)) & TIME_MASK


@compiled(inline=True)
def _restart(settings: _Settings, state: State) -> State:
    settings.states[0] = settings.states[1]
    return state


@compiled(inline=True)
def _report(settings: _Settings, state: State, time_s: float, snr_db: float) -> State:
    tenths = min(max(np.rint(10 * snr_db), tuning.MIN_REPORT_TENTHS), tuning.MAX_REPORT_TENTHS)
    kernels.report(settings.constants, settings.tables, state, _microseconds(time_s), int(tenths))
    return state


@compiled(inline=True)
def _feedback(
    settings: _Settings, state: State, candidate: int, ticket: int, round_: int, ack: bool
) -> State:
    kernels.feedback(settings.constants, state, ticket, round_, int(ack))
    return state


@compiled(inline=True)
def _choose(settings: _Settings, state: State, time_s: float) -> tuple[int, float, int]:
    constants = settings.constants
    position, ticket = kernels.choose(constants, settings.tables, state, _microseconds(time_s))
    offset_db = (state.bias - kernels.back_off(constants, state)) / ONE
    return position, offset_db, ticket


@compiled
def _run(
    events: Events, constants: Constants, tables: Tables, states: State, position: Integers
) -> float:
    """Fill in each packet's `position`, and return the mean offset."""
    settings = _Settings(constants, tables[0], states)
    return run_events(events, settings, states[0], _restart, _report, _feedback, _choose, position)
