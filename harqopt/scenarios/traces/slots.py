"""The times of a log that has no column of them: from its frames and slots, or from its rows.

Both need `--step-ms`. `read_times` is where every reader of a log gets its times, with or without.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS, Field, WorkOrder
from harqopt.scenarios.tables.header_parser import parse_header
from harqopt.scenarios.tables.roles import KeyPattern, columns_named, find_column
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.cells import parse_option
from harqopt.scenarios.text.problems import listed, quoted, shown
from harqopt.scenarios.traces.times import TIME, read_seconds

_STEP = replace(
    FIELDS["rtt_ms"], name="step_ms", meaning="the spacing of the rows, or a slot's length"
)
_COUNTER = Field("a frame's or a slot's number", "counted from 0", WorkOrder.LEVEL, 0, math.inf)
_NUMBER = "(no|num|number|id|idx|index)?"
_COUNTERS = {
    "frame": KeyPattern(f"(frame|sfn|systemframe){_NUMBER}"),
    "subframe": KeyPattern(f"(subframe|subf|sframe){_NUMBER}"),
    "slot": KeyPattern(f"slot{_NUMBER}"),
}
# These lengths hold in LTE and in NR, at any subcarrier spacing.
_LENGTH_MS = {"frame": 10.0, "subframe": 1.0}


@dataclass(frozen=True, eq=False)
class Times:
    """Each row's time in seconds, or NaN; the columns that it came from; and notes on it."""

    seconds: FloatArray
    headers: tuple[str, ...]
    notes: tuple[Note, ...] = ()


def names_a_counter(header: str) -> bool:
    """Whether `header` is a name for the frame, the subframe or the slot."""
    return any(names.accepts(parse_header(header)) for names in _COUNTERS.values())


def read_times(
    table: Table, column: str | None = None, unit: str | None = None, step_ms: object = None
) -> Times:
    """The times of a log, under the options `--time-column`, `--time-unit` and `--step-ms`.

    Raises:
        InputError: if there are no times, or the options do not fit the table.

    >>> import pandas as pd
    >>> from harqopt.scenarios import read_table
    >>> log = read_table(pd.DataFrame({"SFN": [0, 1], "slot": [4, 0]}))
    >>> read_times(log, step_ms=0.5).seconds.tolist()
    [0.002, 0.01]
    """
    if step_ms is None:
        header = find_column(table, TIME, column)
        return Times(read_seconds(table, header, unit), (header,))
    checked_ms = parse_option(_STEP, step_ms)
    if column is not None or unit is not None:
        flag = "--time-unit" if column is None else "--time-column"
        raise InputError(f"--step-ms takes the place of a column of times. Leave it or {flag} out.")

    counters = _counter_headers(table)
    if "frame" in counters and len(counters) > 1:
        return _from_counters(table, counters, checked_ms)
    timed = [header for header in table.not_kept() if TIME.recognises(header)]
    if timed:
        raise InputError(
            f"{table.name}: --step-ms is for rows without times, but there is the column "
            f"{shown(timed[0])}. Leave the option out or, to pass over the column, give --keep "
            f"{quoted(timed[0])}."
        )
    if "slot" in counters:
        header = counters["slot"]
        slot = table.parse({header: _COUNTER}, missing=[header])[header]
        # A slot that never falls is counted through the whole log, and shows where rows are absent.
        if not (np.diff(slot) < 0).any():
            text = f"{table.name}: the time is {shown(header)} × {checked_ms:g} ms."
            return Times(slot * checked_ms / 1e3, (header,), (Note.reading(text),))
    text = f"{table.name}: each row is taken to follow the one above by {checked_ms:g} ms."
    return Times(np.arange(len(table)) * checked_ms / 1e3, (), (Note.reading(text),))


def _counter_headers(table: Table) -> dict[str, str]:
    """The header of each counter that the table has, from the longest unit to the shortest."""
    headers = {}
    for counter, names in _COUNTERS.items():
        found = columns_named(table, names)
        if len(found) > 1:
            raise InputError(
                f"{table.name}: {listed(found)} may each be the {counter}. Pass all but one "
                "through with --keep."
            )
        if found:
            headers[counter] = found[0]
    return headers


def _from_counters(table: Table, headers: dict[str, str], step_ms: float) -> Times:
    """The times from the frame and its parts. The shortest part lasts `step_ms`."""
    counts = table.parse(dict.fromkeys(headers.values(), _COUNTER), missing=headers.values())
    *longer, shortest = headers
    header = headers[shortest]
    time_ms = counts[header] * step_ms
    notes = []

    last = np.nanmax(counts[header], initial=0)
    place = f"{table.name}, column {shown(header)}"
    # The slots may count through the frame although the subframe is logged too.
    if "subframe" in longer and last * step_ms > _LENGTH_MS["subframe"]:
        longer.remove("subframe")
    whole_ms = _LENGTH_MS[longer[-1]]
    # Some simulators count from 1, so the last one may start at the very end.
    counted_from = min(np.nanmin(counts[header], initial=1), 1)
    if (last - counted_from) * step_ms >= whole_ms:
        raise InputError(
            f"{place}: {shortest} {last:g} lies beyond a {longer[-1]} of {whole_ms:g} ms if each "
            f"takes {step_ms:g} ms. Give --step-ms the length of a {shortest}, such as 0.5 for a "
            "slot at 30 kHz."
        )
    if (last + 1) * step_ms <= whole_ms / 2:
        notes.append(
            Note.suspect(
                f"{place}: at {step_ms:g} ms each, these fill at most half of a {longer[-1]} of "
                f"{whole_ms:g} ms. Check that --step-ms is the length of a {shortest}.",
                warns=True,
            )
        )
    terms = [f"{shown(headers[counter])} × {_LENGTH_MS[counter]:g} ms" for counter in longer]
    for counter in longer:
        time_ms += counts[headers[counter]] * _LENGTH_MS[counter]
    formula = " + ".join([*terms, f"{shown(header)} × {step_ms:g} ms"])
    notes.append(Note.reading(f"{table.name}: the time is {formula}."))
    return Times(time_ms / 1e3, tuple(headers.values()), tuple(notes))
