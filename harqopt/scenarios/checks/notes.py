"""What to tell the user about valid scenarios.

`load_scenarios` calls `notes_on` last. This module has the notes on defaults, on fields without
effect and on what the model simplifies, and adds those of `link_notes`, `wideband_notes` and
`likely_slips`.
"""

from collections.abc import Iterator

import numpy as np

from harqopt._notes import Note
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.checks.likely_slips import likely_slips
from harqopt.scenarios.checks.link_notes import notes_on_links
from harqopt.scenarios.checks.round_trips import long_round_trip, notes_on_round_trips
from harqopt.scenarios.checks.srsran_notes import notes_on_srsran
from harqopt.scenarios.checks.wideband_notes import notes_on_wideband
from harqopt.scenarios.fields import COMBININGS, FIELDS, MOTION_FIELDS, RELAY_FIELDS, Purpose
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.link.effects import missing_prerequisite
from harqopt.scenarios.link.options import Choices, FadingKind
from harqopt.scenarios.scenarios import Scenarios

# Up to this modulation order, adding LLRs is the same as adding symbols.
_QPSK_ORDER = 2
# A logged receiver that loses less than this is taken to combine rounds as the nr model does.
MAX_NR_LIKE_LOSS_DB = 0.5
# For any other this gap is advised. With a table's allowance, it covers what
# `tools.accuracy.calibrate` finds for the srsran modem.
HARQ_GAP_DB = 0.7


def notes_on(scenarios: Scenarios, purpose: Purpose, choices: Choices) -> Iterator[Note]:
    """All notes on `scenarios`, in the order in which they are shown."""
    batch = summary_batch(scenarios)
    yield from _defaults(batch, purpose)
    yield from _without_prerequisite(batch, purpose, scenarios.has_unread_doppler)
    yield from _unused_gap(batch)
    yield from _unused_fading_options(batch)
    yield from _unknown_carrier(batch)
    yield from notes_on_round_trips(batch)
    yield from _unapplied_limits(scenarios, purpose)
    yield from notes_on_links(scenarios, batch)
    yield from notes_on_wideband(scenarios, batch)
    yield from notes_on_srsran(batch)
    yield from _lowered_m(scenarios, batch)
    yield from _rho_for_motion(batch, choices)
    yield from _added_snrs(scenarios, batch)
    yield from _later_rounds(scenarios, batch)
    yield from likely_slips(scenarios, purpose)


def summary_batch(scenarios: Scenarios) -> Batch:
    """One row for each row of the table, with the greatest value of each axis.

    So it has a relay, or several rounds, wherever any scenario of that row does.
    """
    given = dict(scenarios.sites.values) if scenarios.sites else {}
    for name, axis in scenarios.axes.items():
        given[name] = axis.extremes().values.max(axis=0, keepdims=True)
    size = len(scenarios.sites) if scenarios.sites else 1
    return Batch(size, given, scenarios.link_options)


def _defaults(batch: Batch, purpose: Purpose) -> Iterator[Note]:
    """One note that lists every default which takes effect."""
    defaults = []
    for name, field in FIELDS.items():
        if field.default is None or missing_prerequisite(
            name, batch.given, batch.link_options, purpose
        ):
            continue
        if count := _count_defaulted(batch, name):
            where = f" (in {count:,} of {len(batch):,} rows)" if count < len(batch) else ""
            defaults.append(f"{name} = {field.default_text}{where}")
    implied_relay = batch.relay[~batch.has("relay")]
    if implied_relay.size and not batch.link_options.fading.is_tdl:
        if implied_relay.all():
            defaults.append("relay = true")
        elif implied_relay.any():
            defaults.append("relay = true where a relay field is given")
        else:
            defaults.append("relay = false")
    if defaults:
        yield Note.assumption(f"Defaults applied: {', '.join(defaults)}.")


def _count_defaulted(batch: Batch, name: str) -> int:
    """The number of rows in which the default of a field takes effect."""
    # Feedback without errors is listed among the model's assumptions instead.
    if name == "nack_error":
        return 0
    fading = batch.link_options.fading
    if name == "m" and fading.is_tdl:
        return 0
    if FIELDS[name].of_fading and fading is FadingKind.NONE:
        return 0
    # A flat link has one antenna, unless the user speaks of antennas.
    if name == "rx_antennas" and not fading.is_tdl and name not in batch.given:
        return 0
    rows = ~batch.has(name)
    if name in RELAY_FIELDS:
        rows &= batch.relay
    if name in ("gain_sr_db", "gain_rd_db"):
        rows &= ~batch.has("relay_position")
    if name == "path_loss_exponent":
        rows &= batch.relay & batch.has("relay_position")
    if name == "m":
        relay_has_own = batch.has("m_sr") & batch.has("m_rd")
        rows &= ~batch.has("m_sd") | (batch.relay & ~relay_has_own)
    if name == "layers":
        rows &= ~batch.has("max_layers")
    if name == "block_bits":
        rows &= ~batch.has("prbs")
    return int(np.count_nonzero(rows))


def _without_prerequisite(batch: Batch, purpose: Purpose, unread_doppler: bool) -> Iterator[Note]:
    """Notes on the fields that have no effect without another field or option."""
    given = batch.given
    # Each of these basic fields needs another. `missing_prerequisite` knows the optional ones.
    needs = {"path_loss_exponent": "relay_position", "carrier_ghz": "speed_kmh"}
    # The note on an unread Doppler shift also explains why rtt_ms has no effect.
    # Beside harq_processes it needs no speed, and the note on that field says what is missing.
    # The warning on a long round trip has used rtt_ms, and asks for harq_processes itself.
    is_explained = unread_doppler or (batch.gives_mbps and any(long_round_trip(batch)))
    if "doppler_hz" not in given and "harq_processes" not in given and not is_explained:
        needs["rtt_ms"] = "speed_kmh"
    for name in given:
        need = missing_prerequisite(name, given, batch.link_options, purpose)
        if name in needs and needs[name] not in given:
            need = needs[name]
            if name == "rtt_ms" and batch.gives_mbps:
                need += " or harq_processes"
        if name == "harq_processes" and batch.gives_mbps:
            # `notes_on_round_trips` warns of a missing rtt_ms.
            need = None
        if name == "doppler_hz" and (batch.moving & ~batch.has("speed_kmh")).any():
            # A site list may give some rows a Doppler shift, and others rho or a speed.
            need = None
        if batch.link_options.fading is FadingKind.NONE and FIELDS[name].of_fading:
            yield Note.unused(f"{name} has no effect with --fading none.")
        elif need:
            yield Note.unused(f"{name} has no effect without {need}.")


def _unused_gap(batch: Batch) -> Iterator[Note]:
    """A rate with an awgn_snr_db has a gap of its own, which takes the place of snr_gap_db."""
    rates = batch.link_options.rate_set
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


def _unused_fading_options(batch: Batch) -> Iterator[Note]:
    """Jakes fading needs motion, and motion takes the place of rho."""
    if batch.link_options.fading is FadingKind.JAKES and not batch.moving.any():
        yield Note.unused("--fading jakes has no effect without speed_kmh or doppler_hz.")
    if "doppler_hz" in batch.given and (batch.moving & batch.has("rho")).any():
        yield Note.unused("rho is not used where doppler_hz gives the correlation.")


def _unknown_carrier(batch: Batch) -> Iterator[Note]:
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
            "The column meets_limits does. To choose rates within limits, use optimize."
        )


def _lowered_m(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """A warning on the first m that Jakes fading rounds down.

    Deeper fades also bring higher peaks, so a lower m is not always the safe side.
    """
    if not batch.follows_jakes.any():
        return
    for name in ("m", "m_sd", "m_sr", "m_rd"):
        orders = scenarios.values_of(name)
        # These are the orders whose 2m is not whole. Below 0.5, `row_rules` refuses them.
        to_round = orders[(2 * orders % 1 > 0) & (orders > 0.5)]
        if len(to_round):
            m = to_round[0]
            lower = np.floor(2 * m) / 2
            higher = np.ceil(2 * m) / 2
            yield Note.caveat(
                f"Jakes fading needs 2m to be whole, so on a moving link {name} = "
                f"{m:g} is taken as {lower:g}. That mostly overstates the outage, but can "
                "understate it where most first rounds fail, after a report or with a relay. Try "
                f"{higher:g} too; a policy covers both with {FIELDS[name].flag} "
                f"{lower:g},{higher:g} --cover {name}.",
                warns=True,
            )
            return


def _rho_for_motion(batch: Batch, choices: Choices) -> Iterator[Note]:
    """A note if a constant ρ stands in for the motion, although the user did not ask for that."""
    if choices.fading is not None or not batch.given.keys() & MOTION_FIELDS:
        return
    if (batch.approximate & (batch.rounds > 1)).any():
        yield Note.advice(
            "A constant rho stands in for the motion, and can overstate the outage many times. "
            "--fading jakes uses the true correlation."
        )


def _added_snrs(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """A warning that Chase combining on the user's own curves is optimistic beyond QPSK."""
    rates = batch.link_options.rate_set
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


def _later_rounds(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """A warning that curves from `calibrate` are optimistic with HARQ, unless there is a gap."""
    rates = batch.link_options.rate_set
    if rates is None or not rates.is_nr or rates.logged_loss_db <= MAX_NR_LIKE_LOSS_DB:
        return
    lacks_gap = not batch.has("snr_gap_db").all()
    if (batch.rounds > 1).any() and (
        lacks_gap or (scenarios.values_of("snr_gap_db") < HARQ_GAP_DB).any()
    ):
        yield Note.caveat(
            "The calibrated curves are of round 1, and later rounds follow the nr model. A real "
            "receiver gains less from them, so with HARQ the results can be up to 1 dB optimistic, "
            f"most at the lowest MCSs. Give --snr-gap-db {HARQ_GAP_DB:g} or more.",
            warns=True,
        )
