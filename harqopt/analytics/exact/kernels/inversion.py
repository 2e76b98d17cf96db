"""`sums_across` and `sums_at`, for spectra that are products of two runs."""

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
    get,
    multiply,
    put,
    put_powers,
    room_for,
)

# Spectra that are formed together: with a panel, what fits a core's nearest cache.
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
    """Into `sums` and `changes` (terms, points), by the matrices of `_grid_matrices`."""
    parts, points = 2 * runs.shape[1], sums.shape[1]
    spectra = room_for(SPECTRA_AT_ONCE * parts // ROW)[: SPECTRA_AT_ONCE * parts].reshape(-1, parts)
    product, end = room_for(SPECTRA_AT_ONCE), range(parts - len(check), parts)
    main_panels, check_panels = as_panels(main), as_panels(check)
    for start in range(0, len(first), SPECTRA_AT_ONCE):
        count = min(SPECTRA_AT_ONCE, len(first) - start)
        for term in range(count):
            for k in range(0, runs.shape[1], WIDTH):
                spectrum = _spectrum(runs, first[start + term], second[start + term], k)
                store_complex(spectra, term * runs.shape[1] + k, spectrum)
        for point in range(0, points, ROW):
            multiply(spectra, count, range(parts), main_panels[point * parts :], product)
            for term in range(count):
                low, high = get(product, term)
                store_first(sums, (start + term) * points + point, low, points - point)
                store_first(
                    sums, (start + term) * points + point + WIDTH, high, points - point - WIDTH
                )
        for point in range(0, points, WIDTH):
            multiply(spectra, count, end, check_panels[2 * point * len(end) :], product)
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
    """Into `sums` and `changes` (terms, rows), at one phasor for each row."""
    panels, unchecked = len(main) // WIDTH, (len(main) - len(check)) // WIDTH
    weights, checks = room_for(panels), room_for(panels)
    for row in range(len(phasor)):
        put_powers(weights, 0, 1, panels, phasor[row], 1.0)
        for panel in range(panels):
            wave, k = get(weights, panel), WIDTH * panel
            put(weights, panel, complex_product(wave, load_complex(main, k)))
            if panel >= unchecked:
                put(
                    checks, panel, complex_product(wave, load_complex(check, k - WIDTH * unchecked))
                )
        for term in range(first.shape[1]):
            value = real = imaginary = broadcast(0.0)
            for panel in range(panels):
                spectrum = _spectrum(runs, first[row, term], second[row, term], WIDTH * panel)
                value = value + complex_product(spectrum, get(weights, panel))[0]
                if panel >= unchecked:
                    change = complex_product(spectrum, get(checks, panel))
                    real, imaginary = real + change[0], imaginary + change[1]
            sums[term, row] = sum_lanes(value)
            changes[term, row] = np.sqrt(sum_lanes(real) ** 2 + sum_lanes(imaginary) ** 2)


@compiled(inline=True)
def _spectrum(runs: ComplexArray, first: int, second: int, k: int) -> tuple[F64x8, F64x8]:
    size = runs.shape[1]
    spectrum = load_complex(runs, first * size + k)
    return complex_product(spectrum, load_complex(runs, second * size + k)) if second else spectrum
