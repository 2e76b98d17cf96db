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
    matrices = np.moveaxis(channel, -1, -3)
    gram = matrices.conj().swapaxes(-1, -2) @ matrices
    inverse = np.linalg.inv(np.eye(layers) + per_layer[..., None, None] * gram)
    errors = inverse.diagonal(axis1=-2, axis2=-1).real
    return np.asarray(np.maximum(1 / errors - 1, 0).swapaxes(-1, -2))
