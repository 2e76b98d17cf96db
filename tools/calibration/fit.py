"""Fit the network of `nr.modes` to played packets, by maximum likelihood with Adam."""

import numpy as np
from scipy import special

from harqopt._numba.f32x16 import Singles
from harqopt.analytics.modems.nr import modes as nr_modes
from harqopt.analytics.modems.nr.features import FEATURES, LOG_STRONGEST, SQUARES, WEAKEST
from harqopt.analytics.modems.nr.modes import (
    CONSTANT,
    MODES,
    OUTPUTS,
    SHAPE,
    STEEPNESS,
    WATERFALL_MODES,
    Modes,
    Network,
)
from tools.calibration.samples import Samples

HIDDEN = 48  # units in each hidden layer
EPOCHS = 250
BATCH = 24  # setups in a step
LEARNING_RATE = 6e-3  # at first; it falls to 0 along a cosine
DECAY = 0.03  # pulls the weights to 0, so that like transports get like modes
MOMENTUM, SCALE_MEMORY = 0.9, 0.99
# No setup pulls harder than this many times the median, so that a rare miss cannot undo the rest.
MAX_PULL = 5.0
# The model's own error widens the waterfall that the staircases see. So the fit takes a share of
# their packets to follow one that is so many times wider, and the model keeps the link's tail.
BLUNT_SHARE, BLUNTNESS = 0.05, 4.0
# The tail's packets get this weight. They are few, and decide small outages with little fading.
TAIL_WEIGHT = 1.5
MIN_EXPONENT = -40.0  # keeps exponentials clear of subnormal numbers, which are slow


def fit(samples: Samples, rng: np.random.Generator) -> Network:
    """The network under which the samples are most likely."""
    network = _start(samples.traits.shape[1], rng)
    means = [np.zeros_like(matrix) for matrix in network]
    squares = [np.zeros_like(matrix) for matrix in network]
    count = len(samples.traits)
    order = np.concatenate([rng.permutation(count) for _ in range(EPOCHS)])
    batches = np.array_split(order, len(order) // BATCH)
    for step, batch in enumerate(batches, start=1):
        warm_up = step / 200
        cosine = float(np.cos(np.pi / 2 * step / len(batches)) ** 2)
        rate = LEARNING_RATE * min(warm_up, cosine)
        slopes = gradient(network, samples.take(batch))
        for matrix, slope, mean, square in zip(network, slopes, means, squares, strict=True):
            mean += (1 - MOMENTUM) * (slope - mean)
            square += (1 - SCALE_MEMORY) * (slope * slope + 1e-12 - square)
            matrix[:-1] *= 1 - rate * DECAY
            matrix -= rate * mean / np.sqrt(square / (1 - SCALE_MEMORY**step))
    return network


def log_odds(network: Network, samples: Samples) -> Singles:
    """The logarithm of each sample's odds of failure."""
    modes = Modes.of(network.layers(samples.traits)[-1], samples.traits)
    return _Odds(modes, samples.features).log_odds


def gradient(network: Network, samples: Samples) -> Network:
    """The slope of the negative log likelihood along each of the network's weights."""
    first, second, outputs = network.layers(samples.traits)
    modes = Modes.of(outputs, samples.traits)
    odds = _Odds(modes, samples.features)
    slopes = odds.slopes(_surprise(odds.log_odds, samples))

    scale = nr_modes.steepness(outputs, samples.traits)
    slope = np.zeros_like(outputs)
    slope[..., :FEATURES] = slopes.weights * special.expit(outputs[..., :FEATURES])
    slope[..., :FEATURES] *= scale[..., None] * nr_modes.UNITS
    slope[..., CONSTANT] = slopes.constants * scale * nr_modes.CONSTANT_UNIT
    scaled = slopes.weights * (modes.weights - nr_modes.MIN_WEIGHTS)
    slope[..., STEEPNESS] = 0.5 * (scaled.sum(axis=-1) + slopes.constants * modes.constants)
    slope[:, 0, SHAPE] = slopes.softness * modes.softness
    slope[:, 1, SHAPE] = slopes.curvature * modes.curvature
    slope = slope.reshape(len(slope), -1)
    pull = np.linalg.norm(slope, axis=1, keepdims=True) + 1e-9
    slope *= np.minimum(MAX_PULL * np.median(pull) / pull, 1)

    at_second = slope @ network.last[:-1].T * (1 - second**2)
    at_first = at_second @ network.second[:-1].T * (1 - first**2)
    pairs = (samples.traits, at_first), (first, at_second), (second, slope)
    return Network(*(np.vstack([inputs.T @ back, back.sum(axis=0)]) for inputs, back in pairs))


def _surprise(log_odds: Singles, samples: Samples) -> Singles:
    """The slope of each sample's loss along its log odds."""
    plain = samples.packets * special.expit(log_odds) - samples.lost
    sign = 2 * np.minimum(samples.lost, 1) - 1
    seen = np.clip(sign * log_odds, -60, 60)
    sharp, blunt = special.expit(seen), special.expit(seen / BLUNTNESS)
    rise = sharp * (1 - sharp) + BLUNT_SHARE / BLUNTNESS * blunt * (1 - blunt)
    single = -sign * rise / (sharp + BLUNT_SHARE * blunt)
    return np.where(samples.packets == 1, single, TAIL_WEIGHT * plain)


class _Odds:
    """The odds of failure as `nr.modes` defines them, with the steps that their slopes need."""

    def __init__(self, modes: Modes, features: Singles) -> None:
        self.modes, self.features = modes, features
        self.margins = modes.weights @ features - modes.constants[..., None]
        softness = modes.softness[:, None]
        scaled: Singles = np.divide(self.margins[:, :WATERFALL_MODES], -softness[..., None])
        soft, self.shares = _soft_maximum(scaled)
        self.least = -softness * soft
        self.ahead = np.maximum(self.least, 0)
        waterfall = self.least + modes.curvature[:, None] * self.ahead**2
        terms = np.concatenate([waterfall[:, None], self.margins[:, WATERFALL_MODES:]], axis=1)
        self.log_odds, self.term_shares = _soft_maximum(-terms)

    def slopes(self, slope: Singles) -> Modes:
        """The slopes along the modes, given those along the log odds."""
        terms = self.term_shares * -slope[:, None]
        least = terms[:, 0] * (1 + 2 * self.modes.curvature[:, None] * self.ahead)
        margins = np.concatenate([self.shares * least[:, None], terms[:, 1:]], axis=1)
        margins[np.abs(margins) < 1e-12] = 0
        entropy = -(self.shares * np.log(self.shares)).sum(axis=1)
        return Modes(
            weights=margins @ self.features.swapaxes(1, 2),
            constants=-margins.sum(axis=-1),
            softness=-(least * entropy).sum(axis=-1),
            curvature=(terms[:, 0] * self.ahead**2).sum(axis=-1),
        )


def _soft_maximum(values: Singles) -> tuple[Singles, Singles]:
    """ln Σ exp over the second axis, and each value's share of the sum."""
    top = values.max(axis=1, keepdims=True)
    terms = np.exp(np.maximum(values - top, MIN_EXPONENT))
    total = terms.sum(axis=1, keepdims=True)
    return (top + np.log(total))[:, 0], terms / total


def _start(traits: int, rng: np.random.Generator) -> Network:
    """A network whose modes all ask for about as much information as the block has bits."""

    def layer(inputs: int, outputs: int, size: float) -> Singles:
        return rng.normal(0, size / np.sqrt(inputs), (inputs + 1, outputs)).astype(np.float32)

    outputs = np.zeros((MODES, OUTPUTS))
    outputs[:, :FEATURES] = rng.normal(-1, 1, (MODES, FEATURES))
    outputs[:, :SQUARES] += 3 - np.linspace(0, 3, MODES)[:, None] * rng.random((MODES, SQUARES))
    outputs[:, WEAKEST] = -1
    outputs[:, CONSTANT] = np.linspace(2.6, 0, MODES)
    # Two modes ask only that a set of versions that can decode is heard at all.
    starters = slice(WATERFALL_MODES - 2, WATERFALL_MODES)
    outputs[starters, :FEATURES] -= 5
    outputs[starters, LOG_STRONGEST] = 3
    outputs[starters, CONSTANT] = -0.4, -0.2
    network = Network(
        layer(traits, HIDDEN, 0.7), layer(HIDDEN, HIDDEN, 1), layer(HIDDEN, outputs.size, 0.05)
    )
    network.last[-1] = outputs.ravel()
    return network
