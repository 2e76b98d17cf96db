"""The part of a C header that gives a searched table's fields, in integers.

Each field is held times a power of ten that makes all its values whole, so firmware sends exactly
what was proved. That factor is in the member's name: a program that was written for another factor
does not compile.
"""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.errors import InputError
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.searched.columns import field_matrix
from harqopt.results.policy.table import STEPS_PER_DB, Interval
from harqopt.results.policy.terms.row_search import DB_DECIMALS, SIGNIFICANT_DIGITS
from harqopt.scenarios.fields import FIELDS, Kind

# A value counts as whole within this share, which allows for binary rounding and nothing more.
_WHOLE_TOLERANCE = 1e-13
# A float holds every whole number up to this, so no scaled value may be larger.
_MAX_WHOLE = 2**53
_MAX_INT32 = 2**31 - 1

# The words are those of `c_header`'s templates.
_FIELDS = """\
/* A rate index, and the fields without which it does not keep the limits.
   A member whose name ends in _xN holds its field times N, exactly. An array has an element for
   each round, and 0 beyond the rounds that are sent. */
typedef struct {{
    int32_t rate_index;
{members}
}} {name}_fields;

/* The index of {name}_{lookup} with its fields, at the same SNR.
   Where there is no rate, the index is {NAME}_NO_RATE and the fields are 0. */
static inline {name}_fields {name}_{lookup}_fields({parameter}int32_t {snr}_tenths_db)
{{
    /* Each row is the least SNR of an interval, in tenths of a dB, and what to send there. */
    static const struct {{ int32_t from; {name}_fields fields; }} rows[] = {{
{rows}
    }};
    static const int32_t first_row[] = {{{starts}}};
    {name}_fields fields = {nothing};
    int32_t row;
{refuse}
    for (row = first_row[{table}]; row < first_row[{table} + 1]; ++row) {{
        if ({snr}_tenths_db < rows[row].from) break;
        fields = rows[row].fields;
    }}
    return fields;
}}
"""


class _Member(NamedTuple):
    """A field in the struct. `values` are (rows, rounds) or (rows, 1), times 10^`decimals`."""

    field: str
    decimals: int
    values: FloatArray

    @classmethod
    def of(cls, name: str, rows: Sequence[Interval]) -> Self:
        """The field `name` with its usual decimals, or with more if a value needs them."""
        values = np.nan_to_num(field_matrix(name, rows))
        decimals = DB_DECIMALS if FIELDS[name].unit == "dB" else SIGNIFICANT_DIGITS
        if FIELDS[name].kind is Kind.INTEGER:
            decimals = 0
        while np.abs(scaled := values * 10.0**decimals).max() <= _MAX_WHOLE:
            if np.allclose(scaled, scaled.round(), rtol=_WHOLE_TOLERANCE, atol=0):
                return cls(name, decimals, scaled.round())
            decimals += 1
        raise InputError(
            f"The values of {name} have too many digits for the integers of a C header. Give the "
            "search choices with fewer digits, or write another format."
        )

    @property
    def is_array(self) -> bool:
        return FIELDS[self.field].kind is Kind.PER_ROUND

    @property
    def declaration(self) -> str:
        kind = "int32_t" if np.abs(self.values).max() <= _MAX_INT32 else "int64_t"
        name = f"{self.field}_x{10**self.decimals}" if self.decimals else self.field
        length = f"[{self.values.shape[1]}]" if self.is_array else ""
        return f"{kind} {name}{length};"

    def initialiser(self, row: int) -> str:
        numbers = ", ".join(str(int(number)) for number in self.values[row])
        return f"{{{numbers}}}" if self.is_array else numbers


def fields_function(
    policy: PolicyRecord, words: Mapping[str, str], starts: str, refuse: str
) -> str:
    """The struct, and the function that fills it. The last two arguments are pieces of C."""
    assert policy.search is not None
    # An interval without a rate comes first. It gives the result below every threshold.
    rows = [Interval(0.0), *(row for table in policy.tables for row in table.intervals)]
    members = [_Member.of(name, rows) for name in policy.search.fields]
    nothing, *structs = _structs(rows, members)
    lines = [
        f"{{{round(row.min_snr_db * STEPS_PER_DB):4}, {struct}}},"
        for row, struct in zip(rows[1:], structs, strict=True)
    ]
    return _FIELDS.format(
        members="\n".join(f"    {member.declaration}" for member in members),
        rows=textwrap.indent("\n".join(lines), " " * 8),
        nothing=nothing,
        starts=starts,
        refuse=refuse,
        **words,
    )


def _structs(rows: Sequence[Interval], members: Sequence[_Member]) -> Iterator[str]:
    """The initialiser of each row's struct."""
    for number, row in enumerate(rows):
        cells = [f"{row.rate_index:2}", *(member.initialiser(number) for member in members)]
        yield f"{{{', '.join(cells)}}}"
