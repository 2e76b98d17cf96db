"""Which candidates of a rate set may be sent at all, whatever the SNR.

A candidate must be within the caps, `max_rate` and `max_rate_index`, and under a real modem one
round of it must fit the carrier. The caps hold for each layer. Sweeps, searches, policies and
replays all ask here.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.scenarios.limits import CAPS
from harqopt.scenarios.numerology import fits_carrier
from harqopt.scenarios.rates.candidates import Candidates


@dataclass(frozen=True, eq=False)
class Eligibility:
    """The conditions that each candidate meets: (n, candidates), or (candidates,) in one scenario.

    Attributes:
        within_cap: by the name of each cap, the candidates that are not above it.
        fitting: the candidates whose rounds fit the carrier.

    >>> from harqopt.scenarios import load_rate_set
    >>> rates, caps = load_rate_set("lte-cqi"), {"max_rate": [1, np.nan], "max_rate_index": [9, 2]}
    >>> candidates = Candidates(rates, ranks=(1, 2))
    >>> judged = Eligibility.of(candidates, lambda name: np.array(caps[name]), real_modem=False)
    >>> [candidates.index[allowed].tolist() for allowed in judged.allowed]
    [[1, 2, 3, 4, 5, 1, 2, 3, 4, 5], [1, 2, 1, 2]]
    """

    within_cap: Mapping[str, BoolArray]
    fitting: BoolArray

    @classmethod
    def of(
        cls, candidates: Candidates, value: Callable[[str], FloatArray], *, real_modem: bool
    ) -> Self:
        """Judge the candidates in n scenarios.

        Args:
            candidates: what is judged.
            value: gives a field by its name, as (n,), with its default or NaN where not given.
            real_modem: whether packets have a size. Those of the ideal code always fit.
        """
        by_column = {"rate": candidates.rate, "rate_index": candidates.index}
        # Nothing is above NaN, so a cap that is not given rules nothing out.
        within_cap = {
            name: ~(by_column[cap.column] > value(name)[:, None]) for name, cap in CAPS.items()
        }
        if real_modem:
            return cls(within_cap, fits_carrier(candidates.total_rate, value))
        return cls(within_cap, np.ones_like(within_cap["max_rate"]))

    @cached_property
    def allowed(self) -> BoolArray:
        """The candidates that meet every condition."""
        return np.asarray(np.all([self.fitting, *self.within_cap.values()], axis=0))

    def in_scenario(self, row: int) -> "Eligibility":
        """The conditions in the one scenario `row`."""
        within_cap = {name: within[row] for name, within in self.within_cap.items()}
        return Eligibility(within_cap, self.fitting[row])
