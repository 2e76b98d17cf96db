"""The packets that the model is fitted to. No model has a part in choosing them.

A pattern fixes how far the rounds' SNRs lie apart. A staircase moves it up after a loss and down
after a success, so most packets fall on the waterfall. One pattern then climbs the waterfall's
tail with ever more packets.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.nr_link import play
from tools.calibration.setups import Setup, draw_setup, log_uniform

PATTERNS = 20  # of each setup
STAIRS = 10  # packets of each pattern
TAIL_STEPS = 8
TAIL_LOSSES = 25  # a step of the tail plays as many packets as would lose these at the last step
# The bits that one step of the tail may send. The budget is drawn with a long tail of its own, so
# that a few setups resolve losses of 1e-5 and the rest stay cheap.
LEAST_TAIL_BITS, MOST_TAIL_BITS = 4e5, 2e8
SETUPS_PER_FILE = 250


@dataclass(frozen=True)
class Played:
    """The packets of one setup. A column of `snr` was played `packets` times, and `lost` failed."""

    setup: Setup
    snr: FloatArray
    packets: IntArray
    lost: IntArray


def played_setups(count: int, cache: Path) -> Iterator[Played]:
    """The first `count` setups. A cached file is used if its first setups still play the same."""
    cache.mkdir(parents=True, exist_ok=True)
    for first in range(0, count, SETUPS_PER_FILE):
        path = cache / f"packets-{first}.npz"
        batch = [play_setup(seed) for seed in range(first, first + 3)]
        stored = _read(path) if path.exists() else []
        if stored and all(map(_same, batch, stored)):
            batch = stored
        else:
            batch += map(play_setup, range(first + len(batch), first + SETUPS_PER_FILE))
            _write(path, batch)
        yield from batch[: count - first]


def play_setup(seed: int) -> Played:
    """Draw a setup and its patterns, and play them."""
    rng = np.random.default_rng([1, seed])
    setup = draw_setup(rng)
    transport = setup.transport

    def is_lost(snr: FloatArray) -> IntArray:
        return play(transport, snr, rng, chase=setup.chase) // setup.rounds

    patterns = np.stack([_pattern(setup.rounds, rng) for _ in range(PATTERNS)], axis=1)
    if rng.random() < 0.6:  # the tail is that of the first pattern, and matters most without fades
        patterns[:, 0] = 1.0
    waterfall_db = 10 / np.sqrt(setup.block_bits)
    level_db = _capacity_level_db(setup, patterns) + rng.uniform(1.5, 3.0, PATTERNS)
    step_db = np.full(PATTERNS, 1.0)
    has_turned, last = np.zeros(PATTERNS, bool), np.zeros(PATTERNS, int)
    snrs, losses = [], []
    for _ in range(STAIRS):
        snrs.append(patterns * 10 ** (level_db / 10))
        losses.append(is_lost(snrs[-1]))
        direction = 2 * losses[-1] - 1
        turns = direction == -last
        has_turned |= turns
        step_db *= np.where(turns, 0.5, np.where(has_turned, 0.8, 1 + abs(last)))
        step_db = np.maximum(step_db, waterfall_db)
        level_db, last = level_db + direction * step_db, direction

    packets, lost = [1] * (PATTERNS * STAIRS), list(np.concatenate(losses))
    budget = min(LEAST_TAIL_BITS / rng.random(), MOST_TAIL_BITS)
    cost = setup.rounds * (500 + setup.block_bits / setup.code_rate) + 2 * setup.block_bits
    tail_db, share, most = level_db[0], 0.5, int(budget / cost)
    for step in range(TAIL_STEPS):
        tail_db += 0.7 * waterfall_db * 1.2**step
        snrs.append(patterns[:, :1] * 10 ** (tail_db / 10))
        packets.append(int(min(TAIL_LOSSES / share, most)))
        lost.append(is_lost(np.repeat(snrs[-1], packets[-1], axis=1)).sum())
        share = max(lost[-1], 0.5) / max(packets[-1], 1)
        if packets[-1] == most and not lost[-1]:  # the budget resolves no more
            most = 0
    return Played(setup, np.concatenate(snrs, axis=1), np.array(packets), np.array(lost))


def _pattern(rounds: int, rng: np.random.Generator) -> FloatArray:
    """The gains of the rounds: fades, two levels as with a relay, or some rounds far above."""
    kind = rng.random()
    if kind < 0.06:
        return np.ones(rounds)
    gain = rng.gamma(log_uniform(rng, 0.5, 50 if kind < 0.3 else 6), size=rounds)
    if 0.3 <= kind < 0.45:
        gain[rng.integers(1, max(rounds, 2)) :] *= 10 ** rng.uniform(-1.5, 3)
    elif 0.45 <= kind < 0.65:
        gain[rng.random(rounds) < 0.4] *= 10 ** rng.uniform(0, 4)
    elif kind >= 0.65:
        # At a high mean SNR, most losses have clean rounds of versions 2 or 1, and fades elsewhere.
        is_clean = (np.arange(rounds) % 2 == 1) & (rng.random(rounds) < 0.7)
        gain[is_clean] *= 10 ** rng.uniform(0.5, 5.5)
    return np.asarray(gain / gain.max())


def _capacity_level_db(setup: Setup, patterns: FloatArray) -> FloatArray:
    """How far each pattern must be raised for its capacity to reach the rate."""
    level_db = np.arange(-35.0, 100.0, 0.25)
    heard = patterns.sum(axis=0, keepdims=True) if setup.chase else patterns
    bits = np.minimum(np.log2(1 + heard[..., None] * 10 ** (level_db / 10)), setup.order)
    return np.asarray(level_db[np.argmax(bits.sum(axis=0) >= setup.rate, axis=1)])


def _same(one: Played, other: Played) -> bool:
    return one.setup == other.setup and np.array_equal(one.snr, other.snr)


def _write(path: Path, batch: list[Played]) -> None:
    draft = path.with_suffix(".draft.npz")
    np.savez(
        draft,
        setups=np.array([list(vars(played.setup).values()) for played in batch]),
        snr=np.concatenate([played.snr for played in batch]),
        packets=np.array([played.packets for played in batch]),
        lost=np.array([played.lost for played in batch]),
    )
    draft.replace(path)


def _read(path: Path) -> list[Played]:
    with np.load(path) as file:
        setups = [
            Setup(int(bits), float(code_rate), int(order), int(rounds), bool(chase))
            for bits, code_rate, order, rounds, chase in file["setups"]
        ]
        snrs = np.split(file["snr"], np.cumsum([setup.rounds for setup in setups])[:-1])
        return list(map(Played, setups, snrs, file["packets"], file["lost"]))
