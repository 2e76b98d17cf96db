"""The kernels of `inversion.sums`: `on_grid` for `sums_across`, and `at_points` for `sums_at`.

A term's spectrum is the product of two rows of `runs` (runs, N): those at its indices `first` and
`second`. The kernels form that product as they go, so it never leaves a core's cache.
"""

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f64x8 import (
    WIDTH,
    F64x8,
    broadcast,
    complex_product,
    load_complex,
    sqrt,
    store_complex,
    store_first,
    sum_lanes,
)
from harqopt.analytics.exact.kernels.panels import (
    ROW,
    as_panels,
    empty_panel,
    load_row,
    multiply,
    store_powers,
    store_row,
)

# This many spectra are formed together, so that they and a panel fit a core's nearest cache.
SPECTRA_AT_ONCE = 16


@compiled
def on_grid(
    runs: ComplexArray,
    first: IntArray,
    second: IntArray,
    main: FloatArray,
    check: FloatArray,
    sums: FloatArray,
    changes: FloatArray,
) -> None:
    """Fill `sums` and `changes` (terms, points), by the matrices of `sums._grid_matrices`."""
    samples, points = runs.shape[1], sums.shape[1]
    # A spectrum has a real and an imaginary part for each sample. `check` covers the last parts.
    parts = 2 * samples
    checked_parts = range(parts - len(check), parts)
    buffer = empty_panel(SPECTRA_AT_ONCE * parts // ROW)
    spectra = buffer[: SPECTRA_AT_ONCE * parts].reshape(-1, parts)
    product = empty_panel(SPECTRA_AT_ONCE)
    main_panels, check_panels = as_panels(main), as_panels(check)
    for start in range(0, len(first), SPECTRA_AT_ONCE):
        count = min(SPECTRA_AT_ONCE, len(first) - start)
        for term in range(count):
            for k in range(0, samples, WIDTH):
                spectrum = _spectrum(runs, first[start + term], second[start + term], k)
                store_complex(spectra, term * samples + k, spectrum)
        # A panel of `main` gives the sums at 16 points.
        for point in range(0, points, ROW):
            multiply(spectra, count, range(parts), main_panels[point * parts :], product)
            for term in range(count):
                low, high = load_row(product, term)
                at = (start + term) * points + point
                store_first(sums, at, low, points - point)
                store_first(sums, at + WIDTH, high, points - point - WIDTH)
        # A panel of `check` gives the complex changes at 8 points.
        for point in range(0, points, WIDTH):
            panel = check_panels[2 * point * len(checked_parts) :]
            multiply(spectra, count, checked_parts, panel, product)
            for term in range(count):
                real, imaginary = load_complex(product, WIDTH * term)
                change = sqrt(real * real + imaginary * imaginary)
                store_first(changes, (start + term) * points + point, change, points - point)


@compiled
def at_points(
    runs: ComplexArray,
    first: IntArray,
    second: IntArray,
    phasor: ComplexArray,
    main: ComplexArray,
    check: ComplexArray,
    sums: FloatArray,
    changes: FloatArray,
) -> None:
    """Fill `sums` and `changes` (terms, rows), at one phasor exp(2πiu) for each row.

    `first` and `second` are (rows, terms). `main` and `check` come from `contour.weights`.
    """
    panels = len(main) // WIDTH
    # `check` leaves out this many first panels.
    unchecked = (len(main) - len(check)) // WIDTH
    weights, checks = empty_panel(panels), empty_panel(panels)
    for row in range(len(phasor)):
        # The row's waves are multiplied into both sets of weights once, for all its terms.
        store_powers(weights, 0, 1, panels, phasor[row], 1.0)
        for panel in range(panels):
            wave = load_row(weights, panel)
            k = WIDTH * panel
            store_row(weights, panel, complex_product(wave, load_complex(main, k)))
            if panel >= unchecked:
                check_weight = load_complex(check, k - WIDTH * unchecked)
                store_row(checks, panel, complex_product(wave, check_weight))
        for term in range(first.shape[1]):
            value = real = imaginary = broadcast(0.0)
            for panel in range(panels):
                spectrum = _spectrum(runs, first[row, term], second[row, term], WIDTH * panel)
                value = value + complex_product(spectrum, load_row(weights, panel))[0]
                if panel >= unchecked:
                    change = complex_product(spectrum, load_row(checks, panel))
                    real, imaginary = real + change[0], imaginary + change[1]
            sums[term, row] = sum_lanes(value)
            changes[term, row] = np.sqrt(sum_lanes(real) ** 2 + sum_lanes(imaginary) ** 2)


@compiled(inline=True)
def _spectrum(runs: ComplexArray, first: int, second: int, k: int) -> tuple[F64x8, F64x8]:
    """The eight samples of a term's spectrum from k on. A `second` of 0 means no second run."""
    samples = runs.shape[1]
    spectrum = load_complex(runs, first * samples + k)
    if second:
        return complex_product(spectrum, load_complex(runs, second * samples + k))
    return spectrum
