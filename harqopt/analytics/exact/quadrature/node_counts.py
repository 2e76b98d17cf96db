"""How many quadrature nodes a link needs on a contour, and where.

Two integrals are sized here: over the common factor T, and over a round's SNR γ given T.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.distinct import runs_of_equals
from harqopt.analytics.exact.contour import Contour
from harqopt.analytics.exact.links import LinkBatch
from harqopt.analytics.exact.quadrature.nodes import Rules, Spacing
from harqopt.analytics.exact.quadrature.radial import radial_rules

# Nodes per e-fold and per unit of amplitude. They set QUADRATURE_ERROR; time goes as their square.
PER_LOG, PER_ROOT = 2.2, 1.25
QUADRATURE_ERROR = 3e-8
# The last terms of a contour are tapered to next to nothing, and need no nodes of their own.
SPARED_TERMS = 10
# The same for a radial rule; and so few of its nodes that no other rule is considered.
RADIAL_MARGIN, FEW_NODES = 14.0, 64
# The share of a distribution left out at its top: for lower tails, and for upper tails.
UPPER_TAIL, DEEP_UPPER_TAIL = 1e-10, 1e-80
# Where one round's information is cut off, in periods: out of the taper's reach of the band;
# for upper tails, far enough that a negligible share of any tail below UPPER_TAIL_LIMIT is lost.
CUT, UPPER_CUT = 0.75, 1.5
UPPER_TAIL_LIMIT = 0.03
# Waves in t are resolved from this far below its scale. Further down there are none, and a change
# of spacing among the thinned nodes would cost accuracy.
WAVE_ONSET = 10.0
# Amplitudes further than this from their mean, in units of √θ, do not occur.
AMPLITUDE_REACH = 7.0
# A density is narrow, and gets its own few nodes, when its noncentrality is at least
# NARROW_FLOOR + 2m and the fastest wave turns by at most NARROW_PHASE in a standard deviation.
NARROW_FLOOR, NARROW_PHASE = 300.0, 4.0


@dataclass(frozen=True)
class Demands:
    """What a batch of contours asks of the quadrature, in units of x."""

    tilt: FloatArray  # Re s
    damping: FloatArray  # the integrands start to change where γ reaches 1 over this
    fastest: FloatArray  # the largest |s|
    per_wave: FloatArray  # nodes per unit of x
    period: FloatArray
    top_snr: FloatArray  # γ at the cut
    tail: FloatArray

    @classmethod
    def of(cls, contours: list[Contour]) -> "Demands":
        tilt, terms, period = np.array([(c.tilt, c.terms, c.period) for c in contours]).T
        upper = tilt < 0
        # A strong tilt narrows the integrand; these few nodes more resolve it.
        per_period = np.maximum(terms - SPARED_TERMS, 0) + np.maximum(tilt, 0) / (4 * PER_LOG)
        return cls(
            tilt=tilt / period,
            damping=np.maximum(tilt / period, 1),
            fastest=np.hypot(tilt, 2 * np.pi * terms) / period,
            per_wave=per_period / period,
            period=period,
            top_snr=np.expm1(np.minimum(np.where(upper, UPPER_CUT, CUT) * period, 200)),
            tail=np.where(upper, DEEP_UPPER_TAIL, UPPER_TAIL),
        )

    def take(self, rows: IntArray) -> "Demands":
        return Demands(*(values[rows] for values in vars(self).values()))


def factor_top(links: LinkBatch, demands: Demands, quantile: FloatArray) -> FloatArray:
    """The greatest T that counts: its top `quantile`, or where every round is beyond the cut."""
    reach = np.sqrt(demands.top_snr[:, None] + links.m[:, None] * links.noise)
    reach += AMPLITUDE_REACH * np.sqrt(links.noise)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(np.minimum(quantile, (reach**2 / links.gain).max(axis=1)))


def factor_rules(
    links: LinkBatch, demands: Demands, top: FloatArray, slack: FloatArray
) -> tuple[Rules, BoolArray]:
    """Rules over T, and which are radial. Those also suit a c that is `slack` times smaller.

    The nodes resolve either the conditional densities, or the waves exp(-s Σ x_l(t)) alone,
    whichever takes fewer. The second count stays bounded as λ nears 1.
    """
    m = links.m
    with np.errstate(divide="ignore"):
        sharpness = slack + (links.gain / links.noise).sum(axis=1)
    # The rule errs by the chance that a Gamma(m, 1) variable exceeds τ² / sharpness: about 1e-9.
    frequency = np.sqrt(sharpness * (m + 5.5 * np.sqrt(m) + RADIAL_MARGIN))
    count = frequency * np.sqrt(top) / np.pi - m / 2
    radial = count <= FEW_NODES
    if not radial.all():
        radial |= count <= _wave_spacing(links, demands, top).span()
    first, second = radial.nonzero()[0], (~radial).nonzero()[0]
    parts = [radial_rules(m[first], frequency[first], top[first])] if len(first) else []
    if len(second):
        parts.append(_wave_spacing(links.take(second), demands.take(second), top[second]).rules())
    rules = Rules.merged(parts, np.concatenate([first, second])) if len(parts) > 1 else parts[0]
    # Independent rounds do not depend on T, so any one node serves.
    rules.count[~links.gain.any(axis=1)] = 1
    return rules, radial


def _wave_spacing(links: LinkBatch, demands: Demands, top: FloatArray) -> Spacing:
    m, gain, rounds = links.m, links.gain, links.gain.shape[1]
    scale = 1 / (1 + (gain / (links.noise + 1 / demands.damping[:, None])).sum(axis=1))
    # Runs that pass the cut need no resolving, which caps how many rounds' waves add up.
    heard = np.minimum(rounds, CUT * demands.period)
    boost = np.where(heard < rounds, 3 * rounds / heard, 1)
    density = [
        PER_LOG + np.sqrt(m + rounds),
        np.full_like(m, PER_ROOT),
        demands.per_wave * heard,
        np.minimum(gain.max(axis=1) * boost, WAVE_ONSET / scale),
    ]
    return Spacing(m, scale, top, np.array(density))


def snr_spacing(
    links: LinkBatch,
    demands: Demands,
    quantile: FloatArray,
    top_factor: FloatArray,
    where: tuple[IntArray, IntArray],
) -> tuple[Spacing, FloatArray]:
    """Rules over γ for the rounds `where`, and for each the t from which densities are narrow."""
    row = where[0]
    m, gain = links.m[row], links.gain[where]
    # A round with λ = 1 has no broad density; any rule will do for it.
    noise = np.where(links.noise[where] > 0, links.noise[where], gain)
    # Given a mean amplitude b, x has the deviation √2·θb / (1 + θb²). It is too wide for the
    # fastest wave between the two roots of a quadratic in b.
    middle = np.minimum(demands.fastest[row] / (math.sqrt(2) * NARROW_PHASE), 1e100)
    spread = np.sqrt(np.maximum(middle**2 - 1 / noise, 0))
    top_amplitude = np.sqrt(top_factor[row] * gain / noise)
    wide = (spread > 0) & (top_amplitude * noise * (middle + spread) > 1)
    amplitude = np.maximum(np.sqrt(NARROW_FLOOR + 2 * m), np.where(wide, middle + spread, 0))
    with np.errstate(divide="ignore", over="ignore"):
        narrow_from = amplitude**2 * links.noise[where] / gain
        reach = noise * (np.sqrt(amplitude**2 + m) + AMPLITUDE_REACH) ** 2
    marginal = quantile[row] * (noise + gain)
    top = np.minimum(np.minimum(demands.top_snr[row], marginal), reach)
    scale = noise / (1 + noise * demands.damping[row])
    density = np.ones((4, len(m)))
    density[0], density[1], density[2] = PER_LOG, PER_ROOT / np.sqrt(noise), demands.per_wave[row]
    return Spacing(m, scale, top, density), narrow_from


def top_quantile(m: FloatArray, demands: Demands) -> FloatArray:
    """The value that a Gamma(m, 1) variable exceeds with a negligible probability."""
    fresh, which = runs_of_equals([m, demands.tail])
    return np.asarray(special.gammainccinv(m[fresh], demands.tail[fresh])[which])
