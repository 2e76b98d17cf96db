"""The SINR of each layer behind a linear MMSE equaliser that knows the channel.

    SINR_j = 1 / [(I + snr · H*H / layers)⁻¹]_jj - 1

`snr` is the mean SNR at one receive antenna from all layers together, as in 3GPP. With one layer
this is maximum-ratio combining. The SINR of every layer rises with `snr`.
"""

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray


def mmse_sinr(channel: ComplexArray, snr: FloatArray | float) -> FloatArray:
    """The SINRs (..., layers, packets) of channels (..., receive, layers, packets).

    `snr` is linear, and broadcasts against the shape (..., packets).

    >>> mmse_sinr(np.eye(2, dtype=complex)[..., None], 10.0).round(6).tolist()
    [[5.0], [5.0]]
    """
    layers = channel.shape[-2]
    per_layer = np.asarray(snr) / layers
    if layers == 1:
        power = (channel.real**2 + channel.imag**2).sum(axis=(-3, -2))
        return np.asarray((per_layer * power)[..., None, :])
    matrices = np.ascontiguousarray(np.moveaxis(channel, (-3, -2), (0, 1)), dtype=np.complex128)
    gram = sum(antenna.conj()[:, None] * antenna for antenna in matrices) * per_layer
    for layer in range(layers):
        gram[layer, layer] += 1
    return np.asarray(np.moveaxis(np.maximum(1 / _diagonal_of_inverse(gram) - 1, 0), 0, -2))


def _diagonal_of_inverse(matrices: ComplexArray) -> FloatArray:
    """That of positive definite matrices (n, n, ...), which Gauss-Jordan elimination overwrites.

    All of them are inverted at once, which for small ones is much faster than one by one.
    """
    for k in range(len(matrices)):
        pivot, column = 1 / matrices[k, k].real, matrices[:, k].copy()
        matrices[:, k] = 0
        matrices[k, k] = 1
        matrices[k] *= pivot
        for row in range(len(matrices)):
            if row != k:
                matrices[row] -= column[row] * matrices[k]
    return np.array([matrices[k, k].real for k in range(len(matrices))])
