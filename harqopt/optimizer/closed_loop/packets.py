"""The packets of a replay: when each starts, what it knows, what it meets, and its luck."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.kernels import Integers, place_packets
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.scenarios.traces.trace import Trace

# Times that differ by no more than this, or than this share of the spacing, are the same.
_SLACK_S, _SLACK_SHARE = 1e-6, 1e-3
# A trace is slower than the rounds if this share of them has the sample of the round before. That
# is borne while the samples are so few rounds apart, and their power correlates so well.
_SLOW_SHARE, _MAX_ROUNDS_APART, _SMOOTH = 0.2, 10, 0.9
# Rounds and reports that miss their time by less than this share go unmentioned.
_PUNCTUAL = 0.05
# The pairs of samples behind a correlation, which is then good to about 0.02.
_PAIRS = 8192
# In a correlation, this share of the samples at either end count as no further out than the rest,
# so that no odd sample rules it. More would shorten the bursts of a sound trace.
_WINSORIZED = 0.01
# Keeps every SNR finite and above zero, far beyond where any packet's fate could change.
_MAX_DB = 300.0


@dataclass(frozen=True, eq=False)
class Packets:
    """Arrays over the packets, in order of time. Every rule gets the same.

    Attributes:
        start, report: the sample of the first round, and that of the report.
        snr: (rounds, packets), the trace's linear SNR at each round. Spare columns may follow.
        luck: uniform from 0 to 1. A packet is decoded once its chance of failure is no higher.
        misheard: the first round whose NACK would be taken for an ACK.
        slack_s: times that differ by no more are the same.
        burst: how many packets in a row one fade may take.
    """

    start: IntArray
    report: IntArray
    snr: FloatArray
    luck: FloatArray
    misheard: Integers
    slack_s: float
    burst: float
    notes: tuple[Note, ...]

    def __len__(self) -> int:
        return len(self.start)

    def every(self, stride: int) -> Self:
        names = ("start", "report", "snr", "luck", "misheard")
        return replace(self, **{name: getattr(self, name)[..., ::stride].copy() for name in names})

    @classmethod
    def of(cls, trace: Trace, conditions: ReplaySetup, rng: np.random.Generator) -> Self:
        """A packet at each sample that has its report before it and its rounds after it.

        Raises:
            InputError: if there is no such sample, or the trace is too slow for the rounds.
        """
        rounds, harq = conditions.scenario.propagation.rounds, conditions.scenario.harq
        rtt_s, age_s = conditions.rtt_ms / 1e3, conditions.report_age_ms / 1e3
        slack_s = min(_SLACK_S, _SLACK_SHARE * trace.step_s)
        power = trace.snr_db.clip(-_MAX_DB, _MAX_DB)
        np.exp(np.multiply(power, math.log(10) / 10, out=power), out=power)
        start, report = np.empty((2, len(trace)), np.int64)
        snr = np.empty((rounds, len(trace)))
        count, shared, missed_s, aged_s = place_packets(
            trace.time_s, power, trace.stretch_bounds, rtt_s, age_s, slack_s, start, report, snr
        )
        if not count:
            raise InputError(
                f"{trace.name}: no stretch of the trace holds a report and the rounds of a packet, "
                f"which take {1e3 * (age_s + (rounds - 1) * rtt_s):g} ms. Give a longer trace, or "
                "check the unit of its times."
            )
        later = count * max(rounds - 1, 1)
        timing = _Timing(shared / later, 1e3 * missed_s / later, 1e3 * aged_s / count)
        usual = _usual_range(power)
        notes = tuple(timing.judged(trace, conditions, _correlation(power, 1, usual)))
        luck = rng.random(count)
        first_misheard = harq.draw_lost_nack_round(rounds, count, rng).astype(np.uint8)
        burst = float(max(_coherence(power, usual), rounds))
        return cls(start[:count], report[:count], snr, luck, first_misheard, slack_s, burst, notes)


@dataclass(frozen=True)
class _Timing:
    """How well the samples serve the rounds and the reports, on average."""

    shared: float
    missed_ms: float
    age_ms: float

    def judged(self, trace: Trace, conditions: ReplaySetup, correlation: float) -> Iterator[Note]:
        rtt_ms, step_ms = conditions.rtt_ms, 1e3 * trace.step_s
        step = f"{float(f'{step_ms:.3g}'):g}"
        spacing = f"{trace.name}: samples are {step} ms apart, and rounds {rtt_ms:g} ms."
        if self.shared > _SLOW_SHARE:
            if step_ms > _MAX_ROUNDS_APART * rtt_ms or correlation < _SMOOTH:
                raise InputError(
                    f"{spacing} The trace cannot show what the channel does between them. Log the "
                    f"SNR at least every {rtt_ms:g} ms, or replay slower rounds with --rtt-ms "
                    f"{step}."
                )
            yield Note.caveat(
                f"{spacing} Each round takes the nearest sample, so {self.shared:.0%} of "
                "the repeats meet the same SNR again, and fades between samples go unseen.",
                warns=True,
            )
        elif self.missed_ms > _PUNCTUAL * rtt_ms:
            yield Note.assumption(
                f"{spacing} A repeat takes the nearest, {self.missed_ms:.2g} ms off on average."
            )
        if self.age_ms - conditions.report_age_ms > _PUNCTUAL * self.age_ms + 1e3 * _SLACK_S:
            warns = self.age_ms > 2 * conditions.report_age_ms
            yield Note.caveat(
                f"{trace.name}: a report is the last sample that is old enough, "
                f"so reports are {self.age_ms:.4g} ms old on average, not "
                f"{conditions.report_age_ms:g}.",
                warns=warns,
            )


def _usual_range(power: FloatArray) -> tuple[float, float]:
    """The least and the most power but for the rare extremes, which are at least one sample."""
    ordered = np.sort(power[:: max(len(power) // _PAIRS, 1)])
    rare = min(math.ceil(_WINSORIZED * len(ordered)), (len(ordered) - 1) // 2)
    return float(ordered[rare]), float(ordered[-1 - rare])


def _correlation(power: FloatArray, lag: int, usual: tuple[float, float]) -> float:
    """Of samples `lag` apart, each held within the `usual` range; 1 for a steady SNR.

    The few pairs across gaps count too.
    """
    stride = max(len(power) // _PAIRS, 1)
    early, late = (part[::stride].clip(*usual) for part in (power[:-lag], power[lag:]))
    if not len(early) or not (np.ptp(early) and np.ptp(late)):
        return 1.0
    return float(np.corrcoef(early, late)[0, 1])


def _coherence(power: FloatArray, usual: tuple[float, float]) -> int:
    """The samples over which the correlation of power halves; 1 for a steady SNR."""
    if usual[0] == usual[1]:
        return 1
    lag = 1
    while lag < len(power) / 2 and _correlation(power, lag, usual) > 0.5:
        lag = math.ceil(1.2 * lag)
    return lag
