"""Everything that users give: fields, grids, studies, tables and rate sets, read and checked.

Start at `load.load_scenarios`. It turns any input into `Scenarios`, which give their rows as a
`Batch` of arrays. This part knows no numerics: `optimizer` takes over from a batch's `LinkSetup`.

Names load on first use, so that `fields` and `tables.options` can be imported without numpy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from harqopt.scenarios.batch import Batch as Batch
    from harqopt.scenarios.fields import FIELDS as FIELDS
    from harqopt.scenarios.fields import Purpose as Purpose
    from harqopt.scenarios.grids import Grid as Grid
    from harqopt.scenarios.grids import grid as grid
    from harqopt.scenarios.load import Source as Source
    from harqopt.scenarios.load import load_scenarios as load_scenarios
    from harqopt.scenarios.rates.load import load_rate_set as load_rate_set
    from harqopt.scenarios.rates.rate_set import RateSet as RateSet
    from harqopt.scenarios.scenarios import Scenarios as Scenarios
    from harqopt.scenarios.tables.options import ReadOptions as ReadOptions
    from harqopt.scenarios.tables.reader import read_table as read_table
    from harqopt.scenarios.tables.table import Table as Table

_MODULES = {
    "Batch": "batch",
    "FIELDS": "fields",
    "Grid": "grids",
    "Purpose": "fields",
    "RateSet": "rates.rate_set",
    "ReadOptions": "tables.options",
    "Scenarios": "scenarios",
    "Source": "load",
    "Table": "tables.table",
    "grid": "grids",
    "load_rate_set": "rates.load",
    "load_scenarios": "load",
    "read_table": "tables.reader",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
