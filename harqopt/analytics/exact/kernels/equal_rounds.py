"""`Integrand.sums` for links of equal rounds: waves, their product and the average in one pass."""

from harqopt._arrays import ComplexArray, FloatArray, IntArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f64x8 import (
    WIDTH,
    add_scaled,
    broadcast,
    complex_product,
    load_complex,
    store_complex,
)
from harqopt.analytics.exact.kernels.panels import get, multiply, put, put_powers, room_for


@compiled
def sum_powers(
    densities: FloatArray,
    which: IntArray,
    phasor: ComplexArray,
    weight: FloatArray,
    widths: IntArray,
    broad: IntArray,
    heights: IntArray,
    narrow: ComplexArray,
    share: FloatArray,
    sums: ComplexArray,
) -> None:
    """Σ_t share[link, K - 1, t] · φ(t)^K into `sums` (links, K, N), as `Integrand` names them."""
    rounds, terms = sums.shape[1:]
    waves, first_narrow = room_for(terms // WIDTH * phasor.shape[1]), 0
    phi, power = room_for(share.shape[2]), room_for(share.shape[2])
    for link in range(len(which)):
        width, height, density = widths[link], heights[link], densities[which[link]]
        for node in range(width):
            put_powers(waves, node, width, terms // WIDTH, phasor[link, node], weight[link, node])
        for k in range(0, terms, WIDTH):
            multiply(density, broad[link], range(width), waves[2 * k * width :], phi)
            for t in range(broad[link], height):
                put(phi, t, load_complex(narrow, (first_narrow + t - broad[link]) * terms + k))
            for run in range(rounds):
                average = broadcast(0.0), broadcast(0.0)
                for t in range(height):
                    product = complex_product(get(power, t), get(phi, t)) if run else get(phi, t)
                    put(power, t, product)
                    average = add_scaled(average, share[link, run, t], product)
                store_complex(sums, (link * rounds + run) * terms + k, average)
        first_narrow += height - broad[link]
