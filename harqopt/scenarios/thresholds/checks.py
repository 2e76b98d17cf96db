"""Whether a table of thresholds belongs to the rate set that it is assessed with.

An index means nothing in another rate set, so `assess` would judge the wrong rates without a word.
It therefore calls `check_against` on each table, once it has chosen that table's rate set, and
passes on the warnings of `notes_against`.
"""

from collections.abc import Iterator

import numpy as np

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.rates.stated import notes_on_stated_rates
from harqopt.scenarios.tables.header_parser import header_key, parse_header
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.cells import tidy
from harqopt.scenarios.text.problems import listed, shown
from harqopt.scenarios.thresholds.reader import ThresholdFile, Thresholds

_RATE = Field("rate", "the bits per channel use", WorkOrder.LIMIT, most=1000, unit="bit/s/Hz")
# A rate beside its index may be printed to two decimals.
_RATE_ROUNDING = 0.006
_REMEDY = "Give the --rate-set that the table belongs to."


def check_against(
    file: ThresholdFile, thresholds: Thresholds, rates: RateSet, *, index_named: bool
) -> None:
    """Refuse a table of `file` if its header, its indices or its other columns contradict `rates`.

    With `index_named`, the user has chosen the column of indices, so its header is not judged.
    """
    table = file.table
    if rates.name in RATE_SETS and not index_named:
        _check_kind_of_index(table, file.index_header, rates.name)
    _check_indices(table, file.index_header, thresholds, rates)
    for header in table.headers:
        if header_key(header) == "rateset" and rates.name in RATE_SETS:
            _check_named_sets(table, header, thresholds, rates.name)
        if header == "rate" and header not in table.kept():
            _check_rates(table, header, thresholds, rates)


def notes_against(file: ThresholdFile, thresholds: Thresholds, rates: RateSet) -> Iterator[Note]:
    """A warning if the efficiencies, code rates or modulations of a table contradict `rates`."""
    enabled = thresholds.enabled
    return notes_on_stated_rates(
        file.table, thresholds.rows[enabled], thresholds.index[enabled], rates
    )


def _check_kind_of_index(table: Table, header: str, name: str) -> None:
    """Refuse CQIs if the bundled set `name` is one of MCSs, and the other way round."""
    terms = parse_header(header).terms
    if ("cqi" in terms and "mcs" in name) or ("mcs" in terms and "cqi" in name):
        raise InputError(
            f"{table.name}: the column {shown(header)} holds no indices of {name}. {_REMEDY} "
            "If it does, name it with --index-column."
        )


def _check_indices(table: Table, header: str, thresholds: Thresholds, rates: RateSet) -> None:
    """Refuse an enabled index that the rate set lacks."""
    # Index -1 says that there is no rate, and so does CQI 0.
    first_index = 1 if "cqi" in rates.name else 0
    unknown = (
        (rates.candidate_of(thresholds.index) < 0)
        & (thresholds.index >= first_index)
        & thresholds.enabled
    )
    if unknown.any():
        lacking = rates.lacking(listed(thresholds.index[unknown].tolist()))
        raise InputError(
            f"{table.place(thresholds.rows[unknown][0], header)}: {lacking}; its indices are from "
            f"{rates.index[0]} to {rates.index[-1]}. {_REMEDY} Or remove those rows."
        )


def _check_named_sets(table: Table, header: str, thresholds: Thresholds, name: str) -> None:
    """Refuse a row whose cell in the column `header` names another bundled set than `name`."""
    cells = table.cells[header].to_pylist()
    for row in thresholds.rows.tolist():
        stated = tidy(str(cells[row]))
        if stated in RATE_SETS and stated != name:
            raise InputError(
                f"{table.place(row, header)}: {stated} is not {name}. {_REMEDY} Or leave "
                "it out, to assess each table with its own."
            )


def _check_rates(table: Table, header: str, thresholds: Thresholds, rates: RateSet) -> None:
    """Refuse a row whose cell in the column `header` is not the rate of its index."""
    stated = table.parse({header: _RATE}, missing=[header])[header][thresholds.rows]
    candidate = rates.candidate_of(thresholds.index)
    expected = rates.rate[candidate]
    is_wrong = (np.abs(stated - expected) > _RATE_ROUNDING) & (candidate >= 0)
    if is_wrong.any():
        first_wrong = is_wrong.argmax()
        raise InputError(
            f"{table.place(thresholds.rows[first_wrong], header)}: {stated[first_wrong]:g} is not "
            f"the rate of index {thresholds.index[first_wrong]} in {rates.name}, "
            f"{expected[first_wrong]:g}. {_REMEDY} If the column means something else, add "
            "--keep rate."
        )
