"""OAI's loop as a rule: the MCS moves by one in each period, by a smoothed first-round BLER.

At the end of a period, the BLER becomes 0.9·BLER + 0.1·(second rounds / first rounds). The MCS
rises if that is below the lower target, and falls if it is above the upper one. No SNR is looked
up, but in the downlink the CQI caps the MCS.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt.analytics.closed_loop.engine import Choices, Progress
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.events import Events, first_round_events, run_events
from harqopt.analytics.closed_loop.packets import Integers
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds

# These four constants are the stack's. A period lasts at least this many frames of that length.
_PERIOD_FRAMES = 10
_FRAME_S = 0.01
# The smoothed BLER keeps this share of its old value.
_KEPT_SHARE = 0.9
# A period with no more new packets than this counts as idle, and lowers the MCS.
IDLE_PACKETS = 3
PERIOD_MS = 1e3 * _PERIOD_FRAMES * _FRAME_S

# These are the places in the state.
_MCS, _CAP, _BLER, _PERIOD_START, _FIRST_ROUNDS, _SECOND_ROUNDS = range(6)


@dataclass(frozen=True, eq=False)
class OaiSteps:
    """A loop that starts at the lowest MCS, with a BLER midway between its targets.

    The candidates that the link allows must be consecutive MCSs.

    Attributes:
        caps: the highest candidate at each report, if the reports cap it.
    """

    lower: float
    upper: float
    caps: Thresholds | None = None

    def choose(self, episode: Episode, progress: Progress) -> Choices:
        allowed = episode.link.allowed
        lowest, highest = allowed[[0, -1]].tolist()
        caps = self.caps or Thresholds(allowed[-1:], np.zeros(1))
        settings = _Settings(
            lower=float(self.lower),
            upper=float(self.upper),
            lowest=lowest,
            caps=caps.candidates.clip(lowest, highest),
            caps_from_db=caps.from_db,
            slack_s=float(episode.slack_s),
        )
        candidate = np.empty(len(episode.packets), np.int16)
        _run(first_round_events(episode, allowed), settings, candidate)
        return Choices(candidate)


class _Settings(NamedTuple):
    lower: float
    upper: float
    lowest: int
    caps: IntArray
    caps_from_db: FloatArray
    slack_s: float


@compiled(inline=True)
def _restart(settings: _Settings, state: FloatArray) -> FloatArray:
    state[:] = 0
    state[_MCS] = settings.lowest
    state[_BLER] = (settings.lower + settings.upper) / 2
    state[_PERIOD_START] = np.nan
    return state


@compiled(inline=True)
def _report(settings: _Settings, state: FloatArray, time_s: float, snr_db: float) -> FloatArray:
    position = 0
    for lower in range(len(settings.caps) - 1):
        position += settings.caps_from_db[lower + 1] <= snr_db
    state[_CAP] = settings.caps[position]
    return state


@compiled(inline=True)
def _feedback(
    settings: _Settings, state: FloatArray, candidate: int, ticket: int, round_: int, ack: bool
) -> FloatArray:
    # The stack counts a second round when it sends it, which is when it hears of the first.
    if not ack:
        state[_SECOND_ROUNDS] += 1
    return state


@compiled(inline=True)
def _end_period(settings: _Settings, state: FloatArray) -> None:
    bler = state[_SECOND_ROUNDS] / state[_FIRST_ROUNDS]
    state[_BLER] = _KEPT_SHARE * state[_BLER] + (1 - _KEPT_SHARE) * bler
    is_idle = state[_FIRST_ROUNDS] <= IDLE_PACKETS
    if is_idle or state[_BLER] > settings.upper:
        state[_MCS] = max(state[_MCS] - 1, settings.lowest)
    elif state[_BLER] < settings.lower:
        state[_MCS] = min(state[_MCS] + 1, state[_CAP])
    state[_FIRST_ROUNDS] = state[_SECOND_ROUNDS] = 0


@compiled(inline=True)
def _choose(settings: _Settings, state: FloatArray, time_s: float) -> tuple[int, float, int]:
    frame = np.floor((time_s + settings.slack_s) / _FRAME_S)
    # The stack keeps a capped MCS, so that it climbs back by one in each period.
    state[_MCS] = min(state[_MCS], state[_CAP])
    if np.isnan(state[_PERIOD_START]):
        state[_PERIOD_START] = frame
    elif frame - state[_PERIOD_START] >= _PERIOD_FRAMES:
        _end_period(settings, state)
        state[_PERIOD_START] = frame
    state[_FIRST_ROUNDS] += 1
    return int(state[_MCS]), 0.0, 0


@compiled
def _run(events: Events, settings: _Settings, candidate: Integers) -> None:
    """Fill in each packet's `candidate`."""
    state = np.zeros(_SECOND_ROUNDS + 1)
    run_events(events, settings, state, _restart, _report, _feedback, _choose, candidate)
