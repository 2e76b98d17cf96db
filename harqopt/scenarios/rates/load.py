"""Loading a rate set: a bundled one by its name, or the user's own.

Every `--rate-set` comes through `load_rate_set`. The bundled sets are in `rate_sets.csv`, beside
this module, and `user_table` reads all others.
"""

from __future__ import annotations

import csv
import os
from collections.abc import Mapping
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from harqopt.errors import InputError
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.text.problems import quoted, suggestion

if TYPE_CHECKING:
    pass

# These are the bundled sets and their sources. Reserved rows and CQI 0 are left out.
RATE_SETS = {
    "nr-mcs-64qam": "3GPP TS 38.214, Table 5.1.3.1-1",
    "nr-mcs-256qam": "3GPP TS 38.214, Table 5.1.3.1-2",
    "nr-mcs-64qam-lowse": "3GPP TS 38.214, Table 5.1.3.1-3",
    "nr-mcs-1024qam": "3GPP TS 38.214, Table 5.1.3.1-4",
    "nr-cqi-64qam": "3GPP TS 38.214, Table 5.2.2.1-2",
    "nr-cqi-256qam": "3GPP TS 38.214, Table 5.2.2.1-3",
    "nr-cqi-64qam-lowse": "3GPP TS 38.214, Table 5.2.2.1-4",
    "nr-cqi-1024qam": "3GPP TS 38.214, Table 5.2.2.1-5",
    "lte-cqi": "3GPP TS 36.213, Table 7.2.3-1",
    "nr-mcs-tp-64qam": "3GPP TS 38.214, Table 6.1.4.1-1",
    "nr-mcs-tp-64qam-lowse": "3GPP TS 38.214, Table 6.1.4.1-2",
    "wifi-he-mcs": "IEEE 802.11ax, per data subcarrier and stream",
    "dvb-s2": "ETSI EN 302 307-1, Table 13, with its Es/N0 as awgn_snr_db",
}


def load_rate_set(
    source: TableSource | RateSet,
    options: ReadOptions | None = None,
    *,
    beside_table: bool = False,
) -> RateSet:
    """A bundled set by name, or the user's own from a table.

    The table has `index`, and either `rate` or `modulation_order` with `code_rate` or
    `code_rate_x1024`; `awgn_snr_db` is optional. With `beside_table`, the `options` may be meant
    for a table of scenarios, so they apply only if the rate set cannot be read without them.
    """
    if isinstance(source, RateSet):
        return source
    if isinstance(source, str):
        if source.lower() in RATE_SETS:
            return _bundled(source.lower())
        if not os.path.lexists(source) and not Path(source).suffix:
            raise InputError(
                f"The rate set {quoted(source)} is neither a file nor bundled."
                f"{suggestion(source, RATE_SETS)} The bundled sets are {', '.join(RATE_SETS)}."
            )
    if not isinstance(source, str | os.PathLike | Mapping) and not hasattr(source, "columns"):
        raise InputError(
            f"rate_set: a {type(source).__name__} is not a rate set. Give a bundled name, such as "
            '"nr-mcs-64qam", a file, or a table that numbers the rates, such as '
            '{"index": [0, 1, 2], "rate": [0.5, 1, 2]}.'
        )
    from harqopt.scenarios.rates.user_table import read_rate_set

    plain = ReadOptions()
    options = options or plain
    if options == plain or not beside_table:
        return read_rate_set(source, options)
    try:
        return read_rate_set(source, plain)
    except InputError:
        # If the options do not help either, the first error is the one to report.
        with suppress(InputError):
            return read_rate_set(source, options)
        raise


def _bundled(name: str) -> RateSet:
    """The set `name` from `rate_sets.csv`. A row gives a code rate, or a rate net of framing."""
    text = resources.files(__package__).joinpath("rate_sets.csv").read_text("utf-8")
    # A row has the name of its set, and then the five numbers that are unpacked below.
    rows = [row[1:] for row in csv.reader(text.splitlines()) if row[0] == name]
    texts = np.array(rows)
    cells = np.where(texts == "", "nan", texts).astype(float)
    index, order = cells[:, :2].T.astype(np.int64)
    code_rate_x1024, net_rate, awgn_snr_db = cells[:, 2:].T
    rate = np.where(np.isnan(net_rate), order * code_rate_x1024 / 1024, net_rate)
    return RateSet(name, RATE_SETS[name], index, rate, awgn_snr_db, modulation_order=order)
