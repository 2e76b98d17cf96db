"""Notes on TDL fading and antennas: what the model leaves out, and what has no effect.

`notes.notes_on` adds these notes to the others.
"""

from collections.abc import Iterator

import numpy as np

from harqopt._notes import Note
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.link.options import FadingKind
from harqopt.scenarios.numerology import cyclic_prefix_ns, slots_per_ms
from harqopt.scenarios.scenarios import Scenarios

# Up to this f_D times the length of a slot, moving taps change the SNR needed by 0.2 dB at most,
# which is within the model's accuracy. The notes below quote the change at twice and four times it.
_MAX_CYCLES_PER_SLOT = 0.1
# Up to this share of the cyclic prefix, an RMS delay spread leaves the interference between symbols
# 27 dB or more below the signal, in each of TDL-A to TDL-E.
_MAX_SHARE_OF_PREFIX = 0.25
# No cyclic prefix lasts this many microseconds, and 3GPP's shortest delay spread is 10 ns. So a
# smaller number is more likely in microseconds.
_MIN_PLAUSIBLE_NS = 5.0


def notes_on_wideband(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """The notes for `scenarios`. `batch` has a row for each site, with each axis's maximum."""
    if batch.link_options.fading.is_tdl:
        yield from _motion_within_a_slot(scenarios, batch)
        yield from _late_taps(batch)
        yield from _microseconds_as_nanoseconds(scenarios)
    if "rx_antennas" in batch.given:
        yield from _nothing_to_act_on(batch)


def _motion_within_a_slot(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """A warning on the scenario whose taps move the most in a slot, where they are held still."""
    scs_khz = batch.value("scs_khz")
    if "scs_khz" in scenarios.axes:
        scs_khz = np.full(len(batch), scenarios.values_of("scs_khz").min())
    cycles = np.nan_to_num(batch.doppler_hz * 1e-3 / slots_per_ms(scs_khz)).round(3)
    row = int(cycles.argmax())
    if cycles[row] <= _MAX_CYCLES_PER_SLOT:
        return
    if cycles[row] <= 2 * _MAX_CYCLES_PER_SLOT:
        change, margin = "up to 0.7 dB", "0.7"
    elif cycles[row] <= 4 * _MAX_CYCLES_PER_SLOT:
        change, margin = "up to 1.6 dB", "1.6"
    else:
        change, margin = "1.6 dB or more", "1.6 or more"
    yield Note.caveat(
        f"at {batch.doppler_hz[row]:.4g} Hz and {scs_khz[row]:g} kHz the channel moves within a "
        f"slot, where the model holds it still. That can change the SNR needed by {change}: one "
        f"code block needs less, and several need more. To allow for it, add {margin} to "
        "snr_gap_db or to a policy's --margin-db.",
        warns=True,
    )


def _late_taps(batch: Batch) -> Iterator[Note]:
    """A warning if much power arrives after the cyclic prefix."""
    scs_khz = batch.value("scs_khz")
    share = np.nan_to_num(batch.delay_spread_ns / cyclic_prefix_ns(scs_khz))
    row = int(share.argmax())
    if share[row] > _MAX_SHARE_OF_PREFIX:
        yield Note.caveat(
            f"an RMS delay spread of {batch.delay_spread_ns[row]:g} ns is {share[row]:.0%} of the "
            f"cyclic prefix at {scs_khz[row]:g} kHz, and the late taps' interference is not "
            "modelled. In the worst profile it lies 28 dB below the signal at 25%, 20 dB at 50% "
            "and 14 dB at 100%, so results near those SNRs are optimistic. A lower scs_khz avoids "
            "it.",
            warns=True,
        )


def _microseconds_as_nanoseconds(scenarios: Scenarios) -> Iterator[Note]:
    spreads = scenarios.values_of("delay_spread_ns")
    short = spreads[(spreads > 0) & (spreads < _MIN_PLAUSIBLE_NS)]
    if len(short):
        yield Note.suspect(
            f"delay_spread_ns = {short[0]:g} looks like microseconds, but it is in nanoseconds. "
            f"For {short[0]:g} µs, give {1000 * short[0]:g}.",
            warns=True,
        )


def _nothing_to_act_on(batch: Batch) -> Iterator[Note]:
    """Notes on a correlation of one antenna, and on an average of one SINR."""
    fading = batch.link_options.fading
    has_one_antenna = (batch.value("rx_antennas") == 1).all()
    if (
        has_one_antenna
        and fading is not FadingKind.NONE
        and batch.value("antenna_correlation").any()
    ):
        yield Note.unused("antenna_correlation has no effect with one antenna. Raise rx_antennas.")
    has_one_sinr = not fading.is_tdl and "layers" in batch.given and (batch.most_layers == 1).all()
    if has_one_sinr and "report_snr_db" in batch.given and "report_average" in batch.given:
        yield Note.unused("report_average has no effect with one layer on a flat channel.")
