"""From the amplitudes of eigenmodes to SINRs, for `WIDTH` draws at a time.

This is `receivers.mmse` in single precision. It never forms H*H, which would square the condition
of a nearly singular channel. Instead it orthogonalises the columns of √(snr / layers) H with an
identity matrix beneath. If column k becomes q_k, with b_k as its lower part, then

    [(I + snr · H*H / layers)⁻¹]_jj = Σ_k |b_k[j]|² / |q_k|².

That is layer j's mean square error e, and its SINR is (1 - e) / e. Since b_j[j] is 1, the numerator
has a sum of its own, which does not cancel at a low SNR.
"""

import numpy as np

from harqopt._arrays import FloatArray, Singles
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x16 import (
    WIDTH,
    F32x16,
    aligned,
    broadcast,
    fma,
    load,
    maximum,
    store,
)
from harqopt.analytics.wideband.eigenmodes import Eigenmodes

# A complex vector takes this many numbers: the real parts, and then the imaginary ones.
_COMPLEX = 2 * WIDTH


def sinr_of(modes: Eigenmodes, amplitudes: Singles, snr: FloatArray, draws: range) -> Singles:
    """The SINRs (instants, points, layers, draws), at the linear mean `snr` of each instant.

    `draws` picks consecutive draws of `amplitudes`. Their number is a multiple of `WIDTH`.
    """
    points, layers = len(modes.frequency), modes.layers
    sinr = np.empty((len(amplitudes), points, layers, len(draws)), np.float32)
    receive = len(modes.variances) // (layers * modes.frequency.shape[1])
    _fill_sinr(
        amplitudes,
        draws.start,
        np.sqrt(snr / layers).astype(np.float32),
        modes.frequency,
        modes.transmit,
        aligned(len(modes.variances) * _COMPLEX),
        aligned(2, layers, receive + layers, _COMPLEX),
        sinr,
    )
    return sinr


@compiled
def _fill_sinr(
    amplitudes: Singles,
    first_draw: int,
    gains: Singles,
    frequency: Singles,
    transmit: Singles,
    paths: Singles,
    columns: Singles,
    sinr: Singles,
) -> None:
    """Fill in `sinr`. `paths` and `columns` are working memory."""
    instants, points, layers, draws = sinr.shape
    errors = np.empty(2 * layers * WIDTH, np.float32)
    for draw in range(0, draws, WIDTH):
        for instant in range(instants):
            _to_paths(
                amplitudes, instant, first_draw + draw, gains[instant], transmit, paths, columns
            )
            for point in range((points + 1) // 2):
                _to_columns(paths, frequency, point, columns)
                for side in range(2):
                    own_point = points - 1 - point if side else point
                    at = (instant * points + own_point) * layers * draws + draw
                    if layers == 1:
                        store(sinr, at, _power(columns, side, 0, columns.shape[2] - 1))
                        continue
                    _mean_square_errors(columns, side, errors)
                    for layer in range(layers):
                        error = load(errors, 2 * layer * WIDTH)
                        of_layer = load(errors, (2 * layer + 1) * WIDTH) / error
                        store(sinr, at + layer * draws, maximum(of_layer, 0.0))


@compiled(inline=True)
def _to_paths(
    amplitudes: Singles,
    instant: int,
    draw: int,
    gain: float,
    transmit: Singles,
    paths: Singles,
    columns: Singles,
) -> None:
    """Set `paths` to the amplitudes of each (receive mode, layer, frequency mode), times `gain`."""
    _, modes, _, draws = amplitudes.shape
    layers = len(transmit)
    receive = columns.shape[2] - layers
    parts = 2 * modes // (receive * layers)
    for antenna in range(receive):
        for layer in range(layers):
            for part in range(parts):
                total = broadcast(0.0)
                for mode in range(layers):
                    row = instant * 2 * modes + (antenna * layers + mode) * parts + part
                    total = fma(load(amplitudes, row * draws + draw), transmit[layer, mode], total)
                store(paths, ((antenna * layers + layer) * parts + part) * WIDTH, total * gain)


@compiled(inline=True)
def _start(columns: Singles, side: int, layer: int) -> int:
    """Where a column begins. `columns` is (side, layer, row, real and imaginary lanes)."""
    return int((side * columns.shape[1] + layer) * columns.shape[2] * _COMPLEX)


@compiled(inline=True)
def _to_columns(paths: Singles, frequency: Singles, point: int, columns: Singles) -> None:
    """Set the channel at a point as side 0 of `columns`, and at its mirror image as side 1."""
    modes, layers = frequency.shape[1], columns.shape[1]
    for antenna in range(columns.shape[2] - layers):
        for layer in range(layers):
            # The first letter is the part of the amplitude, and the second that of the eigenvector.
            rr = ri = ir = ii = broadcast(0.0)
            at = (antenna * layers + layer) * modes * _COMPLEX
            for mode in range(np.uintp(modes)):
                real, imaginary = load(paths, at), load(paths, at + WIDTH)
                cosine, sine = (
                    frequency[np.uintp(point), mode, 0],
                    frequency[np.uintp(point), mode, 1],
                )
                rr, ri = fma(real, cosine, rr), fma(real, sine, ri)
                ir, ii = fma(imaginary, cosine, ir), fma(imaginary, sine, ii)
                at += _COMPLEX
            own = _start(columns, 0, layer) + antenna * _COMPLEX
            mirrored = _start(columns, 1, layer) + antenna * _COMPLEX
            store(columns, own, rr - ii)
            store(columns, own + WIDTH, ir + ri)
            store(columns, mirrored, rr + ii)
            store(columns, mirrored + WIDTH, ir - ri)


@compiled(inline=True)
def _power(columns: Singles, side: int, layer: int, rows: int) -> F32x16:
    """The squared length of a column's first `rows`."""
    start = _start(columns, side, layer)
    of_real = of_imaginary = broadcast(0.0)
    for at in range(start, start + rows * _COMPLEX, _COMPLEX):
        real, imaginary = load(columns, at), load(columns, at + WIDTH)
        of_real, of_imaginary = fma(real, real, of_real), fma(imaginary, imaginary, of_imaginary)
    return of_real + of_imaginary


@compiled(inline=True)
def _mean_square_errors(columns: Singles, side: int, errors: Singles) -> None:
    """Set e and 1 - e of each layer in `errors`, by modified Gram-Schmidt in place."""
    layers = columns.shape[1]
    receive = columns.shape[2] - layers
    for layer in range(layers):
        lower = _start(columns, side, layer) + receive * _COMPLEX
        for at in range(lower, lower + layer * _COMPLEX, WIDTH):
            store(columns, at, broadcast(0.0))
        store(columns, lower + layer * _COMPLEX, broadcast(1.0))
        store(columns, lower + layer * _COMPLEX + WIDTH, broadcast(0.0))

    for layer in range(layers):
        # The rest of this column is 0.
        rows = receive + layer + 1
        start = _start(columns, side, layer)
        above_the_one = _power(columns, side, layer, rows - 1)
        scale = 1.0 / (above_the_one + 1.0)
        store(errors, 2 * layer * WIDTH, scale)
        store(errors, (2 * layer + 1) * WIDTH, above_the_one * scale)
        for earlier in range(layer):
            at = start + (receive + earlier) * _COMPLEX
            real, imaginary = load(columns, at), load(columns, at + WIDTH)
            term = fma(real, real, imaginary * imaginary) * scale
            at = 2 * earlier * WIDTH
            store(errors, at, load(errors, at) + term)
            store(errors, at + WIDTH, load(errors, at + WIDTH) - term)
        for later in range(layer + 1, layers):
            _remove_projection(columns, start, _start(columns, side, later), rows, scale)


@compiled(inline=True)
def _remove_projection(columns: Singles, onto: int, column: int, rows: int, scale: F32x16) -> None:
    """Subtract q · (q* c) · `scale` from the column c, where q starts at `onto`."""
    rr = ri = ir = ii = broadcast(0.0)
    for at in range(0, rows * _COMPLEX, _COMPLEX):
        q_real, q_imaginary = load(columns, onto + at), load(columns, onto + at + WIDTH)
        real, imaginary = load(columns, column + at), load(columns, column + at + WIDTH)
        rr, ri = fma(q_real, real, rr), fma(q_real, imaginary, ri)
        ir, ii = fma(q_imaginary, real, ir), fma(q_imaginary, imaginary, ii)
    by_real, by_imaginary = (rr + ii) * scale, (ri - ir) * scale
    for at in range(0, rows * _COMPLEX, _COMPLEX):
        q_real, q_imaginary = load(columns, onto + at), load(columns, onto + at + WIDTH)
        real = load(columns, column + at) - q_real * by_real
        imaginary = load(columns, column + at + WIDTH) - q_imaginary * by_real
        store(columns, column + at, fma(q_imaginary, by_imaginary, real))
        store(columns, column + at + WIDTH, imaginary - q_real * by_imaginary)
