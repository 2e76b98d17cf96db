"""The public `Policy`: tables from SNR to rate index, with all that is needed to check them.

Its data are those of `PolicyRecord`. Its methods hand their work to `lookup` and `exports`, which
they import on use, since those load pandas and Arrow.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from harqopt._notes import warn_of
from harqopt.results.policy.record import PolicyRecord
from harqopt.scenarios.keywords import Fields, FieldsBesideSnr

if TYPE_CHECKING:
    import pandas as pd

    from harqopt.scenarios.tables.dicts import TableSource

# This marks an argument that was left out. None cannot, since it stands for a missing SNR.
_NOT_GIVEN: Any = ...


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

    def lookup(
        self,
        snr_db: ArrayLike = _NOT_GIVEN,
        *,
        report_snr_db: ArrayLike | None = None,
        safer: bool = False,
        window_s: float | None = None,
        window_rows: int | None = None,
        hysteresis_db: float = 0.0,
        time_s: ArrayLike | None = None,
        by: ArrayLike | None = None,
        **fields: Unpack[FieldsBesideSnr],
    ) -> pd.DataFrame:
        """The rate for each SNR. Series are paired by label, and the result has their index.

        Args:
            snr_db: mean SNRs, averaged over the fading, at one antenna. In a policy on reports, a
                field.
            report_snr_db: instantaneous SNRs as last reported, after any equaliser, for a policy
                on reports.
            safer: where a field's value has no table, take a table that is proved to serve for it,
                or else, with a warning, the lower rate of its two neighbours. Where neither is
                allowed there is no result.
            window_s: first average the SNRs' power over this many seconds, up to each row. In a
                policy on reports, that mean selects the table built for it, after any gain.
            window_rows: likewise, over this many measured rows.
            hysteresis_db: step up only this far above a threshold. A step down is never delayed.
            time_s: each row's time, in seconds or as timestamps; by default an index of times.
            by: each row's terminal, or a DataFrame whose columns combine to that. Each has its own
                mean and hysteresis.
            **fields: select the table. Each is one value, or one for each SNR.

        Returns:
            `rate_index` and `rate`, after the trailing mean `snr_db_used` if there is a window.
            A policy with several layers puts `layers_used` before them, and `rate` is per layer.
            A searched policy starts with its fields, in which a per-round list is text.
            The index is -1 where there is no rate, and missing where the SNR is.
            `attrs["notes"]` holds what the command would say.

        Raises:
            InputError: for the wrong kind of SNR, or fields that select no one table.
        """
        from harqopt.results.policy.lookup.history import Smoothing
        from harqopt.results.policy.lookup.series import lookup_frame

        optional = {"report_snr_db": report_snr_db, "time_s": time_s, "by": by}
        given = dict(fields)
        given |= {name: value for name, value in optional.items() if value is not None}
        # In a policy on reports `snr_db` is a field, and there None leaves it out too.
        is_left_out = snr_db is _NOT_GIVEN or (snr_db is None and self.on_reports)
        if not is_left_out:
            given["snr_db"] = snr_db
        return lookup_frame(self, given, safer, Smoothing(window_s, window_rows, hysteresis_db))

    def to_frame(self) -> pd.DataFrame:
        """The rows of the CSV export: the selectors, then each interval.

        Returns:
            A row for each step of each table, from its `min_snr_db` or `min_report_snr_db` up.
        """
        import pandas as pd

        from harqopt.results.policy.exports.rows import interval_columns

        return pd.DataFrame(interval_columns(self))

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        name: str | None = None,
        stack: str | None = None,
        direction: str | None = None,
        cqi_thresholds: TableSource | None = None,
        **fields: Unpack[Fields],
    ) -> None:
        """Write .json (which alone can be loaded again), .csv, .parquet, .xlsx, .mat or C, .h.

        Args:
            path: the file, whose suffix picks the format.
            name: the start of a C header's identifiers; by default, the file's name.
            stack: "srsran" or "oai", for a header of the arrays that this scheduler holds. With
                .yml (srsRAN) or .conf (OAI), it gets the settings that the table assumes instead.
            direction: "uplink" or "downlink", for only that direction of the stack.
            cqi_thresholds: for srsRAN's downlink, a table of `cqi` and `min_snr_db`. By default a
                CQI stands for the SNR at which the policy's modem would report it.
            **fields: write only the tables that have these values. A stack takes one table.

        Raises:
            InputError: for a file that cannot be written, or a table that the stack cannot hold.
        """
        from harqopt.results.policy.exports.formats import export

        target = Path(path).expanduser()
        notes = export(
            self, target, name, stack, fields, direction=direction, cqi_thresholds=cqi_thresholds
        )
        warn_of(notes)
