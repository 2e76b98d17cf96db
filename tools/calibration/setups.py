"""Random transports and round counts, over the whole range that the model serves."""

from dataclasses import dataclass

import numpy as np

from harqopt.analytics.nr_link import Transport, play
from harqopt.analytics.nr_link.link import CLEAN_SNR

# For each modulation order: how often it is drawn, and the code rates that NR's tables give it.
ORDERS = {
    1: (0.04, 0.05, 0.35),
    2: (0.30, 0.028, 0.68),
    4: (0.16, 0.32, 0.67),
    6: (0.22, 0.42, 0.93),
    8: (0.17, 0.65, 0.93),
    10: (0.11, 0.77, 0.93),
}
TOP_CODE_RATE = 948 / 1024  # the last member of most tables, and the hardest to model
ROUND_SHARES = np.array([14, 26, 18, 20, 6, 5, 3, 4, *[0.5] * 8]) / 100  # of 1 to 16 rounds
CHASE_SHARE = 0.12
COSTLY_BITS = 35_000  # a setup that sends more bits than this is drawn that much more rarely


@dataclass(frozen=True)
class Setup:
    """What is sent: `rounds` rounds of a packet."""

    block_bits: int
    code_rate: float
    order: int
    rounds: int
    chase: bool

    @property
    def rate(self) -> float:
        """Bit per symbol."""
        return self.code_rate * self.order

    @property
    def transport(self) -> Transport:
        """The packet's code and modulation."""
        return Transport.of(self.block_bits, self.rate, self.order)


def draw_setup(rng: np.random.Generator, *, segmented: bool = False) -> Setup:
    """A setup that can decode: of one code block, or else of several."""
    while True:
        order = int(rng.choice(list(ORDERS), p=[share for share, _, _ in ORDERS.values()]))
        _, least, most = ORDERS[order]
        kind = rng.random()
        if kind < 0.25:  # a user's own set
            code_rate = rng.uniform(0.1, 0.955)
        elif kind < 0.33 and most > TOP_CODE_RATE:
            code_rate = TOP_CODE_RATE
        elif kind < 0.6:
            code_rate = log_uniform(rng, least, most)
        else:
            code_rate = rng.uniform(least, most)
        bits = log_uniform(rng, 3840, 100_000) if segmented else log_uniform(rng, 37, 9500)
        rounds = 1 + int(rng.choice(len(ROUND_SHARES), p=ROUND_SHARES))
        chase = rounds > 1 and rng.random() < CHASE_SHARE
        setup = Setup(max(round(bits), 40), code_rate, order, rounds, chase)
        transport = setup.transport
        sent = rounds * transport.code_block_bits / code_rate
        if (transport.code_blocks > 1) != segmented or rng.random() * sent > COSTLY_BITS:
            continue
        if play(transport, np.full((rounds, 1), CLEAN_SNR), rng, chase=chase)[0] < rounds:
            return setup


def draw_hard_setup(rng: np.random.Generator) -> Setup:
    """A setup that leans to short blocks and high code rates: cheap to play, and hard to model."""
    while True:
        setup = draw_setup(rng)
        hardness = (0.1 + setup.code_rate**3) * min(150 / setup.block_bits, 1) ** 0.6
        if rng.random() < hardness:
            return setup


def log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    """A number whose logarithm is uniform."""
    return float(least * (most / least) ** rng.random())
