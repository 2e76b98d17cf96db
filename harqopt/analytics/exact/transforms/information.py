"""Transforms of the information Σ ln(1 + γ_l) that a link carries over its runs of rounds.

Given the common factor, the rounds are independent, so α(s) = E_T[Π_l φ_l(s | T)] with
φ_l(s | t) = E[(1 + γ_l)^-s | t]. These are the paper's inverse moments at complex order.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from harqopt._arrays import ComplexArray, FloatArray, IntArray
from harqopt.analytics.exact.contour import Contour
from harqopt.analytics.exact.links import LinkBatch, Runs
from harqopt.analytics.exact.quadrature import node_counts as rules
from harqopt.analytics.exact.transforms.conditional import (
    Rounds,
    exponentiate,
    on_own_nodes,
    on_shared_nodes,
)

# Values of the density, or of φ, computed at once: what fits a core's own cache.
VALUES_AT_ONCE = 50_000
# Links whose numbers of nodes over T differ by less than this, in logs, are sorted by those over γ.
HEIGHT_CLASS = 0.2


def information_runs(links: LinkBatch, contours: list[Contour]) -> list[Runs]:
    """The transforms of each link's runs, on one contour for each link, all of one length."""
    even = ((links.noise == links.noise[:, :1]) & (links.gain == links.gain[:, :1])).all(axis=1)
    result: dict[int, Runs] = {}
    # Equal rounds share one conditional transform.
    for kind, distinct in ((even, 1), (~even, links.noise.shape[1])):
        if len(rows := kind.nonzero()[0]):
            batch = _Batch(links.take(rows), [contours[row] for row in rows], distinct)
            for block in batch.blocks():
                result.update(zip(rows[block].tolist(), batch.runs(block), strict=True))
    return [result[row] for row in range(len(contours))]


class _Batch:
    """Links in which only the first `distinct` rounds differ, and their quadrature rules."""

    def __init__(self, links: LinkBatch, contours: list[Contour], distinct: int) -> None:
        self._links, self._distinct, self._terms = links, distinct, contours[0].terms
        demands = rules.Demands.of(contours)
        quantile = rules.top_quantile(links.m, demands)
        top = rules.factor_top(links, demands, quantile)
        owner, _ = at = np.divmod(np.arange(len(contours) * distinct), distinct)
        snrs, self._narrow_from = rules.snr_spacing(links, demands, quantile, top, at)
        self._rounds = Rounds(links.m[owner], links.noise[at], links.gain[at], demands.take(owner))
        self._factors, self._snrs = rules.factor_rules(links, demands, top), snrs.rules()

    def blocks(self) -> Iterator[IntArray]:
        """Links with similar rules over T together, so that little of a block is padding."""
        heights, widths = self._factors.count, self._snrs.count
        widths = np.maximum(widths.reshape(len(heights), -1).max(axis=1), self._terms)
        order = np.lexsort((widths, np.log(heights) // HEIGHT_CLASS))
        sizes = zip(heights[order].tolist(), widths[order].tolist(), strict=True)
        start, highest, widest = 0, 0, 0
        for stop, (height, width) in enumerate(sizes):
            highest, widest = max(highest, height), max(widest, width)
            values = (stop + 1 - start) * self._distinct * highest * widest
            if stop > start and values > VALUES_AT_ONCE:
                yield order[start:stop]
                start, highest, widest = stop, height, width
        yield order[start:]

    def runs(self, block: IntArray) -> list[Runs]:
        log_t, log_share = self._factors.padded(block)
        t, m = np.exp(log_t), self._links.m[block, None]
        log_share += m * log_t - t - special.gammaln(m)
        log_share[~self._links.gain[block].any(axis=1), 0] = 0
        spectrum, log_scale = self._conditional(block, t)
        rounds = np.arange(self._links.noise.shape[1]) % self._distinct
        every_start = self._links.every_start[block]
        starts = range(max(len(rounds) - 1, 1) if every_start.any() else 1)
        averages = [_average(spectrum, log_scale, log_share, rounds, start) for start in starts]
        spectra, log_moments = (np.concatenate(a, axis=1) for a in zip(*averages, strict=True))
        return [Runs(*runs) for runs in zip(spectra, log_moments, strict=True)]

    def _conditional(self, block: IntArray, t: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """φ and its log scale, in the shape (links, distinct rounds, t, N)."""
        units = (block[:, None] * self._distinct + np.arange(self._distinct)).ravel()
        shape = (len(block), self._distinct, t.shape[1])
        t = t.repeat(self._distinct, axis=0)
        narrow = t >= self._narrow_from[units, None]
        spectrum, log_scale = np.empty((*t.shape, self._terms), dtype=complex), np.empty(t.shape)
        if broad := t.shape[1] - int(narrow.sum(axis=1).min()):
            nodes = self._snrs.padded(units)
            log_scale[:, :broad] = on_shared_nodes(
                self._rounds.take(units), t[:, :broad], *nodes, out=spectrum[:, :broad]
            )
        if narrow.any():
            own = self._rounds.take(units[narrow.nonzero()[0]])
            spectrum[narrow], log_scale[narrow] = on_own_nodes(own, t[narrow], self._terms)
        return spectrum.reshape(*shape, -1), log_scale.reshape(shape)


def _average(
    spectrum: ComplexArray,
    log_scale: FloatArray,
    log_share: FloatArray,
    rounds: IntArray,
    start: int,
) -> tuple[ComplexArray, FloatArray]:
    """E_T of the products of φ over `rounds` from `start` on, padded to one run per round."""
    heard = rounds[start:]
    share = log_scale[:, heard].cumsum(axis=1) + log_share[:, None]
    log_moment = np.zeros((len(share), len(rounds)))
    log_moment[:, : len(heard)] = exponentiate(share)
    runs = np.ones((*log_moment.shape, 1, spectrum.shape[-1]), dtype=complex)
    product = spectrum[:, heard[0]]
    for index, round_ in enumerate(heard.tolist()):
        if index:
            product = np.multiply(product, spectrum[:, round_], out=product if index > 1 else None)
        np.matmul(share[:, index, None], product.view(float), out=runs[:, index].view(float))
    mass = runs[..., 0, :1].real
    return runs[:, :, 0] * (1 / mass), log_moment + np.log(mass[..., 0])
