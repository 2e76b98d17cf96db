"""The packets that the model is fitted to. No model has a part in choosing them.

A pattern fixes how far the rounds' SNRs lie apart. A staircase moves it up after a loss and down
after a success, so most packets fall on the waterfall. One pattern then climbs the waterfall's
tail with ever more packets.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.nr_link import play
from harqopt.analytics.nr_link.peeling import unsolved_shares
from harqopt.analytics.nr_link.transport import redundancy_versions
from tools.calibration.setups import (
    Setup,
    draw_allocated_setup,
    draw_hard_setup,
    draw_repeating_setup,
    draw_setup,
    log_uniform,
)

PATTERNS = 20  # of each setup
STAIRS = 10  # packets of each pattern
FEW_ROUNDS = (2, 2, 2, 3, 3, 4)  # of the setups with clean rounds
TAIL_STEPS = 8
TAIL_LOSSES = 25  # a step of the tail plays as many packets as would lose these at the last step
# The bits that one step of the tail may send. The budget is drawn with a long tail of its own, so
# that a few setups resolve losses of 1e-5 and the rest stay cheap.
MIN_TAIL_BITS, MAX_TAIL_BITS = 4e5, 2e8
# Where each kind of setup ends. The first cover the range evenly, and the next lean to hard ones.
# Then come those with clean rounds, those that repeat QAM symbols, and small allocations.
EVEN_UNTIL, HARD_UNTIL, CLEAN_UNTIL, REPEATING_UNTIL, ALL_SETUPS = 2250, 4750, 6250, 7750, 8750
SETUPS_PER_FILE = 250
# The files that the packets depend on. A change to any of them sets the cached packets aside.
SOURCES = (
    "harqopt/_numba/f32x16.py",
    "harqopt/_numba/vectors.py",
    "harqopt/analytics/nr_link/*.py",
    "harqopt/analytics/nr_link/*.csv",
    "tools/calibration/packets.py",
    "tools/calibration/setups.py",
)


@dataclass(frozen=True)
class Played:
    """The packets of one setup. A column of `snr` was played `packets` times, and `lost` failed."""

    setup: Setup
    snr: FloatArray
    packets: IntArray
    lost: IntArray


def played_setups(count: int, cache: Path, jobs: int) -> Iterator[Played]:
    """The first `count` setups, played in `jobs` processes or read from the cache."""
    cache.mkdir(parents=True, exist_ok=True)
    firsts = range(0, count, SETUPS_PER_FILE)
    batches = Parallel(jobs, return_as="generator")(
        delayed(_batch)(first, cache / f"packets-{first}.npz") for first in firsts
    )
    for first, batch in zip(firsts, batches, strict=True):
        yield from batch[: count - first]


def _batch(first: int, path: Path) -> list[Played]:
    """One file's setups."""
    if not path.exists():
        _write(path, [play_setup(seed) for seed in range(first, first + SETUPS_PER_FILE)])
    return _read(path)


def play_setup(seed: int) -> Played:
    """Draw a setup and its patterns, and play them."""
    rng = np.random.default_rng([1, seed])
    if seed < EVEN_UNTIL:
        return _play_patterns(draw_setup(rng), rng)
    if seed < HARD_UNTIL:
        return _play_patterns(draw_hard_setup(rng), rng)
    if seed < CLEAN_UNTIL:
        return _play_clean_rounds(rng)
    if seed < REPEATING_UNTIL:
        return _play_patterns(draw_repeating_setup(rng), rng)
    return _play_patterns(draw_allocated_setup(rng), rng)


def _play_patterns(setup: Setup, rng: np.random.Generator) -> Played:
    """Play a staircase for each pattern, and the tail of the first."""
    patterns = np.stack([_pattern(setup.rounds, rng) for _ in range(PATTERNS)], axis=1)
    if rng.random() < 0.6:  # the tail is that of the first pattern, and matters most without fades
        patterns[:, 0] = 1.0
    level_db = _capacity_level_db(setup, patterns) + rng.uniform(1.5, 3.0, PATTERNS)
    stairs, level_db = _staircase(setup, patterns, 0 * patterns, level_db, 1.0, rng)

    budget = min(MIN_TAIL_BITS / rng.random(), MAX_TAIL_BITS)
    cost = (
        setup.rounds * (500 + setup.block_bits / setup.transport.code_rate) + 2 * setup.block_bits
    )
    tail_db = level_db[0]
    share = 0.5
    most = int(budget / cost)
    snrs, packets, lost = [], [], []
    for step in range(TAIL_STEPS):
        tail_db += 0.7 * _waterfall_db(setup) * 1.2**step
        snrs.append(patterns[:, :1] * 10 ** (tail_db / 10))
        packets.append(int(min(TAIL_LOSSES / share, most)))
        lost.append(_is_lost(setup, np.repeat(snrs[-1], packets[-1], axis=1), rng).sum())
        share = max(lost[-1], 0.5) / max(packets[-1], 1)
        if packets[-1] == most and not lost[-1]:  # the budget resolves no more
            most = 0
    snr = np.concatenate([stairs.snr, *snrs], axis=1)
    return Played(setup, snr, np.append(stairs.packets, packets), np.append(stairs.lost, lost))


def _play_clean_rounds(rng: np.random.Generator) -> Played:
    """Hold rounds that cannot decode by themselves at a high SNR, and move only the others.

    This is how packets are lost at a high mean SNR, where an error here is the outage's error.
    """
    stuck: list[int] = []
    while not stuck:
        setup = draw_setup(rng) if rng.random() < 0.6 else draw_hard_setup(rng)
        setup = Setup(
            setup.block_bits, setup.code_rate, setup.order, int(rng.choice(FEW_ROUNDS)), False
        )
        versions = np.array(redundancy_versions(setup.rounds, chase=False))
        # A set of redundancy versions is a bit mask. A stuck set is one that cannot decode alone.
        unsolved = unsolved_shares(setup.transport, setup.transport.symbols)
        sent = sum(1 << versions)
        stuck = [each for each in range(1, sent) if each & sent == each and unsolved[each]]
    is_clean = (rng.choice(stuck, PATTERNS) >> versions[:, None]) & 1
    clean = is_clean * 2**setup.order * 10 ** rng.uniform(0.3, 3, is_clean.shape)
    patterns = (1 - is_clean) * rng.gamma(0.7, size=is_clean.shape)
    patterns /= patterns.max(axis=0)
    level_db = rng.uniform(-15, -5, PATTERNS) + 20 * (setup.code_rate - 0.65)
    stairs, _ = _staircase(setup, patterns, clean, level_db, 3.0, rng)
    no_tail = (0, TAIL_STEPS)
    snr = np.pad(stairs.snr, ((0, 0), no_tail))
    return Played(setup, snr, np.pad(stairs.packets, no_tail), np.pad(stairs.lost, no_tail))


def _staircase(
    setup: Setup,
    patterns: FloatArray,
    held: FloatArray,
    level_db: FloatArray,
    first_step_db: float,
    rng: np.random.Generator,
) -> tuple[Played, FloatArray]:
    """The packets and the last levels. Steps double until the first turn, and then shrink."""
    step_db = np.full(PATTERNS, first_step_db)
    has_turned = np.zeros(PATTERNS, bool)
    last = np.zeros(PATTERNS, int)
    snrs, losses = [], []
    for _ in range(STAIRS):
        snrs.append(patterns * 10 ** (level_db / 10) + held)
        losses.append(_is_lost(setup, snrs[-1], rng))
        direction = 2 * losses[-1] - 1
        turns = direction == -last
        has_turned |= turns
        step_db *= np.where(turns, 0.5, np.where(has_turned, 0.8, 1 + abs(last)))
        step_db = np.maximum(step_db, _waterfall_db(setup))
        level_db = level_db + direction * step_db
        last = direction
    lost = np.concatenate(losses)
    return Played(setup, np.concatenate(snrs, axis=1), np.ones_like(lost), lost), level_db


def _is_lost(setup: Setup, snr: FloatArray, rng: np.random.Generator) -> IntArray:
    return play(setup.transport, snr, rng, chase=setup.chase) // setup.rounds


def _waterfall_db(setup: Setup) -> float:
    """Roughly the width of the waterfall."""
    return float(10 / np.sqrt(setup.block_bits))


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
    rate = setup.order * min(setup.transport.code_rate, 1.0)
    return np.asarray(level_db[np.argmax(bits.sum(axis=0) >= rate, axis=1)])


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
            Setup(int(bits), float(code_rate), int(order), int(rounds), bool(chase), int(symbols))
            for bits, code_rate, order, rounds, chase, symbols in file["setups"]
        ]
        snrs = np.split(file["snr"], np.cumsum([setup.rounds for setup in setups])[:-1])
        return list(map(Played, setups, snrs, file["packets"], file["lost"]))
