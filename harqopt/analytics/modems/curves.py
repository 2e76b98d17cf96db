"""The user's own modem, known by its first round's BLER without fading.

A curve says nothing of later rounds. For an NR rate set the `nr` model fills that in: it turns the
rounds heard into an *equivalent SNR*, at which one round would do as well, and the user's curve is
read there. That carries the curve's width, its tail and its floor into every round.
Over a band the first round needs an equivalent SNR too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray, Singles
from harqopt.analytics.channel import Channel, Combining
from harqopt.analytics.model import Modem, TransportFormat
from harqopt.analytics.modems.band import checked_cells
from harqopt.analytics.modems.waterfall import Measured, Waterfall

# The nr model is moved to agree with a curve at this BLER.
MATCHED_BLER = 0.1
# The nr model is read only between these probabilities, where it was fitted. A wider range would
# save work, but rely on its extrapolation.
MIN_READ, MAX_READ = 1e-3, 0.999
# A packet outside that range is moved into it along the SNR, and its margin is interpolated over
# steps of at most this size. The steepest waterfall is a few steps wide.
MARGIN_STEP_DB = 0.25
# A curve's tail is followed down to this BLER, far below the least outage that is reported.
NEGLIGIBLE_BLER = 1e-16
# A scheme's curve and its match are cached for this many schemes.
_CACHED_SCHEMES = 1024
# This is added before a logarithm is taken, so that 0 gives a finite result.
_TINY = 1e-300
# The nr model's own first round is tabulated at these SNRs.
_GRID_DB = np.arange(-30, 60, 0.02)

# What a receiver heard: SNRs or SINRs, with the rounds on the first axis and packets on the last.
_Heard: TypeAlias = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class CurveModem(Modem):
    """A `Modem` that reads measured BLER curves.

    Attributes:
        curves: each candidate's curves, by ascending block size. A packet takes the last one whose
            size is at most its own, or else the first.
        like_nr: whether later rounds follow the nr model. Otherwise the rounds' SNRs add up.
    """

    curves: Sequence[Sequence[Measured]]
    like_nr: bool

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.curves, self.like_nr))

    def curve_of(self, transport_format: TransportFormat) -> Measured:
        own = self.curves[transport_format.candidate]
        fitting = [curve for curve in own if (curve.block_bits or 0) <= transport_format.block_bits]
        return fitting[-1] if fitting else own[0]

    def undecoded(
        self, snr: FloatArray, transport_format: TransportFormat, combining: Combining
    ) -> FloatArray:
        waterfall = _waterfall(self, transport_format)
        match = _match(self, transport_format) if self.like_nr and len(snr) > 1 else None
        if match is None:
            return waterfall(_decibels(snr.cumsum(axis=0)))
        modelled = partial(_nr().undecoded, transport_format=transport_format, combining=combining)
        equivalent_db = np.vstack([_decibels(snr[:1]), match.equivalent_db(modelled, snr, 1)])
        return np.minimum.accumulate(waterfall(equivalent_db), axis=0)

    def undecoded_over_band(
        self, sinr: Singles, transport_format: TransportFormat, combining: Combining
    ) -> FloatArray:
        cells = checked_cells(sinr)
        match = _match(self, transport_format) if self.like_nr else None
        if match is None:
            from harqopt.analytics.modems.effective_snr import effective_snr

            equivalent_db = _decibels(effective_snr(cells, transport_format.modulation_order))
        else:
            modelled = partial(
                _nr().undecoded_over_band, transport_format=transport_format, combining=combining
            )
            equivalent_db = match.equivalent_db(modelled, sinr, 0)
        return np.minimum.accumulate(_waterfall(self, transport_format)(equivalent_db), axis=0)

    def allowance_db(self, transport_format: TransportFormat, rounds: int) -> float:
        uses_nr = self.like_nr and (rounds > 1 or transport_format.is_wideband)
        return _nr().allowance_db(transport_format, rounds) if uses_nr else 0.0

    def accuracy_warning(self, transport_format: TransportFormat, rounds: int) -> str | None:
        if self.curve_of(transport_format).extrapolated:
            return "the BLER curve of this MCS, at this size of packet, is extrapolated"
        uses_nr = self.like_nr and (
            rounds > 1 or transport_format.symbols > 0 or transport_format.is_wideband
        )
        return _nr().accuracy_warning(transport_format, rounds) if uses_nr else None

    def channel_warning(
        self, channel: Channel, row: int, transport_format: TransportFormat
    ) -> str | None:
        uses_nr = self.like_nr and channel.sd.is_wideband
        return _nr().channel_warning(channel, row, transport_format) if uses_nr else None


@dataclass(frozen=True, eq=False)
class _Match:
    """The nr model, moved along the SNR onto a user's curve.

    Attributes:
        gain: the factor on the SNR that moves it.
        log_probabilities: the logarithms of the moved model's first-round BLER, ascending.
        snrs_db: the SNR of each of those.
        span_db: the user's curve is 1 below the first SNR, and at its floor above the second.
    """

    gain: float
    log_probabilities: FloatArray
    snrs_db: FloatArray
    span_db: tuple[float, float]

    def equivalent_db(
        self, modelled: Callable[[Any], FloatArray], snr: _Heard, skipped: int
    ) -> FloatArray:
        """The equivalent SNR after each round but the first `skipped`, (rounds left, packets).

        Where the model's probability lies between `MIN_READ` and `MAX_READ`, this is the SNR at
        which one round has that probability. Elsewhere it is the SNR of the nearer of those two,
        plus the packet's margin: the dB by which all its rounds must be moved alike to get there.
        Beyond the span of the user's curve it is infinite.
        """

        def read(rounds: _Heard, loss_db: float) -> FloatArray:
            gain = np.asarray(self.gain * 10 ** (-loss_db / 10), rounds.dtype)
            return modelled(rounds * gain)[skipped:]

        unmoved = read(snr, 0.0)
        # A model that never falls to MIN_READ is read all the way down.
        least_read = MIN_READ if self.log_probabilities[0] < np.log(MIN_READ) else 0.0
        equivalent_db = np.where(unmoved > MAX_READ, -np.inf, np.inf)
        is_read = (least_read <= unmoved) & (unmoved <= MAX_READ)
        equivalent_db[is_read] = self._snr_db_at(unmoved[is_read])
        # `side` is -1 for the packets below the SNRs that are read, and 1 for those above them.
        for side, anchor, end_db in zip((-1, 1), (MAX_READ, least_read), self.span_db, strict=True):
            anchor_db = float(self._snr_db_at(np.array(anchor)))
            reach_db = max(side * (end_db - anchor_db), 0.0)
            is_outside = side * (anchor - unmoved) > 0
            if not (reach_db and is_outside.any()):
                continue
            at_reach = read(snr, side * reach_db)
            is_near = is_outside & (side * (anchor - at_reach) <= 0)
            for row in np.flatnonzero(is_near.any(axis=1)):
                near = np.flatnonzero(is_near[row])
                heard = snr[: skipped + row + 1].take(near, axis=-1)
                at_ends = unmoved[row, near], at_reach[row, near]
                margin_db = self._crossing_db(modelled, heard, anchor, at_ends, side * reach_db)
                equivalent_db[row, near] = anchor_db + margin_db
        return equivalent_db

    def _crossing_db(
        self,
        modelled: Callable[[Any], FloatArray],
        heard: _Heard,
        anchor: float,
        at_ends: tuple[FloatArray, FloatArray],
        end_db: float,
    ) -> FloatArray:
        """For each packet, the loss between 0 and `end_db` at which its last round gives `anchor`.

        It bisects on a grid that all packets share, and interpolates in the last step. So a packet
        with a higher SNR never gets a smaller result. `at_ends` has the probabilities at 0 and
        `end_db`. Only those of the last step are turned into SNRs, as that is slow.
        """
        at_start, at_end = at_ends
        gain, step_db = np.full(len(at_start), self.gain), end_db
        while abs(step_db) > MARGIN_STEP_DB:
            step_db /= 2
            middle_gain = gain * 10 ** (-step_db / 10)
            at_middle = modelled(heard * middle_gain.astype(heard.dtype, copy=False))[-1]
            is_short = at_middle < anchor if step_db > 0 else at_middle > anchor
            gain = np.where(is_short, middle_gain, gain)
            at_start = np.where(is_short, at_middle, at_start)
            at_end = np.where(is_short, at_end, at_middle)
        at_start_db, at_end_db = self._snr_db_at(at_start), self._snr_db_at(at_end)
        # The model may be flat over the whole step.
        fall_db = np.where(at_start_db == at_end_db, np.inf, at_start_db - at_end_db)
        share = (at_start_db - self._snr_db_at(np.array(anchor))) / fall_db
        return np.asarray(10 * np.log10(self.gain / gain) + step_db * share)

    def _snr_db_at(self, probability: FloatArray) -> FloatArray:
        return np.interp(np.log(probability + _TINY), self.log_probabilities, self.snrs_db)


@lru_cache(maxsize=_CACHED_SCHEMES)
def _waterfall(modem: CurveModem, transport_format: TransportFormat) -> Waterfall:
    """The curve of a scheme's first round."""
    curve = modem.curve_of(transport_format)
    # This is how many times more code blocks the packet has than the measured one had.
    blocks = 1.0
    if modem.like_nr and curve.block_bits and curve.block_bits <= transport_format.block_bits:
        from harqopt.analytics.modems.nr.modem import transport_of
        from harqopt.analytics.nr_link.transport import MIN_BLOCK_BITS

        measured_bits = max(curve.block_bits, MIN_BLOCK_BITS)
        measured = transport_format._replace(block_bits=measured_bits, symbols=0, layers=1)
        blocks = max(
            transport_of(transport_format).code_blocks / transport_of(measured).code_blocks, 1
        )
    if loss_db := _allocation_loss_db(modem, transport_format):
        curve = curve._replace(snr_db=tuple(snr_db + loss_db for snr_db in curve.snr_db))
    all_curves = chain.from_iterable(modem.curves)
    blers = (bler for any_curve in all_curves for bler in any_curve.bler if bler > 0)
    return Waterfall(curve, min(blers, default=1), blocks)


def _allocation_loss_db(modem: CurveModem, transport_format: TransportFormat) -> float:
    """The SNR that a packet needs beyond its curve, since its allocation raises its code rate.

    A curve is taken to hold at the MCS's nominal rate. The loss is that of the nr model or, for a
    rate set that is not NR's, that of capacity. A lower code rate gives a loss of 0.
    """
    if not transport_format.symbols:
        return 0.0
    rate = transport_format.block_bits / transport_format.symbols
    if rate <= transport_format.rate:
        return 0.0
    if not modem.like_nr:
        return float(10 * np.log10((2**rate - 1) / (2**transport_format.rate - 1)))
    allocated = _first_round(transport_format)
    nominal = _first_round(transport_format._replace(symbols=0))
    # Where round 1 can never decode, this moves the curve to the end of the grid.
    steps = np.count_nonzero(allocated > MATCHED_BLER) - np.count_nonzero(nominal > MATCHED_BLER)
    return float(_GRID_DB[min(max(int(steps), 0), len(_GRID_DB) - 1)] - _GRID_DB[0])


@lru_cache(maxsize=_CACHED_SCHEMES)
def _match(modem: CurveModem, transport_format: TransportFormat) -> _Match | None:
    """The nr model moved onto a scheme's curve; None if either never decodes in one round."""
    waterfall = _waterfall(modem, transport_format)
    own, nr = waterfall(_GRID_DB), _first_round(transport_format)
    floor = float(waterfall(np.array([np.inf]))[0])
    # A curve with a high floor is matched halfway between that floor and 1.
    level = MATCHED_BLER if floor < MATCHED_BLER / 2 else (1 + floor) / 2
    if not max(own[-1], nr[-1]) < level:
        return None
    shift_db = _GRID_DB[np.argmax(own <= level)] - _GRID_DB[np.argmax(nr <= level)]
    # Of the SNRs with a probability of 1 the highest counts, and of those with 0 the lowest.
    inside = slice(max(np.count_nonzero(nr == 1) - 1, 0), np.count_nonzero(nr) + 1)
    log_probabilities, at = np.unique(np.log(nr[inside] + _TINY), return_index=True)
    span_db = waterfall.span_db(NEGLIGIBLE_BLER)
    return _Match(
        10 ** (-shift_db / 10), log_probabilities, _GRID_DB[inside][at] + shift_db, span_db
    )


def _first_round(transport_format: TransportFormat) -> FloatArray:
    """The nr model's probability of failure in one round, at each SNR of the grid."""
    return np.asarray(
        _nr().undecoded(10 ** (_GRID_DB[None] / 10), transport_format, Combining.IR)[0]
    )


def _nr() -> Modem:
    from harqopt.analytics.modems.nr.modem import NrModem

    return NrModem()


def _decibels(snr: FloatArray) -> FloatArray:
    """A linear SNR in dB, rounded so that a tabulated SNR comes back exactly."""
    return np.round(10 * np.log10(snr + _TINY), 9)
