"""Power delay profiles: those of 3GPP, and the single tap of a flat channel.

`profiles.csv` holds TDL-A to TDL-E of TR 38.901 §7.7.2, whose delays are multiples of the delay
spread, and the conformance profiles of TS 38.101-4 B.2.1, whose delays are fixed.
"""

import csv
from dataclasses import dataclass
from functools import cache
from importlib import resources

# 3GPP's line of sight has this share of the largest Doppler shift.
LINE_OF_SIGHT_DOPPLER = 0.7


@dataclass(frozen=True)
class Profile:
    """Rayleigh taps and a line of sight, whose powers sum to 1.

    Attributes:
        delays_ns: the delay of each Rayleigh tap.
        powers: the mean power of each.
        line_of_sight: the power of a tap that does not fade, at the delay 0.
        line_of_sight_doppler: its Doppler shift, as a share of the largest.
    """

    delays_ns: tuple[float, ...]
    powers: tuple[float, ...]
    line_of_sight: float = 0.0
    line_of_sight_doppler: float = 0.0


def flat_profile(k_factor: float = 0.0) -> Profile:
    """One tap. Its line of sight has `k_factor` times the scattered power, and does not turn.

    >>> flat_profile(3.0)
    Profile(delays_ns=(0.0,), powers=(0.25,), line_of_sight=0.75, line_of_sight_doppler=0.0)
    """
    return Profile((0.0,), (1 / (1 + k_factor),), k_factor / (1 + k_factor))


def tdl_profile(name: str, delay_spread_ns: float | None = None) -> Profile:
    """The profile of that name, such as "tdl-c" or "tdla30".

    Raises:
        ValueError: one of "tdl-a" to "tdl-e" has no delay spread to scale it by.

    >>> profile = tdl_profile("tdl-d", delay_spread_ns=100)
    >>> len(profile.powers), round(profile.line_of_sight, 2), round(max(profile.delays_ns), 1)
    (13, 0.89, 1252.5)
    """
    taps = _taps_by_name()[name]
    unit_ns = 1.0
    if taps[0]["delay_unit"] == "delay_spread":
        if delay_spread_ns is None:
            raise ValueError(f"{name} needs a delay spread")
        unit_ns = delay_spread_ns

    def power(tap: dict[str, str]) -> float:
        return float(10 ** (float(tap["power_db"]) / 10))

    total = sum(map(power, taps))
    scattered = [tap for tap in taps if tap["fading"] == "rayleigh"]
    return Profile(
        delays_ns=tuple(unit_ns * float(tap["delay"]) for tap in scattered),
        powers=tuple(power(tap) / total for tap in scattered),
        line_of_sight=sum(power(tap) for tap in taps if tap["fading"] == "los") / total,
        line_of_sight_doppler=LINE_OF_SIGHT_DOPPLER,
    )


@cache
def _taps_by_name() -> dict[str, list[dict[str, str]]]:
    text = resources.files(__package__).joinpath("profiles.csv").read_text("ascii")
    taps: dict[str, list[dict[str, str]]] = {}
    for tap in csv.DictReader(text.splitlines()):
        taps.setdefault(tap["channel"], []).append(tap)
    return taps
