"""The rules that tie together the fields of one scenario.

Each rule yields a `Breach` for a whole batch, in which perhaps no row is marked. `cross_checks`
applies them to the corners of a grid, so a rule must be monotone in every axis. A field whose value
a new rule reads must also be listed there, in `_VALUE_MATTERS`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt._text import counted
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import (
    LAW_PARAMETERS,
    LINKS,
    MAX_LINK_DB,
    MIN_LINK_DB,
    MOTION_FIELDS,
    POWER_FIELDS,
    Purpose,
)
from harqopt.scenarios.link.options import FadingKind
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.scenarios import Scenarios

# This tolerance lets a sum such as 80.1 - 0.1 lie on the limit.
ROUNDING_DB = 1e-9
# A speed and a Doppler shift may differ by this share, as either may be rounded.
_DOPPLER_ROUNDING = 0.02
# A rate beside its index may be printed to two decimals.
_RATE_ROUNDING = 0.006
NO_CARRIER = (
    "a demand in Mbit/s needs the carrier. Give scs_khz, and prbs or the bandwidth_mhz of an NR "
    "carrier; or give min_ltat in bit/s/Hz."
)


@dataclass(frozen=True)
class Breach:
    """One rule, and the rows of a batch that break it.

    Attributes:
        rows: true in those rows, (n,).
        field: the field to blame, whose column the message names.
        why: gives the message for one row. It is called only for the rows that are shown.
    """

    rows: BoolArray
    field: str
    why: Callable[[int], str]

    @classmethod
    def alike(cls, rows: BoolArray, field: str, why: str) -> Self:
        """A breach with the same message for every row."""
        return cls(rows, field, lambda _: why)


def needed_fields(scenarios: Scenarios, purpose: Purpose) -> Iterator[tuple[str, ...]]:
    """Groups of fields. Every row needs one field of each group, and the first is the usual one."""
    if not purpose.seeks_snr:
        yield ("snr_db",)
    if purpose is Purpose.OPTIMIZE or purpose.seeks_snr:
        yield ("outage_target", "first_outage_target")
    if purpose is Purpose.SEARCH and scenarios.sites and "outage_target" in scenarios.sites.values:
        # A search needs no target, but an empty cell among targets is more likely a slip.
        yield ("outage_target",)
    if purpose.needs_rate:
        yield ("rate_index",) if scenarios.link_options.rate_set else ("rate",)


def breaches(scenarios: Scenarios, batch: Batch, purpose: Purpose) -> Iterator[Breach]:
    """Every rule on `batch`, which has rows of `scenarios`. Only a row's first breach is shown."""
    for name, *alternatives in needed_fields(scenarios, purpose):
        # An empty cell under a header is more likely a slip than a wish for no limit. So an
        # alternative counts only if the usual field is given nowhere.
        required = alternatives[0] if alternatives and name not in batch.given else name
        yield Breach.alike(
            ~batch.has(required), name, f"the cell is empty, and {name} has no default."
        )
    if purpose.takes_demand:
        yield from _demands(batch, is_needed=purpose is Purpose.BUDGET)
    if batch.link_options.fading is not FadingKind.NONE:
        yield from _reports(batch)
        yield from _speed(batch)
        yield from _doppler_shift(batch)
        yield from _missing_correlation(batch)
        yield from _orders(batch)
    if batch.link_options.real:
        why = (
            "block_bits and prbs both size the packet. Drop one; for throughput_mbps beside "
            "block_bits, give bandwidth_mhz."
        )
        yield Breach.alike(batch.has("block_bits") & batch.has("prbs"), "block_bits", why)
    if batch.link_options.rate_set and "rate_index" in batch.given:
        yield from _indices(batch, batch.link_options.rate_set)
    if "relay_position" in batch.given:
        for name in ("gain_sr_db", "gain_rd_db"):
            why = f"relay_position sets the relay's gains, but {name} is given too. Drop one."
            yield Breach.alike(batch.has("relay_position") & batch.has(name), name, why)
    for name in POWER_FIELDS:
        if name in batch.given:
            yield _list_length(scenarios, batch, name)
    for link in LINKS:
        yield _mean_snr(batch, link)


def _demands(batch: Batch, *, is_needed: bool) -> Iterator[Breach]:
    """A budget needs a demand in each row, and one in Mbit/s needs the carrier."""
    in_mbps = batch.has("min_throughput_mbps")
    if is_needed:
        name = "min_ltat" if "min_ltat" in batch.given else "min_throughput_mbps"
        why = "the cell is empty, so the row has no demand. Give the throughput that it needs."
        yield Breach.alike(~in_mbps & ~batch.has("min_ltat"), name, why)
    if in_mbps.any():
        yield Breach.alike(in_mbps & np.isnan(batch.megasymbols), "min_throughput_mbps", NO_CARRIER)


def _speed(batch: Batch) -> Iterator[Breach]:
    """A speed takes the place of rho, and needs the carrier and any time between rounds."""
    has_speed = batch.has("speed_kmh")
    if not has_speed.any():
        return
    why = "speed_kmh, carrier_ghz and rtt_ms set rho, but rho is given too. Drop one."
    yield Breach.alike(has_speed & batch.has("rho"), "rho", why)
    for name, is_needed in (("carrier_ghz", has_speed), ("rtt_ms", has_speed & (batch.rounds > 1))):
        yield Breach.alike(is_needed & ~batch.has(name), name, f"speed_kmh needs {name} too.")


def _doppler_shift(batch: Batch) -> Iterator[Breach]:
    """A Doppler shift must agree with any speed, and needs the time between rounds."""
    if "doppler_hz" not in batch.given:
        return
    stated = batch.value("doppler_hz")
    implied = batch.doppler_hz
    yield Breach(
        batch.has("speed_kmh") & (np.abs(stated - implied) > _DOPPLER_ROUNDING * implied),
        "doppler_hz",
        lambda row: (
            f"{stated[row]:g} Hz contradicts speed_kmh and carrier_ghz, which give "
            f"{implied[row]:.4g} Hz. Drop doppler_hz or the speed."
        ),
    )
    why = "doppler_hz needs rtt_ms too, the time from one round to the next."
    yield Breach.alike(batch.moving & (batch.rounds > 1) & ~batch.has("rtt_ms"), "rtt_ms", why)


def _missing_correlation(batch: Batch) -> Iterator[Breach]:
    """With several rounds and neither motion nor rho, each link in use needs a rho of its own."""
    needs_own = (batch.rounds > 1) & ~batch.moving & ~batch.has("rho")
    if not needs_own.any():
        return
    for link in LINKS:
        why = (
            f"the {link.upper()} link has no correlation, which more than one round needs. Give "
            f"rho (0 for independent rounds), rho_{link}, or speed_kmh, carrier_ghz and rtt_ms."
        )
        yield Breach.alike(
            needs_own & ~batch.has(f"rho_{link}") & _uses_link(batch, link), "rho", why
        )


def _uses_link(batch: Batch, link: str) -> BoolArray:
    """The rows that have `link`. All have the direct one."""
    return batch.relay | (link == "sd")


def _reports(batch: Batch) -> Iterator[Breach]:
    """A report needs its age and the terminal's motion, which then sets the correlation."""
    if "report_snr_db" not in batch.given:
        return
    reported = batch.has("report_snr_db")
    why = (
        "report_snr_db needs report_age_ms, the time in ms from its measurement to the first round."
    )
    yield Breach.alike(reported & ~batch.has("report_age_ms"), "report_age_ms", why)
    why = (
        "a report needs the terminal's motion, which says how fast it goes stale. In place of "
        "rho, give speed_kmh and carrier_ghz, or doppler_hz; with several rounds, give rtt_ms too."
    )
    yield Breach.alike(reported & ~batch.moving, "report_snr_db", why)
    why = "with a report, the motion sets the direct link's correlation. Drop rho_sd."
    yield Breach.alike(reported & batch.has("rho_sd"), "rho_sd", why)


def _not_rayleigh(batch: Batch, name: str) -> Breach:
    """The rows that give the law parameter `name` beside an m other than 1 on the direct link."""
    m = batch.given_m[:, 0]
    noun = LAW_PARAMETERS[name].noun
    return Breach(
        batch.has(name) & (m != 1),
        name,
        lambda row: (
            f"{noun} needs m = 1 on the direct link, not {m[row]:g}: each says how deep the fades "
            f"are. Drop {name} or m; for the relay's links, give m_sr and m_rd."
        ),
    )


def _orders(batch: Batch) -> Iterator[Breach]:
    """The fading orders that the law parameters and Jakes fading allow."""
    for name, law in LAW_PARAMETERS.items():
        if law.needs_rayleigh and name in batch.given:
            yield _not_rayleigh(batch, name)
    if not batch.given.keys() & MOTION_FIELDS:
        return
    m = batch.given_m
    yield Breach(
        np.asarray((batch.follows_jakes & (m < 0.5)).any(axis=1)),
        "m",
        lambda row: (
            f"Jakes fading has no form for m = {m[row].min():g}, below 0.5. Give a higher m, or "
            "use --fading constant-rho without a report."
        ),
    )


def _indices(batch: Batch, rates: RateSet) -> Iterator[Breach]:
    """An index must be in the rate set, and a rate beside it must be that index's."""
    index = batch.value("rate_index")
    stated = batch.value("rate")
    rate = batch.rate
    yield Breach(
        (index >= 0) & (batch.candidate < 0),
        "rate_index",
        lambda row: f"{rates.lacking(f'{index[row]:g}')}. Give the set that it belongs to.",
    )
    yield Breach(
        np.abs(stated - rate) > _RATE_ROUNDING,
        "rate",
        lambda row: (
            f"{stated[row]:g} is not the rate of index {index[row]:g} in {rates.name}, "
            f"{rate[row]:g}. Give the set that the index belongs to, or remove the column."
        ),
    )


def _list_length(scenarios: Scenarios, batch: Batch, name: str) -> Breach:
    """A row's own list fits its own rounds; a list shared by rows fits the most rounds."""
    length = np.full(len(batch), np.isfinite(batch.given[name]).sum(axis=1))
    is_shared = name in scenarios.axes or "rounds" in scenarios.axes
    needed = np.full(len(batch), scenarios.most_rounds if is_shared else batch.rounds)
    return Breach(
        (length > 1) & (length != needed),
        name,
        lambda row: (
            f"{length[row]} values for {counted(int(needed[row]), 'round')}. Give one "
            "value, or one for each round (where rounds varies, for its largest value)."
        ),
    )


def _mean_snr(batch: Batch, link: str) -> Breach:
    """A link's mean SNR must be in range, without and with the power offset of each round."""
    index = LINKS.index(link)
    power_name = "relay_power_db" if link == "rd" else "source_power_db"
    # The first column has no offset, and any further ones are the link's rounds.
    offsets = np.zeros((len(batch), 1))
    if power_name in batch.given:
        offsets = np.hstack([offsets, power_offsets(batch, link)])
    snr_db = batch.link_snr_db[:, index, None] + offsets
    outside = (snr_db < MIN_LINK_DB - ROUNDING_DB) | (snr_db > MAX_LINK_DB + ROUNDING_DB)

    def why(row: int) -> str:
        column = int(outside[row].argmax())
        terms = f"snr_db {batch.snr_db[row]:g}"
        if gain := batch.gain_db[row, index]:
            is_placed = link != "sd" and batch.has("relay_position")[row]
            gain_name = "the gain from relay_position" if is_placed else f"gain_{link}_db"
            terms += f" + {gain_name} {gain:g}"
        if column > 0:
            terms += f" + {power_name} {offsets[row, column]:g}"
        return (
            f"the {link.upper()} link's mean SNR is {snr_db[row, column]:g} dB ({terms}), "
            f"outside {MIN_LINK_DB:g} to {MAX_LINK_DB:g} dB. Bring the sum into that range."
        )

    return Breach(outside.any(axis=1) & _uses_link(batch, link), "snr_db", why)


def power_offsets(batch: Batch, link: str) -> FloatArray:
    """The sender's power offsets on `link`, (n, most rounds); 0 in rounds past its last."""
    power = batch.relay_power_db if link == "rd" else batch.source_power_db
    # The relay does not listen in the last round.
    rounds = batch.rounds - 1 if link == "sr" else batch.rounds
    is_used = np.arange(power.shape[1]) < rounds[:, None]
    return np.where(is_used, power, 0.0)
