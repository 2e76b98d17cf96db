"""What to tell the user about valid scenarios: defaults, fields without effect, likely slips."""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from harqopt._notes import Note
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.checks.link_notes import on_links
from harqopt.scenarios.fields import (
    COMBININGS,
    FIELDS,
    MOTION_FIELDS,
    RELAY_FIELDS,
    Purpose,
)
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.link.effects import missing_prerequisite
from harqopt.scenarios.radio import Choices, FadingKind
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.scenarios import Scenarios

# A target from here up, but for 1 itself, is more likely a reliability than an outage.
_LIKE_A_RELIABILITY = 0.8
# No radio's round trip or report takes less, so a shorter time is more likely one in seconds.
_LIKE_SECONDS_MS = 0.05
# Up to this modulation order, adding LLRs is the same as adding symbols.
_QPSK_ORDER = 2


def notes_on(scenarios: Scenarios, purpose: Purpose, choices: Choices) -> Iterator[Note]:
    given = dict(scenarios.sites.values) if scenarios.sites else {}
    for name, axis in scenarios.axes.items():
        given[name] = axis.extremes().values.max(axis=0, keepdims=True)
    # One row for each row of the table, with the relay on if any value of the axis has it.
    batch = Batch(len(scenarios.sites) if scenarios.sites else 1, given, scenarios.radio)
    yield from _defaults(batch, purpose)
    yield from _without_effect(batch, purpose, scenarios.has_unread_doppler)
    yield from _unapplied_limits(scenarios, purpose)
    yield from on_links(scenarios, batch)
    yield from _lowered_m(scenarios, batch)
    in_motion = given.keys() & MOTION_FIELDS
    if in_motion and choices.fading is None and (batch.approximate & (batch.rounds > 1)).any():
        yield Note.assumption(
            "A constant rho stands in for the motion, and can overstate the outage many times. "
            "--fading jakes uses the true correlation."
        )
    yield from _added_snrs(scenarios, batch)
    yield from _likely_slips(scenarios)
    yield from _likely_other_units(scenarios, purpose)
    yield from _likely_swapped_targets(scenarios)


def _defaults(batch: Batch, purpose: Purpose) -> Iterator[Note]:
    defaults = []
    for name, field in FIELDS.items():
        if field.default is None or missing_prerequisite(name, batch.given, batch.radio, purpose):
            continue
        if count := _defaulted(batch, name):
            where = f" (in {count:,} of {len(batch):,} rows)" if count < len(batch) else ""
            defaults.append(f"{name} = {field.default_text}{where}")
    if (implied := batch.relay[~batch.has("relay")]).size:
        mixed = "true where a relay field is given"
        defaults.append(
            f"relay = {'true' if implied.all() else mixed if implied.any() else 'false'}"
        )
    if defaults:
        yield Note.assumption(f"Defaults applied: {', '.join(defaults)}.")


def _defaulted(batch: Batch, name: str) -> int:
    """The number of rows in which the default of a field takes effect."""
    rows = ~batch.has(name)
    if name in RELAY_FIELDS:
        rows &= batch.relay
    if name in ("gain_sr_db", "gain_rd_db"):
        rows &= ~batch.has("relay_position")
    if name == "path_loss_exponent":
        rows &= batch.relay & batch.has("relay_position")
    if name == "m":
        rows &= ~batch.has("m_sd") | (batch.relay & ~(batch.has("m_sr") & batch.has("m_rd")))
        rows &= batch.radio.fading is not FadingKind.NONE
    if name == "block_bits":
        rows &= ~batch.has("prbs")
    if name == "nack_error":  # sure feedback is among the model's assumptions
        return 0
    return int(np.count_nonzero(rows))


def _without_effect(batch: Batch, purpose: Purpose, unread_doppler: bool) -> Iterator[Note]:
    given, radio = batch.given, batch.radio
    needs = {
        "path_loss_exponent": "relay_position",
        "carrier_ghz": "speed_kmh",
        "rtt_ms": "doppler_hz" if "doppler_hz" in given else "speed_kmh",
    }
    for name in given:
        need = missing_prerequisite(name, given, radio, purpose)
        # The note on an unread Doppler shift speaks for its rtt_ms too.
        if name in needs and needs[name] not in given and not (unread_doppler and name == "rtt_ms"):
            need = needs[name]
        if radio.fading is FadingKind.NONE and FIELDS[name].of_fading:
            yield Note.unused(f"{name} has no effect with --fading none.")
        elif need:
            yield Note.unused(f"{name} has no effect without {need}.")
    rates = radio.rate_set
    if rates and rates.calibrated and batch.value("snr_gap_db").any():
        if np.isnan(rates.awgn_snr_db).any():
            yield Note.unused(
                f"snr_gap_db holds only for the rates of {rates.name} without awgn_snr_db. For a "
                "further loss on all, lower snr_db."
            )
        else:
            yield Note.unused(
                f"snr_gap_db has no effect, as every rate of {rates.name} has its own awgn_snr_db."
            )
    if radio.fading is FadingKind.JAKES and not batch.moving.any():
        yield Note.unused("--fading jakes has no effect without speed_kmh or doppler_hz.")
    if "doppler_hz" in given and (batch.moving & batch.has("rho")).any():
        yield Note.unused("rho is not used where doppler_hz gives the correlation.")
    if batch.gives_mbps and np.isnan(batch.megasymbols).any():
        yield Note.unused(
            "throughput_mbps is empty where scs_khz and bandwidth_mhz are missing, or are not "
            "those of an NR carrier. Give prbs for any other."
        )


def _unapplied_limits(scenarios: Scenarios, purpose: Purpose) -> Iterator[Note]:
    limits = [name for name in QUANTITY_LIMITS if name in scenarios.fields]
    if purpose is Purpose.OUTAGE and limits:
        yield Note.unused(
            f"outage evaluates the given rates, and its status does not judge {', '.join(limits)}. "
            "To choose rates within limits, use optimize."
        )


def _lowered_m(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """Deeper fades also bring higher peaks, so a lower m is not always the safe side."""
    for name in ("m", "m_sd", "m_sr", "m_rd") if batch.follows_jakes.any() else ():
        m = scenarios.values_of(name)
        if len(odd := m[(2 * m % 1 > 0) & (m > 0.5)]):
            lower, higher = np.floor(2 * odd[0]) / 2, np.ceil(2 * odd[0]) / 2
            yield Note.caveat(
                f"Jakes fading needs 2m to be whole, so on a moving link {name} = "
                f"{odd[0]:g} is taken as {lower:g}. That mostly overstates the outage, but can "
                "understate it where most first rounds fail, after a report or with a relay. Try "
                f"{higher:g} too; a policy covers both with {FIELDS[name].flag} "
                f"{lower:g},{higher:g} --cover {name}.",
                warns=True,
            )
            return


def _added_snrs(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    rates = batch.radio.rate_set
    if rates is None or not rates.curves or rates.is_nr or (rates.orders <= _QPSK_ORDER).all():
        return
    is_chase = (scenarios.values_of("combining") == COMBININGS.index("chase")).any()
    if is_chase and (batch.rounds > 1).any():
        yield Note.caveat(
            "under Chase combining the rounds' SNRs are added. Beyond QPSK, a receiver "
            "that adds LLRs instead of symbols gains less: 0.9 dB less over four rounds of NR's "
            "16QAM. Give snr_gap_db for that.",
            warns=True,
        )


def _likely_slips(scenarios: Scenarios) -> Iterator[Note]:
    for name in ("outage_target", "first_outage_target"):
        targets = scenarios.values_of(name)
        if len(high := targets[(targets >= _LIKE_A_RELIABILITY) & (targets < 1)]):
            yield Note.suspect(
                f"{name} = {high[0]:.10g} looks like a reliability, but it is the share "
                f"of packets that may fail. For that reliability, give {1 - high[0]:.6g}.",
                warns=True,
            )
    if rates := scenarios.radio.rate_set:
        yield from _shorter_than_measured(scenarios, rates)
        for most in np.unique(scenarios.values_of("max_rate"))[:100].tolist():
            decimals = max(-int(Decimal(repr(most)).as_tuple().exponent), 2)
            missed = (rates.rate > most) & (rates.rate <= most + 0.5001 * 10.0**-decimals)
            if missed.any():
                yield Note.suspect(
                    f"max_rate = {most:.10g} bars index {rates.index[missed][0]} only by "
                    f"rounding: its rate is {rates.rate[missed][0]:.10g}. To allow it, give that "
                    "rate in full, or use max_rate_index.",
                    warns=True,
                )


def _likely_other_units(scenarios: Scenarios, purpose: Purpose) -> Iterator[Note]:
    for name in ("rtt_ms", "report_age_ms"):
        times = scenarios.values_of(name)
        if len(short := times[(times > 0) & (times < _LIKE_SECONDS_MS)]):
            yield Note.suspect(
                f"{name} = {short[0]:g} looks like seconds, but it is in milliseconds. "
                f"For {short[0]:g} s, give {1000 * short[0]:g}.",
                warns=True,
            )
    is_only_limit = set(QUANTITY_LIMITS) & set(scenarios.fields) == {"outage_target"}
    is_choosing = purpose is Purpose.OPTIMIZE
    if is_choosing and is_only_limit and (scenarios.values_of("outage_target") == 1).any():
        yield Note.suspect(
            "outage_target = 1 sets no limit. For one packet in a hundred, write 1%."
        )


def _likely_swapped_targets(scenarios: Scenarios) -> Iterator[Note]:
    """No more packets are lost than fail their first round, so the looser target is idle."""
    first, last = (scenarios.values_of(name) for name in ("first_outage_target", "outage_target"))
    last = last[last < 1]
    if len(first) and len(last) and first.max() < last.min():
        yield Note.suspect(
            f"first_outage_target = {first.max():g} is tighter than outage_target = "
            f"{last.min():g}, which then has no effect. The latter holds after the last round; "
            "swap them if that is meant."
        )


def _shorter_than_measured(scenarios: Scenarios, rates: RateSet) -> Iterator[Note]:
    """Shorter blocks need more SNR, so curves of much longer ones are optimistic."""
    shortest = np.array([own[0].block_bits or 0 for own in rates.curves])
    sizes = scenarios.values_of("block_bits")
    if not len(shortest):
        return
    if len(prbs := scenarios.values_of("prbs")):
        data_res = scenarios.values_of("data_res")
        per_prb = data_res.min() if len(data_res) else FIELDS["data_res"].default or 0
        carried = np.maximum(prbs.min() * per_prb * rates.rate, FIELDS["block_bits"].least)
        if (longer := shortest > 2 * carried).any():
            yield Note.caveat(
                f"the curve of index {rates.index[longer][0]} was measured with "
                f"{shortest[longer][0]:,} bits, and is used as it is for packets of about "
                f"{carried[longer][0]:.0f} bits with prbs = {prbs.min():g}. Packets that short "
                "need more SNR: give curves of their size, or a snr_gap_db.",
                warns=True,
            )
        if not len(sizes):
            return
    bits = sizes.min() if len(sizes) else FIELDS["block_bits"].default or 0
    if (longer := shortest > 2 * bits).any():
        yield Note.caveat(
            f"the curve of index {rates.index[longer][0]} was measured with "
            f"{shortest[longer][0]:,} bits, and is used as it is for block_bits = {bits:g}. "
            "Packets that short need more SNR: give their real size, or a snr_gap_db.",
            warns=True,
        )
