"""The `OutageModel` of links with `Tdl` laws. It raises each round's effort until that will do.

With much diversity an outage falls tenfold within a fraction of a dB. A small relative error would
then take long to reach, and be worth less than the error of any modem's model. So the error that
is aimed at is that of a shift along the SNR.
"""

import math
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.channel import Channel
from harqopt.analytics.metrics import MIN_WIDEBAND, AccuracySpec, Outage
from harqopt.analytics.model import Accuracy, Mcs, Modem
from harqopt.analytics.wideband.bulk import TIER_DRAWS, Estimate
from harqopt.analytics.wideband.curve import FIRST_TAIL_EFFORT, MAX_RUNS, Curve, curve_of
from harqopt.analytics.wideband.packet import Packet

# Sampling goes on until the error is worth this many dB at most.
AIMED_DB = 0.15
# But it ends at this share of the outage, where a curve is so flat that dB mean nothing.
MIN_RELATIVE_ERROR = 0.08
# `relative` is the most that the steepest curve may err. An error that is worth more than
# MAX_EXCESS times the aim is raised beyond it, so that the row is marked as inaccurate.
WIDEBAND_PROMISE = AccuracySpec(
    relative=1.5,
    absolute=MIN_WIDEBAND,
    at_limit=0.08,
    per_distance=0.5,
    undecided=2.0,
    for_ltat=0.025,
)
MAX_EXCESS = 2.0
# Where no promise is asked for, plain draws may err by AIMED_DB too, up to this error and this
# share of the outage.
MAX_PLAIN_ERROR = 0.05
MAX_PLAIN_SHARE = 0.3
# A tail is followed down to this share of the error that is allowed, which leaves room for its own.
NEGLIGIBLE_SHARE = 0.3
# No tail is followed below this outage.
MIN_RESOLVED = 1e-16
# Power offsets that agree to this many decimals of a dB share a curve.
_OFFSET_DECIMALS = 6


@dataclass(frozen=True)
class WidebandModel:
    """An `OutageModel` for direct links whose laws are `Tdl`s."""

    modem: Modem
    promise: AccuracySpec = WIDEBAND_PROMISE
    sampled: bool = True

    def outage(self, channel: Channel, mcs: Mcs, accuracy: Accuracy) -> Outage:
        samplers = [
            [_Sampler(curve, rounds, snr_db) for rounds in range(1, channel.rounds + 1)]
            for curve, snr_db in curves_of(channel, mcs, self.modem)
        ]
        outage = Outage(*np.empty((4, len(channel), channel.rounds)))
        keeps_promise = accuracy.negligible is not None
        rows = np.arange(len(channel))
        while len(rows):
            found = _outage_of([samplers[row] for row in rows])
            outage.put(rows, found)
            is_refined = []
            for row, allowed in zip(rows, self._allowed(accuracy, rows, found), strict=True):
                refined = [
                    sampler.refine(max_error, keeps_promise)
                    for sampler, max_error in zip(samplers[row], allowed.tolist(), strict=True)
                ]
                is_refined.append(any(refined))
            rows = rows[is_refined]
        if keeps_promise:
            # An outage that is merely extrapolated is given as 0, with its bound as the error.
            is_bound = outage.error > self.promise.relative * outage.probability
            is_bound &= outage.probability + outage.error <= self.promise.absolute
            outage.error[is_bound] += outage.probability[is_bound]
            outage.probability[is_bound] = outage.direct[is_bound] = 0
        return outage

    def conditional_outage(
        self, channel: Channel, mcs: Mcs, accuracy: Accuracy
    ) -> tuple[FloatArray, FloatArray]:
        raise ValueError("a link with taps or antennas has no relay")

    def takeovers(
        self, channel: Channel, mcs: Mcs, accuracy: Accuracy
    ) -> tuple[Outage, FloatArray]:
        no_loss = np.zeros((len(channel), channel.rounds - 1, channel.rounds))
        return self.outage(channel, mcs, accuracy), no_loss

    def least_outage(self, channel: Channel, mcs: Mcs) -> FloatArray:
        """The first plain draws, less their error."""
        rough = self.outage(channel, mcs, Accuracy(None))
        return np.maximum(rough.probability - rough.error, 0)

    def scanner(self, channel: Channel, gap_db: FloatArray) -> None:
        return None

    def _allowed(self, accuracy: Accuracy, rows: IntArray, outage: Outage) -> FloatArray:
        """The error that the caller allows in the outages of some rows."""
        allowed = np.full_like(outage.probability, np.inf)
        if accuracy.negligible is not None:
            least = max(self.promise.absolute, MIN_RELATIVE_ERROR * accuracy.negligible)
            allowed = np.clip(MIN_RELATIVE_ERROR * outage.probability, least, self.promise.for_ltat)
        if accuracy.tolerance:
            allowed = np.minimum(allowed, accuracy.tolerance(rows, outage))
        return allowed


def curves_of(channel: Channel, mcs: Mcs, modem: Modem) -> list[tuple[Curve, float]]:
    """Each scenario's curve, and the SNR in dB at which that is read."""
    if channel.sr is not None:
        raise ValueError("a link with taps or antennas has no relay")
    snr_db = 10 * np.log10(channel.sd.snr)
    offsets_db = np.round(snr_db - snr_db[:, :1], _OFFSET_DECIMALS).tolist()
    curves = []
    for row, transport_format in enumerate(mcs.transport_formats()):
        law, offsets = channel.sd.tdl(row), tuple(offsets_db[row])
        curves.append(curve_of(Packet(law, modem, transport_format, channel.combining, offsets)))
    first_db = np.round(snr_db[:, 0] - mcs.gap_db, 9)
    return list(zip(curves, first_db.tolist(), strict=True))


class _Sampler:
    """One round's outage in one scenario, and the effort that it has had so far."""

    def __init__(self, curve: Curve, rounds: int, snr_db: float) -> None:
        self.curve, self.rounds, self.snr_db = curve, rounds, snr_db
        self.effort, self.negligible = 0, math.inf
        self.estimate = self._estimated()

    def _estimated(self) -> Estimate:
        return self.curve.estimate(self.rounds, self.snr_db, self.effort, self.negligible)

    def refine(self, allowed: float, keeps_promise: bool) -> bool:
        """Take one more step toward the `allowed` error. Returns whether the estimate changed."""
        if self.estimate.error <= allowed or self.effort >= FIRST_TAIL_EFFORT + MAX_RUNS:
            return False
        if self.effort < FIRST_TAIL_EFFORT:
            return self._refine_plain(allowed, keeps_promise)
        return self._refine_tail(allowed)

    def _refine_plain(self, allowed: float, keeps_promise: bool) -> bool:
        value, error, slope = self.estimate
        aim = allowed
        if not keeps_promise:
            aim = max(allowed, min(slope * AIMED_DB, MAX_PLAIN_ERROR, MAX_PLAIN_SHARE * value))
        if error <= aim:
            return False
        # The error falls as the root of the draws does, and as the draws where none has failed.
        more_draws = TIER_DRAWS[-1] / TIER_DRAWS[self.effort]
        least_error = error / (math.sqrt(more_draws) if value * TIER_DRAWS[0] > 1 else more_draws)
        if least_error > aim and self.snr_db > self.curve.tail_start_db(self.rounds):
            self.effort, self.negligible = FIRST_TAIL_EFFORT, _negligible(allowed)
        elif more_draws > 1:
            self.effort += 1
        else:
            return False
        self.estimate = self._estimated()
        return True

    def _refine_tail(self, allowed: float) -> bool:
        value, error, slope = self.estimate
        aim = max(allowed, _aimed_error(value, slope))
        if error <= aim:
            return False
        if value < self.negligible and self.negligible > MIN_RESOLVED:
            # The tail has stopped short of this SNR.
            self.negligible = min(_negligible(allowed), self.negligible / 2)
        elif value < self.negligible:
            return False
        else:
            self.effort += 1
        if self.effort < FIRST_TAIL_EFFORT + MAX_RUNS:
            self.estimate = self._estimated()
        elif error > MAX_EXCESS * aim:
            unresolved = max(error, MAX_EXCESS * WIDEBAND_PROMISE.relative * value)
            self.estimate = Estimate(value, unresolved, slope)
        return True


def _aimed_error(value: float, slope: float) -> float:
    """The error that is worth `AIMED_DB` in an outage that falls by `slope` for each dB."""
    if not value:
        return 0.0
    relative = math.expm1(min(AIMED_DB * slope / value, math.log1p(WIDEBAND_PROMISE.relative)))
    return value * max(relative, MIN_RELATIVE_ERROR)


def _negligible(allowed: float) -> float:
    return max(NEGLIGIBLE_SHARE * allowed, MIN_RESOLVED)


def _outage_of(samplers: list[list[_Sampler]]) -> Outage:
    estimates = np.array([[sampler.estimate for sampler in row] for row in samplers])
    value, error = estimates[..., 0], estimates[..., 1]
    # True outages fall with the round. Where an estimate does not, it is the less precise one that
    # gives way: plain draws may have seen no failure of an early round, whose error covers that.
    rising = np.maximum.accumulate(value[:, ::-1], axis=1)[:, ::-1]
    is_rough = rising - value <= error
    probability = np.minimum.accumulate(np.where(is_rough, rising, value), axis=1)
    return Outage(probability, error, probability, np.ones_like(probability))
