"""What can be wrong in a stored policy that fits the schema, such as thresholds out of order.

`reading` refuses a file for its first contradiction. Each check below is a generator of faults
that is run only up to the first one, so a check may rely on all those before it.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from harqopt.results.policy.classes.faults import class_faults
from harqopt.results.policy.document import stored_intervals
from harqopt.results.policy.searched.faults import search_faults
from harqopt.results.policy.selection import identity
from harqopt.results.policy.table import NO_RATE, on_grid
from harqopt.results.policy.terms.promise import Promise
from harqopt.scenarios.fields import FIELDS, LAW_PARAMETERS
from harqopt.scenarios.link.load import modulation_faults
from harqopt.scenarios.link.options import FadingKind, ModemKind
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.text.cells import CellError
from harqopt.scenarios.text.problems import shown

_JsonObject: TypeAlias = dict[str, Any]

# A threshold may be this far from a tenth of a dB, which allows for rounding and nothing more.
_GRID_TOLERANCE_DB = 1e-9


def first_contradiction(document: _JsonObject) -> str | None:
    """The first fault of a document that fits the schema, with its place; None if it is sound."""
    return next(_document_faults(document), None)


def _document_faults(document: _JsonObject) -> Iterator[str]:
    candidates = document["rate_set"]["members"]
    if any(low["index"] >= high["index"] for low, high in pairwise(candidates)):
        yield "the indices of the rate set do not ascend"
    for name in document["cover"]:
        if name not in FIELDS:
            yield f"{shown(name)} is not a field"
    yield from _modem_faults(document)

    rate_by_index = {candidate["index"]: candidate["rate"] for candidate in candidates}
    rate_by_index[NO_RATE] = None
    earlier_fields = set()
    for number, table in enumerate(document["tables"]):
        place = f"at $.tables[{number}]"
        for fault in _table_faults(table, document):
            yield f"{place}, {fault}"
        fields = identity(table["fields"]), table.get("class", {}).get("min")
        if fields in earlier_fields:
            yield f"{place}, the fields repeat those of an earlier table"
        earlier_fields.add(fields)

        intervals = stored_intervals(table, document["axis"])
        for fault in _missing_values(intervals, document["format_version"]):
            yield f"{place}, {fault}"
        for fault in _promise_faults(table, intervals, document):
            yield f"{place}, {fault}"
        for fault in _layer_faults(intervals, table["scenarios"]):
            yield f"{place}, {fault}"
        for row, fault in _interval_faults(intervals, rate_by_index, document["monotone"]):
            yield f"{place}.intervals[{row}], {fault}"
    yield from search_faults(document)
    yield from class_faults(document)


def _modem_faults(document: _JsonObject) -> Iterator[str]:
    """Where the rate set or a scenario does not suit the modem or the fading law."""
    modem = document["modem"]
    candidates = document["rate_set"]["members"]
    needs_curves = modem == ModemKind.CURVES
    if any(("curves" in candidate) != needs_curves for candidate in candidates):
        yield "members must have curves exactly under the modem curves"
    for candidate in candidates:
        if not all(map(_is_valid_curve, candidate.get("curves", ()))):
            yield "a curve needs a BLER for each SNR, rising SNRs and no rising BLER"
    for table in document["tables"]:
        for scenario in table["scenarios"]:
            yield from _missing_prerequisites(scenario, modem)
            yield from _channel_faults(scenario, FadingKind(document["fading"]), modem)
    if modem != ModemKind.IDEAL:
        rates = RateSet.from_description(document["rate_set"])
        for fault in modulation_faults(rates, ModemKind(modem)):
            # The sentences after the first give a remedy for an input, and not for a stored file.
            yield fault.split(". ")[0]


def _is_valid_curve(curve: _JsonObject) -> bool:
    snr_db, bler = curve["snr_db"], curve["bler"]
    if len(snr_db) != len(bler):
        return False
    return not ((np.diff(snr_db) <= 0).any() or (np.diff(bler) > 0).any())


def _missing_prerequisites(scenario: _JsonObject, modem: str) -> Iterator[str]:
    has_packet_size = "block_bits" in scenario or "prbs" in scenario
    if modem != ModemKind.IDEAL and not has_packet_size:
        yield "a real modem needs block_bits or prbs"
    for name, law in LAW_PARAMETERS.items():
        if name in scenario and law.needs_rayleigh and scenario["m_sd"] != 1:
            yield f"{law.noun} needs m_sd = 1"


def _channel_faults(scenario: _JsonObject, fading: FadingKind, modem: str) -> Iterator[str]:
    """Where a scenario's band, antennas and layers do not suit its fading, or each other."""
    if ("band_prbs" in scenario) != fading.is_tdl:
        yield "a scenario must have band_prbs exactly under TDL fading"
    if ("delay_spread_ns" in scenario) != fading.takes_delay_spread:
        yield "a scenario must have delay_spread_ns exactly under tdl-a to tdl-e"
    if fading.is_tdl and modem != ModemKind.IDEAL and scenario.get("prbs") != scenario["band_prbs"]:
        yield "under TDL fading, a real modem's prbs must be those of the band"

    rx_antennas = scenario.get("rx_antennas", 1)
    most_layers = max(scenario.get("max_layers", 1), scenario.get("layers", 1))
    if "max_layers" in scenario and ("layers" in scenario or "report_delay" in scenario):
        yield "max_layers goes with neither layers nor a report"
    if most_layers > rx_antennas:
        yield "a scenario has more layers than rx_antennas"
    if most_layers > 1 and fading is FadingKind.NONE:
        yield "several layers need fading"
    if scenario["relay"] and (fading.is_tdl or rx_antennas > 1):
        yield "a relay goes with neither TDL fading nor several antennas"


def _table_faults(table: _JsonObject, document: _JsonObject) -> Iterator[str]:
    """What is wrong in a table's fields, its span or its scenarios."""
    if list(table["fields"]) != list(document["tables"][0]["fields"]):
        yield "the fields are not those of the first table"
    if table["span_db"][0] > table["span_db"][1]:
        yield "the span does not ascend"
    on_reports = document["axis"] == "report_snr_db"
    for scenario in table["scenarios"]:
        yield from _scenario_faults(scenario, table)
        if ("report_delay" in scenario) != on_reports:
            yield "a scenario does not have the policy's axis"
        max_rate = scenario.get("max_rate", np.inf)
        # An interval without a rate has None, which is within any limit.
        if any((interval["rate"] or 0) > max_rate for interval in table["intervals"]):
            yield "a rate is above max_rate"


def _scenario_faults(scenario: _JsonObject, table: _JsonObject) -> Iterator[str]:
    for name in ("source_power_db", "relay_power_db"):
        if name in scenario and len(scenario[name]) != scenario["rounds"]:
            yield f"{name} does not have one value for each round"
    given = scenario["given"]
    yield from _field_faults(given)
    yield from _field_faults(table["fields"])
    for name, value in table["fields"].items():
        if name not in given or identity({name: value}) != identity({name: given[name]}):
            yield f"the table's {name} is not that of its scenario"


def _field_faults(fields: _JsonObject) -> Iterator[str]:
    """The names that are no fields, and the values that their field does not allow."""
    for name, value in fields.items():
        if name not in FIELDS:
            yield f"{shown(name)} is not a field"
        try:
            identity({name: value})
        except CellError as error:
            yield f"in {name}, {str(error).rstrip('.')}"


def _missing_values(intervals: list[_JsonObject], format_version: int) -> Iterator[str]:
    """What the intervals lack, of the values that depend on the axis or on the format."""
    if not all("min_snr_db" in row and "worst_snr_db" in row for row in intervals):
        yield "an interval does not have the policy's axis"
    if format_version > 1:
        for row in intervals:
            if (row.get("outage_1") is None) != (row["rate"] is None):
                yield "outage_1 must be given exactly where there is a rate"


def _promise_faults(
    table: _JsonObject, intervals: list[_JsonObject], document: _JsonObject
) -> Iterator[str]:
    """Where a table is not of the kind that the policy promises."""
    on_average = document.get("promise") == Promise.AVERAGE
    if on_average and document["axis"] != "report_snr_db":
        yield "the promise average needs a table on reports"
    if ("averages" in table) != on_average:
        yield "a table must have averages exactly under the promise average"
    for row in intervals:
        if ("share" in row) != on_average:
            yield "an interval must have a share exactly under the promise average"
        if on_average and row["rate_index"] == NO_RATE:
            yield "under the promise average, every interval must have a rate"


def _layer_faults(intervals: list[_JsonObject], scenarios: list[_JsonObject]) -> Iterator[str]:
    """Where the layers of a table's intervals are not those that its scenarios let it choose."""
    if len({scenario.get("max_layers") for scenario in scenarios}) > 1:
        yield "the scenarios differ in max_layers"
    max_layers = scenarios[0].get("max_layers")
    for row in intervals:
        if ("layers" in row) != (max_layers is not None and row["rate"] is not None):
            yield "an interval must give its layers exactly where it has a rate and max_layers"
        if "layers" in row and row["layers"] > max_layers:
            yield "an interval has more layers than max_layers"


def _interval_faults(
    intervals: list[_JsonObject], rate_by_index: dict[int, float | None], monotone: bool
) -> Iterator[tuple[int, str]]:
    """Each fault of the intervals, as the position of its interval and a text."""
    previous = None
    for row, interval in enumerate(intervals):
        snr_db, index = interval["min_snr_db"], interval["rate_index"]
        if abs(snr_db - on_grid(snr_db)) > _GRID_TOLERANCE_DB:
            yield row, f"min_snr_db {snr_db} is not a multiple of 0.1"
        if previous is not None and on_grid(snr_db) <= on_grid(previous["min_snr_db"]):
            yield row, f"min_snr_db {snr_db} is not above that of the interval before"
        if index not in rate_by_index:
            yield row, f"the rate set has no index {index}"
        rate = rate_by_index[index]
        if interval["rate"] != rate:
            yield row, f"the rate of index {index} is {rate}, not {interval['rate']}"
        has_no_rate = index == NO_RATE
        # A row of a table on average has a share, and no worst point.
        keys = ("outage",) if "share" in interval else ("outage", "worst_snr_db")
        if any((interval[key] is None) != has_no_rate for key in keys):
            yield row, "outage and worst_snr_db must be null exactly where there is no rate"
        if monotone and previous is not None and (falling := _what_falls(previous, interval)):
            yield row, f"{falling} falls, although the policy is monotone"
        previous = interval


def _what_falls(before: _JsonObject, after: _JsonObject) -> str | None:
    """What falls from one interval to the next and may not in a monotone table, if anything."""
    layers_before, layers_after = before.get("layers", 1), after.get("layers", 1)
    if layers_before == layers_after or NO_RATE in (before["rate_index"], after["rate_index"]):
        return "the index" if after["rate_index"] < before["rate_index"] else None
    if layers_after < layers_before:
        return "the number of layers"
    if layers_after * after["rate"] < layers_before * before["rate"]:
        return "the total rate"
    return None
