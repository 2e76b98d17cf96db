"""The rates and modulations that a table states beside its indices, compared with a rate set.

An index means another rate in every set. So where BLER curves or thresholds print their own
efficiency, code rate or modulation, that shows whether `--rate-set` is theirs.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.rates.headers import MAX_OVERHEAD, RATE_COLUMNS, field_named_by, is_vague
from harqopt.scenarios.rates.load import RATE_SETS, load_rate_set
from harqopt.scenarios.rates.printed import CODE_RATES, spelt_out
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import Problems, listed, shown

# A stated rate may be off by this share, as an allocation rounds it. Neighbouring rates of one
# modulation differ by more.
_RELATIVE_TOLERANCE = 0.03
# A column counts as printed to at most this many decimals.
_MAX_DECIMALS = 4
_NUMBER = Field("a rate", "a rate or a modulation", WorkOrder.LIMIT, most=math.inf, exclusive=True)

# The least and the most that a column may hold for each candidate of a set; NaN where not known.
_Range: TypeAlias = tuple[FloatArray, FloatArray]


@dataclass(frozen=True, eq=False)
class _Column:
    """A column that holds the field `name` of a rate set, with a value for each of `rows`."""

    header: str
    name: str
    rows: IntArray
    index: IntArray
    values: FloatArray

    def contradicts(self, rates: RateSet) -> BoolArray:
        """Which values are not those of `rates`, in the reading that suits the column best."""
        candidate = rates.candidate_of(self.index)
        rounding = 0.0 if self.name == "modulation_order" else _last_digit(self.values)
        by_reading = []
        for least, most in self._readings(rates):
            is_low = self.values < least[candidate] * (1 - _RELATIVE_TOLERANCE) - rounding
            is_high = self.values > most[candidate] * (1 + _RELATIVE_TOLERANCE) + rounding
            by_reading.append((is_low | is_high) & (candidate >= 0))
        return np.asarray(min(by_reading, key=np.count_nonzero))

    def is_of(self, rates: RateSet) -> bool:
        """Whether `rates` has every index of the column, and agrees with its values."""
        has_all = (rates.candidate_of(self.index) >= 0).all()
        return bool(has_all and not self.contradicts(rates).any())

    def _readings(self, rates: RateSet) -> list[_Range]:
        """What the column should hold, for each thing that people put under such a header."""
        bits = np.where(rates.orders > 0, rates.orders, np.nan)
        if self.name == "modulation_order":
            return [(bits, bits)]
        least = rates.rate / bits
        # A user's set may list its rates net of framing.
        most = least if rates.name in RATE_SETS else least / (1 - MAX_OVERHEAD)
        code_rates = [(scale * least, scale * most) for scale in (1, 100, 1024)]
        if self.name in CODE_RATES:
            return code_rates
        if header_key(self.header) == "rate" and rates.orders.all():
            return [(rates.rate, rates.rate), *code_rates]
        return [(rates.rate, rates.rate)]


def notes_on_stated_rates(
    table: Table, rows: IntArray, index: IntArray, rates: RateSet
) -> Iterator[Note]:
    """A warning for the first column that contradicts `rates`, in `rows` with these indices."""
    in_set = rates.candidate_of(index) >= 0
    columns = list(_columns(table, rows[in_set], index[in_set]))
    for column in columns:
        is_wrong = column.contradicts(rates)
        if not is_wrong.any():
            continue
        if is_vague(column.header) and not _sets_that_fit([column], rates):
            # A header such as SE may be a standard error.
            continue
        fitting = _sets_that_fit(columns, rates)
        hint = f" The table fits {listed(fitting)}." if fitting else ""
        row, own_index = int(column.rows[is_wrong][0]), int(column.index[is_wrong][0])
        cell = table.cells[column.header][row].as_py()
        yield Note.suspect(
            f"{table.place(row, column.header)}: {shown(cell)} does not fit "
            f"{_described(rates, own_index)}.{hint} Give the --rate-set that the table belongs "
            "to, or rename the column if it means something else.",
            warns=True,
        )
        return


def _columns(table: Table, rows: IntArray, index: IntArray) -> Iterator[_Column]:
    """The columns that state rates or modulations, in those of `rows` where they have a number."""
    for header in table.not_kept():
        name = field_named_by(header)
        if name not in ("rate", "modulation_order", *CODE_RATES):
            continue
        values = _numbers(table, header, name)[rows]
        if name == "modulation_order" and (values > RATE_COLUMNS.fields[name].most).any():
            # Such numbers count the points of the constellation.
            values = np.log2(values)
        is_stated = ~np.isnan(values)
        yield _Column(header, name, rows[is_stated], index[is_stated], values[is_stated])


def _sets_that_fit(columns: list[_Column], rates: RateSet) -> list[str]:
    """The bundled sets that agree with all `columns`, and are of CQIs if `rates` is."""
    names = [name for name in RATE_SETS if ("cqi" in name) == ("cqi" in rates.name)]
    sets = map(load_rate_set, names)
    return [other.name for other in sets if all(column.is_of(other) for column in columns)]


def _numbers(table: Table, header: str, name: str) -> FloatArray:
    """A column with cells such as 16QAM and 3/4 as numbers, and NaN for any that is none."""
    with suppress(InputError):
        return spelt_out(table, {name: header}).parse({header: _NUMBER}, Problems())[header]
    return np.full(len(table), np.nan)


def _last_digit(values: FloatArray) -> float:
    """By how much printing may have moved `values`: a tenth at most.

    >>> _last_digit(np.array([0.23, 1.5])), _last_digit(np.array([1.0, 2.0]))
    (0.01, 0.1)
    """
    for decimals in range(1, _MAX_DECIMALS):
        if np.allclose(values, values.round(decimals), rtol=1e-6, atol=0):
            return 10.0**-decimals
    return 10.0**-_MAX_DECIMALS


def _described(rates: RateSet, index: int) -> str:
    """An index with its rate and its modulation, for a message."""
    candidate = rates.candidate_of(np.array([index]))[0]
    rate, bits = rates.rate[candidate], rates.orders[candidate]
    text = f"index {index} of {rates.name}, which is taken as {rate:.4g} bit/s/Hz"
    if not bits:
        return text
    return f"{text} (modulation order {bits}, code rate {rate / bits:.3g})"
