"""Random transports and round counts, over the whole range that the model serves."""

from dataclasses import dataclass, replace

import numpy as np

from harqopt.analytics.nr_link import Transport, allocated_bits, play
from harqopt.analytics.nr_link.link import CLEAN_SNR
from harqopt.analytics.nr_link.transport import VERSION_ORDER

# For each modulation order: how often it is drawn, and the code rates that NR's tables give it.
ORDERS = {
    1: (0.04, 0.05, 0.35),
    2: (0.30, 0.028, 0.68),
    4: (0.16, 0.32, 0.67),
    6: (0.22, 0.42, 0.93),
    8: (0.17, 0.65, 0.93),
    10: (0.11, 0.77, 0.93),
}
TOP_CODE_RATE = 948 / 1024  # the last MCS of most tables, and the hardest to model
ROUND_SHARES = np.array([14, 26, 18, 20, 6, 5, 3, 4, *[0.5] * 8]) / 100  # of 1 to 16 rounds
CHASE_SHARE = 0.12
COSTLY_BITS = 35_000  # a setup that sends more bits than this is drawn that much more rarely

# The rounds of setups that repeat a redundancy version, each as often as it is listed.
CHASE_ROUNDS = (2, 2, 2, 2, 3, 3, 3, 4, 4, 4, 4, 5, 5, 6, 8, 8, 12, 16)
REPEATING_IR_ROUNDS = (5, 5, 5, 6, 6, 7, 8, 8, 10, 12, 16)
REPEATING_CHASE_SHARE = 0.65
# Small allocations: the most PRBs, and the data resource elements in each.
MAX_SMALL_PRBS = 10
DATA_RES = (12, 24, 36, 48, 72, 96, 120, 132, 132, 144, 144, 144, 156, 156, 168)
MAX_ALLOCATED_CODE_RATE = 0.98  # the CRC and the rounded size can take it above 1


@dataclass(frozen=True)
class Setup:
    """What is sent: `rounds` rounds of a packet, under an MCS with the nominal `code_rate`.

    `symbols` are those of an allocation, or 0 if the packet takes as many as its rate asks for.
    """

    block_bits: int
    code_rate: float
    order: int
    rounds: int
    chase: bool
    symbols: int = 0

    @property
    def rate(self) -> float:
        """Bit per symbol."""
        return self.code_rate * self.order

    @property
    def transport(self) -> Transport:
        """The packet's code and modulation."""
        return Transport.of(self.block_bits, self.rate, self.order, self.symbols or None)

    @property
    def repeats_qam(self) -> bool:
        """Whether the same symbols of 16QAM or denser are sent more than once."""
        return self.order > 2 and self.rounds > (1 if self.chase else len(VERSION_ORDER))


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
        if (setup.transport.code_blocks > 1) == segmented and _is_worth_playing(setup, rng):
            return setup


def draw_hard_setup(rng: np.random.Generator) -> Setup:
    """A setup that leans to short blocks and high code rates: cheap to play, and hard to model."""
    while True:
        setup = draw_setup(rng)
        hardness = (0.1 + setup.code_rate**3) * min(150 / setup.block_bits, 1) ** 0.6
        if rng.random() < hardness:
            return setup


def draw_repeating_setup(rng: np.random.Generator) -> Setup:
    """A setup that sends the same QAM symbols again: under Chase, or beyond four rounds of IR."""
    while True:
        chase = rng.random() < REPEATING_CHASE_SHARE
        rounds = int(rng.choice(CHASE_ROUNDS if chase else REPEATING_IR_ROUNDS))
        setup = replace(draw_setup(rng), rounds=rounds, chase=chase)
        if setup.repeats_qam and _is_worth_playing(setup, rng):
            return setup


def draw_allocated_setup(rng: np.random.Generator) -> Setup:
    """A setup that fills a few PRBs, where its code rate can be far from the nominal one."""
    while True:
        setup = draw_setup(rng)
        prbs = int(log_uniform(rng, 1, MAX_SMALL_PRBS + 1))
        data_res = int(rng.choice(DATA_RES))
        bits = allocated_bits(prbs, data_res, setup.rate, setup.order)
        setup = replace(setup, block_bits=bits, symbols=prbs * data_res)
        if setup.transport.code_blocks > 1 or setup.transport.code_rate > MAX_ALLOCATED_CODE_RATE:
            continue
        if _is_worth_playing(setup, rng):
            return setup


def _is_worth_playing(setup: Setup, rng: np.random.Generator) -> bool:
    """Whether a setup decodes without noise, and wins the draw that thins out the costly ones."""
    transport = setup.transport
    sent = setup.rounds * transport.code_block_bits / transport.code_rate
    if rng.random() * sent > COSTLY_BITS:
        return False
    clean = np.full((setup.rounds, 1), CLEAN_SNR)
    return bool(play(transport, clean, rng, chase=setup.chase)[0] < setup.rounds)


def log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    """A number whose logarithm is uniform."""
    return float(least * (most / least) ** rng.random())
