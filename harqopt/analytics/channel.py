"""The channel model: up to three independent links, each fading over the rounds of a packet.

Given a link's common factor T ~ Gamma(m, 1), its rounds are independent with

    γ_l = θ_l · Gamma(m + Poisson(c_l T)),   θ_l = Ω_l (1 - λ_l²) / m,   c_l = λ_l² / (1 - λ_l²),

so the power correlation of two rounds is λ_l² λ_k² (Shi et al., arXiv:2209.10946, section II).
"""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.fading.law import FadingLaw
from harqopt.analytics.fading.nakagami import Nakagami
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.errors import InputError

# The range over which the evaluators are sized and tested.
MIN_M, MAX_M = 0.3, 50.0
MAX_ROUNDS = 16
# A mean SNR lies within ±200 dB.
_MIN_SNR, _MAX_SNR = 1e-20, 1e20


class Combining(StrEnum):
    """What a receiver accumulates over the rounds."""

    IR = "ir"  # mutual information: it decodes when Σ log2(1 + γ_l) reaches R
    CHASE = "chase"  # SNR: it decodes when log2(1 + Σ γ_l) reaches R


@dataclass(frozen=True, init=False, eq=False)
class Link:
    """One link in each of n scenarios.

    `snr` is the mean received SNR Ω (linear) and `lam` the correlation coefficient λ. Both
    broadcast to the shape (n, rounds); the Nakagami order `m` broadcasts to (n,).

    >>> Link(snr=[10.0, 20.0], m=2, lam=[0.9, 0.8]).snr.shape
    (1, 2)
    """

    snr: FloatArray
    m: FloatArray
    lam: FloatArray
    # Each scenario's fading law, with None for the Nakagami law of its m and lam. It is empty if
    # all scenarios have that law.
    laws: Sequence[FadingLaw | Tdl | None] = ()

    def __init__(self, snr: ArrayLike, m: ArrayLike, lam: ArrayLike) -> None:
        snr, m, lam = (np.asarray(value, dtype=float) for value in (snr, m, lam))
        if snr.ndim > 2 or lam.ndim > 2 or m.ndim > 1:
            raise InputError("Link: give snr and lam by (scenario, round), and m by scenario.")
        try:
            shape = np.broadcast(snr, m.reshape(-1, 1), lam).shape
        except ValueError:
            raise InputError(
                f"Link: snr {snr.shape}, m {m.shape} and lam {lam.shape} differ in shape. Give snr "
                "and lam by (scenario, round), and m by scenario."
            ) from None
        _require("the number of rounds", np.array(shape[1]), 1, MAX_ROUNDS)
        _require("snr (linear)", snr, _MIN_SNR, _MAX_SNR)
        _require("m", m, MIN_M, MAX_M)
        _require("lam", lam, 0, 1)
        for name, value, size in (("snr", snr, shape), ("m", m, shape[0]), ("lam", lam, shape)):
            object.__setattr__(self, name, np.full(size, value))

    @classmethod
    def from_db(
        cls,
        snr_db: ArrayLike,
        m: ArrayLike,
        rho: ArrayLike,
        rounds: int,
        power_db: ArrayLike = 0.0,
    ) -> Self:
        """A link with the same power correlation ρ = λ⁴ between any two rounds.

        Args:
            snr_db, m, rho: the mean SNR, the Nakagami order and ρ, which broadcast to (n,).
            rounds: M.
            power_db: offsets on the SNR, which broadcast to (n, M).

        Returns:
            The link of n scenarios.

        Raises:
            InputError: for a value outside its range.

        >>> Link.from_db([0, 10], m=1, rho=0.0625, rounds=2).lam.tolist()
        [[0.5, 0.5], [0.5, 0.5]]
        """
        rho = np.asarray(rho, dtype=float).reshape(-1, 1)
        _require("rho", rho, 0, 1)
        level_db = np.asarray(snr_db, dtype=float).reshape(-1, 1)
        power_db = np.asarray(power_db)
        # An (n, M) array of zeros is not added, so one power of ten serves all rounds.
        if power_db.shape != (len(level_db), rounds) or power_db.any():
            level_db = level_db + power_db
        return cls(10 ** (level_db / 10) + np.zeros(rounds), m, rho**0.25)

    def __len__(self) -> int:
        return len(self.m)

    @property
    def rounds(self) -> int:
        return int(self.snr.shape[1])

    def take(self, rows: IntArray) -> Self:
        """The link in the scenarios `rows`."""
        laws = [self.laws[row] for row in rows] if self.laws else ()
        return type(self)(self.snr[rows], self.m[rows], self.lam[rows]).under(laws)

    def under(self, laws: Sequence[FadingLaw | Tdl | None]) -> Self:
        """The link with a fading law for each scenario; None leaves it that of its m and lam."""
        link = copy(self)
        object.__setattr__(link, "laws", laws if any(laws) else ())
        return link

    def law(self, row: int) -> FadingLaw:
        """The fading in one scenario that has one SNR a round."""
        own = self.laws[row] if self.laws else None
        if isinstance(own, Tdl):
            raise TypeError("a link with subcarriers or antennas has no single SNR a round")
        return own or Nakagami(float(self.m[row]), tuple(self.lam[row].tolist()))

    @property
    def is_wideband(self) -> bool:
        """Whether its scenarios have `Tdl` laws. Either all have, or none."""
        return bool(self.laws) and isinstance(self.laws[0], Tdl)

    def tdl(self, row: int) -> Tdl:
        """The fading in one scenario of a link that `is_wideband`."""
        own = self.laws[row]
        if not isinstance(own, Tdl):
            raise TypeError("a link with one SNR a round has no taps")
        return own


@dataclass(frozen=True, eq=False)
class Channel:
    """The source-destination link and, with a relay, the source-relay and relay-destination ones.

    All have the same scenarios and rounds. The last round of `sr` and the first of `rd` are
    never used.
    """

    sd: Link
    sr: Link | None = None
    rd: Link | None = None
    combining: Combining = Combining.IR

    def __post_init__(self) -> None:
        if (self.sr is None) != (self.rd is None):
            raise InputError("Channel: a relay needs both sr and rd; give both or neither.")
        shapes = [link.snr.shape for link in self.links]
        if len(set(shapes)) > 1:
            raise InputError(f"Channel: the links must have one shape, not {shapes}.")
        if self.combining not in list(Combining):
            raise InputError(f"Channel: combining is {self.combining!r}; give 'ir' or 'chase'.")
        object.__setattr__(self, "combining", Combining(self.combining))

    def __len__(self) -> int:
        return len(self.sd)

    @property
    def rounds(self) -> int:
        return self.sd.rounds

    @property
    def links(self) -> tuple[Link, ...]:
        """(sd,) or (sd, sr, rd)."""
        return tuple(link for link in (self.sd, self.sr, self.rd) if link is not None)

    def take(self, rows: IntArray) -> Self:
        """The channel in the scenarios `rows`, which may repeat."""
        return self.with_links(link.take(rows) for link in self.links)

    def with_links(self, links: Iterable[Link]) -> Self:
        """This channel with other links, in the order of `links`."""
        # Without a relay there is one link, and sr and rd become None.
        sd, sr, rd = (*links, None, None)[:3]
        assert sd is not None
        return type(self)(sd, sr, rd, self.combining)

    def weakened(self, loss_db: FloatArray) -> Self:
        """With every link weaker by `loss_db`, one value for each scenario."""
        if not loss_db.any():
            return self
        gain = 10 ** (-loss_db[:, None] / 10)
        return self.with_links(
            Link(link.snr * gain, link.m, link.lam).under(link.laws) for link in self.links
        )


def _require(name: str, value: FloatArray, least: float, most: float) -> None:
    if value.size and not least <= value.min() <= value.max() <= most:
        outside = value[~((value >= least) & (value <= most))][0]
        raise InputError(f"Link: {name} is {outside:g}, outside {least:g} to {most:g}.")
