"""Writing a policy in the format that a suffix names.

`harqopt policy`, `harqopt export` and `Policy.save` all write through `export`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from harqopt._notes import Note, warnings_last
from harqopt.errors import InputError
from harqopt.results.atomic import check_output, write_text
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.policy.document import describe, json_text
from harqopt.results.policy.exports.c_header import header_text, identifier
from harqopt.results.policy.exports.matlab import write_mat
from harqopt.results.policy.exports.rows import interval_columns
from harqopt.results.policy.exports.settings.files import (
    STACK_OF_SUFFIX,
    check_settings_output,
    is_settings_file,
)
from harqopt.results.policy.exports.settings.tables import header_notes, table_settings
from harqopt.results.policy.exports.stacks import stack_header
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import fields_text
from harqopt.results.policy.searched.refusal import refuse_searched
from harqopt.results.policy.selection import narrow
from harqopt.results.policy.unmet import unmet_warnings
from harqopt.scenarios.link.direction import Direction
from harqopt.scenarios.tables.dicts import TableSource

POLICY_SUFFIXES = (".json", ".csv", ".parquet", ".xlsx", ".mat", ".h")
_ALL_SUFFIXES = (*POLICY_SUFFIXES, *STACK_OF_SUFFIX)


def check_export(path: Path, name: str | None = None, stack: str | None = None) -> None:
    """Refuse, before any work, an output that `export` would."""
    suffix = path.suffix.lower()
    if not is_settings_file(path):
        check_output(path, POLICY_SUFFIXES if stack is None else _ALL_SUFFIXES)
    elif stack is None:
        raise InputError(
            f"{path}: a {suffix} file holds a stack's settings, and not the policy. Write it from "
            f"the policy's .json, with harqopt export --stack {STACK_OF_SUFFIX[suffix]}."
        )
    else:
        check_settings_output(path, stack)
    if name is not None and suffix != ".h":
        raise InputError(f"{path}: only a C header takes a name. Write .h, or leave the name out.")
    if stack is not None and suffix != ".h" and not is_settings_file(path):
        raise InputError(
            f"{path}: only a C header takes a stack, or else a file of its settings. Write .h, "
            ".yml for srsRAN or .conf for OAI, or leave the stack out."
        )
    if name is not None and stack is not None:
        raise InputError("A stack's arrays have the stack's own names. Leave the name out.")
    # This refuses a name that C cannot take.
    identifier(path, name)


def export(
    policy: PolicyRecord,
    path: Path,
    name: str | None = None,
    stack: str | None = None,
    wanted: Mapping[str, object] | None = None,
    *,
    direction: str | None = None,
    cqi_thresholds: TableSource | None = None,
) -> tuple[Note, ...]:
    """Write the tables that have the `wanted` values, and return notes. See `Policy.save`."""
    check_export(path, name, stack)
    chosen_direction = direction_of(stack, direction)
    if cqi_thresholds is not None:
        _check_takes_cqis(path, stack, chosen_direction)
    matching = narrow(policy.tables, wanted or {})
    policy = replace(policy, tables=tuple(policy.tables[at] for at in matching))
    if stack is not None:
        reason = "a stack's arrays and settings have no place for those"
        refuse_searched(policy.search, "this policy", reason, "Export a header without --stack")
        if is_settings_file(path):
            text, notes = table_settings(policy, stack.lower(), chosen_direction)
        else:
            text, notes = stack_header(policy, stack, chosen_direction, cqi_thresholds)
            notes = warnings_last([*notes, *header_notes(policy, stack.lower(), chosen_direction)])
        write_text(path, text)
        return notes
    match path.suffix.lower():
        case ".json":
            write_text(path, json_text(policy))
        case ".h":
            write_text(path, header_text(policy, identifier(path, name)))
        case ".mat":
            write_mat(path, policy)
        case ".xlsx":
            # This loads Arrow, which the other formats do not need.
            from harqopt.results.writers.tables import write_table

            write_table(path, interval_columns(policy), _record_for_a_sheet(policy))
        case _:
            # This loads Arrow, which the other formats do not need.
            from harqopt.results.writers.tables import write_table

            write_table(path, interval_columns(policy), _record(policy))
    # A policy that was just built has warned already.
    return tuple(note for note in unmet_warnings(policy.tables) if note not in policy.remarks)


def direction_of(stack: str | None, direction: str | None) -> Direction | None:
    """The direction that was named, which only a stack has."""
    if direction is None:
        return None
    if stack is None:
        raise InputError(
            "A direction picks one of a stack's arrays, but no stack is named. Add --stack srsran "
            "or --stack oai, or leave the direction out."
        )
    return Direction.parse(direction)


def _check_takes_cqis(path: Path, stack: str | None, direction: Direction | None) -> None:
    """Refuse CQI thresholds for any output in which no CQI is looked up."""
    is_srsran_header = str(stack).lower() == "srsran" and path.suffix.lower() == ".h"
    if not is_srsran_header or direction is not Direction.DOWNLINK:
        raise InputError(
            "CQI thresholds go only into the array of srsRAN's downlink. Give --stack srsran "
            "--direction downlink -o NAME.h, or leave them out."
        )


def _record(policy: PolicyRecord) -> dict[str, Any]:
    """What a table's file records beside its rows."""
    return describe(policy, intervals=False) | {"channel": channel_texts(policy.scenarios)}


def _record_for_a_sheet(policy: PolicyRecord) -> dict[str, Any]:
    """The record with a name for every list item, so that a sheet shows one value to a line."""
    record = _record(policy)
    text_by_index = {}
    for candidate in record["rate_set"].pop("members"):
        candidate.pop("curves", None)
        index = candidate.pop("index")
        text_by_index[index] = fields_text(candidate)
    record["rate_set"]["index"] = text_by_index
    for table in record["tables"]:
        table["scenario"] = dict(enumerate(table.pop("scenarios")))
    record["table"] = dict(enumerate(record.pop("tables")))
    return record
