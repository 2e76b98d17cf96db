"""The tilts that the importance sampler starts from, before it has drawn any failure.

A *failure mode* is a set of rounds that fade together, with the round after which the packet is
then still undecoded. For each mode, a search finds the tilt at whose typical gains a packet just
fails. The Chernoff bound says how likely that is, and the likeliest modes make the first `Mixture`.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.nr_link.transport import VERSIONS
from harqopt.analytics.sampling.mixture import MIN_RESOLVED, Mixture
from harqopt.analytics.sampling.path import Path

# The search for a tilt cuts its range into so many parts, the right one of those again, and so on.
# That finds it to about a tenth of its size, which adaptation then improves. Halving would try
# fewer tilts, but in more calls, and each call costs more than its arithmetic.
SECTIONS = (8, 8, 4)
# The lower end of that range is this tilt, which hardly moves the gains.
WEAKEST_TILT = 0.05
# The upper end is a tilt that fades any link this many times below what the rate needs.
DEEPEST_FADE = 1e4
# Rounds count as uneven if their relative variances differ by more than this factor.
UNEVEN_VARIANCES = 1.5
# Uneven rounds also get tilts in proportion to each of these powers of their relative variances.
VARIANCE_POWERS = np.array([0.5, 1.0, 2.0])
# This is added to each relative variance, so that a round without fading can be divided by.
MIN_RELATIVE_VARIANCE = 1e-9
# Such a proportion between the tilts of two rounds is at most this.
MAX_PROPORTION = 1e6
# About this many modes get a tilt. More cover the failures better, and each gets fewer draws.
MAX_MODES = 14
# A mode gets no tilt if the logarithm of its probability over the likeliest one's is below this.
MIN_LOG_RATIO = -8.0
# No tilt is stronger than this, so that the arithmetic on it does not overflow.
_MAX_TILT = 1e60
# The untilted law gets this share, which is next to none: it has a slot of its own anyway.
_UNTILTED_SHARE = 1e-9
# This keeps a quotient finite where a mean gain is 0.
_TINY = 1e-200


def first_mixture(
    path: Path,
    snr: FloatArray,
    min_snr_to_decode: float,
    undecoded: Callable[[FloatArray], FloatArray],
    rare: BoolArray,
) -> Mixture:
    """A mixture that draws the failures of the `rare` rounds.

    Args:
        path: the fading.
        snr: the mean SNR of each round.
        min_snr_to_decode: nothing decodes if every round is below this.
        undecoded: the modem, from SNRs (rounds, packets) to the probability of no decoding yet.
        rare: the rounds whose outage is wanted.
    """
    direction, failing_round = _directions(path, snr)
    direction, failing_round = direction[rare[failing_round]], failing_round[rare[failing_round]]
    strongest = max(
        DEEPEST_FADE * snr.max() / min(min_snr_to_decode, snr.min()), _tilt_for_steady_links(path)
    )
    tilt, exponent = _just_failing(path, snr, undecoded, direction, failing_round, strongest)

    # A mode that no tilt makes fail is dropped.
    is_found = np.isfinite(exponent)
    tilt, exponent, failing_round = tilt[is_found], exponent[is_found], failing_round[is_found]
    # For each round, this is the exponent of its likeliest mode. The two `below_` arrays are
    # logarithms of ratios: of that mode's probability to each mode's, and of MIN_RESOLVED to it.
    likeliest = np.full(path.rounds, np.inf)
    np.minimum.at(likeliest, failing_round, exponent)
    below_likeliest = exponent - likeliest[failing_round]
    below_resolved = np.maximum(likeliest[failing_round] + np.log(MIN_RESOLVED), 0)

    chosen = np.argsort(below_likeliest + below_resolved, kind="stable")
    chosen = chosen[: MAX_MODES + path.rounds // 2]
    chosen = chosen[-below_likeliest[chosen] > MIN_LOG_RATIO]

    # Each rare round gets an equal share, unless its outage is too small to matter. Its modes
    # split that by the root of their probabilities. The untilted law needs no more than its slot.
    share = np.exp(-below_likeliest[chosen] / 2)
    share /= np.bincount(failing_round[chosen], share)[failing_round[chosen]]
    # An outage below MIN_RESOLVED lowers a share in proportion, by at most the factor e^10.
    share = np.r_[_UNTILTED_SHARE, share * np.exp(-np.minimum(below_resolved[chosen], 10))]
    share /= share.sum()
    return Mixture(path, np.vstack([np.zeros(path.rounds), tilt[chosen]]), share, share)


def _just_failing(
    path: Path,
    snr: FloatArray,
    undecoded: Callable[[FloatArray], FloatArray],
    direction: FloatArray,
    failing_round: IntArray,
    strongest: float,
) -> tuple[FloatArray, FloatArray]:
    """Along each direction (modes, rounds), the weakest tilt whose typical packet fails.

    Returns:
        The tilts, and the Chernoff exponent -ln Z(t) - t·mean of each. It is about minus the
        logarithm of the mode's probability, and infinite if no tilt makes the packet fail.
    """
    is_left_alone = direction[:, None] == 0
    modes = np.arange(len(direction))
    moments_along = path.along(direction)
    log_low = np.log(WEAKEST_TILT / np.maximum(direction.max(axis=1), 1))
    width = np.log(min(strongest, _MAX_TILT)) - log_low
    exponent = np.full(len(direction), np.inf)
    for sections in SECTIONS:
        width = width / sections
        multiple = np.exp(log_low[:, None] + width[:, None] * np.arange(1, sections))
        log_normaliser, mean, variance = moments_along(multiple)
        # A round that is left alone lies below its mean more often than not.
        typical = mean / (1 + np.where(is_left_alone, variance / (mean**2 + _TINY), 0))
        lost = undecoded(np.ascontiguousarray((typical * snr).reshape(-1, path.rounds).T))
        fails = lost.reshape(path.rounds, *multiple.shape)[failing_round, modes] >= 0.5

        # The next range ends at the weakest multiple that fails, or else where this one ends.
        is_found, weakest = fails.any(axis=1), fails.argmax(axis=1)
        tilt = direction * multiple[modes, weakest, None]
        chernoff = -log_normaliser[modes, weakest] - (tilt * mean[modes, weakest]).sum(axis=1)
        exponent = np.where(is_found, chernoff, exponent)
        log_low = log_low + width * np.where(is_found, weakest, sections - 1)
    return direction * np.exp(log_low + width)[:, None], exponent


def _directions(path: Path, snr: FloatArray) -> tuple[FloatArray, IntArray]:
    """Each mode's tilt up to a factor, (modes, rounds), and the round that it should make fail.

    A tilt lowers the SNRs of its faded rounds alike. But where some rounds fade far more readily
    than others, as beside a report or a steadier link, a packet fails when those fade deeply and
    the others only a little. Such paths get further directions.
    """
    is_faded, failing_round = _failure_modes(path.rounds)
    directions, failing_rounds = [is_faded * 1.0], [failing_round]

    mean, variance = path.plain.mean[0], path.plain.covariance[0].diagonal()
    relative_variance = variance / (mean**2 + _TINY) + MIN_RELATIVE_VARIANCE
    for last in range(1, path.rounds):
        steadiest = relative_variance[: last + 1].min()
        proportion = np.where(np.arange(path.rounds) <= last, relative_variance / steadiest, 0)
        if proportion.max() > UNEVEN_VARIANCES:
            directions.append(np.minimum(proportion ** VARIANCE_POWERS[:, None], MAX_PROPORTION))
            failing_rounds.append(np.full(len(VARIANCE_POWERS), last))
    return np.vstack(directions) * snr / snr.max(), np.concatenate(failing_rounds)


def _tilt_for_steady_links(path: Path) -> float:
    """A tilt that moves even a link that hardly fades by many of its standard deviations."""
    variance = path.plain.covariance[0].diagonal()
    return float(100 / np.sqrt(variance[variance > 0].min(initial=1)))


@cache
def _failure_modes(rounds: int) -> tuple[BoolArray, IntArray]:
    """Which rounds fade in each mode, (modes, rounds), and the round that then fails."""
    at = np.arange(rounds)
    modes = set()
    for last in range(rounds):
        # All rounds can fade.
        faded_sets = [np.ones(rounds, dtype=bool)]
        if last < VERSIONS or last == rounds - 1:
            # So can the rounds that send any set of redundancy versions, given here by its bits.
            for versions in range(1, 2**VERSIONS - 1):
                faded_sets.append((versions >> at % VERSIONS) % 2 == 1)
        if last == rounds - 1:
            # So can all rounds but one, or all those on one side of it.
            for one in at:
                faded_sets += [at != one, at < one, at > one]
        for is_faded in faded_sets:
            if (so_far := is_faded & (at <= last)).any():
                modes.add((last, *so_far.tolist()))
    table = np.array(sorted(modes))
    return table[:, 1:].astype(bool), table[:, 0]
