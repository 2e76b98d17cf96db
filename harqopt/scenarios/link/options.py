"""The choices that hold for all scenarios of a run: the modem, the fading and the rate set.

A command collects them as `Choices`, and `link.load` turns those into `LinkOptions`, which every
`Scenarios` and `Batch` carries. This module imports no numpy, so that `--help` can use it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from pathlib import Path
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any, Self, TypeAlias

if TYPE_CHECKING:
    from harqopt.scenarios.rates.rate_set import RateSet
    from harqopt.scenarios.tables.dicts import TableSource

# A rate set or a modem is given by its name, or as the user's own table.
Named: TypeAlias = "TableSource | None"


class ModemKind(StrEnum):
    """What decides whether a packet is decoded."""

    # The code achieves capacity, but for a gap.
    IDEAL = "ideal"
    # The modem is the LDPC link of 5G NR.
    NR = "nr"
    # The modem is that link with the losses of srsRAN's default PUSCH receiver.
    SRSRAN = "srsran"
    # The modem follows the user's AWGN BLER curves, which the rate set then holds.
    CURVES = "curves"

    @property
    def models_nr(self) -> bool:
        """Whether the modem is a built-in model of NR's code and modulations."""
        return self in (ModemKind.NR, ModemKind.SRSRAN)


class FadingKind(StrEnum):
    """How the channel fades: alike on all subcarriers, or as a tapped delay line (TDL).

    A flat channel's rounds are related by one ρ for any two, or by the terminal's motion. A TDL's
    taps always follow the motion.
    """

    CONSTANT_RHO = "constant-rho"
    JAKES = "jakes"
    NONE = "none"
    # These are the profiles of TR 38.901 §7.7.2, which delay_spread_ns scales.
    TDL_A = "tdl-a"
    TDL_B = "tdl-b"
    TDL_C = "tdl-c"
    TDL_D = "tdl-d"
    TDL_E = "tdl-e"
    # These are the conformance profiles of TS 38.101-4 B.2.1, whose delays are fixed.
    TDLA30 = "tdla30"
    TDLB100 = "tdlb100"
    TDLC300 = "tdlc300"
    TDLD30 = "tdld30"

    @property
    def is_tdl(self) -> bool:
        return self.startswith("tdl")

    @property
    def takes_delay_spread(self) -> bool:
        """Whether delay_spread_ns scales the taps."""
        return self.startswith("tdl-")

    @property
    def own_delay_spread_ns(self) -> float | None:
        """The RMS delay spread of a conformance profile, which its name ends in.

        >>> FadingKind.TDLB100.own_delay_spread_ns, FadingKind.TDL_B.own_delay_spread_ns
        (100.0, None)
        """
        if not self.is_tdl or self.takes_delay_spread:
            return None
        return float(self.lstrip(ascii_lowercase))

    @property
    def follows_jakes(self) -> bool:
        """Whether a moving link has its true correlation in time."""
        return self is FadingKind.JAKES or self.is_tdl

    @property
    def with_report(self) -> FadingKind:
        """The fading of a scenario with a report, which ages by the Jakes correlation."""
        return self if self.is_tdl else FadingKind.JAKES


@dataclass(frozen=True, eq=False)
class Choices:
    """The options as the user gave them: names, paths or DataFrames. None is "not given"."""

    modem: Any = None
    fading: Any = None
    rate_set: Any = None

    def over(self, named: Mapping[str, Any], folder: Path) -> Self:
        """These choices, or else those `named` by a study in `folder`."""
        unset = [name for name in CHOICES if getattr(self, name) is None]
        return replace(self, **{name: _resolve_path(named.get(name), folder) for name in unset})


def _resolve_path(value: Any, folder: Path) -> Any:
    """A study's choice. If it names a file or a folder, its path starts at the study's `folder`."""
    if isinstance(value, str) and value == ModemKind.SRSRAN and (folder / value).exists():
        return folder / value
    if not isinstance(value, str) or value in list(ModemKind) or value in list(FadingKind):
        return value
    if Path(value).suffix or (folder / value).is_dir():
        return folder / value
    return value


CHOICES = tuple(choice.name for choice in fields(Choices))


@dataclass(frozen=True, eq=False)
class LinkOptions:
    """The choices, checked and loaded."""

    modem: ModemKind = ModemKind.IDEAL
    fading: FadingKind = FadingKind.CONSTANT_RHO
    rate_set: RateSet | None = None
    # This has the file or folder behind each choice, whether a flag or a study named it.
    paths: Mapping[str, Path] = field(default_factory=dict)

    @property
    def real(self) -> bool:
        """Whether the modem is a real one, whose packets have a size."""
        return self.modem is not ModemKind.IDEAL

    def describe(self) -> dict[str, object]:
        """What differs from the defaults, for JSON and fingerprints. The set describes itself."""
        described: dict[str, object] = {}
        if self.real:
            described["modem"] = self.modem.value
        if self.fading is not FadingKind.CONSTANT_RHO:
            described["fading"] = self.fading.value
        return described
