"""The SINRs of a band, as every modem takes them."""

import numpy as np

from harqopt._arrays import Singles


def checked_cells(sinr: Singles) -> Singles:
    """SINRs in the shape (rounds, cells, packets). A *cell* is one layer at one point of the band.

    Raises:
        ValueError: `sinr` has not the shape (rounds, points, layers, packets), or holds a negative
            number or NaN.
    """
    sinr = np.ascontiguousarray(sinr, dtype=np.float32)
    if sinr.ndim != 4 or 0 in sinr.shape[1:3]:
        raise ValueError(
            f"sinr must have the shape (rounds, points, layers, packets), not {sinr.shape}"
        )
    if not sinr.min(initial=0.0) >= 0:
        raise ValueError(f"sinr is linear, so it must be 0 or more, not {sinr.min()}")
    rounds, points, layers, packets = sinr.shape
    return sinr.reshape(rounds, points * layers, packets)
