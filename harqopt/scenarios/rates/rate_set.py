"""A rate set: the candidates that a scheduler chooses from.

An index is the number that the scheduler knows an MCS by. A candidate is a position in the set's
arrays. Policies and fingerprints store a set as `RateSet.describe` gives it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note


@dataclass(frozen=True)
class BlerCurve:
    """A candidate's first-round BLER without fading. SNRs ascend, and the BLER never rises."""

    # This is the block size that the curve was measured with, if that is known.
    block_bits: int | None
    snr_db: tuple[float, ...]
    bler: tuple[float, ...]
    # This is true if the curve was inferred from other MCSs or sizes, as `calibrate` marks it.
    extrapolated: bool = False

    def describe(self) -> dict[str, object]:
        """The curve, for JSON."""
        points = {"snr_db": list(self.snr_db), "bler": list(self.bler)}
        mark = {"extrapolated": True} if self.extrapolated else {}
        return {"block_bits": self.block_bits, **points, **mark}

    @classmethod
    def from_description(cls, described: Mapping[str, Any]) -> Self:
        """The inverse of `describe`."""
        points = tuple(described["snr_db"]), tuple(described["bler"])
        return cls(described["block_bits"], *points, described.get("extrapolated", False))


@dataclass(frozen=True, eq=False)
class RateSet:
    """k candidates in ascending order of `index`. Rates need not rise with it, and may repeat.

    Attributes:
        name: a bundled name, or the file's name without its folder.
        source: the standard that the set is from, or "the user's table".
        index: the number that a scheduler knows each candidate by, (k,).
        rate: the bits per channel use, (k,).
        awgn_snr_db: the SNR at which the user's modem decodes each candidate in one round without
            fading, and NaN where that is not given, (k,).
        notes: what the user is told about how the set was read.
        modulation_order: the bits per symbol, and 0 where that is not given, (k,).
        curves: for each candidate, the curves of the user's modem by rising block size. It is
            empty without such a modem.
        logged_loss_db: the largest loss of those curves against the nr modem, if they were read
            from what `calibrate` wrote; else 0.

    >>> from harqopt.scenarios import load_rate_set
    >>> rates = load_rate_set("lte-cqi")
    >>> len(rates), int(rates.index[0]), float(rates.rate[0])
    (15, 1, 0.15234375)
    """

    name: str
    source: str
    index: IntArray
    rate: FloatArray
    awgn_snr_db: FloatArray
    notes: tuple[Note, ...] = ()
    modulation_order: IntArray | None = None
    curves: tuple[tuple[BlerCurve, ...], ...] = ()
    logged_loss_db: float = 0.0

    def __len__(self) -> int:
        return len(self.index)

    @property
    def capacity_snr_db(self) -> FloatArray:
        """The SNR at which the capacity equals each rate R, 10 log10(2^R - 1)."""
        return np.asarray(10 * np.log10(np.expm1(np.log(2) * self.rate)))

    @property
    def gap_db(self) -> FloatArray:
        """Each candidate's own gap to capacity, or NaN where it has no `awgn_snr_db`."""
        return self.awgn_snr_db - self.capacity_snr_db

    @property
    def orders(self) -> IntArray:
        """`modulation_order`, as an array even if no candidate has one."""
        return np.zeros_like(self.index) if self.modulation_order is None else self.modulation_order

    @property
    def is_nr(self) -> bool:
        """Whether it is a bundled table of 5G NR."""
        return self.source.startswith("3GPP TS 38.")

    def lacking(self, indices: str) -> str:
        """For a message: the set does not have `indices`, perhaps for want of a curve."""
        text = f"{self.name} has no index {indices}"
        return f"{text} with a BLER curve" if self.curves else text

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
        """Whether any candidate has a gap of its own."""
        return not np.isnan(self.awgn_snr_db).all()

    def describe(self, *, orders: bool = False) -> dict[str, object]:
        """The set, for JSON and for fingerprints, which hold `orders` only where they matter."""
        candidates = [
            self._describe_candidate(position, orders=orders) for position in range(len(self))
        ]
        return {"name": self.name, "source": self.source, "members": candidates}

    def _describe_candidate(self, position: int, *, orders: bool) -> dict[str, object]:
        described: dict[str, object] = {
            "index": int(self.index[position]),
            "rate": float(self.rate[position]),
        }
        if not np.isnan(self.awgn_snr_db[position]):
            described["awgn_snr_db"] = float(self.awgn_snr_db[position])
        if orders and self.orders[position]:
            described["modulation_order"] = int(self.orders[position])
        if self.curves:
            described["curves"] = [curve.describe() for curve in self.curves[position]]
        return described

    @classmethod
    def from_description(cls, described: Mapping[str, Any]) -> Self:
        """The inverse of `describe`."""
        candidates = described["members"]

        def column(key: str) -> FloatArray:
            """The value of each candidate, or NaN where it has none."""
            return np.array([candidate.get(key) for candidate in candidates], dtype=float)

        curves = []
        for candidate in candidates:
            if candidate.get("curves"):
                curves.append(tuple(map(BlerCurve.from_description, candidate["curves"])))
        return cls(
            described["name"],
            described["source"],
            column("index").astype(np.int64),
            column("rate"),
            column("awgn_snr_db"),
            modulation_order=np.nan_to_num(column("modulation_order")).astype(np.int64),
            curves=tuple(curves),
        )
