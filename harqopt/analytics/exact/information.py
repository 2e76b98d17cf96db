"""Transforms of the information Σ ln(1 + γ_l) that a link carries over its runs of rounds.

Given the common factor, the rounds are independent, so α(s) = E_T[Π_l φ_l(s | T)] with
φ_l(s | t) = E[(1 + γ_l)^-s | t]. These are the paper's inverse moments at complex order.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from harqopt._arrays import ComplexArray, FloatArray, IntArray
from harqopt.analytics.exact import rules
from harqopt.analytics.exact.conditional import Rounds, exponentiate, on_own_nodes, on_shared_nodes
from harqopt.analytics.exact.contour import Contour
from harqopt.analytics.exact.runs import Fading, Runs

# Values of the density, or of φ, computed at once: what fits a core's own cache.
VALUES_AT_ONCE = 50_000


def information_runs(links: Fading, contours: list[Contour]) -> list[Runs]:
    """The transforms of each link's runs, on one contour for each link, all of one length."""
    even = ((links.noise == links.noise[:, :1]) & (links.gain == links.gain[:, :1])).all(axis=1)
    result: dict[int, Runs] = {}
    # Equal rounds share one conditional transform.
    for kind, distinct in ((even, 1), (~even, links.noise.shape[1])):
        rows = np.flatnonzero(kind)
        if len(rows):
            some = _runs(links.take(rows), [contours[row] for row in rows], distinct)
            result.update((int(rows[index]), runs) for index, runs in some)
    return [result[row] for row in range(len(contours))]


def _runs(links: Fading, contours: list[Contour], distinct: int) -> Iterator[tuple[int, Runs]]:
    """Each link's index and runs, where only the first `distinct` rounds differ."""
    demands, terms, length = rules.Demands.of(contours), contours[0].terms, links.noise.shape[1]
    quantile = rules.top_quantile(links.m, demands)
    spacing = rules.factor_spacing(links, demands, quantile)
    factors = spacing.rules()
    owner, round_ = np.divmod(np.arange(len(contours) * distinct), distinct)
    spacing, narrow_from = rules.snr_spacing(links, demands, quantile, spacing.top, (owner, round_))
    snrs = spacing.rules()
    rounds = Rounds(
        links.m[owner], links.noise[owner, round_], links.gain[owner, round_], demands.take(owner)
    )

    widths = np.maximum(snrs.count.reshape(-1, distinct).max(axis=1), terms)
    for block in _blocks(factors.count, distinct * widths):
        log_t, log_share = factors.padded(block)
        t, m = np.exp(log_t), links.m[block, None]
        log_share += m * log_t - t - special.gammaln(m)
        units = (block[:, None] * distinct + np.arange(distinct)).ravel()
        t = np.repeat(t, distinct, axis=0)
        narrow = t >= narrow_from[units, None]
        spectrum, log_scale = np.empty((*t.shape, terms), dtype=complex), np.empty(t.shape)
        if broad := int((~narrow).sum(axis=1).max()):
            log_scale[:, :broad] = on_shared_nodes(
                rounds.take(units), t[:, :broad], *snrs.padded(units), out=spectrum[:, :broad]
            )
        if narrow.any():
            own = rounds.take(units[np.nonzero(narrow)[0]])
            spectrum[narrow], log_scale[narrow] = on_own_nodes(own, t[narrow], terms)

        shape = (len(block), distinct, t.shape[1])
        spectrum = np.broadcast_to(
            spectrum.reshape(*shape, terms), (len(block), length, shape[2], terms)
        )
        log_scale = np.broadcast_to(log_scale.reshape(shape), spectrum.shape[:3])
        prefixes = _average(spectrum, log_scale, log_share, length)
        for index, link in enumerate(block.tolist()):
            parts = [prefixes[0][index]], [prefixes[1][index]]
            for start in range(1, length - 1 if links.every_start[link] else 0):
                one = slice(index, index + 1)
                later = _average(
                    spectrum[one, start:], log_scale[one, start:], log_share[one], length
                )
                parts[0].append(later[0][0])
                parts[1].append(later[1][0])
            yield link, Runs(np.concatenate(parts[0]), np.concatenate(parts[1]))


def _blocks(heights: IntArray, widths: IntArray) -> Iterator[IntArray]:
    """Links of similar height together, so that little of each padded block is padding."""
    order = np.argsort(heights, kind="stable")
    start, widest = 0, 0
    for stop, (height, width) in enumerate(
        zip(heights[order].tolist(), widths[order].tolist(), strict=True)
    ):
        widest = max(widest, width)
        if stop > start and (stop + 1 - start) * height * widest > VALUES_AT_ONCE:
            yield order[start:stop]
            start, widest = stop, width
    yield order[start:]


def _average(
    spectrum: ComplexArray, log_scale: FloatArray, log_share: FloatArray, length: int
) -> tuple[ComplexArray, FloatArray]:
    """From φ (links, rounds, t, N), E_T over the first 1, 2, ... rounds, padded to `length`."""
    count, rounds, _, terms = spectrum.shape
    share = np.cumsum(log_scale, axis=1) + log_share[:, None]
    log_moment = np.zeros((count, length))
    log_moment[:, :rounds] = exponentiate(share)
    runs = np.ones((count, length, 1, terms), dtype=complex)
    product = spectrum[:, 0]
    for index in range(rounds):
        if index:
            product = np.multiply(product, spectrum[:, index], out=product if index > 1 else None)
        np.matmul(share[:, index, None], product.view(float), out=runs[:, index].view(float))
    mass = runs[..., 0, :1].real
    return runs[:, :, 0] * (1 / mass), log_moment + np.log(mass[..., 0])
