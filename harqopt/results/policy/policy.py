"""A policy: tables from SNR to rate index, with all that is needed to check them."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from harqopt.results.policy.record import PolicyRecord

if TYPE_CHECKING:
    import pandas as pd


class Policy(PolicyRecord):
    """What `build_policy` returns. Its SNR is the direct link's: the mean, or a report.

    >>> import harqopt
    >>> study = harqopt.grid(snr_db=[0, 20], m=[1, 3], rho=0.5, outage_target=1e-3)
    >>> policy = harqopt.build_policy(study, rate_set="lte-cqi")
    >>> policy.lookup(snr_db=[-3, 7.25, None], m=3)
       rate_index      rate
    0          -1       NaN
    1          12  3.902344
    2        <NA>       NaN
    """

    def lookup(self, snr_db: ArrayLike, **fields: Any) -> pd.DataFrame:
        """The columns `rate_index` and `rate`, with a row for each SNR; a Series keeps its index.

        The SNR must be averaged over the fading. The index is -1 where no rate meets the limits,
        and missing where the SNR is. Each of `fields` is one value, or one for each SNR.
        """
        from harqopt.results.policy.lookup import lookup_frame

        return lookup_frame(self, snr_db, fields)

    def to_frame(self) -> pd.DataFrame:
        """The rows of the CSV export: the selectors, then each interval."""
        import pandas as pd

        from harqopt.results.policy.exports.formats import interval_columns

        return pd.DataFrame(interval_columns(self))

    def save(self, path: str | os.PathLike[str], *, name: str | None = None) -> None:
        """Write .json (which alone can be loaded again), .csv, .parquet, .xlsx or a C header, .h.

        The header's identifiers start with `name`; by default, that of the file.
        """
        from harqopt.results.policy.exports.formats import export

        export(self, Path(path).expanduser(), name)
