"""Quadrature rules for a batch of links, placed so that similar links share their densities.

In the amplitudes a = √(γ / θ) and b = √(ct), a round's density given T depends on m alone. So a
link of equal rounds borrows the nodes of a *template*: itself, with θ and c rounded up to fixed
ladders. Those are at least as close as its own would be, and it takes as many as it needs. Any
other link is its own template.
"""

from dataclasses import replace
from typing import NamedTuple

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
        templates, demands: the templates, and what their contours ask of them.
        template: which of those each link has.
        snrs: the rules over γ, for each distinct round of each template.
        snr_count, broad_count: by link and distinct round, how many of those nodes it needs, and
            at how many of its nodes over T the density is broad enough for them.
    """

    def __init__(self, links: LinkBatch, demands: Demands, distinct: int) -> None:
        count, quantile = len(links.m), top_quantile(links.m, demands)
        mild = (demands.tilt > 0) & (demands.tilt * demands.period < STRONGEST_TILT)
        rows = np.flatnonzero(mild & (links.noise[:, 0] > 0) & (distinct == 1))
        top, slack = factor_top(links, demands, quantile), np.ones(count)
        rounded = _Rounded.of(links, rows)
        slack[rows] = RATIO_STEP / rounded.ratio_growth
        self.factors, radial = factor_rules(links, demands, top, slack)

        self.templates, self.demands, self.template = links, demands, np.arange(count)
        first = self.template
        if len(rows := rows[radial[rows]]):
            rounded = rounded if len(rows) == len(rounded.noise) else _Rounded.of(links, rows)
            first = self._lend(rows, rounded)
            top = factor_top(self.templates, self.demands, quantile[first])
        rounds = np.divmod(np.arange(len(first) * distinct), distinct)
        spacing, narrow_from = snr_spacing(
            self.templates, self.demands, quantile[first], top, rounds
        )
        self.snrs = spacing.rules()

        rules = rounds_of(self.template, distinct)
        snr_count, narrow_from = self.snrs.count[rules], narrow_from[rules]
        if len(rows):
            # Up to the first node past the link's own upper tail, but never past the cut.
            tops = np.array([quantile * (links.noise + links.gain)[:, 0], demands.top_snr])[:, rows]
            to_tail, to_cut = self.snrs.count_below(
                rules[rows], np.log(tops * rounded.noise_growth)
            )
            snr_count[rows] = np.minimum(to_tail + 1, to_cut)
            narrow_from[rows] *= rounded.ratio_growth
        with np.errstate(divide="ignore"):
            broad = self.factors.count_below(np.arange(count).repeat(distinct), np.log(narrow_from))
        self.snr_count, self.broad_count = snr_count.reshape(count, -1), broad.reshape(count, -1)

    def _lend(self, rows: IntArray, rounded: "_Rounded") -> IntArray:
        """Give the links `rows` their templates. Returns one link of each template."""
        links, demands = self.templates, self.demands
        noise, gain, top_snr = links.noise.copy(), links.gain.copy(), demands.top_snr.copy()
        noise[rows], gain[rows] = rounded.noise[:, None], rounded.gain[:, None]
        top_snr[rows] *= NOISE_STEP  # the weakest link reaches the cut at the greatest amplitude
        alone = np.arange(len(noise))
        alone[rows] = -1
        first, self.template = distinct_rows(
            [noise[:, 0], gain[:, 0], links.m, demands.tilt, alone]
        )
        self.templates = replace(links, noise=noise, gain=gain).take(first)
        self.demands = replace(demands, top_snr=top_snr).take(first)
        return first


class _Rounded(NamedTuple):
    """The θ and θc of some links' templates, and the factors by which θ and c grew."""

    noise: FloatArray
    gain: FloatArray
    noise_growth: FloatArray
    ratio_growth: FloatArray

    @classmethod
    def of(cls, links: LinkBatch, rows: IntArray) -> "_Rounded":
        noise, gain = links.noise[rows, 0], links.gain[rows, 0]
        ratio = np.where(gain > 0, gain / noise, 1)
        most_noise, most_ratio = _rounded_up(noise, NOISE_STEP), _rounded_up(ratio, RATIO_STEP)
        return cls(
            most_noise, most_noise * most_ratio * (gain > 0), most_noise / noise, most_ratio / ratio
        )


def rounds_of(links: IntArray, distinct: int) -> IntArray:
    """The positions of some links' rounds, where each link has `distinct` of them in a row."""
    return (links[:, None] * distinct + np.arange(distinct)).ravel()


def _rounded_up(values: FloatArray, step: float) -> FloatArray:
    return np.asarray(step ** np.ceil(np.log(values) / np.log(step)))
