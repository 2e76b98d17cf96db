"""How many quadrature nodes a link needs on a contour, and where.

Two integrals are sized here: over the common factor T, and over a round's SNR γ given T. A rule
must resolve both the density and the contour's fastest wave, and must reach as far as the density
matters. `Requirements` holds what the contour asks for, and `templates.Quadrature` builds the
rules with the functions here.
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

# A rule has this many nodes per e-fold. The time grows as the square of the nodes' density.
PER_LOG = 2.2
# A rule has this many nodes per unit of amplitude.
PER_ROOT = 1.25
# Those two densities give this relative error.
QUADRATURE_ERROR = 3e-8
# This many last samples of a contour are tapered to next to nothing, and need no nodes.
SPARED_SAMPLES = 10
# This margin sets the error of a radial rule. A larger one takes more nodes.
RADIAL_MARGIN = 14.0
# If a radial rule has at most this many nodes, no other rule is considered.
FEW_NODES = 64
# This share of a distribution is left out at its top, on contours for lower tails.
UPPER_TAIL = 1e-10
# On contours for upper tails, only this share is left out.
DEEP_UPPER_TAIL = 1e-80
# One round's information is cut off at this many periods, out of the taper's reach of the band.
CUT = 0.75
# Contours for upper tails cut later, and lose a negligible share of any tail below the limit.
UPPER_CUT = 1.5
UPPER_TAIL_LIMIT = 0.03
# A cut is capped at this many nats, so that its SNR does not overflow.
MAX_CUT_NATS = 200
# An amplitude is capped at this, so that its square does not overflow.
MAX_AMPLITUDE = 1e100
# Waves in t are resolved from this far below its scale. Further down there are none, and a change
# of spacing among the thinned nodes would cost accuracy.
WAVE_ONSET = 10.0
# Amplitudes further than this from their mean, in units of √θ, do not occur.
AMPLITUDE_REACH = 7.0
# A density is narrow, and gets its own few nodes, when its noncentrality is at least
# NARROW_FLOOR + 2m and the fastest wave turns by at most NARROW_PHASE in a standard deviation.
NARROW_FLOOR = 300.0
NARROW_PHASE = 4.0


@dataclass(frozen=True)
class Requirements:
    """What a batch of contours asks of the quadrature, in units of x."""

    tilt: FloatArray  # Re s
    damping: FloatArray  # the integrands start to change where γ reaches 1 over this
    fastest: FloatArray  # the largest |s|
    per_wave: FloatArray  # nodes per unit of x
    period: FloatArray
    top_snr: FloatArray  # γ at the cut
    tail: FloatArray  # the probability that may be left out at the top

    @classmethod
    def of(cls, contours: list[Contour]) -> "Requirements":
        tilt, samples, period = np.array([(c.tilt, c.samples, c.period) for c in contours]).T
        upper = tilt < 0
        # A strong tilt narrows the integrand; these few nodes more resolve it.
        per_period = np.maximum(samples - SPARED_SAMPLES, 0) + np.maximum(tilt, 0) / (4 * PER_LOG)
        cut = np.where(upper, UPPER_CUT, CUT) * period
        return cls(
            tilt=tilt / period,
            damping=np.maximum(tilt / period, 1),
            fastest=np.hypot(tilt, 2 * np.pi * samples) / period,
            per_wave=per_period / period,
            period=period,
            top_snr=np.expm1(np.minimum(cut, MAX_CUT_NATS)),
            tail=np.where(upper, DEEP_UPPER_TAIL, UPPER_TAIL),
        )

    def take(self, rows: IntArray) -> "Requirements":
        return Requirements(*(values[rows] for values in vars(self).values()))


def factor_top(links: LinkBatch, requirements: Requirements, quantile: FloatArray) -> FloatArray:
    """The greatest T that counts: its top `quantile`, or where every round is beyond the cut."""
    reach = np.sqrt(requirements.top_snr[:, None] + links.m[:, None] * links.noise)
    reach += AMPLITUDE_REACH * np.sqrt(links.noise)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(np.minimum(quantile, (reach**2 / links.gain).max(axis=1)))


def factor_rules(
    links: LinkBatch, requirements: Requirements, top: FloatArray, slack: FloatArray
) -> tuple[Rules, BoolArray]:
    """Rules over T, and which are radial. Those also suit a c that is `slack` times smaller.

    The nodes resolve either the conditional densities, or the waves exp(-s Σ x_l(t)) alone,
    whichever takes fewer. The second count stays bounded as λ nears 1.
    """
    m = links.m
    with np.errstate(divide="ignore"):
        sharpness = slack + (links.gain / links.noise).sum(axis=1)
    # A radial rule errs by the probability that a Gamma(m, 1) variable exceeds τ² / sharpness.
    # This frequency τ makes that about 1e-9.
    frequency = np.sqrt(sharpness * (m + 5.5 * np.sqrt(m) + RADIAL_MARGIN))
    count = frequency * np.sqrt(top) / np.pi - m / 2
    radial = count <= FEW_NODES
    if not radial.all():
        radial |= count <= _wave_spacing(links, requirements, top).node_count()
    radial_rows = radial.nonzero()[0]
    wave_rows = (~radial).nonzero()[0]
    parts = []
    if len(radial_rows):
        parts.append(radial_rules(m[radial_rows], frequency[radial_rows], top[radial_rows]))
    if len(wave_rows):
        spacing = _wave_spacing(links.take(wave_rows), requirements.take(wave_rows), top[wave_rows])
        parts.append(spacing.rules())
    if len(parts) == 1:
        rules = parts[0]
    else:
        rules = Rules.merged(parts, np.concatenate([radial_rows, wave_rows]))
    # Independent rounds do not depend on T, so any one node serves.
    rules.count[~links.gain.any(axis=1)] = 1
    return rules, radial


def _wave_spacing(links: LinkBatch, requirements: Requirements, top: FloatArray) -> Spacing:
    """The spacing of trapezoid rules over T that resolve the waves exp(-s Σ x_l(t))."""
    m, gain = links.m, links.gain
    rounds = gain.shape[1]
    # Near t = 0 the tilted integrand falls as exp(-t / scale).
    scale = 1 / (1 + (gain / (links.noise + 1 / requirements.damping[:, None])).sum(axis=1))
    # Runs that pass the cut need no resolving, which caps how many rounds' waves add up.
    wave_rounds = np.minimum(rounds, CUT * requirements.period)
    boost = np.where(wave_rounds < rounds, 3 * rounds / wave_rounds, 1)
    per_log = PER_LOG + np.sqrt(m + rounds)
    per_root = np.full_like(m, PER_ROOT)
    per_wave = requirements.per_wave * wave_rounds
    wave_gain = np.minimum(gain.max(axis=1) * boost, WAVE_ONSET / scale)
    return Spacing(m, scale, top, np.array([per_log, per_root, per_wave, wave_gain]))


def snr_spacing(
    links: LinkBatch,
    requirements: Requirements,
    quantile: FloatArray,
    top_factor: FloatArray,
    where: tuple[IntArray, IntArray],
) -> tuple[Spacing, FloatArray]:
    """The spacing of the rules over γ for some rounds, and the t from which densities are narrow.

    Args:
        links, requirements: n links, and what their contours ask of them.
        quantile, top_factor: (n,), from `top_quantile` and `factor_top`.
        where: the link and the round of each rule.
    """
    row = where[0]
    m, gain = links.m[row], links.gain[where]
    # A round with λ = 1 has no broad density; any rule will do for it.
    noise = np.where(links.noise[where] > 0, links.noise[where], gain)

    # Given a mean amplitude b, x has the deviation √2·θb / (1 + θb²). It is too wide for the
    # fastest wave between the two roots of a quadratic in b, whose product is 1 / θ.
    middle = np.minimum(requirements.fastest[row] / (math.sqrt(2) * NARROW_PHASE), MAX_AMPLITUDE)
    half_distance = np.sqrt(np.maximum(middle**2 - 1 / noise, 0))
    upper_root = middle + half_distance
    top_amplitude = np.sqrt(top_factor[row] * gain / noise)
    passes_lower_root = (half_distance > 0) & (top_amplitude * noise * upper_root > 1)
    narrow_amplitude = np.maximum(
        np.sqrt(NARROW_FLOOR + 2 * m), np.where(passes_lower_root, upper_root, 0)
    )
    with np.errstate(divide="ignore", over="ignore"):
        narrow_from = narrow_amplitude**2 * links.noise[where] / gain
        broad_top = noise * (np.sqrt(narrow_amplitude**2 + m) + AMPLITUDE_REACH) ** 2

    # A rule ends at the cut, at the top of the SNR's law, or where the last broad density ends.
    marginal_top = quantile[row] * (noise + gain)
    top = np.minimum(np.minimum(requirements.top_snr[row], marginal_top), broad_top)
    scale = noise / (1 + noise * requirements.damping[row])
    # The last row stays 1, since the waves are periodic in ln(1 + γ).
    density = np.ones((4, len(m)))
    density[0] = PER_LOG
    density[1] = PER_ROOT / np.sqrt(noise)
    density[2] = requirements.per_wave[row]
    return Spacing(m, scale, top, density), narrow_from


def top_quantile(m: FloatArray, requirements: Requirements) -> FloatArray:
    """The value that a Gamma(m, 1) variable exceeds with a negligible probability."""
    is_first, which = runs_of_equals([m, requirements.tail])
    return np.asarray(special.gammainccinv(m[is_first], requirements.tail[is_first])[which])
