"""Transforms of the information Σ ln(1 + γ_l) that a link carries over its runs of rounds.

Given the common factor, the rounds are independent, so α(s) = E_T[Π_l φ_l(s | T)] with
φ_l(s | t) = E[(1 + γ_l)^-s | t]. These are the paper's inverse moments at complex order.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.exact.contour import FEWEST_ROWS, Contour
from harqopt.analytics.exact.links import LinkBatch, Runs
from harqopt.analytics.exact.quadrature.node_counts import Demands
from harqopt.analytics.exact.quadrature.templates import Quadrature, rounds_of
from harqopt.analytics.exact.transforms.conditional import (
    Densities,
    Rounds,
    exponentiate,
    on_own_nodes,
)
from harqopt.analytics.exact.transforms.integrand import Integrand, narrow_nodes

# Rounds times terms whose nodes are placed together. The more, the more links share a template.
TERMS_AT_ONCE = 1 << 18
# Values of the density computed at once: what fits a core's own cache.
DENSITIES_AT_ONCE = 50_000
# Values of φ in one `Integrand`. More hide Python's overhead, and take more memory.
INTEGRAND_SIZE = 600_000
# Shares of nodes over T further below their largest than this, in logs, are raised to it. That is
# far enough for any product of φ, which on a template's nodes may reach e^20 a round.
MIN_LOG_SHARE = -600.0
# Links whose numbers of nodes over T differ by less than this, in logs, are sorted by those over γ.
HEIGHT_CLASS = 0.2


def information_runs(links: LinkBatch, contours: list[Contour]) -> Iterator[tuple[IntArray, Runs]]:
    """The transforms of the links' runs, for a few links at a time.

    There is one contour for all links or one for each, all of one length and for one tail.
    """
    demands, terms = Demands.of(contours), contours[0].terms
    even = ((links.noise == links.noise[:, :1]) & (links.gain == links.gain[:, :1])).all(axis=1)
    # Equal rounds share one conditional transform.
    for kind, distinct in ((even, 1), (~even, links.noise.shape[1])):
        alike, step = kind.nonzero()[0], max(TERMS_AT_ONCE // (distinct * max(terms, 64)), 1)
        for start in range(0, len(alike), step):
            rows = alike[start : start + step]
            batch = _Batch(links.take(rows), demands.take(rows % len(contours)), terms, distinct)
            for block, runs in batch.runs():
                yield rows[block], runs


class _Batch:
    """Links in which only the first `distinct` rounds differ, and their quadrature rules."""

    def __init__(self, links: LinkBatch, demands: Demands, terms: int, distinct: int) -> None:
        self._links, self._terms, self._distinct = links, terms, distinct
        self._rules = rules = Quadrature(links, demands, distinct)
        self._rounds = Rounds.of(links, demands, distinct)
        self._template_rounds = Rounds.of(rules.templates, rules.demands, distinct)

    def runs(self) -> Iterator[tuple[IntArray, Runs]]:
        """Densities for a few templates at a time, and from those the runs of their links."""
        rules, template = self._rules, self._rules.template
        heights, widths = (
            rules.broad_count.max(axis=1, initial=FEWEST_ROWS),
            rules.snr_count.max(axis=1),
        )
        # A template's nodes in b are those of its link that has the most.
        order = np.lexsort((heights, template))
        tallest = order[np.bincount(template).cumsum() - 1]
        widest = np.zeros_like(tallest)
        np.maximum.at(widest, template, widths)
        for templates in self._blocks(heights[tallest], widest, DENSITIES_AT_ONCE):
            size = heights[tallest[templates]].max(), widest[templates].max()
            densities = self._densities(templates, tallest[templates], *size)
            place = np.full(len(tallest), -1)
            place[templates] = np.arange(len(templates))
            candidates = (place[template] >= 0).nonzero()[0]
            wide = np.maximum(widths[candidates], self._terms)
            for block in self._blocks(rules.factors.count[candidates], wide, INTEGRAND_SIZE):
                links = candidates[block]
                yield links, self._runs(links, densities, place[template[links]])

    def _blocks(self, heights: IntArray, widths: IntArray, most: int) -> Iterator[IntArray]:
        """Matrices of similar sizes together, so that little of a block is padding."""
        if len(heights) * self._distinct * heights.max() * widths.max() <= most:
            yield np.arange(len(heights))
            return
        order = np.lexsort((widths, np.log(heights) // HEIGHT_CLASS))
        heights, widths = heights[order], widths[order]
        while len(order):
            areas = np.maximum.accumulate(heights) * np.maximum.accumulate(widths)
            values = areas * np.arange(1, len(areas) + 1) * self._distinct
            stop = max(int(values.searchsorted(most)), 1)
            yield order[:stop]
            order, heights, widths = order[stop:], heights[stop:], widths[stop:]

    def _densities(
        self, templates: IntArray, links: IntArray, height: int, width: int
    ) -> Densities:
        """Those of some templates, at the first nodes over T of one link of each."""
        t = np.exp(self._rules.factors.padded(links, height)[0]).repeat(self._distinct, axis=0)
        rounds = rounds_of(templates, self._distinct)
        ratio = self._rounds.ratio[rounds_of(links, self._distinct), None]
        nodes = self._rules.snrs.padded(rounds, width)
        return Densities.of(self._template_rounds.take(rounds), ratio * t, *nodes)

    def _runs(self, links: IntArray, densities: Densities, place: IntArray) -> Runs:
        """Those of some links, whose templates have the `place` among the densities."""
        rules, distinct = self._rules, self._distinct
        rounds, which = self._rounds.take(rounds_of(links, distinct)), rounds_of(place, distinct)
        widths, broad = rules.snr_count[links].ravel(), rules.broad_count[links].ravel()
        heights = rules.factors.count[links].repeat(distinct)
        log_t, log_share = rules.factors.padded(links, max(heights.max(), FEWEST_ROWS))
        t, m = np.exp(log_t), self._links.m[links, None]
        log_share += m * log_t - t - special.gammaln(m)
        log_share[~self._links.gain[links].any(axis=1), 0] = 0

        log_scale, narrow = np.zeros((len(which), t.shape[1])), np.empty((0, self._terms), complex)
        log_scale[:, : broad.max()] = densities.log_scale[which, : broad.max()]
        if (broad < heights).any():
            at, node = narrow_nodes(broad, heights)
            own = rounds.take(at), t[at // distinct, node]
            narrow, log_scale[at, node] = on_own_nodes(*own, self._terms)
        share = self._log_shares(links, log_share, log_scale)
        log_moment = exponentiate(share, MIN_LOG_SHARE).reshape(len(links), -1)

        waves = densities.waves(which, rounds, widths)
        integrand = Integrand(densities.value, which, *waves, widths, broad, heights, narrow, share)
        sums = integrand.sums()
        mass = sums[..., 0].real.copy()
        sums.view(float)[...] *= (1 / mass)[..., None]
        return Runs(sums, log_moment + np.log(mass))

    def _log_shares(
        self, links: IntArray, log_share: FloatArray, log_scale: FloatArray
    ) -> FloatArray:
        """The nodes' weights times the scales of φ over each run: (links, starts, lengths, t)."""
        lengths = self._links.noise.shape[1]
        starts = max(lengths - 1, 1) if self._links.every_start[links].any() else 1
        log_scale = log_scale.reshape(len(links), self._distinct, -1)
        shares = np.zeros((len(links), starts, lengths, log_share.shape[1]))
        for start in range(starts):
            total = log_share
            for index in range(lengths - start):
                scale = log_scale[:, (start + index) % self._distinct]
                total = np.add(total, scale, out=shares[:, start, index])
        return shares
