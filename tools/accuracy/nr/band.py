"""The nr model beside the bit-level link, on channels with taps and antennas.

Both see the same channels: those that lose packets at an outage between 0.1 and 1e-6. Each is
played at SNRs drawn evenly from a window round its own waterfall. The window's width times the
share of packets that fail is then the mean SNR needed, so a few hundred packets give the error in
dB. No sampling error of an outage enters.

It prints the errors under several bends of the doubt, and what the allowance leaves of them.
It draws `--count` cases, of which every other one is hard, and half as many with unequal layers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harqopt._arrays import ComplexArray, FloatArray, Singles
from harqopt.analytics.channel import Combining
from harqopt.analytics.fading.tdl.antennas import Antennas
from harqopt.analytics.fading.tdl.law import Band, Tdl
from harqopt.analytics.fading.tdl.profiles import tdl_profile
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.nr import model
from harqopt.analytics.modems.nr.doubt import BAND_BEND
from harqopt.analytics.modems.nr.features import BEND
from harqopt.analytics.modems.nr.modem import NrModem, layers_warning, transport_of
from harqopt.analytics.nr_link import allocated_bits, play
from harqopt.analytics.receivers.mmse import mmse_sinr
from tools.accuracy.harness import mapped, parser_for
from tools.calibration.setups import ORDERS, TOP_CODE_RATE, log_uniform

PROFILES = ["tdl-a", "tdl-b", "tdl-c"] * 2 + ["tdl-d", "tdl-e"]
# These are pairs of receive antennas and layers, each as often as it is drawn.
FULL_RANKS = [(1, 1), (1, 1), (1, 1), (2, 2), (2, 2), (4, 4)]
LOWER_RANKS = [(2, 1), (2, 1), (4, 1), (4, 2), (8, 3)]
# These have a correlation too, which makes the layers unequal.
UNEQUAL_RANKS = [
    *[(2, 2, correlation) for correlation in ("medium-a", "medium", "medium", "high")],
    *[(3, 3, "medium-a"), (3, 3, "medium"), (4, 3, "medium"), (4, 2, "high")],
    *[(4, 4, "medium-a")] * 2,
]
# Below this code rate, the bend hardly matters to them.
LEAST_UNEQUAL_CODE_RATE = 0.25
CHASE_SHARE = 0.2
# A case that sends more bits than this is drawn that much more rarely.
COSTLY_BITS = 5e5
# A case has so many channels, which share its packets.
CHANNELS = 48
# The search for them raises the SNR until this share still fails, and then moves each so often.
SURVIVING_SHARE, MOVES = 0.4, 3
# The size of a move is adapted so that about this share of the moves is kept.
KEPT_MOVES = 0.4
# A case plays about this many bits over all its rounds, in a number of packets within these limits.
PLAYED_BITS, PACKETS = 8e6, (CHANNELS, 400)
# The model is given this many points of the band: to find channels, and to be judged.
AIMING_POINTS, JUDGED_POINTS = 32, 128
# Waterfalls are looked for between these SNRs, to 0.03 dB.
SEARCHED_DB, BISECTIONS = (-40.0, 88.0), 11
# The search for channels ends at this SNR, even if the outage is still higher than wanted.
MAX_SNR_DB = 60
# The window reaches this far beyond the model's own waterfall, on either side.
SPARE_DB = 0.7
# A case that errs by more than this is played again, with the window moved by its error.
RECENTRE_DB = 0.5
PACKETS_AT_ONCE = 20
COUNT = 260
BENDS = (BEND, 0.46, 0.48, 0.5, 0.52, 0.54)
# A last bend rises from that of information to the shipped one, between these code rates.
RISING_CODE_RATES = (0.4, 0.8)


@dataclass(frozen=True)
class Case:
    """A packet on a channel."""

    channel: str
    law: Tdl
    transport_format: TransportFormat
    combining: Combining
    outage: float

    def modelled(self, sinr: FloatArray | Singles, bend: float = BAND_BEND) -> FloatArray:
        """The model's probability that each packet is lost."""
        transport, chase = transport_of(self.transport_format), self.combining is Combining.CHASE
        subcarriers = self.law.band.subcarriers
        return model.undecoded_over_band(transport, sinr, subcarriers, chase=chase, bend=bend)[-1]

    @property
    def is_trusted(self) -> bool:
        """Whether a row of this case comes without a warning."""
        of_packet = NrModem().accuracy_warning(self.transport_format, self.law.rounds)
        return not (of_packet or layers_warning(self.law, self.transport_format, self.combining))

    def __str__(self) -> str:
        transport, antennas = transport_of(self.transport_format), self.law.antennas
        return (
            f"{self.channel}, {self.law.band.subcarriers // 12} PRBs, {transport.layers} layers on "
            f"{antennas.receive} ({antennas.correlation}), order {transport.modulation_order}, "
            f"code rate {transport.code_rate:.2f}, {transport.block_bits} bits, {self.law.rounds} "
            f"rounds of {self.combining}, f_D rtt {self.law.doppler:.2f}, outage {self.outage:.0e}"
        )


class Played(NamedTuple):
    """Packets on the link: the SINRs at the judged points, who was lost, and the window's width."""

    sinr: Singles
    is_lost: FloatArray
    window_db: float

    def error_db(self, case: Case, bend: float = BAND_BEND) -> tuple[float, float]:
        """The SNR that the model needs less that which the link needs, and its standard error."""
        excess = self.window_db * (case.modelled(self.sinr, bend) - self.is_lost)
        return float(excess.mean()), float(excess.std() / np.sqrt(len(excess)))


def draw_case(rng: np.random.Generator, *, hard: bool) -> Case:
    """A case of which a flat channel's model has no doubt.

    A hard one has as many layers as antennas, a high code rate and one redundancy version. Its
    packets die in notches, or on a layer that is all but erased.
    """
    while True:
        receive, layers = rng.choice(FULL_RANKS if hard else FULL_RANKS + LOWER_RANKS).tolist()
        transport_format = _draw_format(rng, layers, hard=hard)
        rounds = int(rng.choice([1, 1, 1, 2, 4] if hard else [1, 2, 2, 3, 4, 4, 4, 5, 6, 8]))
        is_chase = rounds > 1 and (hard or rng.random() < CHASE_SHARE)
        transport = transport_of(transport_format)
        sent_bits = rounds * transport.symbols * transport.modulation_order
        is_affordable = rng.random() * sent_bits < COSTLY_BITS
        if is_affordable and not model.accuracy_warning(transport, rounds):
            break
    name = str(rng.choice(PROFILES))
    spread_ns = round(log_uniform(rng, 30, 1000))
    law = Tdl(
        tdl_profile(name, spread_ns),
        Band(transport_format.subcarriers, 30),
        Antennas(receive, str(rng.choice(["low", "low", "low", "medium-a", "medium", "high"]))),
        rounds,
        doppler=float(rng.choice([0.01, 0.04, 0.04, 0.15, 0.5])),
    )
    combining = Combining.CHASE if is_chase else Combining.IR
    outage = log_uniform(rng, 1e-6, 0.1)
    return Case(f"{name} {spread_ns} ns", law, transport_format, combining, outage)


def draw_unequal_case(rng: np.random.Generator) -> Case:
    """A case with one redundancy version on correlated layers, at any code rate.

    Its packets die on a layer that is weak over the whole band.
    """
    while True:
        receive, layers, correlation = UNEQUAL_RANKS[rng.integers(len(UNEQUAL_RANKS))]
        transport_format = _draw_format(rng, layers, hard=False)
        rounds = int(rng.choice([1, 1, 2]))
        transport = transport_of(transport_format)
        sent_bits = rounds * transport.symbols * transport.modulation_order
        is_affordable = rng.random() * sent_bits < COSTLY_BITS / 10
        is_sensitive = transport.code_rate > LEAST_UNEQUAL_CODE_RATE
        if is_affordable and is_sensitive and not model.accuracy_warning(transport, rounds):
            break
    name, spread_ns = str(rng.choice(PROFILES)), round(log_uniform(rng, 10, 300))
    law = Tdl(
        tdl_profile(name, spread_ns),
        Band(transport_format.subcarriers, 30),
        Antennas(receive, correlation),
        rounds,
        doppler=float(rng.choice([0.04, 0.15, 0.5])),
    )
    combining = Combining.CHASE if rounds > 1 else Combining.IR
    outage = log_uniform(rng, 1e-4, 0.1)
    return Case(f"{name} {spread_ns} ns", law, transport_format, combining, outage)


def _draw_format(rng: np.random.Generator, layers: int, *, hard: bool) -> TransportFormat:
    order = int(rng.choice([2, 4, 6, 6, 8, 8, 10] if hard else [2, 2, 2, 4, 6, 6, 8, 8, 10]))
    _, least, most = ORDERS[order]
    code_rate = log_uniform(rng, 0.75 * most if hard else least, 1.1 * most)
    rate = order * min(code_rate, most, TOP_CODE_RATE)
    prbs, data_res = int(log_uniform(rng, 1, 274)), int(rng.choice([48, 120, 132, 144, 144, 156]))
    bits = allocated_bits(prbs, data_res, rate, order, layers)
    return TransportFormat(rate, 0, order, bits, prbs * data_res * layers, layers, 12 * prbs)


def play_case(case: Case, rng: np.random.Generator) -> Played:
    """Play the link round the waterfalls of the worst channels."""
    law, transport = case.law, transport_of(case.transport_format)
    sent_bits = law.rounds * transport.symbols * transport.modulation_order
    packets = int(np.clip(PLAYED_BITS / sent_bits, *PACKETS))
    taps = _failing_taps(case, rng)
    channel = law.response(taps, min(JUDGED_POINTS, law.band.subcarriers))
    low_db, high_db = _snr_db_at(0.98, case, channel), _snr_db_at(0.02, case, channel)
    window_db = float(np.median(high_db - low_db) + 2 * SPARE_DB)
    in_turn = np.arange(packets) % CHANNELS
    taps, centres_db = taps[..., in_turn], (low_db + high_db)[in_turn] / 2
    played = _play_window(case, taps, centres_db, window_db, rng)
    error_db, _ = played.error_db(case)
    if abs(error_db) > RECENTRE_DB:
        played = _play_window(case, taps, centres_db - error_db, window_db + 2 * abs(error_db), rng)
    return played


def _failing_taps(case: Case, rng: np.random.Generator) -> ComplexArray:
    """Taps on which the model loses packets at about the case's outage, by subset simulation."""
    law, layers = case.law, case.transport_format.layers
    points = min(AIMING_POINTS, law.band.subcarriers)
    taps, fresh_share = law.draw_taps(layers, CHANNELS, rng), 0.5
    for _ in range(round(np.log(case.outage) / np.log(SURVIVING_SHARE))):
        needed_db = _snr_db_at(0.5, case, law.response(taps, points))
        snr_db = np.quantile(needed_db, 1 - SURVIVING_SHARE)
        if snr_db > MAX_SNR_DB:
            break
        taps = taps[..., np.resize(np.flatnonzero(needed_db >= snr_db), CHANNELS)]
        for _ in range(MOVES):
            fresh = law.draw_taps(layers, CHANNELS, rng)
            moved = np.sqrt(1 - fresh_share) * taps + np.sqrt(fresh_share) * fresh
            sinr = mmse_sinr(law.response(moved, points), 10 ** (snr_db / 10))
            still_fails = case.modelled(sinr) > 0.5
            taps = np.where(still_fails, moved, taps)
            fresh_share = min(fresh_share * np.exp(3 * (still_fails.mean() - KEPT_MOVES)), 1)
    return taps


def _play_window(
    case: Case,
    taps: ComplexArray,
    centres_db: FloatArray,
    window_db: float,
    rng: np.random.Generator,
) -> Played:
    law, transport = case.law, transport_of(case.transport_format)
    packets = len(centres_db)
    offsets = (rng.permutation(packets) + 0.5) / packets - 0.5
    snr = 10 ** ((centres_db + window_db * offsets) / 10)
    failures = []
    for first in range(0, packets, PACKETS_AT_ONCE):
        some = slice(first, first + PACKETS_AT_ONCE)
        sinr = mmse_sinr(law.response(taps[..., some]), snr[some])
        failures.append(play(transport, sinr, rng, chase=case.combining is Combining.CHASE))
    judged = mmse_sinr(law.response(taps, min(JUDGED_POINTS, law.band.subcarriers)), snr)
    is_lost = np.concatenate(failures) == law.rounds
    return Played(judged.astype(np.float32), is_lost.astype(float), window_db)


def _snr_db_at(probability: float, case: Case, channel: ComplexArray) -> FloatArray:
    """For each channel, the SNR at which the model loses that share of packets, by bisection."""
    snr_db, step_db = np.full(channel.shape[-1], np.mean(SEARCHED_DB)), np.ptp(SEARCHED_DB) / 2
    for _ in range(BISECTIONS):
        step_db /= 2
        is_short = case.modelled(mmse_sinr(channel, 10 ** (snr_db / 10))) > probability
        snr_db += np.where(is_short, step_db, -step_db)
    return snr_db


class Result(NamedTuple):
    """A case's error under the shipped bend, its standard error, and those under other bends."""

    case: Case
    error_db: float
    noise_db: float
    by_bend_db: list[float]


def judged(case: Case, played: Played) -> Result:
    """The model's errors on packets that the link has played."""
    code_rate = transport_of(case.transport_format).code_rate
    rising = float(np.interp(code_rate, RISING_CODE_RATES, (BEND, BAND_BEND)))
    by_bend_db = [played.error_db(case, bend)[0] for bend in (*BENDS, rising)]
    return Result(case, *played.error_db(case), by_bend_db)


def measured(seed: int, number: int) -> Result:
    """One case's result. The odd numbers are the hard cases."""
    rng = np.random.default_rng([seed, number])
    case = draw_case(rng, hard=number % 2 == 1)
    return judged(case, play_case(case, rng))


def measured_unequal(seed: int, number: int) -> Result:
    """The result of one case with unequal layers."""
    rng = np.random.default_rng([seed, number, 1])
    case = draw_unequal_case(rng)
    return judged(case, play_case(case, rng))


def report(name: str, results: list[Result]) -> None:
    """Print the errors of one kind of case."""
    trusted = [each for each in results if each.case.is_trusted]
    print(f"{name}: {len(results)} cases, {len(trusted)} without a warning.")
    if trusted:
        _report_trusted(trusted)
    print("  The largest errors; those below 0 are optimistic:")
    for each in sorted(results, key=lambda each: -abs(each.error_db))[:5]:
        note = "" if each.case.is_trusted else " (with a warning)"
        print(f"    {each.error_db:+.2f} ± {each.noise_db:.2f} dB{note}: {each.case}")


def _report_trusted(results: list[Result]) -> None:
    formats = [(each.case.transport_format, each.case.law.rounds) for each in results]
    allowances_db = np.array([NrModem().allowance_db(*each) for each in formats])
    errors_db = np.array([each.error_db for each in results])
    print(
        f"  Those err by {np.median(abs(errors_db)):.2f} dB in the median, from "
        f"{errors_db.min():+.2f} to {errors_db.max():+.2f} dB; {np.sum(abs(errors_db) > 0.4)} by "
        f"over 0.4 dB. With the allowance, {np.sum(errors_db + allowances_db < 0)} are optimistic, "
        f"and {np.sum(errors_db + allowances_db > 1)} over 1 dB too safe."
    )
    by_bend_db = np.array([each.by_bend_db for each in results])
    names = [f"{bend:.2f}" for bend in BENDS] + ["rising"]
    for bend, under_bend_db in zip(names, by_bend_db.T, strict=True):
        rms_db = np.sqrt(np.mean(under_bend_db**2))
        print(f"  bend {bend}: {rms_db:.3f} dB RMS, least {under_bend_db.min():+.2f} dB")


def main(arguments: list[str] | None = None) -> None:
    parser = parser_for("tools.accuracy.nr.band", __doc__, COUNT)
    options = parser.parse_args(arguments)
    if options.count < 2:
        parser.error("--count must be at least 2, for an ordinary case and a hard one")
    calls = [(options.seed, number) for number in range(options.count)]
    results = mapped(measured, calls, options.jobs, "The model over a band")
    report("Ordinary", results[::2])
    report("Hard", results[1::2])
    calls = calls[: options.count // 2]
    report("Unequal layers", mapped(measured_unequal, calls, options.jobs, "Unequal layers"))


if __name__ == "__main__":
    main()
