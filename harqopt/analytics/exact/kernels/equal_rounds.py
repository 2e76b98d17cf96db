"""The kernel of `Integrand.sums` for links whose rounds are all equal.

A run of K such rounds has the conditional transform φ^K. The kernel forms the waves, φ, its powers
and their average over T in one pass, eight samples at a time.
"""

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
from harqopt.analytics.exact.kernels.panels import (
    empty_panel,
    load_row,
    multiply,
    store_powers,
    store_row,
)


@compiled
def sum_powers(
    densities: FloatArray,
    which: IntArray,
    phasor: ComplexArray,
    weight: FloatArray,
    snr_counts: IntArray,
    broad_counts: IntArray,
    t_counts: IntArray,
    narrow: ComplexArray,
    share: FloatArray,
    sums: ComplexArray,
) -> None:
    """Fill `sums` (links, K, N) with Σ_t share[link, K - 1, t] · φ(t)^K.

    The other arguments are the attributes of an `Integrand`, with one round for each link.
    """
    rounds, samples = sums.shape[1:]
    panels = samples // WIDTH
    waves = empty_panel(panels * phasor.shape[1])
    phi, power = empty_panel(share.shape[2]), empty_panel(share.shape[2])
    # This is the row of `narrow` at which the current link's nodes begin.
    first_narrow = 0
    for link in range(len(which)):
        snr_count, t_count = snr_counts[link], t_counts[link]
        density = densities[which[link]]
        for node in range(snr_count):
            store_powers(waves, node, snr_count, panels, phasor[link, node], weight[link, node])
        for k in range(0, samples, WIDTH):
            # φ is a matrix product at the broad nodes, and is given at the narrow ones.
            multiply(density, broad_counts[link], range(snr_count), waves[2 * k * snr_count :], phi)
            for t in range(broad_counts[link], t_count):
                row = first_narrow + t - broad_counts[link]
                store_row(phi, t, load_complex(narrow, row * samples + k))
            # Each run has one round more than the last, and so one more factor of φ.
            for run in range(rounds):
                average = broadcast(0.0), broadcast(0.0)
                for t in range(t_count):
                    product = (
                        complex_product(load_row(power, t), load_row(phi, t))
                        if run
                        else load_row(phi, t)
                    )
                    store_row(power, t, product)
                    average = add_scaled(average, share[link, run, t], product)
                store_complex(sums, (link * rounds + run) * samples + k, average)
        first_narrow += t_count - broad_counts[link]
