"""What is checked of a sweep's output file before any work, so that no work is lost to it.

The commands call `check_sweep_output` before `resumable.write_sweep`.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.optimizer.sweep.sweep import Sweep
from harqopt.results.overwriting import check_replaceable
from harqopt.results.writers.tables import check_cells, check_table_output
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.scenarios import Scenarios
from harqopt.scenarios.sites.sites import SiteList
from harqopt.scenarios.tables.files import file_name, same_file
from harqopt.scenarios.text.problems import Problems

# A replaced column's values are looked for among at most this many values of the flag's axis. Any
# that come later count as lost.
_MAX_COMPARED = 100_000


def check_sweep_output(sweep: Sweep, output: Path) -> None:
    """Raise an InputError if `output` cannot take the table, or would destroy part of the input."""
    check_table_output(output, len(sweep.scenarios))
    sites = sweep.scenarios.sites
    if sites is None:
        return
    table = sites.table
    check_cells(output, table.cells, table.place)
    # A table's name is its file's, made printable and followed by its sheet.
    names = (table.name, table.name.rpartition(", sheet ")[0])
    if file_name(output) in names or any(same_file(name, output) for name in names):
        check_replaceable(output, output, table, list(_overridden_headers(sweep.scenarios, sites)))


def _overridden_headers(scenarios: Scenarios, sites: SiteList) -> Iterator[str]:
    """The headers of columns that flags replace by other values."""
    for name, axis in scenarios.axes.items():
        header = sites.output.get(name)
        if header is None:
            continue
        problems = Problems()
        old = sites.table.parse({header: FIELDS[name]}, problems)[header]
        new = axis.take(np.arange(min(len(axis), _MAX_COMPARED)))
        # Nothing is lost from an empty cell, or from one whose value the flag gives again.
        harmless = _distinct_cells(new) | {()}
        if len(problems.rows) or not _distinct_cells(old) <= harmless:
            yield header


def _distinct_cells(values: FloatArray) -> set[tuple[float, ...]]:
    """The distinct cells, each as the tuple of its numbers. An empty cell is the empty tuple."""
    # NaN becomes infinity, since `np.unique` takes no two rows with a NaN for equal.
    rows = np.nan_to_num(values.reshape(len(values), -1), nan=np.inf)
    return {tuple(row[np.isfinite(row)]) for row in np.unique(rows, axis=0)}
