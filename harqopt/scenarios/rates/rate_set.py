"""A rate set: the members that a scheduler chooses from."""

from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray, IntArray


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
    notes: tuple[str, ...] = ()  # for standard error

    def __len__(self) -> int:
        return len(self.index)

    @property
    def gap_db(self) -> FloatArray:
        """Each member's own gap to capacity, awgn_snr_db - 10 log10(2^R - 1); or NaN."""
        capacity_db: FloatArray = 10 * np.log10(np.expm1(np.log(2) * self.rate))
        return self.awgn_snr_db - capacity_db

    def gap_of(self, member: IntArray, snr_gap_db: FloatArray | float) -> FloatArray:
        """The gap with which each `member` is received: its own, or else the scenario's."""
        own = self.gap_db[member]
        return np.where(np.isnan(own), snr_gap_db, own)

    @property
    def calibrated(self) -> bool:
        """Whether any member has a gap of its own."""
        return not np.isnan(self.awgn_snr_db).all()

    def describe(self) -> dict[str, object]:
        """The whole set, for JSON and for fingerprints."""
        members = [
            {"index": int(index), "rate": float(rate)}
            | ({} if np.isnan(snr_db) else {"awgn_snr_db": float(snr_db)})
            for index, rate, snr_db in zip(self.index, self.rate, self.awgn_snr_db, strict=True)
        ]
        return {"name": self.name, "source": self.source, "members": members}
