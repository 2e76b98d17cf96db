"""A study beside a site list: a site's own cell comes first, and the study gives the rest.

This is the reverse of a flag, which replaces a column. `site_columns` asks which of the study's
fields the table lacks, and `load_scenarios` then has the two joined.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from harqopt._arrays import FloatArray
from harqopt._arrow import to_arrow
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.axes import Axis
from harqopt.scenarios.fields import FIELDS, MAX_ROUNDS
from harqopt.scenarios.result_tables import spare_name
from harqopt.scenarios.scenarios import field_column
from harqopt.scenarios.sites.earlier_results import with_header
from harqopt.scenarios.sites.sites import SiteList
from harqopt.scenarios.text.problems import listed, shown


@dataclass(frozen=True)
class StudyFields:
    """What a study says about every site.

    Attributes:
        defaults: the fields of its [scenario].
        searched: the extremes of the fields that it varies, for which no column is read.
    """

    defaults: Mapping[str, Axis] = field(default_factory=dict)
    searched: Mapping[str, Axis] = field(default_factory=dict)

    def axes_beside(self, columns: Collection[str]) -> dict[str, Axis]:
        """The axes that hold beside a table with columns for these fields."""
        lacking = {name: axis for name, axis in self.defaults.items() if name not in columns}
        return {**lacking, **self.searched}

    def joined(self, sites: SiteList) -> SiteList:
        """`sites` with empty cells filled, and spare names for the columns of searched fields."""
        replacing = [name for name in self.defaults if name in sites.values]
        if replacing:
            text = f"{sites.table.name}: its columns replace the study's {listed(replacing)}."
            sites = _noting(sites, Note.unused(text))
        for name in replacing:
            # Every site must give its own SNR, since no other could be meant.
            if name != "snr_db":
                sites = _filled(sites, name, self.defaults[name])
        for name in self.searched:
            if name in sites.output:
                sites = _kept_as_input(sites, name)
        return sites


def _noting(sites: SiteList, note: Note) -> SiteList:
    return replace(sites, notes=(*sites.notes, note))


def _filled(sites: SiteList, name: str, default: Axis) -> SiteList:
    """`sites` with the `default` in the empty cells of a field, also in the output."""
    values = sites.values[name]
    is_empty = np.isnan(values.reshape(len(sites), -1)[:, 0]) & ~sites.unreadable
    if not is_empty.any():
        return sites
    if len(default) > 1:
        raise InputError(
            f"{sites.place(int(is_empty.argmax()), name)}: the cell is empty, and the study has "
            f"{len(default):,} values of {name}. Fill the cell, or give the study one value."
        )
    if sites.unreadable.any():
        # The run is about to be refused, and the bad cells have no values to write.
        return sites

    filled = _with_default(values, is_empty, default.take(np.zeros(1, dtype=np.int64)))
    column = field_column(FIELDS[name], filled, np.full(len(sites), MAX_ROUNDS))
    # The column takes the field's name, since the unit in its own header may no longer hold.
    header = sites.headers[name]
    table = with_header(sites.table, header, name)
    cells = dict(zip(table.headers, table.cells.columns, strict=True)) | {name: to_arrow(column)}
    frame = None if table.frame is None else table.frame.assign(**{name: column})
    output = [(name, name) if old == header else (new, old) for new, old in sites.output.items()]
    sites = replace(
        sites,
        table=replace(table, cells=pa.table(cells), frame=frame),
        headers={**sites.headers, name: name},
        values={**sites.values, name: filled},
        output=dict(output),
    )
    text = (
        f"{table.name}, column {shown(header)}: the study's {name} fills "
        f"{counted(int(is_empty.sum()), 'empty cell')}."
    )
    return _noting(sites, Note.guess(text))


def _with_default(values: FloatArray, is_empty: np.ndarray, default: FloatArray) -> FloatArray:
    """`values` (n,) or (n, width), with the one row of `default` where they are empty."""
    if values.ndim == 1:
        return np.where(is_empty, default, values)
    filled = np.full((len(values), max(values.shape[1], default.shape[1])), np.nan)
    filled[:, : values.shape[1]] = values
    filled[is_empty, : default.shape[1]] = default
    return filled


def _kept_as_input(sites: SiteList, name: str) -> SiteList:
    """`sites` with a spare name for the column of a field that is searched."""
    spare = spare_name(name, sites.output)
    output = {spare if new == name else new: old for new, old in sites.output.items()}
    header = shown(sites.output[name])
    text = f"{sites.table.name}: {name} is searched, so its own column {header} is kept as {spare}."
    return _noting(replace(sites, output=output), Note.reading(text))
