"""`receivers.mmse` as a kernel, for the many channels that are screened and never played."""

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray, Singles
from harqopt._numba.compiled import compiled


def quick_sinr(channel: NDArray[np.complex64], snr: FloatArray | float) -> Singles:
    """The SINRs (points, layers, n) of channels (points, receive, layers, n), at `snr` or (n,)."""
    points, _, layers, count = channel.shape
    sinr = np.empty((points, layers, count), np.float32)
    parts = np.ascontiguousarray(channel).view(np.float32)
    _fill_sinr(parts, np.zeros(count) + snr / layers, sinr)
    return sinr


@compiled(fastmath={"contract"})
def _fill_sinr(parts: Singles, per_layer: FloatArray, sinr: Singles) -> None:
    """`parts` has each channel's real and imaginary part side by side."""
    points, layers, count = sinr.shape
    real, imaginary = np.empty((layers, layers, count)), np.empty((layers, layers, count))
    for point in range(points):
        _set_gram(parts[point], per_layer, real, imaginary)
        if layers == 1:
            for n in range(count):
                sinr[point, 0, n] = real[0, 0, n]
            continue
        for layer in range(layers):
            for n in range(count):
                real[layer, layer, n] += 1
        for layer in range(layers):
            _sweep(layer, real, imaginary)
        for layer in range(layers):
            for n in range(count):
                sinr[point, layer, n] = max(-1 / real[layer, layer, n] - 1, 0.0)


@compiled(fastmath={"contract"}, inline=True)
def _set_gram(parts: Singles, scale: FloatArray, real: FloatArray, imaginary: FloatArray) -> None:
    """Set the lower triangle of scale · H*H."""
    layers, _, count = real.shape
    for i in range(layers):
        for j in range(i + 1):
            to_real, to_imaginary = real[i, j], imaginary[i, j]
            for n in range(count):
                to_real[n] = to_imaginary[n] = 0.0
            for antenna in range(len(parts)):
                left, right = parts[antenna, i], parts[antenna, j]
                for n in range(count):
                    a, b = left[2 * n] * scale[n], left[2 * n + 1] * scale[n]
                    to_real[n] += a * right[2 * n] + b * right[2 * n + 1]
                    to_imaginary[n] += a * right[2 * n + 1] - b * right[2 * n]


@compiled(fastmath={"contract"}, inline=True)
def _sweep(k: int, real: FloatArray, imaginary: FloatArray) -> None:
    """Sweep Hermitian matrices, kept as lower triangles, on pivot k. All sweeps give -A⁻¹."""
    layers, _, count = real.shape
    pivot = real[k, k]
    for n in range(count):
        pivot[n] = -1 / pivot[n]
    for i in range(layers):
        for j in range(i + 1):
            if k in (i, j):
                continue
            # These are A[i, k] and A[k, j]. An entry above the diagonal is a conjugate.
            a, b = real[max(i, k), min(i, k)], imaginary[max(i, k), min(i, k)]
            c, d = real[max(k, j), min(k, j)], imaginary[max(k, j), min(k, j)]
            b_sign, d_sign = (1.0 if i > k else -1.0), (1.0 if k > j else -1.0)
            to_real, to_imaginary = real[i, j], imaginary[i, j]
            for n in range(count):
                to_real[n] += (a[n] * c[n] - b_sign * d_sign * b[n] * d[n]) * pivot[n]
                to_imaginary[n] += (d_sign * a[n] * d[n] + b_sign * b[n] * c[n]) * pivot[n]
    for i in range(layers):
        if i != k:
            a, b = real[max(i, k), min(i, k)], imaginary[max(i, k), min(i, k)]
            for n in range(count):
                a[n] *= -pivot[n]
                b[n] *= -pivot[n]
