"""Channels at the instant of a report, given what was reported.

Every report rises if the channel is scaled up. So any coordinates y have one factor s = e^(x/2)
that makes s·y give the report exactly. If the D coordinates y have the density

    φ(s·y - line of sight) · e^(D·x) · k(x) / (d ln report / dx),

where φ is the standard complex Gaussian, then s·y has the law of the channel given the report. That
holds for any kernel k. It only keeps y near to s·y, so no window round the report is needed.

Draws start from a Gaussian law whose power is tilted toward the report, and whose variances are
then refined by cross-entropy. A low report may also come from a notch or a nearly singular matrix
at ordinary power, so less tilted laws are mixed in. The draws then reach that density by tempering,
with Metropolis moves on the way.
"""

from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.receivers.report_average import ReportAverage
from harqopt.analytics.sampling.bit_level.taps.channels import Channels, Coordinates
from harqopt.analytics.sampling.bit_level.taps.quick_mmse import quick_sinr
from harqopt.analytics.sampling.bit_level.taps.walk import Walk, squared_norm, standard_walk

# A report is averaged over this many points for each strong component of frequency. A harmonic
# mean hangs on narrow notches, and takes every subcarrier.
REPORT_POINTS_PER_COMPONENT = 12
# Notches are that narrow only with at most this many antennas more than layers.
MAX_SPARE_ANTENNAS_FOR_NOTCHES = 1
# Newton's method for x takes its slope over twice this distance.
SLOPE_DISTANCE = 0.05
# It ends with a step shorter than this, which leaves an error of about 0.001 dB.
LAST_NEWTON_STEP = 0.05
# It takes at most so many steps, of at most this length.
MAX_NEWTON_STEPS = 40
MAX_NEWTON_STEP = 3.0
# The tilt is sought between these logarithms of the strongest component's precision.
TILT_RANGE = (-25.0, 25.0)
# It is found from so many channels, in so many halvings of that range.
TILT_CHANNELS = 32
TILT_BISECTIONS = 11
# The variances are refined from so many draws at a time, and at most so many times.
REFINING_CHANNELS = 600
MAX_REFINEMENTS = 15
# Refining ends once the weights could be raised to this exponent, and stay effective.
REFINED_EXPONENT = 0.35
# Each refinement moves the logarithm of a variance this share of the way, which damps its noise.
REFINING_GAIN = 0.8
# For a low report, equal parts of the draws start this far toward the untilted law.
UNTILTED_SHARES = (0.5, 1.0)
# Each stage of tempering keeps this share of the sample effective. More takes more stages.
EFFECTIVE_SHARE = 0.5
# The exponent grows in steps from these shares of the way that is left.
STAGE_SHARES = np.geomspace(1, 1e-10, 100)
# It grows by at least this factor, which bounds the stages at about 200.
MIN_STAGE_GROWTH = 1.12
# Each stage ends with at least this many moves.
MOVES_PER_STAGE = 2


class ReportedChannels:
    """The law of y, for the report of `channels.law`.

    Attributes:
        walk: over the tilted Gaussian law.
    """

    def __init__(self, channels: Channels, rng: np.random.Generator) -> None:
        law = channels.law
        assert law.report is not None
        self.channels, self.report, self.rng = channels, law.report, rng
        self._points = law.band.subcarriers
        has_notches = law.antennas.receive - channels.layers <= MAX_SPARE_ANTENNAS_FOR_NOTCHES
        if not (has_notches and self.report.average is ReportAverage.HARMONIC):
            fine = REPORT_POINTS_PER_COMPONENT * channels.strong_components
            self._points = min(self._points, fine)
        self._line_of_sight = channels.line_of_sight[:, None].astype(np.complex64)
        self.walk = self._tilted()
        # The kernel is Gaussian, and about as wide as the spread of ln |y|² in one direction.
        mean_in_deviations = squared_norm(self.walk.mean / self.walk.deviation).item()
        self._kernel_precision = channels.reported + mean_in_deviations / 2
        is_low = self.walk.deviation.min() < 1
        self._refine()
        self._mixture = [self.walk]
        if is_low:
            self._mixture += [self._toward_untilted(share) for share in UNTILTED_SHARES]

    def scaled(self, y: Coordinates) -> tuple[Coordinates, FloatArray]:
        """The coordinates s·y, and the logarithm of the density of y, up to a constant."""
        x, slope = np.empty((2, y.shape[1]))
        for piece in self.channels.pieces(y.shape[1], self._points):
            x[piece], slope[piece] = self._solved(self.channels.response(y[:, piece], self._points))
        scaled = y * np.exp(x / 2).astype(np.float32)
        log_density = len(y) * x - squared_norm(scaled - self._line_of_sight) - np.log(slope)
        return scaled, log_density - self._kernel_precision * x**2 / 2

    def draw(self, count: int) -> tuple[Coordinates, IntArray]:
        """`count` draws of y, and for each the number of the first draw that it descends from."""
        walks, rng = list(self._mixture), self.rng
        counts = rng.multinomial(count, np.full(len(walks), 1 / len(walks)))
        y = np.hstack([walk.draw(n, rng) for walk, n in zip(walks, counts, strict=True)])
        family, densities, exponent = np.arange(count), self._log_densities(y), 0.0
        while exponent < 1:
            log_ratio = densities[1] - densities[0]
            before, exponent = exponent, _next_exponent(exponent, log_ratio)
            chosen = _resampled((exponent - before) * log_ratio, rng)
            y, family, densities = y[:, chosen], family[chosen], densities[:, chosen]
            for move in range(max(MOVES_PER_STAGE, len(walks))):
                walk = walks[move % len(walks)]
                proposal = walk.proposed(y, rng)
                proposed = self._log_densities(proposal)
                gain = np.array([1 - exponent, exponent]) @ (proposed - densities)
                gain += walk.log_density(y) - walk.log_density(proposal)
                accepted = -rng.exponential(size=count) < gain
                y = np.where(accepted, proposal, y)
                densities = np.where(accepted, proposed, densities)
                walks[move % len(walks)] = walk.tuned(accepted)
        return y, family

    def _log_densities(self, y: Coordinates) -> FloatArray:
        """The logarithms (2, channels) of the mixture's density, and of that of y."""
        of_mixture = np.logaddexp.reduce([walk.log_density(y) for walk in self._mixture])
        return np.array([of_mixture, self.scaled(y)[1]])

    def _toward_untilted(self, share: float) -> Walk:
        """A law that lies `share` of the way from the tilted one to the channel's own."""
        mean = (1 - share) * self.walk.mean + share * self._line_of_sight
        return Walk(mean.astype(np.complex64), self.walk.deviation ** np.float32(1 - share))

    def _solved(self, response: Coordinates) -> tuple[FloatArray, FloatArray]:
        """For each channel, the x that gives the report, and d ln report / dx there."""
        count = response.shape[-1]
        x = -self._excess(response, np.zeros(count))
        slope, unsolved = np.ones(count), np.arange(count)
        for _ in range(MAX_NEWTON_STEPS):
            below = self._excess(response, x[unsolved] - SLOPE_DISTANCE)
            above = self._excess(response, x[unsolved] + SLOPE_DISTANCE)
            slope[unsolved] = np.maximum((above - below) / (2 * SLOPE_DISTANCE), 1e-6)
            step = -(above + below) / 2 / slope[unsolved]
            x[unsolved] += step.clip(-MAX_NEWTON_STEP, MAX_NEWTON_STEP)
            goes_on = np.abs(step) > LAST_NEWTON_STEP
            if not goes_on.any():
                break
            unsolved, response = unsolved[goes_on], response[..., goes_on]
        return x, slope

    def _excess(self, response: Coordinates, x: FloatArray) -> FloatArray:
        """The logarithm of each channel's report over the given one, at e^x times its power."""
        snr = 10 ** (self.report.mean_snr_db / 10) * np.exp(x)
        report = self.report.average.of(quick_sinr(response, snr))
        return np.asarray(np.log(np.maximum(report, 1e-30)) - np.log(10) * self.report.sinr_db / 10)

    def _tilted(self) -> Walk:
        """The law times e^(-θ · power), with the θ at which the median report is the given one."""
        standard = standard_walk(self.channels.reported)
        noise = standard.draw(TILT_CHANNELS, self.rng)
        powers = self.channels.powers[:, None]
        # A high report needs all layers strong, so a whole matrix of components is raised alike.
        to_raise = np.minimum(powers / np.sort(powers, axis=0)[-(self.channels.layers**2) :][0], 1)
        # Under correlation the strongest may have a lower rank, and then no tilt of them would do.
        to_raise[self.channels.of_full_rank] = 1
        low, high = TILT_RANGE
        for _ in range(TILT_BISECTIONS):
            middle = (low + high) / 2
            shares = to_raise if middle < 0 else powers / powers.max()
            variance = (1 / (1 + np.expm1(middle) * shares)).astype(np.float32)
            mean = self._line_of_sight * variance
            if middle < 0 and self.channels.layers > 1:
                # A line of sight has the rank 1, so more of it does not tell the layers apart.
                mean = self._line_of_sight
            walk = replace(standard, mean=mean, deviation=np.sqrt(variance))
            response = self.channels.response(walk.mean + walk.deviation * noise, self._points)
            if np.median(self._excess(response, np.zeros(TILT_CHANNELS))) > 0:
                low = middle
            else:
                high = middle
        return walk

    def _refine(self) -> None:
        """Move the tilted law's variances toward those of y. Equal components keep equal ones."""
        _, kind = np.unique(self.channels.powers, return_inverse=True)
        for _ in range(MAX_REFINEMENTS):
            y = self.walk.draw(REFINING_CHANNELS, self.rng)
            log_ratio = self.scaled(y)[1] - self.walk.log_density(y)
            exponent = _next_exponent(0.0, log_ratio)
            if exponent >= REFINED_EXPONENT:
                return
            weight = np.exp(exponent * (log_ratio - log_ratio.max()))
            squares = np.abs((y - self.walk.mean) / self.walk.deviation) ** 2
            # The same draws without their weights take most of the noise out of the ratio.
            weighted = np.bincount(kind, squares @ weight / weight.sum())
            ratio = weighted / np.bincount(kind, squares.mean(axis=1))
            deviation = self.walk.deviation * ratio[kind, None] ** (REFINING_GAIN / 2)
            self.walk = replace(self.walk, deviation=deviation.astype(np.float32))


def _next_exponent(exponent: float, log_ratio: FloatArray) -> float:
    """The furthest exponent up to 1 whose weights leave enough of the sample effective."""
    below_top = log_ratio - log_ratio.max()
    for share in STAGE_SHARES:
        weight = np.exp(share * (1 - exponent) * below_top)
        if weight.mean() ** 2 >= EFFECTIVE_SHARE * (weight**2).mean():
            break
    reached = 1 - (1 - share) * (1 - exponent)
    return min(max(float(reached), MIN_STAGE_GROWTH * exponent), 1.0)


def _resampled(log_weight: FloatArray, rng: np.random.Generator) -> IntArray:
    """As many positions as there are weights, each as often as its weight says, within one."""
    below = np.cumsum(np.exp(log_weight - log_weight.max()))
    marks = (np.arange(len(below)) + rng.random()) * (below[-1] / len(below))
    return np.asarray(np.searchsorted(below, marks))
