"""Quadrature rules for a batch of links, placed so that similar links share their densities.

In the amplitudes a = √(γ / θ) and b = √(ct), a round's density given T depends on m alone. So a
link of equal rounds borrows the nodes of a *template*: itself, with θ and c rounded up to fixed
ladders. Those are at least as close as its own would be, and it takes as many as it needs. Any
other link is its own template.
"""

from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.distinct import distinct_rows
from harqopt.analytics.exact.contour import USUAL_TILT
from harqopt.analytics.exact.links import LinkBatch
from harqopt.analytics.exact.quadrature.node_counts import (
    Demands,
    factor_rules,
    factor_top,
    snr_spacing,
    top_quantile,
)

# The ladders' steps in θ and in c. With longer ones more links share, but each has more nodes.
NOISE_STEP, RATIO_STEP = 2**0.5, 4.0
# A stronger tilt than this may weigh a link's nodes too unlike its template's.
STRONGEST_TILT = 2.5 * USUAL_TILT


class Quadrature:
    """The rules of links in which only the first `distinct` rounds differ.

    Attributes:
        factors: each link's rule over T.
        template: which of `templates` each link has.
        snrs: the rules over γ, for each distinct round of each template.
        snr_count, broad_count: by link and distinct round, how many of those nodes it needs, and
            at how many of its nodes over T the density is broad enough for them.
    """

    def __init__(self, links: LinkBatch, demands: Demands, distinct: int) -> None:
        count, noise, gain = len(links.m), links.noise[:, 0], links.gain[:, 0]
        quantile = top_quantile(links.m, demands)
        borrows = (noise > 0) & (demands.tilt > 0) & (distinct == 1)
        borrows &= demands.tilt * demands.period < STRONGEST_TILT
        ratio = np.where(borrows & (gain > 0), gain, 1) / np.where(borrows, noise, 1)
        most_ratio = _rounded_up(ratio, RATIO_STEP)
        slack = np.where(borrows, RATIO_STEP * ratio / most_ratio, 1)
        self.factors, radial = factor_rules(
            links, demands, factor_top(links, demands, quantile), slack
        )
        borrows &= radial

        most_noise = np.where(borrows, _rounded_up(np.where(borrows, noise, 1), NOISE_STEP), noise)
        most_gain = np.where(borrows & (gain > 0), most_noise * most_ratio, gain)
        alone = np.where(borrows, -1, np.arange(count))
        keys = [most_noise, most_gain, links.m, demands.tilt, alone]
        first, self.template = distinct_rows(keys)
        own, lent = links.take(first), borrows[first, None]
        self.templates = replace(
            own,
            noise=np.where(lent, most_noise[first, None], own.noise),
            gain=np.where(lent, most_gain[first, None], own.gain),
        )
        asked = demands.take(first)
        # The weakest link of a template reaches the cut at the greatest amplitude.
        self.demands = replace(asked, top_snr=asked.top_snr * np.where(lent[:, 0], NOISE_STEP, 1))
        spacing, narrow_from = snr_spacing(
            self.templates,
            self.demands,
            quantile[first],
            factor_top(self.templates, self.demands, quantile[first]),
            np.divmod(np.arange(len(first) * distinct), distinct),
        )
        self.snrs = spacing.rules()

        rules = rounds_of(self.template, distinct)
        self.snr_count, narrow_from = self.snrs.count[rules], narrow_from[rules]
        if len(rows := borrows.nonzero()[0]):
            # Up to the first node past the link's own upper tail, but never past the cut.
            tail, cut = quantile * (noise + gain), demands.top_snr
            tops = np.log(np.array([tail[rows], cut[rows]]) * (most_noise[rows] / noise[rows]))
            to_tail, to_cut = self.snrs.count_below(rules[rows], tops)
            self.snr_count[rows] = np.minimum(to_tail + 1, to_cut)
            narrow_from[rows] *= most_ratio[rows] / ratio[rows]
        with np.errstate(divide="ignore"):
            broad = self.factors.count_below(np.arange(count).repeat(distinct), np.log(narrow_from))
        self.snr_count, self.broad_count = (a.reshape(count, -1) for a in (self.snr_count, broad))


def rounds_of(links: IntArray, distinct: int) -> IntArray:
    """The positions of some links' rounds, where each link has `distinct` of them in a row."""
    return (links[:, None] * distinct + np.arange(distinct)).ravel()


def _rounded_up(values: FloatArray, step: float) -> FloatArray:
    return np.asarray(step ** np.ceil(np.log(values) / np.log(step)))
