"""A policy as a self-contained C99 header, which C++ accepts too.

The header has a function from an SNR to a rate index. That of a monotone policy also has the
inverse, from an index to its threshold. With a band or several antennas, one more function gives
the layers. SNRs are whole tenths of a dB, so the C needs no floating point and agrees exactly with
`PolicyTable.lookup`. `c_classes` adds a function that finds a table from a value, and `c_comments`
the record and the guard.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate
from pathlib import Path

from harqopt.errors import InputError
from harqopt.results.policy.exports.c_classes import table_function
from harqopt.results.policy.exports.c_comments import guarded, inert, row_texts
from harqopt.results.policy.exports.c_fields import fields_function
from harqopt.results.policy.lookup.antennas import SNR_KINDS
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import Value, fields_text, value_text
from harqopt.results.policy.table import NO_RATE, STEPS_PER_DB
from harqopt.results.policy.terms.promise import Promise
from harqopt.scenarios.text.problems import quoted

# The functions are named after the axis, so that a program which was written for one kind of SNR
# does not compile with a table on the other.
_WORDS = {
    "snr_db": {"lookup": "lookup", "snr": "snr", "kind": "a mean SNR (never an instantaneous one)"},
    "report_snr_db": {
        "lookup": "lookup_report",
        "snr": "report_snr",
        "kind": "a reported SNR (instantaneous, never a mean)",
    },
}
# The list of each table's first row is wrapped at this width, so that it fits after its name.
_STARTS_WIDTH = 64

# In all templates, `name` is the prefix of the functions, and `NAME` that of the macros. `refuse`
# is the line that checks the table's number. In a policy of one table, the functions take no table.
_LOOKUP = """\
/* The rate index at {kind} in tenths of a dB, rounded down.
   {without_rate}{remarks} */
static inline int32_t {name}_{lookup}({parameter}int32_t {snr}_tenths_db)
{{
    /* Each row is the least SNR of an interval, in tenths of a dB, and its rate index. */
    static const int32_t rows[][2] = {{
{rows}
    }};
    static const int32_t first_row[] = {{{starts}}};
    int32_t row, index = {NAME}_NO_RATE;
{refuse}{first}
    for (row = first_row[{table}]; row < first_row[{table} + 1]; ++row) {{
        if ({snr}_tenths_db < rows[row][0]) break;
        index = rows[row][1];
    }}
    return index;
}}
"""

_LAYERS = """\
/* The layers on which to send the index of {name}_{lookup}, at the same SNR.
   0 if there is no rate, or if the table covers several numbers of layers. */
static inline int32_t {name}_{lookup}_layers({parameter}int32_t {snr}_tenths_db)
{{
    /* Each row is the least SNR of an interval, in tenths of a dB, and its layers. */
    static const int32_t rows[][2] = {{
{rows}
    }};
    static const int32_t first_row[] = {{{starts}}};
    int32_t row, layers = 0;
{refuse}{first}
    for (row = first_row[{table}]; row < first_row[{table} + 1]; ++row) {{
        if ({snr}_tenths_db < rows[row][0]) break;
        layers = rows[row][1];
    }}
    return layers;
}}
"""

_THRESHOLDS = """\
/* The threshold of an index that is never chosen. No SNR reaches it. */
#define {NAME}_UNUSED 32767

/* The least SNR of a rate index, in tenths of a dB. Those of the indices in use ascend. */
static inline int32_t {name}_min_{snr}({parameter}int32_t index)
{{
    static const int32_t rows[{NAME}_TABLES][{candidates}][2] = {{
{rows}
    }};
    int32_t row;
{refuse}
    for (row = 0; row < {candidates}; ++row) {{
        if (rows[{table}][row][1] == index) return rows[{table}][row][0];
    }}
    return {NAME}_UNUSED;
}}
"""

# Where the layers are chosen, an index has a threshold for each number of them.
_THRESHOLDS_ON_LAYERS = """\
/* The threshold of an index that is never chosen on some layers. No SNR reaches it. */
#define {NAME}_UNUSED 32767

/* The least SNR of a rate index on a number of layers, in tenths of a dB. */
static inline int32_t {name}_min_{snr}_on_layers({parameter}int32_t index, int32_t layers)
{{
    /* Each row is the least SNR of an interval, its rate index and its layers. */
    static const int32_t rows[][3] = {{
{rows}
    }};
    static const int32_t first_row[] = {{{starts}}};
    int32_t row;
{refuse}
    if (layers < 1) return {NAME}_UNUSED;
    for (row = first_row[{table}]; row < first_row[{table} + 1]; ++row) {{
        if (rows[row][1] == index && rows[row][2] == layers) return rows[row][0];
    }}
    return {NAME}_UNUSED;
}}
"""


def identifier(path: Path, name: str | None = None) -> str:
    """The prefix of the header's names: `name`, or else the file's name made fit for C.

    >>> identifier(Path("urban-macro.h")), identifier(Path("5g.h"))
    ('urban_macro', 'policy_5g')
    """
    if name is None:
        name = "_".join(re.findall("[A-Za-z0-9]+", path.stem))
        return name if name[:1].isalpha() else f"policy_{name}".rstrip("_")
    if not re.fullmatch("[A-Za-z](_?[A-Za-z0-9])*", name):
        raise InputError(
            f"The name {quoted(name)} cannot start a C identifier. Use a letter, then letters, "
            "digits and single underscores between them, as in urban_macro."
        )
    return name


def header_text(policy: PolicyRecord, name: str) -> str:
    """The whole header. Its functions start with `name`, and its macros with that in capitals."""
    macro = name.upper()
    takes_a_table = _takes_a_table(policy)
    words = _WORDS[policy.axis] | {
        "name": name,
        "NAME": macro,
        "parameter": "int32_t table, " if takes_a_table else "",
        "table": "table" if takes_a_table else "0",
    }
    parts = ["#include <stdint.h>\n", _macros(policy, macro), _lookup_function(policy, words)]
    if policy.classes:
        parts.insert(2, table_function(policy, name, _label))
    if not policy.is_single_path:
        parts.append(_layers_function(policy, words))
    if policy.search:
        refuse = _table_check(policy, macro, "fields")
        parts.append(fields_function(policy, words, _starts(policy), refuse))
    if policy.monotone and policy.chooses_layers:
        parts.append(_threshold_function_on_layers(policy, words))
    elif policy.monotone:
        parts.append(_threshold_function(policy, words))
    return guarded(policy, macro, [], "\n".join(parts))


def _takes_a_table(policy: PolicyRecord) -> bool:
    """Whether the functions take a table's number. Even one class has values without a table."""
    return len(policy.tables) > 1 or policy.classes is not None


def _macros(policy: PolicyRecord, macro: str) -> str:
    lines = [
        f"#define {macro}_NO_RATE ({NO_RATE})",
        f"#define {macro}_TABLES {len(policy.tables)}",
    ]
    if _takes_a_table(policy):
        for number, table in enumerate(policy.tables):
            lines.append(f"#define {macro}_TABLE_{_label(table.fields)} {number}")
    return "\n".join(lines) + "\n"


def _lookup_function(policy: PolicyRecord, words: dict[str, str]) -> str:
    macro = words["NAME"]
    remarks = ""
    if not policy.is_single_path:
        remarks += f"\n   The SNR is {SNR_KINDS[policy.axis]}."
    if policy.chooses_layers:
        remarks += "\n   The index is safe only on the layers that {name}_{lookup}_layers gives."
    if policy.search:
        remarks += "\n   The index is safe only with the fields that {name}_{lookup}_fields gives."
    without_rate = f"{macro}_NO_RATE if there is none."
    if policy.promise is Promise.AVERAGE:
        without_rate = "There always is one. The limits hold on average, and not at each report."
    return _LOOKUP.format(
        without_rate=without_rate,
        first=_first_row_below(policy, "index", words),
        remarks=remarks.format(**words),
        rows=_indented(_interval_rows(policy)),
        starts=_starts(policy),
        refuse=_table_check(policy, macro, f"{macro}_NO_RATE"),
        **words,
    )


def _layers_function(policy: PolicyRecord, words: dict[str, str]) -> str:
    rows = (_array_row(tenths, layers) for tenths, _, layers in _choices(policy))
    return _LAYERS.format(
        first=_first_row_below(policy, "layers", words),
        rows=_indented(rows),
        starts=_starts(policy),
        refuse=_table_check(policy, words["NAME"], "0"),
        **words,
    )


def _threshold_function_on_layers(policy: PolicyRecord, words: dict[str, str]) -> str:
    macro = words["NAME"]
    return _THRESHOLDS_ON_LAYERS.format(
        rows=_indented(_array_row(*choice) for choice in _choices(policy)),
        starts=_starts(policy),
        refuse=_table_check(policy, macro, f"{macro}_UNUSED"),
        **words,
    )


def _first_row_below(policy: PolicyRecord, variable: str, words: dict[str, str]) -> str:
    """The line of C by which a table on average takes its first row below all its thresholds."""
    if policy.promise is not Promise.AVERAGE:
        return ""
    return f"\n    {variable} = rows[first_row[{words['table']}]][1];"


def _starts(policy: PolicyRecord) -> str:
    """The row at which each table starts, in an array of the intervals of all tables."""
    starts = accumulate((len(table.intervals) for table in policy.tables), initial=0)
    return textwrap.fill(", ".join(map(str, starts)), _STARTS_WIDTH, subsequent_indent=" " * 8)


def _choices(policy: PolicyRecord) -> Iterator[tuple[int, int, int]]:
    """Each interval's threshold in tenths of a dB, its rate index, and its layers or else 0."""
    for table in policy.tables:
        for interval, layers in zip(table.intervals, table.row_layers, strict=True):
            yield round(interval.min_snr_db * STEPS_PER_DB), interval.rate_index, layers or 0


def _threshold_function(policy: PolicyRecord, words: dict[str, str]) -> str:
    macro = words["NAME"]
    return _THRESHOLDS.format(
        rows=_indented(_threshold_rows(policy, f"{macro}_UNUSED")),
        candidates=len(policy.rate_set),
        refuse=_table_check(policy, macro, f"{macro}_UNUSED"),
        **words,
    )


def _table_check(policy: PolicyRecord, macro: str, result: str) -> str:
    """The line of C that returns `result` for a table that does not exist."""
    if not _takes_a_table(policy):
        return ""
    return f"\n    if (table < 0 || table >= {macro}_TABLES) return {result};"


def _interval_rows(policy: PolicyRecord) -> Iterator[str]:
    """The lines of the lookup's array: each interval's threshold and index, and its figures."""
    for number, table in enumerate(policy.tables):
        if table.fields:
            yield f"/* table {number}: {inert(fields_text(table.fields))} */"
        for interval, text in row_texts(policy, table).items():
            tenths = round(interval.min_snr_db * STEPS_PER_DB)
            yield f"{_array_row(tenths, interval.rate_index)} /* {text} */"


def _threshold_rows(policy: PolicyRecord, unused: str) -> Iterator[str]:
    """The lines of the inverse's array: for each table, the threshold of every candidate."""
    for table in policy.tables:
        first_intervals = table.first_intervals()
        yield "{"
        for index in policy.rate_set.index.tolist():
            interval = first_intervals.get(index)
            threshold = round(interval.min_snr_db * STEPS_PER_DB) if interval else unused
            yield f"    {_array_row(threshold, index)}"
        yield "},"


def _array_row(threshold: int | str, *numbers: int) -> str:
    cells = [f"{threshold:4}", *(f"{number:2}" for number in numbers)]
    return f"{{{', '.join(cells)}}},"


def _label(fields: Mapping[str, Value]) -> str:
    """A table's fields as part of a macro's name: m = 3, rho = 0.5 gives M_3_RHO_0P5."""
    text = "_".join(f"{name}_{value_text(value)}" for name, value in fields.items())
    spelt = text.upper().replace(".", "P").replace("-", "N").replace("+", "")
    return re.sub("[^A-Z0-9]+", "_", spelt)


def _indented(lines: Iterable[str]) -> str:
    return textwrap.indent("\n".join(lines), " " * 8)
