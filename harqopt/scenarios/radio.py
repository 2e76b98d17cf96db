"""The choices that hold for all scenarios of a run: the modem, the fading and the rate set.

No numpy here: `--help` uses them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

if TYPE_CHECKING:
    import os

    import pandas as pd

    from harqopt.scenarios.rates.rate_set import RateSet

# A rate set or a modem: by its name, or the user's own table.
Named: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | None"


class ModemKind(StrEnum):
    IDEAL = "ideal"  # a code that achieves capacity, but for a gap
    NR = "nr"  # the LDPC link of 5G NR
    CURVES = "curves"  # the user's AWGN BLER curves, which the rate set then holds


class FadingKind(StrEnum):
    CONSTANT_RHO = "constant-rho"
    JAKES = "jakes"
    NONE = "none"


@dataclass(frozen=True, eq=False)
class Choices:
    """The options as the user gave them: names, paths or DataFrames. None is "not given"."""

    modem: Any = None
    fading: Any = None
    rate_set: Any = None

    def over(self, named: Mapping[str, Any], folder: Path) -> Self:
        """These choices, or else those `named` by a study in `folder`."""

        def located(value: Any) -> Any:
            if not isinstance(value, str) or value in list(ModemKind) or value in list(FadingKind):
                return value
            return folder / value if Path(value).suffix or (folder / value).is_dir() else value

        unset = [name for name in CHOICES if getattr(self, name) is None]
        return replace(self, **{name: located(named.get(name)) for name in unset})


CHOICES = tuple(choice.name for choice in fields(Choices))


@dataclass(frozen=True, eq=False)
class LinkOptions:
    """The choices, checked and loaded."""

    modem: ModemKind = ModemKind.IDEAL
    fading: FadingKind = FadingKind.CONSTANT_RHO
    rate_set: RateSet | None = None
    # The file or folder behind a choice, whether a flag or a study named it.
    paths: Mapping[str, Path] = field(default_factory=dict)

    @property
    def real(self) -> bool:
        """Whether the modem is a real one, whose packets have a size."""
        return self.modem is not ModemKind.IDEAL

    def describe(self) -> dict[str, object]:
        """What differs from the defaults, for JSON and fingerprints. The set describes itself."""
        described: dict[str, object] = {"modem": self.modem.value} if self.real else {}
        if self.fading is not FadingKind.CONSTANT_RHO:
            described["fading"] = self.fading.value
        return described
