"""The inversion's sums for a table of terms, and how much they change under a shorter taper.

With w_k and Δw_k from `contour.weights`, and u = x / L,

    sum = Re Σ_k w_k · spectrum_k · exp(2πiku),    change = |Σ_k Δw_k · spectrum_k · exp(2πiku)|.

The code calls w `main`, and Δw `check`. `invert` scales the two results into a probability and
its error. For long work, `kernels.inversion` takes the place of the NumPy steps.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray
from harqopt._numba.long_work import kernels_pay
from harqopt.analytics.exact.contour import (
    MAX_SUM_LENGTH,
    MIN_PRODUCT_ROWS,
    PANEL,
    Contour,
    band_grid,
    phasor,
    phasors,
    wave_panels,
    weights,
)
from harqopt.analytics.exact.transforms.spectra import TermSpectra
from harqopt.analytics.scanner import GRID_MARGIN

# This many complex values of spectra are formed at once, so that they fit a core's own cache.
SPECTRA_AT_ONCE = 1 << 15


def sums_at(table: TermSpectra, contour: Contour, u: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The sums and their changes (terms, rows), at one u = x / L for each row of the table."""
    sums, changes = np.empty((2, *table.first.T.shape))
    z = phasor(u)
    main, check = weights(contour.tilt_index, contour.size)
    if kernels_pay():
        from harqopt.analytics.exact.kernels.inversion import at_points

        at_points(table.spectrum, table.first, table.second, z, main, check, sums, changes)
        return sums, changes
    waves = wave_panels(z[None], np.ones(1), contour.samples)
    main = waves * main.reshape(-1, 1, 1, PANEL)
    check = waves[-len(check) // PANEL :] * check.reshape(-1, 1, 1, PANEL)
    for rows in _slices(table):
        spectra = table.panels(rows)
        change = _total(spectra[-len(check) :] * check[:, :, rows])
        changes[:, rows] = _modulus(change.real, change.imag)
        spectra *= main[:, :, rows]
        sums[:, rows] = _total(spectra).real
    return sums, changes


def sums_across(
    table: TermSpectra, contour: Contour, band: int, steps: int
) -> tuple[FloatArray, FloatArray]:
    """The sums and their changes (terms, points), on `band_grid(steps)` of a band.

    The table has one term in each row. All terms have the same waves, so the sums are one product
    of real matrices: (terms, 2N) times (2N, points).
    """
    main, check = _grid_matrices(contour._replace(band=contour.band - band), steps)
    runs, first, second = table.spectrum, table.first[:, 0], table.second[:, 0]
    points = steps + 1 + 2 * GRID_MARGIN
    sums, changes = np.empty((2, len(first), points))
    if kernels_pay() and len(main) <= MAX_SUM_LENGTH:
        from harqopt.analytics.exact.kernels.inversion import on_grid

        on_grid(runs, first, second, main, check, sums, changes)
        return sums, changes
    for rows in _slices(table):
        spectra = runs.take(first[rows], axis=0)
        spectra *= runs.take(second[rows], axis=0)
        count = len(spectra)
        parts = spectra.view(float)
        if count < MIN_PRODUCT_ROWS:
            parts = parts.repeat(MIN_PRODUCT_ROWS, axis=0)
        sums[rows] = (parts @ main)[:count, :points]
        change = (parts[:, -len(check) :] @ check).view(complex)
        changes[rows] = _modulus(change.real, change.imag)[:count, :points]
    return sums, changes


def _slices(table: TermSpectra) -> Iterator[slice]:
    """The table's rows, in slices whose spectra hold about `SPECTRA_AT_ONCE` values."""
    step = max(1, SPECTRA_AT_ONCE // (table.first.shape[1] * table.spectrum.shape[1]))
    return (slice(start, start + step) for start in range(0, len(table.first), step))


def _total(panels: ComplexArray) -> ComplexArray:
    """The sum over the first axis, and then pair by pair over the last."""
    total: ComplexArray = panels.sum(axis=0)
    while total.shape[-1] > 1:
        total = total[..., ::2] + total[..., 1::2]
    return total[..., 0]


def _modulus(real: FloatArray, imaginary: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt(real * real + imaginary * imaginary))


@lru_cache(maxsize=64)
def _grid_matrices(contour: Contour, steps: int) -> tuple[FloatArray, FloatArray]:
    """The real matrices that turn spectra into sums and changes, on the grid of band 0.

    Only x / L matters, so they serve any band whose contour lies as many octaves away. A spectrum
    is taken as its real and imaginary parts in turn. The first matrix has a column for each
    point. The second has two, for the real and imaginary parts of the change.
    """
    main, check = weights(contour.tilt_index, contour.size)
    waves = phasors(band_grid(steps) / contour.period, contour.samples)
    sums = waves * main[:, None]
    changes = waves[-len(check) :] * check[:, None]
    return (
        _interleaved(sums.real, -sums.imag),
        _interleaved(changes.view(float), (1j * changes).view(float)),
    )


def _interleaved(for_real: FloatArray, for_imaginary: FloatArray) -> FloatArray:
    """The rows of two matrices in turn, padded with columns of zeros to whole pairs of panels."""
    matrix = np.stack([for_real, for_imaginary], axis=1).reshape(2 * len(for_real), -1)
    # This is the distance to the next multiple of two panels.
    padding = -matrix.shape[1] % (2 * PANEL)
    return np.pad(matrix, ((0, 0), (0, padding)))
