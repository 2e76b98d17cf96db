"""A fitted model of the bit-level NR link: the probability that a packet is not yet decoded.

`layout` sorts a code block's bits by how they are sent, `features` sums what has been heard
of them, and `modes` turns the sums into odds. Importing this module loads Numba.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._numba.f32x16 import Singles, aligned
from harqopt.analytics.modems.band import checked_cells
from harqopt.analytics.modems.nr.band_kernel import fill_undecoded_over_band
from harqopt.analytics.modems.nr.calibration import Calibration, shipped
from harqopt.analytics.modems.nr.doubt import BAND_BEND, BATCH, LEVEL_SLOTS, z_table
from harqopt.analytics.modems.nr.features import new_buffer
from harqopt.analytics.modems.nr.kernel import fill_undecoded
from harqopt.analytics.modems.nr.layout import MAX_ROUNDS, Layout, describe
from harqopt.analytics.modems.nr.modes import Modes
from harqopt.analytics.modems.nr.placement import place
from harqopt.analytics.nr_link.link import checked_snr
from harqopt.analytics.nr_link.peeling import unsolved_shares
from harqopt.analytics.nr_link.transport import (
    MAX_TINY_PAYLOAD,
    SHORT_CRC_BITS,
    VERSIONS,
    Transport,
    redundancy_versions,
)

# The code rates that the calibration covers, CRCs included: the least for BPSK and QPSK, the least
# for denser QAM, and the most.
MIN_CODE_RATE, MIN_QAM_CODE_RATE, MAX_CODE_RATE = 0.028, 0.1, 0.955
# Blocks this short use graph 2 even near and above its highest code rate. Whether some rounds
# can stand in for others then hangs on a few bits, and changes from one size to the next.
FRAGILE_BITS, FRAGILE_CODE_RATE = MAX_TINY_PAYLOAD + SHORT_CRC_BITS, 0.55


def undecoded(
    transport: Transport, snr: FloatArray, *, chase: bool, calibration: Calibration | None = None
) -> FloatArray:
    """The probability that each packet is still undecoded after each round.

    It never rises from round to round. Nor does it when any SNR rises, but for rounding in single
    precision. A packet's result does not depend on the other packets.

    Args:
        transport: The code and the modulation.
        snr: Linear Es/N0 in the shape (rounds, packets).
        chase: Repeat redundancy version 0, instead of sending 0, 2, 3 and 1 in turn.
        calibration: Another than the one that comes with the package.

    Returns:
        Probabilities in the shape of `snr`. Those below 1e-30 are 0.

    Raises:
        ValueError: `snr` has not two axes, or holds a negative number or NaN.

    >>> undecoded(Transport.of(1000, 1.0, 2), np.full((3, 1), 0.7), chase=False).round(3).ravel()
    array([1., 0., 0.])
    """
    snr = checked_snr(snr)
    calibration = calibration or shipped()
    layout, modes = _prepare(transport, chase, calibration)
    versions = np.array(redundancy_versions(len(snr), chase=chase), np.int64)
    table = calibration.strengths[transport.modulation_order]
    buffer, out = new_buffer(layout, transport.levels), np.zeros(snr.shape)
    fill_undecoded(snr, versions, transport.code_blocks, layout, table, modes, buffer, out)
    return out


def undecoded_over_band(
    transport: Transport, sinr: Singles, subcarriers: int, *, chase: bool, bend: float = BAND_BEND
) -> FloatArray:
    """As `undecoded`, where the SINR differs between subcarriers and layers.

    Args:
        transport: The code and the modulation.
        sinr: Linear, in the shape (rounds, points, layers, packets). The points are the centres
            of equal parts of the band.
        subcarriers: Those of the band; with 0, every code block meets all points alike.
        chase: Repeat redundancy version 0, instead of sending 0, 2, 3 and 1 in turn.
        bend: That of the doubt which is averaged over the cells; see `doubt`.

    Returns:
        Probabilities in the shape (rounds, packets).
    """
    cells = checked_cells(sinr)
    rounds, points, layers, packets = sinr.shape
    if layers != transport.layers:
        raise ValueError(f"sinr must have the packet's {transport.layers} layers, not {layers}")
    layout, modes = _prepare(transport, chase, shipped())
    placement = _placement(transport, subcarriers, points)
    versions = np.array(redundancy_versions(1 if chase else VERSIONS, chase=chase), np.int64)
    table = z_table(transport.modulation_order)
    buffer, out = new_buffer(layout, transport.levels), np.empty((rounds, packets))
    sums = aligned(rounds, len(placement.stretch_starts) - 1, BATCH, LEVEL_SLOTS)
    fill_undecoded_over_band(
        cells, versions, placement, layout, table, bend, modes, buffer, sums, out
    )
    return out


def allowance_db(transport: Transport, calibration: Calibration | None = None) -> float:
    """The SNR to add to a threshold from the model, so that it keeps its target on the link."""
    calibration = calibration or shipped()
    if is_fragile(transport):
        return calibration.fragile_allowance_db
    sizes, allowances_db = calibration.allowances
    return float(np.interp(math.log(transport.code_block_bits), np.log(sizes), allowances_db))


def accuracy_warning(transport: Transport, rounds: int) -> str | None:
    """Why the model may miss its accuracy here, in a few words, or None if there is no reason."""
    least = MIN_CODE_RATE if transport.levels == 1 else MIN_QAM_CODE_RATE
    # Whole symbols raise a short block's code rate, by up to half a symbol's worth.
    rounding = 0.5 * transport.code_blocks / transport.symbols
    if not least * (1 - rounding) <= transport.code_rate <= MAX_CODE_RATE * (1 + rounding):
        return (
            f"the nr model is calibrated for code rates from {least} to {MAX_CODE_RATE} with "
            f"this modulation, not {transport.code_rate:.3g}"
        )
    if rounds > MAX_ROUNDS:
        return f"the nr model is calibrated for up to {MAX_ROUNDS} rounds, not {rounds}"
    if not _decodes_at_once(transport):
        return (
            f"round 1 alone cannot decode {transport.block_bits} bits at a code rate of "
            f"{transport.code_rate:.3g}, whatever the SNR"
        )
    if rounds > 1 and is_fragile(transport):
        return (
            f"the nr model can be over 1 dB off for blocks of up to {FRAGILE_BITS} bits at code "
            f"rates above {FRAGILE_CODE_RATE}"
        )
    return None


def is_fragile(transport: Transport) -> bool:
    """Is this a short block at a high code rate, which the model knows least well?"""
    return transport.block_bits <= FRAGILE_BITS and transport.code_rate > FRAGILE_CODE_RATE


@functools.lru_cache(maxsize=4096)
def _decodes_at_once(transport: Transport) -> bool:
    return not unsolved_shares(transport, transport.block_symbols[0][0])[0b0001]


_placement = functools.lru_cache(maxsize=512)(place)  # An entry takes up to 30 kB.


@functools.lru_cache(maxsize=512)  # An entry takes 20 kB.
def _prepare(transport: Transport, chase: bool, calibration: Calibration) -> tuple[Layout, Modes]:
    layout, traits = describe(transport, chase=chase)
    outputs = calibration.networks[transport.graph.number].layers(traits)[-1]
    return layout, Modes.of(outputs, traits)
