"""An outer loop on top of tables: its offset is added to the SNR before a table is read."""

from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._numba.compiled import compiled
from harqopt.analytics.closed_loop.engine import NOT_SENT, Choices
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.events import Events, first_round_events, run_events
from harqopt.analytics.closed_loop.packets import Integers
from harqopt.analytics.closed_loop.rules.outer_loop import OuterLoop, Steps, moved_db
from harqopt.analytics.closed_loop.rules.reports import ON_STEP

# The state is an array, since choosing moves on to the next packet. These are its positions.
_OFFSET_DB = 0
_PACKET = 1


class TableReadings(NamedTuple):
    """Tables in equal steps of SNR, and where each packet reads them without a loop.

    Attributes:
        candidates: (tables, steps), with `NOT_SENT` for no rate. The first step also serves all
            below it, and the last all above.
        lowest_step: the first step begins at lowest_step / steps_per_db dB.
        table: (packets,), the table that each packet reads.
        snr_db: (packets,), the report or the trailing mean at which it does.
    """

    candidates: Integers
    lowest_step: int
    steps_per_db: int
    table: Integers
    snr_db: FloatArray


def choose_with_loop(episode: Episode, readings: TableReadings, loop: OuterLoop) -> Choices:
    """The choices when `loop` moves each SNR of the `readings`. Its own thresholds play no part."""
    sent = np.unique(readings.candidates[readings.candidates != NOT_SENT]).astype(np.int64)
    if not len(sent):
        return Choices(np.full(len(episode.packets), NOT_SENT, np.int16), offset_db=0.0)
    rates = [episode.link.formats[candidate].rate for candidate in sent.tolist()]
    steps = loop.steps(int(sent[np.argmin(rates)]), int(sent[np.argmax(rates)]))
    candidate = np.empty(len(episode.packets), np.int16)
    mean_offset_db = _run(first_round_events(episode, sent), _Settings(readings, steps), candidate)
    return Choices(candidate, mean_offset_db)


class _Settings(NamedTuple):
    readings: TableReadings
    steps: Steps


@compiled(inline=True)
def _restart(settings: _Settings, state: FloatArray) -> FloatArray:
    state[_OFFSET_DB] = 0
    return state


@compiled(inline=True)
def _report(settings: _Settings, state: FloatArray, time_s: float, snr_db: float) -> FloatArray:
    """The readings hold the reports already."""
    return state


@compiled(inline=True)
def _feedback(
    settings: _Settings, state: FloatArray, candidate: int, ticket: int, round_: int, ack: bool
) -> FloatArray:
    state[_OFFSET_DB] = moved_db(settings.steps, state[_OFFSET_DB], candidate, ack)
    return state


@compiled(inline=True)
def _choose(settings: _Settings, state: FloatArray, time_s: float) -> tuple[int, float, int]:
    readings = settings.readings
    packet, offset_db = int(state[_PACKET]), state[_OFFSET_DB]
    state[_PACKET] += 1
    steps = (readings.snr_db[packet] + offset_db) * readings.steps_per_db
    above_lowest = steps + (ON_STEP - readings.lowest_step)
    step = int(min(max(above_lowest, 0), readings.candidates.shape[1] - 1))
    return readings.candidates[readings.table[packet], step], offset_db, 0


@compiled
def _run(events: Events, settings: _Settings, candidate: Integers) -> float:
    """Fill in each packet's `candidate`, and return the mean offset."""
    state = np.zeros(2)
    return run_events(events, settings, state, _restart, _report, _feedback, _choose, candidate)
