"""Notes on fields that apply to more links than they seem to, or whose meaning another changes.

Most concern the relay's links, which take the direct link's values unless they are given their own.
`notes.notes_on` adds these notes to the others.
"""

import math
from collections.abc import Iterator

import numpy as np

from harqopt._arrays import BoolArray
from harqopt._notes import Note
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import RELAY_FIELDS
from harqopt.scenarios.link.options import FadingKind
from harqopt.scenarios.scenarios import Scenarios

# The relay listens in all rounds but the last, and sends in all but the first. So the correlation
# of its links counts from this many rounds on.
_ROUNDS_FOR_CORRELATION = 3


def notes_on_links(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """The notes for `scenarios`. `batch` has a row for each site, with each axis's maximum."""
    yield from _unused_relay(batch)
    yield from _first_relay_power(scenarios, batch)
    yield from _shared_with_the_relay(scenarios, batch)
    yield from _changed_meanings(scenarios, batch)
    if batch.link_options.fading is not FadingKind.NONE:
        yield from _moving_relay(batch)
        yield from _unused_motion(batch)
        yield from _overridden(batch)
        yield from _scattered_rho(scenarios, batch)


def _unused_relay(batch: Batch) -> Iterator[Note]:
    """A note if the relay is described, but is turned off or never gets to send."""
    given = [name for name in RELAY_FIELDS if batch.has(name).any()]
    if given and not batch.relay.any():
        yield Note.unused(
            f"With relay = false, there is no effect of {', '.join(given)}. Give relay = true."
        )
    elif batch.relay.any() and (batch.rounds[batch.relay] == 1).all():
        yield Note.unused(
            "The relay has no effect with one round, as it never sends. Give more rounds."
        )


def _first_relay_power(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """A note if the relay's list of powers seems to start at its own first transmission."""
    name = "relay_power_db"
    if name not in batch.given or not batch.relay.any():
        return
    powers = scenarios.axes[name].values if name in scenarios.axes else batch.given[name]
    if powers.shape[1] == 1:
        return
    first, second = powers[:, 0], powers[:, 1]
    # A first entry that is 0, or that repeats the second, is only a placeholder.
    unused = first[~np.isnan(second) & (first != second) & (first != 0)]
    if len(unused):
        yield Note.unused(
            f"{name} counts the packet's rounds, and the relay never sends the first, so "
            f"{unused[0]:g} is not used. Give the power of its first chance in second place."
        )


def _shared_with_the_relay(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """Values that may have been measured on the direct link, and what the relay's links get."""
    relayed = batch.relay & (batch.rounds > 1)
    fades = batch.link_options.fading is not FadingKind.NONE
    correlated = relayed & (batch.rounds >= _ROUNDS_FOR_CORRELATION) & ~batch.moving
    # The relay's links take the fields in `shared`, unless the user gives those in `own`.
    shared = []
    own = []
    for name, rows in (("m", relayed), ("rho", correlated)):
        has_common = rows & batch.has(name)
        overrides = [f"{name}_sr", f"{name}_rd"]
        absent = [field for field in overrides if (has_common & ~batch.has(field)).any()]
        if fades and absent:
            shared.append(name)
            own += absent
    if (relayed & batch.has("relay_position")).any() and scenarios.values_of("gain_sd_db").any():
        shared.append("gain_sd_db")
        own.append("gain_sr_db and gain_rd_db in place of relay_position")
    if shared:
        yield Note.advice(
            f"The relay's links also take {' and '.join(shared)}. Where they differ from the "
            f"direct link, give {', '.join(own)}."
        )
    if (relayed & batch.has("rice_k_db")).any():
        yield Note.advice(
            "rice_k_db is that of the direct link alone. For a line of sight K on a link of the "
            "relay, give m_sr or m_rd near (K + 1)² / (2K + 1), with K linear."
        )


def _changed_meanings(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """Notes on snr_gap_db, report_snr_db and prbs, where something else changes their meaning."""
    if batch.link_options.real and scenarios.values_of("snr_gap_db").any():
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
    """A warning if the motion applies to both links of a relay, which may well stand still."""
    both_move = batch.mobile[:, 1] & batch.mobile[:, 2]
    rows = both_move & (batch.rounds >= _ROUNDS_FOR_CORRELATION)
    if rows.any():
        motion = _motion_field(batch, rows)
        yield Note.caveat(
            f"{motion} moves both links of the relay, as if the relay moved too. If it "
            "stands still, its link to the mast keeps its fades, and the outage can be several "
            "times higher. Then give --rho-sr 1, or --rho-rd 1 where the terminal is the source.",
            warns=True,
        )


def _unused_motion(batch: Batch) -> Iterator[Note]:
    rows = batch.moving & (batch.rounds > 1)
    if rows.any() and not batch.mobile[rows].any():
        motion = _motion_field(batch, rows)
        yield Note.unused(
            f"{motion} has no effect, as every link has a rho of its own. Drop rho_sd to let the "
            "direct link move."
        )


def _motion_field(batch: Batch, rows: BoolArray) -> str:
    """The field by which the user set `rows` in motion."""
    return "speed_kmh" if batch.has("speed_kmh")[rows].any() else "doppler_hz"


def _overridden(batch: Batch) -> Iterator[Note]:
    """A note on m or rho if every link in use overrides it."""
    for name in ("m", "rho"):
        relay_has_own = batch.has(f"{name}_sr") & batch.has(f"{name}_rd")
        all_have_own = batch.has(f"{name}_sd") & (relay_has_own | ~batch.relay)
        rows = batch.has(name)
        if rows.any() and all_have_own[rows].all():
            yield Note.unused(
                f"{name} has no effect, as every link has its own. To change that of the direct "
                f"link, give {name}_sd."
            )


def _scattered_rho(scenarios: Scenarios, batch: Batch) -> Iterator[Note]:
    """A warning that, beside a line of sight, rho is not the correlation that a trace shows."""
    rows = batch.has("rice_k_db") & (batch.rounds > 1) & ~batch.mobile[:, 0]
    if not rows.any():
        return
    for name, applies in (("rho_sd", batch.has("rho_sd")), ("rho", ~batch.has("rho_sd"))):
        if name in scenarios.axes:
            # Of an axis, the value farthest from both 0 and 1 serves as the example.
            values = scenarios.values_of(name)
            rho = np.full(len(batch), values[np.argmin(abs(values - 0.5))])
        else:
            rho = batch.value(name)
        # At 0 and at 1, the whole power correlates as its scattered part does.
        differing = rows & applies & (rho > 0) & (rho < 1)
        if differing.any():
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
