"""Loading a policy from JSON, and refusing one that is damaged or too new."""

import json
import os
from collections.abc import Iterator
from dataclasses import replace
from importlib import resources
from itertools import pairwise
from typing import Any

import numpy as np

from harqopt._notes import Note, warn_of
from harqopt.errors import InputError
from harqopt.results.policy.document import FORMAT, FORMAT_VERSION, interval_keys
from harqopt.results.policy.outdated import outdated_warning
from harqopt.results.policy.policy import Policy
from harqopt.results.policy.scenario import PolicyScenario
from harqopt.results.policy.selection import identity
from harqopt.results.policy.table import NO_RATE, STEPS_PER_DB, Interval, MonotoneLoss, PolicyTable
from harqopt.scenarios.fields import FIELDS, LAW_PARAMETERS
from harqopt.scenarios.link.load import modulation_faults
from harqopt.scenarios.radio import FadingKind, ModemKind
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.tables.files import MEGABYTE, file_name, opened, refuse_deep_nesting
from harqopt.scenarios.text.cells import CellError
from harqopt.scenarios.text.problems import shown

# The largest policy that can be built takes about a fifth of this.
MAX_BYTES = 256 * MEGABYTE
_STRINGS = r'"(?:[^"\\]|\\.)*+"?'
_REMEDY = "Restore the file, or build it again with harqopt policy."


def schema() -> dict[str, Any]:
    """The JSON Schema of every format version so far."""
    text = resources.files(__package__).joinpath("policy.schema.json").read_text("utf-8")
    return dict(json.loads(text))


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a policy from its JSON file.

    Args:
        path: a .json file from `harqopt policy` or `Policy.save`.

    Returns:
        The policy, whole. If an earlier release built it on a model that has been corrected since,
        a `HarqoptWarning` says why its promise is doubtful, and so do its `notes`.

    Raises:
        InputError: if the file is missing, damaged, or of a newer format.
    """
    name = file_name(path)
    with opened(path, MAX_BYTES) as file:
        document = _parse(file.read(), name)
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format_version {shown(version)}, newer than the {FORMAT_VERSION} that "
            "this harqopt reads. Upgrade harqopt, or build the policy again with this one."
        )
    if not (fault := next(_schema_faults(document), None)):
        document = {"axis": "snr_db", "modem": "ideal", "fading": "constant-rho"} | document
        fault = next(_contradictions(document), None)
    if fault:
        raise InputError(f"{name} is a damaged policy: {fault}. {_REMEDY}")
    policy = policy_from(document)
    if version != FORMAT_VERSION:
        from harqopt.results.policy.migration import from_version_1

        policy = from_version_1(policy)
    if outdated := outdated_warning(policy):
        policy = replace(policy, remarks=(Note.caveat(outdated, warns=True).at(name),))
        warn_of(policy.remarks)
    return policy


def _parse(data: bytes, name: str) -> dict[str, Any]:
    only_json = "Only the .json that harqopt policy writes can be loaded."
    try:
        text = data.decode(json.detect_encoding(data))
        if not text.lstrip().startswith("{"):
            raise InputError(f"{name} is not a policy. {only_json}")
        refuse_deep_nesting(text, name, _STRINGS)
        document: dict[str, Any] = json.loads(
            text, parse_constant=_no_constant, object_pairs_hook=_unique_keys
        )
    except InputError:
        raise
    except UnicodeError:
        raise InputError(f"{name} is not a policy, or is damaged: not text. {only_json}") from None
    except ValueError as error:
        raise InputError(f"{name} is a damaged policy: not JSON ({error}). {_REMEDY}") from None
    if document.get("format") != FORMAT:
        raise InputError(f'{name} is not a policy: "format" is not "{FORMAT}". {only_json}')
    return document


def _no_constant(word: str) -> None:
    raise ValueError(f"{word} is not a number")


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {shown(key)} stands twice")
        found[key] = value
    return found


def _schema_faults(document: dict[str, Any]) -> Iterator[str]:
    from jsonschema import Draft202012Validator

    for error in Draft202012Validator(schema()).iter_errors(document):
        message = error.message.replace(repr(error.instance), shown(repr(error.instance)))
        yield f"at {shown(error.json_path)}, {' '.join(map(shown, message.split(' ')[:30]))}"


def _contradictions(document: dict[str, Any]) -> Iterator[str]:
    """What is wrong in a document that fits the schema."""
    candidates = document["rate_set"]["members"]
    if any(low["index"] >= high["index"] for low, high in pairwise(candidates)):
        yield "the indices of the rate set do not ascend"
    yield from (f"{shown(name)} is not a field" for name in document["cover"] if name not in FIELDS)
    rates = {candidate["index"]: candidate["rate"] for candidate in candidates} | {NO_RATE: None}
    yield from _modem_faults(document)
    seen = set()
    for number, table in enumerate(document["tables"]):
        place = f"at $.tables[{number}]"
        if list(table["fields"]) != list(document["tables"][0]["fields"]):
            yield f"{place}, the fields are not those of the first table"
        if table["span_db"][0] > table["span_db"][1]:
            yield f"{place}, the span does not ascend"
        for scenario in table["scenarios"]:
            yield from (f"{place}, {fault}" for fault in _scenario_faults(scenario, table))
            if (document["axis"] == "report_snr_db") != ("report_delay" in scenario):
                yield f"{place}, a scenario does not have the policy's axis"
            most = scenario.get("max_rate", np.inf)
            if any((interval["rate"] or 0) > most for interval in table["intervals"]):
                yield f"{place}, a rate is above max_rate"
        if (key := identity(table["fields"])) in seen:
            yield f"{place}, the fields repeat those of an earlier table"
        seen.add(key)
        rows = _intervals(table, document["axis"])
        if any(not row.keys() >= {"min_snr_db", "worst_snr_db"} for row in rows):
            yield f"{place}, an interval does not have the policy's axis"
        if document["format_version"] > 1 and any(
            (row.get("outage_1") is None) != (row["rate"] is None) for row in rows
        ):
            yield f"{place}, outage_1 must be given exactly where there is a rate"
        for row, fault in _interval_faults(rows, rates, document["monotone"]):
            yield f"{place}.intervals[{row}], {fault}"


def _modem_faults(document: dict[str, Any]) -> Iterator[str]:
    modem, candidates = document["modem"], document["rate_set"]["members"]
    if any(("curves" in candidate) != (modem == ModemKind.CURVES) for candidate in candidates):
        yield "members must have curves exactly under the modem curves"
    for curve in (curve for candidate in candidates for curve in candidate.get("curves", ())):
        snr_db, bler = curve["snr_db"], curve["bler"]
        if len(snr_db) != len(bler) or (np.diff(snr_db) <= 0).any() or (np.diff(bler) > 0).any():
            yield "a curve needs a BLER for each SNR, rising SNRs and no rising BLER"
    for scenario in (one for table in document["tables"] for one in table["scenarios"]):
        if modem != ModemKind.IDEAL and not scenario.keys() & {"block_bits", "prbs"}:
            yield "a real modem needs block_bits or prbs"
        for name, law in LAW_PARAMETERS.items():
            if name in scenario and law.needs_rayleigh and scenario["m_sd"] != 1:
                yield f"{law.noun} needs m_sd = 1"
    if modem != ModemKind.IDEAL:
        rates = RateSet.from_description(document["rate_set"])
        yield from (fault.split(". ")[0] for fault in modulation_faults(rates, ModemKind(modem)))


def _intervals(table: dict[str, Any], axis: str) -> list[dict[str, Any]]:
    """The stored intervals, with their keys spelt as on the mean SNR."""
    keys = interval_keys(axis).items()
    return [{name: row[key] for name, key in keys if key in row} for row in table["intervals"]]


def _scenario_faults(scenario: dict[str, Any], table: dict[str, Any]) -> Iterator[str]:
    for name in ("source_power_db", "relay_power_db"):
        if name in scenario and len(scenario[name]) != scenario["rounds"]:
            yield f"{name} does not have one value for each round"
    for fields in (scenario["given"], table["fields"]):
        for name, value in fields.items():
            if name not in FIELDS:
                yield f"{shown(name)} is not a field"
            try:
                identity({name: value})
            except CellError as error:
                yield f"in {name}, {str(error).rstrip('.')}"
    for name, value in table["fields"].items():
        if name not in scenario["given"] or (
            identity({name: value}) != identity({name: scenario["given"][name]})
        ):
            yield f"the table's {name} is not that of its scenario"


def _interval_faults(
    intervals: list[dict[str, Any]], rates: dict[int, float | None], monotone: bool
) -> Iterator[tuple[int, str]]:
    for row, interval in enumerate(intervals):
        snr_db, index = interval["min_snr_db"], interval["rate_index"]
        if abs(snr_db - _on_grid(snr_db)) > 1e-9:
            yield row, f"min_snr_db {snr_db} is not a multiple of 0.1"
        if row and _on_grid(snr_db) <= _on_grid(intervals[row - 1]["min_snr_db"]):
            yield row, f"min_snr_db {snr_db} is not above that of the interval before"
        if index not in rates:
            yield row, f"the rate set has no index {index}"
        if interval["rate"] != rates[index]:
            yield row, f"the rate of index {index} is {rates[index]}, not {interval['rate']}"
        if {interval[key] is None for key in ("outage", "worst_snr_db")} != {index == NO_RATE}:
            yield row, "outage and worst_snr_db must be null exactly where there is no rate"
        if monotone and row and index < intervals[row - 1]["rate_index"]:
            yield row, "the index falls, although the policy is monotone"


def _on_grid(snr_db: float) -> float:
    return round(snr_db * STEPS_PER_DB) / STEPS_PER_DB


def policy_from(document: dict[str, Any]) -> Policy:
    """The policy of a document that is known to be sound."""
    return Policy(
        RateSet.from_description(document["rate_set"]),
        tuple(_table(table, document) for table in document["tables"]),
        document["margin_db"],
        document["monotone"],
        tuple(document["cover"]),
        document["harqopt_version"],
    )


def _table(table: dict[str, Any], document: dict[str, Any]) -> PolicyTable:
    radio = ModemKind(document["modem"]), FadingKind(document["fading"])
    return PolicyTable(
        table["fields"],
        tuple(PolicyScenario.from_description(one, *radio) for one in table["scenarios"]),
        tuple(table["span_db"]),
        tuple(_interval(row) for row in _intervals(table, document["axis"])),
        _monotone_loss(table["given_up"]) if "given_up" in table else None,
        accurate=table["status"] != "inaccurate",
        doubts=tuple(table.get("doubts", ())),
    )


def _interval(row: dict[str, Any]) -> Interval:
    """The inverse of `document.interval_values`. Format 1 has no `outage_1`."""
    return Interval(
        min_snr_db=_on_grid(row["min_snr_db"]),
        rate_index=int(row["rate_index"]),
        rate=row["rate"],
        ltat=row["ltat"],
        outage=row["outage"],
        worst_snr_db=row["worst_snr_db"],
        outage_1=row.get("outage_1"),
        block_bits=row.get("block_bits"),
        allowance_db=row.get("allowance_db"),
    )


def _monotone_loss(stored: dict[str, Any]) -> MonotoneLoss:
    return MonotoneLoss(ltat=stored["ltat"], best_ltat=stored["best_ltat"], snr_db=stored["snr_db"])
