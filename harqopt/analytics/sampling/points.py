"""Quasi-random normal variables, the same in every run: one Sobol net under random shifts.

Each replicate shifts the net's digits by its own random word, which makes it an unbiased sample.
So the spread between the replicates measures the error.
"""

from functools import cache, lru_cache
from importlib import resources

import numpy as np
from scipy.special import ndtri

from harqopt._arrays import FloatArray, IntArray

# More replicates give a surer error estimate; fewer gain more from the net's evenness.
REPLICATES = 16
# A replicate's points are divided among this many slots, each of which can have a tilt of its own.
SLOTS = 32
# A block has this many draws: enough to hide Python's overhead, few enough to stay in the cache.
BLOCK = 8192
# Sixteen rounds take at most this many dimensions, with a line of sight and a report.
DIMENSIONS = 176
# A coordinate of the net has this many binary digits.
BITS = 30


def blocks_of(draws: int) -> range:
    """The numbers of the blocks that a sample of `draws` points comes in."""
    return range(max(draws // BLOCK, 1))


def normals(dimensions: int, stream: int, draws: int, block: int) -> FloatArray:
    """One block of a sample of `draws` points: (dimensions, SLOTS, REPLICATES × points in a slot).

    Samples of different streams or sizes are independent.
    """
    return np.array(
        [_normals_of(dimension, stream, draws, block) for dimension in range(dimensions)]
    )


def by_replicate(values: FloatArray) -> FloatArray:
    """Sums (rows, REPLICATES) of values (rows, draws) that lie in the order of `normals`."""
    over_slots = values.reshape(len(values), SLOTS, -1).sum(axis=1)
    return np.asarray(over_slots.reshape(len(values), REPLICATES, -1).sum(axis=2))


@lru_cache(maxsize=1024)  # An entry takes up to 64 kB.
def _normals_of(dimension: int, stream: int, draws: int, block: int) -> FloatArray:
    """One dimension of `normals`."""
    # A slot has consecutive points of the net, which form a net of their own.
    net = _net(dimension, draws // REPLICATES)
    net = net.reshape(SLOTS, len(blocks_of(draws)), 1, -1)[:, block]
    rng = np.random.default_rng([dimension, stream, draws])
    shifts = rng.integers(2**BITS, size=(REPLICATES, 1))
    return np.asarray(ndtri(((net ^ shifts) + 0.5) / 2**BITS).reshape(SLOTS, -1))


def _net(dimension: int, points: int) -> IntArray:
    """One dimension of the first `points` points: every sum of its first generators, modulo 2."""
    net = np.zeros(1, dtype=np.int64)
    for generator in _generators()[dimension, : points.bit_length() - 1]:
        net = np.concatenate([net, net ^ generator])
    return net


@cache
def _generators() -> IntArray:
    text = resources.files(__package__).joinpath("sobol.txt").read_text("ascii")
    return np.loadtxt(text.splitlines(), dtype=np.int64)
