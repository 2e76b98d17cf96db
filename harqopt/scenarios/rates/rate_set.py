"""A rate set: the members that a scheduler chooses from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note


@dataclass(frozen=True)
class BlerCurve:
    """A member's first-round BLER without fading. SNRs ascend, and the BLER never rises."""

    block_bits: int | None  # the size that it was measured with, if that is known
    snr_db: tuple[float, ...]
    bler: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class RateSet:
    """k members in ascending order of `index`. Rates need not rise with it, and may repeat.

    `awgn_snr_db` is the SNR at which the user's modem decodes a member in one round without
    fading, and NaN where that is not given.

    >>> from harqopt.scenarios import load_rate_set
    >>> rates = load_rate_set("lte-cqi")
    >>> len(rates), int(rates.index[0]), float(rates.rate[0])
    (15, 1, 0.15234375)
    """

    name: str  # a bundled name, or the file's name without its folder
    source: str
    index: IntArray
    rate: FloatArray
    awgn_snr_db: FloatArray
    notes: tuple[Note, ...] = ()  # for standard error
    modulation_order: IntArray | None = None  # bits per symbol, and 0 where not given
    curves: tuple[tuple[BlerCurve, ...], ...] = ()  # of the user's modem, for each member

    def __len__(self) -> int:
        return len(self.index)

    @property
    def gap_db(self) -> FloatArray:
        """Each member's own gap to capacity, awgn_snr_db - 10 log10(2^R - 1); or NaN."""
        capacity_db: FloatArray = 10 * np.log10(np.expm1(np.log(2) * self.rate))
        return self.awgn_snr_db - capacity_db

    @property
    def orders(self) -> IntArray:
        """`modulation_order`, as an array even if no member has one."""
        return np.zeros_like(self.index) if self.modulation_order is None else self.modulation_order

    @property
    def is_nr(self) -> bool:
        """Whether it is a bundled table of 5G NR."""
        return self.source.startswith("3GPP TS 38.")

    def lacking(self, indices: str) -> str:
        """For a message, that `indices` are no members, perhaps for want of a curve."""
        return f"{self.name} has no index {indices}{' with a BLER curve' * bool(self.curves)}"

    def candidate_of(self, index: FloatArray | IntArray) -> IntArray:
        """The position of each index; -1 where the set has no such one."""
        candidate = np.minimum(np.searchsorted(self.index, index), len(self) - 1)
        return np.where(self.index[candidate] == index, candidate, -1)

    def gap_of(self, candidate: IntArray, snr_gap_db: FloatArray | float) -> FloatArray:
        """The gap with which each `candidate` is received: its own, or else the scenario's."""
        own = self.gap_db[candidate]
        return np.where(np.isnan(own), snr_gap_db, own)

    @property
    def calibrated(self) -> bool:
        """Whether any member has a gap of its own."""
        return not np.isnan(self.awgn_snr_db).all()

    def describe(self, *, orders: bool = False) -> dict[str, object]:
        """The set, for JSON and for fingerprints, which hold `orders` only where they matter."""
        candidates: list[dict[str, object]] = []
        for at, (index, rate) in enumerate(zip(self.index, self.rate, strict=True)):
            candidates.append({"index": int(index), "rate": float(rate)})
            if not np.isnan(self.awgn_snr_db[at]):
                candidates[at]["awgn_snr_db"] = float(self.awgn_snr_db[at])
            if orders and self.orders[at]:
                candidates[at]["modulation_order"] = int(self.orders[at])
            if self.curves:
                candidates[at]["curves"] = [
                    {"block_bits": c.block_bits, "snr_db": list(c.snr_db), "bler": list(c.bler)}
                    for c in self.curves[at]
                ]
        return {"name": self.name, "source": self.source, "members": candidates}

    @classmethod
    def from_description(cls, described: Mapping[str, Any]) -> Self:
        """The inverse of `describe`."""
        candidates = described["members"]
        index, rate, awgn_snr_db, order = (
            np.array([candidate.get(key) for candidate in candidates], dtype=float)
            for key in ("index", "rate", "awgn_snr_db", "modulation_order")
        )
        curves = tuple(
            tuple(BlerCurve(c["block_bits"], tuple(c["snr_db"]), tuple(c["bler"])) for c in own)
            for candidate in candidates
            if (own := candidate.get("curves"))
        )
        return cls(
            described["name"],
            described["source"],
            index.astype(np.int64),
            rate,
            awgn_snr_db,
            modulation_order=np.nan_to_num(order).astype(np.int64),
            curves=curves,
        )
