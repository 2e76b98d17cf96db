"""A choice of `--method` with its options, and the checks that refuse a bad choice.

Every sweep has a `Method`, so this module imports the numerics only when they are needed.
"""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from harqopt.errors import InputError
from harqopt.scenarios.text.problems import quoted, suggestion

# These are the methods, each with the options that it takes.
OPTIONS = {
    "exact": (),
    "imm": ("degree", "nmse"),
    "lognormal": (),
    "moments": ("degree",),
    "simulate": ("packets", "seed"),
}
# This many packets resolve an outage of 1e-3 to ±20%, in a fraction of a second per scenario.
DEFAULT_PACKETS = 100_000
# More than this would take weeks per scenario, so it is taken for a typing error.
MAX_PACKETS = 10**12
# A seed must fit 64 bits.
MAX_SEED = 2**64 - 1

_NUMBER = (int, float, np.integer)


@dataclass(frozen=True)
class Method:
    """How the outage is computed. Options that are left out get their defaults.

    >>> Method("imm")
    Method(name='imm', degree=6, nmse=None, packets=None, seed=None)
    """

    name: str = "exact"
    degree: int | None = None
    nmse: float | None = None
    # The count may be given as a float such as 5e4, and is then made an integer.
    packets: Any = None
    seed: int | None = None

    def __post_init__(self) -> None:
        self._check_names()
        if self.nmse is not None:
            if self.degree is not None:
                raise InputError("--degree and --nmse both set the degree. Give one of them.")
            if not (isinstance(self.nmse, _NUMBER) and 0 < self.nmse < inf):
                raise InputError(
                    f"--nmse is {self.nmse}; it must be a number above 0, such as 0.01."
                )
        elif "degree" in OPTIONS[self.name]:
            from harqopt.analytics.paper.matching import DEFAULT_DEGREE
            from harqopt.analytics.paper.moments import MAX_DEGREE

            self._set_whole_number("degree", DEFAULT_DEGREE, 0, MAX_DEGREE)
        if self.name == "simulate":
            self._set_whole_number("packets", DEFAULT_PACKETS, 1, MAX_PACKETS)
            self._set_whole_number("seed", 0, 0, MAX_SEED)

    @property
    def exact(self) -> bool:
        return self.name == "exact"

    @property
    def options(self) -> dict[str, object]:
        """The method and its options, by the names of their keywords."""
        return {"method": self.name, **self._settings}

    @property
    def _settings(self) -> dict[str, object]:
        """Every option by its keyword, which is also its flag and its stored key."""
        return {
            "degree": self.degree,
            "nmse": self.nmse,
            "packets": self.packets,
            "seed": self.seed,
        }

    def describe(self) -> dict[str, object]:
        """The name and the options that are set, as results and fingerprints record them.

        >>> Method("simulate", seed=3).describe()
        {'name': 'simulate', 'packets': 100000, 'seed': 3}
        """
        given = {key: value for key, value in self._settings.items() if value is not None}
        return {"name": self.name, **given}

    @property
    def columns(self) -> tuple[str, ...]:
        """The result columns that this method adds."""
        if self.exact:
            return ()
        if self.name == "simulate":
            return ("exact_outage", "outage_low", "outage_high")
        if self.nmse is not None:
            return ("exact_outage", "degree_used")
        return ("exact_outage",)

    def check_chase(self) -> None:
        """Refuse a method that has no form for Chase combining."""
        if self.name not in ("exact", "simulate"):
            raise InputError(
                f"--method {self.name} cannot be used with combining = chase: it fits the product "
                "Π(1 + γ) of incremental redundancy. Use --method exact or simulate."
            )

    def check_exact(self, feature: str) -> None:
        """Refuse an approximate method, as none has a form for `feature`."""
        if not self.exact:
            raise InputError(
                f"--method {self.name} cannot be used with {feature}: it serves the paper's model, "
                "an ideal code under Nakagami fading. Leave out --method, and the outage is "
                "sampled; harqopt verify checks a policy by plain simulation."
            )

    def _check_names(self) -> None:
        """Refuse an unknown method, and an option that belongs to another method."""
        if self.name not in OPTIONS:
            name = str(self.name)
            raise InputError(
                f"--method {quoted(name)} is not known.{suggestion(name, OPTIONS)} "
                f"The methods are {', '.join(OPTIONS)}."
            )
        for option, value in self._settings.items():
            methods = [name for name, options in OPTIONS.items() if option in options]
            if methods and value is not None and self.name not in methods:
                raise InputError(
                    f"--{option} does not apply to --method {self.name}. "
                    f"Leave it out, or use --method {' or '.join(methods)}."
                )

    def _set_whole_number(self, option: str, default: int, lowest: int, highest: int) -> None:
        """Give an option its default, check its range, and store it as an `int`."""
        value = getattr(self, option)
        if value is None:
            value = default
        if not (isinstance(value, _NUMBER) and lowest <= value <= highest and value % 1 == 0):
            raise InputError(
                f"--{option} is {value}; it must be a whole number from {lowest} to {highest:,}."
            )
        object.__setattr__(self, option, int(value))
