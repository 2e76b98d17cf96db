"""Whether a table of thresholds belongs to the rate set that it is assessed with."""

import numpy as np

from harqopt.errors import InputError
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.tables.header_parser import header_key, parse_header
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.cells import tidy
from harqopt.scenarios.text.problems import listed, shown
from harqopt.scenarios.thresholds.reader import ThresholdFile, Thresholds

_RATE = Field("rate", "the bits per channel use", WorkOrder.LIMIT, 0, 1000, unit="bit/s/Hz")
# A rate beside its index may be printed to two decimals.
_RATE_ROUNDING = 0.006
_REMEDY = "Give the --rate-set that the table belongs to."


def check_against(
    file: ThresholdFile, one: Thresholds, rates: RateSet, *, index_named: bool
) -> None:
    """Refuse a table of `file` if its header, its indices or its other columns deny the set."""
    table, header, name = file.table, file.index_header, rates.name
    terms = parse_header(header).terms
    for own, other in (("cqi", "mcs"), ("mcs", "cqi")):
        if own in terms and other in name and name in RATE_SETS and not index_named:
            raise InputError(
                f"{table.name}: the column {shown(header)} holds no indices of {name}. {_REMEDY} "
                "If it does, name it with --index-column."
            )
    least = 1 if "cqi" in name else 0  # CQI 0 says that there is no rate
    unknown = (rates.candidate_of(one.index) < 0) & (one.index >= least) & one.enabled
    if unknown.any():
        lacking = rates.lacking(listed(one.index[unknown].tolist()))
        raise InputError(
            f"{table.place(one.rows[unknown][0], header)}: {lacking}; its indices are from "
            f"{rates.index[0]} to {rates.index[-1]}. {_REMEDY} Or remove those rows."
        )
    _check_other_columns(table, one, rates)


def _check_other_columns(table: Table, one: Thresholds, rates: RateSet) -> None:
    name, candidate = rates.name, rates.candidate_of(one.index)
    for header in table.headers:
        if header_key(header) == "rateset" and name in RATE_SETS:
            cells = table.cells[header].to_pylist()
            for row in one.rows.tolist():
                if (stated := tidy(str(cells[row]))) in RATE_SETS and stated != name:
                    raise InputError(
                        f"{table.place(row, header)}: {stated} is not {name}. {_REMEDY} Or leave "
                        "it out, to assess each table with its own."
                    )
        if header == "rate" and header not in table.kept():
            rate = table.parse({header: _RATE}, missing=[header])[header][one.rows]
            wrong = (np.abs(rate - rates.rate[candidate]) > _RATE_ROUNDING) & (candidate >= 0)
            for at in np.flatnonzero(wrong):
                raise InputError(
                    f"{table.place(one.rows[at], header)}: {rate[at]:g} is not the rate of index "
                    f"{one.index[at]} in {name}, {rates.rate[candidate[at]]:g}. {_REMEDY} If the "
                    "column means something else, add --keep rate."
                )
