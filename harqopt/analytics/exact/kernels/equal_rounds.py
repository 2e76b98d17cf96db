"""`Integrand.sums` for links of equal rounds: waves, their product and the average in one pass."""

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray, IntArray
from harqopt._compiled import compiled
from harqopt.analytics.exact.kernels.octets import (
    WIDTH,
    Octet,
    add_scaled,
    load,
    load_complex,
    spread,
    store,
    store_complex,
    times,
)

# Nodes over T whose sums are carried along together, in registers.
ROWS = 4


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
    waves = _aligned(2 * terms * phasor.shape[1])
    phi = _aligned(2 * WIDTH * (share.shape[2] + ROWS))
    power, first_narrow = _aligned(len(phi)), 0
    for link in range(len(which)):
        width, height = widths[link], heights[link]
        _make_waves(phasor[link], weight[link], width, terms // WIDTH, waves)
        for k in range(0, terms, WIDTH):
            _multiply(densities[which[link]], broad[link], width, waves[2 * k * width :], phi)
            for t in range(broad[link], height):
                _put(phi, t, load_complex(narrow, (first_narrow + t - broad[link]) * terms + k))
            for run in range(rounds):
                total = spread(0.0), spread(0.0)
                for t in range(height):
                    product = times(_get(power, t), _get(phi, t)) if run else _get(phi, t)
                    _put(power, t, product)
                    total = add_scaled(total, share[link, run, t], product)
                store_complex(sums, (link * rounds + run) * terms + k, total)
        first_narrow += height - broad[link]


@compiled(inline=True)
def _make_waves(
    phasor: ComplexArray, weight: FloatArray, width: int, panels: int, waves: FloatArray
) -> None:
    """`wave_panels`: panel by panel, and within it node by node."""
    for node in range(width):
        z, at = (phasor[node].real, phasor[node].imag), 2 * WIDTH * node
        waves[at], waves[at + WIDTH] = weight[node], 0.0
        for done in (1, 2, 4):
            for k in range(at, at + done):
                waves[k + done], waves[k + done + WIDTH] = times((waves[k], waves[k + WIDTH]), z)
            z = times(z, z)
        done = 1
        while done < panels:
            for panel in range(min(done, panels - done)):
                known = _get(waves, panel * width + node)
                _put(waves, (panel + done) * width + node, times(known, z))
            z, done = times(z, z), 2 * done


@compiled(inline=True)
def _multiply(
    density: FloatArray, height: int, width: int, panel: FloatArray, phi: FloatArray
) -> None:
    for t in range(0, height, ROWS):
        second, third, fourth = (
            min(t + 1, height - 1),
            min(t + 2, height - 1),
            min(t + 3, height - 1),
        )
        a = b = c = d = spread(0.0), spread(0.0)
        for node in range(width):
            wave = _get(panel, node)
            a, b = add_scaled(a, density[t, node], wave), add_scaled(b, density[second, node], wave)
            c = add_scaled(c, density[third, node], wave)
            d = add_scaled(d, density[fourth, node], wave)
        _put(phi, t, a)
        _put(phi, t + 1, b)
        _put(phi, t + 2, c)
        _put(phi, t + 3, d)


@compiled(inline=True)
def _get(parts: FloatArray, place: int) -> tuple[Octet, Octet]:
    return load(parts, 2 * WIDTH * place), load(parts, 2 * WIDTH * place + WIDTH)


@compiled(inline=True)
def _put(parts: FloatArray, place: int, z: tuple[Octet, Octet]) -> None:
    store(parts, 2 * WIDTH * place, z[0])
    store(parts, 2 * WIDTH * place + WIDTH, z[1])


@compiled
def _aligned(size: int) -> FloatArray:
    """Room for doubles that starts on a cache line."""
    room = np.empty(size + WIDTH)
    start = -(np.int64(room.ctypes.data) // 8) % WIDTH
    return room[start : start + size]
