"""Quadrature rules for a batch of links, placed so that similar links share their densities.

In the amplitudes a = √(γ / θ) and b = √(ct), a round's density given T depends on m alone. So a
link of equal rounds uses the nodes of a *template*: the same link, with θ and c rounded up to
powers of fixed steps. Those nodes are at least as close as its own would be, and it takes as many
as it needs. Any other link is its own template.

`transforms.information` then computes the densities once for each template.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.distinct import distinct_rows
from harqopt.analytics.exact.contour import USUAL_TILT
from harqopt.analytics.exact.links import LinkBatch
from harqopt.analytics.exact.quadrature.node_counts import (
    Requirements,
    factor_rules,
    factor_top,
    snr_spacing,
    top_quantile,
)

# θ and c are rounded up to powers of these. With larger ones more links share, on more nodes.
NOISE_STEP = 2**0.5
RATIO_STEP = 4.0
# A stronger tilt than this may weigh a link's nodes too unlike its template's.
MAX_SHARED_TILT = 2.5 * USUAL_TILT


class Quadrature:
    """The rules of links in which only the first `distinct` rounds differ.

    Attributes:
        factors: each link's rule over T.
        templates, requirements: the templates, and what their contours ask of them.
        template: which of those each link has.
        snrs: the rules over γ, for each distinct round of each template.
        snr_count, broad_count: by link and distinct round, how many of those nodes it needs, and
            at how many of its nodes over T the density is broad enough for them.
    """

    def __init__(self, links: LinkBatch, requirements: Requirements, distinct: int) -> None:
        count = len(links.m)
        quantile = top_quantile(links.m, requirements)
        top = factor_top(links, requirements, quantile)

        # A link may share if it has equal rounds, λ < 1 and a mild positive tilt. Its rule over T
        # is made a little denser, so that it has the same nodes in b as its template's other links.
        mild = (requirements.tilt > 0) & (requirements.tilt * requirements.period < MAX_SHARED_TILT)
        sharing = np.flatnonzero(mild & (links.noise[:, 0] > 0) & (distinct == 1))
        rounded = _Rounded.of(links, sharing)
        slack = np.ones(count)
        slack[sharing] = RATIO_STEP / rounded.ratio_growth
        self.factors, radial = factor_rules(links, requirements, top, slack)

        # Every link starts as its own template. Only those with a radial rule go on to share.
        self.templates = links
        self.requirements = requirements
        self.template = np.arange(count)
        representative = self.template
        sharing = sharing[radial[sharing]]
        if len(sharing):
            if len(sharing) < len(rounded.noise):
                rounded = _Rounded.of(links, sharing)
            representative = self._assign_templates(sharing, rounded)
            top = factor_top(self.templates, self.requirements, quantile[representative])

        # Each distinct round of each template gets a rule over γ.
        rounds = np.divmod(np.arange(len(representative) * distinct), distinct)
        spacing, narrow_from = snr_spacing(
            self.templates, self.requirements, quantile[representative], top, rounds
        )
        self.snrs = spacing.rules()

        rules = rounds_of(self.template, distinct)
        snr_count = self.snrs.count[rules]
        narrow_from = narrow_from[rules]
        if len(sharing):
            # A link takes the nodes up to the first past its own upper tail, but none past the cut.
            tail_snr = quantile * (links.noise + links.gain)[:, 0]
            tops = np.array([tail_snr, requirements.top_snr])[:, sharing]
            log_template_tops = np.log(tops * rounded.noise_growth)
            to_tail, to_cut = self.snrs.count_below(rules[sharing], log_template_tops)
            snr_count[sharing] = np.minimum(to_tail + 1, to_cut)
            narrow_from[sharing] *= rounded.ratio_growth
        with np.errstate(divide="ignore"):
            broad = self.factors.count_below(np.arange(count).repeat(distinct), np.log(narrow_from))
        self.snr_count = snr_count.reshape(count, -1)
        self.broad_count = broad.reshape(count, -1)

    def _assign_templates(self, rows: IntArray, rounded: "_Rounded") -> IntArray:
        """Give the links `rows` their templates. Returns one link of each template."""
        links, requirements = self.templates, self.requirements
        noise, gain, top_snr = links.noise.copy(), links.gain.copy(), requirements.top_snr.copy()
        noise[rows] = rounded.noise[:, None]
        gain[rows] = rounded.gain[:, None]
        # A template's weakest link reaches the cut at the greatest amplitude.
        top_snr[rows] *= NOISE_STEP
        # Each link that does not share has a number of its own here, which keeps it distinct.
        alone = np.arange(len(noise))
        alone[rows] = -1
        first, self.template = distinct_rows(
            [noise[:, 0], gain[:, 0], links.m, requirements.tilt, alone]
        )
        self.templates = replace(links, noise=noise, gain=gain).take(first)
        self.requirements = replace(requirements, top_snr=top_snr).take(first)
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
        template_noise = _rounded_up(noise, NOISE_STEP)
        template_ratio = _rounded_up(ratio, RATIO_STEP)
        # Independent rounds have c = 0, and so has their template.
        template_gain = np.where(gain > 0, template_noise * template_ratio, 0.0)
        return cls(template_noise, template_gain, template_noise / noise, template_ratio / ratio)


def rounds_of(links: IntArray, distinct: int) -> IntArray:
    """The positions of some links' rounds, where each link has `distinct` of them in a row."""
    return (links[:, None] * distinct + np.arange(distinct)).ravel()


def _rounded_up(values: FloatArray, step: float) -> FloatArray:
    """Each value rounded up to a whole power of `step`."""
    return np.asarray(step ** np.ceil(np.log(values) / np.log(step)))
