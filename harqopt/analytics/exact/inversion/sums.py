"""The inversion's sums for a table of terms, and how much they change under a shorter taper."""

from functools import lru_cache

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray
from harqopt._long_work import kernels_pay
from harqopt.analytics.exact.contour import (
    FEWEST_ROWS,
    LONGEST_SUM,
    PANEL,
    Contour,
    band_grid,
    phasor,
    phasors,
    weights,
)
from harqopt.analytics.exact.transforms.spectra import TermSpectra


def sums_at(table: TermSpectra, contour: Contour, u: FloatArray) -> tuple[FloatArray, FloatArray]:
    """At one u = x / L for each row of the table, in the shape (terms, rows)."""
    sums, changes = np.empty((2, *table.first.T.shape))
    if _compiled(contour):
        from harqopt.analytics.exact.kernels.inversion import at_points

        factors = weights(contour.rung, contour.size)
        at_points(table.spectrum, table.first, table.second, phasor(u), *factors, sums, changes)
        return sums, changes
    main, check = _weights_at(contour, u)
    for rows, spectra in table.spectra():
        change = spectra[..., -check.shape[1] :] * check[rows, None]
        changes[:, rows] = _modulus(change.real.sum(axis=-1), change.imag.sum(axis=-1)).T
        spectra *= main[rows, None]
        sums[:, rows] = spectra.real.sum(axis=-1).T
    return sums, changes


def sums_across(
    table: TermSpectra, contour: Contour, band: int, steps: int
) -> tuple[FloatArray, FloatArray]:
    """On `band_grid(steps)` of a band, as matrix products, for a table of one term a row."""
    main, check = _grid_panels(contour._replace(band=contour.band - band), steps)
    sums, changes = np.empty((2, len(table.first), len(band_grid(steps))))
    if _compiled(contour):
        from harqopt.analytics.exact.kernels.inversion import on_grid

        on_grid(table.spectrum, table.first[:, 0], table.second[:, 0], main, check, sums, changes)
        return sums, changes
    for rows, spectra in table.spectra():
        parts = spectra[:, 0].view(float)
        if len(parts) < FEWEST_ROWS:
            parts = parts.repeat(FEWEST_ROWS, axis=0)
        change = parts[:, -check.shape[1] :] @ check
        change = _modulus(change[..., :PANEL], change[..., PANEL:])
        for out, panels in ((sums, parts @ main), (changes, change)):
            out[rows] = np.hstack(panels)[: len(spectra), : out.shape[1]]
    return sums, changes


def _compiled(contour: Contour) -> bool:
    return kernels_pay() and 2 * contour.terms <= LONGEST_SUM


def _modulus(real: FloatArray, imaginary: FloatArray) -> FloatArray:
    return np.asarray(np.sqrt(real * real + imaginary * imaginary))


def _weights_at(contour: Contour, u: FloatArray) -> tuple[ComplexArray, ComplexArray]:
    """For each u, the weights of a spectrum in the sum, and of its end in the change."""
    main, check = weights(contour.rung, contour.size)
    waves = phasors(u, contour.terms).T
    return np.multiply(waves, main, order="C"), np.multiply(
        waves[:, -len(check) :], check, order="C"
    )


@lru_cache(maxsize=64)
def _grid_panels(contour: Contour, steps: int) -> tuple[FloatArray, FloatArray]:
    """Real matrices (panels, parts of a spectrum, 2 PANEL) for band 0, padded with zeros.

    A panel of the first gives the sums at 2 PANEL points. One of the second gives the real and
    then the imaginary parts of the change at PANEL points.
    """
    main, check = _weights_at(contour, band_grid(steps) / contour.period)

    def real_part(weights: ComplexArray, width: int) -> FloatArray:
        padded = np.concatenate([weights, np.zeros((-len(weights) % width, weights.shape[1]))])
        return padded.conj().view(float).reshape(-1, width, 2 * weights.shape[1]).swapaxes(1, 2)

    both = np.concatenate([real_part(check, PANEL), real_part(-1j * check, PANEL)], axis=2)
    return np.ascontiguousarray(real_part(main, 2 * PANEL)), np.ascontiguousarray(both)
