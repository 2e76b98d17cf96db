"""`harqopt.fit`: from a trace to a table of scenarios.

The Python function and the command both call `fit_table`. That has `channel_fit` fit each group of
the trace, and gathers the rows and the notes.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from harqopt._arrow import as_table
from harqopt._notes import Note, warnings_last
from harqopt._progress import progress_bar
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.optimizer.fit.caveats import rounded_rho
from harqopt.optimizer.fit.channel_fit import ChannelFit, fit_channel
from harqopt.results.command_result import CommandResult
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.keywords import Reading
from harqopt.scenarios.result_tables import FIT_CURVES
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.options import OPTION_HELP, ReadOptions
from harqopt.scenarios.text.cells import parse_option
from harqopt.scenarios.text.other_words import word_hint
from harqopt.scenarios.text.problems import listed, quoted, suggestion
from harqopt.scenarios.traces.trace import Trace, read_trace

if TYPE_CHECKING:
    import pandas as pd

_WINDOW = replace(
    FIELDS["rtt_ms"], name="window_s", meaning="the span of the local mean", most=math.inf, unit="s"
)
# The messages of at most this many groups are repeated as notes. More would flood the terminal.
_MAX_GROUPS_IN_NOTES = 5


def fit(
    trace: TableSource,
    *,
    rtt_ms: float,
    time_column: str | None = None,
    time_unit: str | None = None,
    step_ms: float | None = None,
    snr_unit: str | None = None,
    window_s: float | None = None,
    by: str | Sequence[str] | None = None,
    progress: bool = False,
    **reading: Unpack[Reading],
) -> pd.DataFrame:
    """Estimate the mean SNR, m, ρ and the Doppler shift from instantaneous SNRs.

    Args:
        trace: a table of times and SNRs in any format, or a DataFrame.
        rtt_ms: the time between two rounds, at which ρ is measured.
        time_column: the header of the times, unless it is a usual one.
        time_unit: "s", "ms", "us" or "ns", if the table does not say.
        step_ms: the spacing of rows without times or, beside `frame` and `slot`, a slot's length.
        snr_unit: "db" or "linear", if the table does not say.
        window_s: the span of the local mean, whose changes are shadowing and not fading. By
            default it is 25 wavelengths of travel, or 8 if shadowing is quick.
        by: a column, or several, that tell links apart, such as terminals; each gets a row.
        progress: show a progress bar, in a terminal or a notebook.
        reading: the options for reading a table, as in `optimize`; `snr_column` names the SNRs.

    Returns:
        A valid source of `optimize` and `build_policy`, with 95% limits of m and ρ. Where a trace
        cannot show the fading, `status` is "failed", `rho` is NaN and `message` says why. It also
        names the rows of spikes, dropouts and stuck values, which are left out. Such messages are
        also a `HarqoptWarning`. `attrs["notes"]` says what else was assumed or left out.

    Raises:
        InputError: for a table or an option that cannot be read.

    >>> import pandas as pd
    >>> power = np.random.default_rng(0).gamma(2, 5, 20_000)
    >>> log = pd.DataFrame({"time_ms": range(20_000), "snr_db": 10 * np.log10(power)})
    >>> fit(log, rtt_ms=4)[["snr_db", "m", "rho", "status"]].round(1)
       snr_db    m  rho status
    0    10.0  2.0  0.0     ok
    """
    given = dict(reading)
    options = ReadOptions.taken_from(given)
    # `taken_from` has removed the options that it knows.
    if given:
        name = next(iter(given))
        known = [*inspect.signature(fit).parameters, *OPTION_HELP]
        hint = word_hint(name, known) or suggestion(name, known)
        raise InputError(f"fit has no option {quoted(name)}.{hint}")
    rtt_ms, window_s = checked_times(rtt_ms, window_s)
    with progress_bar("Reading", progress, percent=True) as report:
        samples = read_trace(
            trace,
            options,
            time_column=time_column,
            time_unit=time_unit,
            step_ms=step_ms,
            snr_unit=snr_unit,
            by=by,
            on_progress=report,
        )
    with progress_bar("Fitting", progress, percent=True) as report:
        result = fit_table(samples, rtt_ms, window_s, report)
    return result.frame(list_warnings=False)


def checked_times(rtt_ms: object, window_s: object) -> tuple[float, float | None]:
    """The values of --rtt-ms and --window-s; an InputError if either is out of range."""
    rtt_field = replace(FIELDS["rtt_ms"], meaning="the time from one round to the next")
    checked_rtt_ms = parse_option(rtt_field, rtt_ms)
    if window_s is None:
        return checked_rtt_ms, None
    return checked_rtt_ms, parse_option(_WINDOW, window_s)


def fit_table(
    trace: Trace,
    rtt_ms: float,
    window_s: float | None,
    report: Callable[[int, int], None] = lambda done, total: None,
) -> CommandResult:
    """Fit each group of `trace`, and tell `report` of the progress, in hundredths of a group.

    The result has a row for each group, and has passed if every row has a ρ.

    Raises:
        InputError: if the groups' column is one of the result's.
    """
    blank_row = _row(ChannelFit(math.nan, 0), rtt_ms)
    for header in trace.by:
        _check_group_column(header, blank_row)
    fits: list[ChannelFit] = []

    def advance(share: float) -> None:
        report(round(100 * (len(fits) + share)), 100 * len(trace.labels))

    names = []
    for group in trace.groups():
        names.append(group.name)
        fits.append(fit_channel(group, rtt_ms / 1e3, window_s, advance))
        advance(0)

    # A warning about the whole trace goes into the message of every row.
    shared = tuple(note.text for note in trace.notes if note.warns)
    rows = [_row(replace(fitted, warnings=shared + fitted.warnings), rtt_ms) for fitted in fits]
    columns: dict[str, Any] = {
        header: [label[position] for label in trace.labels]
        for position, header in enumerate(trace.by)
    }
    for name, blank in blank_row.items():
        # Text of a fixed width would make every cell as large as the largest.
        dtype = object if isinstance(blank, str) else None
        columns[name] = np.array([row[name] for row in rows], dtype=dtype)

    notes = [*_notes_on_trace(trace), *_notes_on_groups(names, fits)]
    passed = not any(fitted.refusal for fitted in fits)
    return CommandResult(as_table(columns), warnings_last(notes), passed=passed)


def _check_group_column(by: str, result_columns: Collection[str]) -> None:
    """Refuse a column of groups whose header, or the field that it names, is in the result."""
    field = SCENARIO_COLUMNS.field_of(by)
    name = field.name if field else by
    if name in result_columns:
        raise InputError(f"--by: the result has a column {quoted(by)} of its own. Rename it.")


def _notes_on_trace(trace: Trace) -> Iterator[Note]:
    yield from trace.notes
    if trace.unread:
        yield Note.unused(
            f"{trace.name}: fit reads only the times and the SNRs, and not "
            f"{listed(trace.unread)}. To fit the values of a column apart, name it by --by."
        )


def _notes_on_groups(names: list[str], fits: list[ChannelFit]) -> Iterator[Note]:
    """The findings of the first few groups, and the messages of the first few that have any."""
    with_messages = 0
    for position, (name, fitted) in enumerate(zip(names, fits, strict=True)):
        if fitted.notes and position < _MAX_GROUPS_IN_NOTES:
            yield Note.finding(" ".join(fitted.notes)).at(name)
        if fitted.method and position < _MAX_GROUPS_IN_NOTES:
            yield Note.reading(fitted.method).at(name)
        if fitted.messages:
            with_messages += 1
        if with_messages <= _MAX_GROUPS_IN_NOTES:
            for text in fitted.messages:
                yield Note.caveat(text, warns=True).at(name)
    if with_messages > _MAX_GROUPS_IN_NOTES:
        others = counted(with_messages - _MAX_GROUPS_IN_NOTES, "more group")
        yield Note.caveat(f"See the column message for {others}.", warns=True)


def _row(fitted: ChannelFit, rtt_ms: float) -> dict[str, float | str]:
    """The cells of one group, by column, without the digits that mean nothing."""

    def significant(value: float, count: int = 3) -> float:
        return float(f"{value:.{count}g}")

    return {
        "snr_db": round(fitted.snr_db, 2),
        "m": significant(fitted.m.value, 4),
        "rho": rounded_rho(fitted.rho.value),
        "doppler_hz": significant(fitted.doppler_hz),
        "rtt_ms": rtt_ms,
        "m_low": significant(fitted.m.low, 4),
        "m_high": significant(fitted.m.high, 4),
        "rho_low": rounded_rho(fitted.rho.low),
        "rho_high": rounded_rho(fitted.rho.high),
        "fit_safe_rho": rounded_rho(fitted.safe_rho),
        "fit_window_s": significant(fitted.window_s, 6),
        "fit_samples": fitted.samples,
        "fit_shadowing_db": round(fitted.shadowing_db, 1),
        "fit_tail_depth": significant(fitted.tail_depth, 2),
        "status": fitted.status.value,
        "message": " ".join(fitted.messages),
        FIT_CURVES: fitted.curves.text(),
    }
