"""The inversion's sums for a table of terms, and how much they change under a shorter taper."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray
from harqopt._numba.long_work import kernels_pay
from harqopt.analytics.exact.contour import (
    FEWEST_ROWS,
    LONGEST_SUM,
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

# Spectra formed at once, in complex numbers: what fits a core's own cache.
SPECTRA_AT_ONCE = 1 << 15


def sums_at(table: TermSpectra, contour: Contour, u: FloatArray) -> tuple[FloatArray, FloatArray]:
    """At one u = x / L for each row of the table, in the shape (terms, rows)."""
    sums, changes = np.empty((2, *table.first.T.shape))
    z, (main, check) = phasor(u), weights(contour.rung, contour.size)
    if kernels_pay():
        from harqopt.analytics.exact.kernels.inversion import at_points

        at_points(table.spectrum, table.first, table.second, z, main, check, sums, changes)
        return sums, changes
    waves = wave_panels(z[None], np.ones(1), contour.terms)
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
    """On `band_grid(steps)` of a band, as matrix products, for a table of one term a row."""
    main, check = _grid_matrices(contour._replace(band=contour.band - band), steps)
    runs, first, second = table.spectrum, table.first[:, 0], table.second[:, 0]
    points = steps + 1 + 2 * GRID_MARGIN
    sums, changes = np.empty((2, len(first), points))
    if kernels_pay() and len(main) <= LONGEST_SUM:
        from harqopt.analytics.exact.kernels.inversion import on_grid

        on_grid(runs, first, second, main, check, sums, changes)
        return sums, changes
    for rows in _slices(table):
        spectra = runs.take(first[rows], axis=0)
        spectra *= runs.take(second[rows], axis=0)
        parts, count = spectra.view(float), len(spectra)
        if count < FEWEST_ROWS:
            parts = parts.repeat(FEWEST_ROWS, axis=0)
        sums[rows] = (parts @ main)[:count, :points]
        change = (parts[:, -len(check) :] @ check).view(complex)
        changes[rows] = _modulus(change.real, change.imag)[:count, :points]
    return sums, changes


def _slices(table: TermSpectra) -> Iterator[slice]:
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
    """For band 0: real matrices by which the parts of a spectrum give sums and complex changes.

    Their widths are filled up with zeros to whole pairs of panels.
    """
    main, check = weights(contour.rung, contour.size)
    waves = phasors(band_grid(steps) / contour.period, contour.terms)
    sums, changes = waves * main[:, None], waves[-len(check) :] * check[:, None]
    pairs = (sums.real, -sums.imag), (changes.view(float), (1j * changes).view(float))
    matrices = (np.stack(pair, axis=1).reshape(2 * len(pair[0]), -1) for pair in pairs)
    first, second = (np.pad(one, ((0, 0), (0, -one.shape[1] % (2 * PANEL)))) for one in matrices)
    return first, second
