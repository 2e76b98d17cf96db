"""Notes on values that are valid, but probably not what the user meant.

Examples are a reliability given as an outage, seconds given as milliseconds, and two targets that
are swapped. Each note quotes the first such value. `notes.notes_on` adds them to its own.
"""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from harqopt._arrays import IntArray
from harqopt._notes import Note
from harqopt.scenarios.fields import FIELDS, Purpose
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.numerology import PRBS
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.scenarios import Scenarios

# A target of at least this, and below 1, is more likely a reliability than an outage.
_MIN_LIKELY_RELIABILITY = 0.8
# No radio's round trip or report takes less, so a shorter time is more likely one in seconds.
_MIN_PLAUSIBLE_MS = 0.05
# Only this many values of max_rate are compared with the rate set. A range may have millions.
_MAX_CHECKED_CAPS = 100
# A max_rate is taken as rounded to its last decimal, but to no fewer decimals than this.
_MIN_DECIMALS = 2
# Rounding moves a number by up to half a unit of its last decimal. The excess lets a tie count.
_HALF_UNIT = 0.5001
# A curve brings a warning if its blocks were more than this many times as long as the packets.
_MAX_LENGTH_RATIO = 2


def likely_slips(scenarios: Scenarios, purpose: Purpose) -> Iterator[Note]:
    """All notes of this module, in the order in which they are shown."""
    yield from _reliability_as_target(scenarios)
    if rates := scenarios.link_options.rate_set:
        yield from _shorter_than_measured(scenarios, rates)
        yield from _rounded_max_rate(scenarios, rates)
    yield from _seconds_as_milliseconds(scenarios)
    yield from _percent_as_target(scenarios, purpose)
    yield from _swapped_targets(scenarios)


def _reliability_as_target(scenarios: Scenarios) -> Iterator[Note]:
    for name in ("outage_target", "first_outage_target"):
        targets = scenarios.values_of(name)
        high = targets[(targets >= _MIN_LIKELY_RELIABILITY) & (targets < 1)]
        if len(high):
            yield Note.suspect(
                f"{name} = {high[0]:.10g} looks like a reliability, but it is the share "
                f"of packets that may fail. For that reliability, give {1 - high[0]:.6g}.",
                warns=True,
            )


def _rounded_max_rate(scenarios: Scenarios, rates: RateSet) -> Iterator[Note]:
    """A max_rate that was copied from a printed table may lie just below the rate it stands for."""
    caps = np.unique(scenarios.values_of("max_rate"))
    for cap in caps[:_MAX_CHECKED_CAPS].tolist():
        written_decimals = -int(Decimal(repr(cap)).as_tuple().exponent)
        rounding = _HALF_UNIT * 10.0 ** -max(written_decimals, _MIN_DECIMALS)
        just_above = (rates.rate > cap) & (rates.rate <= cap + rounding)
        if just_above.any():
            yield Note.suspect(
                f"max_rate = {cap:.10g} bars index {rates.index[just_above][0]} only by "
                f"rounding: its rate is {rates.rate[just_above][0]:.10g}. To allow it, give that "
                "rate in full, or use max_rate_index.",
                warns=True,
            )


def _seconds_as_milliseconds(scenarios: Scenarios) -> Iterator[Note]:
    for name in ("rtt_ms", "report_age_ms"):
        times = scenarios.values_of(name)
        short = times[(times > 0) & (times < _MIN_PLAUSIBLE_MS)]
        if len(short):
            yield Note.suspect(
                f"{name} = {short[0]:g} looks like seconds, but it is in milliseconds. "
                f"For {short[0]:g} s, give {1000 * short[0]:g}.",
                warns=True,
            )


def _percent_as_target(scenarios: Scenarios, purpose: Purpose) -> Iterator[Note]:
    """Without any other limit, an outage_target of 1 more likely means 1%."""
    is_only_limit = set(QUANTITY_LIMITS) & set(scenarios.fields) == {"outage_target"}
    is_choosing = purpose.chooses_rate
    if is_choosing and is_only_limit and (scenarios.values_of("outage_target") == 1).any():
        yield Note.suspect(
            "outage_target = 1 sets no limit. For one packet in a hundred, write 1%."
        )


def _swapped_targets(scenarios: Scenarios) -> Iterator[Note]:
    """No more packets are lost than fail their first round, so a looser last target is unused."""
    first = scenarios.values_of("first_outage_target")
    last = scenarios.values_of("outage_target")
    last = last[last < 1]
    if len(first) and len(last) and first.max() < last.min():
        yield Note.suspect(
            f"first_outage_target = {first.max():g} is tighter than outage_target = "
            f"{last.min():g}, which then has no effect. The latter holds after the last round; "
            "swap them if that is meant."
        )


def _shorter_than_measured(scenarios: Scenarios, rates: RateSet) -> Iterator[Note]:
    """Shorter blocks need more SNR, so curves of much longer ones are optimistic."""
    # This is the shortest block that each MCS has a curve for, or 0 if its size is not known.
    measured_bits = np.array([curves[0].block_bits or 0 for curves in rates.curves])
    if not len(measured_bits):
        return
    has_prbs = len(scenarios.values_of("prbs")) > 0 or scenarios.link_options.fading.is_tdl
    if has_prbs:
        yield from _few_prbs(scenarios, rates, measured_bits)
    if len(scenarios.values_of("block_bits")) or not has_prbs:
        yield from _few_block_bits(scenarios, rates, measured_bits)


def _few_prbs(scenarios: Scenarios, rates: RateSet, measured_bits: IntArray) -> Iterator[Note]:
    """The warning for packets that prbs sizes, and whose bits therefore follow the MCS."""
    prbs = _least_prbs(scenarios)
    symbols = prbs * _least_value(scenarios, "data_res") * _least_value(scenarios, "layers")
    bits = np.maximum(symbols * rates.rate, FIELDS["block_bits"].least)
    longer = measured_bits > _MAX_LENGTH_RATIO * bits
    if longer.any():
        yield Note.caveat(
            f"the curve of index {rates.index[longer][0]} was measured with "
            f"{measured_bits[longer][0]:,} bits, and is used as it is for packets of about "
            f"{bits[longer][0]:.0f} bits with prbs = {prbs:g}. Packets that short "
            "need more SNR: give curves of their size, or a snr_gap_db.",
            warns=True,
        )


def _few_block_bits(
    scenarios: Scenarios, rates: RateSet, measured_bits: IntArray
) -> Iterator[Note]:
    """The warning for packets of a fixed size."""
    bits = _least_value(scenarios, "block_bits")
    longer = measured_bits > _MAX_LENGTH_RATIO * bits
    if longer.any():
        yield Note.caveat(
            f"the curve of index {rates.index[longer][0]} was measured with "
            f"{measured_bits[longer][0]:,} bits, and is used as it is for block_bits = {bits:g}. "
            "Packets that short need more SNR: give their real size, or a snr_gap_db.",
            warns=True,
        )


def _least_prbs(scenarios: Scenarios) -> float:
    """The smallest allocation. Under TDL fading, a packet without prbs fills its carrier."""
    if len(scenarios.values_of("prbs")):
        return _least_value(scenarios, "prbs")
    spacings, widths = scenarios.values_of("scs_khz"), scenarios.values_of("bandwidth_mhz")
    return min(prbs for (scs, mhz), prbs in PRBS.items() if scs in spacings and mhz in widths)


def _least_value(scenarios: Scenarios, name: str) -> float:
    """The least value that a field is given, or else its default."""
    values = scenarios.values_of(name)
    if len(values):
        return float(values.min())
    return FIELDS[name].default or 0
