"""The rules that tie fields together, checked on a grid without expanding it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.errors import InputError
from harqopt.scenarios.axes import Axis, Listed
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import (
    FIELDS,
    LAW_PARAMETERS,
    LINKS,
    MAX_LINK_DB,
    MIN_LINK_DB,
    MOBILITY_FIELDS,
    MOTION_FIELDS,
    POWER_FIELDS,
    RATE_FIELDS,
    Purpose,
)
from harqopt.scenarios.radio import FadingKind
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.scenarios import Scenarios
from harqopt.scenarios.text.problems import Problems, listed

# Rows checked per pass: a few megabytes of arrays.
_BLOCK = 65_536
# Lets a sum such as 80.1 - 0.1 lie on the limit.
_ROUNDING_DB = 1e-9
# The fields whose values, and not just their presence, enter a rule.
_TIED = {"snr_db", "rounds", "relay", "relay_position", "path_loss_exponent", *POWER_FIELDS}
_TIED |= {f"gain_{link}_db" for link in LINKS}
# These do so only beside an optional field, and each would double the corners of any other grid.
_TIED_BESIDE_OPTIONAL = {"m", "m_sd", "m_sr", "m_rd", "speed_kmh", "carrier_ghz", "doppler_hz"}
# A speed and a Doppler shift may differ by this share, as either may be rounded.
_DOPPLER_ROUNDING = 0.02
# A rate beside its index may be printed to two decimals.
_RATE_ROUNDING = 0.006
_EXAMPLES = {"snr_db": "10", "outage_target": "1e-3", "rate": "2", "rate_index": "10", "rho": "0.5"}


@dataclass(frozen=True)
class Breach:
    """The rows of a batch that break one rule, the field to blame, and the words for a row."""

    rows: BoolArray
    field: str
    why: Callable[[int], str]


def check(scenarios: Scenarios, purpose: Purpose, problems: Problems) -> None:
    """Refuse `scenarios` if any breaks a rule, together with the `problems` found so far.

    Every rule is monotone in each axis, so the corners of a grid stand for all of it.
    """
    _check_presence(scenarios, purpose)
    plain = not (scenarios.radio.describe() or any(FIELDS[n].optional for n in scenarios.fields))
    tied = _TIED if plain else _TIED | _TIED_BESIDE_OPTIONAL
    corners = replace(
        scenarios, axes={n: _corners(a, n in tied) for n, a in scenarios.axes.items()}
    )
    sites = scenarios.sites
    reported = sites.unreadable.copy() if sites else np.zeros(1, dtype=bool)
    for start in range(0, len(corners), _BLOCK):
        rows = np.arange(start, min(start + _BLOCK, len(corners)))
        batch, site = corners.batch(rows), corners.site_of(rows)
        for breach in _breaches(scenarios, batch, purpose):
            broken = breach.rows & ~reported[site]
            if sites and breach.field in RATE_FIELDS:
                broken &= ~sites.without_rate[site]
            if broken.any():
                bad, first = np.unique(site[broken], return_index=True)
                _report(
                    scenarios,
                    breach,
                    dict(zip(bad, np.flatnonzero(broken)[first], strict=True)),
                    problems,
                )
                reported[bad] = True
    problems.refuse()


def _report(scenarios: Scenarios, breach: Breach, rows: dict[int, int], problems: Problems) -> None:
    """`rows` maps a position in the table to the first row of the batch that shows the breach."""

    def message(site: int) -> str:
        if scenarios.sites:
            place = scenarios.sites.place(site, breach.field)
        else:
            place = ", ".join(filter(None, [scenarios.name, breach.field]))
        return f"{place}: {breach.why(rows[site])}"

    problems.add(rows, message, scenarios.sites.table.row_numbers if scenarios.sites else None)


def _corners(axis: Axis, tied: bool) -> Axis:
    if tied:
        return axis.extremes()
    return axis if len(axis) == 1 else Listed(axis.field, axis.take(np.zeros(1, dtype=np.int64)))


def _needed(scenarios: Scenarios, purpose: Purpose) -> Iterator[tuple[str, ...]]:
    """Groups of fields, of each of which every row needs one."""
    yield ("snr_db",)
    if purpose is Purpose.OPTIMIZE:
        yield "outage_target", "first_outage_target"
    if purpose is Purpose.OUTAGE:
        yield ("rate_index",) if scenarios.radio.rate_set else ("rate",)


def _check_presence(scenarios: Scenarios, purpose: Purpose) -> None:
    """Fields that no row has get one message, rather than one in every row."""
    given = set(scenarios.fields)
    missing = [names[0] for names in _needed(scenarios, purpose) if not given & {*names}]
    correlated = given & {"rho", "rho_sd", "speed_kmh", "doppler_hz", "report_snr_db"}
    if scenarios.most_rounds > 1 and not correlated and scenarios.radio.fading != FadingKind.NONE:
        missing.append("rho")
    how = "a column or a flag" if scenarios.sites else "a flag, a keyword or a key of the study"
    lines = [
        f"{name} is missing ({FIELDS[name].meaning}). Give it as {how}, "
        f"such as {FIELDS[name].flag} {_EXAMPLES[name]}."
        + (" Or give speed_kmh, carrier_ghz and rtt_ms." if name == "rho" else "")
        for name in missing
    ]
    absent = [name for name in MOBILITY_FIELDS if name not in given]
    # A site list may well name its carrier without meaning it as a field.
    meant = scenarios.axes.keys() & MOBILITY_FIELDS and "doppler_hz" not in given
    if meant and scenarios.has_unread_doppler and absent == ["speed_kmh", "carrier_ghz"]:
        lines.append(
            "--rtt-ms would not change rho, which holds for one time between rounds. Add --fading "
            "jakes, which goes by doppler_hz; or fit the trace again with this --rtt-ms."
        )
    elif absent and ("speed_kmh" in given or meant):
        lines.append(f"speed_kmh, carrier_ghz and rtt_ms go together; add {' and '.join(absent)}.")
    if missing and scenarios.sites:
        lines.append(f"the columns found are {listed(scenarios.sites.table.headers)}.")
    if lines:
        prefix = f"{scenarios.name}: " if scenarios.name else ""
        raise InputError("\n".join(prefix + line for line in lines))


def _breaches(scenarios: Scenarios, batch: Batch, purpose: Purpose) -> Iterator[Breach]:
    for name, *others in _needed(scenarios, purpose):
        # An empty cell under a header is more likely a slip than a wish for no limit.
        present = batch.has(name if name in batch.given or not others else others[0])
        yield _breach(~present, name, f"the cell is empty, and {name} has no default.")
    if batch.radio.fading is not FadingKind.NONE:
        yield from _reports(batch)
        yield from _correlation(batch)
        yield from _orders(batch)
    if batch.radio.real:
        why = (
            "block_bits and prbs both size the packet. Drop one; for throughput_mbps beside "
            "block_bits, give bandwidth_mhz."
        )
        yield _breach(batch.has("block_bits") & batch.has("prbs"), "block_bits", why)
    if batch.radio.rate_set and "rate_index" in batch.given:
        yield from _indices(batch, batch.radio.rate_set)
    if "relay_position" in batch.given:
        for name in ("gain_sr_db", "gain_rd_db"):
            why = f"relay_position sets the relay's gains, but {name} is given too. Drop one."
            yield _breach(batch.has("relay_position") & batch.has(name), name, why)
    for name in POWER_FIELDS:
        if name in batch.given:
            yield _list_length(scenarios, batch, name)
    yield from link_breaches(batch)


def _breach(rows: BoolArray, field: str, why: str) -> Breach:
    return Breach(rows, field, lambda _: why)


def _correlation(batch: Batch) -> Iterator[Breach]:
    moving = batch.has("speed_kmh")
    if moving.any():
        why = "speed_kmh, carrier_ghz and rtt_ms set rho, but rho is given too. Drop one."
        yield _breach(moving & batch.has("rho"), "rho", why)
        for name in ("carrier_ghz", "rtt_ms"):
            yield _breach(moving & ~batch.has(name), name, f"speed_kmh needs {name} too.")
    if "doppler_hz" in batch.given:
        stated, implied = batch.value("doppler_hz"), batch.doppler_hz
        yield Breach(
            moving & (np.abs(stated - implied) > _DOPPLER_ROUNDING * implied),
            "doppler_hz",
            lambda row: (
                f"{stated[row]:g} Hz contradicts speed_kmh and carrier_ghz, which give "
                f"{implied[row]:.4g} Hz. Drop doppler_hz or the speed."
            ),
        )
        why = "doppler_hz needs rtt_ms too, the time from one round to the next."
        yield _breach(batch.moving & (batch.rounds > 1) & ~batch.has("rtt_ms"), "rtt_ms", why)
    lacking = (batch.rounds > 1) & ~batch.moving & ~batch.has("rho")
    for link in LINKS if lacking.any() else ():
        why = (
            f"the {link.upper()} link has no correlation, which more than one round needs. Give "
            f"rho (0 for independent rounds), rho_{link}, or speed_kmh, carrier_ghz and rtt_ms."
        )
        yield _breach(
            lacking & ~batch.has(f"rho_{link}") & (batch.relay | (link == "sd")), "rho", why
        )


def _reports(batch: Batch) -> Iterator[Breach]:
    if "report_snr_db" not in batch.given:
        return
    reported = batch.has("report_snr_db")
    why = (
        "report_snr_db needs report_age_ms, the time in ms from its measurement to the first round."
    )
    yield _breach(reported & ~batch.has("report_age_ms"), "report_age_ms", why)
    why = (
        "a report needs the terminal's motion, which says how fast it goes stale. Give speed_kmh, "
        "carrier_ghz and rtt_ms in place of rho; or doppler_hz and rtt_ms."
    )
    yield _breach(reported & ~batch.moving, "report_snr_db", why)
    why = "with a report, the motion sets the direct link's correlation. Drop rho_sd."
    yield _breach(reported & batch.has("rho_sd"), "rho_sd", why)


def _not_rayleigh(batch: Batch, name: str) -> Breach:
    """The rows that give the law parameter `name` beside an m other than 1 on the direct link."""
    m, noun = batch.given_m[:, 0], LAW_PARAMETERS[name].noun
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
    index, stated, rate = batch.value("rate_index"), batch.value("rate"), batch.rate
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
    shared = name in scenarios.axes or "rounds" in scenarios.axes
    needed = np.full(len(batch), scenarios.most_rounds if shared else batch.rounds)
    return Breach(
        (length > 1) & (length != needed),
        name,
        lambda row: (
            f"{length[row]} values for {needed[row]} round{'s' * int(needed[row] > 1)}. Give one "
            "value, or one for each round (where rounds varies, for its largest value)."
        ),
    )


def link_breaches(batch: Batch) -> Iterator[Breach]:
    """Links whose mean SNR is out of range, bare or with the power of a round that uses them."""
    for index, link in enumerate(LINKS):
        name = "relay_power_db" if link == "rd" else "source_power_db"
        offsets = np.zeros((len(batch), 1))
        if name in batch.given:
            power = batch.relay_power_db if link == "rd" else batch.source_power_db
            # The relay does not listen in the last round.
            used = np.arange(power.shape[1]) < batch.rounds[:, None] - (link == "sr")
            offsets = np.hstack([offsets, np.where(used, power, 0.0)])
        yield _link_breach(batch, index, name, offsets)


def _link_breach(batch: Batch, index: int, power_name: str, offsets: FloatArray) -> Breach:
    level = batch.link_snr_db[:, index, None] + offsets
    outside = (level < MIN_LINK_DB - _ROUNDING_DB) | (level > MAX_LINK_DB + _ROUNDING_DB)
    link = LINKS[index]

    def why(row: int) -> str:
        round_ = int(outside[row].argmax())
        terms = f"snr_db {batch.snr_db[row]:g}"
        if gain := batch.gain_db[row, index]:
            placed = index > 0 and batch.has("relay_position")[row]
            terms += (
                f" + {'the gain from relay_position' if placed else f'gain_{link}_db'} {gain:g}"
            )
        if round_:
            terms += f" + {power_name} {offsets[row, round_]:g}"
        return (
            f"the {link.upper()} link's mean SNR is {level[row, round_]:g} dB ({terms}), "
            f"outside {MIN_LINK_DB:g} to {MAX_LINK_DB:g} dB. Bring the sum into that range."
        )

    return Breach(outside.any(axis=1) & (batch.relay | (index == 0)), "snr_db", why)
