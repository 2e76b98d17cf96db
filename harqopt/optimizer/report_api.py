"""`harqopt.report` and `harqopt.plot`: the page and the plots of a result in memory, or of a file.

The pages are drawn from files. So a DataFrame is first written to a temporary Parquet file, with
the record that its command would have stored, and then takes the same way as any other.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Unpack

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harqopt._progress import ReportProgress, progress_bar
from harqopt.errors import InputError
from harqopt.optimizer.report import build_report, report_of_policy
from harqopt.results.command_result import ABOUT
from harqopt.results.policy import AdaptivePolicy, Policy
from harqopt.results.report.figures import draw_into, new_figure
from harqopt.results.report.page import Report, check_report_output, write_report
from harqopt.results.writers.tables import METADATA_KEY
from harqopt.scenarios.fields import MAX_ROUNDS
from harqopt.scenarios.grids import parse_axes
from harqopt.scenarios.keywords import FieldsAndReading
from harqopt.scenarios.result_tables import LOOKUP, LOOKUP_COLUMNS
from harqopt.scenarios.scenarios import field_column
from harqopt.scenarios.tables.files import file_name, same_file
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.reader import read_table


def report(
    result: pd.DataFrame | Policy | AdaptivePolicy | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    plot: str | None = None,
    axes: str | Sequence[str] = (),
    progress: bool = False,
    **fields: Unpack[FieldsAndReading],
) -> None:
    """Write the page that says what a result means, or one of its plots.

    Args:
        result: a DataFrame or a policy that a function of harqopt returned, or any file that the
            command `report` takes. A DataFrame may be cut down to some of its rows.
        path: a .html page, or one plot as .png or .svg.
        plot: the plot for .png or .svg, such as "ltat" or "outage"; by default the main one.
        axes: a sweep's main axis, and a heat map's second.
        progress: show a progress bar, in a terminal or a notebook.
        fields: show only the rows or tables with these values; and the options for reading a file.

    Raises:
        InputError: for something that is no result, or a `path` that cannot be written.
    """
    output = Path(path).expanduser()
    check_report_output(output, plot)
    if isinstance(result, str | os.PathLike) and same_file(os.fspath(result), output):
        raise InputError(f"{output} is both the result and the path. Choose another path.")
    built = _report_of(result, axes, fields, progress=progress)
    with progress_bar("Drawing", progress) as advance:
        write_report(built, output, plot, advance)


def plot(
    result: pd.DataFrame | Policy | AdaptivePolicy | str | os.PathLike[str],
    kind: str | None = None,
    ax: Axes | None = None,
    *,
    axes: str | Sequence[str] = (),
    progress: bool = False,
    **fields: Unpack[FieldsAndReading],
) -> Figure:
    """Draw one plot of a result's report with matplotlib, whose settings stay as they are.

    Args:
        result: whatever `report` takes: a DataFrame, a policy or a file.
        kind: the plot, such as "ltat" or "outage"; by default the main one.
        ax: the matplotlib axes to draw into, in your own style. A plot with several panels divides
            their place. By default the plot gets a figure of its own, which pyplot does not hold.
        axes: the names of a sweep's main axis, and of a heat map's second.
        progress: show a progress bar, in a terminal or a notebook.
        fields: show only the rows or tables with these values; and the options for reading a file.

    Returns:
        The figure, which a notebook shows and `savefig` saves.

    Raises:
        InputError: for something that is no result, or a `kind` that it does not have. The message
            lists those that it has.
    """
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(
            f"ax: a {type(ax).__name__} cannot be drawn into. Give one matplotlib Axes, as from "
            "fig, ax = plt.subplots()."
        )
    if kind is not None and not isinstance(kind, str):
        raise InputError(
            f'kind: a {type(kind).__name__} names no plot. Give a name such as "ltat", and give '
            "your axes as ax=."
        )
    built = _report_of(result, axes, fields, progress=progress)
    chart = built.chart(kind, "kind")
    if ax is None:
        return new_figure(chart, built.image_conditions)
    return draw_into(ax, chart, built.image_conditions)


def _report_of(
    result: object, axes: str | Sequence[str], fields: Mapping[str, object], *, progress: bool
) -> Report:
    """The report of a DataFrame, a policy or a file, with its charts not yet drawn."""
    given = dict(fields)
    reading = ReadOptions.taken_from(given)
    flags = _as_flags(given)
    axis_names = [name.strip() for name in axes.split(",")] if isinstance(axes, str) else axes
    if not isinstance(axis_names, Iterable) or not all(isinstance(one, str) for one in axis_names):
        raise InputError(
            'axes: give the names of columns, such as "snr_db,rho". Matplotlib\'s axes go to '
            "harqopt.plot as ax=."
        )

    with progress_bar("Evaluating", progress, percent=True) as advance:
        if isinstance(result, str | os.PathLike):
            return build_report(Path(result).expanduser(), flags, axis_names, reading, advance)
        if isinstance(result, Policy | AdaptivePolicy):
            return report_of_policy(result, flags, axis_names, advance)
        if isinstance(result, pd.DataFrame):
            return _report_of_frame(result, flags, axis_names, advance)
    raise InputError(
        f"result: a {type(result).__name__} has no report. Give the DataFrame or the policy that a "
        "function such as optimize returns, or its file. For a single row, give frame.iloc[[0]]."
    )


def _as_flags(fields: Mapping[str, object]) -> dict[str, str]:
    """The values of each field in the syntax of flags, by which the pages select.

    >>> _as_flags({"m": range(1, 3), "rho": "none", "source_power_db": [0, 3], "rounds": None})
    {'rho': 'none', 'm': '1.0,2.0', 'source_power_db': '0 3'}
    """
    # The word none is no value, but selects the tables of a policy that lack the field.
    flags = {
        name: given
        for name, given in fields.items()
        if isinstance(given, str) and given.strip().lower() == "none"
    }
    parsed = parse_axes({name: None if name in flags else given for name, given in fields.items()})
    for name, axis in parsed.items():
        values = field_column(axis.field, axis.values, np.full(len(axis), MAX_ROUNDS))
        flags[name] = ",".join(map(str, values.tolist()))
    return flags


def _report_of_frame(
    frame: pd.DataFrame,
    flags: Mapping[str, str],
    axes: Sequence[str],
    advance: ReportProgress,
) -> Report:
    if LOOKUP.matches(list(frame.columns)) and set(frame.columns) <= set(LOOKUP_COLUMNS):
        raise InputError(
            "The DataFrame has the rates of a lookup, but not its SNRs. Report it beside them, as "
            "in log.join(policy.lookup(log.snr_db))."
        )
    # A named index, such as that of the sites, tells the rows apart as a column would.
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    cells = read_table(frame.reset_index(level=levels) if levels else frame).cells
    # Where pandas has dropped the record, the page infers what it can, as from a CSV file.
    about = frame.attrs.get(ABOUT)
    metadata = {METADATA_KEY: about} if isinstance(about, str) else None

    with TemporaryDirectory(prefix="harqopt-") as folder:
        file = Path(folder, "result.parquet")
        pq.write_table(cells.replace_schema_metadata(metadata), file)
        try:
            built = build_report(file, flags, axes, ReadOptions(), advance)
        except InputError as error:
            raise InputError(str(error).replace(file_name(file), "The DataFrame")) from None
    return replace(built, source="")
