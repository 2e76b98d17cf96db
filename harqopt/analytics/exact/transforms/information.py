"""Transforms of the information Σ ln(1 + γ_l) that a link carries over its runs of rounds.

Given the common factor, the rounds are independent, so α(s) = E_T[Π_l φ_l(s | T)] with
φ_l(s | t) = E[(1 + γ_l)^-s | t]. These are the paper's inverse moments at complex order.

This module organises that work for a batch of links. `Quadrature` places the nodes, `conditional`
gives the densities and waves on them, and `Integrand` does the products and sums. Links whose
matrices have similar sizes are computed together, padded to the largest.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.exact.contour import MIN_PRODUCT_ROWS, Contour
from harqopt.analytics.exact.links import LinkBatch, Runs
from harqopt.analytics.exact.quadrature.node_counts import Requirements
from harqopt.analytics.exact.quadrature.templates import Quadrature, rounds_of
from harqopt.analytics.exact.transforms.conditional import (
    Densities,
    Rounds,
    exponentiate,
    on_own_nodes,
)
from harqopt.analytics.exact.transforms.integrand import Integrand, narrow_nodes

# Nodes are placed together for this many rounds times samples. With more, more share a template.
SAMPLES_AT_ONCE = 1 << 18
# A round counts there as at least this many samples, since its nodes take memory too.
MIN_COUNTED_SAMPLES = 64
# This many values of the density are computed at once, so that they fit a core's own cache.
DENSITIES_AT_ONCE = 50_000
# One `Integrand` covers this many values of φ. More hide Python's overhead, and take more memory.
INTEGRAND_SIZE = 600_000
# A node over T whose share is further below the largest than this, in logs, is raised to it. That
# is far enough for any product of φ, which on a template's nodes may reach e^20 a round.
MIN_LOG_SHARE = -600.0
# Links whose numbers of nodes over T differ by less than this, in logs, are sorted by those over γ.
T_COUNT_CLASS = 0.2


def information_runs(links: LinkBatch, contours: list[Contour]) -> Iterator[tuple[IntArray, Runs]]:
    """The transforms of the links' runs, for a few links at a time.

    There is one contour for all links or one for each, all of one length and for one tail.
    """
    requirements = Requirements.of(contours)
    samples = contours[0].samples
    equal = ((links.noise == links.noise[:, :1]) & (links.gain == links.gain[:, :1])).all(axis=1)
    # Equal rounds share one conditional transform.
    for selected, distinct in ((equal, 1), (~equal, links.noise.shape[1])):
        group = selected.nonzero()[0]
        step = max(SAMPLES_AT_ONCE // (distinct * max(samples, MIN_COUNTED_SAMPLES)), 1)
        for start in range(0, len(group), step):
            rows = group[start : start + step]
            # The remainder picks each link's own contour, or the only one.
            batch = _Batch(
                links.take(rows), requirements.take(rows % len(contours)), samples, distinct
            )
            for block, runs in batch.runs():
                yield rows[block], runs


class _Batch:
    """Links in which only the first `distinct` rounds differ, and their quadrature rules."""

    def __init__(
        self, links: LinkBatch, requirements: Requirements, samples: int, distinct: int
    ) -> None:
        rules = Quadrature(links, requirements, distinct)
        self._links = links
        self._samples = samples
        self._distinct = distinct
        self._rules = rules
        self._rounds = Rounds.of(links, requirements, distinct)
        self._template_rounds = Rounds.of(rules.templates, rules.requirements, distinct)

    def runs(self) -> Iterator[tuple[IntArray, Runs]]:
        """Compute the densities of a few templates at a time, and yield the runs of their links."""
        rules = self._rules
        template = rules.template
        t_counts = rules.broad_count.max(axis=1, initial=MIN_PRODUCT_ROWS)
        snr_counts = rules.snr_count.max(axis=1)
        # A template's nodes in b are those of its link that has the most, the `largest_link`.
        order = np.lexsort((t_counts, template))
        largest_link = order[np.bincount(template).cumsum() - 1]
        template_t_counts = t_counts[largest_link]
        template_snr_counts = np.zeros_like(largest_link)
        np.maximum.at(template_snr_counts, template, snr_counts)
        for templates in self._blocks(template_t_counts, template_snr_counts, DENSITIES_AT_ONCE):
            t_count = template_t_counts[templates].max()
            snr_count = template_snr_counts[templates].max()
            densities = self._densities(templates, largest_link[templates], t_count, snr_count)
            # Each template has its place among these densities, or -1 if it is in another block.
            place = np.full(len(largest_link), -1)
            place[templates] = np.arange(len(templates))
            served = (place[template] >= 0).nonzero()[0]
            columns = np.maximum(snr_counts[served], self._samples)
            for block in self._blocks(rules.factors.count[served], columns, INTEGRAND_SIZE):
                links = served[block]
                yield links, self._runs(links, densities, place[template[links]])

    def _blocks(self, rows: IntArray, columns: IntArray, max_values: int) -> Iterator[IntArray]:
        """The indices of matrices with these sizes, in blocks of at most about `max_values` values.

        Matrices of similar sizes go together, so that little of a block is padding.
        """
        if len(rows) * self._distinct * rows.max() * columns.max() <= max_values:
            yield np.arange(len(rows))
            return
        order = np.lexsort((columns, np.log(rows) // T_COUNT_CLASS))
        rows, columns = rows[order], columns[order]
        while len(order):
            # A block of the first i matrices pads each to the i-th of these areas.
            areas = np.maximum.accumulate(rows) * np.maximum.accumulate(columns)
            values = areas * np.arange(1, len(areas) + 1) * self._distinct
            stop = max(int(values.searchsorted(max_values)), 1)
            yield order[:stop]
            order, rows, columns = order[stop:], rows[stop:], columns[stop:]

    def _densities(
        self, templates: IntArray, links: IntArray, t_count: int, snr_count: int
    ) -> Densities:
        """The densities of some templates, at the first nodes over T of one link of each."""
        log_t, _ = self._rules.factors.padded(links, t_count)
        t = np.exp(log_t).repeat(self._distinct, axis=0)
        rounds = rounds_of(templates, self._distinct)
        ratio = self._rounds.ratio[rounds_of(links, self._distinct), None]
        nodes = self._rules.snrs.padded(rounds, snr_count)
        return Densities.of(self._template_rounds.take(rounds), ratio * t, *nodes)

    def _runs(self, links: IntArray, densities: Densities, place: IntArray) -> Runs:
        """The runs of some links, whose templates have the `place` among the densities."""
        rules, distinct = self._rules, self._distinct
        rounds = self._rounds.take(rounds_of(links, distinct))
        which = rounds_of(place, distinct)
        snr_counts = rules.snr_count[links].ravel()
        broad_counts = rules.broad_count[links].ravel()
        t_counts = rules.factors.count[links].repeat(distinct)

        # A node's share is its weight times the density of ln T, t^m e^-t / Γ(m).
        log_t, log_share = rules.factors.padded(links, max(t_counts.max(), MIN_PRODUCT_ROWS))
        t = np.exp(log_t)
        m = self._links.m[links, None]
        log_share += m * log_t - t - special.gammaln(m)
        # A link of independent rounds has a single node, which takes the whole share.
        log_share[~self._links.gain[links].any(axis=1), 0] = 0

        # The scale of each φ comes from the shared densities, or from a narrow one's own rule.
        log_scale = np.zeros((len(which), t.shape[1]))
        log_scale[:, : broad_counts.max()] = densities.log_scale[which, : broad_counts.max()]
        narrow = np.empty((0, self._samples), complex)
        if (broad_counts < t_counts).any():
            at, node = narrow_nodes(broad_counts, t_counts)
            narrow_t = t[at // distinct, node]
            narrow, log_scale[at, node] = on_own_nodes(rounds.take(at), narrow_t, self._samples)
        share = self._log_shares(links, log_share, log_scale)
        log_moment = exponentiate(share, MIN_LOG_SHARE).reshape(len(links), -1)

        waves = densities.waves(which, rounds, snr_counts)
        integrand = Integrand(
            densities.value, which, *waves, snr_counts, broad_counts, t_counts, narrow, share
        )
        sums = integrand.sums()
        # Each spectrum is scaled to 1 at k = 0, and its moment takes the factor.
        mass = sums[..., 0].real.copy()
        sums.view(float)[...] *= (1 / mass)[..., None]
        return Runs(sums, log_moment + np.log(mass))

    def _log_shares(
        self, links: IntArray, log_share: FloatArray, log_scale: FloatArray
    ) -> FloatArray:
        """The logs of the nodes' shares times the scales of φ over each run.

        The result has the shape (links, starts, lengths, t).
        """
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
