"""`harqopt.rate_sets` and `harqopt.rate_set`: the bundled rate sets, for people to look at."""

from __future__ import annotations

from typing import TYPE_CHECKING

from harqopt._notes import as_lines, warn_of
from harqopt.scenarios.rates.load import RATE_SETS, load_rate_set
from harqopt.scenarios.tables.dicts import TableSource

if TYPE_CHECKING:
    import pandas as pd


def rate_sets() -> list[str]:
    """The bundled rate sets.

    Returns:
        Their names, which the keyword `rate_set` and the function `rate_set` take.

    >>> rate_sets()[:2]
    ['nr-mcs-64qam', 'nr-mcs-256qam']
    """
    return list(RATE_SETS)


def rate_set(name: TableSource) -> pd.DataFrame:
    """The members of a rate set, as harqopt reads them.

    Args:
        name: one of `rate_sets()`, or a table of your own.

    Returns:
        A row for each member: its `index`, its `rate` in bit/s/Hz and, if the set has them, its
        `modulation_order` and `awgn_snr_db`. `attrs["source"]` names the standard. The table, or
        any of its rows, may be given as a rate set of your own.

    Raises:
        InputError: for an unknown name, or a table that is no rate set.

    >>> rate_set("lte-cqi").head(2)
       index      rate  modulation_order
    0      1  0.152344                 2
    1      2  0.234375                 2
    """
    import pandas as pd

    rates = load_rate_set(name)
    warn_of(rates.notes)
    frame = pd.DataFrame({"index": rates.index, "rate": rates.rate})
    if rates.orders.any():
        frame["modulation_order"] = pd.Series(rates.orders).where(rates.orders > 0)
    if rates.calibrated:
        frame["awgn_snr_db"] = rates.awgn_snr_db
    frame.attrs = {"source": rates.source, "notes": as_lines(rates.notes)}
    return frame
