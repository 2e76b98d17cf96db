"""Notes on fields that reach further than they seem to, or mean something else beside another."""

import math
from collections.abc import Iterator

import numpy as np

from harqopt._notes import Note
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import RELAY_FIELDS
from harqopt.scenarios.radio import FadingKind
from harqopt.scenarios.scenarios import Scenarios

# The relay listens in all rounds but the last, and sends in all but the first. So the correlation
# of its links counts from this many rounds on.
_ROUNDS_FOR_CORRELATION = 3


def on_links(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """The notes for `scenarios`. `batch` has a row for each site, with the most of each axis."""
    yield from _idle_relay_fields(batch)
    yield from _first_relay_power(scenarios, batch)
    yield from _shared_with_the_relay(scenarios, batch)
    yield from _beside_another_field(scenarios, batch)
    if batch.radio.fading is not FadingKind.NONE:
        yield from _moving_relay(batch)
        yield from _unused_motion(batch)
        yield from _overridden(batch)
        yield from _scattered_rho(scenarios, batch)


def _idle_relay_fields(batch: Batch) -> Iterator[Note]:
    idle = [name for name in RELAY_FIELDS if batch.has(name).any()]
    if idle and not batch.relay.any():
        yield Note.unused(
            f"With relay = false, there is no effect of {', '.join(idle)}. Give relay = true."
        )
    elif batch.relay.any() and (batch.rounds[batch.relay] == 1).all():
        yield Note.unused(
            "The relay has no effect with one round, as it never sends. Give more rounds."
        )


def _first_relay_power(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    name = "relay_power_db"
    if name not in batch.given or not batch.relay.any():
        return
    powers = scenarios.axes[name].values if name in scenarios.axes else batch.given[name]
    if powers.shape[1] == 1:
        return
    first, second = powers[:, 0], powers[:, 1]
    if len(unused := first[~np.isnan(second) & (first != second) & (first != 0)]):
        yield Note.unused(
            f"{name} counts the packet's rounds, and the relay never sends the first, so "
            f"{unused[0]:g} is not used. Give the power of its first chance in second place."
        )


def _shared_with_the_relay(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """Values that may have been measured on the direct link, and what the relay's links get."""
    relayed = batch.relay & (batch.rounds > 1)
    fades = batch.radio.fading is not FadingKind.NONE
    correlated = relayed & (batch.rounds >= _ROUNDS_FOR_CORRELATION) & ~batch.moving
    shared, own = [], []
    for name, rows in (("m", relayed), ("rho", correlated)):
        links = [f"{name}_sr", f"{name}_rd"]
        lacking = [link for link in links if (rows & batch.has(name) & ~batch.has(link)).any()]
        if fades and lacking:
            shared.append(name)
            own += lacking
    if (relayed & batch.has("relay_position")).any() and scenarios.values_of("gain_sd_db").any():
        shared.append("gain_sd_db")
        own.append("gain_sr_db and gain_rd_db in place of relay_position")
    if shared:
        yield Note.assumption(
            f"The relay's links also take {' and '.join(shared)}. Where they differ from the "
            f"direct link, give {', '.join(own)}."
        )
    if (relayed & batch.has("rice_k_db")).any():
        yield Note.assumption(
            "rice_k_db is that of the direct link alone. For a line of sight K on a link of the "
            "relay, give m_sr or m_rd near (K + 1)² / (2K + 1), with K linear."
        )


def _beside_another_field(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    if batch.radio.real and scenarios.values_of("snr_gap_db").any():
        yield Note.suspect(
            "Under a real modem, snr_gap_db is a further loss, on top of the modem's own distance "
            "from capacity. If it stands for that distance, leave it out."
        )
    is_reported = batch.has("report_snr_db").any()
    if is_reported and np.nan_to_num(scenarios.values_of("source_power_db")).any():
        yield Note.suspect(
            "report_snr_db is taken as measured without source_power_db, which is added to it. If "
            "the report includes the offset, take that off the report."
        )
    if batch.gives_mbps and (batch.has("prbs") & batch.has("bandwidth_mhz")).any():
        yield Note.suspect(
            "Beside prbs, throughput_mbps counts those PRBs, and not all of bandwidth_mhz. For the "
            "whole carrier, leave out prbs."
        )


def _moving_relay(batch: Batch) -> Iterator[Note]:
    both_move = batch.mobile[:, 1] & batch.mobile[:, 2]
    if (rows := both_move & (batch.rounds >= _ROUNDS_FOR_CORRELATION)).any():
        motion = "speed_kmh" if batch.has("speed_kmh")[rows].any() else "doppler_hz"
        yield Note.caveat(
            f"{motion} moves both links of the relay, as if the relay moved too. If it "
            "stands still, its link to the mast keeps its fades, and the outage can be several "
            "times higher. Then give --rho-sr 1, or --rho-rd 1 where the terminal is the source.",
            warns=True,
        )


def _unused_motion(batch: Batch) -> Iterator[Note]:
    rows = batch.moving & (batch.rounds > 1)
    if rows.any() and not batch.mobile[rows].any():
        motion = "speed_kmh" if batch.has("speed_kmh")[rows].any() else "doppler_hz"
        yield Note.unused(
            f"{motion} has no effect, as every link has a rho of its own. Drop rho_sd to let the "
            "direct link move."
        )


def _overridden(batch: Batch) -> Iterator[Note]:
    for name in ("m", "rho"):
        relay_has_own = batch.has(f"{name}_sr") & batch.has(f"{name}_rd")
        all_have_own = batch.has(f"{name}_sd") & (relay_has_own | ~batch.relay)
        if (rows := batch.has(name)).any() and all_have_own[rows].all():
            yield Note.unused(
                f"{name} has no effect, as every link has its own. To change that of the direct "
                f"link, give {name}_sd."
            )


def _scattered_rho(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    rows = batch.has("rice_k_db") & (batch.rounds > 1) & ~batch.mobile[:, 0]
    if not rows.any():
        return
    for name, own in (("rho_sd", batch.has("rho_sd")), ("rho", ~batch.has("rho_sd"))):
        if name in scenarios.axes:
            values = scenarios.values_of(name)
            rho = np.full(len(batch), values[np.argmin(abs(values - 0.5))])
        else:
            rho = batch.value(name)
        # At 0 and at 1, the whole power correlates as its scattered part does.
        if (differing := rows & own & (rho > 0) & (rho < 1)).any():
            row = int(differing.argmax())
            k_db = batch.value("rice_k_db")[row]
            k_factor = 10 ** (k_db / 10)
            yield Note.suspect(
                f"beside rice_k_db, {name} is the correlation of the scattered power "
                f"alone: with {name} = {rho[row]:g} at {k_db:g} dB, the whole power correlates by "
                f"{whole_rho(rho[row], k_factor):.3g}. If {rho[row]:g} was measured on the whole "
                f"power, as by fit, give --rho-sd {scattered_rho(rho[row], k_factor):.3g}.",
                warns=True,
            )


def whole_rho(scattered: float, k_factor: float) -> float:
    """The correlation of a Rician link's power, (ρ + 2K√ρ) / (1 + 2K), from its scattered part's.

    >>> whole_rho(0.25, 1.5)
    0.4375
    """
    return (scattered + 2 * k_factor * math.sqrt(scattered)) / (1 + 2 * k_factor)


def scattered_rho(whole: float, k_factor: float) -> float:
    """The inverse of `whole_rho`.

    >>> scattered_rho(0.4375, 1.5)
    0.25
    """
    return (math.sqrt(k_factor**2 + (1 + 2 * k_factor) * whole) - k_factor) ** 2
